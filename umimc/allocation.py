"""Optimal sample counts from known variances and costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Array
from .checks import finite_array, positive_array, positive_number
from .planning.goal import Goal, require_feasible


@dataclass(frozen=True, eq=False)
class Allocation:
    """Sample counts for the terms of a telescoping sum.

    Attributes:
        samples: A whole number of at least 1 for each term.
        variance: The variance of the sum with those counts.
        cost: Their cost.
        unrounded: The exact optimum, before rounding.
    """

    samples: NDArray[np.int64]
    variance: float
    cost: float
    unrounded: Array


def allocate(
    variances: ArrayLike, costs: ArrayLike, *, tol: float | None = None, budget: float | None = None
) -> Allocation:
    """Plan the samples of each term, nₐ ∝ √(Vₐ/Cₐ), without running a model.

    Args:
        variances: The variance of one sample of each term.
        costs: The cost of one sample of each term, with all its corners.
        tol: The standard error to reach.
        budget: The most to spend. With `tol` as well, whichever is cheaper holds.

    Examples:
        >>> allocate([4, 1], [1, 4], tol=0.1).samples.tolist()
        [800, 200]
    """
    if tol is None and budget is None:
        raise ValueError("Give tol (the standard error to reach) or budget (the cost to spend).")
    cost, variance = np.atleast_1d(
        positive_array(costs, "costs"), finite_array(variances, "variances")
    )
    if variance.shape != cost.shape:
        raise ValueError(f"variances has shape {variance.shape}, but costs has {cost.shape}.")
    if variance.min() < 0:
        raise ValueError(f"variances must be finite and not negative, not {variances!r}.")
    limit = Goal.checked(tol, None, budget)
    limit.require_budget(float(cost.sum()))
    exact: Any = None
    if tol is not None:
        effort = np.sqrt(variance * cost).sum()
        exact = np.sqrt(variance / cost) * effort / positive_number(tol, "tol") ** 2
        samples = np.maximum(np.ceil(exact * (1 - 1e-12)), 1)
    if exact is None or (samples * cost).sum() > limit.budget:
        exact = _within_budget(variance, cost, limit.budget)
        samples = _round_within(exact, variance, cost, limit.budget)
    require_feasible(float(samples.sum()))
    total_variance, total_cost = float((variance / samples).sum()), float((samples * cost).sum())
    return Allocation(samples.astype(np.int64), total_variance, total_cost, exact)


def _within_budget(variance: Array, cost: Array, budget: float) -> Array:
    """The optimum with every count at least 1."""
    counts, free = np.ones(cost.shape), variance > 0
    while free.any():
        left = budget - cost[~free].sum()
        counts[free] = np.sqrt(variance / cost)[free] * left / np.sqrt(variance * cost)[free].sum()
        if counts.min() >= 1:
            break
        free &= counts >= 1
        counts[~free] = 1
    return counts


def _round_within(exact: Array, variance: Array, cost: Array, budget: float) -> Array:
    """Round down, then round up the terms that gain most while the budget lasts."""
    samples = np.floor(exact)
    gains = variance / (samples * (samples + 1) * cost)
    for term in np.argsort(-gains, axis=None):
        if gains.flat[term] > 0 and (samples * cost).sum() + cost.flat[term] <= budget:
            samples.flat[term] += 1
    return samples
