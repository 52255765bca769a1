import math
import re
from concurrent.futures import ThreadPoolExecutor

import models
import numpy as np
import pytest
import toys
from matplotlib.figure import Figure

import umimc
from umimc.diagnosis.fits import fit_rate
from umimc_problems import ivp, spde


def kinds(problem, statistic=None, samples=2000, max_index=5):
    found = umimc.diagnose(
        problem, statistic or umimc.Mean(), max_index=max_index, samples=samples, rng=0
    )
    # The clock is tested apart, with one that does not depend on the machine.
    return [finding.kind for finding in found.findings if finding.kind != "cost_disagrees"]


def test_terms_and_rates():
    found = umimc.diagnose(toys.problem(ndim=2), max_index=(6, 4), samples=2000, rng=0)
    np.testing.assert_allclose(found.rates.mean, [1, 2], atol=0.1)
    np.testing.assert_allclose(found.rates.variance, [2, 4], atol=0.2)
    np.testing.assert_allclose(found.rates.cost, [1, 1])
    root = found.terms[0, 0]
    assert len(found.terms) == 35
    assert root.mean == root.value == pytest.approx(math.exp(0.5) + 0.6, abs=0.17)
    assert root.variance == pytest.approx(math.e * 4 / 3, rel=0.15)
    assert root.kurtosis == pytest.approx(2.925, abs=0.45)
    assert root.seconds > 0
    assert "direction 1" in str(found)
    rerun = umimc.estimate(toys.problem(ndim=2), method=umimc.UMIMC(found.rates), tol=0.05, rng=0)
    toys.assert_agrees(rerun, 1)


def test_a_rate_is_the_weighted_fit_to_the_printed_column():
    found = umimc.diagnose(toys.problem(coarsest=1), max_index=6, samples=500, rng=0)
    first, last = map(int, re.findall(r"levels (\d)–(\d)", str(found))[1])
    terms = [found.terms[(level,)] for level in range(first, last + 1)]
    errors = np.array([math.sqrt((term.kurtosis - 1) / 500 + 0.02**2) for term in terms])
    logs = np.log2([term.variance for term in terms])
    line, covariance = np.polyfit(
        range(len(terms)), logs, 1, w=math.log(2) / errors, cov="unscaled"
    )
    assert (first > 1, last) == (True, 6)
    assert found.rates.variance[0] == pytest.approx(-line[0])
    assert 0.999 < found.rate_errors.variance[0] / math.sqrt(covariance[0, 0]) < 3


def test_a_fit_starts_where_the_levels_lie_on_a_line():
    levels, errors = np.arange(7), np.full(7, 0.05)
    straight = fit_rate(levels, 4.0**-levels, errors)
    late = fit_rate(levels, np.array([1, 1, 1, 1, 2**-2, 2**-4, 2**-6]), errors)
    assert (straight.rate, late.rate) == pytest.approx((2, 2))
    assert (straight.levels[0], late.levels[0]) == (0, 3)
    assert np.isnan(fit_rate(levels[:1], errors[:1], errors[:1]).rate)


def test_the_standard_error_of_a_rate_is_its_scatter():
    levels = np.arange(6)
    noisy = 4.0**-levels * np.random.default_rng(0).lognormal(0, 0.2, (2000, 6))
    fits = [fit_rate(levels, values, np.full(6, 0.2)) for values in noisy]
    assert 0.8 < np.std([(fit.rate - 2) / fit.error for fit in fits]) < 1.07


def test_means_that_are_noise_get_no_rate():
    problem = toys.problem(lambda index, x: x[:, 1] * (1 + 2.0 ** -index[0]))
    found = umimc.diagnose(problem, max_index=5, samples=500, rng=0)
    assert np.isnan(found.rates.mean[0])
    assert "not seen" in str(found)


