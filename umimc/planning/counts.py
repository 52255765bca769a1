"""Fixed sample counts: the best ones for a multiplier λ, and the variance that they give."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..constants import SCRAMBLINGS
from ..inference.moments import TermMoments
from ..inference.posterior import Posterior
from ..sampling.nets import MAX_NET_POINTS
from .context import Context

_CLOSE_ENOUGH = 1.01
_MOST_TRIALS = 40


def fewest(order: int) -> int:
    """The samples that a new term starts with: one for a mean, and a covariance's spread too."""
    return 2 * order - 1


def fewest_nets(order: int) -> int:
    """The scramblings that give the narrowest interval for a smooth model at a given cost.

    K nets of N/K points have a variance like K/N², and Student's t widens as K falls.
    """
    return max(4, 2 * order)


class Counts:
    """Minimises variance + cost/λ² for each of some terms.

    Attributes:
        variance: V of the component that matters most, relative to its scale.
        scale: Σ √(V C), by which λ is a cost over this, or this over a variance.
    """

    def __init__(
        self, context: Context, posterior: Posterior, table: TermMoments, gains: Array | float = 1.0
    ) -> None:
        self._table, self._order, self._qmc, self._gains = (
            table,
            posterior.order,
            context.qmc,
            gains,
        )
        self.costs = table.costs
        self.variance = posterior.envelope(gains * table.variance)
        self._extra = posterior.envelope(gains * table.extra)
        if not self.variance.any():
            self.variance[0] = 1.0  # so that a cost can still be spent, on the root
        self.scale = float(np.sqrt(self.variance * self.costs).sum())
        if context.qmc:
            # A tolerance is checked against the nets' spread, so the main terms get more of them.
            main = np.sqrt(self.variance * self.costs) > self.scale / 4
            self._nets = np.maximum(
                SCRAMBLINGS * main * context.goal.has_tolerance, fewest_nets(self._order)
            )
            total = posterior.seen.total(table.variance)
            weighted = posterior.seen.total(table.variance * table.decay)
            self._decay = np.maximum(weighted / np.where(total, total, 1), 1)
            rare = posterior.envelope(gains * table.variance * table.rarity)
            self._rarity = rare / np.where(self.variance, self.variance, 1)

    def at(self, multiplier: float | Array) -> tuple[Array, Array]:
        """Each term's samples and their points: 1 for random samples, more for nets."""
        n = multiplier * np.sqrt(self.variance / self.costs)
        if self._order > 1:
            n = multiplier * np.sqrt((self.variance + 2 * self._extra / np.fmax(n, 2)) / self.costs)
        points = np.ones_like(n)
        if self._qmc:
            # K nets of m points have the variance V/(K m^η), and cost K m C.
            best = (self._decay * (n / self._nets) ** 2) ** (1 / (self._decay + 1))
            # Their error bar holds half a jump as well, whose variance is V κ/(2 (K m)²).
            total = np.maximum(self._nets * best, np.minimum(n, np.cbrt(self._rarity * n**2)))
            points = (2 ** np.floor(np.log2(total / self._nets + 1e-300))).clip(1, MAX_NET_POINTS)
            n = np.where(points > 1, total / points, n)
        return np.maximum(np.rint(n), self._order), points

    def variances(self, samples: Array, points: Array) -> Array:
        """The variance of each term's estimate, for each component."""
        return self._gains * term_variances(self._table, samples, points)


def term_variances(table: TermMoments, samples: Array, points: Array) -> Array:
    """The variance of each term's estimate from those samples or nets, for each component."""
    n, m = samples[:, np.newaxis], points[:, np.newaxis]
    total = n * m
    gain: Array | float = 1.0
    if points.max() > 1:
        gain = np.maximum(m ** (1 - table.decay), np.minimum(table.rarity / (2 * total), 1.0))
    return np.asarray(gain * (table.variance + table.extra / np.maximum(total - 1, 1)) / total)


def solve(excess: Callable[[float], float], guess: float, increasing: bool) -> float:
    """The multiplier at which a monotone ratio comes closest to 1 from below.

    The ratio may have steps, and may level off. Where it never falls to 1, or never rises to
    it, the last multiplier tried is returned.
    """
    sign = -1.0 if increasing else 1.0
    x = math.log(guess)
    good: tuple[float, float] | None = None
    bad: tuple[float, float] | None = None
    for trial in range(_MOST_TRIALS):
        y = math.log(max(excess(math.exp(x)), 1e-12))
        if y <= 0:
            good = x, y
        else:
            bad = x, y
        if -math.log(_CLOSE_ENOUGH) <= y <= 0:
            break
        aim = -math.log(_CLOSE_ENOUGH) / 2
        if good and bad:
            if abs(good[0] - bad[0]) < -aim:
                break
            share = (bad[1] - aim) / (bad[1] - good[1])
            x = bad[0] + (good[0] - bad[0]) * min(max(share, 0.2), 0.8)
        elif abs(x - math.log(guess)) > 40:
            break
        else:
            x += sign * min(max((y - aim) * 2**trial, -20), 20)
    return math.exp(good[0] if good else x)
