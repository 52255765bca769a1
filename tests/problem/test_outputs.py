"""Outputs of any shape, outputs by name, and outputs with their axes the wrong way round."""

import json
import re

import numpy as np
import pytest
import toys
from matplotlib.figure import Figure
from scipy import stats

import umimc
from umimc.problem.outputs import read_outputs

GRID = np.arange(1.0, 7).reshape(2, 3)
SHARES = np.array([0.75, 0.25])
STATISTICS = [
    (umimc.Mean(), GRID),
    (umimc.Variance(), GRID**2 * 4 / 3),
    (umimc.Covariance(), np.multiply.outer(GRID, GRID) * 4 / 3),
    (umimc.InputCovariance(), np.multiply.outer([1, 1 / 3], GRID)),
    (umimc.PartialVariance("a"), GRID**2),
]


def field(index, x):
    return np.multiply.outer(toys.fast(index, np.atleast_2d(x)).reshape(x.shape[:-1]), GRID)


def by_name(index, x):
    return {"peak": x[..., 0] * (1 + 4.0 ** -index[0]), "field": field(index, x)}


def comes_back(result, path):
    result.save(path)
    loaded = umimc.Result.load(path)
    return loaded == result and str(loaded) == str(result)


@pytest.mark.parametrize(("statistic", "truth"), STATISTICS, ids=[repr(s) for s, _ in STATISTICS])
def test_the_value_has_the_outputs_shape(statistic, truth, tmp_path):
    result = umimc.estimate(toys.problem(field), statistic, tol=0.05 * truth, rng=0)
    assert result.value.shape == result.terms[(1,)].mean.shape == truth.shape
    toys.assert_agrees(result, truth)
    assert comes_back(result, tmp_path / "result.json")
    assert not result.outputs


@pytest.mark.parametrize(("statistic", "truth"), STATISTICS, ids=[repr(s) for s, _ in STATISTICS])
def test_each_named_output_has_its_estimate(statistic, truth, tmp_path):
    result = umimc.estimate(toys.problem(by_name), statistic, budget=2e4, rng=0)
    assert list(result.outputs) == ["peak", "field"]
    assert result.outputs["field"].value.shape == truth.shape
    toys.assert_agrees(result.outputs["field"], truth)
    toys.assert_agrees(result.outputs["peak"], [1, 0] if truth.ndim == 3 else 1)
    assert "peak" in str(result)
    assert "field[1, 2]" in str(result)
    assert comes_back(result, tmp_path / "result.json")
    with pytest.raises(KeyError, match=r"Use one of \['peak', 'field'\]"):
        result.outputs["pique"]


@pytest.mark.parametrize("model", [field, by_name])
def test_one_sample_a_call(model):
    result = umimc.estimate(toys.problem(model, vectorized=False), budget=1500, rng=0)
    toys.assert_agrees(result.outputs.get("field", result), GRID)


@pytest.mark.parametrize("kind", ["table", "records"])
def test_columns_are_named_outputs(kind):
    def model(index, x):
        if kind == "table":
            return pytest.importorskip("pandas").DataFrame(x, columns=["u", "v"])
        return np.rec.fromarrays(x.T, names="u,v")

    named, plain = (
        umimc.estimate(toys.problem(m, finest=0), budget=500, rng=0)
        for m in (model, lambda i, x: x)
    )
    assert [named.outputs[name].value for name in "uv"] == pytest.approx(plain.value)
    assert named.value == pytest.approx(plain.value)


def test_a_ratio_of_named_outputs():
    problem = toys.problem(by_name)
    toys.assert_agrees(
        umimc.estimate(problem, umimc.Ratio("field[1, 0]", "peak"), tol=0.1, rng=0), 4
    )
    with pytest.raises(ValueError, match=r"not among the model's, \['peak', 'field\[0, 0\]'"):
        umimc.estimate(problem, umimc.Ratio("feld", "peak"), tol=0.1)


@pytest.mark.parametrize(
    ("numerator", "truth"),
    [([1, 6], [1, 6]), (["field[1, 0]", 0], [4, 1]), (range(1, 7), GRID.ravel()), ([2], [2])],
    ids=str,
)
def test_a_ratio_with_several_numerators(numerator, truth, tmp_path):
    result = umimc.estimate(toys.problem(by_name), umimc.Ratio(numerator, "peak"), tol=0.1, rng=0)
    assert result.value.shape == np.shape(truth)
    toys.assert_agrees(result, truth)
    assert comes_back(result, tmp_path / "result.json")


def test_several_ratios_are_each_that_of_one_numerator():
    problem = toys.problem(lambda index, x: np.c_[x, 3 + x[:, 0] * x[:, 1]], finest=0)
    wanted = {"both": umimc.Ratio([0, 1], 2), "a": umimc.Ratio(0, 2), "b": umimc.Ratio(1, 2)}
    both, *singly = umimc.estimate(problem, wanted, budget=500, rng=0).values()
    assert both.value == pytest.approx([result.value for result in singly])
    assert both.standard_error == pytest.approx([result.standard_error for result in singly])


