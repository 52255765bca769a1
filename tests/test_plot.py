"""The plots draw the numbers that they are given, whatever those hold."""

import dataclasses
import io
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from scipy import stats

import umimc
from umimc import plot
from umimc_problems import ishigami, ivp

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure().subplots()


def render(ax):
    """Many of matplotlib's complaints come only when it draws."""
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def smooth(index, x):
    return x[:, 0] * np.prod([1 + 4.0**-level for level in index])


def problem(model=smooth, **options):
    return umimc.Problem(model, [stats.uniform()], **options)


def comparison(rmse):
    budgets = np.array([1e4, 1e2, 1e3])
    rmse = {label: np.array(values, dtype=float) for label, values in rmse.items()}
    return umimc.Comparison(budgets, rmse, rmse, rmse, dict.fromkeys(rmse, 0.9 * budgets), {})


def result_with(counts):
    terms = {index: umimc.Term(count, 0.0, 0.0, 1.0) for index, count in counts.items()}
    return umimc.Result(0.0, 0.0, 0.0, np.inf, True, 1.0, "budget", 0, terms, "", "")


def measured(values, goals="tolerances"):
    """A comparison at the goals 0.02 and 0.01, from each run's error by label, goal and repeat."""
    run = dataclasses.replace(result_with({(0,): 500, (2,): 20}), cost=100.0)
    results = {
        label: [[dataclasses.replace(run, value=float(x)) for x in row] for row in rows]
        for label, rows in values.items()
    }
    rmse = {label: np.sqrt(np.mean(np.square(rows), axis=1)) for label, rows in values.items()}
    bias = {label: np.mean(rows, axis=1) for label, rows in values.items()}
    cost = dict.fromkeys(values, np.array([3000.0, 7000.0]))
    swept = {"budgets": None, goals: np.array([0.02, 0.01])}
    return umimc.Comparison(
        **swept, rmse=rmse, bias=bias, coverage=bias, cost=cost, results=results
    )


@pytest.fixture(scope="module")
def indices():
    groups = {"ends": [0, 2]}
    return umimc.sobol_indices(ishigami.problem(), order=2, groups=groups, tol=0.05, rng=1)


@pytest.fixture(scope="module")
def law():
    """Of three outputs, which are uniform on (0, 1), (0, 2) and (0, 3)."""
    named = problem(
        lambda index, x: {"a": smooth(index, x), "b": smooth(index, x)[:, None] * [2, 3]}
    )
    statistics = {
        "mean": umimc.Mean(),
        "variance": umimc.Variance(),
        "deviation": umimc.StandardDeviation(),
        "cdf": umimc.CDF(),
        "quantiles": umimc.Quantile([0.9, 0.1, 0.25, 0.5, 0.75]),
    }
    return umimc.estimate(named, statistics, tol=0.02, rng=1)


def test_importing_the_library_does_not_load_matplotlib():
    code = "import sys, umimc; umimc.plot.rmse; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_axes_each_plot_makes_a_figure_and_changes_no_setting(indices, law):
    pyplot.switch_backend("agg")
    settings = dict(matplotlib.rcParams)
    drawn = [
        plot.diagnostics(umimc.diagnose(problem(), max_index=3, samples=50, rng=1))[0],
        plot.convergence(None, measured({"a": [[1, 2], [3, 5]], "b": [[1, 2], [3, 5]]}))[0],
        plot.rmse(comparison({"a": [1, 3, 2]})),
        plot.samples(indices.result),
        plot.tails(umimc.GeometricTail(1)),
        plot.sobol(indices),
        plot.cdf(law["cdf"]),
        plot.density(law["cdf"]),
        plot.spread(law["mean"], law["quantiles"]),
        plot.models(umimc.Result.load(Path(__file__).parent / "data" / "result-2-models.json")),
        plot.regions(umimc.Result.load(Path(__file__).parent / "data" / "result-2-regions.json")),
    ]
    assert len({id(ax.figure) for ax in drawn}) == len(plot.__all__)
    assert dict(matplotlib.rcParams) == settings
    for ax in drawn:
        render(ax)
        pyplot.close(ax.figure)


@pytest.mark.parametrize("name", plot.__all__)
def test_a_wrong_argument_is_refused_before_a_figure_is_made(name):
    before = pyplot.get_fignums()
    with pytest.raises(TypeError, match="must be"):
        getattr(plot, name)(None, None)
    assert pyplot.get_fignums() == before


