"""What the samples show of each term, as plain numbers, before any model is applied."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, diagonal
from ..constants import CLEAR, KURTOSIS
from ..lattice.indices import Index
from ..statistics.base import Statistic
from ..statistics.linearisation import Projection, Readings
from .term_samples import TermSamples

Units = Callable[[Projection, bool], Array | None]
"""Gives the unit in which each component's error counts, or None to leave that to its spread.

The flag asks for what is left of it beside the projection's own bias.
"""

ROUNDING = 64.0
"""Units in the last place that the coarsest level may be off by. It grows as √cost."""

# A component without a tolerance counts as if it were allowed this many times the error that
# the others' samples leave in it. So it is never lost from sight, and hardly ever decides.
_BYSTANDER = 16.0


def same_directions(terms: Any, others: Any) -> Any:
    """A mask of the pairs that are differences in the same directions. The root is like none."""
    return ((terms[:, np.newaxis] > 0) == (others > 0)).all(axis=-1)


class Observations:
    """Arrays with a row for each sampled term, the root first, and a column for each component.

    Whatever lies on the floor of rounding is read as zero.

    Attributes:
        samples, freedom: The points of each term, and the degrees of freedom of its variance.
        mean, variance, extra: An estimate from n samples has the variance V/n + W/(n(n − 1)),
            where a mean has no extra W.
        error: The observed variance of `mean`.
        floor: The size below which a difference is rounding error.
        idle: The parts that are a covariance of something constant.
        precision: The machine epsilon of the outputs.
        significant, sum: The rows whose samples are not so few as to be mere noise, and the sum
            of their parts, near which the statistic is taken to be linear.
        importance: The weight of each component's squared error; 0 if it has none, or is free.
        coarser: For each row, a mask of the rows that are coarser.
        alike: The same of those that are differences in the same directions.
        kurtosis: Each term's over all components, or its coarser terms' if it has too few samples.
    """

    def __init__(
        self, statistic: Statistic, terms: Mapping[Index, TermSamples], costs: Array, units: Units
    ) -> None:
        self.evidence = evidence = list(terms.values())
        self.levels, self.costs = np.array(list(terms)), costs
        gaps = self.levels[:, np.newaxis] - self.levels
        self.coarser = np.asarray((gaps >= 0).all(axis=-1) & gaps.any(axis=-1))
        self.alike = self.coarser & same_directions(self.levels, self.levels)
        self.samples = np.array([seen.samples for seen in evidence], dtype=float)
        self.freedom = np.array([max(seen.spread_samples - 1, 0) for seen in evidence])
        self.plain_share = np.array([seen.plain_share for seen in evidence])
        self.parts = np.array([seen.estimate for seen in evidence])
        self.precision = max(seen.precision for seen in evidence)
        growths = ROUNDING * self.precision * np.sqrt(costs / costs[0])
        magnitudes = np.array([seen.pointwise.magnitude for seen in evidence])
        floors = np.einsum("r,r...->r...", growths, magnitudes)
        spreads = np.array([diagonal(seen.covariance) for seen in evidence])
        varies, root = (spreads > floors**2).any(axis=0), evidence[0].pointwise
        self.idle = ~(varies | (abs(self.parts) > floors).any(axis=0)) & root.centred
        errors = np.array([diagonal(seen.error) for seen in evidence])
        self.significant = self._significant_rows(errors.reshape(len(errors), -1))
        self.sum = np.where(self.idle, 0.0, self.parts[self.significant].sum(axis=0))
        readings = Readings(self.sum, self.parts, errors, self.samples, root)
        self.projection = statistic._project(readings)
        self.projection.adapt(units(self.projection, False))
        # Rounding is seldom as bad as it may be, and an output that is clearly not constant has
        # real differences further down than that.
        self._project(floors * np.where(varies, 1 / 16, 1.0), statistic.order)
        self._weigh(units(self.projection, True))

    def total(self, values: Array) -> Array:
        """One size for all components, along the last axis."""
        return (values * self.importance).sum(axis=-1)

    def spread_of(self, seen: TermSamples) -> float:
        """The variance of one sample of any signed sum, over all components."""
        return float(self.total(self.projection.variance(seen.covariance)))

    def gross(self, seen: TermSamples) -> tuple[float, float]:
        """The spread and the squared mean of its samples, if nothing cancelled between the parts.

        The parts of a ratio or a skewness converge as the outputs do, while their combination may
        nearly cancel on the first levels, and so hide both the rate and the bias.
        """
        sizes = np.sqrt(diagonal(seen.covariance) * (1 - 1 / seen.samples)), abs(seen.estimate)
        spread, square = self.total(np.square(list(map(self.projection.magnitude, sizes))))
        return spread, square

    @property
    def information(self) -> Array:
        """The inverse of the squared relative error of each term's variance."""
        return self.freedom / (self.kurtosis - 1)

    @property
    def headroom(self) -> Array:
        """For each component, how many times the variance that it shows a plan allows for.

        Samples that miss the extremes understate the variance, and err in the value too. A run
        that took them at their word would stop just when it is most wrong.
        """
        doubt = np.sqrt(self.kurtoses[0] / self.samples[0])
        return 1 + self.projection.safety_factor * doubt

    @property
    def indicator_jump(self) -> float:
        """About the squared jump of the components whose differences are those of an indicator.

        A root with two values has a kurtosis of 1 + its squared skewness.
        """
        if (moments := self.evidence[0].pointwise.influence) is None:
            return 0.0
        second = diagonal(moments.scatter)
        with np.errstate(all="ignore"):
            skewness = moments.third / second / np.sqrt(second / moments.size)
        two_valued = np.isclose(moments.kurtosis, 1 + skewness**2, rtol=0.01)
        jumping = (self.projection.largest(1.0 * two_valued) > 0) > self.projection.smoothed
        return float(self.total(jumping * self.variance[0] * self.kurtoses[0]))

    def _significant_rows(self, errors: Array) -> list[int]:
        large = self.parts.reshape(errors.shape) ** 2 > (2 * CLEAR) ** 2 * errors
        return np.flatnonzero(large.any(axis=1) | (errors <= 4 * errors[0]).all(axis=1)).tolist()

    def _project(self, floors: Array, order: int) -> None:
        projection, summaries = self.projection, [seen.pointwise for seen in self.evidence]
        self.floor = np.array([projection.magnitude(floor) for floor in floors])
        mean = np.array([projection.mean(parts) for parts in self.parts])
        variance = np.array([projection.variance(seen.covariance) for seen in self.evidence])
        error = np.array([projection.variance(seen.error) for seen in self.evidence])
        varies = variance > self.floor**2
        self.mean = np.where(varies | (abs(mean) > self.floor), mean, 0.0)
        self.variance, self.error = varies * variance, varies * error
        self.kurtoses = np.array([projection.largest(seen.kurtosis) for seen in self.evidence])
        self.extra = np.zeros_like(mean)
        for row, summary in enumerate(summaries):
            if summary.products is not None and summary.replicates is not None:
                # A replicate of k samples has the variance (V + W / (k − 1)) / k.
                excess = order * projection.variance(summary.replicates.covariance) - variance[row]
                self.extra[row] = varies[row] * (order - 1) * np.maximum(excess, 0.0)

    def _weigh(self, units: Array | None) -> None:
        spread = np.sqrt(self.variance.sum(axis=0) + (self.mean[1:] ** 2).sum(axis=0))
        scale = spread if units is None else np.maximum(units, np.finfo(float).eps * spread)
        counted = self.projection.controlled & (spread > 0)
        if (free := counted & np.isinf(scale)).any():
            steering = counted & ~free
            share = (scale[steering] / spread[steering]).min(initial=1 / _BYSTANDER)
            scale = np.where(free, _BYSTANDER * share * spread, scale)
        self.importance = 1 / np.where(counted, scale, np.inf) ** 2
        variance = self.total(self.variance)
        own = self.total(self.variance * self.kurtoses) / np.where(variance > 0, variance, 1.0)
        # n samples cannot show a kurtosis much above n/4, and rare differences only grow rarer.
        expected = np.maximum((self.coarser * own).max(axis=1), KURTOSIS)
        unseen = np.maximum(expected - own, 0.0) / (1 + self.freedom / (4 * expected))
        self.kurtosis = np.maximum(own + unseen, 2.0)
