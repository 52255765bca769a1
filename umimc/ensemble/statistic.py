"""A statistic of every model of a group at once.

The corners of a stencil are the group's models. Their parts are laid side by side on the last
axis, the models within each part, so that a summary holds the covariance between all of them.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, diagonal, merge_last_axes
from ..lattice.indices import Stencil
from ..problem.outputs import OutputSpec
from ..problem.problem import Problem
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle
from ..statistics.central_moments import FromPowers
from ..statistics.distribution.probability import Probability
from ..statistics.distribution.thresholds import AtThresholds, Indicators, Uncalibrated
from ..statistics.linearisation import Projection, Readings
from ..statistics.summaries.moments import Moments
from ..statistics.summaries.summary import Features, Members, Summary
from .alignment import Alignment

_ONE_CORNER = np.ones(1)
_NUMBERS_AT_ONCE, _FEWEST_ROWS = 2**17, 16


@dataclass(frozen=True)
class Event(Statistic):
    """A `Probability` as the mean of an indicator, with one threshold for all the models."""

    probability: Probability

    def features(self, x: Any, *outputs: Array) -> Any:
        (y,) = outputs
        low, high = self.probability._thresholds(y).T.reshape(2, *y.shape[1:])
        return (low < y) & (y <= high)

    def _project(self, readings: Readings) -> Projection:
        projection = super()._project(readings)
        projection.chances = projection.at_threshold = True
        return projection


@dataclass(frozen=True)
class ByModel(Statistic):
    """The user's statistic, with summaries that keep the models apart.

    Attributes:
        statistic: The user's, or that with its thresholds fitted.
        names: The models', by index.
        alignment: What puts the cheap models on the target's scale before a threshold is applied.
        calibrates: Whether a `Probability` waits for such an alignment.
        models: The positions of the models whose features are being summarised.
    """

    statistic: Statistic
    names: tuple[str, ...]
    alignment: Alignment | None = None
    calibrates: bool = field(default=True, compare=False)
    models: tuple[int, ...] = field(default=(), compare=False)
    _parts_are_corners = True

    @property
    def order(self) -> int:  # type: ignore[override]
        """That of the user's statistic."""
        return self.statistic.order

    @property
    def has_thresholds(self) -> bool:
        """Whether a member compares the outputs with thresholds."""
        return any(isinstance(own, AtThresholds | Uncalibrated | Event) for own in self._members)

    def designs(self, problem: Problem) -> tuple[tuple[int, ...], ...]:
        return self.statistic.designs(problem)

    def features(self, x: Any, *outputs: Array) -> Array:
        raise TypeError("Each member of an ensemble's statistic has features of its own.")

    @property
    def _freezes_inputs(self) -> bool:  # type: ignore[override]
        return self.statistic._freezes_inputs

    @property
    def _is_bundle(self) -> bool:
        return self.statistic._is_bundle

    @property
    def _members(self) -> tuple[Statistic, ...]:
        return tuple(
            Event(own) if isinstance(own, Probability) and not self.calibrates else own
            for own in self.statistic._members
        )

    def _with_members(self, members: Sequence[Statistic]) -> ByModel:
        return replace(self, statistic=self.statistic._with_members(members))

    @property
    def _fitted(self) -> tuple[Any, ...]:
        return self.alignment or ()

    def _with_fitted(self, fitted: tuple[Any, ...]) -> ByModel:
        return replace(self, alignment=Alignment(*fitted) if fitted else None)

    def _designs_of(self, member: int) -> tuple[int, ...] | None:
        return self.statistic._designs_of(member)

    def _for_outputs(self, form: OutputSpec) -> ByModel:
        return replace(self, statistic=self.statistic._for_outputs(form))

    def _for_stencil(self, stencil: Stencil) -> ByModel:
        return replace(self, models=tuple(corner[0] for corner, _ in stencil))

    def _numbers(self, summary: Summary) -> int:
        return summary.magnitude.size

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        if not isinstance(self.statistic, Bundle):
            return self._summary_of(self._members[0], features)
        each = zip(self._members, self.statistic.split(features), strict=True)
        summaries = tuple(itertools.starmap(self._summary_of, each))
        return Summary.of_members(Members(summaries, self.order))

    def values(self, features: Features) -> list[Array]:
        """Each member's independent values, with the axes (values, ..., parts × models).

        A value comes from as many samples as the statistic's order. A member with thresholds
        gives none, as its parts are many, and how often they vary is known from their means.
        """
        count, found = len(features[0]) // self.order, []
        split = self.statistic.split(features) if isinstance(self.statistic, Bundle) else [features]
        for member, own in zip(self._members, split, strict=True):
            if isinstance(member, AtThresholds):
                values = np.zeros((count, *member.nodes.shape, 1, own[0].shape[1]))
            elif isinstance(member, FromPowers):
                by_model = member._replicates((_models_last(own[0]),), _ONE_CORNER, self.order)
                values = merge_last_axes(by_model.swapaxes(-1, -2))
            else:
                values = member._replicates(_side_by_side(own), _ONE_CORNER, self.order)
            found.append(values[:count])
        return found

    def _summary_of(self, member: Statistic, features: Features) -> Summary:
        if isinstance(member, AtThresholds):
            (y,) = features
            is_aligned = self.alignment and self.models
            return _at_thresholds(member, self.alignment(y, self.models) if is_aligned else y)  # type: ignore[misc]
        if isinstance(member, FromPowers):
            y = _models_last(features[0])
            return Summary.of_powers(y, _ONE_CORNER, member.orders, self.order, joint=True)
        return member._summarise(_side_by_side(features), _ONE_CORNER, self.order)