@pytest.mark.parametrize("name", ["cdf", "quantiles"])
def test_a_distribution_function_increases_within_its_band(law, name, ax):
    plot.cdf(law[name], ax)
    assert legend(ax) == ["a", "b[0]", "b[1]"]
    for top, line, band in zip([1, 2, 3], ax.lines, ax.collections, strict=True):
        y, p = line.get_data()
        assert (np.diff(y) >= 0).all()
        assert (np.diff(p, prepend=0, append=1) >= 0).all()
        np.testing.assert_allclose(p, (y / top).clip(0, 1), atol=0.1)
        assert band.get_paths()[0].contains_point((y[len(y) // 3], p[len(y) // 3]))
    render(ax)


@pytest.mark.parametrize(("name", "mass"), [("cdf", 1), ("quantiles", 0.8)])
def test_a_density_has_the_mass_of_its_distribution_function(law, name, mass, ax):
    (line,) = plot.density(law[name], ax, output=2).lines
    y, height = line.get_data()
    assert np.trapezoid(height, y) == pytest.approx(mass, abs=0.05)
    assert np.interp(1.5, y, height) == pytest.approx(1 / 3, rel=0.35)
    render(ax)


@pytest.mark.parametrize(
    ("name", "half_widths"),
    [("deviation", [12**-0.5]), ("variance", [12**-0.5]), ("quantiles", [0.4, 0.25])],
)
def test_a_spread_lies_round_the_mean(law, name, half_widths, ax):
    plot.spread(law["mean"], law[name], ax, x=[20, 30], output="b")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[20, 1], [30, 1.5]], atol=0.1)
    for half, band in zip(half_widths, ax.collections[:-1], strict=True):
        x, y = band.get_paths()[0].vertices.T
        ends = [y[x == 30].min(), y[x == 30].max()]
        np.testing.assert_allclose(ends, [1.5 - 3 * half, 1.5 + 3 * half], atol=0.15)
    render(ax)


def test_the_plots_of_a_distribution_name_what_they_need(law):
    with pytest.raises(ValueError, match=r"result of Mean\(\).*Estimate CDF"):
        plot.cdf(law["mean"])
    with pytest.raises(ValueError, match=r"No output 'c'. Use a name from \['a', 'b'\]"):
        plot.density(law["cdf"], output="c")
    with pytest.raises(ValueError, match="Give that of StandardDeviation"):
        plot.spread(law["mean"], law["cdf"])
    with pytest.raises(ValueError, match="one number for each of several"):
        plot.spread(law["quantiles"], law["deviation"])
    with pytest.raises(ValueError, match="x has shape"):
        plot.spread(law["mean"], law["deviation"], x=[1, 2])


def test_diagnostics_has_a_line_for_each_direction():
    diagnosis = umimc.diagnose(problem(ndim=2), max_index=(3, 2), samples=200, rng=1)
    given = Figure().subplots(2, 2)
    mean, variance, *_ = axes = plot.diagnostics(diagnosis, given)
    assert axes == tuple(given.flat)
    assert list(mean.lines[0].get_ydata()) == [abs(diagnosis.terms[k, 0].mean) for k in range(4)]
    assert list(variance.lines[1].get_ydata()) == [diagnosis.terms[0, k].variance for k in range(3)]
    assert list(mean.lines[3].get_ydata()) == [diagnosis.terms[0, k].value for k in range(3)]
    rate = f"{diagnosis.rates.variance[0]:.2f} ± {diagnosis.rate_errors.variance[0]:.2f}"
    assert legend(variance)[0] == f"direction 0, rate {rate}"
    render(mean)


@pytest.mark.parametrize(
    "model",
    [
        lambda index, x: 0 * x[:, 0],
        lambda index, x: x[:, 0],
        lambda index, x: np.c_[0 * x[:, 0], smooth(index, x)],
    ],
    ids=["zero", "exact", "one constant output"],
)
def test_diagnostics_copes_with_zeros_and_nan(model):
    diagnosis = umimc.diagnose(problem(model), max_index=3, samples=50, rng=1)
    axes = plot.diagnostics(diagnosis, Figure().subplots(4))
    expected = [np.max(term.variance) or np.nan for term in diagnosis.terms.values()]
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), expected)
    render(axes[0])


def test_convergence_draws_the_standard_panels():
    diagnosis = umimc.diagnose(problem(coarsest=1), max_index=3, samples=50, rng=1)
    table = measured({"a": [[1, 2], [3, 5]]})
    axes = plot.convergence(diagnosis, table, Figure().subplots(3, 2))
    for panel, name in zip(axes, ["variance", "mean", "consistency", "kurtosis"], strict=False):
        expected = [[index[0], abs(getattr(x, name))] for index, x in diagnosis.terms.items()]
        np.testing.assert_array_equal(panel.lines[0].get_xydata(), expected)
    assert axes[4].lines[1].get_xydata().tolist() == [[0, 500], [2, 20]]
    assert legend(axes[4]) == ["tol 0.02", "tol 0.01"]
    np.testing.assert_allclose(axes[5].lines[0].get_xydata(), [[0.01, 0.7], [0.02, 1.2]])
    render(axes[5])
    with pytest.raises(ValueError, match="6 axes, not 4"):
        plot.convergence(diagnosis, table, Figure().subplots(2, 2))


