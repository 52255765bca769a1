"""The conditional value at risk, as the least of t + E[(Y − t)₊] / (1 − p) over a grid."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...constants import CLEAR, PATIENCE
from ..linearisation import Conclusion, Readings
from .grid import OnGrid
from .interpolation import Curves, at_ends, pick, with_neighbours
from .smoothing import steady_sum

_SURE = 2.5 * CLEAR  # the test is repeated after every round
_SEARCH = PATIENCE / 4  # samples of a constant output, as for an event that has not been seen
_WITHIN_CELL = np.linspace(0, 1, 65)[:, np.newaxis]


class LeastShortfall(OnGrid):
    """Each CVaR, from the mean excesses E[(Y − t)₊] at the nodes t of its output's grid.

    The best t is the quantile. At a minimum an error in t is of second order, so the CVaR's error
    is that of the mean excess there, over 1 − p.
    """

    _uses_upper_tail = True

    def __init__(self, statistic: Any, readings: Readings, rebuild: Any) -> None:
        super().__init__(statistic, readings, rebuild)
        total, variance = steady_sum(readings)
        least, cells, shares, self.coarseness = self._minimise(total)
        self.select(*self._within_the_samples(cells, shares, variance))
        self.value, self.slope = least, 1 / (1 - self.p)
        self.width = pick(np.diff(self.nodes), cells)
        self.location = pick(self.nodes, cells) + shares * self.width
        self.bias = self.coarseness + self.movement
        # Nothing lies above an atom at the top of the law, so the samples show no error there.
        # They must show that it holds the whole tail, and that it is not all of the law either.
        mass = self._mass_of_top_atom(total, cells + (shares == 1))
        noise = np.sqrt(self.p * (1 - self.p) / self.samples)
        too_light = (mass > 0) & (mass < 1 - self.p + _SURE * noise) & (self.samples < PATIENCE)
        self._constant = mass > 1 - 0.5 / self.samples
        self._doubtful = too_light | (self._constant.all() & (self.samples < _SEARCH))

    def at(self, parts: Array) -> Array:
        return self._minimise(parts)[0]

    def alone(self, parts: Array) -> Array:
        return self.location + self.mean(parts)

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        least, _, _, coarseness = self._minimise(parts)
        coarseness = np.where(error > 0, coarseness, self.coarseness)
        least, bias = self.checked(least, error, bias + coarseness)
        warnings = self.warnings()
        if self._constant.any():
            warnings.append(
                f"All {self.samples:,.0f} samples lay on the {self.name(self._constant.argmax())}. "
                f"If a larger value has a chance below {3 / self.samples:.1g}, the CVaR has missed "
                "it. To look further, give a larger budget, no tolerance, and a method such as "
                'umimc.MC(0). For one far CVaR, pass sampling="importance".'
            )
        return Conclusion(least, error, bias, False, (), tuple(warnings))

    def _rows(self, parts: Array) -> Array:
        """The mean excesses at each component's nodes."""
        return parts.reshape(-1, self.nodes.shape[1])[self.outputs]

    def _within_the_samples(self, cells: Any, shares: Array, variance: Array) -> tuple[Any, Array]:
        """The places at which to read the errors: the same, unless no sample lies above them.

        One large value in a small term can put the least value there, where nothing varies and so
        all would seem exact. The error is then read at the last node that a sample has passed.
        """
        varies = self._rows(variance) > 0
        last = varies.shape[1] - 1 - np.argmax(varies[:, ::-1], axis=1)
        is_beyond = varies.any(axis=1) & (cells + shares >= last + 1)
        is_beyond &= np.isnan(pick(self.atoms, last + 1))
        return np.where(is_beyond, last, cells), np.where(is_beyond, 0.0, shares)

    def _mass_of_top_atom(self, parts: Array, nodes: Any) -> Array:
        """The probability at each component's node, if that is an atom with nothing above; or 0.

        Just below such an atom, the mean excess falls with that probability as its slope.
        """
        excess = self._rows(parts)
        mass = -pick(np.diff(excess) / np.diff(self.nodes), nodes - 1)
        at_top = (pick(excess, nodes) == 0) & ~np.isnan(pick(self.atoms, nodes))
        return mass * at_top

    def _minimise(self, parts: Array) -> tuple[Array, Any, Array, Array]:
        """The least values, their cells and their places in those, and the grid's error.

        CVaR is the least value of θ + E (Y − θ)⁺ / (1 − p) over θ (Rockafellar and Uryasev, 2000).
        That function is convex, so its least value lies in a cell beside the best node.
        """
        excess = self._rows(parts) / (1 - self.p[:, np.newaxis])
        curves, last = Curves(self.nodes, excess, self.atoms), self.nodes.shape[1] - 1
        best, x = (self.nodes + excess).argmin(axis=1), _WITHIN_CELL
        origin = pick(self.nodes, best)  # so that an atom comes out exactly
        heights = self.nodes - origin[:, np.newaxis] + excess
        sides = np.clip([best - 1, best], 0, last - 1)
        values = np.concatenate([_across_cell(curves, cells, heights) for cells in sides])
        doubts = [_doubt(curves, cells, heights, values.min(axis=0)) for cells in sides]
        side, place = np.divmod(values.argmin(axis=0), len(x))
        least = (origin + values.min(axis=0)).reshape(self.placing.shape)
        at_an_end = np.isin(best, (0, last)) * 8 * pick(curves.widths, best)
        beyond = np.maximum(at_an_end, self.outside(pick(curves.widths, sides).max(axis=0)))
        return least, np.choose(side, sides), x[place, 0], np.maximum(*doubts) + beyond


def _across_cell(curves: Curves, cells: Any, heights: Array) -> Array:
    """The function to be minimised, at some places in each component's cell: a sagging chord."""
    x, (a, b) = _WITHIN_CELL, curves.sag(cells)
    sag = np.maximum(a + b * x, 0.0).clip(max=_convex(curves, cells))
    low, high = at_ends(heights, cells)
    return low + x * (high - low) - x * (1 - x) * sag


def _convex(curves: Curves, cells: Any) -> Array:
    """The most sag with which the curve stays convex, given the slopes of the cells beside."""
    before, own, after = with_neighbours(curves.slopes, cells)
    return np.maximum(np.minimum(own - before, after - own), 0.0) * pick(curves.widths, cells)


def _doubt(curves: Curves, cells: Any, heights: Array, least: Array) -> Array:
    """How far a cell may dip below the least value found, if the density is far from linear.

    A convex curve stays above the chords of the cells beside, so at worst it has a kink where
    those cross.
    """
    falling, _, rising = 1 + with_neighbours(curves.slopes, cells)
    (low, high), width = at_ends(heights, cells), pick(curves.widths, cells)
    turns = (falling < 0) & (rising > 0)
    kink = (low - high + rising * width) / np.where(turns, rising - falling, np.inf)
    dip = turns * np.maximum(least - low - falling * kink.clip(0, width), 0.0)
    bends = pick(curves.bends, np.add.outer(range(-1, 3), cells))
    size = np.nan_to_num(abs(bends)).max(axis=0)
    rough = np.nan_to_num(abs(bends[0] - bends[1] - bends[2] + bends[3])) / np.where(size, size, 1)
    # A kink makes that at least 1. Sampling noise seldom makes it a half, and should not count.
    return dip * np.minimum(rough, 1.0) ** 4
