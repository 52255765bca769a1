"""The best further samples for a pooled estimate, given those that it has."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array, power_of_two
from ...constants import FAR
from ...lattice.indices import Index
from ..counts import Counts, fewest, fewest_nets, solve, term_variances
from ..samples import Count, SampleSet


class Addition(NamedTuple):
    """Further samples, their cost, the variance after them, and the multiplier λ behind them."""

    counts: dict[Index, Count]
    cost: float
    variance: Array
    multiplier: float


class TopUp:
    """Raises each term to its optimal count, ∝ √(V/C), and leaves those above it alone.

    Attributes:
        errors: The variance of each term's estimate now, which is huge if it has no samples.
    """

    def __init__(self, sample_set: SampleSet, terms: Sequence[Index]) -> None:
        posterior, gains = sample_set.posterior(), sample_set.gains(terms)
        self._posterior, self._context, self._gains = posterior, sample_set.context, gains
        self._table = posterior.table(terms)
        self._counts = Counts(sample_set.context, posterior, self._table, gains)
        errors = dict(zip(posterior.evidence, posterior.errors, strict=True))
        self._new = np.array([term not in errors for term in terms])
        self.errors = gains * [errors.get(term, 1e100 + 0 * posterior.importance) for term in terms]

    def for_variance(self, target: Array) -> Addition:
        """The cheapest addition that brings every component's variance to its target."""
        return self.at(
            solve(lambda m: (self.at(m).variance / target).max(), self._counts.scale, False)
        )

    def for_cost(self, cost: float) -> Addition:
        """The best addition of at most that cost, or else the first samples of new terms."""
        guess = (cost + self._context.tracker.spent) / self._counts.scale
        addition = self.at(solve(lambda m: self.at(m).cost / max(cost, TINY), guess, True))
        rest, root_cost, order = cost - addition.cost, self._table.costs[0], self._posterior.order
        room = int(rest / root_cost)
        if addition.cost > cost / FAR or room <= order:
            return addition
        # The best next step does not fit, so the root gets the rest, in smaller nets if any.
        root = self._table.terms[0]
        points = power_of_two(room / fewest_nets(order) * self._context.qmc)
        replaced = math.prod(addition.counts.get(root, (0,)))
        counts = addition.counts | {root: Count(room // points, points)}
        added = (room - room % points - replaced) * root_cost
        return addition._replace(counts=counts, cost=addition.cost + added)

    def at(self, multiplier: float) -> Addition:
        """The addition for a given λ. Nets of unlike sizes do not add up, but precisions do."""
        posterior, (samples, points) = self._posterior, self._counts.at(multiplier)
        whole = self._gains * term_variances(self._table, samples, points) + TINY
        missing = 1 - posterior.envelope(whole) / (posterior.envelope(self.errors) + TINY)
        least = np.where(points > 1, fewest_nets(posterior.order), fewest(posterior.order))
        wanted = self._new | (missing * samples > 0.5)
        more = wanted * np.maximum(np.rint(missing * samples), least)
        variances = 1 / (1 / (self.errors + TINY) + (more / samples)[:, np.newaxis] / whole)
        terms = zip(self._table.terms, more, points, strict=True)
        counts = {term: Count(int(n), int(m)) for term, n, m in terms if n}
        cost = (more * points * self._table.costs).sum()
        return Addition(counts, cost, variances.sum(axis=0), multiplier)