def test_convergence_has_letters_one_scale_of_samples_and_plain_monte_carlo():
    def biased(index, x):
        return x[:, 0] + 2.0 ** -index[0]

    diagnosis = umimc.diagnose(
        umimc.Problem(biased, [stats.norm()]), max_index=4, samples=2000, rng=1
    )
    table = measured({"a": [[1, 2], [3, 5]], "b": [[1, 2], [3, 5]]})
    axes = plot.convergence(diagnosis, table, Figure().subplots(4, 2))
    assert [ax.get_title(loc="left") for ax in axes] == [f"({c})" for c in "abcdefgh"]
    assert axes[4].get_ylim() == axes[5].get_ylim()
    assert legend(axes[6])[-1] == "plain Monte Carlo"
    best = [[0.01, 2**8 / (1 - (2**-8 / 0.01) ** 2)], [0.02, 2**7 / (1 - (2**-7 / 0.02) ** 2)]]
    np.testing.assert_allclose(axes[6].lines[-1].get_xydata(), best, rtol=0.15)


def test_convergence_under_budgets_scales_the_cost_by_the_error_met():
    table = measured({"a": [[1, 1], [2, 2]]}, "budgets")
    _, cost = plot.convergence(None, table, Figure().subplots(2))
    assert list(cost.lines[0].get_ydata()) == [28_000, 3000]


@pytest.mark.parametrize("model", [smooth, lambda index, x: 0 * x[:, 0]], ids=["smooth", "zero"])
def test_convergence_maps_the_mixed_differences(model):
    diagnosis = umimc.diagnose(problem(model, ndim=2), max_index=(2, 1), samples=20, rng=1)
    variance = plot.convergence(diagnosis, ax=Figure().subplots(6))[4]
    assert variance.images[0].get_array().filled(0)[1, 2] == diagnosis.terms[2, 1].variance
    render(variance)


@pytest.mark.parametrize("name", ["cost_$ per_$", "price $5 to $10", "_hidden"])
def test_names_are_drawn_as_they_are_written(name):
    def model(index, x):
        return {name: smooth(index, x), "b": 2 * smooth(index, x)}

    named = umimc.Problem(model, {name: stats.uniform()}, finest=0)
    wanted = {"cdf": umimc.CDF([0.2, 0.5]), "mean": umimc.Mean(), "variance": umimc.Variance()}
    law = umimc.estimate(named, wanted, tol=0.1, rng=1)
    diagnosis = umimc.diagnose(problem(model), max_index=1, samples=8, rng=1).select(name)
    table, figure = measured({name: [[1, 2], [3, 5]]}), Figure()
    axes = figure.subplots(12)
    plot.cdf(law["cdf"], axes[0])
    plot.density(law["cdf"], axes[1])
    plot.spread(law["mean"], law["variance"], axes[2])
    plot.sobol(umimc.sobol_indices(named, tol=0.2, rng=1), axes[3])
    plot.tails({name: [1, 0.5]}, axes[4])
    plot.rmse(table, axes[5])
    plot.convergence(diagnosis, table, axes[6:])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing := io.StringIO(), format="svg")
    # Once on each axes, and for Sobol' indices both as an input and as an output.
    assert drawing.getvalue().count(f"{name}</text>") == 13
    assert f"{name}, total</text>" in drawing.getvalue()


def test_diagnostics_needs_four_axes(ax):
    with pytest.raises(ValueError, match="4 axes, not 1"):
        plot.diagnostics(umimc.diagnose(problem(), max_index=2, samples=20, rng=1), ax)


def test_rmse_draws_errors_in_order_of_cost_with_reference_slopes(ax):
    assert plot.rmse(comparison({"a": [1, 3, 2]}), ax, slopes=[-1 / 2, -1 / 3]) is ax
    assert ax.lines[0].get_xydata().tolist() == [[90, 3], [900, 2], [9000, 1]]
    slopes = [np.polyfit(*np.log(line.get_data()), 1)[0] for line in ax.lines[1:]]
    assert slopes == pytest.approx([-1 / 2, -1 / 3])
    assert legend(ax) == ["a", "slope −0.5", "slope −0.33"]
    render(ax)


