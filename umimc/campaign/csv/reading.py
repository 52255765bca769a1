"""From a table's cells to outputs, with a check of all else that its rows say."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import UmimcWarning, warn
from ...problem.inputs.rows import select
from ...problem.problem import Problem
from ...store.records import CallRecord
from ..requests import model_names
from ..tell import ToldOutput
from . import numbers
from .columns import ColumnNames, find_outputs
from .table import CsvTable
from .text import key
from .writing import SECONDS, by_name, index_columns, input_column

_INPUTS_ALIKE = 1e-3
# The digits after the 15th, which some ways of printing a double keep and others do not.
_SPARE_DIGITS = re.compile(r"(?<=[\d.,]{16})\d+")


class TableReader:
    """The outputs in one table.

    Attributes:
        told: One for each row that has any.
    """

    def __init__(
        self, table: CsvTable, problem: Problem, names: ColumnNames, decimal: str | None
    ) -> None:
        self._table, self._problem, self._names = table, problem, names
        self._outputs = find_outputs(table, names)
        self._columns = [column for output in self._outputs for column in output.columns]
        self._echoes = self._find_echoes()
        self._time_column = table.column(SECONDS)
        if self._time_column in (*self._columns, *self._echoes.values()):
            self._time_column = None
        self._rows, self._empty = [], []
        for line, cells in table.rows:
            own = [cells[i] if i < len(cells) else "" for i in self._columns]
            if not any(map(numbers.is_failure, own)):
                if not all(own):
                    self._empty.append(line)
                    continue
                self._require_all_cells(line, cells)
            self._rows.append((line, cells + [""] * len(table.header)))
        found = [[numbers.readings(cells[i]) for _, cells in self._rows] for i in self._columns]
        inputs = (numbers.readings(row[i]) for i in self._echoes.values() for _, row in self._rows)
        shown = (cell for cells in (*found, inputs) for cell in cells)
        self._mark = decimal or numbers.decimal_mark(shown, table.delimiter)
        read = [self._read(i, cells) for i, cells in zip(self._columns, found, strict=True)]
        values, steps, slacks = np.transpose(read, (1, 2, 0))
        place = table.column("id") or 0
        self._require_whole_ending([place, *self._columns])
        self.told = [
            ToldOutput(
                cells[place],
                self._as_output(own),
                self._seconds(cells),
                table.where(line),
                self._as_output(slack),
                step,
            )
            for (line, cells), own, slack, step in zip(
                self._rows, values, slacks, steps, strict=True
            )
        ]

    def check_requests(self, found: Iterator[tuple[CallRecord, int]]) -> None:
        """Refuse a row whose levels or inputs are not its id's, as after sorting one column.

        It takes from `found` the call record and the row of each of its ids.
        """
        problem, models = self._problem, model_names(self._problem)
        for (line, cells), (record, row) in zip(self._rows, found, strict=False):
            index = record.key.corner
            asked: dict[str, Any] = dict(
                zip(index_columns(problem), [models[index]] if models else index, strict=True)
            )
            if problem.names:
                x = by_name(problem, select(record.inputs, len(record.entries), row))
                asked |= {input_column(problem, name): value for name, value in x.items()}
            for name, column in self._echoes.items():
                if _contradicts(cells[column], asked[name]):
                    raise self._table.refusal(
                        line,
                        f"Its {name} is {cells[column]}, but its id was asked for with "
                        f"{asked[name]}. Were some columns sorted without the others? If this "
                        "column means something else, rename it.",
                    )

    def warn_of_empty_rows(self) -> None:
        """Say that rows without outputs are still wanted."""
        if self._empty:
            more = f", like {len(self._empty) - 1:,} more" * (len(self._empty) > 1)
            warn(
                f"{self._table.where(self._empty[0])}It lacks an output{more}. Such a solve stays "
                "among those wanted. Write nan for one that failed.",
                UmimcWarning,
            )

    def _find_echoes(self) -> dict[str, int]:
        """The columns that repeat the request. Their names may have other spacing."""
        inputs = (input_column(self._problem, name) for name in self._problem.names or ())
        names = [*index_columns(self._problem), *inputs]
        header = [name.split() for name in self._table.header]
        found = ((n, header.index(n.split())) for n in names if header.count(n.split()) == 1)
        return {name: column for name, column in found if column not in self._columns}

    @cached_property
    def _width(self) -> int:
        """The number of columns up to the last that holds any number."""
        cells = (place for _, row in self._table.rows for place in enumerate(row, 1))
        return max((i for i, cell in cells if numbers.readings(cell)), default=0)

    def _require_all_cells(self, line: int, cells: list[str]) -> None:
        """A row may leave out remarks at its end, but a number that it lacks shifts the others."""
        if len(cells) < len(self._table.header) and len(cells) < self._width:
            raise self._table.refusal(
                line,
                f"It has {len(cells)} cells, but the header has {len(self._table.header)}. Was it "
                "cut short? Complete the row, or remove it.",
            )

    def _require_whole_ending(self, columns: list[int]) -> None:
        """A job that is killed while it writes leaves a last cell that is short, but valid.

        So a file may end without a line break in one of these columns only if that cell is as
        long as the longest above it.
        """
        line, cells = self._table.rows[-1]
        column = len(cells) - 1
        if line != self._table.unended or line in self._empty or column not in columns:
            return
        *above, last = (
            len(_SPARE_DIGITS.sub("", row[column].lstrip("+-"))) for _, row in self._rows
        )
        if last < max(above, default=math.inf) and not numbers.is_failure(cells[column]):
            raise self._table.refusal(
                line,
                f"The file ends with {cells[column]} and no line break. If it was cut short, "
                "remove the row. If it is whole, add a line break after it.",
            )

    def _seconds(self, cells: list[str]) -> float | None:
        """The time in a row, if it has one that is a plain number."""
        cell = {} if self._time_column is None else numbers.readings(cells[self._time_column])
        number = numbers.choose(cell, self._mark)
        return number and number.value

    def _read(self, column: int, found: list[dict[str, numbers.Printed]]) -> Array:
        """A column's values, their steps and their slacks."""
        printed, name = {}, self._table.header[column]
        for i, ((line, cells), cell) in enumerate(zip(self._rows, found, strict=True)):
            number = numbers.choose(cell, self._mark)
            if number and math.isfinite(number.value):
                printed[i] = number
            elif cell and not number:
                raise self._table.refusal(
                    line,
                    f"Its {name} is {cells[column]}, which may be {cell['.'].value:.15g} or "
                    f"{cell[','].value:.15g}. Pass decimal='.' or decimal=','.",
                )
            elif cells[column] and not numbers.is_failure(cells[column]):
                narrow = "The format that printed it is too narrow. " * ("**" in cells[column])
                raise self._table.refusal(
                    line,
                    f"Its {name} is {cells[column]!r:.60}, which is not a number. {narrow}Write "
                    "the plain number with all its digits, or nan for a failed run.",
                )
        read = np.full((3, len(found)), np.nan)
        if own := list(printed.values()):
            values = [number.value for number in own]
            read[:, list(printed)] = values, numbers.steps(own), list(map(numbers.slack, own))
        return read

    def _as_output(self, values: Array) -> Any:
        if isinstance(self._names, str):
            return values.reshape(shape) if (shape := self._outputs[0].shape) else values.item()
        ends = np.cumsum([len(output.columns) for output in self._outputs])
        parts = zip(self._names, np.split(values, ends[:-1]), self._outputs, strict=True)
        return {name: part.reshape(output.shape) for name, part, output in parts}


def _contradicts(cell: str, asked: Any) -> bool:
    """Whether a cell holds another name, or another number beyond rounding, than the request."""
    if isinstance(asked, str):
        return key(cell) not in ("", key(asked))
    given = () if np.ndim(asked) else numbers.readings(cell).values()
    return bool(given) and all(
        abs(n.value - asked) > max(n.rounding, _INPUTS_ALIKE * abs(asked)) for n in given
    )
