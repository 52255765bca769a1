"""The library's errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class UmimcError(Exception):
    """Base of every error of this library, other than a plain `ValueError` or `TypeError`."""


class ModelError(UmimcError):
    """The model raised, or returned something unusable.

    A sample fails if the model raises or exits, or gives None, NaN, `NaT`, infinity, a masked
    value, an empty array or a fill value. The fill values are those that solvers and file formats
    write for a missing number: ±1e20, ±1e30, the powers of ten from ±1e35 to ±1e38, netCDF's
    9.97e36, and the largest float32. A code such as −9999 may be a true value, so turn it into NaN
    yourself.

    A solver that stops early may return a shorter series than usual. With `on_failure="skip"` that
    is a failed sample too, and the usual length is the longest among the run's first samples. To
    find which sample of a call was short, the library must call the model again, and that counts in
    `cost`. Pad the series with NaN to avoid those calls.

    Since an error bar is computed from squares, the outputs' size must lie between 1e-125 and 1e140
    for a mean, and between about 1e-60 and 1e69 for a variance, a covariance or Sobol' indices. The
    message gives the factor by which to change the units. If only some components are too small,
    the run goes on with an `AccuracyWarning`, and they get 1e-125 as their error, or are NaN if
    they are Sobol' indices.

    Other events have these outcomes.

    - Most samples fail, in the run or at one index: `ModelError`. The checkpoint forgets the
      batches that mostly failed, so the run resumes once the cause is fixed.
    - A series that is cut short: a failed sample when skipping, and otherwise a `ModelError`.
    - Times whose unit changes between calls, or a Series whose integer labels change their order:
      `ModelError`. Times count in their own unit, which pandas picks from the values, so return
      plain seconds.
    - Outputs of any other wrong shape: `ModelError`, even when skipping.
    - A local process or a Dask worker dies: its batches run again. If one keeps killing its worker,
      `ModelError` names the index, even when skipping.
    - A worker of another executor dies: `ModelError`, as such an executor is broken for good.
    - A draw of the random tail runs out of memory, or keeps killing its worker: the run goes on
      without it, and a checkpoint remembers not to try it again.
    - The model never returns: the run waits. Give the model its own time limit, as in the solver
      example.

    Attributes:
        index: The index at which the model was called.
        inputs: The inputs of the failing sample, or None where they are not known.
    """

    def __init__(
        self, message: str, index: tuple[int, ...] | None = None, inputs: Any = None
    ) -> None:
        super().__init__(message)
        self.index = index
        self.inputs = inputs


class ConvergenceError(UmimcError):
    """The differences between resolutions do not shrink, so there is no limit to estimate."""


class IndeterminateError(UmimcError, ValueError):
    """A denominator, or a quantity with a relative tolerance, cannot be told from zero.

    Without a budget, the run first spends the cost of 2¹⁸ coarsest samples on it if its samples
    cancel, and of 2³⁰ if not. With one, only a denominator whose samples have both signs, or are
    all zero, raises. A value under `rtol` that a budget leaves too uncertain is returned, with a
    warning.
    """


class CheckpointError(UmimcError):
    """A checkpoint cannot be used for this run. The file is left as it was.

    The reasons are that it

    - is from another problem or seed;
    - is from another statistic, method or kind of sampling, and keeps no evaluations;
    - has a newer format, is damaged, or is no checkpoint;
    - is open in another run, or is on a file system that has no locks.
    """


class CampaignError(UmimcError, ValueError):
    """A campaign cannot take what it was told, or read a file. It is left as it was."""


class UmimcWarning(UserWarning):
    """Base of every warning of this library."""


class RateWarning(UmimcWarning):
    """The rates, or the given tail, rule out a finite variance at a finite expected cost.

    `UMIMC` then truncates, or under `unbiased=True` may have an infinite variance. It is also given
    for outputs of single precision, and for levels that do not seem geometric. Accept the truncated
    result, improve the coupling, compute in double precision, or pass better rates if you know
    them.
    """


class AccuracyWarning(UmimcWarning):
    """The result is less accurate than was asked for.

    It is given if a tolerance was not met; an event was never seen; one or two samples carry a
    variance; a denominator rests on a few; a quantile lies at a jump, or beyond nearly all samples;
    the differences had not begun to shrink when the budget ended; or the model is not the
    checkpoint's.
    """


class CostWarning(UmimcWarning):
    """The run is far more expensive than planned, by the clock or through one deep draw.

    Either time grows far faster than `cost` says, or a drawn index costs over ten times the whole
    plan and is about to run. Fix `cost`; or stop, and pass `max_cost`.
    """


class FailureWarning(UmimcWarning):
    """Failed samples were dropped, which can bias the result.

    It is also given where an ensemble's cheap model failed and was taken to be 0, which cannot.
    """


def in_words(error: BaseException | None) -> str:
    """An error's type and message. Its `repr` can leave out what matters, such as a file name."""
    message = str(error).strip().removesuffix(".")
    return type(error).__name__ + (f": {message:.1000}" if message else "")


def in_one_line(value: object) -> str:
    """The start of a value's `repr`, without line breaks."""
    return " ".join(f"{value!r:.80}".split())


_collecting: ContextVar[list[UmimcWarning] | None] = ContextVar("collecting", default=None)


@contextmanager
def collected() -> Iterator[list[UmimcWarning]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` is not thread-safe."""
    caught: list[UmimcWarning] = []
    token = _collecting.set(caught)
    try:
        yield caught
    finally:
        _collecting.reset(token)


_recording: ContextVar[dict[str, type[UmimcWarning]] | None] = ContextVar("recording", default=None)


@contextmanager
def recorded() -> Iterator[dict[str, type[UmimcWarning]]]:
    """Keep the text and class of this thread's warnings, which are still given as they occur."""
    texts: dict[str, type[UmimcWarning]] = {}
    token = _recording.set(texts)
    try:
        yield texts
    finally:
        _recording.reset(token)


def warn(message: str, category: type[UmimcWarning]) -> None:
    """Warn at the line of the user's own code that called into the library."""
    if (texts := _recording.get()) is not None:
        texts[message] = category
    if (caught := _collecting.get()) is not None:
        caught.append(category(message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
