"""The statistic of the transformed problem: the user's value, and then the parts of its report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..statistics.base import DerivedStatistic
from ..statistics.linearisation import Conclusion, DeltaMethod, Projection, Readings
from . import inversion
from .event import Event


@dataclass(frozen=True)
class TailStatistic(DerivedStatistic):
    """Only its first component steers the run. A checkpoint knows it by the problem's subject.

    Its parts are an estimate at each threshold, and then those that are passed on as they are.
    """

    event: Any = field(default=None, compare=False)
    thresholds: Any = field(default=None, compare=False)

    def __repr__(self) -> str:
        return "the rare event"

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0]

    def read(self, parts: Array) -> inversion.Reading:
        """The user's value."""
        event: Event = self.event
        estimates = parts[: len(self.thresholds)]
        if event.kind == "Probability":
            return inversion.Reading(float(estimates[0]), np.ones(1))
        invert = inversion.quantile if event.kind == "Quantile" else inversion.cvar
        found = invert(self.thresholds, estimates, event.tail_probability)
        return found._replace(value=event.sign * found.value, gradient=event.sign * found.gradient)

    def value(self, parts: Array) -> Array:
        return np.append(self.read(parts).value, parts[len(self.thresholds) :])

    def gradient(self, parts: Array) -> Array:
        count = len(self.thresholds)
        gradient = np.eye(len(parts) - count + 1, len(parts), count - 1)
        gradient[0, :count] = self.read(parts).gradient
        return gradient

    def controlled(self, parts: Array) -> Any:
        return np.arange(len(parts) - len(self.thresholds) + 1) == 0

    def _project(self, readings: Readings) -> Projection:
        return _Linearised(self, readings.total)


class _Linearised(DeltaMethod):
    """Its value is exact where it is the first part itself."""

    def __init__(self, statistic: TailStatistic, parts: Array) -> None:
        super().__init__(statistic, parts)
        self.events, self.asked = False, self.controlled

    def called(self, component: int, if_alone: str) -> str:
        return if_alone

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        reading, kind = self._statistic.read(parts), self._statistic.event.kind
        doubt = (
            f"The {kind} could not be read between the thresholds that the search chose, so its "
            "error may be far larger than is reported. Ask for a smaller tolerance, or start from "
            "a finer level, with Problem(…, coarsest=…)."
        )
        doubts = () if reading.is_bracketed else (doubt,)
        bias = bias + reading.bias * self.controlled
        return Conclusion(self.at(parts), error, bias, kind == "Probability", (), doubts)
