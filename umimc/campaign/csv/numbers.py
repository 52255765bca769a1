"""Numbers as solvers and spreadsheets print them, and how finely they were rounded."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_FAILED = re.compile(
    r"[-+]?(nan[qs]?(\(\w*\))?|inf(inity)?|∞|1\.#(inf|ind|qnan)\d*)|none|null|#?n/?a|<na>|fail(ed)?",
    re.IGNORECASE,
)
# Fortran writes D or Q for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?)([\d.,]*\d[.,]?)(?:[edq]([-+]?\d{1,4})|([-+]\d{3}))?", re.I | re.ASCII
)
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_PLAIN = {mark: re.compile(rf"(\d*)(?:[{mark}](\d*))?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"([1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}


class Printed(NamedTuple):
    """A number, its count of significant digits, and the power of ten of its last digit."""

    value: float
    digits: int
    last: int

    @property
    def rounding(self) -> float:
        """The most that rounding to the last digit can have changed it, with a little to spare."""
        return 0.51 * 10.0 ** min(self.last, 300)


def is_failure(cell: str) -> bool:
    """Whether a cell says that the run failed."""
    return bool(_FAILED.fullmatch(cell))


def readings(cell: str) -> dict[str, Printed]:
    """A cell's number under each decimal mark with which it is one."""
    found = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(
        _SPACED_GROUP.sub("", cell).replace("−", "-").replace("–", "-")
    )
    if not found:
        return {}
    sign, mantissa, exponent = found[1], found[2], found[3] or found[4]
    if found[4] and mantissa.isdigit():
        return {}  # 12-345 is no number of Fortran's
    numbers = {}
    for mark in ".,":
        parts = _PLAIN[mark].fullmatch(mantissa)
        if parts := parts or (None if exponent else _GROUPED[mark].fullmatch(mantissa)):
            fraction = parts[2] or ""
            digits = parts[1].replace(",", "").replace(".", "") + fraction
            last = int(exponent or 0) - len(fraction)
            numbers[mark] = Printed(float(f"{sign}{digits}e{last}"), len(digits.lstrip("0")), last)
    return numbers


def decimal_mark(cells: Iterable[dict[str, Printed]], delimiter: str) -> str | None:
    """The mark that the cells show to be theirs, if they do."""
    shown = {next(iter(cell)) for cell in cells if len(cell) == 1}
    return shown.pop() if len(shown) == 1 else None if shown or delimiter == ";" else ""


def choose(cell: dict[str, Printed], mark: str | None) -> Printed | None:
    """The number that a cell means, or None if it has none, or is in doubt as 1,234 is.

    The empty mark says that nothing speaks against the point, nor for it.
    """
    if not cell:
        return None
    first, *others = cell.values()
    if not others or others[0].value == first.value:
        return first
    if mark == "":
        return first if abs(first.value) < abs(others[0].value) else None
    return cell[mark] if mark else None


def slack(number: Printed) -> float:
    """How far from a number another may lie, of which it is a rounded copy.

    A spreadsheet saves from 3 to 15 significant digits, and drops final zeros.
    """
    size = abs(number.value)
    return max(min(number.rounding, 5e-3 * size), 1e-14 * size)


def steps(column: list[Printed]) -> list[float]:
    """The step to which each number was rounded, or 0 where the column has all of a double.

    A format fixes the digits or the decimals, and may drop final zeros, so all tell of each.
    """
    digits, last = max(n.digits for n in column), min(n.last for n in column)
    if digits >= 15:
        return [0.0] * len(column)
    powers = (max(n.last + n.digits - digits, last) if n.digits else last for n in column)
    return [10.0 ** min(power, 300) for power in powers]
