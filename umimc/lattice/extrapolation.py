"""Richardson's extrapolation inside a telescoping sum.

Let E(ℓ) = θ(ℓ) + kₗ (θ(ℓ) − θ(ℓ − 1)), and E(0) = θ(0). It has the limit of θ for any bounded kₗ,
so the sum of its differences

    E(ℓ) − E(ℓ − 1) = (1 + kₗ) Δₗ − kₗ₋₁ Δₗ₋₁

has the same expectation as that of the Δₗ, whatever order is assumed. If the Δₗ have the ratio
r = 2^(−order), then kₗ = r + r² + … cancels every difference after the first.
"""

import itertools
import math

from .indices import Bound, Index, Stencil

Orders = tuple[float | None, ...]
"""For each direction the order in base 2, or None where it is not extrapolated."""


def coefficient(order: float, level: int, last: float) -> float:
    """kₗ: all the differences up to the last level, in units of Δₗ. It is 0 at the last level."""
    ratio = 2.0**-order
    return ratio * (1 - ratio ** (last - level)) / (1 - ratio) if level else 0.0


def extrapolated_difference(term: Index, orders: Orders, lasts: Bound) -> Stencil:
    """The corners and coefficients of a term: the product of those in each direction."""
    factors = map(_along_one_direction, term, orders, lasts, strict=True)
    corners = (zip(*corner, strict=True) for corner in itertools.product(*factors))
    return tuple((levels, math.prod(weights)) for levels, weights in corners)


def _along_one_direction(level: int, order: float | None, last: float) -> list[tuple[int, float]]:
    if not level:
        return [(0, 1.0)]
    own, before = (coefficient(order, k, last) if order else 0.0 for k in (level, level - 1))
    corners = [(level, 1 + own), (level - 1, -(1 + own) - before), (level - 2, before)]
    return corners if before else corners[:2]
