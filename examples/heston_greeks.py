"""A European call under Heston's model, with its delta and gamma, all without bias.

    d log S = (r − v/2) dt + √v (ρ dW + √(1 − ρ²) dB),    dv = κ(θ − v) dt + ξ √v dW.

The two noises do not commute, so Milstein's scheme would need their Lévy areas. The time loop below
leaves them out, and `antithetic=True` makes up for that.

The payoff's own derivative jumps at the strike, which would spoil the rate. So the Greeks are
likelihood ratios: given W, the last log S is normal, and its density is differentiated instead.
"""

import numpy as np
from _common import heading, parse, print_table
from numpy.typing import NDArray
from scipy import integrate

import umimc

Array = NDArray[np.float64]

SPOT, STRIKE, RATE = 100.0, 100.0, 0.05
KAPPA, THETA, XI, RHO = 5.0, 0.04, 0.25, -0.5


def steps(index: tuple[int, ...]) -> int:
    """The time steps in the option's one year, which are also the cost."""
    return 2 << index[0]


def call(index: tuple[int, ...], x: dict[str, Array]) -> dict[str, Array]:
    """The discounted payoff, and the same weighted for each derivative by the spot."""
    n, h = len(x["noise"]), 1 / steps(index)
    variance, log_growth = np.full(n, THETA), np.zeros(n)
    normal_part, normal_variance = np.zeros(n), np.zeros(n)
    for dw, db in x["noise"].transpose(1, 2, 0):
        volatility = np.sqrt(variance) + XI / 4 * dw  # with Milstein's correction
        along_w = volatility * dw - XI / 4 * h
        log_growth += (RATE - variance / 2) * h + RHO * along_w
        normal_part += np.sqrt(1 - RHO**2) * volatility * db
        normal_variance += (1 - RHO**2) * volatility**2 * h
        # An implicit drift keeps the variance positive.
        variance = (variance + KAPPA * THETA * h + XI * along_w) / (1 + KAPPA * h)
    payoff = np.exp(-RATE) * np.maximum(SPOT * np.exp(log_growth + normal_part) - STRIKE, 0)
    score = normal_part / normal_variance
    return {
        "price": payoff,
        "delta": payoff * score / SPOT,
        "gamma": payoff * (score**2 - score - 1 / normal_variance) / SPOT**2,
    }


def reference() -> dict[str, float]:
    """The three by Lewis' Fourier integral, differentiated under the integral sign."""

    def integrand(u: float) -> Array:
        b = KAPPA - RHO * XI * (0.5 + 1j * u)
        d = np.sqrt(b**2 + XI**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        from_mean = KAPPA * THETA * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        from_start = THETA * (b - d) * (1 - decay) / (1 - g * decay)
        power = 0.5 + 1j * u
        exponent = (from_mean + from_start) / XI**2 + power * (np.log(SPOT / STRIKE) + RATE)
        factors = np.array([1, power / SPOT, power * (power - 1) / SPOT**2])
        return np.asarray((factors * np.exp(exponent)).real / (u**2 + 0.25))

    integrals = integrate.quad_vec(integrand, 0, 400)[0]
    values = np.array([SPOT, 1, 0]) - STRIKE * np.exp(-RATE) / np.pi * integrals
    return dict(zip(("price", "delta", "gamma"), values.tolist(), strict=True))


INPUTS = {"noise": umimc.BrownianMotion(steps, dimension=2, antithetic=True)}

if __name__ == "__main__":
    options = parse(__doc__)
    rtol = options.choose(tiny=2e-2, default=5e-3, full=1e-3)
    heading(f"The price and its Greeks, each to a relative error of {rtol:g}")
    problem = umimc.Problem(call, INPUTS, cost=steps)
    result = umimc.estimate(problem, rtol=rtol, rng=1, workers=options.workers)
    print(result, end="\n\n")
    rows = [
        (name, result.outputs[name].value, result.outputs[name].standard_error, exact)
        for name, exact in reference().items()
    ]
    print_table(["output", "estimate", "standard error", "reference"], rows)
