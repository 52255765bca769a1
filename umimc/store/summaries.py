"""A finished batch as bytes: a JSON outline, then its arrays as little-endian doubles."""

import json
import math
from typing import Any

import numpy as np

from ..sampling.batch_result import BatchResult
from .names import STORED_NAMES

_RECORDS: dict[str, Any] = {name: kind for kind, name in STORED_NAMES.items()}
_DOUBLE = np.dtype("<f8")
_to_json = json.JSONEncoder(check_circular=False).encode


def encode(finished: BatchResult) -> bytes:
    """The batch as bytes, from which every bit comes back."""
    arrays: list[bytes] = []
    return b"".join([_to_json(_outline(finished, arrays)).encode(), b"\n", *arrays])


def _outline(record: tuple[Any, ...], arrays: list[bytes]) -> Any:
    """A tuple as JSON takes it, with its arrays set aside. This runs for every batch, in series."""
    items = []
    for item in record:
        if isinstance(item, tuple):
            item = item and _outline(item, arrays)
        elif isinstance(item, np.ndarray):
            arrays.append(item.astype(_DOUBLE, copy=False).tobytes())
            item = {"array": item.shape}
        items.append(item)
    return items if type(record) is tuple else {STORED_NAMES[type(record)]: items}


def decode(data: bytes) -> BatchResult:
    """The batch that `encode` was given."""
    header, _, numbers = data.partition(b"\n")
    doubles = np.frombuffer(numbers, dtype=_DOUBLE)
    position = 0

    def build(value: Any) -> Any:
        nonlocal position
        if isinstance(value, list):
            return tuple(map(build, value))
        if not isinstance(value, dict):
            return value
        ((kind, items),) = value.items()
        if kind != "array":
            return _RECORDS[kind](*map(build, items))
        start, position = position, position + math.prod(items)
        return doubles[start:position].astype(float).reshape(items)

    finished: BatchResult = build(json.loads(header))
    return finished
