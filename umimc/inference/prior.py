"""The prior: log V and log m² of all terms are one Gaussian process over the lattice.

Each is a straight line in every direction, plus a residual. The line has a step from level 0 to
the first difference and a rate from there on, and pairs of directions have a step and a rate of
their own. The residual is correlated between neighbours, and fades with the level.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import constants as c
from ..arrays import Array

Levels = NDArray[np.int64]

_ROUGHNESS = np.array(c.ROUGHNESS)[:, np.newaxis, np.newaxis]


class Points(NamedTuple):
    """The variances of some terms and then their squared means, as the prior sees them.

    Attributes:
        ages: Their levels past the onsets, negative before.
        steps, slopes: The line's regressors, each times the prior spread of its coefficient.
    """

    mean: Array
    is_square: NDArray[np.bool_]
    levels: Levels
    ages: Levels
    steps: Array
    slopes: Array


@dataclass(frozen=True)
class Prior:
    """Its arrays have a row for the variances and one for the squared means.

    Attributes:
        height: The root's log V, roughly.
        rates: The expected rates.
        known: Whether those are certain.
        correlation: The correlation between the courses of the two.
        onsets: The level of each direction at which the sizes begin to fall. Before it they
            are free.
        power: The variances' course is that of a smooth output's, raised to this power.
    """

    height: float
    rates: Array
    known: bool
    correlation: float
    onsets: Levels
    power: float = 1.0

    def points(self, terms: Levels) -> Points:
        """Those of some terms."""
        kind, levels = np.repeat([0, 1], len(terms)), np.vstack([terms, terms])
        ages, begun, pairs = levels - self.onsets[kind], levels > 0, _pairs(terms.shape[1])
        past, mixed = np.maximum(ages, 0), begun[:, pairs].all(axis=-1)
        steps = c.STEP_SPREAD * np.hstack([np.ones((len(levels), 1)), begun, mixed], dtype=float)
        slopes = np.hstack([c.RATE_SPREAD * past, c.RIDGE_SPREAD * past[:, pairs].min(axis=-1)])
        mean = self.height + c.STEP * (begun.sum(axis=1) + kind / 2)
        mean -= (self.rates[kind] * past).sum(axis=1)
        return Points(mean, kind == 1, levels, ages, steps, slopes * (not self.known))

    def covariance(self, a: Points, b: Points) -> Array:
        """Between all of `a` and all of `b`, for each roughness."""
        rows = Points._make(field[:, np.newaxis] for field in a)
        return self._between(rows, b, a.steps @ b.steps.T, a.slopes @ b.slopes.T)

    def paired(self, a: Points, b: Points) -> Array:
        """The diagonal of that."""
        return self._between(a, b, (a.steps * b.steps).sum(1), (a.slopes * b.slopes).sum(1))[:, 0]

    def _between(self, a: Points, b: Points, steps: Array, slopes: Array) -> Array:
        past_a, past_b, apart = (
            np.maximum(a.ages, 0),
            np.maximum(b.ages, 0),
            abs(a.levels - b.levels),
        )
        both, same = (a.levels > 0) & (b.levels > 0), apart == 0
        early = (both & same & (a.ages < 0) & (b.ages < 0)).sum(axis=-1)
        fading = (both * c.FADING ** (past_a + past_b + apart / 2)).sum(axis=-1)
        young, old = np.minimum(past_a, past_b), np.maximum(past_a, past_b)
        # A rate that takes a random walk, and a size that is never quite on its curve.
        drift = (not self.known) * (young**2 * (3 * old - young) / 6).sum(axis=-1) + same.all(-1)
        mixed = (both.sum(axis=-1) > 1) * c.FADING ** apart.sum(axis=-1)
        residual = fading + c.DRIFT**2 * drift + mixed / 4
        course = slopes + c.STEP_SPREAD**2 * early + _ROUGHNESS**2 * residual
        course = course * np.where(a.is_square, 1.0, self.power)
        course = course * np.where(b.is_square, 1.0, self.power)
        correlation = np.where(a.is_square == b.is_square, 1.0, self.correlation)
        # Differences in three or more directions have a step of their own too.
        alike = ((a.levels > 0) == (b.levels > 0)).all(axis=-1) & (both.sum(axis=-1) > 2)
        steps = steps + c.STEP_SPREAD**2 * alike
        return np.asarray(
            steps * (1 + (1 - c.CORRELATION) * (a.is_square & b.is_square)) + correlation * course
        )


@cache
def _pairs(ndim: int) -> Levels:
    return np.array(list(itertools.combinations(range(ndim), 2)), dtype=int).reshape(-1, 2)
