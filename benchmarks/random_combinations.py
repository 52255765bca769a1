"""Random combinations of options against known answers: the faults, and the coverage."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence

import loky
from combinations import FAULTS, Verdict, choose, judge
from suite import print_row

KINDS = ("sound", "warned", "refused", *FAULTS)


def verdict_of(seed: int) -> Verdict:
    return judge(choose(seed))


def cells(verdicts: Sequence[Verdict]) -> list[str]:
    """The number of each kind of verdict, and the coverage of the runs with no warning."""
    counts = Counter(verdict.kind for verdict in verdicts)
    held = [own.covered for own in verdicts if own.covered is not None and own.kind != "warned"]
    coverage = f"{100 * sum(held) / len(held):.1f}" if held else "–"
    return [f"{len(verdicts):,}", *(f"{counts[kind]:,}" for kind in KINDS), coverage]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=900_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=3000)
    parser.add_argument("--by", default="entry", help="the option whose values get a row each")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one run in full")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args(arguments)
    if options.show is not None:
        verdict = verdict_of(options.show)
        print(choose(options.show), verdict.details, verdict.kind, sep="\n")
        return
    seeds = range(options.first, options.first + options.runs)
    with loky.ProcessPoolExecutor(options.workers, env={"OMP_NUM_THREADS": "1"}) as pool:
        verdicts = dict(zip(seeds, pool.map(verdict_of, seeds), strict=True))
    values = {seed: getattr(choose(seed), options.by) for seed in seeds}
    print_row([options.by, "runs", *KINDS, "coverage %"])
    print_row(["---"] + ["---:"] * (len(KINDS) + 2))
    print_row(["all", *cells(list(verdicts.values()))])
    for value in sorted(set(values.values())):
        print_row([str(value), *cells([verdicts[s] for s in seeds if values[s] == value])])
    for fault in FAULTS:
        if faulty := [seed for seed in seeds if verdicts[seed].kind == fault]:
            print(f"{fault}:", *faulty, file=sys.stderr)


if __name__ == "__main__":
    main()
