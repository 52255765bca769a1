"""The progress bar."""

import sys
import threading
from collections.abc import Callable
from typing import Any

_DELAY = 1.0
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


def _watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", lambda: False)())


class Progress:
    """Shows the share of the planned work that is done.

    Args:
        show: True or False to force it; None for a slow run that someone is watching.
    """

    def __init__(self, show: bool | None, description: str = "umimc") -> None:
        if show is not None and not isinstance(show, bool):
            raise TypeError(f"progress must be None, True or False, not {show!r}.")
        self._description = description
        self._bar: Any = None
        self._done = self._total = 0.0
        self._note: Callable[[], str] | None = None
        self._timer: threading.Timer | None = None
        if show:
            self._open()
        elif show is None and _watched():
            # A timer shows the bar even while the first batch takes an hour.
            self._timer = threading.Timer(_DELAY, self._open)
            self._timer.daemon = True
            self._timer.start()

    def plan(self, to_do: float, note: Callable[[], str] | None = None) -> None:
        """Say how much work is left, and how to describe the current estimate."""
        self._total, self._note = self._done + to_do, note
        self.advance(0.0)
        if self._bar is not None:
            self._bar.refresh()

    def advance(self, work: float) -> None:
        """Count work as done."""
        self._done += work
        if self._bar is None:
            return
        self._bar.total = self._whole()
        if self._note is not None:
            self._bar.set_postfix_str(self._note(), refresh=False)
            self._note = None
        self._bar.n = self._done
        self._bar.update(0)

    def close(self) -> None:
        """Leave the bar as it stands."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
        if self._bar is not None:
            self._bar.close()

    def _whole(self) -> float:
        return max(self._total, self._done) or 1.0

    def _open(self) -> None:
        from tqdm import tqdm

        self._bar = tqdm(
            desc=self._description,
            initial=self._done,
            total=self._whole(),
            bar_format=_FORMAT,
            miniters=0,
        )