def test_several_ratios_have_the_names_of_their_numerators(tmp_path):
    ratios = umimc.Ratio(["field[1, 2]", 0], 0)
    result = umimc.estimate(toys.problem(by_name), ratios, tol=0.1, rng=0)
    assert list(result.outputs) == ["field[1, 2]", "peak"]
    toys.assert_agrees(result.outputs["field[1, 2]"], GRID[1, 2])
    toys.assert_agrees(result.outputs["peak"], 1)
    assert "field[1, 2]" in str(result)
    assert comes_back(result, tmp_path / "result.json")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([], 1), "no numerator"),
        (([0, 1.5], 2), "Each numerator must be an int"),
        (([0, "peak"], 1), "each numerator once"),
        (("peak", "field"), "not among the model's"),
        (([0, 7], 1), "needs 8 outputs"),
    ],
)
def test_a_ratio_of_the_wrong_outputs_is_refused(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        umimc.estimate(toys.problem(by_name), umimc.Ratio(*arguments), tol=0.1)


def forces(x):
    """A Series whose labels come in an order that depends on the sample."""
    series = pytest.importorskip("pandas").Series({"lift": 10.0, "drag": 2.0})
    return series if x[0] > 1 else series.sort_index()


@pytest.mark.parametrize("kind", [lambda y: y, dict], ids=["Series", "dict"])
def test_outputs_in_a_changing_order_are_read_by_their_labels(kind):
    problem = toys.problem(lambda index, x: kind(forces(x)), finest=0, vectorized=False)
    result = umimc.estimate(problem, budget=50, rng=0)
    assert {name: own.value for name, own in result.outputs.items()} == {"lift": 10, "drag": 2}


def test_a_list_of_labelled_samples_is_read_by_label():
    rows = [forces([2]), forces([0]), None, {"drag": 2.0, "lift": 10.0}]
    values, form, _ = read_outputs(rows, 4, (0,))
    assert form.names == (("lift", ()), ("drag", ()))
    np.testing.assert_array_equal(values, [[10, 2], [10, 2], [np.nan] * 2, [10, 2]])


class Tensor:
    """Acts as a PyTorch tensor does when NumPy reads it."""

    def __init__(self, values, requires_grad):
        self.values, self.requires_grad = values, requires_grad

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        return np.array(self.values, dtype)

    def detach(self):
        return Tensor(self.values, requires_grad=False)

    def cpu(self):
        return self


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("wrap", [lambda y: y, lambda y: {"y": y}], ids=["array", "dict"])
@pytest.mark.parametrize("kind", ["tensor", "quantity"])
def test_the_advice_for_a_type_that_numpy_cannot_read_works(kind, wrap, vectorized):
    def make(values):
        if kind == "tensor":
            return Tensor(values, requires_grad=True)
        return pytest.importorskip("pint").Quantity(values / 1000, "km")

    def run(convert):
        problem = toys.problem(
            lambda index, x: wrap(convert(make(2 + 0 * x[..., 0]))), finest=0, vectorized=vectorized
        )
        return umimc.estimate(problem, budget=20, rng=0)

    with pytest.raises(umimc.ModelError) as caught:
        run(lambda y: y)
    advice = re.search(r" (y\.\S+)\.$", str(caught.value))[1]
    assert run(lambda y: eval(advice)).value == pytest.approx(2)


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_outputs_on_each_levels_own_grid_are_sent_to_one_grid(on_failure):
    def run(convert):
        def model(index, x):
            grid = np.linspace(0, 1, 2 * 2 ** index[0] + 1)
            return [convert(grid, y) for y in x[:, :1] * grid**2]

        return umimc.estimate(toys.problem(model, finest=3), tol=0.1, rng=0, on_failure=on_failure)

    with pytest.raises(umimc.ModelError, match=r"own grid.*np.interp\(points, grid, y\)"):
        run(lambda grid, y: y)
    toys.assert_agrees(run(lambda grid, y: np.interp([0.25, 1], grid, y)), [1 / 16, 1])


def test_names_pass_through_workers_and_a_checkpoint(tmp_path):
    def model(index, x):
        return {"u": x[:, 0], "v": x}

    problem, options = toys.problem(model, finest=0), {"budget": 500, "rng": 0}
    serial = umimc.estimate(problem, **options)
    assert serial.outputs["v"].value.shape == (2,)
    for workers in (2, 1):
        found = umimc.estimate(problem, workers=workers, checkpoint=tmp_path / "run", **options)
        assert found == serial


def test_names_may_change_places_between_levels():
    def model(index, x):
        named = {"v": toys.smooth(index, x), "u": 5 + x[:, 1]}
        return dict(sorted(named.items())) if index[0] else named

    result = umimc.estimate(toys.problem(model), method=umimc.MLMC(), tol=0.1, rng=0)
    toys.assert_agrees(result.outputs["v"], 1)
    toys.assert_agrees(result.outputs["u"], 5)


@pytest.mark.parametrize("seed", range(4))
def test_a_changing_order_is_read_alike_when_a_run_goes_on(seed, tmp_path):
    for budget in 50, 200:
        problem = toys.problem(lambda index, x: forces(x), finest=0, vectorized=False)
        options = {"sampling": "random", "rng": seed, "checkpoint": tmp_path / "run"}
        result = umimc.estimate(problem, budget=budget, **options)
    assert {name: own.value for name, own in result.outputs.items()} == {"lift": 10, "drag": 2}


@pytest.mark.parametrize(
    "change",
    [
        {"output_axes": [1]},
        {"output_axes": []},
        {"outputs": [{"name": "peak", "shape": [3]}]},
        {"outputs": [{"name": "peak", "shape": [-1, -7]}]},
        {"outputs": [{"name": "peak", "shape": [6]}, {"name": "peak", "shape": []}]},
    ],
)
def test_saved_names_that_do_not_fit_are_refused(change, tmp_path):
    path = tmp_path / "result.json"
    umimc.estimate(toys.problem(by_name, finest=0), budget=100, rng=0).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match="damaged: its outputs do not fit"):
        umimc.Result.load(path)