def _models_last(values: Array) -> Array:
    """Features as those of one corner, with the models on a new last axis."""
    return np.moveaxis(values, 1, -1)[:, np.newaxis]


def _side_by_side(features: Features) -> Features:
    """Features as those of one corner that has every part once for each model."""
    parts = max(x.shape[-1] for x in features)
    whole = (np.broadcast_to(x, (*x.shape[:-1], parts)) for x in features)
    return tuple(merge_last_axes(_models_last(x)) for x in whole)


def _at_thresholds(statistic: AtThresholds, y: Array) -> Summary:
    """The summary of exact indicators or excesses, with the axes (outputs, nodes, 1, models)."""
    models = y.shape[1]
    if isinstance(statistic, Indicators):
        rows, moments_of = 16 * _NUMBERS_AT_ONCE, _moments_of_indicators
    else:
        rows, moments_of = _NUMBERS_AT_ONCE, _moments_of_excesses
    rows = max(rows // (statistic.nodes.size * models), _FEWEST_ROWS)
    starts = range(0, len(y), rows)
    moments = Moments.merge([moments_of(statistic, y[start : start + rows]) for start in starts])
    magnitude = statistic._magnitude(y)[: len(statistic.nodes), :, :1].repeat(models, axis=-1)
    return Summary(len(y), magnitude, moments, moments, None)


def _moments_of_indicators(statistic: Any, y: Array) -> Moments:
    """All the moments of indicators follow from how often each two of them hold together."""
    n, models = y.shape[:2]
    inside = [Indicators._inside(statistic, y[:, k]) for k in range(models)]
    together = np.zeros((*statistic.nodes.shape, 1, models, models))
    for i, j in itertools.combinations_with_replacement(range(models), 2):
        count = (inside[i] & inside[j]).sum(axis=0, dtype=np.int32)
        together[..., 0, i, j] = together[..., 0, j, i] = count
    p = diagonal(together) / n
    scatter = together - n * p[..., np.newaxis] * p[..., np.newaxis, :]
    second = n * p * (1 - p)
    return Moments(n, p, scatter, second * (1 - 2 * p), second * (1 - 3 * p * (1 - p)))


def _moments_of_excesses(statistic: Any, y: Array) -> Moments:
    """Most samples pass no node, and are all zero."""
    passes = (y > statistic.nodes[:, 0]).any(axis=(1, 2))
    zero = np.zeros((*statistic.nodes.shape, 1, y.shape[1]))
    scatter = np.zeros((*zero.shape, y.shape[1]))
    groups = [Moments(int((~passes).sum()), zero, scatter, zero, zero)]
    if passes.any():
        groups.append(Moments.of(np.moveaxis(statistic._excesses(y[passes]), 1, -1)))
    return Moments.merge([own for own in groups if own.size])
