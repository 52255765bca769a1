"""Estimate the mean output of a solver that runs as a command, here decay_solver.py.

    python examples/command_line_solver.py --checkpoint decay.db

Stop it with Ctrl-C, and the same command goes on where it was.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import umimc

# Put your own program here. -S only makes Python start faster.
COMMAND = [sys.executable, "-S", str(Path(__file__).resolve().with_name("decay_solver.py"))]
EXACT = 10 * math.exp(-1 + 0.25**2 / 2)


def solve(index: tuple[int, ...], x: NDArray[np.float64]) -> float:
    """Run the solver on one sample, in a folder of its own so that runs cannot collide."""
    with tempfile.TemporaryDirectory() as folder:
        # Write every digit: the differences between fine levels are in the last ones.
        np.savetxt(Path(folder, "case.txt"), x, fmt="%.17g")
        finished = subprocess.run(
            [*COMMAND, "--steps", str(2 ** index[0]), "case.txt", "solution.txt"],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=60,  # a solver that hangs becomes a failed sample
        )
        if finished.returncode:
            raise RuntimeError(f"exit status {finished.returncode}: {finished.stderr[-500:]}")
        return float(Path(folder, "solution.txt").read_text())


problem = umimc.Problem(
    solve, {"start": stats.norm(10, 2), "rate": stats.norm(-1, 0.25)}, vectorized=False
)


def main() -> None:
    """Run the estimate, and print it beside the exact mean."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tol", type=float, default=0.03, help="the error to reach")
    parser.add_argument("--workers", type=int, default=2, help="solvers to run at once")
    parser.add_argument("--checkpoint", help="a file that keeps the finished work")
    parser.add_argument("--tiny", action="store_true", help="a few dozen samples, for a quick look")
    options = parser.parse_args()
    # The solver is a process already, so threads are enough to keep the cores busy.
    with ThreadPoolExecutor(options.workers) as threads:
        try:
            result = umimc.estimate(
                problem,
                tol=None if options.tiny else options.tol,
                budget=200 if options.tiny else None,
                rng=1,
                workers=threads,
                checkpoint=options.checkpoint,
            )
        except KeyboardInterrupt as interrupt:
            sys.exit(f"Stopped. So far: {getattr(interrupt, 'result', None)}")
    print(result)
    print(f"The exact mean is {EXACT:.4f}.")


if __name__ == "__main__":
    main()
