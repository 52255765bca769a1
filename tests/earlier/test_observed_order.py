"""The grid convergence study of `diagnose`, on a live model and on a table."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from earlier_runs import SOLVERS, read, simulate
from scipy import stats

import umimc
from umimc import Problem, diagnose

UNIFORM = [stats.uniform()] * 2


def text(diagnosis):
    return " ".join(str(diagnosis).split())


@pytest.mark.parametrize(
    "statistic", [umimc.Mean(), umimc.Variance(), umimc.Quantile(0.5)], ids=repr
)
def test_each_direction_gets_its_order(statistic):
    def model(index, x):
        return x[:, 0] * (1 + 0.01 * x[:, 1] / 4 ** index[0] + 0.01 / 2 ** index[1])

    found = diagnose(Problem(model, UNIFORM, ndim=2), statistic, max_index=3, samples=32, rng=1)
    assert found.orders == pytest.approx((2, 1), abs=0.01)
    assert "from index (0, 0) on are in the asymptotic range" in text(found)
    assert np.isnan(found.terms[2, 1].observed_order)


def test_the_share_that_is_not_proportional():
    """The second difference is a quarter of the first, plus an independent part of its own size."""

    def model(index, x):
        return [0 * x[:, 0], 4 * x[:, 0], 5 * x[:, 0] + x[:, 1] / 2][index[0]] + x[:, 2]

    found = diagnose(Problem(model, [stats.norm()] * 3), max_index=2, samples=256, rng=1)
    assert found.terms[2,].not_proportional == pytest.approx(0.2, abs=0.09)
    assert found.orders == pytest.approx((2,), abs=0.2)
    assert "not in the asymptotic range" in text(found)


def test_an_order_that_drifts_has_not_settled():
    def model(index, x):
        return (1 + x[:, 0]) * (1 + 0.05 / 2 ** index[0] + 0.4 / 4 ** index[0])

    assert "has not settled" in text(
        diagnose(Problem(model, UNIFORM), max_index=4, samples=8, rng=1)
    )


def test_each_output_has_its_own_order():
    def model(index, x):
        return {"slow": x[:, 0] * (1 + 0.5 ** index[0]), "fast": x[:, 1] * (1 + 0.125 ** index[0])}

    found = diagnose(Problem(model, UNIFORM), max_index=2, samples=8, rng=1)
    assert (*found.orders, *found.select("fast").orders) == pytest.approx((1, 3))


@pytest.mark.parametrize("kind", ["noise", "oscillation", "exact"])
def test_there_is_no_order_without_proportional_differences_of_one_sign(kind):
    def model(index, x):
        errors = {
            "noise": (x["w"] ** 2).sum(axis=1),
            "oscillation": (-0.25) ** index[0],
            "exact": 0,
        }
        return x["w"].sum(axis=1) * (1 + errors[kind])

    paths = umimc.BrownianMotion(lambda index: 4 << index[0])
    found = diagnose(Problem(model, {"w": paths}), max_index=3, samples=200, rng=1)
    assert found.orders == (None,)
    assert "extrapolate" not in text(found)


def test_a_table_is_diagnosed_and_drawn_without_a_model():
    solver = SOLVERS["corner"]
    made = read(simulate(solver, 1, (200, 75, 25, 1)))
    found = diagnose(Problem(None, solver.laws), evaluations=made)
    live = diagnose(solver.problem(), max_index=2, samples=100, rng=1)
    assert [term.samples for term in found.terms.values()] == [200, 75, 25]
    assert found.orders == pytest.approx(live.orders, abs=0.03)
    assert (found.findings, found.cost) == ((), 0)
    assert "300 of the 301 earlier solves" in text(found)
    assert "observed order" in found._repr_html_()
    drawn = umimc.plot.diagnostics(found)[1].lines[0].get_ydata()
    assert drawn.tolist() == [term.variance for term in found.terms.values()]
    plt.close("all")


def test_diagnose_needs_samples_or_differences():
    with pytest.raises(TypeError, match="needs max_index and samples"):
        diagnose(SOLVERS["corner"].problem())
    with pytest.raises(ValueError, match="no differences to look at"):
        diagnose(Problem(None, UNIFORM), evaluations=read(simulate(SOLVERS["corner"], 1, [50])))
