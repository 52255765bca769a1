"""Probabilities, quantiles and CVaR: their shapes, their arguments, and awkward laws."""

import tracemalloc

import numpy as np
import pytest
import toys
from scipy import special, stats

import umimc
from umimc import CDF, CVaR, Probability, Quantile
from umimc.statistics.linearisation import Readings

NORMAL = stats.norm()


def blurred(function, error=0.1, **options):
    """A problem that tends to a function of a standard normal variable."""

    def model(index, x):
        return function(x[:, 0] + error * 2.0 ** -index[0] * (1 + x[:, 0] / 2 + x[:, 1]))

    return umimc.Problem(model, [NORMAL, NORMAL], **options)


def shortfall(p):
    """The CVaR of a standard normal variable."""
    return NORMAL.pdf(NORMAL.ppf(p)) / (1 - np.array(p))


def count(z):
    """A Poisson variable of mean 4."""
    return np.searchsorted(special.ndtri(stats.poisson.cdf(np.arange(25), 4)), z)


def payoff(z):
    return np.maximum(z, 0)


@pytest.mark.parametrize("kind", [Quantile, CVaR])
@pytest.mark.parametrize("probability", [0, 1, 95, -0.1, [0.5, 1.0]], ids=str)
def test_a_probability_outside_the_unit_interval_is_refused(kind, probability):
    with pytest.raises(ValueError, match=r"strictly between 0 and 1.*0\.95"):
        kind(probability)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Quantile(np.nan), "probability"),
        (lambda: Quantile("0.9"), "probability"),
        (lambda: Quantile([]), "probability"),
        (lambda: CVaR([[0.5, 0.9]]), "probability"),
        (lambda: CDF([1, np.nan]), "points"),
        (lambda: Probability(), "above, below or both"),
        (lambda: Probability(above=np.nan), "above"),
        (lambda: Probability(above=2, below=1), "take it from 1"),
        (lambda: Probability([1, 2], [3, 4, 5]), "same shape"),
    ],
)
def test_other_bad_arguments_are_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_several_thresholds_of_one_output_are_sent_to_cdf():
    with pytest.raises(ValueError, match=r"use CDF\(points\)"):
        umimc.estimate(toys.problem(), Probability(above=[1, 2]), tol=0.1)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize("goal", [{"tol": 1e-3}, {"budget": 2e4}], ids=str)
@pytest.mark.parametrize(("statistic", "value"), [(Probability(9), 0), (CDF(9), 1)], ids=str)
def test_an_event_never_seen_gets_a_bound_and_a_warning(statistic, value, goal, sampling):
    with pytest.warns(umimc.AccuracyWarning, match="none was seen"):
        result = umimc.estimate(blurred(payoff), statistic, sampling=sampling, rng=1, **goal)
    assert result.value == value
    low, high = result.confidence_interval()
    assert 0 <= low <= value <= high <= 1
    assert high - low == pytest.approx(3 / result.terms[0,].samples, rel=0.1)
    assert result.standard_error <= goal["tol"] if "tol" in goal else result.cost > 0.9 * 2e4


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MLMC()], ids=str)
def test_a_tolerance_looks_as_far_as_a_rare_event_needs(method):
    problem, truth = blurred(np.negative, finest=0), NORMAL.sf(4.6)
    (result,) = toys.repeat(1, problem, Probability(above=4.6), tol=truth / 2, method=method)
    assert result.status == "tolerance"
    assert result.cost > 1.5 / (truth / 2)
    assert abs(result.value - truth) < 2.5 * truth


def test_a_relative_tolerance_on_an_impossible_event_ends():
    with pytest.warns(umimc.AccuracyWarning, match="none was seen"):
        result = umimc.estimate(blurred(np.tanh, finest=1), Probability(above=2), rtol=0.1, rng=1)
    assert (result.value, result.status, len(result.warnings)) == (0, "missed", 1)


def test_too_few_samples_beyond_a_quantile_are_warned_of():
    with pytest.warns(umimc.AccuracyWarning, match=r"too few lie beyond the 0\.9999 quantile"):
        umimc.estimate(blurred(payoff), Quantile(0.9999), budget=5000, rng=1)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize(
    ("function", "p", "atom"), [(payoff, 0.3, 0), (count, 0.7, 5), (np.sign, 0.8, 1)]
)
def test_a_quantile_on_an_atom_is_that_atom(function, p, atom, sampling):
    (result,) = toys.repeat(1, blurred(function), Quantile(p), tol=0.02, sampling=sampling)
    assert (result.value, result.standard_error, result.status) == (atom, 0, "tolerance")
    assert f"an atom: the output is exactly {atom}" in " ".join(result.notes)