def test_sobol_indices_of_a_field():
    def model(index, x):
        return x[:, 0, None, None] + x[:, 1, None, None] * GRID

    tol = np.where(GRID == 3, 0.01, 0.1)
    found, loose = (
        umimc.sobol_indices(toys.problem(model, finest=0), tol=x, sampling="random", rng=0)
        for x in (tol, 0.1)
    )
    share = 1 / (1 + GRID**2 / 3)
    toys.assert_agrees(found.first_order, [share, 1 - share])
    tight, usual = (x.first_order.standard_error[:, 0, 2].max() for x in (found, loose))
    assert tight < 0.015 < usual
    assert "output [1, 2]" in str(found)
    assert umimc.plot.sobol(found, Figure().subplots()).get_xticklabels()[1].get_text() == "[0, 1]"


def test_sobol_indices_by_name():
    found = umimc.sobol_indices(toys.problem(by_name), order=2, tol=0.03, rng=0)
    peak, grid = found.outputs.values()
    toys.assert_agrees(peak.total_order, [1, 0])
    toys.assert_agrees(grid.first_order, np.multiply.outer(SHARES, GRID**0))
    toys.assert_agrees(grid.variance, GRID**2 * 4 / 3)
    assert grid.interactions[0, 1].value.shape == grid.result.terms[(0,)].mean.shape[:2] == (2, 3)
    assert "output peak" in str(found)
    assert "output" not in str(peak).split("bias")[0]
    assert umimc.plot.sobol(found, Figure().subplots()).get_xticklabels()[0].get_text() == "peak"


def test_diagnose_and_compare_take_a_field():
    problem = toys.problem(field)
    diagnosis = umimc.diagnose(problem, max_index=3, samples=200, rng=0)
    assert diagnosis.terms[(1,)].mean.shape == GRID.shape
    umimc.plot.diagnostics(diagnosis, Figure().subplots(2, 2))
    options = {"budgets": [2000], "repeats": 2, "reference": GRID, "rng": 0}
    assert umimc.compare(problem, {"": umimc.MLMC()}, **options).rmse[""].shape == (1, 2, 3)


class OneBatch(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 4})
        return run.finish("budget")


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("inputs", [[stats.norm()], lambda rng, n, index: rng.random((n, 1))])
@pytest.mark.parametrize("wrap", [np.array, lambda y: {"y": y}], ids=["array", "dict"])
def test_a_square_output_is_not_taken_transposed(wrap, inputs, on_failure):
    def run(fix_pickling):
        def model(index, x):
            return wrap(fix_pickling([k + 0 * x[:, 0] for k in range(4)]))

        problem = umimc.Problem(model, inputs, finest=0)
        return umimc.estimate(problem, method=OneBatch(), budget=9, on_failure=on_failure, rng=0)

    with pytest.raises(umimc.ModelError, match=r"Transpose it: np.moveaxis\(y, 1, 0\)"):
        run(lambda y: y)
    recovered = run(lambda y: np.moveaxis(y, 1, 0))
    assert (recovered.value.tolist(), recovered.cost) == ([0, 1, 2, 3], 4 + 2)


def test_a_model_for_one_sample_is_not_taken_for_vectorised():
    problem = umimc.Problem(lambda i, x: x[0] + x[1], [stats.norm()] * 4, batch_size=4, finest=0)
    with pytest.raises(umimc.ModelError, match="vectorized=False"):
        umimc.estimate(problem, method=OneBatch(), budget=9, rng=0)
