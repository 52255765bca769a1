"""Reading what a model returned: an array of any shape, or arrays by name."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError, in_one_line
from ..lattice.indices import Index
from . import precision
from .models import ModelIndex, at

Shape = tuple[int, ...]
Names = tuple[tuple[str, Shape], ...]
"""Each named output with its shape. Flattened in this order, they make one vector."""

ONE_GRID = (
    "If the outputs lie on each level's own grid, interpolate them to points that are the same "
    "at every level, as with np.interp(points, grid, y) for each sample."
)

_PLAIN_NUMBERS = {float, int, bool, np.float64}
_MISSING_TYPES = {"NoneType", "NAType", "NaTType"}  # by name, so that pandas need not be imported

# The sizes that solvers and file formats write in the place of a missing number: round ones, as
# MODFLOW's 1e30 and numpy.ma's 1e20; netCDF's default; and the largest float32. Small codes, such
# as -9999, are not among them, as a count may have that value.
_FILL_SIZES = np.array(
    [1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 9.96921e36, 9.969209968386869e36, 3.4028235e38]
)
_FILL_VALUES = np.union1d(_FILL_SIZES, _FILL_SIZES.astype(np.float32))
_LEAST_FILL = 1e20

# Arrays that NumPy cannot read, by an attribute that marks them.
_CONVERSIONS = {
    "m_as": 'It has a unit. Return the plain numbers in a unit of your choice, as y.m_as("m").',
    "requires_grad": "It is a tensor that needs gradients. Return y.detach().cpu().",
}


class SampleFailure(Exception):
    """A call gave no outputs, which may be the fault of one sample alone.

    Its text says what the model did, and its cause is what the model raised, if anything.
    """


class OutputSpec(NamedTuple):
    """What one sample's outputs look like."""

    shape: Shape
    names: Names = ()

    def __str__(self) -> str:
        if not self.names:
            return f"shape {self.shape}"
        return f"the names and shapes {dict(self.names)}"

    def matches(self, other: OutputSpec) -> bool:
        """Whether the outputs are the same. A batch stored in format 1 has lost its names."""
        return self == other or (self.shape == other.shape and not (self.names and other.names))

    def is_cut_from(self, whole: OutputSpec) -> bool:
        """Whether these outputs are what a solver leaves of `whole` when it stops early."""
        own, full = (dict(form.names or [("", form.shape)]) for form in (self, whole))
        return own != full and all(
            name in full
            and len(shape) == len(full[name])
            and all(map(operator.le, shape, full[name], strict=False))
            for name, shape in own.items()
        )


_ONE_NUMBER = OutputSpec(())


class CallOutputs(NamedTuple):
    """A call's outputs in a fresh array with a row for each sample, and their type's epsilon."""

    values: Array
    form: OutputSpec
    epsilon: float


class _NeedsConversion(Exception):
    """The outputs are numbers in a type that cannot be read. Its text is the remedy."""


class WrongRows(ModelError):
    """The first axis of the outputs does not run over the samples."""

    rows: int | None = None


def read_outputs(returned: Any, n: int | None, index: Index, order: Any = list) -> CallOutputs:
    """Read the outputs of `n` samples, or of one without an axis of samples if `n` is None.

    Outputs by name are flattened in the order that `order(names)` gives.

    Raises:
        SampleFailure: The model gave up.
        ModelError: What it returned cannot be right for any sample.
    """
    # The usual case comes first, as a cheap model takes less time than the checks below.
    if n is None and isinstance(returned, float) and abs(returned) < _LEAST_FILL:
        return CallOutputs(np.array([returned]), _ONE_NUMBER, precision.DOUBLE)
    is_plain = type(returned) is np.ndarray and returned.dtype == float and returned.shape == (n,)
    if is_plain and n and abs(returned).max() < _LEAST_FILL:
        return CallOutputs(returned.copy(), _ONE_NUMBER, precision.DOUBLE)
    named = _by_name(returned, n)
    if named is None:
        values = _samples(returned, n, index, "")
        return CallOutputs(values, OutputSpec(values.shape[1:]), precision.of_type(returned))
    if not named:
        raise SampleFailure("returned no outputs")
    parts = [(str(key), _samples(named[key], n, index, f" for {key!r}")) for key in order(named)]
    values = np.concatenate([part.reshape(len(part), -1) for _, part in parts], axis=1)
    names = tuple((name, part.shape[1:]) for name, part in parts)
    if len(dict(names)) < len(names):
        message = f"{at(index)} the model's outputs {list(named)} print alike. Rename them."
        raise ModelError(message, index)
    return CallOutputs(
        values, OutputSpec(values.shape[1:], names), precision.of_type([*named.values()])
    )


def changed_form(known: OutputSpec, found: OutputSpec, index: Index) -> ModelError:
    """The error for outputs that are not those of earlier calls."""
    where = "from every model" if isinstance(index, ModelIndex) else "at every index"
    remedy = (
        f"Return the same outputs {where}, in the same order and with a row for each sample (not "
        "transposed)."
    )
    if found.is_cut_from(known) or known.is_cut_from(found):
        remedy += (
            f" {ONE_GRID} If instead a solver stops early on some samples, pad its series with "
            'NaN and pass on_failure="skip".'
        )
    elif found.names and sorted(found.names) == sorted(known.names):
        remedy = (
            "Another process, or an earlier run, met these names in another order first. Return "
            "them in the same order every time: dict(sorted(y.items())) does so for a dict, a "
            "Series or a DataFrame y."
        )
    return ModelError(
        f"{at(index)} the model's outputs have {found} for each sample, but before they "
        f"had {known}. {remedy}",
        index,
    )


