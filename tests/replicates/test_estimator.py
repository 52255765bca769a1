"""`Estimator` gives independent estimates with the right mean, variance and cost."""

import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import umimc
from umimc import CoupledSum, Estimator, GeometricTail, IndependentSum, SingleTerm
from umimc.inference.trends import Ray

METHODS = [
    umimc.UMIMC(),
    SingleTerm(),
    CoupledSum(),
    IndependentSum(),
    CoupledSum(diagonal=False),
    IndependentSum(diagonal=False),
]
GIVEN = CoupledSum(GeometricTail(1.5))
NORMALS = [stats.norm(1, 1), stats.expon()]


def line(index, x, slope=1.0):
    """The limit is slope × x₀ + x₁."""
    return slope * x[:, 0] * (1 + 2.0 ** -index[0]) + x[:, 1]


def plane(index, x):
    """The limit has the mean 1."""
    return (x[:, 0] + 4.0 ** -index[0] * x[:, 1]) * (1 + 4.0 ** -index[1])


LINE, PLANE = umimc.Problem(line, NORMALS), umimc.Problem(plane, NORMALS, ndim=2)


@pytest.fixture(scope="module")
def fitted():
    return Estimator.fit(LINE, cost=20, rng=0)


def assert_unbiased(estimates, truth, within):
    error = estimates.std(axis=0) / np.sqrt(len(estimates))
    assert estimates.shape[1:] == np.shape(truth)
    assert np.all(error < within)
    assert np.all(abs(estimates.mean(axis=0) - truth) < 4.5 * error)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_every_method_is_unbiased_in_two_directions_and_survives_a_file(method, tmp_path):
    estimator = Estimator.fit(PLANE, cost=100, method=method, rng=1)
    estimates = estimator.sample(10_000, rng=2)
    assert estimator.unbiased
    assert_unbiased(estimates, 1.0, within=0.03)
    assert abs(stats.spearmanr(estimates[1:], estimates[:-1]).statistic) < 0.045
    estimator.save(tmp_path / "plan.json")
    json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    loaded = Estimator.load(tmp_path / "plan.json", PLANE)
    assert np.array_equal(loaded.sample(20, rng=3), estimator.sample(20, rng=3))
    assert (str(loaded), loaded.variance) == (str(estimator), estimator.variance)


@pytest.mark.parametrize("method", METHODS[:4], ids=repr)
def test_the_cost_and_the_variance_are_those_of_one_estimate(method):
    spent = []

    def counted(index, x):
        spent.append(len(x) * 2 ** index[0])
        return line(index, x)

    problem = umimc.Problem(counted, NORMALS, finest=4)
    estimator = Estimator.fit(problem, cost=60, method=method, rng=1)
    spent.clear()
    estimates = estimator.sample(20_000, rng=2)
    assert estimator.cost == pytest.approx(60, rel=0.25)
    assert sum(spent) / 20_000 == pytest.approx(estimator.cost, rel=0.02)
    assert estimates.var() == pytest.approx(estimator.variance, rel=0.4)
    assert len(spent) < 400


@pytest.mark.parametrize("method", [umimc.UMIMC(), SingleTerm(), CoupledSum()], ids=repr)
@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (umimc.Variance(), 2.0),
        (umimc.CentralMoment(3), 2.0),
        (umimc.InputCovariance(), [1.0, 1.0]),
        (umimc.PartialVariance(0), 1.0),
    ],
    ids=repr,
)
def test_a_moment_is_unbiased_from_the_few_samples_of_one_estimate(statistic, truth, method):
    estimator = Estimator.fit(LINE, statistic, cost=40, method=method, rng=1)
    assert_unbiased(estimator.sample(20_000, rng=2), truth, within=0.3)


