"""Error, coverage and cost of moments, probabilities, quantiles and CVaR, over many seeds."""

import argparse
import re
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import laws
import numpy as np

import umimc
from umimc import CVaR, Probability, Quantile
from umimc_problems import darcy, ivp, option, pde


class Case(NamedTuple):
    """One row: a run to repeat, and its true value."""

    name: str
    problem: umimc.Problem
    statistic: umimc.Statistic
    tol: float
    truth: float
    max_cost: float | None = None


def of_the_ivp() -> Iterator[Case]:
    rows: list[tuple[umimc.Statistic, float, float]] = [
        (umimc.StandardDeviation(), 0.01, 1.2419946),
        (umimc.Skewness(), 0.02, 0.8492487),
        (umimc.Kurtosis(), 0.1, 1.3356028),
        (umimc.CentralMoment(3), 0.05, 1.6270244),
        (umimc.CentralMoment(4), 0.3, 10.3164042),
        (Quantile(0.05), 0.02, 2.073293),
        (Quantile(0.5), 0.02, 3.633959),
        (Quantile(0.95), 0.03, 6.067815),
        (Quantile(0.99), 0.06, 7.446120),
        (CVaR(0.95), 0.04, 6.923418),
        (CVaR(0.99), 0.08, 8.267847),
        (Probability(above=6), 2e-3, 0.05394113),
        (Probability(above=9), 3e-4, 0.00150344),
    ]
    return (Case("IVP", ivp.problem(), *row) for row in rows)


def _cases(name: str, problem: umimc.Problem, law: laws.Law, *rows: Any) -> Iterator[Case]:
    return (Case(name, problem, statistic, tol, law.value(statistic)) for statistic, tol in rows)


def of_other_problems() -> Iterator[Case]:
    rows = (Probability(above=0.87), 0.01), (Quantile(0.9), 3e-3), (CVaR(0.9), 2e-3)
    for case in _cases("PDE", pde.problem(), laws.of_the_pde(), *rows):
        yield case._replace(max_cost=4e5)  # else a rare draw has a mesh of over 20 GB
    rows = (Probability(above=30), 3e-3), (Quantile(0.95), 0.5), (CVaR(0.95), 0.5)
    yield from _cases("option", option.problem(), laws.of_the_option(), *rows)
    rows = (Probability(above=2), 4e-3), (Quantile(0.95), 0.05), (CVaR(0.95), 0.08)
    yield from _cases("Darcy", darcy.problem(), laws.of_darcy_flow(), *rows)


def of_awkward_laws() -> Iterator[Case]:
    rows: dict[str, list[tuple[umimc.Statistic, float]]] = {
        "log-normal": [(Quantile(0.99), 0.3), (CVaR(0.95), 0.2)],
        "Pareto, index 4": [(Quantile(0.99), 0.06), (CVaR(0.95), 0.05)],
        "uniform": [(Quantile(0.99), 1e-3), (Probability(above=0.98), 1e-3)],
        "two modes": [(Quantile(0.48), 0.15), (Probability(above=3), 5e-3)],
        "capped": [(Quantile(0.55), 0.01), (Quantile(0.3), 0.01), (CVaR(0.95), 5e-3)],
        "Poisson count": [(Quantile(0.9), 0.1), (Probability(above=7), 3e-3), (CVaR(0.9), 0.05)],
        "offset 1e9": [(Quantile(0.95), 0.02), (CVaR(0.95), 0.02)],
        "two directions": [(Quantile(0.95), 0.08), (Probability(above=2), 4e-3)],
    }
    for name, model in laws.AWKWARD.items():
        yield from _cases(name, model.problem, laws.of_a_normal(model.function), *rows[name])


def run(problem: umimc.Problem, statistic: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=umimc.UmimcWarning):
        return umimc.estimate(problem, statistic, progress=False, **options)


def accuracy(cases: Iterator[Case], seeds: int, sampling: str, only: str) -> None:
    print("| problem | statistic | truth | tol | RMSE/tol | mean error/tol | coverage % | cost |")
    print("|---" * 8 + "|")
    for row, (name, problem, statistic, tol, truth, max_cost) in enumerate(cases):
        if not re.search(only, f"{name} {statistic}"):
            continue
        options = {"tol": tol, "sampling": sampling, "max_cost": max_cost}
        own = range(row * seeds, (row + 1) * seeds)
        results = [run(problem, statistic, rng=seed, **options) for seed in own]
        errors = np.array([result.value - truth for result in results]) / tol
        intervals = [result.confidence_interval() for result in results]
        print(
            f"| {name} | `{results[0].statistic.replace('probability=', '')}` | {truth:.5g} "
            f"| {tol:g} | {np.sqrt((errors**2).mean()):.2f} | {errors.mean():+.2f} "
            f"| {100 * np.mean([low <= truth <= high for low, high in intervals]):.1f} "
            f"| {np.mean([result.cost for result in results]):.2g} |",
            flush=True,
        )


def work(seeds: int, sampling: str) -> None:
    """The cost of the IVP's quantile, and that of three statistics together."""
    three = {"mean": umimc.Mean(), "deviation": umimc.StandardDeviation(), "q": Quantile(0.95)}
    even = {"mean": 0.0045, "deviation": 0.0045, "q": 0.02}

    def cost(statistic: Any, tol: Any) -> float:
        options = {"tol": tol, "sampling": sampling}
        costs = [run(ivp.problem(), statistic, rng=seed, **options).cost for seed in range(seeds)]
        return float(np.mean(costs))

    print(f"The 0.95 quantile at tol 5e-3 costs {cost(three['q'], 5e-3) * 5e-3**2:.0f}/tol².")
    for tols in (dict.fromkeys(three, 0.02), even):
        alone = [cost(three[name], tol) for name, tol in tols.items()]
        print(
            f"At {tols}, they cost {', '.join(f'{x:.3g}' for x in alone)} alone, and together "
            f"{cost(three, tols) / max(alone):.2f} times the most expensive.",
            flush=True,
        )


def scaling(sampling: str) -> None:
    """The time and the memory of a CDF, by its points and its budget."""
    print("| points | budget | samples | seconds | peak MB |\n" + "|---" * 5 + "|")
    for points, budget in [(50, 2e7), (200, 2e7), (800, 2e7), (200, 2e8)]:
        statistic = umimc.CDF(np.linspace(1.5, 8, points))
        options = {"budget": budget, "sampling": sampling, "rng": 0}
        start = time.process_time()
        samples = sum(t.samples for t in run(ivp.problem(), statistic, **options).terms.values())
        seconds = time.process_time() - start
        tracemalloc.start()
        run(ivp.problem(), statistic, **options)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {points} | {budget:g} | {samples:.2g} | {seconds:.1f} | {peak:.0f} |", flush=True)


PARTS: dict[str, Callable[[int, str, str], None]] = {
    "ivp": lambda *options: accuracy(of_the_ivp(), *options),
    "problems": lambda *options: accuracy(of_other_problems(), *options),
    "awkward": lambda *options: accuracy(of_awkward_laws(), *options),
    "work": lambda seeds, sampling, only: work(seeds, sampling),
    "scaling": lambda seeds, sampling, only: scaling(sampling),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--sampling", choices=["auto", "random", "qmc"], default="auto")
    parser.add_argument("--only", default="", help="a pattern for the rows' problem and statistic")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.seeds, arguments.sampling, arguments.only)
        print()


if __name__ == "__main__":
    main()