def positions(names: Names) -> dict[str, Any]:
    """Where each named output lies in the flat vector, as ints in the output's own shape."""
    found, start = {}, 0
    for name, shape in names:
        found[name] = np.arange(start, start + math.prod(shape)).reshape(shape)
        start += math.prod(shape)
    return found


def labels(form: OutputSpec) -> list[str]:
    """What to call each number of a sample's outputs."""
    return [
        name + (str(list(place)) if place else "")
        for name, shape in form.names or [("", form.shape)]
        for place in np.ndindex(shape)
    ]


def _by_name(returned: Any, n: int | None) -> Mapping[Any, Any] | None:
    """The named parts of the outputs, or None if they have no names.

    Names come from a dict, a record array, or labels that are distinct strings: a table's
    columns, or the index of one sample's Series. Several samples may come as a list of those.
    """
    if isinstance(returned, np.ndarray | np.generic):
        fields = returned.dtype.names
        return None if fields is None else {name: returned[name] for name in fields}  # type: ignore[index]
    if isinstance(returned, list | tuple):
        return _rows_by_name(returned) if len(returned) == n else None
    if isinstance(returned, Mapping):
        return returned
    is_one_series = n is None and hasattr(returned, "iloc")
    names = list(getattr(returned, "columns", returned.index if is_one_series else ()))
    if names and len({name for name in names if isinstance(name, str)}) == len(names):
        return {name: returned[name] for name in names}
    return None


def _rows_by_name(samples: Sequence[Any]) -> dict[Any, list[Any]] | None:
    """Each name's values in a list of samples. A sample that lacks the name has failed."""
    if _PLAIN_NUMBERS.issuperset(map(type, samples)):
        return None
    rows = [_by_name(sample, None) or {} for sample in samples]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names} or None


def _samples(returned: Any, n: int | None, index: Index, which: str) -> Array:
    if returned is None:
        raise SampleFailure(f"returned None{which}")
    try:
        y = _floats(returned, n)
    except SampleFailure:
        raise
    except Exception as error:
        remedy = "Return one array or a dict of them, with two outputs for a complex one."
        raise ModelError(
            f"{at(index)} the model returned {in_one_line(returned)}{which}, not an array of "
            f"real numbers. {error if isinstance(error, _NeedsConversion) else remedy}",
            index,
        ) from error
    huge = y[abs(y) >= _LEAST_FILL]
    if huge.size and (filled := huge[np.isin(abs(huge), _FILL_VALUES)]).size:
        raise SampleFailure(
            f"returned {filled[0]:g}{which}, a common fill value for a missing number (if it is a "
            "true value, change the units)"
        )
    if not y.size:
        raise SampleFailure(f"returned an empty array{which}, of shape {y.shape}")
    if n is None:
        return y[np.newaxis]
    if y.ndim and len(y) == n:
        return y
    if not np.isfinite(y).any():
        raise SampleFailure(f"returned {y.flat[0]}{which} in the place of its outputs")
    wrong = WrongRows(
        f"{at(index)} the model returned shape {y.shape}{which} for {n} samples, not "
        f"({n},) or ({n}, …). {_how_to_get_rows(y.shape, n)}",
        index,
    )
    wrong.rows = len(y) if y.ndim else None
    raise wrong


def _how_to_get_rows(shape: Shape, n: int) -> str:
    if n in shape:
        return f"Transpose it: np.moveaxis(y, {shape.index(n)}, 0) puts the samples first."
    if n == 1:
        return "Keep the axis of samples even for one, or else set vectorized=False."
    return (
        "Return a row for each sample, with NaN for one that failed. If the model takes one "
        "sample a call, set vectorized=False."
    )


def _floats(value: Any, rows: int | None = None) -> Array:
    """A fresh array, with NaN for all that is masked or missing."""
    if type(value) is float or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return np.array(value, dtype=float)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _floats(value.tolist(), rows)
    if isinstance(value, list | tuple):
        if _PLAIN_NUMBERS.issuperset(map(type, value)):
            return np.array(value, dtype=float)
        return _stacked([_floats(item) for item in value], rows)
    if type(value).__name__ in _MISSING_TYPES:
        return np.array(np.nan)
    for attribute, remedy in _CONVERSIONS.items():
        if getattr(value, attribute, False):
            raise _NeedsConversion(remedy)
    if "bfloat16" in str(getattr(value, "dtype", "")) and hasattr(value, "float"):
        value = value.float()  # NumPy cannot read this type from PyTorch
    if np.iscomplexobj(value):
        raise TypeError("the outputs must be real numbers")
    if hasattr(value, "filled") and hasattr(value, "mask"):
        value = value.astype(float).filled(np.nan)
    elif getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        times = np.asarray(value)
        value = np.where(np.isnat(times), np.nan, times.astype(float))
    elif hasattr(value, "isna") and np.any(missing := np.asarray(value.isna())):
        value = np.where(missing, np.nan, np.asarray(value, dtype=object))
    return np.array(value, dtype=float)


def _stacked(items: list[Array], rows: int | None) -> Array:
    """The items as one array. If they are the samples, one that is not whole has failed."""
    shapes = dict.fromkeys(item.shape for item in items)
    if len(shapes) == 1:
        return np.array(items)
    if len(items) != rows:
        raise SampleFailure(
            f"returned parts of the shapes {list(shapes)!s:.80}, which only a dict can hold"
        )
    whole = max(shapes, key=lambda shape: (len(shape), math.prod(shape)))
    return np.array([item if item.shape == whole else np.full(whole, np.nan) for item in items])
