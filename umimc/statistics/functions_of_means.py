"""The statistics whose value follows from their parts alone, whatever their settings."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .base import Statistic
from .central_moments import Kurtosis, Skewness, StandardDeviation
from .mean import Ratio

_STATISTICS = Ratio(0, 1), StandardDeviation(), Skewness(), Kurtosis()

FUNCTIONS_OF_MEANS: dict[str, Callable[[Array], Array]] = {
    type(statistic).__name__: statistic.value for statistic in _STATISTICS
}
"""By the name of the statistic's class."""


def parts_to_keep(statistic: Statistic, parts: Array, value: Array) -> Array | None:
    """The parts, if one of those functions gives the value of them. A subclass may have another."""
    if type(statistic) not in map(type, _STATISTICS):
        return None
    with np.errstate(all="ignore"):
        found = FUNCTIONS_OF_MEANS[type(statistic).__name__](parts)
    return parts if np.array_equal(found, value, equal_nan=True) else None
