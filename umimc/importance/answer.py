"""From the result of the transformed problem to the user's, with its regions and its doubts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..errors import AccuracyWarning, FailureWarning, UmimcWarning, warn
from ..lattice.hierarchy import Hierarchy
from ..problem.inputs.rows import select
from ..problem.problem import Problem
from ..results.result import Outputs, Region, Result, Status
from ..run.conclusion import _label
from ..statistics.base import Statistic
from ..store.identity import describe_target
from .event import Event
from .plan import Plan
from .scores import ScoreSpace
from .search.descent import REACH
from .search.evaluator import Evaluator
from .search.regions import REMEDY, SPREADS

_MOST_STRAY, _NOTICEABLE = 0.1, 1e-3  # of the probability
_MOST_SURPRISE = 8.0  # the ratio of the estimate to the search's rough one

Doubts = dict[str, type[UmimcWarning]]


@dataclass(frozen=True)
class Question:
    """What the user asked, in the words of a result."""

    problem: Problem
    statistic: Statistic
    event: Event
    method: object
    lattice: Hierarchy

    def without_estimate(
        self, status: Status, cost: float, why: str, value: float = np.nan
    ) -> Result:
        """The result of a run that ended in its search."""
        warn(why, AccuracyWarning)
        return Result(
            value=value,
            standard_error=np.nan,
            bias=np.nan,
            degrees_of_freedom=np.inf,
            unbiased=False,
            cost=cost,
            status=status,
            failures=0,
            terms={},
            method=f"{_label(self.method)} with importance sampling",
            warnings=(why,),
            **self._labels(),
        )

    def nothing_found(self, evaluator: Evaluator) -> Result:
        """The result of a search that met no failure. No error bar can be given for it."""
        side = "highest" if self.event.sign > 0 else "lowest"
        count = sum(len(points) for own in evaluator.failed.values() for points in own)
        failed = f" The model itself failed on {count:,} of them." * bool(count)
        if evaluator.highest > self.event.threshold:
            failed += " Coarser indices had failures, which finer ones did not keep."
        is_probability = self.event.kind == "Probability"
        why = (
            f"No {'failure' if is_probability else 'tail'} was found in {evaluator.solves:,} "
            f"solves up to index {evaluator.deepest}.{failed} The search "
            f"widened the inputs' normal scores up to {SPREADS[1]:g} times, and climbed from the "
            f"{side} outputs for up to {REACH:g} standard deviations. The {side} that it saw is "
            f"{self.event.sign * evaluator.highest:.6g}. That gives no bound, as a small region "
            "can hide. Check the threshold and the inputs' tails, and return an output that "
            "changes steadily on the way to failure."
        )
        return self.without_estimate(
            "missed", evaluator.cost, why, 0.0 if is_probability else np.nan
        )

    def answer(self, inner: Result, plan: Plan, space: ScoreSpace) -> Result:
        """The user's result. The inner value holds theirs, each region's part, and two checks."""
        joint = " and" if " with " in inner.method else " with"
        result = replace(
            inner,
            cost=inner.cost + plan.cost,
            method=f"{inner.method}{joint} importance sampling",
            outputs=Outputs(),
            _parts=None,
            **self._labels(),
        )
        if not np.ndim(inner.value):  # it has no estimate yet
            return result
        doubts: Doubts = dict.fromkeys(plan.doubts, AccuracyWarning)
        doubts |= self._signs_of_a_missed_region(inner, plan)
        result = replace(_first_component(result), regions=_regions(inner.value[1:-2], plan, space))
        for bias, doubt in self._other_biases(inner, plan):
            result = replace(result, bias=result.bias + bias, unbiased=False)
            doubts |= doubt
        for text, category in doubts.items():
            warn(text, category)
        notes = (*self._notes(plan), *inner.notes)
        return replace(result, notes=notes, warnings=(*inner.warnings, *doubts))

    def _labels(self) -> dict[str, Any]:
        return {
            "statistic": _label(self.statistic),
            "_kind": self.event.kind,
            "_target": describe_target(self.problem),
            **{name: frozen_value(x) for name, x in self.statistic._coordinates().items()},
        }

    def _notes(self, plan: Plan) -> list[str]:
        notes = [
            "The answer rests on having found every region of failure. The search looked as far as "
            f"index {plan.reviewed}, at a cost of {plan.cost:.4g}."
        ]
        if plan.first != self.problem.coarsest:
            notes.append(f"It started at index {plan.first}, as coarser ones fail differently.")
        if not plan.uses_lines:
            notes.append("It used weighted samples without lines, as those would not have paid.")
        return notes

    def _signs_of_a_missed_region(self, inner: Result, plan: Plan) -> Doubts:
        total, stray = inner.value[1:-2].sum(), inner.value[-2]
        if stray > _MOST_STRAY * abs(total):
            sign = (
                f"Samples outside every region of failure that the search found carry "
                f"{min(stray / abs(total), 1):.0%} of the estimate"
            )
        elif self.event.kind == "Probability" and _is_far(inner, plan.probability):
            sign = f"The search expected a probability of about {plan.probability:.1g}"
        else:
            return {}
        doubt = f"{sign}. It may have missed a region, and the error bar may not hold. {REMEDY}"
        return {doubt: AccuracyWarning}

    def _other_biases(self, inner: Result, plan: Plan) -> Iterator[tuple[float, Doubts]]:
        """What the transformed problem cannot show, each with its warning."""
        has_failed = any(term.mean[-1] or term.variance[-1] for term in inner.terms.values())
        if has_failed or plan.undecided > _NOTICEABLE * plan.probability:
            mass = max(abs(inner.value[-1]) + 2 * inner.standard_error[-1], plan.undecided)
            # The thresholds span far more than a doubling of the probability.
            scale = np.ptp(plan.thresholds) / plan.probability if len(plan.thresholds) > 1 else 1
            doubt = (
                f"The model itself fails on inputs of a probability of about {mass:.1g}. They "
                "count as failures of the system only behind the boundary of a known region, and "
                "the bias allows for that being wrong. To settle it, let the model return an "
                "output on the side where they belong."
            )
            yield float(scale * mass), {doubt: FailureWarning}
        if self.lattice.caps != self.lattice.ends and plan.first == self.lattice.caps:
            doubt = (
                f"It could use no index but {plan.first}, so the bias is not known. A small error "
                "of the output can change a rare event's probability many times. Raise max_index, "
                "or give Problem that index as finest."
            )
            yield np.inf, {doubt: AccuracyWarning}


def _is_far(inner: Result, expected: float) -> bool:
    """Whether an estimate is clearly of another order than was expected."""
    value, error = inner.value[0], 2 * inner.standard_error[0]
    return not (value - error) / _MOST_SURPRISE < expected < (value + error) * _MOST_SURPRISE


def _first_component(result: Result) -> Result:
    names = "value", "standard_error", "bias", "degrees_of_freedom"
    first: dict[str, Any] = {name: float(getattr(result, name)[0]) for name in names}
    terms = {
        index: replace(term, mean=float(term.mean[0]), variance=float(term.variance[0]))
        for index, term in result.terms.items()
    }
    return replace(result, terms=terms, **first)


def _regions(parts: Array, plan: Plan, space: ScoreSpace) -> tuple[Region, ...]:
    """The likeliest first. Noise may make a small part negative."""
    parts = np.nan_to_num(parts).clip(0)
    shares = parts / parts.sum() if parts.any() else plan.proposal.shares
    points = np.array([track.point for track in plan.tracks])
    x = space.without_noise(points, plan.reviewed)
    regions = []
    for k in np.argsort(-shares, kind="stable"):
        inputs, distance = select(x, len(points), k), float(np.linalg.norm(points[k]))
        squares = (points[k] / distance if distance else plan.proposal.components[k].direction) ** 2
        importance = {name: float(squares[own].sum()) for name, own in space.columns.items()}
        regions.append(Region(inputs, float(shares[k]), importance, distance))
    return tuple(regions)
