"""What a run is asked to reach: a tolerance, a budget, or both."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs import Array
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


def positive_array(value: Any, name: str) -> Array:
    """Check that an argument holds positive, finite numbers."""
    array = np.array(value)
    if array.dtype.kind not in "iuf" and type(value) is not int:
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.")
    array = array.astype(float)
    if not array.size or not np.all((array > 0) & np.isfinite(array)):
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return array


def positive_number(value: Any, name: str) -> float:
    """Check that an argument is one positive, finite number."""
    if np.ndim(value):
        raise TypeError(f"{name} must be one number, not {value!r}.")
    return float(positive_array(value, name))


def fraction(value: Any, name: str) -> float:
    """Check that an argument lies strictly between 0 and 1."""
    if not positive_number(value, name) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> None:
    """Check that an argument is one of some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
