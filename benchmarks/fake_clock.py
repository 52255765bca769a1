"""A clock that only a model moves, so that runs with measured costs are repeatable."""

import time
from contextlib import ExitStack
from typing import Self
from unittest import mock

import numpy as np

_JITTER = 0.15
_CHANCE_OF_A_STALL, _STALL = 0.02, 20.0


class FakeClock:
    """Within its `with` block, it is what `time.perf_counter` and `time.time` read.

    Args:
        seed: With one, times are as uneven as on a shared machine: each is off by about 15%, and
            one short call in fifty is 20 times as long. Without one they are exact.
    """

    def __init__(self, seed: int | None = None) -> None:
        self.now = 0.0
        self._rng = None if seed is None else np.random.default_rng([seed, 0xC10C])
        self._patches = ExitStack()

    def read(self) -> float:
        """The seconds that have passed."""
        return self.now

    def advance(self, seconds: float) -> None:
        """Let about that much time pass."""
        if self._rng is not None:
            stalls = seconds < 1e-3 and self._rng.random() < _CHANCE_OF_A_STALL
            seconds *= self._rng.lognormal(0, _JITTER) * (_STALL if stalls else 1)
        self.now += seconds

    def __enter__(self) -> Self:
        for name in ("perf_counter", "time"):
            self._patches.enter_context(mock.patch.object(time, name, self.read))
        return self

    def __exit__(self, *exception: object) -> None:
        self._patches.close()
