"""Cheap random models with known answers, each awkward in a few of many ways.

A model is g(Z + error), where Z is standard normal and the error fades with the index, so its
limit is E g(Z). Its cost is only declared: a deep level takes no longer than a coarse one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import ndtr, ndtri
from truths import MOMENTS, Target, outputs_for, target

import umimc

Array = NDArray[np.float64]
Index = tuple[int, ...]

OUTPUTS = ("smooth", "smooth", "heavy tail", "kink", "step", "rare event", "smooth with a step")
STARTS = ("regular",) * 5 + ("plateau", "equal levels", "unstable")
COURSES = ("regular",) * 4 + ("sign change", "alternating", "two rates")


@dataclass(frozen=True)
class Direction:
    """One knob's error: a systematic part and a random one, each with its own rate."""

    cost_rate: float
    noise_rate: float
    mean_rate: float
    noise: float
    mean: float
    second_order: float
    turn: float
    start: str
    delay: int
    course: str

    def error(self, level: int, first: Array, second: Array) -> Array:
        age = max(level - self.delay, 0)
        shape = 1 + self.second_order * 2.0**-age
        mean = self.mean * shape * 2 ** (-self.mean_rate * age)
        noise = self.noise * shape * 2 ** (-self.noise_rate * age)
        if self.course == "sign change":
            mean *= 1 - 3 * 2 ** (-age / 2)
        elif self.course == "alternating":
            mean *= math.cos(2.3 * age)
        elif self.course == "two rates":
            mean, noise = (size * (0.2 + 2.0 ** (-2 * age)) for size in (mean, noise))
        phase = max(level, self.delay) if self.start == "equal levels" else level
        if level < self.delay and self.start == "plateau":
            mean *= 1 + 0.3 * (self.delay - level)
        elif level < self.delay and self.start == "unstable":
            noise *= 30.0 * (1 + level)
        angle = self.turn * phase
        return mean + noise * (math.cos(angle) * first + math.sin(angle) * second)


@dataclass(frozen=True)
class RandomModel:
    """A model, with what is needed to score a run of it."""

    directions: tuple[Direction, ...]
    ridge: float
    output: str
    parameter: float
    rounding: str
    accuracy: float
    statistic: str = "mean"

    def __call__(self, index: Index, x: Array) -> NDArray[np.floating]:
        z = x[:, 0].copy()
        for i, (direction, level) in enumerate(zip(self.directions, index, strict=True)):
            z += direction.error(level, x[:, 2 * i + 1], x[:, 2 * i + 2])
        if self.ridge:
            # As with a mesh and the modes on it, only refining both knobs together helps.
            rate = sum(direction.noise_rate for direction in self.directions[:2])
            z += self.ridge * 2 ** (-rate * min(index[:2])) * x[:, 1 + (index[0] - index[1]) % 2]
        y = self._outcome()[0](z)
        if self.rounding == "float32":
            # Rounding errors add up over the steps.
            drift = min(2.0 ** (sum(index) - 24), 1.0) * np.sin(1e3 * (1 + sum(index)) * x[:, 0])
            return outputs_for(self.statistic, (y * (1 + drift)).astype(np.float32))
        y = np.asarray(outputs_for(self.statistic, y))
        return np.round(y, 6) if self.rounding == "six decimals" else y

    def cost(self, index: Index) -> float:
        return 2.0 ** sum(d.cost_rate * k for d, k in zip(self.directions, index, strict=True))

    @property
    def problem(self) -> umimc.Problem:
        ndim = len(self.directions)
        return umimc.Problem(self, [stats.norm()] * (2 * ndim + 1), ndim=ndim, cost=self.cost)

    @property
    def target(self) -> Target:
        """The statistic and its value: the mean's in closed form, any other's by quadrature."""
        function, mean, spread = self._outcome()
        if self.statistic == "mean":
            return Target(umimc.Mean(), mean, spread)
        z = np.linspace(-12, 12, 2**20)
        density = np.exp(-(z**2) / 2)
        return target(self.statistic, function(z), density / density.sum())

    @property
    def truth(self) -> float:
        return self.target.truth

    @property
    def tol(self) -> float:
        return self.target.spread / self.accuracy

    @property
    def traits(self) -> set[str]:
        """The ways in which it is awkward."""
        traits = {f"{len(self.directions)} directions", self.output, self.rounding}
        traits |= {d.start for d in self.directions} | {d.course for d in self.directions}
        traits |= {"ridge" if self.ridge else "regular", "loose" if self.accuracy < 20 else "tight"}
        return traits - {"regular"}

    def _outcome(self) -> tuple[Callable[[Array], Array], float, float]:
        """The function g, the mean of g(Z), and roughly its standard deviation."""
        a = self.parameter
        if self.output == "smooth":
            return lambda z: z + a * np.cos(z), a * math.exp(-0.5), 1.0
        if self.output == "heavy tail":
            # The cap keeps an unstable level finite, and changes the limit by under 1e-100.
            spread = math.sqrt(math.exp(a**2) * math.expm1(a**2))
            return lambda z: np.exp(a * np.minimum(z, 30)), math.exp(a**2 / 2), spread
        chance = float(ndtr(-a))
        if self.output == "kink":
            mean = math.exp(-(a**2) / 2) / math.sqrt(2 * math.pi) - a * chance
            return lambda z: np.maximum(z - a, 0), mean, math.sqrt(chance - a * mean - mean**2)
        if self.output == "smooth with a step":
            return lambda z: z + 2 * (z > a), 2 * chance, 1.5
        return lambda z: 1.0 * (z > a), chance, math.sqrt(chance * (1 - chance))


