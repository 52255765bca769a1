"""What a randomised method provides: one unbiased estimator, tuned to an aim."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...estimators.terms import DrawnTerms, RandomEstimator
from ...inference.posterior import Posterior
from ...inference.term_samples import TermSamples
from ...inference.uncertainty import Uncertainty
from ...lattice.indices import Index
from ...lattice.tails import Tail
from ...sampling.request import Request
from ..samples import Count, SampleSet


@dataclass(frozen=True)
class Aim:
    """What a tuning is to reach: a variance for each component, or else a cost."""

    variance: Array | None = None
    cost: float = math.inf

    def excess(self, variance: Array, cost: float) -> float:
        """How far a tuning is over the aim; 1 if it is just on it."""
        if self.variance is None:
            return cost / self.cost
        return float((variance / self.variance).max())

    def replicates(self, variance: Array, cost: float) -> int:
        """How many replicates of that variance and cost reach the aim."""
        excess = self.excess(variance, cost)
        return max(round(1 / excess) if self.variance is None else math.ceil(excess), 1)


class Tuning(ABC):
    """An estimator whose counts and probabilities are chosen, with what a posterior says of it.

    Attributes:
        estimator: The formula.
        cost, samples: Their expectations.
        tail: The law of N, if it has one.
        fixed: Whether chance has no say in its counts.
    """

    estimator: RandomEstimator
    cost: float
    samples: float
    tail: Tail | None = None
    fixed = False

    @abstractmethod
    def variance(self, posterior: Posterior) -> Array:
        """Its variance for each component, as far as a posterior can tell."""

    def draw(self, sample_set: SampleSet) -> tuple[DrawnTerms, list[Request]]:
        """The terms of one estimate, and the requests for their samples."""
        drawn, stencil = self.estimator.draw(sample_set.context.rng), sample_set.hierarchy.stencil
        counts = ((stencil(term), Count(own.samples, own.points)) for term, own in drawn.items())
        return drawn, [sample_set.request([own], count) for own, count in counts]

    def mean(self, seen: TermSamples) -> Array:
        """That of a term's replicates: its samples, or disjoint pairs for a covariance."""
        replicates = seen.pointwise.replicates
        return seen.estimate if replicates is None else replicates.mean

    def error(
        self, posterior: Posterior, drawn: DrawnTerms, fresh: Mapping[Index, TermSamples]
    ) -> Uncertainty:
        """That of the estimate from a draw and its samples."""
        return as_predicted(posterior, self.variance(posterior))


def as_predicted(posterior: Posterior, variance: Array) -> Uncertainty:
    """A variance that rests on the regression alone."""
    return Uncertainty(variance, doubt_of_best(posterior) * variance / 2**0.5)


def doubt_of_best(posterior: Posterior) -> float:
    """The relative error of the variance of a tuning that gives each term a share like √(V C)."""
    table = posterior.table(posterior.listed, tailed=True)
    return table.doubt_of(np.sqrt(posterior.envelope(table.variance) * table.costs))


Tuner = Callable[[SampleSet, Aim], Tuning]
