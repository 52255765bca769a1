"""Copying, counting and selecting the samples of a draw, whatever its type."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array


def duplicate(x: Any) -> Any:
    """A copy that a model may write into."""
    if type(x) is dict:
        return {name: _copy_of_part(part) for name, part in x.items()}
    return x.copy() if isinstance(x, np.ndarray) and x.dtype != object else copy.deepcopy(x)


def _copy_of_part(part: Any) -> Any:
    """What `deepcopy` gives, with the same layout in memory, but sooner."""
    is_plain = type(part) is np.ndarray and part.dtype != object
    return part.copy(order="K") if is_plain else copy.deepcopy(part)


def count(x: Array | Mapping[str, Array]) -> int:
    """The samples in a draw of listed inputs."""
    return len(next(iter(x.values())) if isinstance(x, Mapping) else x)


def select(x: Any, n: int, rows: Any) -> Any:
    """Some samples of a draw of `n`, if it is an array or list, or a tuple or dict of them.

    Raises:
        LookupError: It is not clear which axis of the draw runs over the samples.
    """
    if isinstance(x, np.ndarray | list) and np.iterable(x) and len(x) == n:
        return x[rows]
    if isinstance(x, dict):
        return {key: select(part, n, rows) for key, part in x.items()}
    if isinstance(x, tuple):
        parts = [select(part, n, rows) for part in x]
        return x._make(parts) if hasattr(x, "_make") else tuple(parts)
    if np.isscalar(x):
        return x
    raise LookupError("the draw has no leading axis of samples")


def side_by_side(x: Any, n: int) -> Array:
    """The inputs of `n` samples with a row for each, flattened in order if they come by name."""
    parts = x.values() if isinstance(x, dict) else [x]
    return np.hstack([np.asarray(part, dtype=float).reshape(n, -1) for part in parts])
