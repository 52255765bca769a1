"""A test of whether two samples have one law, by polynomials of their ranks.

With u the midrank in both samples together, scaled to (−1, 1), the Legendre polynomials of u show
a shift, a change of spread, and so on (Neyman's smooth test). Under one law the first sample is a
random choice among all N, so the mean of any score over its n has the variance s² (1/n − 1/N).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre, ndtr
from scipy.stats import rankdata

from ..arrays import Array

_MOST_PAIRED_COLUMNS = 12


class Contrast(NamedTuple):
    """The clearest difference between two samples.

    Attributes:
        probability: A bound on that of so clear a difference by chance, after Bonferroni.
        columns: The column that shows it, or the two whose dependence does.
    """

    probability: float
    columns: tuple[int, ...]


def clearest_contrast(first: Array, second: Array, degree: int, pairs: bool = False) -> Contrast:
    """That between two samples, which have a row for each observation.

    Args:
        first, second: The samples.
        degree: The highest of the polynomials.
        pairs: Whether to compare the rank correlations of the first few columns too.
    """
    n, total = len(first), len(first) + len(second)
    largest, where, tests = 0.0, (0,), 0
    for columns, score in _scores(first, second, degree, pairs):
        if (spread := score.std(ddof=1)) > 1e-9:
            tests += 1
            z = abs(score[:n].mean() - score.mean()) / (spread * math.sqrt(1 / n - 1 / total))
            largest, where = max((largest, where), (z, columns))  # type: ignore[assignment]
    return Contrast(min(2 * max(tests, 1) * ndtr(-largest), 1.0), where)


def _scores(
    first: Array, second: Array, degree: int, pairs: bool
) -> Iterator[tuple[tuple[int, ...], Array]]:
    paired = []
    for column in range(first.shape[1]):
        both = np.concatenate([first[:, column], second[:, column]])
        u = (2 * rankdata(both) - 1) / len(both) - 1
        yield from (((column,), eval_legendre(k, u)) for k in range(1, degree + 1))
        if pairs and column < _MOST_PAIRED_COLUMNS:
            paired.append(u)
    for i, j in itertools.combinations(range(len(paired)), 2):
        yield (i, j), paired[i] * paired[j]