def random_model(seed: int, statistic: str = "mean") -> RandomModel:
    """The model of that seed, for one of `truths.STATISTICS`."""
    rng = np.random.default_rng([seed, 0x5EED])
    ndim, output = int(rng.choice([1, 1, 1, 1, 2, 2, 3, 4])), str(rng.choice(OUTPUTS))
    if statistic not in MOMENTS and output in ("kink", "step", "rare event"):
        output = "smooth"  # a threshold would fall on an atom, and have no error to score
    accuracy = _between(rng, 3, 200)
    parameter = rng.uniform(0.7, 1.3) if output == "heavy tail" else rng.uniform(-1, 1.7)
    if output == "rare event":
        chance = _between(rng, 1e-3, 2e-2)
        parameter, accuracy = -float(ndtri(chance)), _between(rng, 2, 15) / math.sqrt(chance)
    # A step halves the rate of the variance, so its error is made to fall twice as fast.
    steps = "step" in output or output == "rare event"
    directions = tuple(_direction(rng, ndim, 2.0 if steps else 1.0) for _ in range(ndim))
    ridge = _between(rng, 0.05, 0.4) if ndim > 1 and rng.random() < 0.25 else 0.0
    rounding = str(rng.choice(["regular"] * 8 + ["float32", "six decimals"]))
    return RandomModel(directions, ridge, output, parameter, rounding, accuracy, statistic)


def _direction(rng: np.random.Generator, ndim: int, speed: float) -> Direction:
    cost_rate = float(rng.choice([1, 1, 1.5, 2, 3] if ndim < 3 else [1, 1, 1.5]))
    margin = float(rng.choice([-0.5, 0, 0.5, 1, 1, 2, 3]))
    noise_rate = max(cost_rate + margin, 1.0) / 2 * speed
    start = str(rng.choice(STARTS)) if rng.random() < 1.5 / ndim else "regular"
    return Direction(
        cost_rate=cost_rate,
        noise_rate=noise_rate,
        mean_rate=noise_rate * float(rng.choice([1, 1, 1.5, 2])),
        noise=_between(rng, 0.02, 0.6) / math.sqrt(ndim),
        mean=_between(rng, 0.02, 0.6) * float(rng.choice([-1, 1])) / math.sqrt(ndim),
        second_order=rng.uniform(-0.6, 1.0),
        turn=float(rng.choice([0.0, math.pi / 2])),
        start=start,
        delay=0 if start == "regular" else int(rng.integers(1, 5 if cost_rate < 2 else 3)),
        course=str(rng.choice(COURSES)),
    )


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(math.log(low), math.log(high))))
