"""Where a ray first meets the boundary of failure.

A *margin* is the output less the threshold, so it is positive where the system fails. The searches
here are generators: they yield points, and are sent their margins. Many can then share each call of
the model, or each round of a campaign.
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array

type Steps[T] = Generator[Array, Array, T]

Margin = Callable[[Array], Array]
"""Gives the margins of points at one index, and NaN where the model fails."""

_FIRST_STEP = 0.05
_RESOLUTION = 2e-3
_MOST_STEPS = 32
_SECANT_STEPS = 6  # after these, every other step halves the bracket, in case secants stall


class Crossing(NamedTuple):
    """The end of a search along a ray.

    Attributes:
        t: Where the ray meets the boundary; or where its margin was highest, if it does not.
        slope: The margin's there; or 0 if it jumps, or is flat on one side.
    """

    is_found: bool
    t: float
    slope: float = 0.0


def together[T](searches: Iterable[Steps[T]]) -> Steps[list[T]]:
    """Run searches in step, and return what each returns."""
    running = dict(enumerate(searches))
    margins: dict[int, Any] = dict.fromkeys(running)
    results: dict[int, T] = {}
    while True:
        wanted = {}
        for i, own in margins.items():
            try:
                wanted[i] = running[i].send(own)
            except StopIteration as end:
                results[i] = end.value
        if not wanted:
            return [results[i] for i in running]
        found = yield np.concatenate(list(wanted.values()))
        ends = np.cumsum([len(points) for points in wanted.values()])
        margins = dict(zip(wanted, np.split(found, ends[:-1]), strict=True))


def run_all[T](margin: Margin, searches: Iterable[Steps[T]]) -> list[T]:
    """Run searches to their ends."""
    steps = together(searches)
    found: Any = None
    while True:
        try:
            points = steps.send(found)
        except StopIteration as end:
            return list(end.value)
        found = margin(points)


def crossing(direction: Array, guess: float, reach: float, origin: Any = 0.0) -> Steps[Crossing]:
    """A t in [0, reach] near the guess at which origin + t·direction begins to fail.

    It climbs until a point fails, which finds the peak of a narrow band too. It then goes inward
    until a point is safe, and closes that bracket.
    """
    guess = max(min(guess, reach), _FIRST_STEP)
    new = np.array([guess - _FIRST_STEP, guess])
    t = y = np.empty(0)
    for count in range(_MOST_STEPS):
        found = yield origin + np.outer(new, direction)
        t, y = np.append(t, new), np.append(y, np.where(np.isnan(found), -np.inf, found))
        t, order = np.unique(t, return_index=True)
        y = y[order]
        first = int(np.argmax(y > 0))
        if y[first] <= 0:
            step = _uphill(t, y, reach)
        elif not first:
            step = max(_extrapolate(t[:2], y[:2]), 0.0) if t[0] > 0 else None
        else:
            step = _within_bracket(t, y, first, halve=count > _SECANT_STEPS and count % 2 == 0)
        if step is None:
            break
        new = np.array([step])
    return _conclude(t, y)


def _secant_root(t: Array, y: Array) -> float:
    """The root of the line through two points; NaN if it has none."""
    if not np.isfinite(y).all() or y[0] == y[1]:
        return np.nan
    return float(t[0] - y[0] * (t[1] - t[0]) / (y[1] - y[0]))


def _extrapolate(t: Array, y: Array) -> float:
    """A step past the first of two points, away from the second, toward a margin of 0."""
    side = np.sign(t[0] - t[1])
    length = side * (_secant_root(t, y) - t[0])
    if not length >= 0:  # the margin is flat, or leads the other way
        length = max(3 * abs(t[0] - t[1]), 0.5)
    return float(t[0] + side * min(length + _RESOLUTION / 4, max(2.0, t[0] / 2)))


def _uphill(t: Array, y: Array, reach: float) -> float | None:
    """The next point while none has failed, or None once the peak is known to be safe."""
    if np.isneginf(y).all():  # the model fails out here
        return float(t[0] / 2) if t[0] > 1 else None
    best = len(y) - 1 - int(np.argmax(y[::-1]))
    if best == len(y) - 1:
        return min(_extrapolate(t[:-3:-1], y[:-3:-1]), reach) if t[best] < reach else None
    if best == 0:
        return max(_extrapolate(t[:2], y[:2]), 0.0) if t[0] > 0 else None
    gaps = t[[best - 1, best + 1]] - t[best]
    wider = gaps[np.argmax(abs(gaps))]
    return float(t[best] + 0.382 * wider) if abs(wider) > _RESOLUTION else None  # golden section


def _within_bracket(t: Array, y: Array, first: int, halve: bool) -> float | None:
    """The next point between a safe one and the first that fails, or None if they are close."""
    low, high = t[first - 1], t[first]
    if high - low <= _RESOLUTION:
        return None
    nearest = np.argsort(abs(y))[:2]
    root = _secant_root(t[nearest], y[nearest])
    if halve or not low <= root <= high:
        return float((low + high) / 2)
    return float(np.clip(root, low + _RESOLUTION / 2, high - _RESOLUTION / 2))


def _conclude(t: Array, y: Array) -> Crossing:
    first = int(np.argmax(y > 0))
    if y[first] <= 0:
        return Crossing(False, float(t[np.argmax(y)]))
    pair = slice(max(first - 1, 0), max(first, 1) + 1)
    root = _secant_root(t[pair], y[pair])
    if np.isnan(root):
        return Crossing(True, float(t[first]))
    is_flat = (y == y[pair][:, np.newaxis]).sum() > 2  # one of the two values occurs again
    slope = 0.0 if is_flat else float(np.diff(y[pair])[0] / np.diff(t[pair])[0])
    return Crossing(True, root if first else float(t[0]), slope)
