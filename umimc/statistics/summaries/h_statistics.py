"""Unbiased estimates of central moments, the h-statistics, from sums that merge.

A central moment is a polynomial in raw moments. Each product in it is estimated without bias by
taking its factors from distinct independent units, which are samples or whole nets.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, merge_last_axes
from .moments import centre

Sums = Callable[[int, int], Any]
"""Gives Σ aⱼ a₁ʳ over the units for (j, r), where aⱼ is a unit's mean j-th power."""


class Powers(NamedTuple):
    """Each corner's mean, and its sums of the second, third and fourth powers about that mean.

    If they are `joint`, the last axis of the outputs is merged into that of the parts.
    """

    signs: Array
    orders: tuple[int, ...]
    mean: Array
    sums: Array
    joint: bool = False

    @classmethod
    def merge(cls, groups: Sequence[Powers], sizes: Array) -> Powers:
        """Those of all the groups' samples together."""
        mean, raw = _about_common_mean(groups, sizes)
        sums = np.einsum("g,jg...->j...", sizes, np.array(raw[2:]))
        return cls(groups[0].signs, groups[0].orders, mean, sums, groups[0].joint)

    def estimate(self, size: int) -> Array:
        """The signed sum of the corners' h-statistics, with the orders on a last axis."""
        totals = [size, 0.0, *self.sums]
        found = _signed(self.signs, self.orders, size, lambda j, r: totals[j + r], axis=0)
        return self.arranged(found)

    def arranged(self, values: Array) -> Array:
        """Values with the orders on their last axis, in the shape of the parts."""
        return merge_last_axes(values.swapaxes(-1, -2)) if self.joint else values


def powers_of(
    y: Array, signs: Array, orders: tuple[int, ...], joint: bool = False
) -> tuple[Powers, Array | None]:
    """The sums of some samples and, if they are enough, the estimate's jackknife pseudo-values."""
    n = len(y)
    mean, own = _powers(y)
    totals = [power.sum(axis=0) for power in own]
    powers = Powers(signs, orders, mean, np.array(totals[1:]), joint)
    if n <= max(orders):
        return powers, None
    others = [total - power for total, power in zip(totals, own, strict=True)]
    without = _signed(signs, orders, n - 1, lambda j, r: others[j + r - 1], axis=1)
    return powers, n * powers.estimate(n) - (n - 1) * powers.arranged(without)


def in_groups(y: Array, signs: Array, orders: tuple[int, ...], group: int) -> Array:
    """One independent unbiased value for each group of that many samples."""
    grouped = y[: len(y) // group * group].reshape(-1, group, *y.shape[1:]).swapaxes(0, 1)
    totals = [power.sum(axis=0) for power in _powers(grouped)[1]]
    return _signed(signs, orders, group, lambda j, r: totals[j + r - 1], axis=1)


def net_values(nets: Sequence[Powers], sizes: Array) -> Array:
    """One value for each net, whose mean is the estimate and whose spread gives its error.

    The points of a net are dependent, so the units are the nets. Fewer nets than the order are
    left only by a run that was cut short, and then the points have to do.
    """
    signs, orders = nets[0].signs, nets[0].orders
    raw = _about_common_mean(nets, sizes)[1]
    if len(nets) >= max(orders):
        whole = _signed(signs, orders, len(nets), lambda j, r: (raw[j] * raw[1] ** r).sum(0), 0)
        whole = nets[0].arranged(whole)
    else:
        whole = Powers.merge(nets, sizes).estimate(int(sizes.sum()))
    linear = np.stack([raw[k] - k * raw[k - 1].mean(axis=0) * raw[1] for k in orders], axis=-1)
    return whole + nets[0].arranged(centre(np.einsum("c,gc...->g...", signs, linear))[1])


def _powers(y: Array) -> tuple[Array, list[Array]]:
    mean, first = centre(y)
    second = first * first
    return mean, [first, second, second * first, second * second]


def _about_common_mean(groups: Sequence[Powers], sizes: Array) -> tuple[Array, list[Array]]:
    """The mean of all, and each group's mean powers about it, from the zeroth on."""
    mean, d = centre(np.array([group.mean for group in groups]), sizes)
    c2, c3, c4 = np.einsum("g,gj...->jg...", 1 / sizes, np.array([g.sums for g in groups]))
    fourth = c4 + d * (4 * c3 + d * (6 * c2 + d * d))
    return mean, [np.ones_like(d), d, c2 + d * d, c3 + d * (3 * c2 + d * d), fourth]


def _signed(signs: Array, orders: tuple[int, ...], n: int, sums: Sums, axis: int) -> Array:
    by_corner = np.stack([_h_statistic(order, n, sums) for order in orders], axis=-1)
    return np.einsum("c,c...->...", signs, np.moveaxis(by_corner, axis, 0))


def _h_statistic(order: int, n: int, sums: Sums) -> Any:
    """μ₂ = m₂ − m₁², μ₃ = m₃ − 3m₂m₁ + 2m₁³, or μ₄ = m₄ − 4m₃m₁ + 6m₂m₁² − 3m₁⁴."""
    if n < order:  # only where samples failed, and then the result claims nothing
        return sums(order, 0) / n
    s1, s2 = sums(1, 0), sums(1, 1)

    def with_one(j: int) -> Any:
        return (sums(j, 0) * s1 - sums(j, 1)) / math.perm(n, 2)

    def with_two(j: int) -> Any:
        distinct = sums(j, 0) * (s1 * s1 - s2) - 2 * sums(j, 1) * s1 + 2 * sums(j, 2)
        return distinct / math.perm(n, 3)

    if order == 2:
        return sums(2, 0) / n - with_one(1)
    if order == 3:
        return sums(3, 0) / n - 3 * with_one(2) + 2 * with_two(1)
    four = s1 * s1 * (s1 * s1 - 6 * s2) + 3 * s2 * s2 + 8 * s1 * sums(1, 2) - 6 * sums(1, 3)
    return sums(4, 0) / n - 4 * with_one(3) + 6 * with_two(2) - 3 * four / math.perm(n, 4)
