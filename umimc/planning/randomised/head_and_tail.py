"""The default design: fixed counts on the terms that matter, random ones on all the rest."""

import math
from collections.abc import Mapping

import numpy as np

from ...arrays import TINY, Array
from ...constants import FEW_SAMPLES
from ...estimators.head_and_tail import HeadAndTail
from ...estimators.terms import DrawnTerms
from ...inference.posterior import Posterior
from ...inference.term_samples import TermSamples
from ...inference.uncertainty import Uncertainty, square_of_sum
from ...lattice.indices import Index
from ..counts import Counts, solve, term_variances
from ..samples import SampleSet
from .design import Aim, Design
from .tail import InclusionProbabilities, TailPlan

# A call of a NumPy model may take as long as this many more samples in it, so declared costs
# understate a deep draw. A plan allows for as much of that as this share of the work of random
# samples buys, up to this many times the work of nets.
_MOST_OVERHEAD, _OVERHEAD_SHARE, _MOST_SPARE = 1000.0, 0.02, 4.0


class HeadAndTailDesign(Design):
    """Σ m̂ₐ + (nₐ / E nₐ)(T̂ₐ − m̂ₐ), with E nₐ = λ √((Vₐ + (mₐ − m̂ₐ)²)/Cₐ) where that is below 1.

    The forecasts m̂ come from earlier samples alone, so however poor they are, they add no bias.
    """

    estimator: HeadAndTail

    def __init__(self, sample_set: SampleSet, aim: Aim) -> None:
        posterior, context = sample_set.posterior(), sample_set.context
        table = self._table = posterior.table(posterior.listed, tailed=True)
        counts, tail = Counts(context, posterior, table), TailPlan(posterior)
        inclusion, overhead = InclusionProbabilities(posterior, table, table.residual), 0.0

        def excess(multiplier: float) -> float:
            probabilities, blocks = inclusion.in_blocks(multiplier, overhead)
            probabilities[0] = 1.0
            head, (samples, points) = probabilities == 1, counts.at(multiplier)
            samples, points = np.where(head, samples, posterior.order * blocks), points**head
            intensities = tail.inclusion.expected(multiplier) / math.sqrt(1 + overhead)
            self.estimator = HeadAndTail(
                probabilities,
                samples,
                points,
                table.forecasts,
                tail.at(intensities),
                posterior.order,
            )
            self._far = (tail.second_moments / intensities[:, np.newaxis]).sum(axis=0)
            self._expected = probabilities * samples * points
            self.cost = (self._expected * table.costs).sum() + (intensities * tail.costs).sum()
            return aim.excess(self.variance(posterior), self.cost)

        guess = aim.cost / counts.scale
        if aim.variance is not None:
            guess = counts.scale / (aim.variance * (posterior.importance + TINY)).min()
        excess(multiplier := solve(excess, guess, aim.variance is None))
        if context.batched and context.goal.budget == math.inf:
            # An overhead of k samples multiplies the work of the terms with few samples by √k.
            few = (self._expected * table.costs)[self._expected < FEW_SAMPLES].sum()
            random = counts.scale**2 / (posterior.envelope(self.variance(posterior)) + TINY)
            spare = min(_OVERHEAD_SHARE * max(float(random), self.cost), _MOST_SPARE * self.cost)
            overhead = (spare / max(few, spare / _MOST_OVERHEAD**0.5)) ** 2
            excess(solve(excess, multiplier, aim.variance is None))
        self.samples = float(self._expected.sum())
        self.fixed = bool(self.estimator.probabilities.min() == 1 and not tail.costs.size)

    def variance(self, posterior: Posterior) -> Array:
        probabilities, table = self.estimator.probabilities[:, np.newaxis], self._table
        variances = term_variances(table, self.estimator.samples, self.estimator.points)
        listed = (variances + (1 - probabilities) * table.residual) / probabilities
        return listed.sum(axis=0) + self._far

    def mean(self, seen: TermSamples) -> Array:
        return seen.estimate

    def error(
        self, posterior: Posterior, drawn: DrawnTerms, fresh: Mapping[Index, TermSamples]
    ) -> Uncertainty:
        """The mean square error given the weights W that were drawn.

        A drawn term adds W² times its own error, and the others what their forecasts miss. Unlike
        the design's variance, that tells a run that met a large weight from one that did not.
        """
        forecasts = dict(zip(self._table.terms, self._table.forecast, strict=True))
        table, projection = posterior.table(list(fresh)), posterior.projection
        counts = np.array([seen.samples for seen in fresh.values()], dtype=float)
        variances = term_variances(table, counts, np.ones_like(counts))
        for row, (term, seen) in enumerate(fresh.items()):
            if seen.nets:
                variances[row] = posterior.net_error(term, seen)
            elif drawn[term].weight == 1 and (seen.spread_samples > 1 or not any(term)):
                # An outlier that the regression discounts is in the term's mean all the same.
                variances[row] = np.maximum(variances[row], projection.variance(seen.error))
            else:
                shown = (projection.mean(seen.estimate) - forecasts.get(term, 0.0)) ** 2
                variances[row] = drawn[term].weight ** 2 * (variances[row] + shown) / 2
        variance, scatter = Uncertainty.of_terms(posterior, table.terms, variances, fresh)
        return Uncertainty(variance + square_of_sum(self._missed(posterior, fresh)), scatter)

    def _missed(self, posterior: Posterior, fresh: Mapping[Index, TermSamples]) -> Array:
        """The squared error of each listed term for which the round has nothing to show.

        One that was not drawn counts as it was forecast, and one whose samples were all zero as
        zero. Both are judged by what is known now, which may be far more than the design knew.
        """
        planned = self._table
        now = posterior.table(planned.terms, tailed=True)
        missed = now.residual + (now.forecast - planned.forecast) ** 2
        for row, term in enumerate(planned.terms):
            if term in fresh:
                missed[row] = posterior.missed_squares[posterior.rows[term]]
        return missed
