"""The progress bar."""

import sys
import time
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
        self._enabled = _watched() if show is None else show
        self._from = time.monotonic() + (_DELAY if show is None else 0.0)
        self._description = description
        self._bar: Any = None
        self._done = self._total = 0.0
        self._note: Callable[[], str] | None = None

    def plan(self, to_do: float, note: Callable[[], str] | None = None) -> None:
        """Say how much work is left, and how to describe the current estimate."""
        self._total, self._note = self._done + to_do, note
        self.advance(0.0)

    def advance(self, work: float) -> None:
        """Count work as done."""
        self._done += work
        if not self._enabled or time.monotonic() < self._from:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._description, total=1.0, bar_format=_FORMAT, miniters=0)
        self._bar.total = max(self._total, self._done) * (1 + 1e-9) or 1.0
        if self._note is not None:
            self._bar.set_postfix_str(self._note(), refresh=False)
            self._note = None
        self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        """Leave the bar as it stands."""
        if self._bar is not None:
            self._bar.close()