def test_the_covariance_of_named_outputs(tmp_path):
    problem = umimc.Problem(lambda i, x: {"y": line(i, x), "x": x[:, 0]}, NORMALS)
    Estimator.fit(problem, umimc.Covariance(), cost=30, rng=1).save(tmp_path / "plan.json")
    estimator = Estimator.load(tmp_path / "plan.json", problem)
    assert estimator.variance.shape == estimator.sample(rng=1).shape == (2, 2)
    assert_unbiased(estimator.sample(10_000, rng=2), [[2, 1], [1, 1]], within=0.1)


def squared_area(index, x):
    """The sum of W₁ dW₂, whose square has the mean 1/2 in the limit."""
    first, second = np.moveaxis(x["W"], -1, 0)
    return ((first.cumsum(axis=1) - first / 2) * second).sum(axis=1) ** 2


def pair(level, n, rng, scale=1.0):
    x = scale * rng.normal(1, 1, n)
    return x * (1 + 2.0**-level), x * (1 + 2.0 ** (1 - level)) if level else None


PATHS = {"W": umimc.BrownianMotion(lambda index: 2 ** index[0], dimension=2, antithetic=True)}
KINDS = {
    "antithetic paths": (umimc.Problem(squared_area, PATHS), 0.5),
    "pairs": (umimc.Problem.from_levels(pair), 1.0),
    "a function of inputs": (umimc.Problem(line, lambda rng, n, _: rng.random((n, 2))), 1.0),
    "small batches": (umimc.Problem(line, NORMALS, batch_size=100), 2.0),
    "a later start": (umimc.Problem(line, NORMALS, coarsest=2), 2.0),
    "one level": (umimc.Problem(line, NORMALS, finest=0), 3.0),
    "compiled": (umimc.Problem(line, NORMALS, compiled=True), 2.0),
}


