"""A mergeable summary of the samples of one difference, and its unbiased estimate."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .h_statistics import Powers, in_groups, net_values, powers_of
from .moments import Moments, centre, merge_present
from .packing import Packing

Features = tuple[Array, ...]
"""One array for a mean, two for a covariance, each of shape (samples, corners, ..., parts)."""

_ROWS_FOR_MAGNITUDE = 8

_MOST_BY_PAIRS = 4


class Products(NamedTuple):
    """What a covariance needs to merge exactly: each corner's means, and the signed co-moment.

    If they are `pooled`, the covariances are added up over the first of their own axes.
    """

    signs: Array
    first: Array
    second: Array
    comoment: Array
    pooled: bool = False


class Members(NamedTuple):
    """The summaries of several statistics, and the samples in a replicate of them all."""

    summaries: tuple[Summary, ...]
    group: int

    @property
    def packing(self) -> Packing:
        """Where each one's parts lie among all."""
        return Packing([summary.magnitude.shape for summary in self.summaries])


class Summary(NamedTuple):
    """All that is kept of `size` samples of a signed sum over corners.

    Attributes:
        size: The number of samples.
        magnitude: The size of the numbers that were subtracted, which sets the rounding error.
        influence: Moments of each sample's own contribution, whose variance is the V of V/n.
            Beyond a mean these are jackknife pseudo-values, which take one more than the order.
        replicates: Moments of independent unbiased values: the samples for a mean, and the
            estimates from disjoint groups, such as pairs, for anything else.
        products: What else it takes to merge; nothing for a mean.
    """

    size: int
    magnitude: Array
    influence: Moments | None
    replicates: Moments | None
    products: Products | Powers | Members | None

    @classmethod
    def of(cls, features: Features, signs: Array, group: int = 2, pooled: bool = False) -> Summary:
        """Summarise the samples of a mean or a covariance, given each corner's coefficient."""
        if len(features) == 1:
            (a,) = features
            moments = Moments.of(signed_sum(signs, a))
            return cls(len(a), abs(a[:_ROWS_FOR_MAGNITUDE, 0]).max(0), moments, moments, None)
        a, b = features
        n = len(a)
        (mean_a, da), (mean_b, db) = centre(a), centre(b)
        # Differences are formed for each sample, before any sum over samples rounds them away.
        products = _pool(signed_sum(signs, da, db), pooled)
        few = slice(_ROWS_FOR_MAGNITUDE), 0
        return cls(
            n,
            _pool(abs(a[few] * db[few]) + abs(da[few] * b[few]), pooled).max(0),
            Moments.of(_pseudo_values(products)) if n > 2 else None,
            Moments.of(replicate_values(features, signs, group, pooled)) if n >= group else None,
            Products(signs, mean_a, mean_b, products.sum(0), pooled),
        )

    @classmethod
    def of_powers(
        cls, y: Array, signs: Array, orders: tuple[int, ...], group: int, joint: bool = False
    ) -> Summary:
        """The same for central moments of outputs of shape (samples, corners, ...)."""
        powers, pseudo_values = powers_of(y, signs, orders, joint)
        few = y[:_ROWS_FOR_MAGNITUDE, 0]
        size, spread = abs(few).max(0), abs(few - powers.mean[0]).max(0)
        return cls(
            len(y),
            powers.arranged(np.stack([k * size * spread ** (k - 1) for k in orders], axis=-1)),
            None if pseudo_values is None else Moments.of(pseudo_values),
            Moments.of(powers.arranged(in_groups(y, signs, orders, group)))
            if len(y) >= group
            else None,
            powers,
        )

    @classmethod
    def of_members(cls, members: Members) -> Summary:
        """The summaries of several statistics of the same samples, as one."""
        packing, own = members.packing, members.summaries
        # A mean's replicates are single samples, of which a replicate of all takes a group.
        shares = [1.0 if summary.products else 1 / members.group for summary in own]
        return cls(
            own[0].size,
            packing.pack([summary.magnitude for summary in own]),
            packing.moments([summary.influence for summary in own]),
            packing.moments([summary.replicates for summary in own], shares),
            members,
        )

    @classmethod
    def merge(cls, groups: Sequence[Summary]) -> Summary:
        """The summary of all the groups' samples together."""
        if len(groups) == 1:
            return groups[0]
        kind = groups[0].products
        if isinstance(kind, Members):
            return cls.of_members(Members(tuple(map(cls.merge, _by_member(groups))), kind.group))
        size = sum(group.size for group in groups)
        magnitude = np.max([group.magnitude for group in groups], axis=0)
        influence = merge_present([group.influence for group in groups])
        if kind is None:
            return cls(size, magnitude, influence, influence, None)
        replicates = merge_present([group.replicates for group in groups])
        sizes, products = _sizes_and_products(groups)
        if isinstance(kind, Powers):
            return cls(size, magnitude, influence, replicates, Powers.merge(products, sizes))
        first, second, comoments = _stack(products)
        (mean_a, da), (mean_b, db) = centre(first, sizes), centre(second, sizes)
        between = np.einsum(
            "g,g...->...", sizes, _pool(signed_sum(kind.signs, da, db), kind.pooled)
        )
        merged = kind._replace(first=mean_a, second=mean_b, comoment=comoments.sum(0) + between)
        return cls(size, magnitude, influence, replicates, merged)

    @property
    def estimate(self) -> Array:
        """The unbiased estimate from all samples at once; for a covariance, the n/(n−1) form."""
        if isinstance(self.products, Members):
            return self.products.packing.pack([own.estimate for own in self.products.summaries])
        if isinstance(self.products, Powers):
            return self.products.estimate(self.size)
        if self.products is not None:
            return self.products.comoment / max(self.size - 1, 1)
        assert self.influence
        return self.influence.mean

    @property
    def centred(self) -> Any:
        """A mask of the parts that are zero for anything constant, as a covariance is."""
        if isinstance(self.products, Members):
            masks = [own.centred for own in self.products.summaries]
            return self.products.packing.pack(masks) > 0
        return np.full(self.magnitude.shape, self.products is not None)


