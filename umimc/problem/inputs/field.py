"""A Gaussian random field as an input, and its stationary part on a regular grid."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...checks import finite_array, positive_array
from ...errors import in_words
from ...lattice.indices import Index
from .anisotropy import is_oblique, lengths, read_anisotropy, stretch_of_sides
from .circulant import Embedding, paddings
from .oblique import attempt_oblique
from .pca import ROUNDING, Components, NotPositive
from .placed_field import PlacedField
from .points import Box
from .source import Grid, Source, _ArrayInput, read_grid, rounded

_MOST_DIMENSIONS = 3
# Up to the first, a matrix product is as fast as an FFT. Up to the second, it beats much padding.
_FEW_NODES, _MOST_DENSE_NODES = 300, 1200
# Once padding would enlarge the grid by such a factor, up to so many components are cheaper.
_RANK_BY_PADDING = ((3, 128), (24, 1024))
# Making an embedding, or drawing from it, takes up to four arrays of this size; a factor takes two
# of twice the size. That is 2 GiB, or 512 bytes for each node.
_MOST_NUMBERS, _MOST_NUMBERS_PER_NODE = 2**26, 16
_CACHE_BYTES = 2**28
_PROBES = np.array([0, 0.001, 0.01, 0.03, 0.1, 0.3, 1])

_cache_lock = threading.RLock()


@dataclass(frozen=True)
class GaussianField(_ArrayInput):
    """A Gaussian field, drawn on a regular grid, as an input of a `Problem`.

    The model gets the values at the nodes, in shape `(n, cells + 1, …)`, or at the points of its
    own mesh. Each corner of a difference gets the same field at its own nodes or points. The
    covariance on the grid is exact, up to 1e-10 of the variance. Preparing a grid and drawing on
    it take up to about 2 GiB, or 512 bytes for each node if that is more. A grid that would need
    more is refused, such as 128³ cells with a Gaussian covariance whose length is half the domain:
    shorten the correlation length, or end the hierarchy with `finest`. The grids that were used
    last are kept in 256 MB, or in what one needs, and their points in as much again.

    Grids of up to 300 nodes, or 1,200 if an embedding would need much padding, are drawn from the
    principal components of their covariance. Larger ones use circulant embedding, or a pivoted
    Cholesky factor if the covariance is smooth and of long range. Components that are only rounding
    error are dropped, so one seed gives the same samples on any processor, to about eight digits.

    Between the nodes, interpolation lowers the variance. The mean and the kriging weights are exact
    at every point, and a measurement without noise holds in every sample. A `ValueError` meets a
    covariance that is not positive definite, a point outside the grid, more than 6,000
    measurements, and measurements that no field can honour together.

    Args:
        covariance: `covariance(distance)` for an array of distances. Of a GSTools model, the method
            `covariance` leaves out the nugget, and `cov_nugget` includes it.
        cells: `cells(index)` is the number of cells: an int, or a tuple for two or three
            dimensions. Each count of a finer index must be a whole multiple of that of a coarser
            one. An int or a tuple stands for the same grid at every index.
        extent: The length of the domain, or of each of its sides.
        origin: The grid's first corner: one number, or one for each side.
        at: `at(index)` gives points within the grid, a row each; or an array gives the same ones at
            every index. The model then gets shape `(n, len(points))`: the field on that index's
            grid, interpolated multilinearly. Refine `cells` with the mesh, so that the error of
            that vanishes in the limit.
        anisotropy: A matrix. The covariance then takes the length of `anisotropy @ lag`. That of
            a GSTools model is `model.isometrize(np.eye(model.dim))`.
        mean: A number, or a function of points that have a row each. By default it is 0.
        observed: `(points, values)` or `(points, values, noise)`. The field is conditioned on these
            measurements by simple kriging. `noise` is the standard deviation of their independent
            errors: one number, or one for each.

    Examples:
        >>> import umimc
        >>> def average(index, x):
        ...     return np.trapezoid(np.exp(x["z"]), dx=1 / (x["z"].shape[1] - 1))
        >>> field = GaussianField(lambda r: np.exp(-r * r), lambda index: 4 * 2 ** index[0])
        >>> result = umimc.estimate(umimc.Problem(average, {"z": field}), tol=0.02, rng=1)
        >>> abs(result.value - math.exp(0.5)) < 0.08
        True
    """

    covariance: Callable[[Array], Any]
    cells: Callable[[Index], int | Sequence[int]] | int | Sequence[int]
    _: KW_ONLY
    extent: float | Sequence[float] = 1.0
    origin: float | Sequence[float] = 0.0
    at: Callable[[Index], Any] | ArrayLike | None = None
    anisotropy: ArrayLike | None = None
    mean: float | Callable[[Array], Any] | None = None
    observed: Sequence[Any] | None = None
    _is_refined = True

    def __post_init__(self) -> None:
        if not callable(self.covariance):
            raise TypeError(
                f"covariance must be a function of the distance, not {self.covariance!r:.80}. Give "
                "one such as lambda r: np.exp(-r / 0.3), or a GSTools model's model.covariance."
            )
        if positive_array(self.extent, "extent").ndim > 1:
            raise ValueError(f"extent is {self.extent!r}. Give one length, or one for each side.")
        if finite_array(self.origin, "origin").ndim > 1:
            raise ValueError(f"origin is {self.origin!r}. Give one number, or one for each side.")
        is_array = not (self.mean is None or callable(self.mean))
        if is_array and finite_array(self.mean, "mean").ndim:
            raise ValueError(
                f"mean has shape {np.shape(self.mean)}. Give one number, or a function of the "  # type: ignore[arg-type]
                "points, such as lambda p: 2 * p[:, 0]."
            )
        is_tuple = isinstance(self.observed, tuple | list) and len(self.observed) in (2, 3)
        if not (self.observed is None or is_tuple):
            raise TypeError(
                "observed must be (points, values) or (points, values, noise), not "
                f"{self.observed!r:.80}."
            )

    def _source(self, name: str, coarsest: Index) -> Source:
        stationary = FieldSource(name, self, coarsest)
        if self.at is None and self.mean is None and self.observed is None:
            return stationary
        return PlacedField(name, self, stationary, coarsest)


class FieldTooLarge(ValueError, MemoryError):
    """No exact method draws the field on some grid within the bound on memory."""


class FieldSource(Source):
    """Draws a field on each grid by the cheapest exact method, and keeps what that needs."""

    _anisotropy: Array | None = None
    _is_oblique = False

    def __init__(self, name: str, field: GaussianField, coarsest: Index) -> None:
        self._name, self._field = name, field
        self._samplers: dict[Grid, Components | Embedding] = {}
        grid = self.grid(coarsest)
        sides = ("extent", field.extent, "length"), ("origin", field.origin, "number")
        for setting, given, what in sides:
            if np.ndim(given) and np.size(given) != len(grid):
                raise ValueError(
                    f"Input {name} has {setting}={given!r}, but cells={grid} at index {coarsest}. "
                    f"Give one {what}, or one for each entry of cells."
                )
        if field.anisotropy is not None:
            self._anisotropy = read_anisotropy(field.anisotropy, name, len(grid))
            self._is_oblique = is_oblique(self._anisotropy)
        self._extent: list[float] = np.full(len(grid), field.extent, dtype=float).tolist()
        self._variance = float(self._covariance(np.zeros(1))[0])
        if self._variance <= 0:
            raise ValueError(
                f"The covariance of input {name} is not positive: at distance 0, where it is the "
                f"variance, it is {self._variance:g}. If it is a variogram, give sill - variogram."
            )
        self._on_few_nodes(grid)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_samplers": {}}

    @property
    def box(self) -> Box:
        """The domain."""
        origin = np.full(len(self._extent), self._field.origin, dtype=float)
        return Box(origin, np.array(self._extent))

    def between(self, first: Array, second: Array) -> Array:
        """The covariances between two sets of points, with a row for each of the first."""
        if self._anisotropy is not None:
            origin = self.box.origin  # map coordinates are large, and would lose digits
            first, second = (
                np.einsum("ij,pj->pi", self._anisotropy, x - origin) for x in (first, second)
            )
        return self._covariance(cdist(first, second))

    def grid(self, index: Index) -> Grid:
        return read_grid(self._field.cells, index, "cells", _MOST_DIMENSIONS)

    def size(self, grid: Grid) -> int:
        return math.prod(cells + 1 for cells in grid)

    def shares(self, grid: Grid) -> Array:
        return self._sampler(grid).shares

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        return self._scaled(self._sampler(grid).draw(rng, points), grid)

    def dimension(self, grid: Grid) -> int:
        return self._sampler(grid).dimension

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return self._scaled(self._sampler(grid).from_scores(scores), grid)

    def _scaled(self, standard: Array, grid: Grid) -> Array:
        """The fields, in their shape, from ones of variance 1 that it may overwrite."""
        standard *= math.sqrt(self._variance)
        return standard.reshape(len(standard), *(cells + 1 for cells in grid))

    def coarsen(self, values: Array, grid: Grid) -> Array:
        factors = (
            (nodes - 1) // cells for nodes, cells in zip(values.shape[1:], grid, strict=True)
        )
        return values[:, *(slice(None, None, factor) for factor in factors)]

    def settings(self) -> dict[str, Any]:
        probes = self._covariance(_PROBES * math.hypot(*self._stretched_extent()))
        found = {"extent": self._extent, "covariance": rounded(probes)}
        if self._anisotropy is not None:
            scale = abs(self._anisotropy).max()  # beside which a rotation's cos(π/2) is 0
            found["anisotropy"] = rounded(scale), np.round(self._anisotropy / scale, 8) + 0.0
        return found

    def _stretched_extent(self) -> list[float]:
        """The sides in the unit of distance that the covariance takes."""
        if self._anisotropy is None:
            return self._extent
        return (self._extent * stretch_of_sides(self._anisotropy)).tolist()

    def _sampler(self, grid: Grid) -> Components | Embedding:
        """The grid's sampler, from a cache that drops the least recently used."""
        with _cache_lock:
            cache = self._samplers
            cache[grid] = cache.pop(grid) if grid in cache else self._build(grid)
            while len(cache) > 1 and sum(kept.nbytes for kept in cache.values()) > _CACHE_BYTES:
                del cache[next(iter(cache))]
            return cache[grid]

    def _build(self, grid: Grid) -> Components | Embedding:
        nodes, correlation = self.size(grid), functools.partial(self._correlation, grid)
        if nodes <= _FEW_NODES:
            return self._dense(grid, _all_lags(grid))
        most = max(_MOST_NUMBERS, _MOST_NUMBERS_PER_NODE * nodes)
        ranks = list(_RANK_BY_PADDING)
        attempt = attempt_oblique if self._is_oblique else Embedding.attempt
        least = tuple(cells + self._is_oblique for cells in grid)
        for half in paddings(least, self._stretched_extent()):
            if ranks and math.prod(half) > ranks[0][0] * nodes:
                if nodes <= _MOST_DENSE_NODES:
                    return self._dense(grid, _all_lags(grid))
                # A smooth covariance of long range needs the most padding, but has low rank.
                if found := self._of_low_rank(grid, min(ranks.pop(0)[1], 2 * most // nodes)):
                    return found
            if math.prod(half) * 2 ** len(grid) > most:
                break
            if embedding := attempt(correlation, grid, half):
                return embedding
        raise FieldTooLarge(
            f"Input {self._name} cannot be drawn exactly on {grid} cells within "
            f"{most / 2**25:.2g} GiB: no periodic extension of its covariance that fits is "
            "positive. Either its range is too long for so fine a grid, or it is not positive "
            f"definite in {len(grid)} dimensions. Shorten the range, or end the hierarchy before "
            "this grid with finest or max_index."
        )

    def _of_low_rank(self, grid: Grid, rank: int) -> Components | None:
        """At most so many components. The whole grid needs all that a few of its nodes do."""
        if len(self._on_few_nodes(grid).shares) > rank:
            return None
        row = self._rows(grid, _all_lags(grid))
        return Components.of_low_rank(row, np.ones(self.size(grid)), rank)

    def _on_few_nodes(self, grid: Grid) -> Components:
        """The components on a few nodes across the whole domain.

        Raises:
            ValueError: The covariance is not positive there, or on a few nodes close together.
        """
        most = int(_FEW_NODES ** (1 / len(grid)))
        close = [np.arange(float(min(cells + 1, most))) for cells in grid]
        across = [lags * (cells // lags[-1]) for lags, cells in zip(close, grid, strict=True)]
        self._dense(grid, close)
        return self._dense(grid, across)

    def _dense(self, grid: Grid, lags: Sequence[Array]) -> Components:
        """The components of the field at the nodes that lie those lags from the first."""
        row, nodes = self._rows(grid, lags), math.prod(map(len, lags))
        try:
            return Components.of_matrix(np.array([row(i) for i in range(nodes)]))
        except NotPositive as error:
            raise ValueError(
                f"The covariance of input {self._name} is not positive definite: its matrix on "
                f"{nodes} nodes of the grid of {grid} cells has the eigenvalue "
                f"{error.args[0] * self._variance:.3g}, so no field has it. Give one that is "
                f"valid in {len(grid)} dimensions, such as lambda r: np.exp(-r / length), computed "
                f"to within {ROUNDING:g}."
            ) from None

    def _rows(self, grid: Grid, lags: Sequence[Array]) -> Callable[[int], Array]:
        """What gives a row of the correlation matrix of the nodes at some evenly spaced lags."""
        if not self._is_oblique:
            return functools.partial(_row, self._correlation(grid, lags))
        signed = [np.concatenate([-along[:0:-1], along]) for along in lags]
        return functools.partial(_signed_row, self._correlation(grid, signed))

    def _correlation(self, grid: Grid, lags: Sequence[Array]) -> Array:
        sides = zip(lags, self._extent, grid, strict=True)
        steps = [along * (side / cells) for along, side, cells in sides]
        if self._anisotropy is None:
            distances = np.sqrt(functools.reduce(np.add.outer, [along**2 for along in steps]))
        else:
            distances = lengths(self._anisotropy, steps)
        return self._covariance(distances) / self._variance

    def _covariance(self, distances: Array) -> Array:
        subject = f"The covariance of input {self._name}"
        try:
            with np.errstate(all="ignore"):  # as from the unused branch of an np.where
                values = np.asarray(self._field.covariance(distances.flatten()), dtype=float)
            values = values.reshape(distances.shape)
        except Exception as error:
            raise ValueError(
                f"{subject} failed on an array of {distances.size} distances with "
                f"{in_words(error)}. It must return one number for each. Wrap a function of one "
                "number in np.vectorize(function, otypes=[float])."
            ) from error
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"{subject} is {values[bad][0]} at distance {distances[bad][0]:g}. Return its "
                "limit there, as with np.where(r > 0, formula, variance)."
            )
        return values


def _all_lags(grid: Grid) -> list[Array]:
    return [np.arange(cells + 1.0) for cells in grid]


def _row(table: Array, node: int) -> Array:
    """One node's correlation with every node, from a table by lag."""
    for axis, position in enumerate(np.unravel_index(node, table.shape)):
        table = table.take(abs(np.arange(table.shape[axis]) - position), axis)
    return table.ravel()


def _signed_row(table: Array, node: int) -> Array:
    """The same from a table whose lags have both signs, with 0 in its middle."""
    shape = [(lags + 1) // 2 for lags in table.shape]
    positions = zip(shape, np.unravel_index(node, shape), strict=True)
    return table[*(slice(size - 1 - i, 2 * size - 1 - i) for size, i in positions)].ravel()
