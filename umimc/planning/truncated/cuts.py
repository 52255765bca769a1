"""The nested sets at which a family can cut the sum off, each with its bias and its work."""

import numpy as np

from ...arrays import Array
from ...inference.posterior import Posterior
from ...lattice.indices import Index
from ..context import Context
from ..counts import fewest
from .index_sets import IndexSets

_REFILLS = 4


class Cuts:
    """Arrays have a row for each set, the smallest first. Errors are relative to their scale.

    Attributes:
        bias: For each component, the size of the terms left out.
        squared_bias: Its likely square, without a safety factor, in the component where it matters
            most.
        entry: The cost of the first samples of the terms that have none.
    """

    def __init__(self, context: Context, posterior: Posterior, family: IndexSets) -> None:
        table = posterior.table(family.terms(posterior))
        # A bias is extrapolated from the last terms, so a tolerance needs two that fall.
        needed = table.levels <= posterior.onsets + 1
        axes = (table.levels > 0) & [posterior.matters(i) for i in range(posterior.hierarchy.ndim)]
        first = ((table.levels > 0).sum(axis=1) == 1) & (needed & axes).any(axis=1)
        ranks = family.ranks(posterior, table, first & context.goal.has_tolerance)
        order = np.argsort(ranks, kind="stable")
        self._terms = [table.terms[row] for row in order]
        self._lasts = np.flatnonzero(np.append(ranks[order][1:] > ranks[order][:-1], True))

        def left_out(sizes: Array, cautious: bool) -> Array:
            later = np.vstack([np.cumsum(sizes[order[:0:-1]], axis=0)[::-1], 0 * sizes[0]])
            return np.asarray(later[self._lasts] + posterior.bias(table.terms, cautious=cautious))

        self.bias = left_out(table.extent, True)
        self.squared_bias = posterior.envelope(left_out(np.sqrt(table.square), False) ** 2)
        seen, self._costs = posterior.seen, table.costs[order]
        self._variance, self._have = posterior.envelope(table.variance[order]), 0 * self._costs
        for row, term in enumerate(self._terms):
            if term in posterior.evidence:
                place = posterior.terms.index(term)
                self._have[row] = seen.samples[place]
                if posterior.evidence[term].nets:  # which act as a smaller variance
                    error = posterior.envelope(posterior.errors[place])
                    self._variance[row] = error * self._have[row]
        self._least = np.maximum(self._have, fewest(posterior.order))
        self.entry = self._sums((self._least - self._have) * self._costs)

    def terms(self, cut: int) -> list[Index]:
        """The terms of one set."""
        return sorted(self._terms[: self._lasts[cut] + 1])

    def work(self, variance: Array) -> Array:
        """What each set needs in all to reach its variance, or infinity if that is not positive."""
        roots = self._sums(np.sqrt(self._variance * self._costs))
        work = roots**2 / np.where(variance > 0, variance, 1.0) + self._sums(self._costs)
        return np.asarray(np.where(variance > 0, work, np.inf))

    def error(self, cost: float) -> Array:
        """Each set's mean square error after that much more work; infinite if it costs more."""
        inside = np.arange(len(self._terms)) <= self._lasts[:, np.newaxis]
        ideal, free = np.sqrt(self._variance / self._costs), inside
        for _ in range(_REFILLS):
            # The terms that have more than their share already, or need their first, stay at that.
            pinned = np.where(free, 0.0, inside * self._least) - inside * self._have
            room = cost - (pinned * self._costs).sum(axis=1)
            scale = (free * ideal * self._costs).sum(axis=1)
            multiplier = room / np.where(scale > 0, scale, np.inf)
            counts = multiplier[:, np.newaxis] * free * ideal
            free = free & (counts > self._least)
        variance = (inside * self._variance / np.maximum(counts, self._least)).sum(axis=1)
        return np.asarray(
            np.where(self.entry <= max(cost, 0), self.squared_bias + variance, np.inf)
        )

    def _sums(self, values: Array) -> Array:
        return np.asarray(np.cumsum(values)[self._lasts])
