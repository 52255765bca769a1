"""Calling the model, and telling its failures from a request to stop."""

import signal
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import in_words
from ..lattice.indices import Index
from .inputs.scalars import duplicate
from .levels import split_pair
from .outputs import CallOutputs, SampleFailure, read_outputs
from .problem import Problem


def call_model(problem: Problem, index: Index, x: Any, n: int) -> CallOutputs:
    """One call of the model on a copy of `x`."""
    returned = _attempt(problem, index, duplicate(x))
    return read_outputs(returned, n if problem.vectorized else None, index)


def call_level_function(
    problem: Problem, corners: Sequence[Index], n: int, rng: np.random.Generator
) -> list[CallOutputs]:
    """One call of the function of `Problem.from_levels`, which gives every corner at once."""
    index = max(corners)
    returned = _attempt(problem, index, (n, rng))
    return [read_outputs(part, n, index) for part in split_pair(returned, corners)]


def _attempt(problem: Problem, index: Index, x: Any) -> Any:
    """What the model returns, or a `SampleFailure` if it raises or exits."""
    try:
        return problem.model(index, x)
    except Exception as error:
        raise SampleFailure(f"raised {in_words(error)}") from error
    except SystemExit as error:
        if _comes_from_a_signal(error):
            raise
        raise SampleFailure(f"called sys.exit({error.code!r:.200})") from error


def _comes_from_a_signal(error: SystemExit) -> bool:
    """A handler, as for a queue's SIGTERM, exits from within whatever happens to be running."""
    handlers = (signal.getsignal(number) for number in signal.valid_signals())
    codes = {getattr(getattr(handler, "func", handler), "__code__", None) for handler in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))
