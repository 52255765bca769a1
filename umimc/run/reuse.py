"""Running a method with all that its checkpoint holds.

A file's own stages are inherited as they were drawn. Two kinds of work have no such plan: that in
a file of format 1 or 2, and the evaluations that were kept for another statistic. Their samples are
pooled, and only what the goal still needs is added. How many there are depended on what they
showed, and no tail is drawn, so such a result is not unbiased.
"""

import logging
import math
from dataclasses import replace

from ..calibration.thresholds import uncalibrated
from ..ensemble.statistic import ByModel
from ..errors import (
    CheckpointError,
    ConvergenceError,
    IndeterminateError,
    UmimcWarning,
    collected,
    recorded,
    warn,
)
from ..methods.base import Method, Run, context_with_nets
from ..methods.mimc import MIMC
from ..methods.mlmc import MLMC
from ..methods.single_term import SingleTerm
from ..methods.sums import CoupledSum, IndependentSum
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.counts import fewest
from ..planning.pilot.pilot import Pilot
from ..planning.samples import SampleSet
from ..planning.truncated.rounds import truncate_with_forecast
from ..store.checkpoint import Checkpoint
from ..store.describing import describe
from ..store.inventory import kept_batches, requests_of
from ..store.journal import DrawnStage, Journal
from .loop import Loop, Planner, Review, Stopped, unchanged
from .replay import Diverged
from .thresholds import run_with_thresholds

log = logging.getLogger("umimc")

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
    """Pooling would add more work than is kept, so the run is better off with its own plan."""


def run_with_checkpoint(loop: Loop, store: Checkpoint, method: Method, own_plan: Planner) -> Answer:
    """The method's answer, from the checkpoint's work and whatever else it needs."""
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
    if isinstance(loop.statistic, ByModel) and journal.stages:
        # A probability goes on as it was begun, with or without an alignment.
        loop.statistic = replace(loop.statistic, calibrates=bool(journal.stages[0].statistic))
    loop.pooling = _UNPLANNED * journal.is_imported
    pools = journal.is_imported and isinstance(method, _WEIGHTED)
    return _follow(loop, journal, _pooled if pools else own_plan)


def _follow(loop: Loop, journal: Journal, plan: Planner, review: Review = unchanged) -> Answer:
    """Replay a plan against a journal, and begin it again if the two differ."""
    while True:
        try:
            replay = loop.follow(journal)
            if uncalibrated(loop.context.statistic):
                answer = run_with_thresholds(loop, plan, review)
            else:
                answer = loop.drive(plan(loop.context), review)
            replay.require_end()
        except Diverged:
            journal.restart()
        else:
            if replay.is_behind:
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
        kept = requests_of(filter(loop.sampler.finished, kept_batches(store.kept)))
        # The pilot would fill up a tail's stray draws that are too few for this statistic.
        least = fewest(context.statistic.order)
        inventory = [own for own in kept if (nets if own.points > 1 else own.samples >= least)]
        journal.restart([DrawnStage.of_cuts(inventory, None)])

    def review(stage: Stage) -> Stage:
        spent, cost = loop.context.tracker.spent, loop.context.cost
        if spent + cost(stage.requests) + stage.to_come > 2 * cost(journal.stages[0].requests):
            raise _TooLittle
        return stage

    loop.pooling = _KEPT
    warnings: list[UmimcWarning] = []
    try:
        with collected() as warnings, recorded():
            return _follow(loop, journal, _pooled, review)
    except _TooLittle, ConvergenceError, IndeterminateError:
        warnings.clear()
        return None
    finally:
        for warning in warnings:
            warn(str(warning), type(warning))


def _pooled(context: Context) -> Steps[Answer]:
    context = context_with_nets(Run(context))
    return truncate_with_forecast(Pilot(SampleSet(context, context.lattice), diagonal=True))
