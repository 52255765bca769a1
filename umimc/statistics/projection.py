"""A statistic's values as a linear function of its parts, near their current estimate."""

import numpy as np

from ..arrays import Array
from .base import DerivedStatistic, Statistic


class Projection:
    """Turns means and covariances of the parts into those of a flat vector of components.

    Attributes:
        value: The statistic at `parts`, in its own shape.
        controlled: For each component, whether a tolerance applies to it.
    """

    def __init__(self, statistic: Statistic, parts: Array) -> None:
        self._parts = parts.shape[-1]
        self._gradient: Array | None = None
        self.value: Array = parts[..., 0]
        controlled = True
        if isinstance(statistic, DerivedStatistic):
            with np.errstate(divide="ignore", invalid="ignore"):
                self.value = np.asarray(statistic.value(parts), dtype=float)
                gradient = np.asarray(statistic.gradient(parts), dtype=float)
            gradient = np.where(np.isfinite(gradient), gradient, 0.0)
            self._gradient = gradient.reshape(parts.size // self._parts, -1, self._parts)
            controlled = statistic.controlled(parts)
        self.controlled = (np.isfinite(self.value) & controlled).ravel()

    def mean(self, parts: Array) -> Array:
        """The change in each component for a change in the parts."""
        if self._gradient is None:
            return parts.ravel()
        return np.asarray((self._gradient * parts.reshape(-1, 1, self._parts)).sum(-1).ravel())

    def variance(self, covariance: Array) -> Array:
        """The variance of each component for a covariance of the parts."""
        if self._gradient is None:
            return covariance.ravel()
        product = self._gradient @ covariance.reshape(-1, self._parts, self._parts)
        return np.asarray(np.maximum((product * self._gradient).sum(-1).ravel(), 0.0))

    def magnitude(self, parts: Array) -> Array:
        """The most that each component can change for changes of these sizes in the parts."""
        if self._gradient is None:
            return parts.ravel()
        return np.asarray((abs(self._gradient) * parts.reshape(-1, 1, self._parts)).sum(-1).ravel())

    def largest(self, parts: Array) -> Array:
        """For each component, the largest value among the parts on which it depends."""
        if self._gradient is None:
            return parts.ravel()
        used = (self._gradient != 0) * parts.reshape(-1, 1, self._parts)
        return np.asarray(used.max(-1).ravel())
