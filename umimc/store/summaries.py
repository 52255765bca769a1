"""A finished batch or a fitted statistic as bytes: a JSON outline, then little-endian doubles."""

import json
import math
from typing import Any

import numpy as np

from .names import STORED_NAMES

_RECORDS: dict[str, Any] = {name: kind for kind, name in STORED_NAMES.items()}
_DOUBLE = np.dtype("<f8")
_to_json = json.JSONEncoder(check_circular=False, default=np.generic.item).encode


def encode(record: tuple[Any, ...]) -> bytes:
    """The record as bytes, from which every bit comes back."""
    arrays: list[bytes] = []
    return b"".join([_to_json(_outline(record, arrays)).encode(), b"\n", *arrays])


def _outline(record: tuple[Any, ...], arrays: list[bytes]) -> Any:
    """A tuple as JSON takes it, with its arrays set aside. This runs for every batch, in series."""
    items = []
    for item in record:
        if isinstance(item, tuple):
            item = item and _outline(item, arrays)
        elif isinstance(item, np.ndarray):
            arrays.append(item.astype(_DOUBLE, copy=False).tobytes())
            item = {"mask" if item.dtype == bool else "array": item.shape}
        elif isinstance(fields := getattr(item, "__dict__", item), dict):
            item = {STORED_NAMES[type(item)]: _outline(tuple(fields.items()), arrays)}
        items.append(item)
    return items if type(record) is tuple else {STORED_NAMES[type(record)]: items}


def decode(data: Any) -> Any:
    """The record that `encode` was given."""
    header, _, numbers = data.partition(b"\n")
    doubles = np.frombuffer(numbers, dtype=_DOUBLE)
    position = 0

    def build(value: Any) -> Any:
        nonlocal position
        if isinstance(value, list):
            return tuple(map(build, value))
        if not isinstance(value, dict):
            return value
        ((name, items),) = value.items()
        if name in ("array", "mask"):
            start, position = position, position + math.prod(items)
            return doubles[start:position].astype(bool if name == "mask" else float).reshape(items)
        if issubclass(kind := _RECORDS[name], tuple):
            return kind(*map(build, items))
        restored = kind.__new__(kind)
        getattr(restored, "__dict__", restored).update(map(build, items))
        return restored

    return build(json.loads(header))
