"""Curves that are known at the nodes of a grid, a row for each, and cubic between them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array


def pick[T: np.generic](rows: NDArray[T], places: Any) -> NDArray[T]:
    """One entry of each row, or the nearest that it has."""
    return rows[np.arange(len(rows)), np.clip(places, 0, rows.shape[1] - 1)]


def at_ends(rows: Array, cells: Any) -> Array:
    """Each row's values at the lower and the upper node of its cell."""
    return pick(rows, [cells, cells + 1])


def with_neighbours(rows: Array, cells: Any) -> Array:
    """Each row's values for the cell before its own, for its own, and for the one after."""
    return pick(rows, [cells - 1, cells, cells + 1])


def increasing(rows: Array) -> Array:
    """Each row made monotone: midway between the nearest such rows above and below it."""
    upper = np.maximum.accumulate(rows, axis=1)
    lower = np.minimum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    return (upper + lower) / 2


class Curves:
    """Interpolates each row from the four nodes round a cell, but never across an atom.

    Attributes:
        widths, slopes: Those of each cell.
        bends: The second divided difference at each node; NaN at an atom and at the ends.
    """

    def __init__(self, nodes: Array, values: Array, atoms: Array) -> None:
        self.values, self.nodes = values, nodes
        self.widths = np.diff(nodes)
        self.slopes = np.diff(values) / self.widths
        inner = np.diff(self.slopes) / (self.widths[:, 1:] + self.widths[:, :-1])
        self.bends = np.full(nodes.shape, np.nan)
        self.bends[:, 1:-1] = np.where(np.isnan(atoms[:, 1:-1]), inner, np.nan)

    def sag(self, cells: Any) -> tuple[Array, Array]:
        """(a, b) such that the curve is x (1 − x)(a + b x) below a cell's chord, for 0 ≤ x ≤ 1."""
        bends = at_ends(self.bends, cells)
        left, right = np.nan_to_num(np.where(np.isnan(bends), bends[::-1], bends))
        before, width, after = with_neighbours(self.widths, cells)
        third = (right - left) / (before + width + after)
        return (left + third * before) * width**2, third * width**3
