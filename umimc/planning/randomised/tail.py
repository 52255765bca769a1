"""The endless part of a random design: intensities that fall geometrically in every cone."""

import numpy as np

from ...arrays import Array
from ...constants import GROWTH, HARMLESS, LEAST_MARGIN, OVERHEADS, SHALLOWER
from ...estimators.cone_tail import ConeTail
from ...inference.moments import TermMoments
from ...inference.posterior import Posterior
from ...lattice.cones import Cones


def tail_rate(decay: Array, growth: Array) -> Array:
    """Halfway between the growth of cost and the decay of the second moment."""
    return np.asarray(growth + np.maximum(decay - growth, LEAST_MARGIN) / 2)


def replicate_variance(table: TermMoments, order: int) -> Array:
    """The variance of the smallest unbiased estimate: that of `order` samples."""
    return np.asarray((table.variance + table.extra / max(order - 1, 1)) / order)


class InclusionProbabilities:
    """The expected replicates of some terms: λ √((V + m²)/C), and never zero.

    `squares` is m², or what is left of it once a forecast is subtracted. Too steep a tail gives a
    deep draw a huge weight, while too flat a one costs little, so it is `guard`ed.
    """

    def __init__(self, posterior: Posterior, table: TermMoments, squares: Array) -> None:
        self.costs = posterior.order * table.costs
        self.second = posterior.envelope(replicate_variance(table, posterior.order) + squares)
        self._squares = np.minimum(posterior.envelope(squares), self.second)
        self.guard = posterior.guard(table)
        # A small probability goes to terms that seem to be zero, so that none is ever ruled out.
        root_cost = posterior.order * posterior.cost(posterior.hierarchy.root)
        self._floor = HARMLESS * root_cost / self.costs * 2.0 ** (-table.levels.sum(axis=1) / 2)

    def expected(self, multiplier: float, shift: float = 0.0) -> Array:
        """The expected counts, with `shift` added to every cost."""
        optimal = multiplier * np.sqrt(self.guard * self.second / (self.costs + shift))
        return np.asarray(np.maximum(optimal, self._floor))

    def in_blocks(
        self, multiplier: float, overhead: float | Array, block_cost: float
    ) -> tuple[Array, Array]:
        """Each term's chance of a draw and the replicates in one, if a draw has an overhead.

        A draw of k replicates has the second moment V/k + m², and costs as k + `overhead` do.
        Several replicates together cost at most `lump`.
        """
        noise = self.second - self._squares
        best = np.sqrt(overhead * noise / np.maximum(self._squares, 1e-12 * noise + 1e-300))
        blocks = np.rint(np.minimum(best, block_cost / self.costs).clip(1, GROWTH))
        second = self.guard * (noise / blocks + self._squares)
        chances = multiplier * np.sqrt(second / (self.costs * (blocks + overhead)))
        return np.minimum(np.maximum(chances, self._floor), 1.0), blocks

    def affordable_overhead(self, multiplier: float, far: "TailPlan", cost: float) -> float:
        """The largest overhead to plan for, which makes deep draws rarer but adds declared work.

        At the optimum, work and λ² × variance are worth the same, so their sum prices the change.
        """
        overheads = np.array([0.0, *OVERHEADS])[:, np.newaxis]
        chances, blocks = self.in_blocks(multiplier, overheads, cost / GROWTH)
        work = self.expected(multiplier) * self.costs
        counts = np.where(chances < 1, chances * blocks, np.maximum(work / self.costs, 1))
        variances = (self.second - self._squares) / counts + self._squares * (1 / chances - 1)
        beyond, cuts = far.chances.expected(multiplier) @ far.costs, np.sqrt(1 + overheads[:, 0])
        prices = (counts * self.costs + multiplier**2 * self.guard * variances).sum(axis=1)
        prices += beyond * (1 / cuts + cuts)
        extra = prices - prices[0]
        # Nets cost far less than random samples, and may give back part of the gain. Their λ is
        # smaller too, by about as much as they are cheaper than random samples at that λ.
        gain = max((work.sum() + beyond) / cost, 1.0) ** 2
        allowed = cost * min(SHALLOWER * gain, 1.0)
        return float(overheads[extra <= allowed].max())


class TailPlan:
    """Every term that is not listed. An intensity at each cone's apex fixes all the others.

    A term with intensity I is drawn I times on average, and each draw has the weight 1/I.

    Attributes:
        masses, costs: Each cone's expected hits and cost, if its apex has the intensity 1.
    """

    def __init__(self, posterior: Posterior) -> None:
        bound, growth = posterior.hierarchy.bound, posterior.growth
        self._listed, self._bound = posterior.listed, bound
        self._cones = Cones(posterior.listed, bound)
        apexes = posterior.table(self._cones.apexes, tailed=True)
        self.chances = InclusionProbabilities(posterior, apexes, apexes.square)
        decays = posterior.rates(tailed=True)
        rate = tail_rate(posterior.guarded_rates.min(axis=0), growth)
        first_cost = 1 + 2**growth  # level 1 pays for level 0 as well
        self._ratios = 2**-rate, np.sqrt(posterior.first_steps / first_cost)
        first_share = np.sqrt(posterior.first_steps * first_cost)
        self.masses = self._cones.sums(*self._ratios)
        self.costs = self.chances.costs * self._cones.sums(2 ** (growth - rate), first_share)
        self._variance_sums, self._square_sums = (
            self._cones.sums(2 ** (rate - decay), first_share)[:, np.newaxis] for decay in decays
        )

    def second_moments(self, posterior: Posterior) -> Array:
        """For each cone and component, Σ (V + m²)/I if the apex has the intensity 1."""
        apexes = posterior.table(self._cones.apexes, tailed=True)
        variances = replicate_variance(apexes, posterior.order) * self._variance_sums
        return np.asarray(variances + apexes.square * self._square_sums)

    def at(self, intensities: Array) -> ConeTail:
        """The tail whose apexes have these intensities."""
        return ConeTail(self._listed, self._bound, *self._ratios, intensities)
