"""Checks of the arguments that several problems take."""

import operator
from typing import Any

import numpy as np

from ._reference import Array


def as_pair(index: Any) -> tuple[int, int]:
    """Check an index of two directions. An int stands for that level in both."""
    try:
        levels = [operator.index(level) for level in (index if np.iterable(index) else [index] * 2)]
    except TypeError:
        raise TypeError(f"index must be an int or a pair of ints, not {index!r}.") from None
    if len(levels) != 2 or min(levels) < 0:
        raise ValueError(f"index is {index!r}. Give two levels, each 0 or more.")
    return levels[0], levels[1]


def as_finite(value: Any, name: str) -> Array:
    """Check that an argument is a finite real number, or a rectangular array of them."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has a ragged shape. Give rows of equal length.") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real and numeric, not {value!r:.80}.")
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(f"{name} must be finite, but holds {array[~finite][0]}.")
    return array.astype(float)


def as_count(value: Any, name: str) -> int:
    """Check that an argument is an int of at least 1."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an int, not {value!r}.") from None
    if count < 1:
        raise ValueError(f"{name} must be at least 1, not {count}.")
    return count
