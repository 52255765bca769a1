"""`diagnose`: a first look at a new model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..checks import whole_number
from ..inference.posterior import Posterior
from ..inference.rates import Rates, slope
from ..inference.term_samples import TermSamples
from ..lattice.indices import Index, Stencil, alone, as_index, box
from ..planning.context import Stage, Steps
from ..planning.goal import Goal
from ..planning.samples import evidence_of
from ..problem.problem import Problem
from ..results import report, tables
from ..results.result import Term
from ..run.loop import Loop, open_loop
from ..run.options import Options, check_subject
from ..run.thresholds import calibrate
from ..sampling.request import Outcome, Request
from ..sampling.streams import Seed
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..statistics.variance_bound import variance_bound
from .findings import Finding, find

_FEWEST_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class DiagnosedTerm(Term):
    """A `Term`, with more of its moments and its time.

    Attributes:
        kurtosis: Of one sample of the difference: 3 for a normal law, NaN if it did not vary.
        variance_bound: Mycek and De Lozzo's fourth-moment bound. From n samples the term's
            variance is at most this over n for a mean, and over n − 1 for a covariance.
        seconds: The measured time of one sample, with all its corners.
        value: The statistic's own value at this index, which the difference is taken of.
        value_variance: The variance of one sample of that.
    """

    kurtosis: Any
    variance_bound: Any
    seconds: float
    value: Any
    value_variance: Any


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found. It prints as a report.

    Attributes:
        terms: The `DiagnosedTerm` of each index.
        rates: The fitted `Rates`, an array each with one entry for each direction. A rate is NaN
            where fewer than two levels show it.
        time_rates: The rate at which the measured time grows in each direction.
        findings: What is wrong and what to do; empty for a healthy model.
        cost: What the diagnosis cost.
    """

    terms: Mapping[Index, DiagnosedTerm]
    rates: Rates
    time_rates: Array
    findings: tuple[Finding, ...]
    cost: float

    def __str__(self) -> str:
        findings = "\n".join(report.bullet(finding) for finding in self.findings) or "No findings."
        return "\n\n".join([*map(report.table, self._tables()), findings])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        findings = [("finding", str(x)) for x in self.findings] or [("findings", "none")]
        return "".join([*map(tables.html, self._tables()), tables.html_list(findings)])

    def to_frame(self) -> Any:
        """A pandas table of the terms, indexed by level, and by component if there are several."""
        rows = []
        for index, term in self.terms.items():
            shape = np.shape(term.mean)
            for place in np.ndindex(shape):
                labels = tables.positions("level", index) | tables.positions("component", place)
                own = {x.name: getattr(term, x.name) for x in fields(term)}
                rows.append(labels | {x: np.broadcast_to(own[x], shape)[place] for x in own})
        return tables.frame(rows, list(labels))

    def _tables(self) -> list[list[tuple[str, ...]]]:
        terms: list[tuple[str, ...]] = [
            ("index", "mean", "variance", "kurtosis", "cost", "seconds")
        ]
        for index, term in self.terms.items():
            numbers = term.mean, term.variance, term.kurtosis, term.cost, term.seconds
            terms.append((str(index), *map(report.largest, numbers)))
        columns = zip(
            self.rates.mean, self.rates.variance, self.rates.cost, self.time_rates, strict=True
        )
        rates: list[tuple[str, ...]] = [("rates", "mean", "variance", "cost", "time")]
        rates += [
            (f"direction {i}", *(f"{rate:.2f}" for rate in row)) for i, row in enumerate(columns)
        ]
        return [terms, rates]


