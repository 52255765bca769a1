"""A campaign's solves, which are looked up in its file, and asked for if they are not there."""

from collections.abc import Callable, Iterable
from typing import Any

from ..lattice.indices import Index
from ..problem.inputs.rows import count, select
from ..run.pauses import ExternalSolves, Unfinished
from ..store.cached_calls import Wanted
from ..store.checkpoint import Checkpoint
from ..workers.dispatch import Finish, Locate
from ..workers.pool import Workers
from .records import recall, records_of
from .solves import Solved


class ToldSolver:
    """The solver of a campaign.

    Attributes:
        misses: How many calls have lacked an output.

    Raises:
        Unfinished: Some outputs have not been told. They are now among those that are wanted.
    """

    def __init__(self, store: Checkpoint, external: ExternalSolves) -> None:
        self._store, self._external = store, external
        self._asked: set[tuple[str, int]] = set()
        self.misses = 0

    def __call__(self, index: Index, x: Any) -> Solved:
        records = records_of(self._store, index, x)
        solved, missing = recall(records)
        if not missing:
            return solved
        self.misses += 1
        for row in missing:
            if (name := (records[row].name, row)) not in self._asked:
                self._asked.add(name)
                self._external.wanted.append(Wanted(records[row], row, select(x, count(x), row)))
        self._store.put((), dict.fromkeys(records[row] for row in missing))
        raise Unfinished


class Rounds(Workers):
    """Goes through all of a stage, so that its solves are asked for together, and then pauses."""

    def __init__(self, solver: ToldSolver) -> None:
        super().__init__()
        self._solver = solver

    def run(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[tuple[Any, Any]],
        finish: Finish,
        locate: Locate,
        is_optional: Callable[[Any], bool] = lambda task: False,
    ) -> None:
        """Finish the tasks whose outputs have all been told."""
        for label, task in tasks:
            misses = self._solver.misses
            done = function(task)
            if self._solver.misses == misses:
                finish(label, task, done)
        if self._solver.misses:
            raise Unfinished
