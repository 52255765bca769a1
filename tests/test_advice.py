"""What a warning advises fits the problem."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.inference.trends import Ray
from umimc.planning.pilot.tail_or_cut import describe_margin
from umimc.problem.advice import Advice

PATH = umimc.BrownianMotion(lambda index: 2 ** index[0])
ANTITHETIC = umimc.BrownianMotion(lambda index: 2 ** index[0], dimension=2, antithetic=True)


@pytest.mark.parametrize(
    ("inputs", "rate", "jumps", "names_milstein"),
    [
        ({"W": PATH}, 1.0, False, True),
        ({"W": PATH}, 1.0, True, False),
        ({"W": PATH}, 2.0, False, False),
        ({"W": PATH}, 0.3, False, False),
        ({"W": ANTITHETIC}, 1.0, False, False),
        (lambda rng, n, index: rng.random(n), 1.0, False, False),
        ([stats.norm()], 1.0, False, False),
    ],
)
def test_milsteins_scheme_is_named_only_for_a_path_at_eulers_rate(
    inputs, rate, jumps, names_milstein
):
    advice = Advice(umimc.Problem(None, inputs)).on_margin(rate, jumps)
    assert ("Milstein" in advice) == names_milstein


@pytest.mark.parametrize(
    ("margin", "words"), [(0.1, "Without a"), (0.4, "narrow"), (1.28, "unsure")]
)
def test_only_a_narrow_margin_is_called_so(margin, words):
    posterior = toys.posterior_of(lambda index, x: x[:, 0] * (1 + 2.0 ** -index[0]), [64] * 3)
    text = describe_margin(posterior, Ray((0,), 1 + margin, 0.5, 1.0), Advice(toys.problem()))
    assert words in text
    assert ("narrow" in text) == (words == "narrow")


def test_failures_that_strike_every_level_alike_are_not_blamed_on_the_coarsest():
    def model(index, x):
        is_lost = (np.sin(1e5 * x[:, 0] + index[0]) * 1e4) % 1 < 0.02
        return np.where(is_lost, np.nan, toys.fast(index, x))

    results = toys.repeat(20, toys.problem(model), tol=0.03, on_failure="skip", sampling="auto")
    assert all(result.failures for result in results[:3])
    assert sum("coarsest=" in " ".join(result.warnings) for result in results) <= 1
