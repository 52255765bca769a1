"""The columns of a CSV file whose rows have no id, so that the names asked for find its header."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import AccuracyWarning, warn
from ..csv import numbers
from ..csv.text import (
    COMMENT,
    DELIMITERS,
    NUMBER_START,
    TOTAL,
    bare,
    columns_named,
    first_cells,
    read_text,
    reader,
)
from .columns import Columns, locate, number_in

_LINES_ABOVE_A_HEADER = 1000
_LINES_OF_A_HEADER = 8
_CELLS_TO_JUDGE = 2**13
# Rows that are held for longer make Python's garbage collector walk the whole file.
_ROWS_AT_ONCE = 2**9


class CsvFile(Columns):
    """Reads the columns that are named in one pass, and any other when it is asked for.

    Args:
        path: The file.
        numeric: The names of columns of numbers.
        labels: Those of columns that may hold any text.
    """

    def __init__(self, path: Path, numeric: Sequence[str], labels: Sequence[str]) -> None:
        self.title, self._names = str(path), [*numeric, *labels]
        self._lines = read_text(path).split("\n")
        self._start, self._delimiter, self.header = self._find_header()
        self._numeric = [column for name in numeric for column in self.find(name).columns]
        self._labels = [self.find(name).columns[0] for name in labels]
        self._mark = self._decimal_mark()
        self._values: dict[int, Any] = {}
        self._read([*self._numeric, *self._labels])
        self._warn_if_cut_short()

    def __len__(self) -> int:
        return len(self._row_lines)

    def values(self, column: int) -> Any:
        if column not in self._values:
            self._read([column])
        return self._values[column]

    def where(self, row: int | np.integer) -> str:
        return f"{self.title}, row {self._row_lines[row]}: "

    def _as_number(self, entry: Any) -> float | None:
        return number_in(entry, self._mark) if isinstance(entry, str) else float(entry)

    def _find_header(self) -> tuple[int, str, list[str]]:
        """The first line that has all the names, its delimiter, and its cells.

        Failing that it is the line with the most, so that the error can list its columns.
        """
        best, most = (0, ",", first_cells(self._lines, ",")), 0
        for number in range(min(len(self._lines), _LINES_ABOVE_A_HEADER)):
            lines = self._lines[number : number + _LINES_OF_A_HEADER]
            for delimiter in DELIMITERS:
                names = _as_header(first_cells(_ended(lines), delimiter))
                found = sum(locate(names, name) is not None for name in self._names)
                if found == len(self._names):
                    return number, delimiter, names
                if found > most:
                    best, most = (number, delimiter, names), found
        return best

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line of each solve, and its cells in the order of the first header."""
        rows = reader(_ended(itertools.islice(self._lines, self._start, None)), self._delimiter)
        next(rows)
        header, order, end = self.header, None, self._start + rows.line_num
        probe = self._numeric[-1]
        try:
            for cells in rows:
                line, end = end + 1, self._start + rows.line_num
                if end > line:
                    self._require_closed_quotes(line, end)
                # The usual row comes first, as a file may have a million.
                is_usual = len(cells) == len(header) and order is None
                if is_usual and NUMBER_START.match(cells[probe]) and not _is_remark(cells[0]):
                    yield line, cells
                    continue
                cells = list(map(bare, cells))
                if all(locate(_as_header(cells), name) for name in self._names):
                    header = _as_header(cells)  # files were joined end to end
                    order = None if header == self.header else _places(self.header, header)
                elif own := self._unusual_row(line, cells, len(header), order):
                    yield line, own
        except csv.Error as error:
            raise self._refusal(end + 1, f"It is not CSV ({error}). Fix or remove it.") from None

    def _unusual_row(
        self, line: int, cells: list[str], width: int, order: list[int] | None
    ) -> list[str] | None:
        """The cells of a solve, or None for a comment, a title, a total or a line of units."""
        places = order or range(width)
        padded = [*cells[:width], *[""] * (width + 1 - min(len(cells), width))]
        wanted = [padded[places[column]] for column in self._numeric]
        has_number = any(map(numbers.readings, wanted)) or (
            len(cells) == 1 < width and NUMBER_START.match(cells[0])
        )
        if not has_number or _is_remark(cells[0]):
            return None
        last = max(places[column] for column in (*self._numeric, *self._labels))
        if any(cells[width:]) or len(cells) <= last:
            raise self._refusal(
                line,
                f"It has {len(cells)} cells, but the header has {width}. Name every column, and "
                "complete or remove a row that was cut short. Write nan for a failed run. With "
                "decimal commas, separate the cells by semicolons.",
            )
        return [padded[place] for place in places]

    def _require_closed_quotes(self, line: int, end: int) -> None:
        """A quoted remark may span lines, but not swallow the rows that follow."""
        for later in self._lines[line:end]:
            cells = later.split(self._delimiter)
            if len(cells) >= len(self.header) and NUMBER_START.match(cells[self._numeric[-1]]):
                raise self._refusal(line, "A quotation mark is never closed. Remove it.")

    def _decimal_mark(self) -> str | None:
        first = itertools.islice(self._rows(), _CELLS_TO_JUDGE // len(self._numeric) + 1)
        shown = (numbers.readings(bare(cells[i])) for _, cells in first for i in self._numeric)
        return numbers.decimal_mark(shown, self._delimiter)

    def _read(self, columns: Sequence[int]) -> None:
        pieces: dict[int, list[Any]] = {column: [np.empty(0)] for column in columns}
        lines = [np.empty(0, dtype=int)]
        for batch in itertools.batched(self._rows(), _ROWS_AT_ONCE, strict=False):
            lines.append(np.array([line for line, _ in batch]))
            for column, own in pieces.items():
                cells = [row[column] for _, row in batch]
                is_label = column in self._labels and column not in self._numeric
                own.append(_texts(cells) if is_label else _parsed(cells, self._mark))
        self._row_lines = np.concatenate(lines)
        self._values |= {column: np.concatenate(own) for column, own in pieces.items()}

    def _warn_if_cut_short(self) -> None:
        """A job that is killed while it writes leaves a last cell that is short, but valid."""
        if len(self) < 2 or self._row_lines[-1] != len(self._lines):
            return
        *above, last = (
            first_cells([self._lines[line - 1]], self._delimiter)[-1]
            for line in self._row_lines[-_LINES_ABOVE_A_HEADER:]
        )
        lengths = [len(cell.lstrip("+-")) for cell in above if numbers.readings(cell)]
        is_short = numbers.readings(last) and len(last.lstrip("+-")) < min(lengths, default=0)
        if is_short and len(self.header) - 1 in self._numeric:
            warn(
                f"{self.where(-1)}The file ends with {last} and no line break. If it was cut "
                "short, remove the row. If it is whole, add a line break after it.",
                AccuracyWarning,
            )

    def _refusal(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.title}, row {line}: {message}")


def _ended(lines: Any) -> Iterator[str]:
    return (line + "\n" for line in lines)


def _as_header(cells: list[str]) -> list[str]:
    """NumPy and gnuplot begin a header with #, and COMSOL and Dakota with %."""
    if cells and cells[0].startswith(COMMENT) and (cells[0] not in COMMENT or len(cells) > 1):
        return list(filter(None, [cells[0].lstrip("#% ")])) + cells[1:]
    return cells


def _places(first: list[str], header: list[str]) -> list[int]:
    """Where a later header has each of the first one's columns; past its end, if nowhere."""
    return [(columns_named(header, name) or [len(header)])[0] for name in first]


def _is_remark(first_cell: str) -> bool:
    if first_cell[:1].isdigit():
        return False
    return first_cell.startswith(COMMENT) or bool(TOTAL.fullmatch(first_cell.strip()))


def _texts(cells: list[str]) -> Any:
    return np.array(list(map(bare, cells)), dtype=object)


def _parsed(cells: list[str], mark: str | None) -> Any:
    """The numbers in some cells. A cell that has none keeps its text."""
    with suppress(ValueError):
        if mark in ("", "."):
            return np.array(cells, dtype=float)
        if mark == "," and not any("." in cell for cell in cells):
            return np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    found = [bare(cell) if (x := number_in(cell, mark)) is None else x for cell in cells]
    return np.array(found, dtype=object if str in map(type, found) else float)
