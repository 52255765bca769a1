"""Circulant embedding of a field whose axes of anisotropy are not those of its grid.

Such a covariance has c(−h) = c(h), but changes when one entry of the lag h changes its sign. So it
is needed at lags of both signs, and the period must be more than twice the grid, or else the lags
+cells and −cells would fall on one place (Dietrich and Newsam, 1997).
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from ...arrays import Array
from .circulant import Correlation, Embedding, stride, weight_of_shorter_way
from .pca import ROUNDING, deviations
from .source import Grid

_NUMBERS_AT_ONCE = 2**20

_Ways = list[tuple[Array, Array]]
"""Lags that lead to some places of a period, each with its weight there."""


def attempt_oblique(correlation: Correlation, grid: Grid, half: Grid) -> Embedding | None:
    """The embedding with a period of twice `half` cells, if it is positive.

    As in `Embedding.attempt`, every k-th node is tried first.
    """
    every = [np.arange(2.0 * cells) for cells in half]
    some = [places[:: stride(cells)] for places, cells in zip(every, half, strict=True)]
    for blend in False, True:
        if _modes(correlation, grid, half, some, blend) is None:
            continue
        if (found := _modes(correlation, grid, half, every, blend)) is not None:
            return Embedding(grid, found)
    return None


def _modes(
    correlation: Correlation, grid: Grid, half: Grid, places: Sequence[Array], blend: bool
) -> Array | None:
    """Each Fourier mode's standard deviation, or None if no periodic field has this correlation.

    The table is symmetric about its origin, so half of its last axis determines the rest.
    """
    period = tuple(map(len, places))
    needed = [*places[:-1], places[-1][: period[-1] // 2 + 1]]
    table = np.empty(list(map(len, needed)), dtype=complex)
    for rows in _slabs(table):
        own = zip([needed[0][rows], *needed[1:]], grid, half, strict=True)
        table[rows] = _periodic(correlation, [_ways(*axis, blend) for axis in own])
    modes = fft.irfftn(table, period, overwrite_x=True)
    change = 0.0
    for rows in _slabs(modes):
        kept = deviations(modes[rows], ROUNDING / modes.size)
        change += abs(modes[rows] - kept**2).sum()
        modes[rows] = kept
    # No covariance changes by more than the sum of the changes to the modes.
    return modes if change <= ROUNDING else None


def _ways(places: Array, cells: int, half: int, blend: bool) -> _Ways:
    """The shorter way round to each place and, for a smooth passage, the longer way too."""
    shorter = np.where(places <= half, places, places - 2 * half)
    longer = shorter - np.copysign(2 * half, shorter)
    if blend:
        weight = weight_of_shorter_way(abs(shorter), cells, half)
    else:
        weight = np.where(places == half, 0.5, 1.0)
    return [(shorter, weight), (longer, 1 - weight)]


def _periodic(correlation: Correlation, axes: Sequence[_Ways]) -> Array:
    """The weighted sum of the correlation over every combination of the ways round."""
    total = np.zeros([len(ways[0][0]) for ways in axes])
    for way in itertools.product(*axes):
        used = [np.flatnonzero(weight) for _, weight in way]
        if all(map(len, used)):
            lags = [along[own] for (along, _), own in zip(way, used, strict=True)]
            weights = [weight[own] for (_, weight), own in zip(way, used, strict=True)]
            total[np.ix_(*used)] += correlation(lags) * functools.reduce(np.multiply.outer, weights)
    return total


def _slabs(array: Array) -> Iterator[slice]:
    """Slices of the first axis, so small that copies of one take little memory."""
    rows = max(_NUMBERS_AT_ONCE // array[0].size, 1)
    return (slice(start, start + rows) for start in range(0, len(array), rows))
