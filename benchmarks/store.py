"""Measure kept evaluations and campaigns: bits, reuse, rounds, large files and kills.

python benchmarks/store.py                     # every part
python benchmarks/store.py --parts reuse rounds
"""

import argparse
import multiprocessing
import os
import random
import shutil
import statistics
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import umimc
from umimc.store import checkpoint
from umimc_problems import ivp

Index = tuple[int, ...]

IVP = ivp.problem()


def decay(index: Index, x: Any) -> Any:
    """The IVP's 16 · 2^level steps by squaring, whose bits are the same for one sample or many."""
    factor = 1 / (1 - x[..., 1] / (16 * 2 ** index[0]))
    for _ in range(4 + index[0]):
        factor = factor * factor
    return x[..., 0] * factor


class Metered:
    """The same for one sample, which adds up the cost of its calls."""

    def __init__(self) -> None:
        self.cost = 0.0

    def __call__(self, index: Index, x: Any) -> Any:
        self.cost += IVP.cost(index)
        return decay(index, x)


def problem(model: Any, vectorized: bool = False, **settings: Any) -> umimc.Problem:
    return umimc.Problem(model, IVP.inputs, cost=IVP.cost, vectorized=vectorized, **settings)


def answer(make: Callable[[], umimc.Campaign], order: random.Random, parts: int) -> int:
    """Tell every round shuffled and in parts, each to a new campaign. It returns the rounds."""
    count = 0
    while solves := make().ask():
        count += 1
        order.shuffle(solves)
        for part in range(parts):
            make().tell_many({s.id: decay(s.index, s.x) for s in solves[part::parts]})
    return count


