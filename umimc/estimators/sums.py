"""The coupled and the independent sum, with a random last index N."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..lattice.indices import Bound, Index, box
from ..lattice.tails import ProductTail, Tail, draw_counts
from .terms import DrawnTerm, DrawnTerms, Hits, deal_replicates, weighted_sum

# The levels whose samples are counted, shared out among the directions.
_LEVELS = 30


@dataclass(frozen=True)
class RandomisedSum:
    """The mean of independent replicates of Z = Σ ΔSα / P(N ≥ α), over α ≤ N.

    N is independent of the samples, so each term has the weight 1{N ≥ α} / P(N ≥ α), whose
    expectation is 1 (Crisan, Del Moral, Houssineau and Jasra, 2018). In the coupled sum all terms
    of a replicate share their inputs, and in the independent sum each has its own. The weights
    are the same in both.

    Attributes:
        tail: The law of N. That of a single level stands for a diagonal N.
        bound: The last level of each direction, at which N is cut off.
        replicates: Their number.
        order: The samples of one ΔS: the fewest that estimate the statistic without bias.
    """

    tail: Tail
    bound: Bound
    replicates: int
    order: int

    @property
    def expected_samples(self) -> dict[Index, float]:
        """Those of the first terms in one estimate."""
        terms = box(tuple(int(min(last, _LEVELS // len(self.bound))) for last in self.bound))
        return {term: self.replicates * self.order * self.probability(term) for term in terms}

    def draw_last_indices(self, rng: np.random.Generator) -> dict[Index, int]:
        """How many replicates have each value of N."""
        if isinstance(self.tail, ProductTail):
            return draw_counts(self.tail, rng, self.replicates, self.bound)
        levels = draw_counts(self.tail, rng, self.replicates, (max(self.bound),))
        return {tuple(int(min(k, end)) for end in self.bound): n for (k,), n in levels.items()}

    def terms(self, last_indices: Mapping[Index, int]) -> DrawnTerms:
        """The terms α ≤ N of those replicates together."""
        reached: Counter[Index] = Counter()
        for last, count in last_indices.items():
            reached.update(dict.fromkeys(box(last), count))
        return {
            term: DrawnTerm(self.order * count, count / (self.replicates * self.probability(term)))
            for term, count in reached.items()
        }

    def draw(self, rng: np.random.Generator) -> DrawnTerms:
        """The terms of one estimate."""
        return self.terms(self.draw_last_indices(rng))

    def hits(self, rng: np.random.Generator, size: int) -> Iterator[Hits]:
        """The terms of `size` independent sums. Each term is evaluated by itself."""
        counts, lasts, owners = self._replicates_of(rng, size)
        for term in self.terms(counts):
            yield {term: self.terms({term: 1})[term]}, owners[(lasts >= term).all(axis=1)]

    def coupled_hits(self, rng: np.random.Generator, size: int) -> Iterator[Hits]:
        """The terms of `size` coupled sums. All terms up to one N are evaluated together."""
        counts, lasts, owners = self._replicates_of(rng, size)
        for last in counts:
            yield self.terms({last: 1}), owners[(lasts == last).all(axis=1)]

    def _replicates_of(
        self, rng: np.random.Generator, size: int
    ) -> tuple[dict[Index, int], NDArray[np.int64], NDArray[np.int64]]:
        """For `size` estimates: the count of each N, and each replicate's N and estimate."""
        owners = deal_replicates(rng, size, self.replicates)
        counts = replace(self, replicates=size * self.replicates).draw_last_indices(rng)
        return counts, np.repeat([*counts], [*counts.values()], axis=0), owners

    def probability(self, term: Index) -> float:
        """P(N ≥ α)."""
        return float(
            self.tail.probability(term if isinstance(self.tail, ProductTail) else max(term))
        )

    def combine(self, drawn: DrawnTerms, means: Mapping[Index, Array]) -> Array:
        """The estimate, given the mean of each drawn term's ΔS."""
        return weighted_sum(drawn, means)
