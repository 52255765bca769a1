"""The single-term estimator: each replicate draws one term."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .cone_tail import ConeTail
from .terms import DrawnTerm, DrawnTerms, Hits, deal_replicates, weighted_sum


@dataclass(frozen=True, eq=False)
class SingleTermSum:
    """The mean of independent replicates of Z = ΔS_N / p(N), where N is a term with the law p.

    A term has the weight 1{N = α} / p(α), whose expectation is 1 (Rhee and Glynn, 2015).

    Attributes:
        probabilities: The p of the terms that `tail` lists, the root first.
        tail: Its intensities are the p of all other terms.
        replicates: Their number.
        constant: It is taken from the root and added to Z, so that chance cannot blur an output
            that never varies.
        order: The samples of one ΔS: the fewest that estimate the statistic without bias.
    """

    probabilities: Array
    tail: ConeTail
    replicates: int
    constant: Array
    order: int

    @property
    def expected_samples(self) -> dict[Index, float]:
        """Those of each listed term in one estimate."""
        return dict(zip(self.tail.listed, self.probabilities * self.replicates * self.order))  # noqa: B905

    def draw(self, rng: np.random.Generator) -> DrawnTerms:
        """The terms of one estimate."""
        cells = np.concatenate([self.probabilities, self.tail.expected_hits])
        # NumPy gives the last cell whatever rounding leaves over, so the root goes last.
        hits = rng.multinomial(self.replicates, cells[::-1] / cells.sum())[::-1]
        listed = zip(self.tail.listed, hits, self.probabilities, strict=False)
        found = {term: (int(count), float(p)) for term, count, p in listed if count}
        found |= self.tail.place(rng, hits[len(self.probabilities) :])
        return {
            term: DrawnTerm(self.order * count, count / (self.replicates * probability))
            for term, (count, probability) in found.items()
        }

    def hits(self, rng: np.random.Generator, size: int) -> Iterator[Hits]:
        """The terms of `size` independent estimates."""
        undealt = deal_replicates(rng, size, self.replicates)
        together = replace(self, replicates=size * self.replicates)
        for term, (samples, weight, _) in together.draw(rng).items():
            owners, undealt = np.split(undealt, [samples // self.order])
            yield {term: DrawnTerm(self.order, size * weight / len(owners))}, owners

    def combine(self, drawn: DrawnTerms, means: Mapping[Index, Array]) -> Array:
        """The estimate, given the mean of each drawn term's ΔS."""
        centred = {term: mean - self.constant * (not any(term)) for term, mean in means.items()}
        return self.constant + weighted_sum(drawn, centred)
