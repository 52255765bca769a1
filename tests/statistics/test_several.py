"""A dict of statistics, with every method, with workers and with a checkpoint."""

import numpy as np
import pytest
import toys
from long_run_tools import Metered, decay_problem
from scipy import stats

import umimc

NORMAL = stats.norm(1, 1)
SCALES = np.array([1, 2])
TRUTHS = {
    "mean": (umimc.Mean(), 0.06, SCALES),
    "deviation": (umimc.StandardDeviation(), 0.06, SCALES),
    "third": (umimc.CentralMoment(3), 1.0, [0, 0]),
    "skewness": (umimc.Skewness(), 0.1, [0, 0]),
    "kurtosis": (umimc.Kurtosis(), 0.2, [0, 0]),
    "risk": (umimc.Probability(above=2), 0.015, NORMAL.sf(2 / SCALES)),
    "cdf": (umimc.CDF([0, 1]), 0.015, NORMAL.cdf(np.divide.outer([0, 1], SCALES))),
    "quantile": (umimc.Quantile(0.9), 0.1, NORMAL.ppf(0.9) * SCALES),
    "cvar": (umimc.CVaR(0.9), 0.1, (1 + 10 * NORMAL.pdf(NORMAL.ppf(0.9))) * SCALES),
}
WANTED, TOLS = ({name: entry[i] for name, entry in TRUTHS.items()} for i in (0, 1))
RANDOMISED = [umimc.UMIMC(), umimc.CoupledSum(), umimc.IndependentSum(), umimc.SingleTerm()]
TRUNCATED = [umimc.MC(), umimc.MLMC(), umimc.MIMC()]
CASES = [
    *((method, "random") for method in RANDOMISED + TRUNCATED),
    *((method, "qmc") for method in [umimc.UMIMC(), umimc.MLMC()]),
]
THREE = {"mean": umimc.Mean(), "fourth": umimc.CentralMoment(4), "q": umimc.Quantile(0.95)}


def two_outputs(index, x):
    """Tends to (a, 2a)."""
    return np.multiply.outer(toys.fast(index, x * [1, 0]), SCALES)


@pytest.mark.parametrize(("method", "sampling"), CASES, ids=str)
@pytest.mark.slow
def test_every_method_with_every_statistic(method, sampling):
    problem = toys.problem(two_outputs, ndim=2)
    (results,) = toys.repeat(1, problem, WANTED, method=method, sampling=sampling, tol=TOLS)
    assert list(results) == list(WANTED)
    for name, (_, tol, truth) in TRUTHS.items():
        assert np.shape(results[name].value) == np.shape(truth)
        assert np.all(abs(results[name].value - truth) < 5 * tol), name
        assert np.all(results[name].standard_error < 3 * tol), name
    unbiased = [name for name, result in results.items() if result.unbiased]
    assert unbiased == ["mean", "third"] * (method in RANDOMISED)


@pytest.mark.parametrize("method", [umimc.SingleTerm(), umimc.MLMC()], ids=str)
@pytest.mark.parametrize("name", ["kurtosis", "risk", "quantile", "cvar"])
def test_a_statistic_alone(name, method):
    statistic, tol, truth = TRUTHS[name]
    (result,) = toys.repeat(1, toys.problem(two_outputs), statistic, method=method, tol=tol)
    assert np.all(abs(result.value - truth) < 5 * tol)
    assert not result.unbiased


def test_each_tolerance_steers_and_a_statistic_without_one_does_not():
    def run(**goal):
        return umimc.estimate(decay_problem(), THREE, sampling="random", rng=1, **goal)

    by_mean, by_quantile = run(tol={"mean": 0.02}), run(tol={"mean": 0.02}, rtol={"q": 0.003})
    assert by_mean["mean"].standard_error == pytest.approx(0.02, rel=0.4)
    assert by_mean["q"].standard_error > 0.04
    assert by_quantile["q"].standard_error == pytest.approx(0.003 * 6.068, rel=0.3)
    assert by_quantile.cost > 4 * by_mean.cost
    toys.assert_agrees(by_mean["q"], 6.067815)


