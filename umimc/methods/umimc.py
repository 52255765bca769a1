"""UMIMC, the default method."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..constants import CLEAR, MAX_TAIL_PRICE
from ..errors import RateWarning, warn
from ..inference.convergence import precision_name
from ..inference.rates import as_rates, per_direction
from ..lattice.hierarchy import endless
from ..planning.criterion import Criterion
from ..planning.pilot.pilot import Pilot
from ..planning.randomised.head_and_tail import HeadAndTailDesign
from ..planning.randomised.rounds import run_rounds
from ..planning.samples import SampleSet
from ..planning.truncated.index_sets import Adaptive
from ..planning.truncated.rounds import truncate
from .base import Method, Plan, Run, context_with_nets

_GOES_ON = "The run goes on as truncated MIMC, and reports its bias."
_SAMPLED_ON = (
    "Later samples varied far more than the earlier ones predicted, so it sampled on as truncated "
    "MIMC, which is not unbiased."
)


@dataclass(frozen=True)
class UMIMC(Method):
    """Unbiased multi-index Monte Carlo with a fixed head and an infinite random tail.

    Index α gets about λ √(Vα/Cα) samples on average. Where that is at least one the count is
    fixed, and elsewhere the index is included at random, so that none is ever ruled out. Where
    no unbiased estimator exists, it gives a `RateWarning` and goes on as truncated MIMC.

    Args:
        rates: A `Rates`, if they are known. By default they are inferred for each direction.
    """

    rates: Any = None

    def __post_init__(self) -> None:
        if self.rates is not None:
            object.__setattr__(self, "rates", as_rates(self.rates))

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        for given in vars(self.rates).values() if self.rates else ():
            per_direction(given or (1.0,), run.ndim)
        sample_set, goal = SampleSet(context, context.lattice, self.rates), context.goal
        tailed = goal.has_tolerance or goal.budget < goal.ceiling
        pilot = Pilot(sample_set, tailed=tailed, diagonal=self.rates is None)
        if tailed:
            answer = yield from run_rounds(pilot, HeadAndTailDesign, partial(_cut, pilot))
            if answer is not None and (answer.status != "missed" or context.left <= 0):
                return replace(answer, notes=(*answer.notes, *_advice(pilot)))
            if answer is not None:
                _cut(pilot, begun=True, missed=True)
            pilot.tailed = False
        return (
            yield from truncate(
                sample_set, Adaptive(), Criterion(bias_share=0.5), pilot, forecast=True
            )
        )


def _cut(pilot: Pilot, begun: bool, missed: bool) -> bool:
    """Whether to do without a tail. Once a round has weight, the reason must be clear."""
    sample_set, prospects = pilot.sample_set, pilot.prospects()
    posterior, goal = sample_set.posterior(), sample_set.context.goal
    if missed and sample_set.context.left > 0:
        sample_set.notes["cut"] = _SAMPLED_ON
        if reason := prospects.reason_to_truncate():
            warn(f"{reason} {_GOES_ON}", RateWarning)
        return True
    if posterior.seen.precision > np.finfo(float).eps and endless(sample_set.hierarchy.bound):
        sample_set.notes["cut"] = (
            f"The outputs are {precision_name(posterior)}, whose rounding would swamp a deep "
            "draw, so it went on as truncated MIMC."
        )
        return True
    if reason := prospects.reason_to_truncate(CLEAR * begun):
        quiet = "" if goal.has_tolerance else " Passing max_cost in place of budget asks for that."
        warn(f"{reason} {_GOES_ON}{quiet}", RateWarning)
        return True
    # Close under a ceiling a tail has no room, and the samples so far are worth more.
    return goal.ceiling < math.inf and 2 * min(prospects.unbiased, goal.budget) > goal.ceiling


def _advice(pilot: Pilot) -> list[str]:
    """Say so if truncating would give far less error for the budget."""
    if pilot.sample_set.context.goal.has_tolerance or not endless(pilot.sample_set.hierarchy.bound):
        return []
    prospects = pilot.prospects()
    if (price := prospects.unbiased / prospects.truncated) < MAX_TAIL_PRICE:
        return []
    return [
        f"Without the random tail, this cost would give about {price**0.5:.1f} times less error, "
        "part of it bias. Pass max_cost in place of budget for that."
    ]
