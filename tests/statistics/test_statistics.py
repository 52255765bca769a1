import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc_problems import ishigami, ivp, pde, spde


def two_outputs(index, x):
    """Tends to (a + b, 2a)."""
    return np.column_stack([toys.fast(index, x), toys.fast(index, x * [2, 0])])


TRUTHS = [
    (umimc.Mean(), [1, 2]),
    (umimc.Variance(), [4 / 3, 4]),
    (umimc.Covariance(), [[4 / 3, 2], [2, 4]]),
    (umimc.InputCovariance(), [[1, 2], [1 / 3, 0]]),
    (umimc.PartialVariance("b"), [1 / 3, 0]),
    (umimc.Ratio(), 0.5),
]
UNBIASED = [
    umimc.UMIMC(),
    umimc.CoupledSum(),
    umimc.CoupledSum(diagonal=False),
    umimc.IndependentSum(),
    umimc.IndependentSum(diagonal=False),
    umimc.SingleTerm(),
]
TRUNCATED = [umimc.MC(), umimc.MLMC(), umimc.MIMC()]
CASES = [
    *((method, "random") for method in UNBIASED + TRUNCATED),
    (umimc.IndependentSum(normalize="count"), "random"),
    *((umimc.MIMC(family), "random") for family in ("full", "total_degree", "hyperbolic")),
    *((method, "qmc") for method in [umimc.UMIMC(), *TRUNCATED]),
]
every_method = pytest.mark.parametrize(("method", "sampling"), CASES, ids=str)


@every_method
@pytest.mark.parametrize(("statistic", "truth"), TRUTHS, ids=[repr(s) for s, _ in TRUTHS])
def test_every_method_with_every_statistic(method, sampling, statistic, truth):
    tol = 0.005 if isinstance(statistic, umimc.Ratio) else 0.06
    problem = toys.problem(two_outputs, ndim=2)
    (result,) = toys.repeat(1, problem, statistic, method=method, sampling=sampling, tol=tol)
    assert np.shape(result.value) == np.shape(result.standard_error) == np.shape(truth)
    # A run that keeps its tail cannot make up for its last round, and says so.
    assert result.status == "tolerance" or (result.status == "missed" and method in UNBIASED)
    # An error from a few scramblings is itself noisy.
    assert np.all(result.standard_error < (6 if sampling == "qmc" else 2) * tol)
    assert np.all(abs(result.value - np.array(truth)) < 5 * tol)
    assert result.unbiased == (method in UNBIASED and not isinstance(statistic, umimc.Ratio))


@every_method
@pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")
def test_every_method_gives_sobol_indices(method, sampling):
    def model(index, x):
        return toys.fast(index, x) + 3 * 4.0 ** -index[0] * x[:, 1]

    found = umimc.sobol_indices(
        toys.problem(model), method=method, sampling=sampling, tol=0.015, rng=0
    )
    np.testing.assert_allclose(found.first_order.value, [0.75, 0.25], atol=0.075)
    np.testing.assert_allclose(found.total_order.value, [0.75, 0.25], atol=0.075)


@pytest.mark.slow
def test_the_variance_is_unbiased_where_truncation_is_not():
    options = {"problem": toys.problem(), "statistic": umimc.Variance(), "budget": 20_000}
    results = toys.repeat(80, **options)
    assert abs(toys.z_of_mean(results, 4 / 3)) < 4
    assert toys.coverage(results, 4 / 3) > 0.85
    assert toys.z_of_mean(toys.repeat(30, max_index=3, **options), 4 / 3) > 4


@pytest.mark.slow
def test_a_ratios_interval_covers():
    results = toys.repeat(100, toys.problem(two_outputs), umimc.Ratio(), tol=0.005)
    assert toys.coverage(results, 0.5) > 0.85
    assert 0.7 < toys.errors(results, 0.5).std() / 0.005 < 1.3
    assert not any(result.unbiased or result.bias for result in results)


@pytest.mark.parametrize("statistic", [statistic for statistic, _ in TRUTHS[1:5]], ids=repr)
def test_a_large_offset_changes_nothing(statistic):
    plain, shifted = (
        umimc.estimate(
            toys.problem(lambda i, x, c=c: two_outputs(i, x) + c), statistic, tol=0.05, rng=0
        )
        for c in (0, 1e9)
    )
    np.testing.assert_allclose(shifted.value, plain.value, atol=0.05 / 2)


def test_a_large_offset_leaves_the_indices():
    plain, shifted = (
        umimc.sobol_indices(toys.problem(lambda i, x, c=c: toys.smooth(i, x) + c), tol=0.02, rng=0)
        for c in (0, 1e9)
    )
    np.testing.assert_allclose(shifted.result.value, plain.result.value, atol=0.02)


def with_constant(index, x):
    return np.column_stack([np.full(len(x), 0.1), toys.smooth(index, x)])


def test_a_constant_output_spoils_no_other():
    result = umimc.estimate(toys.problem(with_constant), umimc.Variance(), rtol=0.03, rng=0)
    assert result.value[0] == result.standard_error[0] == 0
    toys.assert_agrees(result, [0, 4 / 3])
    with pytest.warns(umimc.UmimcWarning, match="Output 0 is constant"):
        indices = umimc.sobol_indices(toys.problem(with_constant), tol=0.02, rng=0)
    assert np.isnan(indices.first_order.value[:, 0]).all()
    np.testing.assert_allclose(indices.first_order.value[:, 1], [0.75, 0.25], atol=0.09)


