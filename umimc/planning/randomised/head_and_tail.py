"""The default design: fixed counts on the terms that matter, random ones on all the rest."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...constants import GROWTH, SCRAMBLINGS
from ...estimators.head_and_tail import HeadAndTail
from ...estimators.terms import DrawnTerms
from ...inference.posterior import Posterior
from ...inference.term_samples import TermSamples
from ...lattice.indices import Index
from ...sampling.request import Request
from ..counts import Counts, solve, term_variances
from ..samples import Fresh, SampleSet
from .design import Aim, Design
from .tail import InclusionProbabilities, TailPlan

_SIGNIFICANT_BITS = 7


class HeadAndTailDesign(Design):
    """Σ m̂ₐ + (nₐ / E nₐ)(T̂ₐ − m̂ₐ), with E nₐ = λ √((Vₐ + (mₐ − m̂ₐ)²)/Cₐ) where that is below 1.

    The forecasts m̂ come from earlier samples alone, so however poor they are, they add no bias.
    """

    def __init__(self, sample_set: SampleSet, aim: Aim) -> None:
        posterior = self._posterior = sample_set.posterior()
        self.hierarchy, self._aim = sample_set.hierarchy, aim
        table = self._table = posterior.table(posterior.listed, tailed=True)
        self._counts = Counts(posterior, table, sample_set.context.qmc)
        self._chances = InclusionProbabilities(posterior, table, table.residual)
        self._tail = TailPlan(posterior)
        self._far = self._tail.second_moments(posterior)
        self._drawn: DrawnTerms = {}
        self._fresh: dict[Index, TermSamples] = {}
        guess = aim.cost / self._counts.scale
        if aim.variance is not None:
            weighted = posterior.importance > 0
            least = (aim.variance[weighted] * posterior.importance[weighted]).min()
            guess = self._counts.scale / float(least)
        self._overhead, self._block_cost = 0.0, math.inf
        multiplier = solve(self._excess, guess, aim.variance is None)
        self._set(multiplier)
        if sample_set.context.batched:
            self._block_cost = self.cost / GROWTH
            self._overhead = self._chances.affordable_overhead(multiplier, self._tail, self.cost)
        if self._overhead:
            self._set(solve(self._excess, multiplier, aim.variance is None))
        self.fixed = bool(self._chance.min() == 1 and not self._intensities.size)

    def _set(self, multiplier: float) -> None:
        self._chance, blocks = self._chances.in_blocks(multiplier, self._overhead, self._block_cost)
        self._chance[0] = 1.0
        samples, points = self._counts.at(multiplier * self._chances.guard**0.5)
        self._samples = np.where(self._chance == 1, samples, self._posterior.order * blocks)
        self._points = np.where(self._chance == 1, points, 1.0)
        self._intensities = self._tail.chances.expected(multiplier) / math.sqrt(1 + self._overhead)
        self._tally()

    def _tally(self) -> None:
        counts = self._chance * self._samples * self._points
        self.samples = float(counts.sum())
        far = (self._intensities * self._tail.costs).sum()
        self.cost = float((counts * self._table.costs).sum() + far)

    def _excess(self, multiplier: float) -> float:
        self._set(multiplier)
        return self._aim.excess(self.variance(self._posterior), self.cost)

    def _listed_variances(self, posterior: Posterior) -> Array:
        table, missed = self._table, self._table.residual
        if posterior is not self._posterior:
            table = posterior.table(table.terms, tailed=True)
            missed = table.residual + (table.forecast - self._table.forecast) ** 2
        chance = self._chance[:, np.newaxis]
        variances = term_variances(table, self._samples, self._points)
        return np.asarray((variances + (1 - chance) * missed) / chance)

    def variance(self, posterior: Posterior) -> Array:
        listed = self._listed_variances(posterior)
        for term, seen in self._fresh.items():
            if seen.nets:
                listed[self._table.terms.index(term)] = posterior.net_error(term, seen)
        far = self._far if posterior is self._posterior else self._tail.second_moments(posterior)
        return np.asarray(listed.sum(0) + (far / self._intensities[:, np.newaxis]).sum(0))

    def doubt(self, posterior: Posterior) -> float:
        terms, total = self._table.terms, float(posterior.envelope(self.variance(posterior)))
        plain = [not (term in self._fresh and self._fresh[term].nets) for term in terms]
        shares = plain * posterior.envelope(self._listed_variances(posterior))
        return posterior.table(terms, tailed=True).doubt_of(shares, total)

    def surprise(self, posterior: Posterior) -> Array:
        projection = posterior.projection
        forecasts = dict(zip(self._table.terms, self._table.forecast, strict=True))
        shown = [np.zeros(posterior.importance.size)]
        for term, seen in self._fresh.items():
            if self._drawn[term].weight == 1 and (seen.spread_samples > 1 or not any(term)):
                shown.append(projection.variance(seen.error))
            else:
                miss = projection.mean(seen.estimate) - forecasts.get(term, 0.0)
                shown.append((self._drawn[term].weight * miss) ** 2)
        return np.asarray(np.max(shown, axis=0))

    def net_errors(self, posterior: Posterior) -> list[tuple[Array, int]]:
        errors = (entry for seen in self._fresh.values() for entry in seen.net_errors)
        return [(posterior.projection.variance(error), dof) for error, dof in errors]

    def draw(self, sample_set: SampleSet) -> Sequence[Request]:
        self._round(sample_set)
        self._estimator = HeadAndTail(
            self._chance,
            self._samples.copy(),
            self._points,
            self._table.forecasts,
            self._tail.at(self._intensities),
            self._posterior.order,
        )
        self._drawn = self._estimator.draw(sample_set.context.rng)
        return sample_set.requests_for(self._drawn)

    def estimate(self, sample_set: SampleSet, fresh: Fresh) -> Array:
        found = ((term, fresh.get(self.hierarchy.stencil(term))) for term in self._drawn)
        order, terms = self._posterior.order, self._table.terms
        self._fresh = {term: seen for term, seen in found if seen and seen.samples >= order}
        # Where samples failed, the error bar counts those left, or earlier ones stand in.
        for i, term in enumerate(terms):
            if self._chance[i] == 1 and term in self._fresh:
                self._samples[i] = self._fresh[term].samples / self._points[i]
        means = {term: seen.estimate for term, seen in self._fresh.items()}
        means.setdefault(terms[0], self._posterior.seen.parts[0])
        return self._estimator.combine(self._drawn, means)

    def _take_released_nets(self, sample_set: SampleSet) -> None:
        """Move each term to a size of net nearby, if a released checkpoint has many of those."""
        for i in np.flatnonzero(self._points > 1):
            stencil, points = self.hierarchy.stencil(self._table.terms[i]), int(self._points[i])
            sizes = [
                size for size in (points // 4, points // 2, 2 * points, 4 * points) if size > 1
            ]
            held = {
                size: size * sample_set.context.tracker.released_nets(Request((stencil,), 1, size))
                for size in (points, *sizes)
            }
            best = max(held, key=held.__getitem__)
            if best != points and self._aim.variance is not None:
                gain = (best / points) ** self._table.decay[i].min()
                self._samples[i] = max(math.ceil(self._samples[i] / gain), SCRAMBLINGS)
                self._points[i] = best

    def _round(self, sample_set: SampleSet) -> None:
        """Move the counts to whole cells, and let the busiest term make up the difference."""
        if self._points.max() > 1:
            self._take_released_nets(sample_set)
            return
        costs, tracker = self._table.costs, sample_set.context.tracker
        busiest = int(np.argmax(np.where(self._chance == 1, self._samples * costs, 0)))
        variance, cost = self.variance(self._posterior), self.cost
        for i in np.flatnonzero(self._chance == 1):
            if i != busiest:
                stencil = self.hierarchy.stencil(self._table.terms[i])
                self._samples[i] = tracker.whole_cells(Request((stencil,), int(self._samples[i])))
        self._tally()
        samples = float(self._samples[busiest])
        if self._aim.variance is None:
            wanted = samples + (cost - self.cost) / costs[busiest]
        else:
            own = self._listed_variances(self._posterior)[busiest]
            room = own + np.maximum(self._aim.variance, variance) - self.variance(self._posterior)
            wanted = samples * float((own / np.maximum(room, own / 2 + 1e-300)).max())
        # Few significant bits keep a change in the last digits of a variance from changing a count.
        wanted = max(wanted, samples / 2, self._posterior.order)
        unit = 2 ** max(math.frexp(wanted)[1] - _SIGNIFICANT_BITS, 0)
        self._samples[busiest] = round(wanted / unit) * unit
        self._tally()
