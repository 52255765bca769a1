"""Calling the model, and telling its failures from a request to stop."""

import signal
import sys
import traceback
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import CostWarning, in_words, warn
from ..lattice.indices import Index
from .compiled import in_fixed_sizes, without_compiling
from .history import history_of
from .inputs.rows import duplicate
from .levels import split_pair
from .models import named
from .outputs import CallOutputs, SampleFailure, read_outputs
from .problem import Problem


def call_model(problem: Problem, index: Index, x: Any, n: int) -> CallOutputs:
    """The outputs of `n` samples, from calls of the model on a copy of `x`."""
    if problem.compiled and problem.vectorized:
        return _call_in_fixed_sizes(problem, index, x, n)
    call = partial(without_compiling, _attempt) if problem.compiled else _attempt
    returned = call(problem, index, duplicate(x))
    history = history_of(problem)
    if problem.vectorized and _is_from_jax(returned) and not history.advised:
        history.advised = True
        warn(
            "The model returns JAX arrays, and JAX compiles anew for every number of samples in a "
            "call. Pass compiled=True to Problem, which keeps to two such numbers at each index.",
            CostWarning,
        )
    return _read(problem, index, returned, n if problem.vectorized else None)


def _read(problem: Problem, index: Index, returned: Any, n: int | None) -> CallOutputs:
    """The outputs of a call, which must mean what those of the earlier calls did."""
    history, index = history_of(problem), named(problem.models, index)
    history.conventions.require_same(returned, n, index)
    return read_outputs(returned, n, index, history.first_order)


def _call_in_fixed_sizes(problem: Problem, index: Index, x: Any, n: int) -> CallOutputs:
    calls = [
        _read(problem, index, without_compiling(_attempt, problem, index, rows, size), size)
        for rows, size in in_fixed_sizes(problem, index, x, n)
    ]
    values, forms, epsilons = zip(*calls, strict=True)
    if len(set(forms)) > 1:
        raise SampleFailure(f"returned {min(forms)}, where other calls gave {max(forms)}")
    return CallOutputs(np.concatenate(values)[:n], forms[0], max(epsilons))


def _is_from_jax(returned: Any) -> bool:
    if isinstance(returned, dict) and returned:
        return all(map(_is_from_jax, returned.values()))
    return type(returned).__module__.startswith("jax")


def call_level_function(
    problem: Problem, corners: Sequence[Index], n: int, rng: np.random.Generator
) -> list[CallOutputs]:
    """One call of the function of `Problem.from_levels`, which gives every corner at once."""
    index = max(corners)
    returned = _attempt(problem, index, (n, rng))
    return [_read(problem, index, part, n) for part in split_pair(returned, corners)]


def _attempt(problem: Problem, index: Index, x: Any) -> Any:
    """What the model returns, or a `SampleFailure` if it raises or exits."""
    try:
        return _computed(problem.model(index, x))
    except Exception as error:
        raise SampleFailure(f"raised {in_words(error)}") from error
    except SystemExit as error:
        if _comes_from_a_signal(error):
            raise
        raise SampleFailure(f"called sys.exit({error.code!r:.200})") from error


def _computed(returned: Any) -> Any:
    """Wait for JAX, which returns before it has computed.

    Until then it may still read the model's buffers, and neither its time nor its errors show.
    """
    if "jax" not in sys.modules:
        return returned
    if isinstance(returned, dict | tuple):
        for part in returned.values() if isinstance(returned, dict) else returned:
            _computed(part)
    elif _is_from_jax(returned) and hasattr(returned, "block_until_ready"):
        returned.block_until_ready()
    return returned


def _comes_from_a_signal(error: SystemExit) -> bool:
    """A handler, as for a queue's SIGTERM, exits from within whatever happens to be running."""
    handlers = (signal.getsignal(number) for number in signal.valid_signals())
    codes = {getattr(getattr(handler, "func", handler), "__code__", None) for handler in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))