def test_the_slowest_output_is_shown_and_named_however_small_it_is():
    def model(index, x):
        flat = 1e-6 * (x[:, 0] + (-1) ** index[0] * x[:, 1])
        return {"price": toys.smooth(index, x), "delta": flat}

    found = umimc.diagnose(toys.problem(model), max_index=5, samples=1000, rng=0)
    assert found.component == "delta"
    assert str(found).startswith("Shown: 'delta'")
    assert f"{found.terms[(5,)].variance[1]:.3g}" in str(found)
    assert found.rates.variance[0] == pytest.approx(0, abs=0.1)
    assert "of 'delta' do not shrink" in found.findings[0]
    price = found.select("price")
    assert price.rates.variance[0] == pytest.approx(2, abs=0.3)
    assert str(price) == str(found.select(0))
    assert f"{found.terms[(5,)].variance[0]:.3g}" in str(price)
    with pytest.raises(ValueError, match=r"No component 'vega'. Use a name such as 'delta'"):
        found.select("vega")


def test_a_quantile_is_named_by_its_probability():
    found = umimc.diagnose(
        ivp.problem(), umimc.Quantile([0.5, 0.9]), max_index=1, samples=200, rng=0
    )
    assert found.select(1).component == "0.9"


def test_the_consistency_column_is_giless():
    terms = umimc.diagnose(toys.problem(), max_index=2, samples=100, rng=0).terms
    fine, coarse = terms[(2,)], terms[(1,)]
    errors = np.sqrt([fine.variance, fine.value_variance, coarse.value_variance]).sum() / 10
    gap = abs(fine.mean - fine.value + coarse.value)
    assert fine.consistency == pytest.approx(gap / (3 * errors), rel=1e-5)
    assert np.isnan(terms[(0,)].consistency)


@pytest.mark.parametrize(("antithetic", "rate"), [(True, 2), (False, 1)])
def test_the_spde_needs_its_antithetic_coupling(antithetic, rate):
    problem = spde.problem(antithetic=antithetic)
    found = umimc.diagnose(problem, umimc.Ratio(), max_index=(6, 1), samples=1000, rng=0)
    assert found.rates.variance[0] == pytest.approx(rate, abs=0.25)
    serious = [finding.kind for finding in found.findings if finding.kind != "cost_disagrees"]
    assert serious == ([] if antithetic else ["no_unbiased_estimator"])


def test_healthy_models_have_no_findings():
    assert kinds(ivp.problem()) == []
    assert kinds(ivp.problem(), umimc.Variance()) == []
    assert kinds(models.MODELS["inputs function"].problem) == []


def test_enough_samples_clear_a_high_kurtosis():
    rare = toys.problem(lambda index, x: (x[:, 1] > 0.992) * (1 + 4.0 ** -index[0]))
    assert "high_kurtosis" in kinds(rare, samples=2000, max_index=2)
    assert "high_kurtosis" not in kinds(rare, samples=50_000, max_index=2)


def test_euler_maruyama():
    assert kinds(models.EULER) == ["no_unbiased_estimator"]


def test_noise_that_is_not_shared():
    private = np.random.default_rng(0)
    assert "no_convergence" in kinds(toys.problem(lambda index, x: private.normal(size=len(x))))


def test_noise_that_is_coarsened_wrongly():
    def model(index, increments):
        steps = 2 * 2 ** index[0]
        return increments.reshape(len(increments), steps, -1).mean(axis=2).sum(axis=1) ** 2

    assert "inconsistent_corners" in kinds(umimc.Problem(model, models.brownian))


def test_averaged_outputs_are_right_for_a_mean_alone():
    def model(index, x):
        return x.reshape(len(x), -1, 2 << index[0]).mean(axis=2).mean(axis=1)

    def inputs(rng, n, index):
        return rng.normal(size=(n, 1)) + 2 * rng.normal(size=(n, 2 << index[0]))

    nested = umimc.Problem(model, inputs)
    assert kinds(nested, samples=10_000, max_index=2) == []
    for statistic in (umimc.Variance(), umimc.Quantile(0.95)):
        assert "inconsistent_corners" in kinds(nested, statistic, samples=10_000, max_index=2)


