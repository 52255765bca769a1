"""An unbiased estimate of the logarithm of a mean: a model's log evidence, log E[p(y | θ)].

The logarithm of an average over draws of θ is too low, for any number of draws. With that number
as the resolution, and no outer input at all, the limit is estimated without bias. Here θ is
standard normal, and the one observation y is θ plus standard normal noise.
"""

import numpy as np
from _common import heading, parse
from numpy.typing import NDArray
from scipy import stats
from scipy.special import logsumexp

import umimc

Array = NDArray[np.float64]

OBSERVED = 1.0
REFERENCE = float(stats.norm(0, np.sqrt(2)).logpdf(OBSERVED))


def draws(index: tuple[int, ...]) -> int:
    """The draws of θ in one average, which are also the cost."""
    return 4 << index[0]


def log_evidence(index: tuple[int, ...], x: dict[str, Array]) -> Array:
    """The logarithm of the average likelihood."""
    log_likelihood = -((OBSERVED - x["theta"]) ** 2 + np.log(2 * np.pi)) / 2
    return np.asarray(logsumexp(log_likelihood, axis=1) - np.log(draws(index)))


INPUTS = {"theta": umimc.InnerSamples(stats.norm(), draws)}

if __name__ == "__main__":
    options = parse(__doc__)
    tol = options.choose(tiny=5e-3, default=1e-3, full=2e-4)
    heading(f"The log evidence, to a root mean square error of {tol:g}")
    problem = umimc.Problem(log_evidence, INPUTS, cost=draws)
    result = umimc.estimate(problem, tol=tol, rng=1, workers=options.workers)
    print(result)
    print(f"  reference     {REFERENCE:.5f}\n\n{result.terms}")
