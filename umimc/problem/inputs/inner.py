"""The inner samples of a nested expectation, as an input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...checks import whole_number
from ...lattice.indices import Index
from .kinds import is_array_input, source_of
from .scalars import Distributions
from .source import Grid, Source, _ArrayInput, read_grid

# All draws matter equally, so a net gains little on a few among many, and quantiles are slow.
_DRAWS_FROM_A_NET = 16
# Each block takes a call of the model. Leaving some out adds variance, and no bias.
_MOST_BLOCKS = 256


@dataclass(frozen=True)
class InnerSamples(_ArrayInput):
    """Independent draws of one law for each sample, more of them at each level.

    The model gets shape `(n, count(index))`, or `(n, count(index), k)` for a law of k variables,
    and averages over the second axis. The coarser corner of a difference is run on each block of
    the finer one's draws, up to 256 blocks. The differences' variance then falls at the rate 2 for
    a smooth function of the inner mean, and 1.5 for one with a kink, where a single block gives 1.

    Args:
        law: A univariate law as `Problem` takes it, a frozen `scipy.stats.multivariate_normal`, a
            `GaussianCopula` or an `Empirical`. Draws that depend on the outer inputs are made from
            these in the model.
        count: `count(index)` is the number of draws. That of a finer index must be a whole
            multiple of that of a coarser one. An int stands for the same number at every index.

    Examples:
        The logarithm of a mean, which is 0 here:

        >>> import umimc
        >>> from scipy import stats
        >>> inputs = {"Z": InnerSamples(stats.uniform(0.5, 1), lambda index: 2 * 2 ** index[0])}
        >>> problem = umimc.Problem(lambda index, x: np.log(x["Z"].mean(axis=1)), inputs)
        >>> abs(umimc.estimate(problem, tol=0.002, rng=1).value) < 0.008
        True
    """

    law: Any
    count: Callable[[Index], int] | int
    _is_refined = True

    def __post_init__(self) -> None:
        if not callable(self.count):
            whole_number(self.count, "count, unless it is a function count(index),")

    def _source(self, name: str, coarsest: Index) -> Source:
        if not is_array_input(self.law):
            return InnerSource(self, ScalarSource(name, self.law))
        if isinstance(self.law, _ArrayInput) and self.law._is_refined:
            raise TypeError(
                f"Input {name} has inner samples of a {type(self.law).__name__}, but their law "
                "must have a fixed size. Give scipy.stats.multivariate_normal(np.zeros(k)), and "
                "build each inner path or field from those k numbers in the model."
            )
        return InnerSource(self, source_of(name, self.law, coarsest))


class InnerSource(Source):
    """Draws `InnerSamples`, given the source of one draw. Version k is the k-th block."""

    unit = "draws"
    antithetic = True

    def __init__(self, inner: InnerSamples, law: Source) -> None:
        self._count, self._law = inner.count, law

    def grid(self, index: Index) -> Grid:
        return read_grid(self._count, index, "count", 1)

    def size(self, grid: Grid) -> int:
        return grid[0] * self._law.size(())

    def shares(self, grid: Grid) -> Array:
        coordinates = min(grid[0], _DRAWS_FROM_A_NET) * len(self._law.shares(()))
        return np.ones(coordinates) / self.size(grid)

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        n, width = len(points), len(self._law.shares(()))
        leading = points.shape[1] // max(width, 1)
        from_net = points[:, : leading * width].reshape(n * leading, width)
        at_random = np.empty((n * (grid[0] - leading), 0))
        parts = [self._law.draw(rng, (), own) for own in (from_net, at_random) if len(own)]
        return np.hstack([part.reshape(n, -1, *part.shape[1:]) for part in parts])

    def dimension(self, grid: Grid) -> int:
        return grid[0] * self._law.dimension(())

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        draws = self._law.from_scores(scores.reshape(len(scores) * grid[0], -1), ())
        return draws.reshape(len(scores), *grid, *draws.shape[1:])

    def versions(self, grids: Sequence[Grid]) -> list[Sequence[int]]:
        (most,) = max(grids)
        return [range(min(most // count, _MOST_BLOCKS)) for (count,) in grids]

    def coarsen(self, values: Array, grid: Grid) -> Array:
        return self.version(values, grid, 0)

    def version(self, values: Array, grid: Grid, number: int) -> Array:
        return values[:, number * grid[0] : (number + 1) * grid[0]]

    def settings(self) -> dict[str, Any]:
        return {"inner": self._law.settings()}


class ScalarSource(Source):
    """Draws a univariate law. A net gives it no coordinate if its quantiles are out of reach."""

    def __init__(self, name: str, law: Any) -> None:
        self._law = Distributions({name: law})

    def size(self, grid: Grid) -> int:
        return 1

    def shares(self, grid: Grid) -> Array:
        return np.ones(0 if self._law.heavy_tailed else 1)

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        column = self._law.quantiles(points) if points.size else self._law.draw(rng, len(points))
        return column[:, 0]

    def dimension(self, grid: Grid) -> int:
        return 1

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return self._law.at_scores(scores)[:, 0]

    def settings(self) -> dict[str, Any]:
        return {"law": self._law.outline()}
