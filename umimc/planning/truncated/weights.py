"""Optimal weights for a multilevel mean: each coarser level as a scaled control variate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import TINY, Array, Mask
from ...constants import FEW_SAMPLES
from ...inference.term_samples import TermSamples
from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Index, Stencil, alone
from ...results.result import Status
from ...sampling.request import Request
from ..context import Answer, Context
from ..samples import Count, Evidence, SampleSet, add_evidence


class WeightedSampleSet(SampleSet):
    """Estimates Σ ηₗ (Sₗ − θₗ Sₗ₋₁), which telescopes if ηₗ₋₁ = θₗ ηₗ and the last η is 1."""

    def __init__(self, context: Context, hierarchy: Hierarchy) -> None:
        self._coarse: Evidence = {}
        super().__init__(context, hierarchy)

    def request(self, stencils: Sequence[Stencil], count: Count) -> Request:
        (stencil,) = stencils
        corners = [alone(corner) for corner, _ in stencil] if len(stencil) > 1 else []
        return replace(super().request(stencils, count), stencils=(stencil, *corners))

    def gains(self, terms: Sequence[Index]) -> Array:
        return self._weigh(terms)[1]

    def _enter(self, request: Request, stencil: Stencil, seen: TermSamples) -> None:
        if stencil[0][0] == request.finest:
            super()._enter(request, stencil, seen)
        else:
            add_evidence(self._coarse, request.stencils[0], seen)

    def _weigh(self, terms: Sequence[Index]) -> tuple[Array, Array]:
        """Each level's η and the factor on its variance, by the recursion of Li and Ware (2024).

        With E = Σ √(V C) of the levels below, θ minimises √(C Var(Sₗ − θ Sₗ₋₁)) + |θ| E.
        """
        posterior = self.posterior()
        thetas, factors = np.ones((2, len(terms) + 1, posterior.importance.size))
        effort = np.sqrt(posterior.seen.variance[0] * posterior.seen.costs[0])
        for level, term in enumerate(terms[1 : len(posterior.axes[0]) + 1], 1):
            stencil, cost = self.hierarchy.stencil(term), self.cost(term)
            if stencil not in self._coarse or self.samples(stencil) < 2:
                break
            fine = self.evidence[alone(stencil[0][0])]
            pair = _LevelPair(self.evidence[stencil], fine, self._coarse[stencil])
            differs = posterior.seen.variance[posterior.rows[term]] > 0
            theta = _shrunk(pair.best_theta(cost, effort), pair.difference < pair.fine, fine)
            thetas[level] = theta = np.where(differs, theta, 1.0)
            factors[level] = np.where(differs, pair.variance(theta) / pair.difference, 1)
            effort = np.sqrt(pair.variance(theta) * cost) + abs(theta) * effort
        weights = np.cumprod(thetas[:0:-1], axis=0)[::-1]
        return weights, weights**2 * factors[:-1]

    def _pooled(self, status: Status, terms: Sequence[Index]) -> Answer:
        answer = super()._pooled(status, terms)
        weights = self._weigh(terms)[0].reshape(-1, *answer.parts.shape)
        parts, rises = 0 * answer.parts, np.diff(weights, axis=0, prepend=weights[:1])
        stencils = map(self.hierarchy.stencil, terms)
        for stencil, weight, rise in zip(stencils, weights, rises, strict=True):
            parts += weight * self.evidence[stencil].estimate
            if stencil in self._coarse:
                parts += rise * self._coarse[stencil].estimate
        return replace(answer, parts=parts, weights=weights[..., 0])


class _LevelPair:
    """Two neighbouring levels on shared inputs, as a regression of the finer on the coarser.

    Attributes:
        difference, fine, coarse: The variances of Sₗ − Sₗ₋₁, of Sₗ and of Sₗ₋₁.
    """

    def __init__(self, difference: TermSamples, fine: TermSamples, coarse: TermSamples) -> None:
        samples = difference.samples
        self.difference, self.fine, self.coarse = (
            samples * seen.error.ravel() + TINY for seen in (difference, fine, coarse)
        )
        # The covariance of the difference with the coarser level loses nothing to cancellation.
        cross = (self.fine - self.difference - self.coarse) / 2
        self._slope = 1 + cross / self.coarse
        least = np.minimum(self.difference, self.fine) / samples**2  # a perfect fit is chance
        self._residual = np.maximum(self.difference - cross**2 / self.coarse, least)

    def variance(self, theta: Array) -> Array:
        """Var(Sₗ − θ Sₗ₋₁)."""
        return self._residual + self.coarse * (theta - self._slope) ** 2

    def best_theta(self, cost: float, effort_below: Array) -> Array:
        """The θ with the least √(C Var(Sₗ − θ Sₗ₋₁)) + |θ| E: the slope, moved toward 0."""
        room = np.maximum(self.coarse * cost - effort_below**2, TINY)
        shrinkage = effort_below * np.sqrt(self._residual / self.coarse) / room**0.5
        return self._slope - self._slope.clip(-shrinkage, shrinkage)


def _shrunk(fitted: Array, difference_is_smaller: Mask, level: TermSamples) -> Array:
    """A fitted θ, moved toward the better of 0 and 1, which a fit to few samples can be worse than.

    Only the samples that carry the level's variance count: all for a normal law, and none if they
    are all the same. With few of those, the plain difference θ = 1 is taken to be the better.
    """
    kurtosis = level.kurtosis.ravel()
    carrying = np.where(kurtosis > 0, level.samples / np.maximum(kurtosis / 3, 1), 0.0)
    plain = np.where(difference_is_smaller | (carrying < FEW_SAMPLES), 1.0, 0.0)
    return fitted + (plain - fitted) * np.minimum(4 / (carrying + 3), 1.0)
