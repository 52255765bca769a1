"""A field in its place: at the points of a mesh, about a mean, and given measurements.

A draw is the stationary field on the finest grid of a difference, flattened, and then a normal
score for each measurement that has noise. Each corner takes its own nodes of it, interpolates
them, and is conditioned. So a corner's law depends on its own index alone, and the error of the
interpolation is one more error of discretisation.
"""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import in_words
from ...lattice.indices import Index
from .kriging import Kriging, read_measurements
from .pca import _one_blas_thread
from .points import in_brackets
from .source import Grid, Source, rounded

if TYPE_CHECKING:
    from .field import FieldSource, GaussianField

_CACHE_BYTES = 2**28
_NUMBERS_AT_ONCE = 2**20
# The shares of each side at which a mean is compared with that of a checkpoint.
_PROBES = np.arange(1, 17)[:, np.newaxis] * np.sqrt([2, 3, 5]) % 1

_cache_lock = threading.RLock()


class _Sites(NamedTuple):
    """Where the model gets the field at one index, and all that is the same for every sample.

    Attributes:
        interpolation: From the nodes to the points, unless the points are the nodes.
        to_measurements: From the nodes to the places of the measurements, if there are any.
        covariances: Those between the measurements and the points, if they are few enough to keep.
    """

    points: Array
    mean: Array
    interpolation: Any
    to_measurements: Any
    covariances: Array | None

    @property
    def nbytes(self) -> int:
        """About the memory that is held. An entry of a sparse matrix has a position too."""
        dense = (x.nbytes for x in (self.points, self.mean, self.covariances) if x is not None)
        return sum(dense) + 16 * getattr(self.interpolation, "nnz", 0)


