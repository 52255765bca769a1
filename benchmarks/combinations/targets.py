"""The statistic of a combination, with its true value by quadrature over the score."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from truths import Array

import umimc

from .choices import Combination
from .models import SHAPES, WEIGHT_OF_A, WEIGHT_OF_B, likelihood

_SCORES = np.linspace(-9, 9, 2**16)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


class Target(NamedTuple):
    """What to estimate, and one number of it to judge.

    Attributes:
        truth: That number.
        spread: Its standard error from n random samples, times √n.
        place: Where it is in the value.
    """

    statistic: Any
    truth: float
    spread: float
    place: tuple[int, ...] = ()


@dataclass(frozen=True)
class MeanSquare(umimc.Statistic):
    """A user's own statistic."""

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0] ** 2


def target_of(case: Combination) -> Target:
    """The target, whose spread is that of the statistic's influence function."""
    y = _output(case, _SCORES)
    centred, deviation = y - _mean(y), _spread(y)
    z = centred / deviation
    skewness, kurtosis = _mean(z**3), _mean(z**4)
    match case.statistic:
        case "mean":
            return _of_mean(umimc.Mean(), y)
        case "several":
            return _of_mean({"judged": umimc.Mean(), "spread": umimc.StandardDeviation()}, y)
        case "own":
            return _of_mean(MeanSquare(), y**2)
        case "variance":
            return _of_mean(umimc.Variance(), centred**2)
        case "covariance":
            return _of_mean(umimc.Covariance(), centred * case.scale * _SCORES, (0, 1))
        case "input covariance":
            truth = WEIGHT_OF_A * _mean(centred * _SCORES)
            return Target(umimc.InputCovariance(), truth, _spread(centred * (1 + _SCORES)), (0,))
        case "partial variance":
            return Target(umimc.PartialVariance(0), _explained_by_a(case), _spread(centred**2))
        case "Sobol' index":
            return Target(None, _explained_by_a(case) / deviation**2, _spread(z**2), (0,))
        case "standard deviation":
            return Target(umimc.StandardDeviation(), deviation, deviation * _spread(z**2) / 2)
        case "third moment":
            cube = deviation**3
            return Target(umimc.CentralMoment(3), cube * skewness, cube * _spread(z**3 - 3 * z))
        case "skewness":
            influence = z**3 - 3 * z - 1.5 * skewness * z**2
            return Target(umimc.Skewness(), skewness, _spread(influence))
        case "kurtosis":
            influence = z**4 - 4 * skewness * z - 2 * kurtosis * z**2
            return Target(umimc.Kurtosis(), kurtosis - 3, _spread(influence))
        case "ratio":
            weight = likelihood(_SCORES) / _mean(likelihood(_SCORES))
            truth = _mean(y * weight)
            return Target(umimc.Ratio(), truth, _spread((y - truth) * weight))
    return _at_threshold(case, y)


def _at_threshold(case: Combination, y: Array) -> Target:
    """The output rises with the score, so its quantiles are those of the score, mapped."""
    p, step = case.tail, 1e-4
    score = stats.norm.isf(p)
    below, threshold, above = _output(case, score + np.array([-step, 0, step]))
    spread = np.sqrt(p * (1 - p))
    match case.statistic:
        case "probability":
            return Target(umimc.Probability(above=threshold), p, spread)
        case "CDF":
            points = _output(case, np.array([-score, -score - 0.3]))
            return Target(umimc.CDF(points), p, spread, (0,))
        case "quantile":
            density = stats.norm.pdf(score) * 2 * step / (above - below)
            return Target(umimc.Quantile(1 - p), threshold, spread / density)
    return _of_mean(umimc.CVaR(1 - p), threshold + np.maximum(y - threshold, 0) / p)


def _explained_by_a(case: Combination) -> float:
    """Var(E[Y | A])."""
    nodes = np.linspace(-7, 7, 701)
    weights = special.softmax(-(nodes**2) / 2)
    given_a = _output(case, np.add.outer(WEIGHT_OF_A * nodes, WEIGHT_OF_B * nodes)) @ weights
    return float(weights @ (given_a - weights @ given_a) ** 2)


def _output(case: Combination, scores: Array) -> Array:
    return case.scale * SHAPES[case.shape](scores)


def _of_mean(statistic: Any, values: Array, place: tuple[int, ...] = ()) -> Target:
    return Target(statistic, _mean(values), _spread(values), place)


def _mean(values: Array) -> float:
    return float(_WEIGHTS @ values)


def _spread(values: Array) -> float:
    return float(np.sqrt(_mean((values - _mean(values)) ** 2)))
