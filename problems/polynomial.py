"""A hierarchy of five monomials, small enough to work out by hand.

With z ~ U(0, 1), level ℓ = 0…4 returns z^(ℓ+1) and costs 10^(ℓ−4). Level 4 is the target.
"""

import numpy as np
from scipy import stats

import umimc

from ._reference import Array, HierarchyReference

__all__ = ["problem", "reference"]

_FINEST = 4


def problem() -> umimc.Problem:
    """The hierarchy, with the input `"z"` and `finest=(4,)`."""
    return umimc.Problem(_model, {"z": stats.uniform(0, 1)}, cost=_cost, finest=(_FINEST,))


def reference() -> HierarchyReference:
    """The statistics of the hierarchy, from E[zᵏ] = 1/(k + 1).

    Examples:
        >>> reference().optimal_weights.round(2).tolist()
        [0.72, 0.78, 0.86, 0.93, 1.0]
    """
    powers = np.arange(1, _FINEST + 2)
    means = 1 / (powers + 1)
    covariance = 1 / (np.add.outer(powers, powers) + 1) - np.outer(means, means)
    differences = np.eye(len(powers)) - np.eye(len(powers), k=-1)
    level_costs = np.abs(differences) @ [_cost((level,)) for level in range(_FINEST + 1)]
    return HierarchyReference(
        mean=float(means[-1]),
        variance=float(covariance[-1, -1]),
        level_variances=np.diag(differences @ covariance @ differences.T).copy(),
        level_costs=level_costs,
        covariance=covariance,
        optimal_weights=_optimal_weights(covariance, level_costs),
    )


def _optimal_weights(covariance: Array, costs: Array) -> Array:
    """Minimise Σ √(V_ℓ C_ℓ) one level at a time.

    If that sum is S for the best estimator of level ℓ − 1, then for level ℓ it is the least
    √(C_ℓ Var(Y_ℓ − θ Y_ℓ₋₁)) + θS. The levels are so well correlated that each θ is positive.
    """
    weights = np.ones(len(costs))
    effort = np.sqrt(covariance[0, 0] * costs[0])
    for level in range(1, len(costs)):
        coarse, cross = covariance[level - 1, level - 1 : level + 1]
        unexplained = covariance[level, level] - cross**2 / coarse
        price = effort / np.sqrt(costs[level])
        deviation = np.sqrt(unexplained / (1 - price**2 / coarse))
        ratio = (cross - price * deviation) / coarse
        effort = np.sqrt(costs[level]) * deviation + ratio * effort
        weights[:level] *= ratio
    return weights


def _model(index: tuple[int, ...], x: Array) -> Array:
    return x[:, 0] ** (index[0] + 1)


def _cost(index: tuple[int, ...]) -> float:
    return 10.0 ** (index[0] - _FINEST)
