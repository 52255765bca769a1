"""Call records in a checkpoint's file.

A call record's inputs are written once, as `inputs/NAME/PLACE`. Its outputs are written in pages,
as `outputs/NAME/PAGE`, so that one more answer rewrites little. Each record is a line of JSON and
then little-endian doubles. `form` says what outputs look like, as the first sound ones did.
"""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..problem.outputs import OutputSpec
from .database import NOTES
from .records import NUMBER, CallKey, CallRecord, Kind, RowResult, parts, shapes

INPUTS, OUTPUTS, FORM = "inputs/", "outputs/", "form"
RESULTS = f"{NOTES}results"
"""The results of finished calls. An output that is told anew may change any, so it removes all."""
_PAGE = 64

Changes = dict[str, bytes | None]


class RecordStore:
    """Finds call records among a file's records, and makes the records of new ones.

    Args:
        read: Gives the record of a name, or None.
        names: Those of the records that are there.

    Attributes:
        by_place: The names of each batch's call records.
        form: What outputs look like, once a sound one is stored.
    """

    def __init__(self, read: Callable[[str], bytes | None], names: Iterable[str]) -> None:
        self._read = read
        self.by_place: dict[str, list[str]] = defaultdict(list)
        for record in names:
            if record.startswith(INPUTS):
                _, name, place = record.split("/", 2)
                self.by_place[place].append(name)
        data = read(FORM)
        self.form = OutputSpec(*as_tuples(json.loads(data)["form"])) if data else None

    def __iter__(self) -> Iterator[CallRecord]:
        """Every call record, by its place and not by when it came."""
        for place in sorted(self.by_place, key=split_place):
            yield from self.at(place)

    def at(self, place: str) -> list[CallRecord]:
        """The call records of a batch, the oldest first."""
        records = (self.load(place, name) for name in self.by_place.get(place, ()))
        return sorted(records, key=lambda record: record.age)

    def changes(self, records: Iterable[CallRecord]) -> Changes:
        """What to write so that the file has these call records, which then count as saved."""
        changes: Changes = {}
        for record in records:
            if record.name not in (names := self.by_place[record.key.place]):
                changes[f"{INPUTS}{record.name}/{record.key.place}"] = _encode_inputs(record)
                names.append(record.name)
            for page in {row // _PAGE for row in record.changed}:
                changes[f"{OUTPUTS}{record.name}/{page}"] = _encode_page(record, page)
                changes[RESULTS] = None
            for row in record.changed if self.form is None else ():
                if (entry := record.entries[row]) and entry.sound:
                    changes |= self.set_form(entry.kind.form)
            record.changed = set()
        return changes

    def set_form(self, form: OutputSpec | None) -> Changes:
        """What to write so that outputs must have this form, or may have any."""
        self.form = form
        return {FORM: None if form is None else _join({"form": form})}

    def load(self, place: str, name: str, rows: Iterable[int] = ()) -> CallRecord:
        """One call record, with the entries of those rows at least, and by default of all."""
        head, numbers = _split(self._read(f"{INPUTS}{name}/{place}") or b"")
        key = CallKey(place, head["draw"], tuple(head["index"]), as_tuples(head["design"]))
        n = head["rows"]
        arrays, start = [], 0
        for shape in head["shapes"]:
            count = n * math.prod(shape)
            arrays.append(np.frombuffer(numbers, NUMBER, count, start).reshape(n, *shape))
            start += count * NUMBER.itemsize
        inputs: Any = arrays[0] if arrays else None
        if head["names"]:
            inputs = dict(zip(head["names"], arrays, strict=True))
        record = CallRecord(name, key, head["version"], inputs, [None] * n, head["age"])
        for page in {row // _PAGE for row in rows or range(0, n, _PAGE)}:
            if data := self._read(f"{OUTPUTS}{name}/{page}"):
                _decode_page(data, record, page)
        return record


def split_place(place: str) -> tuple[str, int]:
    """A batch's stream and start."""
    stream, _, start = place.rpartition("@")
    return stream, int(start)


def _join(head: Any, *numbers: Any) -> bytes:
    return b"".join([json.dumps(head, separators=(",", ":")).encode(), b"\n", *numbers])


def _split(data: bytes) -> tuple[Any, bytes]:
    head, _, numbers = data.partition(b"\n")
    return json.loads(head.decode()), numbers


def as_tuples(value: Any) -> Any:
    """JSON data with tuples in the place of its lists."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


def _encode_inputs(record: CallRecord) -> bytes:
    head = {
        "age": record.age,
        "version": record.version,
        "draw": record.key.draw,
        "index": record.key.corner,
        "design": record.key.design,
        "rows": len(record.entries),
        "names": list(record.inputs) if isinstance(record.inputs, dict) else [],
        "shapes": shapes(record.inputs),
    }
    return _join(head, *parts(record.inputs))


def _encode_page(record: CallRecord, page: int) -> bytes:
    """Each row's kind, counted from 1 and negative if it is not sound; then seconds and outputs."""
    rows = record.entries[page * _PAGE : (page + 1) * _PAGE]
    entries = [entry for entry in rows if entry]
    kinds = {kind: i for i, kind in enumerate(dict.fromkeys(entry.kind for entry in entries), 1)}
    head = {
        "kinds": list(kinds),
        "rows": [(1 if e.sound else -1) * kinds[e.kind] if e else 0 for e in rows],
        "mended": sorted(row for row in record.recovered if row // _PAGE == page),
    }
    seconds = np.array([entry.seconds for entry in entries], NUMBER)
    return _join(head, seconds, *(entry.values for entry in entries))


def _decode_page(data: bytes, record: CallRecord, page: int) -> None:
    head, numbers = _split(data)
    kinds = [Kind(form and OutputSpec(*as_tuples(form)), *rest) for form, *rest in head["kinds"]]
    widths = [NUMBER.itemsize * math.prod(kind.form.shape) if kind.form else 0 for kind in kinds]
    rows = [(row, code) for row, code in enumerate(head["rows"], page * _PAGE) if code]
    end = NUMBER.itemsize * len(rows)
    times = np.frombuffer(numbers, NUMBER, len(rows)).tolist()
    for (row, code), seconds in zip(rows, times, strict=True):
        kind = abs(code) - 1
        start, end = end, end + widths[kind]
        record.entries[row] = RowResult(kinds[kind], numbers[start:end], seconds, code > 0)
    record.recovered.update(head["mended"])
