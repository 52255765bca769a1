"""`Problem.from_models` and `MLBLUE`, as a user meets them."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import polygamma

import umimc

UNIT = [stats.uniform()]
COSTS = {"cube": 1, "square": 0.1, "line": 0.01}
TRUTHS = [
    (umimc.Mean(), 1 / 4),
    (umimc.Variance(), 9 / 112),
    (umimc.Probability(above=0.216), 0.4),
]


def cube(x):
    return x[:, 0] ** 3


def square(x):
    return x[:, 0] ** 2


def line(x):
    return x[:, 0]


def ensemble(costs=COSTS, inputs=UNIT, vectorized=True, **changes):
    models = {"square": square, "cube": cube, "line": line} | changes
    return umimc.Problem.from_models(
        models, inputs, costs=costs, target="cube", vectorized=vectorized
    )


def is_near(result, truth):
    low, high = result.confidence_interval(0.9999)
    return np.all((low - 1e-12 <= truth) & (truth <= high + 1e-12))


@pytest.mark.parametrize("sampling", ["random", "auto"])
@pytest.mark.parametrize(("statistic", "truth"), TRUTHS, ids=repr)
def test_a_budget_is_used_and_beats_the_target_alone(statistic, truth, sampling):
    result = umimc.estimate(ensemble(), statistic, budget=600, sampling=sampling, rng=1)
    assert is_near(result, truth)
    assert (result.unbiased, result.status, result.method[:6]) == (True, "budget", "MLBLUE")
    assert 500 < result.cost <= 600 + 1e-9
    calibration = 24 * sum(COSTS.values()) * isinstance(statistic, umimc.Probability)
    used = sum(model.cost for model in result.models.values())
    assert used + calibration == pytest.approx(result.cost)
    assert result.saving > 3


@pytest.mark.parametrize("goal", [{"tol": 2e-3}, {"rtol": 2e-2}], ids=str)
@pytest.mark.parametrize(("statistic", "truth"), TRUTHS, ids=repr)
def test_a_tolerance_is_met(statistic, truth, goal):
    result = umimc.estimate(ensemble(), statistic, sampling="random", rng=1, **goal)
    assert is_near(result, truth)
    assert (result.unbiased, result.status) == (True, "tolerance")
    assert 0.5 < result.standard_error / goal.get("tol", 2e-2 * truth) < 1.25


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["random", "auto"])
@pytest.mark.parametrize(("statistic", "truth"), TRUTHS, ids=repr)
@pytest.mark.filterwarnings("ignore:About .* runs carry")  # those runs count too
def test_runs_average_to_the_truth_and_their_intervals_hold_it(statistic, truth, sampling):
    options = {"budget": 120, "sampling": sampling}
    runs = [umimc.estimate(ensemble(), statistic, rng=seed, **options) for seed in range(120)]
    errors = np.array([run.value - truth for run in runs])
    low, high = np.array([run.confidence_interval() for run in runs]).T
    assert abs(errors.mean()) < 4 * stats.sem(errors)
    assert np.mean((low < truth) & (truth < high)) > 0.86


def test_the_variance_is_near_the_least_at_a_known_covariance():
    # With one cheap model of cost c, the least variance is σ² (√((1 − ρ²)(1 + c)) + ρ√c)² or less.
    models, rho = {"cube": cube, "square": square}, np.sqrt(35) / 6
    costs = {"cube": 1, "square": 0.05}
    problem = umimc.Problem.from_models(models, UNIT, costs=costs, target="cube")
    result = umimc.estimate(problem, budget=3000, sampling="random", rng=1)
    saving = (np.sqrt((1 - rho**2) * 1.05) + rho * np.sqrt(0.05)) ** -2
    assert result.saving == pytest.approx(saving, rel=0.2)
    assert result.models["square"].correlation == pytest.approx(rho, abs=0.003)


@pytest.mark.parametrize(
    "changes",
    [
        {"line": square},
        {"line": lambda x: np.zeros(len(x))},
        {"line": lambda x: np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2},
        {"square": lambda x: 1e9 - 1e6 * square(x), "line": lambda x: 1e-6 * line(x)},
    ],
    ids=["twins", "constant", "constant but for rounding", "other units"],
)
def test_degenerate_models_simply_work(changes):
    result = umimc.estimate(ensemble(**changes), budget=300, sampling="random", rng=1)
    assert is_near(result, 1 / 4)
    assert result.saving > 2


@pytest.mark.parametrize("goal", [{"tol": 1e-6}, {"rtol": 1e-6}], ids=str)
def test_a_constant_target_is_confirmed(goal):
    result = umimc.estimate(ensemble(cube=lambda x: np.full(len(x), 7.1)), rng=1, **goal)
    assert result.value == pytest.approx(7.1, abs=1e-12)
    assert 2048 <= result.models["cube"].runs < 20_000


@pytest.mark.parametrize("value", [0.0, 7.1])
def test_a_target_that_a_small_budget_finds_constant_gets_a_warning(value):
    with pytest.warns(umimc.AccuracyWarning, match="the same in all .. runs of the target"):
        result = umimc.estimate(ensemble(cube=lambda x: np.full(len(x), value)), budget=50, rng=1)
    assert result.value == pytest.approx(value, abs=1e-12)


def test_a_model_that_equals_the_target_is_confirmed_or_doubted():
    problem = ensemble(square=cube)
    with pytest.warns(umimc.AccuracyWarning, match="gave the target exactly"):
        assert is_near(umimc.estimate(problem, budget=300, sampling="random", rng=1), 1 / 4)
    result = umimc.estimate(problem, tol=1e-3, sampling="random", rng=1)
    assert is_near(result, 1 / 4)
    assert result.saving > 2


def test_a_useless_model_is_dropped_after_the_pilot():
    problem = ensemble(COSTS | {"square": 0.5}, UNIT * 2, square=lambda x: x[:, 1])
    result = umimc.estimate(problem, budget=2000, sampling="random", rng=1)
    assert result.models["square"].cost < 0.1 * result.cost


def test_a_useful_model_is_found_among_twelve():
    models = {f"noise {k}": lambda x, k=k: x[:, k] for k in range(1, 11)}
    costs = {name: 0.002 * k for k, name in enumerate(models, 1)} | {"cube": 1, "square": 0.009}
    models |= {"cube": cube, "square": square}
    problem = umimc.Problem.from_models(models, UNIT * 11, costs=costs, target="cube")
    result = umimc.estimate(problem, budget=500, sampling="random", rng=1)
    assert is_near(result, 1 / 4)
    assert result.saving > 5


def test_each_output_has_its_own_weights():
    def outputs(first, second):
        return lambda x: {"a": first(x), "b": 1e3 * second(x[:, ::-1]), "zero": 0 * x[:, 0]}

    changes = {"cube": (cube, cube), "square": (square, line), "line": (line, square)}
    problem = ensemble(inputs=UNIT * 2, **{name: outputs(*own) for name, own in changes.items()})
    result = umimc.estimate(problem, tol=[5e-3, 5, 1], sampling="random", rng=1)
    assert is_near(result, [1 / 4, 250, 0])
    assert result.outputs["b"].standard_error < 1.25 * 5
    assert result.models["line"].correlation[:2] == pytest.approx([0.917, 0.986], abs=0.04)


@pytest.mark.parametrize("budget", [6, 9, 16, 17, 40])
def test_the_check_of_a_model_s_axes_stays_within_the_budget(budget):
    models = {name: lambda x, k=k: np.tile(x**k, 4) for k, name in enumerate(COSTS, 1)}
    assert umimc.estimate(ensemble(**models), budget=budget, rng=1).cost <= budget + 1e-9


def test_an_event_that_no_run_showed_has_an_error_bar():
    with pytest.warns(umimc.AccuracyWarning, match="Y > 2 was the same"):
        result = umimc.estimate(ensemble(), umimc.Probability(above=2), budget=100, rng=1)
    assert result.value == 0
    assert 0.005 < result.confidence_interval().high < 0.1


def test_rtol_on_a_value_of_zero_gives_up(monkeypatch):
    monkeypatch.setattr("umimc.ensemble.mlblue._PATIENCE", 1000)
    with pytest.raises(umimc.IndeterminateError, match="Give tol as well"):
        umimc.estimate(ensemble(), umimc.Probability(above=2), rtol=0.1, rng=1)
    with pytest.warns(umimc.AccuracyWarning, match="the same in all"):
        umimc.estimate(ensemble(), umimc.Probability(above=2), rtol=0.1, tol=0.01, rng=1)


def test_a_tolerance_out_of_reach_is_refused_or_cut_by_a_budget():
    with pytest.raises(ValueError, match="Loosen the tolerance"):
        umimc.estimate(ensemble(), tol=1e-12, sampling="random", rng=1)
    with pytest.warns(umimc.AccuracyWarning, match="under the budget"):
        result = umimc.estimate(ensemble(), tol=1e-12, budget=300, sampling="random", rng=1)
    assert (result.unbiased, result.status) == (True, "budget")
    assert 290 < result.cost <= 300 + 1e-9


def test_a_small_budget_runs_the_target_alone_and_says_so():
    result = umimc.estimate(ensemble(), budget=12, rng=1)
    assert [model.runs > 0 for model in result.models.values()] == [False, False, True]
    assert result.unbiased
    assert "ran the target alone" in str(result)
    with pytest.raises(ValueError, match=r"too small.* is 4\."):
        umimc.estimate(ensemble(), budget=3)
    assert umimc.estimate(ensemble(), budget=4, rng=1).unbiased


def test_a_model_that_costs_more_than_the_target_is_left_out():
    result = umimc.estimate(ensemble(COSTS | {"square": 2}), tol=0.01, rng=1)
    assert "left out ['square']" in result.notes[0]
    assert np.isnan(result.models["square"].correlation)


def test_costs_can_be_measured():
    result = umimc.estimate(ensemble("time"), tol=5e-3, sampling="random", rng=1)
    assert is_near(result, 1 / 4)
    assert result.unbiased


@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.Variance()], ids=repr)
def test_failed_samples_of_the_target_can_be_skipped(statistic):
    problem = ensemble(cube=lambda x: np.where(x[:, 0] * 1e3 % 1 < 0.3, np.nan, cube(x)))
    with pytest.warns(umimc.FailureWarning):
        result = umimc.estimate(problem, statistic, budget=80, on_failure="skip", rng=1)
    assert is_near(result, dict(TRUTHS)[statistic])
    assert not result.unbiased


def test_an_interrupted_run_has_the_estimate_of_its_finished_stages():
    calls = []

    def impatient(x):
        calls.append(len(x))
        if sum(calls) > 200:
            raise KeyboardInterrupt
        return cube(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        umimc.estimate(ensemble(cube=impatient), budget=1000, rng=1)
    result = caught.value.result
    assert (result.status, result.unbiased) == ("interrupted", False)
    assert is_near(result, 1 / 4)


@pytest.mark.slow
def test_the_order_of_the_models_and_the_workers_do_not_matter(pool):
    models = {"line": line, "cube": cube, "square": square}
    problem = umimc.Problem.from_models(models, UNIT, costs=COSTS, target="cube")
    result = umimc.estimate(problem, method=umimc.MLBLUE(), budget=50, rng=1, workers=pool)
    assert result == umimc.estimate(ensemble(), budget=50, rng=1)


def test_compare_takes_an_ensemble():
    methods = {"MLBLUE": umimc.MLBLUE(), "MC": {"method": umimc.MC(), "sampling": "random"}}
    table = umimc.compare(ensemble(), methods, budgets=[300], repeats=8, reference=1 / 4, rng=1)
    assert table.rmse["MLBLUE"][0] < table.rmse["MC"][0] / 2
    assert "MLBLUE" in str(table)


@pytest.mark.parametrize(("statistic", "truth"), TRUTHS, ids=repr)
def test_unbiased_can_be_insisted_on(statistic, truth):
    result = umimc.estimate(ensemble(), statistic, budget=100, unbiased=True, rng=1)
    assert result.unbiased
    assert is_near(result, truth)


def test_what_rules_out_unbiased_is_refused_before_any_sample():
    problem = ensemble("time", cube=lambda x: pytest.fail("The model ran."))
    with pytest.raises(ValueError, match=r"max_cost.*unbiased=True"):
        umimc.estimate(problem, max_cost=1, unbiased=True)


def test_diagnose_says_what_to_do_instead():
    with pytest.raises(ValueError, match=r"no levels.*umimc\.estimate"):
        umimc.diagnose(ensemble(), max_index=2, samples=100)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"target": "cubic"}, ValueError, r"'cubic'.*\['cube', 'line'\]"),
        ({"costs": {"cube": 1}}, ValueError, r"costs has no entry for 'line'"),
        ({"costs": {"cube": 1, "line": 0}}, ValueError, r"costs\['line'\] must be positive"),
        ({"costs": [1, 0.1]}, TypeError, "costs must be a dict"),
        ({"means": {"cube": 1}}, ValueError, r"'cube', which is no cheap model.*\['line'\]"),
        ({"means": {"line": np.nan}}, ValueError, r"means\['line'\] must hold"),
        ({"means": 0.5}, TypeError, "means must be a dict"),
        ({"models": [cube, line]}, TypeError, "models must be a dict"),
        ({"models": {"cube": cube, "line": None}}, TypeError, "model 'line' is None"),
        ({"inputs": {"W": umimc.BrownianMotion(lambda i: 2 ** i[0])}}, ValueError, "'W'.*one grid"),
    ],
)
def test_a_bad_ensemble_is_refused(arguments, error, message):
    good = {"models": {"cube": cube, "line": line}, "inputs": UNIT, "costs": COSTS}
    with pytest.raises(error, match=message):
        umimc.Problem.from_models(**good | {"target": "cube"} | arguments)


def test_a_path_on_one_grid_is_an_input():
    models = {"cube": lambda x: x["W"].sum(1) ** 2, "line": lambda x: x["W"][:, :3].sum(1) ** 2}
    inputs = {"W": umimc.BrownianMotion(4)}
    problem = umimc.Problem.from_models(models, inputs, costs=COSTS, target="cube")
    assert is_near(umimc.estimate(problem, budget=200, rng=1), 1)


@pytest.mark.parametrize(
    ("model", "message"),
    [(lambda x: np.tile(x, 3), "shape.*every model"), (lambda x: x[:, 5], r"In model\(x\)")],
)
def test_a_model_s_error_names_it(model, message):
    with pytest.raises(umimc.ModelError, match=f"For 'square'.*{message}"):
        umimc.estimate(ensemble(square=model), budget=100, rng=1)


def test_the_method_and_the_problem_go_together():
    with pytest.raises(ValueError, match="from_models"):
        umimc.estimate(umimc.Problem(cube, UNIT), method=umimc.MLBLUE(), budget=100)
    for options in ({"max_index": 1}, {"method": umimc.MLMC()}):
        with pytest.raises(ValueError, match="no levels"):
            umimc.estimate(ensemble(), budget=100, **options)


def test_the_report_and_the_plot_show_every_model():
    result = umimc.estimate(ensemble(), budget=100, rng=1)
    ax = umimc.plot.models(result, Figure().subplots())
    drawn = " ".join(text.get_text() for text in [*ax.texts, *ax.get_yticklabels(), ax.title])
    assert [bar.get_width() for bar in ax.patches] == [m.cost for m in result.models.values()]
    for text in (str(result), result._repr_html_(), drawn):
        assert f"saving of {result.saving:.3g}" in text
        for name, model in result.models.items():
            assert all(x in text for x in (name, f"{model.runs:,}", f"{model.correlation:.5g}"))
    odd = replace(result, models={"$5 or $^": result.models["cube"]})
    umimc.plot.models(odd, Figure().subplots()).figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="no models"):
        umimc.plot.models(umimc.estimate(ensemble(), method=umimc.MC(), budget=20, rng=1))


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.slow
def test_the_degrees_of_freedom_tell_how_much_the_error_bar_scatters(sampling):
    """The variance of a log variance with ν degrees of freedom is the trigamma function of ν/2."""
    results = [umimc.estimate(ensemble(), budget=100, sampling=sampling, rng=i) for i in range(40)]
    freedom = np.median([result.degrees_of_freedom for result in results])
    scatter = np.var([np.log(result.standard_error**2) for result in results])
    assert 1 / 8 < scatter / polygamma(1, freedom / 2) < 8
