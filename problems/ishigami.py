"""The Ishigami function, a standard test of sensitivity analysis.

Y = sin x₁ + 7 sin² x₂ + 0.1 x₃⁴ sin x₁, with each xᵢ ~ U(−π, π). It has one level. The input x₃
has no effect of its own, and acts only together with x₁.
"""

import numpy as np
from scipy import stats

import umimc

from ._reference import Array, Reference

__all__ = ["problem", "reference"]

_A, _B = 7.0, 0.1


def problem() -> umimc.Problem:
    """The function, with inputs `"x1"`, `"x2"` and `"x3"`, and `finest=(0,)`."""
    inputs = {name: stats.uniform(-np.pi, 2 * np.pi) for name in ("x1", "x2", "x3")}
    return umimc.Problem(_model, inputs, finest=(0,))


def reference() -> Reference:
    """The statistics of the function, in closed form.

    Examples:
        >>> reference().first_order.round(4).tolist()
        [0.3139, 0.4424, 0.0]
    """
    amplitude = 1 + _B * np.pi**4 / 5  # E[1 + b x₃⁴], which multiplies sin x₁
    partial_variances = np.array([amplitude**2 / 2, _A**2 / 8, 0])
    interaction = _B**2 * np.pi**8 * (1 / 9 - 1 / 25) / 2
    variance = float(partial_variances.sum() + interaction)
    return Reference(
        mean=_A / 2,
        variance=variance,
        partial_variances=partial_variances,
        input_covariances=np.array([amplitude, 0, 0]),  # E[x₁ sin x₁] = 1
        first_order=partial_variances / variance,
        total_order=(partial_variances + interaction * np.array([1, 0, 1])) / variance,
    )


def _model(index: tuple[int, ...], x: Array) -> Array:
    square = x[:, 2] ** 2
    y: Array = np.sin(x[:, 0]) * (1 + _B * square**2) + _A * np.sin(x[:, 1]) ** 2
    return y
