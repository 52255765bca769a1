"""Sobol' indices of every order, from one shared design."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from .arrays import frozen_value
from .checks import require_instance, whole_number
from .errors import AccuracyWarning, IndeterminateError, warn
from .estimation import estimate
from .planning.goal import ToleranceShape
from .problem.problem import Problem, inputs_of
from .results.result import Estimate, Outputs, Result
from .results.sobol import Effects, SobolResult, output_labels
from .statistics.base import input_names, input_positions
from .statistics.sobol import (
    AggregatedSeparateSobolStatistic,
    AggregatedSobolStatistic,
    SeparateSobolStatistic,
    SobolStatistic,
    joined,
)
from .store.identity import OtherStatistic

_MOST_INDICES_TOGETHER = 64
_ARRAYS = ("value", "standard_error", "bias", "degrees_of_freedom")


def sobol_indices(
    problem: Problem,
    *,
    order: int = 1,
    groups: Mapping[str, Sequence[int | str]] | None = None,
    aggregate: bool = False,
    **estimate_options: Any,
) -> SobolResult:
    """Estimate Sobol' indices in the limit of infinite resolution.

    A sample takes two evaluations, and one more for each input, interaction and group that is
    not the same set of inputs as another.

    If nearly all of an output's variance comes from rare values, the run samples until it has met
    several. An output that is the same in every sample has NaN as its indices. The warning then
    says how rare a value may have been missed. A run looks at about 2,000 samples if no output
    varies, and otherwise at as many as the other outputs need.

    To find noise of the model's own, this function and `PartialVariance` evaluate up to 8 samples
    twice, at the coarsest index and at `finest`. With QMC they do so for the first net of each
    round. Those evaluations count in `cost`, and can take it that far past a `budget`. Noise above
    1% of the variance is a `ModelError`, and above 0.01% an `AccuracyWarning`. The remedy is to
    make the seed an input.

    Args:
        problem: A problem whose inputs are a list or dict of distributions.
        order: Interactions among up to this many inputs are estimated as well.
        groups: Named groups of inputs, each a list of names or positions.
        aggregate: Whether to give one set of indices for all outputs together: the mean of
            theirs, weighted by their variances. The outputs should have one unit.
        **estimate_options: The options of `estimate`. `tol` and `rtol` apply to the indices, and
            are one number, or one for each output.

    Examples:
        >>> from umimc_problems import ishigami
        >>> indices = sobol_indices(ishigami.problem(), order=2, tol=0.005, rng=1)
        >>> abs(indices.interactions[0, 2].value - 0.2437) < 0.02
        True
    """
    require_instance(problem, Problem, "problem", "umimc.Problem(model, inputs)")
    names = input_names(problem, "sobol_indices")
    if whole_number(order, "order") > len(names):
        raise ValueError(f"order is {order}, but there are only {len(names)} inputs to interact.")
    if not (groups is None or isinstance(groups, Mapping)):
        raise TypeError(f'groups must be a dict such as {{"soil": ["a", "b"]}}, not {groups!r}.')
    require_instance(aggregate, bool, "aggregate", "True")
    for name in ("tol", "rtol"):
        if aggregate and np.size(estimate_options.get(name, 0)) > 1:
            raise ValueError(f"Aggregated indices are one set for all outputs. Give one {name}.")
    named = {name: input_positions(members, names) for name, members in (groups or {}).items()}
    inputs = range(len(names))
    subsets = (itertools.combinations(inputs, size) for size in range(2, order + 1))
    closed = tuple(dict.fromkeys([*((i,) for i in inputs), *named.values()]))
    interactions = tuple(itertools.chain(*subsets))
    constants = tuple(inputs_of(problem).constants)
    many = 2 * len(closed) + len(interactions) > _MOST_INDICES_TOGETHER
    kind = SeparateSobolStatistic if many else SobolStatistic
    if aggregate:
        kind = AggregatedSeparateSobolStatistic if many else AggregatedSobolStatistic
    statistic = kind(len(names), closed, interactions, constants)
    seed = copy.deepcopy(estimate_options.get("rng"))
    try:
        indices = _run(problem, statistic, named, estimate_options)
    except OtherStatistic:
        if aggregate or not many:
            raise
        # The first release kept any number of indices together, and its files go on in that way.
        together = SobolStatistic(*astuple(statistic))
        indices = _run(problem, together, named, estimate_options | {"rng": seed})
    if (constant := np.flatnonzero(indices.variance.value == 0)).size:
        known = output_labels(indices)
        which = f"Output {', '.join(known[i] for i in constant):.200}" if known[0] else "The output"
        samples = _samples(indices.result)
        text = (
            f"{which} is constant in all {samples:,} samples, so its Sobol' indices are NaN. "
            f"A rare value, with a chance below {3 / samples:.1g}, may have been missed. To look "
            "further, give a larger budget, no tolerance, and a method such as umimc.MC(0)."
        )
        warn(text, AccuracyWarning)
        result = replace(indices.result, warnings=(*indices.warnings, text))
        return replace(indices, result=result)
    return indices


def _samples(result: Result) -> int:
    """Those of the term that has the most, or of an ensemble's target."""
    if result.models:
        return list(result.models.values())[-1].runs
    return max(term.samples for term in result.terms.values())


