"""The rates at which the differences shrink along a line of indices, by weighted least squares."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from ..inference.rates import slope
from .columns import Columns

_TOLD_FROM_NOISE = 3.0
"""A mean is fitted if it lies this many standard errors from zero."""

_STRAYING = 0.02
"""The relative error that every level is allowed beside its noise, for terms of higher order."""

_SIGNIFICANCE = 0.01
"""The chance that the χ² test drops a level that does lie on the line."""

_LAST_LEVELS = 3
"""So many levels are taken to be in the asymptotic range, whatever the test says."""

_WORST_ROUNDING = 64.0
"""How many times its typical square the rounding error of the coarsest index may be."""

_HARMLESS = 1e-6
"""Differences whose mean square is below this share of the variance, such as a solver's own noise,
are no fault."""


class Fit(NamedTuple):
    """A rate and its standard error for each component; NaN where fewer than two levels show it.

    Attributes:
        used: A mask of the levels that were fitted, with a column for each component.
    """

    rate: Array
    error: Array
    used: Any

    def describe(self, component: int) -> str:
        """One component's rate with its standard error."""
        return f"{self.rate[component]:.2f} ± {self.error[component]:.2f}"


def fit_rate(values: Array, relative_errors: Array) -> Fit:
    """Fit values ≈ c · 2^(−rate · level) to each column, leaving out NaN.

    It is the least-squares line through log₂ of the values, each weighted by the inverse of its
    variance. The first levels are dropped one by one until the line passes the χ² test, or three
    are left. Where the points still scatter more than their errors explain, the standard error is
    widened by √(χ² per degree of freedom).
    """
    levels = np.arange(len(values))[:, np.newaxis]
    # A first axis runs over the levels at which a fit may start.
    used = np.isfinite(values) & (levels >= levels[:, np.newaxis])
    counts = used.sum(axis=1)
    weights = np.where(used, math.log(2) ** 2 / (relative_errors**2 + _STRAYING**2), 0.0)

    def centred(x: Any) -> Array:
        return np.asarray(x - ((weights * x).sum(axis=1) / weights.sum(axis=1))[:, np.newaxis])

    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = centred(levels), centred(np.nan_to_num(np.log2(values)))
        information = np.where(counts > 1, (weights * x**2).sum(axis=1), np.nan)
        rates = -(weights * x * y).sum(axis=1) / information
    misfit = (weights * (y + rates[:, np.newaxis] * x) ** 2).sum(axis=1)
    freedom = np.maximum(counts - 2, 1)
    errors = np.sqrt(np.maximum(misfit / freedom, 1) / information)
    passes = (misfit < chdtri(freedom, _SIGNIFICANCE)) | (counts <= _LAST_LEVELS)
    start, column = passes.argmax(axis=0), np.arange(values.shape[1])
    return Fit(rates[start, column], errors[start, column], used[start, :, column].T)


class Ray:
    """The indices from the coarsest along an axis, or along the diagonal of two directions.

    Arrays have a column for each component, and those of the levels a row for each.

    Attributes:
        rows, indices: Its rows in the columns, and their indices.
        sizes: The mean square of each difference; NaN if it is nothing but rounding.
        noise: The relative standard error of each variance, √((kurtosis − 1)/n).
        rounded: Whether rounding has made the differences grow again by the last level.
        mean, variance: The `Fit` of each.
        cost_rate, time_rate: The rates at which cost and time grow over the last three levels.
        decay: The rate of the mean square: the variance's, or twice the mean's if that is less and
            the mean is the larger part. It is NaN where the differences vanish or are harmless.
        margin: The most by which `decay` may exceed the rate of cost, given its standard error.
    """

    def __init__(self, columns: Columns, directions: tuple[int, ...]) -> None:
        terms = np.subtract(columns.indices, columns.indices[0])
        moves = np.isin(range(terms.shape[1]), directions)
        rows = np.flatnonzero((terms == np.outer(terms.max(axis=1), moves)).all(axis=1))
        self.directions, self.rows = directions, rows
        self.indices = [columns.indices[row] for row in rows]
        self.cost_rate, self.time_rate = _growth(columns.cost[rows]), _growth(columns.seconds[rows])

        samples, floor = columns.samples[rows, np.newaxis], columns.floor[rows]
        mean, variance = abs(columns.mean[rows]), columns.variance[rows]
        # Last digits that are lost in every step can add up in proportion to the cost.
        worst = _WORST_ROUNDING * floor[-1] ** 2 * columns.cost[rows[-1]] / columns.cost[0]
        squares = mean**2 + variance
        self.sizes = sizes = _above_rounding(squares, floor**2, worst)
        self.rounded = np.isnan(sizes[-1]) & (squares > floor**2)[-1] & (len(rows) > 1)
        self.noise = np.sqrt(np.fmax(columns.kurtosis[rows] - 1, 2 / samples) / samples)

        error = np.sqrt(variance / samples)
        clear = np.where((sizes > 0) & (mean > _TOLD_FROM_NOISE * error + floor), mean, np.nan)
        self.mean = fit_rate(clear, error / clear)
        self.variance = fit_rate(_above_rounding(variance, floor**2, worst), self.noise)

        by_mean = (mean[-1] ** 2 > variance[-1]) & ~(self.variance.rate < 2 * self.mean.rate)
        decay, decay_error = np.where(by_mean, np.multiply(2, self.mean[:2]), self.variance[:2])
        matters = np.isfinite(sizes[-1]) & (sizes > _HARMLESS * variance[0]).any(axis=0)
        self.decay = np.where(matters, decay, np.nan)
        # The least of m noisy rates is about √(2 log m) standard errors too low.
        doubt = math.sqrt(1 + 2 * math.log(decay.size))
        self.margin = self.decay + doubt * decay_error - self.cost_rate


def _above_rounding(squares: Array, floor: Array, worst: Array) -> Array:
    """The differences' squared sizes, with NaN at level 0 and wherever they are rounding error.

    They are that below the floor. They are also that beyond their minimum, if they end below the
    worst that rounding can do.
    """
    levels = np.arange(len(squares))[:, np.newaxis]
    real = (levels > 0) & (squares > floor)
    beyond = levels > np.where(real, squares, np.inf).argmin(axis=0)
    return np.where(real & ~(beyond & (squares[-1] < worst)), squares, np.nan)


def _growth(values: Array) -> float:
    last = list(enumerate(values))[-_LAST_LEVELS:]
    return slope({(level,): value for level, value in last}, 0)
