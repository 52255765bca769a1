"""A store of finished batches and kept evaluations. Resuming replays the run and finds them here.

Summaries serve the statistic that the file was begun with. Evaluations serve any.
"""

import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from ..errors import CheckpointError
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch
from .database import Database
from .format1 import Audit
from .identity import Identity, describe, fit
from .inventory import Inventory, decode_inventory, encode_inventory, take_inventory
from .record_format import Changes, RecordStore
from .records import CallRecord
from .summaries import decode, encode

log = logging.getLogger("umimc")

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
        has_call_records: Whether there may be evaluations to look up.
        is_released: Whether it holds batches of the first release.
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
        self._prefers_call_records = campaign or identity.editable
        self._file = Database(path, identity.record(key), LOCK_TIMEOUT * campaign, whole)
        self._lock = threading.RLock()
        self._pending: dict[str, bytes | None] = {}
        self._due = 0.0
        self._statistic, self._restated = identity["statistic"], ""
        self._timer: threading.Timer | None = None
        try:
            self._record_store = RecordStore(self._record, self._file.names)
            self.key, self.sampling, self._summaries = fit(self._file, identity, key, adopt_key)
            usual = bool(self._record_store) or not identity.vectorized
            self.keeps_outputs = usual if keep_outputs is None else keep_outputs
            self.has_call_records = self.keeps_outputs or bool(self._record_store)
            self.is_released = bool(self._file.released)
            self._misdrawn = self.is_released and identity.misdrawn
            if self._misdrawn:
                log.warning(
                    "The checkpoint is from the first release of umimc, which wrapped or rounded "
                    "the random samples of a shifted or scaled input. "
                    "Those batches are evaluated again."
                )
            suspect = whole and self._file.released and identity.holds_a_normal()
            self._audit = self._start_audit() if suspect else None
        except BaseException:
            self._file.close()
            raise

    def restate(self, statistic: object) -> None:
        """Keep later batches apart, as their summaries rest on this statistic's own grid."""
        self._restated = hashlib.blake2b(describe(statistic).encode(), digest_size=8).hexdigest()

    def get(self, batch: Batch) -> BatchResult | None:
        """The batch's result, if it is stored and can be trusted."""
        name = _batch_name(batch) + self._restated
        with self._lock:
            if not self._summaries or (
                self._prefers_call_records and self._record_store.has(batch.place)
            ):
                return None
            if name in self._pending:
                data = self._pending[name]
            elif name in self._file.names:
                data = self._file.read(name)
            elif (place := self._file.released.get(name)) is None:
                return None
            elif self._misdrawn and batch.request.points == 1:
                return None  # nets went through the quantiles, and are sound
            else:
                trusted = self._audit is None or self._audit.take_on_trust(place)
                data = self._file.read(name, released=True) if trusted else None
        return None if data is None else decode(data)

    def has_released(self, batch: Batch) -> bool:
        """Whether the first release stored this batch. Its plans were other than today's."""
        return _batch_name(batch) in self._file.released

    def call_records(self, batch: Batch) -> list[CallRecord]:
        """The evaluations that are kept of a batch, and of any other in its place."""
        with self._lock:
            return self._record_store.at(batch.place)

    def inventory(
        self, run: str, is_whole: Callable[[Batch, Sequence[CallRecord]], bool]
    ) -> tuple[str, Inventory]:
        """A name for a run of another statistic, and the samples that were kept when it began.

        They are written down, so that it resumes in the same way however many it has added.
        """
        if self._summaries or not self._record_store.places():
            return "", []
        name = hashlib.blake2b(f"{self._statistic}{run}".encode(), digest_size=8).hexdigest()
        with self._lock:
            if (data := self._record(f"stock/{name}")) is None:
                places = (
                    (place, self._record_store.at(place)) for place in self._record_store.places()
                )
                data = self._pending[f"stock/{name}"] = encode_inventory(
                    take_inventory(places, is_whole)
                )
        return name, decode_inventory(data)

    def put(
        self, batches: Sequence[tuple[Batch, BatchResult]], call_records: Sequence[CallRecord] = ()
    ) -> None:
        """Store batches and evaluations, in one commit. They are on the disk within a second."""
        named = [(_batch_name(batch) + self._restated, batch, done) for batch, done in batches]
        with self._lock:
            changes = self._record_store.records(call_records) if self.keeps_outputs else {}
            if self._summaries:
                changes |= {name: encode(finished) for name, _, finished in named}
            self._change(changes)
            for name, batch, finished in named:
                # Nets are scrambled in another way now, so only random samples can be compared.
                if self._audit and name in self._file.released and batch.request.points == 1:
                    self._compare(self._audit, name, finished)

    def keep(self, call_records: Sequence[CallRecord]) -> None:
        """Store the evaluations of a batch that is not finished. Any thread may call it."""
        with self._lock:
            if self.keeps_outputs:
                self._change(self._record_store.records(call_records))

    def announce(self, call_records: Sequence[CallRecord]) -> None:
        """Store call records that a campaign asks to have filled. `close` commits all together."""
        with self._lock:
            self._pending |= self._record_store.records(call_records)

    def forget(self, batch: Batch) -> None:
        """Remove a batch and its failures, so that those are evaluated again."""
        name = _batch_name(batch) + self._restated
        with self._lock:
            call_records = self._record_store.at(batch.place)
            for call_record in call_records:
                for row, entry in enumerate(call_record.entries):
                    if entry and not entry.sound:
                        call_record.enter(row, None)
            if self._summaries:
                self._file.released.pop(name, None)
                self._pending[name] = None
            self._change(self._record_store.records(call_records))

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

    def _record(self, name: str) -> bytes | None:
        if name in self._pending:
            return self._pending[name]
        return self._file.read(name) if name in self._file.names else None

    def _change(self, changes: Changes) -> None:
        self._pending |= changes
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

    def _start_audit(self) -> Audit:
        log.warning(
            "The checkpoint is from the first release of umimc, whose workers drew "
            "scipy.stats.Normal wrongly. "
            "Some of its batches run again as a check, and all that are found wrong are replaced."
        )
        audit = Audit(len(self._file.released))
        for name in self._file.names & self._file.released.keys():
            self._compare(audit, name, decode(self._file.read(name)))
        return audit

    def _compare(self, audit: Audit, name: str, fresh: BatchResult) -> None:
        stored = decode(self._file.read(name, released=True))
        if not audit.enter(self._file.released[name], stored, fresh):
            raise self._file.refusal(
                "holds batches that workers of the first release drew from N(0, 1) in place "
                "of your scipy.stats.Normal, and this run may have used some",
                "Call again: that replaces them, and keeps the rest.",
            )


def _batch_name(batch: Batch) -> str:
    request = batch.request
    description = repr((batch.stream, batch.start, batch.size, request.stencils, request.keep))
    return hashlib.blake2b(description.encode(), digest_size=16).hexdigest()
