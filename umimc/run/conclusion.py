"""From a method's answer to the user's result, for one statistic or for several."""

import dataclasses
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, frozen_value
from ..constants import MISSED
from ..errors import AccuracyWarning, FailureWarning, recorded, warn
from ..planning.context import Answer
from ..planning.goal import Goal, Goals
from ..results.result import Outputs, Result, Status
from ..results.several import Results
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle, Joint
from ..statistics.functions_of_means import parts_to_keep
from ..statistics.overflow import Magnitudes, handle_underflow
from ..store.identity import describe_target
from .loop import Loop

# How often the noise in an error bar may make a run that met its tolerance seem to have missed it.
_FALSE_ALARMS = 0.05

_SHORTFALLS = {
    "budget": (" under {limit}", "Raise it, or loosen the tolerance"),
    "max_index": (
        " within the indices that could be run",
        "Allow finer indices or a higher precision, or loosen the tolerance",
    ),
    "time_limit": (
        " within time_limit",
        "Allow more time, or pass a checkpoint, with which the same call goes on where it stopped",
    ),
    "missed": (
        ", as the last samples showed too late",
        "Run again with a tighter one, or join several runs with umimc.average",
    ),
}
_LONGEST_SETTING = 6


def conclude(
    loop: Loop, statistic: Statistic, method: object, answer: Answer, warnings: Sequence[str]
) -> Result | Results:
    """The result for the statistic as the user stated it, with the run's warnings and its own."""
    goal, tracker, used = loop.context.goal, loop.sampler.tracker, loop.context.statistic
    with recorded() as late:
        for text in answer.warnings:
            warn(text, AccuracyWarning)
        for text in tracker.failures.of_cheap_models:
            warn(text, FailureWarning)
        if tracker.failures.count:
            warn(
                f"{tracker.failures.count} samples failed and were dropped. That can bias the "
                "result, by an amount that its error bar does not show. "
                f"The first: {tracker.failures.first}",
                FailureWarning,
            )
    shared = tuple(dict.fromkeys([*warnings, *late]))
    label = _label(method) + (" with QMC" if loop.context.qmc or loop.used_nets else "")
    if not isinstance(statistic, Bundle):
        return _result(
            loop,
            (statistic, used._members[0]),
            label,
            answer,
            goal,
            tracker.magnitudes[loop.context.statistic_name],
            shared,
        )
    assert isinstance(goal, Goals)
    pairs = zip(statistic.members, used._members, strict=True)
    magnitudes = tracker.magnitudes[loop.context.statistic_name].members
    each = zip(statistic.names, pairs, _split(answer), goal.members, magnitudes, strict=True)
    return Results(
        {
            name: _result(loop, pair, label, own, aim, magnitudes, shared, name)
            for name, pair, own, aim, magnitudes in each
        }
    )


def without_estimate(
    loop: Loop, statistic: Statistic, method: object, status: Status, warnings: Sequence[str]
) -> Result | Results:
    """The result of a run that stopped too early to have a value, or even to know its shape."""
    tracker = loop.sampler.tracker
    remedy = "Tell more outputs" if status == "pending" else _SHORTFALLS[status][1]
    with recorded() as own:
        warn(f"Too few evaluations have finished for any estimate. {remedy}.", AccuracyWarning)

    def blank(member: Statistic) -> Result:
        return Result(
            value=np.nan,
            standard_error=np.nan,
            bias=np.nan,
            degrees_of_freedom=np.inf,
            unbiased=False,
            cost=tracker.spent,
            status=status,
            failures=tracker.failures.count,
            terms={},
            statistic=_label(member),
            _kind=_kind(member),
            method=_label(method),
            warnings=(*warnings, *own),
        )

    if isinstance(statistic, Bundle):
        return Results(dict(zip(statistic.names, map(blank, statistic.members), strict=True)))
    return blank(statistic)


def _split(answer: Answer) -> list[Answer]:
    """Each member's share of a bundle's answer."""
    joint = answer.projection
    assert isinstance(joint, Joint)
    answers = []
    each = zip(joint.members, joint.sections, joint.packing.unpack(answer.parts), strict=True)
    for projection, own, parts in each:
        shape = projection.value.shape
        terms = {
            index: replace(
                term,
                mean=frozen_value(term.mean[own], shape),
                variance=frozen_value(term.variance[own], shape),
            )
            for index, term in answer.terms.items()
        }
        flat = {x: getattr(answer, x)[own] for x in ("variance", "bias", "degrees_of_freedom")}
        if answer.models:
            flat["work_alone"] = answer.work_alone[own]
            flat["models"] = {
                name: replace(use, correlation=frozen_value(use.correlation[own], shape))
                for name, use in answer.models.items()
            }
        answers.append(replace(answer, parts=parts, terms=terms, projection=projection, **flat))
    return answers


