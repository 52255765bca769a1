"""How finely a model's outputs are rounded, below which a difference of levels means nothing."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array

DOUBLE = 2.0**-52
_SINGLE = 2.0**-23
# By name, which JAX and PyTorch share with NumPy, so that neither need be imported.
_EPSILONS = {"float32": _SINGLE, "float16": 2.0**-10, "bfloat16": 2.0**-7}

_BEYOND_SINGLE = np.uint64(2**29 - 1)
_END_OF_SINGLE = np.uint64(0b1111 << 29)
_ROWS_READ = 64
_FEW_OUTPUTS = 8
_BITS_TO_CONVINCE = 20
_VALUES_COMPARED = 8


def of_type(values: Any) -> float:
    """The machine epsilon of the coarsest floating type in an array, or in a list of them."""
    if isinstance(values, list | tuple):
        one_of_each = {(type(item), getattr(item, "dtype", None)): item for item in values}
        return max(map(of_type, one_of_each.values()), default=DOUBLE)
    kind = getattr(values, "dtype", None)
    if kind is None or getattr(kind, "char", "") == "d":
        return DOUBLE
    return _EPSILONS.get(str(getattr(kind, "name", kind)).rpartition(".")[2].lower(), DOUBLE)


def of_values(calls: Sequence[Array]) -> float:
    """That of single precision, if some output of these calls was only cast up from it.

    Such an output fills the mantissa of a float32 and nothing beyond. Flags, counts and short
    binary fractions stop earlier, and decimals go on to the end of a double.
    """
    if (calls[0][:1].view(np.uint64) & _BEYOND_SINGLE).all():  # the usual case, found quickly
        return DOUBLE
    rows = np.concatenate([y[:_ROWS_READ] for y in calls[:_ROWS_READ]])
    rows = np.sort(rows.reshape(len(rows), -1), axis=0)
    bits = rows.view(np.uint64)
    fits = ~(bits & _BEYOND_SINGLE).any(axis=0)
    fills = (bits & _END_OF_SINGLE).astype(bool) & fits
    fills[1:] &= rows[1:] != rows[:-1]  # a value that repeats, such as 1e9, is evidence only once
    # A whole number fits by itself up to 2²⁴, so only its zeros beyond that are evidence.
    spare = np.where(rows == np.rint(rows), np.maximum(np.frexp(rows)[1] - 24, 0), 29)
    return _SINGLE if (spare * fills).sum(axis=0).max() >= _BITS_TO_CONVINCE else DOUBLE


def of_scaled_values(calls: Sequence[Array]) -> float:
    """That of single precision, if some output was cast up from it and then scaled by a constant.

    A discount factor or a change of units fills the mantissa of a double, but leaves the ratios.
    """
    rows = np.concatenate(calls)[:_ROWS_READ]
    columns = rows.reshape(len(rows), -1).T[:_FEW_OUTPUTS]
    return _SINGLE if any(map(_has_steps_of_a_single, columns)) else DOUBLE


def _has_steps_of_a_single(column: Array) -> bool:
    """Whether the largest values are multiples of one step, which the least holds 2²² to 2²⁴ times.

    The ratios to the least then have a common denominator of that size. Two ratios of doubles
    almost never do. Counts and decimals, whose step is a power of ten, are left out.
    """
    values = np.unique(abs(column[np.isfinite(column) & (column != 0)]))[-_VALUES_COMPARED:]
    ratios, steps = set(), 1
    for value in values.tolist():
        ratio = (Fraction(value) / Fraction(values[0])).limit_denominator(2**24)
        ratios.add(ratio)
        if (steps := math.lcm(steps, ratio.denominator)) >= 2**24:
            return False
    if len(ratios) < _VALUES_COMPARED or steps < 2**22:
        return False
    return round(math.log10(values[0]) - math.log10(steps), 9) % 1 != 0
