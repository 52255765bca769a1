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
    """A denominator, or a quantity with a relative tolerance, cannot be told from zero."""


class CheckpointError(UmimcError):
    """A checkpoint cannot be used for this run. The file is left as it was."""


class CampaignError(UmimcError, ValueError):
    """A campaign cannot take what it was told, or read a file. It is left as it was."""


class UmimcWarning(UserWarning):
    """Base of every warning of this library."""


class RateWarning(UmimcWarning):
    """The rates, or the given tail, rule out a finite variance at a finite expected cost."""


class AccuracyWarning(UmimcWarning):
    """The result is less accurate than was asked for."""


class CostWarning(UmimcWarning):
    """The run is far more expensive than planned, by the clock or through one deep draw."""


class FailureWarning(UmimcWarning):
    """Failed samples were dropped, which can bias the result."""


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
