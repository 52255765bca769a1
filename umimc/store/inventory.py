"""The inventory of a checkpoint: which whole samples and nets its evaluations make up."""

import ast
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ..arrays import power_of_two
from ..lattice.indices import Index, Stencil, join
from ..sampling.request import Batch, Cut, Request, is_net
from .records import CallRecord

Inventory = list[Request]
"""Requests that name their own batches. No two share a sample."""

_CORNERS = re.compile(r"\(\(.*?\),?\)")


def take_inventory(
    places: Iterable[tuple[str, Sequence[CallRecord]]],
    is_whole: Callable[[Batch, Sequence[CallRecord]], bool],
) -> Inventory:
    """All the samples that are whole, by their term and the size of their net."""
    streams: dict[tuple[Stencil, str], list[Cut]] = defaultdict(list)
    for place, call_records in places:
        stream, _, start = place.rpartition("@")
        corners = _CORNERS.search(stream)
        if not (corners and (stencil := _stencil(ast.literal_eval(corners[0])))):
            continue
        request = Request((stencil,), 1, points=1 + is_net(stream))
        # A one-sample model with an inputs function has a draw for each sample.
        sizes = {
            len(call_record.entries) * (call_record.call_key.draw + 1)
            for call_record in call_records
        }
        for size in sorted(sizes, reverse=True):
            if is_whole(Batch(request, stream, int(start), size), call_records):
                streams[stencil, stream].append((stream, int(start), size))
                break
    groups: dict[tuple[Stencil, int], list[Cut]] = defaultdict(list)
    for (stencil, stream), cuts in streams.items():
        points, cuts = _first_net(cuts) if is_net(stream) else (1, cuts)
        if points > 1 or not is_net(stream):
            groups[stencil, points] += cuts
    return [of_cuts(stencil, points, cuts) for (stencil, points), cuts in sorted(groups.items())]


def of_cuts(stencil: Stencil, points: int, cuts: Sequence[Cut]) -> Request:
    """The request for just those batches."""
    return Request((stencil,), sum(size for *_, size in cuts) // points, points, cuts=tuple(cuts))


def lend(inventory: Inventory, request: Request, fewest: int) -> Request:
    """The same request on samples that are in the inventory, if at least so many are.

    They need not be independent, nor unused, so this is only for a look at the outputs.
    """
    (stencil,) = request.stencils
    fitting = [own for own in inventory if stencil in own.summarised]
    cuts: list[Cut] = []
    have = 0
    for own in sorted(fitting, key=lambda own: (own.stencils != (stencil,), own.points)):
        for cut in own.cuts if own.points == 1 or own.stencils == (stencil,) else ():
            if have < request.samples:
                cuts.append(cut)
                have += cut[2]
    return replace(request, samples=have, cuts=tuple(cuts)) if have >= fewest else request


def encode_inventory(inventory: Inventory) -> bytes:
    """The inventory as JSON."""
    plain = [(request.stencils[0], request.points, request.cuts) for request in inventory]
    return json.dumps({"stock": plain}).encode()


def decode_inventory(data: bytes) -> Inventory:
    """What `encode_inventory` was given."""
    return [
        of_cuts(tuple((tuple(i), sign) for i, sign in stencil), points, list(map(tuple, cuts)))
        for stencil, points, cuts in json.loads(data)["stock"]
    ]


def _first_net(cuts: list[Cut]) -> tuple[int, list[Cut]]:
    """The largest net at the start of a sequence, and its batches."""
    whole: list[Cut] = []
    end = 0
    for stream, start, size in sorted(cuts):
        if start == end:
            whole.append((stream, start, size))
            end += size
    points = power_of_two(end)
    return points, [cut for cut in whole if cut[1] + cut[2] <= points]


def _stencil(corners: tuple[Index, ...]) -> Stencil | None:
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
