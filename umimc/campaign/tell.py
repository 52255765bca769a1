"""Entering outputs that were computed elsewhere: all that are told together, or none."""

import math
import numbers
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import CampaignError, ModelError
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure, positions, read_outputs
from ..problem.problem import Problem
from ..store.database import Database
from ..store.record_format import INPUTS, RecordStore
from ..store.records import NAME_LENGTH, CallRecord, RowResult, entries_of

ID = re.compile(rf"([a-z]{{{NAME_LENGTH}}})-(\d{{1,9}})", re.IGNORECASE | re.ASCII)
"""An evaluation's id is the name of its call record and the number of its row."""


class ToldOutput(NamedTuple):
    """An output as the user gave it.

    Attributes:
        seconds: The time that the solve took, if it was measured.
        where: What a message begins with, such as the row of a file.
        slack: For an output that was printed, how far each of its numbers may lie from the one
            that it was rounded from. It has the output's own shape and names.
        steps: For such an output, the step to which each number was rounded, in flat order.
    """

    id: Any
    output: Any
    seconds: Any = None
    where: str = ""
    slack: Any = None
    steps: Any = 0.0


def id_of(record: CallRecord, row: int) -> str:
    """What the user calls an evaluation."""
    return f"{record.name}-{row}"


def _split(given: Any) -> tuple[str, int] | None:
    found = ID.fullmatch(given.strip()) if isinstance(given, str) else None
    return (found[1].lower(), int(found[2])) if found else None


