"""One batch's kept evaluations: what is known already is looked up, and what is new is entered.

A sample's inputs follow from the seed and its place in a stream, whatever the statistic or the
method, and are kept with it. An evaluation serves only the sample in that place, so keeping it
changes no result.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .records import CallKey, CallRecord, RowResult, as_inputs, name_of, version_of

Save = Callable[[Sequence[CallRecord]], None]

_SECONDS_BETWEEN_SAVES = 0.25


class EvaluationCache:
    """The call records of one batch, while it is evaluated.

    Args:
        seed: The key of the run's streams.
        stored: The batch's call records so far, the oldest first.
        keeps_failures: Whether a failure stands. Otherwise the evaluation counts as not done.
        save: Takes the changed records now and then, if the checkpoint is in this process.

    Attributes:
        records: Those of each call, the oldest first.
    """

    def __init__(
        self, seed: str, stored: Iterable[CallRecord], keeps_failures: bool, save: Save | None
    ) -> None:
        self._seed, self._keeps_failures, self._save = seed, keeps_failures, save
        self.records: dict[CallKey, list[CallRecord]] = defaultdict(list)
        for record in stored:
            self.records[record.key].append(record)
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._has_failed = False

    def find(self, key: CallKey, x: Any, n: int, whole: bool, drawn: Any) -> list[CallRecord]:
        """Each row's record: the oldest that has its inputs there, or else a new one.

        Args:
            key, x, n: The call, its inputs and its number of samples.
            whole: Whether a record must have all the rows or none.
            drawn: The same samples before they were coarsened for this corner.
        """
        inputs, records = as_inputs(x, n), self.records[key]
        found: list[Any] = [None] * n
        for record in reversed(records):
            for row in record.rows_like(inputs, n, whole):
                found[row] = record
        if None in found:
            version = version_of(as_inputs(drawn, n), n)
            name = name_of(self._seed, key, version, len(records))
            age = records[-1].age + 1 if records else 0
            records.append(CallRecord(name, key, version, inputs, [None] * n, age))
        return [record or records[-1] for record in found]

    def stands(self, entry: RowResult | None) -> bool:
        """Whether an evaluation is done."""
        return entry is not None and (entry.sound or self._keeps_failures)

    def enter(self, records: Sequence[CallRecord], entries: Mapping[int, RowResult]) -> None:
        """Take fresh evaluations by their rows, given each row's record."""
        for row, entry in entries.items():
            if self.stands(entry):
                records[row].enter(row, entry)
                self._has_failed |= not entry.sound
        if self._save and time.monotonic() > self._due:
            self._save(self.trusted())
            self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def trusted(self) -> list[CallRecord]:
        """The changed records that may be saved before the batch has ended.

        Ctrl-C also reaches the solvers that a model starts, whose samples would pass for failures.
        """
        return [] if self._has_failed else self.changed()

    def changed(self) -> list[CallRecord]:
        """The records with evaluations that are not saved yet."""
        return [record for own in self.records.values() for record in own if record.changed]
