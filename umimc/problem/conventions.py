"""What the bare numbers of an output leave out: a time's unit, and the labels of a table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from ..lattice.indices import Index
from .models import at

_REMEDIES = {
    "unit": ('Times count in their own unit. Return plain numbers, as y / np.timedelta64(1, "s").'),
    "labels": (
        "Labels that are no strings are read by position. Return y.reindex(labels, fill_value=0) "
        "to align them, or y.to_numpy() if the positions are meant."
    ),
}


class Conventions:
    """Those of a model's first outputs, to which it must keep."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, Any], str] = {}

    def require_same(self, returned: Any, n: int | None, index: Index) -> None:
        """Refuse outputs whose numbers cannot be compared with the earlier ones."""
        if type(returned) is float or (type(returned) is np.ndarray and returned.dtype.kind == "f"):
            return
        for kind, name, found in _conventions(returned, n is None, None):
            if (first := self._first.setdefault((kind, name), found)) != found:
                raise ModelError(
                    f"{at(index)} the model's outputs have the {kind} {found:.80}, but before "
                    f"they had {first:.80}. {_REMEDIES[kind]}",
                    index,
                )


def _conventions(value: Any, is_one_sample: bool, name: Any) -> Iterator[tuple[str, Any, str]]:
    """The kind of each convention within some outputs, the output's name, and what it is."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        times = np.asarray(value)  # pandas picks their unit from the values
        if times.dtype.kind in "mM" and not np.isnat(times).all():
            yield "unit", name, str(times.dtype)
    elif isinstance(value, Mapping):
        for key, part in value.items():
            yield from _conventions(part, is_one_sample, key)
    elif isinstance(value, list | tuple):
        for place, part in enumerate(value):
            if type(part) is not float:
                yield from _conventions(part, True, (name, place) if is_one_sample else name)
    elif hasattr(value, "iloc") and (is_one_sample or hasattr(value, "columns")):
        for place, dtype in enumerate(value.dtypes if hasattr(value, "columns") else ()):
            if dtype.kind in "mM":
                yield from _conventions(value.iloc[:, place], False, (name, value.columns[place]))
        labels = getattr(value, "columns", value.index)
        if labels.dtype.kind in "iub":
            # Rising labels may number a solver's last steps, and so differ for a good reason.
            rising = labels.is_monotonic_increasing
            yield "labels", name, "in rising order" if rising else str(labels.tolist())
