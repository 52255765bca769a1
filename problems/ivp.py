"""Exponential decay with a random initial value and rate.

u′ = Λu and u(0) = U₀, with U₀ ~ N(10, 2²) and Λ ~ N(−1, 0.25²). The output is u(t). Level ℓ takes
16·2^ℓ backward Euler steps. The rates are 1 for the mean, 2 for the variance and 1 for the cost.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import stats

import umimc

from ._checks import as_finite
from ._reference import Array, Reference, two_input_reference

__all__ = ["problem", "reference"]

_START_MEAN, _START_DEVIATION = 10.0, 2.0
_RATE_MEAN, _RATE_DEVIATION = -1.0, 0.25
_COARSEST_STEPS = 16
_FEW_VALUES = 64


def problem(times: float | Sequence[float] | Array = 1.0) -> umimc.Problem:
    """The initial value problem, with inputs `"U0"` and `"Lambda"`.

    Args:
        times: When u is read. A number gives outputs of shape `(n,)`, and q numbers give
            `(n, q)`. Each output takes its own 16·2^ℓ steps to its own time, so that all
            converge smoothly, and the cost is q·16·2^ℓ.

    Examples:
        >>> problem(times=[0.5, 1.0]).cost((2,))
        128.0
    """
    checked = _as_times(times)
    inputs = {
        "U0": stats.norm(_START_MEAN, _START_DEVIATION),
        "Lambda": stats.norm(_RATE_MEAN, _RATE_DEVIATION),
    }
    plain = tuple(checked.tolist()) if checked.ndim else float(checked)
    return umimc.Problem(
        partial(_model, times=plain), inputs, cost=partial(_cost, outputs=checked.size)
    )


def reference(times: float | Sequence[float] | Array = 1.0) -> Reference:
    """The statistics of u(t) = U₀ exp(Λt), from the moments of the log-normal distribution.

    Args:
        times: As for `problem`.

    Examples:
        >>> round(reference().mean, 6)
        3.795572
    """
    t = _as_times(times)
    log_variance = (_RATE_DEVIATION * t) ** 2
    growth_mean = np.exp(_RATE_MEAN * t + log_variance / 2)
    mean = _START_MEAN * growth_mean
    from_start = (_START_DEVIATION * growth_mean) ** 2
    from_rate = mean**2 * np.expm1(log_variance)
    interaction = from_start * np.expm1(log_variance)
    # Stein's lemma: Cov(X, f(X)) = Var(X) E[f′(X)] for a normal X.
    covariances = np.array([_START_DEVIATION**2 * growth_mean, _RATE_DEVIATION**2 * t * mean])
    return two_input_reference(
        mean, from_start + from_rate + interaction, np.array([from_start, from_rate]), covariances
    )


def _as_times(times: object) -> Array:
    checked = as_finite(times, "times")
    if checked.ndim > 1 or not checked.size or checked.min() <= 0:
        raise ValueError(
            f"times is {times!r:.80}. Give a positive number, or a flat sequence of one or more."
        )
    return checked


def _cost(index: tuple[int, ...], *, outputs: int) -> float:
    return float(outputs * _COARSEST_STEPS * 2 ** index[0])


def _model(index: tuple[int, ...], x: Array, *, times: float | tuple[float, ...]) -> Array:
    steps = _COARSEST_STEPS * 2 ** index[0]
    divisor = 1 - np.multiply.outer(np.divide(times, steps), x[:, 1])
    u = np.empty(divisor.shape)
    u[...] = x[:, 0]
    _divide_repeatedly(u.reshape(-1), divisor.reshape(-1), steps)
    return u.T


def _divide_repeatedly(u: Array, divisor: Array, steps: int) -> None:
    """Take the steps in place. Both branches do the same divisions, so give the same bits."""
    if u.size <= min(_FEW_VALUES, steps // 8):
        # A call of NumPy for each step would be nearly all overhead. A reduction takes all the
        # steps of one value, one after the other, in a single call.
        for i, divisors in enumerate(np.broadcast_to(divisor[:, np.newaxis], (u.size, steps))):
            u[i] = np.divide.reduce(divisors, initial=u[i])
    else:
        for _ in range(steps):
            u /= divisor
