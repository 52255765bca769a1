"""UMIMC, the default method."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..constants import CLEAR
from ..errors import RateWarning, warn
from ..inference.rates import as_rates, per_direction
from ..inference.rounding import precision_name
from ..lattice.hierarchy import endless
from ..planning.context import Steps
from ..planning.counts import fewest_nets
from ..planning.pilot.extrapolation import Extrapolate, checked
from ..planning.pilot.pilot import Pilot
from ..planning.pilot.tail_or_cut import describe_margin, ray_without_margin
from ..planning.randomised.head_and_tail import HeadAndTailTuning
from ..planning.randomised.records import stored_rounds
from ..planning.randomised.rounds import run_rounds
from ..planning.randomised.tuning import Tuner
from ..planning.samples import SampleSet
from ..planning.truncated.one_level import spend_on_one_level
from ..planning.truncated.rounds import truncate_with_forecast
from .base import Method, Plan, Run, context_with_nets


@dataclass(frozen=True)
class UMIMC(Method):
    """Unbiased multi-index Monte Carlo with a fixed head and an infinite random tail.

    Index α gets about λ √(Vα/Cα) samples on average. Where that is at least one the count is
    fixed, and elsewhere the index is included at random, so that none is ever ruled out. If its
    pilot finds that a tail would have too large a variance, it gives a `RateWarning` and goes on
    as truncated MIMC, unless `estimate` has `unbiased=True`.

    Args:
        rates: A `Rates`, if they are known. By default they are inferred for each direction.
        extrapolate: `"auto"` applies Richardson extrapolation in each direction in which the pilot
            shows that it pays. False never does. An order in base 2, or an order or None for each
            direction, fixes it. A wrong order costs work, and adds no bias.
    """

    rates: Any = None
    extrapolate: Extrapolate = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "extrapolate", checked(self.extrapolate))
        if self.rates is not None:
            object.__setattr__(self, "rates", as_rates(self.rates))

    def _pilot(self, run: Run) -> Pilot:
        context = context_with_nets(run)
        sample_set = SampleSet(context, context.lattice, self.rates)
        for given in vars(self.rates).values() if self.rates else ():
            per_direction(given or (1.0,), run.ndim)
        # Given rates are those of the plain mixed differences.
        is_free = self.rates is None
        extrapolate = self.extrapolate if is_free or self.extrapolate != "auto" else False
        return Pilot(sample_set, tailed=True, diagonal=is_free, extrapolate=extrapolate)

    def _tuner(self, run: Run) -> Steps[tuple[Pilot, Tuner]]:
        """Run the pilot of a plan that has a tail."""
        pilot = self._pilot(run)
        yield from pilot.run()
        return pilot, HeadAndTailTuning

    def plan(self, run: Run) -> Plan:
        pilot = self._pilot(run)
        sample_set = pilot.sample_set
        context, goal = sample_set.context, sample_set.context.goal
        if not (any(context.lattice.finest) or goal.has_tolerance or context.timed):
            return (yield from spend_on_one_level(sample_set, fewest_nets(context.statistic.order)))
        # Stored work whose weights do not apply to this goal can only be pooled.
        pooled = any(stage.record for stage in context.stored) and not stored_rounds(sample_set)
        # max_cost alone asks for the least error within it, which a tail does not give.
        wants_tail = goal.has_tolerance or goal.budget < goal.ceiling
        if context.unbiased or (wants_tail and not pooled):
            answer = yield from run_rounds(pilot, HeadAndTailTuning, partial(_truncates, pilot))
            if context.unbiased and (reason := reason_against_tail(sample_set, 1.0)):
                doubt = "The estimate is unbiased, but its variance may be infinite."
                warn(f"{reason} {doubt}", RateWarning)
            if answer:
                return answer
        if pooled:
            sample_set.notes["pooled"] = (
                "It pooled the checkpoint's samples, which have no weights for these indices and "
                "this kind of goal, so it is not unbiased. With unbiased=True they would only "
                "guide it."
            )
        pilot.tailed = False
        return (yield from truncate_with_forecast(pilot))


def reason_against_tail(
    sample_set: SampleSet, errors: float = 0.0, *, is_budgeted: bool = False
) -> str:
    """Why a random tail would have too large a variance, with the remedy; or empty."""
    posterior = sample_set.posterior()
    if posterior.seen.precision > np.finfo(float).eps and endless(posterior.hierarchy.bound):
        return (
            f"The outputs are {precision_name(posterior)}, whose rounding would swamp a deep draw. "
            'Compute in double precision; in JAX, call jax.config.update("jax_enable_x64", True).'
        )
    if (ray := ray_without_margin(posterior, errors, is_budgeted=is_budgeted)) is None:
        return ""
    return describe_margin(posterior, ray, sample_set.context.advice)


def _truncates(pilot: Pilot) -> bool:
    """Whether to do without a tail. It is asked only while no sample has weight."""
    context = pilot.sample_set.context
    if context.unbiased:
        return False
    is_budgeted = not context.goal.has_tolerance
    if not (reason := reason_against_tail(pilot.sample_set, is_budgeted=is_budgeted)):
        # Close under a ceiling a tail has no room, and the samples so far are worth more.
        return context.goal.ceiling < np.inf and 2 * pilot.work() > context.goal.ceiling
    seen = pilot.sample_set.posterior().seen
    # Smoothing leaves a bias in any case, so nothing was promised that a mere doubt takes away.
    smoothed = (seen.projection.smoothed | (seen.importance == 0)).all()
    if smoothed and not reason_against_tail(pilot.sample_set, CLEAR):
        pilot.sample_set.notes["tail"] = "Its margin was narrow or unsure, so it had no tail."
        return True
    instead = is_budgeted * " max_cost in place of budget asks for that."
    warn(
        f"{reason} The run goes on as truncated MIMC, and reports its bias.{instead} Pass "
        "unbiased=True to have a tail all the same.",
        RateWarning,
    )
    return True
