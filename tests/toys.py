"""Small models with known answers, which cost the same to run at every index."""

import contextlib
import warnings

import numpy as np
from scipy import stats

import umimc
from umimc.planning.goal import Goal
from umimc.planning.samples import Count, SampleSet
from umimc.run.loop import open_loop
from umimc.run.options import Options

INPUTS = {"a": stats.norm(1, 1), "b": stats.uniform(-1, 2)}


def smooth(index, x):
    """Tends to a + b, with a first-order error in one direction and second-order in the others."""
    error = 2.0 ** -index[0] + sum(4.0**-level for level in index[1:])
    return (x[:, 0] + x[:, 1]) * np.exp(0.25 * error) + 0.3 * error


def fast(index, x):
    """Tends to a + b so quickly that even a sum over whole shells has a finite cost."""
    error = sum(4.0**-level for level in index)
    return (x[:, 0] + x[:, 1]) * np.exp(0.2 * error) + 0.3 * error


def problem(model=smooth, **options):
    return umimc.Problem(model, INPUTS, **options)


class Counted:
    """A model that notes the index and size of every call."""

    def __init__(self, model=smooth):
        self.model, self.calls = model, []

    def __call__(self, index, x):
        self.calls.append((index, len(x)))
        return self.model(index, x)


def never_called(index, x):
    raise AssertionError("the arguments should have been refused before any model call")


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", umimc.UmimcWarning)
        yield


def repeat(runs, *arguments, **options):
    """Independent runs, by default on random samples. A few may rightly warn, which is let pass."""
    options.setdefault("sampling", "random")
    with quietly():
        return [umimc.estimate(*arguments, rng=seed, **options) for seed in range(runs)]


def posterior_of(model, counts, **options):
    """That of a model of two normal inputs, from so many random samples of each level."""
    problem = umimc.Problem(model, [stats.norm()] * 2, **options)
    settings = {"max_index": None, "rng": 0, "workers": 1, "progress": False}
    with open_loop(
        problem, umimc.Mean(), Goal.checked(0.01, None, None), Options(**settings)
    ) as loop:
        sample_set = SampleSet(loop.context, loop.context.lattice)
        loop.drive(sample_set.sample({(level,): Count(n) for level, n in enumerate(counts)}))
        return sample_set.posterior()


def errors(results, truth):
    return np.array([result.value - truth for result in results])


def z_of_mean(results, truth):
    found = errors(results, truth)
    return found.mean(axis=0) / found.std(axis=0, ddof=1) * np.sqrt(len(found))


def coverage(results, truth):
    intervals = [result.confidence_interval() for result in results]
    return np.mean([(low <= truth) & (truth <= high) for low, high in intervals], axis=0)


def assert_agrees(estimate, truth):
    """Within 4.5 standard errors, or more if they rest on a few nets, beside twice the bias."""
    errors = np.maximum(4.5, stats.t.isf(2e-3, np.maximum(estimate.degrees_of_freedom, 3)))
    allowed = errors * estimate.standard_error + 2 * estimate.bias + 1e-12
    assert np.all(abs(estimate.value - np.asarray(truth)) <= allowed), (estimate, truth)
