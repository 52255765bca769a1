"""What a run chooses for an awkward model, and what it says of that."""

import numpy as np
import pytest
import toys
from scipy import stats
from standard import SUITE

import umimc

DECAY_INPUTS = [stats.norm(10, 2), stats.norm(-1, 0.25)]
DECAY_TRUTH = 10 * np.exp(-1 + 0.25**2 / 2)
RATE = stats.lognorm(0.6, scale=3)


def rms(results, truth):
    return np.sqrt(np.mean(toys.errors(results, truth) ** 2))


def noted(results, words):
    return np.mean([any(words in note for note in result.notes) for result in results])


def explicit_euler(index, x):
    steps = 4 * 2 ** index[0]
    return (1 - x[:, 0] / steps) ** steps


def test_it_starts_above_unstable_levels():
    results = toys.repeat(16, umimc.Problem(explicit_euler, [RATE]), tol=5e-3)
    # A rare blow-up may come in a round that has a weight already. The run must then say so.
    met = [result for result in results if result.status == "tolerance"]
    assert len(met) >= 9  # about four in five are
    assert rms(met, RATE.expect(lambda rate: np.exp(-rate))) < 2 * 5e-3
    assert noted(results, "too coarse") > 0.8
    started = next(r for r in results if r.notes)
    assert started.notes[0].split()[-1] in str(started)


@pytest.mark.parametrize(
    "method",
    [umimc.UMIMC(), umimc.MIMC(), umimc.MLMC(), umimc.MC(), umimc.CoupledSum(), umimc.SingleTerm()],
    ids=repr,
)
def test_nothing_below_coarsest_is_run(method):
    model = toys.Counted(toys.fast)
    problem = toys.problem(model, ndim=2, coarsest=(2, 1))
    result = toys.repeat(1, problem, method=method, tol=0.05)[0]
    assert np.min([index for index, _ in model.calls], axis=0).tolist() == [2, 1]
    assert min(result.terms) >= (2, 1)
    toys.assert_agrees(result, 1)


def test_it_takes_the_diagonal_where_only_both_knobs_together_help():
    problem, truth, tol = SUITE["darcy_mesh_kl"]()
    results = toys.repeat(12, problem, tol=tol)
    assert noted(results, "all directions together") > 0.7
    assert rms(results, truth) < 4 * tol


@pytest.mark.slow
def test_it_keeps_the_lattice_where_mixed_differences_pay():
    results = toys.repeat(6, toys.problem(toys.smooth, ndim=3), tol=0.01)
    assert noted(results, "all directions together") == 0
    assert all(result.unbiased for result in results)


def test_single_precision_is_truncated_and_says_so():
    def decay(index, x):
        steps, x = 16 * 2 ** index[0], x.astype(np.float32)
        return x[:, 0] / (1 - x[:, 1] / steps) ** steps

    results = toys.repeat(8, umimc.Problem(decay, DECAY_INPUTS), tol=2e-3)
    assert not any(result.unbiased for result in results)
    assert all("float32" in r.warnings[0] and "jax_enable_x64" in r.warnings[0] for r in results)
    assert rms(results, DECAY_TRUTH) < 2 * 2e-3


def test_levels_that_add_steps_are_taken_in_doubling_strides():
    def decay(index, x):
        steps = 4 * (index[0] + 1)
        return x[:, 0] / (1 - x[:, 1] / steps) ** steps

    problem = umimc.Problem(decay, DECAY_INPUTS, cost=lambda index: index[0] + 1)
    results = toys.repeat(20, problem, tol=0.01)
    assert noted(results, "not geometric") == 1
    assert rms(results, DECAY_TRUTH) < 1.6 * 0.01
    findings = umimc.diagnose(problem, max_index=6, samples=1000, rng=1).findings
    assert "not_geometric" in [finding.kind for finding in findings]


@pytest.mark.parametrize("goal", [{"rtol": 0.2}, {"budget": 2e5}, {"tol": 2e-4}], ids=str)
@pytest.mark.parametrize("finest", [0, None])
def test_a_rare_event_is_found(goal, finest):
    def exceeds(index, x):
        return x[:, 0] * (1 + 0.01 * 4.0 ** -index[0] * (finest is None)) > 3.09

    results = toys.repeat(8, umimc.Problem(exceeds, [stats.norm()], finest=finest), **goal)
    assert all(result.standard_error > 0 for result in results)
    assert rms(results, stats.norm.sf(3.09)) < 4e-4


def test_an_event_that_is_never_seen_has_an_error_bar_and_a_warning():
    problem = umimc.Problem(lambda index, x: x[:, 0] > 9, [stats.norm()], finest=0)
    with pytest.warns(umimc.AccuracyWarning, match="none was seen") as caught:
        result = umimc.estimate(problem, budget=1000, rng=0)
    assert result.value == 0
    assert result.confidence_interval()[1] > 2 / 1000
    assert [str(w) for w in result.warnings] == [str(w.message) for w in caught]


def test_a_conserved_output_takes_no_work():
    def with_total(index, x):
        first = toys.smooth(index, x)
        return np.column_stack([first, (first + 0.7) + (0.3 - first)])

    alone, both = (toys.repeat(6, toys.problem(m), tol=0.02) for m in (toys.smooth, with_total))
    assert np.median([r.cost for r in both]) < 1.3 * np.median([r.cost for r in alone])
    assert both[0].value[1] == pytest.approx(1, abs=1e-12)


def test_without_a_margin_it_truncates_even_under_a_budget():
    problem = toys.problem(cost=lambda index: 8.0 ** index[0])
    with pytest.warns(umimc.RateWarning, match="truncated MIMC"):
        result = umimc.estimate(problem, method=umimc.UMIMC(extrapolate=False), budget=1e5, rng=0)
    assert not result.unbiased
    assert result.cost <= 1e5
    toys.assert_agrees(result, 1)


def test_an_unseen_outlier_that_spoils_the_tolerance_is_not_called_success():
    def late_surprise(index, x):
        calls.append(len(x))
        return x[:, 0] * (1 if sum(calls) < 2000 else 5)

    calls = []
    problem = umimc.Problem(late_surprise, [stats.norm()], finest=0)
    with toys.quietly():
        result = umimc.estimate(problem, method=umimc.SingleTerm(), tol=0.02, rng=0)
    assert result.standard_error > 1.5 * 0.02
    assert result.status == "missed"
    assert result.warnings
    calls.clear()
    default = toys.repeat(1, problem, tol=0.02)[0]
    assert (default.status, default.unbiased) == ("missed", True)
