"""The probability of an event, and the distribution function at given points."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...checks import plain_numbers
from ..linearisation import Conclusion, Projection, Readings, Selection
from .interpolation import pick
from .pilot_law import Outline
from .smoothing import EXACT, RUNGS, Errors, steady_sum
from .thresholds import Indicators, Uncalibrated

_FIRST_SAMPLES = 256  # they give the local scale to about a sixth, and show an atom of 2%
_SAMPLES_FOR_POINTS = 512


class _Chance(Uncalibrated):
    def _first_samples(self, has_levels: bool) -> int:
        # With one level nothing is smoothed, and only the outputs' shape is wanted.
        return _FIRST_SAMPLES if has_levels else 1

    @abstractmethod
    def _thresholds(self, sample: Array) -> Array:
        """Those of each output, in a row."""

    def _places(self, sample: Array) -> Array:
        columns, thresholds = np.sort(sample.reshape(len(sample), -1).T), self._thresholds(sample)
        below = [
            np.searchsorted(y, own, "right") for y, own in zip(columns, thresholds, strict=True)
        ]
        # An end at infinity asks no more of a level than the median does.
        return np.where(np.isfinite(thresholds), np.array(below) / len(sample), 0.5).T


@dataclass(frozen=True)
class Probability(_Chance):
    """P(above < Y ≤ below) of each output.

    Between levels the indicator is smoothed, which saves much work. The error of that is part of
    `bias`, and the result is not unbiased. Nothing is smoothed for a count, or at an atom.

    Without a budget, a run searches for an event that it has not seen until the bound 3/n meets
    `tol`, or for a few million samples; under `rtol` alone, for about 65,000. Coarse levels that
    never reach the threshold are left out, or warned of if that is too expensive. Where the density
    jumps at the threshold, the smoothing narrows once the samples show the need; under a large jump
    the error can still exceed `tol`.

    Args:
        above: The lower end, if there is one: a number, or one for each output.
        below: The upper end, likewise.

    Examples:
        >>> import umimc
        >>> from umimc_problems import ivp
        >>> result = umimc.estimate(ivp.problem(), Probability(above=6), tol=2e-3, rng=1)
        >>> abs(result.value - 0.05394) < 0.008
        True
    """

    above: ArrayLike | None = None
    below: ArrayLike | None = None
    output_axes = (0,)

    def __post_init__(self) -> None:
        if self.above is None and self.below is None:
            raise ValueError("Probability needs above, below or both, as in Probability(above=6).")
        for name, end in vars(self).items():
            if end is not None:
                object.__setattr__(self, name, plain_numbers(end, name, infinite=True))
        low, high = self._ends()
        if low.shape != high.shape and low.ndim and high.ndim:
            raise ValueError(
                f"above has shape {low.shape}, and below {high.shape}. Give them the same shape."
            )
        if (low >= high).any():
            raise ValueError(
                f"{self} is the chance of above < Y ≤ below, which is never so. For the chance of "
                "lying outside a range, estimate that of lying inside, and take it from 1."
            )

    def _ends(self) -> tuple[Array, Array]:
        low = -np.inf if self.above is None else self.above
        high = np.inf if self.below is None else self.below
        return np.array(low, dtype=float), np.array(high, dtype=float)

    def _thresholds(self, sample: Array) -> Array:
        shape, ends = sample.shape[1:], self._ends()
        try:
            return np.hstack([np.broadcast_to(end, shape).reshape(-1, 1) for end in ends])
        except ValueError:
            raise ValueError(
                f"The ends of {self!s:.100} have shape {np.broadcast(*ends).shape}, but the "
                f"outputs have shape {shape}. Give one number, or one for each output. For several "
                "thresholds of one output, use CDF(points)."
            ) from None

    def _calibrated(self, sample: Array, has_levels: bool) -> Chances:
        ends = self._thresholds(sample)
        widths = _widths(sample, ends, has_levels)
        floors = None if self.above is None else np.array([ends[:, :1], widths[:, :1]])
        return Chances(sample.shape[1:], ends[:, 1:], widths[:, 1:], floors)


@dataclass(frozen=True)
class CDF(_Chance):
    """P(Y ≤ point) of each output, with the points on the first axis.

    It is smoothed as `Probability` is. Sampling error can leave it not quite increasing.

    Args:
        points: A number, or a flat sequence of them. By default some 60 that span the outputs,
            which the result has as its `points`.
    """

    points: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.points is not None:
            object.__setattr__(self, "points", plain_numbers(self.points, "points", flat=True))

    @property
    def output_axes(self) -> tuple[int, ...]:  # type: ignore[override]
        """The one after that of the points."""
        return (1 if self.points is None else np.ndim(self.points),)

    def _first_samples(self, has_levels: bool) -> int:
        return _SAMPLES_FOR_POINTS if self.points is None else super()._first_samples(has_levels)

    def _thresholds(self, sample: Array) -> Array:
        points = Outline(sample.ravel()).span() if self.points is None else np.array(self.points)
        return np.tile(points.ravel(), (sample[0].size, 1))

    def _calibrated(self, sample: Array, has_levels: bool) -> Chances:
        nodes, (axes,) = self._thresholds(sample), self.output_axes
        shape = (*nodes.shape[1 : 1 + axes], *sample.shape[1:])
        widths = _widths(sample, nodes, has_levels)
        return _Distribution(shape, nodes, widths, None, axes, self.points is not None)


def _widths(sample: Array, nodes: Array, has_levels: bool) -> Array:
    if not has_levels:
        return np.zeros(nodes.shape)
    columns = sample.reshape(len(sample), -1).T
    return np.array([Outline(y).widths(own) for y, own in zip(columns, nodes, strict=True)])


@dataclass(frozen=True, eq=False)
class Chances(Indicators):
    """Probabilities whose widths of smoothing are known."""

    def _project(self, readings: Readings) -> Projection:
        return _AtRungs(self, readings)

    def _event(self, component: int) -> str:
        """A component's event, as a formula."""
        threshold, output = divmod(component, len(self.nodes))
        y, high = "Y" + f"[{output}]" * (len(self.nodes) > 1), self.nodes[output, threshold]
        low = -np.inf if self.floors is None else self.floors[0, output, 0]
        if high == np.inf:
            return f"{y} > {low:.12g}"
        return f"{low:.12g} < " * bool(low > -np.inf) + f"{y} ≤ {high:.12g}"


