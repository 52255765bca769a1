"""Antithetic paths and inner samples: the calls that they make, and the estimates that follow."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.lattice.indices import alone, mixed_difference
from umimc.problem.advice import Advice
from umimc.run.job import Job, Task
from umimc.sampling.request import Batch, Request


def doubling(index):
    return 2 << index[0]


def second_direction(index):
    return 2 << index[1]


PATH = umimc.BrownianMotion(doubling, dimension=2, antithetic=True)
INNER = umimc.InnerSamples(stats.norm(), doubling)


def area(index, x):
    """∫ W₁ dW₂ by Milstein's scheme. Its variance is 1/2 − h/4, and in the limit 1/2."""
    first, second = x["W"][..., 0], x["W"][..., 1]
    return ((first.cumsum(axis=-1) - first / 2) * second).sum(axis=-1)


def inner_mean(index, x):
    """Normal, with the variance 1 + 4 / count."""
    return x["Y"] + 2 * x["Z"].mean(axis=-1)


def levy(model=area, **options):
    return umimc.Problem(model, {"W": PATH}, cost=doubling, **options)


def nested(model=inner_mean, **options):
    return umimc.Problem(model, {"Y": stats.norm(), "Z": INNER}, cost=doubling, **options)


def evaluate(problem, stencils, statistic=umimc.Mean(), n=4, stream="stream"):
    request = Request(tuple(stencils), n, keep=True).with_versions(problem)
    job = Job(problem, statistic, statistic.designs(problem), "key", False)
    return request, job(Task(Batch.from_cut(request, (stream, 0, n)))).finished[0].features


def calls_of(inputs, stencils, **options):
    calls = []

    def model(index, x):
        calls.append((index, x))
        return np.zeros(4)

    evaluate(umimc.Problem(model, inputs, ndim=len(stencils[0][0][0])), stencils, **options)
    return calls


@pytest.mark.parametrize("stream", ["random", "net/1"])
def test_the_finer_corner_also_gets_each_pair_exchanged(stream):
    calls = calls_of({"W": PATH, "a": stats.norm()}, [mixed_difference((1,))], stream=stream)
    indices, (fine, coarse, exchanged) = zip(*calls, strict=True)
    assert indices == ((1,), (0,), (1,))
    np.testing.assert_array_equal(exchanged["W"], fine["W"][:, [1, 0, 3, 2]])
    np.testing.assert_array_equal(coarse["W"], fine["W"][:, ::2] + fine["W"][:, 1::2])
    np.testing.assert_array_equal(exchanged["a"], fine["a"])


@pytest.mark.parametrize("stream", ["random", "net/1"])
@pytest.mark.parametrize(
    ("law", "shape"),
    [
        (stats.gamma(2), ()),
        (stats.zipf(1.5), ()),
        (umimc.Empirical([1, 2, 3]), ()),
        (umimc.Empirical([[1, 2], [3, 4]]), (2,)),
        (stats.multivariate_normal([0, 1, 2]), (3,)),
        (umimc.GaussianCopula([stats.expon(), stats.uniform()], np.eye(2)), (2,)),
    ],
)
def test_the_coarser_corner_gets_each_block(law, shape, stream):
    inner = umimc.InnerSamples(law, lambda index: 10 * 3 ** index[0])
    calls = calls_of({"Z": inner}, [mixed_difference((1,))], stream=stream)
    fine, *blocks = (x["Z"] for _, x in calls)
    assert [block.shape for block in blocks] == [(4, 10, *shape)] * 3
    np.testing.assert_array_equal(np.hstack(blocks), fine)


def test_inner_draws_from_a_net_are_independent_and_have_their_law():
    covariance = np.array([[1, 0.6], [0.6, 4]])
    inner = umimc.InnerSamples(stats.multivariate_normal([0, 0], covariance), 20)
    problem = umimc.Problem(lambda index, x: x["Z"].reshape(-1, 40), {"Z": inner})
    _, (draws,) = evaluate(problem, [alone((0,))], n=2**14, stream="net/1")
    found = np.cov(draws.reshape(-1, 40).T)
    np.testing.assert_allclose(found, np.kron(np.eye(20), covariance), atol=5 * 4 * 2**-6.5)


@pytest.mark.parametrize(
    ("inputs", "counts"),
    [
        ({"W": PATH, "B": PATH}, [2, 2, 1, 1]),
        ({"Z": INNER, "U": INNER}, [1, 1, 2, 2]),
        ({"W": PATH, "Z": replace(INNER, count=second_direction)}, [2, 4, 1, 2]),
        ({"W": PATH, "B": replace(PATH, steps=second_direction)}, [4, 2, 2, 1]),
        ({"W": replace(PATH, steps=4), "Z": replace(INNER, count=4)}, [1, 1, 1, 1]),
        ({"W": replace(PATH, antithetic=False)}, [1, 1, 1, 1]),
    ],
)
def test_inputs_change_together_unless_their_directions_differ(inputs, counts):
    calls = calls_of(inputs, [mixed_difference((1, 1))])
    assert list(Counter(index for index, _ in calls).values()) == counts


