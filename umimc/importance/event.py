"""What `sampling="importance"` is asked for, and what it refuses."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..planning.goal import Goal
from ..problem.inputs.empirical import TableSource
from ..problem.inputs.inner import InnerSource
from ..problem.problem import Problem, gives_pairs, inputs_of
from ..run.options import Options
from ..statistics.base import Statistic
from ..statistics.distribution.probability import Probability
from ..statistics.distribution.quantile import CVaR, Quantile

_NAME = 'sampling="importance"'


@dataclass(frozen=True)
class Event:
    """A statistic of the upper tail of sign × Y. To *fail* is to exceed a threshold there.

    Attributes:
        sign: −1 if low outputs are the danger, and otherwise 1.
        threshold: That of a probability. For the others it is to be found.
        tail_probability: The probability beyond a quantile.
    """

    kind: Literal["Probability", "Quantile", "CVaR"]
    sign: float
    threshold: float = math.nan
    tail_probability: float = math.nan


def event_of(statistic: Statistic) -> Event:
    """The event that a statistic is about."""
    if type(statistic) is Probability:
        return _of_probability(statistic)
    if type(statistic) is not Quantile and type(statistic) is not CVaR:
        raise ValueError(
            f"{_NAME} takes one Probability, Quantile or CVaR, not {statistic!r:.200}. Estimate "
            "each of those in a call of its own, and leave sampling out for any other statistic."
        )
    p = _one_number(statistic.probability, statistic)
    if isinstance(statistic, Quantile):
        return Event("Quantile", 1.0 if p >= 0.5 else -1.0, tail_probability=min(p, 1 - p))
    if p < 0.5:
        raise ValueError(
            f"{statistic} is the mean of the highest {1 - p:.4%} of the outputs, which are not "
            f"rare. For the lowest, return the negative of the output, and ask for CVaR(1 - {p:g})."
        )
    return Event("CVaR", 1.0, tail_probability=1 - p)


def _of_probability(statistic: Probability) -> Event:
    low, high = (_one_number(end, statistic) for end in statistic._ends())
    if math.isfinite(low) == math.isfinite(high):
        raise ValueError(
            f"{_NAME} takes one finite end, above or below, not {statistic}. For a range, let the "
            "model return np.minimum(y - above, below - y), and ask for Probability(above=0)."
        )
    if math.isfinite(low):
        return Event("Probability", 1.0, low)
    # Y ≤ high includes its end, so −Y need only exceed the number just under −high.
    return Event("Probability", -1.0, math.nextafter(-high, -math.inf))


def _one_number(value: object, statistic: Statistic) -> float:
    if np.ndim(number := np.asarray(value, dtype=float)):
        raise ValueError(
            f"{_NAME} steers toward one event, but {statistic} has {number.size} in a list. Give "
            "one plain number, and make a call for each."
        )
    return float(number)


def require_supported(problem: Problem) -> None:
    """Refuse a problem whose samples cannot be steered through normal scores."""
    inputs = inputs_of(problem)
    if problem.models:
        raise ValueError(
            f"{_NAME} does not take an ensemble. Give the target alone, as "
            "Problem(lambda index, x: target(x), inputs, finest=0), or leave sampling out."
        )
    if gives_pairs(problem):
        raise ValueError(
            f"{_NAME} chooses the inputs, but a problem made by from_levels draws its own. Use "
            "Problem(model, inputs) with distributions or a BrownianMotion, or leave sampling out."
        )
    if obstacle := inputs.obstacle_to_nets:
        raise ValueError(
            f"{_NAME} maps normal scores through the inputs' quantiles, but {obstacle}. List "
            "scipy.stats.norm() as an input and transform it in the model, or leave sampling out."
        )
    for name, source in inputs.sources.items():
        if isinstance(source, InnerSource | TableSource):
            raise ValueError(
                f"{_NAME} cannot steer the input {name!r}, as it is a table or inner samples. Give "
                "distributions or a GaussianCopula in its place, or leave sampling out."
            )
    if not inputs.dimension(problem.coarsest):
        raise ValueError(f"{_NAME} needs an input that varies. Give a distribution.")


def require_options(event: Event, problem: Problem, goal: Goal, options: Options) -> None:
    """Refuse options that do not go with importance sampling, before the search has any cost."""
    for name, tolerance in ("tol", goal.tol), ("rtol", goal.rtol):
        if tolerance is not None and np.ndim(tolerance):
            raise ValueError(f"{_NAME} estimates one number, so give {name} as one number too.")
    if options.unbiased is True and event.kind != "Probability":
        raise ValueError(
            f"A {event.kind} is inverted, so unbiased=True cannot apply. Leave unbiased out."
        )
    if options.keep_outputs and not options.external:
        raise ValueError(
            f"The samples of {_NAME} do not follow the inputs' law, so they cannot be kept for "
            "other runs. Leave keep_outputs out: the checkpoint resumes this run without it."
        )
    if options.external and problem.cost == "time":
        raise ValueError(
            f'A campaign with {_NAME} cannot plan by cost="time". Give Problem a function '
            "cost(index), such as the seconds that a solve usually takes."
        )
