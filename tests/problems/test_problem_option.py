import numpy as np
import pytest
import toys

import umimc
from umimc.lattice.indices import alone, mixed_difference
from umimc.run.job import Job, Task
from umimc.sampling.request import Batch, Request
from umimc_problems import option

both_payoffs = pytest.mark.parametrize("payoff", ["european", "asian"])


def test_reference():
    assert option.reference().mean == pytest.approx(10.4505836, abs=1e-7)
    assert option.reference("asian").mean == pytest.approx(5.7631, abs=1e-4)


def test_an_asian_option_that_always_pays_is_worth_the_forward():
    forward = np.exp(-0.05) * (100 * np.expm1(0.05) / 0.05 - 20)
    assert option.reference("asian", strike=20).mean == pytest.approx(forward, abs=1e-6)


@both_payoffs
def test_the_estimate_agrees_with_the_reference(payoff):
    found = umimc.estimate(option.problem(payoff, strike=105), tol=5e-3, sampling="qmc", rng=0)
    toys.assert_agrees(found, option.reference(payoff, strike=105).mean)


@both_payoffs
def test_rates(payoff):
    terms = umimc.diagnose(option.problem(payoff), max_index=7, samples=4000, rng=0).terms
    assert np.log2(terms[5,].variance / terms[7,].variance) / 2 == pytest.approx(2, abs=0.35)


@pytest.mark.parametrize(
    ("payoff", "stencil", "gain"),
    [
        ("european", alone((6,)), 25),
        ("asian", alone((6,)), 150),
        ("asian", mixed_difference((9,)), 8),
    ],
)
def test_nets_remove_most_of_the_variance_of_a_path_of_many_steps(payoff, stencil, gain):
    job = Job(option.problem(payoff), umimc.Mean(), ((),), "key", False)
    request = Request((stencil,), 32, points=256, keep=True)
    corners = [
        job(Task(Batch.from_cut(request, (f"net/{i + 1}", 0, 256)))).finished[0].features[0][..., 0]
        for i in range(32)
    ]
    nets = np.array(corners) @ [sign for _, sign in stencil]
    assert nets.var() / 256 > gain * nets.mean(axis=1).var(ddof=1)


@pytest.mark.parametrize("options", [{"payoff": "american"}, {"strike": 0}, {"strike": [1, 2]}])
def test_bad_arguments(options):
    for function in option.problem, option.reference:
        with pytest.raises(ValueError, match=next(iter(options))):
            function(**options)
