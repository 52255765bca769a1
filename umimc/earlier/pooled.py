"""A sample set that starts from a table, whose terms have samples in common.

A sample that was refined counts at its coarser levels too. So with dᵢ(α) the value of term α for
sample i, which is among n(α), the estimate Σ_α mean d(α) has the covariances

    Cov(mean d(α), mean d(β)) = n(α, β) Cov(d(α), d(β)) / (n(α) n(β)),

where n(α, β) samples are in both. Samples that the run adds are in one term each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..inference.posterior import Posterior
from ..inference.rates import Rates
from ..inference.term_samples import TermSamples
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil, alone
from ..planning.context import Context, StoredStage
from ..planning.counts import fewest
from ..planning.samples import SampleSet, add_evidence
from ..planning.stage_records import Pooled
from ..problem.precision import DOUBLE
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.distribution.thresholds import AtThresholds
from .choice import Sum
from .ladders import ladders_of
from .outcomes import features_of, summary_of
from .table import Table

# So many replicates give a correlation to within 0.05. Fewer are taken of very many parts.
_MOST_REPLICATES, _FEWEST_REPLICATES, _MOST_NUMBERS = 512, 16, 2**21
_FALSE_ALARMS = 1e-4


def stage_of(table: Table, chosen: Sum, context: Context) -> StoredStage:
    """The table as a finished stage: every term, and each index alone, as a later start needs.

    Under thresholds a difference is smoothed and an index alone is not. A large table would show
    that gap, which would pass for an inconsistent coupling, so it gives only its terms.
    """
    levels = [] if _is_smoothed(context.statistic) else map(alone, chosen.indices)
    stencils = dict.fromkeys([*chosen.stencils, *levels])
    requests = [Request((own,), len(table.shared(own))) for own in stencils]
    outcomes = []
    for request in requests:
        cost = context.cost([request]) * (request.stencils[0] in chosen.stencils)
        summary = summary_of(table, context.statistic, request)
        outcomes.append(Outcome((summary,), (), (), cost, DOUBLE))
    return StoredStage(requests, outcomes, Pooled())


def _is_smoothed(statistic: Statistic) -> bool:
    return any(isinstance(member, AtThresholds) for member in statistic._members)


class OverlappingSampleSet(SampleSet):
    """Multiplies the terms' variances by the ratio of their sum's variance to their own sum."""

    def __init__(
        self, context: Context, table: Table, chosen: Sum, rates: Rates | None = None
    ) -> None:
        self.stage = stage_of(table, chosen, context)
        self._table, self._tabulated = table, [own.stencils[0] for own in self.stage.requests]
        self._known: tuple[Posterior, list[int], Array] | None = None
        context = replace(context, stored=[self.stage, *context.stored])
        super().__init__(context, chosen.hierarchy, rates)
        if not _is_smoothed(context.statistic):  # few samples come near a threshold
            self.ladders += ladders_of(table, chosen, context.statistic)

    def extrapolate(self, hierarchy: Hierarchy) -> None:
        """Go on with extrapolated terms, of which the table has samples too."""
        order = self.context.statistic.order
        for stencil in Sum.within_table(self._table, hierarchy, fewest(order)).stencils:
            count = len(self._table.shared(stencil))
            if len(stencil) > 1 and stencil not in self._tabulated:
                summary = summary_of(
                    self._table, self.context.statistic, Request((stencil,), count)
                )
                add_evidence(self.evidence, stencil, TermSamples(summary, summary, DOUBLE))
                self._tabulated.append(stencil)
        super().extrapolate(hierarchy)

    def gains(self, terms: Sequence[Index]) -> Array:
        posterior = self.posterior()
        if not self._known or self._known[0] is not posterior:
            self._known = posterior, *self._covariances(posterior)
        _, rows, covariances = self._known
        summed = [posterior.rows[term] for term in terms if term in posterior.rows]
        inside = np.isin(rows, summed)
        between = covariances[np.ix_(inside, inside)].sum(axis=(0, 1))
        gain = 1 + between / (posterior.errors[summed].sum(axis=0) + TINY)
        return np.tile(np.maximum(gain, 1e-6), (len(terms), 1))

    def disagreement(self) -> str:
        """The warning that the run's own samples of a term contradict the table's; or empty.

        If all N have one law, the mean of the table's n differs from that of all with the variance
        V (1/n − 1/N). One rare value among m samples gives a squared score of about the kurtosis
        over m, so the limit is raised by that.
        """
        posterior = self.posterior()
        limit = 2 * math.log(2 * posterior.seen.mean.size / _FALSE_ALARMS)
        for request, outcome in zip(self.stage.requests, self.stage.outcomes, strict=True):
            term = posterior.hierarchy.term(stencil := request.stencils[0])
            every, n = self.evidence[stencil].pointwise, request.samples
            if term is None or every.size == n:
                continue
            row, fewer = posterior.rows[term], min(n, every.size - n)
            gap = posterior.projection.mean(outcome.summaries[0].estimate - every.estimate)
            variance = posterior.seen.variance[row] * (1 / n - 1 / every.size)
            rarity = np.maximum(posterior.seen.kurtoses[row] / fewer, 1)
            if ((gap**2 > limit * rarity * variance) & (variance > 0)).any():
                return (
                    f"The new solves at index {request.finest} differ from the earlier ones beyond "
                    "chance, so the result is a blend of two things. Check that the table has the "
                    "model's levels, units and laws, or leave evaluations out."
                )
        return ""

    def _covariances(self, posterior: Posterior) -> tuple[list[int], Array]:
        """The rows of the terms that the table has, and the covariances of different ones."""
        every = list(map(posterior.hierarchy.stencil, posterior.terms))
        rows = [row for row, stencil in enumerate(every) if stencil in self._tabulated]
        stencils, deviations = [every[row] for row in rows], []
        for row, stencil in zip(rows, stencils, strict=True):
            seen = self.evidence[stencil]
            assert seen.plain
            share = seen.plain_share * len(self._table.shared(stencil)) / seen.plain.size
            deviations.append(np.sqrt(share * posterior.seen.variance[row]))
        products = self._products(posterior, stencils)
        norms = np.sqrt(np.einsum("aac->ac", products))
        scales = np.reshape(deviations, norms.shape) / np.where(norms > 0, norms, np.inf)
        covariances = products * scales * scales[:, np.newaxis]
        return rows, covariances * (1 - np.eye(len(rows)))[..., np.newaxis]

    def _products(self, posterior: Posterior, stencils: Sequence[Stencil]) -> Array:
        """Σᵢ dᵢ(α) dᵢ(β) of the centred values, by α, β and component.

        The values are a statistic's replicates, so a covariance's come from pairs of samples. This
        is a Gram matrix, and so no combination of the terms gets a negative variance.
        """
        statistic, projection = self.context.statistic, posterior.projection
        products = np.zeros((len(stencils), len(stencils), projection.value.size))
        most = np.clip(
            _MOST_NUMBERS // posterior.seen.sum.size, _FEWEST_REPLICATES, _MOST_REPLICATES
        )
        for members, samples in _by_terms(self._table, stencils) if len(stencils) > 1 else ():
            count = min(len(samples) // statistic.order, most)
            values, some = [], samples[: count * statistic.order]
            for stencil in (stencils[i] for i in members if count):
                request, features = features_of(
                    self._table, statistic, Request((stencil,), 1), some
                )
                replicates = statistic._replicates(*request.restrict(features, stencil))
                centred = replicates - self.evidence[stencil].estimate
                values.append(list(map(projection.mean, centred)))
            if count:
                own = np.einsum("arc,brc->abc", values, values) * (len(samples) / count)
                products[np.ix_(members, members)] += own
        return products


def _by_terms(table: Table, stencils: Sequence[Stencil]) -> Iterator[tuple[Any, Any]]:
    """Each set of the stencils that are all which some samples have, with those samples."""
    has = np.zeros((len(stencils), table.samples), dtype=bool)
    kinds = np.zeros(table.samples, dtype=np.int64)
    for own, stencil in zip(has, stencils, strict=True):
        own[table.shared(stencil)] = True
        kinds = 2 * kinds + own
        kinds = np.cumsum(np.bincount(kinds) > 0)[kinds]
    order = np.argsort(kinds, kind="stable")
    for samples in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        if (members := np.flatnonzero(has[:, samples[0]])).size:
            yield members, samples
