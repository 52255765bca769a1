"""What the samples show of each term, as plain numbers, before any model is applied."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal
from ..constants import CLEAR, GROWTH, KURTOSIS, ROUNDING, SWITCH
from ..lattice.indices import Index
from ..statistics.base import Statistic
from ..statistics.linearisation import Projection, Readings
from .term_samples import TermSamples

Units = Callable[[Projection, bool], Array | None]
"""Gives the unit in which each component's error counts, or None to leave that to its spread.

The flag asks for what is left of it beside the projection's own bias.
"""

# A component without a tolerance counts as if it were allowed this many times the error that
# the others' samples leave in it. So it is never lost from sight, and hardly ever decides.
_BYSTANDER = 16.0


class SampledTerm(NamedTuple):
    """A sampled term. Its `levels` count the ones that a hierarchy skips."""

    levels: Index
    evidence: TermSamples
    cost: float


class Observations:
    """Arrays with a row for each sampled term, the root first, and a column for each component.

    The first `own` rows are terms of the sum, and the rest are differences that it starts above.
    Whatever lies on the floor of rounding is read as zero.

    Attributes:
        samples, freedom: The points of each term, and the degrees of freedom of its variance.
        mean, variance, extra: An estimate from n samples has the variance V/n + W/(n(n − 1)),
            where a mean has no extra W.
        error: The observed variance of `mean`.
        floor: The size below which a difference is rounding error.
        idle: The parts that are a covariance of something constant.
        precision: The machine epsilon of the outputs.
        significant, sum: The own rows whose samples are not so few as to be mere noise, and the sum
            of their parts, near which the statistic is taken to be linear.
        importance: The weight of each component's squared error; 0 if it has none, or is free.
        coarser: For each row, the rows that are coarser.
        kurtosis: Each term's over all components, or its coarser terms' if it has too few samples.
    """

    def __init__(
        self, statistic: Statistic, rows: Sequence[SampledTerm], own: int, units: Units
    ) -> None:
        self.evidence = evidence = [row.evidence for row in rows]
        self.levels = np.array([row.levels for row in rows])
        self.costs = np.array([row.cost for row in rows])
        self.samples = np.array([seen.samples for seen in evidence], dtype=float)
        self.freedom = np.array([max(seen.spread_samples - 1, 0) for seen in evidence])
        self.plain_share = np.array([seen.plain_share for seen in evidence])
        self.parts = np.array([seen.estimate for seen in evidence])
        self.precision = max(seen.precision for seen in evidence)
        growths = ROUNDING * self.precision * np.sqrt(self.costs / self.costs[0])
        magnitudes = np.array([seen.pointwise.magnitude for seen in evidence])
        floors = np.einsum("r,r...->r...", growths, magnitudes)
        spreads = np.array([diagonal(seen.covariance) for seen in evidence])
        varies, root = (spreads > floors**2).any(axis=0), evidence[0].pointwise
        self.idle = ~(varies | (abs(self.parts) > floors).any(axis=0)) & root.centred
        errors = np.array([diagonal(seen.error) for seen in evidence[:own]])
        self.significant = self._significant_rows(errors.reshape(own, -1))
        self.sum = np.where(self.idle, 0.0, self.parts[self.significant].sum(axis=0))
        readings = Readings(self.sum, self.parts[:own], errors, self.samples[:own], root)
        self.projection = statistic._project(readings)
        self.projection.adapt(units(self.projection, False))
        # Rounding is seldom as bad as it may be, and an output that is clearly not constant has
        # real differences further down than that.
        self._project(floors * np.where(varies, 1 / 16, 1.0), statistic.order)
        self._weigh(units(self.projection, True))

    def total(self, values: Array) -> Array:
        """One size for all components, along the last axis."""
        return np.asarray((values * self.importance).sum(axis=-1))

    @property
    def information(self) -> Array:
        """The inverse of the squared relative error of each term's variance."""
        return np.asarray(self.freedom / (self.kurtosis - 1))

    @property
    def headroom(self) -> Array:
        """For each component, how many times the variance that it shows a plan allows for.

        Samples that miss the extremes understate the variance, and err in the value too. A run
        that took them at their word would stop just when it is most wrong.
        """
        doubt = np.sqrt(self.kurtoses[0] / self.samples[0])
        return np.asarray(1 + self.projection.safety_factor * doubt)

    def _significant_rows(self, errors: Array) -> list[int]:
        large = self.parts[: len(errors)].reshape(errors.shape) ** 2 > (2 * CLEAR) ** 2 * errors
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
        self.extra, self.kurtoses = np.zeros((2, *mean.shape))
        for row, summary in enumerate(summaries):
            if summary.influence is not None:
                self.kurtoses[row] = projection.largest(summary.influence.kurtosis)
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
        gaps = self.levels[:, np.newaxis] - self.levels
        self.coarser = np.asarray((gaps >= 0).all(axis=-1) & gaps.any(axis=-1))
        # n samples cannot show a kurtosis much above n/4, and rare differences only grow rarer.
        expected = np.maximum((self.coarser * own).max(axis=1), KURTOSIS)
        unseen = np.maximum(expected - own, 0.0) / (1 + self.freedom / (4 * expected))
        self.kurtosis = np.maximum(own + unseen, 2.0)

    @cached_property
    def mean_per_variance(self) -> float:
        """|m| / V of the differences of an indicator that jumps one way, or else 0.

        Jumps of the size J and the chance p have m = p J, V = p J² and the kurtosis 1/p.
        """
        variance, sizes = self.total(self.variance), self.total(self.variance * self.kurtoses)
        # The two values may depend on the level a little, and such differences are no jumps.
        counts = self.samples * self.levels.any(axis=1) * (GROWTH * sizes > self.jump)
        if not (self.two_valued and (scatter := counts @ variance)):
            return 0.0
        means = counts * np.sqrt(self.total(self.mean**2))
        one_way = means @ np.sqrt(sizes) > SWITCH * scatter
        return float(one_way * means.sum() / scatter)

    @property
    def two_valued(self) -> bool:
        """Whether some component is an indicator."""
        return bool(self._indicators.any())

    @cached_property
    def jump(self) -> float:
        """About the squared size of the indicators' jumps."""
        return float(self.total(self._indicators * self.variance[0] * self.kurtoses[0]))

    @cached_property
    def _indicators(self) -> Array:
        """A mask of the components whose root has two values: a kurtosis of 1 + its skewness²."""
        if (moments := self.evidence[0].pointwise.influence) is None:
            return np.zeros(self.importance.size)
        second = diagonal(moments.scatter)
        skewness = (
            moments.third
            / np.where(second > 0, second, np.inf)
            / np.sqrt(second / moments.size + 1e-300)
        )
        alike = np.isclose(moments.kurtosis, 1 + skewness**2, rtol=0.01)
        return np.asarray(
            1.0 * ((self.projection.largest(1.0 * alike) > 0) > self.projection.smoothed)
        )
