"""Evaluating a stage's requests, from the checkpoint where possible and on workers otherwise."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..lattice.indices import Index
from ..problem.problem import distributions
from ..sampling.batch_result import BatchResult
from ..sampling.batching import Batching, Layout
from ..sampling.collector import Collector
from ..sampling.request import Batch, Outcome, Request
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..statistics.overflow import Sizes
from ..store.checkpoint import Checkpoint
from ..workers.pool import Workers
from .costs import CostTracker
from .external import ExternalSolves
from .job import Done, Job, Task
from .output_length import OutputLength
from .time_limit import TimeLimit

log = logging.getLogger("umimc")

_LARGER_THAN_A_BATCH = 2**23

_Place = tuple[Collector, int]
"""A batch's request, and its number there."""


class Unfinished(Exception):
    """A stage cannot be finished now: the time ran out, or its evaluations run elsewhere."""


class Sampler:
    """Turns requests into outcomes. No sample is handed out twice."""

    def __init__(
        self,
        job: Job,
        workers: Workers,
        checkpoint: Checkpoint | None = None,
        time_limit: TimeLimit | None = None,
        prefix: str = "",
    ) -> None:
        self.job = job
        self.batching = Batching(job.problem, prefix)
        self.tracker = CostTracker(job.problem)
        self.tracker.sizes = Sizes(job.statistic)
        self.external = workers if isinstance(workers, ExternalSolves) else None
        self._workers, self._time_limit = workers, time_limit
        self._unfinished = self._recorded = False
        self._checkpoint = checkpoint
        self._collectors: list[Collector] = []
        self._mostly_failed: list[Batch] = []
        # Once a block this large has been freed, glibc keeps smaller ones for reuse. Otherwise it
        # hands each batch's memory back to the system, and page faults take a third of the time.
        np.empty(_LARGER_THAN_A_BATCH, dtype=np.uint8)

    @property
    def spent(self) -> float:
        """The cost so far."""
        return self.tracker.spent

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""
        return self.tracker.failures.success_rate

    def restate(self, statistic: Statistic) -> None:
        """Summarise all later batches for another statistic."""
        self.job = replace(self.job, statistic=statistic)
        self.tracker.sizes = Sizes(statistic)
        if self._checkpoint:
            self._checkpoint.restate(statistic)

    def finished(self, batch: Batch) -> BatchResult | None:
        """What the checkpoint has of a batch, if it has all of it.

        A sample that failed counts, so that it is tried again or reported, and not left out.
        """
        assert self._checkpoint
        job = replace(self.job, statistic=Mean(), skip_failures=True)
        batch = batch._replace(request=batch.request.with_versions(job.problem))
        # An inputs function that draws other numbers has more likely been edited than NumPy has.
        listed = distributions(job.problem) is not None
        task = Task(batch, call_records=self._checkpoint.call_records(batch), recorded=listed)
        found = self._checkpoint.get(batch) or job.recall(task, repeats=False)
        return found if isinstance(found, BatchResult) else None

    def sample_cost(self, request: Request) -> float:
        """The cost of one of the request's samples."""
        corners = self.tracker.charged_corners(request)
        return len(self.job.designs) * sum(map(self.tracker.cost, corners))

    def checks(self, requests: Sequence[Request], layouts: Sequence[Layout]) -> float:
        """The most that looking for the model's own noise adds to the cost of some requests."""
        firsts = (
            Batch(r, f"{layout.stream}/1", layout.start, r.points if r.points > 1 else r.samples)
            for r, layout in zip(requests, layouts, strict=True)
        )
        return sum(self.job.repeats(b) * self.tracker.cost(b.request.finest) for b in firsts)

    def run(
        self,
        requests: Sequence[Request],
        advance: Callable[[float], None],
        layouts: Sequence[Layout],
        given_up: list[str],
        recorded: bool = False,
    ) -> list[Outcome]:
        """Evaluate all the requests together.

        Args:
            requests: Those of one stage.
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
        rows, statistic = self.batching.rows_in_memory, self.job.statistic
        collectors = self._collectors = []
        for request, layout, reason in zip(requests, layouts, given_up, strict=True):
            request = request.with_versions(self.job.problem)
            collectors.append(Collector(request, layout, rows, statistic))
            collectors[-1].given_up = reason
        self._unfinished, self._recorded = False, recorded

        def enter(place: _Place, batch: Batch, finished: BatchResult) -> None:
            collector, number = place
            if self._checkpoint and finished.failures > batch.size / 2:
                self._mostly_failed.append(batch)
            cost = self.tracker.record(batch, finished)
            collector.add(number, batch, finished, cost)
            advance(cost)

        output_length = OutputLength(self.job, self.tracker, enter)

        def missing(optional: bool) -> Iterator[tuple[_Place, Task]]:
            for collector in self._in_order(optional):
                for number, batch in enumerate(collector.layout.batches(collector.request)):
                    if collector.is_late:
                        break  # a stage may have many times the batches of all before it
                    stored = self._checkpoint.get(batch) if self._checkpoint else None
                    if stored and (self.job.skip_failures or not stored.failures):
                        output_length.enter((collector, number), batch, stored)
                    elif collector.given_up:
                        break
                    else:
                        yield (collector, number), Task(batch)

        def finish(place: _Place, batch: Batch, finished: BatchResult) -> None:
            if finished.failures:
                log.debug("Dropped %d samples. %s", finished.failures, finished.reason)
            output_length.enter(place, batch, finished)

        try:
            # Optional requests come last, so that they take no time or worker from the others.
            for optional in sorted({request.optional for request in requests}):
                self._evaluate(missing(optional), finish)
            output_length.close(self._evaluate, finish)
        finally:
            given_up[:] = (collector.given_up for collector in collectors)
        if self._unfinished:
            raise Unfinished
        self.tracker.check_samples()
        outcomes = self.take_finished()
        sizes = [self.job.statistic._numbers(o.summaries[0]) for o in outcomes if o.summaries]
        outputs = self.tracker.output_size * len(self.job.designs)
        self.batching.width = max(self.batching.width, outputs, *sizes)
        return outcomes

    def _in_order(self, optional: bool) -> list[Collector]:
        """The most expensive first, so that no worker is left with a long batch at the end.

        But there is no estimate without the cheapest, so a first stage that may be cut short
        begins there. So do optional requests under a time limit, of which most then fit.
        """
        sign = 1 if self._time_limit and (optional or not self.spent) else -1
        chosen = [c for c in self._collectors if c.request.optional == optional]
        return sorted(chosen, key=lambda c: sign * self.sample_cost(c.request))

    def _evaluate(
        self, tasks: Iterable[tuple[Any, Task]], finish: Callable[[Any, Batch, BatchResult], None]
    ) -> None:
        """Finish each task from kept evaluations if they suffice, and on the workers if not."""
        store = self._checkpoint

        def for_workers() -> Iterator[tuple[Any, Task]]:
            for label, task in tasks:
                if store and store.has_call_records:
                    task = task._replace(
                        call_records=store.call_records(task.batch), recorded=self._recorded
                    )
                found = self._recall(task)
                if found is not None:
                    finish(label, task.batch, found)
                elif not self.external and (timed := self._prepared(task)):
                    yield label, timed
                else:
                    self._leave(label[0])

        def land(labels: list[Any], task: Task, done: Done | None) -> None:
            done = done or Done([], given_up="as its worker died, perhaps for lack of memory")
            batches = task.batch, *task.also
            if store:
                if done.witness and not store.witness:
                    store.set_witness(done.witness)
                store.put(list(zip(batches, done.finished, strict=False)), done.call_records)
            if not done.finished:
                self._leave(labels[0][0], done.given_up)
            for entry in zip(labels, batches, done.finished, strict=False):
                finish(*entry)

        try:
            fused = self._fused(for_workers())
            self._workers.run(self.job, fused, land, _finest, _is_optional)
        except Exception as error:
            if store:
                store.keep(vars(error).pop("unsaved_call_records", ()))
            raise

    def _leave(self, collector: Collector, reason: str = "") -> None:
        """Leave a batch undone: for good if there is a reason, and otherwise for a later call."""
        if collector.request.optional and not self._checkpoint:
            reason = reason or "within time_limit"
        if reason:
            collector.given_up = reason
        else:
            self._unfinished, collector.is_late = True, not self.external

    def _fused(self, tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[list[Any], Task]]:
        """The same tasks, with small nets of one request made into one."""
        for collector, run in itertools.groupby(
            tasks, lambda pair: self.job.may_fuse(pair[1]) and pair[0][0]
        ):
            most = max(collector.layout.largest // collector.request.points, 1) if collector else 1
            while group := list(itertools.islice(run, most)):
                also = tuple(task.batch for _, task in group[1:])
                yield [label for label, _ in group], group[0][1]._replace(also=also)

    def _recall(self, task: Task) -> BatchResult | None:
        if not (task.call_records or self.external):
            return None
        found = self.job.recall(task, list_wanted=bool(self.external))
        if isinstance(found, BatchResult):
            return found
        if self.external and self._checkpoint:
            self.external.cost = self.tracker.cost
            self.external.wanted += found
            self._checkpoint.announce(list(dict.fromkeys(wanted.call_record for wanted in found)))
        return None

    def _prepared(self, task: Task) -> Task | None:
        """The task as a worker needs it, unless there is no time for it."""
        store = self._checkpoint
        keeps = bool(store and store.keeps_outputs)
        if store and keeps and self._workers.share_memory:
            task = task._replace(save=store.keep)
        if store and not store.witness and len(task.batch.request.corners) == 1:
            task = task._replace(witness=True)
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


def _finest(task: Task) -> Index:
    return task.batch.request.finest


def _is_optional(task: Task) -> bool:
    return task.batch.request.optional
