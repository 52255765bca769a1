"""All the samples of a run, and the stages that add to them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, frozen_value
from ..errors import IndeterminateError, ModelError
from ..inference.denominators import weakest_denominator
from ..inference.posterior import Posterior
from ..inference.rates import Rates
from ..inference.rounding import is_rounding, precision_name
from ..inference.term_samples import TermSamples
from ..inference.uncertainty import Uncertainty, square_of_sum
from ..inference.unseen import unseen_event_doubt, unseen_variance
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil, join, within
from ..results.result import Status, Term
from ..sampling.request import Outcome, Request
from .context import Answer, Context, Stage, Steps
from .stage_records import StageRecord

Evidence = dict[Stencil, TermSamples]
"""What some samples show of each signed sum of corners."""


class Count(NamedTuple):
    """A number of random samples or, if `points` is more than 1, of scrambled nets."""

    samples: int
    points: int = 1


class SampleSet:
    """Keeps the evidence by stencil, so that it serves every hierarchy that has such a term.

    Attributes:
        hierarchy: The one that the run works on now.
        ladders: The evidence of each request that had several differences on the same inputs.
        keeps_ladders: Whether new ladders keep their samples, and so serve any order.
        to_come: The cost that the method plans after the next stage, for the progress bar.
        notes: What the run has chosen, in sentences by their subject.
    """

    def __init__(self, context: Context, hierarchy: Hierarchy, rates: Rates | None = None) -> None:
        self.context, self.hierarchy, self.rates = context, hierarchy, rates
        self.evidence: Evidence = {}
        self.ladders: list[Evidence] = []
        self.keeps_ladders = False
        self._kept: list[tuple[Request, Outcome, Evidence]] = []
        self.to_come = 0.0
        self.notes: dict[str, str] = {}
        self._paid: dict[Index, float] = defaultdict(float)
        self._asked: dict[Index, Stencil] = {}
        self._costs: dict[Stencil, float] = {}
        self._posteriors: dict[Hierarchy, Posterior] = {}
        for stage in context.stored:
            self._absorb(stage.requests, stage.outcomes)

    def request(self, stencils: Sequence[Stencil], count: Count) -> Request:
        """The request for some terms on shared inputs. A run can do without a new difference."""
        new = len(stencils[-1]) > 1 and stencils[-1] not in self.evidence
        keep = self.keeps_ladders and len(stencils) > 1
        return Request(tuple(stencils), *count, keep, optional=new and bool(self.evidence))

    def extrapolate(self, hierarchy: Hierarchy) -> None:
        """Go on with an extrapolated hierarchy, whose terms the ladders so far show too."""
        self.hierarchy = hierarchy
        self._read_ladders()
        self._posteriors.pop(hierarchy, None)

    def _read_ladders(self) -> None:
        """Summarise each kept ladder for the plain and the extrapolated terms that it holds."""
        statistic, extrapolated = self.context.statistic, self.hierarchy
        for request, outcome, ladder in self._kept if extrapolated.orders else ():
            terms = [extrapolated.term_at(stencil[0][0]) for stencil in request.stencils]
            for hierarchy, term in itertools.product((extrapolated.plain, extrapolated), terms):
                stencil = hierarchy.stencil(term) if term and any(term) else ()
                if (
                    stencil
                    and stencil not in ladder
                    and dict(stencil).keys() <= set(request.corners)
                ):
                    summary = statistic._summarise(*request.restrict(outcome.features, stencil))
                    ladder[stencil] = TermSamples(summary, summary, outcome.precision)
                    self._enter(request, stencil, ladder[stencil])

    def cost(self, term: Index) -> float:
        """The cost of one sample of a term."""
        return self.cost_of(self.hierarchy.stencil(term))

    def cost_of(self, stencil: Stencil) -> float:
        """The same of any signed sum of corners."""
        if stencil not in self._costs:
            self._costs[stencil] = self.context.cost_of(stencil)
        return self._costs[stencil]

    def samples(self, stencil: Stencil) -> int:
        """The number of points of a term so far."""
        return self.evidence[stencil].samples if stencil in self.evidence else 0

    def sample(
        self, counts: Mapping[Index, Count], record: StageRecord | None = None
    ) -> Steps[Evidence]:
        """Run one stage of independent terms."""
        stencil = self.hierarchy.stencil
        requests = [
            self.request([stencil(t)], count) for t, count in counts.items() if count.samples
        ]
        return (yield from self.run(requests, lambda: record))[0]

    def run(
        self, requests: Sequence[Request], record: Callable[[], StageRecord | None] = lambda: None
    ) -> Steps[tuple[Evidence, list[Outcome]]]:
        """Run one stage of any requests, and return what its own samples show."""

        def so_far(outcomes: Sequence[Outcome]) -> Answer | None:
            if outcomes:
                self._absorb(requests, outcomes)
            if self.samples(self.hierarchy.stencil(self.hierarchy.root)) < 3:
                return None
            answer = self._pooled("interrupted", self.posterior().terms)
            return answer.with_remarks(warning=unseen_event_doubt(self.posterior()))

        before = self._posteriors.get(self.hierarchy)
        outcomes = yield Stage(requests, so_far, self.to_come, record)
        fresh = self._absorb(requests, outcomes)
        if before:
            self._end_at_rounding(before)
        return fresh, outcomes

    def _end_at_rounding(self, before: Posterior) -> None:
        """End the directions in which a new term, finer than all others, is only rounding error."""
        after = self.posterior(before.hierarchy)
        for term in after.terms:
            is_finest = not within(term, before.depths)
            if is_finest and is_rounding(before, after, term):
                reason = f"as the rounding of {precision_name(after)} swamps it"
                self.end_before(after.hierarchy.index(term), reason)

    def end_before(self, index: Index, reason: str) -> None:
        """Refine no further than the samples have reached, in the direction of that index."""
        reached = join(other for other in self._asked if not within(index, other))
        start = self.hierarchy.index(self.hierarchy.root)
        refined = [i for i in range(len(index)) if index[i] > start[i]]
        if not refined:
            return
        i = max(refined, key=lambda i: (index[i] - reached[i], index[i]))
        caps, last = self.hierarchy.caps, min(reached[i], index[i] - 1)
        if last < caps[i]:
            self.hierarchy = replace(self.hierarchy, caps=(*caps[:i], last, *caps[i + 1 :]))
            self.notes[f"end {i}"] = (
                f"Index {index} was given up {reason}, so direction {i} ends at level {last}. "
                "What lies beyond is reported as bias."
            )

    def posterior(self, hierarchy: Hierarchy | None = None) -> Posterior:
        """That of a hierarchy's terms, given all the samples so far."""
        hierarchy, context = hierarchy or self.hierarchy, self.context
        if hierarchy not in self._posteriors:
            if hierarchy.stencil(hierarchy.root) not in self.evidence:
                index = hierarchy.index(hierarchy.root)
                raise ModelError(f"Every sample failed at index {index}. Fix the model.", index)
            self._posteriors[hierarchy] = Posterior(
                context.statistic,
                hierarchy,
                self.evidence,
                self.ladders,
                self.cost_of,
                context.goal.tolerance,
                self.rates,
                context.timed,
            )
        return self._posteriors[hierarchy]

    def allow_for_other_models(self, share: float) -> None:
        """Until the next samples, plan by `Posterior.with_least_variances`."""
        self._posteriors[self.hierarchy] = self.posterior().with_least_variances(share)

    def tolerance(self) -> Array | None:
        """The error allowed in each component. One that never varies has met any, even zero."""
        posterior = self.posterior()
        allowed = self.context.goal.tolerance(posterior.projection)
        if allowed is None:
            return None
        varies = posterior.importance > 0
        if np.isinf(allowed[varies]).all():  # only statistics that have no tolerance are left
            allowed = np.where(varies, posterior.importance, 1.0) ** -0.5
        return np.where(varies, allowed, np.inf)

    def gains(self, terms: Sequence[Index]) -> Array:
        """What each term's variance is multiplied by in a sum of these, for each component."""
        return np.ones((len(terms), 1))

    def answer(self, status: Status, terms: Sequence[Index] | None = None) -> Answer:
        """The sum of all samples of some terms, by default all, with the bias of the others."""
        evidence = self.posterior().evidence
        used = [term for term in terms or evidence if term in evidence]
        return self.checked(self._pooled(status, used), used)

    def checked(self, answer: Answer, terms: Sequence[Index]) -> Answer:
        """An answer with what the samples of some terms say of its denominator, if it has one.

        Raises:
            IndeterminateError: The denominator may be zero.
        """
        posterior = self.posterior()
        parts = posterior.seen.parts[[posterior.rows[term] for term in terms]].sum(axis=0)
        evidence = [posterior.evidence[term] for term in terms]
        denominator = weakest_denominator(
            self.context.statistic, np.where(posterior.seen.idle, 0.0, parts), evidence
        )
        if denominator is None:
            return answer
        if not denominator.is_unclear:
            return answer.with_remarks(note=denominator.note)
        if denominator.has_one_sign:  # it is not zero, and an error would select runs by value
            return answer.with_remarks(warning=denominator.doubt)
        raise IndeterminateError(denominator.doubt)

    @property
    def remarks(self) -> tuple[str, ...]:
        """The notes for a result."""
        return tuple(filter(None, self.notes.values()))

    def report(self) -> dict[Index, Term]:
        """What a result says of each index. One that the hierarchy has left is listed as it was."""
        posterior = self.posterior()
        projection, shape = posterior.projection, posterior.projection.value.shape
        stencils = list(map(self.hierarchy.stencil, posterior.terms))
        believed = dict(zip(stencils, posterior.table(posterior.terms).variance, strict=True))
        report = {}
        for index, stencil in sorted((self._asked | {s[0][0]: s for s in stencils}).items()):
            seen = self.evidence[stencil]
            variance = projection.variance(seen.covariance)
            variance = believed.get(stencil, variance) if seen.spread_samples < 2 else variance
            mean = (projection.mean if len(stencil) > 1 else projection.alone)(seen.estimate)
            moments = (frozen_value(x, shape) for x in (mean, variance))
            report[index] = Term(seen.samples, *moments, self._paid[index] / seen.samples)  # type: ignore[call-arg]
        return report

    def _pooled(self, status: Status, terms: Sequence[Index]) -> Answer:
        posterior = self.posterior()
        rows = [posterior.rows[term] for term in terms]
        errors = self.gains(terms) * posterior.errors[rows]
        error = Uncertainty.of_terms(posterior, terms, errors, posterior.evidence)
        # The terms that were all zero may well err alike. Their own squares are counted already.
        missed = posterior.missed_squares[rows]
        alike = np.maximum(square_of_sum(missed) - missed.sum(axis=0), 0.0)
        return Answer(
            np.where(posterior.seen.idle, 0.0, posterior.seen.parts[rows].sum(axis=0)),
            error.variance + alike + unseen_variance(posterior),
            posterior.left_out(terms),
            error.degrees_of_freedom,
            status,
            False,
            self.report(),
            posterior.projection,
            notes=self.remarks,
            orders=self.hierarchy.orders_by_knob,
        )

    def _absorb(self, requests: Sequence[Request], outcomes: Sequence[Outcome]) -> Evidence:
        fresh: Evidence = {}
        for request, outcome in zip(requests, outcomes, strict=True):
            found = dict(zip(request.summarised, evidence_of(request, outcome), strict=False))
            for stencil, seen in found.items():
                self._enter(request, stencil, seen)
                if stencil in request.stencils:
                    add_evidence(fresh, stencil, seen)
            # A weighted difference comes with its corners, which are not terms.
            terms = [s for s in request.stencils if len(s) > 1 or s is request.stencils[0]]
            if len(terms) > 1 and len(terms[0]) > 1:
                self.ladders.append(found)
                # Antithetic versions differ from stencil to stencil, so no other can be formed.
                if found and outcome.features and not request.has_versions(outcome):
                    self._kept.append((request, outcome, found))
            shares = {stencil[0][0]: self.context.cost_at(stencil[0][0]) for stencil in terms}
            for index, share in shares.items():
                self._paid[index] += outcome.cost * (share / math.fsum(shares.values()))
        for request, outcome in zip(requests, outcomes, strict=True):
            if outcome.given_up:
                self.end_before(request.finest, outcome.given_up)
        self._read_ladders()
        self._posteriors.clear()
        if self.context.timed:
            self._costs.clear()
        return fresh

    def _enter(self, request: Request, stencil: Stencil, seen: TermSamples) -> None:
        add_evidence(self.evidence, stencil, seen)
        self._asked.setdefault(stencil[0][0], stencil)


def evidence_of(request: Request, outcome: Outcome) -> list[TermSamples]:
    """The evidence for each stencil that a request summarises; empty if no sample finished."""
    if not outcome.nets:
        return [TermSamples(summary, summary, outcome.precision) for summary in outcome.summaries]
    both = zip(outcome.summaries, outcome.nets, strict=True)
    return [TermSamples(one, None, outcome.precision, {request.points: nets}) for one, nets in both]


def add_evidence(store: Evidence, stencil: Stencil, seen: TermSamples) -> None:
    """Merge evidence into a store."""
    store[stencil] = store[stencil] + seen if stencil in store else seen