@dataclass(frozen=True, eq=False)
class _Distribution(Chances):
    axes_of_points: int
    given: bool

    def _project(self, readings: Readings) -> Projection:
        projection = super()._project(readings)
        projection.asked = self.given
        return projection

    def _coordinates(self) -> dict[str, Any]:
        return {"points": self.nodes[0].reshape(self.shape[: self.axes_of_points])}


class _AtRungs(Selection):
    """Each probability at its own rung."""

    events = chances = True

    def __init__(self, statistic: Chances, readings: Readings) -> None:
        self._statistic = statistic
        self._total, variance = steady_sum(readings)
        # The value has the thresholds first, and the parts have the outputs first.
        order = np.arange(statistic.nodes.size).reshape(statistic.nodes.shape).T.ravel()
        parts, errors = (
            x.reshape(len(x), -1, len(RUNGS))[:, order] for x in (readings.parts, readings.errors)
        )
        self._first = order * len(RUNGS)
        self._noise = np.sqrt(variance.take(self._first + 1))
        self._errors = Errors.of(parts[1:], errors[1:], readings.samples[1:])
        floors = 0.0 if statistic.floors is None else statistic.floors[1]
        self._wide = (statistic.widths + floors).ravel()[order] > 0
        # An event that no sample has met is to be bounded, and not guessed from its near misses.
        self._met = errors[..., EXACT].any(axis=0) | parts[1:, :, EXACT].any(axis=0)
        # Differences that met an event do not show how often the root would have.
        self._missed = (self._met & (errors[0, :, EXACT] == 0)) * 1.5 / readings.samples[0]
        self.weights, self.slope = np.ones((len(order), 1)), np.ones(len(order))
        self.controlled = np.ones(len(order), dtype=bool)
        self._use(np.ones(len(order), dtype=int))

    def adapt(self, tolerance: Array | None) -> None:
        allowed = self._noise if tolerance is None else tolerance
        self._use(self._errors.choose(np.where(np.isfinite(allowed), allowed, self._noise)))

    def _use(self, rungs: Any) -> None:
        rungs = np.where(self._met & self._wide, rungs, EXACT)
        self.places, self.smoothed = (self._first + rungs)[:, np.newaxis], rungs < EXACT
        self._estimated, self.bias = (pick(x, rungs) for x in self._errors)
        self.value = self.at(self._total)

    def called(self, component: int, if_alone: str) -> str:
        event = self._statistic._event(component)
        return f"The indicator of {event}" if if_alone == "The output" else f"P({event})"

    def at(self, parts: Array) -> Array:
        return self.blend(parts).reshape(self._statistic.shape)

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        error = np.hypot(error, self._missed)
        # Even an exact rung was chosen by the samples, unless there was no other.
        if not (smoothed and self._wide.any()):
            return Conclusion(self.at(parts), error, bias, True)
        return Conclusion(self.at(parts).clip(0, 1), error, bias + self._estimated, False)
