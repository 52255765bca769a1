"""Entering outputs that were computed elsewhere: all that are told together, or none."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import CampaignError, ModelError
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure, positions, read_outputs
from ..store.checkpoint import LOCK_TIMEOUT
from ..store.database import Database
from ..store.record_format import INPUTS, Changes, RecordStore
from ..store.records import NAME_LENGTH, CallRecord, RowResult, entries_of

ID = re.compile(rf"([a-z]{{{NAME_LENGTH}}})-(\d{{1,9}})", re.IGNORECASE | re.ASCII)
"""An evaluation's id is the name of its call record and the number of its row."""


class ToldOutput(NamedTuple):
    """An output as the user gave it.

    Attributes:
        where: What a message begins with, such as the row of a file.
        slack: The relative difference from an earlier answer that is only a matter of printing.
    """

    id: Any
    output: Any
    where: str = ""
    slack: float = 0.0


def id_of(call_record: CallRecord, row: int) -> str:
    """What the user calls an evaluation."""
    return f"{call_record.name}-{row}"


def _split(given: Any) -> tuple[str, int] | None:
    found = ID.fullmatch(given.strip()) if isinstance(given, str) else None
    return (found[1].lower(), int(found[2])) if found else None


class ToldOutputs:
    """A short visit to a campaign's file, which reads only the call records that it needs.

    Args:
        path: The file.
        vectorized: Whether the problem is. A failure is then a NaN among its call's outputs.
    """

    def __init__(self, path: str | os.PathLike[str], vectorized: bool) -> None:
        self.file = Database(path, None, LOCK_TIMEOUT, whole=False)
        self._vectorized = vectorized
        self._call_records: dict[str, CallRecord] = {}
        try:
            self.form = RecordStore(self.file.get, ()).form
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let others open the file."""
        self.file.close()

    def all_records(self) -> RecordStore:
        """All the call records, as they are in the file."""
        return RecordStore(self.file.get, self.file.starting_with(INPUTS))

    def find(self, told: Sequence[ToldOutput]) -> list[tuple[CallRecord, int]]:
        """The call record and the row of each id."""
        places: list[Any] = [_split(one.id) for one in told]
        rows = defaultdict(list)
        for name, row in filter(None, places):
            rows[name].append(row)
        records = [found for name in rows for found in self.file.starting_with(f"{INPUTS}{name}/")]
        self._record_store = RecordStore(self.file.get, records)
        self._call_records = {
            n: self._record_store.call_record(n, own)
            for n, own in rows.items()
            if n in self._record_store
        }
        for one, place in zip(told, places, strict=True):
            call_record = place and self._call_records.get(place[0])
            if not call_record or place[1] >= len(call_record.entries):
                raise _refusal(
                    one,
                    f"This campaign has not asked for the id {one.id!r:.80}. Copy each id "
                    "unchanged from ask() or write_requests, of the campaign with this path.",
                )
        return [(self._call_records[name], row) for name, row in places]

    def enter(
        self,
        told: Sequence[ToldOutput],
        found: Sequence[tuple[CallRecord, int]],
        replace: bool,
        more: Changes | None = None,
    ) -> None:
        """Write the outputs, with any more records. They are on the disk when this returns."""
        form, fresh = self.form, set()
        if replace and form and self._changes_form(told, found):
            form = form if self._others_are_sound(found) else None
        for one, (call_record, row) in zip(told, found, strict=True):
            entry = self._read(one, call_record, form)
            form = entry.kind.form if entry.sound else form
            known = call_record.entries[row]
            if known is None or (replace and (call_record, row) not in fresh):
                call_record.enter(row, entry)
            elif entry.sound and not known.sound:
                call_record.enter(row, entry)
                call_record.recovered.add(row)
            elif known.sound and not entry.sound and (call_record, row) in fresh:
                call_record.recovered.add(row)  # one file has both tries, in any order
            elif known.sound and not _repeats(
                entry, known, row in call_record.recovered, one.slack
            ):
                remedy = "Pass replace=True if the new one is right."
                raise _refusal(
                    one,
                    f"The id {one.id} was told {_shown(known)} before, and now {_shown(entry)}. "
                    + ("Remove one of the two." if (call_record, row) in fresh else remedy),
                )
            if call_record.entries[row] is entry:
                fresh.add((call_record, row))
        changes = self._record_store.records(list(self._call_records.values()))
        if changes and form != self.form:
            changes |= self._record_store.set_form(form)
        if changes or more:
            self.file.write(changes | (more or {}))

    def _changes_form(
        self, told: Sequence[ToldOutput], found: Sequence[tuple[CallRecord, int]]
    ) -> bool:
        entries = (
            self._read(one, call_record, None)
            for one, (call_record, _) in zip(told, found, strict=True)
        )
        return any(entry.sound and entry.kind.form != self.form for entry in entries)

    def _others_are_sound(self, found: Iterable[tuple[CallRecord, int]]) -> bool:
        replaced = {(call_record.name, row) for call_record, row in found}
        return any(
            entry and entry.sound and (call_record.name, row) not in replaced
            for call_record in self.all_records()
            for row, entry in enumerate(call_record.entries)
        )

    def _read(
        self, told: ToldOutput, call_record: CallRecord, form: OutputSpec | None
    ) -> RowResult:
        output = math.nan if told.output is None and self._vectorized else told.output
        try:
            reading = read_outputs(output, None, call_record.call_key.corner)
        except (SampleFailure, ModelError) as error:
            parts = output.values() if isinstance(output, dict) else [output]
            if any(part is None for part in parts):
                if not self._vectorized:
                    return RowResult.failed(str(error))
                return self._read(told._replace(output=None), call_record, form)
            raise _refusal(
                told,
                f"The output of {told.id} is {' '.join(f'{output!r:.80}'.split())}. Tell a real "
                "number, an array or a dict of them, or None for a failed run.",
            ) from None
        if form and reading.form != form and sorted(reading.form.names) == sorted(form.names) != []:
            places = positions(reading.form.names)
            order = np.concatenate([places[name].ravel() for name, _ in form.names])
            reading = CallOutputs(reading.values[:, order], form, reading.epsilon)
        (entry,) = entries_of(reading, 0.0)
        if form and entry.sound and reading.form != form:
            raise _refusal(
                told,
                f"The output of {told.id} has {reading.form}, but those before it have {form}. "
                "Tell the same outputs for every id. If the earlier ones are wrong, tell them all "
                "again in one call, with replace=True.",
            )
        return entry


def _repeats(entry: RowResult, known: RowResult, failed_once: bool, slack: float) -> bool:
    """Whether an answer has been told before, though another may have followed it."""
    if not entry.sound:
        return failed_once
    return entry.values == known.values or (
        entry.kind.form == known.kind.form and np.allclose(entry.outputs, known.outputs, slack, 0)
    )


def _shown(entry: RowResult) -> str:
    return f"{entry.outputs.tolist()!r:.80}" if entry.sound else "a failure"


def _refusal(told: ToldOutput, message: str) -> CampaignError:
    return CampaignError(f"{told.where}{message} Nothing of this call was stored.")
