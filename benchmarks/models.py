"""Models unlike the bundled problems, each awkward in its own way, with their exact means."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import umimc

Array = NDArray[np.float64]
Index = tuple[int, ...]

DRIFT, VOLATILITY = 0.3, 0.5


@dataclass(frozen=True)
class Model:
    """A problem, its exact mean, and the rate at which √(V C) falls in each direction."""

    problem: umimc.Problem
    mean: float
    work_rates: tuple[float, ...]


def brownian(rng: np.random.Generator, n: int, index: Index) -> Array:
    steps = 2 * 2 ** index[0]
    return rng.standard_normal((n, steps)) / math.sqrt(steps)


def geometric_motion(index: Index, increments: Array, *, milstein: bool) -> Array:
    steps = 2 * 2 ** index[0]
    dw = increments.reshape(len(increments), steps, -1).sum(axis=2)
    growth = 1 + DRIFT / steps + VOLATILITY * dw
    if milstein:
        growth += VOLATILITY**2 * (dw**2 - 1 / steps) / 2
    return np.asarray(growth.prod(axis=1))


def three_knobs(index: Index, x: Array) -> Array:
    errors = 2.0 ** (-np.array([1.0, 1.5, 2.5]) * index)
    return np.asarray(x[:, 0] * np.exp(0.3 * np.sin((x[:, 1:] * errors).sum(axis=1))))


def three_knobs_cost(index: Index) -> float:
    return float(2 ** (index[0] + 1.5 * index[1] + 2 * index[2]))


def rare_jumps(index: Index, x: Array) -> Array:
    return np.asarray(x[:, 0] + (x[:, 1] < 0.25 * 2 ** (-1.5 * index[0])))


def threshold(index: Index, x: Array) -> Array:
    return np.asarray(x[:, 0] + (1 + x[:, 1]) * 0.3 * 4.0 ** -index[0] > 0.5, dtype=float)


def compound(index: Index, x: Array, *, first: int = 0, last: int = 60) -> Array:
    steps = 2.0 ** min(max(index[0], first), last)
    return np.asarray(np.exp(steps * np.log1p(x[:, 0] / steps)))


def ripples(index: Index, x: Array, *, frequency: float) -> Array:
    """For uniform inputs and a whole frequency, the mean is 0 and no single input explains any."""
    wave = np.sign(np.sin(2 * np.pi * frequency * x.sum(axis=1)))
    return np.asarray(wave * (1 + 0.1 * 2.0 ** -index[0]))


NORMAL, UNIFORM = stats.norm(), stats.uniform()
MODELS = {
    "inputs function": Model(
        umimc.Problem(partial(geometric_motion, milstein=True), brownian), math.exp(DRIFT), (0.5,)
    ),
    "three directions": Model(
        umimc.Problem(
            three_knobs,
            [stats.norm(1, 0.5), UNIFORM, UNIFORM, UNIFORM],
            ndim=3,
            cost=three_knobs_cost,
        ),
        1.0,
        (0.5, 0.75, 1.5),
    ),
    "mostly zero, rate 1.5": Model(umimc.Problem(rare_jumps, [NORMAL, UNIFORM]), 0.0, (0.25,)),
    "discontinuous": Model(
        umimc.Problem(threshold, [NORMAL, NORMAL]), float(NORMAL.sf(0.5)), (0.5,)
    ),
    "two equal first levels": Model(
        umimc.Problem(partial(compound, first=1), [UNIFORM]), math.e - 1, (0.5,)
    ),
    "exact from level 3": Model(
        umimc.Problem(partial(compound, last=3), [UNIFORM]), (1.125**9 - 1) * 8 / 9, (math.inf,)
    ),
}
EULER = umimc.Problem(partial(geometric_motion, milstein=False), brownian)
HARD_FOR_QMC = {
    "rough, 3 inputs": (umimc.Problem(partial(ripples, frequency=997), [UNIFORM] * 3), 0.0),
    "100 inputs": (umimc.Problem(partial(ripples, frequency=1), [UNIFORM] * 100), 0.0),
}


def work_bound(model: Model) -> float:
    """B = (Σ √(V C))², from many samples on the first levels and the known rates beyond."""
    depth = 6 if model.problem.ndim == 1 else 4
    terms = umimc.diagnose(
        model.problem, max_index=depth, samples=200_000 // len(model.work_rates) ** 3, rng=0
    ).terms
    total = 0.0
    for index, term in terms.items():
        last = [rate for level, rate in zip(index, model.work_rates, strict=True) if level == depth]
        total += math.sqrt(term.variance * term.cost) / math.prod(1 - 2**-rate for rate in last)
    return total**2
