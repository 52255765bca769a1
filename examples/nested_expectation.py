"""A nested expectation, E[max(E[X | Y], 0)]: the value of deciding after Y is known.

An inner mean of finitely many samples biases the maximum, so their number is the resolution. Here
X = Y + 2Z for standard normals Y and Z, and the value is 1/√(2π).
"""

import numpy as np
from _common import heading, parse
from numpy.typing import NDArray
from scipy import stats

import umimc

Array = NDArray[np.float64]

REFERENCE = (2 * np.pi) ** -0.5


def inner_samples(index: tuple[int, ...]) -> int:
    """The samples of X for one Y, which are also the cost."""
    return 4 << index[0]


def value(index: tuple[int, ...], x: dict[str, Array]) -> Array:
    """The gain of the better choice, as far as the inner samples show it."""
    return np.asarray(np.maximum(x["Y"] + 2 * x["Z"].mean(axis=1), 0))


INPUTS = {"Y": stats.norm(), "Z": umimc.InnerSamples(stats.norm(), inner_samples)}

if __name__ == "__main__":
    options = parse(__doc__)
    tol = options.choose(tiny=5e-3, default=1e-3, full=2e-4)
    heading(f"The value, to a root mean square error of {tol:g}")
    problem = umimc.Problem(value, INPUTS, cost=inner_samples)
    # The kink leaves a narrow margin, which a pilot cannot be sure of. Its rates are known.
    method = umimc.UMIMC(umimc.Rates(mean=1, variance=1.5))
    result = umimc.estimate(problem, method=method, tol=tol, rng=1, workers=options.workers)
    print(result)
    print(f"  reference     {REFERENCE:.5f}\n\n{result.terms}")
