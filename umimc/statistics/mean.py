"""Means of the outputs, and their ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..errors import ModelError
from ..problem.outputs import Names, OutputSpec, labels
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
        numerator: The name of one output, or its position i among the flattened outputs. An entry
            of an array has a name such as `"theta[0]"`. A list of those gives an array of ratios,
            which the result's `outputs` has under the names of their numerators, if there are any.
        denominator: The name or the position j of one output.
    """

    numerator: int | str | Sequence[int | str] = 0
    denominator: int | str = 1

    def __post_init__(self) -> None:
        if np.iterable(self.numerator) and not isinstance(self.numerator, str):
            several = tuple(_name_or_position(x, "Each numerator") for x in self.numerator)
            object.__setattr__(self, "numerator", several)
        else:
            _name_or_position(self.numerator, "numerator")
        _name_or_position(self.denominator, "denominator")
        if self.numerator == ():
            raise ValueError("Ratio has no numerator. Give one or more, as Ratio([0, 1], 2).")

    def _for_outputs(self, form: OutputSpec) -> Ratio:
        known = labels(form) if form.names else []

        def position(output: Any) -> Any:
            if isinstance(output, tuple):
                return tuple(map(position, output))
            if isinstance(output, str) and output not in known:
                raise ValueError(
                    f"{self} names an output that is not among the model's, {known!s:.200}. Use "
                    "those names or their positions, or return a dict that has these."
                )
            return known.index(output) if isinstance(output, str) else output

        numerator = position(self.numerator)
        if np.unique(numerator).size < np.size(numerator):
            raise ValueError(f"{self} has one output twice. Give each numerator once.")
        return replace(self, numerator=numerator, denominator=position(self.denominator))

    def _named_axes(self, names: Names) -> tuple[Names, tuple[int, ...]]:
        if not (names and isinstance(self.numerator, tuple)):
            return (), ()
        known = labels(OutputSpec((), names))
        return tuple((x if isinstance(x, str) else known[x], ()) for x in self.numerator), (0,)

    def features(self, x: Any, *outputs: Array) -> Array:
        y = outputs[0].reshape(len(outputs[0]), -1)
        pairs = np.stack(np.broadcast_arrays(self.numerator, self.denominator), axis=-1)
        if pairs.max() >= y.shape[1]:
            raise ValueError(
                f"{self} needs {pairs.max() + 1} outputs, but the model "
                f"returns {y.shape[1]}. Return the numerator and the denominator as columns."
            )
        return y[:, pairs]

    def value(self, parts: Array) -> Array:
        _require_moderate(parts, smallest=-math.inf)
        return parts[..., 0] / parts[..., 1]

    def _warnings(self, parts: Array) -> tuple[str, ...]:
        # A tiny ratio does no harm on the way, where it may be that of a coarse level alone.
        _require_moderate(parts, SMALLEST)
        return ()

    def gradient(self, parts: Array) -> Array:
        ratio = parts[..., 0] / parts[..., 1]
        return np.stack([np.ones_like(ratio), -ratio], axis=-1) / parts[..., 1:]

    def denominators(self, parts: Array) -> Any:
        return np.broadcast_to([False, True], parts.shape)


def _require_moderate(parts: Array, smallest: float) -> None:
    """Refuse ratios whose power of ten is below the smallest, or too large for an error bar."""
    nonzero = parts[parts.all(axis=-1)]
    for size in np.subtract(*np.log10(abs(nonzero)).T):
        if size < smallest or size > LARGEST:
            raise ModelError(
                f"The ratio is about 1e{size:+.0f}, too far from 1 for an error bar. Change the "
                f"units: divide the numerator, or multiply the denominator, by 1e{size:+.0f}."
            )


def _name_or_position(output: Any, argument: str) -> int | str:
    return str(output) if isinstance(output, str) else whole_number(output, argument, 0)
