"""The one loop of every method: plan a stage, sample it, and plan again or end."""

import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from ..errors import ModelError, UmimcError
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.goal import Goal
from ..problem.problem import Problem, gives_pairs, supports_nets
from ..progress import Progress
from ..results import report
from ..results.result import Status
from ..sampling.streams import generator, root_key
from ..statistics.base import Statistic
from ..store.checkpoint import Checkpoint
from ..store.identity import identify
from ..workers.pool import choose_workers
from .job import Job
from .options import Options
from .sampler import Sampler, Unfinished
from .time_limit import TimeLimit

log = logging.getLogger("umimc")
T = TypeVar("T")
Review = Callable[[Stage], Stage]


class Stopped(Exception):
    """The loop had to end a plan before the plan did.

    Attributes:
        status: Why.
        answer: The best estimate so far, if there is one.
    """

    def __init__(self, status: Status, answer: Answer | None) -> None:
        self.status, self.answer = status, answer and replace(answer, status=status)


class Loop:
    """Feeds a method's stages to the sampler, and their outcomes back.

    Attributes:
        context: The run as its method sees it.
        used_nets: Whether any request so far was for nets.
    """

    def __init__(self, begin: Callable[[], tuple[Context, Sampler]], progress: Progress) -> None:
        self._begin, self._progress = begin, progress
        self.begin_again()

    def begin_again(self) -> None:
        """Forget all that was sampled, and start every stream anew."""
        self.context, self.sampler = self._begin()
        self.used_nets = False
        self._stage: Stage | None = None

    def drive(self, steps: Steps[T], review: Review | None = None, watch_clock: bool = True) -> T:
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
                self._progress.plan(0.0, functools.partial(self._in_short, end.value))
                return end.value  # type: ignore[no-any-return]
            stage = self._stage = review(stage) if review else stage
            requests = stage.requests
            cost = sum(r.samples * r.points * self.sampler.sample_cost(r) for r in requests)
            total = self.sampler.spent + cost + self.sampler.checks(requests)
            if total > self.context.goal.ceiling * (1 + 1e-9):
                raise self._cut_short(cost)
            self.used_nets |= any(request.points > 1 for request in requests)
            log.info("A stage of %d indices starts, at a cost of %.4g.", len(requests), cost)
            for request in requests:
                log.debug("Index %s: %d × %d.", request.finest, request.samples, request.points)
            self._progress.plan(cost + stage.to_come, lambda: self._in_short(self.so_far(False)))
            try:
                outcomes = self.sampler.run(requests, self._progress.advance, not stage.to_come)
            except Unfinished:
                raise self._paused(stage) from None
            if watch_clock:
                self.sampler.tracker.clock.check()

    def restate(self, statistic: Statistic) -> None:
        """Go on with another statistic of the same designs, on samples that are still unused."""
        self.sampler.restate(statistic)
        self.context, self._stage = replace(self.context, statistic=statistic), None

    def so_far(self, ending: bool = True) -> Answer | None:
        """The best answer now. If the run is ending, the current stage's batches count too."""
        if self._stage is None:
            return None
        return self._stage.so_far(self.sampler.take_finished() if ending else [])

    def _paused(self, stage: Stage) -> Stopped:
        """End a run that a later call goes on with."""
        status: Status = "time_limit"
        if external := self.sampler.external:
            status, external.to_come = "pending", stage.to_come
        try:
            answer = self.so_far()
        except UmimcError:  # part of a stage may show what the whole would not
            answer = None
        return Stopped(status, answer)

    def _cut_short(self, cost: float) -> Stopped:
        """End a run whose method asks for more than `max_cost` leaves."""
        if (answer := self.so_far(False)) is None:
            self.context.goal.require_budget(self.sampler.spent + cost)
        return Stopped("budget", answer)

    def _in_short(self, answer: Any) -> str:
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
    key, sampling, external = root_key(options.rng), options.sampling, options.external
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
                whole=not (external and external.check_only),
            )
            stack.callback(store.close)
            key = store.key
            sampling = store.sampling if sampling == "auto" else sampling
        job = Job(problem, statistic, designs, key, options.on_failure == "skip")

        def begin() -> tuple[Context, Sampler]:
            sampler = Sampler(job, pool, store, limit)
            context = Context(
                statistic,
                goal,
                lattice,
                qmc=sampling == "qmc",
                timed=problem.cost == "time",
                rng=generator(key, "plan"),
                tracker=sampler,
                nets_offered=sampling == "auto" and supports_nets(problem),
                batched=problem.vectorized,
                shares_inputs=problem.names is not None,
                unbiased=options.unbiased is True,
                skips_levels=not gives_pairs(problem),
            )
            return context, sampler

        loop = Loop(begin, bar)
        try:
            yield loop
        except ModelError:
            loop.sampler.forget_failures()
            raise
