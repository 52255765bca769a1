"""`diagnose`: a first look at a new model."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..checks import whole_number
from ..inference.rates import Rates
from ..lattice.indices import Index, alone, as_index, box
from ..planning.context import Stage, Steps
from ..planning.goal import Goal
from ..problem.problem import Problem
from ..results import report, tables
from ..results.result import Term
from ..run.loop import Loop, open_loop
from ..run.options import Options, check_subject
from ..run.thresholds import calibrate
from ..sampling.request import Outcome, Request
from ..sampling.streams import Seed
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from .columns import Columns
from .findings import Finding, find
from .rays import Fit, Ray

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


@dataclass(frozen=True, eq=False)
class DiagnosedTerm(Term):
    """A `Term`, with more of its moments and its time.

    Attributes:
        kurtosis: Of one sample of the difference: 3 for a normal law, NaN if it did not vary.
        variance_bound: Mycek and De Lozzo's fourth-moment bound. From n samples the term's
            variance is at most this over n for a mean, and over n − 1 for a covariance.
        seconds: The measured time of one sample, with all its corners.
        value: The statistic's own value at this index, which the difference is taken of.
        value_variance: The variance of one sample of that.
        consistency: The gap between `mean` and the same difference of the `value`s, over three
            times the sum of their standard errors. It should be below 1. NaN at the first index.
    """

    kurtosis: Any
    variance_bound: Any
    seconds: float
    value: Any
    value_variance: Any
    consistency: Any = math.nan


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
    _axes: tuple[Ray, ...] = ()

    def __str__(self) -> str:
        findings = "\n".join(report.bullet(finding) for finding in self.findings) or "No findings."
        return "\n\n".join([self._caption(), *map(report.table, self._tables()), findings]).lstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        findings = [("finding", str(x)) for x in self.findings] or [("findings", "none")]
        terms, rates = self._tables()
        return tables.html(terms, self._caption()) + tables.html(rates) + tables.html_list(findings)

    def select(self, component: int | str) -> "Diagnosis":
        """The same diagnosis with the rates, report and plots of another component.

        Args:
            component: Its name, such as that of an output, or its flat position.
        """
        if component not in (*self._labels, *range(len(self._labels))):
            raise ValueError(
                f"No component {component!r}. Use a name such as {self._labels[-1]!r}, or a "
                f"position below {len(self._labels)}."
            )
        place = self._labels.index(component) if isinstance(component, str) else component
        fits = [[axis.mean[:2], axis.variance[:2]] for axis in self._axes]
        (mean, variance), errors = np.array(fits)[..., place].T
        return replace(
            self,
            rates=Rates(frozen_value(mean), frozen_value(variance), self.rates.cost),
            rate_errors=Rates(*map(frozen_value, errors)),
            component=self._labels[place],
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

    @property
    def _place(self) -> int:
        return self._labels.index(self.component)

    def _entry(self, index: Index, name: str) -> float:
        """One field of a term, for the component that is shown."""
        return float(np.take(getattr(self.terms[index], name), self._place, mode="clip"))

    def _caption(self) -> str:
        caption = f"Shown: {self.component!r}, one of {len(self._labels)} components."
        return f"{caption} select(name) shows another." if len(self._labels) > 1 else ""

    def _tables(self) -> list[list[tuple[str, ...]]]:
        terms: list[tuple[str, ...]] = [("index", *_HEADINGS.values())]
        for index in self.terms:
            cells = (f"{self._entry(index, name):.3g}" for name in _HEADINGS)
            terms.append((str(index), *(cell.replace("nan", "–") for cell in cells)))
        rates: list[tuple[str, ...]] = [("rates", "mean", "variance", "cost", "time")]
        for i, axis in enumerate(self._axes):
            fits = (self._fitted(fit, axis.indices[0][i]) for fit in (axis.mean, axis.variance))
            rates.append(
                (f"direction {i}", *fits, f"{axis.cost_rate:.2f}", f"{axis.time_rate:.2f}")
            )
        return [terms, rates]

    def _fitted(self, fit: Fit, coarsest: int) -> str:
        levels = coarsest + np.flatnonzero(fit.used[:, self._place])
        if len(levels) < 2:
            return "not seen"
        return f"{fit.describe(self._place)} (levels {levels[0]}–{levels[-1]})"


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
    as_index(max_index, problem.ndim, "max_index")
    whole_number(samples, "samples", _FEWEST_SAMPLES)
    goal = Goal(None, None, math.inf)
    options = Options(max_index=max_index, rng=rng, workers=workers, progress=progress)
    with open_loop(problem, statistic, goal, options) as loop:
        lattice = loop.context.lattice
        differences = map(lattice.stencil, box(tuple(map(int, lattice.bound))))
        requests = [Request((own, alone(own[0][0])), samples, keep=True) for own in differences]
        outcomes = loop.drive(_one_stage(loop, requests), watch_clock=False)
    return _read(loop, Columns(loop, statistic, requests, outcomes))


def _one_stage(loop: Loop, requests: list[Request]) -> Steps[list[Outcome]]:
    yield from calibrate(loop)
    return (yield Stage(requests, lambda outcomes: None))


def _read(loop: Loop, columns: Columns) -> Diagnosis:
    def entry(name: str, row: int) -> Any:
        values = getattr(columns, name)[row]
        return frozen_value(values, columns.shape) if values.ndim else values.item()

    terms = {
        index: DiagnosedTerm(*(entry(field.name, row) for field in fields(DiagnosedTerm)))
        for row, index in enumerate(columns.indices)
    }
    directions, tracker = range(loop.context.lattice.ndim), loop.sampler.tracker
    axes = tuple(Ray(columns, (i,)) for i in directions)
    diagonals = [Ray(columns, pair) for pair in itertools.combinations(directions, 2)]
    diagnosis = Diagnosis(
        terms,
        Rates(None, None, frozen_value([axis.cost_rate for axis in axes])),
        frozen_value([axis.time_rate for axis in axes]),
        find(columns, [*axes, *diagonals], loop.context, tracker),
        tracker.spent,
        _labels=tuple(columns.labels),
        _axes=axes,
    )
    # Sorting puts NaN last. Where no rate is known, the component that varies most comes first.
    margins = np.fmin.reduce([axis.margin for axis in axes])
    return diagnosis.select(int(np.lexsort((-columns.variance[-1], margins))[0]))
