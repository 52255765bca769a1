"""How fast the variance of a term's scrambled nets falls with their points."""

import math

import numpy as np

from ..arrays import Array
from ..constants import SCRAMBLINGS
from ..statistics.linearisation import Projection
from .term_samples import TermSamples

# Where variance seems to fall faster than this, it lies in rare bad scramblings that a dozen miss.
_FASTEST_DECAY = 2.5
_TINY = np.finfo(float).tiny


def net_decay(seen: TermSamples, projection: Projection, variance: Array) -> tuple[Array, float]:
    """The power η of V/mᵑ, out to four times the largest net so far, and how well it is shown."""
    sizes = sorted(points for points, nets in seen.nets.items() if nets.size >= SCRAMBLINGS / 2)
    if not sizes:
        return np.ones_like(variance), 0.0

    def log_variance(points: int) -> Array:
        nets = seen.nets[points]
        # A variance from a few nets is more often too small than too large.
        return np.log2(projection.variance(nets.covariance) * nets.size / (nets.size - 2) + _TINY)

    largest, span = sizes[-1], math.log2(sizes[-1])
    fall = np.log2(variance + _TINY) - log_variance(largest)
    slope = fall / span
    # The decay flattens once the smooth part of the model is spent; recent nets show it first.
    if earlier := [points for points in sizes if 4 * points <= largest]:
        doublings = math.log2(largest / earlier[-1])
        recent = (log_variance(earlier[-1]) - log_variance(largest)) / doublings
        slope = np.minimum(slope, np.maximum(recent, 1.0))
    return np.clip((fall + 2 * slope) / (span + 2), 1.0, _FASTEST_DECAY), span**2 / 4
