"""The lines and cells of a text file, as people and programs really save one."""

import codecs
import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...errors import CampaignError

DELIMITERS = (",", ";", "\t", "|", " ")
COMMENT = ("#", "%")
TOTAL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
NUMBER_START = re.compile(r"\s*[-+−]?[.,]?\d")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"SQLite format", b"\x93NUMPY")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


def read_text(path: Path) -> str:
    """A file's text, in whatever encoding, with plain line breaks and no invisible marks."""
    return _INVISIBLE.sub("", _decoded(path)).replace("\r\n", "\n").replace("\r", "\n")


def _decoded(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CampaignError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if data.startswith(_NOT_TEXT):
        raise CampaignError(f"{path} is not a text file. Save or unpack it as CSV.")
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if b"\0" in data[:2] and not encodings:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding)
        except UnicodeError:
            continue
    raise CampaignError(f"{path} is cut short, or mixes two encodings. Save it again as UTF-8.")


def key(name: str) -> str:
    """A name without what retyping changes."""
    return re.sub(r"[\s_]+", "", name.casefold()).lstrip("'")


def columns_named(header: list[str], name: str) -> list[int]:
    """The positions of a name. Case and spacing count only where they tell two columns apart."""
    found = [i for i, own in enumerate(header) if own == name]
    return found or [i for i, own in enumerate(header) if key(own) == key(name)]


def reader(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader`. Any run of white space is one delimiter, if that is a space."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def first_cells(lines: Iterable[str], delimiter: str) -> list[str]:
    """The cells of the first row in some lines. A quoted cell may span several."""
    try:
        return [bare(cell) for cell in next(reader(lines, delimiter), [])]
    except csv.Error:
        return []


def bare(cell: str) -> str:
    """A cell without padding, or the marks by which spreadsheets keep it as text."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell
