"""A run beside its checkpoint's journal.

While the plan asks for the stages that the journal has, it is replayed, and a run that was killed
ends with the bits of an unbroken one. At the first difference the plan begins again, and inherits
every stage so far as samples that are paid for.

What becomes of the stored work after a change:

- A tighter tolerance, a larger budget, another `cost`, a later `finest`: All of it counts.
- A looser tolerance or a smaller budget: All of it counts, and a stage that was cut short is not
  finished.
- A lower `max_index` or `finest`, a later `coarsest`: The terms between the new ends count.
- A tolerance for which a quantile needs finer thresholds: Kept evaluations count. Summaries rest on
  the old thresholds, and do not.
"""

import bisect
import itertools
import logging
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, within
from ..planning.context import Context, Stage, StoredStage
from ..planning.goal import Goal
from ..planning.stage_records import Pooled, as_json, from_json
from ..sampling.batching import Layout
from ..sampling.request import Batch, Cut, Outcome, Request
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..store.checkpoint import digest_of
from ..store.inventory import requests_of, samples_in
from ..store.journal import DrawnStage, Journal
from .pauses import Unfinished
from .sampler import Sampler

log = logging.getLogger("umimc")

_FEWEST_TO_LEND = 32
_CALIBRATION = digest_of(Mean())
_POOLED = as_json(Pooled())


def reaches(lattice: Hierarchy, index: Index) -> bool:
    """Whether a run may evaluate an index."""
    return within(lattice.coarsest, index) and within(index, lattice.caps)


class Diverged(Exception):
    """The plan is not the journal's, and must begin again."""