def implicit_euler(steps, x):
    return (10 + x[:, 0]) / (1 + (1 + x[:, 1] / 4) / steps) ** steps


def test_single_precision():
    problem = toys.problem(lambda index, x: implicit_euler(16 << index[0], x.astype(np.float32)))
    found = umimc.diagnose(problem, max_index=9, samples=500, rng=0)
    assert found.findings[0].kind == "rounding"
    assert "float32" in found.findings[0]
    assert found.rates.variance[0] > 1.2
    assert kinds(problem, max_index=2) == []


def test_levels_that_add_steps():
    problem = toys.problem(lambda index, x: implicit_euler(4 + 4 * index[0], x))
    assert kinds(problem, max_index=6) == ["not_geometric"]


def test_a_diagonal_without_a_margin():
    problem = toys.problem(lambda index, x: x[:, 0] * (1 + 0.1 * 2 ** (-0.8 * max(index))), ndim=2)
    first, *_ = umimc.diagnose(problem, max_index=3, samples=1000, rng=0).findings
    assert (first.kind, first[:21]) == ("no_unbiased_estimator", "In directions 0 and 1")


def test_a_slow_bias_without_noise():
    assert kinds(toys.problem(lambda index, x: x[:, 0] + 2 ** (-0.4 * index[0]))) == [
        "no_unbiased_estimator"
    ]


def test_differences_that_end_or_are_harmless_are_no_fault():
    assert kinds(models.MODELS["exact from level 3"].problem) == []
    assert kinds(toys.problem(lambda index, x: x[:, 0] + 1e-7 * (-1) ** index[0] * x[:, 1])) == []
    assert kinds(toys.problem(lambda index, x: x[:, 0] + index[0] * x[:, 1] / 99, finest=3)) == []


def test_a_threshold():
    assert "high_kurtosis" in kinds(models.MODELS["discontinuous"].problem, samples=20_000)


def test_a_useless_coarsest_level():
    problem = toys.problem(lambda index, x: toys.smooth(index, x) if index[0] else 3 * x[:, 1])
    assert kinds(problem) == ["coarsest_too_coarse"]


@pytest.mark.parametrize(("growth", "disagrees"), [(2, False), (4, True), (1, True)])
def test_the_clock(monkeypatch, growth, disagrees):
    now = [0.0]

    def model(index, x):
        now[0] += 1e-3 * len(x) * growth ** index[0]
        return toys.smooth(index, x)

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    found = umimc.diagnose(toys.problem(model), max_index=5, samples=200, rng=0)
    assert found.time_rates[0] == pytest.approx(math.log2(growth))
    assert [finding.kind for finding in found.findings] == ["cost_disagrees"] * disagrees


def comparison(**options):
    methods = {"whole": umimc.UMIMC(), "cut": {"method": umimc.MLMC(), "max_index": 1}}
    arguments = {"budgets": [2e3, 5e4], "repeats": 12, "reference": 1, "rng": 0} | options
    return umimc.compare(toys.problem(toys.fast), methods, **arguments)


@pytest.mark.slow
def test_compare_measures_errors_over_independent_runs():
    found = comparison()
    values = np.array([run.value for run in found.results["whole"][1]])
    assert len(set(values)) == 12
    assert found.rmse["whole"][1] == pytest.approx(np.sqrt(np.mean((values - 1) ** 2)))
    assert found.bias["cut"][1] == pytest.approx(math.exp(0.05) - 1 + 0.075, abs=0.02)
    assert found.rmse["whole"][1] < found.rmse["cut"][1] / 3
    np.testing.assert_allclose(found.cost["cut"], [2e3, 5e4], rtol=0.1)
    assert found.coverage["whole"][1] > 0.6
    assert len(str(found).splitlines()) == 5


