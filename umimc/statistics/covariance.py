"""Statistics that are a covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.inputs.rows import side_by_side
from ..problem.problem import Problem, inputs_of
from .base import Statistic, input_names, input_positions

_MOST_OUTPUTS = 2**13  # a matrix of them takes half a gigabyte


@dataclass(frozen=True)
class Variance(Statistic):
    """Var(Y): a float, or an array of the outputs' shape."""

    order = 2
    output_axes = (0,)

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        return outputs[0], outputs[0]


@dataclass(frozen=True)
class Covariance(Statistic):
    """Cov(Yᵢ, Yⱼ) of the outputs, shape `(q, q)`, or their own shape twice."""

    order = 2
    output_axes = (0, 1)

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        n, shape = len(outputs[0]), outputs[0].shape[1:] or (1,)
        if (count := math.prod(shape)) > _MOST_OUTPUTS:
            raise ValueError(
                f"Covariance() takes at most {_MOST_OUTPUTS:,} outputs, as a run holds dozens of "
                f"its matrices, but the model has {count:,}. Use Variance(), or return fewer."
            )
        ones = (1,) * len(shape)
        return outputs[0].reshape(n, *shape, *ones), outputs[0].reshape(n, *ones, *shape)


@dataclass(frozen=True)
class InputCovariance(Statistic):
    """Cov(Xᵢ, Y) of the inputs with the output, shape `(p,)`, followed by that of the outputs.

    An input that is a vector has a row for each of its entries. Paths and fields are refused.
    """

    order = 2
    output_axes = (1,)

    def designs(self, problem: Problem) -> tuple[tuple[int, ...], ...]:
        input_names(problem, "InputCovariance")
        for name, source in inputs_of(problem).sources.items():
            if source.grid(problem.coarsest):
                raise ValueError(
                    f"InputCovariance needs inputs of a fixed size, but {name} is a path or a "
                    "field. Return what you want of it, such as its end or its mean, as a further "
                    f"output and use Covariance(), or use PartialVariance({name!r})."
                )
        return ((),)

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        y = outputs[0]
        x = side_by_side(x, len(y)) if isinstance(x, dict) else x
        return x.reshape(x.shape + (1,) * (y.ndim - 1)), y[:, np.newaxis]


@dataclass(frozen=True)
class PartialVariance(Statistic):
    """Var(E[Y | Xᵤ]), the variance that the inputs u explain together.

    By pick-and-freeze it is Cov(f(X), f(Xᵤ, X′₋ᵤ)), with X′ a second draw: two evaluations.

    Args:
        inputs: One input or several, by position or by name.
    """

    inputs: int | str | Sequence[int | str]
    order = 2
    output_axes = (0,)
    _freezes_inputs = True

    def designs(self, problem: Problem) -> tuple[tuple[int, ...], ...]:
        names = input_names(problem, "PartialVariance")
        frozen = input_positions(self.inputs, names)
        redrawn = tuple(i for i in range(len(names)) if i not in frozen)
        return ((), redrawn) if redrawn else ((),)

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        return outputs[0], outputs[-1]
