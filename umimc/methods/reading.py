"""One term's evidence as plain numbers for each component, before any smoothing."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..statistics.projection import Projection
from .evidence import Evidence

_ROUNDING = 16 * np.finfo(float).eps
# A variance from a dozen scramblings is often too small, so plans assume this much more.
NET_SAFETY = 1.5
# Where variance seems to fall faster than this, it lies in rare bad scramblings that a dozen miss.
_FASTEST_DECAY = 2.0
_LOOK_AHEAD = 4.0
_FEWEST_NETS = 8


@dataclass(frozen=True)
class Reading:
    """What the samples of one term show.

    Attributes:
        samples: The points evaluated.
        spread_samples: Those that bear on `variance`.
        variance: The V of V/n.
        extra: The W of V/n + W/(n(n − 1)), which only a covariance has.
        rounding: The size below which a difference is rounding error.
        net_errors: The variance of `mean` that each set of nets adds, and its degrees of freedom.
        plain_share: The multiple of `variance` that the random samples add.
        decay: The power of its points with which a net's variance falls, if nets were run.
    """

    samples: int
    spread_samples: int
    mean: Array
    variance: Array
    extra: Array
    kurtosis: Array
    rounding: Array
    net_errors: list[tuple[Array, int]]
    plain_share: float
    decay: Array | None

    @classmethod
    def of(cls, evidence: Evidence, projection: Projection) -> "Reading":
        """Read the evidence through a projection."""
        summary = evidence.pointwise
        variance = projection.variance(evidence.covariance)
        extra = kurtosis = np.zeros_like(variance)
        if summary.influence is not None:
            kurtosis = projection.largest(summary.influence.kurtosis)
        if summary.products is not None and summary.replicates is not None:
            # A pair's variance is (V + W) / 2.
            pair = projection.variance(summary.replicates.covariance)
            extra = np.maximum(2 * pair - variance, 0.0)
        return cls(
            summary.size,
            summary.influence.size if summary.influence else 0,
            projection.mean(evidence.estimate),
            variance,
            extra,
            kurtosis,
            _ROUNDING * projection.magnitude(summary.magnitude),
            [(projection.variance(error), dof) for error, dof in evidence.net_errors],
            evidence.plain_share,
            _decay(evidence, projection, variance),
        )

    def error(self, variance: Array, extra: Array | float = 0.0) -> Array:
        """The variance of `mean`, given better values of V and W."""
        plain = self.plain_share * (variance + extra / max(self.samples - 1, 1))
        return sum((error for error, _ in self.net_errors), plain)


def _decay(evidence: Evidence, projection: Projection, variance: Array) -> Array | None:
    """The mean slope of log variance against log points, out to a net larger than any run yet."""
    sizes = sorted(points for points, nets in evidence.nets.items() if nets.size >= _FEWEST_NETS)
    if not sizes:
        return None
    tiny = np.finfo(float).tiny

    def log_variance(points: int) -> Array:
        return np.log(projection.variance(evidence.nets[points].covariance) + tiny)

    largest = sizes[-1]
    fall = np.log(variance + tiny) - log_variance(largest) - math.log(NET_SAFETY)
    slope = fall / math.log(largest)
    # The decay flattens once the smooth part of the model is spent; recent nets show it first.
    if earlier := [points for points in sizes if 4 * points <= largest]:
        recent = (log_variance(earlier[-1]) - log_variance(largest)) / math.log(
            largest / earlier[-1]
        )
        slope = np.minimum(slope, np.maximum(recent, 1.0))
    decay = (fall + slope * math.log(_LOOK_AHEAD)) / math.log(_LOOK_AHEAD * largest)
    return np.asarray(np.clip(decay, 1.0, _FASTEST_DECAY))
