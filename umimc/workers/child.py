"""What one of the library's own worker processes does, from its start to its end."""

import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from . import shipping


class _Stop(BaseException):
    """Unwinds a running model. Unlike `SystemExit`, it cannot pass for a failed sample."""


def serve(connection: Any, parent: int) -> None:
    """Answer each message with a reply, until an empty one comes or the parent has gone."""
    import cloudpickle

    try:
        _set_up(parent)
        while message := connection.recv_bytes():
            try:
                reply = cloudpickle.dumps(shipping.call(*pickle.loads(message)))
            except _Stop:
                raise
            except BaseException as error:
                reply = cloudpickle.dumps(shipping.Reply.failed(error))
            _flush()
            connection.send_bytes(reply)
    except _Stop, EOFError, OSError:
        pass
    signal.signal(signal.SIGTERM, _ignore)  # the model's clean-up is next
    # multiprocessing waits for a process's children before it lets threads end, and so would
    # wait for ever on a pool that the model has left open.
    getattr(threading, "_shutdown", lambda: None)()


def _set_up(parent: int) -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what it means. A handler,
    # unlike SIG_IGN, is not passed on to the solvers that a model starts.
    signal.signal(signal.SIGINT, _ignore)
    signal.signal(signal.SIGTERM, _stop)
    with suppress(RuntimeError, OSError):  # there may be no stderr
        faulthandler.enable()
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _ignore(number: int, frame: Any) -> None:
    pass


def _stop(number: int, frame: Any) -> None:
    signal.signal(signal.SIGTERM, _ignore)
    raise _Stop


def _flush() -> None:
    """What the model printed reaches the log now, and so survives a later crash."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError, OSError):
            stream.flush()


def _exit_with(parent: int) -> None:
    """Leave no worker behind when the parent is killed, even if it was while this one started."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(2)
    os._exit(1)
