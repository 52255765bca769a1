"""The logarithm of a size over the lattice, as a Gaussian process (Rasmussen and Williams, 2006).

It is a straight line in every direction, plus a residual. The line has a step from level 0 to the
first difference and a rate from there on, and pairs of directions have a step and a rate of their
own. The residual is correlated between neighbours, and fades with the level. All is in bits.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array

Levels = NDArray[np.int64]

FADING = 0.6
"""The residual is a term of higher order, so about this much of it is left after each level."""

# How far the first levels stray from their rate. The samples weigh these three alternatives, whose
# prior odds are inverse to their sizes.
_ROUGHNESS = np.array([0.5, 1.5, 5.0])
# The part of the roughness that never fades: by that much, a rate may change with each level.
_DRIFT = 0.12
# A first difference may be as large as what it is the difference of, or a hundredth of that.
_STEP_SPREAD = 5.0
# Under a kink, refining two directions together gains up to a whole rate less than their sum.
_RIDGE_OVER_RATE = 2 / 3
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
    bounds: NDArray[np.bool_]

    def where(self, mask: Any) -> Measurements:
        """Some of them."""
        return Measurements._make(field[mask] for field in self)


@dataclass(frozen=True)
class Prior:
    """What is believed before any sample.

    Attributes:
        height: The root's value.
        step: The change from level 0 to level 1 of any direction.
        rates, rate_spread: The fall with each further level, and its standard deviation.
        onsets: The level of each direction at which the fall begins.
    """

    height: float
    step: float
    rates: Array
    rate_spread: float
    onsets: Levels

    def mean(self, terms: Levels) -> Array:
        """That of each term."""
        falls = self.rates * np.maximum(terms - self.onsets, 0) - self.step * (terms > 0)
        return self.height - falls.sum(axis=-1)

    def covariance(self, a: Levels, b: Levels) -> Array:
        """Between terms that broadcast together, with a first axis for the roughness."""
        # Each array has the directions first.
        a, b = (np.moveaxis(terms, -1, 0).astype(float, order="C") for terms in (a, b))
        age_a, age_b = (np.maximum(terms.T - self.onsets, 0).T.copy() for terms in (a, b))
        apart = np.exp(abs(a - b) * np.log(FADING) / 2)
        shared = ((a > 0) & (b > 0)).sum(axis=0)
        steps = 1 + shared * (shared + 1) / 2
        slopes = (age_a * age_b).sum(axis=0)
        for i, j in itertools.combinations(range(len(a)), 2):
            ridge_a, ridge_b = (np.minimum(age[i], age[j]) for age in (age_a, age_b))
            slopes += _RIDGE_OVER_RATE**2 * ridge_a * ridge_b
        fading = ((a > 0) * FADING**age_a * ((b > 0) * FADING**age_b) * apart).sum(axis=0)
        young, old = np.minimum(age_a, age_b), np.maximum(age_a, age_b)
        # A rate that takes a random walk, and a size that is never quite on its curve.
        walk = (young**2 * (3 * old - young)).sum(axis=0) / 6 * (self.rate_spread > 0)
        near = apart.prod(axis=0) ** 2
        residual = fading + _DRIFT**2 * (walk + (near == 1)) + (shared > 1) * near / 4
        line = _STEP_SPREAD**2 * steps + self.rate_spread**2 * slopes
        return line + np.multiply.outer(_ROUGHNESS**2, residual)


class Regression:
    """The posterior, averaged over the roughnesses by their evidence.

    A bound counts as a measurement where the others predict more than it allows, and is dropped
    otherwise.
    """

    def __init__(self, prior: Prior, terms: Levels, measured: Measurements) -> None:
        self._prior, self._terms = prior, terms[np.newaxis]
        kernel = prior.covariance(terms[:, np.newaxis], terms[np.newaxis])
        while True:
            self._rows = rows = measured.rows
            system = rows @ kernel @ rows.T + np.diag(measured.errors**2)
            residuals = measured.values - rows @ prior.mean(terms)
            self._inverse = np.linalg.inv(system)
            self._weights = self._inverse @ residuals
            evidence = -(self._weights @ residuals + np.linalg.slogdet(system)[1]) / 2
            odds = np.exp(evidence - evidence.max()) / _ROUGHNESS
            self._chances = odds / odds.sum()
            slack = measured.bounds & (self._chances @ self._weights > 0)
            if not slack.any():
                break
            measured = measured.where(~slack)

    def at(self, terms: Levels) -> tuple[Array, Array]:
        """The mean and the variance at each of some terms."""
        own = self._prior.covariance(terms, terms)
        return self._moments(self._prior.mean(terms), own, self._cross(terms))

    def falls(self, first: Levels, last: Levels) -> tuple[Array, Array]:
        """The same of the fall from each of some terms to another."""
        terms, signs = np.vstack([first, last]), np.kron([1, -1], np.eye(len(first)))
        kernel = self._prior.covariance(terms[:, np.newaxis], terms[np.newaxis])
        own = (signs @ kernel * signs).sum(axis=-1)
        return self._moments(signs @ self._prior.mean(terms), own, signs @ self._cross(terms))

    def _cross(self, terms: Levels) -> Array:
        return self._prior.covariance(terms[:, np.newaxis], self._terms) @ self._rows.T

    def _moments(self, mean: Array, own: Array, cross: Array) -> tuple[Array, Array]:
        means = mean + np.einsum("htm,hm->ht", cross, self._weights)
        variances = np.maximum(own - (cross @ self._inverse * cross).sum(axis=-1), 0.0)
        mean = self._chances @ means
        variance = self._chances @ (variances + (means - mean) ** 2)
        return np.rint(mean / _GRAIN) * _GRAIN, np.rint(variance / _GRAIN) * _GRAIN
