"""The default method on the generator's models: one run of each, scored by its traits."""

import argparse
import signal
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

import loky
import numpy as np
from generator import random_model
from standard import Case
from suite import Trial, print_row, trial
from truths import STATISTICS

import umimc

SILENT_MISS = 4  # in tolerances
COLUMNS = (
    "models",
    "number",
    "RMSE / tol",
    "coverage %",
    "silent misses",
    "errors or stalls",
    "no bias %",
    "geometric mean cost",
)


def _stall(*_: object) -> NoReturn:
    raise SystemExit  # any Exception within the model would be reported as the model's own


def outcome(sampling: Any, patience: float, seed: int, statistic: str = "mean") -> Trial | str:
    """A run of the model of that seed, or why there is none."""
    model = random_model(seed, statistic)
    case = Case(model.problem, model.truth, model.tol)
    return patient_trial(case, model.target.statistic, sampling, patience, seed)


def patient_trial(
    case: Case, statistic: umimc.Statistic, sampling: Any, patience: float, seed: int
) -> Trial | str:
    """A run that is given up after some seconds of CPU time."""
    signal.signal(signal.SIGVTALRM, _stall)
    signal.setitimer(signal.ITIMER_VIRTUAL, patience)
    try:
        found = trial(case, sampling, seed, statistic)
    except SystemExit:
        return "stall"
    finally:
        left, _ = signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return found if left else "stall"


def cells(outcomes: Sequence[Trial | str]) -> list[str]:
    """The figures of some runs. Those without a result are left out of the other columns."""
    trials = [found for found in outcomes if isinstance(found, Trial)]
    if not trials:
        return [str(len(outcomes)), "–", "–", "–", str(len(outcomes)), "–", "–"]
    errors, covered, warned, tailed, costs = map(np.array, zip(*trials, strict=True))
    return [
        str(len(outcomes)),
        f"{np.sqrt(np.mean(errors**2)):.2f}",
        f"{100 * covered.mean():.1f}",
        str(np.count_nonzero((abs(errors) > SILENT_MISS) & ~warned)),
        str(len(outcomes) - len(trials)),
        f"{100 * tailed.mean():.0f}",
        f"{np.exp(np.log(costs).mean()):.3g}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=500_000, help="the first seed")
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--sampling", choices=["random", "qmc", "auto"], default="auto")
    parser.add_argument("--statistic", choices=STATISTICS, default="mean")
    parser.add_argument("--patience", type=float, default=30, help="CPU seconds that make a stall")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args(arguments)
    seeds = range(options.first, options.first + options.models)
    with loky.ProcessPoolExecutor(options.workers, env={"OMP_NUM_THREADS": "1"}) as pool:
        run = partial(outcome, options.sampling, options.patience, statistic=options.statistic)
        outcomes = dict(zip(seeds, pool.map(run, seeds), strict=True))
    traits = {seed: random_model(seed, options.statistic).traits for seed in seeds}
    print_row(COLUMNS)
    print_row(["---"] + ["---:"] * (len(COLUMNS) - 1))
    print_row(["all", *cells(list(outcomes.values()))])
    for trait in sorted(set().union(*traits.values())):
        print_row([trait, *cells([outcomes[seed] for seed in seeds if trait in traits[seed]])])
    for seed, found in outcomes.items():
        if isinstance(found, str) or abs(found.error) > SILENT_MISS:
            print(f"{seed}: {found}", file=sys.stderr)


if __name__ == "__main__":
    main()