def test_each_has_its_own_status():
    with pytest.warns(umimc.AccuracyWarning, match="tolerance of 'q' was not met"):
        results = umimc.estimate(
            decay_problem(), THREE, tol={"mean": 0.1, "q": 1e-4}, budget=2e4, rng=1
        )
    assert (results["mean"].status, results["q"].status) == ("tolerance", "budget")
    assert results.status == "budget"
    assert results.warnings == results["q"].warnings != results["mean"].warnings


def test_the_cost_is_that_of_one_run():
    model = Metered()
    results = umimc.estimate(decay_problem(model), THREE, tol={"q": 0.05}, rng=1)
    assert results.cost == results["mean"].cost == model.cost


def test_statistics_of_other_designs_share_a_run():
    wanted = {"partial": umimc.PartialVariance("a"), "median": umimc.Quantile(0.5)}
    results = umimc.estimate(toys.problem(), wanted, tol=0.03, rng=1)
    np.testing.assert_allclose([result.value for result in results.values()], 1, atol=0.15)


@pytest.mark.parametrize(
    ("statistics", "options", "words"),
    [
        ({}, {"tol": 1}, "empty"),
        ({1: umimc.Mean()}, {"tol": 1}, "names must be strings"),
        ({"mean": umimc.Mean}, {"tol": 1}, r"statistic\['mean'\]"),
        (THREE, {"tol": {"Q": 1}}, "tol has 'Q'.*'mean', 'fourth', 'q'"),
        (THREE, {"rtol": {"q": -1}}, r"rtol\['q'\]"),
        (THREE, {"tol": {}}, "Give tol or rtol"),
        (umimc.Mean(), {"tol": {"mean": 1}}, "tol"),
        (THREE, {"budget": 3}, "budget=3 is too small"),
        (THREE["q"], {"tol": 1, "method": umimc.MLMC("optimal")}, r"not Quantile.*=0\.95\)\. Use"),
        (THREE, {"tol": 1, "method": umimc.CoupledSum(), "sampling": "qmc"}, "qmc"),
    ],
)
def test_bad_arguments_are_refused_before_the_model_is_called(statistics, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        umimc.estimate(toys.problem(toys.never_called), statistics, **options)


@pytest.mark.slow
def test_workers_give_the_same_bits():
    def run(workers):
        wanted = WANTED | {"cdf": umimc.CDF()}
        return umimc.estimate(decay_problem(finest=2), wanted, budget=2000, rng=1, workers=workers)

    assert run(2) == run(1)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_an_interrupted_run_goes_on_to_the_same_bits(sampling, tmp_path):
    model = Metered()

    def run(**options):
        wanted = THREE | {"cvar": umimc.CVaR(0.9), "cdf": umimc.CDF()}
        problem = decay_problem(model)
        return umimc.estimate(problem, wanted, tol={"q": 0.04}, sampling=sampling, rng=1, **options)

    whole, calls, paid = run(), model.calls, 0
    for stop in (3, calls // 2, calls // 3):  # the first is during calibration
        model.reset(interrupt_at=stop)
        with pytest.raises(KeyboardInterrupt) as caught:
            run(checkpoint=tmp_path / "run.sqlite")
        paid += model.cost
    assert caught.value.result.status == "interrupted"
    model.reset()
    assert run(checkpoint=tmp_path / "run.sqlite") == whole
    assert paid > 0.2 * whole.cost  # so that starting afresh would show
    assert paid + model.cost < 1.1 * whole.cost


@pytest.mark.filterwarnings("ignore::umimc.RateWarning")  # with or without a tail
def test_a_tighter_run_reuses_a_checkpoint_and_another_quantile_does_not(tmp_path):
    model = Metered()

    def run(p, tol):
        options = {"sampling": "random", "rng": 1, "checkpoint": tmp_path / "run.sqlite"}
        model.reset()
        return umimc.estimate(decay_problem(model), umimc.Quantile(p), tol=tol, **options)

    first, second = run(0.95, 0.02), run(0.95, 0.015)
    assert second.cost - model.cost > first.cost / 2
    with pytest.raises(umimc.CheckpointError, match="another statistic"):
        run(0.9, 0.02)
