"""The baseline: Algorithm 1 of Giles' "Multilevel Monte Carlo methods", Acta Numerica 2015.

A problem with several directions is refined in all of them at once.
"""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import umimc
from umimc.arrays import Array
from umimc.lattice.indices import Index
from umimc.problem.problem import declared_cost, gives_pairs, inputs_of

FIRST_LEVELS, FIRST_SAMPLES, DEEPEST = 3, 200, 12
BIAS_SHARE = 0.25  # θ, the share of tol² that is left to the squared bias
SLOWEST_RATE = 0.5
MOST_COST = 1e13
_BATCH_COST = 2**15  # in samples of level 0; it bounds the memory


class Answer(NamedTuple):
    """What a run found. It has not `converged` if its bias is still too large at `DEEPEST`."""

    value: float
    standard_error: float
    bias: float
    cost: float
    deepest: int
    converged: bool


@dataclass
class _Level:
    """The differences between a level and the one below that have been sampled so far."""

    problem: umimc.Problem
    level: int
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    @property
    def cost(self) -> float:
        alone = self.level == 0 or gives_pairs(self.problem)
        levels = [self.level] if alone else [self.level, self.level - 1]
        return sum(declared_cost(self.problem, (k,) * self.problem.ndim) for k in levels)

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1)

    def sample_up_to(self, count: int, rng: np.random.Generator) -> None:
        batch = max(int(_BATCH_COST * _Level(self.problem, 0).cost / self.cost), 1)
        while self.count < count:
            new = self._differences(min(batch, count - self.count), rng)
            shift, share = new.mean() - self.mean, len(new) / (self.count + len(new))
            self.squares += len(new) * new.var() + self.count * share * shift**2
            self.mean += share * shift
            self.count += len(new)

    def _differences(self, n: int, rng: np.random.Generator) -> Array:
        problem = self.problem
        index, below = (self.level,) * problem.ndim, (self.level - 1,) * problem.ndim
        if gives_pairs(problem):
            fine, coarse = problem.model(index, (n, rng))
        else:
            x, coarser = self._inputs(n, rng, index, below if self.level else index)
            # A model may write into its inputs.
            coarse = problem.model(below, copy.deepcopy(coarser)) if self.level else None
            fine = problem.model(index, x)
        return np.asarray(np.subtract(fine, coarse if self.level else 0, dtype=float))

    def _inputs(self, n: int, rng: np.random.Generator, index: Index, below: Index) -> list[Any]:
        """One draw, for the finer corner and for the coarser."""
        inputs = inputs_of(self.problem)
        return inputs.at_corners(inputs.draw(rng, n, index), index, [index, below])


def mlmc(problem: umimc.Problem, tol: float, rng: np.random.Generator) -> Answer:
    """Estimate the mean of a scalar output to a root mean square error of `tol`.

    Raises:
        OverflowError: The samples that it asks for would cost more than `MOST_COST`.
    """
    levels = [_Level(problem, level) for level in range(FIRST_LEVELS)]
    wanted = np.full(FIRST_LEVELS, float(FIRST_SAMPLES))
    mean_rate = variance_rate = bias = 0.0
    while any(level.count < count for level, count in zip(levels, wanted, strict=True)):
        for level, count in zip(levels, wanted, strict=True):
            level.sample_up_to(int(count), rng)
        means = _floored([abs(level.mean) for level in levels], mean_rate)
        variances = _floored([level.variance for level in levels], variance_rate)
        mean_rate, variance_rate = _fitted_rate(means), _fitted_rate(variances)
        wanted = _optimal_counts(levels, variances, tol)
        # The bias is judged only once the levels in hand have nearly all their samples.
        if np.any(wanted > 1.01 * np.array([level.count for level in levels])):
            continue
        bias = _remaining_bias(means, mean_rate)
        if bias**2 > BIAS_SHARE * tol**2 and len(levels) <= DEEPEST:
            levels.append(_Level(problem, len(levels)))
            wanted = _optimal_counts(levels, [*variances, variances[-1] / 2**variance_rate], tol)
    return Answer(
        value=float(sum(level.mean for level in levels)),
        standard_error=float(np.sqrt(sum(level.variance / level.count for level in levels))),
        bias=bias,
        cost=sum(level.count * level.cost for level in levels),
        deepest=len(levels) - 1,
        converged=bias**2 <= BIAS_SHARE * tol**2,
    )


def _floored(values: list[float], rate: float) -> list[float]:
    """Deep levels have few samples, so none may fall below half of what the one before predicts."""
    floored = values[:2]
    for value in values[2:]:
        floored.append(max(value, 0.5 * floored[-1] * 2**-rate))
    return floored


def _fitted_rate(values: list[float]) -> float:
    """The halvings per level, by least squares. Level 0 is no difference, and is left out."""
    halvings = -np.log2(np.clip(values[1:], 1e-300, None))
    centred = np.arange(len(halvings)) - (len(halvings) - 1) / 2
    return max(float(centred @ halvings / (centred @ centred)), SLOWEST_RATE)


def _remaining_bias(means: list[float], rate: float) -> float:
    """The sum of a geometric tail, from the most pessimistic of the last three differences."""
    last = max(mean * 2 ** (-rate * age) for age, mean in enumerate(means[:0:-1][:3]))
    return float(last / (2**rate - 1))


def _optimal_counts(levels: list[_Level], variances: list[float], tol: float) -> Array:
    """The cheapest counts that meet the variance's share of tol², and give each a variance."""
    costs = np.array([level.cost for level in levels])
    proportions = np.sqrt(np.array(variances) / costs)
    counts = proportions * (proportions @ costs) / ((1 - BIAS_SHARE) * tol**2)
    if counts @ costs > MOST_COST:
        raise OverflowError(f"Reaching tol={tol:g} would cost {counts @ costs:.1e}.")
    return np.asarray(np.ceil(counts).clip(min=2))
