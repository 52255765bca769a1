"""Indicators that are smoothed in the differences only, and the error which that makes.

A difference of indicators is rarely anything but 0, and then ±1, so its variance falls at half
the rate of the outputs'. Smoothed, it keeps the whole rate. The root stays exact, so what is
smoothed is only the small correction from the root's law to the limit's.

Every indicator is kept at several widths of smoothing, the *rungs*, of which the last has the width
0 and is exact. A rung's error is estimated by comparing it with narrower ones, and the widest rung
that is accurate enough is used.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...constants import CLEAR
from ..linearisation import Readings

RUNGS = np.array([1, 1 / 3, 1 / 9, 1 / 27, 0])
"""Widths, as shares of the output's local scale. The first only serves to judge the second."""
EXACT = len(RUNGS) - 1

SHARE = 0.3
"""The share of the error allowed that smoothing may clearly take."""

# A third of the width has an 81st of the error under a smooth density, and a third of it where
# the density has a kink. The gap between two rungs is then 80 times, or twice, the narrower's.
_GAP_OVER_ERROR = 4.0
_FEW = 16
_TINY = 1e-300


def smooth_steps(distances: Array, widths: Array) -> Array:
    """1(distance ≥ 0) at every rung, on a new last axis. A distance is a threshold less an output.

    The smooth step is the integral of Epanechnikov's kernel of fourth order. Both arrays are flat.
    """
    steps = np.empty((len(RUNGS), len(distances)))
    steps[:] = distances >= 0
    near = np.flatnonzero(abs(distances) < widths)
    relative = distances[near] / widths[near]
    for rung, share in zip(steps, RUNGS[:EXACT], strict=False):
        within = abs(relative) < share
        near, relative = near[within], relative[within]
        u = relative / share
        square = u * u
        rung[near] = 0.5 + u * (45 + square * (21 * square - 50)) / 32
    return steps.T


def steady_sum(readings: Readings) -> tuple[Array, Array]:
    """The sum of the terms and its variance, with the axes (outputs, thresholds, rungs).

    A term of a few samples, one of which jumped, would swamp all the others. It is left out of
    that output and rung.
    """
    parts, errors = readings.parts[..., 0], readings.errors[..., 0]
    samples = readings.samples.reshape(-1, 1, 1, 1)
    few = samples < _FEW
    few[0] = False
    noise = np.where(samples < 3, parts**2, errors).max(axis=2, keepdims=True)
    kept = ~few | (noise <= noise.sum(axis=0, where=~few))
    return (parts * kept).sum(axis=0), (errors * kept).sum(axis=0)


class Errors(NamedTuple):
    """The error of smoothing, by component and rung: as estimated, and as far as it is clear."""

    estimated: Array
    clear: Array

    @classmethod
    def of(cls, parts: Array, errors: Array, samples: Array) -> Errors:
        """From the differences' estimates and variances, by term, component and rung."""
        if not len(parts):
            return cls(*np.zeros((2, *parts.shape[1:])))
        sums, noise = parts.cumsum(axis=0), _noise_of_sums(parts, errors, samples)
        shown = _shown_by_narrower_rungs(sums, noise)
        gaps = abs(np.diff(sums[-1], axis=-1, prepend=0.0)) * (RUNGS > 0)
        # A gap that is mostly noise is already in the standard error.
        real = 1 - (noise[-1] / (np.hypot(gaps, noise[-1]) + _TINY)) ** 2
        estimated, clear = np.array([real * gaps, gaps - CLEAR * noise[-1]]) / _GAP_OVER_ERROR
        return cls(np.maximum(estimated, shown), np.maximum(clear, shown))

    def choose(self, allowed: Array) -> Any:
        """Each component's widest rung that is not clearly too wide for the error allowed."""
        return 1 + np.argmax(self.clear[:, 1:] <= SHARE * allowed[:, np.newaxis], axis=1)


def _noise_of_sums(parts: Array, errors: Array, samples: Array) -> Array:
    """The standard error of each partial sum of the differences, by term, component and rung.

    Samples that missed a narrow step show too small a variance for it. So no rung counts as less
    noisy than a wider one, and the exact one as noisy as one jump would make it.
    """
    n = samples.reshape(-1, 1, 1)
    errors = np.maximum(errors, (n < _FEW) * parts**2)
    errors[..., EXACT] = np.maximum(errors[..., EXACT], abs(parts).max(axis=-1) / n[..., 0])
    return np.sqrt(np.maximum.accumulate(errors, axis=-1).cumsum(axis=0))


def _shown_by_narrower_rungs(sums: Array, noise: Array) -> Array:
    """Each rung's largest clear distance from a narrower one, by component and rung.

    What a wider rung cannot show, such as a jump in the density, a narrower one may. The first
    terms show it best, so every partial sum is tried, and the test allows for their number.
    """
    limit = math.sqrt(CLEAR**2 + 2 * math.log(sums[..., 0].size))
    shown = np.zeros(sums.shape[1:])
    for rung in range(1, EXACT):
        gaps = abs(sums[..., rung + 1 :] - sums[..., rung, np.newaxis])
        doubt = noise[..., rung + 1 :]
        shown[:, rung] = ((gaps - doubt) * (gaps > limit * doubt)).max(axis=(0, 2), initial=0)
    return shown
