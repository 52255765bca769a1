"""The posterior moments of a list of terms, for each component.

The regressions give each term's size and squared mean over all components. How those are shared
among the components, and the signs of the means, are as seen at the term and its neighbours.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, Mask
from ..constants import FEW_SAMPLES
from ..estimators.head_and_tail import Forecasts
from ..lattice.indices import Index
from .neighbours import Levels, distances, same_directions
from .nets import net_decay
from .observations import Observations
from .prior import FADING
from .regression import BITS
from .sizes import Sizes

# An expected size exceeds the median by at most this many bits. A log-normal law's own mean rests
# on its far tail, of which the prior knows nothing.
_CAUTION = 1.0
# The same for a squared bias. No later sample corrects that, and the sum is cut off just where it
# has been guessed too low.
_BIAS_CAUTION = 1.5
# With each step away, a neighbour says this much less. Other directions count as two more steps.
_FALL_OF_RELEVANCE = 4.0
# A neighbour counts for at most as much as this much information on the term itself.
_BORROWED = 4.0
# Beside the nearest term, a clear mean five levels further off says no more than ignorance does.
_IGNORANCE = _BORROWED * _FALL_OF_RELEVANCE**-5
# Where no jump has been seen, nets allow for one of this share of the largest squared deviation.
_HIDDEN_JUMP = 1 / 32
# However well its neighbours agree, a forecast is off by this share.
_LEAST_MISS = 1 / 16


def expected_logs(logs: Array) -> Array:
    """The logs of the expected size and m², from the means and variances of their logs."""
    return np.asarray(logs[0] + (logs[1] / BITS / [[2], [4]]).clip(max=_CAUTION))


class TermMoments:
    """Arrays with a row for each term and a column for each component.

    Args:
        logs: The means and then the variances of each term's log size and log m², as from
            `Trends.at`.
        is_remainder: A mask of the terms that are what extrapolation leaves of a difference.

    Attributes:
        spread, doubt: For each term, the standard error of its size in bits, and as a share.
    """

    def __init__(
        self,
        terms: Sequence[Index],
        levels: Levels,
        logs: Array,
        seen: Observations,
        sizes: Sizes,
        cost: Callable[[Index], float],
        is_remainder: Mask,
    ) -> None:
        self.terms, self.levels = list(terms), levels
        self._seen, self._sizes, self._cost = seen, sizes, cost
        self._log_size, self._log_square = logs[0, :, :, np.newaxis]
        # The mean of a log-normal law lies above its median by half its variance, in nats.
        self._size_excess, self._square_excess = logs[1, :, :, np.newaxis] / BITS / 2
        self.spread = np.sqrt(logs[1, 0])
        self.doubt = np.minimum(self.spread / BITS, 1.0)
        # The sampled terms to learn from, and how each term lies to each of those.
        self._sources = np.flatnonzero(seen.informative)
        self._distances = distances(levels, seen.levels[self._sources])
        self._alike = same_directions(levels, seen.levels[self._sources])
        self._is_remainder = is_remainder[:, np.newaxis]

    @cached_property
    def costs(self) -> Array:
        """The cost of one sample of each term."""
        return np.array([self._cost(term) for term in self.terms], dtype=float)

    @cached_property
    def variance(self) -> Array:
        """The expected V."""
        return self._in_proportion_to_size(self._seen.variance)

    @cached_property
    def extra(self) -> Array:
        """The expected W."""
        if not self._seen.extra.any():
            return np.zeros_like(self.variance)
        return self._in_proportion_to_size(self._seen.extra)

    @cached_property
    def square(self) -> Array:
        """The expected m². The root's is 0, as its mean is no difference."""
        caution = np.exp2((self._square_excess / 2).clip(max=_CAUTION))
        return self._likely_mean**2 * self._shares_of_square * caution

    @cached_property
    def extent(self) -> Array:
        """The size that m counts for as bias, which is larger the less it is known."""
        caution = np.exp2(self._square_excess.clip(max=_BIAS_CAUTION))
        return self._likely_mean * np.sqrt(self._shares_of_square * caution)

    @cached_property
    def forecast(self) -> Array:
        """The expected means: their likely size, in the direction of their clear neighbours'."""
        return self._blend(self.forecasts.coefficients, self._seen.mean)

    @cached_property
    def forecasts(self) -> Forecasts:
        """The same of the statistic's parts, as combinations of the sampled ones."""
        clarity, square = self._sizes.clarity[self._sources], self._sizes.square[self._sources]
        trust_in_sign = 1 - (1 - clarity) ** 2
        # What extrapolation leaves may change its sign from any level to the next.
        shows_sign = np.where(self._is_remainder, self._distances == 0, self._alike)
        weights = self._weights_of_means * shows_sign * trust_in_sign / np.sqrt(square + TINY)
        return Forecasts(self._likely_mean * weights, self._seen.parts[self._sources])

    @cached_property
    def residual(self) -> Array:
        """The expected square of what the forecast misses."""
        return np.maximum(self.square - self.forecast**2, _LEAST_MISS**2 * self.square)

    @property
    def signed(self) -> Array:
        """The root mean squares of the means, with their likely signs."""
        return np.where(self.forecast < 0, -1, 1) * np.sqrt(self.square)

    @cached_property
    def decay(self) -> Array:
        """The power of its points with which the variance of a net falls; 1 until nets show it."""
        seen = self._seen
        rows = zip(seen.evidence, seen.variance, strict=True)
        found = (net_decay(term, seen.projection, variance) for term, variance in rows)
        decays, information = map(np.array, zip(*found, strict=True))
        # A finer term may depend on more inputs, so only part of a neighbour's gain is trusted.
        trust = FADING ** (self._distances / 2)
        return 1 + self._blend(trust * self._weights(information), decays - 1)

    @cached_property
    def rarity(self) -> Array:
        """The square of a jump that nets may have missed, over V: the samples that it takes."""
        seen = self._seen
        share_of_peak = np.where(seen.projection.at_threshold, 1.0, _HIDDEN_JUMP)
        rarities = share_of_peak * seen.kurtosis[:, np.newaxis]
        hidden = self._blend(self._weights(seen.freedom + 1.0), rarities)
        known = self._sizes.jump / (seen.total(self.variance)[:, np.newaxis] + TINY)
        return (hidden + known) * (seen.importance > 0)

    def doubt_of(self, shares: Array) -> float:
        """The relative error of a total with these shares, each in proportion to a term's V."""
        return float(np.hypot.reduce(shares * self.doubt) / (shares.sum() or 1.0))

    def _in_proportion_to_size(self, observed: Array) -> Array:
        """Each term's expected size, times its neighbours' ratio of a quantity to their size."""
        sizes = self._sizes.size
        weights = self._weights(self._seen.information * (sizes > 0)) / (
            sizes[self._sources] + TINY
        )
        expected_size = np.exp2(self._log_size + self._size_excess.clip(max=_CAUTION))
        return expected_size * self._blend(weights, observed)

    @cached_property
    def _likely_mean(self) -> Array:
        """The median of |m| over all components, in a column.

        A mean is no larger than its own samples allow, unless those are very few.
        """
        seen, sizes = self._seen, self._sizes
        allowed = np.where(
            seen.samples >= FEW_SAMPLES, sizes.square**0.5 + sizes.noise**0.5, np.inf
        )
        most = np.where(self._distances == 0, allowed[self._sources], np.inf).min(axis=1)
        likely = np.minimum(np.exp2(self._log_square / 2), most[:, np.newaxis])
        return likely * self.levels.any(axis=1, keepdims=True)

    @cached_property
    def _weights_of_means(self) -> Array:
        """How much each source's mean says of each term's. Its information is its m² over noise."""
        clarity = self._sizes.clarity
        return self._weights(clarity / (1 - clarity + 1e-6), _IGNORANCE)

    @cached_property
    def _shares_of_square(self) -> Array:
        """How m² is shared among the components: as at clear neighbours, or else as V is."""
        seen, weights = self._seen, self._weights_of_means
        explained = self._blend(weights / (self._sizes.square[self._sources] + TINY), seen.mean**2)
        unexplained = (1 - weights.sum(axis=1)) / (seen.total(self.variance) + TINY)
        return explained + unexplained[:, np.newaxis] * self.variance

    @cached_property
    def _relevance(self) -> Array:
        steps = self._distances + 2 * ~self._alike
        return _FALL_OF_RELEVANCE ** -np.minimum(steps, 100)

    def _weights(self, information: Array, ignorance: float = 0.0) -> Array:
        """How much each source says about each term, given every sampled term's information.

        They add up to 1, less the share that is left to `ignorance`.
        """
        information = information[self._sources]
        borrowed = self._relevance * np.minimum(information, _BORROWED)
        weights = np.where(self._distances == 0, information, borrowed)
        total = weights.sum(axis=1) + ignorance * self._relevance.max(axis=1)
        return weights / (total[:, np.newaxis] + TINY)

    def _blend(self, weights: Array, observed: Array) -> Array:
        """Weighted sums over the sources, of an array with a row for every sampled term."""
        # einsum, unlike BLAS, adds in the same order whatever the number of threads.
        return np.einsum("ts,sc->tc", weights, observed[self._sources])
