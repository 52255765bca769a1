"""The best further samples for a pooled estimate, given those that it has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, power_of_two
from ...constants import SCRAMBLINGS
from ...lattice.indices import Index
from ..counts import Counts, fewest, solve
from ..samples import Count, SampleSet

_TINY = 1e-300
_FEWEST_NETS = SCRAMBLINGS // 2


class Addition(NamedTuple):
    """Further samples, with their number, their cost, and the multiplier λ that gives them."""

    counts: dict[Index, Count]
    samples: float
    cost: float
    multiplier: float


class TopUp:
    """Raises each term to its optimal count, ∝ √(V/C), and leaves those above it alone.

    Attributes:
        variance_now: The variance of the terms that have samples.
    """

    def __init__(self, sample_set: SampleSet, terms: Sequence[Index]) -> None:
        posterior, gains = sample_set.posterior(), sample_set.gains(terms)
        self._posterior, self._context, self._terms = posterior, sample_set.context, terms
        table = posterior.table(terms)
        self._counts = Counts(sample_set.context, posterior, table, gains)
        seen = [posterior.evidence.get(term) for term in terms]
        self._have = np.array([evidence.samples if evidence else 0 for evidence in seen], float)
        self._has_nets = np.array([bool(evidence and evidence.nets) for evidence in seen])
        errors = dict(zip(posterior.evidence, posterior.errors, strict=True))
        none = 0 * posterior.importance
        self._errors = gains * np.array([errors.get(term, none) for term in terms])
        self.variance_now: Array = self._errors.sum(axis=0)

    def for_variance(self, target: Array) -> Addition:
        """The cheapest addition that brings every component's variance to its target."""
        guess = self._counts.scale
        return self.at(solve(lambda m: float((self._add(m)[3] / target).max()), guess, False))

    def for_cost(self, cost: float) -> Addition:
        """The best addition of at most that cost, or else the first samples of new terms."""
        cost, root_cost = max(cost, _TINY), float(self._counts.costs[0])
        guess = (cost + self._context.tracker.spent) / self._counts.scale
        addition = self.at(solve(lambda m: self._add(m)[2] / cost, guess, True))
        room = int(cost / root_cost)
        if addition.counts or room < 1 + self._posterior.order:
            return addition
        # The best next step does not fit, so the root gets the rest, in smaller nets if any.
        points = power_of_two(room / _FEWEST_NETS) if self._context.qmc else 1
        samples = room // points * points
        counts = {self._terms[0]: Count(room // points, points)}
        return Addition(counts, samples, samples * root_cost, addition.multiplier)

    def at(self, multiplier: float) -> Addition:
        """The addition for a given λ."""
        more, points, cost, _ = self._add(multiplier)
        counts = {
            self._terms[i]: Count(int(more[i]), int(points[i]))
            for i in np.flatnonzero(more).tolist()
        }
        return Addition(counts, float((more * points).sum()), cost, multiplier)

    def _add(self, multiplier: float) -> tuple[Array, Array, float, Array]:
        counts, envelope = self._counts, self._posterior.envelope
        samples, points = counts.at(multiplier)
        new = self._have == 0
        samples = np.where(new, np.maximum(samples, fewest(self._posterior.order)), samples)
        whole = counts.variances(samples, points)
        more = np.maximum(samples - self._have, 0.0)
        variances = np.where((more > 0)[:, np.newaxis], whole, self._errors)
        if (nets := (self._has_nets | (points > 1)) & ~new).any():
            # Nets of different sizes do not add up by their points, but precisions do.
            missing = 1 - envelope(whole) / np.maximum(envelope(self._errors), _TINY)
            extra = np.where(missing > 0, np.maximum(np.ceil(missing * samples), _FEWEST_NETS), 0.0)
            extra = np.where(self._has_nets & (points == 1), 0.0, extra)
            precision = (extra / samples)[:, np.newaxis] / np.maximum(whole, 1e-150)
            combined = self._errors / (1 + self._errors * precision)
            more = np.where(nets, extra, more)
            variances = np.where(nets[:, np.newaxis], combined, variances)
        return more, points, float((more * points * counts.costs).sum()), variances.sum(axis=0)