@pytest.mark.parametrize("ratio", [2, 3, 4])
def test_what_is_linear_in_the_levy_area_or_the_inner_mean_cancels(ratio):
    def model(index, x):
        return area(index, {"W": np.stack([x["W"], x["B"]], axis=-1)}) + x["Z"].mean(axis=1)

    path = umimc.BrownianMotion(lambda index: ratio ** index[0], antithetic=True)
    inputs = {"W": path, "B": path, "Z": replace(INNER, count=path.steps)}
    # Several differences on one draw, as a coupled sum has them.
    stencils = [mixed_difference((level,)) for level in (1, 2, 3)]
    request, features = evaluate(umimc.Problem(model, inputs), stencils)
    for stencil in stencils:
        values = umimc.Mean()._replicates(*request.restrict(features, stencil))
        np.testing.assert_allclose(values, 0, atol=1e-14)
    assert np.ptp(features[0], axis=1).min() > 0.01


@pytest.mark.parametrize(("problem", "exact"), [(levy(), 1 / 16), (nested(), -1)])
@pytest.mark.parametrize("statistic", [umimc.Variance(), umimc.CentralMoment(2)])
def test_a_difference_of_variances_has_its_closed_form(problem, exact, statistic):
    stencil = mixed_difference((1,))
    request, features = evaluate(problem, [stencil], statistic, n=20_000)
    values = statistic._replicates(*request.restrict(features, stencil))
    assert abs(values.mean() - exact) < 4 * stats.sem(values.ravel()) < abs(exact) / 4


@pytest.mark.parametrize("problem", [levy(lambda *call: area(*call) ** 2), nested()])
def test_a_mean_asked_for_with_its_corners_is_their_difference(problem):
    stencils = mixed_difference((1,)), alone((1,)), alone((0,))
    request, features = evaluate(problem, stencils)
    difference, fine, coarse = (own.estimate for own in request.summarise(umimc.Mean(), features))
    np.testing.assert_allclose(difference, fine - coarse, atol=1e-14)


def assert_near(result, exact):
    error = np.hypot(result.standard_error, result.bias)
    assert np.all(abs(result.value - exact) < 4.5 * error)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize(("problem", "exact"), [(levy(), 0.5), (nested(), 1)])
def test_variances_match_closed_forms(problem, exact, sampling):
    with toys.quietly():
        result = umimc.estimate(problem, umimc.Variance(), tol=0.02, sampling=sampling, rng=1)
    assert_near(result, exact)


def rotated_area(index, x):
    """Lévy's area ∫ W₁ dW₂ − W₂ dW₁, whose limit has the density sech(πa/2) / 2."""
    return area(index, x) - area(index, {"W": x["W"][..., ::-1]})


@pytest.mark.parametrize(
    ("problem", "exact"),
    [(levy(rotated_area), stats.hypsecant(scale=2 / np.pi).ppf(0.9)), (nested(), 1.28155)],
)
def test_quantiles_match_closed_forms(problem, exact):
    with toys.quietly():
        assert_near(umimc.estimate(problem, umimc.Quantile(0.9), tol=0.04, rng=1), exact)


@pytest.mark.parametrize(
    "method",
    [umimc.MIMC(), umimc.MLMC(), umimc.CoupledSum(), umimc.IndependentSum(), umimc.SingleTerm()],
    ids=repr,
)
def test_every_method_takes_versions_and_counts_their_calls(method):
    work = []

    def model(index, x):
        work.append(x["Z"].size)
        return inner_mean(index, x) ** 2

    with toys.quietly():
        result = umimc.estimate(nested(model), method=method, tol=0.1, rng=1)
    assert_near(result, 1)
    assert result.cost == sum(work)


def test_two_directions_gain_in_both():
    def model(index, x):
        return np.cos(area(index, x) + x["Z"].mean(axis=1))

    inputs = {"W": PATH, "Z": replace(INNER, count=second_direction)}
    found = umimc.diagnose(umimc.Problem(model, inputs, ndim=2), max_index=3, samples=2000, rng=1)
    assert found.terms[3, 3].variance < found.terms[1, 1].variance / 2**6
    assert found.terms[1, 1].cost == 2 * 4 + 4 * 2 + 2 + 2 * 1


def test_sobol_indices_take_inner_samples_as_one_factor():
    with toys.quietly():
        result = umimc.sobol_indices(nested(finest=1), tol=0.03, rng=1)
    np.testing.assert_allclose(result.first_order.value, 0.5, atol=0.12)


