"""Finding the batches in a file of format 1 or 2, which recorded no stages.

Such a file names a batch by a hash of its stream, start, size and stencils. The stored result shows
the size and the number of corners, and the other parts have so few values that they can be tried.
"""

import heapq
import itertools
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

from ..lattice.hierarchy import Hierarchy, Line
from ..lattice.indices import Index, Stencil, alone, as_bound, box, step, within
from ..problem.problem import Problem
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch, Request, net_number, stream_of_net
from .database import Database
from .inventory import difference_of, kept_batches, requests_of
from .names import batch_name
from .record_format import RecordStore
from .summaries import decode

log = logging.getLogger("umimc")

_BATCH = re.compile(r"([0-9a-f]{32})([0-9a-f]*)")
_MOST_INDICES = 2000
_DEEPEST = 64
_POWERS = [2**k for k in range(25)]
_LONGEST_GAP = 8  # nets that were in flight at a kill, before a later one that had finished


def unplanned_stages(
    file: Database, kept: RecordStore, problem: Problem
) -> list[tuple[list[Request], str | None]]:
    """A file's work by the digest of its statistic, which is None for kept evaluations.

    The problem must have the levels that the file was begun with.
    """
    results: dict[str, BatchResult] = {}
    digests: dict[str, list[str]] = defaultdict(list)
    for name in {*file.names, *file.released}:
        if parts := _BATCH.fullmatch(name):
            results[parts[1]] = decode(file.get(name) or file.get(name, "entries"))
            digests[parts[1]].append(parts[2])
    stages: dict[str | None, list[Batch]] = defaultdict(list)
    for batch in _Search(results, problem).batches():
        # A summary has all of a request's stencils, but only evaluations serve another grid.
        if len(batch.request.stencils) > 1 or batch.place not in kept.by_place:
            for digest in digests[batch_name(batch)]:
                stages[digest].append(batch)
    if results:
        log.warning("%d of the checkpoint's batches cannot be identified, or used.", len(results))
    summarised = {batch.place for stage in stages.values() for batch in stage}
    stages[None] = [batch for batch in kept_batches(kept) if batch.place not in summarised]
    return [(requests_of(stages[key]), key) for key in sorted(stages, key=str) if stages[key]]


class _Search:
    """Tries names against a file's batches.

    Args:
        left: Those batches by name, without the digest of a fitted statistic. Each is taken out
            when it is identified.
        problem: Whose they are.
    """

    def __init__(self, left: dict[str, BatchResult], problem: Problem) -> None:
        finest = as_bound(problem.finest, problem.ndim, "finest")
        self._left, self._lattice = left, Hierarchy(problem.coarsest, finest, finest)
        self._steps = sorted({*_POWERS, problem.batch_size or 1})
        self._shapes: dict[int, Counter[tuple[int, bool]]] = defaultdict(Counter)
        for result in left.values():
            self._shapes[len(result.evaluations)].update(_shapes(result))

    def batches(self) -> Iterator[Batch]:
        """All that can be identified."""
        tops = itertools.islice(_indices(self._lattice), _MOST_INDICES)
        for top in itertools.takewhile(lambda _: self._left, tops):
            for stencils in _stencils(self._lattice, top):
                request = Request(stencils, 1)
                if self._shapes[len(request.corners)]:
                    yield from self._of_request(request)

    def _of_request(self, request: Request) -> Iterator[Batch]:
        def nets(stream: str) -> list[Batch]:
            return _numbered(lambda net: self._of_stream(request, stream_of_net(stream, net)))

        yield from self._of_stream(request, f"{request.corners}x1")
        yield from nets(f"{request.corners} round last")
        yield from _numbered(lambda number: nets(f"{request.corners} round {number}"))
        for points in _POWERS[1:]:
            yield from nets(f"{request.corners}x{points}")

    def _of_stream(self, request: Request, stream: str) -> list[Batch]:
        """A batch is followed by the next at a power of two, or at the problem's `batch_size`."""
        found: list[Batch] = []
        at = partial(self._at, request, stream)
        here = at(0)
        while here:
            found += here
            later = (at(here[0].start + step) for step in self._steps)
            here = next(filter(None, later), [])
        return found

    def _at(self, request: Request, stream: str, start: int) -> list[Batch]:
        found, shapes = [], self._shapes[len(request.corners)]
        for size, keep in list(shapes):
            own = Request(request.stencils, 1, 2 if net_number(stream) else 1, keep)
            batch = Batch.from_cut(own, (stream, start, size))
            if result := self._left.pop(batch_name(batch), None):
                shapes -= Counter(_shapes(result))
                found.append(batch)
        return found


def _shapes(result: BatchResult) -> list[tuple[int, bool]]:
    """The size of a batch, with each value of `keep` that it may have been asked for with."""
    if result.summaries:
        return [(result.summaries[0].size + result.failures, False)]
    size = len(result.features[0] if result.features else ()) + result.failures
    return [(size, False), (size, True)]


def _numbered(find: Callable[[int], list[Batch]]) -> list[Batch]:
    """What is found under the numbers 1, 2, …, if anything is under the first."""
    found: list[Batch] = []
    number = last = 1
    while number <= last:
        if more := find(number):
            found, last = found + more, number + _LONGEST_GAP
        number += 1
    return found


def _indices(lattice: Hierarchy) -> Iterator[Index]:
    """The diagonal, and then every index in the order of a hyperbolic cross."""
    line = Line.of(lattice)
    yield from dict.fromkeys(line.index((level,)) for level in range(_DEEPEST))
    waiting, seen = [(1, lattice.root)], {lattice.root}
    while waiting:
        _, term = heapq.heappop(waiting)
        yield lattice.index(term)
        for above in (step(term, i) for i in range(lattice.ndim)):
            if above not in seen and within(above, lattice.bound) and max(above) < _DEEPEST:
                seen.add(above)
                heapq.heappush(waiting, (math.prod(k + 1 for k in above), above))


def _stencils(lattice: Hierarchy, top: Index) -> Iterator[tuple[Stencil, ...]]:
    """Those of every request that a released method made with this finest corner."""
    # In each direction a difference has no step, a step of one level, or one of half the way back.
    lowers = (
        dict.fromkeys([k, max(k - 1, first), first + max(k - first - 1, 0) // 2])
        for k, first in zip(top, lattice.coarsest, strict=True)
    )
    for lower in itertools.product(*lowers):
        mixed = itertools.product(*map(dict.fromkeys, zip(top, lower, strict=True)))
        for corners in dict.fromkeys([tuple(mixed), tuple(dict.fromkeys([top, lower]))]):
            if difference := difference_of(corners):
                yield (difference,)
                yield (difference, *map(alone, corners))
    rises = tuple(k - first for k, first in zip(top, lattice.coarsest, strict=True))
    line = Line.of(lattice)
    yield tuple(map(lattice.stencil, box(rises)))
    if line.index((max(rises),)) == top:
        yield tuple(map(line.stencil, box((max(rises),))))
