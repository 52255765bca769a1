"""`average`: one result from those of independent runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, fields, replace
from typing import Any, overload

import numpy as np

from ..arrays import Array, frozen_value
from ..checks import require_instance, whole_number
from ..errors import AccuracyWarning, warn
from ..lattice.indices import Index
from ..results.result import Estimate, ModelUse, Outputs, Result, Term
from ..results.several import Results
from ..results.sobol import Effects, SobolResult
from ..statistics.functions_of_means import FUNCTIONS_OF_MEANS

# The runs' own error bars may all err alike, so together they count as no more than this.
_MOST_FREEDOM = 20
# From so many runs on, the error bar is narrow enough for a small run's own bias to show.
_MANY_RUNS = 30
# The library's statistics that are linear in what is sampled, but for a bias that they report.
_LINEAR = {
    "Mean", "Variance", "Covariance", "InputCovariance", "PartialVariance", "CentralMoment",
    "Probability", "CDF", "Statistic",
}  # fmt: skip
_OWN_BIAS = (
    "{statistic} is not linear in its samples, and these results do not hold the means that it is "
    "made of. So each run's own bias stays in the average, and is not in its error bar. One run "
    "with all the work has less of it."
)

type _Function = Callable[[Array], Array]


@overload
def average(results: Iterable[Result]) -> Result: ...
@overload
def average(results: Iterable[Results]) -> Results: ...
@overload
def average(results: Iterable[SobolResult]) -> SobolResult: ...
def average(results: Iterable[Any]) -> Result | Results | SobolResult:
    """The mean of independent runs of one problem, with equal weights.

    Weights from the runs' own error bars would be biased. The variance of a run pools the mean
    square of those error bars, as ν ≤ 20 degrees of freedom, with the spread between the n runs,
    which has n − 1. So it rests on the error bars for two runs, and on the spread for thousands.

    A ratio, a standard deviation, a skewness, a kurtosis and Sobol' indices are formed from the
    averages of their means, so each run's own bias falls too. For a quantile, a CVaR or a
    `DerivedStatistic` of your own it stays, and the result says so.

    Args:
        results: Of `estimate` or of `sobol_indices`, each from its own seed.

    Returns:
        A result of the same type, which is unbiased only if all are. Its `bias` is the mean of
        theirs, as that does not average out. It has the total `cost`, and the `method` and `tail`
        of the first.

    Raises:
        ValueError: Two runs have one seed; or the statistics, the outputs, the inputs' laws or
            the finest levels differ. Two models cannot be told apart.
    """
    runs = list(results)
    whole_number(len(runs), "The number of results")
    kind = next((own for own in (Results, SobolResult) if isinstance(runs[0], own)), Result)
    for run in runs:
        require_instance(run, kind, "Each result", "what estimate or Result.load returns")
    if kind is SobolResult:
        return _of_indices(runs)
    if kind is Results:
        _require_same("statistics", [sorted(run) for run in runs])
        return Results({name: _of_results([run[name] for run in runs]) for name in runs[0]})
    return _of_results(runs)


def _of_results(runs: Sequence[Result]) -> Result:
    first = runs[0]
    _require_one_target(runs)
    if first._kind in FUNCTIONS_OF_MEANS and all(run._parts is not None for run in runs):
        parts = np.array([run._parts for run in runs])
        joined = _joined(runs, _of_means(runs, FUNCTIONS_OF_MEANS[first._kind], parts))
        return replace(joined, _parts=frozen_value(parts.mean(axis=0)))
    joined = _joined(runs, _of_values(runs))
    if first._kind in _LINEAR or joined.unbiased or len(runs) == 1:
        return joined
    text = _OWN_BIAS.format(statistic=first.statistic)
    if len(runs) < _MANY_RUNS:
        return replace(joined, notes=(*joined.notes, text))
    warn(text, AccuracyWarning)
    return replace(joined, warnings=(*joined.warnings, text))


def _of_indices(runs: Sequence[SobolResult]) -> SobolResult:
    """Each index is an average partial variance over the average variance."""
    _require_same("inputs or groups", [(run.names, list(run.groups)) for run in runs])
    results = [run.result for run in runs]
    _require_one_target(results)
    variances = [run.variance for run in runs]

    def index(indices: Sequence[Estimate], partials: Sequence[Estimate]) -> Estimate:
        pairs = zip(partials, variances, strict=True)
        parts = [np.stack(np.broadcast_arrays(a.value, b.value), axis=-1) for a, b in pairs]
        return _of_means(indices, FUNCTIONS_OF_MEANS["Ratio"], np.array(parts))

    partial_variances = [run.partial_variances for run in runs]
    values = np.array([result.value for result in results])
    joined = _joined(results, _of_means(results, _with_indices, values))
    return replace(
        runs[0],
        **_each_effect(index, runs, partial_variances),
        partial_variances=Effects(**_each_effect(_of_values, partial_variances)),
        variance=_of_values(variances),
        **{name: getattr(joined, name) for name in ("cost", "status", "unbiased", "failures")},
        result=joined,
    )


def _with_indices(values: Array) -> Array:
    """Indices, their partial variances and the variance, with the first formed from the rest."""
    means = values[..., values.shape[-1] // 2 :]
    return np.concatenate([means[..., :-1] / means[..., -1:], means], axis=-1)


def _each_effect(combine: Callable[..., Estimate], *lists: Sequence[Effects]) -> dict[str, Any]:
    """The fields of `Effects`, each combined from the same effect in every list of runs."""
    found: dict[str, Any] = {}
    for field in fields(Effects):
        own = [[getattr(run, field.name) for run in runs] for runs in lists]
        if isinstance(first := own[0][0], Estimate):
            found[field.name] = combine(*own)
        else:
            found[field.name] = {
                key: combine(*([run[key] for run in runs] for runs in own)) for key in first
            }
    return found


def _require_same(what: str, values: Sequence[object]) -> None:
    if len(distinct := set(map(str, values))) > 1:
        raise ValueError(
            f"The runs differ in their {what}: {' and '.join(sorted(distinct)):.400}. Average each "
            "kind by itself."
        )


def _require_one_target(runs: Sequence[Result]) -> None:
    """Refuse runs that estimate different things, or that share samples."""
    subjects = [(r.statistic, np.shape(r.value), r.outputs.names, str(r.points)) for r in runs]
    _require_same("statistic, shape, outputs or points", subjects)
    targets = [dict(run._target) for run in runs]
    for name in dict.fromkeys(name for target in targets for name in target):
        _require_same(name, [target[name] for target in targets if name in target])
    # A result of an earlier release has no seed, but a copy of it can still be told.
    seeds = [seed for run in runs for seed in run._seed.split() or [str(run)]]
    if len(set(seeds)) < len(seeds):
        raise ValueError(
            "Two runs have one seed, and so share samples. Give each its own rng. Runs that start "
            "from the same evaluations cannot be averaged."
        )


def _of_values(runs: Sequence[Estimate]) -> Estimate:
    values = np.array([run.value for run in runs])
    return _with_error(runs, values.mean(axis=0), values.var(axis=0))


def _of_means(runs: Sequence[Estimate], function: _Function, parts: Array) -> Estimate:
    """A function of the average of the runs' parts. The jackknife gives the spread of one run."""
    n, mean = len(runs), parts.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        without_each = function(mean + (mean - parts) / max(n - 1, 1))
        return _with_error(runs, function(mean), (n - 1) ** 2 * without_each.var(axis=0))


