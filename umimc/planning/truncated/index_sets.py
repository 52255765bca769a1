"""The families of index sets through which a truncated estimator grows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array
from ...constants import LEAST_MARGIN
from ...inference.moments import TermMoments
from ...inference.posterior import Posterior
from ...lattice.indices import Index, checked_box, parents


class IndexSets:
    """Ranks the terms. Those up to any one rank are a downward closed set."""

    def terms(self, posterior: Posterior) -> Sequence[Index]:
        """The largest set to choose from now."""
        return posterior.listed

    def ranks(self, posterior: Posterior, table: TermMoments) -> Array:
        """The rank of each of those terms."""
        return table.levels.max(axis=1).astype(float)


class Adaptive(IndexSets):
    """By profit: the bias that a term removes, for the work that it adds."""

    def ranks(self, posterior: Posterior, table: TermMoments) -> Array:
        if posterior.hierarchy.ndim == 1:
            return super().ranks(posterior, table)
        # At the optimum a term adds λ √(VC) to the work, and never less than one sample.
        roots = np.sqrt(posterior.envelope(table.variance) * table.costs)
        multiplier = posterior.seen.samples[0] * table.costs[0] / (roots[0] or math.inf)
        profit = np.sqrt(posterior.envelope(table.square)) / np.fmax(
            multiplier * roots, table.costs
        )
        profit[0] = math.inf
        # A term is worth as much as the best that it opens the way to.
        places = {term: row for row, term in enumerate(table.terms)}
        for row in np.argsort(-table.levels.sum(axis=1), kind="stable"):
            for _, parent in parents(table.terms[row]):
                profit[places[parent]] = max(profit[places[parent]], profit[row])
        return -profit


class Full(IndexSets):
    """Cubes: max αᵢ ≤ L."""

    def terms(self, posterior: Posterior) -> Sequence[Index]:
        top = (int(min(max(posterior.depths) + 1, last)) for last in posterior.hierarchy.bound)
        return checked_box(tuple(top), 'index_set="full"')


class TotalDegree(IndexSets):
    """Σ δᵢ αᵢ ≤ L, where δᵢ is the rate at which profit falls: mean + (cost − variance)/2."""

    def ranks(self, posterior: Posterior, table: TermMoments) -> Array:
        size, square = posterior.rates(tailed=False)
        weights = np.maximum((square + posterior.growth - size) / 2, LEAST_MARGIN)
        return (weights * table.levels).sum(axis=1)


class Hyperbolic(IndexSets):
    """Hyperbolic crosses: Π (αᵢ + 1) ≤ L."""

    def ranks(self, posterior: Posterior, table: TermMoments) -> Array:
        return (table.levels + 1.0).prod(axis=1)


class Given(IndexSets):
    """One set, which never grows."""

    def __init__(self, terms: Iterable[Index]) -> None:
        self._terms = sorted(terms)

    def terms(self, posterior: Posterior) -> Sequence[Index]:
        return self._terms

    def ranks(self, posterior: Posterior, table: TermMoments) -> Array:
        return np.zeros(len(table.terms))


FAMILIES = {
    "adaptive": Adaptive,
    "full": Full,
    "total_degree": TotalDegree,
    "hyperbolic": Hyperbolic,
}
