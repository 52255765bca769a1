"""A checkpoint's SQLite file: opening it alone, verifying it, and writing it in transactions.

The table `entries` describes the run, and holds the batches of format 1. Format 2 adds the table
`batches` for its own and for the kept evaluations, so an older file keeps all that it had. Format 3
adds notes to that table: records about the work, such as its plans, whose names begin with `~`.
Each row is JSON, then any little-endian doubles, with a checksum.
"""

import errno
import os
import random
import sqlite3
import sys
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from ..errors import CheckpointError
from .lock import FileLock

FORMAT = 3
NOTES = "~"
_APPLICATION_ID = int.from_bytes(b"UMIC")
_HEADER = b"SQLite format 3\0"
_RUN = "run"
_COLUMNS = "(name TEXT PRIMARY KEY, data BLOB, crc INTEGER)"
# Each statement gives up the GIL, which a busy model is slow to hand back. Older versions of
# SQLite take at most 999 values in one.
_ROWS_AT_ONCE = 333
_SECONDS_BETWEEN_TRIES = 0.05
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

# Closing any handle on a file drops this process's POSIX locks on it, so a file that is open
# here must be recognised without being opened again.
_open_here: set[Path] = set()
_open_here_lock = threading.Lock()


class _InUse(CheckpointError):
    """Another run has the file open."""


