"""Other ways to the IVP's mean, on the same model function: QMCPy, and a bare NumPy loop."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import umimc
from umimc_problems import ivp

Array = NDArray[np.float64]
Model = Callable[[tuple[int, ...], Array], Array]

MEANS, DEVIATIONS = np.array([10.0, -1.0]), np.array([2.0, 0.25])
LEVELS_MAX, REPLICATIONS = 20, 32
QMCPY_SETTINGS = (
    f"rmse_tol=tol and levels_max={LEVELS_MAX}, and otherwise its defaults; CubMLMC on "
    f"IIDStdUniform, CubMLQMC on DigitalNetB2 with {REPLICATIONS} replications"
)
_CHUNK = 2**14


def qmcpy_mean(model: Model, tol: float, seed: int, *, qmc: bool) -> float:
    """The answer of CubMLQMC, or of CubMLMC."""
    import qmcpy

    class Levels(qmcpy.Integrand):  # type: ignore[misc]
        def __init__(self, sampler: Any, level: int = -1) -> None:
            self.sampler, self.level, self.multilevel = sampler, int(level), bool(level >= 0)
            self.true_measure = qmcpy.Gaussian(
                sampler, MEANS, DEVIATIONS**2, decomp_type="Cholesky"
            )
            self.cost = 24 * 2**self.level if level else 16
            # The integrand given to the rule is a template; those it spawns return both corners.
            shape = (2,) if self.multilevel else ()
            super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

        def g(self, t: Array, **options: Any) -> Array:
            x = t.reshape(-1, 2)
            fine = model((self.level,), x.copy(order="F"))  # a model may write into its inputs
            coarse = (
                model((self.level - 1,), x.copy(order="F")) if self.level else np.zeros_like(fine)
            )
            return np.stack([coarse, fine]).reshape(2, *t.shape[:-1])

        def _spawn(self, level: int, sampler: Any) -> Levels:
            return Levels(sampler, level)

    if qmc:
        rule, points = qmcpy.CubMLQMC, qmcpy.DigitalNetB2(2, seed=seed, replications=REPLICATIONS)
    else:
        rule, points = qmcpy.CubMLMC, qmcpy.IIDStdUniform(2, seed=seed)
    return float(rule(Levels(points), rmse_tol=tol, levels_max=LEVELS_MAX).integrate()[0])


def ideal_counts(tol: float) -> list[int]:
    """The optimal samples of every level that gets at least one, from known variances."""
    terms = list(umimc.diagnose(ivp.problem(), max_index=3, samples=200_000, rng=0).terms.values())
    variances = [term.variance for term in terms] + [
        terms[-1].variance / 4**k for k in range(1, 30)
    ]
    costs = [term.cost for term in terms] + [terms[-1].cost * 2**k for k in range(1, 30)]
    counts = umimc.allocate(variances, costs, tol=tol).unrounded
    return [round(count) for count in counts if count >= 1]


def bare_mean(model: Model, counts: list[int], seed: int) -> float:
    """Only draw, evaluate and add up, in chunks that fit the processor's cache."""
    rng, sums = np.random.default_rng(seed), []
    for level, count in enumerate(counts):
        for start in range(0, count, _CHUNK):
            noise = rng.standard_normal((2, min(_CHUNK, count - start)))
            x = (noise * DEVIATIONS[:, np.newaxis] + MEANS[:, np.newaxis]).T
            coarse = model((level - 1,), x.copy(order="F")) if level else 0.0
            y = model((level,), x) - coarse
            sums.append(y.sum() / count)
    return math.fsum(sums)
