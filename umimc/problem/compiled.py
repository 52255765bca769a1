"""A model that is compiled for each shape of its inputs, as under `jax.jit`: sizes and timing.

- The sizes are 16 and 512 rows at the coarsest index. They shrink as `cost` grows, down to single
  samples. For an expensive model that gets few samples, `batch_size=32` makes them 1 and 32.
- Spare rows repeat a real sample, and their outputs are dropped. They change no estimate, and are
  not counted in a declared cost.
- Compiling is not timed, so it misleads neither `cost="time"` nor `time_limit`. Under
  `cost="time"`, the first call of each shape is made twice for that.
"""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import power_of_two
from ..errors import ModelError
from ..lattice.indices import Index
from .history import history_of
from .inputs.rows import duplicate, select
from .problem import Problem, declared_cost, numbers_per_sample

_LARGE_AT_THE_ROOT = 512
# Rows fall a little more slowly than the cost grows, as deep levels would take too many calls.
_SHRINKING = 0.75
_MOST_NUMBERS = 2**21
_SMALL_CALLS_IN_A_LARGE = 32
# A second size is worth its compilation if it saves this many calls in one.
_LEAST_LARGE = 8
# So padding adds at most a quarter to the work of a large call.
_LEAST_FILL = 0.8


class _Compiling(threading.local):
    """The time that each thread has spent on compiling."""

    seconds = 0.0


_compiling = _Compiling()


def model_clock() -> float:
    """Seconds on a clock that stands still while this thread's model is compiled."""
    return time.perf_counter() - _compiling.seconds


def batch_sizes(problem: Problem, index: Index) -> tuple[int, int]:
    """The small and the large number of rows in a call, which follow from the problem alone.

    They are 16 and 512 at the coarsest index, and shrink as the cost grows. Expensive samples are
    run one at a time, and so are never padded.
    """
    # The models of an ensemble come in no order of cost.
    roots: list[Index] = [(k,) for k in range(len(problem.models))] or [problem.coarsest]
    cheapness = min(declared_cost(problem, root) for root in roots) / declared_cost(problem, index)
    rows = _LARGE_AT_THE_ROOT * min(cheapness, 1) ** _SHRINKING
    large = power_of_two(min(rows, _MOST_NUMBERS / numbers_per_sample(problem, index)))
    large = min(large if large >= _LEAST_LARGE else 1, problem.batch_size or large)
    return max(large // _SMALL_CALLS_IN_A_LARGE, 1), large


def in_fixed_sizes(problem: Problem, index: Index, x: Any, n: int) -> Iterator[tuple[Any, int]]:
    """The inputs of `n` samples in calls of the index's two sizes, each with its size.

    Spare rows repeat the last sample, so they fail only where a real one does.
    """
    (small, large), start = batch_sizes(problem, index), 0
    while start < n:
        size = large if n - start >= _LEAST_FILL * large else small
        try:
            yield select(x, n, np.minimum(np.arange(start, start + size), n - 1)), size
        except LookupError, TypeError:
            raise ModelError(
                "compiled=True cuts each draw into calls of fixed sizes, so the inputs function "
                "must return a NumPy array with a row for each sample, or a tuple or dict of them."
            ) from None
        start += size


def without_compiling(
    call: Callable[[Problem, Index, Any], Any],
    problem: Problem,
    index: Index,
    x: Any,
    size: int = 1,
) -> Any:
    """One call. If its shape is new, `model_clock` counts only the time that its cost predicts.

    Where nothing predicts it, as when cost is measured, the call is made again and that is timed.
    """
    history = history_of(problem)
    shape, work = (index, size, getattr(x, "shape", ())), size * declared_cost(problem, index)
    is_new, start = shape not in history.shapes, time.perf_counter()
    returned = call(problem, index, duplicate(x) if is_new else x)  # it may be needed again
    seconds = time.perf_counter() - start
    history.shapes.add(shape)
    if not is_new:
        history.pace = seconds / work
    elif history.pace and problem.cost != "time":
        _compiling.seconds += max(seconds - history.pace * work, 0)
    else:
        _compiling.seconds += seconds
        return without_compiling(call, problem, index, x, size)
    return returned
