"""Points within a field's box, and multilinear interpolation from a grid to them."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...checks import finite_array
from .source import Grid

# A mesh generator's rounding, or single precision, puts a boundary point this far out.
_SLACK, _SLACK_OF_A_COORDINATE = 1e-6, 1e-14


class Box(NamedTuple):
    """The domain of a field: its first corner, and the lengths of its sides."""

    origin: Array
    extent: Array

    def read(self, given: Any, subject: str) -> Array:
        """A user's points, with a row for each. In one dimension they may be a flat array."""
        points, dimensions = finite_array(given, subject), len(self.extent)
        if dimensions == 1 and points.ndim == 1:
            points = points[:, np.newaxis]
        if points.ndim != 2 or points.shape[1] != dimensions or not len(points):
            is_transposed = points.ndim == 2 and len(points) == dimensions
            remedy = " Transpose them, as in mesh.p.T." * is_transposed
            raise ValueError(
                f"{subject} have shape {points.shape}. They must have a row for each point, and "
                f"{dimensions} columns, as cells has {dimensions} entries.{remedy}"
            )
        self._require_inside(points, subject)
        return points

    def nodes(self, grid: Grid) -> Array:
        """The nodes of a grid, a row each, in the order of the flattened field."""
        shares = np.indices([cells + 1 for cells in grid]).reshape(len(grid), -1).T / grid
        return self.origin + self.extent * shares

    def interpolation(self, grid: Grid, points: Array) -> Any:
        """The sparse matrix that takes a field's values at the nodes to those at the points.

        A point at the share t of the way through its cell gives the upper node the weight t, and
        the lower one 1 − t. The weights of the dimensions multiply.
        """
        places = ((points - self.origin) / self.extent).clip(0, 1) * grid
        cells = np.minimum(places.astype(int), np.subtract(grid, 1))
        shares, shape = places - cells, [count + 1 for count in grid]
        nodes, weights = [], []
        for corner in itertools.product((0, 1), repeat=len(grid)):
            nodes.append(np.ravel_multi_index(tuple((cells + corner).T), shape))
            weights.append(np.where(corner, shares, 1 - shares).prod(axis=1))
        starts = np.arange(len(points) + 1) * len(nodes)
        entries = np.ravel(weights, order="F"), np.ravel(nodes, order="F"), starts
        return sparse.csr_array(entries, shape=(len(points), math.prod(shape)))

    def _require_inside(self, points: Array, subject: str) -> None:
        low, high = self.origin, self.origin + self.extent
        slack = _SLACK * self.extent + _SLACK_OF_A_COORDINATE * abs(self.origin)
        outside = np.flatnonzero(((points < low - slack) | (points > high + slack)).any(axis=1))
        if outside.size:
            first, last = np.minimum(low, points.min(axis=0)), np.maximum(high, points.max(axis=0))
            raise ValueError(
                f"{subject} include {in_brackets(points[outside[0]])}, which is outside the grid "
                f"from {in_brackets(low)} to {in_brackets(high)}, as {outside.size:,} of the "
                f"{len(points):,} are. Let the grid cover them all, with origin="
                f"{in_brackets(first)} and extent={in_brackets(last - first)}."
            )


def in_brackets(point: Array) -> str:
    """A point as a user would type it."""
    return f"({', '.join(f'{x:.12g}' for x in point)}{',' * (len(point) == 1)})"
