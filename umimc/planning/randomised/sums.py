"""The average of independent replicates of Σ ΔSα / P(N ≥ α), over α ≤ N."""

import math
from collections.abc import Callable

from ...arrays import Array
from ...constants import LEAST_MARGIN
from ...errors import RateWarning, warn
from ...estimators.sums import RandomisedSum
from ...estimators.terms import DrawnTerms
from ...inference.convergence import NO_MARGIN, describe_rates, rays_in_need
from ...inference.posterior import Posterior
from ...lattice.hierarchy import endless
from ...lattice.indices import Index
from ...lattice.tails import Tail, factors
from ...sampling.request import Request
from ..context import Remedies
from ..samples import SampleSet
from .coupling import coupled
from .shares import Shares, SumKind
from .tuning import Aim, Tuning


class SumTuner:
    """Makes the tunings of one kind of sum, with a given tail or the best one."""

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

    def __call__(self, sample_set: SampleSet, aim: Aim) -> Replicates:
        shares = self.shares(sample_set.posterior())
        tail = self._tail or shares.best_tail(self._vector)
        count = aim.replicates(shares.variance(tail), cost := shares.cost(tail))
        order = sample_set.context.statistic.order
        return Replicates(self, RandomisedSum(tail, sample_set.hierarchy.bound, count, order), cost)

    def warn_of_rates(self, posterior: Posterior, advice: Remedies) -> None:
        """Warn if the model, or the given tail, makes the variance or the mean cost infinite."""
        directions, diagonal = set(zip(endless(posterior.hierarchy.bound))), self.form.diagonal
        axes = [ray for ray in rays_in_need(posterior) if ray.directions in directions]
        # A diagonal N moves every direction at once: their costs multiply, and the slowest counts.
        for ray in sorted(axes, key=lambda ray: ray.rate)[: 1 if diagonal else None]:
            i = 0 if diagonal else ray.directions[0]
            decay, growth = ray.rate, self.shares(posterior).growth[i]
            rate = factors(self._tail)[i].rate if self._tail else math.nan
            if rate <= growth or decay + ray.error - LEAST_MARGIN <= rate:
                broken = "expected cost" if rate <= growth else "variance"
                message = (
                    f"The tail falls at rate {rate:.2f}, which makes the {broken} infinite. Its "
                    f"rate must lie between that of the cost, {growth:.2f}, and that of the "
                    f"differences' mean square, about {decay:.2f}. With tail=None the best is "
                    "chosen."
                )
            elif decay - growth < LEAST_MARGIN:
                remedy = advice.on_margin(decay, bool(posterior.sizes.jump))
                rates = describe_rates(ray._replace(growth=growth), diagonal)
                message = (
                    f"{rates} {NO_MARGIN} The error bar of this "
                    f"sum cannot be trusted; try UMIMC(). {remedy}"
                )
            else:
                continue
            warn(message, RateWarning)
            return


class Replicates(Tuning):
    """Replicates that need the same terms are evaluated together."""

    estimator: RandomisedSum

    def __init__(self, tuner: SumTuner, estimator: RandomisedSum, cost_of_one: float) -> None:
        self._tuner, self.estimator, self.tail = tuner, estimator, estimator.tail
        self.samples, self.cost = estimator.replicates, estimator.replicates * cost_of_one

    def variance(self, posterior: Posterior) -> Array:
        return self._tuner.shares(posterior).variance(self.estimator.tail) / self.samples

    def draw(self, sample_set: SampleSet) -> tuple[DrawnTerms, list[Request]]:
        if self._tuner.form.coupling is None:
            return super().draw(sample_set)
        lasts = self.estimator.draw_last_indices(sample_set.context.rng)
        requests = [
            coupled(sample_set, last, self.estimator.order * n) for last, n in lasts.items()
        ]
        return self.estimator.terms(lasts), requests
