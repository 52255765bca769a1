import math

import numpy as np
import pytest
import toys

import umimc
from umimc.lattice.indices import box, closure
from umimc_problems import polynomial

METHODS = [
    umimc.MC(),
    umimc.MC((2, 1)),
    umimc.MLMC(),
    umimc.MLMC(rho=0.5, tau=3),
    umimc.MLMC("optimal"),
    *(umimc.MIMC(family) for family in ("adaptive", "full", "total_degree", "hyperbolic")),
    umimc.MIMC([(0, 0), (1, 0), (0, 1)]),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize("budget", [1000, 77_777])
def test_a_budget_is_spent_but_never_passed(method, sampling, budget):
    for result in toys.repeat(
        1, toys.problem(ndim=2), method=method, budget=budget, sampling=sampling
    ):
        assert 0.9 * budget <= result.cost <= budget
        assert (result.status, result.unbiased) == ("budget", False)
        assert result.bias > 0


@pytest.mark.parametrize("method", [umimc.MC(), umimc.MLMC(), umimc.MIMC()], ids=repr)
@pytest.mark.slow
def test_the_tolerance_holds_for_bias_and_variance_together(method):
    errors = toys.errors(toys.repeat(60, toys.problem(), method=method, tol=0.03), 1)
    assert 0.5 < np.sqrt(np.mean(errors**2)) / 0.03 < 1.3


def test_rho_shares_the_tolerance():
    for rho in (0.01, 0.6):
        result = toys.repeat(1, toys.problem(), method=umimc.MLMC(rho=rho), tol=0.01)[0]
        assert math.sqrt(rho) * 0.001 < result.bias <= math.sqrt(rho) * 0.01
        assert 0.9 < result.standard_error / (math.sqrt(1 - rho) * 0.01) <= 1


def test_theta_and_confidence_bound_bias_and_sampling_error_apart():
    method = umimc.MIMC(theta=0.7, confidence=0.75)
    result = toys.repeat(1, toys.problem(ndim=2), method=method, tol=0.03)[0]
    assert result.bias <= 0.3 * 0.03
    assert 0.9 < 1.1503494 * result.standard_error / (0.7 * 0.03) <= 1


def indices_of(family, cost=None):
    problem = toys.problem(ndim=2, cost=cost)
    return set(umimc.estimate(problem, method=umimc.MIMC(family), tol=0.005, rng=0).terms)


@pytest.mark.slow
def test_the_shapes_of_the_index_sets():
    full, cross = indices_of("full"), indices_of("hyperbolic")
    assert full == set(box(max(full)))
    depth = max(cross)[0]
    assert cross == {(a, b) for a, b in box((depth, depth)) if (a + 1) * (b + 1) <= depth + 1}
    for family in ("total_degree", "adaptive"):
        found = indices_of(family, lambda index: 2 ** index[0] * 8 ** index[1])
        assert found == set(closure(found))
        assert max(found)[0] > max(b for _, b in found)  # the second direction is more expensive


def test_a_given_set_is_used_as_it_is():
    given, model = [(0, 0), (1, 0), (2, 0), (0, 1)], toys.Counted()
    with pytest.warns(umimc.AccuracyWarning):
        result = umimc.estimate(
            toys.problem(model, ndim=2), method=umimc.MIMC(given), tol=0.02, rng=0
        )
    assert {index for index, _ in model.calls} == set(given) == set(result.terms)
    assert result.status == "max_index"


def test_mlmc_follows_the_diagonal():
    result = umimc.estimate(toys.problem(ndim=3), method=umimc.MLMC(), tol=0.1, rng=0)
    assert list(result.terms) == [(k, k, k) for k in range(len(result.terms))]


def test_plain_monte_carlo_is_unbiased_only_at_the_finest_index_with_a_fixed_count():
    problem, method = polynomial.problem(), umimc.MC((4,))
    result = umimc.estimate(problem, method=method, budget=100, rng=0)
    assert (result.unbiased, result.cost, result.terms[(4,)].samples) == (True, 100, 100)
    assert not umimc.estimate(problem, method=method, tol=0.02, rng=0).unbiased


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: umimc.MIMC([(0, 0), (1, 0), (1, 1)]), r"holds \(1, 1\) but not \(0, 1\)"),
        (lambda: umimc.MIMC("sparse"), "index_set"),
        (lambda: umimc.MIMC(theta=1), "theta must lie strictly between"),
        (lambda: umimc.MLMC(tau=1), "tau must be greater than 1"),
        (lambda: umimc.MLMC("best"), "weights must be one of"),
        (lambda: umimc.allocate([1, 2], [1], tol=1), "shape"),
        (lambda: umimc.allocate([-1], [1], tol=1), "not negative"),
        (lambda: umimc.allocate([1, 1], [1, 5], budget=3), "smallest that works.* 6"),
        (lambda: umimc.allocate([1], [1]), "Give tol"),
    ],
)
def test_bad_settings(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_optimal_weights_serve_the_mean_alone():
    with pytest.raises(ValueError, match=r"serves Mean\(\) only"):
        umimc.estimate(
            toys.problem(toys.never_called), umimc.Variance(), method=umimc.MLMC("optimal"), tol=1
        )


def test_the_polynomial_allocation():
    truth = polynomial.reference()
    plan = umimc.allocate(truth.level_variances, truth.level_costs, budget=100)
    np.testing.assert_allclose(plan.unrounded, [52470, 4085, 880.2, 210.0, 52.25], rtol=2e-4)
    assert plan.variance == pytest.approx(3.0268e-5, rel=3e-3)
    assert 99.5 < plan.cost <= 100
    reverse = umimc.allocate(truth.level_variances, truth.level_costs, tol=3.0268e-5**0.5)
    assert reverse.variance <= 3.0268e-5
    assert reverse.cost == pytest.approx(100, rel=0.01)


def test_an_allocation_gives_every_term_a_sample():
    plan = umimc.allocate([1, 1e-12, 0], [1, 10, 10], budget=100)
    assert plan.samples.tolist() == [80, 1, 1]


@pytest.mark.parametrize(("weights", "variance"), [("unit", 3.0268e-3), ("optimal", 2.0401e-3)])
def test_mlmc_reaches_the_polynomials_optimum(weights, variance):
    result = toys.repeat(1, polynomial.problem(), method=umimc.MLMC(weights), budget=5000)[0]
    assert result.standard_error**2 * 5000 == pytest.approx(variance, rel=0.1)
    toys.assert_agrees(result, 1 / 6)
    if weights == "optimal":
        np.testing.assert_allclose(result.weights, [0.7168, 0.7805, 0.8572, 0.9307, 1], atol=0.03)