def bits(folder: Path, seeds: int) -> None:
    """Campaigns against the same runs made directly."""
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "mean": (umimc.Mean(), {"tol": 0.02}),
        "variance, random": (umimc.Variance(), {"tol": 0.1, "sampling": "random"}),
        "mean and quantile": ({"m": umimc.Mean(), "q": umimc.Quantile(0.9)}, {"tol": 0.15}),
        "partial variance": (umimc.PartialVariance(0), {"tol": 0.1}),
    }
    print("Shuffled, in three parts a round, and restarted for each: runs with the direct bits")
    for name, (statistic, options) in cases.items():
        same = 0
        for seed in range(seeds // 5):
            path, own = folder / f"{name}-{seed}", problem(decay, vectorized=bool(seed % 2))
            make = partial(umimc.Campaign, path, own, statistic, rng=seed, **options)
            answer(make, random.Random(seed), 3)
            same += make().result() == umimc.estimate(own, statistic, rng=seed, **options)
        print(f"  {name:<20}{same} of {seeds // 5}", flush=True)


def rounds(folder: Path, seeds: int) -> None:
    """How often a campaign waits for the queue."""
    print(f"Rounds of the IVP's mean, {seeds} seeds each (target at most 6 at tol 0.02)")
    for tol, sampling, vectorized in (
        (0.02, "auto", True),
        (0.02, "auto", False),
        (0.02, "random", False),
        (0.002, "auto", False),
    ):
        counts: Counter[int] = Counter()
        for seed in range(seeds):
            path, own = folder / f"{tol}{sampling}{vectorized}{seed}", problem(None, vectorized)
            make = partial(umimc.Campaign, path, own, tol=tol, sampling=sampling, rng=seed)
            counts[answer(make, random.Random(0), 1)] += 1
        shown = ", ".join(f"{n} × {count}" for count, n in sorted(counts.items()))
        print(f"  tol {tol}, {sampling}, vectorized={vectorized}: {shown} rounds", flush=True)


def reuse(folder: Path, seeds: int) -> None:
    """The work that another statistic adds to a mean's, and whether its error bar holds."""
    # The output is normal given the rate, so its distribution is an integral over the rate alone.
    laws: Any = IVP.inputs
    growth = np.exp(laws["Lambda"].ppf((np.arange(20_000) + 0.5) / 20_000))
    points = np.linspace(2, 8, 601)
    chances = [laws["U0"].cdf(point / growth).mean() for point in points]
    later = {
        "variance": (umimc.Variance(), ivp.reference().variance, 10),
        "median": (umimc.Quantile(0.5), np.interp(0.5, chances, points), 10),
        "90% quantile": (umimc.Quantile(0.9), np.interp(0.9, chances, points), 20),
    }
    print(f"New work after a mean, as a share of the mean's, {seeds} seeds (target under 10%)")
    print("  mean's tol   then             tol  median   mean  under 10%  RMSE/tol  covered")
    for tol, sampling in (0.02, "auto"), (0.004, "auto"), (0.02, "random"):
        rows: dict[str, list[tuple[float, float, bool]]] = {name: [] for name in later}
        for seed in range(seeds):
            model, path = Metered(), folder / f"{tol}{sampling}{seed}"
            run: Any = partial(umimc.estimate, problem(model), rng=seed, progress=False)
            first = run(tol=tol, sampling=sampling, checkpoint=path)
            for name, (statistic, truth, looser) in later.items():
                model.cost = 0.0
                result = run(
                    statistic, tol=looser * tol, checkpoint=shutil.copy(path, folder / "b")
                )
                low, high = result.confidence_interval()
                rows[name].append(
                    (model.cost / first.cost, result.value - truth, low < truth < high)
                )
        for name, row in rows.items():
            shares, errors, covered = np.array(row).T
            aim = later[name][2] * tol
            print(
                f"  {tol:<6}{sampling:<7}{name:<14}{aim:6.2g}{np.median(shares):8.0%}"
                f"{shares.mean():7.0%}{(shares < 0.1).sum():11}"
                f"{np.sqrt(np.mean(errors**2)) / aim:10.2f}{covered.sum():9.0f}",
                flush=True,
            )


def size(folder: Path, seeds: int) -> None:
    """Opening and asking a campaign that has been told all it wants, so that all is replayed."""
    print("Seconds of a large campaign (target 5 to open and ask at 100,000, and then linear)")
    print("  samples vectorized  evaluations     MB  read CSV  open and ask  (CPU)  one tell")
    for sampling, vectorized in ("auto", False), ("random", False), ("auto", True):
        for wanted in 10**5, 10**6:
            path, outputs = folder / "large.db", folder / "outputs.csv"
            options: Any = {"budget": 16 * 1.2 * wanted, "sampling": sampling, "rng": 1}
            make = partial(umimc.Campaign, path, problem(None, vectorized, finest=3), **options)
            told, reading = 0, 0.0
            while solves := make().ask():
                rows = (f"{s.id},{float(decay(s.index, s.x))!r}\n" for s in solves)
                outputs.write_text("id,output\n" + "".join(rows))
                told, last = told + len(solves), solves[-1]
                del solves
                reading += _seconds(partial(make().read_outputs, outputs))[0]
            # An output that is told anew removes the stored result, so that all is replayed.
            make().tell(last.id, decay(last.index, last.x), replace=True)
            clock, processor = _seconds(lambda: make().ask())  # noqa: B023
            tell = partial(make().tell, last.id, decay(last.index, last.x), replace=True)
            one = statistics.median(_seconds(tell)[0] for _ in range(5))
            print(
                f"  {sampling:<8}{vectorized!s:<11}{told:>12,}{path.stat().st_size / 1e6:7.0f}"
                f"{reading:10.1f}{clock:14.2f}{processor:7.2f}{one:10.4f}",
                flush=True,
            )
            path.unlink()


def _seconds(work: Callable[[], Any]) -> tuple[float, float]:
    clock, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - processor


_KILLED: dict[str, Any] = {"tol": 0.01, "rng": 1, "progress": False}


def _slow(index: Index, x: Any) -> Any:
    time.sleep(5e-4)
    return decay(index, x)


def _run(path: Path, pipe: int) -> None:
    checkpoint._SECONDS_BETWEEN_COMMITS = 0.004  # so that kills meet commits
    os.write(pipe, b"\n")
    umimc.estimate(problem(_slow), checkpoint=path, **_KILLED)


def _tell(path: Path, pipe: int) -> None:
    campaign = umimc.Campaign(path, problem(None), **_KILLED)
    while solves := campaign.ask():
        os.write(pipe, b"\n")
        for solve in solves:
            campaign.tell(solve.id, decay(solve.index, solve.x))
            os.write(pipe, f"{solve.id}\n".encode())


def _kill(work: Callable[[Path, int], None], path: Path, after: float) -> tuple[bool, list[str]]:
    """Whether the process was still at work when it was killed, and what it had acknowledged."""
    reader, writer = os.pipe()
    process = multiprocessing.get_context("fork").Process(target=work, args=(path, writer))
    process.start()
    os.close(writer)
    with open(reader) as pipe:
        pipe.readline()
        process.join(after)
        process.kill()
        process.join()
        if process.exitcode not in (0, -9):
            raise RuntimeError("A process could not go on with the file.")
        return process.exitcode != 0, pipe.read().split()


def kills(folder: Path, seeds: int) -> None:
    """SIGKILL at random moments, 100 times in direct runs and 100 times during `tell`."""
    moments = random.Random(0)
    unbroken = umimc.estimate(problem(decay), **_KILLED)
    for work, longest in (_run, 0.4), (_tell, 0.15):
        landed = files = same = acknowledged = lost = unfinished_writes = 0
        while landed < 100:
            path, killed = folder / f"{work.__name__}{files}.db", True
            campaign = umimc.Campaign(path, problem(None), **_KILLED)
            if work is _run:
                path.unlink()
            while killed:
                killed, ids = _kill(
                    work, path, moments.uniform(0, longest) if landed < 100 else 600
                )
                journal = path.with_name(f"{path.name}-journal")
                unfinished_writes += journal.exists() and any(journal.read_bytes()[:8])
                landed, acknowledged = landed + killed, acknowledged + len(ids)
                lost += len({s.id for s in campaign.ask()}.intersection(ids)) if ids else 0
            files, same = files + 1, same + (campaign.result() == unbroken)
        print(
            f"{landed} kills in {work.__name__[1:]}, {unfinished_writes} within a commit: "
            f"{lost} of {acknowledged} acknowledged answers lost; "
            f"{same} of {files} files give the unbroken bits",
            flush=True,
        )


PARTS = {part.__name__: part for part in (bits, rounds, reuse, size, kills)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--folder", help="on the disk to write to; by default a temporary one")
    options = parser.parse_args()
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    for name in options.parts:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            PARTS[name](Path(folder), options.seeds)


if __name__ == "__main__":
    main()
