import numpy as np
import pytest
import suite
import textbook
from standard import SUITE, darcy

import umimc


@pytest.mark.parametrize(
    "name", [name for name in SUITE if name not in {"darcy_mesh", "stiff_ode"}]
)
def test_the_textbook_method_finds_the_truth(name):
    problem, truth, tol = SUITE[name]()
    assert abs(textbook.mlmc(problem, tol, np.random.default_rng(0)).value - truth) < 4 * tol


def test_the_stiff_equation_defeats_the_textbook_method_but_tends_to_its_truth():
    problem, truth, tol = SUITE["stiff_ode"]()
    with pytest.raises(OverflowError, match="would cost"):
        textbook.mlmc(problem, tol, np.random.default_rng(0))
    rates = problem.inputs["rate"].ppf((np.arange(200) + 0.5) / 200)
    outputs = problem.model((10,), np.column_stack([rates, np.ones_like(rates)]))
    assert outputs.mean() == pytest.approx(truth, abs=tol / 10)


def test_the_two_routes_to_the_darcy_flux_agree():
    # The modes that are left out carry a variance that is inversely proportional to those kept.
    few, many = (darcy.truncated_flux(count, points=2**13) for count in (16, 32))
    assert 2 * many - few == pytest.approx(darcy.limiting_flux(), abs=2e-3)
    assert many != pytest.approx(darcy.limiting_flux(), abs=5e-3)


def test_the_darcy_model_tends_to_its_truth():
    problem = SUITE["darcy_mesh_kl"]().problem
    fluxes = problem.model((4, 2), problem.inputs(np.random.default_rng(0), 40_000, (4, 2)))
    assert abs(fluxes.mean() - darcy.truncated_flux(16, points=2**13)) < 4 * fluxes.std() / 200


def test_the_textbook_method_treats_pairs_as_it_treats_corners():
    def model(index, x):
        return x * (1 + 2.0 ** -index[0])

    def pair(level, n, rng):
        x = rng.random(n)
        return model((level,), x), model((level - 1,), x) if level else None

    problems = (
        umimc.Problem(model, lambda rng, n, index: rng.random(n)),
        umimc.Problem.from_levels(pair, cost=lambda level: 1.5 * 2**level if level else 1),
    )
    corners, pairs = (textbook.mlmc(p, 0.01, np.random.default_rng(0)) for p in problems)
    assert corners == pairs
    assert pairs.converged
    assert pairs.standard_error <= 0.01 * 0.75**0.5
    assert abs(pairs.value - 0.5) < 4 * 0.01


def test_the_figures_of_a_row():
    outcomes = [
        suite.Trial(error=-7, covered=False, warned=False, tailed=True, cost=10),
        suite.Trial(error=7, covered=False, warned=True, tailed=False, cost=20),
        suite.Trial(error=10**0.5, covered=True, warned=False, tailed=True, cost=90),
        "ConvergenceError",
    ]
    assert suite.cells(outcomes, [10, 10, 40]) == ["6.00", "33.3", "1", "1", "67", "2.00", "2.00"]
    assert suite.cells(outcomes[:3], [np.nan])[-2:] == ["–", "–"]


def test_the_script_prints_a_table_and_counts_exceptions(capsys):
    suite.main(["tau_leaping", "--seeds", "2"])
    # A level function draws its own noise, which a net cannot replace.
    suite.main(["tau_leaping", "--seeds", "2", "--sampling", "qmc"])
    lines = capsys.readouterr().out.splitlines()
    ran, refused = (
        dict(zip(suite.COLUMNS, line.strip("| ").split(" | "), strict=True)) for line in lines[2::3]
    )
    assert (ran["case"], ran["exceptions"]) == ("tau_leaping", "0")
    assert float(ran["RMSE / tol"]) < 4
    assert (refused["case"], refused["exceptions"]) == ("tau_leaping", "2")
