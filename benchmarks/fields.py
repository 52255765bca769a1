"""A rotated, conditioned field at the points of a mesh: its law, and the time that it takes."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import cdist
from truths import Array

import umimc
from umimc.problem.problem import inputs_of

MATRIX = np.diag([1 / 0.3, 1 / 0.1]) @ [[0.8, 0.6], [-0.6, 0.8]]
WELLS, POINTS = np.split(np.random.default_rng(0).random((100_010, 2)), [10])
VALUES, NOISE = np.sin(9 * WELLS[:, 0]), 0.1
INDEX = (0,)


def matern(r: Array) -> Array:
    return (1 + 2 * r) * np.exp(-2 * r)


def trend(points: Array) -> Array:
    return points[:, 0] - 0.5


def sampler(cells: int, **settings: Any) -> Callable[[np.random.Generator, int], Array]:
    """What draws some samples of a field, as a model gets them."""
    field = umimc.GaussianField(matern, (cells, cells), anisotropy=MATRIX, **settings)
    inputs = inputs_of(umimc.Problem(None, {"z": field}))
    return lambda rng, n: inputs.at_corners(inputs.draw(rng, n, INDEX), INDEX, [INDEX])[0]["z"]


def law(samples: int, seed: int) -> None:
    """Compare the moments at eight points, of which two are close, with those of kriging."""
    points = np.vstack([POINTS[:6], POINTS[0] + 0.02, WELLS[0] + 0.01])

    def between(first: Array, second: Array) -> Array:
        return matern(cdist(first @ MATRIX.T, second @ MATRIX.T))

    across = between(WELLS, points)
    weights = np.linalg.solve(between(WELLS, WELLS) + NOISE**2 * np.eye(len(WELLS)), across)
    mean = trend(points) + (VALUES - trend(WELLS)) @ weights
    covariance = between(points, points) - across.T @ weights
    variances = covariance.diagonal()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / samples)
    print("| cells | largest error in standard errors: mean | covariance |\n|---|---|---|")
    for cells in 16, 64, 256:
        draw = sampler(cells, at=points, mean=trend, observed=(WELLS, VALUES, NOISE))
        rng = np.random.default_rng(seed)
        z = np.vstack([draw(rng, 20) for _ in range(samples // 20)])
        of_mean = abs(z.mean(axis=0) - mean) / np.sqrt(variances / samples)
        of_covariance = abs(np.cov(z.T) - covariance) / errors
        print(f"| {cells}² | {of_mean.max():.1f} | {of_covariance.max():.1f} |", flush=True)


def speed(cells: int = 256, n: int = 4) -> None:
    """The CPU time of one sample at 100,000 points, in a batch of `n`."""
    rng, on_grid = np.random.default_rng(0), sampler(cells)
    axes = (np.linspace(0, 1, cells + 1),) * 2

    def by_hand(rng: np.random.Generator, n: int) -> Array:
        return RegularGridInterpolator(axes, np.moveaxis(on_grid(rng, n), 0, -1))(POINTS).T

    ways = {
        "the grid alone": on_grid,
        "the grid, interpolated by SciPy": by_hand,
        "at": sampler(cells, at=POINTS),
        "at, mean and observed": sampler(cells, at=POINTS, mean=trend, observed=(WELLS, VALUES)),
    }
    print("\n| drawn by | milliseconds |\n|---|---|")
    for name, draw in ways.items():
        times = []
        for _ in range(10):
            start = time.process_time()
            draw(rng, n)
            times.append(time.process_time() - start)
        print(f"| {name} | {1000 * np.median(times) / n:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    law(arguments.samples, arguments.seed)
    speed()


if __name__ == "__main__":
    main()
