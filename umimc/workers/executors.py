"""The user's own executor as a place where tasks run: threads, or any other kind."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from . import shipping
from .dispatch import Backend
from .shipping import Reply

_WORKERS_IF_UNKNOWN = 64


class AnyExecutor(Backend):
    """The user's executor, which has no way to address one worker."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def load(self, function: Callable[[Any], Any]) -> None:
        self._token, self._parcel = shipping.pack(function)
        self._submitted = 0

    def submit(self, task: Any, asked: bool) -> Future[Reply | None]:
        # The first tasks mostly go to a worker each. A worker that they miss asks.
        self._submitted += 1
        parcel = self._parcel if asked or self._submitted <= self.size() else None
        return self._executor.submit(shipping.call, self._token, parcel, task)

    def size(self) -> int:
        size = getattr(self._executor, "_max_workers", getattr(self._executor, "num_workers", 0))
        return size if isinstance(size, int) and size > 0 else _WORKERS_IF_UNKNOWN


class Threads(AnyExecutor):
    """The user's threads. They share the function, which therefore need not be picklable."""

    def load(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def submit(self, task: Any, asked: bool) -> Future[Reply | None]:
        function = self._function
        return self._executor.submit(lambda: Reply(function(task)))
