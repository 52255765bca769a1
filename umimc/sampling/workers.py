"""Running tasks in series, on local processes, on an executor, or on a Dask cluster."""

import logging
import numbers
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any

from ..errors import ModelError, UmimcError
from ..lattice import Index
from . import remote

log = logging.getLogger("umimc")

_ATTEMPTS = 3
_TASKS_PER_WORKER = 2
_WORKERS_IF_UNKNOWN = 64


class Workers:
    """Runs tasks in this process. Subclasses run them elsewhere."""

    def run(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[tuple[Any, Any]],
        finish: Callable[[Any, Any, Any], None],
        locate: Callable[[Any], Index | None],
    ) -> None:
        """Call `finish(label, task, function(task))` for each label and task, in any order.

        `locate(task)` gives the index to blame if the task kills its worker.
        """
        for label, task in tasks:
            finish(label, task, function(task))

    def close(self) -> None:
        """Release whatever was started here."""


@dataclass
class _Entry:
    label: Any
    task: Any
    deaths: int = 0
    needs_function: bool = False


class _ExecutorWorkers(Workers):
    """Runs tasks on the user's executor, which is never shut down."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._function: Any = None
        self._parcel: Any = None
        self._token = ""

    def run(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[tuple[Any, Any]],
        finish: Callable[[Any, Any, Any], None],
        locate: Callable[[Any], Index | None],
    ) -> None:
        if function is not self._function:
            self._function = function
            self._prepare()
        fresh = (_Entry(label, task) for label, task in tasks)
        again: deque[_Entry] = deque()
        flying: dict[Future[Any], _Entry] = {}
        limit = _TASKS_PER_WORKER * self._size()
        try:
            while self._fill(flying, again, fresh, limit):
                # Waking now and then lets Ctrl-C through on every platform.
                done, _ = wait(flying, timeout=0.25, return_when=FIRST_COMPLETED)
                # Successes come first, so that an error loses no work that has finished.
                for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                    entry = flying.pop(future)
                    reply = self._reply(future, entry, locate)
                    if reply is None:
                        again.append(entry)
                    else:
                        finish(entry.label, entry.task, reply.unwrap())
        except Exception:
            self._salvage(flying, finish)
            raise
        finally:
            for future in flying:
                future.cancel()

    def _fill(
        self,
        flying: dict["Future[Any]", _Entry],
        again: deque[_Entry],
        fresh: Iterator[_Entry],
        limit: int,
    ) -> bool:
        """Submit tasks up to the limit, and say whether any is in flight."""
        while len(flying) < limit:
            # A task that was there when a worker died runs alone, so that the blame is its own.
            if flying and any(entry.deaths for entry in (*flying.values(), *again)):
                break
            entry = again.popleft() if again else next(fresh, None)
            if entry is None:
                break
            try:
                future = self._submit(entry)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            flying[future] = entry
        return bool(flying)

    def _reply(
        self, future: "Future[Any]", entry: _Entry, locate: Callable[[Any], Index | None]
    ) -> remote.Reply | None:
        """The task's reply, or None if it must run again."""
        try:
            reply: remote.Reply | None = future.result()
        except CancelledError as error:
            raise UmimcError("The executor cancelled a task. Was it shut down?") from error
        except Exception as error:
            # Dask's KilledWorker is known by name, as Dask need not be installed.
            if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
                raise
            entry.deaths += 1
            index = locate(entry.task)
            log.warning("A worker died while index %s was being evaluated.", index)
            if entry.deaths <= _ATTEMPTS and self._survives():
                return None
            raise ModelError(
                f"A worker died {'each time' if entry.deaths > 1 else 'while'} it was evaluating "
                f"{'the model' if index is None else f'index {index}'}. Does the model crash or "
                "run out of memory there? A smaller batch_size or max_index may help, and with a "
                "checkpoint no finished work is lost.",
                index,
            ) from error
        entry.needs_function = reply is None
        return reply

    def _salvage(
        self, flying: dict["Future[Any]", _Entry], finish: Callable[[Any, Any, Any], None]
    ) -> None:
        """After an error, still hand over the tasks that have finished."""
        for future, entry in flying.items():
            if future.done() and not future.cancelled() and not future.exception():
                reply = future.result()
                if reply is not None and reply.error is None:
                    finish(entry.label, entry.task, reply.value)

    def _prepare(self) -> None:
        self._token, self._parcel = remote.pack(self._function)

    def _submit(self, entry: _Entry) -> "Future[Any]":
        # Only a worker that has asked for the function is sent it.
        parcel = self._parcel if entry.needs_function else None
        future: Future[Any] = self._executor.submit(remote.call, self._token, parcel, entry.task)
        return future

    def _size(self) -> int:
        for name in ("_max_workers", "num_workers"):
            if isinstance(size := getattr(self._executor, name, None), int) and size > 0:
                return size
        return _WORKERS_IF_UNKNOWN

    def _survives(self) -> bool:
        """Whether tasks can still run after a worker has died."""
        return False


