"""The best linear unbiased estimator of Schaden and Ullmann (2020), for a given covariance.

Group g has the covariance C_g, and the mean Ȳ_g of n_g samples. With P_g the inverse of C_g,
padded with zeros, and Ψ = Σ n_g P_g, the least variance of an unbiased Σ w_g · Ȳ_g for t · E[Y] is
t · Ψ⁻¹t, with w_g = n_g P_g Ψ⁻¹t. Each component has its own weights, and all share the counts.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, diagonal
from .blocks import Groups, outer

_RIDGE = 1e-10  # on a correlation matrix, so that identical models have an inverse
_OVERFITTING = 5
_STEPS = 20


class Nets(NamedTuple):
    """The number of nets of a group, whose variance falls as their points to the power −`rate`."""

    number: Any
    rate: float

    def worth(self, counts: Array) -> Array:
        """The number of random samples that have the variance of so many points in all."""
        return np.asarray(counts * np.maximum(counts / self.number, 1) ** (self.rate - 1))


def candidate_groups(models: Groups, costs: Array) -> Groups:
    """Each model with each run of cheaper ones. The first has all, and the last only the target.

    These are about M³/6 of the 2ᴹ groups, and can pass over a useless model.
    """
    rank = cost_ranks(costs)
    spans = list(itertools.combinations_with_replacement(np.sort(rank[models]), 3))
    start, stop, top = np.array(spans).T[..., np.newaxis]
    return np.unique(models & (start <= rank) & (rank < stop) | (rank == top), axis=0)[::-1]


def cost_ranks(costs: Array) -> Any:
    """Each model's place from the cheapest up. The target comes last, whatever it costs."""
    return np.append(costs[:-1], np.inf).argsort(kind="stable").argsort()


def precisions(groups: Groups, runs: Array, covariance: Array) -> Array:
    """Each group's P_g, with the axes (groups, components, models, models).

    A regression on p other models that is fitted to n runs leaves a residual that is too small,
    and its coefficients add noise. For normal outputs each is a factor of about 1 + p/(n − p − 2)
    in variance, and residuals have far heavier tails than that. So a group's regression is trusted
    only by a power of that factor's inverse. For the rest, the group counts as its target alone.
    """
    variances, inside = diagonal(covariance), groups[:, np.newaxis]
    scales = outer(inside / np.sqrt(np.where(variances > 0, variances, 1)))
    correlation = covariance * scales
    np.einsum("...ii->...i", correlation)[...] = 1 + _RIDGE
    fitted = groups.sum(1) - 1
    trust = (1 + fitted / np.maximum(runs - fitted - 2, 1)) ** -_OVERFITTING
    inverse = np.linalg.inv(correlation) * trust.reshape(-1, 1, 1, 1)
    inverse[..., -1, -1] += 1 - trust[:, np.newaxis]
    return np.asarray(inverse * scales)


def allocate(
    precision: Array,
    held: Array,
    prices: Array,
    target: Array,
    allowed: Array,
    most: float,
    nets: Nets,
) -> tuple[Array, Array]:
    """Further counts that minimise Σ variance / allowed over the components, for their cost.

    At the optimum each group's share of the variance is its share of the cost. The multiplicative
    algorithm of optimal design moves each count by a power of the ratio of the two.

    Args:
        precision: That of each group that has run, and then of each that may be sampled.
        held: What the samples of the former are worth.
        prices: The cost of one sample of each of the latter.
        target: t, for each component.
        allowed: The variance that each component may have.
        most: What may be spent, if `allowed` is not reached for less.
        nets: How samples are drawn.

    Returns:
        The counts, and the weights of all the groups.
    """
    counts = nets.number * prices.mean() / prices
    for _ in range(_STEPS):
        # Discounting a group's first sample empties those that would round to none.
        worth = np.append(held, nets.worth(counts) * counts / (counts + 1))
        information = np.tensordot(worth, precision, 1)
        own = np.einsum("...ii->...i", information)
        own += own == 0  # a model that is in no group
        dual = np.linalg.solve(information, target[..., np.newaxis])[..., 0]  # Ψ⁻¹t
        found = np.einsum("g,gcij,cj->gci", worth, precision, dual)
        dual /= allowed[:, np.newaxis]
        shares = np.einsum("gcm,cm->g", found[len(held) :], dual)
        excess = abs((target * dual).sum(1).max())
        cost = min(counts @ prices * excess ** (1 / nets.rate), most)
        counts *= np.maximum(shares / (counts * prices), 1e-100) ** (0.9 / nets.rate)
        counts = np.maximum(counts * cost / (counts @ prices), 1e-30)
    return counts, found
