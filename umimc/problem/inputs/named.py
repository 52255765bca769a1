"""Inputs by name, of which some are arrays: vectors, paths, fields or inner samples.

In a net, every input gets one of the first coordinates. The later ones go to the components that
explain the largest share of their own input's variance. These are the components, in order:

- Path: the principal components of the path on the coarser grid of a difference, alternating with
  the slowest waves of the detail that the finer grid adds.
- Field: eigenvectors or Fourier modes, by their eigenvalues.
- Normal, copula: principal components of the correlation matrix.
- Data: only one, which picks the row. The rows are sorted so that neighbours are alike.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...lattice.indices import Bound, Index, join, step, within
from .base import Inputs, Nets
from .kinds import is_array_input, source_of
from .scalars import Distributions
from .source import NET_COORDINATES, Grid, Source, require_nested
from .versions import Version

Values = dict[str, Array]
"""Some samples of every input, by name."""

Columns = dict[int, list[int]]
"""For each input that has any, by its position, the columns of a net that it takes."""

_LEVELS_CHECKED = 2


class _NetLayout(NamedTuple):
    """How a net becomes the two draws of a group of corners."""

    sources: dict[str, Source]
    grids: dict[str, Grid]
    dimension: int
    first: Columns
    second: Columns


class MixedInputs(Inputs):
    """Independent inputs, drawn for the finest index of a group and coarsened for the others.

    Attributes:
        given: The inputs as the user gave them.
        scalars: The other inputs, if there are any.
    """

    names: tuple[str, ...]

    def __init__(self, given: Mapping[str, Any], coarsest: Index, finest: Bound) -> None:
        if odd := [name for name in given if not isinstance(name, str)]:
            raise TypeError(f"An input has the name {odd[0]!r}. Name every input by a string.")
        self.given, self.names = dict(given), tuple(given)
        self.sources = {
            name: source_of(name, law, coarsest)
            for name, law in given.items()
            if is_array_input(law)
        }
        rest = {name: law for name, law in given.items() if name not in self.sources}
        self.scalars = Distributions(rest) if rest else None
        self._scalar_positions = [i for i, name in enumerate(self.names) if name in rest]
        fixed = self.scalars.constants if self.scalars else {}
        self.constants = {self._scalar_positions[i]: value for i, value in fixed.items()}
        self._layouts: dict[Any, _NetLayout] = {}
        # Deeper grids are checked when they are drawn. Most mistakes show here, before any work.
        for direction in range(len(coarsest)):
            for level in range(_LEVELS_CHECKED):
                coarse, fine = (step(coarsest, direction, level + by) for by in (0, 1))
                for name, source in self.sources.items() if within(fine, finest) else ():
                    require_nested(name, source, (coarse, fine))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layouts": {}}

    @property
    def obstacle_to_nets(self) -> str:
        return self.scalars.obstacle_to_nets if self.scalars else ""

    def size(self, index: Index) -> int:
        arrays = sum(source.size_at(index) for source in self.sources.values())
        return arrays + len(self._scalar_positions)

    def draw(self, rng: np.random.Generator, n: int, index: Index) -> Values:
        values: Values = {}
        if self.scalars:
            values.update(zip(self.scalars.names, self.scalars.draw(rng, n).T, strict=True))
        for name, source in self.sources.items():
            values[name] = source.draw(rng, source.grid(index), np.empty((n, 0)))
        return {name: values[name] for name in self.names}

    def from_nets(
        self, nets: Nets, corners: tuple[Index, ...], redrawn: frozenset[int]
    ) -> tuple[Values, Values]:
        if (key := (corners, redrawn)) not in self._layouts:
            self._layouts[key] = self._lay_out(corners, redrawn)
        layout = self._layouts[key]
        each = zip(np.split(nets.points(layout.dimension), nets.number), nets.streams, strict=True)
        firsts, seconds = zip(*(self._from_net(*net, layout) for net in each), strict=True)
        first = _concatenated(firsts, self.names)
        return first, first | _concatenated(seconds, [self.names[i] for i in redrawn])

    def outline(self) -> str:
        return self.scalars.outline() if self.scalars else ""

    def dimension(self, index: Index) -> int:
        return sum(self._dimensions(index))

    def from_scores(self, scores: Array, index: Index) -> Values:
        ends = np.cumsum(self._dimensions(index))[:-1]
        own = dict(zip(self.names, np.split(scores, ends, axis=1), strict=True))
        values: Values = {}
        if self.scalars:
            columns = np.hstack([own[name] for name in self.scalars.names])
            values.update(
                zip(self.scalars.names, self.scalars.from_scores(columns, index).T, strict=True)
            )
        for name, source in self.sources.items():
            values[name] = source.from_scores(own[name], source.grid(index))
        return {name: values[name] for name in self.names}

    def at_corners(self, draw: Values, finest: Index, corners: Sequence[Index]) -> list[Values]:
        """Corners with one grid share its array."""
        found = [dict(draw) for _ in corners]
        for name, source in self.sources.items():
            by_grid = {source.grid(finest): draw[name]}
            for corner, own in zip(corners, found, strict=True):
                if (grid := source.grid(corner)) not in by_grid:
                    require_nested(name, source, (corner, finest))
                    by_grid[grid] = source.coarsen(draw[name], grid)
                own[name] = source.for_model(by_grid[grid], finest, corner)
        return found

    def changed(self, draw: Values, version: Version) -> Values:
        found = {}
        for name, number in version.changes:
            source: Any = self.sources[name]
            found[name] = source.version(draw[name], source.grid(version.corner), number)
        return found

    def _dimensions(self, index: Index) -> list[int]:
        """The scores that each input takes."""
        of_arrays = {name: own.dimension(own.grid(index)) for name, own in self.sources.items()}
        return [
            of_arrays.get(name, int(i not in self.constants)) for i, name in enumerate(self.names)
        ]

    def _lay_out(self, corners: tuple[Index, ...], redrawn: frozenset[int]) -> _NetLayout:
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
        return _NetLayout(sources, grids, len(owners), *columns)

    def _from_net(
        self, points: Array, rng: np.random.Generator, layout: _NetLayout
    ) -> tuple[Values, Values]:
        """One net's first draw, and those of its inputs that are drawn again."""
        first = self._at_points(points, rng, layout, layout.first)
        return first, self._at_points(points, rng, layout, layout.second) if layout.second else {}

    def _at_points(
        self, points: Array, rng: np.random.Generator, layout: _NetLayout, columns: Columns
    ) -> Values:
        values: Values = {}
        if self.scalars:
            own = np.full((len(points), len(self.scalars.names)), 0.5)
            for j, i in enumerate(self._scalar_positions):
                if i in columns and i not in self.constants:
                    own[:, j : j + 1] = points[:, columns[i]]
            values.update(zip(self.scalars.names, self.scalars.quantiles(own).T, strict=True))
        for i, taken in columns.items():
            if (name := self.names[i]) in layout.grids:
                values[name] = layout.sources[name].draw(rng, layout.grids[name], points[:, taken])
        return values


def _concatenated(draws: Sequence[Values], names: Sequence[str]) -> Values:
    return {name: np.concatenate([draw[name] for draw in draws]) for name in names}
