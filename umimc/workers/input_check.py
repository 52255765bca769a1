"""A few draws of a problem's inputs, by which a worker proves that it draws as the caller does."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import UmimcError, in_words
from ..lattice.indices import alone
from ..problem.problem import Problem, first_indices, inputs_of, numbers_per_sample
from ..sampling.draws import BatchInputs
from ..sampling.request import Batch, Request

InputCheck = list[tuple[str, Array]]
"""The numbers that were drawn, a row for each sample, under the name of what drew them."""

_ROWS = 16
_COLUMNS = 64
_MOST_NUMBERS = 2**18
# Processors differ in the last digits, and a factorisation in an inputs function magnifies that.
_SHARE_OF_SPREAD = 1e-4
_LAST_DIGITS = 16


def take(problem: Problem | None) -> InputCheck:
    """The caller's draws. There are none if the inputs fail, or do not repeat even here."""
    if problem is None:
        return []
    try:
        draws = _draws(problem)
        return [] if _difference(draws, _draws(problem)) else draws
    except Exception:
        return []  # the first batch reports it, with its index


def verify(problem: Problem, draws: InputCheck) -> None:
    """Raise unless this process draws what the caller drew."""
    try:
        difference = _difference(draws, _draws(problem))
    except Exception as error:
        difference = f"drawing them raised {in_words(error)}"
    if difference:
        raise UmimcError(
            f"A worker does not draw the inputs that this process draws: {difference}. Give the "
            "workers the same versions of NumPy, SciPy and your own modules, and let the inputs "
            "depend only on what pickling keeps, not on a module's variable that is set at run "
            "time. Or pass workers=1 or a ThreadPoolExecutor, which copy nothing."
        )


def _draws(problem: Problem) -> InputCheck:
    """Random samples and nets reach a law by different methods, and either can break alone."""
    found: InputCheck = []
    streams = ["check", "check/1"] if not inputs_of(problem).obstacle_to_nets else ["check"]
    for index, stream in itertools.product(first_indices(problem), streams):
        n = max(_MOST_NUMBERS // numbers_per_sample(problem, index), 2)
        n = min(n, _ROWS, problem.batch_size or n) if problem.names or problem.vectorized else 1
        batch = Batch.from_cut(Request((alone(index),), n), (stream, 0, n))
        inputs = BatchInputs(problem, [()], "", batch)
        inputs.begin()
        x = inputs.draw(n).first
        if problem.names is None:
            return [("the inputs function", numbers) for numbers in _numbers(x)]
        named = zip(problem.names, x.values() if isinstance(x, dict) else x.T, strict=True)
        found += [(f"input {name}", *_numbers(part)) for name, part in named]  # type: ignore[misc]
    return found


def _numbers(drawn: Any) -> Iterator[Array]:
    """Some numbers of each array in a draw, however it is packed."""
    if isinstance(drawn, Mapping):
        drawn = [drawn[key] for key in sorted(drawn, key=str)]
    elif hasattr(drawn, "__dict__") and not hasattr(drawn, "__array__"):
        drawn = [part for part in vars(drawn).values() if isinstance(part, np.ndarray | float)]
    if isinstance(drawn, tuple | list):
        for part in drawn[:_COLUMNS]:
            yield from _numbers(part)
    elif (array := np.atleast_1d(drawn)).size and array.dtype.kind in "biufc":
        rows = array.real.reshape(len(array), -1)
        # Columns from all over a field, as its first few lie close together.
        yield 1.0 * rows[:_ROWS, :: 1 + rows.shape[1] // _COLUMNS]


def _difference(ours: InputCheck, theirs: InputCheck) -> str:
    """The first difference beyond rounding in words, or nothing."""
    if [part.shape for _, part in ours] != [part.shape for _, part in theirs]:
        return "their shapes differ"
    for (name, expected), (_, found) in zip(ours, theirs, strict=True):
        finite = np.where(np.isfinite(expected), expected, 0)
        spread = np.ptp(finite, axis=0) if len(finite) > 1 else abs(finite)
        allowed = _SHARE_OF_SPREAD * spread + _LAST_DIGITS * np.spacing(abs(finite))
        wrong = ~np.isclose(found, expected, rtol=0, atol=allowed, equal_nan=True)
        if wrong.any():
            return f"{name} gave {found[wrong][0]} there, and {expected[wrong][0]} here"
    return ""
