"""The one loop of every method: plan a stage, sample it, and plan again or end."""

import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from ..calibration.thresholds import uncalibrated
from ..errors import ModelError, UmimcError
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.goal import Goal
from ..problem.advice import Advice
from ..problem.problem import Problem, gives_pairs, inputs_of, shares_inputs
from ..progress import Progress
from ..results import report
from ..results.result import Status
from ..sampling.batching import Layout
from ..sampling.request import Outcome
from ..sampling.streams import generator, root_key
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..store.checkpoint import Checkpoint
from ..store.describing import describe
from ..store.identity import identify
from ..store.journal import Journal
from ..workers.pool import choose_workers
from .job import Job
from .model_check import model_has_changed
from .options import Options
from .pauses import TimeLimit, Unfinished
from .replay import Replay
from .sampler import Sampler

log = logging.getLogger("umimc")
T = TypeVar("T")
Planner = Callable[[Context], Steps[Answer]]
Review = Callable[[Stage], Stage]


def unchanged(stage: Stage) -> Stage:
    """The review that lets every stage run as it is."""
    return stage


class Stopped(Exception):
    """The loop had to end a plan before the plan did.

    Attributes:
        status: Why.
        answer: The best estimate so far, if there is one.
    """

    def __init__(self, status: Status, answer: Answer | None) -> None:
        self.status, self.answer = status, answer and replace(answer, status=status, unbiased=False)


