"""The best linear unbiased estimator of Schaden and Ullmann (2020), for a given covariance.

Group g has the covariance C_g, and the mean Ȳ_g of n_g samples. With P_g the inverse of C_g,
padded with zeros, and Ψ = Σ n_g P_g, the least variance of an unbiased Σ w_g · Ȳ_g for t · E[Y] is
t · Ψ⁻¹t, with w_g = n_g P_g Ψ⁻¹t. Each set of parts has its own weights, and all share the counts.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask, diagonal
from .blocks import Groups

MOST_MODELS = 7
"""Those that a run combines, the target included. More cost time, and overfit the pilot."""

_RIDGE = 1e-10  # on a correlation matrix, so that identical models have an inverse
_OVERFITTING = 5
_STEPS = 20
_NEGLIGIBLE = 0.04  # a share of the variance, for all the groups without the target together


class Nets(NamedTuple):
    """The number of nets of a group, whose variance falls as their points to the power −`rate`."""

    number: Any
    rate: float

    def worth(self, counts: Array) -> Array:
        """The number of random samples that have the variance of so many points in all."""
        return np.asarray(counts * np.maximum(counts / self.number, 1) ** (self.rate - 1))


class Allocation(NamedTuple):
    """The samples to come, and the weights that go with them.

    Attributes:
        counts: Each group's.
        enough: The count beyond which a group's variance is lost in that of the target's groups.
        weights: Those of the groups that have run, with the axes (groups, sets, models).
    """

    counts: Array
    enough: Array
    weights: Array


def outer(vectors: Array | Mask) -> Array:
    """The product of each vector on the last axis with itself."""
    return np.asarray(vectors[..., np.newaxis] * vectors[..., np.newaxis, :])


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
    """Each group's P_g, with the axes (groups, sets, models, models).

    A regression on p other models that is fitted to n runs leaves a residual that is too small,
    and its coefficients add noise. For normal outputs each is a factor of about 1 + p/(n − p − 2)
    in variance, and residuals have far heavier tails than that. So a group's regression is trusted
    only by a power of that factor's inverse. For the rest, the group counts as its target alone.
    """
    correlation, scales = _correlation(groups[:, np.newaxis], covariance)
    fitted = groups.sum(1) - 1
    trust = (1 + fitted / np.maximum(runs - fitted - 2, 1)) ** -_OVERFITTING
    inverse = np.linalg.inv(correlation) * trust.reshape(-1, 1, 1, 1)
    inverse[..., -1, -1] += 1 - trust[:, np.newaxis]
    return np.asarray(inverse * scales)


def residual_weights(group: Groups, covariance: Array) -> Array:
    """Weights, 1 for the target, that leave what a group's cheap models do not explain of it."""
    correlation, scales = _correlation(group, covariance)
    last = np.linalg.inv(correlation)[..., -1] * scales[..., -1]
    return np.asarray(last / last[..., -1:])


def _correlation(inside: Groups, covariance: Array) -> tuple[Array, Array]:
    """An invertible correlation matrix of some models, and what the covariance was scaled by."""
    variances = diagonal(covariance)
    scales = outer(inside / np.sqrt(np.where(variances > 0, variances, 1)))
    correlation = covariance * scales
    np.einsum("...ii->...i", correlation)[...] = 1 + _RIDGE
    return correlation, scales


def allocate(
    precision: Array,
    held: Array,
    prices: Array,
    target: Array,
    known: Mask,
    allowed: Array,
    most: float,
    nets: Nets,
) -> Allocation:
    """Further counts that minimise Σ variance / allowed over the sets, for their cost.

    At the optimum each group's share of the variance is its share of the cost. The multiplicative
    algorithm of optimal design moves each count by a power of the ratio of the two.

    Args:
        precision: That of each group that has run, and then of each that may be sampled.
        held: What the samples of the former are worth.
        prices: The cost of one sample of each of the latter.
        target: t, for each set.
        known: For each set, the models whose mean is known, and whose weights may have any sum.
        allowed: The variance that each set may have.
        most: What may be spent, if `allowed` is not reached for less.
        nets: How samples are drawn.
    """
    counts = nets.number * prices.mean() / prices
    target, is_unknown = target * ~known, outer(~known)
    for _ in range(_STEPS):
        # Discounting a group's first sample empties those that would round to none.
        worth = np.append(held, nets.worth(counts) * counts / (counts + 1))
        information = np.tensordot(worth, precision, 1) * is_unknown
        own = np.einsum("...ii->...i", information)
        own += own == 0  # a model that is in no group, or whose mean is known
        dual = np.linalg.solve(information, target[..., np.newaxis])[..., 0]  # Ψ⁻¹t
        found = np.einsum("g,gcij,cj->gci", worth, precision, dual)
        dual /= allowed[:, np.newaxis]
        shares = np.einsum("gcm,cm->g", found[len(held) :], dual)
        excess = abs((target * dual).sum(1).max())
        cost = min(counts @ prices * excess ** (1 / nets.rate), most)
        counts *= np.maximum(shares / (counts * prices), 1e-100) ** (0.9 / nets.rate)
        counts = np.maximum(counts * cost / (counts @ prices), 1e-30)
    is_cheap = precision[len(held) :, :, -1, -1].max(axis=1) == 0
    negligible = _NEGLIGIBLE * shares.sum() / max((is_cheap & (counts >= 1)).sum(), 1)
    enough = counts * (shares.clip(0) / max(negligible, 1e-300)) ** (1 / nets.rate)
    return Allocation(counts, np.where(is_cheap, enough, np.inf), found[: len(held)])
