"""`diagnose`: a first look at a new model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..checks import whole_number
from ..inference.consistency import check_consistency
from ..inference.rates import Rates
from ..lattice.indices import Index, alone, as_index, box
from ..planning.context import Stage, Steps
from ..planning.goal import Goal
from ..planning.samples import SampleSet, evidence_of
from ..problem.problem import Problem
from ..results import report, tables
from ..results.result import Outputs
from ..run.loop import Loop, open_loop
from ..run.options import Options, check_subject
from ..run.thresholds import calibrate
from ..sampling.request import Outcome, Request
from ..sampling.streams import Seed
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from .findings import Finding, find, on_axis
from .fits import Fit, fit_moments, growth_rate, rounding_onset, shrinking
from .terms import DiagnosedTerm, diagnosed_term

_FEWEST_SAMPLES = 8
_HEADINGS = {
    "mean": "mean",
    "variance": "variance",
    "value": "value",
    "value_variance": "its variance",
    "kurtosis": "kurtosis",
    "consistency": "check",
    "cost": "cost",
    "seconds": "seconds",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found. It prints as a report.

    The terms and findings cover every component of the statistic. The rates, the report and the
    plots are those of one: at first the slowest to converge, and `select` gives another.

    Attributes:
        terms: The `DiagnosedTerm` of each index.
        rates: The `Rates`, an array each with one entry for each direction. They are weighted
            least-squares fits along that axis, over the levels that the report names. A rate is
            NaN where fewer than two levels show it.
        time_rates: The rate at which the measured time grows in each direction.
        findings: What is wrong and what to do; empty for a healthy model.
        cost: What the diagnosis cost.
        rate_errors: The standard errors of the rates of the mean and the variance, as `Rates`.
        component: The name of the component that is shown; empty if the statistic is one number.
    """

    terms: Mapping[Index, DiagnosedTerm]
    rates: Rates
    time_rates: Array
    findings: tuple[Finding, ...]
    cost: float
    rate_errors: Rates | None = None
    component: str = ""
    _labels: tuple[str, ...] = ("",)
    # The indices along each direction, and the last level before rounding takes over, if it does.
    _axes: tuple[list[Index], ...] = ()
    _rounding: tuple[int | None, ...] = ()

    def __str__(self) -> str:
        findings = "\n".join(report.bullet(finding) for finding in self.findings) or "No findings."
        return "\n\n".join([self._caption(), *map(report.table, self._tables()), findings]).lstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        findings = [("finding", str(x)) for x in self.findings] or [("findings", "none")]
        terms, rates = self._tables()
        return tables.html(terms, self._caption()) + tables.html(rates) + tables.html_list(findings)

    def select(self, component: int | str) -> Diagnosis:
        """The same diagnosis with the rates, report and plots of another component.

        Args:
            component: Its name, such as that of an output, or its flat position.
        """
        if component not in (*self._labels, *range(len(self._labels))):
            raise ValueError(
                f"No component {component!r}. Use a name such as {self._labels[-1]!r}, or a "
                f"position below {len(self._labels)}."
            )
        name = component if isinstance(component, str) else self._labels[component]
        shown = replace(self, component=name)
        fits = [shown._fits(i).values() for i in range(len(self._axes))]
        rates, errors = np.array([[(x.rate, x.error) for x in own] for own in fits]).T
        return replace(
            shown,
            rates=Rates(*map(frozen_value, rates), cost=self.rates.cost),  # type: ignore[misc]
            rate_errors=Rates(*map(frozen_value, errors)),
        )

    def to_frame(self) -> Any:
        """A pandas table of the terms, indexed by level, and by component if there are several."""
        rows = []
        for index, term in self.terms.items():
            shape = np.shape(term.mean)
            for place in np.ndindex(shape):
                labels = tables.positions("level", index) | tables.positions("component", place)
                own = {x.name: getattr(term, x.name) for x in fields(term)}
                rows.append(labels | {x: np.broadcast_to(own[x], shape)[place] for x in own})
        return tables.frame(rows, list(labels))

    def _column(self, name: str, indices: Iterable[Index]) -> Array:
        """One field of some terms, for the component that is shown."""
        place = self._labels.index(self.component)
        return np.array(
            [np.take(getattr(self.terms[x], name), place, mode="clip") for x in indices]
        )

    def _fits(self, direction: int) -> dict[str, Fit]:
        indices = self._axes[direction][1:][: self._rounding[direction]]
        columns = (self._column(x, indices) for x in ("mean", "variance", "kurtosis", "samples"))
        return fit_moments(np.array([index[direction] for index in indices]), *columns)

    def _caption(self) -> str:
        caption = f"Shown: {self.component!r}, one of {len(self._labels)} components."
        return f"{caption} select(name) shows another." if len(self._labels) > 1 else ""

    def _tables(self) -> list[list[tuple[str, ...]]]:
        columns = (self._column(name, self.terms) for name in _HEADINGS)
        terms: list[tuple[str, ...]] = [("index", *_HEADINGS.values())]
        for index, *cells in zip(self.terms, *columns, strict=True):
            terms.append((str(index), *(f"{x:.3g}".replace("nan", "–") for x in cells)))
        rates: list[tuple[str, ...]] = [("rates", "mean", "variance", "cost", "time")]
        for i, time in enumerate(self.time_rates):
            fits = map(Fit.with_levels, self._fits(i).values())
            rates.append((f"direction {i}", *fits, f"{self.rates.cost[i]:.2f}", f"{time:.2f}"))
        return [terms, rates]


