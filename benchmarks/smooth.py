"""Plain smooth models of one to three directions, of mixed orders and signs.

The limit is exp(a · x) of three inputs. Each direction multiplies it by 1 + c (b + x) hᵖ, with a
term of the next order, and has a margin of at least 1 between the rates of its differences and
of its cost. These are the models on which a run has no excuse.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from random_models import COLUMNS, cells, patient_trial
from scipy import stats
from standard import Case
from suite import print_row
from truths import MOMENTS, Array, outputs_for, target

import umimc

_NODES = 24


class Knob(NamedTuple):
    """One direction's error, and the rate of its cost."""

    order: int
    cost_rate: int
    size: float
    offset: float
    next_order: float


@dataclass(frozen=True)
class SmoothModel:
    """A model, for one statistic."""

    knobs: tuple[Knob, ...]
    slopes: Array
    statistic: str

    def __call__(self, index: tuple[int, ...], x: Array) -> Array:
        y = np.exp(x @ self.slopes)
        for knob, level, own in zip(self.knobs, index, x.T, strict=False):
            h = 0.5**level
            y = y * (1 + knob.size * h**knob.order * (knob.offset + own + knob.next_order * h))
        return np.asarray(outputs_for(self.statistic, y))

    def cost(self, index: tuple[int, ...]) -> float:
        return 2.0 ** sum(knob.cost_rate * k for knob, k in zip(self.knobs, index, strict=True))


def smooth_case(seed: int, statistic: str = "mean") -> tuple[Case, umimc.Statistic]:
    """The model of that seed, for one of `truths.MOMENTS`."""
    rng = np.random.default_rng([seed, 0x5300])
    ndim, normal = int(rng.integers(1, 4)), rng.random() < 0.5
    knobs = []
    for order in rng.integers(1, 3, ndim).tolist():
        size = rng.choice([-1, 1]) * rng.uniform(0.02, 0.1)
        cost_rate = int(rng.integers(1, 2 * order if ndim == 1 else order + 1))
        knobs.append(Knob(order, cost_rate, size, rng.uniform(-1.5, 1.5), rng.uniform(-0.4, 0.4)))
    slopes = rng.uniform(0.05, 0.2 if normal else 0.5, 3)
    if normal:
        law, (nodes, weights) = stats.norm(), np.polynomial.hermite_e.hermegauss(_NODES)
    else:
        law, (nodes, weights) = stats.uniform(-1, 2), np.polynomial.legendre.leggauss(_NODES)
    limit = np.exp(reduce(np.add.outer, np.outer(slopes, nodes))).ravel()
    weights = reduce(np.multiply.outer, [weights / weights.sum()] * 3).ravel()
    wanted = target(statistic, limit, weights)
    model = SmoothModel(tuple(knobs), slopes, statistic)
    problem = umimc.Problem(model, [law] * 3, ndim=ndim, cost=model.cost)
    accuracy = np.exp(rng.uniform(np.log(30), np.log(300)))
    return Case(problem, wanted.truth, wanted.spread / accuracy), wanted.statistic


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=700_000, help="the first seed")
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--statistics", nargs="+", choices=MOMENTS, default=MOMENTS)
    parser.add_argument("--patience", type=float, default=30, help="CPU seconds that make a stall")
    options = parser.parse_args(arguments)
    print_row(["statistic", *COLUMNS[1:]])
    print_row(["---"] + ["---:"] * (len(COLUMNS) - 1))
    for statistic in options.statistics:
        seeds = range(options.first, options.first + options.models)
        runs = [
            patient_trial(*smooth_case(seed, statistic), "auto", options.patience, seed)
            for seed in seeds
        ]
        print_row([statistic, *cells(runs)])


if __name__ == "__main__":
    main()
