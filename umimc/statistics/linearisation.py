"""A statistic's values as a linear function of its parts, near their current estimate."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..constants import CLEAR
from .summaries.summary import Summary


class Readings(NamedTuple):
    """What the samples show of a statistic's parts. Arrays have a row for each term.

    Attributes:
        total: The sum of the terms that are more than noise.
        parts, errors, samples: Each term's estimate, its observed variance, and its points.
        root: The summary of the first term, which is no difference.
    """

    total: Array
    parts: Array
    errors: Array
    samples: Array
    root: Summary


class Conclusion(NamedTuple):
    """A statistic's value, with a flat error and bias, and what is to be said of them.

    Attributes:
        exact: Whether the value is linear in the parts, and they have the right expectation.
    """

    value: Array
    error: Array
    bias: Array
    exact: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Projection:
    """Turns means and covariances of the parts into those of a flat vector of components.

    This one is for a statistic whose values are its parts. Masks may be one bool for all.

    Attributes:
        value: The statistic at `parts`, in its own shape.
        controlled: For each component, whether a tolerance applies to it.
        bias: What the statistic's own approximations clearly add, whatever the indices.
        events: The components that may be the probability of an event.
        chances: Those that surely are.
        asked: Those that the user chose, and so is to be warned of.
        smoothed: Those whose differences do not jump, although their root does.
        at_threshold: Those that are read at a threshold, where any net's spread holds jumps.
        safety_factor: For those that rest on a few extreme samples, by how many of its own standard
            errors a plan should fear that their variance is understated; 0 for the others.
        unsettled: Whether the samples are too few to show the value's error at all.
    """

    controlled: Any
    bias: Any = 0.0
    events: Any = False
    chances: Any = False
    asked: Any = True
    smoothed: Any = False
    at_threshold: Any = False
    safety_factor: Any = 0.0
    unsettled = False

    def __init__(self, parts: Array, events: Any = False) -> None:
        self.value, self.events = self.at(parts), events
        self.controlled = np.isfinite(self.value).ravel()

    @property
    def sections(self) -> list[slice]:
        """The components of each statistic, if there are several."""
        return [slice(None)]

    def called(self, component: int, if_alone: str) -> str:
        """How a sentence that is about a component begins."""
        return if_alone if self.value.size == 1 else f"Component {component}"

    def at(self, parts: Array) -> Array:
        """The statistic for other parts."""
        return parts[..., 0]

    def adapt(self, tolerance: Array | None) -> None:
        """Make the choices that depend on the error allowed in each component."""

    def refined(self, error: Array, allowed: Array) -> Any:
        """The statistic on a better grid, if this one adds more bias than is allowed; or None."""
        return None

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        """The result for the final parts. `smoothed` says whether they may hold a difference."""
        return Conclusion(self.at(parts), error, bias, True)

    def mean(self, parts: Array) -> Array:
        """The change in each component for a change in the parts."""
        return parts.ravel()

    def alone(self, parts: Array) -> Array:
        """What to report as the mean of a term that is no difference."""
        return self.mean(parts)

    def variance(self, covariance: Array) -> Array:
        """The variance of each component for a covariance of the parts."""
        return covariance.ravel()

    def magnitude(self, parts: Array) -> Array:
        """The most that each component can change for changes of these sizes in the parts."""
        return parts.ravel()

    def largest(self, parts: Array) -> Array:
        """For each component, the largest value among the parts on which it depends."""
        return parts.ravel()


class DeltaMethod(Projection):
    """That of a `DerivedStatistic`, by its gradient."""

    def __init__(self, statistic: Any, parts: Array) -> None:
        self._statistic, self._parts = statistic, parts.shape[-1]
        super().__init__(parts, events=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = np.asarray(statistic.gradient(parts), dtype=float)
        has_slope = np.isfinite(gradient).all(axis=-1).reshape(self.value.shape)
        gradient = np.where(np.isfinite(gradient), gradient, 0.0)
        self._gradient = gradient.reshape(parts.size // self._parts, -1, self._parts)
        # A value that noise has made NaN must still steer the run, which alone can cure it.
        is_defined = np.isfinite(self.value) | has_slope
        self.controlled = (is_defined & statistic.controlled(parts)).ravel()

    def at(self, parts: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self._statistic.value(parts), dtype=float)

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        return Conclusion(self.at(parts), error, bias, False, (), self._statistic._warnings(parts))

    def mean(self, parts: Array) -> Array:
        return (self._gradient * parts.reshape(-1, 1, self._parts)).sum(-1).ravel()

    def variance(self, covariance: Array) -> Array:
        product = self._gradient @ covariance.reshape(-1, self._parts, self._parts)
        return np.maximum((product * self._gradient).sum(-1).ravel(), 0.0)

    def magnitude(self, parts: Array) -> Array:
        return (abs(self._gradient) * parts.reshape(-1, 1, self._parts)).sum(-1).ravel()

    def largest(self, parts: Array) -> Array:
        used = (self._gradient != 0) * parts.reshape(-1, 1, self._parts)
        return used.max(-1).ravel()


class Selection(Projection):
    """Each component is a multiple of a part, or of a blend of two that are nearly the same.

    Attributes:
        places, weights: The parts' flat positions and their shares, a row for each component.
        slope: The multiples.
    """

    at_threshold, safety_factor = True, CLEAR
    places: Any
    weights: Array
    slope: Array

    def blend(self, parts: Array) -> Array:
        """Each component's blend of the parts."""
        return (parts.ravel()[self.places] * self.weights).sum(axis=1)

    def mean(self, parts: Array) -> Array:
        return self.slope * self.blend(parts)

    def variance(self, covariance: Array) -> Array:
        return self.slope**2 * self.blend(covariance)

    def magnitude(self, parts: Array) -> Array:
        return abs(self.slope) * self.blend(parts)

    def largest(self, parts: Array) -> Array:
        return (parts.ravel()[self.places] * (self.weights > 0)).max(axis=1)