def _with_error(runs: Sequence[Estimate], value: Array, spread: Array) -> Estimate:
    """The estimate, given the mean square deviation of a single run."""
    each = [(run.standard_error, run.bias, run.degrees_of_freedom) for run in runs]
    n, (errors, biases, freedoms) = len(runs), np.stack(each, axis=1)
    own = np.minimum(freedoms.min(axis=0), _MOST_FREEDOM)
    freedom = own + n - 1
    variance = (own * (errors**2).mean(axis=0) / n + spread) / freedom
    return Estimate(*map(frozen_value, (value, variance**0.5, biases.mean(axis=0), freedom)))


def _joined(runs: Sequence[Result], estimate: Estimate) -> Result:
    """The result that has this estimate, and the account of all the runs."""
    together = Results({str(number): run for number, run in enumerate(runs)})
    models = dict.fromkeys(name for run in runs for name in run.models)
    savings = [run.saving for run in runs if run.saving is not None]
    result = replace(
        runs[0],
        **vars(estimate),
        unbiased=all(run.unbiased for run in runs),
        cost=sum(run.cost for run in runs),
        failures=sum(run.failures for run in runs),
        status=together.status,
        warnings=together.warnings,
        notes=(f"It is the average of {len(runs):,} runs.",),
        terms={i: _pooled(runs, i) for i in sorted({i for run in runs for i in run.terms})},
        models={name: _pooled_use(runs, name) for name in models},
        # Variances add, and a saving is inverse to one.
        saving=float(1 / np.mean(np.reciprocal(savings))) if savings and all(savings) else None,
        _seed=" ".join(run._seed for run in runs),
        _target=max((run._target for run in runs), key=len),
        _parts=None,
    )
    return replace(result, outputs=Outputs(result, result.outputs.names, result.outputs.axes))


def _pooled(runs: Sequence[Result], index: Index) -> Term:
    """An index's samples in all the runs, and their moments and cost on average."""
    counts, *rest = zip(*(astuple(r.terms[index]) for r in runs if index in r.terms), strict=True)
    return Term(sum(counts), *(frozen_value(np.average(x, 0, counts)) for x in rest))


def _pooled_use(runs: Sequence[Result], name: str) -> ModelUse:
    """A model's runs and cost in all the results, and its average correlation where it ran."""
    uses = [run.models[name] for run in runs if name in run.models]
    correlations = [use.correlation for use in uses if use.runs] or [uses[0].correlation]
    return ModelUse(
        frozen_value(np.mean(correlations, axis=0)),
        sum(use.runs for use in uses),
        sum(use.cost for use in uses),
    )
