"""Local worker processes, which keep what a model caches and end as any Python program does.

loky starts them, so a script needs no main guard. Its pool is not used: that replaces a worker
that grows, fails every task when one worker dies, and hangs if it must kill without pgrep.
"""

import logging
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from . import child, shipping
from .dispatch import Backend
from .shipping import Reply

log = logging.getLogger("umimc")

_SECONDS_TO_CLEAN_UP = 30.0
_SECONDS_TO_STOP = 2.0
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class _Worker:
    """One process, and the pipe to it.

    Attributes:
        loaded: Whether it has been sent the function.
        busy: Whether it owes a reply.
    """

    def __init__(self, threads: int) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.pipe, theirs = context.Pipe()
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        self.process = context.Process(target=child.serve, args=(theirs, os.getpid()), env=limits)
        with theirs, _deaf_to_interrupts():
            self.process.start()
        self.loaded = self.busy = False

    def ask(self, message: bytes) -> bytes:
        """The reply to a message."""
        with suppress(EOFError, OSError):
            self.pipe.send_bytes(message)
            # A program that the model started may keep the pipe open after the worker's death.
            while not (replied := self.pipe.poll(0.25)) and self.process.is_alive():
                pass
            if replied:
                return bytes(self.pipe.recv_bytes())
        _wait_for([self], _SECONDS_TO_CLEAN_UP)
        _kill([self])
        raise BrokenExecutor(f"A worker ended with the exit code {self.process.exitcode}.")


class Processes(Backend):
    """Processes of our own, started when first needed and replaced when one dies."""

    survives = True

    def __init__(self, count: int) -> None:
        import loky

        self._count = count
        # Each worker gets its share of the cores, unless the user has set a lower limit.
        given = (os.environ.get(name, "") for name in _THREAD_VARIABLES)
        limits = [loky.cpu_count() // count, *(int(x) for x in given if x.isdecimal())]
        self._threads = max(min(limits), 1)
        self._workers: list[_Worker] = []
        self._couriers: ThreadPoolExecutor | None = None
        self._lock = threading.Lock()

    def load(self, function: Callable[[Any], Any]) -> None:
        from threadpoolctl import threadpool_limits

        self.close()
        # The draws that a worker must match can depend on the number of BLAS threads.
        with threadpool_limits(self._threads):
            self._token, self._parcel = shipping.pack(function)

    def submit(self, task: Any, asked: bool) -> Future[Reply | None]:
        if self._couriers is None:
            self._couriers = ThreadPoolExecutor(self._count, "umimc")
            self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
            for place in range(self._count):
                self._workers.append(_Worker(self._threads))
                self._idle.put(place)
        return self._couriers.submit(self._deliver, task)

    def size(self) -> int:
        return self._count

    def close(self) -> None:
        with self._lock:
            workers, couriers = self._workers, self._couriers
            self._workers, self._couriers = [], None
        try:
            _end(workers)
        finally:
            _kill(workers)
            if couriers is not None:
                couriers.shutdown(cancel_futures=True)
            for worker in workers:
                worker.pipe.close()

    def _deliver(self, task: Any) -> Reply | None:
        """Take a task to an idle worker, and wait for its reply."""
        import cloudpickle

        place = self._idle.get()
        try:
            with self._lock:
                if self._couriers is None:
                    return None
                if (worker := self._workers[place]).busy:  # it died over its last task
                    worker.pipe.close()
                    worker = self._workers[place] = _Worker(self._threads)
                parcel = None if worker.loaded else self._parcel
                message = cloudpickle.dumps((self._token, parcel, task))
                worker.loaded = worker.busy = True
            answer = worker.ask(message)
            worker.busy = False
            reply: Reply | None = pickle.loads(answer)
            return reply
        finally:
            self._idle.put(place)


def _end(workers: Sequence[_Worker]) -> None:
    """Stop the workers that are busy, and give the others time for their model's clean-up."""
    idle = [worker for worker in workers if worker.loaded and not worker.busy]
    others = [worker for worker in workers if worker not in idle]
    for worker in idle:
        with suppress(OSError):
            worker.pipe.send_bytes(b"")
    # Once a worker has gone, nothing shows which programs were its own.
    solvers = _with_descendants(others)
    try:
        if os.name == "posix":
            for worker in others:
                worker.process.terminate()
            _wait_for(others, _SECONDS_TO_STOP)
    finally:
        _kill(others, *solvers)
    if not _wait_for(idle, _SECONDS_TO_CLEAN_UP):
        log.warning("A worker did not end within %g seconds, and is killed.", _SECONDS_TO_CLEAN_UP)


def _with_descendants(workers: Sequence[_Worker]) -> list[psutil.Process]:
    """The workers' processes, and the programs that they have started."""
    found = []
    for worker in workers:
        with suppress(psutil.Error):
            if worker.process.is_alive():
                process = psutil.Process(worker.process.pid)
                found += [process, *process.children(recursive=True)]
    return found


def _kill(workers: Sequence[_Worker], *others: psutil.Process) -> None:
    for process in *_with_descendants(workers), *others:
        with suppress(psutil.Error):
            process.kill()
    _wait_for(workers, _SECONDS_TO_STOP)


def _wait_for(workers: Sequence[_Worker], seconds: float) -> bool:
    """Whether the workers all end within that time."""
    deadline = time.monotonic() + seconds
    while any(worker.process.is_alive() for worker in workers):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """A process started meanwhile inherits the mask, so Ctrl-C cannot break into its imports."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as lokys_tracker

    # Starting either of these lifts the mask.
    resource_tracker.ensure_running()
    lokys_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