@pytest.mark.filterwarnings("ignore::umimc.RateWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem(kind):
    problem, truth = KINDS[kind]
    assert_unbiased(Estimator.fit(problem, cost=30, rng=1).sample(3000, rng=2), truth, within=0.03)


def test_a_model_of_one_sample_and_a_measured_cost():
    single = umimc.Problem(lambda i, x: line(i, x[np.newaxis])[0], NORMALS, vectorized=False)
    assert_unbiased(Estimator(single, method=GIVEN).sample(1000, rng=1), 2.0, within=0.2)
    timed = Estimator.fit(umimc.Problem(line, NORMALS, cost="time", finest=3), cost=1e-4, rng=1)
    assert_unbiased(timed.sample(200, rng=1), 2.125, within=0.5)


def test_each_estimate_has_nets_of_its_own():
    options = {"problem": umimc.Problem(line, NORMALS, finest=2), "cost": 4000, "rng": 1}
    nets, random = (
        Estimator.fit(**options, sampling=kind).sample(60, rng=2) for kind in ("qmc", "auto")
    )
    assert_unbiased(nets, 2.25, within=0.01)
    assert nets.var() < random.var() / 3


def test_the_hierarchy_that_the_pilot_chose_is_kept(tmp_path):
    def wild(index, x):
        return line(index, x) + 300 * x[:, 1] * (index[0] == 0)

    problem = umimc.Problem(wild, NORMALS)
    Estimator.fit(problem, cost=50, rng=1).save(tmp_path / "plan.json")
    estimator = Estimator.load(tmp_path / "plan.json", problem)
    assert "(0,)" not in str(estimator)
    assert_unbiased(estimator.sample(5000, rng=2), 2.0, within=0.03)


@pytest.mark.parametrize("method", METHODS[:3], ids=repr)
def test_another_model_has_its_own_mean(method):
    estimator = Estimator.fit(LINE, cost=20, method=method, rng=1)
    estimates = estimator.sample(20_000, rng=2, model=lambda i, x: line(i, x, -2.0))
    assert_unbiased(estimates, -1.0, within=0.05)


def test_another_level_function():
    estimator = Estimator(KINDS["pairs"][0], method=IndependentSum(GeometricTail(1.5)))
    estimates = estimator.sample(20_000, rng=1, model=lambda *given: pair(*given, scale=3.0))
    assert_unbiased(estimates, 3.0, within=0.3)


def test_one_seed_gives_the_true_slope(fitted):
    def at(slope):
        return fitted.sample(5000, rng=1, model=lambda i, x: line(i, x, slope))

    slopes = (at(0.7 + 1e-6) - at(0.7)) / 1e-6
    assert slopes == pytest.approx(at(1.7) - at(0.7), abs=0.01)
    assert_unbiased(slopes, 1.0, within=0.03)


@pytest.mark.parametrize("kind", [CoupledSum, IndependentSum])
@pytest.mark.parametrize("diagonal", [True, False])
def test_a_given_tail_has_the_second_moment_and_the_cost_of_the_propositions(kind, diagonal):
    # At index α the model is a fixed combination of 1, x₀ and x₁, which are orthonormal.
    steps = np.random.default_rng(0).normal(size=(3, 3, 3))
    table, spent = steps.cumsum(axis=0).cumsum(axis=1), []

    def model(index, x):
        spent.append(len(x) * 2 ** sum(index))
        return table[index][0] + x @ table[index][1:]

    tail = GeometricTail(0.7) if diagonal else umimc.ProductTail([GeometricTail(0.7)] * 2)
    problem = umimc.Problem(model, [stats.norm()] * 2, ndim=2, finest=2)
    estimator = Estimator(problem, method=kind(tail, diagonal))
    assert (spent, estimator.variance) == ([], None)
    if kind is CoupledSum:
        second = umimc.coupled_second_moment(np.einsum("abk,cdk->abcd", steps, steps), tail)
    else:
        second = umimc.independent_second_moment(steps[..., 0], (steps[..., 1:] ** 2).sum(2), tail)
    estimates = estimator.sample(100_000, rng=1)
    assert_unbiased(estimates**2, second, within=0.015 * second)
    assert sum(spent) / 100_000 == pytest.approx(estimator.cost, rel=0.02)


def test_the_cost_of_an_endless_tail():
    assert Estimator(LINE, method=GIVEN).cost == pytest.approx(1 / (1 - 2**-0.5), rel=1e-4)


@pytest.mark.parametrize("workers", ["threads", pytest.param(2, marks=pytest.mark.slow)])
def test_workers_give_the_same_bits(workers):
    problem = umimc.Problem(lambda i, x: x[:, 0] * (1 + 2.0 ** -i[0]), NORMALS)
    estimator = Estimator.fit(problem, cost=20, rng=0)
    with ThreadPoolExecutor(3) as threads:
        shared = estimator.sample(3000, rng=1, workers=threads if workers == "threads" else workers)
    assert np.array_equal(shared, estimator.sample(3000, rng=1))


def test_memory_does_not_grow_and_blocks_do_not_repeat(fitted, monkeypatch):
    monkeypatch.setattr("umimc.replicates.sampling._NUMBERS_IN_A_BLOCK", 2**15)
    peaks = []
    for size in (10_000, 100_000):
        tracemalloc.start()
        estimates = fitted.sample(size, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1] - estimates.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    assert len(np.unique(estimates)) == len(estimates)


def test_a_cost_below_one_sample_is_raised():
    estimator = Estimator.fit(LINE, cost=0.01, rng=1)
    assert 1 < estimator.cost <= 2
    assert_unbiased(estimator.sample(10_000, rng=1), 2.0, within=0.2)


def test_no_margin_names_max_index_which_works():
    problem = umimc.Problem(lambda i, x: x[:, 0] * (1 + 2 ** (-i[0] / 2)), NORMALS)
    with pytest.raises(ValueError, match=r"no unbiased estimator.*max_index"):
        Estimator.fit(problem, cost=50, method=umimc.UMIMC(extrapolate=False), rng=1)
    estimator = Estimator.fit(
        problem, cost=50, method=umimc.UMIMC(extrapolate=False), max_index=4, rng=1
    )
    assert not estimator.unbiased
    assert_unbiased(estimator.sample(5000, rng=1), 1.25, within=0.02)


def test_a_narrow_margin_is_warned_of(monkeypatch):
    narrow = [Ray((0,), rate=1.4, error=0.15, growth=1.0)]
    monkeypatch.setattr("umimc.planning.pilot.tail_or_cut.rays_in_need", lambda _: narrow)
    with pytest.warns(umimc.RateWarning, match=r"narrow.*variance"):
        assert Estimator.fit(LINE, cost=20, method=umimc.UMIMC(extrapolate=False), rng=1).unbiased


def test_outputs_of_another_shape_are_refused(fitted):
    with pytest.raises(umimc.ModelError, match=r"shape \(2,\).*shape \(\)"):
        fitted.sample(rng=1, model=lambda index, x: x)
    with pytest.raises(umimc.ModelError, match=r"shape \(1,\).*shape \(2,\)"):
        Estimator(LINE, method=GIVEN).sample(99, rng=1, model=lambda i, x: x[:, : 2 - (i[0] > 1)])


def test_a_failed_sample_is_an_error(fitted):
    def failing(index, x):
        return np.where((x[:, 0] > 3) & (index[0] == 2), np.nan, line(index, x))

    with pytest.raises(umimc.ModelError, match=r"At index \(2,\), with x0=") as caught:
        fitted.sample(5000, rng=1, model=failing)
    assert "no on_failure" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": umimc.CVaR(0.9)}, "hinge"),
        ({"statistic": umimc.Ratio()}, "cannot be exactly unbiased"),
        ({"method": umimc.MIMC()}, "UMIMC"),
        ({"method": IndependentSum(normalize="count")}, "UMIMC"),
        ({"statistic": umimc.Variance(), "sampling": "qmc"}, "'random'"),
        ({"cost": 0}, "cost must be positive"),
    ],
)
def test_what_cannot_be_unbiased_is_refused_before_any_work(options, message):
    with pytest.raises(ValueError, match=message):
        Estimator.fit(umimc.Problem(pytest.fail, NORMALS), **{"cost": 10} | options)


