"""Answering another statistic from all the evaluations that a checkpoint keeps.

A plan of its own would ask for nets of other sizes, and so leave much of the file unused. Here
every kept sample is pooled instead, and only what the tolerance still needs is added. How many are
kept depended on what they showed, and no tail is drawn, so such a result is not unbiased.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

from ..errors import ConvergenceError, IndeterminateError, UmimcWarning, collected, recorded, warn
from ..lattice.indices import Index, Stencil, alone, within
from ..methods.base import Method
from ..methods.mimc import MIMC
from ..methods.mlmc import MLMC
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.counts import fewest
from ..planning.pilot.pilot import Pilot
from ..planning.samples import SampleSet
from ..planning.truncated.rounds import truncate_with_forecast
from ..sampling.request import Request
from ..store.identity import describe
from ..store.inventory import Inventory, lend
from .loop import Loop, Review
from .thresholds import run_plan

_FEWEST = 32
_NOTE = (
    "It pooled the evaluations that the checkpoint kept, which is not unbiased. With a budget as "
    "well as the tolerance, a run follows its own plan instead."
)


class _TooLittle(Exception):
    """The run needs more than is kept once again, so it is better off with its own plan."""


def pool_kept_evaluations(loop: Loop, method: Method) -> Answer | None:
    """The pooled answer, if the checkpoint's evaluations do most of the run's work."""
    if not (inventory := _inventory(loop, method)):
        return None
    warnings: list[UmimcWarning] = []
    try:
        with collected() as warnings, recorded():
            return run_plan(loop, partial(_pooled, inventory), _while_mostly_kept(loop, inventory))
    except (_TooLittle, ConvergenceError, IndeterminateError):
        warnings.clear()
        loop.begin_again()
        return None
    finally:
        for warning in warnings:
            warn(str(warning), type(warning))


def _inventory(loop: Loop, method: Method) -> Inventory:
    """The samples to pool. A method with settings of its own, or a limit on cost, has none."""
    context, lattice = loop.context, loop.context.lattice
    pooling = [UMIMC(), MIMC(), *[MLMC()] * (lattice.ndim == 1)]
    if context.goal.budget < math.inf or method not in pooling:
        return []
    nets = context.qmc or context.nets_offered
    run = describe((context.goal, method, lattice.caps, nets))
    inventory = [
        request
        for request in loop.sampler.inventory(run)
        if within(request.finest, lattice.caps) and (nets or request.points == 1)
    ]
    roots = [request for request in inventory if request.stencils == (alone(lattice.coarsest),)]
    if sum(request.samples * request.points for request in roots) >= _FEWEST:
        return inventory
    loop.sampler.batching.prefix = ""
    return []


def _pooled(inventory: Inventory, context: Context) -> Steps[Answer]:
    context = replace(context, qmc=context.qmc or context.nets_offered)
    sample_set = SampleSet(context, context.lattice)
    sample_set.notes["reuse"] = _NOTE
    yield from sample_set.run(_usable(inventory, fewest(context.statistic.order)))
    pilot = Pilot(sample_set, diagonal=True)
    return (yield from truncate_with_forecast(pilot))


def _usable(inventory: Inventory, least: int) -> Inventory:
    """Without the stray draws of a tail, as the pilot would fill in every level up to them."""
    samples: Counter[Stencil] = Counter()
    for request in inventory:
        samples[request.stencils[0]] += request.samples * request.points
    reached: set[Index] = set()
    usable: set[Stencil] = set()
    for stencil in sorted(samples, key=lambda stencil: sum(stencil[0][0])):
        if samples[stencil] >= least and reached.issuperset(corner for corner, _ in stencil[1:]):
            reached.add(stencil[0][0])
            usable.add(stencil)
    return [request for request in inventory if request.stencils[0] in usable]


def _while_mostly_kept(loop: Loop, inventory: Inventory) -> Review:
    """Has thresholds fitted on kept samples, and gives up once a plan adds more than is kept."""
    added = 0.0

    def cost(request: Request) -> float:
        return request.samples * request.points * loop.sampler.sample_cost(request)

    def review(stage: Stage) -> Stage:
        nonlocal added
        requests = [
            lend(inventory, r, min(r.samples, _FEWEST)) if r.keep else r for r in stage.requests
        ]
        added += math.fsum(cost(request) for request in requests if not request.cuts)
        if added + stage.to_come > math.fsum(map(cost, inventory)):
            raise _TooLittle
        return replace(stage, requests=requests)

    return review
