"""The precision that a batch reports of the model's outputs."""

import numpy as np
import pytest
import toys

import umimc
from umimc.lattice.indices import mixed_difference
from umimc.run.job import Job, Task
from umimc.sampling.request import Batch, Request


def single(x):
    return x.astype(np.float32).astype(float)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("output", "kind"),
    [
        (lambda x: x, float),
        (lambda x: x.astype(np.float32), np.float32),
        (lambda x: x.astype(np.float16), np.float16),
        (lambda x: list(x.astype(np.float16)), np.float16),
        (single, np.float32),
        (lambda x: single(1e20 * x), np.float32),
        (lambda x: single(np.maximum(x - 1, 0)), np.float32),
        (lambda x: np.where([True, False], single(x), x), np.float32),
        (lambda x: x > 0, float),
        (lambda x: np.rint(3e6 * x), float),
        (lambda x: np.round(x, 2), float),
        (lambda x: np.rint(1024 * x) / 1024, float),
    ],
)
def test_the_coarsest_type_is_found(output, kind, vectorized):
    problem = toys.problem(lambda index, x: output(x), vectorized=vectorized)
    batch = Batch(Request((mixed_difference((1,)),), 32), "stream", 0, 32)
    finished = Job(problem, umimc.Mean(), ((),), "key", False)(Task(batch)).finished[0]
    assert finished.precision == np.finfo(kind).eps
