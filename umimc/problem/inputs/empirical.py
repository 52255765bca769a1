"""Data as an input, resampled."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...arrays import Array, frozen_value
from ...lattice.indices import Index
from .source import Grid, Source, _ArrayInput

_HALVINGS = 10


class Empirical(_ArrayInput):
    """The rows of some data, each drawn with the same probability, as an input of a `Problem`.

    A sample of a Gaussian kernel density `kde` with equal weights is a random row of its data plus
    normal noise. So the sum of two inputs gives it exactly: `Empirical(data)` and
    `scipy.stats.multivariate_normal(cov=kde.covariance)`.

    If the density has weights, or must be one input, resample it:
    `umimc.Empirical(kde.resample(106, 0).T)`, or for a scalar input `[0]` in place of `.T`. The
    mean of that table is off by about 0.001 standard deviations, which no error bar shows.

    Args:
        data: Shape `(m,)` for a scalar input, or `(m, k)` for an input of shape `(n, k)`.

    Attributes:
        data: A copy of the data, in an order in which neighbours are alike, as nets need.

    Examples:
        >>> import umimc
        >>> problem = umimc.Problem(lambda index, x: x[:, 0], [Empirical([1, 2, 9])], finest=0)
        >>> round(umimc.estimate(problem, tol=0.05, rng=1).value)
        4
    """

    def __init__(self, data: ArrayLike) -> None:
        try:
            if np.iscomplexobj(data):
                raise TypeError
            values = np.ma.filled(np.ma.asarray(data).astype(float), np.nan)
        except TypeError, ValueError:
            raise TypeError(
                f"data must be real numbers, in a column or a table, not {data!r:.80}."
            ) from None
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                f"data has shape {values.shape}. Give one or more observations: a column of shape "
                "(m,), or a table of shape (m, k) with a row for each."
            )
        if (bad := np.argwhere(~np.isfinite(values))).size:
            raise ValueError(
                f"data holds {values[tuple(bad[0])]} in row {bad[0, 0]}. Drop or fill the rows "
                "with missing or infinite values."
            )
        values = np.asarray(values)
        self.data: Array = frozen_value(np.sort(values) if values.ndim == 1 else _arranged(values))

    def ppf(self, probabilities: ArrayLike) -> Array:
        """The rows at those shares of the way through `data`: for a column, its quantiles."""
        rows = np.ceil(np.asarray(probabilities, dtype=float) * len(self.data)).astype(np.intp) - 1
        return self.data.take(rows, axis=0, mode="clip")

    @property
    def _is_array(self) -> bool:
        return self.data.ndim == 2

    def _source(self, name: str, coarsest: Index) -> Source:
        return TableSource(self)

    def __repr__(self) -> str:
        return f"Empirical(data of shape {self.data.shape})"


def _arranged(table: Array, depth: int = 0) -> Array:
    """The rows, halved by one column after another, so that a stretch of them is a small box."""
    table = table[np.argsort(table[:, depth % table.shape[1]], kind="stable")]
    if depth == _HALVINGS or len(table) < 3:
        return table
    return np.concatenate([_arranged(half, depth + 1) for half in np.array_split(table, 2)])


class TableSource(Source):
    """Draws whole rows of a table, each from one coordinate."""

    def __init__(self, table: Empirical) -> None:
        self._table = table

    def size(self, grid: Grid) -> int:
        return int(self._table.data.shape[1])

    def shares(self, grid: Grid) -> Array:
        return np.ones(1)

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        return self._table.ppf(points[:, 0] if points.size else rng.random(len(points)))

    def dimension(self, grid: Grid) -> int:
        return 1

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return self._table.ppf(ndtr(scores[:, 0]))

    def settings(self) -> dict[str, Any]:
        return {"data": self._table.data}