def test_rmse_has_bars_of_one_standard_error(ax):
    table = measured({"a": [[1, 2], [3, 5]]})
    ends = np.array(plot.rmse(table, ax).collections[0].get_segments())[::-1, :, 1]
    np.testing.assert_allclose(ends.mean(axis=1), table.rmse["a"])
    np.testing.assert_allclose(np.ptp(ends, axis=1) / 2, [0.75 / 2.5**0.5, 4 / 17**0.5])


@pytest.mark.parametrize("span", [1.01, 3, 9, 40, 300, 1e6])
def test_the_labels_of_costs_do_not_overlap(span):
    ax = Figure((3.2, 3), layout="constrained").subplots()
    table = measured({"a": [[1, 2], [3, 5]]})
    plot.rmse(dataclasses.replace(table, cost={"a": 1700 * np.array([1, span])}), ax)
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [x for x in ax.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_rmse_shows_the_largest_component_and_leaves_gaps(ax):
    plot.rmse(comparison({"a": [[1, np.nan], [3, 4], [0, 0]]}), ax, slopes=())
    (line,) = ax.lines
    np.testing.assert_array_equal(line.get_ydata(), [4, np.nan, 1])
    render(ax)


def test_rmse_copes_with_no_error_at_all(ax):
    render(plot.rmse(comparison({"a": [0, 0, 0], "b": [np.nan] * 3}), ax))


def test_many_methods_can_be_told_apart(ax):
    plot.rmse(comparison({str(i): [1, 3, 2] for i in range(20)}), ax, slopes=())
    assert len({(line.get_color(), line.get_marker()) for line in ax.lines}) == 20


def test_samples_in_one_direction_are_bars(ax):
    plot.samples(result_with({(0,): 500, (1,): 20, (4,): 1}), ax)
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    assert bars == {0: 500, 1: 20, 4: 1}
    assert ax.get_ylim()[0] < 1
    render(ax)


def test_samples_in_two_directions_are_a_map_with_direction_0_across(ax):
    plot.samples(result_with({(0, 0): 500, (2, 0): 20, (0, 1): 1}), ax)
    assert ax.images[0].get_array().tolist() == [[500, None, 20], [1, None, None]]
    render(ax)


def test_samples_refuses_three_directions():
    with pytest.raises(ValueError, match="one or two directions, but this result has 3"):
        plot.samples(result_with({(0, 0, 0): 5}))


def test_tails_takes_every_kind_of_tail(ax):
    product = umimc.ProductTail([umimc.GeometricTail(1), umimc.TableTail([1, 0.25])])
    plot.tails({"product": product, "array": [1, 0.1, 0, 0]}, ax, max_level=2)
    expected = [[1, 0.5, 0.25], [1, 0.25, 0.0625], [1, 0.1, np.nan]]
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], expected)
    assert legend(ax) == ["product, direction 0", "product, direction 1", "array"]
    render(ax)


def test_sobol_bars_hold_the_indices_and_their_intervals(ax, indices):
    plot.sobol(indices, ax)
    first, total, interactions = (c for c in ax.containers if isinstance(c, BarContainer))
    assert list(first.datavalues) == [*indices.first_order.value, indices.groups["ends"].value]
    assert list(total.datavalues[:3]) == list(indices.total_order.value)
    assert list(interactions.datavalues) == [e.value for e in indices.interactions.values()]
    ends = np.array(first.errorbar.lines[2][0].get_segments())[:3, :, 1]
    np.testing.assert_allclose(ends.T, indices.first_order.confidence_interval())
    assert ax.get_xticklabels()[-1].get_text() == "group ends"
    render(ax)


def test_sobol_bars_cope_with_nan(ax, indices):
    unknown = umimc.Estimate(*np.full((4, 3), np.nan))
    render(plot.sobol(dataclasses.replace(indices, first_order=unknown, total_order=unknown), ax))


def test_sobol_draws_lines_across_outputs_of_which_one_is_constant(ax):
    decay = ivp.problem([0.5, 1.0])
    padded = umimc.Problem(lambda i, x: np.c_[decay.model(i, x), np.ones(len(x))], decay.inputs)
    with pytest.warns(umimc.UmimcWarning, match="constant"):
        indices = umimc.sobol_indices(padded, tol=0.1, rng=1)
    plot.sobol(indices, ax, x=[0.5, 1.0, 2.0])
    x, y = ax.containers[0].lines[0].get_xydata().T
    assert list(x) == [0.5, 1.0, 2.0]
    np.testing.assert_array_equal(y, indices.first_order.value[0])
    assert legend(ax) == ["U0", "U0, total", "Lambda", "Lambda, total"]
    render(ax)
    with pytest.raises(ValueError, match="one number per output"):
        plot.sobol(indices, ax, x=[1, 2])
