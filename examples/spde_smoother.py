"""Smoothing for the stochastic heat equation of Crisan, Del Moral, Houssineau and Jasra, 4.3.

Draws a path with its observations, estimates a posterior mean, and compares MIMC, the paper's
UMIMC and the default method against a Kalman filter.
"""

import numpy as np
from _common import COLOURS, Options, heading, paper_methods, parse, print_table

import umimc
from umimc_problems import spde


def path(options: Options) -> None:
    """Draw the paper's Figure 3, and infer that path's integral from its observations."""
    heading("A simulated path, and the posterior mean of its integral at the last time")
    simulated = spde.simulate(rng=1)
    tol = options.choose(tiny=1e-3, default=1e-4, full=1e-4)
    problem = spde.problem(simulated.observations)
    print(umimc.estimate(problem, umimc.Ratio(), tol=tol, rng=2, workers=options.workers))
    print(f"  reference     {spde.reference(simulated.observations).mean:.7f}")
    with options.figure("spde_path") as ax:
        for k, time in enumerate(spde.TIMES):
            field = simulated.field[np.argmin(abs(simulated.times - time))]
            ax.plot(simulated.positions, field, color=COLOURS[k], label=f"t = {time:.3f}")
            ax.plot(spde.POSITIONS, simulated.observations[k], "x", color=COLOURS[k], mew=2)
        ax.plot([], [], "kx", mew=2, label="observations")
        ax.set(xlabel="x", ylabel="u(x, t)")
        ax.legend()


def couplings(options: Options) -> None:
    """Show why the default coupling is not the paper's."""
    heading("Rates of variance and cost. An unbiased estimator needs the first to be greater")
    rows = []
    for name, antithetic in ("plain", False), ("antithetic", True):
        rates = umimc.diagnose(
            spde.problem(antithetic=antithetic),
            umimc.Ratio(),
            max_index=options.choose(tiny=(6, 1), default=(6, 4), full=(6, 4)),
            samples=options.choose(tiny=400, default=1000, full=4000),
            rng=3,
            workers=options.workers,
        ).rates
        rows.append([name, *(f"{rate:.2f}" for rate in np.ravel([rates.variance, rates.cost]))])
    print_table(["coupling", "variance: modes", "steps", "cost: modes", "steps"], rows)


def comparison(options: Options) -> None:
    """Measure the paper's Figure 4, on the default observations."""
    repeats = options.choose(tiny=1, default=15, full=50)
    heading(f"Error against cost, over {repeats} runs. MIMC stops once it meets its tolerance")
    table = options.compare(
        spde.problem(),
        paper_methods(tol=2e-4),  # Even the coarsest index meets the paper's 5e-3.
        statistic=umimc.Ratio(),
        budgets=options.choose(
            tiny=[3e3, 6e3], default=[5e3, 2e4, 8e4, 3e5], full=[8e3, 3e4, 1.2e5, 5e5]
        ),
        repeats=repeats,
        reference=spde.reference().mean,
        rng=4,
    )
    print(table)
    with options.figure("spde_rmse") as ax:
        umimc.plot.rmse(table, ax)


if __name__ == "__main__":
    options = parse(__doc__)
    path(options)
    couplings(options)
    comparison(options)
