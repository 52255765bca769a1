"""The average of independent replicates of Σ ΔSα / P(N ≥ α), over α ≤ N."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...arrays import Array
from ...constants import LEAST_MARGIN
from ...errors import RateWarning, warn
from ...estimators.sums import RandomisedSum
from ...inference.convergence import NO_MARGIN, RAISE_THE_RATE, describe_rates, margins
from ...inference.posterior import Posterior
from ...lattice.hierarchy import endless
from ...lattice.indices import Index, Stencil
from ...lattice.tails import Tail, factors
from ...sampling.request import Request
from ..context import Answer
from ..goal import require_feasible
from ..samples import Fresh, SampleSet
from .coupling import coupled
from .design import Aim, Design
from .shares import Shares, SumKind


def replicates_for(aim: Aim, variance: Array, cost: float) -> int:
    """How many replicates of that variance and cost reach the aim."""
    if aim.variance is None:
        return max(round(aim.cost / cost), 1)
    return max(math.ceil(aim.excess(variance, cost)), 1)


def replicate_mean(sample_set: SampleSet, stencil: Stencil, fresh: Fresh) -> Array:
    """The mean of a term's fresh replicates: samples, or disjoint pairs for a covariance."""
    if stencil in fresh and (replicates := fresh[stencil].pointwise.replicates) is not None:
        return replicates.mean
    # Every sample failed, so the result is not unbiased; earlier samples stand in, if any.
    seen = sample_set.evidence.get(stencil)
    return seen.estimate if seen else 0 * sample_set.posterior().seen.sum


class SumDesigner:
    """Makes the designs of one kind of sum, with a given tail or the best one."""

    def __init__(
        self, form: SumKind, tail: Tail | None, vector: bool, cost_at: Callable[[Index], float]
    ) -> None:
        self.form, self._tail, self._vector, self._cost_at = form, tail, vector, cost_at
        self._latest: tuple[Posterior, Shares] | None = None

    def shares(self, posterior: Posterior) -> Shares:
        """The shares that a posterior predicts."""
        if self._latest is None or self._latest[0] is not posterior:
            self._latest = posterior, Shares(posterior, self.form, self._cost_at)
        return self._latest[1]

    def __call__(self, sample_set: SampleSet, aim: Aim) -> "Replicates":
        shares = self.shares(sample_set.posterior())
        tail = self._tail or shares.best_tail(self._vector)
        cost = shares.cost(tail)
        return Replicates(
            self, sample_set, tail, replicates_for(aim, shares.variance(tail), cost), cost
        )

    def warn_of_rates(self, posterior: Posterior) -> None:
        """Warn if the model, or the given tail, makes the variance or the mean cost infinite."""
        directions, diagonal = set(zip(endless(posterior.hierarchy.bound))), self.form.diagonal
        axes = [margin for margin in margins(posterior) if margin.ray.directions in directions]
        # A diagonal N moves every direction at once: their costs multiply, and the slowest counts.
        for margin in sorted(axes, key=lambda m: m.value + m.ray.growth)[: 1 if diagonal else None]:
            i = 0 if diagonal else margin.ray.directions[0]
            decay, growth = margin.value + margin.ray.growth, self.shares(posterior).growth[i]
            rate = factors(self._tail)[i].rate if self._tail else math.nan
            if rate <= growth or decay + margin.error - LEAST_MARGIN <= rate:
                broken = "expected cost" if rate <= growth else "variance"
                message = (
                    f"The tail falls at rate {rate:.2f}, which makes the {broken} infinite. Its "
                    f"rate must lie between that of the cost, {growth:.2f}, and that of the "
                    f"differences' mean square, about {decay:.2f}. With tail=None the best is "
                    "chosen."
                )
            elif decay - growth < LEAST_MARGIN:
                where = "Along the diagonal" if diagonal else f"In direction {i}"
                message = (
                    f"{describe_rates(where, decay, growth)} {NO_MARGIN} The error bar of this "
                    f"sum cannot be trusted; try UMIMC(). {RAISE_THE_RATE}"
                )
            else:
                continue
            warn(message, RateWarning)
            return


class Replicates(Design):
    """Replicates that need the same terms are evaluated together."""

    def __init__(
        self,
        designer: SumDesigner,
        sample_set: SampleSet,
        tail: Tail,
        count: int,
        cost_of_one: float,
    ) -> None:
        self._designer, self._tail, self._count = designer, tail, count
        self.hierarchy, self.samples, self.cost = sample_set.hierarchy, count, count * cost_of_one
        self._estimator = RandomisedSum(
            tail, self.hierarchy.bound, count, sample_set.context.statistic.order
        )

    def variance(self, posterior: Posterior) -> Array:
        return self._designer.shares(posterior).variance(self._tail) / self._count

    def describe(self, answer: Answer) -> Answer:
        return replace(answer, tail=self._tail)

    def draw(self, sample_set: SampleSet) -> Sequence[Request]:
        require_feasible(self._count)
        last_indices = self._estimator.draw_last_indices(sample_set.context.rng)
        self._drawn = self._estimator.terms(last_indices)
        if self._designer.form.coupling is None:
            return sample_set.requests_for(self._drawn)
        order = self._estimator.order
        return [coupled(sample_set, last, order * n) for last, n in last_indices.items()]

    def estimate(self, sample_set: SampleSet, fresh: Fresh) -> Array:
        stencil = self.hierarchy.stencil
        means = {term: replicate_mean(sample_set, stencil(term), fresh) for term in self._drawn}
        return self._estimator.combine(self._drawn, means)
