"""Quantiles and CVaR of moving atoms, gaps and rare losses, and of very many outputs."""

import subprocess
import sys

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc import CDF, CVaR, Quantile
from umimc.statistics.distribution import quantile

NORMAL = stats.norm()
BOTH = pytest.mark.parametrize("statistic", [Quantile(0.9), CVaR(0.9)], ids=repr)


def step(index):
    return sum(2.0**-level for level in index)


def digital(index, x):
    return (x[:, 0] > 0.3) * (5 + 0.2 * step(index))


def holds(result, truth):
    low, high = result.confidence_interval()
    return low <= truth <= high


MOVING = {
    "digital": digital,
    "rising cap": lambda index, x: np.minimum(x[:, 0] + 4.5, 5 - 0.2 * step(index)),
    "falling cap": lambda index, x: np.minimum(x[:, 0] + 4.5, 5 + 0.2 * step(index)),
    "not random": lambda index, x: np.full(len(x), 5 + step(index)),
}


@BOTH
@pytest.mark.parametrize("name", MOVING)
def test_an_atom_that_moves_is_followed_to_its_limit(name, statistic):
    problem = umimc.Problem(MOVING[name], [NORMAL])
    (result,) = toys.repeat(1, problem, statistic, tol=0.02, max_cost=1e6)
    assert result.status == "tolerance"
    assert result.value == pytest.approx(5, abs=0.02)
    assert holds(result, 5)


@BOTH
def test_an_atom_that_moves_in_two_directions(statistic):
    (result,) = toys.repeat(1, umimc.Problem(digital, [NORMAL], ndim=2), statistic, tol=0.2)
    assert result.value == pytest.approx(5, abs=0.2)
    assert holds(result, 5)


@BOTH
def test_an_atom_is_exact_at_the_end_of_a_hierarchy(statistic):
    result = umimc.estimate(umimc.Problem(digital, [NORMAL], finest=2), statistic, tol=1e-6, rng=0)
    assert (result.value, result.bias) == (5.05, 0)


@BOTH
def test_an_atom_that_cannot_be_followed_is_bias_and_a_warning(statistic):
    with pytest.warns(umimc.AccuracyWarning, match="moves with the level.*max_index"):
        result = umimc.estimate(
            umimc.Problem(digital, [NORMAL]), statistic, tol=1e-3, max_index=3, rng=0
        )
    assert result.status != "tolerance"
    assert holds(result, 5)


def test_the_note_on_an_atom_rests_on_all_the_samples():
    for result in toys.repeat(4, umimc.Problem(digital, [NORMAL]), Quantile(0.9), tol=0.2):
        (note,) = (text for text in result.notes if "is an atom" in text)
        assert f"close to {result.value:.12g} with a probability of about 0." in note


def test_a_small_budget_sees_that_an_atom_moves():
    (result,) = toys.repeat(1, umimc.Problem(digital, [NORMAL]), CVaR(0.9), budget=1000)
    assert holds(result, 5)


def test_counts_that_drift_with_the_level_are_not_taken_for_moving_atoms():
    def model(index, x):
        return np.floor(2 * x[:, 0] + 0.9 * 8.0 ** -index[0])

    (result,) = toys.repeat(1, umimc.Problem(model, [NORMAL], finest=2), Quantile(0.77), tol=0.1)
    assert (result.value, result.bias) == (1, 0)


@pytest.mark.parametrize("budget", [500, 5000])
def test_the_interval_of_a_quantile_in_a_gap_holds_its_lower_end(budget):
    def regimes(index, x):
        return x[:, 0] + 4 * (x[:, 1] > 0.8)

    problem = umimc.Problem(regimes, [stats.uniform()] * 2, finest=0)
    results = toys.repeat(12, problem, Quantile(0.8), budget=budget)
    assert sum(holds(result, 1) for result in results) >= 10
    assert sum("may be near" in str(result.warnings) for result in results) >= 9


def shortfall(baseline, beyond):
    def model(index, x):
        return baseline + 1000 * np.maximum(x[:, 0] - beyond, 0)

    return umimc.Problem(model, [NORMAL], finest=0)


@pytest.mark.parametrize("baseline", [0, 5])
def test_the_cvar_of_a_rare_loss_looks_until_it_is_seen(baseline):
    excess = 1000 * (NORMAL.pdf(3.5) - 3.5 * NORMAL.sf(3.5)) / 0.05
    results = toys.repeat(3, shortfall(baseline, 3.5), CVaR(0.95), tol=0.2)
    assert abs(toys.errors(results, baseline + excess)).max() < 0.8 < excess


def test_a_loss_that_is_never_seen_is_warned_of_and_a_budget_looks_further():
    with pytest.warns(umimc.AccuracyWarning, match=r"All [\d,]+ samples lay on.*larger budget"):
        result = umimc.estimate(shortfall(5, 9), CVaR(0.95), tol=0.1, rng=0)
    assert result.value == 5
    assert result.cost > 2**16
    (result,) = toys.repeat(1, shortfall(5, 9), CVaR(0.95), budget=3e5)
    assert result.cost > 2.5e5


@pytest.mark.parametrize("statistic", [Quantile(0.5), CVaR(0.5), CDF([0, 1])], ids=repr)
@pytest.mark.parametrize("signs", [[1 / 3, 1 / 3, 1 / 3, -1], [1, -0.5, -0.5], [0.5, 0.5]], ids=str)
def test_thresholds_take_any_coefficients(statistic, signs):
    rng, signs = np.random.default_rng(0), np.array(signs)
    statistic = statistic._calibrated(rng.standard_normal(128), True)
    y = rng.standard_normal((50, len(signs), 1))
    alone = [statistic._summarise((y[:, [k]],), np.ones(1)).estimate for k in range(len(signs))]
    found, expected = statistic._summarise((y,), signs).estimate, np.tensordot(signs, alone, 1)
    is_level = signs.min() > 0
    exact = np.s_[:] if is_level else np.s_[..., -1, :]  # only a difference is smoothed
    np.testing.assert_allclose(found[exact], expected[exact], atol=1e-12)
    same = np.repeat(y[:, :1], len(signs), axis=1)
    assert statistic._summarise((same,), signs).estimate.any() == is_level


def test_lean_grids_give_the_right_quantiles(monkeypatch):
    monkeypatch.setattr(quantile, "_MOST_FULL_GRIDS", 4)
    problem = umimc.Problem(
        lambda index, x: np.exp(x * (0.5 + 0.1 * 4.0 ** -index[0])), [NORMAL] * 5
    )
    (result,) = toys.repeat(1, problem, Quantile(0.9), tol=0.05)
    toys.assert_agrees(result, np.exp(0.5 * NORMAL.ppf(0.9)))
    assert result.status == "tolerance"


FIELD = """
import resource, numpy as np, umimc
from scipy import stats
def field(index, x):
    return (x * (1 + 0.3 * 4.0 ** -index[0]) + 1) * np.linspace(0.5, 1, 2500)
umimc.estimate(umimc.Problem(field, [stats.norm()]), umimc.Quantile(0.9), tol=0.15, rng=1)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems count memory in other units")
def test_the_quantiles_of_a_field_fit_in_a_gigabyte():
    kilobytes = int(subprocess.check_output([sys.executable, "-c", FIELD]))
    assert kilobytes < 1e6
