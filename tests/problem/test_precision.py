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
        (lambda x: 1e9 * (x > 0), float),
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


@pytest.mark.parametrize(
    ("output", "kind"),
    [
        (lambda y: single(y) * np.exp(-0.05), np.float32),
        (lambda y: single(y) / -273.15, np.float32),
        (lambda y: np.where([True, False], y, 1e9 * np.pi * single(y)), np.float32),
        (lambda y: y * np.exp(-0.05), float),
        (lambda y: 1 + 1e-7 * y, float),
        (lambda y: np.minimum(y, 6) * (1 + 1e-16 * y), float),
        (lambda y: np.round(y, 6), float),
        (lambda y: np.rint(1e6 * y), float),
        (lambda y: np.rint(1e3 * y) * np.pi, float),
        (lambda y: 0 * y, float),
    ],
)
def test_single_precision_is_found_behind_a_constant_factor(output, kind):
    problem = toys.problem(lambda index, x: output(6 + x))
    found = set()
    for key in map(str, range(20)):
        batch = Batch(Request((mixed_difference((0,)),), 16), "stream", 0, 16)
        found.add(Job(problem, umimc.Mean(), ((),), key, False)(Task(batch)).finished[0].precision)
    assert max(found) == np.finfo(kind).eps
