"""From a table's cells to outputs, with a check of all else that its rows say."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import UmimcWarning, warn
from ...problem.inputs.scalars import select
from ...problem.problem import Problem
from ...store.records import CallRecord
from ..tell import ToldOutput
from . import numbers
from .columns import ColumnNames, find_outputs
from .table import CsvTable
from .writing import by_name, input_column, level_columns

# A spreadsheet saves 15 digits of the 17.
_RESAVED = 1e-14
_INPUTS_ALIKE = 1e-3
_ROWS_TO_COMPARE = 8


class TableReader:
    """The outputs in one table.

    Attributes:
        told: One for each row that has any.
        steps: For each of those, what each of its numbers was rounded to.
    """

    def __init__(
        self, table: CsvTable, problem: Problem, names: ColumnNames, decimal: str | None
    ) -> None:
        self._table, self._problem, self._names = table, problem, names
        self._outputs = find_outputs(table, names)
        self._columns = [column for output in self._outputs for column in output.columns]
        self._rows, self._empty = [], []
        self._filled = max(i for _, cells in table.rows for i, cell in enumerate(cells) if cell)
        for line, cells in table.rows:
            if any(i < len(cells) and cells[i] for i in self._columns):
                self._rows.append((line, self._padded(line, cells)))
            else:
                self._empty.append(line)
        found = [[numbers.readings(cells[i]) for _, cells in self._rows] for i in self._columns]
        inputs = (
            numbers.readings(row[i]) for i in self._echoes().values() for _, row in self._rows
        )
        shown = (cell for cells in (*found, inputs) for cell in cells)
        self._mark = decimal or numbers.decimal_mark(shown, table.delimiter)
        read = [self._read(i, cells) for i, cells in zip(self._columns, found, strict=True)]
        values, self.steps = np.array(read).reshape(len(read), 2, -1).transpose(1, 2, 0)
        place = table.column("id") or 0
        self.told = [
            ToldOutput(cells[place], self._as_output(own), table.where(line), _RESAVED)
            for (line, cells), own in zip(self._rows, values, strict=True)
        ]

    def check_requests(self, found: Sequence[tuple[CallRecord, int]]) -> None:
        """Refuse a row whose levels or inputs are not its id's, as after sorting one column."""
        problem, echoes = self._problem, self._echoes()
        for (line, cells), (call_record, row) in (
            zip(self._rows, found, strict=True) if echoes else ()
        ):
            asked: dict[str, Any] = dict(
                zip(level_columns(problem), call_record.call_key.corner, strict=True)
            )
            if problem.names:
                x = by_name(problem, select(call_record.inputs, len(call_record.entries), row))
                asked |= {input_column(problem, name): value for name, value in x.items()}
            for name, column in echoes.items():
                value, given = asked[name], numbers.readings(cells[column]).values()
                if given and np.ndim(value) == 0 and not any(_alike(n, value) for n in given):
                    raise self._table.refusal(
                        line,
                        f"Its {name} is {cells[column]}, but its id was asked for with {value}. "
                        "Were some columns sorted without the others? If this column means "
                        "something else, rename it.",
                    )

    def warn_of_empty_rows(self) -> None:
        """Say that rows without outputs are still wanted."""
        if self._empty:
            more = f", nor have {len(self._empty) - 1:,} more" * (len(self._empty) > 1)
            warn(
                f"{self._table.where(self._empty[0])}It has no output{more}. Such a solve stays "
                "among those wanted. Write nan for one that failed.",
                UmimcWarning,
            )

    def _echoes(self) -> dict[str, int]:
        """The columns that repeat the request."""
        inputs = (input_column(self._problem, name) for name in self._problem.names or ())
        names = [*level_columns(self._problem), *inputs]
        header = self._table.header
        found = ((name, header.index(name)) for name in names if name in header)
        return {name: column for name, column in found if column not in self._columns}

    def _padded(self, line: int, cells: list[str]) -> list[str]:
        """A row may leave out remarks at its end, but a number that it lacks shifts the others."""
        header = self._table.header
        if (
            len(cells) <= self._filled
            and any(
                numbers.readings(cell) for _, row in self._table.rows for cell in row[len(cells) :]
            )
            and not any(numbers.is_failure(cells[i]) for i in self._columns if i < len(cells))
        ):
            raise self._table.refusal(
                line,
                f"It has {len(cells)} cells, but the header has {len(header)}. Was it cut short? "
                "Complete the row, or remove it.",
            )
        return cells + [""] * (len(header) - len(cells))

    def _read(self, column: int, found: list[dict[str, numbers.Printed]]) -> Array:
        """A column's values, and their steps."""
        printed, name = {}, self._table.header[column]
        for i, ((line, cells), cell) in enumerate(zip(self._rows, found, strict=True)):
            number = numbers.choose(cell, self._mark) if cell else None
            if number and math.isfinite(number.value):
                printed[i] = number
            elif cell and not number:
                raise self._table.refusal(
                    line,
                    f"Its {name} is {cells[column]}, which may be {cell['.'].value:.15g} or "
                    f"{cell[','].value:.15g}. Pass decimal='.' or decimal=','.",
                )
            elif not (
                numbers.is_failure(cells[column])
                or (not cells[column] and any(numbers.is_failure(cells[k]) for k in self._columns))
            ):
                narrow = "The format that printed it is too narrow. " * ("**" in cells[column])
                raise self._table.refusal(
                    line,
                    f"Its {name} is {cells[column]!r:.60}, which is not a number. {narrow}Write "
                    "the plain number with all its digits, or nan for a failed run.",
                )
        read = np.full((2, len(found)), np.nan)
        if printed:
            self._require_whole(column, printed)
            own = list(printed.values())
            read[:, list(printed)] = [number.value for number in own], numbers.steps(own)
        return read

    def _require_whole(self, column: int, printed: dict[int, numbers.Printed]) -> None:
        """A job that is killed while it writes leaves a last number that is short, but valid."""
        (line, cells), last = self._rows[-1], len(self._rows) - 1
        if line != self._table.unended or any(cells[column + 1 :]) or last not in printed:
            return
        others = [i for i in printed if i != last]
        if len(others) < _ROWS_TO_COMPARE or printed[last].value % 1 == 0 == printed[last].digits:
            return
        widths = {len(self._rows[i][1][column].lstrip("+-")) for i in others}
        fixed = len(widths) == 1 and len(cells[column].lstrip("+-")) < min(widths)
        if fixed or printed[last].digits < min(printed[i].digits for i in others) - 3:
            raise self._table.refusal(
                line,
                f"The file ends with {cells[column]}, which is shorter than the numbers above it. "
                "If it was cut short, remove the row. If it is whole, add a line break after it.",
            )

    def _as_output(self, values: Array) -> Any:
        if isinstance(self._names, str):
            return values.reshape(shape) if (shape := self._outputs[0].shape) else values.item()
        ends = np.cumsum([len(output.columns) for output in self._outputs])
        parts = zip(self._names, np.split(values, ends[:-1]), self._outputs, strict=True)
        return {name: part.reshape(output.shape) for name, part, output in parts}


def _alike(printed: numbers.Printed, value: float) -> bool:
    step = 10.0 ** min(printed.last, 300)
    return abs(printed.value - value) <= max(0.51 * step, _INPUTS_ALIKE * abs(value))
