"""`estimate(…, sampling="importance")`: search, freeze the plan, and estimate a mean."""

import copy
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from ..constants import MISSED
from ..errors import ModelError, collected, warn
from ..planning.goal import Goal
from ..problem.problem import Problem, declared_cost
from ..progress import Progress
from ..results.result import Result
from ..run.options import Options
from ..run.pauses import Unfinished
from ..sampling.streams import generator, root_key
from ..statistics.base import Statistic
from ..store.checkpoint import Checkpoint, digest_of
from ..store.identity import identify
from ..workers.pool import choose_workers
from .answer import Question
from .campaign import Rounds, ToldSolver
from .event import event_of, require_options, require_supported
from .plan import Plan
from .scores import ScoreSpace
from .search.dispatch import Dispatcher
from .search.evaluator import Evaluator, OutOfBudget
from .search.ladder import Ladder
from .search.search import search
from .solves import ModelSolver, Solver
from .statistic import TailStatistic
from .transformed import ImportanceSampling, Refusal, Sampling, transformed_problem

_SEARCH_SHARE = 0.8  # of a budget; a missed region would cost more than a noisy estimate does
_REFERENCE_DEPTH = 2
_REPEATS = 2
_NO_TIME = 1e-9

_UNFINISHED = "The search for the regions of failure has not finished, so there is no estimate."
_REMEDIES = {
    "pending": "Tell more outputs.",
    "time_limit": "Allow more time, or pass a checkpoint, with which the same call goes on.",
    "budget": "It takes a few thousand solves at the coarsest index. Raise {limit}.",
}


def estimate_rare_event(
    estimate: Callable[..., Any],
    problem: Problem,
    statistic: Statistic,
    goal: Goal,
    options: Options,
) -> Result:
    """Estimate a statistic of a far tail.

    Args:
        estimate: The library's entry point, which is called on the transformed problem.
        problem, statistic, goal, options: The user's.
    """
    require_supported(problem)
    event = event_of(statistic)
    require_options(event, problem, goal, options)
    replace(options, sampling="random").require_fit(problem)
    lattice = options.lattice(problem)
    options.require_unbiased(problem, TailStatistic(), lattice, goal)
    question = Question(problem, statistic, event, options.method, lattice)
    with ExitStack() as stack:
        return _Run(question, goal, options, stack).run(estimate)


