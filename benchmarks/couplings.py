"""The antithetic couplings: their variance rates, accuracy and work, beside couplings by hand.

Each problem is run with the library's coupling, on nets and on random samples, and with the same
coupling written as a level function. All three count every time step or inner sample of every call.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from standard import antithetic

import umimc
from umimc.arrays import Array
from umimc.lattice.indices import Index

sys.path.append(str(Path(__file__).resolve().parent.parent / "examples"))
import heston_greeks
import log_of_a_mean
import nested_expectation

Model = Callable[[Index, dict[str, Array]], Array]


class Case(NamedTuple):
    """A model whose cost is its number of steps or draws, and its variance rate in theory."""

    model: Model
    inputs: dict[str, Any]
    cost: Callable[[Index], int]
    truth: float
    tol: float
    rate: float


def clark_cameron(index: Index, x: dict[str, Array]) -> Array:
    """max(Y(1), 0) for dX = dW₁ and dY = X dW₂, from X = 1 and Y = 0."""
    position, integral = np.ones(len(x["noise"])), np.zeros(len(x["noise"]))
    for first, second in x["noise"].transpose(1, 2, 0):
        integral += (position + first / 2) * second
        position += first
    return np.maximum(integral, 0)


def heston(index: Index, x: dict[str, Array]) -> Array:
    """The price alone."""
    return heston_greeks.call(index, x)["price"]


def doubling(index: Index) -> int:
    return 1 << index[0]


def cases() -> dict[str, Case]:
    path = {"noise": umimc.BrownianMotion(doubling, dimension=2, antithetic=True)}
    price = heston_greeks.reference()["price"]
    nested, log = nested_expectation, log_of_a_mean
    return {
        "Clark–Cameron": Case(
            clark_cameron, path, doubling, antithetic.clark_cameron().truth, 5e-3, 1.5
        ),
        "Heston": Case(heston, heston_greeks.INPUTS, heston_greeks.steps, price, 5e-2, 1.5),
        "nested maximum": Case(
            nested.value, nested.INPUTS, nested.inner_samples, nested.REFERENCE, 5e-3, 1.5
        ),
        "log of a mean": Case(log.log_evidence, log.INPUTS, log.draws, log.REFERENCE, 2e-3, 2),
    }


def by_hand(case: Case) -> umimc.Problem:
    """The same coupling as a level function. The case's inputs are all standard normal."""
    model, is_path = case.model, "noise" in case.inputs

    def paths(level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
        steps = case.cost((level,))
        dw = rng.normal(0, steps**-0.5, (n, steps, 2))
        fine = model((level,), {"noise": dw})
        if not level:
            return fine, None
        exchanged = model((level,), {"noise": dw[:, np.arange(steps) ^ 1]})
        return (fine + exchanged) / 2, model((level - 1,), {"noise": dw[:, ::2] + dw[:, 1::2]})

    def nested(level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
        *outer, inner = case.inputs
        x = {name: rng.normal(size=n) for name in outer}
        draws = rng.normal(size=(n, case.cost((level,))))
        fine = model((level,), x | {inner: draws})
        if not level:
            return fine, None
        first, second = (model((level - 1,), x | {inner: half}) for half in np.hsplit(draws, 2))
        return fine, (first + second) / 2

    def pair_cost(level: int) -> float:
        return case.cost((level,)) * ((2.5 if is_path else 2) if level else 1)

    return umimc.Problem.from_levels(paths if is_path else nested, cost=pair_cost)


def variance_rate(problem: umimc.Problem, samples: int) -> float:
    """The slope over levels 4 to 7."""
    terms = umimc.diagnose(problem, max_index=7, samples=samples, rng=0).terms
    variances = [terms[(level,)].variance for level in range(4, 8)]
    return float(-np.polyfit(range(4), np.log2(variances), 1)[0])


def print_rates(chosen: dict[str, Case], samples: int) -> None:
    print("| problem | variance rate | in theory | without `antithetic` |\n|---|---|---|---|")
    for name, case in chosen.items():
        rate = variance_rate(umimc.Problem(case.model, case.inputs, cost=case.cost), samples)
        plain = ""
        if path := case.inputs.get("noise"):
            inputs = {"noise": replace(path, antithetic=False)}
            plain = f"{variance_rate(umimc.Problem(case.model, inputs), samples):.2f}"
        print(f"| {name} | {rate:.2f} | {case.rate} | {plain} |", flush=True)


def print_runs(chosen: dict[str, Case], seeds: range, scale: float) -> None:
    print("\n| problem | coupling | RMSE ÷ tol | coverage | unbiased | mean work | median work |")
    print("|---|---|---|---|---|---|---|")
    for name, case in chosen.items():
        ours, tol = umimc.Problem(case.model, case.inputs, cost=case.cost), scale * case.tol
        ways: dict[str, tuple[umimc.Problem, Literal["auto", "random"]]] = {
            "default": (ours, "auto"),
            "random": (ours, "random"),
            "by hand": (by_hand(case), "random"),
        }
        for way, (problem, sampling) in ways.items():
            runs = [umimc.estimate(problem, tol=tol, sampling=sampling, rng=s) for s in seeds]
            rmse = np.sqrt(np.mean([(run.value - case.truth) ** 2 for run in runs]))
            intervals = (run.confidence_interval() for run in runs)
            coverage = np.mean([low <= case.truth <= high for low, high in intervals])
            unbiased, work = np.mean([run.unbiased for run in runs]), [run.cost for run in runs]
            print(
                f"| {name} | {way} | {rmse / tol:.2f} | {coverage:.0%} | {unbiased:.0%} "
                f"| {np.mean(work):.3g} | {np.median(work):.3g} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the problems' names; by default all")
    parser.add_argument("--seeds", type=int, default=200, help="runs of each; 0 for none")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--samples", type=int, default=20_000, help="for the rates; 0 for none")
    parser.add_argument("--scale", type=float, default=1, help="a factor on every tolerance")
    options = parser.parse_args()
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    chosen = {
        name: case
        for name, case in cases().items()
        if any(part in name for part in options.names or [""])
    }
    if options.samples:
        print_rates(chosen, options.samples)
    if options.seeds:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        print_runs(chosen, seeds, options.scale)


if __name__ == "__main__":
    main()
