"""Each sampled term's size and squared mean over all components, and how well they are known."""

import numpy as np

from ..arrays import TINY, Array
from ..constants import CLEAR
from .jumps import Jumps
from .observations import Observations
from .regression import BITS, Measurements

STEEPEST_FALL = 2.0**-6
"""A size that falls by more than this factor in one level may be passing through zero, or have
missed a narrow bump, unless its samples give it to within a half."""

# The standard deviation, in bits, of a size below a bound.
_BOUND_SPREAD = 2.0
# The spread of a few nets is often far too small, so a mean counts as no better known than if its
# variance fell with this power of the points.
_SURE_DECAY = 1.25
# Limits on the standard error of a size's natural logarithm.
_LEAST_ERROR, _MOST_ERROR = 0.01, 4.0
# The most by which that logarithm is raised, for lying too low on average.
_MOST_CORRECTION = 1.5
# Samples that are in a ladder too count for this much, as the ladder counts them again.
_WEIGHT_OF_SHARED = 0.25


class Sizes:
    """Arrays with an entry for each sampled term. The *size* is V + m², but the root's is its V.

    Attributes:
        size, variance, square: What was observed. The size is that of the statistic's parts.
        jump, room: The square of the differences' jumps, and what one that a term's samples missed
            would add to its size. See `Jumps`.
        low, high: The size a standard error lower and higher, the latter with that room.
        shares: What extrapolation is expected to leave of the plain difference's size.
        noise: The variance of the observed mean.
        clarity: The share of the squared mean that is not noise.
    """

    def __init__(self, seen: Observations, log_shares: Array) -> None:
        self._seen, self.shares = seen, np.exp2(log_shares)
        self.variance = seen.total(seen.variance)
        self.square = seen.total(seen.mean**2) * seen.is_difference
        spreads, squares = np.transpose([seen.gross(term) for term in seen.evidence])
        spreads_above_rounding = np.where(self.variance > 0, spreads, 0.0)
        self.size = spreads_above_rounding + np.where(self.square > 0, squares, 0.0)

        jumps = Jumps(seen, self.size)
        self.jump, self.room = jumps.square, jumps.room
        self._whole_room = jumps.whole_room
        self._unseen_size = jumps.unseen_size + TINY

        random_share = self._random_share(spreads)
        self._error = self._error_of_log_size(random_share)
        self.low = self.size * np.exp(-self._error)
        self.high = self.size * np.exp(self._error) + self.room
        self.noise = self._noise_of_mean(random_share)
        self.clarity = 1 - self.noise / np.maximum(self.square, self.noise)

    def of_size(self, shared: Array) -> Measurements:
        """Measurements of log size, given the share of each term's samples that is in ladders.

        Samples that were all zero give only a bound.
        """
        is_zero = self.size == 0
        # Most of a few samples fall short of their mean, so their logarithm is too low.
        correction = np.exp(np.minimum(self._error**2 / 2, _MOST_CORRECTION))
        # A bound lies one standard deviation below the size that would hardly have been missed.
        bounds = self._unseen_size / 2**_BOUND_SPREAD
        values = np.log2(self._no_steeper_than_is_sure() * correction + bounds)
        highest = self.size * np.exp(self._error) + self._whole_room
        errors = np.log2(highest + TINY) - np.log2(self.size + TINY)
        errors /= np.sqrt(1 - (1 - _WEIGHT_OF_SHARED) * shared)
        errors[is_zero] = _BOUND_SPREAD
        return Measurements(np.eye(len(values)), values, errors, is_zero)

    def of_share(self) -> Measurements:
        """Measurements of log(m² / size). A mean that is lost in its noise gives only a bound."""
        score = np.sqrt(self.square / self.noise)
        unclear = score < CLEAR
        squares = np.where(unclear, (self.square + self.noise) / 2, self.square - self.noise)
        shares = np.log2(squares / np.maximum(self.size, squares))
        # Near its noise a mean may well be far smaller than it seems, so it counts for less.
        sure_score = (score - 0.75 * CLEAR).clip(1, 200)
        errors = np.where(unclear, _BOUND_SPREAD, 2 * BITS / sure_score)
        # The share is at most the chance of a value other than zero, by Cauchy and Schwarz.
        shares = np.where(self.size > 0, shares, -np.log2(self._seen.samples))
        measured = Measurements(np.eye(len(errors)), shares, errors, unclear)
        return measured.where(self._seen.is_difference)

    def _random_share(self, spreads: Array) -> Array:
        """V over V + m². A few samples may have agreed by chance, and a lone one be all noise."""
        observed = spreads / np.maximum(self.size, spreads + TINY)
        return np.maximum(observed, 1 / (1 + self._seen.freedom))

    def _error_of_log_size(self, random_share: Array) -> Array:
        """The standard error of each size, relative to that size.

        For a difference d = m + ε of kurtosis κ, the variance of d² is (κ − 1) V² + 4 m² V. A mixed
        difference is a product of its directions' errors, and has far heavier tails than a few
        samples show, so its error is multiplied by the number of those.
        """
        seen, mean_share = self._seen, 1 - random_share
        relative_variance = (seen.kurtosis - 1) * random_share**2 + 4 * random_share * mean_share
        directions = np.count_nonzero(seen.levels, axis=1).clip(1)
        error = directions * np.sqrt(relative_variance / seen.samples)
        return error.clip(_LEAST_ERROR, _MOST_ERROR)

    def _noise_of_mean(self, random_share: Array) -> Array:
        """The variance of each observed mean, with that of the jumps which it may have missed."""
        seen = self._seen
        least_factor = np.fmax(seen.plain_share, seen.samples**-_SURE_DECAY)
        least = random_share * (self.variance + self.square) * least_factor
        missed = (self._whole_room + self._unseen_size) / seen.samples
        return np.maximum(seen.total(seen.error), least) + missed

    def _no_steeper_than_is_sure(self) -> Array:
        """The sizes, of which the poorly known are at least `STEEPEST_FALL` times a parent's."""
        seen = self._seen
        depths = seen.levels.sum(axis=1)
        is_parent = seen.alike & (np.subtract.outer(depths, depths) == 1)
        least = STEEPEST_FALL * self.shares * (is_parent * self.size / self.shares).max(axis=1)
        is_unsure = (self.size > 0) & (seen.information < CLEAR**2)
        return np.where(is_unsure, np.maximum(self.size, least), self.size)
