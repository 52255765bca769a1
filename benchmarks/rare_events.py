"""Rare events with known answers: the error, the coverage and the cost of importance sampling.

With --openturns, which needs that package, FORM followed by OpenTURNS's importance sampling and by
its line sampling run beside it, where the inputs are independent normal or lognormal numbers. They
work at one level, and are told for free the coarsest whose bias leaves half of the squared error.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rare_problems import EVENTS, RareEvent
from scipy import stats

import umimc

_MOST_PEER_SAMPLES = 20_000
_DEEPEST_PEER_LEVEL = 10


class Run(NamedTuple):
    """An estimate with its 95% interval, and its cost in solves at the coarsest level."""

    value: float
    low: float
    high: float
    cost: float


def target(event: RareEvent, statistic: str) -> tuple[umimc.Statistic, float]:
    """A statistic of the event, and its true value."""
    if statistic == "probability":
        return umimc.Probability(above=event.threshold), event.probability
    if statistic == "quantile":
        return umimc.Quantile(1 - event.probability), event.threshold
    return umimc.CVaR(1 - event.probability), event.cvar


def with_umimc(problem: umimc.Problem, statistic: umimc.Statistic, rtol: float, seed: int) -> Run:
    """One run, with no other setting."""
    with warnings.catch_warnings(action="ignore", category=umimc.UmimcWarning):
        result = umimc.estimate(problem, statistic, rtol=rtol, sampling="importance", rng=seed)
    return Run(result.value, *result.confidence_interval(), result.cost)


def level_for(event: RareEvent, rtol: float) -> int:
    """The coarsest level whose own probability is within rtol / √2 of the limit's."""
    statistic = umimc.Probability(above=event.threshold)
    for level in range(_DEEPEST_PEER_LEVEL):
        problem = event.problem(coarsest=level, finest=level)
        own = with_umimc(problem, statistic, rtol / 8, 0).value
        if abs(own / event.probability - 1) < rtol / np.sqrt(2):
            return level
    return _DEEPEST_PEER_LEVEL


def with_openturns(event: RareEvent, level: int, lines: bool, rtol: float, seed: int) -> Run:
    """FORM from the median inputs, and then sampling to a standard error of rtol / √2."""
    import openturns as ot

    solves = 0

    def model(x: Any) -> Any:
        nonlocal solves
        solves += len(x)
        return event.model((level,), np.array(x))[:, np.newaxis]

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    laws = [ot.LogNormal(0, law.args[0]) if law.args else ot.Normal() for law in event.inputs]
    function = ot.PythonFunction(len(laws), 1, func_sample=model)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.JointDistribution(laws)))
    failure = ot.ThresholdEvent(output, ot.Greater(), event.threshold)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([law.median() for law in event.inputs])
    try:
        form = ot.FORM(solver, failure)
        form.run()
        if lines:
            point = form.getResult().getStandardSpaceDesignPoint()
            sampler = ot.LineSampling(failure, point, ot.MediumSafe(ot.Brent(), 10.0, 1.0))
        else:
            sampler = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampler.setMaximumCoefficientOfVariation(rtol / np.sqrt(2))
        sampler.setBlockSize(1 if lines else 100)
        sampler.setMaximumOuterSampling(_MOST_PEER_SAMPLES // (10 if lines else 1))
        sampler.run()
    except Exception:  # OpenTURNS raises plain TypeError and RuntimeError, as when FORM fails
        return Run(np.nan, np.nan, np.nan, solves * event.cost((level,)))
    result = sampler.getResult()
    value, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return Run(value, value - half, value + half, solves * event.cost((level,)))


def suits_openturns(event: RareEvent) -> bool:
    """Whether `with_openturns` can state its inputs."""
    kinds = stats.norm.name, stats.lognorm.name
    is_listed = isinstance(event.inputs, list) and event.ndim == 1
    return is_listed and all(law.dist.name in kinds for law in event.inputs)


def cells(run: Callable[[int], Run], seeds: range, truth: float, rtol: float) -> list[str]:
    """The RMSE over its target, the coverage and the mean cost."""
    value, low, high, cost = np.array([run(seed) for seed in seeds]).T
    if np.isnan(value).any():
        return ["fails", "", ""]
    rmse = np.sqrt(np.mean((value / truth - 1) ** 2)) / rtol
    return [
        f"{rmse:.2f}",
        f"{np.mean((low <= truth) & (truth <= high)):.0%}",
        f"{cost.mean():,.0f}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"by default all of {', '.join(EVENTS)}")
    parser.add_argument(
        "--statistic", default="probability", choices=["probability", "quantile", "CVaR"]
    )
    parser.add_argument("--rtol", type=float, default=0.1)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--first", type=int, default=700_000, help="the first seed")
    parser.add_argument("--openturns", action="store_true")
    options = parser.parse_args(arguments)
    if options.openturns and options.statistic != "probability":
        parser.error("--openturns compares probabilities only")
    seeds, rtol = range(options.first, options.first + options.runs), options.rtol
    print("| problem | method | RMSE / target | coverage | cost |\n|---|---|---:|---:|---:|")
    for name in options.problems or EVENTS:
        event = EVENTS[name]
        statistic, truth = target(event, options.statistic)
        runs = {"umimc": partial(with_umimc, event.problem(), statistic, rtol)}
        if options.openturns and suits_openturns(event):
            level = level_for(event, rtol)
            for label, lines in ("importance sampling", False), ("line sampling", True):
                runs[f"OpenTURNS, {label}"] = partial(with_openturns, event, level, lines, rtol)
        for label, run in runs.items():
            print("|", " | ".join([name, label, *cells(run, seeds, truth, rtol)]), "|", flush=True)


if __name__ == "__main__":
    main()
