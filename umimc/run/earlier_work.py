"""What the loop must know of work that was done outside the run."""

from typing import NamedTuple

from ..calibration.thresholds import Calibration


class EarlierWork(NamedTuple):
    """By default there is none.

    Attributes:
        name: What tells it from any other. It sets the run's streams apart too, as the work may
            have come from a run with the same seed.
        failures: The samples of it that were dropped.
        calibration: The statistic's thresholds, if they were fitted to it.
    """

    name: str = ""
    failures: int = 0
    calibration: Calibration | None = None
