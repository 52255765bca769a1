"""Optimal weights for a multilevel mean: each coarser level as a scaled control variate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...inference.term_samples import TermSamples
from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Index, Stencil, alone
from ...results.result import Status
from ...sampling.request import Request
from ..context import Answer, Context
from ..samples import Count, Fresh, SampleSet, add_evidence

_SHRINKAGE = 3.0
_TURNS = 6
_LEAST_SHARE = 0.01


class WeightedSampleSet(SampleSet):
    """Estimates Σ (ηₗ Sₗ − ηₗ₋₁ Sₗ₋₁), which telescopes for any weights that end in 1."""

    def __init__(self, context: Context, hierarchy: Hierarchy) -> None:
        super().__init__(context, hierarchy)
        self._coarse: Fresh = {}

    def request(self, stencil: Stencil, count: Count, few_calls: bool = False) -> Request:
        corners = [alone(corner) for corner, _ in stencil] if len(stencil) > 1 else []
        return Request((stencil, *corners), *count, few_calls=few_calls)

    def gains(self, terms: Sequence[Index]) -> Array:
        return self._weigh(terms)[1]

    def _enter(self, request: Request, stencil: Stencil, seen: TermSamples) -> None:
        if stencil[0][0] == request.finest:
            super()._enter(request, stencil, seen)
        else:
            add_evidence(self._coarse, request.stencils[0], seen)

    def _weigh(self, terms: Sequence[Index]) -> tuple[Array, Array]:
        """Each level's weight and the factor on its variance; 1 from the last sampled one on."""
        weights, factors = np.ones((2, len(terms), self.posterior().importance.size))
        levels = [(k,) for k in range(min(self.posterior().depth(0) + 1, len(terms)))]
        if len(levels) == 1 or list(terms[: len(levels)]) != levels:
            return weights, factors
        stencils = [self.hierarchy.stencil(level) for level in levels]
        samples = np.array([self.samples(stencil) for stencil in stencils])[:, np.newaxis]
        difference, fine, coarse = (
            samples * np.array([seen.error.ravel() for seen in evidence])
            for evidence in (
                [self.evidence[stencil] for stencil in stencils],
                [self.evidence[alone(stencil[0][0])] for stencil in stencils],
                [self._coarse.get(stencil, self.evidence[stencil]) for stencil in stencils],
            )
        )
        cross = (fine - difference - coarse) / 2
        cross[0] = coarse[0] = 0.0
        spread = _Spread(difference, coarse, cross)
        best = spread.best_weights(np.array([self.cost(level) for level in levels]))
        # Weights fitted to few samples can do worse than none, so they are drawn toward 1.
        best = 1 + (best - 1) * (samples.min() - 1) / (samples.min() + _SHRINKAGE)
        left = spread.variances(best) / np.where(difference > 0, difference, 1)
        weights[: len(levels)] = best
        factors[: len(levels)] = np.where(difference > 0, np.maximum(left, _LEAST_SHARE), 1)
        return weights, factors

    def _sum(self, terms: Sequence[Index]) -> Array:
        shape = self.posterior().seen.sum.shape
        weights = self._weigh(terms)[0].reshape(-1, *shape)
        stencils = map(self.hierarchy.stencil, terms)
        total = np.zeros(shape)
        for stencil, weight, rise in zip(stencils, weights, _rises(weights), strict=True):
            total += weight * self.evidence[stencil].estimate
            if len(stencil) > 1:
                total += rise * self._coarse[stencil].estimate
        return total

    def _pooled(self, status: Status, terms: Sequence[Index] | None, bias: Array | None) -> Answer:
        posterior = self.posterior()
        weights = self._weigh(terms or posterior.terms)[0]
        shaped = weights.reshape(-1, *posterior.projection.value.shape)
        return replace(super()._pooled(status, terms, bias), weights=shaped)


class _Spread(NamedTuple):
    """Var(D), Var(S) and Cov(D, S) of each level's difference D and its coarse corner S."""

    difference: Array
    coarse: Array
    cross: Array

    def variances(self, weights: Array) -> Array:
        """Var(ηₗ D + (ηₗ − ηₗ₋₁) S), which is the weighted term written without cancellation."""
        rises = _rises(weights)
        mixed = 2 * weights * rises * self.cross
        return np.maximum(weights**2 * self.difference + mixed + rises**2 * self.coarse, 0.0)

    def best_weights(self, costs: Array) -> Array:
        """Minimise Σ √(V C), by turns finding the best counts and the best weights for those."""
        weights, own = np.ones_like(self.difference), np.eye(len(costs))
        rise = _rises(own)
        for _ in range(_TURNS):
            variances = np.maximum(self.variances(weights), _LEAST_SHARE * self.difference)
            per_sample = np.sqrt(costs[:, np.newaxis] / np.where(variances > 0, variances, np.inf))
            mixed = np.einsum("lo,li,lj->oij", per_sample * self.cross, own, rise)
            form = mixed + mixed.swapaxes(1, 2)
            form += np.einsum("lo,li,lj->oij", per_sample * self.difference, own, own)
            form += np.einsum("lo,li,lj->oij", per_sample * self.coarse, rise, rise)
            # Solving for the departure from 1 leaves a weight at 1 where the samples say nothing.
            slope = form[:, :-1].sum(axis=2, keepdims=True)
            weights[:-1] = 1 - (np.linalg.pinv(form[:, :-1, :-1], hermitian=True) @ slope)[..., 0].T
        return weights


def _rises(weights: Array) -> Array:
    return np.diff(weights, axis=0, prepend=weights[:1])
