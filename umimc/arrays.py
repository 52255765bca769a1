"""The library's array type, and small operations on it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def diagonal(covariance: Array) -> Array:
    """The variances in a covariance of the last two axes."""
    return np.diagonal(covariance, axis1=-2, axis2=-1)


def frozen_value(values: Any, shape: tuple[int, ...] | None = None) -> Any:
    """A float, or else an array that cannot be written to."""
    array = np.array(values, dtype=float).reshape(np.shape(values) if shape is None else shape)
    array.flags.writeable = False
    return array if array.ndim else float(array)
