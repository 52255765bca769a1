"""Evaluating a stage's requests, from the checkpoint where possible and on workers otherwise."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..sampling.batch_result import BatchResult
from ..sampling.batching import Batching
from ..sampling.collector import Collector
from ..sampling.request import Batch, Outcome, Request
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..statistics.overflow import Sizes
from ..store.checkpoint import Checkpoint
from ..store.inventory import Inventory
from ..store.records import CallRecord
from ..workers.pool import Workers
from .costs import CostTracker
from .external import ExternalSolves
from .job import Done, Job, Task
from .output_length import OutputLength
from .time_limit import TimeLimit

log = logging.getLogger("umimc")

_LARGER_THAN_A_BATCH = 2**23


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
    ) -> None:
        self.job = job
        released = checkpoint.has_released if checkpoint and checkpoint.is_released else None
        self.batching = Batching(job.problem, released)
        self.tracker = CostTracker(job.problem)
        self.tracker.sizes = Sizes(job.statistic)
        self.external = workers if isinstance(workers, ExternalSolves) else None
        self._workers, self._time_limit = workers, time_limit
        self._unfinished = False
        self._late: set[Request] = set()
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

    def inventory(self, run: str) -> Inventory:
        """The kept samples that a run of another statistic may pool. All it adds are new ones."""
        if not self._checkpoint:
            return []
        # A sample that failed is in the inventory too, so that it is retried or reported, not left
        # out.
        job = replace(self.job, statistic=Mean(), skip_failures=True)

        def is_whole(batch: Batch, call_records: Sequence[CallRecord]) -> bool:
            return isinstance(
                job.recall(Task(batch, call_records=call_records), repeats=False), BatchResult
            )

        name, inventory = self._checkpoint.inventory(run, is_whole)
        self.batching.prefix = f"{name} " if inventory else ""
        return inventory

    def whole_cells(self, request: Request) -> int:
        """A count near the request's that a later, tighter run can reuse in full."""
        return self.batching.whole_cells(request)

    def released_nets(self, request: Request) -> int:
        """How many of the next nets of the request's size a released checkpoint holds."""
        return self.batching.released_nets(request)

    def sample_cost(self, request: Request) -> float:
        """The cost of one of the request's samples."""
        corners = self.tracker.charged_corners(request)
        return len(self.job.designs) * sum(map(self.tracker.cost, corners))

    def checks(self, requests: Sequence[Request]) -> float:
        """The most that looking for the model's own noise adds to the cost of some requests."""
        firsts = ((r, self.batching.next_batch(r)) for r in requests)
        return sum(self.job.repeats(batch) * self.tracker.cost(r.finest) for r, batch in firsts)

    def run(
        self,
        requests: Sequence[Request],
        advance: Callable[[float], None] = lambda cost: None,
        last: bool = False,
    ) -> list[Outcome]:
        """Evaluate all the requests together, reporting the cost of each finished batch.

        Raises:
            Unfinished: Some batches are left. `take_finished` has the others.
        """
        if self.external and self.external.check_only:
            raise Unfinished
        rows, statistic = self.batching.rows_in_memory, self.job.statistic
        self._collectors = [Collector(request, rows, statistic) for request in requests]

        def enter(place: tuple[Collector, int], batch: Batch, finished: BatchResult) -> None:
            collector, number = place
            if self._checkpoint and finished.failures > batch.size / 2:
                self._mostly_failed.append(batch)
            cost = self.tracker.record(batch, finished)
            collector.add(number, batch, finished, cost)
            advance(cost)

        output_length = OutputLength(self.job, self.tracker, enter)

        def missing() -> Iterator[tuple[tuple[Collector, int], Task]]:
            for collector in self._in_order():
                for number, batch in enumerate(self.batching.batches(collector.request, last)):
                    if self._late and collector.request in self._late:
                        break  # a stage may have many times the batches of all before it
                    stored = self._checkpoint.get(batch) if self._checkpoint else None
                    if stored and (self.job.skip_failures or not stored.failures):
                        output_length.enter((collector, number), batch, stored)
                    else:
                        yield (collector, number), Task(batch)

        def finish(place: tuple[Collector, int], batch: Batch, finished: BatchResult) -> None:
            if finished.failures:
                log.debug("Dropped %d samples. %s", finished.failures, finished.reason)
            output_length.enter(place, batch, finished)

        self._evaluate(missing(), finish)
        output_length.close(self._evaluate, finish)
        if self._unfinished:
            raise Unfinished
        self.tracker.check_samples()
        outcomes = self.take_finished()
        sizes = [self.job.statistic._numbers(o.summaries[0]) for o in outcomes if o.summaries]
        outputs = self.tracker.output_size * len(self.job.designs)
        self.batching.width = max(self.batching.width, outputs, *sizes)
        return outcomes

    def _in_order(self) -> list[Collector]:
        """The most expensive first, so that no worker is left with a long batch at the end.

        But there is no estimate without the cheapest, so a first stage that may be cut short
        begins there.
        """
        sign = 1 if self._time_limit and not self.spent else -1
        return sorted(self._collectors, key=lambda c: sign * self.sample_cost(c.request))

    def _evaluate(
        self, tasks: Iterable[tuple[Any, Task]], finish: Callable[[Any, Batch, BatchResult], None]
    ) -> None:
        """Finish each task from kept evaluations if they suffice, and on the workers if not."""
        store = self._checkpoint

        def for_workers() -> Iterator[tuple[Any, Task]]:
            for label, task in tasks:
                if store and store.has_call_records:
                    task = task._replace(call_records=store.call_records(task.batch))
                found = self._recall(task)
                if found is not None:
                    finish(label, task.batch, found)
                elif not self.external and (timed := self._prepared(task)):
                    yield label, timed
                else:
                    self._leave(task)

        def land(labels: list[Any], task: Task, done: Done) -> None:
            batches = task.batch, *task.also
            if store:
                store.put(list(zip(batches, done.finished, strict=False)), done.call_records)
            if not done.finished:
                self._leave(task)
            for entry in zip(labels, batches, done.finished, strict=False):
                finish(*entry)

        try:
            fused = self._fused(for_workers())
            self._workers.run(self.job, fused, land, lambda task: task.batch.request.finest)
        except Exception as error:
            if store:
                store.keep(vars(error).pop("unsaved_call_records", ()))
            raise

    def _leave(self, task: Task) -> None:
        self._unfinished = True
        if not self.external:
            self._late.add(task.batch.request)

    def _fused(self, tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[list[Any], Task]]:
        """The same tasks, with small nets of one request made into one."""
        for request, run in itertools.groupby(
            tasks, lambda pair: self.job.may_fuse(pair[1]) and pair[1].batch.request
        ):
            most = max(self.batching.nets_in_a_call(request), 1) if request else 1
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
        outcomes = [collector.outcome() for collector in self._collectors]
        self._collectors = []
        return outcomes
