"""The report of a grid convergence study: the observed order, and the asymptotic range."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..lattice.indices import Index

# In the asymptotic range at most this share of a difference's mean square is not proportional,
# and the observed order changes by at most this share of itself from one level to the next.
_MOST_LEFT, _MOST_DRIFT = 0.01, 0.05


class Step(NamedTuple):
    """Three successive levels, from `first` to `last`, and what their two differences show."""

    first: Index
    last: Index
    order: float
    left: float


Studies = Sequence[Sequence[Step]]
"""The steps of each direction, from the coarsest."""


def order_of(steps: Sequence[Step]) -> float | None:
    """The observed order on the finest levels, if their differences are proportional and shrink."""
    return float(steps[-1].order) if steps and steps[-1].order > 0 else None


def rows(studies: Studies) -> list[tuple[str, ...]]:
    """The report's table, with its headings; or nothing, if no direction has an order."""
    if not any(map(order_of, studies)):
        return []
    found: list[tuple[str, ...]] = [("grid convergence", "observed order", "not proportional")]
    for step in (step for steps in studies for step in steps):
        order = f"{step.order:.2f}".replace("nan", "–")
        found.append((f"{step.first} to {step.last}", order, f"{step.left:.1e}"))
    return found


def verdict(studies: Studies) -> str:
    """A few sentences on which levels are in the asymptotic range; or empty."""
    sentences = [
        f"In direction {i} {_of_direction(steps)}" for i, steps in enumerate(studies) if steps
    ]
    if any(steps and _is_proportional(steps[-1]) for steps in studies):
        sentences.append('UMIMC(extrapolate="auto") makes use of proportional differences.')
    return " ".join(sentences)


def _of_direction(steps: Sequence[Step]) -> str:
    last = steps[-1]
    if order_of(steps) is None:
        why = (
            f"{last.left:.0%} of the last difference's mean square is no multiple of the one before"
            if math.isnan(last.order) and last.left > _MOST_LEFT
            else "the last two differences do not shrink with one sign"
        )
        return f"there is no observed order: {why}."
    order = f"the observed order is {last.order:.2f}"
    if not _is_proportional(last):
        return (
            f"{order}, but {last.left:.0%} of the last difference's mean square is no multiple of "
            "the one before, so these levels are not in the asymptotic range."
        )
    if len(steps) == 1:
        return (
            f"{order}, and the differences are nearly proportional. A fourth level would show "
            "whether the order has settled, as it does in the asymptotic range."
        )
    settled = len(steps) - 1
    while settled and _agree(steps[settled - 1], last):
        settled -= 1
    if settled == len(steps) - 1:
        return f"{order}, but it has not settled, so the asymptotic range may lie further on."
    return (
        f"{order}, and the levels from index {steps[settled].first} on are in the asymptotic range."
    )


def _is_proportional(step: Step) -> bool:
    return step.order > 0 and step.left <= _MOST_LEFT


def _agree(step: Step, last: Step) -> bool:
    return _is_proportional(step) and abs(step.order - last.order) <= _MOST_DRIFT * last.order