class _ThreadWorkers(_ExecutorWorkers):
    """Threads share the function, which therefore need not be picklable."""

    def _prepare(self) -> None:
        pass

    def _submit(self, entry: _Entry) -> "Future[Any]":
        function, task = self._function, entry.task
        future: Future[Any] = self._executor.submit(lambda: remote.Reply(function(task)))
        return future


class _LocalWorkers(_ExecutorWorkers):
    """Processes of our own, started when first needed and replaced when one dies."""

    def __init__(self, count: int) -> None:
        super().__init__(None)
        self._count = count

    def _prepare(self) -> None:
        super()._prepare()
        self.close()

    def _submit(self, entry: _Entry) -> "Future[Any]":
        import loky

        if self._executor is not None:
            try:
                return super()._submit(entry)
            except BrokenExecutor:
                self.close()
        threads = max(loky.cpu_count() // self._count, 1)
        self._executor = loky.ProcessPoolExecutor(
            self._count,
            initializer=remote.start_worker,
            initargs=(self._token, self._parcel, threads, os.getpid()),
            env=dict.fromkeys(remote.THREAD_VARIABLES, str(threads)),
        )
        return super()._submit(entry)

    def _size(self) -> int:
        return self._count

    def _survives(self) -> bool:
        return True

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None


class _DaskWorkers(_ExecutorWorkers):
    """A Dask cluster, whose scheduler runs the tasks of a dead worker again by itself."""

    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client = client

    def _prepare(self) -> None:
        super()._prepare()
        # Unlike scattered data, a task's result is made again if its worker dies.
        self._parcel = self._client.submit(bytes, self._parcel, pure=False)

    def _submit(self, entry: _Entry) -> "Future[Any]":
        entry.needs_function = True  # a reference; Dask moves the data to each worker once
        return super()._submit(entry)

    def _size(self) -> int:
        # A cluster that scales on demand needs more tasks than it has threads to see the demand.
        return max(2 * sum(self._client.nthreads().values()), 8)


def choose_workers(workers: Any) -> Workers:
    """Check the user's `workers`. Nothing is started yet."""
    if isinstance(workers, numbers.Integral) and not isinstance(workers, bool):
        count = int(workers)
        if count == -1:
            import loky

            count = loky.cpu_count()
        if count < 1:
            raise ValueError(f"workers is {workers}. Give a positive number, or -1 for all cores.")
        return Workers() if count == 1 else _LocalWorkers(count)
    if isinstance(workers, ThreadPoolExecutor):
        return _ThreadWorkers(workers)
    if isinstance(workers, Executor):
        return _ExecutorWorkers(workers)
    if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):
        return _DaskWorkers(workers)
    raise TypeError(
        f"workers must be an int, a concurrent.futures.Executor or a Dask Client, not {workers!r}."
    )