def _run(
    problem: Problem, statistic: SobolStatistic, groups: Mapping[str, Any], options: dict[str, Any]
) -> SobolResult:
    """`estimate`, with each output's tolerance spread over the axes that hold its indices."""
    axes = (-2, -1) if isinstance(statistic, SeparateSobolStatistic) else -1
    arrays = [name for name in ("tol", "rtol") if np.ndim(options.get(name, 0))]
    spread: dict[str, Any] = {name: np.expand_dims(options[name], axes) for name in arrays}
    try:
        result: Result = estimate(problem, statistic, **options | spread)
    except ToleranceShape as error:
        # The shapes that `estimate` would name are not those that the user knows.
        name = error.argument
        raise ValueError(
            f"{name} has shape {np.shape(options[name])}, which is not that of the model's "
            "outputs. Give one number, or one for each output."
        ) from None
    except KeyboardInterrupt as interrupt:
        so_far = getattr(interrupt, "result", None)
        interrupt.result = so_far and _unpack(so_far, problem, statistic, groups)  # type: ignore[attr-defined]
        raise
    if not (result.terms or result.models) and result.status != "pending":
        raise IndeterminateError(
            "time_limit ended the run before it had any estimate of the indices. Call again with "
            "the same checkpoint to go on, or raise the limit."
        )
    return _unpack(result, problem, statistic, groups)


def _joined(result: Result) -> Result:
    """The run of a `SeparateSobolStatistic`, with each output's values along one last axis."""
    arrays = {name: frozen_value(joined(getattr(result, name))) for name in _ARRAYS}
    terms = {
        index: replace(
            term, mean=frozen_value(joined(term.mean)), variance=frozen_value(joined(term.variance))
        )
        for index, term in result.terms.items()
    }
    models = {
        name: replace(use, correlation=frozen_value(joined(use.correlation)))
        for name, use in result.models.items()
    }
    result = replace(result, terms=terms, models=models, **arrays)
    return replace(result, outputs=Outputs(result, result.outputs.names, result.outputs.axes))


def _unpack(
    result: Result, problem: Problem, statistic: SobolStatistic, groups: Mapping[str, Any]
) -> SobolResult:
    """A run's values by their meaning: the indices, their partial variances, and the variance."""
    names = problem.names or ()
    count = 2 * len(statistic.closed) + len(statistic.interactions)
    if not (result.terms or result.models):  # a campaign that has too few outputs yet
        blank: Any = frozen_value(np.full(2 * count + 1, np.nan))
        result = replace(result, **dict.fromkeys(_ARRAYS, blank))
    elif isinstance(statistic, SeparateSobolStatistic):
        result = _joined(result)

    def pick(columns: int | slice) -> Estimate:
        arrays = (np.moveaxis(getattr(result, name), -1, 0)[columns] for name in _ARRAYS)
        return Estimate(*map(frozen_value, arrays))

    def effects(start: int) -> Effects:
        totals = start + len(statistic.closed)
        places = {name: statistic.closed.index(members) for name, members in groups.items()}
        higher = enumerate(statistic.interactions, totals + len(statistic.closed))
        return Effects(
            pick(slice(start, start + len(names))),
            pick(slice(totals, totals + len(names))),
            {subset: pick(column) for column, subset in higher},
            {name: pick(start + place) for name, place in places.items()},
            {name: pick(totals + place) for name, place in places.items()},
        )

    return SobolResult(
        **vars(effects(0)),
        partial_variances=effects(count),
        variance=pick(-1),
        names=names,
        cost=result.cost,
        status=result.status,
        unbiased=result.unbiased,
        failures=result.failures,
        result=result,
    )
