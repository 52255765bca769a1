"""A stand-in for a solver that is a program of its own; command_line_solver.py runs it.

    python decay_solver.py --steps 16 case.txt solution.txt

It reads u(0) and the rate from case.txt, takes Crank–Nicolson steps of u′ = rate · u up to time 1,
and writes u(1) to solution.txt. If the case has no solution, it exits with the status 3.
"""

import sys

NO_SOLUTION = 3


def main(arguments: list[str]) -> None:
    """Solve one case."""
    if len(arguments) != 4 or arguments[0] != "--steps":
        sys.exit("usage: decay_solver.py --steps N CASE SOLUTION")
    steps = int(arguments[1])
    with open(arguments[2]) as case:
        u, rate = map(float, case.read().split())
    half_step = rate / (2 * steps)
    if half_step >= 1:
        print(f"the rate {rate} needs more than {steps} steps", file=sys.stderr)
        sys.exit(NO_SOLUTION)
    for _ in range(steps):
        u *= (1 + half_step) / (1 - half_step)
    with open(arguments[3], "w") as solution:
        print(repr(u), file=solution)


if __name__ == "__main__":
    main(sys.argv[1:])
