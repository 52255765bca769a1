"""All that has been seen of one signed sum of corners."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..statistics.summaries.moments import Moments, centre
from ..statistics.summaries.summary import Summary

# Sets of nets are weighted as if variance fell with this power of their points. Fixed weights
# cannot be misled by a noisy variance, and lose about 5% when the true power is 1 or 2.
_ASSUMED_DECAY = 1.5


@dataclass(frozen=True)
class TermSamples:
    """Samples of one signed sum.

    Attributes:
        pointwise: The summary of every point, which gives the variance of one.
        plain: The summary of the random samples alone.
        precision: The machine epsilon of the outputs.
        nets: The moments across scrambled nets, by their number of points.
    """

    pointwise: Summary
    plain: Summary | None
    precision: float
    nets: dict[int, Moments] = field(default_factory=dict)

    def __add__(self, other: TermSamples) -> TermSamples:
        pointwise = Summary.merge([self.pointwise, other.pointwise])
        precision, nets = max(self.precision, other.precision), dict(self.nets)
        for points, moments in other.nets.items():
            nets[points] = Moments.merge([nets[points], moments]) if points in nets else moments
        if not nets:
            return TermSamples(pointwise, pointwise, precision)
        plain = [summary for summary in (self.plain, other.plain) if summary is not None]
        return TermSamples(pointwise, Summary.merge(plain) if plain else None, precision, nets)

    @property
    def samples(self) -> int:
        """The points evaluated."""
        return self.pointwise.size

    @property
    def spread_samples(self) -> int:
        """Those that bear on `covariance`."""
        return self.pointwise.influence.size if self.pointwise.influence else 0

    @property
    def kurtosis(self) -> Array:
        """That of each part; zero where it cannot be told."""
        influence = self.pointwise.influence
        return influence.kurtosis if influence else np.zeros_like(self.estimate)

    @cached_property
    def weights(self) -> Array:
        """The weight of the random samples, then that of each set of nets."""
        sizes = [nets.size * points**_ASSUMED_DECAY for points, nets in self.nets.items()]
        weights = np.array([self.plain.size if self.plain else 0, *sizes], dtype=float)
        return weights / weights.sum()

    @cached_property
    def estimate(self) -> Array:
        """The estimate of the term's parts."""
        if not self.nets:
            return self.pointwise.estimate
        means = [(self.plain or self.pointwise).estimate, *(n.mean for n in self.nets.values())]
        return centre(np.array(means), self.weights)[0]

    @property
    def plain_share(self) -> float:
        """What the variance of one sample is multiplied by in the variance of `estimate`."""
        return float(self.weights[0] ** 2 / self.plain.size) if self.plain else 0.0

    @property
    def net_errors(self) -> list[tuple[Array, int]]:
        """Each set of nets' share in the covariance of `estimate`, with its degrees of freedom."""
        return [
            (weight**2 * nets.covariance / nets.size, nets.size - 1)
            for weight, nets in zip(self.weights[1:], self.nets.values(), strict=True)
        ]

    @cached_property
    def covariance(self) -> Array:
        """The observed covariance of one sample; zero if there are too few to tell."""
        if self.pointwise.influence is None:
            return np.zeros(self.estimate.shape + self.estimate.shape[-1:])
        return self.pointwise.influence.covariance

    @cached_property
    def error(self) -> Array:
        """The observed covariance of `estimate`."""
        return sum((error for error, _ in self.net_errors), self.plain_share * self.covariance)
