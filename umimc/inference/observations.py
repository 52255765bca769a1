"""What the samples show of each term, as plain numbers, before any model is applied."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask, diagonal
from ..constants import CLEAR, FAR, KURTOSIS
from ..lattice.indices import Index
from ..statistics.base import Statistic
from ..statistics.linearisation import Projection, Readings
from .neighbours import Levels, coarser_terms, same_directions
from .term_samples import TermSamples

Units = Callable[[Projection, bool], Array | None]
"""Gives the unit in which each component's error counts, or None to leave that to its spread.

The flag asks for what is left of it beside the projection's own bias.
"""

ROUNDING = 64.0
"""Units in the last place that the coarsest level may be off by. It grows as √cost."""

# Rounding is seldom as bad as it may be, and a part that is clearly not constant has real
# differences down to this share of that.
_USUAL_ROUNDING = 1 / 16
# A component without a tolerance counts as if it were allowed this many times the error that
# the others' samples leave in it. So it is never lost from sight, and hardly ever decides.
_BYSTANDER = 16.0
# A term stands out of its noise at this many standard errors. Every part of every term is tested.
_STANDS_OUT = 2 * CLEAR
# A term whose variance is at most this many times the root's does no harm in a rough sum.
_HARMLESS_NOISE = 4.0
# The time of a regression grows as the cube of its terms, and many directions have thousands.
_MOST_INFORMATIVE = 160


class Observations:
    """Arrays with a row for each sampled term, the root first, and a column for each component.

    A statistic is a function of *parts*, which are means or covariances. Its values are the
    *components*, and `projection` maps the one to the other. Whatever lies on the floor of rounding
    is read as zero.

    Attributes:
        samples, freedom: The points of each term, and the degrees of freedom of its variance.
        parts: Each term's estimate of the parts.
        mean, variance, extra: An estimate from n samples has the variance V/n + W/(n(n − 1)),
            where a mean has no extra W.
        error: The observed variance of `mean`.
        floor: The size below which a difference is rounding error.
        idle: The parts that are a covariance of something constant.
        precision: The machine epsilon of the outputs.
        significant, sum: The rows whose samples are not so few as to be mere noise, and the sum
            of their parts, near which the statistic is taken to be linear.
        importance: The weight of each component's squared error; 0 if it has none, or is free.
        kurtoses: That of each term and component, as observed.
    """

    def __init__(
        self, statistic: Statistic, terms: Mapping[Index, TermSamples], costs: Array, units: Units
    ) -> None:
        self.evidence = evidence = list(terms.values())
        self.levels: Levels = np.array(list(terms))
        self.costs, self.order = costs, statistic.order
        self.samples = np.array([term.samples for term in evidence], dtype=float)
        self.freedom = np.array([max(term.spread_samples - 1, 0) for term in evidence])
        self.plain_share = np.array([term.plain_share for term in evidence])
        self.parts = np.array([term.estimate for term in evidence])
        self.precision = max(term.precision for term in evidence)

        floors, self.idle = self._rounding_of_parts()
        part_errors = np.array([diagonal(term.error) for term in evidence])
        self.significant = self._significant_rows(part_errors)
        self.sum = np.where(self.idle, 0.0, self.parts[self.significant].sum(axis=0))

        readings = Readings(self.sum, self.parts, part_errors, self.samples, evidence[0].pointwise)
        self.projection = statistic._project(readings)
        self.projection.adapt(units(self.projection, False))
        self._read_components(floors, statistic.order)
        self.importance = self._importance(units(self.projection, True))

    def total(self, values: Array) -> Array:
        """One size for all components, along the last axis."""
        return (values * self.importance).sum(axis=-1)

    def spread_of(self, samples: TermSamples) -> float:
        """The variance of one sample of any signed sum, over all components."""
        return float(self.total(self.projection.variance(samples.covariance)))

    def gross(self, samples: TermSamples) -> tuple[float, float]:
        """The spread and the squared mean of its samples, if nothing cancelled between the parts.

        The parts of a ratio or a skewness converge as the outputs do, while their combination may
        nearly cancel on the first levels, and so hide both the rate and the bias.
        """
        deviations = np.sqrt(diagonal(samples.covariance) * (1 - 1 / samples.samples))
        spread = self.total(self.projection.magnitude(deviations) ** 2)
        square = self.total(self.projection.magnitude(abs(samples.estimate)) ** 2)
        return float(spread), float(square)

    @cached_property
    def is_difference(self) -> Mask:
        """A mask of all rows but the root's."""
        return np.asarray(self.levels.any(axis=1))

    @cached_property
    def informative(self) -> Mask:
        """A mask of the rows to learn from: those on the axes, and the best sampled of the rest."""
        informative = np.count_nonzero(self.levels, axis=1) <= 1
        informative[np.argsort(-self.samples, kind="stable")[:_MOST_INFORMATIVE]] = True
        return informative

    @cached_property
    def coarser(self) -> Mask:
        """For each row, a mask of the rows that are coarser."""
        return coarser_terms(self.levels)

    @cached_property
    def alike(self) -> Mask:
        """The same of those that are differences in the same directions."""
        return self.coarser & same_directions(self.levels, self.levels)

    @cached_property
    def observed_kurtosis(self) -> Array:
        """Each term's over all components, which count by their variance; 0 if it has none."""
        variance = self.total(self.variance)
        return self.total(self.variance * self.kurtoses) / np.where(variance > 0, variance, 1.0)

    @cached_property
    def kurtosis(self) -> Array:
        """The same, raised toward that of the coarser terms where the samples are few.

        n samples cannot show a kurtosis much above n/4, and rare differences only grow rarer.
        """
        observed = self.observed_kurtosis
        expected = np.maximum((self.coarser * observed).max(axis=1), KURTOSIS)
        unseen = np.maximum(expected - observed, 0.0) / (1 + self.freedom / (4 * expected))
        return np.maximum(observed + unseen, 2.0)

    @property
    def information(self) -> Array:
        """The inverse of the squared relative error of each term's variance, (n − 1)/(κ − 1)."""
        return self.freedom / (self.kurtosis - 1)

    @property
    def headroom(self) -> Array:
        """For each component, how many times the variance that it shows a plan allows for.

        Samples that miss the extremes understate the variance, and err in the value too. A run
        that took them at their word would stop just when it is most wrong.
        """
        doubt = np.sqrt(self.kurtoses[0] / self.samples[0])
        return 1 + self.projection.safety_factor * doubt

    def _rounding_of_parts(self) -> tuple[Array, Mask]:
        """The floor of rounding under each term's parts, and the mask of the idle parts."""
        relative = ROUNDING * self.precision * np.sqrt(self.costs / self.costs[0])
        magnitudes = np.array([term.pointwise.magnitude for term in self.evidence])
        worst = np.einsum("r,r...->r...", relative, magnitudes)
        variances = np.array([diagonal(term.covariance) for term in self.evidence])
        varies = (variances > worst**2).any(axis=0)
        is_zero = ~varies & ~(abs(self.parts) > worst).any(axis=0)
        floors = worst * np.where(varies, _USUAL_ROUNDING, 1.0)
        return floors, is_zero & self.evidence[0].pointwise.centred

    def _significant_rows(self, part_errors: Array) -> list[int]:
        """The terms that stand out of their noise, have too little to harm, or dwarf the root.

        The last are too large to leave out however noisy they are, as where the coarsest level
        misses a narrow peak.
        """
        errors = part_errors.reshape(len(part_errors), -1)
        squares = self.parts.reshape(errors.shape) ** 2
        root_square = squares[0] + diagonal(self.evidence[0].covariance).ravel()
        dwarfs_root = (squares > FAR**2 * root_square).all(axis=1)
        stands_out = (squares > _STANDS_OUT**2 * errors).any(axis=1)
        is_quiet = (errors <= _HARMLESS_NOISE * errors[0]).all(axis=1)
        return np.flatnonzero(stands_out | is_quiet | dwarfs_root).tolist()

    def _read_components(self, part_floors: Array, order: int) -> None:
        """Set each term's moments by component."""
        projection, evidence = self.projection, self.evidence
        mean = np.array([projection.mean(parts) for parts in self.parts])
        variance = np.array([projection.variance(term.covariance) for term in evidence])
        error = np.array([projection.variance(term.error) for term in evidence])
        extra = np.array([self._extra(*own, order) for own in zip(evidence, variance, strict=True)])
        self.floor = np.array([projection.magnitude(floor) for floor in part_floors])
        varies = variance > self.floor**2
        self.mean = np.where(varies | (abs(mean) > self.floor), mean, 0.0)
        self.variance, self.error, self.extra = (varies * x for x in (variance, error, extra))
        self.kurtoses = np.array([projection.largest(term.kurtosis) for term in evidence])

    def _extra(self, term: TermSamples, variance: Array, order: int) -> Array:
        """A term's W. Its replicates of k = `order` samples have the variance (V + W/(k − 1))/k."""
        summary = term.pointwise
        if summary.products is None or summary.replicates is None:
            return np.zeros_like(variance)
        excess = order * self.projection.variance(summary.replicates.covariance) - variance
        return (order - 1) * np.maximum(excess, 0.0)

    def _importance(self, units: Array | None) -> Array:
        """One over the square of each component's tolerance, or else of its own spread."""
        spread = np.sqrt(self.variance.sum(axis=0) + (self.mean[1:] ** 2).sum(axis=0))
        scale = spread if units is None else np.maximum(units, np.finfo(float).eps * spread)
        counted = self.projection.controlled & (spread > 0)
        if (free := counted & np.isinf(scale)).any():
            steering = counted & ~free
            share = (scale[steering] / spread[steering]).min(initial=1 / _BYSTANDER)
            scale = np.where(free, _BYSTANDER * share * spread, scale)
        return 1 / np.where(counted, scale, np.inf) ** 2
