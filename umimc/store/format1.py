"""Finding the batches of format 1 that were drawn from a wrong law.

A batch does not keep its inputs, so only a fresh evaluation can tell. But one call of `estimate`
was right or wrong throughout, and wrote its batches in a row. So a sound batch vouches for those
written just after it, and a wrong one sends all its neighbours to be evaluated again.

When a problem with a `scipy.stats.Normal` opens a file of format 1, it logs a warning and evaluates
some stored batches again: the first, the last, and at most one in nine of the others.

- The same values: the batches near it are used.
- Other values: the batches near it are evaluated again too, until they agree.
- Other values, after batches near it were used: `CheckpointError`. The file keeps the finding, so
  the next call replaces those batches.

The check can miss a short wrong stretch between sound ones: up to 8 batches, or a sixteenth of the
file if that is more.
"""

import bisect
import logging
import math

import numpy as np

from ..arrays import Array
from ..problem.inputs import normal_pickling
from ..problem.inputs.laws import is_misdrawn
from ..problem.problem import inputs_of
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch
from .database import Database
from .identity import Identity
from .summaries import decode

log = logging.getLogger("umimc")

_MOST_CHECKS = 16
_SHORTEST_REACH = 8
_TOLERANCE = 1e-6


class Audit:
    """Says which of a file's batches of format 1 may be used.

    Each goes by its place in the order of writing.
    """

    def __init__(self, file: Database, identity: Identity) -> None:
        self._file = file
        self._checked: list[int] = []
        self._wrong: set[int] = set()
        self._trusted: set[int] = set()
        scalars = getattr(inputs_of(identity.problem), "laws", ())
        self._misdrawn = any(map(is_misdrawn, scalars))
        if self._misdrawn:
            log.warning(
                "The checkpoint is from the first release of umimc, which wrapped or rounded the "
                "random samples of a shifted or scaled input. Those batches are evaluated again."
            )
        self._is_suspect = normal_pickling.travels_with((identity.problem, identity.statistic))
        if self._is_suspect:
            log.warning(
                "The checkpoint is from the first release of umimc, whose workers drew "
                "scipy.stats.Normal wrongly. Some of its batches run again as a check, and all "
                "that are found wrong are replaced."
            )
            for name in file.names & file.released.keys():
                self.compare(name, decode(file.get(name)))

    def read(self, name: str, batch: Batch) -> bytes | None:
        """A batch's data if it is stored and may be used unchecked. It then counts as used."""
        place = self._file.released.get(name)
        # Nets went through the quantiles, which were not misdrawn.
        if place is None or (self._misdrawn and batch.request.points == 1):
            return None
        before, after = self._neighbours(place)
        count = len(self._file.released)
        far = min(place - before, after - place) > max(count // _MOST_CHECKS, _SHORTEST_REACH)
        # The last batch is checked, as it may be all that a last call wrote.
        if self._is_suspect and (far or place == count - 1 or {before, after} & self._wrong):
            return None
        self._trusted.add(place)
        return self._file.get(name, "entries")

    def compare(self, name: str, fresh: BatchResult) -> None:
        """Compare a batch with a fresh one, and raise if a wrong one may have been used."""
        if not (self._is_suspect and name in self._file.released):
            return
        place, stored = self._file.released[name], decode(self._file.get(name, "entries"))
        if stored.failures != fresh.failures or not fresh.form:
            return  # failures can come and go, so this shows nothing
        before, after = self._neighbours(place)
        bisect.insort(self._checked, place)
        if _agree(stored, fresh):
            return
        self._wrong.add(place)
        if any(before < trusted < after for trusted in self._trusted):
            raise self._file.refusal(
                "holds batches that workers of the first release drew from N(0, 1) in place "
                "of your scipy.stats.Normal, and this run may have used some",
                "Call again: that replaces them, and keeps the rest.",
            )

    def _neighbours(self, place: int) -> tuple[float, float]:
        """The nearest checked batch on each side."""
        i = bisect.bisect(self._checked, place)
        before = self._checked[i - 1] if i else -math.inf
        return before, self._checked[i] if i < len(self._checked) else math.inf


def _agree(stored: BatchResult, fresh: BatchResult) -> bool:
    """Whether two evaluations differ by no more than another processor would make them."""
    ours, theirs = _values(fresh), _values(stored)
    allowed = max(_TOLERANCE, 100 * fresh.precision) * abs(ours).max(axis=(0, 1))
    return ours.shape == theirs.shape and bool((abs(ours - theirs) <= allowed).all())


def _values(finished: BatchResult) -> Array:
    """Numbers that depend on the inputs, with two first axes along which they are of one scale."""
    if finished.features:
        return np.hstack(np.broadcast_arrays(*finished.features))
    # The mean of a deep difference is next to nothing whatever the inputs. Its magnitude is not.
    return np.array([[finished.summaries[0].magnitude, finished.summaries[0].estimate]])
