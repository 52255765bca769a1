"""Columns by name, from a data frame or a dict. Those of a file have the same interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ..csv import numbers
from ..csv.columns import Output, find_array
from ..csv.text import bare, columns_named


class Columns(ABC):
    """A table with a row for each solve.

    Attributes:
        title: What a message calls it.
        header: The names of its columns.
    """

    title: str
    header: list[str]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def values(self, column: int) -> Any:
        """An array of a column's numbers, with NaN for a missing one; or else of its entries."""

    @abstractmethod
    def where(self, row: int | np.integer) -> str:
        """What a message about a row begins with."""

    def labels(self, name: str) -> Any:
        """A column that may hold text."""
        return self.values(self.find(name).columns[0])

    def numbers(self, name: str) -> Array:
        """A column that holds numbers, or all the columns of an array, in shape `(n, *shape)`."""
        shape, columns = self.find(name)
        found = [self._as_numbers(column) for column in columns]
        return np.stack(found, axis=1).reshape(len(self), *shape) if shape else found[0]

    def find(self, name: str) -> Output:
        """Where a name is."""
        if found := locate(self.header, name):
            return found
        count = len(columns_named(self.header, name))
        raise ValueError(
            f"{self.title} has {count or 'no'} column{'s' * (count > 1)} named {name!r}. Its "
            f"columns are {self.header!s:.200}."
        )

    def rows(self) -> Iterator[Row]:
        """Every row, as a function of the user's gets it."""
        entries = _Entries(self)
        return (Row(entries, number) for number in range(len(self)))

    def _as_numbers(self, column: int) -> Array:
        values = self.values(column)
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
        found = np.empty(values.shape)
        for place, entry in np.ndenumerate(values):
            if (number := self._as_number(entry)) is None:
                raise ValueError(
                    f"{self.where(place[0])}Its {self.header[column]} is {entry!r:.60}, which is "
                    "not a number, or not clearly one. Write the plain number, or nan for a failed "
                    "run. If 1,234 has a decimal comma, pass pandas.read_csv(…, decimal=',')."
                )
            found[place] = number
        return found

    def _as_number(self, entry: Any) -> float | None:
        if isinstance(entry, str):
            return number_in(entry, "")
        if type(entry).__name__ in ("NoneType", "NAType"):  # so that pandas need not be imported
            return np.nan
        try:
            return float(entry)
        except TypeError, ValueError:
            return None


def locate(header: list[str], name: str) -> Output | None:
    """The one column of that name, or else those of an array."""
    found = columns_named(header, name)
    return Output((), found) if len(found) == 1 else None if found else find_array(header, name)


def number_in(cell: str, mark: str | None) -> float | None:
    """A cell's number; NaN if it is empty or says that the run failed; or else None."""
    if not (cell := bare(cell)) or numbers.is_failure(cell):
        return np.nan
    printed = numbers.choose(numbers.readings(cell), mark)
    return None if printed is None else printed.value


class InMemory(Columns):
    """A data frame, a dict of columns, or a structured array."""

    def __init__(self, table: Any, title: str) -> None:
        self.title, self._table = title, table
        self._names = _names_of(table)
        self.header = [str(name).strip() for name in self._names]
        lengths = {len(table[name]) if np.iterable(table[name]) else 0 for name in self._names}
        if len(lengths) > 1:
            raise ValueError(
                f"{title} has columns of {min(lengths):,} and of {max(lengths):,} rows. Give every "
                "column an entry for each solve."
            )
        self._length = max(lengths, default=0)

    def __len__(self) -> int:
        return self._length

    def values(self, column: int) -> Any:
        given = self._table[self._names[column]]
        if np.ma.isMaskedArray(given):
            return given.astype(float).filled(np.nan)
        try:
            found = np.asarray(given)
            is_nested = found.dtype == object and any(map(np.ndim, found[:1]))
            return np.array(found.tolist()) if is_nested else found
        except ValueError:
            raise ValueError(
                f"{self.title} has arrays of several shapes in {self.header[column]!r}. Give every "
                "row the same shape, and fill that of a failed run with nan."
            ) from None

    def where(self, row: int | np.integer) -> str:
        return f"{self.title}, row {row} (counted from 0): "


def _names_of(table: Any) -> Sequence[Any]:
    if isinstance(table, Mapping):
        return list(table)
    for attribute in "column_names", "columns":
        if np.iterable(names := getattr(table, attribute, None)):
            return list(names)
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return names
    raise TypeError(
        "table must be the path of a CSV file, a data frame, a dict of columns, or a list of "
        f"those, not {table!r:.80}."
    )


class _Entries(dict[str, list[Any]]):
    """The columns that a user's function has asked for, with whole numbers as ints."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns

    def __missing__(self, name: str) -> list[Any]:
        if not locate(self.columns.header, name):
            raise KeyError(name)
        values = self.columns.labels(name)
        is_whole = values.dtype.kind == "f" and np.isfinite(values).all() and not (values % 1).any()
        self[name] = list(map(int, values)) if is_whole else values.tolist()
        return self[name]


class Row(Mapping[str, Any]):
    """One row, whose entries are read as `row["cells"]` or as `row.cells`."""

    def __init__(self, entries: _Entries, number: int) -> None:
        self._entries, self._number = entries, number

    def __getitem__(self, name: str) -> Any:
        return self._entries[name][self._number]

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries.columns.header)

    def __len__(self) -> int:
        return len(self._entries.columns.header)
