"""Means of the outputs, and their ratio."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from .base import DerivedStatistic, Statistic


@dataclass(frozen=True)
class Mean(Statistic):
    """E[Y]: a float, or shape `(q,)` for q outputs."""

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0]


@dataclass(frozen=True)
class Ratio(DerivedStatistic):
    """E[Yᵢ] / E[Yⱼ], such as a posterior mean from a weighted output and its weight.

    Both means are free of discretisation bias, but their ratio is not an unbiased estimate.

    Args:
        numerator: The position i of one output.
        denominator: The position j of another.
    """

    numerator: int = 0
    denominator: int = 1

    def __post_init__(self) -> None:
        whole_number(self.numerator, "numerator", 0)
        whole_number(self.denominator, "denominator", 0)

    def features(self, x: Any, *outputs: Array) -> Array:
        y = outputs[0].reshape(len(outputs[0]), -1)
        if max(self.numerator, self.denominator) >= y.shape[1]:
            raise ValueError(
                f"{self} needs {max(self.numerator, self.denominator) + 1} outputs, but the model "
                f"returns {y.shape[1]}. Return the numerator and the denominator as columns."
            )
        return y[:, [self.numerator, self.denominator]]

    def value(self, parts: Array) -> Array:
        return np.asarray(parts[0] / parts[1])

    def gradient(self, parts: Array) -> Array:
        return np.asarray(np.array([1, -parts[0] / parts[1]]) / parts[1])

    def denominators(self, parts: Array) -> Any:
        return np.array([False, True])
