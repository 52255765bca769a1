"""Tables of earlier runs: the accuracy of what they give, their warnings, and a million rows.

The three solvers have closed forms, so that their limits are known.
"""

import argparse
import itertools
import resource
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from truths import Array

import umimc

COUNTS = (200, 75, 25)
STATISTICS: dict[str, Any] = {
    "mean": umimc.Mean(),
    "variance": umimc.Variance(),
    "0.9 quantile": umimc.Quantile(0.9),
}


class Solver(NamedTuple):
    """`output(h, a, b)` at the mesh size h = 2^(−level), which is 0 in the limit."""

    output: Callable[[float, Array, Array], Array]
    laws: Sequence[Any]
    cost_rate: int

    def model(self, index: tuple[int, ...], x: Array) -> Array:
        return self.output(2.0 ** -index[0], *x.T)

    def problem(self) -> umimc.Problem:
        inputs = dict(zip("ab", self.laws, strict=True))
        return umimc.Problem(
            self.model, inputs, cost=lambda index: 2 ** (self.cost_rate * index[0])
        )

    def truths(self) -> list[float]:
        """Those of the `STATISTICS`, from a net of a million points."""
        points = stats.qmc.Sobol(2, rng=0).random(2**20)
        y = self.output(1e-9, *(law.ppf(u) for law, u in zip(self.laws, points.T, strict=True)))
        return [y.mean(), y.var(), np.quantile(y, 0.9)]


def _decay(h: float, a: Array, b: Array) -> Array:
    """Backward Euler with 4/h steps."""
    return a * np.exp(-4 / h * np.log1p(-b * h / 4))


def _corner(h: float, a: Array, b: Array) -> Array:
    """A re-entrant corner: order 4/3, with order 2 on top."""
    return np.exp(a - b / 2) * (1 - 0.1 * (1 + b / 3) * h ** (4 / 3) - 0.2 * (1 - a / 4) * h**2)


def _remeshed(h: float, a: Array, b: Array) -> Array:
    """Second order, with an erratic tenth in the error of each mesh."""
    erratic = 0.1 * np.sin(2.4 * np.log2(h) ** 2 + 1 + 5 * a)
    return (2 + np.sin(3 * a) + b**2) * (1 + 0.3 * (1 + b / 2) * (1 + erratic) * h**2)


SOLVERS = {
    "decay": Solver(_decay, [stats.norm(10, 2), stats.norm(-1, 0.25)], 1),
    "corner": Solver(_corner, [stats.uniform()] * 2, 2),
    "remeshed": Solver(_remeshed, [stats.uniform()] * 2, 3),
}


def simulate(
    solver: Solver, seed: int, counts: Sequence[int] = COUNTS, worst: bool = False
) -> dict[str, Array]:
    """A table in which each level refines some rows of the last: any, or the `worst`."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([law.rvs(counts[0], random_state=rng) for law in solver.laws])
    rows = []
    for level, count in enumerate(counts):
        x = x[:count]
        y = solver.model((level,), x)
        rows.append(np.column_stack([np.full(count, level), x, y]))
        if worst:  # as by eye, which is not quite by the output
            x = x[np.argsort(-(y + y.std() * rng.standard_normal(count)))]
    return dict(zip(("level", "a", "b", "y"), np.vstack(rows).T, strict=True))


def read(table: Any) -> Any:
    """The evaluations in such a table."""
    return umimc.read_evaluations(table, index="level", inputs=["a", "b"], outputs="y")


def by_hand(table: dict[str, Array]) -> float:
    """The telescoping sum of the mean."""
    y = [table["y"][table["level"] == level] for level in range(len(COUNTS))]
    steps = (np.mean(fine - coarse[: len(fine)]) for coarse, fine in itertools.pairwise(y))
    return float(y[0].mean() + sum(steps))


def accuracy(seeds: range) -> None:
    print("| solver | coverage: mean | variance | 0.9 quantile | RMSE / by hand | ", end="")
    print("warned: fair | worst refined |\n|---|---|---|---|---|---|---|")
    for name, solver in SOLVERS.items():
        problem, truths = solver.problem(), solver.truths()
        covered, errors, warned = [], [], []
        for seed in seeds:
            table = simulate(solver, seed)
            made = read(table)
            results = [
                umimc.estimate(problem, own, evaluations=made) for own in STATISTICS.values()
            ]
            intervals = (result.confidence_interval() for result in results)
            covered.append([x.low <= y <= x.high for x, y in zip(intervals, truths, strict=True)])
            errors.append([results[0].value - truths[0], by_hand(table) - truths[0]])
            unfair = umimc.estimate(problem, evaluations=read(simulate(solver, seed, worst=True)))
            warned.append([bool(results[0].warnings), "no fair sample" in str(unfair.warnings)])
        ours, theirs = np.sqrt(np.mean(np.square(errors), axis=0))
        shares = [f"{share:.1%}" for own in (covered, warned) for share in np.mean(own, axis=0)]
        cells = [name, *shares[:3], f"{ours / theirs:.2f}", *shares[3:]]
        print(f"| {' | '.join(cells)} |", flush=True)


def million() -> None:
    """The finer levels' inputs are rounded, so that they must be matched."""
    solver = SOLVERS["corner"]
    table = np.column_stack(list(simulate(solver, 1, (700_000, 230_000, 70_000)).values()))
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "runs.csv").open("w") as file:
            np.savetxt(file, table[:700_000], "%.17g", ",", header="level,a,b,y")
            np.savetxt(file, table[700_000:], "%d,%.6f,%.6f,%.17g")
        del table
        start = time.perf_counter()
        made = read(path)
    middle = time.perf_counter()
    print(umimc.estimate(solver.problem(), STATISTICS, evaluations=made))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"read {middle - start:.1f} s, used {time.perf_counter() - middle:.1f} s, {peak:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--million", action="store_true", help="time a file of a million rows")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    if arguments.million:
        million()
    else:
        accuracy(range(arguments.first_seed, arguments.first_seed + arguments.tables))


if __name__ == "__main__":
    main()
