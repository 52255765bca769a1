"""A store of finished batches, of kept evaluations, and of notes such as plans and results.

Summaries serve the statistic that the file was begun with. Evaluations serve any.
"""

import hashlib
import json
import logging
import os
import re
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ..errors import CheckpointError
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import as_bound
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch, Request
from .database import NOTES, Database
from .format1 import Audit
from .identity import Identity, describe, fit
from .inventory import kept_batches, requests_of
from .names import batch_name
from .record_format import RESULTS, Changes, RecordStore
from .records import CallRecord
from .summaries import decode, encode
from .unplanned import Search
from .witness import Witness

log = logging.getLogger("umimc")

_SECONDS_BETWEEN_COMMITS = 0.5
_BATCH = re.compile(r"([0-9a-f]{32})([0-9a-f]*)")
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
        has_summaries: Whether its summaries are of the run's statistic.
        is_own: Whether it was begun with the run's statistic and method.
        subject: A description of those two.
        restated: The digest of the statistic that batches are now summarised for, if it is not
            the one that the user stated.
        witness: The sample by which the model is checked, once there is one.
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
        self._identity, self.restated = identity, ""
        self.subject = repr((identity["statistic"], identity["method"]["method"]))
        self._timer: threading.Timer | None = None
        try:
            self._record_store = RecordStore(self._record, self._file.names)
            found = fit(self._file, identity, key, adopt_key)
            self.key, self.sampling, self.has_summaries, self.is_own, self._first_problem = found
            data = self.note("witness")
            self.witness = Witness.decode(data) if data else None
            usual = bool(self._record_store) or not identity.problem.vectorized
            self.keeps_outputs = usual if keep_outputs is None else keep_outputs
            self.has_call_records = self.keeps_outputs or bool(self._record_store)
            self._misdrawn = bool(self._file.released) and identity.misdrawn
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
        self.restated = digest_of(statistic)

    def note(self, name: str) -> bytes | None:
        """A record about the work, if there is one of that name."""
        with self._lock:
            return self._record(NOTES + name)

    def set_note(self, name: str, data: bytes) -> None:
        """Store one. It is committed with the next batch at the latest."""
        with self._lock:
            self._pending[NOTES + name] = data

    def set_witness(self, witness: Witness) -> None:
        """Store the sample by which later runs check the model."""
        self.witness = witness
        self.set_note("witness", witness.encode())

    def result(self, call: str) -> str | None:
        """What `set_result` was given for the same call, unless an output has changed since."""
        if self._identity.editable and self.has_call_records:
            return None
        return self._results().get(self._name_of(call))

    def set_result(self, call: str, result: str) -> None:
        """Store the result of a finished call, given a description of its goal and options."""
        with self._lock:
            results = self._results() | {self._name_of(call): result}
            self._pending[RESULTS] = json.dumps(results).encode()

    def get(self, batch: Batch) -> BatchResult | None:
        """The batch's result, if it is stored and can be trusted."""
        name = _batch_name(batch) + self.restated
        with self._lock:
            if not self.has_summaries or (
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

    def has_begun(self, batch: Batch) -> bool:
        """Whether a batch is stored, or some of its evaluations are kept or asked for."""
        return self._record_store.has(batch.place) or self.get(batch) is not None

    def call_records(self, batch: Batch) -> list[CallRecord]:
        """The evaluations that are kept of a batch, and of any other in its place."""
        with self._lock:
            return self._record_store.at(batch.place)

    def kept_batches(self) -> Iterator[Batch]:
        """The batches of single terms that have call records, whether or not they are finished."""
        store = self._record_store
        return kept_batches((place, store.at(place)) for place in store.places())

    def kept_evaluations(self) -> int:
        """How many there are."""
        return sum(map(bool, (entry for record in self._record_store for entry in record.entries)))

    def unplanned(self) -> list[tuple[list[Request], str | None]]:
        """The run's work from before the file had format 3, by the digest of its statistic.

        The digest is None for kept evaluations, which serve any.
        """
        if not (self._file.is_unplanned and self.is_own):
            return []
        results: dict[str, BatchResult] = {}
        digests: dict[str, list[str]] = defaultdict(list)
        for name in {*self._file.names, *self._file.released}:
            if parts := _BATCH.fullmatch(name):
                results[parts[1]] = decode(self._file.read(name, name not in self._file.names))
                digests[parts[1]].append(parts[2])
        problem = self._first_problem
        finest = as_bound(problem.finest, problem.ndim, "finest")
        lattice = Hierarchy(problem.coarsest, finest, finest)
        found = list(Search(results, lattice, problem.batch_size).batches())
        if lost := len(results) - len(found):
            log.warning("%d of the checkpoint's batches cannot be identified, or used.", lost)
        stages: dict[str | None, list[Batch]] = defaultdict(list)
        for batch in found:
            # A summary has all of a request's stencils, but only evaluations serve another grid.
            if len(batch.request.stencils) > 1 or not self._record_store.has(batch.place):
                for digest in digests[_batch_name(batch)]:
                    stages[digest].append(batch)
        summarised = {batch.place for batch in stages[""]}
        stages[None] = [batch for batch in self.kept_batches() if batch.place not in summarised]
        return [(requests_of(stages[key]), key) for key in sorted(stages, key=str) if stages[key]]

    def put(
        self, batches: Sequence[tuple[Batch, BatchResult]], call_records: Sequence[CallRecord] = ()
    ) -> None:
        """Store batches and evaluations, in one commit. They are on the disk within a second."""
        named = [(_batch_name(batch) + self.restated, batch, done) for batch, done in batches]
        with self._lock:
            changes = self._record_store.records(call_records) if self.keeps_outputs else {}
            if self.has_summaries:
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
        name = _batch_name(batch) + self.restated
        with self._lock:
            call_records = self._record_store.at(batch.place)
            for call_record in call_records:
                for row, entry in enumerate(call_record.entries):
                    if entry and not entry.sound:
                        call_record.enter(row, None)
            if self.has_summaries:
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

    def _results(self) -> dict[str, str]:
        with self._lock:
            return dict(json.loads(self._record(RESULTS) or "{}"))

    def _name_of(self, call: str) -> str:
        return digest_of((self.subject, self._identity["problem"] | {"model": None}, call))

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


def digest_of(value: object) -> str:
    """A short name for a statistic, or for anything else that can be described."""
    return hashlib.blake2b(describe(value).encode(), digest_size=8).hexdigest()


def _batch_name(batch: Batch) -> str:
    return batch_name(*batch[1:], batch.request.stencils, batch.request.keep)
