"""A run that starts from a table of evaluations, and adds only what its goal still needs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..calibration.review import remark_on_start
from ..calibration.thresholds import Calibration, uncalibrated
from ..constants import GROWTH
from ..errors import AccuracyWarning, FailureWarning, ModelError, warn
from ..inference.unseen import rare_values_doubt, unseen_event_doubt
from ..lattice.hierarchy import Line
from ..lattice.indices import alone, within
from ..methods.base import Run, context_with_nets
from ..methods.mimc import MIMC
from ..methods.mlmc import MLMC
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Costs, Steps
from ..planning.counts import fewest
from ..planning.pilot.near_zero import undetermined
from ..planning.pilot.pilot import Pilot, warn_of_doubts
from ..planning.samples import SampleSet
from ..planning.truncated.rounds import truncate_with_forecast
from ..problem.problem import Problem, declared_cost
from ..results.result import Status
from ..run.earlier_work import EarlierWork
from ..run.loop import Loop
from ..run.options import Options
from ..run.reuse import follow
from ..run.sampler import Sampler
from ..run.thresholds import calibrate, run_with_thresholds
from ..sampling.request import Request
from ..statistics.base import Statistic
from ..store.checkpoint import Checkpoint
from ..store.journal import Journal
from . import account
from .choice import Sum, choose_sum, least_at_root
from .doubts import find_doubts
from .halving import solves_to_halve
from .orders import observed_orders
from .outcomes import summary_of
from .pooled import OverlappingSampleSet
from .table import Table
from .thresholds import calibrate_on

_MOST_GRIDS = 4
# The error of a moment of order k rests on that of order 2k, which few samples understate.
_SAMPLES_PER_ORDER = 10
# The share of the error that a grid of thresholds may add.
_COARSENESS = 0.3
# Beside work of this many times the table's, a pilot of the mixed differences costs little.
_DWARFS = 8.0


@dataclass(frozen=True)
class _WithEarlierCost:
    """A run's costs with some of the table's as spent, as stages grow with the work before them."""

    tracker: Costs
    earlier: float

    @property
    def spent(self) -> float:
        return self.tracker.spent + self.earlier

    @property
    def success_rate(self) -> float:
        return self.tracker.success_rate

    @property
    def form(self) -> Any:
        return self.tracker.form

    def sample_cost(self, request: Request) -> float:
        return self.tracker.sample_cost(request)


class EarlierRuns:
    """The use of a table for one problem and statistic.

    Attributes:
        adds: Whether the run has a goal, and so may call the model.
        table: The rows.
        chosen: The terms that they give.
    """

    def __init__(
        self, evaluations: Any, problem: Problem, statistic: Statistic, options: Options
    ) -> None:
        self.adds, self._order = options.calls_model, statistic.order
        self.table = Table(evaluations, problem, options.lattice(problem))
        _require_fit(problem, statistic, options)
        self._rates = getattr(options.method, "rates", None)
        self._may_turn = isinstance(options.method, UMIMC) and self._rates is None
        self._extrapolate = getattr(options.method, "extrapolate", False)
        if self._rates is not None and self._extrapolate == "auto":
            self._extrapolate = False  # given rates are those of the plain differences
        self.chosen = choose_sum(self.table, options.lattice(problem), self._order, self.adds)
        self._orders = observed_orders(self.table, self.chosen)

    def attach(self, loop: Loop) -> None:
        """Let a loop that has not begun know of the table, and fit any thresholds to it."""
        calibration = (
            self._calibrate(loop.context) if uncalibrated(loop.context.statistic) else None
        )
        used = account.used_rows(self.table, self.chosen)
        costs = {index: n * declared_cost(self.table.problem, index) for index, n in used.items()}
        self._cost = cost = math.fsum(costs.values())
        # A few very fine solves may cost more than all that a run would spend before giving up.
        spent = min(cost, GROWTH * costs[self.chosen.indices[0]])

        def adapt(context: Context, sampler: Sampler) -> Context:
            sampler.tracker.form = self.table.form
            goal = context.goal
            return replace(
                context,
                goal=replace(goal, budget=goal.budget + spent, ceiling=goal.ceiling + spent),
                tracker=_WithEarlierCost(context.tracker, spent),
            )

        failures = account.failed_rows(self.table).total()
        loop.build_on(EarlierWork(self.table.digest, failures, calibration), adapt)
        loop.pooling = (
            f"{account.what_was_used(self.table, self.chosen)} Their cost of {cost:.4g} is not "
            "counted. They are pooled without weights, so the result is not unbiased."
        )

    def answer(self, loop: Loop) -> Answer:
        """The estimate from the table, and from whatever else the goal needs."""
        self._warn()

        def plan(context: Context) -> Steps[Answer]:
            return self._plan(loop, context)

        try:
            if self.adds and loop.checkpoint:
                return follow(loop, self._journal(loop.checkpoint), plan)
            if self.adds and uncalibrated(loop.context.statistic):
                return run_with_thresholds(loop, plan)
            starts = loop.drive(calibrate(loop))
            answer = loop.drive(plan(loop.context))
            return remark_on_start(loop.context, answer, starts) if starts else answer
        except ModelError as error:
            error.add_note(f"The outputs of the earlier evaluations have {self.table.form}.")
            raise

    def _journal(self, checkpoint: Checkpoint) -> Journal:
        """That of this table. Another table may hold the solves that were added to this one."""
        return Journal(checkpoint, f"{checkpoint.subject} {self.table.digest}")

    def _warn(self) -> None:
        for doubt in find_doubts(self.table, self.chosen):
            warn(doubt.text, AccuracyWarning)
        if text := account.on_failures(self.table):
            warn(text, FailureWarning)

    def _plan(self, loop: Loop, context: Context) -> Steps[Answer]:
        if uncalibrated(context.statistic):
            return None  # type: ignore[return-value]  # the run only looks for refused arguments
        context = context_with_nets(Run(context)) if self.adds else replace(context, qmc=False)
        sample_set = self._sample_set(context)
        magnitudes = loop.sampler.tracker.magnitudes[context.statistic_name]
        magnitudes.record(sample_set.stage.outcomes[0].summaries, ())
        magnitudes.check()
        orders = self._orders
        sample_set.notes["laws"] = account.unchecked_inputs(self.table)
        sample_set.notes["observed orders"] = account.on_orders(orders)
        if not self.adds:
            answer = self._without_goal(sample_set)
        elif self._meets_tolerance(sample_set):
            answer = _with_forecast(sample_set, "tolerance")
            self._warn_of_doubts(sample_set)
        else:
            answer = yield from truncate_with_forecast(self._pilot(sample_set))
            answer = answer.with_remarks(
                note=self._on_rows_left_behind(sample_set), warning=sample_set.disagreement()
            )
        # Along a diagonal all directions are refined together, and have one order.
        seen = [own and own.order for own in orders] * (context.lattice.ndim // len(orders))
        return answer if any(answer.orders) else replace(answer, orders=tuple(seen))

    def _sample_set(self, context: Context) -> OverlappingSampleSet:
        return OverlappingSampleSet(
            replace(context, start=()), self.table, self.chosen, self._rates
        )

    def _pilot(self, sample_set: SampleSet) -> Pilot:
        """A table on the diagonal is continued there, unless the work to come dwarfs its own."""
        context, start = sample_set.context, sample_set.hierarchy.coarsest
        if isinstance(sample_set.hierarchy, Line):
            pilot = Pilot(sample_set, extrapolate=self._extrapolate)
            if not self._may_turn or pilot.work() < _DWARFS * self._cost:
                return pilot
            sample_set.hierarchy = replace(context.lattice, coarsest=start)
        return Pilot(sample_set, diagonal=self._may_turn, extrapolate=self._extrapolate)

    def _on_rows_left_behind(self, sample_set: SampleSet) -> str:
        """The note on the table's terms that the run's last hierarchy does not have; or empty."""
        term = sample_set.hierarchy.plain.term
        left = [own[0][0] for own in self.chosen.stencils if term(own) is None]
        text = f"Another sum took less work, so the earlier solves' terms at {left} only guided it."
        return text if left else ""

    def _meets_tolerance(self, sample_set: SampleSet) -> bool:
        """Whether the samples so far do, and have shown two differences fall in each direction."""
        posterior, tolerance = sample_set.posterior(), sample_set.tolerance()
        wanted = np.minimum(sample_set.hierarchy.bound, 2)
        if tolerance is None or not within(tuple(wanted), posterior.depths):
            return False
        if (
            posterior.constant
            or self._few_samples()
            or posterior.projection.unsettled
            or undetermined(sample_set)
        ):
            return False
        answer = sample_set.answer("tolerance")
        squares = answer.variance * posterior.seen.headroom + answer.bias**2
        return bool((squares <= tolerance**2).all())

    def _without_goal(self, sample_set: OverlappingSampleSet) -> Answer:
        answer = _with_forecast(sample_set, "evaluations")
        self._warn_of_doubts(sample_set)
        answer = answer.with_remarks(warning=self._few_samples())
        if self.chosen.shows_no_bias:
            return self._of_one_level(sample_set, answer)
        independent = SampleSet(sample_set.context, sample_set.hierarchy, self._rates)
        independent.ladders = sample_set.ladders
        return answer.with_remarks(note=account.on_halving(solves_to_halve(independent, answer)))

    def _warn_of_doubts(self, sample_set: SampleSet) -> None:
        """Few samples cross a threshold, so the outputs show better that the levels converge."""
        posterior = sample_set.posterior()
        if not (np.any(posterior.projection.at_threshold) and all(self._orders)):
            warn_of_doubts(sample_set)
        elif doubt := unseen_event_doubt(posterior) or rare_values_doubt(posterior):
            warn(doubt, AccuracyWarning)

    def _few_samples(self) -> str:
        """The warning that the first index has too few samples for an error bar; or empty."""
        first, wanted = self.chosen.indices[0], _SAMPLES_PER_ORDER * self._order
        if (count := self.table.count(first)) >= wanted:
            return ""
        return (
            f"The {count} samples at index {first} are too few to show this statistic's error, "
            f"which may be far larger than is reported. It takes {wanted}: add rows, or give tol."
        )

    def _of_one_level(self, sample_set: SampleSet, answer: Answer) -> Answer:
        """With no differences, the bias is taken to be the change from the next index, if any."""
        (index,), table = self.chosen.indices, self.table
        least = least_at_root(self._order)
        others = [x for x in table.rows if x != index and table.count(x) >= least]
        if others:
            nearest = min(others, key=lambda other: math.dist(other, index))
            request = Request((alone(nearest),), 1)
            change = (
                summary_of(table, sample_set.context.statistic, request).estimate - answer.parts
            )
            answer = replace(
                answer, bias=np.maximum(answer.bias, abs(answer.projection.mean(change)))
            )
        return answer.with_remarks(
            warning=f"No two neighbouring levels of the table share their inputs, so this is the "
            f"value at index {index}, whose bias may be far larger than is reported. Solve a few "
            "of the same inputs at three neighbouring levels, or give tol so that the run does. "
            "If that was done, number the levels 0, 1, 2, … with the index of read_evaluations, "
            f"and name a sample column. If this index is the target, give Problem finest={index}."
        )

    def _calibrate(self, context: Context) -> Calibration:
        """Thresholds that suit the table, on a grid that adds little to the table's error."""
        hierarchy = self.chosen.hierarchy
        lattice = replace(context.lattice, coarsest=hierarchy.coarsest)
        found = calibrate_on(self.table, replace(context, lattice=lattice))
        if found.start and self.table.count(found.start) >= least_at_root(self._order):
            later = replace(hierarchy, coarsest=found.start)
            if not (own := Sum.within_table(self.table, later, fewest(self._order))).shows_no_bias:
                self.chosen = own
        for _ in range(_MOST_GRIDS):
            answer = self._sample_set(replace(context, statistic=found.statistic)).answer("budget")
            error = np.sqrt(answer.variance) + answer.bias
            if not (better := answer.projection.refined(error, _COARSENESS * error)):
                break
            found = found._replace(statistic=better)
        return found


