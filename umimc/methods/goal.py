"""What a run is asked to reach: a tolerance, a budget, or both."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import positive_array, positive_number
from ..statistics.projection import Projection

MAX_SAMPLES = 1e13


@dataclass(frozen=True)
class Goal:
    """The checked `tol`, `rtol` and `budget`. The budget is infinite if none was given."""

    tol: Array | None
    rtol: Array | None
    budget: float

    @classmethod
    def checked(cls, tol: Any, rtol: Any, budget: Any) -> "Goal":
        """Check the user's arguments."""
        if tol is None and rtol is None and budget is None:
            raise ValueError(
                "Give tol or rtol (the root mean square error to reach), or budget (the cost "
                "to spend)."
            )
        return cls(
            None if tol is None else positive_array(tol, "tol"),
            None if rtol is None else positive_array(rtol, "rtol"),
            math.inf if budget is None else positive_number(budget, "budget"),
        )

    @property
    def has_tolerance(self) -> bool:
        """Whether `tol` or `rtol` was given."""
        return self.tol is not None or self.rtol is not None

    def tolerance(self, projection: Projection) -> Array:
        """The error allowed in each component: the looser of the two, infinite if uncontrolled."""
        value = projection.value
        allowed = np.zeros(value.shape)
        for name, given, scale in (("tol", self.tol, 1.0), ("rtol", self.rtol, abs(value))):
            if given is None:
                continue
            try:
                allowed = np.fmax(allowed, np.broadcast_to(given, value.shape) * scale)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {given.shape}, but the statistic has shape {value.shape}. "
                    "Give one number, or one for each component."
                ) from None
        return np.where(projection.controlled, allowed.ravel(), np.inf)

    def require_budget(self, smallest: float) -> None:
        """Refuse a budget below the smallest with which the method can start."""
        if self.budget < smallest * (1 - 1e-9):
            raise ValueError(
                f"budget={self.budget:g} is too small to start. The smallest that works for this "
                f"problem and method is {smallest:.10g}."
            )


def require_feasible(samples: float) -> None:
    """Refuse a plan that could never finish."""
    if samples > MAX_SAMPLES:
        raise ValueError(
            f"The plan needs about {samples:.1e} samples, and the limit is 1e13. "
            "Loosen the tolerance, or give a smaller budget."
        )
