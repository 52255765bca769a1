"""The inventory of a checkpoint: which samples and nets its batches and evaluations make up."""

import ast
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from ..lattice.indices import Index, Stencil, join, mixed_difference
from ..sampling.request import Batch, Cut, Request, net_number
from .record_format import RecordStore, split_place

_CORNERS = re.compile(r"\(\(.*?\),?\)")


def kept_batches(kept: RecordStore) -> Iterator[Batch]:
    """Every batch that has call records, whether or not it is finished."""
    for place in kept.by_place:
        if place.startswith("importance "):  # those solves belong to no stream
            continue
        (stream, start), records = split_place(place), kept.at(place)
        corners = ast.literal_eval(*_CORNERS.findall(stream))
        # Corners that make no single difference are those of several on shared inputs.
        mixed = (mixed_difference(corner) for corner in sorted(corners) if any(corner))
        several = tuple(own for own in mixed if dict(own).keys() <= set(corners))
        if corners[0] == join(corners):  # those of an extrapolated term give its plain difference
            several = several[-1:]
        if stencils := (stencil,) if (stencil := difference_of(corners)) else several:
            net = net_number(stream)
            request = Request(stencils, 1, points=2 if net else 1)  # a net's size is not known yet
            # A one-sample model with an inputs function has a draw for each sample.
            draws = 1 + max(record.key.draw for record in records)
            for rows in {len(record.entries) for record in records}:
                yield Batch(request, stream, start, rows * (draws if rows == 1 else 1), net)


def requests_of(batches: Iterable[Batch]) -> list[Request]:
    """Requests that name these batches, by their stencils and the size of their net.

    Batches in one place share samples, so only the largest counts. A net counts as far as it is
    whole.
    """
    largest = {batch.place: batch for batch in sorted(batches, key=lambda batch: batch.size)}
    streams: dict[Any, list[Cut]] = defaultdict(list)
    for batch in largest.values():
        streams[batch.request.stencils, batch.request.keep, batch.stream].append(batch.cut)
    groups: dict[Any, list[Cut]] = defaultdict(list)
    for (stencils, keep, stream), cuts in sorted(streams.items()):
        if not net_number(stream):
            groups[stencils, 1, keep] += sorted(cuts)
        elif (points := samples_in(net := _first_net(sorted(cuts)))) > 1:
            groups[stencils, points, keep] += net
    return [
        Request(stencils, samples_in(cuts) // points, points, keep=keep, cuts=tuple(cuts))
        for (stencils, points, keep), cuts in groups.items()
    ]


def samples_in(cuts: Iterable[Cut]) -> int:
    """The samples or points of some batches."""
    return sum(size for *_, size in cuts)


def _first_net(cuts: list[Cut]) -> list[Cut]:
    """The batches of the largest net at the start of a sequence."""
    whole: list[Cut] = []
    for cut in cuts:
        if cut[1] == samples_in(whole):
            whole.append(cut)
    while samples_in(whole).bit_count() > 1:
        whole.pop()
    return whole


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
