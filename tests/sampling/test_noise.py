"""A model with noise of its own, under statistics that freeze some inputs."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc

INPUTS = [stats.norm()] * 2


def noisy(size):
    private = np.random.default_rng(0)
    return lambda index, x: x[..., 0] + size * private.normal(size=x.shape[:-1])


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize("vectorized", [True, False])
def test_it_gets_no_indices(vectorized, sampling):
    problem = umimc.Problem(noisy(1), INPUTS, finest=0, vectorized=vectorized)
    with pytest.raises(umimc.ModelError, match="called again on the same inputs"):
        umimc.sobol_indices(problem, tol=0.05, sampling=sampling, rng=0)


@pytest.mark.parametrize("frozen", [0, [0, 1]])
def test_nor_a_partial_variance_but_still_a_variance(frozen):
    problem = umimc.Problem(noisy(1), INPUTS, finest=0)
    with pytest.raises(umimc.ModelError, match="called again"):
        umimc.estimate(problem, umimc.PartialVariance(frozen), tol=0.1, rng=0)
    toys.assert_agrees(umimc.estimate(problem, umimc.Variance(), tol=0.1, rng=0), 2)


def test_noise_from_a_fixed_seed_is_found():
    problem = umimc.Problem(lambda index, x: noisy(1)(index, x), INPUTS, finest=0)
    with pytest.raises(umimc.ModelError, match="called again"):
        umimc.sobol_indices(problem, tol=0.05, rng=0)


def test_noise_at_the_last_level_only_is_found():
    simulator = noisy(1)
    problem = umimc.Problem(lambda i, x: simulator(i, x) if i[0] else x[:, 0], INPUTS, finest=1)
    with pytest.raises(umimc.ModelError, match=r"index \(1,\).*called again"):
        umimc.sobol_indices(problem, tol=0.05, rng=0)


def test_a_little_noise_is_warned_of_and_jitter_is_not():
    with pytest.warns(umimc.AccuracyWarning, match="called again") as caught:
        umimc.sobol_indices(umimc.Problem(noisy(0.03), INPUTS, finest=0), tol=0.05, rng=0)
    assert len(caught) == 1
    problem = umimc.Problem(noisy(1e-5), INPUTS, finest=0)
    assert not umimc.sobol_indices(problem, tol=0.05, rng=0).warnings


def test_a_seed_as_an_input_is_the_remedy():
    def run(convert):
        def model(index, x):
            return x[0] + np.random.default_rng(convert(x[1])).normal()

        inputs = [stats.norm(), stats.randint(0, 2**31)]
        problem = umimc.Problem(model, inputs, finest=0, vectorized=False)
        return umimc.sobol_indices(problem, tol=0.05, rng=0)

    with pytest.raises(umimc.ModelError, match=r"holds floats.*int\(\)"):
        run(float)
    toys.assert_agrees(run(int).total_order, [0.5, 0.5])
