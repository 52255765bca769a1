"""The nested sets at which a family can cut the sum off, each with its bias and its work."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...inference.moments import TermMoments
from ...inference.posterior import Posterior
from ...lattice.indices import Index
from ..counts import fewest
from .index_sets import IndexSets


class Cuts:
    """Arrays have a row for each set, the smallest first. Errors are relative to their scale.

    Attributes:
        bias: For each component, the size of the terms left out.
        entry: The cost of the first samples of the terms that have none.
        effort: Σ √(V C), whose square is the work for a variance of 1.
    """

    def __init__(self, posterior: Posterior, family: IndexSets) -> None:
        table = posterior.table(family.terms(posterior))
        ranks = family.ranks(posterior, table)
        order = np.argsort(ranks, kind="stable")
        self._terms = [table.terms[row] for row in order]
        self._lasts = self._ends_of_sets(ranks[order], posterior)

        # Row k is the sum over the terms after the k-th, of which the root is never one.
        left_out = np.cumsum(table.extent[np.append(0, order[:0:-1])], axis=0)[::-1]
        self.bias = left_out[self._lasts] + posterior.bias(table.terms)
        self._squared_bias = posterior.envelope(self.bias**2)

        totals = np.cumsum(np.array(_work_by_term(posterior, table))[:, order], axis=1)
        self.effort, self.entry, self._paid = totals[:, self._lasts]

    def _ends_of_sets(self, sorted_ranks: Array, posterior: Posterior) -> NDArray[np.intp]:
        """The place of each set's last term. Terms of one rank stay together."""
        ends = np.flatnonzero(np.append(sorted_ranks[1:] > sorted_ranks[:-1], True))
        essential = [place for place, term in enumerate(self._terms) if term in posterior.essential]
        return ends[ends >= max(essential, default=0)]

    def terms(self, cut: int) -> list[Index]:
        """The terms of one set."""
        return sorted(self._terms[: self._lasts[cut] + 1])

    def best_for(self, cost: float) -> int:
        """The set with the least mean square error after that much more work."""
        cost = max(cost, 0.0)
        variance = self.effort**2 / (self._paid + np.maximum(cost - self.entry, 0))
        errors = np.where(self.entry <= cost, self._squared_bias / 2 + variance, np.inf)
        return int(errors.argmin())


def _work_by_term(posterior: Posterior, table: TermMoments) -> tuple[Array, Array, Array]:
    """Each term's √(V C), the cost of its first samples if it has none, and its cost so far."""
    rows = np.array([posterior.rows.get(term, -1) for term in table.terms])
    samples = np.where(rows >= 0, posterior.seen.samples[rows], 0.0)
    # Nets act as a smaller variance, so a sampled term's is read from its error.
    shown = posterior.envelope(posterior.errors)[rows] * samples
    variances = np.where(samples > 0, shown, posterior.envelope(table.variance))
    entries = (samples == 0) * fewest(posterior.order) * table.costs
    return np.sqrt(variances * table.costs), entries, samples * table.costs
