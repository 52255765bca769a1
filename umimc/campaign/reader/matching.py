"""Which rows are one sample: those with the same inputs, up to how each group of them was printed.

A group is the rows of one file at one index. Rows that agree exactly are found by sorting. A row of
a rounded group that has no such partner then takes the nearest row of a more precise group, if it
is a rounded copy of that.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...earlier.digits import Rounding, is_short

# Beyond half a step, for a value that was rounded twice.
_SLACK = 0.56
# Single precision, and parsers that miss the last digits, change a fraction by this share at most.
_LAST_DIGITS = 2e-7
# A step that is wider than this share of a column's range is a design's, and no rounding.
_WIDEST_STEP = 0.05
_NEIGHBOURS = 4


def numbered(rows: Any) -> Any:
    """A number for each row of an array, equal where rows are, and whatever their order."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_new = np.concatenate([[False], (ordered[1:] != ordered[:-1]).any(axis=1)])
    found = np.empty(len(rows), dtype=np.int64)
    found[order] = np.cumsum(is_new)
    return found


def samples_by_inputs(inputs: Array, groups: Any) -> Any:
    """A number for each row, equal where rows have the same inputs.

    Args:
        inputs: In shape (rows, inputs).
        groups: A number for each row, equal where rows are likely to have been printed alike.
    """
    exact = numbered(inputs)
    points = np.empty((exact.max() + 1, inputs.shape[1]))
    points[exact] = inputs
    ranges = np.ptp(points, axis=0)
    # Files that were joined before they came here may hold one index with two precisions.
    groups = 2 * groups + is_short(inputs)
    members = [np.unique(exact[groups == group]) for group in np.unique(groups)]
    roundings = [[Rounding.of(column) for column in points[own].T] for own in members]
    partners, is_known = np.arange(len(points)), np.zeros(len(points), dtype=bool)
    for group in np.argsort([-sum(x.digits for x in own) for own in roundings], kind="stable"):
        new = members[group][~is_known[members[group]]]
        if new.size and is_known.any():
            known = np.flatnonzero(is_known)
            slack = _slack(points[new], roundings[group], ranges)
            found = _originals(points[new], slack, points[known])
            partners[new[found >= 0]] = partners[known[found[found >= 0]]]
        is_known[new] = True
    return partners[exact]


def _slack(points: Array, roundings: list[Rounding], ranges: Array) -> Array:
    """How far each value may lie from the one of which it is a copy."""
    steps = np.column_stack([own.steps(x) for own, x in zip(roundings, points.T, strict=True)])
    is_rounding = (steps <= _WIDEST_STEP * ranges) | (steps <= _WIDEST_STEP**2 * abs(points))
    is_fraction = (points % 1).any(axis=0)
    return _SLACK * steps * is_rounding + _LAST_DIGITS * abs(points) * is_fraction


def _originals(copies: Array, slack: Array, points: Array) -> Any:
    """For each copy, the position of the nearest point that is within its slack; or −1."""
    unit = np.maximum(slack.max(axis=0), 1e-15 * abs(points).max(axis=0))
    unit[unit == 0] = 1.0
    tree = KDTree(points / unit, balanced_tree=False, compact_nodes=False)
    _, nearest = tree.query(copies / unit, _NEIGHBOURS, p=np.inf, distance_upper_bound=1.01)
    found = np.full(len(copies), -1)
    for candidates in nearest.T[::-1]:
        rows = np.flatnonzero(candidates < len(points))
        rows = rows[(abs(points[candidates[rows]] - copies[rows]) <= slack[rows]).all(axis=1)]
        found[rows] = candidates[rows]
    return found
