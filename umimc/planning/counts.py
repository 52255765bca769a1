"""Fixed sample counts: the best ones for a multiplier λ, and the variance that they give."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array
from ..constants import SCRAMBLINGS
from ..inference.moments import TermMoments
from ..inference.posterior import Posterior
from ..sampling.nets import MAX_NET_POINTS
from .context import Context

_CLOSE_ENOUGH = 0.01
_MOST_TRIALS = 30


def fewest(order: int) -> int:
    """The samples that a new term starts with: one for a mean, and a covariance's spread too."""
    return 2 * order - 1


def fewest_nets(order: int) -> int:
    """The scramblings that give about the narrowest interval for a smooth model at a given cost.

    K nets of N/K points have a variance like K/N², while Student's t widens as K falls.
    """
    return max(4, 2 * order)


class Counts:
    """Minimises variance + cost/λ² for each of some terms.

    Attributes:
        scale: Σ √(V C), by which λ is a cost over this, or this over a variance. V is that of the
            component that matters most.
    """

    def __init__(
        self, context: Context, posterior: Posterior, table: TermMoments, gains: Array | float = 1.0
    ) -> None:
        self._order, self._qmc, self._costs = posterior.order, context.qmc, table.costs
        self._variance = posterior.envelope(gains * table.variance)
        self._extra = posterior.envelope(gains * table.extra)
        self._variance[0] += not self._variance.any()  # so that a cost can still be spent
        efforts = np.sqrt(self._variance * self._costs)
        self.scale = float(efforts.sum())
        if context.qmc:
            # A tolerance is checked against the nets' spread, so the main terms get more of them.
            main = (efforts > self.scale / 4) * context.goal.has_tolerance
            self._nets = np.maximum(SCRAMBLINGS * main, fewest_nets(self._order))
            shares = table.variance / (posterior.seen.total(table.variance)[:, np.newaxis] + TINY)
            self._decay = posterior.seen.total(shares * table.decay).clip(1)

    def at(self, multiplier: float | Array) -> tuple[Array, Array]:
        """Each term's samples and their points: 1 for random samples, more for nets."""
        n = multiplier * np.sqrt(self._variance / self._costs)
        n = multiplier * np.sqrt((self._variance + 2 * self._extra / np.fmax(n, 2)) / self._costs)
        points = np.ones_like(n)
        if self._qmc:
            # K nets of m points have the variance V/(K m^η), and cost K m C.
            best = (self._decay * (n / self._nets) ** 2) ** (1 / (self._decay + 1))
            points = 2 ** np.floor(np.log2(best.clip(1, MAX_NET_POINTS)))
            n = np.where(points > 1, self._nets * best / points, n)
        return np.maximum(np.rint(n), self._order), points


def term_variances(table: TermMoments, samples: Array, points: Array) -> Array:
    """The variance of each term's estimate from those samples or nets, for each component."""
    total, gain = (samples * points)[:, np.newaxis], np.ones(1)
    if points.max() > 1:
        missed = np.minimum(table.rarity / (2 * total), 1.0)
        gain = np.maximum(points[:, np.newaxis] ** (1 - table.decay), missed)
    return gain * (table.variance + table.extra / np.maximum(total - 1, 1)) / total


def solve(excess: Callable[[float], float], guess: float, increasing: bool) -> float:
    """The multiplier at which a monotone ratio comes closest to 1 from below.

    The ratio may have steps, and may level off. Where it never falls to 1, or never rises to
    it, the last multiplier tried is returned.
    """
    sign = -1.0 if increasing else 1.0
    x, over, under = sign * math.log(guess), -math.inf, math.inf
    for trial in range(_MOST_TRIALS):
        y = math.log(max(excess(math.exp(sign * x)), 1e-3))
        over, under = (x, under) if y > 0 else (over, x)
        if -_CLOSE_ENOUGH <= y <= 0 or under - over < _CLOSE_ENOUGH / 2:
            break
        x += min(max((y + _CLOSE_ENOUGH / 2) * 1.3**trial, -4), 4)
        if not over < x < under:
            x = (over + under) / 2
    return math.exp(sign * (under if under < math.inf else x))
