"""The terms of a telescoping sum: over the whole lattice, or along one line of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from .extrapolation import Orders, extrapolated_difference
from .indices import Bound, Index, Stencil, mixed_difference, step, within


class _Known(NamedTuple):
    """The indices and stencils of the terms that a hierarchy has been asked for."""

    indices: dict[Index, Index]
    stencils: dict[Index, Stencil]


@dataclass(frozen=True)
class Hierarchy:
    """The mixed differences of the lattice above some index.

    Its *terms* are numbered from 0, and `index` turns one into the user's numbering. The sum
    telescopes to the same limit from any start, and through any subsequence of the levels.

    Attributes:
        coarsest, ends, caps: The problem's first and last levels, and the last that may be run.
        skipped: How many of the first terms are dropped in each direction, if any are.
        stretched: The directions of which only the levels 0, 1, 3, 7, … are used.
        orders: Those with which the terms are extrapolated, if any are.
    """

    coarsest: Index
    ends: Bound
    caps: Bound
    skipped: Index = ()
    stretched: frozenset[int] = frozenset()
    orders: Orders = ()

    @cached_property
    def finest(self) -> Bound:
        """The last term of the target's sum in each direction."""
        return self._last_terms(self._room(self.ends))

    @cached_property
    def bound(self) -> Bound:
        """The last term that may be evaluated."""
        return self._last_terms(self._room(self.caps))

    @property
    def ndim(self) -> int:
        """The number of the terms' directions."""
        return len(self.coarsest)

    @property
    def knobs(self) -> int:
        """How many of the problem's directions one step refines."""
        return 1

    @cached_property
    def root(self) -> Index:
        """The first term, which is no difference."""
        return (0,) * self.ndim

    @property
    def offsets(self) -> Index:
        """How many of the first terms are dropped in each direction."""
        return self.skipped or self.root

    @property
    def complete(self) -> bool:
        """Whether no term of the target is ruled out."""
        return self.bound == self.finest

    @cached_property
    def plain(self) -> Self:
        """The hierarchy without extrapolation."""
        return replace(self, orders=()) if self.orders else self

    @property
    def orders_by_knob(self) -> Orders:
        """The order that is used for each of the problem's directions."""
        orders = self.orders or (None,) * self.ndim
        return orders * (len(self.coarsest) // self.ndim)

    def index(self, term: Index) -> Index:
        """The term's finest corner."""
        indices = self._known.indices
        if term not in indices:
            rungs = enumerate(map(sum, zip(term, self.offsets, strict=True)))
            indices[term] = self._placed([2**k - 1 if i in self.stretched else k for i, k in rungs])
        return indices[term]

    def stencil(self, term: Index) -> Stencil:
        """The corners and signs of a term."""
        stencils = self._known.stencils
        if term not in stencils:
            corners = mixed_difference(term)
            if self.orders:
                corners = extrapolated_difference(term, self.orders, self.finest)
            stencils[term] = tuple((self.index(corner), sign) for corner, sign in corners)
        return stencils[term]

    def term(self, stencil: Stencil) -> Index | None:
        """The term that has these corners and signs, if there is one that may be evaluated."""
        term = self.term_at(stencil[0][0])
        return term if term and self.stencil(term) == stencil else None

    def term_at(self, index: Index) -> Index | None:
        """The term whose finest corner is that index, if there is one that may be evaluated."""
        levels = self._levels(index)
        rungs = [
            (k + 1).bit_length() - 1 if i in self.stretched else k for i, k in enumerate(levels)
        ]
        term = tuple(k - skip for k, skip in zip(rungs, self.offsets, strict=True))
        fits = min(term) >= 0 and within(term, self.bound) and self.index(term) == index
        return term if fits else None

    def above(self, direction: int, terms: int) -> Self:
        """The hierarchy that starts that many terms further along one direction."""
        skipped = step(self.offsets, direction, terms)
        return replace(self, skipped=skipped if any(skipped) else ())

    def stretch(self, direction: int) -> Self:
        """The hierarchy whose steps along one direction double in length."""
        return replace(self, stretched=self.stretched | {direction})

    @cached_property
    def _known(self) -> _Known:
        return _Known({}, {})

    def _placed(self, levels: list[int]) -> Index:
        return tuple(map(sum, zip(self.coarsest, levels, strict=True)))

    def _levels(self, index: Index) -> list[int]:
        return [level - first for first, level in zip(self.coarsest, index, strict=True)]

    def _room(self, limits: Bound) -> Bound:
        return tuple(last - first for first, last in zip(self.coarsest, limits, strict=True))

    def _last_terms(self, room: Bound) -> Bound:
        rungs = (
            int(last + 1).bit_length() - 1 if i in self.stretched and last < math.inf else last
            for i, last in enumerate(room)
        )
        return tuple(k - skip for k, skip in zip(rungs, self.offsets, strict=True))


@dataclass(frozen=True)
class Line(Hierarchy):
    """Differences between successive indices on the diagonal, or on its parallel through one."""

    through: Index | None = None

    @classmethod
    def of(cls, lattice: Hierarchy, through: Index | None = None) -> Line:
        """The line from a lattice's first index."""
        return cls(lattice.index(lattice.root), lattice.ends, lattice.caps, through=through)

    @property
    def ndim(self) -> int:
        return 1

    @property
    def knobs(self) -> int:
        return max(sum(end > first for first, end in zip(self.coarsest, self.ends, strict=True)), 1)

    @cached_property
    def _lags(self) -> list[int]:
        """How many terms each direction waits at its coarsest level."""
        rises = super()._levels(self.through or self.coarsest)
        return [max(rises) - rise for rise in rises]

    def _placed(self, levels: list[int]) -> Index:
        directions = zip(self.coarsest, self._lags, self.ends, strict=True)
        return tuple(
            int(min(first + max(levels[0] - lag, 0), end)) for first, lag, end in directions
        )

    def _levels(self, index: Index) -> list[int]:
        directions = zip(super()._levels(index), self._lags, strict=True)
        return [max((rise + lag for rise, lag in directions if rise), default=0)]

    def _room(self, limits: Bound) -> Bound:
        lasts = [room + lag for room, lag in zip(super()._room(limits), self._lags, strict=True)]
        # The line stops at the first max_index that it meets, as its bias is unknown beyond.
        cut = [k for k, limit, end in zip(lasts, limits, self.ends, strict=True) if limit < end]
        return (min(cut, default=max(lasts)),)


def point(index: Index) -> Hierarchy:
    """The model at one index, as a sum of one term."""
    return Line(index, index, index)


def endless(bound: Bound) -> list[int]:
    """The directions that have no last level."""
    return [i for i, last in enumerate(bound) if last == math.inf]
