"""How the terms shrink and their costs grow, judged from all components together."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..lattice import Index, parents, step
from .hierarchy import Hierarchy
from .rates import Fit, Rates, fit_rate, per_direction
from .reading import Reading

_NORMAL_KURTOSIS = 3.0
_RARE_KURTOSIS = 12.0
_SLOWEST = 0.25
_WIDEST_MARGIN = 4.0
_COST_LOOK_AHEAD = 3


class Size(NamedTuple):
    """One term over all components, each weighted by its importance.

    Attributes:
        square: The squared mean, less its noise.
        error: The variance of the mean.
        silent: Whether every difference seen was zero, but for rounding.
        steady: Whether they were all equal.
        kurtosis: The observed one, or its parents' where samples are too few to show it.
        freedom: As many normal samples would tell as much about the variance.
    """

    variance: float
    square: float
    error: float
    silent: bool
    steady: bool
    kurtosis: float
    freedom: float


def sizes(readings: Mapping[Index, Reading], importance: Array, floor: Array) -> dict[Index, Size]:
    """Reduce readings, given parents first. Values below `floor` count as rounding error."""
    found: dict[Index, Size] = {}
    for index, reading in readings.items():
        noise = np.maximum(reading.rounding, floor) ** 2
        shares = importance * np.where(reading.variance > noise, reading.variance, 0.0)
        variance = float(shares.sum())
        square = float(importance @ np.where(reading.mean**2 > noise, reading.mean**2, 0.0))
        error = float(importance @ reading.error(reading.variance))
        # Differences that are mostly zero grow rarer, and their kurtosis larger, with each level.
        above = [found[p].kurtosis for i, p in parents(index) if index[i] > 1 and p in found]
        kurtosis = max(above, default=_NORMAL_KURTOSIS)
        kurtosis *= 2 if kurtosis > _RARE_KURTOSIS else 1
        if variance:
            own = max(float(shares @ reading.kurtosis) / variance, _NORMAL_KURTOSIS)
            kurtosis = own if reading.spread_samples >= 4 * kurtosis else max(own, kurtosis)
        freedom = 2 * max(reading.spread_samples - 1, 0) / (kurtosis - 1)
        found[index] = Size(
            variance,
            max(square - error, 0.0),
            error,
            not (variance or square),
            not variance,
            kurtosis,
            freedom,
        )
    return found


@dataclass(frozen=True)
class Trends:
    """Rates in base 2 for each direction: as fitted, and as they are safe to extrapolate with.

    Attributes:
        variance_fits, square_fits, second_fits: Fits of V, m² and V + m².
        slowest: The fit that limits a random tail, min(β, 2α).
        variance, square, cost: The rates β, 2α and γ to extrapolate with.
        first_step: The ratio of V + m² from level 0 to level 1, which no rate governs.
    """

    variance_fits: list[Fit]
    square_fits: list[Fit]
    second_fits: list[Fit]
    slowest: list[Fit]
    variance: Array
    square: Array
    cost: Array
    first_step: Array

    @classmethod
    def fit(cls, found: Mapping[Index, Size], cost: Array, given: Rates | None = None) -> "Trends":
        """Fit the rates, unless they are given."""
        directions = range(len(cost))
        fits = [[fit_rate(observed, i) for i in directions] for observed in _observations(found)]
        if given is not None:
            beta, alpha = (per_direction(rate, len(cost)) for rate in (given.variance, given.mean))
            fits[:2] = [[Fit(float(rate), 0.0) for rate in rates] for rates in (beta, 2 * alpha)]
            cost = cost if given.cost is None else per_direction(given.cost, len(cost))
        limits = fits if given is None else [fits[0], fits[1], fits[1]]
        slowest = [_slowest(*three) for three in zip(*limits, strict=True)]
        # With nothing to fit, assume the margin of a first-order method.
        least = np.array([_cautious(fit, cost[i] + 1) for i, fit in enumerate(slowest)])
        variance, square = (
            np.array([_cautious(fit, least[i]) for i, fit in enumerate(found_fits)])
            for found_fits in fits[:2]
        )
        variance, square = (
            np.clip(np.maximum(rates, least), _SLOWEST, cost + _WIDEST_MARGIN)
            for rates in (variance, square)
        )
        first_step = np.array([_first_step(found, i) for i in directions])
        return cls(fits[0], fits[1], fits[2], slowest, variance, square, cost, first_step)


def _observations(found: Mapping[Index, Size]) -> list[dict[Index, tuple[float, float]]]:
    """V, m² and V + m² where they are known well enough to take their logarithms."""
    variances, squares, seconds = {}, {}, {}
    for index, size in found.items():
        if size.silent or not size.freedom:
            continue
        noise = 2 / size.freedom
        if not size.steady:
            variances[index] = size.variance, noise
        if size.square > 8 * size.error and (size.steady or size.freedom >= 2):
            squares[index] = size.square, 4 * size.error / size.square
        second = size.variance + size.square
        spread = size.variance**2 * noise + 4 * size.square * size.error
        seconds[index] = second, spread / second**2
    return [variances, squares, seconds]


def _slowest(variance: Fit, square: Fit, second: Fit) -> Fit:
    # A mean that changes sign wrecks its own fit, so that counts only when it is clearly slower.
    candidates = [fit for fit in (variance, second) if fit.error < math.inf]
    slowest = min(candidates, default=second)
    return square if square.rate + 2 * square.error < slowest.rate else slowest


def _cautious(fit: Fit, default: float) -> float:
    return default if fit.error == math.inf else fit.rate - min(fit.error, 1.0) / 2


def _first_step(found: Mapping[Index, Size], direction: int) -> float:
    pairs = [
        (index, size, found[step(index, direction)])
        for index, size in found.items()
        if index[direction] == 0 and step(index, direction) in found
    ]
    # The root is no difference, so it is compared with only if nothing else can be.
    pairs = [pair for pair in pairs if any(pair[0]) and not pair[1].silent] or pairs
    coarse = sum(size.variance + any(index) * size.square for index, size, _ in pairs)
    fine = sum(size.variance + size.square for _, _, size in pairs)
    return min(max(fine / coarse, 1e-6), 1.0) if coarse else 0.25


def cost_rates(
    hierarchy: Hierarchy, depths: Index, cost: Callable[[Index], float], timed: bool
) -> Array:
    """The growth of cost per level at the far end of each axis, where overheads have faded."""
    rates = []
    for i, depth in enumerate(depths):
        last = int(min(depth + (0 if timed else _COST_LOOK_AHEAD), hierarchy.bound[i]))
        first = max(last - 2, min(last - 1, 1), 0)
        ends = [cost(step(hierarchy.root, i, level)) for level in (first, last)]
        rate = math.log2(ends[1] / ends[0]) / (last - first) if last else 1.0
        # The clock shows mostly overhead on coarse levels, and would promise too cheap a tail.
        rates.append(max(rate, 0.5 if timed else 0.0))
    return np.array(rates)
