"""Copulas, multivariate normals and data."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc import Empirical, GaussianCopula
from umimc.problem.problem import inputs_of

both_kinds = pytest.mark.parametrize("sampling", ["random", "qmc"])


def estimate(given, model=lambda z: z, statistic=None, **options):
    problem = umimc.Problem(lambda index, x: model(x["z"]), {"z": given}, finest=0)
    return umimc.estimate(problem, statistic or umimc.Mean(), budget=2**13, rng=0, **options)


@both_kinds
def test_a_singular_normal_in_very_different_units(sampling):
    units = np.array([1e8, 1e-8, 1, 1])
    factor = np.array([[1, 0], [0.8, 0.6], [-1, 0], [0, 0]])
    cov = factor @ factor.T * np.outer(units, units)
    law = stats.multivariate_normal(units, cov, allow_singular=True)
    toys.assert_agrees(estimate(law, lambda z: z / units, sampling=sampling), 1)
    found = estimate(law, lambda z: z / units, umimc.Covariance(), sampling=sampling)
    toys.assert_agrees(found, factor @ factor.T)


@pytest.mark.parametrize(("size", "rank"), [(8, 3), (100, 90)])
def test_the_last_bits_of_a_singular_normal_do_not_show_in_its_samples(size, rank):
    factor = np.random.default_rng(0).normal(size=(size, rank)) / rank**0.5

    def draw(order):  # another processor adds in another order
        law = stats.multivariate_normal(cov=order @ order.T.copy(), allow_singular=True)
        return inputs_of(umimc.Problem(None, {"z": law})).draw(np.random.default_rng(1), 9, (0,))

    np.testing.assert_allclose(draw(factor)["z"], draw(factor[:, ::-1])["z"], rtol=0, atol=1e-10)


@both_kinds
def test_a_copula_has_its_marginals_and_its_dependence(sampling):
    marginals = [stats.lognorm(0.5), stats.lognorm(0.3), stats.poisson(3), 7, Empirical([0, 1])]
    correlation = np.eye(5)
    correlation[0, 1] = correlation[1, 0] = -0.8

    def moments(z):
        return np.column_stack([z, z[:, 0] * z[:, 1]])

    product = np.exp((0.5**2 + 0.3**2) / 2 - 0.8 * 0.5 * 0.3)
    found = estimate(GaussianCopula(marginals, correlation), moments, sampling=sampling)
    toys.assert_agrees(found, [np.exp(0.125), np.exp(0.045), 3, 7, 0.5, product])
    assert found.standard_error[-1] < 0.01  # independence would be off by 0.13


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (0.5, r"shape \(\), but there are 2 marginals"),
        ([[4, 1], [1, 1]], "no correlation matrix.*diagonal"),
        ([[1, 0.5], [0, 1]], "no correlation matrix.*symmetric"),
        ([[1, 2], [2, 1]], "no correlation matrix.*between -1 and 1"),
        ([[1, np.nan], [np.nan, 1]], "must hold one or more finite numbers"),
    ],
)
def test_what_is_no_correlation_matrix_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        GaussianCopula([stats.norm()] * 2, correlation)


def test_the_remedy_for_contradictory_correlations_works():
    correlation = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    with pytest.raises(ValueError, match=r"negative eigenvalue -0\.8") as caught:
        GaussianCopula([stats.norm()] * 3, correlation)
    code = str(caught.value).split("all: ")[1].removesuffix(" is valid.")
    recovered = GaussianCopula(
        [stats.norm()] * 3, eval(code, {"np": np, "correlation": correlation})
    )
    assert 0 <= np.linalg.eigvalsh(recovered.correlation)[0] < 0.002


TABLE = np.random.default_rng(0).gamma(3, size=(300, 2))


@pytest.mark.parametrize("data", [TABLE, TABLE[:, 0], TABLE[:1], [2, 2, 1]])
def test_every_row_has_the_same_probability(data):
    rows = Empirical(data).ppf((np.arange(3 * len(data)) + 0.5) / (3 * len(data)))
    assert sorted(rows.tolist()) == sorted(np.repeat(data, 3, axis=0).tolist())


def test_nets_stratify_every_column_of_a_table():
    random, nets = (estimate(Empirical(TABLE), sampling=kind) for kind in ("random", "qmc"))
    for found in random, nets:
        toys.assert_agrees(found, TABLE.mean(axis=0))
    steps = np.diff(Empirical(TABLE).data, axis=0)
    assert np.all(steps.var(axis=0) < TABLE.var(axis=0))  # in a random order it is twice that


@both_kinds
def test_a_column_is_a_scalar_input(sampling):
    problem = umimc.Problem(lambda index, x: x, [Empirical(TABLE[:, 0]), 2], finest=0)
    found = umimc.estimate(problem, budget=4096, sampling=sampling, rng=0)
    toys.assert_agrees(found, [TABLE[:, 0].mean(), 2])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "one or more"),
        (3.0, "one or more"),
        ([1, np.nan], "nan in row 1"),
        (np.ma.masked_equal([1, 2], 2), "nan in row 1"),
        (["a"], "real numbers"),
        ([1j], "real numbers"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Empirical(data)


@pytest.mark.parametrize("given", [Empirical(TABLE), stats.multivariate_normal([0, 0])])
def test_an_array_needs_a_name(given):
    for inputs in given, [stats.norm(), given]:
        with pytest.raises(TypeError, match="must be a dict"):
            umimc.Problem(toys.never_called, inputs)
