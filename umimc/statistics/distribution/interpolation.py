"""Curves that are known at the nodes of a grid, a row for each, and cubic between them."""

from typing import Any

import numpy as np

from ...arrays import Array


def pick(rows: Array, places: Any) -> Array:
    """One entry of each row, or the nearest that it has."""
    return np.asarray(rows[np.arange(len(rows)), np.clip(places, 0, rows.shape[1] - 1)])


def increasing(rows: Array) -> Array:
    """Each row fixed not to fall: midway between the nearest such rows above and below it."""
    upper = np.maximum.accumulate(rows, axis=1)
    lower = np.minimum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    return np.asarray((upper + lower) / 2)


class Curves:
    """Interpolates each row from the four nodes round a cell, but never across an atom.

    Attributes:
        widths, slopes: Those of each cell.
        bends: The second divided difference at each node; NaN at an atom and at the ends.
    """

    def __init__(self, nodes: Array, values: Array, at_atom: Any) -> None:
        self.nodes, self.values = nodes, values
        self.widths = np.diff(nodes)
        self.slopes = np.diff(values) / self.widths
        inner = np.diff(self.slopes) / (self.widths[:, 1:] + self.widths[:, :-1])
        self.bends = np.full(nodes.shape, np.nan)
        self.bends[:, 1:-1] = np.where(at_atom[:, 1:-1], np.nan, inner)

    def sag(self, cells: Any) -> tuple[Array, Array]:
        """(a, b) such that the curve is x (1 − x)(a + b x) below a cell's chord, for 0 ≤ x ≤ 1."""
        left, right = pick(self.bends, cells), pick(self.bends, cells + 1)
        left, right = (
            np.nan_to_num(np.where(np.isnan(own), other, own))
            for own, other in ((left, right), (right, left))
        )
        before, width, after = (pick(self.widths, cells + k) for k in (-1, 0, 1))
        third = (right - left) / (before + width + after)
        return (left + third * before) * width**2, third * width**3
