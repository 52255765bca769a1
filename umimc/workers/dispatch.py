"""Keeping a bounded number of tasks in flight, and running again those whose worker died."""

import logging
import queue
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..errors import ModelError, UmimcError
from ..lattice.indices import Index
from .shipping import Reply

log = logging.getLogger("umimc")

Finish = Callable[[Any, Any, Any], None]
Locate = Callable[[Any], Index | None]

_TASKS_PER_WORKER = 2
_DEATHS_TO_ISOLATE = 2
_DEATHS_TO_GIVE_UP = 4
# Waking now and then lets Ctrl-C through on every platform, and notices workers that have joined.
_SECONDS_TO_WAKE = 0.25


class Backend(ABC):
    """Somewhere to run tasks.

    Attributes:
        survives: Whether tasks can still run after a worker has died.
    """

    survives = False

    @abstractmethod
    def load(self, function: Callable[[Any], Any]) -> None:
        """Set the function that the tasks are for."""

    @abstractmethod
    def submit(self, task: Any, asked: bool) -> Future[Reply | None]:
        """Start a task. `asked` says that a worker returned it for want of the function."""

    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at once."""

    def limit(self) -> int:
        """How many tasks to keep in flight now."""
        return _TASKS_PER_WORKER * self.size()

    def deaths(self, error: BaseException) -> int:
        """How many dead workers a task's error stands for."""
        return int(isinstance(error, BrokenExecutor))

    def cancel(self, futures: Collection[Future[Reply | None]]) -> None:
        """Give up the tasks in flight."""
        for future in futures:
            future.cancel()

    def check(self) -> None:  # noqa: B027
        """Called while no task finishes. Raises if none ever will."""

    def close(self) -> None:  # noqa: B027
        """Release whatever was started here."""


@dataclass(eq=False)
class _Entry:
    label: Any
    task: Any
    deaths: int = 0
    asked: bool = False


class Dispatch:
    """One pass over some tasks. The arguments are those of `Workers.run`."""

    def __init__(
        self,
        backend: Backend,
        tasks: Iterable[tuple[Any, Any]],
        finish: Finish,
        locate: Locate,
        is_optional: Callable[[Any], bool],
    ) -> None:
        self._is_optional = is_optional
        self._backend, self._finish, self._locate = backend, finish, locate
        self._fresh = (_Entry(label, task) for label, task in tasks)
        self._again: deque[_Entry] = deque()
        self._flying: dict[Future[Reply | None], _Entry] = {}
        self._done: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._suspects: set[_Entry] = set()

    def run(self) -> None:
        """Finish every task."""
        try:
            while self._fill():
                try:
                    future = self._done.get(timeout=_SECONDS_TO_WAKE)
                except queue.Empty:
                    self._backend.check()
                    continue
                self._land(future)
                for _ in range(self._done.qsize()):
                    self._land(self._done.get())
        except Exception:
            # An error loses no work that has finished. Ctrl-C is not treated so, as it also
            # reaches the solvers that a model starts, whose samples would pass for failures.
            for future in [future for future in self._flying if future.done()]:
                if not future.cancelled() and future.exception() is None:
                    with suppress(Exception):
                        self._land(future)
            raise
        finally:
            self._backend.cancel(self._flying)

    def _fill(self) -> bool:
        """Submit tasks up to the limit, and say whether any is in flight."""
        limit, deadline = self._backend.limit(), time.monotonic() + _SECONDS_TO_WAKE
        # One death can fail many tasks, so suspects run alone to find the guilty one.
        while len(self._flying) < limit and not (self._flying and self._suspects):
            if time.monotonic() > deadline and not self._done.empty():
                break  # a long backlog must not keep finished work from the checkpoint
            entry = self._again.popleft() if self._again else next(self._fresh, None)
            if entry is None:
                break
            try:
                future = self._backend.submit(entry.task, entry.asked)
            except BrokenExecutor as error:
                if self._is_optional(entry.task):
                    self._finish(entry.label, entry.task, None)
                    continue
                if not self._flying:
                    raise UmimcError(f"The executor is broken: {error}. Start another.") from error
                self._again.appendleft(entry)  # the tasks in flight are about to say why
                break
            self._flying[future] = entry
            future.add_done_callback(self._done.put)
        return bool(self._flying)

    def _land(self, future: Future[Reply | None]) -> None:
        entry = self._flying.pop(future)
        if future.cancelled():
            raise UmimcError(
                "The executor cancelled a task. Keep it open until the run ends; with a "
                "checkpoint no finished work is lost."
            )
        error = future.exception()
        reply = Reply() if error else future.result()
        if reply is None or (error and self._may_run_again(entry, error)):
            entry.asked |= reply is None
            self._again.append(entry)
        else:
            self._suspects.discard(entry)
            self._finish(entry.label, entry.task, reply.unwrap())

    def _may_run_again(self, entry: _Entry, error: BaseException) -> bool:
        """Count the death of a task's worker. Unless the task is optional, a last one is fatal."""
        if not (deaths := self._backend.deaths(error)):
            raise error
        entry.deaths += deaths
        if entry.deaths >= _DEATHS_TO_ISOLATE:
            self._suspects.add(entry)
        if not self._backend.survives or entry.deaths >= _DEATHS_TO_GIVE_UP:
            if self._is_optional(entry.task):
                return False
            raise self._fatal(entry) from error
        log.warning("A worker died. A batch that it took with it runs again.")
        return True

    def _fatal(self, entry: _Entry) -> ModelError:
        index, alone = self._locate(entry.task), self._backend.survives
        suspects = [entry] if alone else [entry, *self._flying.values()]
        indices = dict.fromkeys(self._locate(suspect.task) for suspect in suspects)
        what = "the model" if index is None else f"index {' or '.join(map(str, indices))}"
        event = (
            f"A worker died each time that it evaluated {what}."
            if alone
            else f"A worker died while evaluating {what}, and this executor cannot replace it."
        )
        return ModelError(
            f"{event} Does the model crash or run out of memory there? A lower max_index may "
            "help, and with a checkpoint no finished work is lost. So may a smaller batch_size, "
            "which needs a new checkpoint.",
            index,
        )
