"""What a randomised method provides: one unbiased estimator, sized to an aim."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inference.posterior import Posterior
from ...lattice.hierarchy import Hierarchy
from ...sampling.request import Request
from ..context import Answer
from ..samples import Fresh, SampleSet


@dataclass(frozen=True)
class Aim:
    """What a design is to reach: a variance for each component, or else a cost."""

    variance: Array | None = None
    cost: float = math.inf

    def excess(self, variance: Array, cost: float) -> float:
        """How far a design is over the aim; 1 if it is just on it."""
        return (
            cost / self.cost if self.variance is None else float((variance / self.variance).max())
        )


class Design(ABC):
    """One unbiased estimator. It is drawn, its requests are run, and then it has an estimate.

    Attributes:
        hierarchy: The terms that it sums.
        cost: Its expected cost.
        samples: Its expected number of samples.
        fixed: Whether chance has no say in its counts.
    """

    hierarchy: Hierarchy
    cost: float
    samples: float
    fixed = False

    @abstractmethod
    def variance(self, posterior: Posterior) -> Array:
        """Its variance for each component, as far as a posterior can tell."""

    @abstractmethod
    def draw(self, sample_set: SampleSet) -> Sequence[Request]:
        """Draw its counts."""

    @abstractmethod
    def estimate(self, sample_set: SampleSet, fresh: Fresh) -> Array:
        """Its estimate of the parts, from the samples of its last draw."""

    def doubt(self, posterior: Posterior) -> float:
        """The relative error of that variance, apart from what nets have shown of it."""
        return doubt_of_best(posterior)

    def surprise(self, posterior: Posterior) -> Array | float:
        """The largest variance that the samples of one of its terms show by themselves."""
        return 0.0

    def net_errors(self, posterior: Posterior) -> list[tuple[Array, int]]:
        """The shares of its variance that were observed across scramblings."""
        return []

    def describe(self, answer: Answer) -> Answer:
        """Add to the answer whatever this kind of design reports."""
        return answer


def doubt_of_best(posterior: Posterior) -> float:
    """The relative error of the variance of a design that gives each term a share like √(V C)."""
    table = posterior.table(posterior.listed, tailed=True)
    shares = np.sqrt(posterior.envelope(table.variance) * table.costs)
    return table.doubt_of(shares, shares.sum())


Designer = Callable[[SampleSet, Aim], Design]
