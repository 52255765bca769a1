"""The samples that a diagnosis looks at: new ones from the model, or the rows of a table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..earlier import account
from ..earlier.choice import Sum, least_at_root
from ..earlier.doubts import find_doubts
from ..earlier.orders import Proportion
from ..earlier.outcomes import kept_outcome
from ..earlier.run import EarlierRuns
from ..inference.posterior import Posterior
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil, alone, box, parents
from ..planning.context import Stage, Steps
from ..run.loop import Loop
from ..run.thresholds import calibrate
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.distribution.thresholds import AtThresholds
from ..statistics.summaries.summary import signed_sum
from .findings import Finding

# So many samples give an order to two digits, unless the differences are far from proportional.
_SAMPLES_FOR_AN_ORDER = 256
_MOST_ROWS = 2**16


class Samples(NamedTuple):
    """Outcomes with their features, by their requests.

    Attributes:
        terms: Those whose stencils begin with a difference and its finest corner alone.
        successive: Those whose stencils begin with a difference and end with the one before it.
        seconds: The time of one sample of each difference, by its index.
        findings, notes: What is wrong with a table, and what was used of it.
    """

    hierarchy: Hierarchy
    terms: Mapping[Request, Outcome]
    successive: Mapping[Request, Outcome]
    seconds: Mapping[Index, float]
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()


def from_model(loop: Loop, samples: int) -> Samples:
    """Sample every difference that the lattice allows.

    On the axes a sample has the difference before it too, which takes one more coarse corner. An
    inputs function may be written for neighbouring levels alone, and is then spared that.
    """
    lattice, requests = loop.context.lattice, []
    for term in box(tuple(map(int, lattice.bound))):
        own = lattice.stencil(term)
        before = _before(lattice, term) if loop.context.shares_inputs else ()
        requests.append(Request((own, alone(own[0][0]), *before), samples, keep=True))
    outcomes = loop.drive(_one_stage(loop, requests), watch_clock=False)
    terms = dict(zip(requests, outcomes, strict=True))
    tracker, designs, seconds = loop.sampler.tracker, len(loop.sampler.job.designs), {}
    for request in requests:
        corners = tracker.charged_corners(Request(request.stencils[:2], 1))
        seconds[request.finest] = designs * sum(map(tracker.seconds, corners))
    successive = {request: own for request, own in terms.items() if len(request.stencils) > 2}
    return Samples(lattice, terms, successive, seconds)


def _one_stage(loop: Loop, requests: list[Request]) -> Steps[list[Outcome]]:
    yield from calibrate(loop)
    return (yield Stage(requests, lambda outcomes: None))


def from_table(loop: Loop, earlier: EarlierRuns, most: int | None) -> Samples:
    """The rows of every difference that a table has, up to a number of samples of each."""
    earlier.attach(loop)
    loop.drive(calibrate(loop))
    table, least = earlier.table, least_at_root(loop.context.statistic.order)
    chosen = Sum.within_table(table, earlier.chosen.hierarchy, least)
    if chosen.shows_no_bias:
        raise ValueError(
            f"No two neighbouring levels of the evaluations share {least} samples, so there are no "
            "differences to look at. Number the levels 0, 1, 2, … with the index of "
            "read_evaluations, and name a sample column; or pass max_index and samples instead."
        )

    def answered(*stencils: Stencil) -> dict[Request, Outcome]:
        samples = table.shared(*stencils)[: most or _MOST_ROWS]
        request = Request(stencils, len(samples), keep=True)
        outcome = kept_outcome(table, loop.context.statistic, request, samples)
        return {request: outcome} if len(samples) else {}

    terms: dict[Request, Outcome] = {}
    successive: dict[Request, Outcome] = {}
    seconds = {}
    for term, own in zip(chosen.terms, chosen.stencils, strict=True):
        terms |= answered(own, alone(own[0][0]))
        for before in _before(chosen.hierarchy, term):
            successive |= answered(own, before)
        seconds[own[0][0]] = sum(table.seconds.get(corner) or math.nan for corner, _ in own)
    findings = [Finding(*doubt) for doubt in find_doubts(table, chosen)]
    if text := account.on_failures(table):
        findings.append(Finding(text, "failed_rows"))
    notes = (account.what_was_used(table, chosen),)
    return Samples(chosen.hierarchy, terms, successive, seconds, tuple(findings), notes)


def _before(hierarchy: Hierarchy, term: Index) -> tuple[Stencil, ...]:
    """The difference before one that lies on an axis, unless that is the first."""
    coarser = [parent for _, parent in parents(term)]
    return (hierarchy.stencil(coarser[0]),) if len(coarser) == 1 and any(coarser[0]) else ()


def proportion_of(
    statistic: Statistic, posterior: Posterior, request: Request, outcome: Outcome
) -> Proportion | None:
    """How each component of a request's first difference follows its last, the one before.

    Of a statistic with thresholds it is how the outputs do, as few samples cross a threshold.
    """
    expanded, features = outcome.all_versions or (request, outcome.features)
    if not features or len(features[0]) < statistic.order:
        return None
    features = tuple(part[: _SAMPLES_FOR_AN_ORDER * statistic.order] for part in features)
    if isinstance(statistic, AtThresholds):
        ends = request.stencils[-1], request.stencils[0], alone(request.finest)
        each = (expanded.restrict(features, stencil) for stencil in ends)
        found = Proportion.of_outputs(*(signed_sum(signs, *own) for own, signs in each))
        return Proportion(*np.outer(found, np.ones(posterior.projection.value.size)))

    def components(stencil: Stencil) -> Array:
        replicates = statistic._replicates(*expanded.restrict(features, stencil))
        return np.array(list(map(posterior.projection.mean, replicates)))

    previous, current = components(request.stencils[-1]), components(request.stencils[0])
    # A difference that is only rounding error has no order, and is no multiple of anything.
    row = posterior.rows[posterior.hierarchy.term(request.stencils[0])]  # type: ignore[index]
    is_real = abs(current).max(axis=0) > posterior.seen.floor[row]
    return Proportion.of(previous, current * is_real, len(current))
