"""How often to draw the terms that are too expensive to sample in every run."""

import numpy as np

from ...arrays import Array
from ...constants import FEW_SAMPLES, LEAST_MARGIN
from ...estimators.cone_tail import ConeTail
from ...inference.moments import TermMoments
from ...inference.posterior import HARMLESS, Posterior
from ...lattice.cones import Cones

# A tail is laid out for a margin of at most this. Too steep a tail gives a deep draw a huge weight
# if a slower term lies beneath the one that was seen, while too flat a tail costs little.
_GUARDED_MARGIN = 2.0
# A term is drawn as often as if it were a standard error larger, by at most this many bits.
_MOST_GUARD = 2.0


def tail_rate(decay: Array, growth: Array) -> Array:
    """Halfway between the growth of cost and the decay of the second moment."""
    return growth + np.clip(decay - growth, LEAST_MARGIN, _GUARDED_MARGIN) / 2


def replicate_variance(table: TermMoments, order: int) -> Array:
    """The variance of the smallest unbiased estimate: that of `order` samples."""
    return (table.variance + table.extra / max(order - 1, 1)) / order


class InclusionProbabilities:
    """The expected replicates of some terms: λ √((V + m²)/C), and never zero.

    `squares` is m², or what is left of it once a forecast is subtracted.
    """

    def __init__(self, posterior: Posterior, table: TermMoments, squares: Array) -> None:
        self.costs = posterior.order * table.costs
        self.second = posterior.envelope(replicate_variance(table, posterior.order) + squares)
        self._squares = np.minimum(posterior.envelope(squares), self.second)
        slower = np.maximum(posterior.rates(True)[0] - posterior.growth - _GUARDED_MARGIN, 0)
        beyond = (table.levels - posterior.trends.reach).clip(0)
        self._guard = np.exp2(beyond @ slower + np.minimum(table.spread, _MOST_GUARD))
        # A small probability goes to terms that seem to be zero, so that none is ever ruled out.
        root_cost = posterior.order * posterior.seen.costs[0]
        self._floor = HARMLESS * root_cost / self.costs * 2.0 ** (-table.levels.sum(axis=1) / 2)

    def expected(self, multiplier: float, shift: float = 0.0) -> Array:
        """The expected counts, with `shift` added to every cost."""
        optimal = multiplier * np.sqrt(self._guard * self.second / (self.costs + shift))
        return np.maximum(optimal, self._floor)

    def in_blocks(self, multiplier: float, overhead: float) -> tuple[Array, Array]:
        """Each term's probability of a draw and the replicates in one, if a draw has an overhead.

        A draw of k replicates has the second moment V/k + m², and costs as k + `overhead` do.
        """
        noise = self.second - self._squares
        best = np.sqrt(overhead * noise / np.maximum(self._squares, 1e-12 * noise + 1e-300))
        blocks = np.rint(best.clip(1, FEW_SAMPLES))
        second = self._guard * (noise / blocks + self._squares)
        probabilities = multiplier * np.sqrt(second / (self.costs * (blocks + overhead)))
        return probabilities.clip(self._floor, 1.0), blocks


class UnlistedTerms:
    """Every term that is not listed. An intensity at each cone's apex fixes all the others.

    A term with intensity I is drawn I times on average, and each draw has the weight 1/I.

    Attributes:
        masses, costs, second_moments: Each cone's expected hits, its cost, and Σ (V + m²)/I for
            each component, if its apex has the intensity 1.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._listed, self._bound = posterior.listed, posterior.hierarchy.bound
        cones, growth = Cones(self._listed, self._bound), posterior.growth
        apexes = posterior.table(cones.apexes, tailed=True)
        self.inclusion = InclusionProbabilities(posterior, apexes, apexes.square)
        decay = posterior.rates(tailed=True).min(axis=0)
        rate = tail_rate(decay, growth)
        first_cost = 1 + 2**growth  # level 1 pays for level 0 as well
        self._ratios = 2**-rate, np.sqrt(posterior.first_steps / first_cost)
        first_share = np.sqrt(posterior.first_steps * first_cost)
        self.masses = cones.sums(*self._ratios)
        self.costs = self.inclusion.costs * cones.sums(2 ** (growth - rate), first_share)
        sums = cones.sums(2 ** (rate - decay), first_share)[:, np.newaxis]
        self.second_moments = sums * (replicate_variance(apexes, posterior.order) + apexes.square)

    def at(self, intensities: Array) -> ConeTail:
        """The tail whose apexes have these intensities."""
        return ConeTail(self._listed, self._bound, *self._ratios, intensities)