@pytest.mark.filterwarnings("ignore:default warned")  # a run with a tail may miss
@pytest.mark.parametrize(("name", "option"), [("tolerances", "tol"), ("max_costs", "max_cost")])
def test_compare_at_tolerances_or_ceilings(name, option):
    goals = {"tolerances": [0.2, 0.02], "max_costs": [1e3, 2e4]}[name]
    methods = {"a<b": {"method": umimc.MIMC(), "sampling": "random"}, "default": umimc.UMIMC()}
    found = umimc.compare(toys.problem(), methods, repeats=3, reference=1, rng=0, **{name: goals})
    assert (found.budgets, getattr(found, name).tolist()) == (None, goals)
    for goal, runs in zip(goals, found.results["a<b"], strict=True):
        reached = [run.cost if option == "max_cost" else run.standard_error for run in runs]
        assert goal / 3 < min(reached) <= max(reached) <= goal
    frame = found.to_frame()
    assert frame.index.names == ["method", option]
    assert frame.loc["default", "rmse"].tolist() == found.rmse["default"].tolist()
    assert option in str(found)
    assert "<td>a&lt;b</td>" in found._repr_html_()
    assert len(umimc.plot.rmse(found, Figure().subplots()).lines) == 3


def test_compare_reports_samples_by_level_and_the_error_of_its_rmse():
    problem = toys.problem(lambda index, x: toys.fast(index, x)[:, None] * [1, 9], ndim=2)
    methods = {"MIMC": {"method": umimc.MIMC(), "sampling": "random"}}
    found = umimc.compare(problem, methods, tolerances=[1], repeats=3, reference=[1, 9], rng=0)
    (runs,) = found.results["MIMC"]
    first = [run.terms[1, 0].samples + run.terms[0, 1].samples for run in runs]
    assert found.samples["MIMC"][0, 1] == pytest.approx(np.mean(first))
    squares = [(run.value[1] - 9) ** 2 for run in runs]
    error = np.std(squares, ddof=1) / math.sqrt(3) / (2 * math.sqrt(np.mean(squares)))
    assert found.rmse_error["MIMC"][0, 1] == pytest.approx(error)
    for words in (f"± {error:.2g}", "largest RMSE", "tol² × cost"):
        assert words in str(found)


@pytest.mark.slow
def test_compare_takes_an_accurate_run_as_its_reference():
    close = umimc.estimate(toys.problem(toys.fast), tol=1e-3, rng=0)
    by_run, by_value = (comparison(repeats=2, reference=x) for x in (close, close.value))
    assert str(by_run) == str(by_value) != str(comparison(repeats=2))


def test_compare_takes_one_kind_of_goal():
    for goals in ({"budgets": None}, {"tolerances": 0.1}):
        with pytest.raises(TypeError, match="exactly one of budgets, tolerances and max_costs"):
            comparison(**goals)
    with pytest.raises(ValueError, match="'tol', which tolerances sets"):
        umimc.compare(toys.problem(), {"a": {"tol": 1}}, tolerances=1, repeats=1, reference=1)


@pytest.mark.slow
def test_compare_gives_the_same_bits_on_workers():
    with ThreadPoolExecutor(3) as threads:
        found = [comparison(repeats=3, workers=workers).results for workers in (1, 2, threads)]
    assert found[0] == found[1] == found[2]


def test_compare_gathers_warnings():
    with pytest.warns(umimc.AccuracyWarning, match="tight warned 3 times") as caught:
        umimc.compare(
            toys.problem(), {"tight": {"tol": 1e-4}}, budgets=[5e3], repeats=3, reference=1, rng=0
        )
    assert len(caught) == 1


def test_compare_checks_its_reference():
    with pytest.raises(ValueError, match=r"reference has shape \(2,\)"):
        comparison(reference=[1, 1])
