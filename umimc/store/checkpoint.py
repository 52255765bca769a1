"""A store of finished batches, of kept evaluations, and of notes such as plans and results.

Summaries serve the statistic that the file was begun with. Evaluations serve any.
"""

import hashlib
import json
import os
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

from ..errors import CheckpointError
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch, Request
from .database import NOTES, Database
from .describing import describe
from .format1 import Audit
from .identity import Identity, fit
from .names import batch_name
from .record_format import RESULTS, Changes, RecordStore
from .records import CallRecord
from .summaries import decode, encode
from .unplanned import unplanned_stages
from .witness import Witness

_SECONDS_BETWEEN_COMMITS = 0.5
LOCK_TIMEOUT = 120.0
"""The seconds that a campaign waits for its file, as many jobs may report at once."""


class Checkpoint:
    """An open checkpoint, which no other run can open until it is closed.

    A commit waits for the disk several times, so batches that finish close together share one.
    The batch that ends an interval commits at once, and a timer commits what a lull leaves
    behind. Even where a model holds the GIL and stops the timer, only an interval's work waits.

    Args:
        path: The file, which is created if it does not exist.
        identity: Descriptions of the run, which a stored run must match.
        key: The key of the random streams.
        adopt_key: Whether a stored key replaces `key`, as when the user gave no seed.
        keep_outputs: Whether to keep new evaluations. None keeps them if the file has some, or
            if the problem is not vectorized.
        campaign: Whether a campaign opens it, which waits for other jobs to let go of it.
        whole: Whether to verify all that is stored, and not only that the file fits the run.

    Attributes:
        sampling: The kind that "auto" stands for in this file.
        keeps_outputs: Whether new evaluations are kept.
        kept: The evaluations.
        has_summaries: Whether its summaries are of the run's statistic.
        is_own: Whether it was begun with the run's statistic and method.
        subject: A description of those two.
        witnesses: The samples by which the model is checked, by the names of their notes.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: Identity,
        key: str,
        adopt_key: bool,
        keep_outputs: bool | None = None,
        campaign: bool = False,
        whole: bool = True,
    ) -> None:
        # A summary would not show that an answer was replaced, or a statistic's code edited.
        self._prefers_records = campaign or identity.editable
        self._identity = identity
        self.subject = repr((identity.settings["statistic"], identity.settings["method"]["method"]))
        self._lock = threading.RLock()
        self._pending: Changes = {}
        self._fresh: set[str] = set()
        self._due = 0.0
        self._timer: threading.Timer | None = None
        run = json.dumps(identity.settings | {"key": key}).encode()
        self._file = Database(path, run, LOCK_TIMEOUT * campaign, whole)
        try:
            self.kept = RecordStore(self._read, self._file.names)
            found = fit(self._file, identity, key, adopt_key)
            self.key, self.sampling, self.has_summaries, self.is_own, self._first_problem = found
            models = len(identity.problem.models)
            names = (_witness_name(k, models) for k in range(models or 1))
            self.witnesses: dict[str, Witness] = {
                name: decode(data) for name in names if (data := self.note(name))
            }
            usual = bool(self.kept.by_place) or not identity.problem.vectorized
            self.keeps_outputs = usual if keep_outputs is None else keep_outputs
            self._audit = Audit(self._file, identity) if whole and self._file.released else None
        except BaseException:
            self._file.close()
            raise

    def note(self, name: str) -> bytes | None:
        """A record about the work, if there is one of that name."""
        return self._read(NOTES + name)

    def set_note(self, name: str, data: bytes) -> None:
        """Store one. It is committed with the next batch at the latest."""
        with self._lock:
            self._pending[NOTES + name] = data

    def offer_witnesses(self, witnesses: Iterable[Witness]) -> None:
        """Store samples by which later runs can check the model, where the file has none.

        That of a model in an ensemble gives way to a larger output of the same run.
        """
        models = self._identity.problem.models
        for witness in witnesses:
            name = _witness_name(witness.corner[0], len(models))
            known = self.witnesses.get(name)
            if not known or (name in self._fresh and _size(witness) > _size(known) and models):
                self.witnesses[name] = witness
                self._fresh.add(name)
                self.set_note(name, encode(witness))

    def result(self, call: str) -> str | None:
        """What `set_result` was given for the same call, unless an output has changed since."""
        if self._identity.editable and self.kept.by_place:
            return None
        return self._results().get(self._name_of(call))

    def set_result(self, call: str, result: str) -> None:
        """Store the result of a finished call, given a description of its goal and options."""
        results = self._results() | {self._name_of(call): result}
        self.set_note(RESULTS.removeprefix(NOTES), json.dumps(results).encode())

    def get(self, batch: Batch) -> BatchResult | None:
        """The batch's result, if it is stored and can be trusted."""
        if not self.has_summaries or (self._prefers_records and batch.place in self.kept.by_place):
            return None
        with self._lock:
            name = _stored_name(batch)
            data = self._read(name) or (self._audit and self._audit.read(name, batch))
        return decode(data) if data else None

    def has_begun(self, batch: Batch) -> bool:
        """Whether a batch is stored, or some of its evaluations are kept or asked for."""
        return batch.place in self.kept.by_place or self.get(batch) is not None

    def records(self, batch: Batch) -> list[CallRecord]:
        """The evaluations that are kept of a batch, and of any other in its place."""
        with self._lock:
            return self.kept.at(batch.place)

    def unplanned(self) -> list[tuple[list[Request], str | None]]:
        """The work of a run that has no journal, as in a file of format 1 or 2."""
        return unplanned_stages(self._file, self.kept, self._first_problem) if self.is_own else []

    def put(
        self, batches: Sequence[tuple[Batch, BatchResult]], records: Iterable[CallRecord]
    ) -> None:
        """Store batches and evaluations in one commit, within a second. Any thread may call it."""
        with self._lock:
            if self.keeps_outputs:
                self._pending |= self.kept.changes(records)
            for batch, finished in batches if self.has_summaries else ():
                self._pending[name := _stored_name(batch)] = encode(finished)
                # Nets are scrambled in another way now, so only random samples can be compared.
                if self._audit and batch.request.points == 1:
                    self._audit.compare(name, finished)
            self._commit_soon()

    def forget(self, batch: Batch) -> None:
        """Remove a batch and its failures as the file closes, so that they are evaluated again."""
        with self._lock:
            for record in (records := self.records(batch)):
                for row in record.failed():
                    record.enter(row, None)
            self._pending |= self.kept.changes(records)
            if self.has_summaries:
                self._pending[_stored_name(batch)] = None

    def close(self) -> None:
        """Commit what is left, and let other runs open the file."""
        with self._lock:
            try:
                self._commit()
            except KeyboardInterrupt:
                self._commit()
                raise
            finally:
                self._pending, self.keeps_outputs = {}, False  # a thread may outlive the run
                self._file.close()

    def _results(self) -> dict[str, str]:
        return dict(json.loads(self._read(RESULTS) or "{}"))

    def _name_of(self, call: str) -> str:
        return digest_of((self.subject, self._identity.outline | {"model": None}, call))

    def _read(self, name: str) -> bytes | None:
        with self._lock:
            if name in self._pending:
                return self._pending[name]
            return self._file.get(name) if name in self._file.names else None

    def _commit_soon(self) -> None:
        if (wait := self._due - time.monotonic()) <= 0:
            self._commit()
        elif self._timer is None:
            # It is a little late, so that a steady stream of batches does its own commits.
            self._timer = threading.Timer(wait + _SECONDS_BETWEEN_COMMITS / 4, self._commit_in_lull)
            self._timer.daemon = True
            self._timer.start()

    def _commit(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._pending:
            self._file.write(self._pending)
            self._pending = {}
            self._due = time.monotonic() + _SECONDS_BETWEEN_COMMITS

    def _commit_in_lull(self) -> None:
        # If this fails, the next batch or `close` tries again, where the user can be told.
        with self._lock, suppress(CheckpointError):
            self._commit()


def _witness_name(position: int, models: int) -> str:
    """That of the note for a hierarchy or an ensemble's target, or for a cheap model."""
    return f"witness/{position}" if position < models - 1 else "witness"


def _size(witness: Witness) -> float:
    return float(abs(witness.outputs).max())


def _stored_name(batch: Batch) -> str:
    """The same samples are stored once for each statistic that they are summarised for."""
    return batch_name(batch) + batch.request.statistic


def digest_of(value: object) -> str:
    """A short name for a statistic, or for anything else that can be described."""
    return hashlib.blake2b(describe(value).encode(), digest_size=8).hexdigest()
