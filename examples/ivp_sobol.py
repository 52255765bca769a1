"""Sobol' indices of the initial value problem of Mycek and De Lozzo, section 3.2.

Estimates the indices over time, fits the convergence rates, compares MC, MLMC and UMIMC for both
partial variances, and shows how MLMC spreads its samples.

The paper divides cost by that of one correction at level 8, and takes each level to cost twice the
one before. Its normalised cost is thus Σ 2^(ℓ−8) Mℓ for Mℓ samples of level ℓ (equation 3.25), and
one unit buys 256 samples of level 0.

We count time steps, over both evaluations of pick-and-freeze and both corners of a difference. A
sample of level 0 has one corner and takes 2 × 16 = 32 steps, so a unit spent there is 8,192 steps.
A finer sample takes 2 × (16 + 8) × 2^ℓ steps, so a unit spent there is 12,288 steps.

The paper's cost of 3e3 therefore lies between 2.46e7 and 3.69e7 steps, and near the lower end, as
most of the work is at level 0. The script's largest budget is 2.46e7. Equation 3.25 gives its MLMC
runs for U₀ a normalised cost of 2,875.
"""

import numpy as np
from _common import Options, heading, parse, print_table
from matplotlib import colormaps
from numpy.typing import NDArray

import umimc
from umimc_problems import ivp

INPUTS = ("U0", "Lambda")
METHODS = {"MC": umimc.MC(), "MLMC": umimc.MLMC(), "UMIMC": umimc.UMIMC(extrapolate=False)}
# The paper's unit of cost is 256 samples of level 0, each of two solves with 16 steps.
PAPER_UNIT = 256 * 2 * 16


def indices_over_time(options: Options) -> None:
    """Estimate the paper's Figure 1, which it draws from the closed form."""
    heading("First-order Sobol' indices over time")
    times = np.array([0.1, 0.4, 0.7, 1, 1.5, 2, 2.5, 3])
    tol = options.choose(tiny=0.05, default=0.005, full=0.003)
    indices = umimc.sobol_indices(
        ivp.problem(times), order=2, tol=tol, rng=1, workers=options.workers
    )
    found, exact = indices.first_order.value, ivp.reference(times).first_order
    columns = times, found[0], exact[0], found[1], exact[1]
    print_table(["t", "U0", "exact", "Lambda", "exact"], np.round(columns, 4).T.tolist())
    with options.figure("ivp_indices") as ax:
        grid = np.linspace(0.01, times[-1], 100)
        curves = ivp.reference(grid).first_order
        lines = ax.plot(grid, np.c_[curves.T, 1 - curves.sum(axis=0)], color="0.85", linewidth=5)
        lines[0].set_label("closed form")
        umimc.plot.sobol(indices, ax, x=times).set_xlabel("t")


def rates(options: Options) -> None:
    """Measure the rates of the paper's Figure 2."""
    heading("Convergence of the partial variance of U0")
    diagnosis = umimc.diagnose(
        ivp.problem(),
        umimc.PartialVariance("U0"),
        max_index=options.choose(tiny=4, default=6, full=6),
        samples=options.choose(tiny=1000, default=20_000, full=100_000),
        rng=2,
        workers=options.workers,
    )
    print(diagnosis)
    with options.figure("ivp_rates", 2, 2, size=(8, 5.5)) as axes:
        umimc.plot.diagnostics(diagnosis, axes)


def comparison(options: Options, position: int) -> umimc.Comparison:
    """Measure one half of the paper's Figure 3."""
    repeats = options.choose(tiny=1, default=20, full=100)
    costs = options.choose(tiny=[3, 12], default=[3, 30, 300, 3000], full=[3, 30, 300, 3000])
    heading(f"The partial variance of {INPUTS[position]}, over {repeats} runs")
    table = options.compare(
        ivp.problem(),
        METHODS,
        statistic=umimc.PartialVariance(position),
        budgets=PAPER_UNIT * np.array(costs),
        repeats=repeats,
        reference=ivp.reference().partial_variances[position],
        rng=3 + position,
    )
    print(table)
    slopes = {m: np.polyfit(np.log(table.cost[m]), np.log(table.rmse[m]), 1)[0] for m in METHODS}
    print("Slopes:", ", ".join(f"{label} {slope:.2f}" for label, slope in slopes.items()))
    counts = mean_samples(table)[-1]
    normalised = counts @ 2.0 ** (np.arange(len(counts)) - 8)  # the paper's equation 3.25
    print(f"The most expensive MLMC runs have a normalised cost of {normalised:.0f}.")
    return table


def mean_samples(table: umimc.Comparison) -> NDArray[np.float64]:
    """MLMC's mean number of samples, with a row for each budget and a column for each level."""
    results = table.results["MLMC"]
    counts = np.zeros((len(results), max(len(run.terms) for runs in results for run in runs)))
    for row, runs in zip(counts, results, strict=True):
        for run in runs:
            for (level,), term in run.terms.items():
                row[level] += term.samples / len(runs)
    return counts


def draw(options: Options, tables: list[umimc.Comparison]) -> None:
    """Draw the paper's Figures 3 and 4."""
    with options.figure("ivp_rmse", 1, 2, size=(9, 4)) as axes:
        for ax, name, table in zip(axes, INPUTS, tables, strict=True):
            umimc.plot.rmse(table, ax, slopes=[-1 / 2, -1 / 3])
            ax.set(title=f"partial variance of {name}", xlabel="mean cost in time steps")
    with options.figure("ivp_samples", 1, 2, size=(9, 4)) as axes:
        for ax, name, table in zip(axes, INPUTS, tables, strict=True):
            for level, counts in enumerate(np.ma.masked_less(mean_samples(table), 1).T):
                if counts.count():
                    style = {"color": colormaps["viridis"](level / 12), "marker": "os^D"[level % 4]}
                    ax.loglog(table.cost["MLMC"], counts, label=str(level), markersize=4, **style)
            ax.legend(title="level", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
            ax.set(xlabel="mean cost in time steps", ylabel="mean samples, where at least 1")
            ax.set_title(f"MLMC for the partial variance of {name}")


if __name__ == "__main__":
    options = parse(__doc__)
    indices_over_time(options)
    rates(options)
    draw(options, [comparison(options, 0), comparison(options, 1)])
