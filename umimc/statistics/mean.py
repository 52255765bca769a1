"""Means of the outputs, and their ratio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..errors import ModelError
from ..problem.outputs import Names, OutputSpec, labels, positions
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
        numerator: The name of an output, or its position i among the flattened outputs. A list
            of those, or the name of an array, gives a flat array of ratios. If the outputs have
            names, the result's `outputs` has each ratio under that of its numerator.
        denominator: The name or the position j of one output.
    """

    numerator: int | str | Sequence[int | str] = 0
    denominator: int | str = 1

    def __post_init__(self) -> None:
        if np.iterable(self.numerator) and not isinstance(self.numerator, str):
            several = tuple(_name_or_position(x, "Each numerator") for x in self.numerator)
            if not several:
                raise ValueError("Ratio has no numerator. Give one or more, as Ratio([0, 1], 2).")
            object.__setattr__(self, "numerator", several)
        else:
            _name_or_position(self.numerator, "numerator")
        _name_or_position(self.denominator, "denominator")

    @property
    def _numerators(self) -> tuple[Any, ...]:
        return self.numerator if isinstance(self.numerator, tuple) else (self.numerator,)

    def _for_outputs(self, form: OutputSpec) -> "Ratio":
        *found, denominator = self._positions(form.names)
        columns = np.concatenate(found, axis=None).tolist()
        if np.ndim(denominator) or len(set(columns)) < len(columns):
            raise ValueError(
                f"{self} needs one number as its denominator, and each numerator once. Name one "
                'number of an array as in "weight[0]".'
            )
        is_one = not isinstance(self.numerator, tuple) and not np.ndim(found[0])
        return replace(
            self, numerator=columns[0] if is_one else columns, denominator=int(denominator)
        )

    def _positions(self, names: Names) -> list[Any]:
        """Where each numerator, and then the denominator, lies among the flattened outputs."""
        wanted = [*self._numerators, self.denominator]
        if not any(isinstance(output, str) for output in wanted):
            return wanted
        numbers = labels(OutputSpec((), names)) if names else []
        known = {label: place for place, label in enumerate(numbers)} | positions(names)
        if any(isinstance(output, str) and output not in known for output in wanted):
            raise ValueError(
                f"{self} names an output that is not among the model's, {numbers!s:.200}. Use "
                "those names or their positions, or return a dict that has these."
            )
        return [known[output] if isinstance(output, str) else output for output in wanted]

    def _named_axes(self, names: Names) -> tuple[Names, tuple[int, ...]]:
        form = OutputSpec((), names)
        if not (names and isinstance(self._for_outputs(form).numerator, tuple)):
            return (), ()
        numbers, shapes = labels(form), dict(names)
        called = (x if isinstance(x, str) else numbers[x] for x in self._numerators)
        return tuple((name, shapes.get(name, ())) for name in called), (0,)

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
        nonzero = parts[parts.all(axis=-1)]
        for size in np.subtract(*np.log10(abs(nonzero)).T):
            if size < SMALLEST or size > LARGEST:
                raise ModelError(
                    f"The ratio is about 1e{size:+.0f}, too far from 1 for an error bar. Change "
                    f"the units: divide the numerator, or multiply the denominator, by "
                    f"1e{size:+.0f}."
                )
        return np.asarray(parts[..., 0] / parts[..., 1])

    def gradient(self, parts: Array) -> Array:
        ratio = parts[..., 0] / parts[..., 1]
        return np.asarray(np.stack([np.ones_like(ratio), -ratio], axis=-1) / parts[..., 1:])

    def denominators(self, parts: Array) -> Any:
        return np.broadcast_to([False, True], parts.shape)


def _name_or_position(output: Any, argument: str) -> int | str:
    return str(output) if isinstance(output, str) else whole_number(output, argument, 0)