def test_a_quantile_beside_an_atom_is_not_drawn_to_it():
    (result,) = toys.repeat(1, blurred(payoff), Quantile(0.53), tol=0.01)
    toys.assert_agrees(result, NORMAL.ppf(0.53))
    assert result.standard_error + result.bias < 0.018


def test_a_quantile_between_two_atoms_names_both():
    problem = umimc.Problem(lambda index, x: x[:, 0], [stats.randint(1, 7)], finest=0)
    with pytest.warns(umimc.AccuracyWarning, match="the atom at 3 or the atom at 4"):
        result = umimc.estimate(problem, Quantile(0.5), tol=0.01, rng=1)
    low, high = result.confidence_interval()
    assert low <= 3 < 4 <= high
    assert result.status == "missed"


@pytest.mark.parametrize("cap", [1.2, 1.8], ids=["holds the tail", "holds nearly all of it"])
def test_the_cvar_of_a_capped_output(cap):
    quantile = NORMAL.ppf(0.95)
    beyond = NORMAL.pdf(quantile) - NORMAL.pdf(cap) + cap * NORMAL.sf(cap)
    truth = cap if cap < quantile else beyond / 0.05
    problem = blurred(lambda z: z.clip(max=cap), finest=0, error=0)
    results = toys.repeat(12, problem, CVaR(0.95), tol=2e-3)
    assert abs(toys.errors(results, truth)).max() <= (0 if cap < quantile else 9e-3)
    assert max(result.bias for result in results) < 2e-3


def test_the_first_term_of_a_quantile_is_that_of_the_coarsest_level():
    problem = umimc.Problem(lambda index, x: x[:, 0] + 5 + 0.1 * 4.0 ** -index[0], [NORMAL])
    results = umimc.estimate(problem, {"q": Quantile(0.9), "c": CVaR(0.9)}, tol=0.02, rng=1)
    found = [result.terms[0,].mean for result in results.values()]
    np.testing.assert_allclose(found, 5.1 + np.array([NORMAL.ppf(0.9), shortfall(0.9)]), atol=0.1)


def test_an_atom_belongs_to_the_event_below_it():
    wanted = {"F": CDF([-1e-6, 0]), "P": Probability(above=0), "C": CVaR(0.3)}
    (results,) = toys.repeat(1, blurred(payoff), wanted, tol=0.01)
    toys.assert_agrees(results["F"], [0, 0.5])
    toys.assert_agrees(results["P"], 0.5)
    toys.assert_agrees(results["C"], NORMAL.pdf(0) / 0.7)


def test_a_probability_is_unbiased_only_if_nothing_was_smoothed():
    def run(function, **options):
        return umimc.estimate(blurred(function, **options), Probability(above=2), tol=0.01, rng=1)

    assert run(count, finest=3).unbiased
    assert run(np.exp, finest=0).unbiased
    assert not run(np.exp, finest=3).unbiased


# Rounding may tip a planner's counts, and so bring other samples. It cannot tip fixed ones.
@pytest.mark.parametrize(
    ("options", "slack"), [({"method": umimc.MC(3), "sampling": "random"}, 1e-3), ({}, 1)]
)
def test_an_offset_or_a_unit_changes_nothing_else(options, slack):
    def run(offset, scale):
        wanted = {
            "quantile": (Quantile(0.9), offset, scale),
            "cvar": (CVaR(0.9), offset, scale),
            "risk": (Probability(above=offset + scale), 0, 1),
            "deviation": (umimc.StandardDeviation(), 0, scale),
            "third": (umimc.CentralMoment(3), 0, scale**3),
            "kurtosis": (umimc.Kurtosis(), 0, 1),
        }
        problem = blurred(lambda z: offset + scale * z, finest=3)
        statistics = {name: entry[0] for name, entry in wanted.items()}
        results = umimc.estimate(problem, statistics, budget=1e4, rng=1, **options)
        each = zip(results.values(), wanted.values(), strict=True)
        return np.array([[(r.value - a) / b, r.standard_error / b] for r, (_, a, b) in each]).T

    values, errors = run(0, 1)
    for moved, its_errors in run(1e9, 1), run(0, 1e-12):
        assert np.all(abs(moved - values) < 4 * slack * errors)
        assert np.all(abs(np.log(its_errors / errors)) < slack)


def test_the_probabilities_and_points_come_before_the_outputs_shape():
    scales = np.arange(1, 7).reshape(2, 3)
    problem, p, points = blurred(lambda z: np.multiply.outer(z, scales)), [0.9, 0.5], [1, -1, 0, 2]
    wanted = {"q": Quantile(p), "c": CVaR(p), "F": CDF(points), "P": Probability(-1, scales)}
    results = umimc.estimate(problem, wanted, budget=3e4, rng=1)
    truths = {
        "q": np.multiply.outer(NORMAL.ppf(p), scales),
        "c": np.multiply.outer(shortfall(p), scales),
        "F": NORMAL.cdf(np.divide.outer(points, scales)),
        "P": NORMAL.cdf(1) - NORMAL.cdf(-1 / scales),
    }
    for name, truth in truths.items():
        assert results[name].value.shape == truth.shape
        toys.assert_agrees(results[name], truth)
    assert results["F"].points.tolist() == points
    assert results["q"].probabilities.tolist() == p


