"""What a method asks of the sampler, and what it gets back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, Stencil, alone, join
from ..statistics.base import Statistic
from ..statistics.summaries.moments import Moments
from ..statistics.summaries.summary import Features, Summary

Cut = tuple[str, int, int]
"""A batch's stream, start and size."""


@dataclass(frozen=True)
class Request:
    """Fresh samples of some stencils, all evaluated on the same inputs.

    Attributes:
        stencils: The signed sums to summarise. A corner that they share is evaluated once.
        samples: The number of samples, or of nets if `points` is more than 1.
        points: The points in each scrambled Sobol' net, a power of two; 1 for random samples.
        keep: Whether to return every sample's features as well.
        few_calls: Whether to make the batches as large as they may be, rather than such that a
            later run can reuse them.
        at_least: Whether more samples are welcome, if a released checkpoint has them.
        optional: Whether the run can do without it, if the machine cannot evaluate it.
        cuts: The batches to take, if they are kept ones and not the stream's next.
    """

    stencils: tuple[Stencil, ...]
    samples: int
    points: int = 1
    keep: bool = False
    few_calls: bool = False
    at_least: bool = False
    optional: bool = field(default=False, compare=False)
    cuts: tuple[Cut, ...] = field(default=(), repr=False, compare=False)

    @cached_property
    def corners(self) -> tuple[Index, ...]:
        """Every index at which the model is evaluated."""
        return tuple(dict.fromkeys(corner for stencil in self.stencils for corner, _ in stencil))

    @cached_property
    def finest(self) -> Index:
        """The index for which the inputs are drawn."""
        return join(self.corners)

    @cached_property
    def summarised(self) -> tuple[Stencil, ...]:
        """The stencils and, for a lone difference of two corners, the finer corner by itself."""
        lone = len(self.stencils) == 1 and len(self.corners) == 2
        return (*self.stencils, alone(self.finest)) if lone else self.stencils

    def restrict(self, features: Features, stencil: Stencil) -> tuple[Features, Array]:
        """The features of one stencil's corners, and their coefficients."""
        corners, signs = zip(*stencil, strict=True)
        if corners != self.corners:
            columns = [self.corners.index(corner) for corner in corners]
            features = tuple(part[:, columns] for part in features)
        return features, np.array(signs)

    def replicates(self, statistic: Statistic, outcome: "Outcome") -> list[Array]:
        """Independent unbiased values of each stencil, if the request kept samples for two."""
        features = outcome.features
        if not features or len(features[0]) < 2 * statistic.order:
            return []
        return [statistic._replicates(*self.restrict(features, s)) for s in self.stencils]

    def summarise(self, statistic: Statistic, features: Features) -> tuple[Summary, ...]:
        """One summary for each of `summarised`."""
        return tuple(statistic._summarise(*self.restrict(features, s)) for s in self.summarised)


def is_net(stream: str) -> bool:
    """Whether a stream is one net, whose name ends with its number, or else of random samples."""
    return "/" in stream


class Batch(NamedTuple):
    """The unit of work: `size` samples from `start` in one random stream."""

    request: Request
    stream: str
    start: int
    size: int

    @property
    def place(self) -> str:
        """The name of its random numbers, which a longer or shorter batch shares."""
        return f"{self.stream}@{self.start}"


class Outcome(NamedTuple):
    """The answer to a request. Its tuples are empty if no sample finished.

    Attributes:
        summaries: For each stencil, the summary of all samples.
        nets: For each stencil, the moments across the nets, if nets were asked for.
        features: Every sample's features, if they were asked for.
        cost: What the request cost.
        precision: The machine epsilon of the outputs.
        given_up: Why an optional request was not evaluated, as in "for lack of memory"; or empty.
    """

    summaries: tuple[Summary, ...]
    nets: tuple[Moments, ...]
    features: Features
    cost: float
    precision: float
    given_up: str = ""
