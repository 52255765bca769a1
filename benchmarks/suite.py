"""The default method on the standard problems, over many seeds, beside textbook MLMC."""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import textbook
from standard import SUITE, Case
from threadpoolctl import threadpool_limits

import umimc

GROSS_MISS = 6  # in tolerances
COLUMNS = (
    "case",
    "RMSE / tol",
    "coverage %",
    "silent misses",
    "exceptions",
    "no bias %",
    "mean cost / textbook's",
    "median cost / textbook's",
)


class Trial(NamedTuple):
    """How one run did. Its error is in tolerances."""

    error: float
    covered: bool
    warned: bool
    tailed: bool
    cost: float


def trial(
    case: Case, sampling: Any, seed: int, statistic: umimc.Statistic = umimc.Mean()
) -> Trial | str:
    """One run of the default method, or what it raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = umimc.estimate(
                case.problem, statistic, tol=case.tol, sampling=sampling, rng=seed, progress=False
            )
        except Exception as error:
            return type(error).__name__
    low, high = result.confidence_interval()
    return Trial(
        error=float(result.value - case.truth) / case.tol,
        covered=bool(low <= case.truth <= high),
        warned=any(issubclass(warning.category, umimc.AccuracyWarning) for warning in caught),
        tailed=not result.bias,
        cost=result.cost,
    )


def textbook_cost(case: Case, seed: int) -> float:
    """What one run of the baseline costs, or NaN if it gives up."""
    try:
        return textbook.mlmc(case.problem, case.tol, np.random.default_rng(seed)).cost
    except OverflowError:
        return np.nan


def cells(outcomes: Sequence[Trial | str], baseline: Sequence[float]) -> list[str]:
    """A case's figures. Runs that raised are counted, and left out of the other columns."""
    trials = [outcome for outcome in outcomes if isinstance(outcome, Trial)]
    raised = str(len(outcomes) - len(trials))
    if not trials:
        return ["–", "–", "–", raised, "–", "–", "–"]
    errors, covered, warned, tailed, costs = map(np.array, zip(*trials, strict=True))
    ratios = np.mean(costs) / np.mean(baseline), np.median(costs) / np.median(baseline)
    return [
        f"{np.sqrt(np.mean(errors**2)):.2f}",
        f"{100 * covered.mean():.1f}",
        str(np.count_nonzero((abs(errors) > GROSS_MISS) & ~warned)),
        raised,
        f"{100 * tailed.mean():.0f}",
        *("–" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in ratios),
    ]


def print_row(entries: Iterable[str]) -> None:
    print("|", " | ".join(entries), "|", flush=True)


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(SUITE)}")
    parser.add_argument("--seeds", type=int, default=200, help="runs of each method on each case")
    parser.add_argument("--sampling", choices=["random", "qmc", "auto"], default="auto")
    parser.add_argument("--workers", type=int, default=1, help="processes that share the seeds")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.cases if name not in SUITE]:
        parser.error(f"there is no case {unknown[0]}; choose from {', '.join(SUITE)}")
    if min(options.seeds, options.workers) < 1:
        parser.error("--seeds and --workers must be at least 1")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = _options(arguments)
    seeds = range(options.seeds)
    print_row(COLUMNS)
    print_row(["---"] + ["---:"] * (len(COLUMNS) - 1))
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        each: Callable[..., Iterable[Any]] = map
        if options.workers > 1:
            pool = loky.ProcessPoolExecutor(options.workers, env={"OMP_NUM_THREADS": "1"})
            each = stack.enter_context(pool).map
        for name in options.cases or SUITE:
            case = SUITE[name]()
            outcomes = list(each(partial(trial, case, options.sampling), seeds))
            print_row([name, *cells(outcomes, list(each(partial(textbook_cost, case), seeds)))])
            for kind, count in Counter(o for o in outcomes if isinstance(o, str)).items():
                print(f"{name}: {count} × {kind}", file=sys.stderr)


if __name__ == "__main__":
    main()
