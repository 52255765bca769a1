"""A statistic's components as linear functions of any model's parts.

A ratio or a quantile is estimated through its parts, and all the parts that one value depends on
share one *set* of weights. Those are chosen for the value's linearisation at the target, and so
keep whatever cancels between the parts. A set is a row of parts, or all the nodes of one output.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..planning.goal import Goal
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle, Joint
from ..statistics.distribution.smoothing import RUNGS
from ..statistics.distribution.thresholds import AtThresholds, Indicators
from ..statistics.linearisation import Projection, Readings, Selection
from ..statistics.summaries.packing import Packing, sections
from .blocks import Shapes
from .statistic import ByModel


class Layout:
    """Where each member's parts lie among the rows.

    Attributes:
        rows: Each member's.
        sets: That of each row.
    """

    def __init__(self, statistic: ByModel, shapes: Shapes) -> None:
        self.statistic, self.members, self.shapes = statistic, statistic._members, shapes
        self.packing = Packing(shapes)
        self.rows = sections([math.prod(shape[:-1]) for shape in shapes])
        is_first = np.ones(self.rows[-1].stop, dtype=bool)
        for member, rows in zip(self.members, self.rows, strict=True):
            if isinstance(member, AtThresholds):
                is_first[rows] = np.arange(member.nodes.size) % member.nodes.shape[1] == 0
        self.sets = is_first.cumsum() - 1

    def by_member(self, parts: Array) -> list[Array]:
        """Parts in rows, as each member takes them. Nothing is smoothed, so all rungs are alike."""
        each = zip(self.members, self.packing.unpack(parts), strict=True)
        return [
            own.repeat(_rungs(member), axis=2) if _rungs(member) > 1 else own
            for member, own in each
        ]

    def as_stated(self, parts: Array) -> Array:
        """The same as the whole statistic takes them."""
        own = self.by_member(parts)
        return Packing([x.shape for x in own]).pack(own) if self.statistic._is_bundle else own[0]


class _Gradient(NamedTuple):
    """How one member's components depend on its rows.

    Attributes:
        rows, shares: For each group of components, the rows that it blends and their shares.
        slopes: The derivatives, with the axes (groups, components of a group, parts).
    """

    rows: Any
    shares: Array
    slopes: Array

    def blend(self, values: Array) -> Array:
        """Values whose second axis runs over the rows, with that over the groups instead."""
        return np.einsum("bgr...,gr->bg...", values[:, self.rows], self.shares)


class Components:
    """The linearisation of a statistic at some parts.

    Args:
        parts, errors: Their estimates and variances, with the axes (rows, parts).
        runs: Those of the target.

    Attributes:
        sets: That of each component.
    """

    def __init__(
        self, layout: Layout, goal: Goal, parts: Array, errors: Array, runs: float
    ) -> None:
        self._layout, self._parts, self._errors = layout, parts, errors
        totals = layout.by_member(parts)
        root: Any = None  # only a lattice has one
        projections = [
            member._project(
                Readings(total, total[np.newaxis], error[np.newaxis], np.array([runs]), root)
            )
            for member, total, error in zip(
                layout.members, totals, layout.by_member(errors), strict=True
            )
        ]
        self.projection = projections[0]
        if isinstance(bundle := layout.statistic.statistic, Bundle):
            self.projection = Joint(bundle, projections, Packing([x.shape for x in totals]))
        self.projection.adapt(goal.tolerance(self.projection, net=False))
        each = zip(layout.members, projections, totals, layout.rows, strict=True)
        self._gradients = [_gradient(*own, parts.shape[1]) for own in each]
        self.sets = np.concatenate(
            [layout.sets[own.rows[:, 0]].repeat(own.slopes.shape[1]) for own in self._gradients]
        )

    def flags(self, name: str) -> Mask:
        """One of the projection's masks, with an entry for each component."""
        return np.broadcast_to(getattr(self.projection, name), self.sets.shape).astype(bool)

    def mean(self, parts: Array) -> Array:
        """Arrays over (rows, parts, models), as arrays over (components, models)."""
        return _joined([own.slopes @ own.blend(parts) for own in self._gradients])

    def covariance(self, scatter: Array) -> Array:
        """The same for scatters, which give arrays over (components, models, models)."""
        found = []
        for own in self._gradients:
            half = np.einsum("bgpmqn,gkp->bgkmqn", own.blend(scatter), own.slopes)
            found.append(np.einsum("bgkmqn,gkq->bgkmn", half, own.slopes))
        return _joined(found)

    def largest(self, parts: Array) -> Array:
        """For each component and model, the largest value among the parts that it depends on."""
        found = [
            (
                own.blend(parts[np.newaxis])[:, :, np.newaxis] * (own.slopes != 0)[..., np.newaxis]
            ).max(axis=-2)
            for own in self._gradients
        ]
        return np.asarray(_joined(found)[0])

    def has_unclear_denominator(self, standard_errors: float) -> bool:
        """Whether a part that must be told from zero is within so many standard errors of it."""
        layout = self._layout
        each = zip(layout.members, *map(layout.by_member, (self._parts, self._errors)), strict=True)
        return any(
            (member._denominators(own, None) & (own**2 <= standard_errors**2 * error)).any()
            for member, own, error in each
        )


def _rungs(member: Statistic) -> int:
    return len(RUNGS) if isinstance(member, Indicators) else 1


def _gradient(
    member: Statistic, projection: Projection, parts: Array, rows: slice, width: int
) -> _Gradient:
    if isinstance(projection, Selection):
        slopes = np.zeros((len(projection.slope), 1, width))
        slopes[:, 0, 0] = projection.slope
        return _Gradient(
            rows.start + projection.places // _rungs(member), projection.weights, slopes
        )
    count = rows.stop - rows.start
    slopes = np.zeros((count, projection.value.size // count, width))
    for part, unit in enumerate(np.eye(parts.shape[-1])):
        slopes[..., part] = projection.mean(np.broadcast_to(unit, parts.shape)).reshape(count, -1)
    return _Gradient(np.arange(rows.start, rows.stop)[:, np.newaxis], np.ones((count, 1)), slopes)


def _joined(members: list[Array]) -> Array:
    """Arrays over (blocks, groups, components of a group, ...), as one over all components."""
    flat = [x.reshape(len(x), x.shape[1] * x.shape[2], *x.shape[3:]) for x in members]
    return np.concatenate(flat, axis=1)
