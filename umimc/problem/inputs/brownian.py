"""Brownian motion as an input."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ...arrays import Array
from ...checks import positive_number, require_instance, whole_number
from ...lattice.indices import Index
from .source import NET_COORDINATES, Grid, Source, _ArrayInput, leading_first, read_grid

_LONGEST_SUM_BY_SLICES = 8
_WAVES_OF_A_DIFFERENCE = 64


@dataclass(frozen=True)
class BrownianMotion(_ArrayInput):
    """The increments of a standard Brownian motion over equal steps, as an input of a `Problem`.

    The model gets shape `(n, steps(index))`, or `(n, steps(index), dimension)`. Each corner of a
    difference gets the increments of the same path over its own steps.

    Args:
        steps: `steps(index)` is the number of steps. That of a finer index must be a whole
            multiple of that of a coarser one. An int stands for the same number at every index.
        dimension: The number of independent components. By default there is no axis for them.
        horizon: The time at which the path ends. An increment has the variance horizon / steps.
        antithetic: Whether to run the finer corner of a difference twice: on the path, and with the
            increments within each coarser step in reverse order, which exchanges a pair. With
            several components, Milstein's scheme then needs no Lévy areas (Giles and Szpruch,
            2014). The differences' variance falls at the rate 2 for a smooth output, and 1.5 for
            one with a kink, in place of 1. `Result.cost` counts both calls.

    Examples:
        >>> import umimc
        >>> def squared_area(index, x):
        ...     return x["W"].cumsum(axis=1).mean(axis=1) ** 2
        >>> inputs = {"W": BrownianMotion(lambda index: 4 * 2 ** index[0])}
        >>> result = umimc.estimate(umimc.Problem(squared_area, inputs), tol=0.01, rng=1)
        >>> abs(result.value - 1 / 3) < 0.04
        True
    """

    steps: Callable[[Index], int] | int
    _: KW_ONLY
    dimension: int | None = None
    horizon: float = 1.0
    antithetic: bool = False
    _is_refined = True

    def __post_init__(self) -> None:
        if not callable(self.steps):
            whole_number(self.steps, "steps, unless it is a function steps(index),")
        if self.dimension is not None:
            whole_number(self.dimension, "dimension")
        positive_number(self.horizon, "horizon")
        require_instance(self.antithetic, bool, "antithetic", "True")

    def _source(self, name: str, coarsest: Index) -> Source:
        return PathSource(self)


class PathSource(Source):
    """Draws a path. A net builds it on two scales, as a difference of levels sees it.

    The path on the coarsest grid of a group comes from its principal components. What the finer
    grid adds within each coarse step comes from those of a Brownian bridge, as waves that vary
    ever faster from step to step. A difference is mostly a slow wave of these details times a
    function of the rough path, so a net's first coordinates alternate between the two. All these
    bases are cosine transforms of the increments: orthonormal, and fast for any number of steps.
    """

    def __init__(self, motion: BrownianMotion, coarse_steps: int | None = None) -> None:
        self._motion, self._coarse_steps = motion, coarse_steps
        self._components = () if motion.dimension is None else (int(motion.dimension),)
        self.antithetic = motion.antithetic

    def grid(self, index: Index) -> Grid:
        return read_grid(self._motion.steps, index, "steps", 1)

    def shared_by(self, grids: Sequence[Grid]) -> Source:
        return PathSource(self._motion, math.gcd(*(steps for (steps,) in grids)))

    def size(self, grid: Grid) -> int:
        return math.prod(grid + self._components)

    def shares(self, grid: Grid) -> Array:
        return _leading(*self._scales(grid))[1]

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        (n, leading), size = points.shape, self.size(grid)
        z = rng.standard_normal((n, size)) if leading < size else np.empty((n, size))
        if leading:
            scales = self._scales(grid)
            z[:, _leading(*scales)[0][:leading]] = ndtri(points)
            z = _increments(z.reshape(n, *scales))
        return self._scaled(z, grid)

    def dimension(self, grid: Grid) -> int:
        return self.size(grid)

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        scales, waves = self._scales(grid), np.empty_like(scores, order="C")
        waves[:, leading_first(_leading(*scales)[0], self.size(grid))] = scores
        return self._scaled(_increments(waves.reshape(len(scores), *scales)), grid)

    def _scaled(self, standard: Array, grid: Grid) -> Array:
        """The increments, in their shape, from standard normal ones that it may overwrite."""
        standard *= math.sqrt(self._motion.horizon / grid[0])
        return standard.reshape(len(standard), *grid, *self._components)

    def _scales(self, grid: Grid) -> tuple[int, int, int]:
        """The fine steps in a coarse one, the coarse steps, and the components."""
        coarse = self._coarse_steps or grid[0]
        return grid[0] // coarse, coarse, math.prod(self._components)

    def coarsen(self, values: Array, grid: Grid) -> Array:
        blocks = values.reshape(len(values), *grid, -1, *self._components)
        if blocks.shape[2] > _LONGEST_SUM_BY_SLICES:
            return blocks.sum(axis=2)
        # NumPy is slow to reduce a short axis.
        parts: Sequence[Array] = [blocks[:, :, i] for i in range(blocks.shape[2])]
        return sum(parts[1:], parts[0])

    def versions(self, grids: Sequence[Grid]) -> list[Sequence[int]]:
        """Version k reverses each run of k increments, which the coarsest corner cannot see."""
        (fewest,) = min(grids)
        return [(0, steps // fewest) if steps > fewest else (0,) for (steps,) in grids]

    def version(self, values: Array, grid: Grid, number: int) -> Array:
        order = np.arange(grid[0]).reshape(-1, number)[:, ::-1]
        return self.coarsen(values, grid).take(order.ravel(), axis=1)

    def settings(self) -> dict[str, Any]:
        settings = {"dimension": self._motion.dimension, "horizon": self._motion.horizon}
        # Checkpoints of earlier releases know a plain path by these two alone.
        return settings | {"antithetic": True} if self.antithetic else settings


@lru_cache(maxsize=256)
def _leading(inner: int, coarse: int, width: int) -> tuple[Any, Array]:
    """The flat positions of the waves that a net gives, and their weights, descending."""
    count = NET_COORDINATES if inner == 1 else min(_WAVES_OF_A_DIFFERENCE * width, NET_COORDINATES)
    within, across, component = np.indices([min(k, count) for k in (inner, coarse, width)]).reshape(
        3, -1
    )
    # The coarse path's are its eigenvalues, 8/(π(2k + 1))² of their sum. Details fall in between.
    weights = 8 / (np.pi * np.where(within, 2 * within * (across + 1), 2 * across + 1)) ** 2
    first = np.argsort(-weights, kind="stable")[:count]
    return ((within * coarse + across) * width + component)[first], weights[first]


def _increments(waves: Array) -> Array:
    """From axes of samples, waves within a coarse step, waves across them, and components."""
    _, inner, coarse, _ = waves.shape
    if coarse > 1:
        waves[:, 0] = fft.idct(waves[:, 0], type=4, axis=1, norm="ortho")
        if inner > 1:
            waves[:, 1:] = fft.idct(waves[:, 1:], axis=2, norm="ortho")
    if inner == 2:  # the usual case, in which a transform is nearly all overhead
        waves *= math.sqrt(0.5)
        return np.stack([waves[:, 0] + waves[:, 1], waves[:, 0] - waves[:, 1]], axis=2)
    steps = waves.swapaxes(1, 2)
    return np.ascontiguousarray(fft.idct(steps, axis=2, norm="ortho") if inner > 1 else steps)
