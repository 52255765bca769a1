"""Reading what a model returned: an array of any shape, or arrays by name."""

import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index
from . import precision

Shape = tuple[int, ...]
Names = tuple[tuple[str, Shape], ...]
"""Each named output with its shape. Flattened in this order, they make one vector."""

_PLAIN_NUMBERS = {float, int, bool, np.float64}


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

    def matches(self, other: "OutputSpec") -> bool:
        """Whether the outputs are the same. A batch stored in format 1 has lost its names."""
        return self == other or (self.shape == other.shape and not (self.names and other.names))

    def is_cut_from(self, whole: "OutputSpec") -> bool:
        """Whether these outputs are what a solver leaves of `whole` when it stops early."""
        own, full = (dict(form.names or [("", form.shape)]) for form in (self, whole))
        return own != full and all(
            name in full
            and len(shape) == len(full[name])
            and all(map(operator.le, shape, full[name]))
            for name, shape in own.items()
        )


_ONE_NUMBER = OutputSpec(())


class CallOutputs(NamedTuple):
    """A call's outputs in a fresh array with a row for each sample, and their type's epsilon."""

    values: Array
    form: OutputSpec
    epsilon: float


class WrongRows(ModelError):
    """The first axis of the outputs does not run over the samples."""

    rows: int | None = None


def read_outputs(returned: Any, n: int | None, index: Index) -> CallOutputs:
    """Read the outputs of `n` samples, or of one without an axis of samples if `n` is None.

    Raises:
        SampleFailure: The model gave up.
        ModelError: What it returned cannot be right for any sample.
    """
    # The usual cases come first, as a cheap model takes less time than the checks below.
    if n is None and isinstance(returned, float):
        return CallOutputs(np.array([returned]), _ONE_NUMBER, precision.DOUBLE)
    if type(returned) is np.ndarray and returned.shape == (n,) and returned.dtype == float:
        return CallOutputs(returned.copy(), _ONE_NUMBER, precision.DOUBLE)
    named = _by_name(returned)
    if named is None:
        values = _samples(returned, n, index, "")
        return CallOutputs(values, OutputSpec(values.shape[1:]), precision.of_type(returned))
    if not named:
        raise SampleFailure("returned no outputs")
    parts = [(str(key), _samples(part, n, index, f" for {key!r}")) for key, part in named.items()]
    values = np.concatenate([part.reshape(len(part), -1) for _, part in parts], axis=1)
    names = tuple((name, part.shape[1:]) for name, part in parts)
    if len(dict(names)) < len(names):
        message = f"At index {index} the model's outputs {list(named)} print alike. Rename them."
        raise ModelError(message, index)
    return CallOutputs(
        values, OutputSpec(values.shape[1:], names), precision.of_type([*named.values()])
    )


def changed_form(known: OutputSpec, found: OutputSpec, index: Index) -> ModelError:
    """The error for outputs that are not those of earlier calls."""
    remedy = (
        "Return the same outputs at every index, in the same order and with a row for each "
        "sample (not transposed)."
    )
    if found.is_cut_from(known) or known.is_cut_from(found):
        remedy += ' If a solver stops early, pad its series with NaN and pass on_failure="skip".'
    return ModelError(
        f"At index {index} the model's outputs have {found} for each sample, but before they "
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


def _by_name(returned: Any) -> Mapping[Any, Any] | None:
    """The parts of a dict, a record array or a table. Tables are known by their columns."""
    if isinstance(returned, np.ndarray | np.generic):
        fields = returned.dtype.names
        return None if fields is None else {name: returned[name] for name in fields}  # type: ignore[index]
    if isinstance(returned, float | list | tuple):
        return None
    if isinstance(returned, Mapping):
        return returned
    columns = list(getattr(returned, "columns", ()))
    if columns and len({name for name in columns if isinstance(name, str)}) == len(columns):
        return {name: returned[name] for name in columns}
    return None


def _samples(returned: Any, n: int | None, index: Index, which: str) -> Array:
    if returned is None:
        raise SampleFailure(f"returned None{which}")
    try:
        y = _floats(returned, n)
    except SampleFailure:
        raise
    except Exception as error:
        found = " ".join(f"{returned!r:.80}".split())
        raise ModelError(
            f"At index {index} the model returned {found}{which}, not an array of real numbers. "
            "Return one array or a dict of them, with two outputs for a complex one.",
            index,
        ) from error
    if not y.size:
        raise SampleFailure(f"returned an empty array{which}, of shape {y.shape}")
    if n is None:
        return y[np.newaxis]
    if y.ndim and len(y) == n:
        return y
    if not np.isfinite(y).any():
        raise SampleFailure(f"returned {y.flat[0]}{which} in the place of its outputs")
    wrong = WrongRows(
        f"At index {index} the model returned shape {y.shape}{which} for {n} samples, not "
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
    if value is None or type(value).__name__ == "NAType":
        return np.array(np.nan)
    if "bfloat16" in str(getattr(value, "dtype", "")) and hasattr(value, "float"):
        value = value.float()  # NumPy cannot read this type from PyTorch
    if np.iscomplexobj(value):
        raise TypeError("the outputs must be real numbers")
    if hasattr(value, "filled") and hasattr(value, "mask"):
        value = value.astype(float).filled(np.nan)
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
