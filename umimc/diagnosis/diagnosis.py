"""`diagnose`: a first look at a new model."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..checks import whole_number
from ..earlier.run import EarlierRuns
from ..inference.consistency import check_consistency
from ..inference.rates import Rates
from ..lattice.indices import Index, as_index
from ..planning.goal import Goal
from ..planning.samples import SampleSet, evidence_of
from ..problem.problem import Problem
from ..results import report, tables
from ..results.result import Outputs
from ..run.loop import Loop, open_loop
from ..run.options import Options, check_subject
from ..sampling.streams import Seed
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..store.kept_evaluations import Evaluations
from . import grid_study
from .findings import Finding, find, on_axis
from .fits import Fit, fit_moments, growth_rate, rounding_onset, shrinking
from .samples import Samples, from_model, from_table, proportion_of
from .terms import DiagnosedTerm, diagnosed_term

_FEWEST_SAMPLES = 8
_WIDTH = 96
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

    Each rate is the slope of a straight line through log₂ of a column, so a rate of 2 is a factor
    of 4 for each level:

    - The line is a least-squares fit over the levels that are named beside the rate. A level's
      weight is the inverse of its squared relative error, which is its sampling error combined with
      2%.
    - The first levels are left out until the rest pass a χ² test for lying on a line, or three are
      left.
    - Means within three standard errors of zero are left out, and so is rounding error. With fewer
      than two levels left, the rate is "not seen": take more samples.
    - The rates of cost and time are those of the last three levels.

    The report's columns are:

    - `mean`, `variance`: those of one sample of the difference.
    - `value`, `its variance`: those of the output at that index by itself.
    - `kurtosis`: that of the difference. The variance from n samples has a relative error of
      √((kurtosis − 1)/n).
    - `check`: the gap between `mean` and the change in `value` from the level before, over three
      times the sum of the three standard errors. The findings allow for chance, so one a little
      above 1 is none.
    - `cost`, `seconds`: the declared cost and the measured time of one sample of the difference.

    A rate in a finding is the one that a run would forecast for deeper levels, and can differ a
    little from the fit.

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
        orders: For each direction, the observed order of convergence in base 2, on the three finest
            levels that show one. It is None where successive differences on the same inputs are
            far from proportional, as under Brownian noise, or were not seen.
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
    # What was used of a table.
    _notes: tuple[str, ...] = ()

    @property
    def orders(self) -> tuple[float | None, ...]:
        """The observed order of each direction, or None."""
        found = tuple(grid_study.order_of(steps) for steps in self._studies())
        # Along a diagonal all directions are refined together, and have one order.
        return found * (len(next(iter(self.terms))) // len(found))

    def __str__(self) -> str:
        findings = "\n".join(report.bullet(finding) for finding in self.findings) or "No findings."
        remarks = (textwrap.fill(remark, _WIDTH) for remark in self._remarks())
        parts = [self._caption(), *map(report.table, self._tables()), *remarks, findings]
        return "\n\n".join(parts).lstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        findings = [("finding", str(x)) for x in self.findings] or [("findings", "none")]
        notes = [("note", remark) for remark in self._remarks()]
        terms, *others = self._tables()
        shown = tables.html(terms, self._caption()) + "".join(map(tables.html, others))
        return shown + tables.html_list(notes + findings)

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

    def _studies(self) -> list[list[grid_study.Step]]:
        """For each direction, every three successive levels that were compared."""
        studies = []
        for axis, last in zip(self._axes, self._rounding, strict=True):
            indices = axis[: None if last is None else last + 1]
            columns = (self._column(x, indices[2:]) for x in ("observed_order", "not_proportional"))
            steps = map(grid_study.Step, indices, indices[2:], *columns, strict=False)
            studies.append([step for step in steps if not math.isnan(step.left)])
        return studies

    def _remarks(self) -> list[str]:
        return list(filter(None, [grid_study.verdict(self._studies()), *self._notes]))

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
            growths = (f"{x:.2f}".replace("nan", "–") for x in (self.rates.cost[i], time))
            rates.append((f"direction {i}", *fits, *growths))
        study = grid_study.rows(self._studies())
        return [terms, rates, study] if study else [terms, rates]


def diagnose(
    problem: Problem,
    statistic: Statistic = Mean(),
    *,
    max_index: int | Index | None = None,
    samples: int | None = None,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
    evaluations: Mapping[Index, Evaluations] | None = None,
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
        evaluations: Solves that were made before, to look at in place of new ones. The model is
            then not called, and `max_index` and `samples` are only limits, which may be left out.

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
    if is_live := evaluations is None:
        if max_index is None or samples is None:
            raise TypeError(
                "diagnose needs max_index and samples, as in max_index=4, samples=100, unless it "
                "has evaluations."
            )
        as_index(max_index, problem.ndim, "max_index")
    if samples is not None:
        whole_number(samples, "samples", _FEWEST_SAMPLES)
    options = Options(
        max_index=max_index, rng=rng, workers=workers, progress=progress, calls_model=is_live
    )
    earlier = None if is_live else EarlierRuns(evaluations, problem, statistic, options)
    with open_loop(problem, statistic, Goal(None, None, math.inf), options) as loop:
        found = from_table(loop, earlier, samples) if earlier else from_model(loop, samples or 0)
    return _read(loop, statistic, found)


def _read(loop: Loop, stated: Statistic, found: Samples) -> Diagnosis:
    """`stated` is the statistic as the user gave it, before any thresholds were placed."""
    sample_set, tracker = SampleSet(loop.context, found.hierarchy), loop.sampler.tracker
    for request, outcome in found.terms.items():
        sample_set.evidence.update(
            zip(request.stencils[:2], evidence_of(request, outcome), strict=False)
        )
    posterior = sample_set.posterior()
    checks = check_consistency(sample_set.evidence, false_alarms=1e-3)
    proportions = {
        request.finest: proportion_of(loop.context.statistic, posterior, request, outcome)
        for request, outcome in found.successive.items()
    }
    terms = {
        (index := request.finest): diagnosed_term(
            sample_set,
            request,
            outcome.features,
            checks,
            found.seconds[index],
            proportions.get(index),
        )
        for request, outcome in found.terms.items()
    }
    labels = _labels(loop, stated, posterior.projection.value.shape)
    directions = range(posterior.hierarchy.ndim)
    axes = tuple(on_axis(posterior, i) for i in directions)
    cost_rates, time_rates = (
        frozen_value([growth_rate([getattr(terms[x], name) for x in axis]) for axis in axes])
        for name in ("cost", "seconds")
    )
    # Rows that are no fair sample fail the consistency check too, through no fault of the noise.
    faults = [own.fault for own in checks.values() if own.fault and not found.findings]
    has_clock = tracker.spent and not loop.context.timed
    diagnosis = Diagnosis(
        terms,
        Rates(None, None, cost_rates),
        time_rates,
        (*found.findings, *find(sample_set, labels, faults, tracker if has_clock else None)),
        tracker.spent,
        _labels=labels,
        _axes=axes,
        _rounding=tuple(rounding_onset(posterior, i) for i in directions),
        _notes=found.notes,
    )
    return diagnosis.select(np.max([shrinking(posterior, i) for i in directions], axis=0).argmax())


def _labels(loop: Loop, stated: Statistic, shape: tuple[int, ...]) -> tuple[str, ...]:
    """What the report of a `Result` would call each component."""
    form = loop.sampler.tracker.form
    outputs = Outputs(None, *stated._named_axes(form.names if form else ()))
    result = SimpleNamespace(outputs=outputs, points=None, probabilities=None)
    vars(result).update(stated._coordinates() | loop.context.statistic._coordinates())
    return tuple(report.label(result, place) for place in np.ndindex(shape))
