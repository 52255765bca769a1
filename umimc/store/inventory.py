"""The inventory of a checkpoint: which samples and nets its batches and evaluations make up."""

import ast
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..arrays import power_of_two
from ..lattice.indices import Index, Stencil, join
from ..sampling.request import Batch, Cut, Request, is_net
from .records import CallRecord

_CORNERS = re.compile(r"\(\(.*?\),?\)")


def kept_batches(places: Iterable[tuple[str, Sequence[CallRecord]]]) -> Iterator[Batch]:
    """Every batch of one term that the call records at each place may belong to."""
    for place, call_records in places:
        stream, _, start = place.rpartition("@")
        corners = _CORNERS.search(stream)
        if corners and (stencil := difference_of(ast.literal_eval(corners[0]))):
            request = Request((stencil,), 1, points=1 + is_net(stream))
            # A one-sample model with an inputs function has a draw for each sample.
            draws = 1 + max(record.call_key.draw for record in call_records)
            for rows in {len(record.entries) for record in call_records}:
                yield Batch(request, stream, int(start), rows * (draws if rows == 1 else 1))


def requests_of(batches: Iterable[Batch]) -> list[Request]:
    """Requests that name these batches, by their stencils and the size of their net.

    Batches in one place share samples, so only the largest counts. A net counts as far as it is
    whole.
    """
    largest = {batch.place: batch for batch in sorted(batches, key=lambda batch: batch.size)}
    streams: dict[Any, list[Cut]] = defaultdict(list)
    for request, stream, start, size in largest.values():
        streams[request.stencils, request.keep, stream].append((stream, start, size))
    groups: dict[Any, list[Cut]] = defaultdict(list)
    for (stencils, keep, stream), cuts in sorted(streams.items()):
        points, cuts = _first_net(sorted(cuts)) if is_net(stream) else (1, sorted(cuts))
        if points > 1 or not is_net(stream):
            groups[stencils, points, keep] += cuts
    return [
        Request(stencils, samples_in(cuts) // points, points, keep=keep, cuts=tuple(cuts))
        for (stencils, points, keep), cuts in groups.items()
    ]


def samples_in(cuts: Iterable[Cut]) -> int:
    """The samples or points of some batches."""
    return sum(size for *_, size in cuts)


def _first_net(cuts: list[Cut]) -> tuple[int, list[Cut]]:
    """The largest net at the start of a sequence, and its batches."""
    whole: list[Cut] = []
    ends = [0]
    for stream, start, size in cuts:
        if start == ends[-1]:
            whole.append((stream, start, size))
            ends.append(start + size)
    points = max((end for end in ends if end == power_of_two(end)), default=0)
    return points, whole[: ends.index(points)]


def difference_of(corners: tuple[Index, ...]) -> Stencil | None:
    """The difference that has these corners, unless they are a coupled sum's."""
    top = corners[0]
    if top != join(corners):
        return None
    if len(corners) == 2:
        return (top, 1.0), (corners[1], -1.0)
    levels = [sorted(set(own), reverse=True) for own in zip(*corners, strict=True)]
    if max(map(len, levels)) > 2 or tuple(itertools.product(*levels)) != corners:
        return None
    return tuple((c, (-1.0) ** sum(a != b for a, b in zip(c, top, strict=True))) for c in corners)
