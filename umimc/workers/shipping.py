"""Sending a function to other processes, and calling it there."""

import os
import pickle
import sys
import threading
import time
import traceback
import uuid
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import UmimcError
from ..problem.inputs.normal_pickling import fix_pickling
from . import input_check

_FUNCTIONS_KEPT = 8
_MOST_BYTES_TO_COMPRESS = 2**22
_functions: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()


class Reply(NamedTuple):
    """A task's value and duration, or its error with the cause that pickling would drop."""

    value: Any = None
    error: BaseException | None = None
    cause: BaseException | None = None
    seconds: float = 0.0

    @classmethod
    def failed(cls, error: BaseException) -> Reply:
        """The reply that carries an error to the caller."""
        cause = error.__cause__
        return cls(None, _portable(error), None if cause is None else _portable(cause))

    def unwrap(self) -> Any:
        """Return the value, or raise the error."""
        if self.error is not None:
            raise self.error from self.cause
        return self.value


def pack(function: Callable[[Any], Any]) -> tuple[str, bytes]:
    """A token for the function, and its pickle. Lambdas and closures are pickled by value.

    If the function has a `problem`, draws of its inputs go along for each worker to match.
    """
    import cloudpickle

    fix_pickling()
    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"The problem cannot be sent to other processes: {error}. Open files, locks and "
            "connections inside the model, or pass a ThreadPoolExecutor as workers."
        ) from error
    draws = input_check.take(getattr(function, "problem", None))
    parcel = pickle.dumps((pickled, draws, _jax_has_doubles()))
    # Most of a small parcel is text that each of scipy's laws repeats. A large one is numbers.
    return uuid.uuid4().hex, zlib.compress(parcel, int(len(parcel) <= _MOST_BYTES_TO_COMPRESS))


def call(token: str, parcel: bytes | None, task: Any) -> Reply | None:
    """Run a task, or return None if this worker has yet to be sent the function."""
    try:
        with _lock:
            if token not in _functions and parcel is not None:
                _remember(token, parcel)
            function = _functions.get(token)
        if function is None:
            return None
        start = time.perf_counter()
        return Reply(function(task), seconds=time.perf_counter() - start)
    except Exception as error:
        return Reply.failed(error)


def _remember(token: str, parcel: bytes) -> None:
    try:
        pickled, draws, jax_has_doubles = pickle.loads(zlib.decompress(parcel))
        if jax_has_doubles:
            _give_jax_doubles()
        function = pickle.loads(pickled)
    except Exception as error:
        raise UmimcError(
            f"A worker cannot load the problem: {error!r}. Every module that the model uses must "
            "be importable on the workers, with the same version of Python."
        ) from error
    if draws:
        input_check.verify(function.problem, draws)
    _functions[token] = function
    if len(_functions) > _FUNCTIONS_KEPT:
        del _functions[next(iter(_functions))]


def _jax_has_doubles() -> bool:
    """Whether this process has set JAX to double precision, in a script that no worker runs."""
    config = getattr(sys.modules.get("jax"), "config", None)
    return bool(getattr(config, "jax_enable_x64", False))


def _give_jax_doubles() -> None:
    """Do the same here, before any of the model's arrays is unpickled."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"  # it is read if the model imports JAX


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it would not survive pickling."""
    note = "In the worker:\n" + "".join(traceback.format_tb(error.__traceback__))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(note)
    return error
