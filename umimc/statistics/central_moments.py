"""The spread and the shape of the outputs' law: its central moments and their ratios."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..constants import CLEAR
from .base import DerivedStatistic, Statistic
from .linearisation import Projection, Readings
from .summaries.h_statistics import in_groups
from .summaries.summary import Features, Summary

# The doubt in such a variance comes from a twelfth or sixteenth power, and is itself far too low.
_WARINESS = 3 * CLEAR


class FromPowers(Statistic):
    """A statistic whose parts are central moments of each output."""

    output_axes = (0,)
    _of_outputs = True

    @property
    def orders(self) -> tuple[int, ...]:
        """The order of each part."""
        return (self.order,)

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0]

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        return Summary.of_powers(features[0], signs, self.orders, group or self.order)

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        return in_groups(features[0], signs, self.orders, group or self.order)

    def _project(self, readings: Readings) -> Projection:
        projection = super()._project(readings)
        projection.safety_factor = _WARINESS * (self.order > 2)
        return projection


@dataclass(frozen=True)
class CentralMoment(FromPowers):
    """E[(Y − E[Y])ᵏ] of each output, by its h-statistic, which is exactly unbiased.

    Args:
        order: k, which is 2, 3 or 4.
    """

    order: int = field()  # type: ignore[misc]

    def __post_init__(self) -> None:
        if whole_number(self.order, "order", 0) not in (2, 3, 4):
            raise ValueError(
                f"order must be 2, 3 or 4, not {self.order}. For another moment, return that "
                "power as an output and estimate its Mean()."
            )
        object.__setattr__(self, "order", int(self.order))


@dataclass(frozen=True)
class StandardDeviation(DerivedStatistic):
    """√Var(Y) of each output. The root of an unbiased estimate is not itself unbiased."""

    order = 2
    output_axes = (0,)

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        return outputs[0][..., np.newaxis], outputs[0][..., np.newaxis]

    def value(self, parts: Array) -> Array:
        return np.sqrt(np.maximum(parts[..., 0], 0.0))

    def gradient(self, parts: Array) -> Array:
        return 0.5 / np.sqrt(abs(parts))

    def denominators(self, parts: Array) -> Any:
        # A variance is known not to be negative, so only such an estimate needs more samples.
        return parts < 0


class _Standardised(FromPowers, DerivedStatistic):
    """μₖ / σᵏ, less its value for a normal law."""

    _normal: ClassVar[float]

    @property
    def orders(self) -> tuple[int, ...]:
        return (2, self.order)

    def value(self, parts: Array) -> Array:
        variance = np.where(parts[..., 0] > 0, parts[..., 0], np.nan)
        return parts[..., 1] / variance ** (self.order / 2) - self._normal

    def gradient(self, parts: Array) -> Array:
        variance = abs(parts[..., 0])  # an estimate may be negative for a while
        scale = variance ** (self.order / 2)
        return np.stack([-self.order / 2 * (parts[..., 1] / scale) / variance, 1 / scale], axis=-1)

    def denominators(self, parts: Array) -> Any:
        return (parts < 0) & np.array([True, False])

    def _warnings(self, parts: Array) -> tuple[str, ...]:
        if not (constant := np.flatnonzero(parts[..., 0] == 0)).size:
            return ()
        which = f"Output {constant[0]}" if parts.size > 2 else "The output"
        return (f"{which} did not vary, so its {type(self).__name__.lower()} is NaN.",)


@dataclass(frozen=True)
class Skewness(_Standardised):
    """μ₃ / σ³ of each output, as in scipy.stats. It is a ratio, and so not unbiased."""

    order = 3
    _normal = 0.0


@dataclass(frozen=True)
class Kurtosis(_Standardised):
    """The excess μ₄ / σ⁴ − 3 of each output, as in scipy.stats. It is a ratio, and not unbiased."""

    order = 4
    _normal = 3.0
