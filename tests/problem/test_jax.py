"""JAX models: their precision on workers, their asynchronous calls, and their errors."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import umimc
from umimc.problem.model import call_model
from umimc.problem.outputs import SampleFailure
from umimc.sampling.failures import lacks_memory

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture(autouse=True)
def doubles():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def problem_of(model):
    return umimc.Problem(model, [stats.uniform()], finest=0, compiled=True)


def slow(x):
    a = jnp.outer(jnp.linspace(0, 1, 100), jnp.linspace(0, 1, 100)) * x.mean()
    for _ in range(10):
        a = jnp.tanh(a @ a)
    return x[:, 0] + 1e-30 * a.sum()


def test_workers_have_the_callers_double_precision():
    def model(index, x):
        import jax.numpy as jnp

        return (1e8 + jnp.asarray(x[:, 0])) - 1e8

    result = umimc.estimate(problem_of(model), budget=256, rng=1, workers=2)
    assert result.value == pytest.approx(0.5, abs=0.01)


def test_a_call_is_over_before_the_next_may_write_into_its_buffer():
    raw, compiled = np.empty(4096 + 16), jax.jit(slow)
    buffer, earlier = raw[-raw.ctypes.data % 64 // 8 :][:4096].reshape(-1, 1), []

    def model(index, x):
        assert all(y.is_ready() for y in earlier)
        buffer[: len(x)] = x
        earlier.append(compiled(buffer[: len(x)]))
        return earlier[-1]

    x = np.random.default_rng(0).random((64, 1))
    np.testing.assert_allclose(call_model(problem_of(model), (0,), x, 64).values, x[:, 0])


def test_a_lack_of_memory_is_known_as_such():
    @jax.jit
    def huge(x):
        steps = (9 * x[0, 0]).astype(int)
        shift = lambda i, y: jnp.roll(y, 1).at[i].set(1)  # noqa: E731
        return x[:, 0] + jax.lax.fori_loop(0, steps, shift, jnp.zeros(2**48))[0]

    with pytest.raises(SampleFailure) as caught:
        call_model(problem_of(lambda index, x: huge(x)), (0,), np.full((16, 1), 0.5), 16)
    assert lacks_memory(caught.value)


def test_a_checkpoint_notices_another_array(tmp_path):
    def run(shift):
        model = partial(lambda by, index, x: x[:, 0] + np.asarray(by)[0], jnp.array([shift]))
        umimc.estimate(problem_of(model), budget=64, rng=1, checkpoint=tmp_path / "run.db")

    run(1.0)
    with pytest.raises(umimc.CheckpointError, match="model data"):
        run(2.0)
