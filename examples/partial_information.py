"""The expected value of partial perfect information: what is a trial of one parameter worth?

A new treatment's net benefit over the old is B = 20 · effect · years − cost, in thousands. Without
a trial we choose by the sign of E[B], which is positive. A trial that reveals the effect lets us
choose by that of E[B | effect], and so gains E[max(−E[B | effect], 0)]. The inner mean runs over
the years and the cost, which are correlated and stay unknown.
"""

import numpy as np
from _common import heading, parse
from numpy.typing import NDArray
from scipy import stats

import umimc

Array = NDArray[np.float64]

PRICE_OF_A_YEAR = 20
EFFECT = stats.norm(0.15, 0.08)
YEARS, COST = stats.lognorm(0.4, scale=5), stats.lognorm(0.3, scale=12)


def inner_samples(index: tuple[int, ...]) -> int:
    """The samples of the other parameters for one effect, which are also the cost."""
    return 2 << index[0]


def gain(index: tuple[int, ...], x: dict[str, Array]) -> Array:
    """The loss that is avoided by keeping the old treatment where it is better."""
    years, cost = x["others"][..., 0], x["others"][..., 1]
    benefit = PRICE_OF_A_YEAR * x["effect"][:, np.newaxis] * years - cost
    return np.asarray(np.maximum(-benefit.mean(axis=1), 0))


def reference() -> float:
    """E[B | effect] is normal, so the value is the normal loss function."""
    slope = PRICE_OF_A_YEAR * YEARS.mean()
    mean, spread = slope * EFFECT.mean() - COST.mean(), slope * EFFECT.std()
    return float(spread * stats.norm.pdf(mean / spread) - mean * stats.norm.sf(mean / spread))


OTHERS = umimc.GaussianCopula([YEARS, COST], [[1, 0.5], [0.5, 1]])
INPUTS = {"effect": EFFECT, "others": umimc.InnerSamples(OTHERS, inner_samples)}

if __name__ == "__main__":
    options = parse(__doc__)
    tol = options.choose(tiny=2e-2, default=4e-3, full=1e-3)
    heading(f"The value of learning the effect, to a root mean square error of {tol:g}")
    problem = umimc.Problem(gain, INPUTS, cost=inner_samples)
    print(umimc.estimate(problem, tol=tol, rng=1, workers=options.workers))
    print(f"  reference     {reference():.5f}")
