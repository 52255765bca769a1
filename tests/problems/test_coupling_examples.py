"""The examples of the antithetic couplings agree with their closed forms."""

import numpy as np
import pytest
from test_examples import assert_agrees_with_reference, rows, run


@pytest.mark.slow
@pytest.mark.parametrize("script", ["log_of_a_mean", "partial_information"])
def test_nested_examples(script, tmp_path):
    (section,) = run(script, tmp_path, "")
    assert_agrees_with_reference(section)


@pytest.mark.slow
def test_heston_greeks(tmp_path):
    (section,) = run("heston_greeks", tmp_path, "", warns=["Rate"])
    table = section.split("\n\n")[1]
    value, error, exact = np.vstack([rows(table, name) for name in ("price", "delta", "gamma")]).T
    assert np.all(abs(value - exact) < 4.5 * error)
