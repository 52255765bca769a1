"""Each sampled term's size and squared mean over all components, and how well they are known."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..constants import CLEAR, GROWTH, KURTOSIS
from .observations import Observations
from .regression import Measurements
from .term_samples import TermSamples

TINY = 1e-300

# The kurtosis from which a term's variance is taken to come from rare values.
_RARE = 4 * KURTOSIS
_BITS = 1 / np.log(2)
# The jumps supposed among samples that showed none, where no such term is known to make any:
# Jeffreys' half an event, times a chance of a quarter.
_UNSEEN_EVENTS = 0.125
# A size that falls by more than this factor in one level may be passing through zero.
_STEEPEST_FALL = 2.0**-6
# The standard deviation, in bits, of a size below a bound.
_BOUND_SPREAD = 2.0


class Sizes:
    """Arrays with an entry for each sampled term. The *size* is V + m², but the root's is its V.

    Attributes:
        size, variance, square: What was observed.
        jump: The squared size of the jumps that the term's samples may have missed, or 0.
        jumps: Whether the differences make jumps as large as the output's spread.
        low, high: The size a standard error lower and higher, the latter with room for one jump.
        before: A mask of the differences in the same directions that are one level coarser.
        most: The most that it can be.
        noise: The variance of the observed mean.
        clarity: The share of the squared mean that is not noise.
    """

    def __init__(self, seen: Observations) -> None:
        self._seen, self._differs = seen, seen.levels.any(axis=1)
        self.variance = seen.total(seen.variance)
        self.square = seen.total(seen.mean**2) * self._differs
        spreads, squares = np.transpose(list(map(seen.gross, seen.evidence)))
        spreads *= self.variance > 0
        self.size = spreads + squares * (self.square > 0)
        # How much of a lone sample is noise, only the coarser differences can say.
        noisy = spreads / (self.size + TINY)
        borrowed = (seen.coarser * self._differs * noisy).max(axis=1) + (seen.levels.sum(1) < 2)
        noisy = np.maximum(noisy, borrowed.clip(max=1) / (1 + seen.freedom))
        # For d = m + ε, the variance of d² is (κ − 1) V² + 4 m² V.
        scatter = (seen.kurtosis - 1) * noisy**2 + 4 * noisy * (1 - noisy)
        self._error = np.sqrt(scatter / seen.samples).clip(0.01, 2 * CLEAR)
        rare = self._rare_jumps()
        self.jumps = bool(rare[self.size > 0].any() or seen.indicator_jump)
        # Samples that are all zero may have missed whatever the nearest coarser term shows.
        kinds, peaks, zero = seen.levels > 0, self.size * seen.kurtosis, self.size == 0
        alike = (kinds[:, np.newaxis] == kinds).all(axis=-1)
        gaps = seen.levels.sum(axis=1)[:, np.newaxis] - seen.levels.sum(axis=1)
        self.before = seen.coarser & alike & (gaps == 1)
        nearest = (seen.coarser * ~zero * (len(zero) * alike + np.arange(len(zero)))).argmax(1)
        akin = alike[np.arange(len(zero)), nearest]
        self.jump = np.maximum(rare, zero * akin * peaks[nearest])
        self._room = self.jump / seen.samples
        supposed = _UNSEEN_EVENTS * np.where(peaks[nearest], peaks[nearest], peaks.max())
        unseen = np.maximum(supposed / seen.samples, self._room / 2) + TINY
        self.low = self.size * np.exp(-self._error)
        self.high = self.size * np.exp(self._error) + self._room
        self.most = np.where(zero, unseen, self.size * np.exp(CLEAR * self._error) + self._room)
        # The spread of a few nets is often far too small, so they count as no better than usual.
        share = np.maximum(seen.plain_share, seen.samples**-1.25)
        spread = np.where(zero, unseen, noisy * (self.variance + self.square)) * share
        missed = np.maximum(self._room, zero * unseen) / seen.samples
        self.noise = np.maximum(seen.total(seen.error), spread) + missed + TINY
        self.clarity = 1 - self.noise / np.maximum(self.square, self.noise)

    def of_size(self, shared: Array) -> Measurements:
        """Measurements of log size. Samples that were all zero give a bound.

        The share of a term's samples that is `shared` with other terms counts for a quarter.
        """
        zero = self.size == 0
        # Most of a few samples fall short of their mean, so their logarithm is too low.
        shortfall = _BITS * np.minimum(self._error**2 / 2, 1.0)
        values = np.log2(np.where(zero, self.most / 4, self._envelope(self.size)) + TINY)
        unseen = np.log2(1 + self._room / np.where(zero, np.inf, self.size)) / 2
        errors = np.where(
            zero, _BOUND_SPREAD, np.hypot(_BITS * self._error / np.sqrt(1 - 0.75 * shared), unseen)
        )
        return Measurements(np.eye(len(zero)), values + ~zero * shortfall, errors, zero)

    def of_share(self) -> Measurements:
        """Measurements of log(m² / size) of the differences. A mean that is lost in its noise gives a bound."""
        unclear = self.square < CLEAR**2 * self.noise
        squares = np.where(unclear, (self.square + self.noise) / 2, self.square - self.noise)
        # Near its noise a mean may well be far smaller than it seems, so it counts for less.
        excess = np.maximum(np.sqrt(self.square / self.noise) - 0.75 * CLEAR, 1.0)
        errors = np.where(unclear, _BOUND_SPREAD, _BITS * (2 / excess).clip(0.01))
        shares = self._envelope(squares, ~unclear) / (self._envelope(self.size) + TINY)
        found = Measurements(np.eye(len(errors)), np.log2(shares.clip(TINY, 1)), errors, unclear)
        return found.where(self._differs & (self.size > 0))

    def _envelope(self, values: Array, measured: Array | bool = True) -> Array:
        """The values, raised where one dips below its neighbours as it does at a change of sign."""
        before = self.before
        known = values * measured
        after = (before.T * known * np.exp(-CLEAR * self._error)).max(axis=1)
        return np.max([values, _STEEPEST_FALL * (before * known).max(1), after], axis=0)

    def _rare_jumps(self) -> Array:
        """Jumps that coarser terms make rarely: those as large as the output, or any at all."""
        seen = self._seen
        jumps = self.variance * seen.kurtosis * (seen.kurtosis > _RARE)
        # A heavy-tailed output has heavy-tailed differences, which are no jumps.
        large = jumps * (jumps > self.variance[0] / 4) * (seen.kurtosis > GROWTH * seen.kurtosis[0])
        possible = np.where((self.size == 0)[:, np.newaxis], jumps, large)
        return (seen.coarser * possible).max(axis=1).clip(seen.indicator_jump)


def of_ladders(seen: Observations, ladders: Sequence[Mapping[int, TermSamples]]) -> Measurements:
    """Measurements of the fall in log size between terms that were run on the same inputs.

    For a smooth solver the differences of one input all have the same ratio, so a few inputs give
    a rate that would take hundreds of independent ones. The scatter between the ladders shows how
    far that holds. Each ladder has the samples of some rows of `seen`.
    """
    steps: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for ladder in ladders:
        sizes = [(row, sum(seen.gross(samples))) for row, samples in ladder.items()]
        for (coarse, before), (fine, after) in itertools.pairwise(sizes):
            steps.setdefault((coarse, fine), []).append((before, after))
    rows, falls, counts, scatter = [], [], [], 0.0
    for (coarse, fine), pairs in steps.items():
        totals = np.sum(pairs, axis=0)
        if totals.min() > len(pairs) * seen.total(seen.floor[fine] ** 2):
            shares = pairs / totals
            count = 1 / (shares.mean(axis=1) ** 2).sum()  # one large pair may outweigh the rest
            scatter += count**2 * (np.diff(shares) ** 2).sum()
            rows.append(np.eye(len(seen.levels))[fine] - np.eye(len(seen.levels))[coarse])
            falls.append(np.log2(max(totals[1] / totals[0], _STEEPEST_FALL)))
            counts.append(count)
    # With no scatter to go by, the differences of one input are taken to keep their ratio to a factor of e.
    variance = (scatter + 0.2) / (sum(counts) - len(counts) + 0.2)
    errors = _BITS * np.sqrt(variance / np.array(counts))
    return Measurements(
        np.reshape(rows, (-1, len(seen.levels))), np.array(falls), errors, errors < 0
    )
