"""Checks of a user's arguments. Each error names the argument and the value found."""

import numbers
from typing import Any

import numpy as np

from .arrays import Array


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Check that an argument is an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an int, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def _real_array(value: Any, name: str) -> Array:
    try:
        array = np.array(float(value) if type(value) is int else value)
    except ValueError:  # rows of several lengths
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r:.80}.")
    return array.astype(float)


def finite_array(value: Any, name: str, infinite: bool = False) -> Array:
    """Check that an argument holds one or more numbers, which are finite unless that is allowed."""
    array = _real_array(value, name)
    if not array.size or (np.isnan(array) if infinite else ~np.isfinite(array)).any():
        raise ValueError(f"{name} must hold one or more finite numbers, not {value!r:.80}.")
    return array


def positive_array(value: Any, name: str) -> Array:
    """Check that an argument holds positive, finite numbers."""
    array = _real_array(value, name)
    if not (array.size and 0 < array.min() <= array.max() < np.inf):
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return array


def positive_number(value: Any, name: str) -> float:
    """Check that an argument is one positive, finite number."""
    if np.ndim(value):
        raise TypeError(f"{name} must be one number, not {value!r}.")
    return float(positive_array(value, name))


def plain_numbers(value: Any, name: str, flat: bool = False, infinite: bool = False) -> Any:
    """Check that an argument holds numbers, and return a float or nested tuples of them."""
    array = finite_array(value, name, infinite)
    if flat and array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}. Give one number, or a flat sequence.")
    return _nested(array.tolist())


def _nested(items: Any) -> Any:
    return tuple(map(_nested, items)) if isinstance(items, list) else items


def fraction(value: Any, name: str) -> float:
    """Check that an argument lies strictly between 0 and 1."""
    if not positive_number(value, name) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> None:
    """Check that an argument is one of some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_instance(value: Any, kind: type, name: str, example: str) -> None:
    """Check an argument's type."""
    if isinstance(value, type) and issubclass(value, kind):
        raise TypeError(f"{name} is the class {value.__name__}. Call it: {value.__name__}().")
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, such as {example}, not {value!r}.")
