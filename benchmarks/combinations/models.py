"""The problem of a combination.

Its limit is scale × shape(Z), with the standard normal score Z = 0.6 A + 0.8 B. A is always the
first input, and B comes from the kind of input under test. At a finite index Z has an error.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from fake_clock import FakeClock
from scipy import special, stats
from truths import Array

import umimc

from .choices import Combination

Index = tuple[int, ...]

WEIGHT_OF_A, WEIGHT_OF_B = 0.6, 0.8
SHAPES: dict[str, Callable[[Array], Array]] = {
    "linear": lambda z: 2 + z,
    "lognormal": lambda z: np.exp(np.minimum(z, 100) / 2),
    "payoff": lambda z: np.maximum(z - 1, 0),
    "rare payoff": lambda z: np.maximum(z - 2.3, 0),
    "rare regime": lambda z: 2 + z + 8 * np.maximum(z - 2.1, 0),
    "capped": lambda z: 2 + np.minimum(z, 0.8),
    "logistic": lambda z: special.expit(1.5 * z + 1),
}

SECONDS_PER_SAMPLE = 1e-7
"""At the coarsest index, on top of what a call takes however few its samples."""
SECONDS_PER_CALL = 2e-5

_COST_RATES = {"rate 1.5": 1.5, "rate 2": 2.0, "rate 3": 3.0}
_IRREGULAR_LEVELS = 2
_COSTS_OF_MODELS = {0: 0.2, 2: 1.0, 40: 8.0}  # by their level


def likelihood(z: Array) -> Array:
    """The denominator of the ratio: that of a measurement of the score."""
    return np.exp(-((z - 1) ** 2))


class Model:
    """Counts its calls, moves the clock, and can be interrupted.

    Attributes:
        interrupt_at: The number of the call that raises `KeyboardInterrupt`, if any does.
    """

    def __init__(self, case: Combination, clock: FakeClock) -> None:
        self._case, self._clock = case, clock
        self.calls = 0
        self.interrupt_at: int | None = None

    def __call__(self, index: Index, x: Any) -> Array:
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        if not self._case.vectorized:
            x = {name: np.array([x[name]]) for name in x} if isinstance(x, dict) else x[np.newaxis]
        score, uniform = _score_and_uniform(self._case.inputs, x)
        self._clock.advance(self._seconds(index, len(score)))
        outputs = self._outputs(score + self._error(index, score, uniform))
        return outputs if self._case.vectorized else outputs[0]

    def pair(self, level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """The model as `Problem.from_levels` takes it."""
        x = _draw_three(rng, n, (level,))
        return self((level,), x), self((level - 1,), x) if level else None

    def of_ensemble(self, level: int, x: Any) -> Array:
        """A level as one of the models of `Problem.from_models`. Level 0 is the cheapest."""
        y, kind = self((level,), x), self._case.ensemble * (level == 0)
        if kind == "failing":
            uniform = x["u"] if isinstance(x, dict) else x[..., -1]
            return np.where(uniform > 0.85, np.nan, y.T).T
        return 40 * self._case.scale - 3 * y if kind == "other units" else y

    def cost(self, index: Index) -> float:
        """The declared cost. Every direction but the first doubles it."""
        return float(2 ** (_COST_RATES.get(self._case.cost, 1) * index[0] + sum(index[1:])))

    def _seconds(self, index: Index, samples: int) -> float:
        steps = 1.0 if self._case.cost == "flat time" else self.cost(index)
        if self._case.ensemble != "no" and steps > 1:
            steps = _COSTS_OF_MODELS[index[0]] / _COSTS_OF_MODELS[0]
        return steps * (SECONDS_PER_CALL + SECONDS_PER_SAMPLE * samples)

    def _error(self, index: Index, score: Array, uniform: Array) -> Array:
        case, levels = self._case, list(index)
        if case.capped_knob and case.ndim > 1:
            levels[1] = min(levels[1], levels[0] + 1)
        if case.first_levels == "equal":
            levels[-1] = max(levels[-1] - _IRREGULAR_LEVELS, 0)
        size = case.error * sum(2.0 ** (-case.order * level) for level in levels) / case.ndim**0.5
        error = size * (score + uniform)
        if case.first_levels == "unstable" and index[0] < _IRREGULAR_LEVELS:
            error = error + (-3.0 * (1 + uniform)) ** (1 + index[0])
        return error

    def _outputs(self, score: Array) -> Array:
        y = self._case.scale * SHAPES[self._case.shape](score)
        if self._case.statistic == "ratio":
            return np.column_stack([y * likelihood(score), likelihood(score)])
        if self._case.statistic == "covariance":
            return np.column_stack([y, self._case.scale * score])
        return y


def problem_of(case: Combination, model: Model) -> umimc.Problem:
    """The model with its inputs and its cost."""
    cost: Any = "time" if case.timed else None if case.cost == "default" else model.cost
    if case.inputs == "pairs":
        by_level = (lambda level: model.cost((level,))) if callable(cost) else cost
        return umimc.Problem.from_levels(model.pair, cost=by_level)
    inputs = _inputs(case.inputs)
    if case.ensemble != "no":
        models: Any = {f"level {k}": partial(model.of_ensemble, k) for k in _COSTS_OF_MODELS}
        costs = dict(zip(models, _COSTS_OF_MODELS.values(), strict=True))
        options: Any = {"costs": "time" if case.timed else costs, "vectorized": case.vectorized}
        return umimc.Problem.from_models(models, inputs, target="level 40", **options)
    return umimc.Problem(model, inputs, ndim=case.ndim, cost=cost, vectorized=case.vectorized)


def _steps(index: Index) -> int:
    return 2 << index[0]


def _draw_three(rng: np.random.Generator, n: int, index: Index) -> Array:
    return np.column_stack([rng.standard_normal((n, 2)), rng.random(n)])


def _inputs(kind: str) -> Any:
    normal, uniform = stats.norm(), stats.uniform()
    correlation = [[1, 0.5], [0.5, 1]]
    match kind:
        case "three":
            return [normal, normal, uniform]
        case "twelve":
            return [normal] * 11 + [uniform]
        case "empirical":
            return [normal, normal, umimc.Empirical([0.1, 0.2, 0.2, 0.7, 0.9])]
        case "function":
            return _draw_three
        case "inner":
            others: dict[str, Any] = {"b": normal, "draws": umimc.InnerSamples(normal, _steps)}
        case "field":
            others = {"b": umimc.GaussianField(lambda r: np.exp(-r / 0.3), _steps)}
        case "copula":
            others = {"b": umimc.GaussianCopula([normal, stats.expon()], correlation)}
        case "multivariate normal":
            others = {"b": stats.multivariate_normal([0, 0], correlation)}
        case _:
            others = {"b": umimc.BrownianMotion(_steps, antithetic=kind == "antithetic path")}
    return {"a": normal, **others, "u": uniform}


def _score_and_uniform(kind: str, x: Any) -> tuple[Array, Array]:
    if not isinstance(x, dict):
        b = x[:, 1:-1].sum(axis=1) / np.sqrt(x.shape[1] - 2)
        return WEIGHT_OF_A * x[:, 0] + WEIGHT_OF_B * b, x[:, -1]
    if kind == "inner":
        b = x["b"] + 0.3 * x["draws"].mean(axis=1)
    elif kind == "Euler path":  # the quadratic variation is off by the root of the step
        b = x["b"].sum(axis=1) + 0.1 * ((x["b"] ** 2).sum(axis=1) - 1)
    elif kind.endswith("path"):
        b = x["b"].sum(axis=1)
    else:
        b = x["b"][:, 0]
    return WEIGHT_OF_A * x["a"] + WEIGHT_OF_B * b, x["u"]
