"""All the samples of a run, and the rounds that add to them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, frozen_value
from ..constants import MISSED, PILOT_SHARE, SURE
from ..errors import IndeterminateError, ModelError
from ..estimators.terms import DrawnTerms
from ..inference.convergence import doubtful_denominator, unseen_events
from ..inference.posterior import Posterior
from ..inference.rates import Rates
from ..inference.term_samples import TermSamples
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil
from ..results.result import Status, Term
from ..sampling.request import Outcome, Request
from .context import Answer, Context, Stage, Steps

Fresh = dict[Stencil, TermSamples]
"""What the samples of one round show by themselves."""


class Count(NamedTuple):
    """A number of random samples or, if `points` is more than 1, of scrambled nets."""

    samples: int
    points: int = 1


class SampleSet:
    """Keeps the evidence by stencil, so that it serves every hierarchy that has such a term.

    Attributes:
        hierarchy: The one that the run works on now.
        to_come: The cost that the method plans after the next round, for the progress bar.
        notes: What the run has chosen, in sentences by their subject.
    """

    def __init__(self, context: Context, hierarchy: Hierarchy, rates: Rates | None = None) -> None:
        self.context, self.hierarchy, self.rates = context, hierarchy, rates
        self.evidence: Fresh = {}
        self.to_come = 0.0
        self.notes: dict[str, str] = {}
        self._paid: dict[Index, float] = defaultdict(float)
        self._asked: dict[Index, Stencil] = {}
        self._costs: dict[Stencil, float] = {}
        self._posteriors: dict[Hierarchy, Posterior] = {}
        for stage in context.stored:
            self._absorb(stage.requests, stage.outcomes)

    def request(self, stencil: Stencil, count: Count, few_calls: bool = False) -> Request:
        """The request for some samples of a term."""
        return Request((stencil,), *count, few_calls=few_calls)

    def cost(self, term: Index, hierarchy: Hierarchy | None = None) -> float:
        """The cost of one sample of a term."""
        return self.cost_of((hierarchy or self.hierarchy).stencil(term))

    def cost_of(self, stencil: Stencil) -> float:
        """The same of any signed sum of corners."""
        if stencil not in self._costs:
            self._costs[stencil] = self.context.cost_of(stencil)
        return self._costs[stencil]

    def samples(self, stencil: Stencil) -> int:
        """The number of points of a term so far."""
        return self.evidence[stencil].samples if stencil in self.evidence else 0

    def requests(self, counts: Mapping[Stencil, Count]) -> list[Request]:
        """Those for independent terms. The least of them are not worth cutting up for reuse."""
        works = {s: n * points * self.cost_of(s) for s, (n, points) in counts.items() if n}
        spare = PILOT_SHARE * (self.context.tracker.spent + sum(works.values()) + self.to_come)
        least = {s for s in sorted(works, key=works.__getitem__) if (spare := spare - works[s]) > 0}
        return [self.request(stencil, counts[stencil], stencil in least) for stencil in works]

    def requests_for(self, drawn: DrawnTerms) -> list[Request]:
        """The requests for the terms that an estimator has drawn."""
        stencil = self.hierarchy.stencil
        return self.requests({stencil(t): Count(n, points) for t, (n, _, points) in drawn.items()})

    def sample(self, counts: Mapping[Index, Count | int]) -> Steps[None]:
        """Run one round of independent terms."""
        wanted = {
            self.hierarchy.stencil(term): count if isinstance(count, Count) else Count(count)
            for term, count in counts.items()
        }
        yield from self.run(self.requests(wanted))

    def run(self, requests: Sequence[Request]) -> Steps[tuple[Fresh, list[Outcome]]]:
        """Run one round of any requests."""

        def so_far(outcomes: Sequence[Outcome]) -> Answer | None:
            if outcomes:
                self._absorb(requests, outcomes)
            if self.samples(self.hierarchy.stencil(self.hierarchy.root)) < 3:
                return None
            return self._pooled("interrupted", None, None)

        outcomes = yield Stage(requests, so_far, self.to_come)
        return self._absorb(requests, outcomes), outcomes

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
                self.cost_of,
                context.goal.tolerance,
                self.rates,
                context.timed,
            )
        return self._posteriors[hierarchy]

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

    def answer(
        self, status: Status, terms: Sequence[Index] | None = None, bias: Array | None = None
    ) -> Answer:
        """The sum of some terms, by default all, with the bias of the others unless it is given."""
        answer, evidence = self._pooled(status, terms, bias), self.posterior().evidence
        used = {term: evidence[term] for term in terms or evidence if term in evidence}
        if reason := doubtful_denominator(self.context.statistic, answer.parts, used):
            raise IndeterminateError(reason)
        allowed = self.context.goal.tolerance(self.posterior().projection)
        if (
            status == "tolerance"
            and allowed is not None
            and (unseen_variance(self.posterior()) > (MISSED * allowed) ** 2).any()
        ):
            return replace(answer, status="missed")
        return answer

    def report(self) -> dict[Index, Term]:
        """What a result says of each index. One that the hierarchy has left is listed as it was."""
        posterior = self.posterior()
        projection, shape = posterior.projection, posterior.projection.value.shape
        believed = zip(posterior.evidence, posterior.table(posterior.terms).variance, strict=True)
        own = {self.hierarchy.index(term): (term, variance) for term, variance in believed}
        report = {}
        for index in sorted(self._asked):
            seen = (
                posterior.evidence[own[index][0]]
                if index in own
                else self.evidence[self._asked[index]]
            )
            variance = projection.variance(seen.covariance)
            if seen.spread_samples < 2 and index in own:
                variance = own[index][1]
            is_root = not any(own[index][0]) if index in own else len(self._asked[index]) == 1
            mean = (projection.alone if is_root else projection.mean)(seen.estimate)
            moments = (frozen_value(x, shape) for x in (mean, variance))
            report[index] = Term(seen.samples, *moments, self._paid[index] / seen.samples)  # type: ignore[call-arg]
        return report

    def _sum(self, terms: Sequence[Index]) -> Array:
        evidence = self.posterior().evidence
        return np.asarray(np.sum([evidence[term].estimate for term in terms], axis=0))

    def _pooled(self, status: Status, terms: Sequence[Index] | None, bias: Array | None) -> Answer:
        posterior = self.posterior()
        seen, projection = posterior.seen, posterior.projection
        terms = [term for term in terms or posterior.terms if term in posterior.evidence]
        gains = self.gains(terms)
        errors = gains * posterior.errors[[posterior.terms.index(term) for term in terms]]
        variance, plain = errors.sum(axis=0), [not posterior.evidence[term].nets for term in terms]
        doubt = posterior.table(terms).doubt_of(
            plain * posterior.envelope(errors), posterior.envelope(variance)
        )
        net_errors = [
            (gain * projection.variance(error), freedom)
            for term, gain in zip(terms, gains, strict=True)
            for error, freedom in posterior.evidence[term].net_errors
        ]
        return Answer(
            np.where(seen.idle, 0.0, self._sum(terms)),
            variance + unseen_variance(posterior),
            posterior.left_out(terms) if bias is None else bias,
            degrees_of_freedom(variance, net_errors, doubt),
            status,
            False,
            self.report(),
            projection,
            notes=tuple(self.notes.values()),
        )

    def _absorb(self, requests: Sequence[Request], outcomes: Sequence[Outcome]) -> Fresh:
        fresh: Fresh = {}
        for request, outcome in zip(requests, outcomes, strict=True):
            found = zip(request.summarised, evidence_of(request, outcome), strict=False)
            for place, (stencil, seen) in enumerate(found):
                self._enter(request, stencil, seen)
                if place < len(request.stencils):
                    add_evidence(fresh, stencil, seen)
            self._charge(request, outcome.cost)
        self._posteriors.clear()
        if self.context.timed:
            self._costs.clear()
        return fresh

    def _enter(self, request: Request, stencil: Stencil, seen: TermSamples) -> None:
        add_evidence(self.evidence, stencil, seen)
        self._asked.setdefault(stencil[0][0], stencil)

    def _charge(self, request: Request, cost: float) -> None:
        """Split a request's cost among its terms, by the cost of each one's finest corner."""
        # The first stencil is the only term, unless several terms share their inputs.
        terms = request.stencils if len(request.stencils[0]) == 1 else request.stencils[:1]
        shares = {stencil[0][0]: self.context.cost_at(stencil[0][0]) for stencil in terms}
        total = math.fsum(shares.values())
        for index, share in shares.items():
            self._paid[index] += cost * (share / total)


def evidence_of(request: Request, outcome: Outcome) -> list[TermSamples]:
    """The evidence for each stencil that a request summarises; empty if no sample finished."""
    if not outcome.nets:
        return [TermSamples(summary, summary, outcome.precision) for summary in outcome.summaries]
    both = zip(outcome.summaries, outcome.nets, strict=True)
    return [TermSamples(one, None, outcome.precision, {request.points: nets}) for one, nets in both]


def add_evidence(store: Fresh, stencil: Stencil, seen: TermSamples) -> None:
    """Merge evidence into a store."""
    store[stencil] = store[stencil] + seen if stencil in store else seen


def unseen_variance(posterior: Posterior) -> Array:
    """What makes the 95% interval of an event that n samples all missed reach up to 3/n."""
    return np.asarray(unseen_events(posterior) * (1.5 / posterior.seen.samples[0]) ** 2)


def degrees_of_freedom(
    variance: Array, net_errors: Sequence[tuple[Array, int]], doubt: float
) -> Array:
    """Welch and Satterthwaite's rule, with the relative error of the share of random samples."""
    total = np.where(variance > 0, variance, 1.0)
    unsure = np.full_like(total, doubt**2 / 2 if doubt > SURE else 0.0)
    inverse = sum(((error / total) ** 2 / dof for error, dof in net_errors), unsure)
    return np.divide(1, inverse, out=np.full_like(total, np.inf), where=inverse > 1e-12)
