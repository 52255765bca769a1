"""Models and scripts that the tests of workers, checkpoints and failures share."""

import contextlib
import dataclasses
import os
import signal
import subprocess
import sys
import textwrap
import time
import warnings
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import umimc

INPUTS = {"start": stats.norm(10, 2), "rate": stats.norm(-1, 0.25)}
CHECK = 1
"""The calls with which a run that resumes checks that the model is unchanged."""
PATIENCE = 120
"""Seconds after which something has surely hung."""

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PRELUDE = """\
import os, signal, sys, time
from pathlib import Path
from scipy import stats
import umimc

signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may ignore it
INPUTS = {"start": stats.norm(10, 2), "rate": stats.norm(-1, 0.25)}

def decay(index, x):
    steps = 16 * 2 ** index[0]
    return x[..., 0] / (1 - x[..., 1] / steps) ** steps

"""


def make_decay():
    """A closure is pickled by value, so workers need not import the tests."""

    def decay(index, x):
        steps = 16 * 2 ** index[0]
        return x[..., 0] / (1 - x[..., 1] / steps) ** steps

    return decay


decay = make_decay()


def decay_problem(model=decay, **options):
    return umimc.Problem(model, INPUTS, **options)


def two_outputs(index, x):
    return np.column_stack([decay(index, x), x[:, 0]])


class Metered:
    """A model that counts its calls and their default cost, and can stop a run."""

    def __init__(self, model=decay):
        self.model = model
        self.__name__ = model.__name__
        self.reset()

    def reset(self, interrupt_at=None):
        self.calls, self.cost, self.interrupt_at = 0, 0, interrupt_at

    def __call__(self, index, x):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        self.cost += len(np.atleast_2d(x)) * 2 ** sum(index)
        return self.model(index, x)


class Inline(Executor):
    """An executor of another make, which runs each task at once and keeps its arguments."""

    num_workers = 2

    def __init__(self):
        self.arguments = []

    def submit(self, function, /, *arguments):
        self.arguments.append(arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future


def fixed_plan(problem, **options):
    """A run whose batches no planner can change: 400 samples of the coarsest index."""
    return umimc.estimate(problem, method=umimc.MC(0), **{"budget": 400, "rng": 1, **options})


def normal_problem(place, wrap=lambda model: model, batch_size=None):
    """A problem of mean 10 that holds scipy's new normal in its inputs, a function or its model."""
    law = stats.Normal(mu=10, sigma=2)

    def model(index, x):
        return law.icdf(x[:, 0]) if place == "model" else x[:, 0]

    def function(rng, n, index):
        return law.sample((n, 1), rng=rng)

    inputs = {"inputs": [law], "function": function, "model": [stats.uniform()]}[place]
    return umimc.Problem(wrap(model), inputs, finest=0, batch_size=batch_size)


def hasty(problem, timeout):
    """A served problem with a time limit too short to set it up with on a busy machine."""
    server = dataclasses.replace(problem.model.server, timeout=timeout)
    problem.model = dataclasses.replace(problem.model, server=server)
    return problem


def logging_loads(log):
    """A model whose copies each write their process to the log, and a list of its picklings."""
    pickled, model = [], decay

    def load():
        with log.open("a") as file:
            print(os.getpid(), file=file)
        return model

    class Model:
        def __call__(self, index, x):
            raise AssertionError("only the copies are called")

        def __reduce__(self):
            pickled.append(1)
            return load, ()

    return Model(), pickled


# Each is a statistic, options of estimate, and options of the problem.
RUNS = {
    "default": (umimc.Mean(), {"tol": 0.02}, {}),
    "variance": (umimc.Variance(), {"tol": 0.1}, {}),
    "qmc": (umimc.Mean(), {"tol": 0.01, "sampling": "qmc"}, {}),
    "partial-variance": (umimc.PartialVariance("rate"), {"tol": 0.1, "method": umimc.MIMC()}, {}),
    "mlmc": (umimc.Mean(), {"budget": 3000, "method": umimc.MLMC(weights="optimal")}, {}),
    "coupled": (umimc.Mean(), {"budget": 3000, "method": umimc.CoupledSum()}, {}),
    "independent": (umimc.Variance(), {"budget": 3000, "method": umimc.IndependentSum()}, {}),
    "single-term": (umimc.Mean(), {"budget": 3000, "method": umimc.SingleTerm()}, {}),
    "few-samples": (
        umimc.Mean(),
        {"budget": 4, "method": umimc.MC(0)},
        {"finest": 0, "vectorized": False},
    ),
}


def run(name, model=decay, **more):
    statistic, options, settings = RUNS[name]
    problem = decay_problem(model, **settings)
    with warnings.catch_warnings():
        # So small a run may misjudge a rate or a variance.
        warnings.simplefilter("ignore", umimc.RateWarning)
        warnings.simplefilter("ignore", umimc.AccuracyWarning)
        return umimc.estimate(problem, statistic, **{"rng": 7, **options, **more})


@contextlib.contextmanager
def script(folder, body, *arguments, launcher=(sys.executable,)):
    """Run PRELUDE and the body as a user's script, in a process group of its own."""
    path = Path(folder, "script.py")
    path.write_text(PRELUDE + textwrap.dedent(body))
    command = [*launcher, str(path), *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None and os.name == "posix":
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        assert process is None or process.poll() is None or condition(), process.communicate()
        time.sleep(0.005)
