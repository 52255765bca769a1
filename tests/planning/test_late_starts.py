"""Models whose first levels show nothing of the differences that come later."""

import numpy as np
import pytest
import toys
from generator import random_model
from scipy import stats

import umimc


def late(level, start=4):
    """An error that stays 1 up to the start, and then falls at second order."""
    return min(4.0 ** (start - level), 1)


def misses(results, truth, tol):
    return np.count_nonzero(abs(toys.errors(results, truth)) > 3.5 * tol)


def test_jumps_that_begin_late_are_found_from_a_finer_coarsest():
    def model(index, x):
        return x[:, 0] < 0.5 + 0.06 * late(*index)

    problem = umimc.Problem(model, [stats.uniform()], coarsest=4)
    assert misses(toys.repeat(4, problem, tol=0.01), 0.5, 0.01) == 0


def test_nets_that_miss_every_jump_do_not_hide_an_indicators_bias():
    problem = umimc.Problem(lambda index, x: x[:, 0] + 0.3 / 2 ** index[0] > 1.3, [stats.norm()])
    errors = toys.errors(toys.repeat(10, problem, tol=4e-3), stats.norm.sf(1.3))
    assert np.sqrt(np.mean(errors**2)) < 1.5 * 4e-3


@pytest.mark.slow
def test_a_rare_event_that_coarse_levels_understate_is_not_cut_short():
    problem = umimc.Problem(lambda index, x: x[:, 0] - 0.5 / 2 ** index[0] > 2.7, [stats.norm()])
    results, truth = toys.repeat(40, problem, tol=4e-4), stats.norm.sf(2.7)
    # A run that keeps its tail may draw a deep jump, and must then say that it missed.
    met = [result for result in results if result.status == "tolerance"]
    assert len(met) >= 36
    assert np.sqrt(np.mean(toys.errors(met, truth) ** 2)) < 1.5 * 4e-4
    assert toys.coverage(results, truth) > 0.8


def test_late_jumps_are_found_in_a_model_that_gives_only_neighbouring_levels():
    def pair(level, n, rng):
        x = rng.random(n)
        return x < 0.5 + 0.06 * late(level), x < 0.5 + 0.06 * late(level - 1) if level else None

    assert misses(toys.repeat(6, umimc.Problem.from_levels(pair), tol=0.01), 0.5, 0.01) <= 1


def test_such_a_model_is_warned_of_levels_that_are_not_geometric():
    def pair(level, n, rng):
        x = rng.normal(1, 1, n)
        return x * (1 + 0.2 / (level + 1)), x * (1 + 0.2 / level) if level else None

    problem = umimc.Problem.from_levels(pair, cost=lambda level: 2 * level + 1)
    (result,) = toys.repeat(1, problem, tol=0.01)
    assert any("geometric" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [200_843, 200_794, 300_822],
    ids=["a lone jump", "eight equal indicators", "a late stall"],
)
@pytest.mark.parametrize("sampling", ["random", "auto"])
def test_a_few_samples_that_mislead_are_not_taken_at_their_word(seed, sampling):
    model = random_model(seed)
    with toys.quietly():
        result = umimc.estimate(model.problem, tol=model.tol, sampling=sampling, rng=seed)
    # Jumps that first show in a round with a weight can only be reported.
    error = result.standard_error if result.status == "missed" else model.tol
    assert abs(result.value - model.truth) < 4 * error
