"""Evaluating a stage's requests, from the checkpoint where possible and on workers otherwise."""

import itertools
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ..problem.outputs import OutputSpec
from ..sampling.batch_result import BatchResult
from ..sampling.batching import ROWS_WORTH_A_CALL, Batching, Layout
from ..sampling.collector import Collector
from ..sampling.request import Batch, Outcome, Request
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..statistics.overflow import Magnitudes
from ..store.checkpoint import Checkpoint, digest_of
from ..workers.pool import Workers
from .costs import CostTracker
from .job import Done, Job, Task
from .output_length import OutputLength
from .pauses import ExternalSolves, TimeLimit, Unfinished

log = logging.getLogger("umimc")

_LARGER_THAN_A_BATCH = 2**23
_FINEST, _IS_OPTIONAL = attrgetter("batch.request.finest"), attrgetter("batch.request.optional")

_Place = tuple[Collector, int]
"""A batch's request, and its number there."""


class Sampler:
    """Turns requests into outcomes. No sample is handed out twice."""

    def __init__(
        self,
        job: Job,
        workers: Workers,
        checkpoint: Checkpoint | None,
        time_limit: TimeLimit | None,
        prefix: str,
    ) -> None:
        self.job, self.workers = job, workers
        self._jobs = {"": job}  # by the name of their statistic
        self.batching = Batching(job.problem, prefix)
        self.tracker = CostTracker(job.problem, job.statistic, len(job.designs))
        self.external = workers if isinstance(workers, ExternalSolves) else None
        self._checkpoint, self._time_limit = checkpoint, time_limit
        self._collectors: list[Collector] = []
        self._mostly_failed: list[Batch] = []
        # Once a block this large has been freed, glibc keeps smaller ones for reuse. Otherwise it
        # hands each batch's memory back to the system, and page faults take a third of the time.
        np.empty(_LARGER_THAN_A_BATCH, dtype=np.uint8)

    def name(self, statistic: Statistic) -> str:
        """The name by which requests can ask for another statistic of the same designs."""
        name = digest_of(statistic) if self._checkpoint else str(len(self._jobs))
        self._jobs[name] = replace(self.job, statistic=statistic)
        self.tracker.magnitudes[name] = Magnitudes(statistic)
        return name

    def finished(self, batch: Batch) -> BatchResult | None:
        """What the checkpoint has of a batch, if it has all of it.

        A sample that failed counts, so that it is tried again or reported, and not left out.
        """
        assert self._checkpoint
        job = replace(self.job, statistic=Mean(), skip_failures=True)
        batch = batch._replace(request=batch.request.with_versions(job.problem))
        # An inputs function that draws other numbers has more likely been edited than NumPy has.
        listed, records = job.problem.names is not None, self._checkpoint.records(batch)
        task = Task(batch, records=records, recorded=listed, may_call=False)
        return self._checkpoint.get(batch) or next(iter(job(task).finished), None)

    def checks(self, requests: Sequence[Request], layouts: Sequence[Layout]) -> float:
        """The most that looking for the model's own noise adds to the cost of some requests."""
        firsts = map(Layout.first_samples, layouts, requests, strict=True)
        return sum(
            self._jobs[batch.request.statistic].repeats(batch)
            * self.tracker.cost(batch.request.finest)
            for batch in firsts
        )

    def run(
        self,
        requests: Sequence[Request],
        advance: Callable[[float], None],
        layouts: Sequence[Layout],
        given_up: list[str],
        recorded: bool,
    ) -> list[Outcome]:
        """Evaluate all the requests together.

        Args:
            requests: Those of one stage, which all name the same statistic.
            advance: Gets the cost of each finished batch.
            layouts: The requests' batches.
            given_up: For each request, why it is not evaluated, or an empty string. New reasons
                are entered here, even if the stage is cut short.
            recorded: Whether an earlier call drew the stage.

        Raises:
            Unfinished: Some batches are left. `take_finished` has the others.
        """
        if self.external and self.external.check_only:
            raise Unfinished
        if self.external:
            self.external.require_feasible(requests)
        name = requests[0].statistic if requests else ""
        job = self._stage_job = self._jobs[name]
        store, rows = self._checkpoint, self.batching.rows_in_memory
        collectors = self._collectors = [
            Collector(request.with_versions(job.problem), layout, reason, rows, job.statistic)
            for request, layout, reason in zip(requests, layouts, given_up, strict=True)
        ]
        self._unfinished, self._recorded = False, recorded

        def enter(place: _Place, batch: Batch, finished: BatchResult) -> None:
            collector, number = place
            if finished.failures:
                log.debug("Dropped %d samples. %s", finished.failures, finished.reason)
            if finished.failures > batch.size / 2:
                self._mostly_failed.append(batch)
            cost = self.tracker.record(batch, finished)
            collector.add(number, batch, finished, cost)
            advance(cost)

        self._lengths = OutputLength(job.skip_failures, self.tracker, enter)

        def missing(optional: bool) -> Iterator[tuple[_Place, Task]]:
            for collector in self._in_order(optional):
                for number, batch in enumerate(collector.layout.batches(collector.request)):
                    if collector.is_late:
                        break  # a stage may have many times the batches of all before it
                    stored = store and store.get(batch)
                    if stored and (job.skip_failures or not stored.failures):
                        self._lengths.enter((collector, number), batch, stored)
                    elif collector.given_up:
                        break
                    else:
                        yield (collector, number), Task(batch, self._form_for_zeros())

        try:
            # Optional requests come last, so that they take no time or worker from the others.
            for optional in False, True:
                self._evaluate(missing(optional))
            self._evaluate(self._lengths.settle())
        finally:
            given_up[:] = (collector.given_up for collector in collectors)
        if self._unfinished:
            raise Unfinished
        self.tracker.check_samples(name)
        outcomes, form = self.take_finished(), self.tracker.form
        sizes = [job.statistic._numbers(o.summaries[0]) for o in outcomes if o.summaries]
        outputs = math.prod(form.shape if form else ()) * len(job.designs)
        self.batching.width = max(self.batching.width, outputs, *sizes)
        return outcomes

    def _form_for_zeros(self) -> OutputSpec | None:
        """The outputs' form, where a cheap model of an ensemble may fail on a whole batch."""
        return self.tracker.form if self.job.problem.models and self.job.skip_failures else None

    def _in_order(self, optional: bool) -> list[Collector]:
        """The most expensive first, so that no worker is left with a long batch at the end.

        But there is no estimate without the cheapest, so a first stage that may be cut short
        begins there. So do optional requests under a time limit, of which most then fit.
        """
        sign = 1 if self._time_limit and (optional or not self.tracker.spent) else -1
        chosen = [c for c in self._collectors if c.request.optional == optional]
        return sorted(chosen, key=lambda c: sign * self.tracker.sample_cost(c.request))

    def _evaluate(self, tasks: Iterable[tuple[_Place, Task]]) -> None:
        """Finish each task from kept evaluations if they suffice, and on the workers if not."""
        try:
            fused = self._fused(self._for_workers(tasks))
            self.workers.run(self._stage_job, fused, self._land, _FINEST, _IS_OPTIONAL)
        except BaseException as error:
            if (unsaved := vars(error).pop("unsaved_records", ())) and self._checkpoint:
                self._checkpoint.put((), unsaved)
            raise

    def _for_workers(self, tasks: Iterable[tuple[_Place, Task]]) -> Iterator[tuple[_Place, Task]]:
        """The tasks that the kept evaluations do not finish. A campaign notes what they lack."""
        store = self._checkpoint
        for place, task in tasks:
            if store and ((records := store.records(task.batch)) or store.keeps_outputs):
                task = task._replace(records=records, recorded=self._recorded)
            known = Done([])
            if task.records or self.external:
                known = self._stage_job(task._replace(may_call=False))
            if known.finished:
                self._lengths.enter(place, task.batch, *known.finished)
            elif self.external and store:
                self.external.cost = self.tracker.quoted_cost
                self.external.wanted += (wanted := list(known.wanted))
                store.put((), dict.fromkeys(own.record for own in wanted))
                self._unfinished = True
            elif prepared := self._prepared(task):
                yield place, prepared
            else:
                self._leave(place[0], "")

    def _land(self, places: list[_Place], task: Task, done: Done | None) -> None:
        """Store and enter what a worker has returned, or give up a task that killed its worker."""
        done = done or Done([], given_up="as its worker died, perhaps for lack of memory")
        results = list(zip((task.batch, *task.also), done.finished, strict=False))
        if self._checkpoint:
            self._checkpoint.offer_witnesses(done.witnesses)
            self._checkpoint.put(results, done.records)
        if not results:
            self._leave(places[0][0], done.given_up)
        for place, result in zip(places, results, strict=False):
            self._lengths.enter(place, *result)

    def _leave(self, collector: Collector, reason: str) -> None:
        """Leave a batch undone: for good if there is a reason, and otherwise for a later call."""
        if collector.request.optional and not self._checkpoint:
            reason = reason or "within time_limit"
        if reason:
            collector.given_up = reason
        else:
            self._unfinished = collector.is_late = True

    def _fused(self, tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[list[Any], Task]]:
        """The same tasks, with whole nets of one request made into one as far as memory allows.

        Calls stay small if workers must share them, or if a kill or the time limit may end one.
        """
        is_divided = self.workers.backend or self._checkpoint or self._time_limit
        rows = ROWS_WORTH_A_CALL if is_divided else sys.maxsize
        for own, run in itertools.groupby(
            tasks, lambda pair: self._stage_job.may_fuse(pair[1]) and pair[0][0]
        ):
            most = max(min(own.layout.largest, rows) // own.request.points, 1) if own else 1
            while group := list(itertools.islice(run, most)):
                places, (first, *others) = zip(*group, strict=True)
                yield list(places), first._replace(also=[task.batch for task in others])

    def _prepared(self, task: Task) -> Task | None:
        """The task as a worker needs it, unless there is no time for it."""
        store = self._checkpoint
        keeps = bool(store and store.keeps_outputs)
        if store and keeps and self.workers.share_memory:
            task = task._replace(save=partial(store.put, ()))
        if not self._time_limit:
            return task
        deadline = self._time_limit.deadline(task.batch, self.tracker, keeps)
        return task._replace(deadline=deadline) if deadline else None

    def forget_failures(self) -> None:
        """Drop the batches that mostly failed from the checkpoint.

        Otherwise a run that gave up, say while a disk was full, would replay its failures and
        give up again after the cause was fixed.
        """
        while self._checkpoint and self._mostly_failed and not self.external:
            self._checkpoint.forget(self._mostly_failed.pop())

    def take_finished(self) -> list[Outcome]:
        """The outcomes of the current stage, as far as it has got."""
        outcomes = [own.request.by_corner(own.outcome()) for own in self._collectors]
        self._collectors = []
        return outcomes
