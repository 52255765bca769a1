"""Circulant embedding: a stationary field on a grid, as part of a periodic one on a larger grid.

The periodic field's covariance matrix is diagonal in the Fourier basis. If none of its eigenvalues
is negative, one FFT gives an exact sample (Dietrich and Newsam, 1997).
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import expit, ndtri

from ...arrays import Array
from .pca import ROUNDING, deviations
from .source import NET_COORDINATES, Grid, leading_first

Correlation = Callable[[Sequence[Array]], Array]
"""The correlation at every combination of some lags, which count cells, in each dimension."""

_GROWTH = 1.2
_CELLS_OF_A_TRIAL = 32
_DECIMALS_OF_A_SHARE = 12
_NUMBERS_AT_ONCE = 2**16


class Embedding:
    """Draws a field of variance 1 from the eigenvalues of its periodic extension.

    Attributes:
        shares: The leading Fourier modes' shares of the variance.
        dimension: The number of all the modes.
        nbytes: The memory that is held.
    """

    def __init__(self, grid: Grid, deviations: Array) -> None:
        self._grid, self._deviations = grid, deviations
        self.dimension, self.nbytes = deviations.size, deviations.nbytes
        # Rounding must not choose among equal modes, nor a net's coordinate go to an empty one.
        shares = np.round(deviations.ravel() ** 2, _DECIMALS_OF_A_SHARE)
        count = min(NET_COORDINATES, shares.size)
        large = np.flatnonzero(shares >= max(np.partition(shares, -count)[-count], ROUNDING))
        self._leading = large[np.argsort(-shares[large], kind="stable")[:count]]
        self.shares: Array = shares[self._leading]

    @classmethod
    def attempt(cls, correlation: Correlation, grid: Grid, half: Grid) -> Embedding | None:
        """The embedding with a period of twice `half` cells, if it is positive.

        Its matrix on every k-th node must then be positive too, which is far cheaper to try first.
        """
        every = [np.arange(cells + 1.0) for cells in half]
        some = [lags[:: stride(len(lags) - 1)] for lags in every]
        for extend in (_mirrored, _blended)[: 1 + (half != grid)]:
            for half_period in some, every:
                found: Any = _modes(extend(correlation, grid, half_period))
                if found is None:
                    break
            else:
                return cls(grid, found)
        return None

    def draw(self, rng: np.random.Generator, points: Array) -> Array:
        """A field for each row of `points`, which give the leading coordinates."""
        fields = np.empty((len(points), *(cells + 1 for cells in self._grid)))
        rows = max(_NUMBERS_AT_ONCE // self._deviations.size, 1)
        for start in range(0, len(points), rows):
            some = points[start : start + rows]
            z = rng.standard_normal((len(some), *self._deviations.shape))
            z.reshape(len(some), -1)[:, self._leading[: some.shape[1]]] = ndtri(some)
            self._transform(z, out=fields[start : start + rows])
        return fields

    def from_scores(self, scores: Array) -> Array:
        """A field for each row of standard normal scores, of which there are `dimension`."""
        modes = np.empty_like(scores, order="C")
        modes[:, leading_first(self._leading, self.dimension)] = scores
        return self._transform(modes.reshape(len(scores), *self._deviations.shape))

    def _transform(self, modes: Array, out: Array | None = None) -> Array:
        """The fields whose Fourier modes have these standard normal scores, which it overwrites."""
        modes *= self._deviations
        waves = fft.rfft(modes)[..., : self._grid[-1] + 1]
        for axis, cells in enumerate(self._grid[:-1], 1):
            waves = fft.fft(waves, axis=axis)[(slice(None),) * axis + (slice(cells + 1),)]
        # With even eigenvalues, cos + sin is a real basis of eigenvectors (Hartley's).
        return np.subtract(waves.real, waves.imag, out=out)


def paddings(grid: Grid, extent: Sequence[float]) -> Iterator[Grid]:
    """Ever longer half periods, in cells. They grow by length, so short sides are padded first."""
    last: Grid = ()
    reach = min(extent)
    while True:
        wanted = (max(c, round(c * reach / side)) for c, side in zip(grid, extent, strict=True))
        half = tuple(fft.next_fast_len(cells, real=True) for cells in wanted)
        if half != last:
            yield half
        last, reach = half, reach * _GROWTH


def stride(cells: int) -> int:
    """The largest divisor of a number of cells that leaves enough of them for a trial."""
    return max(k for k in range(1, cells // _CELLS_OF_A_TRIAL + 2) if cells % k == 0)


def _modes(table: Array) -> Array | None:
    """Each Fourier mode's standard deviation, or None if no periodic field has this correlation.

    Args:
        table: The correlation at the lags from 0 to half the period.
    """
    mirror = np.ix_(*(np.r_[: lags - 1, lags - 1 : 0 : -1] for lags in table.shape))
    size = math.prod(axis.size for axis in mirror)
    variances = fft.dctn(table, type=1) / size
    kept = deviations(variances, ROUNDING / size)
    # No covariance changes by more than the sum of the changes to the modes.
    return kept[mirror] if abs(variances - kept**2)[mirror].sum() <= ROUNDING else None


def _mirrored(correlation: Correlation, grid: Grid, half_period: Sequence[Array]) -> Array:
    """The correlation by the shorter way round. It suits one that has died out half way."""
    return correlation(half_period)


def weight_of_shorter_way(lags: Array, cells: int, middle: float) -> Array:
    """A smooth step, from 1 at the lags that the grid has to 1/2 at the middle of the period."""
    t = np.clip((lags - cells) / (2 * (middle - cells)), 1e-9, None)
    return expit(1 / t - 1 / (1 - t))


def _blended(correlation: Correlation, grid: Grid, half_period: Sequence[Array]) -> Array:
    """A smooth passage to the longer way round, at lags that the grid does not have.

    The mirror's kink has a spectrum that outlasts a smooth covariance's, so that finer grids need
    ever more padding. Without a kink they do not.
    """
    ways = []
    for cells, lags in zip(grid, half_period, strict=True):
        ways.append([(lags, np.ones(len(lags)))])
        if (middle := lags[-1]) > cells:
            near = weight_of_shorter_way(lags, cells, middle)
            ways[-1] = [(lags, near), (2 * middle - lags, 1 - near)]
    total = np.zeros(list(map(len, half_period)))
    for way in itertools.product(*ways):
        along, weights = zip(*way, strict=True)
        total += correlation(along) * functools.reduce(np.multiply.outer, weights)
    return total