def diagnose(
    problem: Problem,
    statistic: Statistic = Mean(),
    *,
    max_index: int | Index,
    samples: int,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Diagnosis:
    """Sample every difference up to an index, fit the rates, and say what is wrong.

    Args:
        problem: The model and its inputs.
        statistic: The statistic whose differences are looked at.
        max_index: The corner of the box of indices. Rates need at least level 2, better 4.
        samples: The samples of each index. Their outputs are held in memory.
        rng: The seed, as in `estimate`.
        workers: Where to run, as in `estimate`.
        progress: Whether to show a bar, as in `estimate`.

    Examples:
        >>> from umimc_problems import ivp
        >>> diagnosis = diagnose(ivp.problem(), max_index=5, samples=1000, rng=1)
        >>> diagnosis.rates.variance.round().tolist(), diagnosis.findings
        ([2.0], ())
    """
    check_subject(problem, statistic)
    if problem.models:
        raise ValueError(
            "diagnose looks at the differences between levels, and the models of an ensemble are "
            "no levels. The result of umimc.estimate shows how each is correlated with the target."
        )
    as_index(max_index, problem.ndim, "max_index")
    whole_number(samples, "samples", _FEWEST_SAMPLES)
    goal = Goal(None, None, math.inf)
    options = Options(max_index=max_index, rng=rng, workers=workers, progress=progress)
    with open_loop(problem, statistic, goal, options) as loop:
        lattice = loop.context.lattice
        differences = map(lattice.stencil, box(tuple(map(int, lattice.bound))))
        requests = [Request((own, alone(own[0][0])), samples, keep=True) for own in differences]
        outcomes = loop.drive(_one_stage(loop, requests), watch_clock=False)
    return _read(loop, statistic, dict(zip(requests, outcomes, strict=True)))


def _one_stage(loop: Loop, requests: list[Request]) -> Steps[list[Outcome]]:
    yield from calibrate(loop)
    return (yield Stage(requests, lambda outcomes: None))


def _read(loop: Loop, stated: Statistic, outcomes: Mapping[Request, Outcome]) -> Diagnosis:
    """`stated` is the statistic as the user gave it, before any thresholds were placed."""
    sample_set, tracker = SampleSet(loop.context, loop.context.lattice), loop.sampler.tracker
    for request, outcome in outcomes.items():
        sample_set.evidence.update(
            zip(request.stencils, evidence_of(request, outcome), strict=True)
        )
    posterior = sample_set.posterior()
    checks = check_consistency(sample_set.evidence, false_alarms=1e-3)
    terms, designs = {}, len(loop.sampler.job.designs)
    for request, outcome in outcomes.items():
        seconds = designs * sum(map(tracker.seconds, tracker.charged_corners(request)))
        terms[request.finest] = diagnosed_term(
            sample_set, request, outcome.features, checks, seconds
        )
    labels = _labels(loop, stated, posterior.projection.value.shape)
    directions = range(posterior.hierarchy.ndim)
    axes = tuple(on_axis(posterior, i) for i in directions)
    cost_rates, time_rates = (
        frozen_value([growth_rate([getattr(terms[x], name) for x in axis]) for axis in axes])
        for name in ("cost", "seconds")
    )
    diagnosis = Diagnosis(
        terms,
        Rates(None, None, cost_rates),
        time_rates,
        find(sample_set, labels, [x.fault for x in checks.values() if x.fault], tracker),
        tracker.spent,
        _labels=labels,
        _axes=axes,
        _rounding=tuple(rounding_onset(posterior, i) for i in directions),
    )
    return diagnosis.select(np.max([shrinking(posterior, i) for i in directions], axis=0).argmax())


def _labels(loop: Loop, stated: Statistic, shape: tuple[int, ...]) -> tuple[str, ...]:
    """What the report of a `Result` would call each component."""
    form = loop.sampler.tracker.form
    outputs = Outputs(None, *stated._named_axes(form.names if form else ()))
    result = SimpleNamespace(outputs=outputs, points=None, probabilities=None)
    vars(result).update(stated._coordinates() | loop.context.statistic._coordinates())
    return tuple(report.label(result, place) for place in np.ndindex(shape))
