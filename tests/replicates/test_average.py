"""`average` joins independent runs, with an error bar that holds for few and for many."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import umimc


def model(index, x):
    return {"y": x[:, 0] * (1 + 2.0 ** -index[0]), "z": x[:, 0] ** 2}


def run(rng, statistic=umimc.Mean(), **options):
    problem = umimc.Problem(model, [stats.norm(1, 1)])
    return umimc.estimate(problem, statistic, budget=3000, rng=rng, **options)


@pytest.fixture(scope="module")
def runs():
    return [run(1, unbiased=True), run(2, unbiased=True), run(3, method=umimc.MIMC())]


def test_the_weights_are_equal_and_the_totals_add_up(runs, tmp_path):
    first, second, _ = runs
    result = umimc.average(iter([first, second]))
    assert result.unbiased
    assert result.value == pytest.approx((first.value + second.value) / 2, abs=1e-14)
    assert result.outputs["z"].value == result.value[1]
    assert result.cost == first.cost + second.cost
    assert result.terms[0,].samples == first.terms[0,].samples + second.terms[0,].samples
    assert "the estimate is unbiased" in str(result)
    result.save(tmp_path / "result.json")
    assert umimc.Result.load(tmp_path / "result.json") == result


def test_a_bias_does_not_average_out(runs):
    result = umimc.average(runs)
    assert not result.unbiased
    assert result.bias[0] == pytest.approx(runs[2].bias[0] / 3) != 0


def test_one_seed_is_refused_through_files_and_averages(runs, tmp_path):
    runs[0].save(tmp_path / "result.json")
    unknown = replace(runs[0], _seed="")
    for pair in (
        [umimc.Result.load(tmp_path / "result.json"), run(1, method=umimc.MIMC())],
        [umimc.average(runs), runs[1]],
        [unknown, unknown],
    ):
        with pytest.raises(ValueError, match="one seed"):
            umimc.average(pair)


def test_other_subjects_are_refused(runs):
    scalar = umimc.estimate(umimc.Problem(lambda i, x: x[:, 0], [stats.norm()]), budget=500, rng=9)
    for other in (run(8, umimc.Variance(), method=umimc.MIMC()), scalar):
        with pytest.raises(ValueError, match="differ"):
            umimc.average([runs[0], other])
    with pytest.raises(ValueError, match="number of results"):
        umimc.average([])
    with pytest.raises(TypeError, match="must be a Result"):
        umimc.average([1.0, 2.0])


@pytest.mark.parametrize(("count", "claimed"), [(2, 1.0), (10_000, 1.0), (10_000, 0.3)])
def test_the_interval_covers_even_if_many_runs_understate_their_errors(runs, count, claimed):
    """Each of the value's components is a trial."""
    trials, rng = 20_000 if count == 2 else 400, np.random.default_rng(0)
    ones = np.ones(trials)
    blank = replace(
        runs[0], standard_error=claimed * ones, bias=0 * ones, degrees_of_freedom=np.inf * ones
    )
    low, high = umimc.average(
        replace(blank, value=rng.normal(size=trials), terms={}, _seed=str(i)) for i in range(count)
    ).confidence_interval()
    covered = np.mean((low < 0) & (high > 0))
    assert covered == pytest.approx(0.955, abs=0.01 + 4 * np.sqrt(0.05 / trials))
