"""MLBLUE on six ensembles, beside the least variance of random samples at a known covariance.

Budgets are in runs of the target. For each ensemble a row gives the mean square error over that
least variance, and then the share of 95% intervals that hold the truth.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

import umimc

Array = NDArray[np.float64]
CELLS = ["30 random", "100 random", "1000 random", "100 auto", "1000 auto"]


class Case(NamedTuple):
    """Inputs, and models with their costs. The first is the target, and costs 1."""

    laws: list[Any]
    models: list[tuple[Callable[[Array], Array], float]]

    def problem(self) -> umimc.Problem:
        models = {f"m{k}": model for k, (model, _) in enumerate(self.models)}
        costs = {f"m{k}": cost for k, (_, cost) in enumerate(self.models)}
        return umimc.Problem.from_models(models, self.laws, costs=costs, target="m0")

    def moments(self) -> tuple[float, Array]:
        """The target's mean and the models' covariance, by a product of Gauss rules."""
        nodes, weights = zip(*(gauss(law, 12 if len(self.laws) > 2 else 24) for law in self.laws))  # noqa: B905
        x = np.array(list(itertools.product(*nodes)))
        shares = np.prod(list(itertools.product(*weights)), axis=1)
        y = np.array([model(x) for model, _ in self.models])
        return float(y[0] @ shares), np.cov(y - y[:, :1], aweights=shares, ddof=0)


def gauss(law: Any, n: int) -> tuple[Array, Array]:
    if law.dist.name == "uniform":
        z, weights = special.roots_legendre(n)
        return law.ppf((z + 1) / 2), weights / 2
    z, weights = special.roots_hermitenorm(n)
    tail = special.ndtr(-abs(z))
    return np.where(z < 0, law.ppf(tail), law.isf(tail)), weights / weights.sum()


def least_variance(covariance: Array, costs: Array) -> float:
    """That of MLBLUE for a budget of 1, over all groups and counts that need not be whole."""
    deviations = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    correlation = covariance / np.outer(deviations, deviations) + 1e-11 * np.eye(len(costs))
    groups = np.array(list(itertools.product([0, 1], repeat=len(costs)))[1:])
    masks = groups[:, :, np.newaxis] * groups[:, np.newaxis]
    padded = correlation * masks + np.eye(len(costs)) * (1 - masks)
    per_cost = np.linalg.inv(padded) * masks / (groups @ costs).reshape(-1, 1, 1)
    shares = np.full(len(groups), 1 / len(groups))
    for _ in range(3000):
        dual = np.linalg.solve(np.tensordot(shares, per_cost, 1), np.eye(len(costs))[0])
        shares *= np.sqrt(abs(per_cost @ dual @ dual))
        shares = np.maximum(shares / shares.sum(), 1e-12)
    return float(dual[0] * covariance[0, 0])


def monomial(power: int) -> Callable[[Array], Array]:
    return lambda x: x[:, 0] ** power


def tunable(power: int, angle: float) -> Callable[[Array], Array]:
    """A model of variance 1, after Gorodetsky et al. (2020)."""
    return lambda x: np.sqrt(2 * power + 1) * x**power @ [np.cos(angle), np.sin(angle)]


def column(variant: int) -> Callable[[Array], Array]:
    """The limit state of a short column, or one of four faulty versions of it."""

    def limit_state(x: Array) -> Array:
        width, depth, force, moment, strength = x.T
        bending = (4 * moment, moment, 4 * force, moment, moment)[variant] / (width * depth**2)
        axial = force * (1 + moment * (variant > 2)) / depth / (width if variant < 4 else 1)
        return np.asarray(1 - bending / strength - (axial / strength) ** 2)

    return limit_state


def twin(x: Array) -> Array:
    return 1 + 1.8 * x[:, 0]


UNIT, NORMAL = stats.uniform(), stats.norm()
CASES = {
    "monomials": Case([UNIT], [(monomial(5 - k), 10.0**-k) for k in range(5)]),
    "tunable": Case(
        [stats.uniform(-1, 2)] * 2,
        [(tunable(5, np.pi / 2), 1), (tunable(3, np.pi / 3), 0.1), (tunable(1, np.pi / 6), 0.01)],
    ),
    "column": Case(
        [
            *(stats.uniform(5, 10), stats.uniform(15, 10)),
            *(stats.norm(500, 100), stats.norm(2000, 400), stats.lognorm(0.5, scale=np.exp(5))),
        ],
        [(column(k), cost) for k, cost in enumerate([1, 0.5, 0.2, 0.1, 0.05])],
    ),
    "useless": Case(
        [UNIT] * 3,
        [
            (lambda x: np.exp(x[:, 0]), 1),
            (lambda x: x[:, 1] ** 2, 0.3),
            (lambda x: x[:, 2], 0.01),
            (lambda x: np.full(len(x), 7.0), 0.001),
        ],
    ),
    "twins": Case(
        [UNIT] * 2,
        [
            (lambda x: np.exp(x[:, 0]) + 1.5 * x[:, 1] ** 2 + 0.3 * x[:, 0] * x[:, 1], 1),
            (twin, 0.05),
            (twin, 0.01),
            (lambda x: 1e6 - 1e3 * x[:, 1] ** 2 - 200 * x[:, 1], 0.02),
        ],
    ),
    "lognormal": Case(
        [NORMAL] * 2,
        [
            (lambda x: np.exp(x[:, 0]), 1),
            (lambda x: np.exp(0.8 * x[:, 0]) + 0.05 * x[:, 1], 0.05),
            (lambda x: x[:, 0] + x[:, 0] ** 2 / 2, 0.01),
            (lambda x: x[:, 0], 0.002),
        ],
    ),
}


def measure(case: Case, budget: float, sampling: Any, seeds: int) -> list[float]:
    """The error over the least and over the target's alone, coverage, z and the largest cost."""
    truth, covariance = case.moments()
    least = least_variance(covariance, np.array([cost for _, cost in case.models]))
    problem = case.problem()
    runs = [umimc.estimate(problem, budget=budget, sampling=sampling, rng=s) for s in range(seeds)]
    errors = np.array([run.value - truth for run in runs])
    low, high = np.array([run.confidence_interval() for run in runs]).T
    squared = np.mean(errors**2) * budget
    return [
        squared / least,
        squared / covariance[0, 0],
        np.mean((low < truth) & (truth < high)),
        abs(errors.mean()) / stats.sem(errors),
        max(run.cost for run in runs) / budget,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=CELLS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", umimc.AccuracyWarning)  # every run counts
    last = ["geometric mean", "worst ÷ target alone", "largest z", "largest cost ÷ budget"]
    print("| budget, sampling |", " | ".join([*CASES, *last]), "|")
    print("|---" * (len(CASES) + len(last) + 1) + "|")
    for cell in arguments.cells:
        budget, sampling = cell.split()
        found = [measure(case, int(budget), sampling, arguments.seeds) for case in CASES.values()]
        own = [f"{ratio:.3g}, {coverage:.0%}" for ratio, _, coverage, _, _ in found]
        ratios, alone, _, z, costs = np.array(found).T
        totals = (
            f"{stats.gmean(ratios):.3g} | {alone.max():.2f} | {z.max():.1f} | {costs.max():.4f}"
        )
        print(f"| {budget}, {sampling} |", " | ".join(own), f"| {totals} |", flush=True)


if __name__ == "__main__":
    main()
