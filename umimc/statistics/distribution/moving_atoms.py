"""Atoms whose value changes with the level, such as a discounted digital payoff's, or a cap's.

No fixed threshold lies on such an atom at every level, so the differences at the thresholds say
nothing of where it goes. But its value is not random, and a few samples of each level show it
exactly. So it is followed up the levels until it has all but stopped, and then *pinned*: wherever
an output lies on the atom, at any level, it is replaced by the last value found.

Pinning is the same function at every level, so the differences still telescope. In the limit it
moves only outputs near the last value, and that distance is reported as bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from .pilot_law import REPEATS

_SCORES = 1.0  # in normal scores: three times the error with which a first sample places a quantile
_SLOWEST = 0.9  # the largest ratio of one move to the one before that is extrapolated
_SAFETY = 2.0


class MovingAtom(NamedTuple):
    """An atom of one output.

    Attributes:
        output: The output's position among the flattened ones.
        values: The atom's value at each level that was looked at.
        radius: How far from the last of those its limit may be.
    """

    output: int
    values: tuple[float, ...]
    radius: float


def atoms_near(sample: Array, probabilities: Array) -> list[tuple[int, float]]:
    """The output and the value of each atom on which a quantile may lie.

    Args:
        sample: A row for each sample, and a column for each output.
        probabilities: Those of the quantiles, in a column.
    """
    ordered = np.sort(sample, axis=0)
    shares = (np.arange(len(ordered)) + 0.5) / len(ordered)
    near = (abs(ndtri(shares) - ndtri(probabilities)) <= _SCORES).any(axis=0)
    repeated = ordered[REPEATS - 1 :] == ordered[: 1 - REPEATS]
    rows, outputs = np.nonzero(repeated & near[1:-1, np.newaxis])
    return sorted(set(zip(outputs.tolist(), ordered[rows, outputs].tolist(), strict=True)))


def next_value(value: float, fine: Array, coarse: Array) -> float:
    """An atom's value at the next level, from pairs of outputs; or NaN if they do not show one.

    It stays if any finer output has its value. Otherwise it goes where most of its samples go.
    """
    if value in fine:
        return value
    values, counts = np.unique(fine[coarse == value], return_counts=True)
    return float(values[counts.argmax()]) if counts.max(initial=0) >= REPEATS else np.nan


def remaining_movement(values: Sequence[float]) -> float:
    """Twice the sum of the moves still to come, if each is a fixed share r of the one before.

    That sum is m r / (1 − r) after a last move m. The share is taken to be at least the half of a
    first-order scheme, and a last move that is small by accident is not believed.
    """
    before, last = np.append(0.0, abs(np.diff(values)))[-2:]
    share = min(max(last / before, 0.5), _SLOWEST) if before else 0.5
    return float(_SAFETY * max(last, before / 4) * share / (1 - share))


def pinned(y: Array, atoms: Sequence[MovingAtom]) -> Array:
    """Outputs by sample and output, with those on a moving atom replaced by its last value."""
    y = y.copy() if atoms else y
    for output, values, radius in atoms:
        column = y[:, output]
        column[np.isin(column, values) | (abs(column - values[-1]) <= radius)] = values[-1]
    return y
