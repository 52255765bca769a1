"""The observed order of convergence, from two successive differences on the same inputs.

In the asymptotic range of a grid convergence study, each difference d is a fixed multiple r of the
one before, d′, for every input. The least-squares multiple is r = Σ d d′ / Σ d′², the observed
order is −log₂ r, and Σ (d − r d′)² / Σ d² is the share of the mean square that is not proportional.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, step
from .choice import Sum
from .table import Table

FEWEST_SAMPLES = 3
"""One sample is proportional to any other, and two may well be by chance."""

# Differences that are less proportional than this have no order, as under Brownian noise.
_MOST_LEFT = 0.5
_STANDARD_ERRORS = 3.0


class Proportion(NamedTuple):
    """How a difference follows the one before. Each is a number, or an array by component.

    Attributes:
        order: The observed order in base 2. It is NaN unless the multiple is clearly positive and
            explains most of the mean square.
        left: The share of the mean square that is not proportional; NaN if either is zero.
    """

    order: Any
    left: Any

    @classmethod
    def of(cls, previous: Array, current: Array, samples: int) -> Proportion:
        """That of two differences, whose first axis runs over the values to fit."""
        with np.errstate(all="ignore"):
            ratio = (previous * current).sum(axis=0) / (previous**2).sum(axis=0)
            left = ((current - ratio * previous) ** 2).sum(axis=0) / (current**2).sum(axis=0)
            # The square of Student's t for the multiple is (n − 1)(1 − left) / left.
            is_clear = (samples - 1) * (1 - left) > _STANDARD_ERRORS**2 * left
            order = np.where(is_clear & (left < _MOST_LEFT) & (ratio > 0), -np.log2(ratio), np.nan)
        is_seen = np.where(samples >= FEWEST_SAMPLES, 1.0, np.nan)
        return cls(order * is_seen, left * is_seen)

    @classmethod
    def of_outputs(cls, previous: Array, current: Array, outputs: Array) -> Proportion:
        """One for all outputs together, each relative to its size. Arrays have a row per sample."""
        size = abs(outputs).mean(axis=0)
        scale = np.where(size, size, np.inf)
        return cls.of((previous / scale).ravel(), (current / scale).ravel(), len(outputs))


class ObservedOrder(NamedTuple):
    """The order of a table's outputs along one direction, and where it was seen."""

    order: float
    first: Index
    last: Index
    samples: int


def observed_orders(table: Table, chosen: Sum) -> list[ObservedOrder | None]:
    """For each direction of the sum, that on its three finest levels which share enough samples."""
    return [_along(table, chosen, direction) for direction in range(chosen.hierarchy.ndim)]


def _along(table: Table, chosen: Sum, direction: int) -> ObservedOrder | None:
    hierarchy = chosen.hierarchy
    for level in range(max(term[direction] for term in chosen.terms), 1, -1):
        terms = [step(hierarchy.root, direction, level - back) for back in (1, 0)]
        earlier, later = map(hierarchy.stencil, terms)
        if len(samples := table.shared(earlier, later)) < FEWEST_SAMPLES:
            continue
        sums = (table.some_outputs(own, samples) for own in (earlier, later, later[:1]))
        order = float(Proportion.of_outputs(*sums).order)
        found = ObservedOrder(order, earlier[-1][0], later[0][0], len(samples))
        return found if order > 0 else None
    return None
