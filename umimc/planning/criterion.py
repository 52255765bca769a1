"""How a tolerance is shared between bias and sampling error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Array

_MOST_BIAS = 0.75
_VARIANCE_IF_UNREACHABLE = 0.5


@dataclass(frozen=True)
class Criterion:
    """Shares of the squared tolerance.

    Attributes:
        bias_share: Terms are added while the squared bias is above this share.
        variance_share: The variance is at most this share.
        mean_square: Whether variance and squared bias must also add up to at most the whole.
    """

    bias_share: float = 0.25
    variance_share: float = 1.0
    mean_square: bool = True

    @classmethod
    def with_confidence(cls, theta: float, confidence: float) -> Criterion:
        """Bias ≤ (1 − θ)·tol, and sampling error ≤ θ·tol with that probability."""
        return cls((1 - theta) ** 2, float(theta / ndtri((1 + confidence) / 2)) ** 2, False)

    def variance(self, tolerance: Array, bias: Array) -> tuple[Array, bool]:
        """The variance to reach beside this bias, and whether the tolerance is then met."""
        used = (bias / tolerance) ** 2
        if not self.mean_square:
            return self.variance_share * tolerance**2, bool((used <= self.bias_share).all())
        reachable = used <= max(_MOST_BIAS, self.bias_share)
        share = np.where(reachable, 1 - used, _VARIANCE_IF_UNREACHABLE)
        return np.minimum(share, self.variance_share) * tolerance**2, bool(reachable.all())
