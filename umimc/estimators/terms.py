"""What every estimator draws: for some terms, how many samples to take and how to weigh them."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..lattice.indices import Index


class DrawnTerm(NamedTuple):
    """The samples of one term in one estimate.

    Attributes:
        samples: The number of random samples or, if `points` is more than 1, of scrambled nets.
        weight: What the mean of those samples is multiplied by. A term that is not drawn has the
            weight 0, and every estimator here is unbiased because each weight has expectation 1.
        points: The points in each net; 1 for random samples.
    """

    samples: int
    weight: float
    points: int = 1


DrawnTerms = dict[Index, DrawnTerm]

Hits = tuple[DrawnTerms, NDArray[np.int64]]
"""Draws of some terms on shared inputs: what one draw gets, and the estimate that each is for."""


def deal_replicates(rng: np.random.Generator, size: int, each: int) -> NDArray[np.int64]:
    """For each of `size` × `each` replicates, the estimate that it goes to.

    A mean of independent replicates can draw those of many estimates as one larger mean. That
    gives them sorted by their terms, so they are dealt out in a random order.
    """
    return rng.permutation(size * each) // each


def weighted_sum(drawn: DrawnTerms, means: Mapping[Index, Array]) -> Array:
    """Σ weight × mean, over the drawn terms that have a mean."""
    return np.asarray(sum(drawn[term].weight * mean for term, mean in means.items()))


class RandomEstimator(Protocol):
    """A law of the terms' weights, and the formula that combines the drawn terms."""

    def draw(self, rng: np.random.Generator) -> DrawnTerms:
        """The terms of one estimate."""

    def combine(self, drawn: DrawnTerms, means: Mapping[Index, Array]) -> Array:
        """The estimate, given the mean of each drawn term's samples."""
