"""The `workers` argument: running tasks in series, or wherever the user chose."""

import numbers
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from .dask import Dask
from .dispatch import Backend, Dispatch, Finish, Locate
from .executors import AnyExecutor, Threads
from .processes import Processes


class Workers:
    """Runs tasks on a backend, or in this process if there is none."""

    def __init__(self, backend: Backend | None = None) -> None:
        self.backend = backend
        self._function: Callable[[Any], Any] | None = None

    @property
    def share_memory(self) -> bool:
        """Whether tasks run in this process."""
        return self.backend is None or isinstance(self.backend, Threads)

    def run(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[tuple[Any, Any]],
        finish: Finish,
        locate: Locate,
        is_optional: Callable[[Any], bool] = lambda task: False,
    ) -> None:
        """Call `finish(label, task, function(task))` for each label and task, in any order.

        `locate(task)` gives the index to blame if the task kills its worker. If such a task
        `is_optional`, it is finished with None instead. If the function has a `problem`, each
        other process must first show that it draws the same inputs.
        """
        if self.backend is None:
            for label, task in tasks:
                finish(label, task, function(task))
            return
        if function is not self._function:
            self.backend.load(function)
            self._function = function
        Dispatch(self.backend, tasks, finish, locate, is_optional).run()

    def close(self) -> None:
        """Stop the processes that were started here. The user's own executor stays open."""
        if self.backend is not None:
            self.backend.close()


def choose_workers(workers: Any) -> Workers:
    """Check the user's `workers`. Nothing is started yet."""
    if isinstance(workers, Workers):
        return workers
    if isinstance(workers, numbers.Integral) and not isinstance(workers, bool):
        count = int(workers)
        if count == -1:
            import loky

            count = loky.cpu_count()
        if count < 1:
            raise ValueError(f"workers is {workers}. Give a positive number, or -1 for all cores.")
        return Workers(None if count == 1 else Processes(count))
    if isinstance(workers, ThreadPoolExecutor):
        return Workers(Threads(workers))
    if isinstance(workers, Executor):
        return Workers(AnyExecutor(workers))
    if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):
        return Workers(Dask(workers))
    raise TypeError(
        f"workers must be an int, a concurrent.futures.Executor or a Dask Client, not {workers!r}."
    )