def _with_forecast(sample_set: SampleSet, status: Status) -> Answer:
    """The sum of all the samples, plus what the terms beyond them are expected to add."""
    posterior, answer = sample_set.posterior(), sample_set.answer(status)
    moments = posterior.table(posterior.listed)
    beyond = np.array([term not in posterior.rows for term in moments.terms], dtype=float)
    rest = ~posterior.seen.idle * moments.forecasts.total(beyond)
    return replace(answer, parts=answer.parts + rest)


def _require_fit(problem: Problem, statistic: Statistic, options: Options) -> None:
    if len(statistic.designs(problem)) > 1:
        raise ValueError(
            f"{statistic} needs solves that share some inputs and not others, which a table of "
            "evaluations does not give. Leave evaluations out."
        )
    if options.unbiased is True:
        raise ValueError(
            "Earlier evaluations have no weights, and can only be pooled, so unbiased=True cannot "
            "apply. Leave one of the two out."
        )
    method = options.method
    is_plain = isinstance(method, MIMC | MLMC) and method == type(method)(
        extrapolate=method.extrapolate
    )
    if not (is_plain or isinstance(method, UMIMC)):
        raise ValueError(
            f"Earlier evaluations are pooled in a telescoping sum, so method={method} "
            "cannot apply. Leave method out."
        )
    if not options.calls_model and getattr(method, "extrapolate", False) not in ("auto", False):
        raise ValueError(
            "Without a goal, what lies beyond the finest level is predicted from the table's own "
            "differences, so a given order cannot apply. Leave extrapolate out, or give tol."
        )
    if options.calls_model and problem.cost == "time":
        raise ValueError(
            'With cost="time" the costs of the earlier evaluations are not known, so the run '
            "cannot tell what is worth adding. Give Problem a function cost(index)."
        )
