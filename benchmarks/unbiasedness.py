"""Do the runs that say `unbiased=True` average to the truth? Many loose runs on three models."""

import argparse
import math
import warnings
from typing import Any

import numpy as np
from scipy import stats
from standard import Case
from suite import print_row
from truths import Array

import umimc


def interest(index: tuple[int, ...], x: Array) -> Array:
    """Forward Euler for u' = x u, which has a margin of 1."""
    steps = 2 ** index[0]
    return np.asarray((1 + x[:, 0] / steps) ** steps)


def two_orders(index: tuple[int, ...], x: Array) -> Array:
    """Errors of first and of second order, with opposite signs."""
    return np.asarray(np.exp(x[:, 0]) * (1 + 0.3 / 2 ** index[0]) * (1 - 0.4 / 4 ** index[1]))


def inner_samples(index: tuple[int, ...]) -> int:
    return 4 << index[0]


def best_choice(index: tuple[int, ...], x: dict[str, Array]) -> Array:
    """A nested expectation, whose margin is only 0.5."""
    return np.asarray(np.maximum(x["Y"] + 2 * x["Z"].mean(axis=1), 0))


def cases() -> dict[str, Case]:
    nested = {"Y": stats.norm(), "Z": umimc.InnerSamples(stats.norm(), inner_samples)}
    return {
        "first-order": Case(umimc.Problem(interest, [stats.uniform()]), math.e - 1, 0.03),
        "two-directions": Case(
            umimc.Problem(two_orders, [stats.uniform()], ndim=2), math.e - 1, 0.03
        ),
        "nested": Case(
            umimc.Problem(best_choice, nested, cost=inner_samples), (2 * np.pi) ** -0.5, 0.05
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(cases()), default=list(cases()))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--insist", action="store_true", help="pass unbiased=True")
    options = parser.parse_args()
    unbiased: Any = options.insist or "auto"
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    print_row(["model", "runs", "that say unbiased", "their mean error / tol", "z"])
    print_row(["---"] + ["---:"] * 4)
    for name in options.cases:
        case = cases()[name]
        runs = [
            umimc.estimate(case.problem, tol=case.tol, unbiased=unbiased, rng=seed, progress=False)
            for seed in range(options.runs)
        ]
        errors = np.array([run.value - case.truth for run in runs if run.unbiased]) / case.tol
        mean, counts = errors.mean(), (f"{len(runs):,}", f"{len(errors):,}")
        print_row([name, *counts, f"{mean:+.3f}", f"{mean / stats.sem(errors):+.1f}"])


if __name__ == "__main__":
    main()
