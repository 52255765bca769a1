"""What a method asks of the sampler, and what it gets back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, Stencil, alone, join
from ..problem.inputs.versions import Expansion, Version, expand
from ..problem.problem import Problem, inputs_of
from ..statistics.base import Statistic
from ..statistics.summaries.moments import Moments
from ..statistics.summaries.summary import Features, Summary

Cut = tuple[str, int, int]
"""A batch's stream, start and size."""

Design = tuple[int, ...]
"""The positions of the inputs that an evaluation takes from a second draw."""


@dataclass(frozen=True)
class Request:
    """Fresh samples of some stencils, all evaluated on the same inputs.

    Attributes:
        stencils: The signed sums to summarise. A corner that they share is evaluated once.
        samples: The number of samples, or of nets if `points` is more than 1.
        points: The points in each scrambled Sobol' net, a power of two; 1 for random samples.
        keep: Whether to return every sample's features as well.
        optional: Whether the run can do without it, if the machine cannot evaluate it.
        cuts: The batches to take, if they are kept ones and not the stream's next.
        expansions: The stencils that have antithetic versions. A method leaves this out, and
            `with_versions` fills it in before anything is evaluated.
        statistic: The name of the statistic to summarise for, if thresholds make it another than
            the one that the user stated. A method leaves this out too.
    """

    stencils: tuple[Stencil, ...]
    samples: int
    points: int = 1
    keep: bool = False
    optional: bool = field(default=False, compare=False)
    cuts: tuple[Cut, ...] = field(default=(), repr=False, compare=False)
    expansions: Mapping[Stencil, Expansion] = field(default_factory=dict, repr=False, compare=False)
    statistic: str = field(default="", repr=False, compare=False)

    def for_statistic(self, name: str) -> Request:
        """The same samples, summarised for the statistic of that name."""
        return self if name == self.statistic else replace(self, statistic=name)

    def with_versions(self, problem: Problem) -> Request:
        """The request with the antithetic versions that the problem's inputs give its corners.

        Where a difference comes with each of its corners alone, these take its versions. It is
        then their signed sum in every sample, so the variances of a mean give the covariance of
        two levels, which optimal weights need.
        """
        sources = inputs_of(problem).sources
        if self.expansions or not any(source.antithetic for source in sources.values()):
            return self
        found = {s: own for s in self.stencils if len(own := expand(sources, s)) > len(s)}
        difference, *others = self.stencils
        if difference in found and others == list(map(alone, self.corners)):
            shares = found[difference].items()
            for corner, sign in difference:
                found[alone(corner)] = {v: x / sign for v, x in shares if v.corner == corner}
        return replace(self, expansions=found) if found else self

    @cached_property
    def corners(self) -> tuple[Index, ...]:
        """Every index at which the model is evaluated."""
        return tuple(dict.fromkeys(corner for stencil in self.stencils for corner, _ in stencil))

    @cached_property
    def versions(self) -> tuple[Version, ...]:
        """The second axis of the features: the corners, and then their other versions."""
        others = (version for expansion in self.expansions.values() for version in expansion)
        return tuple(dict.fromkeys([*map(Version, self.corners), *others]))

    def calls(self, designs: Sequence[Design]) -> list[tuple[int, list[Design]]]:
        """For each of `versions`, the number of its corner and its designs.

        A version that changes the inputs ends each design with its own position, counted from the
        end of `versions` and so negative. A checkpoint keeps its evaluations apart by that.
        """
        return [
            (self.corners.index(corner), [(*d, place) if changes else d for d in designs])
            for place, (corner, changes) in enumerate(self.versions, -len(self.versions))
        ]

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
        """The features of one stencil's corners, in all their versions, and their coefficients."""
        own = self.expansions.get(stencil) or {Version(corner): sign for corner, sign in stencil}
        columns = list(map(self.versions.index, own))
        if columns != list(range(features[0].shape[1])):
            features = tuple(part[:, columns] for part in features)
        return features, np.array(list(own.values()))

    def by_corner(self, outcome: Outcome) -> Outcome:
        """The outcome as a method gets it, whose features have one version of each corner."""
        plain = tuple(part[:, : len(self.corners)] for part in outcome.features)
        return outcome._replace(features=plain, all_versions=(self, outcome.features))

    @staticmethod
    def has_versions(outcome: Outcome) -> bool:
        """Whether an outcome's differences were formed from antithetic versions."""
        return bool(outcome.all_versions and outcome.all_versions[0].expansions)

    def replicates(self, statistic: Statistic, outcome: Outcome) -> list[Array]:
        """Independent unbiased values of each stencil, if the request kept samples for two."""
        request, features = outcome.all_versions or (self, outcome.features)
        if not features or len(features[0]) < 2 * statistic.order:
            return []
        return [
            statistic._for_stencil(s)._replicates(*request.restrict(features, s))
            for s in self.stencils
        ]

    def summarise(self, statistic: Statistic, features: Features) -> tuple[Summary, ...]:
        """One summary for each of `summarised`."""
        return tuple(
            statistic._for_stencil(s)._summarise(*self.restrict(features, s))
            for s in self.summarised
        )


def stream_of_net(stream_of_round: str, net: int) -> str:
    """The name of one net's stream. A checkpoint knows a net's number only from this name."""
    return f"{stream_of_round}/{net}"


def net_number(stream: str) -> int:
    """That in the name of a stored stream, or 0 if it is a stream of random samples."""
    return int(stream.rpartition("/")[2]) if "/" in stream else 0


class Batch(NamedTuple):
    """The unit of work: `size` samples from `start` in one random stream.

    Attributes:
        net: The number of the net that they are points of, among those of their round and
            counted from 1; or 0 for random samples.
    """

    request: Request
    stream: str
    start: int
    size: int
    net: int = 0

    @classmethod
    def from_cut(cls, request: Request, cut: Cut) -> Batch:
        """A batch that a checkpoint names."""
        return cls(request, *cut, net_number(cut[0]))

    @property
    def cut(self) -> Cut:
        """How a checkpoint names it."""
        return self.stream, self.start, self.size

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
        all_versions: The request with its antithetic versions, if it has any, and the features of
            them all. `Request.replicates` forms the differences from these.
    """

    summaries: tuple[Summary, ...]
    nets: tuple[Moments, ...]
    features: Features
    cost: float
    precision: float
    given_up: str = ""
    all_versions: tuple[Request, Features] | None = None