class Loop:
    """Feeds a method's stages to the sampler, and their outcomes back.

    Attributes:
        statistic: The one that each plan begins with.
        context: The run as its method sees it.
        checkpoint: The run's, unless it has none or is only to be checked against it.
        pooling: A note on the stored samples that the run pools without their weights, if any.
    """

    def __init__(
        self,
        begin: Callable[[str, Statistic], tuple[Context, Sampler]],
        statistic: Statistic,
        progress: Progress,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._begin, self._progress, self.statistic = begin, progress, statistic
        self.checkpoint, self.pooling = checkpoint, ""
        self._model_has_changed = False
        self._replay: Replay | None = None
        self._stage: Stage | None = None
        self.context, self.sampler = begin("", statistic)

    @property
    def used_nets(self) -> bool:
        """Whether any samples so far were points of nets."""
        return self.sampler.tracker.used_nets

    @property
    def pause(self) -> Status:
        """The status of a run that a later call goes on with."""
        return "pending" if self.sampler.external else "time_limit"

    @property
    def call(self) -> str:
        """A description of all that decides the result, beside what the checkpoint knows."""
        context = self.context
        sampling = context.qmc, context.nets_offered, self.sampler.job.skip_failures
        return describe((context.goal, context.lattice.caps, sampling, context.unbiased))

    def check_model(self) -> None:
        """Warn if the model is no longer the one that the checkpoint was begun with."""
        if self.checkpoint and not self.sampler.external:
            lattice = self.context.lattice
            self._model_has_changed = model_has_changed(self.checkpoint, self.sampler, lattice)

    def follow(self, journal: Journal) -> Replay:
        """Forget all that was sampled, and begin the journal's latest plan."""
        self.context, self.sampler = self._begin(journal.prefix, self.statistic)
        self._stage = None
        self._replay = Replay(journal, self.sampler)
        if not uncalibrated(self.context.statistic):
            self.context = self._replay.inherit(self.context)
        return self._replay

    def qualified(self, answer: Answer) -> Answer:
        """An answer with what the checkpoint's samples mean for it."""
        notes = filter(None, [self.pooling, self._replay.note if self._replay else ""])
        unbiased = answer.unbiased and not (self.pooling or self._model_has_changed)
        return replace(answer, notes=(*notes, *answer.notes), unbiased=unbiased)

    def drive(self, steps: Steps[T], review: Review = unchanged, watch_clock: bool = True) -> T:
        """Run every stage of a plan, and return what the plan returns.

        Args:
            steps: The plan.
            review: Sees each stage before it runs, and gives the one to run. It may raise.
            watch_clock: Whether to warn if the model is far slower than its cost predicts.

        Raises:
            Stopped: `max_cost` or `time_limit` was reached, or a campaign lacks outputs.
        """
        outcomes: Any = None
        while True:
            try:
                stage = steps.send(outcomes)
            except StopIteration as end:
                self._progress.plan(0.0, functools.partial(_in_short, end.value))
                return end.value
            except UmimcError:
                if self._replay and self._replay.is_behind:  # the whole stage may not show it
                    raise Stopped(self.pause, None) from None
                raise
            stage = self._stage = review(stage)
            requests = [own.for_statistic(self.context.statistic_name) for own in stage.requests]
            layouts = self.sampler.batching.lay_out(requests)
            cost = self.context.cost(requests)
            total = self.context.tracker.spent + cost + self.sampler.checks(requests, layouts)
            if total > self.context.goal.ceiling * (1 + 1e-9):
                raise self._cut_short(cost)
            log.info("A stage of %d indices starts, at a cost of %.4g.", len(requests), cost)
            for request in requests:
                log.debug("Index %s: %d × %d.", request.finest, request.samples, request.points)
            self._progress.plan(cost + stage.to_come, lambda: _in_short(self.so_far(False)))
            try:
                outcomes = self._run(replace(stage, requests=requests), layouts)
            except Unfinished:
                raise self._paused(stage) from None
            if watch_clock:
                self.sampler.tracker.clock.check()

    def restate(self, statistic: Statistic) -> None:
        """Go on with another statistic of the same designs, on samples that are still unused."""
        replay = None if isinstance(statistic, Mean) else self._replay  # Mean() calibrates
        start = self.context.start
        if replay:
            statistic, start = replay.thresholds(statistic, self.context)
        name = self.sampler.name(statistic)
        self.context = replace(self.context, statistic=statistic, statistic_name=name, start=start)
        self._stage = None
        if replay:
            self.context = replay.inherit(self.context)

    def so_far(self, ending: bool = True) -> Answer | None:
        """The best answer now. If the run is ending, the current stage's batches count too."""
        if self._stage is None:
            return None
        return self._stage.so_far(self.sampler.take_finished() if ending else [])

    def _run(self, stage: Stage, layouts: list[Layout]) -> list[Outcome]:
        advance = self._progress.advance
        if self._replay:
            return self._replay.run(stage, layouts, self.context, advance)
        return self.sampler.run(stage.requests, advance, layouts, [""] * len(layouts), False)

    def _paused(self, stage: Stage) -> Stopped:
        """End a run that a later call goes on with."""
        if external := self.sampler.external:
            external.to_come = stage.to_come
        try:
            answer = self.so_far()
        except UmimcError:  # part of a stage may show what the whole would not
            answer = None
        return Stopped(self.pause, answer)

    def _cut_short(self, cost: float) -> Stopped:
        """End a run whose method asks for more than `max_cost` leaves."""
        if self._replay:
            self._replay.require_end()
        if (answer := self.so_far(False)) is None:
            self.context.goal.require_budget(self.context.tracker.spent + cost)
        return Stopped(self.pause if self._replay and self._replay.is_behind else "budget", answer)


def _in_short(answer: Any) -> str:
    """The first component of an estimate, for the progress bar."""
    if not isinstance(answer, Answer):
        return ""
    value = answer.projection.at(answer.parts).ravel()
    return report.with_error(value[0], answer.variance[0] ** 0.5) + (", …" * (value.size > 1))


@contextmanager
def open_loop(
    problem: Problem, statistic: Statistic, goal: Goal, options: Options
) -> Iterator[Loop]:
    """Hold the workers, the checkpoint and the progress bar for a run."""
    limit = None if options.time_limit is None else TimeLimit(float(options.time_limit))
    options.require_fit(problem)
    designs, lattice = statistic.designs(problem), options.lattice(problem)
    options.require_unbiased(problem, statistic, lattice, goal)
    key, sampling, external = root_key(options.rng), options.sampling, options.external
    will_run = not (external and external.check_only)
    with ExitStack() as stack:
        bar = stack.enter_context(closing(Progress(options.progress)))
        pool = stack.enter_context(closing(choose_workers(options.workers)))
        store = None
        if options.checkpoint is not None:
            store = Checkpoint(
                options.checkpoint,
                identify(problem, statistic, options.method, sampling),
                key,
                adopt_key=options.rng is None,
                keep_outputs=options.keep_outputs,
                campaign=bool(external),
                whole=will_run,
            )
            stack.callback(store.close)
            key = store.key
            sampling = store.sampling if sampling == "auto" else sampling

        def begin(prefix: str, statistic: Statistic) -> tuple[Context, Sampler]:
            job = Job(problem, statistic, designs, key, options.on_failure == "skip")
            sampler = Sampler(job, pool, store, limit, prefix)
            context = Context(
                statistic,
                goal,
                lattice,
                qmc=sampling == "qmc",
                timed=problem.cost == "time",
                rng=generator(key, f"{prefix}plan"),
                tracker=sampler.tracker,
                nets_offered=sampling == "auto" and not inputs_of(problem).obstacle_to_nets,
                batched=problem.vectorized,
                shares_inputs=shares_inputs(problem),
                advice=Advice(problem),
                unbiased=options.unbiased is True,
                means=problem.means,
                skips_levels=not gives_pairs(problem),
            )
            return context, sampler

        loop = Loop(begin, statistic, bar, store if will_run else None)
        try:
            yield loop
        except ModelError:
            loop.sampler.forget_failures()
            raise
