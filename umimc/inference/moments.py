"""The posterior moments of a list of terms, for each component."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..constants import FEW_SAMPLES
from ..estimators.head_and_tail import Forecasts
from ..lattice.indices import Index
from .nets import net_decay
from .observations import Observations, same_directions
from .regression import FADING, Levels
from .sizes import TINY, Sizes

# An expected size exceeds the median by at most this many bits. A log-normal law's own mean rests
# on its far tail, of which the prior knows nothing.
_CAUTION = 1.0
# The same for a squared bias. No later sample corrects that, and the sum is cut off just where it
# has been guessed too low.
_BIAS_CAUTION = 1.5
# A neighbour counts for at most as much as this much information on the term itself.
_BORROWED = 4.0
# Beside the nearest term, a clear mean five levels further off says no more than ignorance does.
_IGNORANCE = _BORROWED * 4.0**-5
# Where no jump has been seen, nets allow for one of this share of the largest squared deviation.
_HIDDEN_JUMP = 1 / 32


class TermMoments:
    """Arrays with a row for each term and a column for each component.

    The regressions give `logs`, the means and variances of each term's log size and log m² over
    all components. How those are shared among the components, and the signs of the means, are as
    seen at the term and its nearest neighbours.

    Attributes:
        variance, extra: The expected V and W.
        square: The expected m². The root's is 0, as its mean is no difference.
        extent: The size that m counts for as bias, which is larger the less it is known.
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
    ) -> None:
        self.terms, self.levels = list(terms), levels
        self._seen, self._sizes, self._cost = seen, sizes, cost
        self._apart = abs(levels[:, np.newaxis] - seen.levels)
        self._alike = same_directions(levels, seen.levels)
        self._own = ~self._apart.any(axis=-1)
        self._nearness = 4.0 ** -np.minimum(self._apart.sum(axis=-1) + 2 * ~self._alike, 100)
        (log_size, log_square), variances = logs[..., np.newaxis]
        self.spread, spreads = np.sqrt(logs[1, 0]), variances * np.log(2) / 2
        self.doubt = np.minimum(self.spread * np.log(2), 1.0)

        size = np.exp2(log_size + spreads[0].clip(max=_CAUTION))
        weights = self._weights(seen.information * (sizes.size > 0)) / (sizes.size + TINY)
        self.variance, self.extra = (size * _blend(weights, x) for x in (seen.variance, seen.extra))

        # A mean that no clear neighbour explains is shared among the components as the variance is.
        self._of_means = self._weights(sizes.clarity / (1 - sizes.clarity + 1e-6), _IGNORANCE)
        unexplained = (1 - self._of_means.sum(axis=1)) / (seen.total(self.variance) + TINY)
        shares = _blend(self._of_means / (sizes.square + TINY), seen.mean**2)
        shares += unexplained[:, np.newaxis] * self.variance
        # A mean is no larger than its own samples allow, unless those are very few.
        telling = self._own & (seen.samples >= FEW_SAMPLES)
        most = np.where(telling, sizes.square**0.5 + sizes.noise**0.5, np.inf).min(axis=1)
        self._likely = np.minimum(np.exp2(log_square / 2), most[:, np.newaxis])
        self._likely[~levels.any(axis=1)] = 0.0
        self.square = self._likely**2 * shares * np.exp2((spreads[1] / 2).clip(max=_CAUTION))
        self.extent = self._likely * np.sqrt(shares * np.exp2(spreads[1].clip(max=_BIAS_CAUTION)))

    @cached_property
    def costs(self) -> Array:
        """The cost of one sample of each term."""
        return np.array([self._cost(term) for term in self.terms], dtype=float)

    @cached_property
    def decay(self) -> Array:
        """The power of its points with which the variance of a net falls; 1 until nets show it."""
        seen = self._seen
        rows = zip(seen.evidence, seen.variance, strict=True)
        decays, shown = zip(*(net_decay(e, seen.projection, v) for e, v in rows), strict=True)
        # A finer term may depend on more inputs, so only part of a neighbour's gain is trusted.
        trust = FADING ** (self._apart.sum(axis=-1) / 2)
        return 1 + _blend(trust * self._weights(np.array(shown)), np.array(decays) - 1)

    @cached_property
    def rarity(self) -> Array:
        """The square of a jump that nets may have missed, over V: the samples that it takes."""
        seen = self._seen
        hidden = np.where(seen.projection.at_threshold, 1.0, _HIDDEN_JUMP)
        rarity = _blend(self._weights(seen.freedom + 1.0), hidden * seen.kurtosis[:, np.newaxis])
        rarity += self._sizes.jump / (seen.total(self.variance)[:, np.newaxis] + TINY)
        return rarity * (seen.importance > 0)

    @cached_property
    def forecast(self) -> Array:
        """The expected means: their likely size, in the direction of their clear neighbours'."""
        return _blend(self.forecasts.coefficients, self._seen.mean)

    @cached_property
    def forecasts(self) -> Forecasts:
        """The same of the statistic's parts, as combinations of the sampled ones."""
        sizes = self._sizes
        weights = self._of_means * self._alike * (1 - (1 - sizes.clarity) ** 2)
        weights /= np.sqrt(sizes.square + TINY)
        return Forecasts(self._likely * weights, self._seen.parts)

    @cached_property
    def residual(self) -> Array:
        """The expected square of what the forecast misses."""
        return np.maximum(self.square - self.forecast**2, self.square / 256)

    @property
    def signed(self) -> Array:
        """The root mean squares of the means, with their likely signs."""
        return np.where(self.forecast < 0, -1, 1) * np.sqrt(self.square)

    def doubt_of(self, shares: Array) -> float:
        """The relative error of a total with these shares, each in proportion to a term's V."""
        return float(np.hypot.reduce(shares * self.doubt) / (shares.sum() or 1.0))

    def _weights(self, information: Array, least: float = 0.0) -> Array:
        """How much each sampled term says about each term. `least` leaves a share to ignorance."""
        borrowed = self._nearness * np.minimum(information, _BORROWED)
        weights = np.where(self._own, information, borrowed)
        total = weights.sum(axis=1) + least * self._nearness.max(axis=1)
        return weights / (total[:, np.newaxis] + TINY)


def _blend(weights: Array, values: Array) -> Array:
    # einsum, unlike BLAS, adds in the same order whatever the number of threads.
    return np.einsum("ts,sc->tc", weights, values)
