"""Every statistic of an output whose law is given by a quadrature rule, with its exact value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import umimc

Array = NDArray[np.float64]

MOMENTS = ("mean", "variance", "standard deviation", "skewness", "ratio")
STATISTICS = (*MOMENTS, "probability", "quantile", "CVaR")
_LEVEL = 0.9


class Target(NamedTuple):
    """A statistic, its value, and the standard deviation that one sample gives its estimate."""

    statistic: umimc.Statistic
    truth: float
    spread: float


def target(name: str, y: Array, weights: Array) -> Target:
    """That of an output with these values and weights. A ratio is that of Y² to 1 + |Y|."""
    mean = weights @ y
    deviation = np.sqrt(weights @ (y - mean) ** 2)
    z = (y - mean) / deviation
    skewness, below = weights @ z**3, weights @ (1 + abs(y))
    ratio = weights @ y**2 / below
    order = np.argsort(y)
    lower, quantile, upper = np.interp(
        [_LEVEL - 0.01, _LEVEL, _LEVEL + 0.01], np.cumsum(weights[order]), y[order]
    )
    excess = np.maximum(y - quantile, 0) / (1 - _LEVEL)
    statistic, truth, influence = {
        "mean": (umimc.Mean(), mean, y),
        "variance": (umimc.Variance(), deviation**2, (y - mean) ** 2),
        "standard deviation": (umimc.StandardDeviation(), deviation, deviation * z**2 / 2),
        "skewness": (umimc.Skewness(), skewness, z**3 - 3 * z - 1.5 * skewness * z**2),
        "ratio": (umimc.Ratio(), ratio, (y**2 - ratio * abs(y)) / below),
        "probability": (umimc.Probability(above=quantile), weights @ (y > quantile), y > quantile),
        "quantile": (umimc.Quantile(_LEVEL), quantile, (y > quantile) * (upper - lower) / 0.02),
        "CVaR": (umimc.CVaR(_LEVEL), quantile + weights @ excess, excess),
    }[name]
    spread = np.sqrt(np.cov(np.asarray(influence, dtype=float), aweights=weights, ddof=0))
    return Target(statistic, float(truth), float(spread))


def outputs_for(name: str, y: NDArray[np.floating]) -> NDArray[np.floating]:
    """What a model returns for that statistic."""
    return np.column_stack([y**2, 1 + abs(y)]) if name == "ratio" else y