def _result(
    loop: Loop,
    statistics: tuple[Statistic, Statistic],
    method: str,
    answer: Answer,
    goal: Goal,
    magnitudes: Magnitudes,
    warnings: tuple[str, ...],
    name: str | None = None,
) -> Result:
    (stated, used), tracker = statistics, loop.sampler.tracker
    found = answer.projection.conclude(
        answer.parts, np.sqrt(answer.variance), answer.bias, len(answer.terms) > 1
    )
    with recorded() as own:
        value, error = handle_underflow(used, found.value, found.error, magnitudes)
        error, bias = (np.where(np.isnan(value).ravel(), np.nan, x) for x in (error, found.bias))
        for text in found.warnings:
            warn(text if name is None else f"For {name!r}: {text}", AccuracyWarning)
        status = _status(answer, goal, error, bias, name is not None)
        # A statistic's own warning says better why, and what to do.
        unseen = (
            (answer.projection.chances | answer.projection.events)
            & np.isin(value.ravel(), (0, 1))
            & (error > 0)
        ).all()
        explained = (found.warnings or answer.warnings or unseen) and status == "missed"
        if goal.has_tolerance and status in _SHORTFALLS and not explained:
            # The variances beside Sobol' indices have no tolerance, and are in other units.
            held = answer.projection.controlled | (not answer.projection.controlled.any())
            _warn_of_shortfall(goal, status, error[held], bias[held], name)
    parts = parts_to_keep(stated, answer.parts, value)
    coordinates = stated._coordinates() | used._coordinates()
    result = Result(
        value=frozen_value(value),
        standard_error=frozen_value(error, value.shape),
        bias=frozen_value(bias, value.shape),
        degrees_of_freedom=frozen_value(answer.degrees_of_freedom, value.shape),
        unbiased=bool(answer.unbiased and found.exact and not tracker.failures.count),
        cost=tracker.spent,
        status=status,
        failures=tracker.failures.count,
        terms=answer.terms,
        statistic=_label(stated),
        _kind=_kind(stated),
        _seed=loop.sampler.job.key,
        _target=describe_target(loop.sampler.job.problem),
        _parts=None if parts is None else frozen_value(parts),
        method=method,
        tail=answer.tail,
        weights=None if answer.weights is None else frozen_value(answer.weights),
        warnings=(*warnings, *own),
        notes=(*answer.notes, *found.notes),
        models=answer.models,
        saving=_saving(answer, tracker.spent),
        orders=answer.orders or (None,) * loop.sampler.job.problem.ndim,
        **{field: frozen_value(values) for field, values in coordinates.items()},
    )
    names = tracker.form.names if tracker.form else ()
    return replace(result, outputs=Outputs(result, *stated._named_axes(names)))


def _saving(answer: Answer, cost: float) -> float | None:
    """How many times an ensemble's cost random samples of the target would take for its error."""
    if not answer.models:
        return None
    counted = answer.projection.controlled
    with np.errstate(invalid="ignore", divide="ignore"):  # the target may be constant
        return float(answer.work_alone[counted].sum() / answer.variance[counted].sum() / cost)


def _warn_of_shortfall(
    goal: Goal, status: Status, error: Array, bias: Array, name: str | None
) -> None:
    limit, remedy = _SHORTFALLS[status]
    limit = limit.format(limit=goal.limit.replace("budget", "the budget"))
    whose = "" if name is None else f" of {name!r}"
    warn(
        f"The tolerance{whose} was not met{limit}: the standard error is "
        f"{np.fmax.reduce(error):.2g} and the bias about {np.fmax.reduce(bias):.2g}. {remedy}.",
        AccuracyWarning,
    )


def _kind(statistic: Statistic) -> str:
    """The name of the library's own class that a statistic is, or derives from."""
    return next(x.__name__ for x in type(statistic).__mro__ if x.__module__.startswith("umimc."))


def _label(strategy: Any) -> str:
    """A statistic or method with the settings that differ from its defaults."""
    if not dataclasses.is_dataclass(strategy):
        return repr(strategy)
    settings = [
        f"{field.name}={_in_short(getattr(strategy, field.name))}"
        for field in dataclasses.fields(strategy)
        if field.repr and repr(getattr(strategy, field.name)) != repr(field.default)
    ]
    return f"{type(strategy).__name__}({', '.join(settings)})"


def _in_short(setting: Any) -> str:
    many = isinstance(setting, tuple) and len(setting) > _LONGEST_SETTING
    if many and isinstance(setting[0], float):
        return f"({setting[0]:.6g}, {setting[1]:.6g}, …, {setting[-1]:.6g})"
    return repr(setting)


def _status(answer: Answer, goal: Goal, error: Array, bias: Array, is_member: bool) -> Status:
    """Why the plan ended, unless the statistic's error shows that it fared otherwise.

    A plan that sampled to the tolerance may have missed it all the same. One of several statistics
    may have met its own, although the run ended short of another's.
    """
    status, allowed = answer.status, goal.tolerance(answer.projection, net=False)
    if allowed is None:
        return status
    if status == "tolerance":
        freedom = np.clip(answer.degrees_of_freedom, 1, 1e6)
        least = error * np.sqrt(freedom / chdtri(freedom, _FALSE_ALARMS))
        return "missed" if (np.hypot(least, bias) > MISSED * allowed).any() else status
    met = not (np.hypot(error, bias) > allowed).any() and not answer.projection.unsettled
    return "tolerance" if is_member and met and status in ("budget", "max_index") else status
