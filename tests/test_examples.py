"""Each example runs as a user runs it, at its tiny size."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[1] / "examples"
PAPER_METHODS = ["MIMC", *(f"paper's UMIMC to {k}" for k in (3, 4, 5)), "default UMIMC"]


def start(script, folder, *arguments):
    command = [sys.executable, str(EXAMPLES / f"{script}.py"), *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=120)


def run(script, folder, figures, *arguments, output="figures", size=("--tiny",), warns=()):
    """The script's sections of text, once its figures have been checked."""
    done = start(script, folder, *size, *arguments)
    assert done.returncode == 0, done.stderr
    # A CostWarning depends on the clock, and so small a run may miss its tolerance.
    assert set(re.findall(r"(\w+)Warning", done.stderr)) <= {"Cost", "Accuracy", *warns}, (
        done.stderr
    )
    assert "%|" not in done.stderr  # no bar in a log
    saved = {path for path in folder.rglob("*") if path.is_file()}
    assert saved == {folder / output / f"{name}.png" for name in figures.split()}
    assert all(imread(path).std() > 0.02 for path in saved)
    return done.stdout.split("\n== ")[1:]


def rows(section, label):
    """The numbers in the rows of a table that start with that label."""
    lines = re.findall(rf"^ *{re.escape(label)}  +(.*)$", section, re.MULTILINE)
    assert lines, f"no row {label!r} in\n{section}"
    return np.array([re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", line) for line in lines], dtype=float)


def assert_agrees_with_reference(section):
    value, error = rows(section, "value")[0]
    assert abs(value - rows(section, "reference")[0, 0]) < 4.5 * error


def assert_compares(section, labels, largest_error):
    for label in labels:
        _, cost, _, rmse, *_ = rows(section, label).T
        assert len(rmse) == 2
        assert np.all((cost > 0) & (rmse > 0) & (rmse < largest_error))


@pytest.mark.slow
def test_pde_benchmark(tmp_path):
    figures = "pde_samples pde_solutions pde_band pde_rmse pde_tails"
    estimate, _, _, band, comparison = run("pde_benchmark", tmp_path, figures)
    assert rows(estimate, "reference")[0, 0] == pytest.approx(0.7295579, abs=2e-7)
    assert_agrees_with_reference(estimate)
    assert rows(band, "3")[0] == pytest.approx([-1.47e-3, -5.17e-3], rel=0.01)
    assert_compares(comparison, PAPER_METHODS, 0.15)


@pytest.mark.slow
def test_the_first_command_leaves_out_the_study(tmp_path):
    ours, mimc, _ = run("pde_benchmark", tmp_path, "pde_samples pde_solutions", size=())
    assert "the estimate is unbiased" in ours
    assert_agrees_with_reference(ours)
    assert rows(mimc, "value")[0, 0] == pytest.approx(0.7295579, abs=1e-3)


@pytest.mark.slow
def test_spde_smoother(tmp_path):
    estimate, rates, comparison = run("spde_smoother", tmp_path, "spde_path spde_rmse")
    assert_agrees_with_reference(estimate)
    assert rows(rates, "plain")[0, 0] < 1.5 < rows(rates, "antithetic")[0, 0]
    assert_compares(comparison, PAPER_METHODS, 0.01)


@pytest.mark.slow
def test_ivp_sobol(tmp_path):
    figures = "ivp_indices ivp_rates ivp_rmse ivp_samples"
    indices, rates, *comparisons = run("ivp_sobol", tmp_path, figures)
    assert rows(indices, "1")[0] == pytest.approx([0.3736, 0.3736, 0.6023, 0.6023], abs=0.2)
    fitted = [float(rate) for rate in re.findall(r"(\d\.\d+) ±", rates)]
    assert fitted[:2] == pytest.approx([1, 2], abs=0.4)
    assert len(comparisons) == 2
    for section in comparisons:
        assert_compares(section, ["MC", "MLMC", "UMIMC"], 0.8)
        assert "Slopes: MC" in section


@pytest.mark.slow
def test_polynomial_ensemble(tmp_path):
    figures = "polynomial_variance polynomial_weights polynomial_models"
    arguments = "--output", "a/new folder"
    plan, trials, runs, ensemble = run(
        "polynomial_ensemble", tmp_path, figures, *arguments, output="a/new folder"
    )
    counts = [rows(plan, str(level))[0, 1] for level in range(5)]
    assert counts == pytest.approx([52470, 4085, 880.2, 210.0, 52.25], rel=1e-3)
    variances = {"MC": 6.3131e-4, "unit weights": 3.0268e-5, "optimal weights": 2.0401e-5}
    for label, variance in variances.items():
        budget, predicted, observed = rows(trials, label)[-1]
        assert (budget, predicted) == pytest.approx((100, variance), rel=0.005)
        assert observed == pytest.approx(predicted, rel=4.5 * np.sqrt(2 / 100))
        assert rows(runs, label)[0, 1] < 10 * variance
    assert rows(ensemble, "MLBLUE").max() < 2 * variances["optimal weights"]


@pytest.mark.slow
def test_own_model(tmp_path):
    figures = "own_model_euler own_model_milstein own_model_samples"
    euler, milstein, estimate = run("own_model", tmp_path, figures)
    assert "no unbiased estimator" in " ".join(euler.split())
    assert "no unbiased estimator" not in " ".join(milstein.split())
    assert "the estimate is unbiased" in estimate
    assert rows(estimate, "reference")[0, 0] == pytest.approx(10.45058)
    assert_agrees_with_reference(estimate)


@pytest.mark.slow
def test_option_pricing(tmp_path):
    sections = run("option_pricing", tmp_path, "option_costs")
    for section, price in zip(sections, [10.45058, 5.76309], strict=True):
        assert rows(section, "reference")[0, 0] == pytest.approx(price)
        assert_agrees_with_reference(section)


@pytest.mark.slow
def test_darcy_flow(tmp_path):
    interval, square = run("darcy_flow", tmp_path, "darcy_interval darcy_square", warns=["Rate"])
    assert_agrees_with_reference(interval)
    assert_agrees_with_reference(square)


@pytest.mark.slow
def test_nested_expectation(tmp_path):
    (section,) = run("nested_expectation", tmp_path, "")
    assert_agrees_with_reference(section)


@pytest.mark.slow
def test_an_output_that_is_no_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "taken").touch()
    done = start("own_model", tmp_path, "--output", "taken")
    assert (done.returncode, done.stdout) == (2, "")
    assert "--output must be a folder" in done.stderr