class ToldOutputs:
    """A short visit to a campaign's file, which reads only the call records that it needs.

    Args:
        file: The file, which is open.
        problem: The campaign's. If it is vectorized, a failure is a NaN among its call's outputs.
    """

    def __init__(self, file: Database, problem: Problem) -> None:
        self.file, self.form = file, RecordStore(file.get, ()).form
        self._vectorized, self._timed = problem.vectorized, problem.cost == "time"

    def all_records(self) -> RecordStore:
        """All the call records, as they are in the file."""
        return RecordStore(self.file.get, self.file.starting_with(INPUTS))

    def find(self, told: Sequence[ToldOutput]) -> list[tuple[CallRecord, int]]:
        """The call record and the row of each id."""
        places: list[Any] = [_split(one.id) for one in told]
        rows = defaultdict(list)
        for name, row in filter(None, places):
            rows[name].append(row)
        stored = (found for name in rows for found in self.file.starting_with(f"{INPUTS}{name}/"))
        self._store = RecordStore(self.file.get, stored)
        self._records = {
            name: self._store.load(place, name, rows[name])
            for place, names in self._store.by_place.items()
            for name in names
        }
        for one, place in zip(told, places, strict=True):
            record = place and self._records.get(place[0])
            if not record or place[1] >= len(record.entries):
                raise _refusal(
                    one,
                    f"This campaign has not asked for the id {one.id!r:.80}. Copy each id "
                    "unchanged from ask() or write_requests, of the campaign with this path.",
                )
        return [(self._records[name], row) for name, row in places]

    def enter(
        self,
        told: Sequence[ToldOutput],
        found: Sequence[tuple[CallRecord, int]],
        replace: bool,
        more: dict[str, bytes],
    ) -> dict[tuple[CallRecord, int], Any]:
        """Write the outputs, with any more records. They are on the disk when this returns.

        Returns:
            The `steps` of each output that is new, by its call record and row.
        """
        form, seen, new = self.form, set(), {}
        if replace and not self._others_are_sound(found):
            form = None  # all that had the old form are replaced
        for one, place in zip(told, found, strict=True):
            record, row = place
            entry = self._read(one, record, form)
            form = entry.kind.form if entry.sound else form
            known = record.entries[row]
            if known and self._repeats(one, entry, known, record):
                if entry.seconds and (replace or not known.seconds):
                    record.enter(row, known._replace(seconds=entry.seconds))
            elif known is None or (replace and place not in seen):
                record.enter(row, entry)
            elif entry.sound and not known.sound:
                record.enter(row, entry)
                record.recovered.add(row)
            elif known.sound and not entry.sound and place in seen:
                record.recovered.add(row)  # one file has both tries, in any order
            elif known.sound and (entry.sound or row not in record.recovered):
                remedy = "Pass replace=True if the new one is right."
                raise _refusal(
                    one,
                    f"The id {one.id} was told {_shown(known)} before, and now {_shown(entry)}. "
                    + ("Remove one of the two." if place in seen else remedy),
                )
            seen.add(place)
            if record.entries[row] is entry:
                self._require_seconds(one, entry)
                new[place] = one.steps
        changes = self._store.changes(self._records.values())
        if changes:
            self.file.write(changes | self._store.set_form(form) | more)
        return new

    def _repeats(
        self, told: ToldOutput, entry: RowResult, known: RowResult, record: CallRecord
    ) -> bool:
        """Whether an output is the one that is known, or a copy of it with fewer digits."""
        form = known.kind.form
        if not (entry.sound and known.sound and entry.kind.form == form):
            return False
        if told.slack is None or entry.values == known.values:
            return np.array_equal(entry.outputs, known.outputs)
        slack = self._read(told._replace(output=told.slack), record, form).outputs
        return np.allclose(entry.outputs, known.outputs, 0, slack)

    def _require_seconds(self, told: ToldOutput, entry: RowResult) -> None:
        if self._timed and entry.sound and not entry.seconds:
            raise _refusal(
                told,
                f'With cost="time", {told.id} needs the time that it took, above 0. Pass seconds= '
                "with the output, or give the file a column 'seconds' of plain numbers.",
            )

    def _others_are_sound(self, found: Iterable[tuple[CallRecord, int]]) -> bool:
        replaced = {(record.name, row) for record, row in found}
        return any(
            entry.sound and (record.name, row) not in replaced
            for record in self.all_records()
            for row, entry in record.done().items()
        )

    def _read(self, told: ToldOutput, record: CallRecord, form: OutputSpec | None) -> RowResult:
        seconds = 0.0 if told.seconds is None else told.seconds
        if not (isinstance(seconds, numbers.Real) and 0 <= float(seconds) < math.inf):
            raise _refusal(
                told,
                f"The time of {told.id} is {seconds!r:.80}. Give the seconds that the solve took, "
                "as a number that is finite and not negative.",
            )
        output = told.output
        parts = output.values() if isinstance(output, dict) else [output]
        if any(part is None for part in parts):
            if not self._vectorized:
                return RowResult.failed("returned None", float(seconds))
            output = math.nan
        try:
            reading = read_outputs(output, None, record.key.corner)
        except (SampleFailure, ModelError) as error:
            shown = " ".join(f"{output!r:.80}".split())
            reason = f": the solver {error}" * isinstance(error, SampleFailure)
            raise _refusal(
                told,
                f"The output of {told.id} is {shown}{reason}. Tell a real number, an array or a "
                "dict of them, or None for a failed run.",
            ) from None
        if form and reading.form != form and sorted(reading.form.names) == sorted(form.names) != []:
            places = positions(reading.form.names)
            order = np.concatenate([places[name].ravel() for name, _ in form.names])
            reading = CallOutputs(reading.values[:, order], form, reading.epsilon)
        (entry,) = entries_of(reading, float(seconds))
        if form and entry.sound and reading.form != form:
            raise _refusal(
                told,
                f"The output of {told.id} has {reading.form}, but those before it have {form}. "
                "Tell the same outputs for every id. If the earlier ones are wrong, tell them all "
                "again in one call, with replace=True.",
            )
        return entry


def _shown(entry: RowResult) -> str:
    return f"{entry.outputs.tolist()!r:.80}" if entry.sound else "a failure"


def _refusal(told: ToldOutput, message: str) -> CampaignError:
    return CampaignError(f"{told.where}{message} Nothing of this call was stored.")