class PlacedField(Source):
    """Draws a field that has `at`, `mean` or `observed`, by way of its stationary part."""

    def __init__(
        self, name: str, field: GaussianField, stationary: FieldSource, coarsest: Index
    ) -> None:
        self._name, self._field, self._stationary = name, field, stationary
        self._box = stationary.box
        self._kriging: Kriging | None = None
        self._noisy = 0
        if field.observed is not None:
            given = read_measurements(field.observed, name, self._box)
            centred = given._replace(values=given.values - self._mean(given.points))
            self._kriging = Kriging(centred, stationary.between, name)
            self._noisy = int(np.count_nonzero(given.noise))
        self._cache: dict[Index, _Sites] = {}
        self._sites(coarsest)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}

    def grid(self, index: Index) -> Grid:
        return self._stationary.grid(index)

    def size(self, grid: Grid) -> int:
        return self._stationary.size(grid) + self._noisy

    def size_at(self, index: Index) -> int:
        if self._field.at is None:
            return self._stationary.size_at(index)
        return len(self._sites(index).points)

    def shares(self, grid: Grid) -> Array:
        return self._stationary.shares(grid)

    def dimension(self, grid: Grid) -> int:
        return self._stationary.dimension(grid) + self._noisy

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        fields = self._stationary.draw(rng, grid, points)
        return _side_by_side(fields, rng.standard_normal((len(points), self._noisy)))

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        of_field, of_noise = np.split(scores, [self._stationary.dimension(grid)], axis=1)
        return _side_by_side(self._stationary.from_scores(of_field, grid), of_noise)

    def for_model(self, values: Array, finest: Index, corner: Index) -> Array:
        drawn, n, sites = self.grid(finest), len(values), self._sites(corner)
        fine, scores = np.split(values[:, 0], [self._stationary.size(drawn)], axis=1)
        fine = fine.reshape(n, *(cells + 1 for cells in drawn))
        on_grid = self._stationary.coarsen(fine, self.grid(corner))
        nodes = on_grid.reshape(n, -1)
        at_sites = nodes if sites.interpolation is None else (sites.interpolation @ nodes.T).T
        found = np.add(at_sites, sites.mean, order="C")
        if self._kriging:
            coefficients = self._kriging.coefficients((sites.to_measurements @ nodes.T).T, scores)
            self._add_kriged(found, coefficients, sites)
        return found.reshape(on_grid.shape) if self._field.at is None else found

    def settings(self) -> dict[str, Any]:
        found = self._stationary.settings() | {"origin": rounded(self._box.origin)}
        if self._field.mean is not None:
            probes = self._box.origin + self._box.extent * _PROBES[:, : len(self._box.extent)]
            found["mean"] = _fingerprint(np.nan_to_num(self._mean(probes, finite=False)))
        if self._kriging:
            found["observed"] = list(map(_fingerprint, self._kriging.measurements))
        return found

    def outline(self, index: Index) -> Any:
        if self._field.at is None:
            return self.grid(index)
        return self.grid(index), _fingerprint(self._sites(index).points - self._box.origin)

    def _add_kriged(self, fields: Array, coefficients: Array, sites: _Sites) -> None:
        """Add c(x, X) times each sample's coefficients, in place."""
        blocks: Any = [(slice(None), sites.covariances)]
        if sites.covariances is None:
            blocks = self._covariances(sites.points)
        for columns, covariances in blocks:
            with _one_blas_thread():
                fields[:, columns] += coefficients @ covariances

    def _covariances(self, points: Array) -> Iterator[tuple[slice, Array]]:
        """Those between the measurements and some points, for a block of the points at a time."""
        assert self._kriging
        places = self._kriging.measurements.points
        count = max(_NUMBERS_AT_ONCE // len(places), 1)
        for start in range(0, len(points), count):
            block = slice(start, start + count)
            yield block, self._stationary.between(places, points[block])

    def _sites(self, index: Index) -> _Sites:
        """Those of an index, from a cache that drops the least recently used."""
        with _cache_lock:
            cache = self._cache
            if index in cache:
                cache[index] = cache.pop(index)
                return cache[index]
            cache[index] = self._build(index)
            held = sum(kept.nbytes for kept in cache.values())
            while len(cache) > 1 and held > _CACHE_BYTES:
                held -= cache.pop(next(iter(cache))).nbytes
            return cache[index]

    def _build(self, index: Index) -> _Sites:
        grid, box = self.grid(index), self._box
        interpolation = to_measurements = covariances = None
        if self._field.at is None:
            points = box.nodes(grid)
        else:
            points = self._points(index)
            interpolation = box.interpolation(grid, points)
        if self._kriging:
            places = self._kriging.measurements.points
            to_measurements = box.interpolation(grid, places)
            if 8 * len(places) * len(points) <= _CACHE_BYTES / 2:
                covariances = np.hstack([block for _, block in self._covariances(points)])
        return _Sites(points, self._mean(points), interpolation, to_measurements, covariances)

    def _points(self, index: Index) -> Array:
        at = self._field.at
        try:
            given = at(index) if callable(at) else at
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(
                f"at({index}) of input {self._name} raised {in_words(error)}. It gets a tuple of "
                "levels, and must return that index's points. If there are only a few meshes, end "
                "the hierarchy with finest or max_index."
            ) from error
        return self._box.read(given, f"The points of input {self._name} at index {index}")

    def _mean(self, points: Array, finite: bool = True) -> Array:
        mean, subject = self._field.mean, f"The mean of input {self._name}"
        if not callable(mean):
            return np.full(len(points), mean or 0.0, dtype=float)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(mean(points.copy()), dtype=float)
            values = values.reshape(len(points)) if values.ndim else np.full(len(points), values)
        except Exception as error:
            raise ValueError(
                f"{subject} failed on points of shape {points.shape} with {in_words(error)}. It "
                "gets a row for each point, and must return a number for each, as "
                "lambda p: 2 * p[:, 0] does."
            ) from error
        if finite and (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"{subject} is {values[bad][0]} at {in_brackets(points[bad][0])}. It must be "
                "finite at every point that the model gets, and at every measurement."
            )
        return values


def _side_by_side(fields: Array, scores: Array) -> Array:
    """A draw, in shape (n, 1, size).

    No input of the model has that shape. So a checkpoint, which restores a draw from the model's
    stored inputs where the two have one shape, never takes a placed field for a stationary one.
    """
    flat = fields.reshape(len(fields), -1)
    return (np.hstack([flat, scores]) if scores.shape[1] else flat)[:, np.newaxis]


def _fingerprint(values: Array) -> list[float]:
    """A few numbers that differ where arrays do, but not by the rounding of single entries."""
    flat = values.ravel()
    weights = 1.5 + np.sin(np.arange(flat.size))
    sums = (np.maximum(flat, 0) * weights).sum(), (np.maximum(-flat, 0) * weights).sum()
    return [flat.size, *rounded(sums).tolist()]