def test_a_quantile_between_two_nodes_counts_what_their_errors_cancel():
    statistic = Quantile(0.5)._calibrated(NORMAL.ppf(np.linspace(0.01, 0.99, 99)), False)
    y = np.random.default_rng(0).standard_normal((4000, 1, 1))
    root = statistic._summarise((y,), np.ones(1))
    parts, covariance = root.estimate[np.newaxis], root.influence.covariance
    errors = covariance[np.newaxis, ..., 0] / len(y)
    projection = statistic._project(Readings(parts[0], parts, errors, np.array([len(y)]), root))
    projection.weights = np.full((1, 2), 0.5)
    ends = statistic._replicates((y,), np.ones(1)).reshape(len(y), -1)[:, projection.places[0]]
    found = projection.variance(covariance) / projection.slope**2
    assert ends.mean(axis=1).var(ddof=1) < found < 0.995 * ends.var(axis=0, ddof=1).mean()


def test_outputs_by_name_each_find_their_own_grid():
    problem = blurred(lambda z: {"small": 1e-6 * z, "count": count(z), "fixed": 0 * z + 7})
    (result,) = toys.repeat(1, problem, Quantile([0.3, 0.7]), rtol=0.05)
    toys.assert_agrees(result.outputs["small"], 1e-6 * NORMAL.ppf([0.3, 0.7]))
    assert result.outputs["count"].value.tolist() == [3, 5]
    assert result.outputs["fixed"].value.tolist() == [7, 7]


def test_a_distribution_function_chooses_points_that_span_the_law():
    result = umimc.estimate(blurred(np.exp), CDF(), tol=0.01, rng=1)
    truth = NORMAL.cdf(np.log(result.points.clip(min=1e-300)))
    assert truth[0] < 0.02
    assert truth[-1] > 0.98
    assert abs(result.value - truth).max() < 0.05


def test_a_first_level_that_is_far_off_does_not_misplace_the_grid():
    def model(index, x):
        return x[:, 0] + 40 * 8.0 ** -index[0]

    wanted = {"q": Quantile(0.9), "c": CVaR(0.9), "P": Probability(below=-1)}
    results = umimc.estimate(umimc.Problem(model, [NORMAL]), wanted, tol=0.02, rng=1)
    truths = NORMAL.ppf(0.9), shortfall(0.9), NORMAL.cdf(-1)
    np.testing.assert_allclose([result.value for result in results.values()], truths, atol=0.09)


def test_a_tail_that_the_first_levels_never_reach_is_found():
    def model(index, x):
        return x[:, 0] * (1 - 0.6 * 3.0 ** -index[0])

    problem = umimc.Problem(model, [stats.uniform()])
    for statistic, truth in [(Probability(above=0.95), 0.05), (CVaR(0.95), 0.975)]:
        assert abs(toys.errors(toys.repeat(2, problem, statistic, tol=3e-3), truth)).max() < 0.013


def test_a_jump_in_the_density_narrows_the_smoothing():
    """The widest smoothing alone errs by about 0.0075 here."""

    def kinked(z):
        return np.where(z > 0, z / 10, z)

    results = toys.repeat(2, blurred(kinked, 0.3), CDF([0]), tol=1e-3, sampling="auto")
    assert abs(toys.errors(results, 0.5)).max() < 0.004


@pytest.mark.slow
def test_memory_is_at_most_linear_in_the_points_and_bounded_in_the_samples():
    def peak(points, tol):
        statistic = CDF(np.linspace(-2, 2, points))
        tracemalloc.start()
        try:
            toys.repeat(1, blurred(np.negative, finest=2), statistic, tol=tol)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    first = peak(200, 3e-3)
    assert peak(800, 3e-3) < 4.5 * first
    assert peak(200, 1e-3) < 2 * first


def test_a_subclass_of_probability_keeps_its_interval_within_0_and_1(tmp_path):
    class Risk(Probability):
        pass

    problem = umimc.Problem(lambda index, x: x[:, 0], [stats.norm()], finest=0)
    with toys.quietly():
        result = umimc.estimate(problem, Risk(above=9), budget=1000, rng=0)
    result.save(tmp_path / "risk.json")
    for found in (result, umimc.Result.load(tmp_path / "risk.json")):
        assert found.confidence_interval().low == 0
