"""The five polynomial models of the PyApprox tutorial on multilevel Monte Carlo.

Plans samples from the exact covariance and checks the predicted variances by trials, for plain
Monte Carlo and for MLMC with unit and optimal weights. Then runs `umimc.MLMC`, which has to learn
the variances and the weights from its own samples, and beside it `umimc.MLBLUE`, which is not even
told the order of the models.
"""

from functools import partial

import numpy as np
from _common import COLOURS, Options, heading, parse, print_table
from numpy.typing import NDArray
from tqdm import tqdm

import umimc
from umimc_problems import polynomial

PROBLEM, EXACT = polynomial.problem(), polynomial.reference()
BUDGET = 100

Array = NDArray[np.float64]


def telescope(weights: Array) -> Array:
    """The terms wₗ Yₗ − wₗ₋₁ Yₗ₋₁, each a row of coefficients of the five models."""
    return np.diag(weights) - np.diag(weights[:-1], k=-1)


ESTIMATORS = {
    "MC": np.eye(5)[-1:],
    "unit weights": telescope(np.ones(5)),
    "optimal weights": telescope(EXACT.optimal_weights),
}


def plan(terms: Array, budget: float) -> umimc.Allocation:
    """The best sample counts for a sum of terms. No model runs."""
    costs = (terms != 0) @ [PROBLEM.cost((level,)) for level in range(5)]
    return umimc.allocate(np.diag(terms @ EXACT.covariance @ terms.T), costs, budget=budget)


def trial(terms: Array, counts: NDArray[np.int64], rng: np.random.Generator) -> float:
    """One estimate, with fresh inputs for each term."""
    total = 0.0
    for term, count in zip(terms, counts, strict=True):
        z = rng.random((count, 1))
        total += sum(c * PROBLEM.model((level,), z).mean() for level, c in enumerate(term) if c)
    return total


def allocation() -> None:
    """Print the samples of each level."""
    heading(f"The allocation for a budget of {BUDGET}")
    unit, optimal = (plan(ESTIMATORS[f"{kind} weights"], BUDGET) for kind in ("unit", "optimal"))
    header = ["level", "variance", "unrounded", "samples", "optimal weight", "samples with it"]
    columns = EXACT.level_variances, unit.unrounded, unit.samples, EXACT.optimal_weights
    print_table(header, zip(range(5), *columns, optimal.samples, strict=True))


def variances(options: Options) -> None:
    """Set each predicted variance beside that of independent trials."""
    trials = options.choose(tiny=100, default=500, full=500)
    budgets = options.choose(tiny=[10, 100], default=[10, 100, 1000], full=[10, 100, 1000, 10_000])
    heading(f"Variance with the exact allocation, over {trials} trials")
    rng, rows = np.random.default_rng(1), []
    cases = [(label, budget) for label in ESTIMATORS for budget in budgets]
    for label, budget in tqdm(cases, desc="trials", disable=None):
        planned = plan(ESTIMATORS[label], budget)
        values = [trial(ESTIMATORS[label], planned.samples, rng) for _ in range(trials)]
        rows.append((label, budget, planned.variance, float(np.var(values, ddof=1))))
    print_table(["estimator", "budget", "predicted", "observed"], rows)
    with options.figure("polynomial_variance") as ax:
        for label, colour, marker in zip(ESTIMATORS, COLOURS, "os^", strict=True):
            predicted, observed = np.array([row[2:] for row in rows if row[0] == label]).T
            ax.loglog(budgets, predicted, color=colour, label=f"{label}, predicted")
            ax.loglog(budgets, observed, marker, color=colour, label=f"{label}, observed")
        ax.set(xlabel="budget", ylabel="variance of the estimate")
        ax.legend(fontsize="small")


def learned_weights(options: Options) -> None:
    """Run the library's methods, which are told nothing of the covariance."""
    repeats = options.choose(tiny=3, default=150, full=500)
    heading(f"umimc.MC and umimc.MLMC at a budget of {BUDGET}, over {repeats} runs")
    methods = dict(zip(ESTIMATORS, [umimc.MC(4), umimc.MLMC(), umimc.MLMC("optimal")], strict=True))
    table = options.compare(
        PROBLEM, methods, budgets=[BUDGET], repeats=repeats, reference=EXACT.mean, rng=2
    )
    best = np.array([plan(terms, BUDGET).variance for terms in ESTIMATORS.values()])
    found = np.array([table.rmse[label][0] ** 2 for label in methods])
    print_table(
        ["method", "predicted", "mean square error"], zip(methods, best, found, strict=True)
    )
    with options.figure("polynomial_weights") as ax:
        places = np.arange(len(methods))
        for i, (label, values) in enumerate([("predicted", best), ("observed", found)]):
            bars = ax.bar(places + 0.4 * i, best[0] / values, 0.4, color=COLOURS[i], label=label)
            ax.bar_label(bars, fmt="%.1f")
        ax.margins(y=0.1)
        ax.set_xticks(places + 0.2, list(methods))
        ax.set(
            xlabel=f"method, at a budget of {BUDGET}", ylabel="variance of MC ÷ mean square error"
        )
        ax.legend()


def ensemble(options: Options) -> None:
    """Set MLBLUE, on the five models as an ensemble, beside MLMC on them as a chain."""
    repeats = options.choose(tiny=3, default=100, full=500)
    heading(f"umimc.MLMC and umimc.MLBLUE at a budget of {BUDGET}, over {repeats} runs")
    levels = {f"z^{level + 1}": (level,) for level in range(5)}
    models = {name: partial(PROBLEM.model, index) for name, index in levels.items()}
    costs = {name: PROBLEM.cost(index) for name, index in levels.items()}
    problem = umimc.Problem.from_models(models, PROBLEM.inputs, costs=costs, target="z^5")
    runs = {"MLMC": (PROBLEM, umimc.MLMC("optimal")), "MLBLUE": (problem, umimc.MLBLUE())}
    rows = []
    for label, (own, method) in runs.items():
        kinds = {kind: {"method": method, "sampling": kind} for kind in ("random", "qmc")}
        table = options.compare(
            own, kinds, budgets=[BUDGET], repeats=repeats, reference=EXACT.mean, rng=3
        )
        rows.append((label, *(table.rmse[kind][0] ** 2 for kind in kinds)))
    print_table(["mean square error", "random samples", "nets"], rows)
    result = umimc.estimate(problem, budget=BUDGET, rng=4)
    print(result)
    with options.figure("polynomial_models") as ax:
        umimc.plot.models(result, ax)


if __name__ == "__main__":
    options = parse(__doc__)
    allocation()
    variances(options)
    learned_weights(options)
    ensemble(options)
