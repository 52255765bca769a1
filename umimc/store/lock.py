"""A lock on a checkpoint that lasts, whatever else the process does with the file.

SQLite's locks are POSIX locks, which a process loses when it closes any handle on the file. A model
that copies its working folder does just that. A lock on an *open file description* belongs to its
own handle instead. On Windows all locks do, so SQLite's suffice.
"""

import errno
import os
import struct
import sys
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_BYTE = 1  # one that SQLite leaves alone


class FileLock:
    """Held from its creation until `release`, or until the process ends.

    Raises:
        BlockingIOError: Another run holds it.
    """

    def __init__(self, path: Path) -> None:
        self._handle: int | None = None
        if sys.platform == "win32" or not hasattr(fcntl, "F_OFD_SETLK"):
            return
        try:
            self._handle = os.open(path, os.O_RDWR)
            self._set(fcntl.F_WRLCK)
        except OSError as error:
            is_held = self._handle is not None and error.errno in (errno.EAGAIN, errno.EACCES)
            self._close()
            if is_held:
                raise BlockingIOError from error
            # The file is read-only, or its file system has only the locks that SQLite takes.

    def release(self) -> None:
        """Give it up, even if a forked process still has the handle."""
        if sys.platform != "win32" and self._handle is not None:
            try:
                self._set(fcntl.F_UNLCK)
            finally:
                self._close()

    def _set(self, kind: int) -> None:
        if sys.platform == "darwin":  # the fields of struct flock are in another order
            request = struct.pack("qqihh", _BYTE, 1, 0, kind, os.SEEK_SET)
        else:
            request = struct.pack("hhqqi0q", kind, os.SEEK_SET, _BYTE, 1, 0)
        if sys.platform != "win32" and self._handle is not None:
            fcntl.fcntl(self._handle, fcntl.F_OFD_SETLK, request)

    def _close(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None
