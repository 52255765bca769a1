"""A Gaussian process given observations that are not Gaussian, by expectation propagation.

Each observation is replaced by the Gaussian *site* that has the same effect on the mean and the
variance of its own term, given all the others. Arrays have the prior's alternatives first.
"""

import functools
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..constants import ROUGHNESS
from .likelihood import Likelihood
from .observations import Observations
from .prior import Levels, Prior

_SWEEPS = 5
_MOST_MIXED = 32
_DAMPING = 0.75
_NODES = np.linspace(-4.5, 4.5, 19)
_MOST_PRECISE = 1e4
# Linear algebra's last digits vary between machines, and must not reach a plan.
_GRAIN = 2.0**-12


class GaussianProcess:
    """The posterior of the log sizes, averaged over the prior's alternatives by their evidence."""

    def __init__(self, prior: Prior, seen: Observations, likelihood: Likelihood) -> None:
        # Of very many terms, those on the axes and those with the most samples say nearly all.
        worth = np.where((seen.levels > 0).sum(axis=1) <= 1, np.inf, seen.samples * seen.costs**0.5)
        rows = np.sort(np.argsort(-worth, kind="stable")[: np.isinf(worth).sum() + _MOST_MIXED])
        self._prior, self._points = prior, prior.points(seen.levels[rows])
        kernel, origin = prior.covariance(self._points, self._points), self._points.mean
        centres, widths = (x[:, rows].ravel() for x in (likelihood.centres, likelihood.widths))
        sharp = centres[:, np.newaxis] + widths[:, np.newaxis] * _NODES
        # The first guess rests on the variances alone, as they say how noisy the means are.
        measured = (likelihood.peaked[:, rows] * [[1], [0]]).ravel()
        precision = np.tile(measured / (widths**2 + 0.01), (len(kernel), 1))
        pull = precision * (centres - origin)
        believed = np.full(precision.shape, -np.inf)
        for _ in range(_SWEEPS):
            self._condition(kernel, precision, pull)
            mean, variance = self._moments(kernel, np.diagonal(kernel, axis1=1, axis2=2))
            # What the other sites say about each term.
            spread = 1 / np.maximum(1 / variance - precision, 1e-4)
            centre = spread * (mean / variance - pull)
            # A mean's noise must not shrink along with the sizes that it pulls down.
            believed = np.maximum(believed, origin + mean)
            at = functools.partial(likelihood.at, rows, believed=believed)
            mass, mean, variance = _tilt(at, sharp, origin + centre, spread)
            new = np.clip(1 / variance - 1 / spread, 0.0, _MOST_PRECISE)
            new_pull = (mean - origin) * (1 / spread + new) - centre / spread
            precision = precision + _DAMPING * (new - precision)
            pull = pull + _DAMPING * (new_pull - pull)
        system = self._condition(kernel, precision, pull)
        gain = 1 + precision * spread
        sites = (pull * (pull * spread + 2 * centre) - precision * centre**2) / gain - np.log(gain)
        whole = (
            np.einsum("hi,hij,hj->h", pull, kernel, self._weights) - np.linalg.slogdet(system)[1]
        )
        evidence = mass.sum(axis=1) + (whole - sites.sum(axis=1)) / 2
        odds = np.exp(evidence - evidence.max()) / ROUGHNESS
        self._chances = odds / odds.sum()

    def at(self, terms: Levels) -> tuple[Array, Array]:
        """The means and variances of some terms' log V and log m², a row each."""
        prior, points = self._prior, self._prior.points(terms)
        cross = prior.covariance(points, self._points)
        mean, variance = self._moments(cross, prior.paired(points, points))
        return self._mixed(mean + points.mean, variance)

    def falls(self, first: Levels, last: Levels) -> tuple[Array, Array]:
        """The same of the fall from each of some terms to another."""
        prior, a, b = self._prior, self._prior.points(first), self._prior.points(last)
        cross = prior.covariance(a, self._points) - prior.covariance(b, self._points)
        own = prior.paired(a, a) + prior.paired(b, b) - 2 * prior.paired(a, b)
        mean, variance = self._moments(cross, own)
        return self._mixed(mean + a.mean - b.mean, variance)

    def _condition(self, kernel: Array, precision: Array, pull: Array) -> Array:
        system = np.eye(kernel.shape[-1]) + precision[..., np.newaxis] * kernel
        inverse = np.linalg.inv(system)
        self._weights = np.einsum("hij,hj->hi", inverse, pull)
        self._shrink = inverse * precision[:, np.newaxis]
        return system

    def _moments(self, cross: Array, own: Array) -> tuple[Array, Array]:
        explained = (cross @ self._shrink * cross).sum(axis=-1)
        mean = np.einsum("hij,hj->hi", cross, self._weights)
        return mean, np.maximum(own - explained, 0.5 / _MOST_PRECISE)

    def _mixed(self, means: Array, variances: Array) -> tuple[Array, Array]:
        mean = self._chances @ means
        variance = self._chances @ (variances + (means - mean) ** 2)
        mean, variance = (np.rint(x / _GRAIN).reshape(2, -1) * _GRAIN for x in (mean, variance))
        return mean, variance


def _tilt(
    likelihood: Callable[[Array], Array], sharp: Array, centre: Array, spread: Array
) -> tuple[Array, Array, Array]:
    """The log mass, mean and variance of each normal law times its likelihood, by quadrature."""
    centre, spread = centre[..., np.newaxis], spread[..., np.newaxis]
    broad = centre + np.sqrt(spread) * _NODES
    nodes = np.sort(np.concatenate([broad, np.broadcast_to(sharp, broad.shape)], -1), axis=-1)
    nodes = nodes.clip(-1000, 1000)
    logs = likelihood(nodes) - ((nodes - centre) ** 2 / spread + np.log(spread)) / 2
    top = logs.max(axis=-1, keepdims=True)
    weights = np.exp(logs - top) * (np.gradient(nodes, axis=-1) + 1e-9)
    mass = weights.sum(axis=-1)
    mean = (weights * nodes).sum(axis=-1) / mass
    variance = (weights * (nodes - mean[..., np.newaxis]) ** 2).sum(axis=-1) / mass
    return top[..., 0] + np.log(mass), mean, np.maximum(variance, 1 / _MOST_PRECISE)
