"""The tuning of the single-term estimator: each replicate draws one term."""

import numpy as np
from scipy.optimize import minimize_scalar

from ...arrays import Array, diagonal
from ...estimators.single_term import SingleTermSum
from ...inference.posterior import Posterior
from ..samples import SampleSet
from .tail import InclusionProbabilities, UnlistedTerms, replicate_variance
from .tuning import Aim, Tuning

_SHIFT_RANGE = -30.0, 8.0


class SingleTermTuning(Tuning):
    """ΔS_N / P(N) with P ∝ √((V + m²)/(C + a)), and the a that makes variance × cost least."""

    def __init__(self, sample_set: SampleSet, aim: Aim) -> None:
        posterior = sample_set.posterior()
        self._terms, self._tail = posterior.listed, UnlistedTerms(posterior)
        table = posterior.table(self._terms, tailed=True)
        self._inclusion = InclusionProbabilities(posterior, table, table.square)
        # A part that never varies at the root is added as it is, so that chance cannot blur it.
        root = posterior.seen.evidence[0]
        self._constant = np.where(diagonal(root.covariance) == 0, root.estimate, 0)
        moments = self._moments(posterior)
        # Here the root is drawn at random too, so its mean counts like any other.
        self._inclusion.second[0] = posterior.envelope(moments[0][0] + moments[1][0] ** 2) or 1.0
        cost = self._set(self._best_shift(posterior, moments))
        self._count = aim.replicates(self._variance_of_one(*moments), cost)
        self.samples, self.cost = self._count, self._count * cost
        tail = self._tail.at(self._far)
        self.estimator = SingleTermSum(
            self._listed, tail, self._count, self._constant, posterior.order
        )

    def _best_shift(self, posterior: Posterior, moments: tuple[Array, Array, Array]) -> float:
        """The constant a. The search is over log(1 + a / C) of the cheapest term, so C + a > 0."""
        cheapest = float(self._inclusion.costs.min())

        def inefficiency(log_cost: float) -> float:
            cost = self._set(cheapest * np.expm1(log_cost))
            return cost * float(posterior.envelope(self._variance_of_one(*moments)))

        best = minimize_scalar(inefficiency, bounds=_SHIFT_RANGE, options={"xatol": 0.02}).x
        return float(cheapest * np.expm1(best))

    def _set(self, shift: float) -> float:
        """Choose the probabilities for a constant a, and return the cost of one replicate."""
        # So many replicates that a term's least chance is small beside the others.
        multiplier = 1e4 / np.sqrt(self._inclusion.second / (self._inclusion.costs + shift)).sum()
        listed = self._inclusion.expected(multiplier, shift)
        listed[0] = max(listed[0], 1.0)
        far = self._tail.inclusion.expected(multiplier, shift)
        total = listed.sum() + (far * self._tail.masses).sum()
        self._listed, self._far = listed / total, far / total
        return float(
            (self._listed * self._inclusion.costs).sum() + (self._far * self._tail.costs).sum()
        )

    def _moments(self, posterior: Posterior) -> tuple[Array, Array, Array]:
        """The variances and means of the listed terms, and the second moments of the others."""
        table = posterior.table(self._terms, tailed=True)
        means = table.signed
        means[0] = posterior.projection.mean(posterior.seen.parts[0] - self._constant)
        variances = replicate_variance(table, posterior.order)
        return variances, means, self._tail.second_moments

    def _variance_of_one(self, variances: Array, means: Array, far: Array) -> Array:
        """Σ (V + m²)/p less the squared mean, in a form that cannot be negative."""
        chance, total = self._listed[:, np.newaxis], means.sum(axis=0)
        listed = (variances / chance + chance * (means / chance - total) ** 2).sum(axis=0)
        beyond = (self._far * self._tail.masses).sum() * total**2
        return listed + beyond + (far / self._far[:, np.newaxis]).sum(axis=0)

    def variance(self, posterior: Posterior) -> Array:
        return self._variance_of_one(*self._moments(posterior)) / self._count
