"""Measure `Estimator`: its speed, memory and bias, and the picture of "Many cheap estimates"."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import umimc
from umimc_problems import ivp

FIGURE = Path(__file__).resolve().parent.parent / "docs/figures/average_of_runs.png"
VOLATILITY = 0.5


def gradient(dw: Any, drift: float) -> Any:
    """The derivative of (S₁ − 1.5)² by the drift of a geometric Brownian motion, by Milstein."""
    h = 1 / dw.shape[1]
    factors = 1 + drift * h + VOLATILITY * dw + VOLATILITY**2 * (dw**2 - h) / 2
    end = factors.prod(axis=1)
    return 2 * (end - 1.5) * end * (h / factors).sum(axis=1)


def on_path(index: tuple[int, ...], x: Any, drift: float = 0.0) -> Any:
    return gradient(x["W"], drift)


def by_hand(rng: np.random.Generator, drift: float) -> float:
    """The single-term estimator with 45 replicates."""
    ratio, total = 2**-1.5, 0.0
    for level, n in zip(
        *np.unique(rng.geometric(1 - ratio, 45) - 1, return_counts=True), strict=True
    ):
        dw = rng.normal(size=(n, 2**level)) / 2 ** (level / 2)
        coarse = gradient(dw[:, ::2] + dw[:, 1::2], drift) if level else 0
        total += (gradient(dw, drift) - coarse).sum() / ((1 - ratio) * ratio**level)
    return total / 45


def descent(steps: int = 2000) -> None:
    """Gradient descent, beside a loop written by hand."""
    ratio = 2**-1.5
    cost = 45 * (1 - ratio) * (1 + 1.5 * 2 * ratio / (1 - 2 * ratio))
    problem = umimc.Problem(on_path, {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])})
    estimator = umimc.Estimator.fit(problem, cost=cost, rng=1)

    def ours(rng: np.random.Generator, drift: float) -> Any:
        return estimator.sample(rng=rng, model=partial(on_path, drift=drift))

    ways: dict[str, tuple[Callable[..., Any], float]] = {
        "Estimator": (ours, estimator.cost),
        "by hand": (by_hand, cost),
    }
    for name, (step, own_cost) in ways.items():
        rng, drift, errors, start = np.random.default_rng(0), 0.0, [], time.process_time()
        for k in range(steps):
            slope = step(rng, drift)
            errors.append(slope - 2 * np.exp(2 * drift + VOLATILITY**2) + 3 * np.exp(drift))
            drift -= slope / (3 * (k + 10))
        each = (time.process_time() - start) / steps
        print(
            f"{name}: drift {drift:.4f} for {np.log(1.5) - VOLATILITY**2:.4f}, "
            f"{1e3 * each:.2f} ms a step, variance × cost {np.var(errors) * own_cost:.0f}"
        )


def overhead() -> None:
    """The seconds of the README's model, and the memory beyond the array that is returned."""
    seconds = []

    def decay(index: tuple[int, ...], x: Any) -> Any:
        start, steps = time.process_time(), 16 * 2 ** index[0]
        u, rate = x[:, 0], x[:, 1]
        for _ in range(steps):
            u /= 1 - rate / steps
        seconds.append(time.process_time() - start)
        return u

    problem = umimc.Problem(decay, [stats.norm(10, 2), stats.norm(-1, 0.25)])
    estimator = umimc.Estimator.fit(problem, cost=10, rng=1)
    seconds.clear()
    start = time.process_time()
    estimator.sample(100_000, rng=1)
    ratio = (time.process_time() - start) / sum(seconds)
    print(f"100,000 estimates: {ratio:.2f} times the model's seconds, in {len(seconds)} calls")
    for size in (100_000, 1_000_000):
        tracemalloc.start()
        estimates = estimator.sample(size, rng=1, model=decay_in_one_go)
        beyond = tracemalloc.get_traced_memory()[1] - estimates.nbytes
        tracemalloc.stop()
        print(f"{size:,} estimates: {beyond / 1e6:.1f} MB beyond the array")


def decay_in_one_go(index: tuple[int, ...], x: Any, speed: float = 1.0) -> Any:
    """The README's model without its loop, whose every step `tracemalloc` would trace."""
    steps = 16 * 2 ** index[0]
    return x[:, 0] * np.exp(-steps * np.log1p(-speed * x[:, 1] / steps))


def compound(index: tuple[int, ...], x: Any) -> Any:
    """exp(Σ x) by Euler's scheme, with an input for each direction."""
    steps = 2.0 ** np.array(index)
    return np.exp((steps * np.log1p(x / steps)).sum(axis=1))


def bias(size: int = 1_000_000) -> None:
    """The error of the mean of a million estimates, in standard errors."""
    decay = umimc.Problem(decay_in_one_go, [stats.norm(10, 2), stats.norm(-1, 0.25)])
    plane = umimc.Problem(compound, [stats.uniform()] * 2, ndim=2)
    cases = {
        "IVP": (ivp.problem(), None, ivp.reference().mean),
        "two directions": (plane, None, np.expm1(1) ** 2),
        "another model": (decay, partial(decay_in_one_go, speed=2), 10 * np.exp(-2 + 0.125)),
    }
    for name, (problem, model, truth) in cases.items():
        cost = 10 * problem.cost(problem.coarsest)
        estimates = umimc.Estimator.fit(problem, cost=cost, rng=1).sample(size, rng=2, model=model)
        error = estimates.std() / size**0.5
        print(f"{name}: z = {(estimates.mean() - truth) / error:+.2f}, standard error {error:.1e}")


def picture(runs: int = 512) -> None:
    """The error of an average of MIMC's runs, and of unbiased estimates of the same cost."""
    problem, truth = umimc.Problem(compound, [stats.uniform()]), np.expm1(1)
    results = [
        umimc.estimate(problem, method=umimc.MIMC(), tol=0.03, sampling="random", rng=seed)
        for seed in range(runs)
    ]
    cost = float(np.mean([result.cost for result in results]))
    plain = umimc.Estimator.fit(problem, method=umimc.UMIMC(extrapolate=False), cost=cost, rng=0)
    values = {
        "MIMC": np.array([result.value for result in results]),
        "UMIMC": plain.sample(16 * runs, rng=1),
    }
    figure = Figure((6.4, 4.2), layout="constrained")
    axes, counts = figure.subplots(), 2 ** np.arange(runs.bit_length())
    for (name, own), colour in zip(values.items(), ("#D55E00", "#0072B2"), strict=True):
        errors = [np.mean((own.reshape(-1, n).mean(axis=1) - truth) ** 2) ** 0.5 for n in counts]
        axes.loglog(counts, errors, "o-", color=colour, label=name)
        print(f"{name}: error {errors[0]:.2g} of one, {errors[-1]:.2g} of {runs}; cost {cost:.0f}")
    axes.axhline(abs(values["MIMC"].mean() - truth), color="grey", ls=":", label="MIMC's bias")
    axes.set(xlabel="estimates averaged", ylabel="root mean square error of the average")
    axes.legend()
    figure.savefig(FIGURE, dpi=100)


def main() -> None:
    parts: dict[str, Any] = {part.__name__: part for part in (descent, overhead, bias, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="by default, every part runs")
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