class Database:
    """An open file, which no other run can open until it is closed. Threads must take turns.

    Args:
        path: The file, which is created if it does not exist.
        run: The description to store if the file holds no batch yet; None if it must exist.
        lock_timeout: The seconds to wait while another has the file open.
        whole: Whether to verify all of it and list its names. A record is verified when it is
            read in any case, so a short visit to a large file can do without.

    Attributes:
        run: The stored description of the run.
        names: The names of the records of the present format, with any that were since removed.
        released: The names of the batches of format 1, each with its place in the order of writing.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        run: bytes | None,
        lock_timeout: float = 0.0,
        whole: bool = True,
    ) -> None:
        self._name = os.fspath(path)
        self._path = Path(path).resolve()
        self._connection: Any = None
        self._lock: FileLock | None = None
        end = time.monotonic() + lock_timeout
        while True:
            try:
                self._open_alone(run, whole)
                return
            except _InUse:
                if time.monotonic() >= end:
                    raise
            # Two that wait in step could shut each other out for ever.
            time.sleep(random.SystemRandom().uniform(0, _SECONDS_BETWEEN_TRIES))

    def get(self, name: str, table: str = "batches") -> bytes | None:
        """The data of a record of the present format, or else of the table `entries`, if any."""
        return dict(self._rows(table, "WHERE name = ?", name)).get(name)

    def starting_with(self, prefix: str, most: int = -1) -> list[str]:
        """The names of the present format that begin so, other than those of notes."""
        rows = self._rows(
            "batches", "WHERE name BETWEEN ? AND ? LIMIT ?", prefix, prefix + NOTES, most
        )
        return [name for name, _ in rows]

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store these batches and remove those that are None: all of them, or none."""
        if self._connection.in_transaction:  # Ctrl-C or an error cut the last write short
            self._execute("ROLLBACK")
        kept = [(name, data) for name, data in changes.items() if data is not None]
        removed = [name for name, data in changes.items() if data is None]
        self._execute("BEGIN")
        self._upgrade()
        for start in range(0, len(kept), _ROWS_AT_ONCE):
            self._replace("batches", kept[start : start + _ROWS_AT_ONCE])
        for name in removed:
            for table in ("entries", "batches"):
                self._execute(f"DELETE FROM {table} WHERE name = ?", name)
        self._execute("COMMIT")
        self.names.update(changes)

    def close(self) -> None:
        """Let other runs open the file."""
        if self._connection is not None:
            self._connection.close()
        if self._lock:
            self._lock.release()
        _open_here.discard(self._path)

    def _open_alone(self, run: bytes | None, whole: bool) -> None:
        with _open_here_lock:
            if self._path in _open_here:
                raise self._in_use()
            _open_here.add(self._path)
        try:
            self._open(run, whole)
        except BaseException:
            self.close()
            raise

    def _open(self, run: bytes | None, whole: bool) -> None:
        if run is None and not (self._path.exists() and self._path.stat().st_size):
            raise self.refusal("does not exist, or is empty", "Check the path.")
        try:
            self._connection = sqlite3.connect(
                self._path, timeout=0, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            remedy = "Does its folder exist, and is it a file that you may read?"
            raise self.refusal(f"cannot be opened ({error})", remedy) from error
        self._check_file()
        try:
            self._lock = FileLock(self._path)
        except BlockingIOError:
            raise self._in_use() from None
        self._execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync leaves data in the drive
        self._execute("PRAGMA locking_mode = EXCLUSIVE")
        self._execute("BEGIN EXCLUSIVE")
        if not self._execute("SELECT name FROM sqlite_master"):
            self._execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._execute(f"CREATE TABLE entries {_COLUMNS}")
        self._has_batches = self._execute("PRAGMA user_version")[0][0] > 1
        if whole and (verdict := self._execute("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self._damaged(" ".join(str(verdict).split()))
        entries = self._rows("entries", "ORDER BY rowid LIMIT ?", -1 if whole else 2)
        self.released = {name: i for i, name in enumerate(n for n, _ in entries if n != _RUN)}
        # A file without a batch holds no work, as after a call that was refused.
        if run is not None and not (self.released or self.starting_with("", 1)):
            self._upgrade()
            self._execute("DELETE FROM batches")
            self._replace("entries", [(_RUN, run)])
        self.names = {name for name, _ in self._rows("batches", "")} if whole else set()
        self.run = self.get(_RUN, "entries") or b""
        if not self.run:
            raise self._damaged("its description of the run is missing")
        self._execute("COMMIT")

    def _upgrade(self) -> None:
        self._execute(f"CREATE TABLE IF NOT EXISTS batches {_COLUMNS}")
        self._execute(f"PRAGMA user_version = {FORMAT}")
        self._has_batches = True

    def _check_file(self) -> None:
        """Refuse a foreign file before SQLite, which might repair or convert it, has read it."""
        with self._path.open("rb") as file:
            header = file.read(100)
            self._require_locks(file)
        if header and (header[:16], int.from_bytes(header[68:72])) != (_HEADER, _APPLICATION_ID):
            raise self.refusal("is not a umimc checkpoint, or its header is damaged")
        if (version := int.from_bytes(header[60:64])) > FORMAT:
            raise self.refusal(
                f"has the newer format {version}, and this release reads up to {FORMAT}",
                "Upgrade umimc.",
            )

    def _require_locks(self, file: IO[bytes]) -> None:
        """SQLite would report a file system without locks as a file that is busy."""
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)  # a byte that SQLite leaves alone
        except OSError as error:
            if error.errno in _NO_LOCKS:
                raise self.refusal(
                    f"is on a file system without locks ({error.strerror})",
                    "Choose a path on one that has them, such as a local disk, or have it mounted "
                    "with locks.",
                ) from error

    def _rows(self, table: str, clause: str, *values: object) -> Iterator[tuple[str, bytes]]:
        """The names and data of some rows, one at a time, as long as they pass their checksums."""
        if table == "batches" and not self._has_batches:
            return
        query = f"SELECT name, data, crc FROM {table} {clause}"
        try:
            for name, data, crc in self._connection.execute(query, values):
                typed = isinstance(name, str) and isinstance(data, bytes)
                if not typed or crc != _crc(name, data):
                    raise self._damaged("an entry fails its checksum")
                yield name, data
        except (sqlite3.Error, UnicodeError) as error:
            raise self._explained(error) from error

    def _replace(self, table: str, rows: list[tuple[str, bytes]]) -> None:
        values = [value for name, data in rows for value in (name, data, _crc(name, data))]
        places = ", ".join(["(?, ?, ?)"] * len(rows))
        self._execute(f"REPLACE INTO {table} VALUES {places}", *values)

    def _execute(self, statement: str, *values: object) -> list[Any]:
        try:
            return list(self._connection.execute(statement, values))
        except (sqlite3.Error, UnicodeError) as error:
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> CheckpointError:
        """One of SQLite's errors, as one that names a remedy."""
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return self._in_use()
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANT")):
            remedy = "Check the disk and the permissions, then call again."
            return self.refusal(f"cannot be written ({error})", remedy)
        return self._damaged(str(error))

    def _in_use(self) -> CheckpointError:
        return _InUse(
            f"The checkpoint {self._name} is in use by another run. Wait for it, or choose "
            "another path."
        )

    def _damaged(self, reason: str) -> CheckpointError:
        return self.refusal(f"is damaged: {reason}", "Restore a copy, or choose another path.")

    def refusal(self, reason: str, remedy: str = "Choose another path.") -> CheckpointError:
        """The error that says why this file cannot be used."""
        return CheckpointError(f"The checkpoint {self._name} {reason}. {remedy}")


def _crc(name: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(name.encode()))
