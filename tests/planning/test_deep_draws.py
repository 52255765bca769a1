"""An index that cannot be run ends the tail, and not the run."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc


def first_order(index, x):
    return x[:, 0] + 2.0 ** -index[0] * (1 + 0.3 * x[:, 1])


@pytest.mark.parametrize(
    "method", [umimc.UMIMC(extrapolate=False), umimc.MIMC(), umimc.CoupledSum()], ids=repr
)
def test_a_level_that_needs_too_much_memory(method):
    def model(index, x):
        if index[0] > 6:
            raise MemoryError
        return first_order(index, x)

    result = toys.repeat(1, umimc.Problem(model, [stats.norm()] * 2), method=method, tol=5e-3)[0]
    assert not result.unbiased
    assert "for lack of memory" in " ".join(result.notes)
    assert result.bias == pytest.approx(2.0**-6, rel=0.7)
    toys.assert_agrees(result, 0)


def test_rounding_in_a_deep_draw_is_not_multiplied_by_its_weight():
    def ill_conditioned(index, x):
        """Of second order, with a rounding error that grows as the square of the size."""
        rounding = 1e-16 * 64.0 ** index[0] * np.sin(1e6 * x[:, 0])
        return 1 + 0.01 * x[:, 0] + 0.01 * 16.0 ** -index[0] * (1 + x[:, 1]) + rounding

    problem = umimc.Problem(ill_conditioned, [stats.norm()] * 2, cost=lambda i: 8.0 ** i[0])
    results = toys.repeat(6, problem, tol=1e-7, sampling="auto")
    ended = [r for r in results if "rounding of float64" in " ".join(r.notes)]
    assert ended
    assert not any(result.unbiased for result in ended)
    assert abs(toys.errors(results, 1)).max() < 1e-6


def test_a_bias_that_falls_too_slowly_is_reported_and_not_vouched_for():
    def model(index, x):
        return x[:, 0] + 2.0 ** (-index[0] / 4) * (1 + x[:, 1 + index[0] % 2])

    problem = umimc.Problem(model, [stats.norm()] * 3)
    (result,) = toys.repeat(1, problem, tol=0.1)
    assert result.status == "max_index"
    assert "falls only at rate" in " ".join(result.notes)
    toys.assert_agrees(result, 0)
    (further,) = toys.repeat(1, problem, tol=0.3, budget=1e9)
    assert further.status == "tolerance"
