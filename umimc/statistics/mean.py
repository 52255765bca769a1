"""Means of the outputs, and their ratio."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..errors import ModelError
from ..problem.outputs import OutputSpec, labels
from .base import DerivedStatistic, Statistic
from .overflow import LARGEST, SMALLEST


@dataclass(frozen=True)
class Mean(Statistic):
    """E[Y]: a float, or an array of the outputs' shape."""

    output_axes = (0,)

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0]


@dataclass(frozen=True)
class Ratio(DerivedStatistic):
    """E[Yᵢ] / E[Yⱼ], such as a posterior mean from a weighted output and its weight.

    Both means are free of discretisation bias, but their ratio is not an unbiased estimate.

    Args:
        numerator: The name of one output, or its position i among the flattened outputs.
        denominator: That of another.
    """

    numerator: int | str = 0
    denominator: int | str = 1

    def __post_init__(self) -> None:
        for role, output in vars(self).items():
            if not isinstance(output, str):
                whole_number(output, role, 0)

    def _for_outputs(self, form: OutputSpec) -> "Ratio":
        named = {role: name for role, name in vars(self).items() if isinstance(name, str)}
        if not named:
            return self
        known = labels(form) if form.names else []
        if not set(named.values()) <= set(known):
            raise ValueError(
                f"{self} names an output that is not among the model's, {known!s:.200}. Use those "
                "names or their positions, or return a dict that has these."
            )
        return replace(self, **{role: known.index(name) for role, name in named.items()})

    def features(self, x: Any, *outputs: Array) -> Array:
        y = outputs[0].reshape(len(outputs[0]), -1)
        columns = [int(self.numerator), int(self.denominator)]
        if max(columns) >= y.shape[1]:
            raise ValueError(
                f"{self} needs {max(columns) + 1} outputs, but the model "
                f"returns {y.shape[1]}. Return the numerator and the denominator as columns."
            )
        return y[:, columns]

    def value(self, parts: Array) -> Array:
        size = np.subtract(*np.log10(abs(parts))) if parts.all() else 0
        if size < SMALLEST or size > LARGEST:
            raise ModelError(
                f"The ratio is about 1e{size:+.0f}, too far from 1 for an error bar. Change the "
                f"units: divide the numerator, or multiply the denominator, by 1e{size:+.0f}."
            )
        return np.asarray(parts[0] / parts[1])

    def gradient(self, parts: Array) -> Array:
        return np.asarray(np.array([1, -parts[0] / parts[1]]) / parts[1])

    def denominators(self, parts: Array) -> Any:
        return np.array([False, True])
