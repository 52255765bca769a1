"""Work, seconds and memory, side by side with QMCPy, a bare loop and plain scikit-fem.

Each row runs in a fresh process, so that its peak memory is its own. QMCPy's rows need
`pip install qmcpy`, and are left out without it.
"""

import argparse
import importlib.metadata
import importlib.util
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import rivals

import umimc
from umimc_problems import ivp

IVP_BOUND = 28.688


class Metered:
    """A problem's model that adds up its own work and time."""

    def __init__(self, problem: umimc.Problem) -> None:
        self.problem = problem
        self.work = self.seconds = 0.0
        self.samples: dict[tuple[int, ...], int] = {}

    def __call__(self, index: tuple[int, ...], x: Any) -> Any:
        start = time.perf_counter()
        y = self.problem.model(index, x)
        self.seconds += time.perf_counter() - start
        self.work += len(x) * self.problem.cost(index)
        self.samples[index] = self.samples.get(index, 0) + len(x)
        return y


def ours(model: Metered, seed: int, **options: Any) -> float:
    given = model.problem
    problem = umimc.Problem(model, given.inputs, ndim=given.ndim, cost=given.cost)
    return float(umimc.estimate(problem, rng=seed, progress=False, **options).value)


@dataclass(frozen=True)
class Contender:
    name: str
    solve: Callable[..., float]
    on_pde: bool = False


class Row(NamedTuple):
    """Means over the runs, but for the median of the seconds and the peak of the memory."""

    work: float
    seconds: float
    outside_model: float
    megabytes: float
    rmse: float
    bias: float
    samples: dict[tuple[int, ...], float]


def measure(contender: Contender, runs: int, truth: float) -> Row:
    if contender.on_pde:
        from umimc_problems import pde
    problem = pde.problem() if contender.on_pde else ivp.problem()
    np.empty(2**23, dtype=np.uint8)  # settles the allocator, as umimc does for itself
    models, seconds, errors = [Metered(problem) for _ in range(runs + 1)], [], []
    for seed, model in enumerate(models):
        start = time.perf_counter()
        errors.append(contender.solve(model, seed=seed) - truth)
        seconds.append(time.perf_counter() - start)
    del models[0], seconds[0], errors[0]  # the first run pays for imports and caches
    indices = {index for model in models for index in model.samples}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Row(
        float(np.mean([model.work for model in models])),
        float(np.median(seconds)),
        float(np.median(np.subtract(seconds, [model.seconds for model in models]))),
        peak / (2**20 if sys.platform == "darwin" else 2**10),
        float(np.sqrt(np.mean(np.square(errors)))),
        float(np.mean(errors)),
        {index: sum(model.samples.get(index, 0) for model in models) / runs for index in indices},
    )


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with loky.ProcessPoolExecutor(1) as fresh:
        return fresh.submit(function, *arguments).result()


def race(title: str, contenders: list[Contender], runs: int, truth: float) -> dict[str, Row]:
    print(f"\n{title}, {runs} runs")
    print(f"  {'':<16}{'work':>10}{'seconds':>9}{'peak MB':>9}{'RMSE':>10}{'bias':>10}")
    rows = {}
    for contender in contenders:
        if contender.name.startswith("Cub") and not importlib.util.find_spec("qmcpy"):
            continue
        row = rows[contender.name] = apart(measure, contender, runs, truth)
        print(
            f"  {contender.name:<16}{row.work:>10.3g}{row.seconds:>9.3f}{row.megabytes:>9.0f}"
            f"{row.rmse:>10.2g}{row.bias:>10.1g}",
            flush=True,
        )
    return rows


def ivp_races(runs: int) -> None:
    truth = float(ivp.reference().mean)
    counts = apart(rivals.ideal_counts, 5e-4)
    contenders = [
        Contender("umimc", partial(ours, tol=5e-4)),
        Contender("bare loop", partial(rivals.bare_mean, counts=counts)),
        Contender("CubMLMC", partial(rivals.qmcpy_mean, tol=5e-4, qmc=False)),
    ]
    rows = race("IVP mean, tol 5e-4, random sampling", contenders, runs, truth)
    for name in list(rows)[1:]:
        print(f"  seconds, {name} over umimc: {rows[name].seconds / rows['umimc'].seconds:.2f}")

    contenders = [
        Contender("umimc, QMC", partial(ours, tol=1e-4, sampling="qmc")),
        Contender("CubMLQMC", partial(rivals.qmcpy_mean, tol=1e-4, qmc=True)),
    ]
    rows = race("IVP mean, tol 1e-4, QMC", contenders, runs, truth)
    work = rows["umimc, QMC"].work
    print(f"  work, B/tol² over umimc: {IVP_BOUND / 1e-4**2 / work:.0f}")
    if "CubMLQMC" in rows:
        print(f"  work, CubMLQMC over umimc: {rows['CubMLQMC'].work / work:.1f}")

    race("IVP mean, tol 1e-4, random", [Contender("umimc", partial(ours, tol=1e-4))], 2, truth)
    rows = race("IVP mean, tol 0.1", [Contender("umimc", partial(ours, tol=0.1))], 5 * runs, truth)
    print(f"  milliseconds outside the model: {1e3 * rows['umimc'].outside_model:.1f}")


def plain_seconds(samples: dict[tuple[int, ...], float]) -> float:
    """What those evaluations take with plain scikit-fem, from a few timed at each index."""
    from umimc_problems import pde

    x, total = np.random.default_rng(0).uniform(-1, 1, (32, 2)), 0.0
    pde.plain_model((0, 0), x)
    for index, count in samples.items():
        timed = max(len(x) >> sum(index), 1)
        start = time.perf_counter()
        pde.plain_model(index, x[:timed])
        total += count * (time.perf_counter() - start) / timed
    return total


def pde_race(runs: int) -> None:
    from umimc_problems import pde

    contenders = [
        Contender("umimc", partial(ours, tol=1e-4), on_pde=True),
        Contender("umimc, QMC", partial(ours, tol=1e-4, sampling="qmc"), on_pde=True),
    ]
    rows = race("PDE mean, tol 1e-4", contenders, runs, float(pde.reference().mean))
    batched = rows["umimc"]
    # The rare deep draws are left out, which can only flatter the plain solver.
    plain = plain_seconds({index: n for index, n in batched.samples.items() if n >= 1})
    print(f"  {'plain scikit-fem':<16}{batched.work:>10.3g}{plain:>9.0f}  (extrapolated)")
    print(f"  seconds, plain over batched: {plain / batched.seconds:.0f}")
    print(f"  work, random over QMC: {batched.work / rows['umimc, QMC'].work:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="runs of each row")
    runs = parser.parse_args().runs
    if importlib.util.find_spec("qmcpy"):
        print(f"QMCPy {importlib.metadata.version('qmcpy')} with {rivals.QMCPY_SETTINGS}.")
    ivp_races(runs)
    pde_race(runs)


if __name__ == "__main__":
    main()
