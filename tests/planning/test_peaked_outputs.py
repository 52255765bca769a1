"""Outputs that are flat for all but a few of their inputs, which the first samples may all miss."""

import math

import numpy as np
import pytest
import toys
from scipy import integrate, stats

import umimc


def growth(index, x, steps):
    """Tends to exp(0.3 x), from below."""
    steps *= 2 ** index[0]
    return (1 + 0.3 * x[:, 0] / steps) ** steps


def bump(y):
    return np.exp(-(((y - 2.2) / 0.1) ** 2))


CASES = {
    "a payoff that only a difference has met": (lambda y: np.maximum(y - 2, 0), 64, 2e-4),
    "a payoff that the coarsest level all but misses": (lambda y: np.maximum(y - 2, 0), 1, 5e-4),
    "a floor that is seldom left": (lambda y: np.maximum(y, 2.3), 16, 1e-4),
    "a narrow bump": (bump, 16, 5e-4),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seeds", [4, pytest.param(60, marks=pytest.mark.slow)])
def test_the_run_does_not_end_before_it_has_met_them(case, seeds):
    outcome, steps, tol = CASES[case]
    problem = umimc.Problem(lambda index, x: outcome(growth(index, x, steps)), [stats.norm()])
    truth = integrate.quad(
        lambda z: stats.norm.pdf(z) * outcome(math.exp(0.3 * z)), -9, 9, points=[2.3, 2.6, 2.8]
    )[0]
    errors = toys.errors(toys.repeat(seeds, problem, tol=tol), truth)
    assert np.sqrt(np.mean(errors**2)) < (1 + 2 / math.sqrt(seeds)) * tol


def test_a_root_that_is_constant_by_design_is_soon_believed():
    def pair(level, n, rng):
        x, error = rng.normal(size=(2, n))
        return (x + 4.0**-level * error, x) if level else (np.zeros(n), None)

    (result,) = toys.repeat(1, umimc.Problem.from_levels(pair), tol=0.01)
    assert result.terms[0,].samples < 5000
