"""A mergeable summary of the samples of one difference, and its unbiased estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .moments import Moments, centre, merge_present

Features = tuple[Array, ...]
"""One array for a mean, two for a covariance, each of shape (samples, corners, ..., parts)."""

_ROWS_FOR_MAGNITUDE = 8


class Products(NamedTuple):
    """What a covariance needs to merge exactly: each corner's means, and the signed co-moment."""

    signs: Array
    first: Array
    second: Array
    comoment: Array


class Summary(NamedTuple):
    """All that is kept of `size` samples of a signed sum over corners.

    Attributes:
        size: The number of samples.
        magnitude: The size of the numbers that were subtracted, which sets the rounding error.
        influence: Moments of each sample's own contribution, whose variance is the V of V/n.
            For a covariance these are jackknife pseudo-values, which take three samples.
        replicates: Moments of independent unbiased values: the samples for a mean, and
            (a₁ − a₂)(b₁ − b₂)/2 over disjoint pairs for a covariance.
        products: Present for a covariance only.
    """

    size: int
    magnitude: Array
    influence: Moments | None
    replicates: Moments | None
    products: Products | None

    @classmethod
    def of(cls, features: Features, signs: Array) -> "Summary":
        """Summarise samples, given each corner's coefficient."""
        if len(features) == 1:
            (a,) = features
            moments = Moments.of(_signed_sum(signs, a))
            return cls(len(a), abs(a[:_ROWS_FOR_MAGNITUDE, 0]).max(0), moments, moments, None)
        a, b = features
        n = len(a)
        (mean_a, da), (mean_b, db) = centre(a), centre(b)
        # Differences are formed for each sample, before any sum over samples rounds them away.
        products = _signed_sum(signs, da, db)
        comoment = products.sum(0)
        few = slice(_ROWS_FOR_MAGNITUDE), 0
        return cls(
            n,
            (abs(a[few] * db[few]) + abs(da[few] * b[few])).max(0),
            Moments.of(_pseudo_values(products)) if n > 2 else None,
            Moments.of(replicate_values(features, signs)) if n > 1 else None,
            Products(signs, mean_a, mean_b, comoment),
        )

    @classmethod
    def merge(cls, groups: Sequence["Summary"]) -> "Summary":
        """The summary of all the groups' samples together."""
        if len(groups) == 1:
            return groups[0]
        size = sum(group.size for group in groups)
        magnitude = np.max([group.magnitude for group in groups], axis=0)
        influence = merge_present([group.influence for group in groups])
        if groups[0].products is None:
            return cls(size, magnitude, influence, influence, None)
        sizes = np.array([group.size for group in groups], dtype=float)
        signs, first, second, comoments = _stack(groups)
        (mean_a, da), (mean_b, db) = centre(first, sizes), centre(second, sizes)
        between = np.einsum("g,g...->...", sizes, _signed_sum(signs, da, db))
        return cls(
            size,
            magnitude,
            influence,
            merge_present([group.replicates for group in groups]),
            Products(signs, mean_a, mean_b, comoments.sum(0) + between),
        )

    @property
    def estimate(self) -> Array:
        """The unbiased estimate from all samples at once; for a covariance, the n/(n−1) form."""
        if self.products is not None:
            return self.products.comoment / max(self.size - 1, 1)
        assert self.influence is not None
        return self.influence.mean


def across_nets(nets: Sequence[Summary]) -> Moments:
    """Moments of one value for each independently scrambled net, with an unbiased mean.

    The points of one net are dependent, so the n/(n−1) form would be biased. By the law of total
    covariance, the plain covariance within a net plus the sample covariance between the nets'
    means is not.
    """
    if nets[0].products is None:
        return Moments.of(np.array([net.estimate for net in nets]))
    signs, first, second, comoments = _stack(nets)
    within = np.einsum("g,g...->g...", [1 / net.size for net in nets], comoments)
    between = _signed_sum(signs, centre(first)[1], centre(second)[1])
    return Moments.of(within + _pseudo_values(between))


def replicate_values(features: Features, signs: Array) -> Array:
    """Independent unbiased values of the signed sum: one for each sample, or for each pair."""
    if len(features) == 1:
        return _signed_sum(signs, features[0])
    paired = len(features[0]) // 2 * 2
    a, b = (values[0:paired:2] - values[1:paired:2] for values in features)
    return _signed_sum(signs, a, b) / 2


def _stack(groups: Sequence[Summary]) -> tuple[Array, Array, Array, Array]:
    products = [group.products for group in groups if group.products is not None]
    first, second, comoments = (np.array([entry[i] for entry in products]) for i in (1, 2, 3))
    return products[0].signs, first, second, comoments


def _signed_sum(signs: Array, a: Array, b: Array | None = None) -> Array:
    """Σ sign · a, or Σ sign · a · b, over the corners, one corner in memory at a time."""
    if b is None and signs.tolist() == [1]:
        return a[:, 0]
    terms = (
        sign * (a[:, corner] if b is None else a[:, corner] * b[:, corner])
        for corner, sign in enumerate(signs)
    )
    total: Array = next(terms)
    for term in terms:
        total += term
    return total


def _pseudo_values(products: Array) -> Array:
    """Jackknife values of a sample covariance, from its centred products."""
    n = len(products)
    mean, deviations = centre(products)
    return mean * (n / max(n - 1, 1)) + deviations * (n / max(n - 2, 1))
