"""The numbers of the convergence report, read from the samples of a box of differences."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from ..arrays import Array, diagonal
from ..inference.consistency import check_consistency
from ..inference.term_samples import TermSamples
from ..lattice.indices import Stencil
from ..planning.samples import evidence_of
from ..results import report
from ..results.result import Outputs
from ..run.loop import Loop
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.linearisation import Readings
from ..statistics.variance_bound import variance_bound

_LAST_DIGITS = 4.0
"""The units in the last place that the coarsest index is typically off by. It grows as √cost."""


class Columns:
    """Arrays with a row for each index, the coarsest first, and a column for each component.

    Those that are not listed here are the fields of `DiagnosedTerm`.

    Attributes:
        indices: The index of each row.
        shape, labels: The statistic's shape, and the name of each component.
        precision: The machine epsilon of the outputs.
        floor: The size below which a difference is rounding error.
        faults: What the consistency check found.
    """

    def __init__(
        self,
        loop: Loop,
        stated: Statistic,
        requests: Sequence[Request],
        outcomes: Sequence[Outcome],
    ) -> None:
        """Each request is for a difference, and for its finest corner alone.

        `stated` is the statistic as the user gave it, before any thresholds were placed.
        """
        statistic, tracker = loop.context.statistic, loop.sampler.tracker
        evidence: dict[Stencil, TermSamples] = {}
        bounds = []
        for request, outcome in zip(requests, outcomes, strict=True):
            evidence.update(zip(request.stencils, evidence_of(request, outcome), strict=True))
            bounds.append(_bound(statistic, request, outcome))
        stencils = [request.stencils[0] for request in requests]
        differences = [evidence[stencil] for stencil in stencils]
        corners = [evidence[request.stencils[1]] for request in requests]

        self.indices = [request.finest for request in requests]
        self.samples = np.array([seen.samples for seen in differences])
        self.cost = np.array([loop.context.cost_of(stencil) for stencil in stencils])
        seconds = [sum(map(tracker.seconds, tracker.charged_corners(r))) for r in requests]
        self.seconds = len(loop.sampler.job.designs) * np.array(seconds)

        # A statistic that is not linear in its parts is linearised at the finest index.
        parts = np.array([seen.estimate for seen in differences])
        errors = np.array([diagonal(seen.error) for seen in differences])
        readings = Readings(corners[-1].estimate, parts, errors, self.samples, corners[0].pointwise)
        projection = statistic._project(readings)
        projection.adapt(None)
        self.shape = projection.value.shape
        self.labels = _labels(loop, stated, self.shape)

        self.mean = np.array([projection.alone(parts[0]), *map(projection.mean, parts[1:])])
        self.variance = np.array([projection.variance(seen.covariance) for seen in differences])
        self.value = np.array([projection.at(seen.estimate).ravel() for seen in corners])
        self.value_variance = np.array([projection.variance(seen.covariance) for seen in corners])
        # The standard deviations of a derived statistic's parts add up to at least its own.
        self.variance_bound = np.array([projection.magnitude(np.sqrt(b)) ** 2 for b in bounds])
        digits = [projection.magnitude(d.precision * d.pointwise.magnitude) for d in differences]
        self.floor = _LAST_DIGITS * np.sqrt(self.cost / self.cost[0])[:, np.newaxis] * digits
        self.precision = differences[-1].precision

        checks = check_consistency(evidence, false_alarms=1e-3)
        self.faults = [check.fault for check in checks.values() if check.fault]
        self.kurtosis, self.consistency = np.full((2, *self.mean.shape), np.nan)
        for row, stencil in enumerate(stencils):
            if moments := evidence[stencil].pointwise.influence:
                varies = self.variance[row] > self.floor[row] ** 2
                self.kurtosis[row, varies] = projection.largest(moments.kurtosis)[varies]
            if stencil in checks:
                self.consistency[row] = projection.largest(checks[stencil].ratio)

    def about(self, component: int) -> str:
        """The words that name a component within a sentence; none if it is the only one."""
        return f" of {self.labels[component]!r}" if len(self.labels) > 1 else ""


def _bound(statistic: Statistic, request: Request, outcome: Outcome) -> Array:
    if not statistic._of_outputs:
        return variance_bound(outcome.features)
    # Hoeffding: a U-statistic of order k from n samples varies at most k/n times as much as from k.
    values = statistic._replicates(*request.restrict(outcome.features, request.stencils[0]))
    return np.asarray(statistic.order * values.var(axis=0, ddof=1))


def _labels(loop: Loop, stated: Statistic, shape: tuple[int, ...]) -> list[str]:
    """What the report of a `Result` would call each component."""
    form = loop.sampler.tracker.form
    outputs = Outputs(None, form.names if form else (), stated.output_axes)
    coordinates = stated._coordinates() | loop.context.statistic._coordinates()
    result = SimpleNamespace(outputs=outputs, points=None, probabilities=None)
    vars(result).update(coordinates)
    return [report.label(result, place) for place in np.ndindex(shape)]
