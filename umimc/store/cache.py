"""One batch's kept evaluations: what is known already is looked up, and what is new is entered.

A sample's inputs follow from the seed and its place in a stream, whatever the statistic or the
method, and are kept with it. An evaluation serves only the sample in that place, so keeping it
changes no result.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..problem.compiled import model_clock
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure
from ..sampling.failures import Outage
from .records import (
    NUMBER,
    CallKey,
    CallRecord,
    Inputs,
    RowResult,
    as_inputs,
    entries_of,
    name_of,
    version_of,
)

Save = Callable[[Sequence[CallRecord]], None]

_SECONDS_BETWEEN_SAVES = 0.25


class Missing(Exception):
    """Some evaluations are not known, and the model is not to be called."""

    def __init__(self, call_key: CallKey, rows: Sequence[int]) -> None:
        self.call_key, self.rows = call_key, rows


class EvaluationCache:
    """The call records of one batch, while it is evaluated.

    Args:
        key: That of the run's streams.
        stored: The batch's call records so far, the oldest first.
        keeps_failures: Whether a failure stands. Otherwise the evaluation counts as not done.
        save: Takes the changed call records now and then, if the checkpoint is in this process.
    """

    def __init__(
        self, key: str, stored: Iterable[CallRecord], keeps_failures: bool, save: Save | None = None
    ) -> None:
        self._key, self._keeps_failures, self._save = key, keeps_failures, save
        self._call_records: dict[CallKey, list[CallRecord]] = defaultdict(list)
        for call_record in stored:
            self._call_records[call_record.call_key].append(call_record)
        self._row_records: dict[CallKey, list[CallRecord]] = {}
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._has_failed = False

    def stored_inputs(self, call_key: CallKey, n: int) -> Inputs:
        """The inputs of the slot's latest call of `n` samples, if it has had one."""
        calls = [record for record in self._call_records[call_key] if len(record.entries) == n]
        return calls[-1].inputs if calls else None

    def is_open(self, call_key: CallKey) -> bool:
        """Whether the slot's inputs have been given."""
        return call_key in self._row_records

    def open(
        self, call_key: CallKey, x: Any, n: int, whole: bool, drawn: Callable[[], Any]
    ) -> None:
        """Find each row's call record: the oldest that has its inputs there, or else a new one.

        `drawn()` gives the same samples before they were coarsened for this corner.
        """
        inputs, call_records = as_inputs(x, n), self._call_records[call_key]
        row_records: list[Any] = [None] * n
        for call_record in reversed(call_records):
            for row in call_record.rows_like(inputs, n, whole):
                row_records[row] = call_record
        if None in row_records:
            version = version_of(as_inputs(drawn(), n) if isinstance(x, dict) else inputs, n)
            name = name_of(self._key, call_key, version, len(call_records))
            call_records.append(CallRecord(name, call_key, version, inputs, [None] * n))
            row_records = [record_of or call_records[-1] for record_of in row_records]
        self._row_records[call_key] = row_records

    def record_of(self, call_key: CallKey, row: int) -> CallRecord:
        """The call record that has a row's evaluation, or will have."""
        return self._row_records[call_key][row]

    def missing(self, call_key: CallKey, rows: Iterable[int]) -> list[int]:
        """Those of the rows that have yet to be evaluated."""
        row_records, stands = self._row_records[call_key], self._keeps_failures
        return [i for i in rows if not ((e := row_records[i].entries[i]) and (e.sound or stands))]

    def form_of_all(self, call_keys: Iterable[CallKey]) -> OutputSpec | None:
        """The form of the slots' outputs, if every row has sound ones and all are alike."""
        kinds = {
            entry.kind.form if (entry := record_of.entries[row]) and entry.sound else None
            for call_key in call_keys
            for row, record_of in enumerate(self._row_records[call_key])
        }
        return kinds.pop() if len(kinds) == 1 else None

    def drop_short(self, call_key: CallKey, rows: Iterable[int], form: OutputSpec) -> None:
        """Withdraw outputs that were cut short, as one sample may have cut all of its call."""
        row_records = self._row_records[call_key]
        for row in rows:
            found = (
                entry.kind.form
                if (entry := row_records[row].entries[row]) and entry.sound
                else None
            )
            if found and found != form and found.is_cut_from(form):
                row_records[row].enter(row, None)

    def enter(self, call_key: CallKey, rows: Sequence[int], entries: Sequence[RowResult]) -> None:
        """Take fresh evaluations."""
        row_records = self._row_records[call_key]
        for row, entry in zip(rows, entries, strict=True):
            if entry.sound or self._keeps_failures:
                row_records[row].enter(row, entry)
                self._has_failed |= not entry.sound
        if self._save and time.monotonic() > self._due:
            self._save(self.trusted())
            self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def evaluate(
        self,
        call_key: CallKey,
        rows: Sequence[int],
        call: Callable[[Sequence[int]], CallOutputs],
        whole: bool,
        seconds: list[float],
    ) -> CallOutputs:
        """The outputs of some rows, of which `call` evaluates those that are missing.

        With `whole`, it evaluates all if any is missing. Each row's time is added to `seconds`.
        """
        row_records, fresh = self._row_records[call_key], {}
        if missing := self.missing(call_key, rows):
            missing = list(rows) if whole else missing
            start = model_clock()
            try:
                reading = call(missing)
            except SampleFailure as failure:
                seconds.append(model_clock() - start)
                if len(missing) == 1 and not isinstance(failure.__cause__, Outage):
                    self.enter(call_key, missing, [RowResult.failed(str(failure), seconds[-1])])
                raise
            entries = entries_of(reading, model_clock() - start)
            self.enter(call_key, missing, entries)
            if len(missing) == len(rows):
                seconds.extend([entry.seconds for entry in entries])
                return reading
            fresh = dict(zip(missing, entries, strict=True))
        found: list[Any] = [fresh.get(row) or row_records[row].entries[row] for row in rows]
        seconds.extend([entry.seconds for entry in found])
        return _reading(found)

    def read(self, call_key: CallKey, rows: Sequence[int], seconds: list[float]) -> CallOutputs:
        """The outputs of rows that are all known. Each one's time is added to `seconds`."""
        found: list[Any] = [self.record_of(call_key, row).entries[row] for row in rows]
        seconds.extend(entry.seconds for entry in found)
        return _reading(found)

    def trusted(self) -> list[CallRecord]:
        """The changed call records that may be saved before the batch has ended.

        Ctrl-C also reaches the solvers that a model starts, whose samples would pass for failures.
        """
        return [] if self._has_failed else self.changed()

    def changed(self) -> list[CallRecord]:
        """The call records with evaluations that are not saved yet."""
        return [
            call_record
            for call_records in self._call_records.values()
            for call_record in call_records
            if call_record.changed
        ]


def _reading(entries: Sequence[RowResult]) -> CallOutputs:
    """What one call on all those rows would have given."""
    kinds = {entry.kind for entry in entries}
    for failure in sorted(kind.failure for kind in kinds if kind.failure):
        raise SampleFailure(failure)
    forms: set[Any] = {kind.form for kind in kinds}
    data = [entry.values for entry in entries]
    if len(forms) > 1:  # a failure may have been told as one NaN
        forms = {entry.kind.form for entry in entries if entry.sound} or {max(forms)}
        if len(forms) > 1:
            raise SampleFailure(f"returned {min(forms)}, where other calls gave {max(forms)}")
        blank = np.full(max(forms).shape, math.nan, NUMBER).tobytes()
        data = [entry.values if entry.sound else blank for entry in entries]
    (form,) = forms
    values = np.frombuffer(b"".join(data), NUMBER).astype(float).reshape(-1, *form.shape)
    return CallOutputs(values, form, max(kind.epsilon for kind in kinds))
