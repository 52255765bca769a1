"""The work on one batch: evaluate its samples, take their features, and summarise them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..problem.outputs import OutputSpec
from ..problem.problem import Problem
from ..sampling.batch_result import BatchResult
from ..sampling.calls import ModelCalls
from ..sampling.deadline import Deadline, OutOfTime
from ..sampling.draws import BatchInputs
from ..sampling.evaluation import Evaluation, Piece
from ..sampling.failures import lacks_memory
from ..sampling.noise import is_checked, samples_to_repeat
from ..sampling.reduction import reduce_batch
from ..sampling.request import Batch
from ..statistics.base import Statistic
from ..store.cache import EvaluationCache, Save
from ..store.cached_calls import CachedCalls, Missing, Wanted
from ..store.records import CallRecord
from ..store.witness import Witness, witnesses_of
from ..workers.pool import Workers


class Task(NamedTuple):
    """A batch for a worker.

    Attributes:
        form: What whole outputs look like, if a batch that fails or is cut short must know.
        first_try: The batch as it was then, whose work is counted too.
        records: Its evaluations so far, or None if none are kept.
        save: Takes new evaluations as they come, for a worker in the checkpoint's process.
        also: More nets of the same request, to evaluate in the same calls.
        recorded: Whether an earlier call drew the batch, so that its stored inputs hold.
        may_call: Whether the model may be called, or the records must do.
        check: Whether to return nothing but the witness.
    """

    batch: Batch
    form: OutputSpec | None = None
    first_try: BatchResult | None = None
    records: Sequence[CallRecord] | None = None
    deadline: Deadline | None = None
    save: Save | None = None
    also: Sequence[Batch] = ()
    recorded: bool = False
    may_call: bool = True
    check: bool = False


class Done(NamedTuple):
    """A worker's answer.

    Attributes:
        finished: The task's batches, unless time or memory ran out.
        records: The evaluations to keep.
        witnesses: The samples by which a later run can check the model.
        given_up: Why an optional batch cannot be evaluated at all, if that is so.
        wanted: What the records lack, if the model was not to be called. It is found on demand.
    """

    finished: Sequence[BatchResult]
    records: Sequence[CallRecord] = ()
    witnesses: Sequence[Witness] = ()
    given_up: str = ""
    wanted: Iterable[Wanted] = ()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to evaluate any batch of a run."""

    problem: Problem
    statistic: Statistic
    designs: tuple[tuple[int, ...], ...]
    key: str
    skip_failures: bool

    def __call__(self, task: Task) -> Done:
        """Evaluate a batch. An error has the evaluations before it as `unsaved_records`."""
        batch, designs = task.batch, ((),) if task.check else self.designs
        repeats = 0 if task.check else self.repeats(batch)
        inputs = BatchInputs(self.problem, designs, self.key, batch, task.also)
        cache = EvaluationCache(self.key, task.records or (), self.skip_failures, task.save)
        calls = ModelCalls(self.problem, batch.request, task.deadline)
        if task.records is not None:
            calls = cached = CachedCalls(inputs, cache, task.deadline, task.may_call, task.recorded)
        if first := task.first_try:
            calls.evaluations, calls.seconds = list(first.evaluations), list(first.seconds)
        evaluation = Evaluation(inputs, calls, self.skip_failures)
        try:
            pieces = evaluation.run(task.form, repeats)
            finished = [] if task.check else self._results(task, evaluation, pieces)
            witnesses = witnesses_of(batch, pieces * task.may_call, bool(self.problem.models))
            return Done(finished, cache.changed(), witnesses)
        except Missing as missing:
            return Done([], wanted=cached.wanted(repeats, missing))
        except OutOfTime:
            return Done([], cache.changed())
        except BaseException as error:
            if batch.request.optional and isinstance(error, Exception) and lacks_memory(error):
                return Done([], cache.trusted(), given_up="for lack of memory")
            error.unsaved_records = cache.trusted()  # type: ignore[attr-defined]
            raise

    def run_on(self, workers: Workers, tasks: Iterable[Task]) -> list[Done]:
        """Evaluate tasks outside any stage. The answers are in the order of the tasks."""
        answers: dict[int, Done] = {}

        def keep(number: int, task: Task, done: Done) -> None:
            answers[number] = done

        workers.run(self, enumerate(tasks), keep, lambda task: task.batch.request.finest)
        return [answers[number] for number in sorted(answers)]

    def repeats(self, batch: Batch) -> int:
        """How many more evaluations at the batch's finest corner look for the model's own noise."""
        if len(self.designs) > 1 or self.statistic._freezes_inputs:
            return samples_to_repeat(self.problem, batch)
        return 0

    def may_fuse(self, task: Task) -> bool:
        """Whether a task is a net that needs no calls of its own, for checks or to be kept."""
        batch = task.batch
        is_whole_net = 1 < batch.request.points == batch.size and self.problem.vectorized
        is_plain = task.records is None and not self.skip_failures
        return is_whole_net and is_plain and not (is_checked(batch) or self.repeats(batch))

    def _results(
        self, task: Task, evaluation: Evaluation, pieces: list[Piece]
    ) -> list[BatchResult]:
        """That of each of the task's batches. Nets that were fused share the calls evenly."""
        form, calls = evaluation.form if pieces else None, evaluation.calls
        groups, size = [pieces], task.batch.size
        if task.also:
            nets = range(1 + len(task.also))
            groups = [[pieces[0].rows(slice(i * size, (i + 1) * size))] for i in nets]
        request, statistic, models = task.batch.request, self.statistic, self.problem.models
        return [
            BatchResult(
                *(reduce_batch(statistic, group, form, request, models) if form else ((), ())),
                evaluation.failures,
                evaluation.reason,
                tuple(count // len(groups) for count in calls.evaluations),
                tuple(total / len(groups) for total in calls.seconds),
                form.shape if form else None,
                evaluation.precision,
                form.names if form else (),
                tuple(evaluation.repeats),
                tuple(evaluation.replaced),
            )
            for group in groups
        ]
