"""Running a method with all that its checkpoint holds.

A file's own stages are inherited as they were drawn. Two kinds of work have no such plan: that in
a file of format 1 or 2, and the evaluations that were kept for another statistic. Their samples are
pooled, and only what the goal still needs is added. How many there are depended on what they
showed, and no tail is drawn, so such a result is not unbiased.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..errors import (
    CheckpointError,
    ConvergenceError,
    IndeterminateError,
    UmimcWarning,
    collected,
    recorded,
    warn,
)
from ..lattice.indices import Index, Stencil, alone, within
from ..methods.base import Method, Run
from ..methods.mimc import MIMC
from ..methods.mlmc import MLMC
from ..methods.single_term import SingleTerm
from ..methods.sums import CoupledSum, IndependentSum
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Stage, Steps, StoredStage
from ..planning.counts import fewest
from ..planning.pilot.pilot import Pilot
from ..planning.samples import SampleSet
from ..planning.truncated.rounds import truncate_with_forecast
from ..sampling.request import Request
from ..store.checkpoint import Checkpoint
from ..store.identity import describe
from ..store.inventory import kept_batches, requests_of
from ..store.journal import DrawnStage, Journal
from .history import Diverged
from .loop import Loop, Review, Stopped, unchanged
from .thresholds import run_plan

log = logging.getLogger("umimc")

Plan = Callable[[Context], Steps[Answer]]

_FEWEST = 32
# The others pool whatever samples they have, so their own plans serve.
_WEIGHTED = (UMIMC, CoupledSum, IndependentSum, SingleTerm)
_KEPT = (
    "It pooled the evaluations that the checkpoint kept, which is not unbiased. With "
    "unbiased=True, or a budget beside the tolerance, a run follows its own plan instead."
)
_UNPLANNED = (
    "It pooled the samples in a checkpoint of an earlier release, which recorded no weights, so it "
    "is not unbiased. Choose another path for an unbiased run."
)


class _TooLittle(Exception):
    """The run needs more than is kept once again, so it is better off with its own plan."""


def run_method(loop: Loop, method: Method) -> Answer:
    """The method's answer, from the checkpoint's work and whatever else it needs."""

    def own_plan(context: Context) -> Steps[Answer]:
        return method.plan(Run(context))

    if (store := loop.checkpoint) is None:
        return run_plan(loop, own_plan)
    if answer := _pool_kept_evaluations(loop, store, method):
        return answer
    journal = Journal(store, store.subject)
    stages = [] if journal.stages else store.unplanned()
    if (stages or journal.is_imported) and loop.context.unbiased:
        raise CheckpointError(
            "The checkpoint is from an earlier release, which recorded no weights, so its samples "
            'can only be pooled, and unbiased=True rules that out. Pass unbiased="auto" to use '
            "them, or choose another path."
        )
    if stages:
        journal.restart([DrawnStage.of_cuts(*stage) for stage in stages])
    elif not (journal.stages or store.is_own):
        log.warning(
            "The run follows its own plan. Of the %d evaluations that the checkpoint kept for "
            "another statistic or method, it can use only those that this plan asks for too.",
            sum(len(record.done()) for record in store.kept),
        )
    loop.pooling = _UNPLANNED * journal.is_imported
    pools = journal.is_imported and isinstance(method, _WEIGHTED)
    return _follow(loop, journal, _pooled if pools else own_plan)


def _follow(loop: Loop, journal: Journal, plan: Plan, review: Review = unchanged) -> Answer:
    """Replay a plan against a journal, and begin it again if the two differ."""
    while True:
        try:
            history = loop.follow(journal)
            answer = run_plan(loop, plan, review)
            history.require_end()
        except Diverged:
            journal.restart()
        else:
            if history.is_behind:
                raise Stopped(loop.pause, answer)
            return answer


def _pool_kept_evaluations(loop: Loop, store: Checkpoint, method: Method) -> Answer | None:
    """The pooled answer, if another statistic's evaluations do most of the run's work.

    A method with settings of its own, a limit on cost, or `unbiased=True` rules that out.
    """
    context, lattice = loop.context, loop.context.lattice
    pooling = [UMIMC(), MIMC(), *[MLMC()] * (lattice.ndim == 1)]
    insists = context.goal.budget < math.inf or context.unbiased
    if store.has_summaries or insists or method not in pooling:
        return None
    nets = context.qmc or context.nets_offered
    # The kept samples are written down, so that it resumes alike however many it has added.
    journal = Journal(store, store.subject + describe((context.goal, lattice.caps, nets)))
    if not journal.stages:
        inventory = [
            request
            for request in requests_of(filter(loop.sampler.finished, kept_batches(store.kept)))
            if within(request.finest, lattice.caps) and (nets or request.points == 1)
        ]
        roots = [request for request in inventory if request.stencils == (alone(lattice.coarsest),)]
        if sum(request.samples * request.points for request in roots) < _FEWEST:
            return None
        journal.restart([DrawnStage.of_cuts(inventory, None)])
    loop.pooling = _KEPT
    warnings: list[UmimcWarning] = []
    try:
        with collected() as warnings, recorded():
            review = _while_mostly_kept(loop, journal.stages[0].requests)
            return _follow(loop, journal, _pooled, review)
    except (_TooLittle, ConvergenceError, IndeterminateError):
        warnings.clear()
        return None
    finally:
        for warning in warnings:
            warn(str(warning), type(warning))


def _pooled(context: Context) -> Steps[Answer]:
    stored = _without_strays(context.stored, fewest(context.statistic.order))
    context = replace(context, qmc=context.qmc or context.nets_offered, stored=stored)
    return truncate_with_forecast(Pilot(SampleSet(context, context.lattice), diagonal=True))


def _without_strays(stored: Sequence[StoredStage], least: int) -> list[StoredStage]:
    """Without the stray draws of a tail, as the pilot would fill in every level up to them."""
    samples: Counter[Stencil] = Counter()
    for request in (request for stage in stored for request in stage.requests):
        samples.update(dict.fromkeys(request.stencils, request.samples * request.points))
    reached: set[Index] = set()
    usable: set[Stencil] = set()
    for stencil in sorted(samples, key=lambda stencil: sum(stencil[0][0])):
        if samples[stencil] >= least and reached.issuperset(corner for corner, _ in stencil[1:]):
            reached.add(stencil[0][0])
            usable.add(stencil)
    return [
        StoredStage([request], [outcome], None)
        for stage in stored
        for request, outcome in zip(stage.requests, stage.outcomes, strict=True)
        if usable.issuperset(request.stencils)
    ]


def _while_mostly_kept(loop: Loop, inventory: Sequence[Request]) -> Review:
    """Gives up once a plan would add more than is kept."""

    def review(stage: Stage) -> Stage:
        planned = loop.context.tracker.spent + loop.context.cost(stage.requests) + stage.to_come
        if loop.context.stored and planned > 2 * loop.context.cost(inventory):
            raise _TooLittle
        return stage

    return review
