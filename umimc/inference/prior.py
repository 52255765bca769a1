"""What is believed of the logarithm of a size over the lattice, before any sample.

It is a Gaussian process (Rasmussen and Williams, 2006): a straight line in every direction, plus a
residual. The line has a step from level 0 to the first difference and a rate from there on, and
pairs of directions have a step and a rate of their own. The residual is correlated between
neighbours, and fades with the level. All is in bits.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .neighbours import Levels, distances

FADING = 0.6
"""The residual is a term of higher order, so about this much of it is left after each level."""

ROUGHNESS = np.array([0.5, 1.5, 5.0])
"""How far the first levels stray from their rate. The samples weigh these three alternatives."""

# The part of the roughness that never fades: by that much, a rate may change with each level.
_DRIFT = 0.12
# A first difference may be as large as what it is the difference of, or a hundredth of that.
_STEP_SPREAD = 5.0
# Under a kink, refining two directions together gains up to a whole rate less than their sum.
_RIDGE_OVER_RATE = 2 / 3
# The share of the roughness by which a mixed difference strays from the product of its axes'.
_MIXED_ROUGHNESS = 0.5


class Covariance(NamedTuple):
    """That of the line, and that of the residual for a roughness of 1."""

    line: Array
    residual: Array

    def by_roughness(self) -> Array:
        """Their sum for each roughness, on a new first axis."""
        return self.line + np.multiply.outer(ROUGHNESS**2, self.residual)


@dataclass(frozen=True)
class Prior:
    """The mean and the covariance of that process.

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
        falls = self.rates * self._ages(terms) - self.step * (terms > 0)
        return self.height - falls.sum(axis=-1)

    def covariance(self, a: Levels, b: Levels) -> Covariance:
        """That of each of some terms with each of some others."""
        shared_directions = (1.0 * (a > 0)) @ (b > 0).T
        steps_apart = distances(a, b)
        tables = self._along_axes(int(max(a.max(initial=0), b.max(initial=0))))
        along_axes = sum(table[a[:, i]].take(b[:, i], axis=1) for i, table in enumerate(tables))
        return Covariance(
            _steps(shared_directions) + self._features(a) @ self._features(b).T,
            along_axes + _off_the_curve(shared_directions, steps_apart),
        )

    def variance(self, terms: Levels) -> Covariance:
        """The same of each term with itself."""
        directions = np.count_nonzero(terms, axis=1).astype(float)
        tables = self._along_axes(int(terms.max(initial=0)))
        along_axes = sum(table.diagonal()[terms[:, i]] for i, table in enumerate(tables))
        return Covariance(
            _steps(directions) + (self._features(terms) ** 2).sum(axis=1),
            along_axes + _off_the_curve(directions, np.zeros(len(terms))),
        )

    def _ages(self, terms: Levels) -> Levels:
        """The levels past the onset, in each direction."""
        return np.maximum(terms - self.onsets, 0)

    def _features(self, terms: Levels) -> Array:
        """What each rate adds to each term, if it is a standard deviation off.

        Each direction has a rate, and so has each pair. The root's size lacks its squared mean. In
        several directions that would be mistaken for a step of every pair, so there a last feature
        is one more step that all differences have in common.
        """
        ages = self._ages(terms)
        first, second = _pairs(len(self.onsets))
        ridges = _RIDGE_OVER_RATE * np.minimum(ages[:, first], ages[:, second])
        common_step = terms.any(axis=1) * (len(self.onsets) > 1) * _STEP_SPREAD
        return np.column_stack([self.rate_spread * ages, self.rate_spread * ridges, common_step])

    def _along_axes(self, deepest: int) -> list[Array]:
        """For each direction, the residual's covariance between its levels up to the deepest."""
        levels = 1 << deepest.bit_length()  # so that few tables are made
        return [
            _along_one_axis(levels, onset, self.rate_spread > 0) for onset in self.onsets.tolist()
        ]


def _steps(shared_directions: Array) -> Array:
    """The covariance through the height, and the steps of the shared directions and their pairs."""
    return _STEP_SPREAD**2 * (1 + shared_directions * (shared_directions + 1) / 2)


def _off_the_curve(shared_directions: Array, steps_apart: Array) -> Array:
    """The residual that each term has alone, and that which mixed neighbours have in common."""
    mixed = (shared_directions > 1) * np.exp(np.log(FADING) * steps_apart)
    return _DRIFT**2 * (steps_apart == 0) + _MIXED_ROUGHNESS**2 * mixed


@cache
def _along_one_axis(levels: int, onset: int, rate_drifts: bool) -> Array:
    """The residual's covariance between the first levels of one direction.

    One part fades with the level. The other is the integral of a rate that takes a random walk,
    whose covariance at the ages s ≤ t is s² (3t − s) / 6.
    """
    level = np.arange(levels)
    age = np.maximum(level - onset, 0)
    amplitude = (level > 0) * FADING**age
    correlation = FADING ** (abs(np.subtract.outer(level, level)) / 2)
    young, old = np.minimum.outer(age, age), np.maximum.outer(age, age)
    walk = young**2 * (3 * old - young) / 6
    return np.outer(amplitude, amplitude) * correlation + rate_drifts * _DRIFT**2 * walk


@cache
def _pairs(ndim: int) -> tuple[Levels, ...]:
    """The first and the second direction of every pair."""
    return np.triu_indices(ndim, 1)
