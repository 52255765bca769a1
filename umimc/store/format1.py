"""Finding the batches of a released checkpoint that were drawn from the wrong normal law.

A batch does not keep its inputs, so only a fresh evaluation can tell. But one call of `estimate`
was right or wrong throughout, and wrote its batches in a row. So a sound batch vouches for those
written just after it, and a wrong one sends all its neighbours to be evaluated again.
"""

import bisect
import math

import numpy as np

from ..arrays import Array
from ..sampling.batch_result import BatchResult

_MOST_CHECKS = 16
_SHORTEST_REACH = 8
_TOLERANCE = 1e-6


class Audit:
    """What is known of a file's batches. Each goes by its place in the order of writing."""

    def __init__(self, batches: int) -> None:
        self._last = batches - 1
        self._reach = max(batches // _MOST_CHECKS, _SHORTEST_REACH)
        self._checked: list[int] = []
        self._wrong: set[int] = set()
        self._trusted: list[int] = []

    def take_on_trust(self, place: int) -> bool:
        """Whether a batch may be used unchecked. If so, it counts as used."""
        before, after = self._neighbours(place)
        near = min(place - before, after - place) <= self._reach
        # The last batch is checked, as it may be all that a last call wrote.
        if not near or place == self._last or {before, after} & self._wrong:
            return False
        bisect.insort(self._trusted, place)
        return True

    def enter(self, place: int, stored: BatchResult, fresh: BatchResult) -> bool:
        """Compare a batch with its fresh evaluation, and say whether all trust so far was sound."""
        if stored.failures != fresh.failures:
            return True  # failures can come and go, so this shows nothing
        before, after = self._neighbours(place)
        bisect.insort(self._checked, place)
        if _agree(stored, fresh):
            return True
        self._wrong.add(place)
        return bisect.bisect(self._trusted, before) == bisect.bisect(self._trusted, after)

    def _neighbours(self, place: int) -> tuple[float, float]:
        """The nearest checked batch on each side."""
        i = bisect.bisect(self._checked, place)
        before = self._checked[i - 1] if i else -math.inf
        return before, self._checked[i] if i < len(self._checked) else math.inf


def _agree(stored: BatchResult, fresh: BatchResult) -> bool:
    """Whether two evaluations differ by no more than another processor would make them."""
    tolerance = max(_TOLERANCE, 100 * fresh.precision)
    # The release did not summarise a difference's finer corner by itself.
    alike = fresh._replace(summaries=fresh.summaries[: len(stored.summaries)])
    ours, theirs = _values(alike), _values(stored)
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and bool(np.all(abs(a - b) <= tolerance * size))
        for (a, size), (b, _) in zip(ours, theirs, strict=True)
    )


def _values(finished: BatchResult) -> list[tuple[Array, Array]]:
    """Numbers that depend on the inputs, each with the size that sets its rounding error."""
    values = [(part, abs(part).max(axis=(0, 1))) for part in finished.features]
    for summary in finished.summaries:
        # The mean of a deep difference is next to nothing whatever the inputs. Its size is not.
        values.append((summary.magnitude, summary.magnitude))
        if summary.replicates is not None:
            mean = summary.replicates.mean
            values.append((mean, summary.magnitude + abs(mean)))
    return values
