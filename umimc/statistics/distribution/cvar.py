"""The conditional value at risk, as the least of t + E[(Y − t)₊] / (1 − p) over a grid."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...constants import CLEAR, PATIENCE
from ..linearisation import Conclusion, Readings
from .grid import OnGrid, Placing
from .interpolation import Curves, pick
from .smoothing import steady

_SURE = 2.5 * CLEAR  # the test is repeated after every round
_WITHIN_CELL = np.linspace(0, 1, 65)[:, np.newaxis]


class LeastShortfall(OnGrid):
    """At a minimum an error in t is of second order, so the error is that of the mean excess."""

    events = True

    def __init__(
        self, placing: Placing, nodes: Array, atoms: Array, readings: Readings, rebuild: Any
    ) -> None:
        super().__init__(placing, nodes, atoms, readings, rebuild)
        parts, errors = readings.parts[..., 0], readings.errors[..., 0]
        total = (parts * steady(parts, errors, readings.samples)).sum(axis=0)
        least, cells, shares, self.coarseness = self._minimise(total)
        self.select(cells, shares)
        self.value, self.bias, self.slope = least, self.coarseness, 1 / (1 - self.p)
        self.width = pick(np.diff(self.nodes), cells)
        self.location = pick(self.nodes, cells) + shares * self.width
        self._doubtful = self._may_not_be_the_largest(total, cells + (shares == 1))

    def adapt(self, tolerance: Array | None) -> None:
        super().adapt(tolerance)
        steering = True if tolerance is None else np.isfinite(tolerance)
        self.unsettled |= bool((self._doubtful & steering).any())

    def at(self, parts: Array) -> Array:
        return self._minimise(parts)[0]

    def alone(self, parts: Array) -> Array:
        return self.location + self.mean(parts)

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        least, _, _, coarseness = self._minimise(parts)
        coarseness = np.where(error > 0, coarseness, self.coarseness)
        least, bias = self.checked(least, error, bias + coarseness)
        return Conclusion(least, error, bias, False, (), self.scarcity())

    def _may_not_be_the_largest(self, parts: Array, nodes: Any) -> Any:
        """Whether the value is an atom at the top of the law, which may hold less than the tail.

        Nothing lies above such an atom, so the samples show no error there, right or wrong.
        """
        excess = parts.reshape(-1, self.nodes.shape[1])[self.outputs]
        mass = -pick(np.diff(excess) / np.diff(self.nodes), nodes - 1)
        noise = np.sqrt(self.p * (1 - self.p) / self.samples)
        at_top = (pick(excess, nodes) == 0) & ~np.isnan(pick(self.atoms, nodes))
        return at_top & (mass < 1 - self.p + _SURE * noise) & (self.samples < PATIENCE)

    def _minimise(self, parts: Array) -> tuple[Array, Any, Array, Array]:
        """The least values, their cells and their places in those, and the grid's error."""
        excess = parts.reshape(-1, self.nodes.shape[1])[self.outputs] / (1 - self.p[:, np.newaxis])
        curves, last = Curves(self.nodes, excess, ~np.isnan(self.atoms)), self.nodes.shape[1] - 1
        best, x = (self.nodes + excess).argmin(axis=1), _WITHIN_CELL
        origin = pick(self.nodes, best)  # so that an atom comes out exactly
        heights = self.nodes - origin[:, np.newaxis] + excess
        sides = np.clip([best - 1, best], 0, last - 1)
        tried = []
        for cells in sides:
            a, b = curves.sag(cells)
            sag = np.maximum(a + b * x, 0.0).clip(max=_convex(curves, cells))
            low, high = pick(heights, cells), pick(heights, cells + 1)
            tried.append(low + x * (high - low) - x * (1 - x) * sag)
        values = np.concatenate(tried)
        doubts = [_doubt(curves, cells, heights, values.min(axis=0)) for cells in sides]
        side, place = np.divmod(values.argmin(axis=0), len(x))
        beyond = np.isin(best, (0, last)) * 8 * pick(curves.widths, best)
        least = (origin + values.min(axis=0)).reshape(self.placing.shape)
        beyond = np.maximum(
            beyond, self.outside(np.maximum(*(pick(curves.widths, x) for x in sides)))
        )
        return least, np.choose(side, sides), x[place, 0], np.maximum(*doubts) + beyond


def _convex(curves: Curves, cells: Any) -> Array:
    """The most sag with which the curve stays convex, given the slopes of the cells beside."""
    before, own, after = (pick(curves.slopes, cells + k) for k in (-1, 0, 1))
    return np.maximum(np.minimum(own - before, after - own), 0.0) * pick(curves.widths, cells)


def _doubt(curves: Curves, cells: Any, heights: Array, least: Array) -> Array:
    """How far a cell may dip below the least value found, if the density is far from linear.

    A convex curve stays above the chords of the cells beside, so at worst it has a kink where
    those cross.
    """
    falling, rising = (1 + pick(curves.slopes, cells + k) for k in (-1, 1))
    low, high, width = pick(heights, cells), pick(heights, cells + 1), pick(curves.widths, cells)
    turns = (falling < 0) & (rising > 0)
    kink = (low - high + rising * width) / np.where(turns, rising - falling, np.inf)
    dip = turns * np.maximum(least - low - falling * kink.clip(0, width), 0.0)
    bends = np.array([pick(curves.bends, cells + k) for k in (-1, 0, 1, 2)])
    size = np.nan_to_num(abs(bends)).max(axis=0)
    rough = np.nan_to_num(abs(bends[0] - bends[1] - bends[2] + bends[3])) / np.where(size, size, 1)
    # A kink makes that at least 1. Sampling noise seldom makes it a half, and should not count.
    return np.asarray(dip * np.minimum(rough, 1.0) ** 4)
