"""What each of the planner's rules buys: the same models and seeds, with and without it."""

import argparse
import itertools
import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache, partial
from pathlib import Path

import loky
import numpy as np
from generator import random_model
from random_models import outcome, patient_trial
from rules import RULES
from smooth import smooth_case
from suite import Trial, print_row
from truths import MOMENTS

import umimc

# The families of awkward models that have any of several traits. Any other is named by its one.
_TRAITS = {
    "any": {"loose", "tight"},
    "jumps": {"step", "rare event", "smooth with a step"},
    "late": {"plateau", "equal levels"},
    "signs": {"sign change", "alternating"},
}
_LARGEST_ERROR = 5  # in tolerances, so that one wild run does not decide an RMSE


def seeds_of(family: str, first: int, count: int) -> list[int]:
    """Those of the smooth models, or of the awkward ones with at most two directions."""

    def belongs(seed: int) -> bool:
        model = random_model(seed)
        return len(model.directions) < 3 and bool(model.traits & _TRAITS.get(family, {family}))

    seeds = itertools.count(first)
    return list(itertools.islice(seeds if family in MOMENTS else filter(belongs, seeds), count))


def run(family: str, patience: float, seed: int) -> Trial | str:
    if family in MOMENTS:
        return patient_trial(*smooth_case(seed, family), "auto", patience, seed)
    return outcome("auto", patience, seed)


def copy_with(edits: Iterable[tuple[str, str, str]], folder: Path) -> None:
    """Copy the package into a folder, and edit it there."""
    shutil.copytree(Path(umimc.__file__).parent, folder / "umimc")
    for name, old, new in edits:
        path = folder / "umimc" / name
        if (text := path.read_text("utf-8")).count(old) != 1:
            raise ValueError(f"{name} does not hold {old!r} once. Bring rules.py up to date.")
        path.write_text(text.replace(old, new), "utf-8")


def _import_from(folder: str) -> None:
    sys.path.insert(0, folder)
    if not str(__import__("umimc").__file__).startswith(folder):
        raise RuntimeError("The worker had imported umimc before its edited copy.")


def cells(before: Sequence[Trial | str], after: Sequence[Trial | str]) -> list[str]:
    """Each figure with the rule and without it. A run without a result counts as a miss."""

    def figures(runs: Sequence[Trial | str]) -> list[str]:
        trials = [found for found in runs if isinstance(found, Trial)]
        errors, covered, _, tailed, _ = np.transpose(trials)
        rmse = np.sqrt(np.mean(np.minimum(abs(errors), _LARGEST_ERROR) ** 2))
        return [f"{rmse:.2f}", *(f"{100 * x.sum() / len(runs):.0f}" for x in (covered, tailed))]

    pairs = zip(before, after, strict=True)
    ratios = [b.cost / a.cost for a, b in pairs if isinstance(a, Trial) and isinstance(b, Trial)]
    both = zip(figures(before), figures(after), strict=True)
    return [*map(" → ".join, both), f"{np.exp(np.log(ratios).mean()):.2f}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=900_000, help="the first seed")
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--rules", nargs="+", choices=[rule.name for rule in RULES])
    parser.add_argument("--patience", type=float, default=3, help="CPU seconds that make a stall")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args(arguments)

    @cache
    def runs(family: str, *edits: tuple[str, str, str]) -> list[Trial | str]:
        with tempfile.TemporaryDirectory() as folder:
            copy_with(edits, Path(folder))
            with loky.ProcessPoolExecutor(
                options.workers, initializer=_import_from, initargs=(folder,)
            ) as pool:
                seeds = seeds_of(family, options.first, options.models)
                return list(pool.map(partial(run, family, options.patience), seeds))

    print_row(["rule", "models", "RMSE / tol", "coverage %", "no bias %", "cost"])
    print_row(["---"] * 2 + ["---:"] * 4)
    for name, family, edits in RULES:
        if name in (options.rules or [name]):
            print_row([name, family, *cells(runs(family), runs(family, *edits))])


if __name__ == "__main__":
    main()
