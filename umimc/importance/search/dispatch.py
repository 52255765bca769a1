"""Running the search's solves: from the checkpoint where possible, and on workers otherwise."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lattice.indices import Index
from ...problem.inputs.rows import count, select
from ...problem.problem import Problem, declared_cost
from ...progress import Progress
from ...run.pauses import Unfinished
from ...store.checkpoint import Checkpoint
from ...workers.pool import Workers
from ..records import keep, recall, records_of
from ..solves import ModelSolver, Solved

_ROWS_OF_A_TASK = 64


@dataclass(frozen=True)
class _Job:
    solver: ModelSolver

    def __call__(self, task: tuple[Index, Any]) -> Solved:
        return self.solver(*task)


class Dispatcher:
    """The search's solver. Its outputs are the same on any workers.

    Args:
        end: The time of day by which every call must have ended.

    Raises:
        Unfinished: There is no time for the next solve.
    """

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        store: Checkpoint | None,
        end: float,
        progress: Progress,
    ) -> None:
        self._problem, self._job = problem, _Job(ModelSolver(problem, workers.share_memory))
        self._workers, self._store, self._end, self._progress = workers, store, end, progress
        self._calls = itertools.count()
        self._pace: float | None = None  # seconds for each unit of cost, once a solve has succeeded

    def __call__(self, index: Index, x: Any) -> Solved:
        n, cost, store = count(x), declared_cost(self._problem, index), self._store
        records = records_of(store, index, x, next(self._calls)) if store else []
        solved, missing = recall(records) if store else (Solved.blank(n), list(range(n)))
        seconds, left = solved.seconds, len(missing)

        def finish(rows: Sequence[int], task: Any, done: Solved | None) -> None:
            nonlocal seconds, left
            if done is None:
                done = Solved.blank(len(rows))
                done.failures.update(dict.fromkeys(range(len(rows)), "killed its worker"))
            solved.outputs[rows] = done.outputs
            solved.failures.update({rows[i]: what for i, what in done.failures.items()})
            solved.causes.update({rows[i]: cause for i, cause in done.causes.items()})
            seconds, left = seconds + done.seconds, left - len(rows)
            if len(done.failures) < len(rows):
                self._pace = done.seconds / (cost * len(rows))
            if store:
                keep(store, records, dict(zip(rows, done.outputs, strict=True)), done.seconds)
            self._progress.advance(cost * len(rows))

        self._progress.plan(cost * left, lambda: "searching for failures")
        tasks = ((rows, (index, select(x, n, np.array(rows)))) for rows in self._cut(missing, cost))
        self._workers.run(self._job, tasks, finish, lambda task: task[0], lambda task: True)
        if left:
            raise Unfinished
        return solved._replace(seconds=seconds)

    def _cut(self, rows: list[int], cost: float) -> Iterator[list[int]]:
        """The rows of each task, while there is time. The first starts however late it is."""
        problem = self._problem
        size = (
            min(problem.batch_size or _ROWS_OF_A_TASK, _ROWS_OF_A_TASK) if problem.vectorized else 1
        )
        for own in (rows[start : start + size] for start in range(0, len(rows), size)):
            if self._pace is not None and time.time() + self._pace * cost * len(own) > self._end:
                return
            yield own
