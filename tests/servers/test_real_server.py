"""A model behind the umbridge package's own server."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from long_run_tools import INPUTS, PATIENCE, decay, decay_problem, hasty

import umimc
from umimc.umbridge.client import BadReply
from umimc.workers import shipping

pytest.importorskip("httpx")
pytest.importorskip("umbridge")

HEALTHY, BAD = np.array([10.0, -1.0]), np.array([101.0, -1.0])


@pytest.fixture(scope="module")
def served():
    command = [sys.executable, str(Path(__file__).with_name("real_server.py"))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = f"http://127.0.0.1:{int(process.stdout.readline())}"
            yield lambda **config: umimc.umbridge.problem(url, "decay", INPUTS, config=config)
        finally:
            process.kill()


def test_it_gives_the_value_of_a_local_model(served):
    options = {"method": umimc.MLMC(), "budget": 100, "rng": 1}
    with ThreadPoolExecutor(4) as threads:
        result = umimc.estimate(served(), workers=threads, **options)
    expected = umimc.estimate(decay_problem(vectorized=False), **options)
    assert result.value == pytest.approx(expected.value, rel=1e-12)


@pytest.mark.parametrize("output", ["nan", "inf", "-inf"])
def test_its_spelling_of_numbers_that_are_not_finite_is_read(output, served):
    np.testing.assert_equal(served(output=output).model((0,), BAD), float(output))


def test_a_model_that_raises_is_a_failed_sample(served):
    with pytest.raises(BadReply, match="status 500"):
        served(output="no number").model((0,), BAD)


@pytest.mark.parametrize("what", ["inputs", "outputs"])
def test_sizes_that_grow_with_the_level_are_refused_at_once(what, served):
    with pytest.raises(ValueError, match=rf"{what} of the sizes \[\d\] at index \(0,\), but"):
        served(grow=what)


@pytest.mark.slow
def test_a_stalled_solve_does_not_fail_those_behind_it(served, pool):
    model = hasty(served(stall=1.5), 0.5).model
    pool.submit(shipping.call, "", None, None).result(PATIENCE)  # its imports outlast the stall
    with pytest.raises(TimeoutError):
        model((0,), BAD)
    parcel = shipping.pack(lambda x: model((1,), x))
    external = pool.submit(shipping.call, *parcel, HEALTHY)
    with ThreadPoolExecutor(4) as threads:
        values = list(threads.map(model, [(1,)] * 4, [HEALTHY] * 4))
    values.append(external.result(PATIENCE).unwrap())
    assert values == pytest.approx([decay((1,), HEALTHY)] * 5)
