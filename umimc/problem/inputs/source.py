"""What every input that is an array has in common: a grid, a draw on it, and a way to coarsen."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from ...arrays import Array
from ...errors import in_words
from ...lattice.indices import Index

Grid = tuple[int, ...]
"""The steps or cells in each dimension. An input that does not refine has the grid `()`."""

NET_COORDINATES = 256
"""Beyond so many coordinates a net is no better than random numbers, which are cheaper."""


class Source(ABC):
    """Draws one input. Its coordinates are independent numbers, the most important first.

    Attributes:
        unit: What its grid counts.
        antithetic: Whether a corner may have several versions of its samples, all with the same
            law. Such a source has two more methods. `versions(grids)` gives their numbers for each
            corner of a difference on those grids, starting with 0 for what `coarsen` gives.
            `version(values, grid, number)` gives one of them, on a grid that nests in the values'.
    """

    unit = "intervals"
    antithetic = False

    def grid(self, index: Index) -> Grid:
        """The input's resolution at an index."""
        return ()

    def shared_by(self, grids: Sequence[Grid]) -> Source:
        """The same law, with the coordinates that best suit a difference between those grids."""
        return self

    def coarsen(self, values: Array, grid: Grid) -> Array:
        """The same samples on a grid that nests in theirs, with the law of a draw on that grid."""
        return values

    def for_model(self, values: Array, finest: Index, corner: Index) -> Array:
        """What the model gets at a corner, of samples drawn for `finest` and then coarsened."""
        return values

    def size_at(self, index: Index) -> int:
        """The numbers that the model gets of one sample."""
        return self.size(self.grid(index))

    def outline(self, index: Index) -> Any:
        """Plain data that tell what the model gets at an index, beside the law."""
        return self.grid(index)

    @abstractmethod
    def size(self, grid: Grid) -> int:
        """The numbers in one sample."""

    @abstractmethod
    def shares(self, grid: Grid) -> Array:
        """The share of the variance that each leading coordinate explains, descending."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        """A sample for each row of `points`, which give the leading coordinates, if any."""

    @abstractmethod
    def dimension(self, grid: Grid) -> int:
        """The number of all its coordinates."""

    @abstractmethod
    def from_scores(self, scores: Array, grid: Grid) -> Array:
        """A sample for each row of standard normal scores, which give all the coordinates."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Plain data that tell this law from others on the same grids."""


class _ArrayInput:
    """The base of the public classes for such inputs. A new one needs this and its `Source`."""

    # Whether the size of a sample changes with the index.
    _is_refined: ClassVar[bool] = False

    @property
    def _is_array(self) -> bool:
        return True

    def _source(self, name: str, coarsest: Index) -> Source:
        """What draws it, as the input of that name in a problem that starts at that index."""
        raise NotImplementedError


def leading_first(leading: Any, dimension: int) -> Any:
    """The positions of all coordinates: the leading ones in their order, and then the others."""
    return np.concatenate([leading, np.setdiff1d(np.arange(dimension), leading)])


def rounded(values: Any) -> Array:
    """Values without the last digits, in which processors and versions of SciPy differ."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2**26), exponents - 26) + 0.0


def read_grid(given: Callable[[Index], Any] | Any, index: Index, name: str, most: int) -> Grid:
    """The checked value of a user's `steps` or `cells`, which has up to `most` entries."""
    try:
        value = given(index) if callable(given) else given
    except Exception as error:
        raise ValueError(
            f"{name}({index}) raised {in_words(error)}. It gets a tuple of levels, as in "
            "lambda index: 2 ** index[0], and must answer for every index up to the problem's "
            "finest, if it has one."
        ) from error
    if type(value) is int and value > 0:
        return (value,)
    counts = list(value) if np.iterable(value) else [value]
    if not (0 < len(counts) <= most and all(map(_is_a_count, counts))):
        several = f", or a tuple of up to {most} of them" * (most > 1)
        raise ValueError(
            f"{name} is {value!r:.80} at index {index}. It must be a whole number of at least "
            f"1{several}."
        )
    return tuple(map(int, counts))


def _is_a_count(value: Any) -> bool:
    return isinstance(value, numbers.Real) and 1 <= float(value) < math.inf and not value % 1


def require_nested(name: str, source: Source, indices: Sequence[Index]) -> None:
    """Refuse the grids of a coarser and a finer index, unless each coarse node is a fine one."""
    coarse, fine = map(source.grid, indices)
    if len(coarse) != len(fine) or any(f % c for c, f in zip(coarse, fine, strict=True)):
        few, many = (" × ".join(map(str, grid)) for grid in (coarse, fine))
        raise ValueError(
            f"The grids of input {name} do not nest: it has {few} {source.unit} at index "
            f"{indices[0]} and {many} at index {indices[1]}, so these cannot share their noise. In "
            "each dimension, make the finer count a whole multiple of the coarser, as with "
            f"{coarse[0]} * 2 ** level."
        )
