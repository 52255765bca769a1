"""Paths, fields and vectors beside scalar inputs, through whole runs."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
import toys
from long_run_tools import Inline
from scipy import stats

import umimc
from umimc import BrownianMotion, Empirical, GaussianCopula, GaussianField
from umimc.lattice.indices import mixed_difference
from umimc.problem.problem import inputs_of, numbers_per_sample
from umimc.run.job import Job, Task
from umimc.sampling.batching import Batching
from umimc.sampling.request import Request

both_kinds = pytest.mark.parametrize("sampling", ["random", "qmc"])


def steps(index):
    return 2 ** index[0]


def exponential(r):
    return np.exp(-r)


INPUTS = {
    "W": BrownianMotion(steps, horizon=2),
    "a": stats.norm(),
    "z": GaussianField(exponential, lambda index: 3 ** index[-1]),
    "g": 2,
    "v": stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]]),
}
VARIANCES = np.array([2, 4, 1, 0, 3])


def additive(index, x):
    """For a batch or one sample. Its mean is 1 + 1/steps/cells, if it gets its own grids."""
    grids = x["W"].shape[-1] * (x["z"].shape[-1] - 1)
    return x["W"].sum(-1) + x["g"] * x["a"] + x["z"][..., -1] + x["v"].sum(-1) + 1 / grids


def squares(index, x):
    """The left Riemann sum of W² over [0, 2], times the trapezoidal mean of z, squared."""
    path = x["W"].cumsum(axis=1) - x["W"]
    return (1 + 2 * (path**2).mean(axis=1)) * (
        (x["z"][:, 1:] + x["z"][:, :-1]).mean(axis=1) / 2
    ) ** 2


def mean_of_squares(index):
    nodes = np.linspace(0, 1, 3 ** index[-1] + 1)
    table = exponential(abs(nodes - nodes[:, None]))
    return (3 - 2 / steps(index)) * np.trapezoid(np.trapezoid(table, nodes), nodes)


@pytest.mark.parametrize(
    ("method", "ndim", "sampling"),
    [
        (umimc.UMIMC(), 2, "random"),
        (umimc.UMIMC(), 2, "qmc"),
        (umimc.MIMC(), 2, "random"),
        (umimc.MLMC(), 2, "random"),
        (umimc.MC(2), 2, "qmc"),
        (umimc.SingleTerm(), 1, "random"),
        (umimc.IndependentSum(), 2, "random"),
        (umimc.CoupledSum(), 2, "random"),
    ],
    ids=str,
)
def test_every_method(method, ndim, sampling):
    problem = umimc.Problem(squares, INPUTS, ndim=ndim, finest=2)
    # Its tails are so heavy that a run may rightly say that it missed the tolerance.
    (found,) = toys.repeat(1, problem, method=method, tol=0.1, sampling=sampling)
    toys.assert_agrees(found, mean_of_squares((2, 2)))


@both_kinds
def test_each_input_is_one_factor(sampling):
    problem = umimc.Problem(additive, INPUTS, finest=1)
    with toys.quietly():  # so small a run may say that it missed the tolerance
        found = umimc.sobol_indices(problem, tol=0.015, sampling=sampling, rng=0)
    assert found.names == tuple(INPUTS)
    for indices in found.first_order, found.total_order:
        toys.assert_agrees(indices, VARIANCES / VARIANCES.sum())
    partial = umimc.PartialVariance(["W", "z"])
    toys.assert_agrees(umimc.estimate(problem, partial, tol=0.15, sampling=sampling, rng=0), 3)


def test_a_path_among_very_many_factors():
    inputs = {"W": BrownianMotion(2)} | {f"a{i}": stats.norm() for i in range(130)}
    problem = umimc.Problem(lambda index, x: x["W"].sum(axis=1) + x["a7"], inputs, finest=0)
    found = umimc.sobol_indices(problem, budget=4e4, sampling="random", rng=0)
    toys.assert_agrees(found.total_order, np.isin(np.arange(131), [0, 8]) / 2)


def test_every_input_gets_an_early_column_and_no_column_serves_twice():
    inputs = inputs_of(umimc.Problem(additive, INPUTS))
    *_, dimension, first, second = inputs._lay_out(((9,),), frozenset([0, 1, 3]))
    draws = first, second
    first, second = ({i: np.arange(dimension)[own] for i, own in draw.items()} for draw in draws)
    assert sorted(np.concatenate([*first.values(), *second.values()])) == list(range(256))
    assert [first[i][0] for i in (0, 1, 2, 4)] + [second[0][0], second[1][0]] == list(range(6))
    assert max(first[i][1] for i in (0, 2, 4)) < 12


@dataclass(frozen=True)
class Steps(umimc.Statistic):
    def features(self, x, *outputs):
        return outputs[0] + x["W"].shape[1]


def test_a_statistic_gets_each_corners_own_inputs():
    problem = umimc.Problem(lambda index, x: x["a"], INPUTS, finest=2)
    toys.assert_agrees(umimc.estimate(problem, Steps(), tol=0.05, rng=0), 4)


def test_input_covariance_takes_vectors_and_refuses_paths():
    inputs = {name: INPUTS[name] for name in "va"}
    problem = umimc.Problem(lambda index, x: x["v"][:, 0] - x["a"], inputs, finest=0)
    found = umimc.estimate(problem, umimc.InputCovariance(), tol=0.03, rng=0)
    toys.assert_agrees(found, [1, 0.5, -1])
    with pytest.raises(ValueError, match="W is a path or a field"):
        umimc.estimate(umimc.Problem(additive, INPUTS), umimc.InputCovariance(), tol=1)


def fixed(problem, **options):
    return umimc.estimate(problem, method=umimc.MC(1), budget=1024, rng=0, **options)


@both_kinds
def test_a_model_for_one_sample_that_overwrites_it(sampling):
    def model(index, x):
        assert (x["W"].shape, np.shape(x["a"]), x["v"].shape) == ((steps(index),), (), (2,))
        y = additive(index, x)
        x["W"][:] = x["z"][:] = np.nan
        return y

    problem = umimc.Problem(model, INPUTS, finest=1, vectorized=False)
    found = umimc.estimate(problem, tol=0.3, sampling=sampling, rng=0)
    toys.assert_agrees(found, 1 + 1 / 6)


def fragile(index, x):
    if np.any(x["W"].sum(-1) > 2):
        raise RuntimeError("too far")
    return x["W"].sum(-1)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_failure_names_its_sample_or_is_skipped(vectorized):
    inputs = INPUTS | {"long": BrownianMotion(20)}
    problem = umimc.Problem(fragile, inputs, finest=1, vectorized=vectorized)
    words = r"W=\[.*g=2\.0.*long=an array of shape \(20,\)"
    with pytest.raises(umimc.ModelError, match=words) as caught:
        fixed(problem)
    assert caught.value.inputs["W"].sum() > 2
    with pytest.warns(umimc.FailureWarning):
        found = fixed(problem, on_failure="skip", sampling="random")
    toys.assert_agrees(found, stats.truncnorm(-np.inf, 2**0.5, scale=2**0.5).mean())


def test_a_model_that_takes_x_for_an_array_is_told():
    with pytest.raises(umimc.ModelError, match=r"x is a dict of \['W', 'a'"):
        fixed(umimc.Problem(lambda index, x: x[:, 0], INPUTS, finest=1))


@both_kinds
def test_workers_and_checkpoints_give_the_same_bits(sampling, tmp_path):
    model = toys.Counted(additive)
    problem = umimc.Problem(model, INPUTS, finest=1)
    options = {"sampling": sampling, "checkpoint": tmp_path / "run.db"}
    assert fixed(problem, workers=Inline(), **options) == fixed(problem, sampling=sampling)
    model.calls.clear()
    fixed(problem, **options)
    assert len(model.calls) == 1  # which checks the model


class Drifting:
    """A covariance whose copy has another range."""

    def __init__(self, length):
        self.length = length

    def __call__(self, r):
        return np.exp(-r / self.length)

    def __reduce__(self):
        return Drifting, (self.length * 1.05,)


def test_a_worker_that_draws_another_field_is_refused():
    problem = umimc.Problem(additive, INPUTS | {"z": GaussianField(Drifting(1), steps)}, finest=1)
    with pytest.raises(umimc.UmimcError, match=r"does not draw.*input z gave"):
        fixed(problem, workers=Inline())


def copula(scale=1, rho=0.5):
    return GaussianCopula([stats.expon(0, scale), 1], [[1, rho], [rho, 1]])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (BrownianMotion(steps), BrownianMotion(steps, horizon=2)),
        (BrownianMotion(steps), BrownianMotion(steps, dimension=1)),
        (BrownianMotion(lambda i: 2 ** i[0]), BrownianMotion(lambda i: 3 ** i[0])),
        (GaussianField(lambda r: np.exp(-r), 2), GaussianField(lambda r: np.exp(-2 * r), 2)),
        (GaussianField(exponential, 2), GaussianField(exponential, 2, extent=2)),
        (copula(), copula(scale=2)),
        (copula(), copula(rho=0.6)),
        (stats.multivariate_normal([0, 0]), stats.multivariate_normal([0, 1])),
        (Empirical([[1, 2]]), Empirical([[1, 3]])),
        (Empirical(range(100)), Empirical([*range(99), 1000])),
    ],
)
def test_a_checkpoint_recognises_each_input(first, second, tmp_path):
    def run(given):
        problem = umimc.Problem(lambda i, x: x["a"], INPUTS | {"z": given}, finest=1)
        return fixed(problem, checkpoint=tmp_path / "run.db", sampling="random")

    assert run(first) == run(first)
    with pytest.raises(umimc.CheckpointError, match="another problem"):
        run(second)


@pytest.mark.parametrize("points", [1, 2**15])
@pytest.mark.parametrize(
    "given",
    [
        BrownianMotion(lambda index: 64 * 2 ** index[0]),
        GaussianField(lambda r: np.exp(-r / 0.3), lambda index: (16 * 2 ** index[0],) * 2),
    ],
    ids=["path", "field"],
)
def test_a_batch_stays_within_its_memory(given, points):
    problem = umimc.Problem(lambda i, x: x["z"].reshape(len(x["z"]), -1)[:, 0], {"z": given})
    request = Request((mixed_difference((1,)),), 2**15, points)
    (layout,) = Batching(problem).lay_out([request])
    batch = next(layout.batches(request))
    tracemalloc.start()
    try:
        Job(problem, umimc.PartialVariance("z"), ((), (0,)), "key", False)(Task(batch))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 2e6 < peak < 40e6


def test_scalar_inputs_do_not_change_the_cuts_of_stored_batches():
    assert numbers_per_sample(umimc.Problem(toys.smooth, [stats.norm()] * 100), (0,)) == 1
