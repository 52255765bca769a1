"""The rates at which the differences shrink along an axis, by weighted least squares."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from ..inference.observations import ROUNDING
from ..inference.posterior import Posterior

_TOLD_FROM_NOISE = 3.0
"""A mean is fitted if it lies this many standard errors from zero."""

_STRAYING = 0.02
"""The relative error that every level is allowed beside its noise, for terms of higher order."""

_SIGNIFICANCE = 0.01
"""The chance that the χ² test drops a level that does lie on the line."""

_LAST_LEVELS = 3
"""So many levels are taken to be in the asymptotic range, whatever the test says."""


class Fit(NamedTuple):
    """A rate with its standard error, and the levels that were fitted; NaN if fewer than two."""

    rate: float = math.nan
    error: float = math.nan
    levels: Any = ()

    def __str__(self) -> str:
        return f"{self.rate:.2f} ± {self.error:.2f}"

    def with_levels(self) -> str:
        """What the report says of it."""
        return f"{self} (levels {self.levels[0]}–{self.levels[-1]})" if self.levels else "not seen"


def fit_rate(levels: Any, values: Array, relative_errors: Array) -> Fit:
    """Fit values ≈ c · 2^(−rate · level).

    It is the least-squares line through log₂ of the values, each weighted by the inverse of its
    variance. The first levels are dropped one by one until the line passes the χ² test, or three
    are left. Where the points still scatter more than their errors explain, the standard error is
    widened by √(χ² per degree of freedom).
    """
    if len(levels) < 2:
        return Fit()
    logs, weights = np.log2(values), math.log(2) / np.hypot(relative_errors, _STRAYING)
    line, covariance = np.polyfit(levels, logs, 1, w=weights, cov="unscaled")
    misfit = np.sum((weights * (logs - np.polyval(line, levels))) ** 2)
    freedom = max(len(levels) - 2, 1)
    if len(levels) > _LAST_LEVELS and misfit > chdtri(freedom, _SIGNIFICANCE):
        return fit_rate(levels[1:], values[1:], relative_errors[1:])
    return Fit(-line[0], math.sqrt(covariance[0, 0] * max(misfit / freedom, 1)), levels.tolist())


def fit_moments(
    levels: Any, mean: Array, variance: Array, kurtosis: Array, n: Array
) -> dict[str, Fit]:
    """The rates of the mean and the variance, from n samples at each level, where they show."""
    error = np.sqrt(variance / n)
    clear, varies = abs(mean) > _TOLD_FROM_NOISE * error, variance > 0
    mean, noise = abs(mean[clear]), np.sqrt(np.maximum(kurtosis - 1, 2 / n) / n)
    return {
        "mean": fit_rate(levels[clear], mean, error[clear] / mean),
        "variance": fit_rate(levels[varies], variance[varies], noise[varies]),
    }


def growth_rate(values: list[float]) -> float:
    """The rate at which values grow over the last three levels but the first; NaN without two."""
    logs = np.log2(values[1:][-_LAST_LEVELS:])
    return float(np.diff(logs).mean()) if len(logs) > 1 else math.nan


def shrinking(posterior: Posterior, direction: int) -> Any:
    """The factor by which each component's mean square changes over the second half of an axis."""
    rows, seen = [0, *posterior.axes[direction]], posterior.seen
    middle, last = (seen.mean**2 + seen.variance)[[rows[(len(rows) - 1) // 2], rows[-1]]]
    return last / np.where(middle, middle, np.inf)


def rounding_onset(posterior: Posterior, direction: int) -> int | None:
    """The level of an axis after which the variance grows again, as far as rounding can explain.

    The last digits that are lost in every step can add up in proportion to the cost.
    """
    rows, seen = [0, *posterior.axes[direction]], posterior.seen
    variances = seen.total(seen.variance[rows])
    least = np.where(variances, variances, np.inf).argmin()
    worst = ROUNDING * seen.total(seen.floor**2) * seen.costs / seen.costs[0]
    return int(least) if 2 * variances[least] < variances[-1] < worst[rows[-1]] else None
