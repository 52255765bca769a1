"""Each sampled term's size and squared mean over all components, and how well they are known."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..constants import CLEAR, FAR, KURTOSIS
from .observations import Observations
from .regression import Measurements
from .term_samples import TermSamples

TINY = 1e-300

_BITS = 1 / np.log(2)
# The kurtosis from which a term's variance is taken to come from rare values.
_RARE = 4 * KURTOSIS
# The jumps supposed among samples that showed none, where no such term is known to make any:
# Jeffreys' half an event, times a chance of a quarter.
_UNSEEN_EVENTS = 0.125
# A size that falls by more than this factor in one level may be passing through zero, or have
# missed a narrow bump, unless its samples give it to within a half.
_STEEPEST_FALL = 2.0**-6
# The standard deviation, in bits, of a size below a bound.
_BOUND_SPREAD = 2.0
# The spread of a few nets is often far too small, so a mean counts as no better known than if its
# variance fell with this power of the points.
_SURE_DECAY = 1.25


class Sizes:
    """Arrays with an entry for each sampled term. The *size* is V + m², but the root's is its V.

    Attributes:
        size, variance, square: What was observed. The size is that of the statistic's parts.
        jump: The square of the differences' jumps, if any is as large as the output's spread.
        room: What one jump that the term's samples may have missed would add to its size.
        low, high: The size a standard error lower and higher, the latter with that room.
        noise: The variance of the observed mean.
        clarity: The share of the squared mean that is not noise.
    """

    def __init__(self, seen: Observations) -> None:
        self.variance, samples = seen.total(seen.variance), seen.samples
        self.square = seen.total(seen.mean**2) * seen.levels.any(axis=1)
        spreads, squares = np.transpose(list(map(seen.gross, seen.evidence)))
        self.size = spreads * (self.variance > 0) + squares * (self.square > 0)
        self._zero = zero = self.size == 0
        self._differs = ~zero & seen.levels.any(axis=1)

        # For d = m + ε, the variance of d² is (κ − 1) V² + 4 m² V. A lone sample may be all noise.
        noisy = np.maximum(spreads / np.maximum(self.size, spreads + TINY), 1 / (1 + seen.freedom))
        scatter = (seen.kurtosis - 1) * noisy**2 + 4 * noisy * (1 - noisy)
        # A mixed difference is a product of its directions' errors, and has far heavier tails.
        directions = np.count_nonzero(seen.levels, axis=1).clip(1)
        self._error = (directions * np.sqrt(scatter / samples)).clip(0.01, 2 * CLEAR)

        # A jump is large and rare. But a heavy-tailed output has heavy-tailed differences too.
        peaks = self.size * seen.kurtosis
        rare = seen.kurtosis > max(_RARE, FAR * seen.kurtosis[0])
        self.jump = max((peaks * rare * (peaks > self.size[0] / 4)).max(), seen.indicator_jump)
        # Samples that are all zero may have missed whatever the coarser ones of their kind show.
        missed = zero * (seen.alike * peaks).max(axis=1)
        # So may one component at a threshold, however much the others vary.
        events = seen.importance * seen.variance[0] * seen.kurtoses[0]
        events *= seen.projection.at_threshold & (seen.kurtoses[0] > _RARE / 2)
        missed = np.maximum(missed, (events * (seen.variance + seen.mean**2 == 0)).max(axis=1))
        self.room = np.maximum(self.jump, missed) / samples
        least = np.where(seen.coarser & ~zero, peaks, peaks.max()).min(axis=1)
        self._unseen = zero * np.maximum(_UNSEEN_EVENTS * least / samples, self.room / 2) + TINY

        depths = seen.levels.sum(axis=1)
        before = seen.alike & (depths[:, np.newaxis] == depths + 1)
        unsure = ~zero & (seen.information < CLEAR**2)
        self._steady = np.maximum(self.size, unsure * _STEEPEST_FALL * (before * self.size).max(1))
        self.low = self.size * np.exp(-self._error)
        self.high = self.size * np.exp(self._error) + self.room
        decay = np.fmax(seen.plain_share, samples**-_SURE_DECAY)
        spread = np.maximum(seen.total(seen.error), noisy * (self.variance + self.square) * decay)
        self.noise = spread + (self.room + self._unseen) / samples
        self.clarity = 1 - self.noise / np.maximum(self.square, self.noise)

    def of_size(self, shared: Array) -> Measurements:
        """Measurements of log size. Samples that were all zero give a bound.

        The share of a term's samples that is `shared` with other terms counts for a quarter.
        """
        # Most of a few samples fall short of their mean, so their logarithm is too low.
        measured = self._steady * np.exp(np.minimum(self._error**2 / 2, 1.5))
        values = np.log2(measured + self._unseen / 4)
        errors = np.log2(self.high + TINY) - np.log2(self.size + TINY)
        errors /= np.sqrt(1 - 0.75 * shared)
        errors[self._zero] = _BOUND_SPREAD
        return Measurements(np.eye(len(values)), values, errors, self._zero)

    def of_share(self) -> Measurements:
        """Measurements of log(m² / size). A mean that is lost in its noise gives a bound."""
        score = np.sqrt(self.square / self.noise)
        unclear = score < CLEAR
        squares = np.where(unclear, (self.square + self.noise) / 2, self.square - self.noise)
        shares = np.log2(squares / np.maximum(self.size, squares))
        # Near its noise a mean may well be far smaller than it seems, so it counts for less.
        errors = np.where(unclear, _BOUND_SPREAD, 2 * _BITS / (score - 0.75 * CLEAR).clip(1, 200))
        # The root's mean is no difference, and a term of zeros has no shares.
        return Measurements(np.eye(len(errors)), shares, errors, unclear).where(self._differs)


def of_ladders(seen: Observations, ladders: Sequence[Mapping[int, TermSamples]]) -> Measurements:
    """Measurements of the fall in log size between terms that were run on the same inputs.

    For a smooth solver the differences of one input all have the same ratio, so a few inputs give
    a rate that would take hundreds of independent ones. The scatter between the ladders shows how
    far that holds. Each ladder has the samples of some rows of `seen`.
    """
    steps, unit = defaultdict(list), np.eye(len(seen.levels))
    for ladder in ladders:
        sizes = {row: sum(seen.gross(samples)) for row, samples in ladder.items()}
        for coarse, fine in itertools.pairwise(sizes):
            steps[coarse, fine].append((sizes[coarse], sizes[fine]))
    rows, ratios, counts, scatter = [], [], [], 0.0
    for (coarse, fine), pairs in steps.items():
        totals = np.sum(pairs, axis=0)
        if totals.min() > len(pairs) * seen.total(seen.floor[[coarse, fine]] ** 2).max():
            counts.append(len(pairs))
            scatter += len(pairs) ** 2 * (np.diff(pairs / totals) ** 2).sum()
            rows.append(unit[fine] - unit[coarse])
            ratios.append(max(totals[1] / totals[0], _STEEPEST_FALL))
    # With no scatter to go by, one input is taken to show a ratio to within a factor of e.
    variance = (scatter + 0.2) / (sum(counts) - len(counts) + 0.2)
    errors = _BITS * np.sqrt(variance / np.array(counts))
    return Measurements(np.reshape(rows, (-1, len(unit))), np.log2(ratios), errors, errors < 0)
