"""The truncated estimator: grow the set and the counts in rounds, pooling every sample."""

import math

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..lattice import Index, parents
from ..result import Status
from .context import Answer, Steps
from .criterion import Criterion
from .goal import MAX_SAMPLES, require_feasible
from .index_sets import Family
from .pool import Pool
from .profile import Profile
from .top_up import TopUp
from .verdicts import undetermined

_GROWTH = 4.0
_AIM_BELOW = 0.98
_SPENT_ENOUGH = 0.01
_DEPTH_TO_FORECAST = 8


def refine(
    pool: Pool, family: Family, criterion: Criterion, known_bias: Array | None = None
) -> Steps[Answer]:
    """Add terms and samples until the tolerance is met, or the budget or the indices run out.

    A round spends at most a few times what was spent before it, so that no poor estimate of a
    variance is acted on at full size.
    """
    context = pool.context

    def bias_of(terms: list[Index]) -> Array:
        return pool.profile().bias(terms) if known_bias is None else known_bias

    def finish(status: Status) -> Answer:
        return pool.answer(status, bias_of(pool.profile().sampled))

    while True:
        profile = pool.profile()
        unknown = undetermined(profile)
        tolerance = None if unknown else profile.tolerance
        if profile.constant and not unknown and not bias_of(profile.sampled).any():
            return finish("tolerance" if context.goal.has_tolerance else "budget")
        affordable = min(context.left, (_GROWTH - 1) * context.books.spent)
        within_reach = TopUp(profile, profile.sampled).for_cost(affordable).variance
        allowed = criterion.balance * float(profile.envelope(within_reach))
        if tolerance is not None:
            allowed = max(allowed, criterion.bias_share)
        terms = list(profile.sampled)
        if known_bias is None:
            terms = _grow(profile, family, allowed, affordable)
        top_up = TopUp(profile, terms)
        plan = None
        pool.to_come = 0.0 if context.left == math.inf else context.left - affordable
        if tolerance is not None:
            bias = bias_of(terms)
            stuck = not family.grow(profile, terms)
            expected = bias if stuck else np.minimum(bias, criterion.bias_share**0.5 * tolerance)
            target, reachable = criterion.variance(tolerance, expected)
            settled = len(terms) == len(profile.readings) and (bias <= expected).all()
            if settled and (top_up.variance_now <= target).all():
                return finish("tolerance" if reachable else "max_index")
            plan = top_up.for_variance(_AIM_BELOW * target)
            pool.to_come = max(min(plan.cost, context.left) - affordable, 0.0)
            if not stuck and context.left == math.inf:
                _require_reach(profile, bias / tolerance)
        if not context.qmc:
            limit = context.left / pool.cost(pool.hierarchy.root)
            require_feasible(min(plan.samples, limit) if plan else limit if limit < math.inf else 0)
        if plan is None or plan.cost > affordable or not plan.counts:
            plan = top_up.for_cost(affordable)
        used_up = context.left < _SPENT_ENOUGH * context.goal.budget < math.inf
        if used_up or not plan.counts or plan.cost > context.left:
            return finish("budget")
        yield from pool.sample(plan.counts)


def _grow(profile: Profile, family: Family, allowed: float, affordable: float) -> list[Index]:
    """Add terms while the weighted squared bias is above `allowed`, at most one level further."""
    terms = list(profile.sampled)
    known = set(terms)
    context = profile.context
    while float(profile.envelope(profile.bias(terms) ** 2)) > allowed:
        added = family.grow(profile, terms)
        if not added:
            break
        first = len(terms) == len(known)
        cost = TopUp.entry_cost(profile, [term for term in terms + added if term not in known])
        beside = all(any(parent in known for _, parent in parents(term)) for term in added)
        if cost > context.left / 2 or not (first or (beside and cost <= affordable)):
            break
        terms += added
    return terms


def _require_reach(profile: Profile, relative_bias: Array) -> None:
    """Raise if the bias falls so slowly that no feasible index could meet the tolerance."""
    i = int(np.argmax(profile.depths))
    fit = profile.trends.square_fits[i]
    excess = float(relative_bias.max())
    if profile.depths[i] < _DEPTH_TO_FORECAST or fit.error == math.inf or excess <= 1:
        return
    rate = max(fit.rate + 2 * fit.error, profile.trends.square[i]) / 2
    level = profile.depths[i] + math.log2(excess) / rate
    if level < profile.hierarchy.bound[i] and level * profile.trends.cost[i] > math.log2(
        MAX_SAMPLES
    ):
        raise ConvergenceError(
            f"In direction {i} the differences' means shrink only at rate {fit.rate / 2:.2f}, so "
            f"the tolerance would need level {level:.0f}. Check that the scheme converges, loosen "
            "the tolerance, or pass max_index or budget."
        )
