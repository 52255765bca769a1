"""Rare events whose probability at infinite resolution is known in closed form or by quadrature.

In each model, h = 2^(−level) is the step, and the limit is h = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr
from truths import Array

import umimc

Index = tuple[int, ...]


@dataclass(frozen=True)
class RareEvent:
    """A model, and the tail of its limit.

    Attributes:
        tail: P(Y > b) as a function of b.
        probability: That of the event. It fixes the threshold.
        growth: The factor by which each level raises the cost.
        bracket: A range that holds the threshold, and beyond which the tail is negligible.
    """

    model: Callable[[Index, Any], Array]
    inputs: Any
    tail: Callable[[float], float]
    probability: float = 1e-6
    growth: float = 4.0
    ndim: int = 1
    bracket: tuple[float, float] = (1.0, 200.0)

    def cost(self, index: Index) -> float:
        """That of one solve."""
        return float(self.growth ** sum(index))

    def problem(self, **options: Any) -> umimc.Problem:
        """The problem, with any more of its options."""
        return umimc.Problem(self.model, self.inputs, ndim=self.ndim, cost=self.cost, **options)

    @property
    def threshold(self) -> float:
        """The output that is exceeded with the probability."""
        return float(optimize.brentq(lambda b: self.tail(b) - self.probability, *self.bracket))

    @property
    def cvar(self) -> float:
        """The mean of the outputs beyond it."""
        b = self.threshold
        excess = integrate.quad(self.tail, b, self.bracket[1], epsabs=0, points=[1.1 * b, 2 * b])[0]
        return b + float(excess) / self.probability


def _step(index: Index) -> float:
    return 0.5 ** index[0]


def _normals(count: int) -> list[Any]:
    return [stats.norm()] * count


def _normal_tail(deviation: float, b: float) -> float:
    return float(ndtr(-b / deviation))


def _mean_over_normal(function: Callable[[Array], Array]) -> float:
    u = np.linspace(-12, 12, 4801)
    return float(np.trapezoid(function(u) * stats.norm.pdf(u), u))


def _any_of(tails: Any) -> float:
    """The probability of at least one of some independent events."""
    return float(-np.expm1(np.log1p(-np.asarray(tails)).sum()))


def beam(index: Index, x: Array) -> Array:
    """A deflection: a load times a length cubed, over a stiffness. All three are lognormal."""
    return x[:, 0] * x[:, 1] ** 3 / x[:, 2] * (1 - 0.08 * _step(index) ** 2)


_BEAM_SPREADS = 0.25, 0.03, 0.1
_MODES = 1 / np.sqrt(np.arange(1, 101))


def many_inputs(index: Index, x: Array) -> Array:
    """A sum of a hundred modes, of which coarse levels damp the fast ones."""
    return x @ (_MODES / (1 + (np.arange(1, 101) * _step(index) / 200) ** 2))


def bowl(index: Index, x: Array) -> Array:
    """A boundary that bends toward the origin in three directions."""
    return (x[:, 0] + 0.07 * (x[:, 1:] ** 2).sum(axis=1)) * (1 + 0.06 * _step(index) ** 2)


def either_side(index: Index, x: Array) -> Array:
    """A sway that fails to the left and to the right."""
    sway = (0.6 * x[:, 0] - 0.8 * x[:, 1]) * (1 - 0.1 * _step(index))
    return np.maximum(sway, -0.95 * sway)


def hidden(index: Index, x: Array) -> Array:
    """Two modes of failure. The coarsest level does not resolve the likelier one at all."""
    resolved = max(1 - 1.2 * _step(index) ** 2, 0.0)
    return np.maximum(0.93 * x[:, 0], resolved * (0.8 * x[:, 1] + 0.6 * x[:, 2]))


def turning(index: Index, x: Array) -> Array:
    """An error that turns the direction of failure by 40° at first, and changes its size."""
    angle = 0.7 * _step(index) ** 2
    return (np.cos(angle) * x[:, 0] + np.sin(angle) * x[:, 1]) * (1 + 0.15 * _step(index) ** 2)


def resonance(index: Index, x: Array) -> Array:
    """The amplitude of a lightly damped oscillator. It fails in a band 0.08 scores wide."""
    ratio = np.exp(0.1 * (0.8 * x[:, 0] + 0.6 * x[:, 1] - 4.3)) * (1 - 0.02 * _step(index) ** 2)
    return 1 / np.hypot(1 - ratio**2, 0.01)


def _resonance_tail(b: float) -> float:
    half_width = np.sqrt(max(b**-2 - 1e-4, 0.0))
    low, high = 4.3 + 5 * np.log1p([-half_width, half_width])
    return float(ndtr(-low) - ndtr(-high))


def cliff(index: Index, x: Array) -> Array:
    """A second mode that gives no sign of itself until it has almost failed."""
    gentle, sudden = x[:, 0], 12 * (x[:, 1] + x[:, 2]) / np.sqrt(2) - 52
    return np.maximum(gentle, sudden) * (1 + 0.05 * _step(index) ** 2)


def twelve_modes(index: Index, x: Array) -> Array:
    """A series system of twelve parts, which fails if any does."""
    return (x * np.linspace(0.9, 1, 12)).max(axis=1) * (1 - 0.05 * _step(index) ** 2)


def corner(index: Index, x: Array) -> Array:
    """A parallel system of three parts, which fails only if all do."""
    return x[:, :3].min(axis=1) * (1 - 0.05 * _step(index) ** 2)


def ring(index: Index, x: Array) -> Array:
    """A distance from the centre, which fails in every direction."""
    return np.linalg.norm(x, axis=1) * (1 + 0.04 * _step(index) ** 2)


def count(index: Index, x: Array) -> Array:
    """An output of whole numbers, which has no gradient."""
    return np.floor(x.sum(axis=1) / 2 * (1 + 0.05 * _step(index) ** 2))


def two_directions(index: Index, x: Array) -> Array:
    """Errors of second order in space and in time."""
    space, time = 0.25 ** np.array(index)
    return 0.8 * x[:, 0] * (1 - 0.06 * space) + 0.6 * x[:, 1] * (1 + 0.05 * time) * (
        1 - 0.03 * space
    )


def area(index: Index, x: dict[str, Array]) -> Array:
    """The area under a Brownian path, by the trapezoidal rule."""
    path = x["W"].cumsum(axis=1)
    return (path.sum(axis=1) - path[:, -1] / 2) / path.shape[1]


def field_mean(index: Index, x: dict[str, Array]) -> Array:
    """A load plus the mean of a field, by the trapezoidal rule."""
    return 0.3 * x["load"] + np.trapezoid(x["z"], dx=1 / (x["z"].shape[1] - 1))


def dependent(index: Index, x: dict[str, Array]) -> Array:
    """The product of two dependent lognormal loads, and a multivariate normal disturbance."""
    total = np.log(x["loads"]).sum(axis=1) + x["noise"].sum(axis=1)
    return total * (1 + 0.05 * _step(index) ** 2)


def _cells(index: Index) -> int:
    return 4 << index[0]


def _exponential(distance: Array) -> Array:
    return np.exp(-distance / 0.5)


# Twice the integral of (1 − r) exp(−r / 0.5) over [0, 1].
_FIELD_VARIANCE = 1 - 0.5 * (1 - np.exp(-2))
_CORRELATION = [[1, 0.5], [0.5, 1]]

EVENTS = {
    "beam": RareEvent(
        beam,
        [stats.lognorm(spread) for spread in _BEAM_SPREADS],
        lambda b: _normal_tail(
            float(np.linalg.norm(np.multiply(_BEAM_SPREADS, [1, 3, 1]))), np.log(b)
        ),
        probability=1e-9,
    ),
    "many_inputs": RareEvent(
        many_inputs, _normals(100), partial(_normal_tail, float(np.linalg.norm(_MODES)))
    ),
    "bowl": RareEvent(
        bowl, _normals(4), lambda b: _mean_over_normal(lambda u: stats.chi2.sf((b - u) / 0.07, 3))
    ),
    "either_side": RareEvent(
        either_side, _normals(3), lambda b: float(ndtr(-b) + ndtr(-b / 0.95)), 1e-7, growth=2
    ),
    "hidden": RareEvent(hidden, _normals(4), lambda b: _any_of(ndtr([-b / 0.93, -b]))),
    "turning": RareEvent(turning, _normals(3), partial(_normal_tail, 1.0)),
    "resonance": RareEvent(resonance, _normals(3), _resonance_tail, 3e-6, bracket=(5.0, 100.0)),
    "cliff": RareEvent(cliff, _normals(8), lambda b: _any_of(ndtr([-b, -(b + 52) / 12])), 2e-6),
    "twelve_modes": RareEvent(
        twelve_modes, _normals(12), lambda b: _any_of(ndtr(-b / np.linspace(0.9, 1, 12)))
    ),
    "corner": RareEvent(corner, _normals(5), lambda b: float(ndtr(-b)) ** 3),
    "ring": RareEvent(ring, _normals(3), lambda b: float(stats.chi2.sf(b * b, 3))),
    # The threshold is 4.5, so the count must reach 5.
    "count": RareEvent(count, _normals(4), lambda b: float(ndtr(-b - 0.5)), float(ndtr(-5.0))),
    "two_directions": RareEvent(
        two_directions, _normals(2), partial(_normal_tail, 1.0), growth=2, ndim=2
    ),
    "area": RareEvent(
        area, {"W": umimc.BrownianMotion(_cells)}, partial(_normal_tail, 3**-0.5), growth=2
    ),
    "field_mean": RareEvent(
        field_mean,
        {"load": stats.norm(), "z": umimc.GaussianField(_exponential, _cells)},
        partial(_normal_tail, np.sqrt(0.09 + _FIELD_VARIANCE)),
        growth=2,
    ),
    "dependent": RareEvent(
        dependent,
        {
            "loads": umimc.GaussianCopula([stats.lognorm(1)] * 2, _CORRELATION),
            "noise": stats.multivariate_normal([0, 0], _CORRELATION),
        },
        partial(_normal_tail, np.sqrt(6)),
    ),
}
