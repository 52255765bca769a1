"""The default tuning: fixed counts on the terms that matter, random ones on all the rest."""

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
from .tail import InclusionProbabilities, UnlistedTerms
from .tuning import Aim, Tuning

# A call of a NumPy model may take as long as this many more samples in it, so declared costs
# understate a deep draw. A plan allows for as much of that as this share of the work of random
# samples buys, up to this many times the work of nets.
_MOST_OVERHEAD, _OVERHEAD_SHARE, _MOST_SPARE = 1000.0, 0.02, 4.0


class HeadAndTailTuning(Tuning):
    """Σ m̂ₐ + (nₐ / E nₐ)(T̂ₐ − m̂ₐ), with E nₐ = λ √((Vₐ + (mₐ − m̂ₐ)²)/Cₐ) where that is below 1.

    The forecasts m̂ come from earlier samples alone, so however poor they are, they add no bias.
    """

    estimator: HeadAndTail

    def __init__(self, sample_set: SampleSet, aim: Aim) -> None:
        posterior, context = sample_set.posterior(), sample_set.context
        table = self._table = posterior.table(posterior.listed, tailed=True)
        self._posterior, self._aim = posterior, aim
        self._counts, self._unlisted = Counts(context, posterior, table), UnlistedTerms(posterior)
        self._inclusion = InclusionProbabilities(posterior, table, table.residual)

        multiplier = self._meet_aim(self._rough_multiplier(), overhead=0.0)
        if context.batched and context.goal.budget == math.inf:
            self._meet_aim(multiplier, self._affordable_overhead())
        self.samples = float(self._expected.sum())
        is_all_head = self.estimator.probabilities.min() == 1
        self.fixed = bool(is_all_head and not self._unlisted.costs.size)

    def _rough_multiplier(self) -> float:
        """The λ of the classical allocation, which rounds no count and has no tail."""
        if self._aim.variance is None:
            return self._aim.cost / self._counts.scale
        strictest = (self._aim.variance * (self._posterior.importance + TINY)).min()
        return float(self._counts.scale / strictest)

    def _meet_aim(self, guess: float, overhead: float) -> float:
        """Find the λ that meets the aim, and set the estimator by it."""

        def excess(multiplier: float) -> float:
            self._set(multiplier, overhead)
            return self._aim.excess(self.variance(self._posterior), self.cost)

        multiplier = solve(excess, guess, self._aim.variance is None)
        self._set(multiplier, overhead)
        return multiplier

    def _set(self, multiplier: float, overhead: float) -> None:
        """Set the estimator for one λ, if each call costs as much as `overhead` more samples."""
        table, unlisted, order = self._table, self._unlisted, self._posterior.order
        probabilities, blocks = self._inclusion.in_blocks(multiplier, overhead)
        probabilities[0] = 1.0  # the root is always sampled
        in_head = probabilities == 1
        head_samples, head_points = self._counts.at(multiplier)
        samples = np.where(in_head, head_samples, order * blocks)
        points = np.where(in_head, head_points, 1)
        intensities = unlisted.inclusion.expected(multiplier) / math.sqrt(1 + overhead)
        self.estimator = HeadAndTail(
            probabilities, samples, points, table.forecasts, unlisted.at(intensities), order
        )
        self._unlisted_variance = (unlisted.second_moments / intensities[:, np.newaxis]).sum(axis=0)
        self._expected = probabilities * samples * points
        self.cost = (self._expected * table.costs).sum() + (intensities * unlisted.costs).sum()

    def _affordable_overhead(self) -> float:
        """The overhead of a call, in samples, that the estimator as it is set can allow for.

        An overhead of k samples multiplies the work of the terms with few samples by √k.
        """
        posterior = self._posterior
        work_of_few = (self._expected * self._table.costs)[self._expected < FEW_SAMPLES].sum()
        variance = posterior.envelope(self.variance(posterior))
        work_without_nets = float(self._counts.scale**2 / (variance + TINY))
        spare = min(_OVERHEAD_SHARE * max(work_without_nets, self.cost), _MOST_SPARE * self.cost)
        return float((spare / max(work_of_few, spare / _MOST_OVERHEAD**0.5)) ** 2)

    def variance(self, posterior: Posterior) -> Array:
        probabilities, table = self.estimator.probabilities[:, np.newaxis], self._table
        variances = term_variances(table, self.estimator.samples, self.estimator.points)
        listed = (variances + (1 - probabilities) * table.residual) / probabilities
        return listed.sum(axis=0) + self._unlisted_variance

    def mean(self, seen: TermSamples) -> Array:
        return seen.estimate

    def error(
        self, posterior: Posterior, drawn: DrawnTerms, fresh: Mapping[Index, TermSamples]
    ) -> Uncertainty:
        """The mean square error given the weights W that were drawn.

        A drawn term adds W² times its own error, and the others what their forecasts miss. Unlike
        the tuning's variance, that tells a run that met a large weight from one that did not.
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
        zero. Both are judged by what is known now, which may be far more than the tuning knew.
        """
        planned = self._table
        now = posterior.table(planned.terms, tailed=True)
        missed = now.residual + (now.forecast - planned.forecast) ** 2
        for row, term in enumerate(planned.terms):
            if term in fresh:
                missed[row] = posterior.missed_squares[posterior.rows[term]]
        return missed
