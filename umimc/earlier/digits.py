"""How finely a column of numbers was rounded, as far as the numbers themselves show."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask

_VALUES_TO_JUDGE = 256
_DIGITS_OF_A_DOUBLE, _FEW_DIGITS = 15, 10


class Rounding(NamedTuple):
    """The most significant digits of any value, and the power of ten of the last digit of any.

    A format fixes either the digits or the decimals, and may drop final zeros.
    """

    digits: int
    last: int

    @classmethod
    def of(cls, column: Array) -> Rounding:
        """That of some finite numbers."""
        digits, last = 0, 0
        for i, value in enumerate(x for x in column[:: len(column) // _VALUES_TO_JUDGE + 1] if x):
            mantissa, exponent = f"{abs(value):.{_DIGITS_OF_A_DOUBLE - 1}e}".split("e")
            own = len(mantissa.replace(".", "").rstrip("0"))
            place = int(exponent) + 1 - own
            digits, last = max(digits, own), min(last, place) if i else place
        return cls(digits, last)

    def steps(self, values: Array) -> Array:
        """The step to which each of the column's values was rounded."""
        return 10.0 ** np.maximum(_exponents(values) + 1 - self.digits, self.last)


def is_short(rows: Array) -> Mask:
    """A mask of the rows in which every number has far fewer digits than a double."""
    found = np.ones(len(rows), dtype=bool)
    for column in rows.T:
        scaled = column / 10.0 ** (_exponents(column) + 1 - _FEW_DIGITS)
        found &= abs(scaled - np.rint(scaled)) < 1e-5
    return found


def _exponents(values: Array) -> Array:
    return np.floor(np.log10(np.maximum(abs(values), 1e-290)))
