"""The default estimator: fixed counts on the terms that matter, random ones on all the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .cone_tail import ConeTail
from .terms import DrawnTerm, DrawnTerms, Hits, weighted_sum


class Forecasts(NamedTuple):
    """A guess m̂ of the mean of each listed term, as a combination of means that were sampled.

    Attributes:
        coefficients: A row for each listed term, and a column for each of those means.
        means: The means, on a first axis.
    """

    coefficients: Array
    means: Array

    def total(self, weights: Array) -> Array:
        """Σ weight × m̂ over the listed terms."""
        combined = np.einsum("t,ts->s", weights, self.coefficients)
        return np.asarray(np.einsum("s,s...->...", combined, self.means))


@dataclass(frozen=True, eq=False)
class HeadAndTail:
    """Z = Σα m̂α + Wα (T̂α − m̂α), over all terms α.

    T̂α is an unbiased estimate of the term Tα from fresh samples, and m̂α a fixed forecast of it.
    The weight Wα is independent of those samples and has the expectation 1, so E Z = Σ Tα however
    poor the forecasts are.

    - A listed term is included with the probability pα > 0, and then Wα = 1 / pα. Those with
      pα = 1 are the *head*, which is MIMC's sum (Haji-Ali, Nobile and Tempone, 2016).
    - Every other term has a Poisson number of hits from `tail`, and no forecast.

    This is the independent sum of Rhee and Glynn (2015) with the terms drawn independently of one
    another, in place of through one random last index.

    Attributes:
        probabilities: The pα of the terms that `tail` lists.
        samples, points: What each of them gets if it is included, as in `DrawnTerm`.
        order: The samples of one hit: the fewest that estimate the statistic without bias.
    """

    probabilities: Array
    samples: Array
    points: Array
    forecasts: Forecasts
    tail: ConeTail
    order: int

    @property
    def expected_samples(self) -> dict[Index, float]:
        """Those of each listed term in one estimate."""
        return dict(zip(self.tail.listed, self.probabilities * self.samples * self.points))  # noqa: B905

    def hits(self, rng: np.random.Generator, size: int) -> Iterator[Hits]:
        """The terms of `size` independent estimates.

        A listed term is in a binomial number of them, each at most once. The tail's hits are a
        Poisson process, so each falls on any of the estimates, whatever the others do.
        """
        counts = rng.binomial(size, self.probabilities)
        for i in np.flatnonzero(counts):
            one = DrawnTerm(int(self.samples[i]), 1 / self.probabilities[i], int(self.points[i]))
            in_all = counts[i] == size
            owners = np.arange(size) if in_all else rng.choice(size, counts[i], replace=False)
            yield {self.tail.listed[i]: one}, owners
        hits = rng.poisson(size * self.tail.expected_hits)
        for term, (count, intensity) in self.tail.place(rng, hits).items():
            yield {term: DrawnTerm(self.order, 1 / intensity)}, rng.integers(size, size=count)

    def draw(self, rng: np.random.Generator) -> DrawnTerms:
        """The terms of one estimate."""
        return {
            term: DrawnTerm(samples * len(owners), float(weight * len(owners)), points)
            for drawn, owners in self.hits(rng, 1)
            for term, (samples, weight, points) in drawn.items()
        }

    def combine(self, drawn: DrawnTerms, means: Mapping[Index, Array]) -> Array:
        """Z, given the T̂ of the drawn terms. The forecast stands in for one that is missing."""
        weights = [drawn[term].weight if term in means else 0.0 for term in self.tail.listed]
        return weighted_sum(drawn, means) + self.forecasts.total(1 - np.array(weights))
