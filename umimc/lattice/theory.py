"""Second moments and costs of the randomised sums, and the tail that makes their product least.

The propositions are those of Crisan, Del Moral, Houssineau and Jasra. Arrays hold the indices of
a box, one axis for each direction. A `ProductTail` stands for a vector N, any other for a diagonal.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from ..arrays import Array
from ..checks import finite_array, positive_array
from .tails import ProductTail, as_tail, on_box

_NEGLIGIBLE = 1e-6


def coupled_second_moment(cross_moments: ArrayLike, tail: Any) -> float:
    """E[Z²] of the coupled sum (Proposition 4), or E[Z′²] with a diagonal N (Proposition 8).

    It is Σ ν(α, β) P(N ≥ α ∨ β) / (P(N ≥ α) P(N ≥ β)).

    Args:
        cross_moments: ν(α, β) = E[ΔSα ΔSβ], with the axes of α first and then those of β.
        tail: The law of N.
    """
    moments = _finite(cross_moments, "cross_moments")
    shape = moments.shape[: moments.ndim // 2]
    if moments.shape != shape * 2:
        raise ValueError(f"cross_moments has shape {moments.shape}, not a box's shape twice over.")
    probabilities = on_box(as_tail(tail), shape)
    indices = np.indices(shape).reshape(len(shape), -1)
    both = probabilities[tuple(np.maximum(indices[:, :, None], indices[:, None, :]))]
    each = probabilities.ravel()
    return float((moments.reshape(both.shape) * both / np.outer(each, each)).sum())


def independent_second_moment(means: ArrayLike, variances: ArrayLike, tail: Any) -> float:
    """E[Z̃²] of the independent sum, or E[Z̃′²] with a diagonal N (Proposition 10).

    It is Σ μ / P(N ≥ ·), where μ is the variance of a term or shell plus the fall across it in
    the squared sum of the means that remain.

    Args:
        means: E[ΔSα].
        variances: Var(ΔSα).
        tail: The law of N.
    """
    mean, variance = _finite(means, "means"), _finite(variances, "variances")
    if mean.shape != variance.shape:
        raise ValueError(f"means has shape {mean.shape}, but variances has {variance.shape}.")
    tail = as_tail(tail)
    if not isinstance(tail, ProductTail):
        mean, variance = shells(mean, mean.ndim), shells(variance, mean.ndim)
    shares = variance + falls(remainders(mean, mean.ndim) ** 2, mean.ndim)
    return float((shares / on_box(tail, shares.shape)).sum())


def expected_cost(costs: ArrayLike, tail: Any) -> float:
    """The expected cost of one replicate, Σ tα P(N ≥ α).

    Args:
        costs: tα. For an independent sum that is the cost of all corners of Δ, and for a coupled
            sum that of the index alone. Z′ evaluates the diagonal only, so give just its costs.
        tail: The law of N.
    """
    values = _finite(costs, "costs")
    return float((values * on_box(as_tail(tail), values.shape)).sum())


def optimal_tail(second_moments: ArrayLike, costs: ArrayLike) -> Array:
    """The non-increasing P(N ≥ k) that makes (Σ μₖ/Pₖ)(Σ tₖPₖ), variance times cost, least.

    It is ∝ √(μₖ/tₖ), after neighbouring shells are pooled until μ/t does not increase. Last
    shells with no positive share get a small probability rather than none.

    Args:
        second_moments: Each shell's share μₖ of the second moment, less the squared mean at
            k = 0. An estimated share may be negative.
        costs: Each shell's cost tₖ.

    Examples:
        >>> optimal_tail([16, 1, 0.0625], [1, 1, 1]).tolist()
        [1.0, 0.25, 0.0625]
    """
    shares, weights = _finite(second_moments, "second_moments"), positive_array(costs, "costs")
    if shares.ndim != 1 or shares.shape != weights.shape:
        raise ValueError(
            f"second_moments has shape {shares.shape} and costs {weights.shape}. "
            "Give one of each for every shell."
        )
    pooled = isotonic_regression(shares / weights, weights=weights, increasing=False).x
    if pooled[0] <= 0:
        raise ValueError(
            f"second_moments {shares.tolist()} add up to no positive variance, so no tail is best."
        )
    pooled = np.where(pooled > 0, pooled, _NEGLIGIBLE * pooled[pooled > 0].min())
    return np.sqrt(pooled / pooled[0])


def shells(values: Array, ndim: int) -> Array:
    """Sum the first `ndim` axes over each shell max α = k."""
    shell = np.indices(values.shape[:ndim]).max(axis=0)
    sums = np.zeros((shell.max() + 1, *values.shape[ndim:]))
    np.add.at(sums, shell, values)
    return sums


def remainders(values: Array, ndim: int) -> Array:
    """For each γ of the first `ndim` axes, the sum over α ≥ γ."""
    for axis in range(ndim):
        values = np.flip(np.cumsum(np.flip(values, axis), axis), axis)
    return values


def falls(values: Array, ndim: int) -> Array:
    """The inverse of `remainders`."""
    for axis in range(ndim):
        values = -np.diff(values, axis=axis, append=0.0)
    return values


def _finite(values: ArrayLike, name: str) -> Array:
    return np.atleast_1d(finite_array(values, name))
