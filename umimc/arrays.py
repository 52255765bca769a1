"""The library's array type, and small operations on arrays and their sizes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

TINY = 1e-300
"""Keeps a division or a logarithm finite where its argument is zero."""


def power_of_two(at_most: float) -> int:
    """The largest power of two up to that size, and at least 1."""
    return 1 << (max(int(at_most), 1).bit_length() - 1)


def diagonal(covariance: Array) -> Array:
    """The variances in a covariance of the last two axes."""
    return np.diagonal(covariance, axis1=-2, axis2=-1)


def merge_last_axes(values: Array) -> Array:
    """The array with its last two axes made into one."""
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])


def frozen_value(values: Any, shape: tuple[int, ...] | None = None) -> Any:
    """A float, or else an array that cannot be written to."""
    array = np.array(values, dtype=float).reshape(np.shape(values) if shape is None else shape)
    array.flags.writeable = False
    return array if array.ndim else float(array)