def test_the_constructor_needs_a_tail():
    with pytest.raises(ValueError, match=r"Estimator\.fit"):
        Estimator(LINE, method=CoupledSum())


@pytest.mark.parametrize(
    "other",
    [PLANE, umimc.Problem(line, NORMALS[::-1]), umimc.Problem(line, NORMALS, finest=3)],
)
def test_a_plan_for_another_problem_is_refused(fitted, other, tmp_path):
    fitted.save(tmp_path / "plan.json")
    with pytest.raises(ValueError, match="for another problem"):
        Estimator.load(tmp_path / "plan.json", other)


@pytest.mark.parametrize(
    ("old", "new"),
    [("version 2", "version 3"), ("ConeTail", "eval"), ('"order"', '"a"'), ("}", "")],
)
def test_a_damaged_or_newer_file_is_refused(fitted, old, new, tmp_path):
    fitted.save(path := tmp_path / "plan.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match="damaged, or is from a newer release"):
        Estimator.load(path, LINE)


def test_a_statistic_of_ones_own_is_drawn_but_not_saved(tmp_path):
    @dataclass(frozen=True)
    class Square(umimc.Statistic):
        def features(self, x, y):
            return y**2

    estimator = Estimator.fit(LINE, Square(), cost=50, rng=1)
    assert_unbiased(estimator.sample(5000, rng=1), 6.0, within=0.2)
    with pytest.raises(TypeError, match="pickle"):
        estimator.save(tmp_path / "plan.json")


@pytest.mark.parametrize("name", ["head-and-tail", "sum", "single-term"])
def test_files_of_the_first_format_keep_opening(name):
    path = Path(__file__).parents[1] / "data" / f"estimator-1-{name}.json"
    assert_unbiased(Estimator.load(path, LINE).sample(5000, rng=1), 2.0, within=0.05)
