"""The law that is sampled in place of the standard normal law φ, and its weights.

It is a mixture q = Σ πₖ qₖ, with one qₖ for each region of failure. A region has a direction e, and
a point is u = z + t·e with z orthogonal to e. Each qₖ mixes three normal laws, in each of which t
and z are independent:

- the *fitted* law, which follows the failures that the search saw;
- the *unit* law, which is φ moved to the region's most likely point. It bounds the weight φ/q on
  all the half-space behind that point, however poor the fit;
- the *wide* law, which is centred at the origin, and may meet a region that the search missed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Array

_SHARES_OF_LAWS = np.array([0.65, 0.25, 0.1])
FITTED, UNIT, WIDE = range(3)

EXTRA_SCORES = 2
"""Those that a sample takes beside its d: one to pick its law, and one for a line's quadrature."""


@dataclass(frozen=True)
class Component:
    """One region's qₖ.

    Attributes:
        direction: The unit vector e.
        distance: The mean of t in the unit law.
        centre, width: The mean and the standard deviation of t in the fitted law.
        axes, scales: Orthonormal rows across e, and the fitted law's standard deviations on them.
        spread: Its standard deviation in all other directions across e.
    """

    direction: Array
    distance: float
    centre: float
    width: float
    axes: Array
    scales: Array
    spread: float

    @classmethod
    def at(cls, direction: Array, distance: float, centre: float) -> Component:
        """The component of a flat boundary, which is all that is known before a fit."""
        no_axes = np.empty((0, len(direction)))
        return cls(direction, distance, centre, 0.5, no_axes, np.empty(0), 1.0)

    @property
    def _wide_scale(self) -> float:
        """That at which |u|² is on average what it is in the region: d + distance²."""
        return float(np.sqrt(1 + max(self.distance, 2.0) ** 2 / len(self.direction)))

    @property
    def _laws_of_t(self) -> tuple[Array, Array]:
        means = np.array([self.centre, self.distance, 0.0])
        return means, np.array([self.width, 1.0, self._wide_scale])

    def draw(self, laws: Any, scores: Array) -> tuple[Array, Array]:
        """z and t, from the law of each sample and d standard normal scores, the first for t."""
        means, deviations = self._laws_of_t
        t = means[laws] + deviations[laws] * scores[:, 0]
        standard = _across(self.direction, scores[:, 1:])
        z = standard * np.array([self.spread, 1.0, self._wide_scale])[laws, np.newaxis]
        on_axes = np.einsum("nd,ad->na", standard, self.axes) * (self.scales - self.spread)
        is_fitted = (laws == FITTED)[:, np.newaxis]
        return z + is_fitted * np.einsum("na,ad->nd", on_axes, self.axes), t

    def log_across(self, u: Array) -> Array:
        """log(share × density of z / φ(z)) for each of the three laws, on a new first axis."""
        dimension = len(self.direction) - 1
        square = np.einsum("...d,...d", u, u) - along(u, self.direction) ** 2
        on_axes = np.einsum("...d,ad->...a", u, self.axes)
        off_axes = square - (on_axes**2).sum(axis=-1)
        fitted = _log_ratio(off_axes, self.spread, dimension - len(self.axes))
        fitted += _log_ratio(on_axes**2, self.scales, 1).sum(axis=-1)
        wide = _log_ratio(square, self._wide_scale, dimension)
        ratios = np.stack([fitted, np.zeros_like(square), wide], axis=-1)
        return np.moveaxis(ratios + np.log(_SHARES_OF_LAWS), -1, 0)

    def log_ratios(self, u: Array) -> Array:
        """The same for the density of u."""
        t = along(u, self.direction)[..., np.newaxis]
        means, deviations = self._laws_of_t
        of_t = (t**2 - ((t - means) / deviations) ** 2) / 2 - np.log(deviations)
        return self.log_across(u) + np.moveaxis(of_t, -1, 0)


class Points(NamedTuple):
    """Samples u = z + t·e of a proposal, with the region and the law that each came from."""

    regions: Any
    laws: Any
    directions: Array
    z: Array
    t: Array

    def at(self, t: Array) -> Array:
        """Another point of each line; or several, if `t` has more axes before that of samples."""
        return self.z + t[..., np.newaxis] * self.directions


class Densities(NamedTuple):
    """What a proposal says of some points.

    Attributes:
        weight: φ/q.
        membership: πₖ qₖ/q for each region, on a first axis. They add up to 1.
        is_stray: Whether only the wide laws reach there, so that no region accounts for it.
    """

    weight: Array
    membership: Array
    is_stray: Any


@dataclass(frozen=True)
class Proposal:
    """The mixture, with the share πₖ of each component."""

    components: tuple[Component, ...]
    shares: Array

    @cached_property
    def _edges(self) -> Array:
        return np.cumsum(np.outer(self.shares, _SHARES_OF_LAWS))[:-1]

    def draw(self, picks: Array, scores: Array) -> Points:
        """Samples from standard normal scores: one to pick the law, and a row of d."""
        regions, laws = np.divmod(np.searchsorted(self._edges, ndtr(picks)), len(_SHARES_OF_LAWS))
        directions, z, t = np.empty(scores.shape), np.empty(scores.shape), np.empty(len(scores))
        for k in np.unique(regions):
            own, component = regions == k, self.components[k]
            directions[own] = component.direction
            z[own], t[own] = component.draw(laws[own], scores[own])
        return Points(regions, laws, directions, z, t)

    def densities(self, u: Array) -> Densities:
        """The weights of points, whose scores are on the last axis."""
        each = zip(self.components, self.shares, strict=True)
        logs = np.array([component.log_ratios(u) + np.log(share) for component, share in each])
        largest = logs.max(axis=(0, 1))
        terms = np.exp(logs - largest)
        total = terms.sum(axis=(0, 1))
        is_stray = terms[:, WIDE].sum(axis=0) > 0.9 * total
        return Densities(np.exp(-largest) / total, terms.sum(axis=1) / total, is_stray)

    def line_weights(self, points: Points) -> Array:
        """φ(z) / (πₖ qₖ(z)) for the line through each sample, in its own region k."""
        weights = np.empty(len(points.t))
        for k in np.unique(points.regions):
            own = points.regions == k
            log_ratio = np.logaddexp.reduce(self.components[k].log_across(points.z[own]))
            weights[own] = np.exp(-log_ratio) / self.shares[k]
        return weights


def along(u: Array, direction: Array) -> Array:
    """u·e, without BLAS, whose rounding depends on its number of threads."""
    return np.einsum("...d,d", u, direction)


def _across(direction: Array, scores: Array) -> Array:
    """Vectors orthogonal to e from d − 1 coordinates, by the reflection of the first axis to ±e."""
    mirror = direction.copy()
    mirror[0] += np.copysign(1, direction[0])
    padded = np.column_stack([np.zeros(len(scores)), scores])
    return padded - np.outer(along(padded, mirror), 2 * mirror / along(mirror, mirror))


def _log_ratio(square: Array, scale: Any, dimension: int) -> Array:
    """log(density of N(0, scale² I) / φ) at points of that squared length."""
    return square * (1 - scale**-2.0) / 2 - dimension * np.log(scale)
