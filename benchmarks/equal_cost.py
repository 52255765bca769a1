"""MIMC beside UMIMC at equal cost, with no other settings, on three kinds of problem.

Each method gets the same amounts to spend. The figure draws the error against what was spent.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from standard import SUITE
from suite import print_row

import umimc
from umimc_problems import pde, spde


class Contest(NamedTuple):
    """A problem with its true value, and the costs to try."""

    problem: umimc.Problem
    statistic: umimc.Statistic
    truth: Any
    costs: list[float]


def contests() -> dict[str, Contest]:
    cube, mean = SUITE["poisson_3d_rate3"](), umimc.Mean()
    return {
        "PDE": Contest(pde.problem(), mean, pde.reference().mean, [3e3, 1.2e4, 5e4, 2e5]),
        "SPDE": Contest(
            spde.problem(), umimc.Ratio(), spde.reference().mean, [8e3, 3e4, 1.2e5, 5e5]
        ),
        "3-D Poisson": Contest(cube.problem, mean, cube.truth, [300, 1000, 5000, 30_000]),
    }


def measure(contest: Contest, **options: Any) -> umimc.Comparison:
    """MIMC and UMIMC under a budget, and UMIMC under a ceiling, which makes it truncate."""
    options |= {"statistic": contest.statistic, "reference": contest.truth, "rng": 0}
    methods = {"MIMC": umimc.MIMC(extrapolate="auto"), "UMIMC": umimc.UMIMC()}
    capped = {"UMIMC, max_cost": umimc.UMIMC()}
    with warnings.catch_warnings(action="ignore", category=umimc.UmimcWarning):
        first = umimc.compare(contest.problem, methods, budgets=contest.costs, **options)
        second = umimc.compare(contest.problem, capped, max_costs=contest.costs, **options)
    names = "rmse", "bias", "coverage", "cost", "results"
    both = ({**getattr(first, name), **getattr(second, name)} for name in names)
    return umimc.Comparison(first.budgets, *both)


def print_rows(name: str, table: umimc.Comparison) -> None:
    for i, cost in enumerate(table.budgets):
        cells = [
            f"{table.rmse[label][i]:.1e} ({table.coverage[label][i]:.0%})" for label in table.rmse
        ]
        runs = table.results["UMIMC"][i]
        tailed = np.mean([not run.bias for run in runs])
        spent = table.cost["UMIMC"][i] / cost
        print_row([name, f"{cost:,.0f}", *cells, f"{tailed:.0%}", f"{spent:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--figure", type=Path, default="equal_cost.png")
    options = parser.parse_args()
    figure = Figure((11, 3.8), layout="constrained")
    methods = "MIMC", "UMIMC", "UMIMC, `max_cost`"
    print_row(["problem", "cost", *methods, "UMIMC without bias", "its mean cost / budget"])
    print_row(["---"] + ["---:"] * 6)
    for (name, contest), ax in zip(contests().items(), figure.subplots(1, 3), strict=True):
        table = measure(contest, repeats=options.repeats, workers=options.workers)
        print_rows(name, table)
        umimc.plot.rmse(table, ax).set_title(name)
    figure.savefig(options.figure, dpi=100)


if __name__ == "__main__":
    main()
