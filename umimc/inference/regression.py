"""Gaussian process regression of a logarithm over the lattice (Rasmussen and Williams, 2006)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from .neighbours import Levels
from .prior import ROUGHNESS, Covariance, Prior

BITS = 1 / np.log(2)
"""Turns a natural logarithm, or a small relative error, into bits."""

# Linear algebra's last digits vary between machines, and must not reach a plan.
_GRAIN = 2.0**-12


class Measurements(NamedTuple):
    """Noisy values of some combinations of the sampled terms' logarithms.

    Attributes:
        rows: Each one's coefficients.
        errors: Their standard deviations.
        bounds: A mask of those that only say how large the value can be.
    """

    rows: Array
    values: Array
    errors: Array
    bounds: Mask

    def where(self, mask: Mask) -> Measurements:
        """Some of them."""
        return Measurements._make(field[mask] for field in self)

    def joined(self, other: Measurements) -> Measurements:
        """These and some others."""
        return Measurements._make(map(np.concatenate, zip(self, other, strict=True)))

    def only_of(self, terms: Mask) -> Measurements:
        """Those that involve no other terms than some, with coefficients for those alone."""
        kept = self.where(~self.rows[:, ~terms].any(axis=1))
        return kept._replace(rows=kept.rows[:, terms])


class Regression:
    """The posterior, averaged over the prior's roughnesses by their evidence.

    A bound counts as a measurement where the others predict more than it allows, and is dropped
    otherwise.
    """

    def __init__(self, prior: Prior, terms: Levels, measured: Measurements) -> None:
        self._prior, self._terms = prior, terms
        kernel = prior.covariance(terms, terms).by_roughness()
        while True:
            self._condition_on(measured, kernel)
            # A positive weight means that a measurement pulls the fit upward.
            slack = measured.bounds & (self._chances @ self._weights > 0)
            if not slack.any():
                break
            measured = measured.where(~slack)

    def at(self, terms: Levels) -> tuple[Array, Array]:
        """The mean and the variance at each of some terms."""
        own = self._prior.variance(terms).by_roughness()
        return self._moments(self._prior.mean(terms), own, self._cross(terms))

    def falls(self, first: Levels, last: Levels) -> tuple[Array, Array]:
        """The same of the fall from each of some terms to another."""
        terms, signs = np.vstack([first, last]), np.kron([1, -1], np.eye(len(first)))
        kernel = self._prior.covariance(terms, terms).by_roughness()
        own = (signs @ kernel * signs).sum(axis=-1)
        return self._moments(signs @ self._prior.mean(terms), own, signs @ self._cross(terms))

    def _condition_on(self, measured: Measurements, kernel: Array) -> None:
        """Solve for each roughness, and weigh them by their marginal likelihoods.

        Their prior odds are inverse to their sizes.
        """
        self._rows = rows = measured.rows
        system = rows @ kernel @ rows.T + np.diag(measured.errors**2)
        residuals = measured.values - rows @ self._prior.mean(self._terms)
        self._inverse = np.linalg.inv(system)
        self._weights = self._inverse @ residuals
        log_likelihoods = -(self._weights @ residuals + np.linalg.slogdet(system)[1]) / 2
        odds = np.exp(log_likelihoods - log_likelihoods.max()) / ROUGHNESS
        self._chances = odds / odds.sum()

    def _cross(self, terms: Levels) -> Array:
        """The prior covariance of some terms with the measurements."""
        line, residual = self._prior.covariance(terms, self._terms)
        return Covariance(line @ self._rows.T, residual @ self._rows.T).by_roughness()

    def _moments(
        self, prior_mean: Array, prior_variance: Array, cross: Array
    ) -> tuple[Array, Array]:
        """Those of the mixture of the roughnesses' posteriors."""
        means = prior_mean + np.einsum("htm,hm->ht", cross, self._weights)
        explained = (cross @ self._inverse * cross).sum(axis=-1)
        variances = np.maximum(prior_variance - explained, 0.0)
        mean = self._chances @ means
        variance = self._chances @ (variances + (means - mean) ** 2)
        return np.rint(mean / _GRAIN) * _GRAIN, np.rint(variance / _GRAIN) * _GRAIN
