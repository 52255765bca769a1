"""Inputs by name, of which some are arrays: vectors, paths, fields or inner samples."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...lattice.indices import Bound, Index, join, step, within
from .brownian import BrownianMotion, PathSource
from .copula import CopulaSource, GaussianCopula, NormalSource
from .empirical import Empirical, TableSource
from .field import FieldSource, GaussianField
from .inner import InnerSamples, InnerSource, ScalarSource
from .scalars import Distributions
from .source import NET_COORDINATES, Grid, Source, require_nested
from .versions import Version

Values = dict[str, Array]
"""Some samples of every input, by name."""

Columns = dict[int, list[int]]
"""For each input that has any, by its position, the columns of a net that it takes."""

_REFINED = BrownianMotion | GaussianField | InnerSamples
_LEVELS_CHECKED = 2


class _Plan(NamedTuple):
    """How a net becomes the two draws of a group of corners."""

    sources: dict[str, Source]
    grids: dict[str, Grid]
    dimension: int
    first: Columns
    second: Columns


def is_array_input(given: Any) -> bool:
    """Whether one sample of an input is more than a number."""
    if isinstance(given, Empirical):
        return given.data.ndim == 2
    # SciPy does not export the class.
    is_normal = type(given).__name__ == "multivariate_normal_frozen"
    return is_normal or isinstance(given, _REFINED | GaussianCopula)


def _source(name: str, given: Any, coarsest: Index) -> Source:
    if not is_array_input(given):
        return ScalarSource(name, given)
    if isinstance(given, InnerSamples):
        if isinstance(given.law, _REFINED):
            raise TypeError(
                f"Input {name} has inner samples of a {type(given.law).__name__}, but their law "
                "must have a fixed size. Give scipy.stats.multivariate_normal(np.zeros(k)), and "
                "build each inner path or field from those k numbers in the model."
            )
        return InnerSource(given, _source(name, given.law, coarsest))
    if isinstance(given, BrownianMotion):
        return PathSource(given)
    if isinstance(given, GaussianField):
        return FieldSource(name, given, coarsest)
    if isinstance(given, GaussianCopula):
        return CopulaSource(given)
    return TableSource(given) if isinstance(given, Empirical) else NormalSource(name, given)


class MixedInputs:
    """Independent inputs, drawn for the finest index of a group and coarsened for the others.

    Attributes:
        given: The inputs as the user gave them.
        sources: What draws each input that is an array, by its name.
        scalars: The other inputs, if there are any.
        constants: The value of each input that does not vary, by its position.
    """

    def __init__(self, given: Mapping[str, Any], coarsest: Index, finest: Bound) -> None:
        if odd := [name for name in given if not isinstance(name, str)]:
            raise TypeError(f"An input has the name {odd[0]!r}. Name every input by a string.")
        self.given, self.names = dict(given), tuple(given)
        self.sources = {
            name: _source(name, law, coarsest) for name, law in given.items() if is_array_input(law)
        }
        rest = {name: law for name, law in given.items() if name not in self.sources}
        self.scalars = Distributions(rest) if rest else None
        self._scalar_positions = [i for i, name in enumerate(self.names) if name in rest]
        fixed = self.scalars.constants if self.scalars else {}
        self.constants = {self._scalar_positions[i]: value for i, value in fixed.items()}
        self._plans: dict[Any, _Plan] = {}
        # Deeper grids are checked when they are drawn. Most mistakes show here, before any work.
        for direction in range(len(coarsest)):
            for level in range(_LEVELS_CHECKED):
                coarse, fine = (step(coarsest, direction, level + by) for by in (0, 1))
                for name, source in self.sources.items() if within(fine, finest) else ():
                    require_nested(name, source, (coarse, fine))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    def size(self, index: Index) -> int:
        """The numbers in one sample."""
        arrays = sum(source.size(source.grid(index)) for source in self.sources.values())
        return arrays + len(self._scalar_positions)

    def draw(self, rng: np.random.Generator, n: int, index: Index) -> Values:
        """Independent samples."""
        values: Values = {}
        if self.scalars:
            values.update(zip(self.scalars.names, self.scalars.draw(rng, n).T, strict=True))
        for name, source in self.sources.items():
            values[name] = source.draw(rng, source.grid(index), np.empty((n, 0)))
        return {name: values[name] for name in self.names}

    def from_net(
        self,
        net: Callable[[int], Array],
        rng: np.random.Generator,
        corners: tuple[Index, ...],
        redrawn: frozenset[int] = frozenset(),
    ) -> tuple[Values, Values]:
        """Samples from `net(dimension)`, and the same with the inputs `redrawn` drawn anew."""
        key = corners, redrawn
        plan = self._plans.get(key) or self._plans.setdefault(key, self._plan(*key))
        at_points = functools.partial(self._at_points, net(max(plan.dimension, 1)), rng, plan)
        first = at_points(plan.first)
        first = {name: first[name] for name in self.names}
        again = at_points(plan.second) if redrawn else {}
        return first, first | {self.names[i]: again[self.names[i]] for i in redrawn}

    def at_corners(self, values: Values, finest: Index, corners: Sequence[Index]) -> list[Values]:
        """A draw for `finest` as each corner gets it. Corners with one grid share its array."""
        found = [dict(values) for _ in corners]
        for name, source in self.sources.items():
            by_grid = {source.grid(finest): values[name]}
            for corner, own in zip(corners, found, strict=True):
                if (grid := source.grid(corner)) not in by_grid:
                    require_nested(name, source, (corner, finest))
                    by_grid[grid] = source.coarsen(values[name], grid)
                own[name] = by_grid[grid]
        return found

    def changed(self, values: Values, version: Version) -> Values:
        """The inputs that a version changes, from a draw for its corner or a finer one."""
        found = {}
        for name, number in version.changes:
            source: Any = self.sources[name]
            found[name] = source.version(values[name], source.grid(version.corner), number)
        return found

    def _plan(self, corners: tuple[Index, ...], redrawn: frozenset[int]) -> _Plan:
        """Share out a net's columns.

        Early columns are the best. Every input gets one, and the rest go to the coordinates that
        explain the largest shares of their own input.
        """
        finest, sources, grids = join(corners), {}, {}
        for name, source in self.sources.items():
            grids[name] = source.grid(finest)
            sources[name] = source.shared_by([grids[name], *map(source.grid, corners)])
        leading, others = [], []
        for i, name in enumerate(self.names):
            draws = range(1 + (i in redrawn))
            shares = sources[name].shares(grids[name]) if name in grids else [1.0]
            if len(shares) and i not in self.constants:
                leading += [(draw, i) for draw in draws]
                others += [(-round(float(s), 9), draw, i) for s in shares[1:] for draw in draws]
        room = max(NET_COORDINATES - len(leading), NET_COORDINATES // 4)
        owners = sorted(leading) + [(draw, i) for _, draw, i in sorted(others)[:room]]
        columns: list[Columns] = [
            {i: [] for i in wanted} for wanted in (range(len(self.names)), sorted(redrawn))
        ]
        for column, (draw, i) in enumerate(owners):
            columns[draw][i].append(column)
        return _Plan(sources, grids, len(owners), *columns)

    def _at_points(
        self, points: Array, rng: np.random.Generator, plan: _Plan, columns: Columns
    ) -> Values:
        values: Values = {}
        if self.scalars:
            own = np.full((len(points), len(self.scalars.names)), 0.5)
            for j, i in enumerate(self._scalar_positions):
                if i in columns and i not in self.constants:
                    own[:, j : j + 1] = points[:, columns[i]]
            values.update(zip(self.scalars.names, self.scalars.quantiles(own).T, strict=True))
        for i, taken in columns.items():
            if (name := self.names[i]) in plan.grids:
                values[name] = plan.sources[name].draw(rng, plan.grids[name], points[:, taken])
        return values


def side_by_side(x: Any, n: int) -> Array:
    """The inputs of `n` samples with a row for each, flattened in order if they come by name."""
    parts = x.values() if isinstance(x, dict) else [x]
    return np.hstack([np.asarray(part, dtype=float).reshape(n, -1) for part in parts])
