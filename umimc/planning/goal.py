"""What a run is asked to reach: a tolerance, a budget, or both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import positive_array, positive_number
from ..constants import CALIBRATION_SHARE
from ..statistics.bundle import Joint
from ..statistics.linearisation import Projection

MAX_SAMPLES = 1e13
_MOST_OWN_BIAS = 0.7  # as a share of the tolerance; it doubles the samples


class ToleranceShape(ValueError):
    """The `argument`, `tol` or `rtol`, does not have the shape of the statistic."""

    def __init__(self, argument: str, message: str) -> None:
        super().__init__(argument, message)
        self.argument = argument

    def __str__(self) -> str:
        return str(self.args[1])


@dataclass(frozen=True)
class Goal:
    """The checked `tol`, `rtol`, `budget` and `max_cost`.

    Attributes:
        budget: What to spend at most on average: the less of `budget` and `max_cost`, or infinity.
        ceiling: What no run may pass: `max_cost`, or infinity.
        calibration: The least that is spent before the method starts, if anything is.
        subject: What a message calls the statistic.
    """

    tol: Array | None
    rtol: Array | None
    budget: float
    ceiling: float = math.inf
    calibration: float = 0.0
    subject: str = "the statistic"

    @classmethod
    def checked(cls, tol: Any, rtol: Any, budget: Any, max_cost: Any = None) -> Goal:
        """Check the user's arguments."""
        if tol is None and rtol is None and budget is None and max_cost is None:
            raise ValueError(
                "Give tol or rtol (the root mean square error to reach), or budget or max_cost "
                "(the cost to spend)."
            )
        if isinstance(tol, Mapping) or isinstance(rtol, Mapping):
            raise TypeError(
                "A dict of tolerances goes with a dict of statistics. For several outputs of one "
                "statistic, give a list with a tolerance for each, in the model's order, or rtol."
            )
        ceiling = math.inf if max_cost is None else positive_number(max_cost, "max_cost")
        return cls(
            None if tol is None else positive_array(tol, "tol"),
            None if rtol is None else positive_array(rtol, "rtol"),
            ceiling if budget is None else min(positive_number(budget, "budget"), ceiling),
            ceiling,
        )

    @property
    def has_tolerance(self) -> bool:
        """Whether `tol` or `rtol` was given."""
        return self.tol is not None or self.rtol is not None

    @property
    def limit(self) -> str:
        """The name of the argument that limits the cost."""
        return "max_cost" if self.ceiling == self.budget else "budget"

    def tolerance(self, projection: Projection, net: bool = True) -> Array | None:
        """The error allowed in each component: the looser of the two, infinite if uncontrolled.

        If it is `net`, the projection's own bias has been taken out of it.
        """
        if not self.has_tolerance:
            return None
        allowed = self._allowed(projection, 1.0)
        if not (net and np.any(projection.bias)):
            return allowed
        used = np.minimum(projection.bias / np.where(allowed > 0, allowed, np.inf), _MOST_OWN_BIAS)
        return allowed * np.sqrt(1 - used**2)

    def absolute(self, projection: Projection) -> Array:
        """Each component's `tol`: 0 if it has none, and infinite if it does not steer the run."""
        return self._allowed(projection, 0.0)

    def _allowed(self, projection: Projection, relative: float) -> Array:
        value = projection.value
        allowed = np.zeros(value.shape)
        scales = ("tol", self.tol, 1.0), ("rtol", self.rtol, relative * abs(value))
        for name, given, scale in scales:
            if given is None:
                continue
            try:
                allowed = np.fmax(allowed, np.broadcast_to(given, value.shape) * scale)
            except ValueError:
                raise ToleranceShape(
                    name,
                    f"{name} has shape {given.shape}, but {self.subject} has shape {value.shape}. "
                    "Give one number, or one for each component.",
                ) from None
        return np.where(projection.controlled, allowed.ravel(), np.inf)

    def require_budget(self, smallest: float) -> None:
        """Refuse a budget below the smallest with which the method can start."""
        if self.calibration:
            smallest = max(smallest + self.calibration, smallest / (1 - CALIBRATION_SHARE))
        if self.budget < smallest * (1 - 1e-9):
            raise ValueError(
                f"{self.limit}={self.budget:g} is too small to start. The smallest that works for "
                f"this problem and method is {smallest:.10g}."
            )


@dataclass(frozen=True)
class Goals(Goal):
    """That of several statistics. `tol` and `rtol` list all that any of them was given.

    Attributes:
        members: Each one's own.
    """

    members: tuple[Goal, ...] = ()

    @classmethod
    def by_name(
        cls, names: Sequence[str], tol: Any, rtol: Any, budget: Any, max_cost: Any
    ) -> Goals:
        """Check the user's arguments, of which each tolerance is one for all or a dict."""
        own = [_by_name(names, tol, "tol"), _by_name(names, rtol, "rtol")]
        listed = [[x.ravel() for x in given if x is not None] for given in own]
        tol, rtol = (np.concatenate(given) if given else None for given in listed)
        whole = Goal.checked(tol, rtol, budget, max_cost)
        members = tuple(
            replace(whole, tol=tol, rtol=rtol, subject=f"the statistic {name!r}")
            for name, tol, rtol in zip(names, *own, strict=True)
        )
        return cls(**vars(whole), members=members)

    def _allowed(self, projection: Projection, relative: float) -> Array:
        assert isinstance(projection, Joint)
        return np.concatenate(
            [
                goal._allowed(own, relative)
                if goal.has_tolerance or not self.has_tolerance
                else np.full(own.value.size, np.inf)
                for goal, own in zip(self.members, projection.members, strict=True)
            ]
        )


def _by_name(names: Sequence[str], given: Any, argument: str) -> list[Array | None]:
    if not isinstance(given, Mapping):
        return [None if given is None else positive_array(given, argument)] * len(names)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"{argument} has {unknown[0]!r}, which is not among the statistics. Use names from "
            f"{list(names)}."
        )
    found = ((name, given.get(name)) for name in names)
    return [None if x is None else positive_array(x, f"{argument}[{name!r}]") for name, x in found]


def require_feasible(samples: float) -> None:
    """Refuse a plan that could never finish."""
    if samples > MAX_SAMPLES:
        raise ValueError(
            f"The plan needs about {samples:.1e} samples, and the limit is 1e13. "
            "Loosen the tolerance, or give a smaller budget. If the coarsest levels are unstable, "
            "give Problem a finer coarsest."
        )