class Replay:
    """One plan's pass through a journal.

    Attributes:
        has_inherited: Whether the earlier plans' stages have been taken in. A statistic with
            thresholds is calibrated before that.
        is_behind: Whether some of them cannot be finished in this call.
        note: How much of them the plan cannot use and why, if it cannot use all.
    """

    def __init__(self, journal: Journal, sampler: Sampler) -> None:
        self.journal, self._checkpoint, self._sampler = journal, journal.checkpoint, sampler
        self._next = len(journal.inherited)
        self._lent: set[Cut] = set()
        self.has_inherited = self.is_behind = False
        self.note = ""

    def require_end(self) -> None:
        """Raise `Diverged` if the journal has stages that the plan has not asked for."""
        if self._next < len(self.journal.stages):
            raise Diverged

    def run(
        self,
        stage: Stage,
        layouts: Sequence[Layout],
        context: Context,
        advance: Callable[[float], None],
    ) -> list[Outcome]:
        """Record a stage or find it recorded, and evaluate it.

        Raises:
            Diverged: The journal has another stage in its place.
            Unfinished: It cannot be finished in this call.
        """
        if self.is_behind:
            raise Unfinished
        if not self.has_inherited and (lent := self._lend(stage.requests[0])):
            return self._sampler.run([lent], advance, [Layout()], [""], True)
        number, digest = self._next, context.statistic_name
        self._next += 1
        demand = _demand(context.goal)
        drawn = DrawnStage(
            stage.requests, layouts, as_json(stage.record()), digest, context.start, demand
        )
        if not (recorded := number < len(self.journal.stages)):
            if digest and self.has_inherited:
                self.journal.keep_thresholds(digest, context.statistic)
            self.journal.save(number, drawn)
        elif DrawnStage.decode(drawn.encode()) != self.journal.stages[number]:
            raise Diverged
        return self._run(number, self.journal.stages[number], digest, advance, recorded)

    def thresholds(self, statistic: Statistic, context: Context) -> tuple[Statistic, Index]:
        """A statistic that was just calibrated and its start; or those of the inherited stages."""
        for stage in reversed([] if self.has_inherited else self.journal.inherited):
            if stored := self.journal.with_thresholds(stage.statistic, statistic):
                applies = not stage.start or reaches(context.lattice, stage.start)
                return stored, stage.start if applies else context.start
        return statistic, context.start

    def inherit(self, context: Context) -> Context:
        """Finish the earlier plans' stages, count their cost, and add those that still apply."""
        if inherited := len(self.journal.inherited):
            self._trim(inherited - 1, context)
        current, digest = context.statistic, context.statistic_name
        usable, other_grids = [], 0
        for number, stage in enumerate(self.journal.inherited):
            if stage.statistic not in (None, "", _CALIBRATION) and self._checkpoint.keeps_outputs:
                stage = self._for_thresholds(stage, digest)
            if stage.statistic in (None, digest):
                usable.append((number, stage))
                continue
            earlier = self.journal.with_thresholds(stage.statistic, current)
            if stage.statistic == _CALIBRATION:
                # Batches that are named count once, and some of these were lent already.
                earlier, stage = Mean(), replace(stage, requests=_as_cuts(stage))
            else:
                other_grids += _solves(stage.requests)
            if earlier and not self.has_inherited:
                self._finish(number, stage, self._sampler.name(earlier), context.lattice)
        stored = [self._finish(number, stage, digest, context.lattice) for number, stage in usable]
        used = sum(_solves(stage.requests) for stage in stored)
        outside = sum(_solves(stage.requests) for _, stage in usable) - used
        self._report(used, outside, other_grids)
        self.has_inherited = True
        return replace(context, stored=stored)

    def _for_thresholds(self, stage: DrawnStage, digest: str) -> DrawnStage:
        """A stage whose evaluations are kept, and so serve any thresholds, though not its plan.

        It names its batches, so that their cost counts once however often a grid is refined.
        """
        stage = replace(stage, requests=_as_cuts(stage))
        batches = (batch for request in stage.requests for batch in Layout().batches(request))
        if stage.statistic != digest and all(map(self._checkpoint.records, batches)):
            return replace(stage, record=stage.record and _POOLED, statistic=None)
        return stage

    def _finish(
        self, number: int, stage: DrawnStage, statistic: str, lattice: Hierarchy
    ) -> StoredStage:
        """The stage's outcomes. Its weights hold only if all of it applies, and is finished."""
        named = (request.for_statistic(statistic) for request in stage.requests)
        columns = zip(named, stage.layouts, stage.given_up, strict=True)
        rows = [row for row in columns if self._applies(*row[:2], lattice)]
        if len(rows) < len(stage.requests):
            requests, layouts, given_up = zip(*rows, strict=True) if rows else ((), (), ())
            stage = DrawnStage(requests, layouts, stage.record and _POOLED, given_up=list(given_up))
        try:
            outcomes = self._run(number, stage, statistic, lambda cost: None, True)
        except Unfinished:
            self.is_behind = True
            return StoredStage(stage.requests, self._sampler.take_finished(), None)
        return StoredStage(stage.requests, outcomes, from_json(stage.record))

    def _applies(self, request: Request, layout: Layout, lattice: Hierarchy) -> bool:
        """Whether a request is within the lattice.

        A difference that reaches below it shows its finer corner too. But the model may fail down
        there, so it must be finished already.
        """
        if not reaches(lattice, request.finest):
            return False
        if within(lattice.coarsest, min(request.corners)):
            return True
        results = map(self._sampler.finished, layout.batches(request))
        return all(result and not result.failures for result in results)

    def _run(
        self,
        number: int,
        stage: DrawnStage,
        statistic: str,
        advance: Callable[[float], None],
        recorded: bool,
    ) -> list[Outcome]:
        """Evaluate a stage, and write down what it gives up, so that no later call tries again."""
        before = list(stage.given_up)
        requests = [request.for_statistic(statistic) for request in stage.requests]
        try:
            return self._sampler.run(requests, advance, stage.layouts, stage.given_up, recorded)
        finally:
            if stage.given_up != before:
                self.journal.save(number, self.journal.stages[number])

    def _trim(self, number: int, context: Context) -> None:
        """Cut the last inherited stage down to what is finished, if the goal now asks for less.

        Otherwise a tolerance that was far too tight could not be taken back.
        """
        stage = self.journal.stages[number]
        if not any(map(operator.lt, _demand(context.goal), stage.demand, strict=False)):
            return
        finished: list[Batch] = []
        for request, layout in zip(stage.requests, stage.layouts, strict=True):
            batches = layout.batches(request.for_statistic(context.statistic_name))
            begun = itertools.takewhile(self._checkpoint.has_begun, batches)
            finished += filter(self._sampler.finished, begun)
        wanted = zip(stage.requests, stage.given_up, strict=True)
        if _solves(requests := requests_of(finished)) < _solves(r for r, why in wanted if not why):
            trimmed = DrawnStage.of_cuts(requests, stage.statistic)
            self.journal.save(number, replace(trimmed, start=stage.start))

    def _lend(self, request: Request) -> Request | None:
        """A calibration's request on inherited samples, if there are enough.

        Those of an earlier calibration are taken in turn, which repeats it. Kept evaluations need
        be neither independent nor unused, as this is only a look at the outputs.
        """
        cuts: list[Cut] = []
        stages = (s for s in self.journal.inherited if s.statistic in (_CALIBRATION, None))
        for own in itertools.chain.from_iterable(map(_as_cuts, stages)):
            is_part = own.points == 1 and not (cuts or own.keep)
            if own.stencils == request.stencils or (
                is_part and request.stencils[0] in own.summarised
            ):
                cuts += [cut for cut in own.cuts if not (own.keep and cut in self._lent)]
        sizes = [0, *itertools.accumulate(size for *_, size in cuts)]
        cuts = cuts[: bisect.bisect_left(sizes, request.samples)]
        if samples_in(cuts) < min(request.samples, _FEWEST_TO_LEND):
            return None
        self._lent.update(cuts)
        return replace(request, samples=samples_in(cuts), cuts=tuple(cuts))

    def _report(self, used: int, outside: int, other_grids: int) -> None:
        reasons = {
            "lie below coarsest, or beyond finest or max_index": outside,
            "were summarised at other thresholds": other_grids,
        }
        if unused := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
            total = used + outside + other_grids
            self.note = (
                f"It cannot use all of the checkpoint's {total:,} solves: {', and '.join(unused)}."
            )
            log.warning(self.note.replace("It", "The run", 1))


def _as_cuts(stage: DrawnStage) -> list[Request]:
    """The stage's requests, naming their own batches."""
    return [
        replace(request, cuts=tuple(batch.cut for batch in layout.batches(request)))
        for request, layout in zip(stage.requests, stage.layouts, strict=True)
    ]


def _solves(requests: Iterable[Request]) -> int:
    return sum(request.samples * request.points * len(request.corners) for request in requests)


def _demand(goal: Goal) -> list[float]:
    """Numbers that are the larger the more work a goal asks for."""
    tolerances = goal.tol, goal.rtol
    return [*(0.0 if given is None else -given.sum() for given in tolerances), goal.budget]
