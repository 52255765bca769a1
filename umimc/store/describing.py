"""Text that differs where two values do, and is the same in every process and release."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .names import STORED_NAMES

_PROBED = 0.01, 0.3, 0.5, 0.8, 0.99  # the probabilities at which a law is told from another


def describe(value: Any) -> str:
    """Plain data in full, frozen dataclasses and partials by their parts, the rest by name."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str | complex):
        return repr(value)
    if isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray) and value.dtype != object:
        data = value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes()
        return f"array({value.shape}, {short_digest(data)})"
    if isinstance(value, set | frozenset):
        return f"({', '.join(sorted(map(describe, value)))})"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(describe, value))})"
    if isinstance(value, Mapping):
        return f"({', '.join(sorted(f'{key}={describe(item)}' for key, item in value.items()))})"
    if isinstance(value, functools.partial):
        return describe(value.func) + describe(value.args) + describe(value.keywords)
    named = value if inspect.isfunction(value) else type(value)
    name = STORED_NAMES.get(named) or getattr(value, "__name__", named.__name__)
    if inspect.ismethod(value) and is_frozen(value.__self__):
        return f"{describe(value.__self__)}.{name}"
    if is_frozen(value):
        # Leaving defaults out lets a later release add a setting without disowning old files.
        settings = {
            field.name: own
            for field in dataclasses.fields(value)
            if field.compare
            and describe(own := getattr(value, field.name)) != describe(field.default)
        }
        return name + describe(settings)
    return str(name)


def is_frozen(value: Any) -> bool:
    """Whether a value is an instance of a frozen dataclass."""
    return bool(getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False))


def short_digest(data: bytes) -> str:
    """Eight hexadecimal digits."""
    return hashlib.blake2b(data, digest_size=4).hexdigest()


def data_in(value: Any) -> Iterator[str]:
    """Descriptions of the arrays, paths and laws within a value that `describe` only names."""
    if isinstance(value, functools.partial):
        value = value.func, value.args, value.keywords
    elif inspect.ismethod(value) and is_frozen(value.__self__):
        value = value.__self__
    if is_frozen(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    elif isinstance(value, Mapping):
        value = [value[key] for key in sorted(value, key=str)]
    if isinstance(value, tuple | list):
        yield from (text for item in value for text in data_in(item))
    elif (contents := _contents(value)) is not None:
        yield describe(contents)


def _contents(value: Any) -> Any:
    """What a path, a law or an array of another library holds, as plain data; or None."""
    if isinstance(value, type | np.generic):
        return None
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype == object else None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if sparse.issparse(value):
        rows = value.tocoo(copy=True)
        rows.sum_duplicates()
        return value.shape, np.array(rows.coords, dtype=np.int64), rows.data
    with suppress(Exception):  # an object that only looks like one of these goes by its name
        if quantiles := getattr(value, "ppf", None) or getattr(value, "icdf", None):
            return [f"{x:.8g}" for x in np.ravel([quantiles(p) for p in _PROBED])]
        if hasattr(value, "cov") and hasattr(value, "rvs"):  # a multivariate normal law
            return np.asarray(value.mean), np.asarray(value.cov)
        if hasattr(value, "__array__"):
            axes = getattr(value, "axes", ()) if hasattr(value, "iloc") else ()
            array = np.asarray(value)
            entries = array.tolist() if array.dtype == object else array
            return entries, [list(map(str, labels)) for labels in axes]
    return None
