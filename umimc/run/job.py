"""The work on one batch: evaluate its samples, take their features, and summarise them."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..problem.outputs import OutputSpec
from ..problem.precision import of_values
from ..problem.problem import Problem
from ..sampling.batch_result import BatchResult
from ..sampling.deadline import Deadline, OutOfTime
from ..sampling.draws import BatchInputs
from ..sampling.evaluation import Evaluation, Piece
from ..sampling.noise import is_first_of_its_kind, samples_to_repeat
from ..sampling.reduction import reduce_batch
from ..sampling.request import Batch
from ..statistics.base import Statistic
from ..store.cache import EvaluationCache, Missing, Save
from ..store.cached_calls import CachedCalls, GuardedCalls, Wanted, lacks_memory
from ..store.records import CallRecord
from ..store.witness import Witness


class Task(NamedTuple):
    """A batch for a worker.

    Attributes:
        form: What whole outputs look like, if the batch was cut short and runs again.
        first_try: The batch as it was then, whose work is counted too.
        call_records: Its evaluations so far, or None if none are kept.
        save: Takes new evaluations as they come, for a worker in the checkpoint's process.
        also: More nets of the same request, to evaluate in the same calls.
        recorded: Whether an earlier call drew the batch, so that its stored inputs hold.
        witness: Whether to return its first sample whole.
        check: Whether to return nothing else.
    """

    batch: Batch
    form: OutputSpec | None = None
    first_try: BatchResult | None = None
    call_records: Sequence[CallRecord] | None = None
    deadline: Deadline | None = None
    save: Save | None = None
    also: tuple[Batch, ...] = ()
    recorded: bool = False
    witness: bool = False
    check: bool = False


class Done(NamedTuple):
    """A worker's answer.

    Attributes:
        finished: The task's batches, unless time or memory ran out.
        call_records: The evaluations to keep.
        given_up: Why an optional batch cannot be evaluated at all, if that is so.
    """

    finished: Sequence[BatchResult]
    call_records: Sequence[CallRecord] = ()
    witness: Witness | None = None
    given_up: str = ""


@dataclass(frozen=True)
class Job:
    """All that a worker needs to evaluate any batch of a run."""

    problem: Problem
    statistic: Statistic
    designs: tuple[tuple[int, ...], ...]
    key: str
    skip_failures: bool

    def __call__(self, task: Task) -> Done:
        """Evaluate a batch. An error has the evaluations before it as `unsaved_call_records`."""
        cache = EvaluationCache(self.key, task.call_records or (), self.skip_failures, task.save)
        inputs = self._inputs(task)
        if task.call_records is None:
            calls = GuardedCalls(self.problem, task.batch.request, task.deadline)
        else:
            calls = CachedCalls(inputs, cache, task.deadline, recorded=task.recorded)
        evaluation = Evaluation(inputs, calls, self.skip_failures)
        try:
            if task.check:
                return Done([], witness=Witness.of(task.batch, evaluation.run(None, 0)))
            if task.also:
                pieces = evaluation.run_nets((task.batch, *task.also))
                finished = self._of_nets(evaluation, task, pieces)
            else:
                pieces = evaluation.run(task.form, self.repeats(task.batch))
                finished = [self._of_batch(evaluation, task, pieces)]
            witness = Witness.of(task.batch, pieces) if task.witness else None
            return Done(finished, cache.changed(), witness)
        except OutOfTime:
            return Done([], cache.changed())
        except BaseException as error:
            if task.batch.request.optional and isinstance(error, Exception) and lacks_memory(error):
                return Done([], cache.trusted(), given_up="for lack of memory")
            if task.save:
                task.save(cache.trusted())
            elif unsaved := cache.trusted():
                error.unsaved_call_records = unsaved  # type: ignore[attr-defined]
            raise

    def recall(
        self, task: Task, list_wanted: bool = False, repeats: bool = True
    ) -> BatchResult | list[Wanted]:
        """The batch from its call records alone or else, if asked, a list of what they lack."""
        cache = EvaluationCache(self.key, task.call_records or (), self.skip_failures)
        inputs = self._inputs(task)
        calls = CachedCalls(inputs, cache, may_call=False, recorded=task.recorded)
        evaluation = Evaluation(inputs, calls, self.skip_failures)
        try:
            pieces = evaluation.run(task.form, repeats * self.repeats(task.batch))
            return self._of_batch(evaluation, task, pieces)
        except Missing as missing:
            return list(calls.wanted(self.repeats(task.batch), missing)) if list_wanted else []

    def repeats(self, batch: Batch) -> int:
        """How many more evaluations at the batch's finest corner look for the model's own noise."""
        if len(self.designs) > 1 or self.statistic._freezes_inputs:
            return samples_to_repeat(self.problem, batch)
        return 0

    def may_fuse(self, task: Task) -> bool:
        """Whether a task is a net that needs no calls of its own, for checks or to be kept."""
        batch = task.batch
        is_whole_net = 1 < batch.request.points == batch.size and self.problem.vectorized
        if self.skip_failures or task.call_records is not None or not is_whole_net:
            return False
        checked = len(batch.request.corners) == 1 and is_first_of_its_kind(batch)
        return not (checked or self.repeats(batch))

    def _inputs(self, task: Task) -> BatchInputs:
        return BatchInputs(
            self.problem, ((),) if task.check else self.designs, self.key, task.batch
        )

    def _of_nets(self, fused: Evaluation, task: Task, pieces: list[Piece]) -> list[BatchResult]:
        form = fused.form
        assert form is not None
        evaluations = tuple(count // len(pieces) for count in fused.calls.evaluations)
        seconds = tuple(total / len(pieces) for total in fused.calls.seconds)
        return [
            BatchResult(
                *reduce_batch(self.statistic, [piece], form, task.batch.request),
                0,
                "",
                evaluations,
                seconds,
                form.shape,
                max(fused.precision, *(of_values(corner[:1]) for corner in piece.outputs)),
                form.names,
            )
            for piece in pieces
        ]

    def _of_batch(self, evaluation: Evaluation, task: Task, pieces: list[Piece]) -> BatchResult:
        batch = task.batch
        form = evaluation.form if pieces else None
        reduced = reduce_batch(self.statistic, pieces, form, batch.request) if form else ((), ())
        evaluations, seconds = tuple(evaluation.calls.evaluations), tuple(evaluation.calls.seconds)
        if first := task.first_try:
            evaluations = tuple(map(operator.add, first.evaluations, evaluations))
            seconds = tuple(map(operator.add, first.seconds, seconds))
        return BatchResult(
            *reduced,
            evaluation.failures,
            evaluation.reason,
            evaluations,
            seconds,
            None if form is None else form.shape,
            evaluation.precision,
            () if form is None else form.names,
            tuple(evaluation.repeats),
        )