def test_every_version_of_a_design_has_that_design_s_inputs():
    """The two halves of the inner samples must both come from the draw that a design picks."""
    statistic, stencil = umimc.PartialVariance("Y"), mixed_difference((1,))
    request, features = evaluate(nested(), [stencil], statistic, n=16)
    assert len(request.versions) == 3
    # The model is linear in its inner samples, so the halves average to the whole in every design.
    own, signs = request.restrict(features, stencil)
    for part in own:
        np.testing.assert_allclose(np.tensordot(signs, part, (0, 1)), 0, atol=1e-12)


def test_a_sample_that_fails_in_one_version_is_dropped_from_all():
    def model(index, x):
        return np.where(x["Z"][:, 0] > 1, np.nan, inner_mean(index, x))

    request = Request((mixed_difference((1,)),), 64, keep=True).with_versions(nested())
    batch = Batch(request, "stream", 0, 64)
    (finished,) = Job(nested(model), umimc.Mean(), ((),), "key", True)(Task(batch)).finished
    assert 0 < finished.failures == 64 - len(finished.features[0])
    assert np.isfinite(finished.features[0]).all()


OPTIONS = {"budget": 1500, "rng": 1, "max_index": 3}


def squared(index, x):
    return area(index, x) ** 2


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("keep_outputs", [True, False])
def test_a_checkpoint_keeps_every_version(tmp_path, vectorized, keep_outputs):
    calls = []

    def model(index, x):
        calls.append(index)
        return squared(index, x)

    problem = levy(model, vectorized=vectorized)
    kept = {"checkpoint": tmp_path / "run.db", "keep_outputs": keep_outputs}
    with toys.quietly():
        values = [umimc.estimate(problem, **OPTIONS, **more).value for more in ({}, kept)]
        calls.clear()
        values.append(umimc.estimate(problem, **OPTIONS, **kept).value)
    assert values == pytest.approx([values[0]] * 3, rel=1e-12)
    assert set(calls) <= {(0,)}  # where a stored sample may be checked
    plain = umimc.Problem(model, {"W": replace(PATH, antithetic=False)}, cost=doubling)
    with pytest.raises(umimc.CheckpointError, match="another problem: it has inputs"):
        umimc.estimate(plain, **OPTIONS, **kept)


def test_a_campaign_asks_for_every_version(tmp_path):
    with toys.quietly():
        campaign = umimc.Campaign(tmp_path / "run.db", levy(None, vectorized=False), **OPTIONS)
        while solves := campaign.ask():
            campaign.tell_many({solve.id: squared(solve.index, solve.x) for solve in solves})
        direct = umimc.estimate(levy(squared, vectorized=False), **OPTIONS)
        result = campaign.result()
    assert (result.value, result.cost) == pytest.approx((direct.value, direct.cost))


@pytest.mark.slow
def test_workers_change_nothing():
    problem = nested(lambda index, x: (x["Y"] + x["Z"].mean(axis=1)) ** 2)
    with toys.quietly():
        one, two = (umimc.estimate(problem, workers=k, **OPTIONS).value for k in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(PATH, antithetic="yes"), "antithetic must be a bool"),
        (lambda: replace(INNER, count=0), "count, unless it is a function"),
        (lambda: replace(INNER, count=lambda index: 2 + index[0]), "2 draws at index"),
        (lambda: replace(INNER, count=lambda index: 0.5), "count is 0.5"),
        (lambda: replace(INNER, law=PATH), "inner samples of a BrownianMotion"),
        (lambda: replace(INNER, law=stats.gamma), "Input Z lacks"),
        (lambda: replace(INNER, law=stats.dirichlet([1, 1])), "GaussianCopula"),
    ],
)
def test_bad_input_is_refused_at_once(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        umimc.Problem(toys.never_called, {"Z": make()})


@pytest.mark.parametrize(
    ("inputs", "start"),
    [
        (lambda rng, n, index: None, "A higher-order scheme would raise the rate, or levels"),
        ({"W": replace(PATH, antithetic=False)}, "Pass antithetic=True"),
        ({"W": PATH, "B": umimc.BrownianMotion(doubling)}, "Pass antithetic=True"),
        ({"W": umimc.BrownianMotion(doubling)}, "That is the rate of Euler's scheme"),
        ({"W": PATH}, "A coefficient that is not smooth"),
        ({"Z": INNER}, "InnerSamples raises"),
        ([stats.norm()], "A higher-order scheme would raise the rate, or levels"),
    ],
)
def test_the_advice_fits_the_inputs(inputs, start):
    assert Advice(umimc.Problem(None, inputs)).on_margin(1.0, jumps=False).startswith(start)
