"""The user's Dask cluster as a place where tasks run.

- A worker that joins gets work within about a second. Each thread has 4 to 64 batches in flight,
  about 20 seconds of work, which is the demand that `cluster.adapt()` sees. With its default
  `target_duration`, a cluster keeps growing if a batch takes a tenth of a second or more.
- A compiled solver that holds the GIL stops its worker's heartbeat, and Dask ends a worker that is
  silent for `worker-ttl`, five minutes. The run adds a callback to the scheduler that exempts a
  worker while it has a batch of umimc. A worker that dies is still replaced; one that freezes is
  waited for. If the scheduler refuses the callback, the error says how to turn `worker-ttl` off. A
  problem that pickles to over 64 kB passes from worker to worker, so with such a solver a new
  worker may wait one batch for it.
"""

import logging
import math
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from ..errors import UmimcError
from . import shipping
from .dispatch import Backend
from .shipping import Reply

log = logging.getLogger("umimc")

_PREFIX = "umimc-"
_SECONDS_BETWEEN_COUNTS = 1.0
# `cluster.adapt()` asks for the threads that would finish the tasks it can see in 5 seconds. So
# it grows only while each thread has more work waiting than that, and more than one task.
_SECONDS_IN_FLIGHT = 20.0
_FEWEST_TASKS_PER_THREAD = 4
_MOST_TASKS_PER_THREAD = 64
_FEWEST_THREADS = 4
_MOST_BYTES_IN_A_TASK = 2**16


class Dask(Backend):
    """The user's Dask cluster, whose scheduler runs a dead worker's tasks again by itself."""

    survives = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor()
        self._threads, self._counted = 1, -math.inf
        self._seconds = _SECONDS_IN_FLIGHT

    def load(self, function: Callable[[Any], Any]) -> None:
        self.check()
        self._token, parcel = shipping.pack(function)
        # A worker that holds the GIL cannot pass data on, so a small parcel goes with every task.
        # A large one is a task's result, which Dask moves to each worker once and, unlike
        # scattered data, makes again if its worker dies.
        small = len(parcel) <= _MOST_BYTES_IN_A_TASK
        self._parcel = parcel if small else self._client.submit(bytes, parcel, pure=False)
        try:
            self._client.run_on_scheduler(_excuse_silence)
        except Exception:
            log.debug("The Dask scheduler keeps its worker-ttl for our tasks.", exc_info=True)

    def submit(self, task: Any, asked: bool) -> Future[Reply | None]:
        self.check()
        key = _PREFIX + uuid.uuid4().hex
        future: Future[Reply | None] = self._executor.submit(
            shipping.call, self._token, self._parcel, task, key=key
        )
        future.add_done_callback(self._time)
        return future

    def size(self) -> int:
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS:
            self.check()
            threads = sum(self._client.nthreads().values())
            if self._threads and not threads:
                log.warning("The Dask cluster has no workers. The run waits for one.")
            self._threads, self._counted = threads, time.monotonic()
        return self._threads

    def limit(self) -> int:
        tasks = min(_SECONDS_IN_FLIGHT / max(self._seconds, 1e-3), _MOST_TASKS_PER_THREAD)
        return max(self.size(), _FEWEST_THREADS) * max(int(tasks), _FEWEST_TASKS_PER_THREAD)

    def check(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise UmimcError(
                "The Dask client is closed, or has lost its scheduler. Connect another; with a "
                "checkpoint no finished work is lost."
            )

    def cancel(self, futures: Collection[Future[Reply | None]]) -> None:
        # One message cancels all of an executor's tasks, where each future would send its own.
        if futures and self._client.status == "running":
            with suppress(Exception):  # no trouble here may hide why the run ends
                self._executor.shutdown(wait=False)
            self._executor = self._client.get_executor()

    def deaths(self, error: BaseException) -> int:
        # Dask need not be installed, so its error is known by name.
        if type(error).__name__ != "KilledWorker":
            return 0
        address = error.last_worker.address  # type: ignore[attr-defined]
        for _, event in self._client.get_events("scheduler"):
            silenced = isinstance(event, dict) and event.get("action") == "worker-ttl-timed-out"
            if silenced and address in event["workers"]:
                raise UmimcError(
                    f"Dask ended a worker that had been silent for {event['ttl']:g} seconds, as "
                    "one is while a compiled model holds the GIL. Before you start the cluster, "
                    'call dask.config.set({"distributed.scheduler.worker-ttl": None}).'
                ) from error
        return 2  # the scheduler has already tried again

    def _time(self, future: Future[Reply | None]) -> None:
        if not future.cancelled() and future.exception() is None and (reply := future.result()):
            self._seconds = (self._seconds + reply.seconds) / 2  # as the scheduler averages


def _excuse_silence(dask_scheduler: Any) -> None:
    """Exempt a worker from `worker-ttl` for as long as it has one of our tasks.

    A solver that holds the GIL stops its worker's heartbeat. A worker that really dies is still
    noticed, by its broken connection.
    """
    from distributed.metrics import time as now
    from tornado.ioloop import PeriodicCallback

    def vouch() -> None:
        for worker in dask_scheduler.workers.values():
            if any(str(task.key).startswith(_PREFIX) for task in worker.processing):
                worker.last_seen = now()

    if dask_scheduler.worker_ttl and _PREFIX not in dask_scheduler.periodic_callbacks:
        # The scheduler stops its callbacks when it closes.
        callback = dask_scheduler.periodic_callbacks[_PREFIX] = PeriodicCallback(vouch, 250)
        callback.start()