def rare_value(chance, finest=0):
    return umimc.Problem(
        lambda index, x: 7 + 50.0 * (x[:, 0] < chance), [stats.uniform()] * 2, finest=finest
    )


def test_the_indices_of_an_output_with_a_rare_value():
    """A pilot meets the value about once, and then shows no error in any index."""
    with toys.quietly():
        found = [umimc.sobol_indices(rare_value(0.01), tol=0.1, rng=seed) for seed in range(8)]
    for indices in found:
        np.testing.assert_allclose(indices.total_order.value, [1, 0], atol=0.4)


def test_a_value_too_rare_to_be_met_is_warned_of_and_a_budget_looks_further():
    with pytest.warns(umimc.UmimcWarning, match=r"constant in all [\d,]+ samples.*rare value"):
        umimc.sobol_indices(rare_value(0), tol=0.1, rng=0)
    found = umimc.sobol_indices(rare_value(1e-4, None), budget=1e6, method=umimc.MC(0), rng=0)
    np.testing.assert_allclose(found.total_order.value, [1, 0], atol=0.4)


@pytest.mark.filterwarnings("ignore::umimc.RateWarning")  # so short a run may doubt the margin
@pytest.mark.parametrize("module", [ishigami, ivp, pde], ids=lambda module: module.__name__)
def test_the_indices_of_the_bundled_problems(module):
    found, truth = umimc.sobol_indices(module.problem(), tol=0.01, rng=0), module.reference()
    toys.assert_agrees(found.first_order, truth.first_order)
    toys.assert_agrees(found.total_order, truth.total_order)
    toys.assert_agrees(found.variance, truth.variance)
    toys.assert_agrees(found.partial_variances.first_order, truth.partial_variances)
    # A standard error from a dozen nets is itself unsure by a fifth.
    assert found.first_order.standard_error.max() < 0.018


def test_the_ivp_at_several_times():
    found = umimc.sobol_indices(ivp.problem([0.5, 1, 2]), tol=[0.01, 0.02, 0.03], rng=0)
    toys.assert_agrees(found.first_order, ivp.reference([0.5, 1, 2]).first_order)
    assert "output 2" in str(found)


def test_interactions_and_groups_share_one_design():
    rows = []

    def model(index, x):
        rows.extend(map(bytes, x))
        return ishigami.problem().model(index, x)

    problem = umimc.Problem(model, ishigami.problem().inputs, finest=0)
    groups = {"outer": ["x3", 0], "middle": "x2"}
    found = umimc.sobol_indices(
        problem, order=3, groups=groups, tol=0.015, sampling="random", rng=0
    )
    assert len(set(rows)) == 8 * found.result.terms[(0,)].samples
    assert len(rows) == found.cost == len(set(rows)) + 8  # the look for noise of the model's own
    for subset, truth in {(0, 1): 0, (0, 2): 0.2437, (1, 2): 0, (0, 1, 2): 0}.items():
        toys.assert_agrees(found.interactions[subset], truth)
    toys.assert_agrees(found.groups["outer"], 0.5576)
    toys.assert_agrees(found.group_totals["outer"], 0.5576)
    assert found.groups["middle"].value == found.first_order.value[1]
    assert "x1 × x3" in str(found)
    assert "group outer" in str(found)


def test_the_report_of_indices_has_their_own_bias_and_error():
    def model(index, x):
        return 100 * (toys.smooth(index, x) + 2.0 ** -index[0] * x[:, 1])

    with pytest.warns(umimc.AccuracyWarning) as caught:
        found = umimc.sobol_indices(toys.problem(model), tol=1e-3, budget=2e4, max_index=2, rng=1)
    bias = max(found.first_order.bias.max(), found.total_order.bias.max())
    assert found.variance.bias > 100 * bias > 0
    for text in str(found).split("warning")[0], found._repr_html_(), str(caught[-1].message):
        assert f"about {bias:.2g}" in text


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_aggregated_indices_weigh_each_output_by_its_variance(sampling):
    def model(index, x):
        """The variances are 1 from a and 1/3 from b, then 3 from b, and then none."""
        return np.column_stack([toys.fast(index, x), 3 * x[:, 1], np.full(len(x), 1e9)])

    options = {"tol": 0.01, "sampling": sampling, "rng": 1}
    found = umimc.sobol_indices(toys.problem(model), aggregate=True, **options)
    for effect in found.first_order, found.total_order:
        np.testing.assert_allclose(effect.value, [3 / 13, 10 / 13], atol=0.045)
    toys.assert_agrees(found.variance, 13 / 3)


def test_a_small_index_has_a_small_error_and_a_negative_one_is_kept():
    problem = toys.problem(lambda index, x: x[:, 0] + 0.01 * (x[:, 0] - 1) * x[:, 1], finest=0)
    options = {"tol": 0.02, "sampling": "random"}
    found = [umimc.sobol_indices(problem, rng=seed, **options).first_order for seed in range(16)]
    assert max(effect.standard_error[1] for effect in found) < 3e-4
    assert min(effect.value[1] for effect in found) < 0


@pytest.mark.parametrize(
    ("options", "words"),
    [({"order": 3}, "only 2 inputs"), ({"groups": {"g": ["z"]}}, "Unknown input 'z'")],
)
def test_bad_sobol_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        umimc.sobol_indices(toys.problem(toys.never_called), tol=0.1, **options)


def test_the_spde_posterior_mean():
    toys.assert_agrees(umimc.estimate(spde.problem(), umimc.Ratio(), tol=1e-4, rng=0), 0.3471636)
