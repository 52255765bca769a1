"""The posterior moments of a list of terms, for each component."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..constants import BIAS_CAUTION, CANCELLATION, CAUTION, FADING
from ..estimators.head_and_tail import Forecasts
from ..lattice.indices import Index
from .likelihood import Likelihood, Limits
from .nets import net_decay
from .observations import Observations
from .prior import Levels

_LN2 = np.log(2)
_TINY = 1e-300
# A neighbour counts for at most as much as this much information on the term itself.
_BORROWED = 4.0


def expected(mean: Array, variance: Array, power: float = 1.0) -> Array:
    """The expectation of a power of a size, given the moments of its logarithm."""
    return np.asarray(np.exp2(power * mean + power**2 * np.minimum(variance * _LN2 / 2, CAUTION)))


class TermMoments:
    """Arrays with a row for each term and a column for each component.

    The process gives each term's size over all components. How that is shared among them, and
    the signs of the means, are those seen at the term and its nearest neighbours.

    Attributes:
        variance, extra: The expected V and W.
        square: The expected m². The root's is 0, as its mean is no difference.
        extent: The size that m counts for as bias, which is larger the less it is known.
        caution: For each term, how far the expected V lies above its median.
        doubt: For each term, the relative standard error of V.

    `predicted` is the least m² of each term by other evidence.
    """

    def __init__(
        self,
        terms: Sequence[Index],
        levels: Levels,
        logs: tuple[Array, Array],
        seen: Observations,
        likelihood: Likelihood,
        limits: Limits,
        cost: Callable[[Index], float],
        lower_bounds: Array,
    ) -> None:
        self.terms, self._seen, self._cost = list(terms), seen, cost
        self.levels = np.array(terms, dtype=int).reshape(levels.shape)
        self._apart = abs(levels[:, np.newaxis] - seen.levels)
        # Terms that are differences in the same directions are alike, and the root is like none.
        self._alike = ((levels[:, np.newaxis] > 0) == (seen.levels > 0)).all(axis=-1)
        self._own = ~self._apart.any(axis=-1)
        distance = self._apart.sum(axis=-1) + 2 * ~self._alike
        self._nearness = 4.0 ** -np.minimum(distance, 100)
        # The process gives the envelope of the sizes, but a term's own samples have the last word.
        sampled, row = self._own.any(axis=1), self._own.argmax(axis=1)
        low, high = (
            np.where(sampled, limit[:, row], free)
            for limit, free in zip(limits[:2], (0, np.inf), strict=True)
        )
        if lower_bounds.any():
            # An indicator's mean moves only by jumps, so it has the variance |m| times a jump.
            low = np.maximum(low, [np.sqrt(lower_bounds * seen.jump), lower_bounds])
            high = np.maximum(high, low)
        sizes = expected(logs[0][0], logs[1][0]), expected(logs[0][1], logs[1][1], 0.5) ** 2
        variances, squares = np.clip(sizes, low, high)
        self.caution = np.maximum(
            variances / np.clip(np.exp2(logs[0][0]), low[0], high[0] + _TINY), 1.0
        )
        implied = (seen.mean_per_variance * variances) ** 2
        squares = np.maximum(squares, implied) * levels.any(axis=1)
        self._sizes = np.sqrt(np.maximum(np.clip(np.exp2(logs[0][1]), low[1], high[1]), implied))
        self.doubt = np.minimum(np.sqrt(logs[1][0]) * _LN2, 1.0)
        weights = self._weights(seen.information * (likelihood.variance > 0))
        weights = weights / (likelihood.variance + _TINY)
        shares = _blend(weights, seen.variance)
        self.variance = variances[:, np.newaxis] * shares
        self.extra = variances[:, np.newaxis] * _blend(weights, seen.extra)
        self._square, self._clarity = likelihood.square, limits.clarity
        weights = self._weights(self._clarity / (1 - self._clarity + 1e-6), 1.0)
        shown = _blend(weights / (likelihood.square + _TINY), seen.mean**2)
        unexplained = np.maximum(1 - weights.sum(axis=1, keepdims=True), 0.0)
        self.square = squares[:, np.newaxis] * (shown + unexplained * shares)
        cautious = np.exp2(logs[0][1] + np.minimum(logs[1][1] * _LN2 / 2, BIAS_CAUTION))
        cautious = np.maximum(np.clip(cautious, low[1], high[1]), implied) * levels.any(axis=1)
        self.extent = np.sqrt(cautious[:, np.newaxis] * (shown + unexplained * shares))

    @cached_property
    def costs(self) -> Array:
        """The cost of one sample of each term."""
        return np.array([self._cost(term) for term in self.terms], dtype=float)

    @cached_property
    def decay(self) -> Array:
        """The power of its points with which the variance of a net falls."""
        seen = self._seen
        rows = zip(seen.evidence, seen.variance, strict=True)
        decays, shown = zip(*(net_decay(e, seen.projection, v) for e, v in rows), strict=True)
        # A finer term may depend on more inputs, so only part of a neighbour's gain is trusted.
        trust = FADING ** (self._apart.sum(axis=-1) / 2)
        return 1 + _blend(trust * self._weights(np.array(shown)), np.array(decays) - 1)

    @cached_property
    def rarity(self) -> Array:
        """The kurtosis, own or borrowed, of the components that count: the samples for a jump."""
        seen = self._seen
        kurtosis = _blend(self._weights(seen.freedom + 1.0), seen.kurtosis[:, np.newaxis])
        return np.asarray(kurtosis * (seen.importance > 0))

    @cached_property
    def forecast(self) -> Array:
        """The expected means: their likely size, in the direction of their clear neighbours'."""
        return _blend(self._extrapolation, self._seen.mean)

    @cached_property
    def residual(self) -> Array:
        """The expected square of what the forecast misses."""
        return np.asarray(np.maximum(self.square - self.forecast**2, self.square / 256))

    @property
    def signed(self) -> Array:
        """The root mean squares of the means, with their likely signs."""
        return np.asarray(np.where(self.forecast < 0, -1, 1) * np.sqrt(self.square))

    def doubt_of(self, shares: Array, total: Array | float) -> float:
        """The relative error of a total with these shares, each in proportion to a term's V."""
        errors, guessed = shares * self.doubt / (total or 1.0), self.doubt == 1
        # Terms that are all but unknown rest on the same rate, and so err together.
        return float(np.sqrt((errors[~guessed] ** 2).sum() + errors[guessed].sum() ** 2))

    @property
    def forecasts(self) -> Forecasts:
        """The expected means of the statistic's parts, as combinations of the sampled ones."""
        return Forecasts(self._extrapolation, self._seen.parts)

    def _weights(self, information: Array, least: float = 0.0) -> Array:
        """How much each sampled term says about each term. `least` leaves a share to ignorance."""
        borrowed = self._nearness * np.minimum(information, _BORROWED)
        weights = np.where(self._own, information, borrowed)
        total = weights.sum(axis=1) + least * self._nearness.max(axis=1) / _BORROWED**2
        return np.asarray(weights / (total[:, np.newaxis] + _TINY))

    @cached_property
    def _extrapolation(self) -> Array:
        seen = self._seen
        # Jumps that all go one way show their sign together, however few each term has.
        means = np.sqrt(self._square) * seen.levels.any(axis=1)
        jumps = max(seen.mean_per_variance * float(seen.samples @ means), 1.0)
        clarity = np.maximum(self._clarity, (means > 0) * min(1 - 1 / jumps, 0.9))
        weights = self._weights(clarity / (1 - clarity + 1e-6), 1.0) * self._alike
        persistence = (self._persistence() ** self._apart).prod(axis=-1)
        directions = (
            weights * persistence * (1 - (1 - clarity) ** 2) / np.sqrt(self._square + _TINY)
        )
        return np.asarray((self._sizes * self.levels.any(axis=1))[:, np.newaxis] * directions)

    def _persistence(self) -> Array:
        """For each direction, the expected correlation of the means of successive levels."""
        seen = self._seen
        gaps = seen.levels[:, np.newaxis] - seen.levels
        fine, coarse = np.nonzero((abs(gaps).sum(axis=-1) == 1) & (gaps.sum(axis=-1) == 1))
        direction = gaps[fine, coarse].argmax(axis=-1)
        weights = self._clarity[fine] * self._clarity[coarse] * (seen.levels[coarse, direction] > 0)
        units = seen.mean / np.sqrt(self._square + _TINY)[:, np.newaxis]
        agreement = seen.total(units[fine] * units[coarse])
        ndim = seen.levels.shape[1]
        agreed, pairs = (np.bincount(direction, x, ndim) for x in (weights * agreement, weights))
        # It takes a term of higher order to change a sign, and those fade.
        return np.asarray((agreed + 1 - CANCELLATION * FADING**pairs) / (pairs + 1))


def _blend(weights: Array, values: Array) -> Array:
    # einsum, unlike BLAS, adds in the same order whatever the number of threads.
    return np.asarray(np.einsum("ts,sc->tc", weights, values))