def across_nets(nets: Sequence[Summary]) -> Moments:
    """Moments of one value for each independently scrambled net, with an unbiased mean.

    The points of one net are dependent, so the n/(n−1) form would be biased. By the law of total
    covariance, the plain covariance within a net plus the sample covariance between the nets'
    means is not.
    """
    kind = nets[0].products
    if kind is None:
        return Moments.of(np.array([net.estimate for net in nets]))
    if isinstance(kind, Members):
        return kind.packing.moments(list(map(across_nets, _by_member(nets))))
    sizes, products = _sizes_and_products(nets)
    if isinstance(kind, Powers):
        return Moments.of(net_values(products, sizes))
    first, second, comoments = _stack(products)
    within = np.einsum("g,g...->g...", 1 / sizes, comoments)
    between = _pool(signed_sum(kind.signs, centre(first)[1], centre(second)[1]), kind.pooled)
    return Moments.of(within + _pseudo_values(between))


def replicate_values(
    features: Features, signs: Array, group: int = 2, pooled: bool = False
) -> Array:
    """Independent unbiased values of the signed sum: one for each sample, or for each group.

    A group's sample covariance is the mean of (aᵢ − aⱼ)(bᵢ − bⱼ) / 2 over its pairs. A large group
    has too many of those, and takes the products of its deviations instead.
    """
    if len(features) == 1:
        return signed_sum(signs, features[0])
    used = len(features[0]) // group * group
    if group > _MOST_BY_PAIRS:
        groups = (x[:used].reshape(-1, group, *x.shape[1:]) for x in features)
        centred = [(x - x.mean(axis=1, keepdims=True)).reshape(used, *x.shape[2:]) for x in groups]
        products = signed_sum(signs, *centred)
        return _pool(products.reshape(-1, group, *products.shape[1:]).sum(axis=1), pooled) / (
            group - 1
        )
    total = sum(
        signed_sum(signs, *(x[i:used:group] - x[j:used:group] for x in features))
        for i, j in itertools.combinations(range(group), 2)
    )
    return _pool(total, pooled) / (group * (group - 1))


def signed_sum(signs: Array, *factors: Array) -> Array:
    """Σ sign · a, or Σ sign · a · b, over the corners, one corner in memory at a time."""
    terms = (math.prod((x[:, k] for x in factors), start=sign) for k, sign in enumerate(signs))
    return functools.reduce(operator.iadd, terms)


def _sizes_and_products(groups: Sequence[Summary]) -> tuple[Array, list[Any]]:
    return np.array([g.size for g in groups], dtype=float), [g.products for g in groups]


def _by_member(groups: Sequence[Summary]) -> list[tuple[Summary, ...]]:
    return list(zip(*(own.summaries for own in _sizes_and_products(groups)[1]), strict=True))


def _stack(products: Sequence[Products]) -> list[Array]:
    return [np.array([entry[i] for entry in products]) for i in (1, 2, 3)]


def _pool(products: Any, pooled: bool) -> Any:
    return products.sum(axis=1) if pooled else products


def _pseudo_values(products: Array) -> Array:
    """Jackknife values of a sample covariance, from its centred products."""
    n = len(products)
    mean, deviations = centre(products)
    return mean * (n / max(n - 1, 1)) + deviations * (n / max(n - 2, 1))
