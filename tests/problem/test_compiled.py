"""`Problem(compiled=True)`: the sizes of the calls, their padding, and their timing."""

import time
import warnings
from collections import defaultdict

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.problem.compiled import model_clock
from umimc.problem.model import call_model


@pytest.mark.parametrize("batch_size", [None, 1, 5, 100])
def test_any_number_of_samples_takes_the_same_two_sizes(batch_size):
    model = toys.Counted()
    problem = toys.problem(model, compiled=True, batch_size=batch_size)
    x = np.random.default_rng(1).normal(size=(1100, 2))
    for level in 0, 3, 8, 9:
        for n in 1, 2, 15, 17, 100, 409, 410, 1100:
            found = call_model(problem, (level,), x[:n], n).values
            np.testing.assert_array_equal(found, toys.smooth((level,), x[:n]))
    sizes = defaultdict(set)
    for index, size in model.calls:
        sizes[index].add(size)
    assert max(map(len, sizes.values())) <= 2
    assert max(sizes[0,]) == (batch_size or 512)
    assert sizes[9,] == {1}


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize("ndim", [1, 2])
def test_padding_changes_no_estimate_and_adds_little_work(sampling, ndim):
    model = toys.Counted()
    with toys.quietly():
        plain, padded = (
            umimc.estimate(problem, budget=20_000, sampling=sampling, rng=1)
            for problem in (toys.problem(ndim=ndim), toys.problem(model, ndim=ndim, compiled=True))
        )
    assert (padded.value, padded.cost) == pytest.approx((plain.value, plain.cost), rel=1e-12)
    assert padded.cost < sum(n * 2 ** sum(index) for index, n in model.calls) < 1.25 * padded.cost


def gives_nan(index, x):
    return np.where(x[:, 0] > 3, np.nan, toys.smooth(index, x))


def raises(index, x):
    if (x[:, 0] > 3).any():
        raise RuntimeError("too large")
    return toys.smooth(index, x)


@pytest.mark.parametrize("model", [gives_nan, raises])
def test_padding_neither_hides_nor_adds_a_failure(model):
    options = {"budget": 1000, "rng": 1, "sampling": "random"}
    counted = toys.Counted(model)
    problems = toys.problem(model, finest=0), toys.problem(counted, finest=0, compiled=True)
    with toys.quietly():
        plain, padded = (umimc.estimate(p, on_failure="skip", **options) for p in problems)
    assert 0 < plain.failures == padded.failures
    assert padded.value == pytest.approx(plain.value)
    with pytest.raises(umimc.ModelError) as caught:
        umimc.estimate(problems[1], **options)
    assert caught.value.inputs[0] > 3
    assert {n for _, n in counted.calls} <= {16, 512}


@pytest.mark.parametrize("cost", [None, "time"])
def test_a_model_may_overwrite_its_inputs_and_reuse_its_outputs(cost):
    buffer = np.empty(16)

    def model(index, x):
        x += 1
        return np.add(x[:, 0], 0, out=buffer)

    x = np.arange(80.0).reshape(40, 2)
    found = call_model(toys.problem(model, compiled=True, cost=cost), (0,), x, 40).values
    np.testing.assert_array_equal(found, np.arange(1, 80, 2))


def test_transposed_outputs_as_many_as_the_small_size_are_noticed():
    problem = toys.problem(lambda index, x: np.ones((16, 1)) * x[:, 0], finest=0, compiled=True)
    with pytest.raises(umimc.ModelError, match="Transpose"):
        umimc.estimate(problem, budget=100, rng=1)


@pytest.mark.parametrize("pack", [list, lambda x: (x, np.ones(1000))], ids=["list", "no rows"])
def test_a_draw_that_cannot_be_cut_is_refused(pack):
    def inputs(rng, n, index):
        return pack(rng.random((n, 1)))

    with pytest.raises(umimc.ModelError, match="a row for each sample"):
        umimc.estimate(umimc.Problem(toys.never_called, inputs, compiled=True), tol=0.1)


class SlowToCompile:
    """On a clock of its own, a new shape takes ten seconds and a unit of cost a millisecond."""

    def __init__(self, monkeypatch):
        self.now, self.shapes = 0.0, set()
        monkeypatch.setattr(time, "perf_counter", lambda: self.now)

    def __call__(self, index, x):
        rows = np.atleast_2d(x)
        is_new = (index, x.shape) not in self.shapes
        self.now += 1e-3 * len(rows) * 2 ** index[0] + 10 * is_new
        self.shapes.add((index, x.shape))
        return toys.smooth(index, rows).reshape(x.shape[:-1])


@pytest.mark.parametrize("cost", [None, "time"])
def test_the_first_call_of_a_shape_is_not_timed(monkeypatch, cost):
    problem = toys.problem(SlowToCompile(monkeypatch), compiled=True, cost=cost)
    for level, n in (0, 16), (0, 512), (10, 1):
        start = model_clock()
        call_model(problem, (level,), np.ones((n, 2)), n)
        assert model_clock() - start == pytest.approx(1e-3 * n * 2**level)


@pytest.mark.parametrize("vectorized", [True, False])
def test_measured_seconds_leave_compiling_out(monkeypatch, tmp_path, vectorized):
    problem = toys.problem(SlowToCompile(monkeypatch), compiled=True, vectorized=vectorized)
    path = tmp_path / "run.db"
    with toys.quietly():
        umimc.estimate(problem, budget=500, max_index=2, rng=1, checkpoint=path, keep_outputs=True)
    assert max(kept.seconds.max() for kept in umimc.evaluations(path).values()) < 0.1


def test_jax_is_compiled_for_few_shapes_and_is_told_of_the_option():
    jax = pytest.importorskip("jax")
    traced = []

    @jax.jit
    def double(x):
        traced.append(x.shape)
        return {"y": 2 * x[:, 0]}

    def run(**options):
        problem = umimc.Problem(lambda index, x: double(x), [stats.norm(1)], finest=0, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = umimc.estimate(problem, budget=3000, rng=1)
        return result.value, [str(w.message) for w in caught if w.category is umimc.CostWarning]

    value, given = run(compiled=True)
    assert len(traced) <= 2
    assert given == []
    plain, (advice,) = run()
    assert value == pytest.approx(plain)
    assert "compiled=True" in advice
