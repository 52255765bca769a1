"""Call records of evaluations in a checkpoint's file.

A call record's inputs are written once, as `inputs/NAME/PLACE`. Its outputs are written in pages,
as `outputs/NAME/PAGE`, so that one more answer rewrites little. Each record is a line of JSON and
then little-endian doubles. `form` says what outputs look like, as the first sound ones did.
"""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..problem.outputs import OutputSpec
from .database import NOTES
from .records import NUMBER, CallKey, CallRecord, Kind, RowResult, parts

INPUTS, OUTPUTS, FORM = "inputs/", "outputs/", "form"
RESULTS = f"{NOTES}results"
"""The results of finished calls. An output that is told anew may change any, so it removes all."""
_PAGE = 64
_to_json = json.JSONEncoder(check_circular=False, separators=(",", ":")).encode

Changes = dict[str, bytes | None]


class RecordStore:
    """Finds call records among a file's records, and makes the records of new ones.

    Args:
        read: Gives the record of a name, or None.
        names: Those of the records that are there.
    """

    def __init__(self, read: Callable[[str], bytes | None], names: Iterable[str]) -> None:
        self._read = read
        self._by_place: dict[str, list[str]] = defaultdict(list)
        self._places: dict[str, str] = {}
        for record in names:
            if record.startswith(INPUTS):
                _, name, place = record.split("/", 2)
                self._enter(name, place)
        data = read(FORM)
        self.form = None if data is None else _as_form(json.loads(data)["form"])

    def __bool__(self) -> bool:
        return bool(self._places)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[CallRecord]:
        """Every call record, by its place and not by when it came."""
        for place in self.places():
            yield from self.at(place)

    def places(self) -> list[str]:
        """Those of the batches that have call records, in order."""
        return sorted(self._by_place, key=_in_order)

    def has(self, place: str) -> bool:
        """Whether a batch has any call record."""
        return place in self._by_place

    def at(self, place: str) -> list[CallRecord]:
        """The call records of a batch, the oldest of each slot first."""
        found = [self._load(name) for name in self._by_place.get(place, ())]
        return [call_record for _, call_record in sorted(found, key=lambda pair: pair[0])]

    def call_record(self, name: str, rows: Iterable[int]) -> CallRecord:
        """One call record, with the entries of those rows at least."""
        return self._load(name, {row // _PAGE for row in rows})[1]

    def records(self, call_records: Sequence[CallRecord]) -> Changes:
        """What to write so that the file has these call records, which then count as saved."""
        changes: Changes = {}
        for call_record in call_records:
            place = call_record.call_key.place
            if call_record.name not in self._places:
                age = len(self._by_place.get(place, ()))
                changes[f"{INPUTS}{call_record.name}/{place}"] = _encode_inputs(call_record, age)
                self._enter(call_record.name, place)
            for page in {row // _PAGE for row in call_record.changed}:
                changes[f"{OUTPUTS}{call_record.name}/{page}"] = _encode_page(call_record, page)
                changes[RESULTS] = None
            for row in call_record.changed if self.form is None else ():
                if (entry := call_record.entries[row]) and entry.sound:
                    changes |= self.set_form(entry.kind.form)
            call_record.changed = set()
        return changes

    def set_form(self, form: OutputSpec | None) -> Changes:
        """What to write so that outputs must have this form, or may have any."""
        self.form = form
        return {FORM: None if form is None else _to_json({"form": form}).encode()}

    def _enter(self, name: str, place: str) -> None:
        self._by_place[place].append(name)
        self._places[name] = place

    def _load(self, name: str, pages: Iterable[int] | None = None) -> tuple[int, CallRecord]:
        place = self._places[name]
        head, numbers = _split(self._read(f"{INPUTS}{name}/{place}") or b"")
        design = None if head["design"] is None else tuple(head["design"])
        call_key, n = CallKey(place, head["draw"], tuple(head["index"]), design), head["rows"]
        arrays, start = [], 0
        for shape in head["shapes"]:
            count = n * math.prod(shape)
            arrays.append(np.frombuffer(numbers, NUMBER, count, start).reshape(n, *shape))
            start += count * NUMBER.itemsize
        inputs: Any = arrays[0] if arrays else None
        if head["names"]:
            inputs = dict(zip(head["names"], arrays, strict=True))
        call_record = CallRecord(name, call_key, head["version"], inputs, [None] * n)
        for page in range(-(-n // _PAGE)) if pages is None else pages:
            if (data := self._read(f"{OUTPUTS}{name}/{page}")) is not None:
                _decode_page(data, call_record, page)
        return head["age"], call_record


def _in_order(place: str) -> tuple[str, int]:
    stream, _, start = place.rpartition("@")
    return stream, int(start)


def _split(data: bytes) -> tuple[Any, bytes]:
    head, _, numbers = data.partition(b"\n")
    return json.loads(head.decode()), numbers


def _as_form(plain: Any) -> OutputSpec:
    return OutputSpec(tuple(plain[0]), tuple((name, tuple(shape)) for name, shape in plain[1]))


def _encode_inputs(call_record: CallRecord, age: int) -> bytes:
    arrays = parts(call_record.inputs)
    head = {
        "age": age,
        "version": call_record.version,
        "draw": call_record.call_key.draw,
        "index": call_record.call_key.corner,
        "design": call_record.call_key.design,
        "rows": len(call_record.entries),
        "names": list(call_record.inputs) if isinstance(call_record.inputs, dict) else [],
        "shapes": [array.shape[1:] for array in arrays],
    }
    return b"".join([_to_json(head).encode(), b"\n", *(array.tobytes() for array in arrays)])


def _encode_page(call_record: CallRecord, page: int) -> bytes:
    """Each row's kind, counted from 1 and negative if it is not sound; then seconds and outputs."""
    rows = call_record.entries[page * _PAGE : (page + 1) * _PAGE]
    entries = [entry for entry in rows if entry]
    kinds = {kind: i for i, kind in enumerate(dict.fromkeys(entry.kind for entry in entries), 1)}
    head = {
        "kinds": list(kinds),
        "rows": [(1 if e.sound else -1) * kinds[e.kind] if e else 0 for e in rows],
        "mended": sorted(row for row in call_record.recovered if row // _PAGE == page),
    }
    seconds = np.array([entry.seconds for entry in entries], NUMBER).tobytes()
    return b"".join([_to_json(head).encode(), b"\n", seconds, *(e.values for e in entries)])


def _decode_page(data: bytes, call_record: CallRecord, page: int) -> None:
    head, numbers = _split(data)
    kinds = [Kind(form and _as_form(form), *rest) for form, *rest in head["kinds"]]
    widths = [NUMBER.itemsize * math.prod(kind.form.shape) if kind.form else 0 for kind in kinds]
    rows = [(row, code) for row, code in enumerate(head["rows"], page * _PAGE) if code]
    end = NUMBER.itemsize * len(rows)
    times = np.frombuffer(numbers, NUMBER, len(rows)).tolist()
    for (row, code), seconds in zip(rows, times, strict=True):
        start, end = end, end + widths[abs(code) - 1]
        call_record.entries[row] = RowResult(
            kinds[abs(code) - 1], numbers[start:end], seconds, code > 0
        )
    call_record.recovered.update(head["mended"])
