"""Centred moments of independent values, which merge without losing precision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, diagonal


class Moments(NamedTuple):
    """The moments of `size` values of shape `(..., k)`, whose last axis holds related parts.

    `scatter` sums the outer products of the deviations along that axis only, so that memory is
    linear in the other axes. `third` and `fourth` sum powers of the deviations.
    """

    size: int
    mean: Array
    scatter: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """The moments of values along the first axis."""
        mean, deviations = centre(values)
        squares = deviations * deviations
        # einsum, unlike BLAS, adds in the same order whatever the number of threads.
        return cls(
            len(values),
            mean,
            np.einsum("n...i,n...j->...ij", deviations, deviations),
            np.einsum("n...,n...->...", squares, deviations),
            np.einsum("n...,n...->...", squares, squares),
        )

    @classmethod
    def merge(cls, groups: Sequence[Moments]) -> Moments:
        """The moments of all the groups' values together."""
        if len(groups) == 1:
            return groups[0]
        sizes, means, scatter, third, fourth = map(np.array, zip(*groups, strict=True))
        mean, shift = centre(means, sizes)
        weighted = np.einsum("g,g...->g...", sizes, shift)
        second = diagonal(scatter)
        with np.errstate(over="ignore", invalid="ignore"):  # only the kurtosis is lost
            fourth = fourth + shift * (4 * third + shift * (6 * second + shift * weighted))
            third = third + shift * (3 * second + shift * weighted)
            third, fourth = third.sum(0), fourth.sum(0)
        between = np.einsum("g...i,g...j->...ij", weighted, shift)
        return cls(int(sizes.sum()), mean, scatter.sum(0) + between, third, fourth)

    @property
    def covariance(self) -> Array:
        """The sample covariance of the parts; zero for a single value."""
        return self.scatter / max(self.size - 1, 1)

    @property
    def kurtosis(self) -> Array:
        """The fourth moment over the squared variance; zero where it cannot be told."""
        second = diagonal(self.scatter)
        second = np.where(second > 0, second, 1.0)
        return self.size * (np.where(np.isfinite(self.fourth), self.fourth, 0.0) / second) / second


def centre(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The mean along the first axis, and the deviations from it.

    Measuring from the first value keeps a large offset from costing precision, and gives a
    constant exactly its value and deviations of exactly zero.
    """
    deviations = values - values[0]
    if weights is None:
        shift = deviations.sum(0) / len(values)
    else:
        shift = np.einsum("g,g...->...", weights / weights.sum(), deviations)
    deviations -= shift
    return values[0] + shift, deviations


def merge_present(groups: Sequence[Moments | None]) -> Moments | None:
    """Merge the groups that exist."""
    present = list(filter(None, groups))
    return Moments.merge(present) if present else None
