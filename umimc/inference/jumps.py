"""Jumps: differences that are rare and large, and that a term's samples may all have missed.

If a difference is ±J with a small probability p, and otherwise 0, its size is p J² and its kurtosis
is 1/p. So size × kurtosis, the term's *peak*, is the square of its large values. n samples that
show none of them do not rule out a size of about J²/n. That is the term's *room*.
"""

import numpy as np

from ..arrays import Array, diagonal
from ..constants import FAR, RARE_KURTOSIS
from .observations import Observations

# For any law, kurtosis − skewness² − 1 ≥ 0, with equality only if it has two values (Pearson,
# 1916). It is 2 for a normal law, 0.8 for a uniform one, and 0.5 for the sine of a uniform angle.
_TWO_CLUSTERS = 0.3
_SAMPLES_TO_SEE_CLUSTERS = 32
# The jumps supposed among samples that showed none, where no such term is known to make any:
# Jeffreys' half an event, times a chance of a quarter.
_UNSEEN_EVENTS = 0.125
# Each further factor in a statistic's products raises an ordinary kurtosis by about this much.
_KURTOSIS_PER_ORDER = 4.0
# Under a first-order scheme a difference's square falls by this factor with each level.
_FIRST_ORDER_FALL = 4.0


class Jumps:
    """What the terms' samples show of jumps, given each term's size over all components.

    Attributes:
        square: J², if the output is known to jump by as much as it spreads; or else 0.
        room: For each term, what one jump that its samples missed would add to its size.
        whole_room: The same with the root's rare values too. Those bear on how large a term may
            be, but not on whether an axis converges, as they may be an unstable level's outliers.
    """

    def __init__(self, seen: Observations, sizes: Array) -> None:
        self._seen, self._sizes = seen, sizes
        self._is_zero, self._peaks = sizes == 0, sizes * seen.kurtosis
        self.square = max(self._in_differences(), self._in_root())
        missed = np.maximum(self._missed_by_zeros(), self._missed_at_thresholds())
        self.room = np.maximum(self.square, missed) / seen.samples
        self.whole_room = np.maximum(self.room, self._missed_rare_inputs() / seen.samples)

    @property
    def unseen_size(self) -> Array:
        """About the most that a term's size can be if all its samples were zero; 0 for the rest."""
        seen, peaks = self._seen, self._peaks
        least_peak = np.where(seen.coarser & ~self._is_zero, peaks, peaks.max()).min(axis=1)
        return self._is_zero * np.maximum(_UNSEEN_EVENTS * least_peak / seen.samples, self.room / 2)

    def _in_differences(self) -> float:
        """The largest peak of the differences that are jumps.

        A heavy-tailed output has heavy-tailed differences too. So they must be far rarer than the
        output's own large values, or else both rarer and larger than those. Mixed differences are
        products of errors, whose large values are rare in any case, and say nothing.
        """
        seen, peaks = self._seen, self._peaks
        root_kurtosis = seen.kurtosis[0]
        is_far_rarer = seen.kurtosis > max(RARE_KURTOSIS, FAR * root_kurtosis)
        is_rarer = seen.observed_kurtosis > max(RARE_KURTOSIS, 2 * root_kurtosis)
        jumps = (is_far_rarer & (peaks > self._sizes[0] / 4)) | (is_rarer & (peaks > peaks[0]))
        is_plain = np.count_nonzero(seen.levels, axis=1) == 1
        return float(peaks[jumps & is_plain].max(initial=0.0))

    def _in_root(self) -> float:
        """The peak of the components whose values lie in two clusters, as an indicator's do.

        The output then jumps from one cluster to the other, unless the statistic smooths that.
        """
        seen = self._seen
        if (moments := seen.evidence[0].pointwise.influence) is None:
            return 0.0
        scatter = diagonal(moments.scatter)
        with np.errstate(all="ignore"):
            skewness = moments.third / scatter / np.sqrt(scatter / moments.size)
        least_kurtosis = 1 + skewness**2
        clustered = np.isclose(moments.kurtosis, least_kurtosis, rtol=0.01)
        if moments.size >= _SAMPLES_TO_SEE_CLUSTERS:
            clustered |= abs(moments.kurtosis - least_kurtosis) < _TWO_CLUSTERS
        projection = seen.projection
        jumps = (projection.largest(1.0 * clustered) > 0) & np.logical_not(projection.smoothed)
        return float(seen.total(jumps * seen.variance[0] * seen.kurtoses[0]))

    def _missed_by_zeros(self) -> Array:
        """The squared jump that each term may have missed, if all its samples were zero.

        It is the least peak of the coarser terms of its kind, as large values do not grow with the
        level. If no difference at all has been seen, the output may change by jumps alone, and
        those may be as large as its own values.
        """
        seen, is_zero = self._seen, self._is_zero
        if is_zero[1:].all():
            return seen.is_difference * self._peaks[0]
        least = np.where(seen.alike & ~is_zero, self._peaks, np.inf).min(axis=1)
        return np.where(is_zero & np.isfinite(least), least, 0.0)

    def _missed_at_thresholds(self) -> Array:
        """The same for one component at a rare threshold, however much the others vary."""
        seen = self._seen
        is_rare = seen.projection.at_threshold & (seen.kurtoses[0] > RARE_KURTOSIS / 2)
        root_peaks = is_rare * seen.importance * seen.variance[0] * seen.kurtoses[0]
        is_zero = seen.variance + seen.mean**2 == 0
        return (root_peaks * is_zero).max(axis=1)

    def _missed_rare_inputs(self) -> Array:
        """The square that each term may have at the rare inputs which carry the root's variance.

        About one input in κ is such. A term's n samples miss them all with the chance exp(−n/κ),
        and may then look precise and yet be far too small. It is expected to have there what a
        first-order scheme leaves of the peak of a coarser term that has met them.
        """
        seen = self._seen
        rarity = seen.observed_kurtosis[0]
        if rarity < RARE_KURTOSIS * _KURTOSIS_PER_ORDER ** (seen.order - 1):
            return np.zeros(len(self._sizes))
        has_met = (seen.samples >= 2 * rarity) & ~self._is_zero
        has_met[0] = True
        depths = seen.levels.sum(axis=1)
        inherited = self._peaks / _FIRST_ORDER_FALL ** np.subtract.outer(depths, depths).clip(
            0, 100
        )
        least = np.where(seen.coarser & has_met, inherited, np.inf).min(axis=1)
        return np.where(seen.is_difference, least, 0.0) * np.exp(-seen.samples / rarity)
