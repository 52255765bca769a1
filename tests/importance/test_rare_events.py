"""Rare events with known answers, through `estimate`."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rare_problems import EVENTS
from scipy import stats
from scipy.special import ndtr

import umimc
from umimc.importance.search import regions


def run(event, statistic=None, rng=1, **options):
    statistic = statistic or umimc.Probability(above=event.threshold)
    with warnings.catch_warnings(action="ignore", category=umimc.UmimcWarning):
        return umimc.estimate(event.problem(), statistic, sampling="importance", rng=rng, **options)


def assert_right(result, truth, rtol):
    assert abs(result.value - truth) < 4 * np.hypot(rtol * abs(truth), result.bias)
    assert result.bias < 2 * rtol * abs(truth)


REGIONS = {"many_inputs": 1, "bowl": 1, "hidden": 2, "turning": 1, "resonance": 1, "cliff": 2}
REGIONS |= {"twelve_modes": 12, "field_mean": 1, "dependent": 1}
SLOW = {"corner", "count", "two_directions", "area", "ring"}


@pytest.mark.parametrize(
    "name", [*REGIONS, *(pytest.param(name, marks=pytest.mark.slow) for name in sorted(SLOW))]
)
def test_a_probability_is_right_and_has_every_region(name):
    result = run(EVENTS[name], rtol=0.05)
    assert_right(result, EVENTS[name].probability, 0.05)
    assert len(result.regions) == REGIONS.get(name, len(result.regions))
    assert name == "ring" or not any("missed a region" in text for text in result.warnings)


@cache
def either_side():
    return run(EVENTS["either_side"], rtol=0.01)


def test_the_report_has_what_engineers_quote():
    result, b = either_side(), EVENTS["either_side"].threshold
    assert result.unbiased
    assert result.reliability_index == pytest.approx(stats.norm.isf(1e-7), abs=0.01)
    first, second = result.regions
    np.testing.assert_allclose(first.inputs, [0.6 * b, -0.8 * b, 0], atol=0.1)
    assert second.distance == pytest.approx(b / 0.95, abs=0.02)
    assert first.share == pytest.approx(ndtr(-b) / 1e-7, abs=0.05)
    assert first.importance == pytest.approx({"x0": 0.36, "x1": 0.64, "x2": 0}, abs=0.02)
    for text in str(result), result._repr_html_():
        assert "index 5.2" in text or "index 5.19" in text
        assert "x1 = -4.1" in text
        assert "having found every region" in " ".join(text.split())


def test_regions_are_saved(tmp_path):
    for result in either_side(), run(EVENTS["dependent"], rtol=0.2):
        result.save(tmp_path / "result.json")
        assert umimc.Result.load(tmp_path / "result.json") == result
        assert replace(result, regions=result.regions[1:]) != result
    assert result.regions[0].inputs["loads"].shape == (2,)


def test_the_plot_has_a_bar_for_each_input_that_matters_and_each_region():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = umimc.plot.regions(either_side(), figure.subplots())
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == pytest.approx([0.64, 0.36] * 2, abs=0.02)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "x0"]
    with pytest.raises(ValueError, match="no regions"):
        umimc.plot.regions(replace(either_side(), regions=()))


def test_quantiles_on_both_sides_and_a_cvar():
    beam = EVENTS["beam"]
    assert_right(run(beam, umimc.Quantile(1e-9), rtol=0.005), 1 / beam.threshold, 0.005)
    assert_right(run(beam, umimc.CVaR(1 - 1e-9), rtol=0.005), beam.cvar, 0.005)
    both = EVENTS["either_side"]
    assert_right(run(both, umimc.Quantile(1 - 1e-7), rtol=0.002), both.threshold, 0.002)


@pytest.mark.filterwarnings("ignore:The tolerance was not met")  # a flat side may go unnoticed
def test_below_includes_its_end_and_above_does_not():
    def reserve(index, x):
        return np.maximum(4.5 - x[:, 0], 0)

    event = replace(EVENTS["turning"], model=reserve)
    problem = event.problem(finest=0)
    empty = umimc.estimate(
        problem, umimc.Probability(below=0), rtol=0.05, sampling="importance", rng=1
    )
    assert_right(empty, ndtr(-4.5), 0.05)
    spill = replace(event, model=lambda index, x: np.maximum(x[:, 0] - 4.5, 0)).problem(finest=0)
    found = umimc.estimate(
        spill, umimc.Probability(above=0), rtol=0.05, sampling="importance", rng=1
    )
    assert_right(found, ndtr(-4.5), 0.05)


def test_a_finite_hierarchy_ends_on_its_own_model():
    """The shifts that hide each level's error must vanish at the last."""
    beam = EVENTS["beam"]
    statistic = umimc.Probability(above=beam.threshold)
    result = umimc.estimate(
        beam.problem(finest=1), statistic, rtol=0.01, sampling="importance", rng=1
    )
    assert result.unbiased
    assert_right(result, beam.tail(beam.threshold / 0.98), 0.01)


def test_a_region_that_the_search_missed_is_warned_of(monkeypatch):
    those_that_matter = regions._those_that_matter
    monkeypatch.setattr(regions, "_those_that_matter", lambda *x: those_that_matter(*x)[:1])
    event = replace(EVENTS["turning"], model=lambda index, x: abs(x[:, 0]))
    with pytest.warns(umimc.AccuracyWarning, match="may have missed a region"):
        umimc.estimate(
            event.problem(finest=0),
            umimc.Probability(above=4),
            budget=2e5,
            sampling="importance",
            rng=1,
        )


def test_no_failure_is_said_to_be_no_bound():
    problem = umimc.Problem(lambda index, x: x.sum(axis=1), [stats.uniform()] * 3)
    with pytest.warns(umimc.AccuracyWarning, match="No failure was found in .* it saw is 3"):
        result = umimc.estimate(
            problem, umimc.Probability(above=3.5), rtol=0.1, sampling="importance"
        )
    assert (result.value, result.unbiased, result.regions) == (0, False, ())
    assert np.isnan(result.confidence_interval().high)


@pytest.mark.slow
def test_intervals_cover_and_runs_average_to_the_truth():
    errors, covered = [], []
    for name in "beam", "bowl", "either_side", "cliff":
        truth = EVENTS[name].probability
        for seed in range(20):
            result = run(EVENTS[name], rtol=0.05, rng=seed)
            low, high = result.confidence_interval()
            covered.append(low <= truth <= high)
            errors += [result.value / truth - 1] * result.unbiased
    assert np.mean(covered) > 0.95 - 4 * np.sqrt(0.05 / len(covered))
    assert len(errors) > 60
    assert abs(np.mean(errors)) < 4 * 0.05 / np.sqrt(len(errors))
