import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.problem.inputs.scalars import Distributions


def test_arguments_are_readable():
    problem = umimc.Problem(toys.smooth, toys.INPUTS, ndim=2, finest=(3, 4), batch_size=7)
    assert (problem.model, problem.inputs, problem.ndim) == (toys.smooth, toys.INPUTS, 2)
    assert (problem.finest, problem.vectorized, problem.batch_size) == ((3, 4), True, 7)
    assert problem.cost((1, 2)) == 8
    assert problem.coarsest == (0, 0)
    assert toys.problem(ndim=2, coarsest=2, finest=(2, None)).coarsest == (2, 2)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_every_kind_of_distribution(sampling):
    laws = [
        stats.norm(2, scale=3),
        stats.uniform(loc=1, scale=4),
        stats.gamma(3),
        stats.poisson(2),
        stats.Normal(mu=-1, sigma=2),
        2 * stats.Uniform(a=0, b=1) + 1,
        stats.rv_discrete(values=([0, 4], [0.75, 0.25])),
    ]
    problem = umimc.Problem(lambda index, x: x, laws, finest=0)
    options = {"budget": 20_000, "sampling": sampling, "rng": 0}
    toys.assert_agrees(umimc.estimate(problem, **options), [2, 3, 3, 2, -1, 2, 1])
    spread = umimc.estimate(problem, umimc.Variance(), **options)
    toys.assert_agrees(spread, [9, 4 / 3, 3, 2, 4, 1 / 3, 3])


def test_an_inputs_function_draws_for_the_finest_corner_and_may_return_any_object():
    def inputs(rng, n, index):
        return {"for": index, "noise": rng.normal(1, 1, (n, 2))}

    def model(index, x):
        assert all(0 <= top - level <= 1 for top, level in zip(x["for"], index, strict=True))
        y = toys.smooth(index, x["noise"])
        x["noise"][:] = np.nan
        return y

    toys.assert_agrees(umimc.estimate(umimc.Problem(model, inputs, ndim=2), tol=0.05, rng=0), 2)


def test_a_model_may_overwrite_its_inputs_and_reuse_its_output():
    buffer = np.empty(2**15)

    def vandal(index, x):
        buffer[: len(x)] = toys.smooth(index, x)
        x[:] = 99
        return buffer[: len(x)]

    results = [
        umimc.estimate(toys.problem(model), umimc.InputCovariance(), tol=0.05, rng=0)
        for model in (vandal, toys.smooth)
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize("inputs", [toys.INPUTS, lambda rng, n, index: rng.normal(0.5, 1, (n, 2))])
def test_one_sample_a_call(inputs):
    def model(index, x):
        assert x.shape == (2,)
        return float(toys.smooth(index, x[np.newaxis])[0])

    result = umimc.estimate(umimc.Problem(model, inputs, vectorized=False), tol=0.1, rng=0)
    assert isinstance(result.value, float)
    toys.assert_agrees(result, 1)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_batch_size_bounds_every_call(sampling):
    model = toys.Counted()
    problem = toys.problem(model, batch_size=7)
    result = umimc.estimate(problem, umimc.Variance(), tol=0.1, sampling=sampling, rng=0)
    assert max(size for _, size in model.calls) == 7
    toys.assert_agrees(result, 4 / 3)


@pytest.mark.parametrize("finest", [(2, 1), (1, None)])
def test_the_model_at_finest_is_the_target(finest):
    model = toys.Counted()
    result = umimc.estimate(toys.problem(model, ndim=2, finest=finest), tol=0.02, rng=0)
    limit = (finest[0], finest[1] or 60)
    assert result.unbiased
    assert result.bias == 0
    assert max(index[0] for index, _ in model.calls) == finest[0]
    toys.assert_agrees(result, toys.smooth(limit, np.array([[1.0, 0.0]]))[0])


def test_a_cost_table_is_not_read_beyond_max_index():
    problem = toys.problem(cost=lambda index: [1, 3, 9, 20, 50, 100][index[0]])
    assert umimc.estimate(problem, tol=0.05, max_index=5, rng=0).status == "tolerance"


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MLMC(), umimc.MC()], ids=repr)
def test_measured_cost(method):
    result = umimc.estimate(toys.problem(toys.fast, cost="time"), method=method, tol=0.05, rng=0)
    assert 0 < result.cost < 60
    # The plan follows the clock, so this is a fresh draw on every run of the tests.
    assert abs(result.value - 1) < 0.3


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"model": 3}, TypeError, "model must be a function"),
        ({"inputs": []}, ValueError, "inputs is empty"),
        ({"inputs": stats.norm()}, TypeError, "single distribution in a list"),
        ({"inputs": ["1.5"]}, TypeError, "Input x0 is '1.5'"),
        ({"inputs": [np.nan]}, ValueError, "constant must be finite"),
        ({"inputs": {"k": stats.gamma}}, TypeError, "Input k lacks its parameters"),
        ({"inputs": [stats.norm(0, -1)]}, ValueError, "invalid parameters"),
        ({"inputs": [stats.norm([0, 1])]}, ValueError, "each scalar input apart"),
        ({"ndim": 0}, ValueError, "ndim must be at least 1"),
        ({"ndim": 13}, ValueError, "limit is 12"),
        ({"cost": "seconds"}, ValueError, "cost must be"),
        ({"finest": (1, 2)}, ValueError, "one level per direction"),
        ({"finest": -1}, ValueError, "levels start at 0"),
        ({"coarsest": 3, "finest": 2}, ValueError, "coarsest is 3, which is beyond finest=2"),
        ({"coarsest": 0.5}, TypeError, "coarsest must be an int"),
        ({"batch_size": 2.5}, TypeError, "batch_size must be an int"),
    ],
)
def test_bad_problems(options, error, words):
    with pytest.raises(error, match=words):
        umimc.Problem(**{"model": toys.smooth, "inputs": toys.INPUTS} | options)


def test_the_quantiles_of_mixed_laws_are_scipys():
    laws = [stats.norm(1, 2), stats.poisson(3), stats.uniform(loc=-1, scale=4), stats.norm(scale=3)]
    points = np.random.default_rng(0).random((12, len(laws)))
    expected = np.column_stack([law.ppf(p) for law, p in zip(laws, points.T, strict=True)])
    np.testing.assert_allclose(Distributions(laws).quantiles(points), expected, rtol=1e-14)


def test_an_inputs_function_may_seed_a_generator_with_a_large_state():
    def inputs(rng, n, index):
        return np.random.Generator(np.random.MT19937(rng.bit_generator.seed_seq)).random(n)

    problem = umimc.Problem(lambda index, x: x, inputs, finest=0)
    toys.assert_agrees(umimc.estimate(problem, tol=0.01, rng=0), 0.5)