class _Run:
    """One call, with the workers and the file that both of its halves use."""

    def __init__(self, question: Question, goal: Goal, options: Options, stack: ExitStack) -> None:
        self._question, self._goal, self._options = question, goal, options
        self._problem = problem = question.problem
        self._end = time.time() + (options.time_limit or math.inf)
        self._rng = copy.deepcopy(options.rng)  # the estimate must come by the search's key
        self._key = root_key(options.rng)
        self._ladder = Ladder(problem, question.lattice)
        reference = min(_REFERENCE_DEPTH, self._ladder.review(0))
        self._space = ScoreSpace(problem, self._ladder.index(reference))
        self._subject = _subject(problem, question.statistic)
        self._workers = stack.enter_context(closing(choose_workers(options.workers)))
        self._file = stack.enter_context(ExitStack())
        self._store = None
        if options.checkpoint is not None:
            self._store = self._file.enter_context(closing(self._open(options.checkpoint)))
            self._key = self._store.key
        external = options.external
        self._told = ToldSolver(self._store, external) if self._store and external else None

    def run(self, estimate: Callable[..., Any]) -> Result:
        """Search, unless the file has a plan, and then estimate."""
        plan = self._plan()
        if isinstance(plan, Result):
            return plan
        if plan.reference != self._space.reference:
            self._space = ScoreSpace(self._problem, plan.reference)
        try:
            inner = self._replay(estimate, plan) if self._told else self._sample(estimate, plan)
        except KeyboardInterrupt as interrupt:
            if so_far := getattr(interrupt, "result", None):
                with collected():
                    vars(interrupt)["result"] = self._question.answer(so_far, plan, self._space)
            raise
        except ModelError as error:
            refusal = error.__cause__
            if isinstance(refusal, Refusal) and isinstance(own := refusal.__cause__, ModelError):
                raise own from own.__cause__
            raise
        except ValueError as error:
            if f"{self._goal.limit}=" in str(error):
                error.add_note(
                    f"That is beside the {plan.cost:g} that the search for failures took."
                )
            raise
        return self._question.answer(inner, plan, self._space)

    def _open(self, path: Any) -> Checkpoint:
        """A campaign's file holds the user's solves, and any other the transformed problem's."""
        options, external = self._options, self._options.external
        if external:
            statistic = self._question.statistic
            identity = identify(self._problem, statistic, options.method, "importance")
        else:
            identity = identify(self._transformed(None), TailStatistic(), options.method, "auto")
        return Checkpoint(
            path,
            identity,
            self._key,
            adopt_key=options.rng is None,
            keep_outputs=True,
            campaign=bool(external),
            whole=not (external and external.check_only),
        )

    def _plan(self) -> Plan | Result:
        """The stored plan or a new one; or else the result of a search that gave none."""
        store, question, external = self._store, self._question, self._options.external
        if external and external.check_only:
            return question.without_estimate("pending", 0.0, _UNFINISHED)
        name = f"importance/{digest_of((self._subject[1], bool(external)))}"
        if store and (stored := store.note(name)):
            return Plan.decode(stored)
        with closing(Progress(self._options.progress)) as progress:
            solver = self._told or Dispatcher(
                self._problem, self._workers, store, self._end, progress
            )
            evaluator = self._evaluator(solver)
            try:
                plan = search(evaluator, question.event, generator(self._key, "search"))
            except (OutOfBudget, Unfinished) as stop:
                pause: Any = "pending" if external else "time_limit"
                status: Any = "budget" if isinstance(stop, OutOfBudget) else pause
                why = f"{_UNFINISHED} {_REMEDIES[status].format(limit=self._goal.limit)}"
                return question.without_estimate(status, evaluator.cost, why)
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["result"] = None
                raise
        if plan is None:
            return question.nothing_found(evaluator)
        if store:
            store.set_note(name, plan.encode())
        return Plan.decode(plan.encode())  # a resumed run must have the same bits

    def _evaluator(self, solver: Solver) -> Evaluator:
        sign, allowance = self._question.event.sign, _SEARCH_SHARE * self._goal.budget
        return Evaluator(self._problem, self._space, self._ladder, sign, solver, allowance)

    def _transformed(self, plan: Plan | None) -> Problem:
        problem, sampling = self._problem, None
        if plan:
            solver = self._told or ModelSolver(problem, self._workers.share_memory)
            skips = self._options.on_failure == "skip"
            sampling = Sampling(problem, self._question.event, plan, self._space, solver, skips)
        model = ImportanceSampling(self._subject[0], sampling)
        vectorized = problem.vectorized or bool(self._options.external)
        return transformed_problem(problem, model, self._space, vectorized)

    def _share_of_tolerance(self, plan: Plan) -> float:
        """What to aim at, so that a run counts as missed once its error is above the user's.

        Lines vary so little that an estimate rests on a few samples of each difference, and its
        error has heavy tails. Beside the search, more of them cost little, unless a limit is set.
        """
        is_limited = self._goal.budget < math.inf or self._options.time_limit is not None
        return 1 / MISSED if plan.uses_lines and not is_limited else 1.0

    def _estimate(self, estimate: Callable[..., Any], plan: Plan, **more: Any) -> Result:
        """The transformed problem's result, for what the search has left of the goal."""
        goal, options = self._goal, self._options
        problem, share = self._transformed(plan), self._share_of_tolerance(plan)
        # A run may repeat a few samples to check its outputs' axes, and does not plan for them.
        spent = plan.cost + (problem.cost != "time") * _REPEATS * declared_cost(problem, plan.first)
        if spent >= goal.budget:
            raise ValueError(f"{goal.limit}={goal.budget:g} leaves nothing for samples. Raise it.")
        return estimate(
            problem,
            TailStatistic(self._question.event, plan.thresholds),
            method=options.method,
            tol=None if goal.tol is None else share * goal.tol,
            rtol=None if goal.rtol is None else share * goal.rtol,
            budget=goal.budget - spent if goal.budget < goal.ceiling else None,
            max_cost=goal.ceiling - spent if goal.ceiling < math.inf else None,
            max_index=options.max_index,
            unbiased=options.unbiased,
            progress=options.progress,
            **more,
        )

    def _sample(self, estimate: Callable[..., Any], plan: Plan) -> Result:
        options = self._options
        self._file.close()
        seconds = max(self._end - time.time(), _NO_TIME) if options.time_limit else None
        return self._estimate(
            estimate,
            plan,
            time_limit=seconds,
            rng=self._rng,
            workers=self._workers,
            checkpoint=options.checkpoint,
            keep_outputs=False,
        )

    def _replay(self, estimate: Callable[..., Any], plan: Plan) -> Result:
        """Go as far as a campaign's outputs allow. The run takes the pause for a `time_limit`."""
        assert self._told is not None
        with collected() as warnings:
            inner = self._estimate(
                estimate, plan, rng=int(self._key, 16), workers=Rounds(self._told)
            )
        if inner.status == "time_limit":
            warnings[:] = [own for own in warnings if " more time" not in str(own)]
            inner = replace(inner, status="pending", warnings=tuple(map(str, warnings)))
        for warning in warnings:
            warn(str(warning), type(warning))
        return inner


def _subject(problem: Problem, statistic: Statistic) -> tuple[str, str]:
    """What a stored plan is for: in full, and without the model, which a campaign need not know."""
    settings = identify(problem, statistic, None, "").settings
    event, own = settings["statistic"]["statistic"], settings["problem"]
    digest = digest_of({name: text for name, text in own.items() if name != "cost"})
    levels = own["coarsest"], own["finest"]
    return f"{event} of {own['model']:.60} in the problem {digest}", f"{event} {levels}"
