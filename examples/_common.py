"""What the example scripts share: their command line, their tables and their figures."""

import argparse
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

import umimc

T = TypeVar("T")

COLOURS = ("#0072B2", "#D55E00", "#009E73")


@dataclass(frozen=True)
class Options:
    """A script's command line."""

    size: str
    workers: int
    output: Path
    study: bool

    def choose(self, *, tiny: T, default: T, full: T) -> T:
        """The value for the size that was asked for."""
        return {"tiny": tiny, "default": default, "full": full}[self.size]

    @contextmanager
    def figure(
        self, name: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2)
    ) -> Iterator[Any]:
        """The axes of a new figure, which is saved as `name`.png when the block ends."""
        figure, path = Figure(size, layout="constrained"), self.output / f"{name}.png"
        yield figure.subplots(rows, columns)
        figure.savefig(path, dpi=100)
        print(f"Saved {path}", flush=True)

    def compare(self, problem: umimc.Problem, methods: Any, **options: Any) -> umimc.Comparison:
        """`umimc.compare` on the chosen workers, with its warnings as notes."""
        # The papers use random samples.
        methods = {
            label: {"sampling": "random"} | (m if isinstance(m, dict) else {"method": m})
            for label, m in methods.items()
        }
        with warnings.catch_warnings(record=True) as caught:
            # A budget below what a tolerance needs is the point of a comparison.
            warnings.simplefilter("ignore", umimc.AccuracyWarning)
            # This one is about the infinite sum, and the paper's UMIMC is truncated.
            warnings.filterwarnings("ignore", "paper's UMIMC", umimc.RateWarning)
            table = umimc.compare(problem, methods, workers=self.workers, **options)
        for warning in caught:
            print(textwrap.fill(f"Note: {warning.message}", 88))
        return table


def parse(description: str | None, study: str = "") -> Options:
    """Read the command line, and make the folder for the figures.

    `study` describes a long part of the script, which runs only with `--study` or a size.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    sizes = parser.add_mutually_exclusive_group()
    for size, text in ("full", "the paper's size: minutes"), ("tiny", "a quick check: seconds"):
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, help=text)
    if study:
        parser.add_argument("--study", action="store_true", help=study)
    parser.add_argument("--workers", type=int, default=1, help="processes; -1 for every core")
    parser.add_argument(
        "--output",
        type=Path,
        default="figures",
        metavar="FOLDER",
        help="where to save the figures (default: %(default)s)",
    )
    arguments = parser.parse_args()
    if arguments.workers < 1 and arguments.workers != -1:
        parser.error(f"--workers must be at least 1, or -1 for every core, not {arguments.workers}")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output must be a folder that can be made: {error}")
    long = bool(arguments.size or getattr(arguments, "study", True))
    return Options(arguments.size or "default", arguments.workers, arguments.output, long)


def heading(text: str) -> None:
    """Say what the script does next."""
    print(f"\n== {text}", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print aligned columns, with numbers to five digits."""
    cells = [header, *([x if isinstance(x, str) else f"{x:.5g}" for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:], strict=False), sep="  ")


def paper_methods(tol: float) -> dict[str, Any]:
    """The methods that Crisan et al. compare, with MIMC at that tolerance, and the default."""
    truncated = umimc.IndependentSum(normalize="count")
    return {
        "MIMC": {"method": umimc.MIMC(theta=0.5, confidence=0.75), "tol": tol},
        **{f"paper's UMIMC to {k}": {"method": truncated, "max_index": k} for k in (3, 4, 5)},
        "default UMIMC": umimc.UMIMC(extrapolate=False),  # as the others do not
    }
