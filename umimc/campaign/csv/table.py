"""The rows of a table of outputs that a campaign asked for, each known by its id."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import CampaignError
from ..tell import ID
from .text import (
    COMMENT,
    DELIMITERS,
    NUMBER_START,
    TOTAL,
    bare,
    columns_named,
    first_cells,
    key,
    read_text,
    reader,
)

_ANY_ID = re.compile(rf"(?<![a-z]){ID.pattern}", ID.flags)
_WORD_ID = re.compile(r"\bid\b", re.IGNORECASE)


class CsvTable(NamedTuple):
    """The rows under one header. Files that were joined end to end make several.

    Attributes:
        rows: Each row's line in the file, and its cells. Rows without an id are left out.
        unended: The last line of the file, if no line break follows it.
    """

    path: Path
    delimiter: str
    header: list[str]
    rows: list[tuple[int, list[str]]]
    unended: int | None

    def where(self, line: int) -> str:
        """What a message about a row begins with."""
        return f"{self.path}, row {line}: "

    def refusal(self, line: int, message: str) -> CampaignError:
        """The error for a row that cannot be read."""
        return CampaignError(f"{self.where(line)}{message} Nothing of this call was stored.")

    def column(self, name: str) -> int | None:
        """The position of a column. Case and spacing count only where they tell two apart."""
        found = columns_named(self.header, name)
        if len(found) > 1:
            message = f"The header has {len(found)} columns named {name!r}. Rename all but one."
            raise self.refusal(self.rows[0][0], message)
        return found[0] if found else None


def read_tables(path: Path) -> list[CsvTable]:
    """All the tables in a file that have any row."""
    text = read_text(path)
    lines = io.StringIO(text).readlines()
    unended = len(lines) if text and not text.endswith("\n") else None
    first = next((i for i, line in enumerate(lines) if _ANY_ID.search(line)), len(lines))
    start, delimiter, header = _find_header(path, lines, first)
    tables = [CsvTable(path, delimiter, header, [], unended)]
    place = _place_of_id(header)
    for line, cells in _records(tables[0], lines, start):
        table, own = tables[-1], cells[place] if place < len(cells) else ""
        if ID.fullmatch(own):
            if any(cells[len(table.header) :]):
                raise table.refusal(
                    line,
                    f"It has {len(cells)} cells, but the header has {len(table.header)}. Name "
                    "every column. With decimal commas, separate the cells by semicolons.",
                )
            table.rows.append((line, cells))
        elif _is_header(names := _as_header(cells)):
            tables.append(table._replace(header=names, rows=[]))
            place = _place_of_id(names)
        elif not (cells[0].startswith(COMMENT) or _is_remark(cells, place)):
            raise table.refusal(
                line,
                f"Its id is {own!r:.60}, which is not one that a campaign gives. Copy the id "
                "unchanged from the requests, with the header's delimiter, or remove the row. If "
                "the row begins with a row name, as R writes one, pass row.names=FALSE in R.",
            )
    return [table for table in tables if table.rows]


def _find_header(path: Path, lines: list[str], first: int) -> tuple[int, str, list[str]]:
    """The line where the table starts, its delimiter, and the header nearest above the first id."""
    row = lines[first : first + 1]
    for delimiter in DELIMITERS:
        for number in reversed(range(first)):
            if not _WORD_ID.search(lines[number]):
                continue
            names = _as_header(first_cells(lines[number:first], delimiter))
            if _is_header(names) and (not row or _has_id(first_cells(row, delimiter), delimiter)):
                return number, delimiter, names
    if not any(line.strip() for line in lines):
        return 0, ",", ["id"]  # a job that has written nothing yet
    for delimiter in DELIMITERS:
        cells = first_cells(row, delimiter)
        if (
            len(cells) == 2
            and ID.fullmatch(cells[0])
            and not _WORD_ID.search("".join(lines[:first]))
        ):
            return first, delimiter, ["id", "output"]
    raise CampaignError(
        f"{path}, row {first + 1 if row else 1}: No header above it has a column "
        "'id' and another, with the delimiter of the rows. Begin the file with a line such as "
        "id,output."
    )


def _has_id(row: list[str], delimiter: str) -> bool:
    """Whether the delimiter suits a row. One that is not whole is left for its own message."""
    split = len(row) > 1 and delimiter != " " and bool(_ANY_ID.match(row[0]))
    return any(map(ID.fullmatch, row)) or (split and not re.search(r"[;|]", row[0]))


def _records(table: CsvTable, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
    rows, line = reader(lines[start:], table.delimiter), start + 1
    try:
        for cells in rows:
            end = start + rows.line_num
            if end > line and any(_ANY_ID.search(later) for later in lines[line:end]):
                raise table.refusal(line, "A quotation mark is never closed. Remove it.")
            if any(cells := [bare(cell) for cell in cells]):
                yield line, cells
            line = end + 1
    except csv.Error as error:
        raise table.refusal(line, f"It is not CSV ({error}). Fix or remove it.") from None


def _as_header(cells: list[str]) -> list[str]:
    """NumPy and gnuplot begin a header with #, and COMSOL and Dakota with %."""
    if (
        cells
        and cells[0].startswith(COMMENT)
        and (len(cells[0]) > 1 or key("".join(cells[1:2])) == "id")
    ):
        return list(filter(None, [cells[0].lstrip("#% ")])) + cells[1:]
    return cells


def _is_header(names: list[str]) -> bool:
    return len(names) > 1 and "id" in map(key, names) and not any(map(ID.fullmatch, names))


def _place_of_id(header: list[str]) -> int:
    return list(map(key, header)).index("id")


def _is_remark(cells: list[str], place: int) -> bool:
    """Whether a row is a title, a total or a line of units, not outputs without their id."""
    others = cells[:place] + cells[place + 1 :]
    has_number = any(NUMBER_START.match(cell) for cell in others)
    has_outputs = has_number and not TOTAL.fullmatch(cells[0])
    return not (has_outputs or any(map(_ANY_ID.search, cells)))
