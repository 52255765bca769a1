"""A quantile or a CVaR from estimates at a few thresholds around it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from ..arrays import TINY, Array

_MOST_UNEVEN = 4.0  # gaps that differ by more than this would make a polynomial swing
_REACH = 1.0  # how far beyond its thresholds a quantile may be read, as a share of their range
_NOMINAL_RANGE = 0.6


class Reading(NamedTuple):
    """A value with its gradient by the estimates.

    Attributes:
        bias: The size of the error of interpolation.
        is_bracketed: Whether the thresholds are near enough to tell that.
    """

    value: float
    gradient: Array
    bias: float = 0.0
    is_bracketed: bool = True


def quantile(thresholds: Array, probabilities: Array, tail: float) -> Reading:
    """The b at which P(Y > b) is `tail`.

    As a function of the reliability index β = −Φ⁻¹(P), b is linear for a normal output, and smooth
    for most others. It is interpolated by a cubic, whose distance from a parabola bounds the error.
    """
    indices, wanted = -ndtri(probabilities.clip(TINY, 1 - 1e-16)), -ndtri(tail)
    gaps, span = np.diff(indices), np.ptp(indices)
    if not (probabilities.min() > 0 and gaps.min() > gaps.max() / _MOST_UNEVEN):
        return _rough_quantile(thresholds, probabilities, tail)
    is_near = indices[0] - _REACH * span < wanted < indices[-1] + _REACH * span
    nearest = np.argsort(abs(indices - wanted))
    used = nearest if is_near else nearest[:2]
    weights = _lagrange(indices, used, wanted)
    other = _lagrange(indices, nearest[:3], wanted)
    slopes = Polynomial.fit(indices[used], thresholds[used], len(used) - 1).deriv()(indices)
    gradient = weights * slopes * np.sqrt(2 * np.pi) * np.exp(indices**2 / 2)
    bias = abs((weights - other) @ (thresholds - thresholds[0]))
    return Reading(float(weights @ thresholds), gradient, float(bias), bool(is_near))


def _rough_quantile(thresholds: Array, probabilities: Array, tail: float) -> Reading:
    """For estimates that are still too noisy to interpolate: a step from their mean."""
    wanted = -ndtri(tail)
    slope = np.ptp(thresholds) / _NOMINAL_RANGE
    density = np.exp(-(wanted**2) / 2) / np.sqrt(2 * np.pi)
    mean = float(np.clip(probabilities.mean(), tail / 100, 0.99))
    value = thresholds.mean() + slope * (wanted + ndtri(mean))
    gradient = np.full(len(thresholds), slope / density / len(thresholds))
    return Reading(float(value), gradient, float(np.ptp(thresholds)) / 2, False)


def cvar(thresholds: Array, excesses: Array, tail: float) -> Reading:
    """The least of b + E[(Y − b)₊] / tail over b (Rockafellar and Uryasev).

    It is read from the parabola through the least node and its neighbours. At a minimum, an error
    in b is of second order, so the gradient is that of the parabola's value there.
    """
    bounds = thresholds + excesses / tail
    least = int(np.argmin(bounds))
    if least in (0, len(bounds) - 1):
        gradient = np.eye(len(bounds))[least] / tail
        return Reading(float(bounds[least]), gradient, float(np.ptp(thresholds)) / 2, False)
    around = np.arange(least - 1, least + 2)
    places = np.linspace(thresholds[least - 1], thresholds[least + 1], 33)
    candidates = _lagrange(thresholds, around, places)
    best = int(np.argmin(candidates @ bounds))
    weights = candidates[best]
    cubic = _lagrange(thresholds, np.append(around, least + (2 if least < 2 else -2)), places[best])
    bias = abs((weights - cubic) @ (bounds - bounds[least]))
    return Reading(float(weights @ bounds), weights / tail, float(bias))


def _lagrange(nodes: Array, used: Any, x: Array | float) -> Array:
    """The weight of each node's value in the polynomial through the `used` ones, at x."""
    weights = np.zeros((*np.shape(x), len(nodes)))
    for j in used:
        others = nodes[used[used != j]]
        weights[..., j] = np.prod(np.subtract.outer(x, others) / (nodes[j] - others), axis=-1)
    return weights
