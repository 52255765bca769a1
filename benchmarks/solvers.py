"""Extrapolation on deterministic solvers: the default beside `extrapolate=False`.

Each solver's error is a series in the mesh size, and its cost is that of a real one of its kind.
With --label, it checks instead that the runs which say `unbiased=True` average to the truth.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from standard import SUITE
from truths import Array

import umimc
from umimc_problems import pde

Index = tuple[int, ...]
Solution = Callable[..., Array]
"""A function of two uniform inputs and of each direction's mesh size, which is 0 in the limit."""


class Solver(NamedTuple):
    """A problem with its true mean and variance, and a loose and a tight tolerance for the mean."""

    problem: umimc.Problem
    mean: float
    variance: float
    tolerances: tuple[float, float]


def on_square(solution: Solution, growth: tuple[int, ...], *tolerances: float) -> Solver:
    """The solver whose levels halve each mesh size and multiply the cost by `growth`."""
    nodes, weights = special.roots_sh_legendre(40)
    limit = solution(*np.meshgrid(nodes, nodes), *[2.0**-40] * len(growth))
    mean = weights @ limit @ weights

    def model(index: Index, x: Array) -> Array:
        return solution(*x.T, *(2.0**-level for level in index))

    def cost(index: Index) -> float:
        return float(np.prod(np.power(growth, index, dtype=float)))

    problem = umimc.Problem(model, [stats.uniform()] * 2, ndim=len(growth), cost=cost)
    return Solver(problem, mean, weights @ (limit - mean) ** 2 @ weights, tolerances)  # type: ignore[arg-type]


def backward_euler(rate: Array, step: float) -> Array:
    """What is left at time 1 of a decay at that rate."""
    return np.exp(-np.log1p(rate * step) / step)


def upwind(a: Array, b: Array, h: float) -> Array:
    """A scheme of first order."""
    return backward_euler((0.5 + b) / (1 + a), h / 4) * (1 + h / 4 * np.sin(1 + a))


def corner(strengths: tuple[float, float, float], a: Array, b: Array, h: float) -> Array:
    """A re-entrant corner adds a term of order 4/3 to those of orders 2 and 4."""
    singular, second, fourth = strengths
    error = singular * (1 + b / 3) * h ** (4 / 3) + second * (1 - a / 4) * h**2 + fourth * h**4
    return np.exp(a - b / 2) * (1 - error)


def remeshed(a: Array, b: Array, h: float) -> Array:
    """Second order, with 6% of each mesh's error its own."""
    erratic = 1 + 0.06 * np.sin(2.4 * np.log2(h) ** 2 + 1 + a)
    error = 0.15 * (1 + b / 2) * erratic * h**2 - 0.03 * h**4
    return np.asarray((2 + np.sin(3 * a) + b**2) * (1 - error))


def heat(a: Array, b: Array, h: float, step: float) -> Array:
    """One mode on a square, by central differences and backward Euler."""
    eigenvalue = 2 * (8 / h * np.sin(np.pi * h / 8)) ** 2
    return (1 + b) * backward_euler(0.05 * (1 + a) * eigenvalue, step / 4)


def decay() -> Solver:
    """The README's model."""
    inputs = [stats.norm(10, 2), stats.norm(-1, 0.25)]
    problem = umimc.Problem(
        lambda i, x: x[:, 0] * backward_euler(-x[:, 1], 2.0 ** -(i[0] + 4)), inputs
    )
    return Solver(problem, 10 * np.exp(-1 + 0.25**2 / 2), np.nan, (2e-3, 1e-4))


def poisson(name: str) -> Solver:
    """A cube of the standard suite."""
    case = SUITE[name]()
    return Solver(case.problem, case.truth, np.nan, (0.02, 0.004))


SOLVERS: dict[str, Callable[[], Solver]] = {
    "decay": decay,
    "upwind": partial(on_square, upwind, (4,), 3e-3, 3e-4),
    "poisson_3d_rate3": partial(poisson, "poisson_3d_rate3"),
    "poisson_3d_rate4": partial(poisson, "poisson_3d_rate4"),
    "corner": partial(on_square, partial(corner, (0.05, 0.08, 0)), (8,), 4e-3, 1e-3),
    "late_corner": partial(on_square, partial(corner, (0.04, 0.3, -0.07)), (4,), 4e-3, 4e-4),
    "remeshed": partial(on_square, remeshed, (8,), 8e-3, 1e-3),
    "heat": partial(on_square, heat, (4, 2), 1e-3, 5e-5),
    "paper": lambda: Solver(pde.problem(), float(pde.reference().mean), np.nan, (1e-3, 1e-4)),
}


def runs_of(solver: Solver, seeds: int, extrapolate: Any, *statistic: Any, tol: float) -> list[Any]:
    """The results of the first seeds."""
    method = umimc.UMIMC(extrapolate=extrapolate)
    run = partial(
        umimc.estimate, solver.problem, *statistic, method=method, tol=tol, progress=False
    )
    return [run(rng=seed) for seed in range(seeds)]


def compare(names: list[str], seeds: int, plain_seeds: int) -> None:
    """Print a row for each solver and tolerance."""
    print("| solver | tol | RMSE / tol | coverage | unbiased, plain | median cost | saving |")
    print("|---" * 7 + "|")
    savings = []
    for name in names:
        solver = SOLVERS[name]()
        for tol in solver.tolerances:
            runs = runs_of(solver, seeds, "auto", tol=tol)
            plain = runs_of(solver, plain_seeds, False, tol=tol)
            rmse = np.sqrt(np.mean([(run.value - solver.mean) ** 2 for run in runs])) / tol
            low, high = np.transpose([run.confidence_interval() for run in runs])
            coverage = np.mean((low <= solver.mean) & (solver.mean <= high))
            shares = (np.mean([run.unbiased for run in own]) for own in (runs, plain))
            cost, before = (np.median([run.cost for run in own]) for own in (runs, plain))
            savings.append(before / cost)
            unbiased = ", ".join(f"{share:.0%}" for share in shares)
            cells = f"{rmse:.2f} | {coverage:.0%} | {unbiased} | {cost:.2g} | {savings[-1]:.3g}"
            print(f"| {name} | {tol:g} | {cells} |", flush=True)
    loose, tight = stats.gmean(np.reshape(savings, (-1, 2)))
    print(f"Geometric mean of the saving: {loose:.2g} when loose, and {tight:.2g} when tight.")


def check_label(names: list[str], seeds: int, order: float | None, of_variance: bool) -> None:
    """Print the z of the mean error of the runs that are labelled unbiased."""
    for name in names:
        solver = SOLVERS[name]()
        statistic, truth = umimc.Variance(), solver.variance
        if not of_variance:
            statistic, truth = umimc.Mean(), solver.mean  # type: ignore[assignment]
        runs = runs_of(solver, seeds, order or "auto", statistic, tol=solver.tolerances[0])
        errors = [run.value - truth for run in runs if run.unbiased]
        z = np.mean(errors) / stats.sem(errors)
        print(f"{name}: {len(errors)} of {seeds} runs are unbiased, with z = {z:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", choices=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--plain-seeds", type=int, default=20, help="for the cost without it")
    parser.add_argument("--label", action="store_true")
    parser.add_argument("--order", type=float, help="with --label, an order to give")
    parser.add_argument("--variance", action="store_true", help="with --label, estimate that")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    names = arguments.solvers or list(SOLVERS)
    if arguments.label:
        check_label(names, arguments.seeds, arguments.order, arguments.variance)
    else:
        compare(names, arguments.seeds, arguments.plain_seeds)


if __name__ == "__main__":
    main()
