"""Multilevel Monte Carlo, after Mycek and De Lozzo."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..checks import fraction, one_of, positive_number
from ..lattice.hierarchy import Line
from ..lattice.indices import box
from ..planning.context import Steps
from ..planning.counts import fewest
from ..planning.criterion import Criterion
from ..planning.goal import require_feasible
from ..planning.pilot.extrapolation import Extrapolate, checked
from ..planning.pilot.pilot import Pilot
from ..planning.samples import Count, SampleSet
from ..planning.truncated.index_sets import Adaptive
from ..planning.truncated.rounds import truncate
from ..planning.truncated.weights import WeightedSampleSet
from ..statistics.mean import Mean
from .base import Method, Plan, Run, context_with_nets


@dataclass(frozen=True)
class MLMC(Method):
    """Multilevel Monte Carlo, along the diagonal if there are several directions.

    With a tolerance it is Mycek and De Lozzo's Algorithm 1, and with a budget alone their
    Algorithm 2. Levels are added until the estimated bias is small enough, so it is biased.

    Args:
        weights: `"unit"` for the telescoping sum. `"optimal"` scales each coarser level as a
            control variate, and serves `Mean()` only.
        rho: The share of the mean square error that is left to the squared bias.
        tau: The factor by which Algorithm 2 raises one level's samples in each step.
        extrapolate: As for `UMIMC`, but the default is the textbook's method.
    """

    weights: Literal["unit", "optimal"] = "unit"
    rho: float = 0.25
    tau: float = 1.5
    extrapolate: Extrapolate = False

    def __post_init__(self) -> None:
        one_of(self.weights, "weights", ("unit", "optimal"))
        object.__setattr__(self, "extrapolate", checked(self.extrapolate))
        if self.extrapolate and self.weights == "optimal":
            raise ValueError(
                'weights="optimal" weighs plain levels, so extrapolate cannot apply. Leave one out.'
            )
        fraction(self.rho, "rho")
        if positive_number(self.tau, "tau") <= 1:
            raise ValueError(f"tau must be greater than 1, not {self.tau}.")

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        context.refuse_unbiased("MLMC")
        if self.weights == "optimal" and not isinstance(context.statistic, Mean):
            raise ValueError(
                f'weights="optimal" serves Mean() only, not {context.statistic}. '
                'Use weights="unit".'
            )
        kind = WeightedSampleSet if self.weights == "optimal" else SampleSet
        sample_set = kind(context, Line.of(context.lattice))
        pilot = Pilot(sample_set, extrapolate=self.extrapolate)
        yield from pilot.run()
        if not (context.goal.has_tolerance or context.qmc):
            yield from self._spend_stepwise(sample_set)
        # This is Algorithm 1, or it spends what the last step of Algorithm 2 would overshoot.
        return (
            yield from truncate(sample_set, Adaptive(), Criterion(self.rho, 1 - self.rho), pilot)
        )

    def _spend_stepwise(self, sample_set: SampleSet) -> Steps[None]:
        """Algorithm 2, for as long as its next step fits in the budget."""
        context, order = sample_set.context, sample_set.context.statistic.order
        require_feasible(context.left / sample_set.cost(sample_set.hierarchy.root))
        last = int(min(1, sample_set.hierarchy.bound[0]))
        while not (posterior := sample_set.posterior()).constant:
            levels = box((last,))
            table = posterior.table(levels)
            counts = np.array(
                [sample_set.samples(sample_set.hierarchy.stencil(level)) for level in levels]
            )
            spread = posterior.envelope(sample_set.gains(levels) * table.variance)
            variance = (spread / np.maximum(counts, 1)).sum()
            bias = posterior.envelope(posterior.left_out(levels) ** 2)
            if not counts.all():
                level, more = int(np.argmin(counts)), fewest(order)
            elif (
                last < sample_set.hierarchy.bound[0]
                and self.rho * variance <= (1 - self.rho) * bias
            ):
                last += 1
                continue
            else:
                # Equation 2.40: the level whose growth removes the most variance for its cost.
                now, then = np.maximum(counts - order + 1, 1), self.tau * counts - order + 1
                level = int(np.argmax(spread / (now * then * table.costs)))
                more = math.ceil(self.tau * counts[level]) - int(counts[level])
            sample_set.to_come = context.left - more * table.costs[level]
            if sample_set.to_come < 0:
                return
            yield from sample_set.sample({(level,): Count(more)})