def diagnose(
    problem: Problem,
    statistic: Statistic = Mean(),
    *,
    max_index: int | Index,
    samples: int,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Diagnosis:
    """Sample every difference up to an index, fit the rates, and say what is wrong.

    Args:
        problem: The model and its inputs.
        statistic: The statistic whose differences are looked at.
        max_index: The corner of the box of indices. Rates need at least level 2, better 4.
        samples: The samples of each index. Their outputs are held in memory.
        rng: The seed, as in `estimate`.
        workers: Where to run, as in `estimate`.
        progress: Whether to show a bar, as in `estimate`.

    Examples:
        >>> from umimc_problems import ivp
        >>> diagnosis = diagnose(ivp.problem(), max_index=5, samples=1000, rng=1)
        >>> diagnosis.rates.variance.round().tolist(), diagnosis.findings
        ([2.0], ())
    """
    check_subject(problem, statistic)
    as_index(max_index, problem.ndim, "max_index")
    whole_number(samples, "samples", _FEWEST_SAMPLES)
    goal = Goal(None, None, math.inf)
    options = Options(max_index=max_index, rng=rng, workers=workers, progress=progress)
    with open_loop(problem, statistic, goal, options) as loop:
        lattice = loop.context.lattice
        terms = box(tuple(map(int, lattice.bound)))
        requests = [_request(lattice.stencil(term), samples) for term in terms]
        outcomes = loop.drive(_one_stage(loop, requests), watch_clock=False)
    return _read(loop, dict(zip(terms, zip(requests, outcomes, strict=True), strict=True)))


def _request(difference: Stencil, samples: int) -> Request:
    """The difference, and then each of its corners alone."""
    return Request((difference, *(alone(corner) for corner, _ in difference)), samples, keep=True)


def _one_stage(loop: Loop, requests: list[Request]) -> Steps[list[Outcome]]:
    yield from calibrate(loop)
    return (yield Stage(requests, lambda outcomes: None))


def _bound(statistic: Statistic, request: Request, outcome: Outcome) -> Array:
    if not statistic._of_outputs:
        return variance_bound(outcome.features)
    # Hoeffding: a U-statistic of order k from n samples varies at most k/n times as much as from k.
    values = statistic._replicates(*request.restrict(outcome.features, request.stencils[0]))
    return np.asarray(statistic.order * values.var(axis=0, ddof=1))


def _read(loop: Loop, sampled: dict[Index, tuple[Request, Outcome]]) -> Diagnosis:
    context, tracker, lattice = loop.context, loop.sampler.tracker, loop.context.lattice
    differences: dict[Index, TermSamples] = {}
    corners: dict[Index, dict[Index, TermSamples]] = {}
    for term, (request, outcome) in sampled.items():
        differences[term], *found = evidence_of(request, outcome)
        corners[request.finest] = dict(zip(request.corners, found, strict=True))
    posterior = Posterior(
        context.statistic,
        lattice,
        {lattice.stencil(term): seen for term, seen in differences.items()},
        context.cost_of,
        context.goal.tolerance,
        timed=context.timed,
    )
    seen, projection = posterior.seen, posterior.projection
    terms = {}
    for row, (term, (request, outcome)) in enumerate(sampled.items()):
        index, evidence = request.finest, differences[term]
        own = corners[index][index]
        # The standard deviations of a derived statistic's parts add up to at least its own.
        bound = projection.magnitude(np.sqrt(_bound(context.statistic, request, outcome))) ** 2
        arrays = {
            "mean": (projection.mean if any(term) else projection.alone)(evidence.estimate),
            "variance": projection.variance(evidence.covariance),
            "kurtosis": np.where(seen.kurtoses[row] > 0, seen.kurtoses[row], np.nan),
            "variance_bound": bound,
            "value": projection.at(own.estimate),
            "value_variance": projection.variance(own.covariance),
        }
        terms[index] = DiagnosedTerm(
            samples=evidence.samples,
            cost=posterior.cost(term),
            seconds=len(loop.sampler.job.designs)
            * sum(map(tracker.seconds, tracker.charged_corners(request))),
            **{name: frozen_value(array, projection.value.shape) for name, array in arrays.items()},
        )
    variance, square = posterior.shown_rates
    growth, time_rates = (
        frozen_value(
            [slope(dict(zip(sampled, values, strict=True)), i) for i in range(lattice.ndim)]
        )
        for values in zip(*((term.cost, term.seconds) for term in terms.values()), strict=True)
    )
    rates = Rates(frozen_value(square / 2), frozen_value(variance), growth)
    findings = find(posterior, corners, context, tracker)
    return Diagnosis(terms, rates, time_rates, findings, tracker.spent)
