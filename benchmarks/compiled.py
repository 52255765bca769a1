"""Compiled models beside NumPy: compilations, padding and seconds. It needs `umimc[compiled]`.

Each model is run twice with `compiled=True`, as the second run shows the time without compiling.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import umimc
from umimc.lattice.indices import Index

Model = Callable[[Index, Any], Any]


def call_by_product(xp: Any, dw: Any) -> Any:
    """A European call by Milstein's scheme, in a few operations on whole paths."""
    h = 1 / dw.shape[1]
    growth = 1 + 0.05 * h + 0.2 * dw + 0.02 * (dw**2 - h)
    return np.exp(-0.05) * xp.maximum(100 * growth.prod(axis=1) - 100, 0)


def milstein_step(price: Any, dw: Any, h: float) -> Any:
    return price * (1 + 0.05 * h + 0.2 * dw + 0.02 * (dw**2 - h))


def call_by_loop(index: Index, x: Any) -> Any:
    """The same as a loop over time, which most SDEs need."""
    price, h = 100.0, 1 / x["W"].shape[1]
    for dw in x["W"].T:
        price = milstein_step(price, dw, h)
    return np.exp(-0.05) * np.maximum(price - 100, 0)


def call_by_scan(increments: Any) -> Any:
    h, start = 1 / increments.shape[1], jnp.full(len(increments), 100.0)
    price, _ = jax.lax.scan(lambda s, dw: (milstein_step(s, dw, h), None), start, increments.T)
    return np.exp(-0.05) * jnp.maximum(price - 100, 0)


def decay_by_heun(index: Index, x: Any) -> Any:
    steps = 2 << index[0]
    u, z = x[:, 0], x[:, 1] / steps
    for _ in range(steps):
        u *= 1 + z + z * z / 2
    return u


def decay_by_diffrax(steps: int, x: Any) -> Any:
    term, solver = diffrax.ODETerm(lambda t, u, rate: rate * u), diffrax.Heun()

    def solve(row: Any) -> Any:
        limit = steps + 1
        return diffrax.diffeqsolve(term, solver, 0, 1, 1 / steps, *row, max_steps=limit).ys[0]

    return jax.vmap(solve)(x)


def cases() -> dict[str, tuple[Model, Model, Any]]:
    """The model in NumPy, the model in JAX, and the inputs."""
    path = {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])}
    product, scan = jax.jit(partial(call_by_product, jnp)), jax.jit(call_by_scan)
    ode = jax.jit(decay_by_diffrax, static_argnums=0)
    return {
        "option, whole paths": (
            lambda index, x: call_by_product(np, x["W"]),
            lambda index, x: product(x["W"]),
            path,
        ),
        "option, time loop": (call_by_loop, lambda index, x: scan(x["W"]), path),
        "ODE in diffrax": (
            decay_by_heun,
            lambda index, x: ode(2 << index[0], x),
            [stats.norm(10, 2), stats.norm(-1, 0.25)],
        ),
    }


def timed(problem: umimc.Problem, tol: float, seed: int) -> tuple[float, umimc.Result]:
    start = time.process_time()
    result = umimc.estimate(problem, tol=tol, rng=seed)
    return time.process_time() - start, result


def measure(plain: Model, jitted: Model, inputs: Any, tol: float, seeds: int) -> list[str]:
    """The first run's compilations and seconds; then all seeds' seconds and padding."""
    calls: list[tuple[Index, int]] = []

    def counted(index: Index, x: Any) -> Any:
        calls.append((index, len(x["W"] if isinstance(x, dict) else x)))
        return jitted(index, x)

    problem = umimc.Problem(counted, inputs, compiled=True)
    first, _ = timed(problem, tol, 1)
    shapes = len(set(calls))
    numpy_seconds = jax_seconds = padding = 0.0
    for seed in range(1, seeds + 1):
        timed(problem, tol, seed)  # a seed may reach a new level
        calls.clear()
        seconds, result = timed(problem, tol, seed)
        jax_seconds += seconds / seeds
        numpy_seconds += timed(umimc.Problem(plain, inputs), tol, seed)[0] / seeds
        padding = max(padding, sum(n * 2 ** index[0] for index, n in calls) / result.cost - 1)
    times = (f"{seconds:.2f}" for seconds in (first, jax_seconds, numpy_seconds))
    return [str(shapes), *times, f"{padding:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the models' names; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tol", type=float, default=2e-3)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", umimc.CostWarning)
    print("| model | compilations | first run, s | once compiled, s | NumPy, s | most padding |")
    print("|---|---|---|---|---|---|")
    for name, case in cases().items():
        if any(part in name for part in options.names or [""]):
            cells = measure(*case, options.tol, options.seeds)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
