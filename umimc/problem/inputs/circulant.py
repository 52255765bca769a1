"""Circulant embedding: a stationary field on a grid, as part of a periodic one on a larger grid.

The periodic field's covariance matrix is diagonal in the Fourier basis. If none of its eigenvalues
is negative, one FFT gives an exact sample (Dietrich and Newsam, 1997).
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import fft
from scipy.special import expit, ndtri

from ...arrays import Array
from .pca import ROUNDING
from .source import NET_COORDINATES, Grid, rounded

Correlation = Callable[[Sequence[Array]], Array]
"""The correlation at every combination of some lags, which count cells, in each dimension."""

_GROWTH = 1.2
_NUMBERS_AT_ONCE = 2**16


class Embedding:
    """Draws a field of variance 1 from the eigenvalues of its periodic extension.

    Attributes:
        shares: The leading Fourier modes' shares of the variance.
        nbytes: The memory that is held.
    """

    def __init__(self, grid: Grid, variances: Array) -> None:
        self._grid = grid
        self._deviations = np.sqrt(variances)
        self.nbytes = variances.nbytes
        flat = variances.ravel()
        count = min(NET_COORDINATES, flat.size)
        large = np.flatnonzero(flat >= 0.99 * np.partition(flat, -count)[-count])
        # Rounding must not choose among equal modes.
        self._leading = large[np.argsort(-rounded(flat[large]), kind="stable")[:count]]
        self.shares: Array = flat[self._leading]

    @classmethod
    def attempt(cls, correlation: Correlation, grid: Grid, half: Grid) -> "Embedding | None":
        """The embedding with a period of twice `half` cells, if it is positive."""
        size = math.prod(2 * cells for cells in half)
        mirror = np.ix_(*(np.r_[:cells, cells:0:-1] for cells in half))
        for extend in (_mirrored, _blended)[: 1 + (half != grid)]:
            variances = fft.dctn(extend(correlation, grid, half), type=1)[mirror] / size
            # No covariance changes by more than the sum of what is dropped.
            if variances[variances < 0].sum() >= -ROUNDING:
                return cls(grid, np.maximum(variances, 0, out=variances))
        return None

    def draw(self, rng: np.random.Generator, points: Array) -> Array:
        """A field for each row of `points`, which give the leading coordinates."""
        fields = np.empty((len(points), *(cells + 1 for cells in self._grid)))
        rows = max(_NUMBERS_AT_ONCE // self._deviations.size, 1)
        for start in range(0, len(points), rows):
            some = points[start : start + rows]
            z = rng.standard_normal((len(some), *self._deviations.shape))
            z.reshape(len(some), -1)[:, self._leading[: some.shape[1]]] = ndtri(some)
            z *= self._deviations
            waves = fft.rfft(z)[..., : self._grid[-1] + 1]
            for axis, cells in enumerate(self._grid[:-1], 1):
                waves = fft.fft(waves, axis=axis)[(slice(None),) * axis + (slice(cells + 1),)]
            # With even eigenvalues, cos + sin is a real basis of eigenvectors (Hartley's).
            np.subtract(waves.real, waves.imag, out=fields[start : start + rows])
        return fields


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


def _mirrored(correlation: Correlation, grid: Grid, half: Grid) -> Array:
    """The correlation by the shorter way round. It suits one that has died out half way."""
    return correlation([np.arange(cells + 1.0) for cells in half])


def _blended(correlation: Correlation, grid: Grid, half: Grid) -> Array:
    """A smooth passage to the longer way round, at lags that the grid does not have.

    The mirror's kink has a spectrum that outlasts a smooth covariance's, so that finer grids need
    ever more padding. Without a kink they do not.
    """
    ways = []
    for cells, middle in zip(grid, half, strict=True):
        lags = np.arange(middle + 1.0)
        ways.append([(lags, np.ones(middle + 1))])
        if middle > cells:
            t = np.clip((lags - cells) / (2 * (middle - cells)), 1e-9, None)
            near = expit(1 / t - 1 / (1 - t))
            ways[-1] = [(lags, near), (2 * middle - lags, 1 - near)]
    total = np.zeros([middle + 1 for middle in half])
    for way in itertools.product(*ways):
        along, weights = zip(*way, strict=True)
        total += correlation(along) * functools.reduce(np.multiply.outer, weights)
    return total
