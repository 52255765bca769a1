"""`estimate`, the library's entry point."""

import logging
import os
import sys
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from .calibration.thresholds import uncalibrated
from .earlier.run import EarlierRuns
from .ensemble.mlblue import method_and_statistic
from .errors import UmimcWarning, collected, recorded, warn
from .importance.entry import estimate_rare_event
from .lattice.indices import Index
from .methods.base import Method, Run
from .methods.umimc import UMIMC
from .planning.context import Answer, Context, Steps
from .planning.goal import Goal, Goals
from .problem.problem import Problem
from .results.result import Result
from .results.several import Results
from .results.stored import encode_result, restore_result
from .run.conclusion import conclude, without_estimate
from .run.loop import Loop, Stopped, open_loop
from .run.options import Options, check_subject
from .run.reuse import run_with_checkpoint
from .run.thresholds import run_with_thresholds
from .sampling.streams import Seed
from .statistics.base import Statistic
from .statistics.bundle import Bundle
from .statistics.mean import Mean
from .store.kept_evaluations import Evaluations

log = logging.getLogger("umimc")

Tolerance = ArrayLike | Mapping[str, ArrayLike] | None


class _Options(TypedDict, total=False):
    method: Method
    tol: Tolerance
    rtol: Tolerance
    budget: float | None
    max_cost: float | None
    time_limit: float | None
    max_index: int | Index | None
    unbiased: Literal["auto", True]
    sampling: Literal["auto", "random", "qmc", "importance"]
    rng: Seed
    workers: Any
    checkpoint: str | os.PathLike[str] | None
    keep_outputs: bool | None
    on_failure: Literal["raise", "skip"]
    progress: bool | None
    evaluations: Mapping[Index, Evaluations] | None


@overload
def estimate(
    problem: Problem, statistic: Statistic = ..., **options: Unpack[_Options]
) -> Result: ...
@overload
def estimate(
    problem: Problem, statistic: Mapping[str, Statistic], **options: Unpack[_Options]
) -> Results: ...
def estimate(
    problem: Problem,
    statistic: Statistic | Mapping[str, Statistic] = Mean(),
    *,
    method: Method = UMIMC(),
    tol: Tolerance = None,
    rtol: Tolerance = None,
    budget: float | None = None,
    max_cost: float | None = None,
    time_limit: float | None = None,
    max_index: int | Index | None = None,
    unbiased: Literal["auto", True] = "auto",
    sampling: Literal["auto", "random", "qmc", "importance"] = "auto",
    rng: Seed = None,
    workers: Any = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    keep_outputs: bool | None = None,
    on_failure: Literal["raise", "skip"] = "raise",
    progress: bool | None = None,
    evaluations: Mapping[Index, Evaluations] | None = None,
) -> Result | Results:
    """Estimate a statistic of a model's output in the limit of infinite resolution.

    Args:
        problem: The model and its inputs.
        statistic: What to estimate. A dict of several by name is estimated from the same
            evaluations, and gives `Results`.
        method: How to estimate it. For `Problem.from_models`, the default stands for `MLBLUE()`.
        tol: The root mean square error to reach in every component; one number, or one each.
            For a dict of statistics it may be a dict, and those left out do not steer the run.
        rtol: The same, relative to the value. With `tol` as well, the looser of the two holds.
        budget: The total cost, pilot included: a hard limit for a deterministic method, and the
            expected cost for a randomised one. With a tolerance too, the first met ends the run.
        max_cost: A cost that the run never passes, with any method. What it rules out is
            reported as `bias`. Alone, it asks for the least mean square error within it.
        time_limit: Seconds of wall time. The run starts no call of the model that it expects to
            end later, and returns its best estimate, which is NaN if it has none yet.
        max_index: Never evaluate beyond this index. What that leaves out is reported as `bias`.
        unbiased: With `"auto"`, the pilot decides once between a random tail and truncation, and
            warns if it truncates. With True there is always a tail, and a warning where its
            variance may be infinite. For a ratio or another function of means, it applies to those.
        sampling: `"random"`; `"qmc"` for scrambled Sobol' points; or `"auto"` for those wherever
            the problem and the method allow them. An existing checkpoint keeps its own kind.
            `"importance"` is for a rare `Probability`, or a far `Quantile` or `CVaR`. It searches
            for the regions of failure and samples there, so it rests on having found them all.
        rng: An int, `SeedSequence`, `Generator` or None. Global random state is not used.
        workers: A number of local processes (-1 for all cores), a `concurrent.futures.Executor`,
            or a Dask `Client`. One seed gives the same bits with any of them.
        checkpoint: A file that keeps every plan and finished batch, and the result. Calling
            again with it goes on, or returns that result.
        keep_outputs: Whether the checkpoint keeps the evaluations themselves, for any later run
            and for `evaluations`. By default it does if the problem is not vectorized.
        on_failure: `"raise"`, or `"skip"` to drop a sample on which the model raises or exits,
            or returns None, NaN, infinity, a masked value or a series cut short. Dropping
            samples can bias the result.
        progress: Whether to show a bar. None shows one for a slow run on a terminal or in a
            notebook.
        evaluations: Solves that were made before, from `read_evaluations` or `evaluations`. With
            no goal the result rests on them alone, and the model may be None. With one, the run
            adds only what is missing, and only that counts as its cost. It is never unbiased.

    Raises:
        ModelError: The model raised, or returned something unusable.
        ConvergenceError: The differences between resolutions do not shrink.
        IndeterminateError: A denominator, or a value under `rtol`, cannot be told from zero.
        CheckpointError: The checkpoint belongs to another run, or cannot be used.
        KeyboardInterrupt: On Ctrl-C. Its `.result` is the best estimate so far, or None.

    Examples:
        >>> from scipy import stats
        >>> def compound(index, x):
        ...     steps = 2 ** index[0]
        ...     return (1 + x[:, 0] / steps) ** steps
        >>> result = estimate(Problem(compound, [stats.uniform()]), tol=2e-3, rng=1)
        >>> result.unbiased, abs(result.value - 1.71828) < 4 * result.standard_error
        (True, True)
    """
    if isinstance(statistic, list | tuple):
        raise TypeError(
            'Give several statistics by name, as in {"mean": umimc.Mean(), "variance": '
            f"umimc.Variance()}}, not as {statistic!r}."
        )
    calls_model = evaluations is None or any(x is not None for x in (tol, rtol, budget, max_cost))
    budget = budget if calls_model else sys.float_info.min  # with no goal there is nothing to spend
    if isinstance(statistic, Mapping):
        check_subject(problem, Mean())
        statistic = Bundle.of(statistic, problem)
        goal: Goal = Goals.by_name(statistic.names, tol, rtol, budget, max_cost)
    else:
        check_subject(problem, statistic)
        goal = Goal.checked(tol, rtol, budget, max_cost)
    method, sampled = method_and_statistic(problem, method, statistic, goal, max_index)
    options = Options(
        method=method,
        time_limit=time_limit,
        max_index=max_index,
        unbiased=unbiased,
        sampling=sampling,
        rng=rng,
        workers=workers,
        checkpoint=checkpoint,
        keep_outputs=keep_outputs,
        on_failure=on_failure,
        progress=progress,
        calls_model=calls_model,
    )
    if sampling == "importance":
        if evaluations is not None:
            raise ValueError(
                'sampling="importance" chooses its own inputs, so it cannot use evaluations. Leave '
                "one of the two out."
            )
        return estimate_rare_event(estimate, problem, statistic, goal, options)
    earlier = None if evaluations is None else EarlierRuns(evaluations, problem, sampled, options)
    loop = None
    try:
        with (
            recorded() as warnings,
            open_loop(problem, sampled, goal, options) as loop,
        ):
            return _run(loop, statistic, method, warnings, earlier)
    except KeyboardInterrupt as interrupt:
        interrupt.result = _interrupted(loop, statistic, method, [*warnings])  # type: ignore[attr-defined]
        raise


def _run(
    loop: Loop,
    statistic: Statistic,
    method: Method,
    warnings: dict[str, type[UmimcWarning]],
    earlier: EarlierRuns | None,
) -> Result | Results:
    """The stored result of this call, or else a new one, which is stored if it is final."""
    if earlier:
        earlier.attach(loop)
    store, call = loop.checkpoint, loop.call
    if not earlier or earlier.adds:
        loop.check_model()
    if store and (stored := store.result(call)):
        return restore_result(stored, tuple(warnings))
    try:
        answer = earlier.answer(loop) if earlier else _answer(loop, method)
    except Stopped as stop:
        if stop.answer is None:
            return without_estimate(loop, statistic, method, stop.status, [*warnings])
        answer = stop.answer
    if not isinstance(answer, Answer):
        raise TypeError(f"{method}.plan must return run.finish(…), not {answer!r}.")
    with collected() as last:
        result = conclude(loop, statistic, method, loop.qualified(answer), [*warnings])
    if store and answer.status != loop.pause:
        given = warnings | {str(warning): type(warning) for warning in last}
        store.set_result(call, encode_result(result, given))
    for warning in last:
        warn(str(warning), type(warning))
    return result


def _answer(loop: Loop, method: Method) -> Answer:
    """Run the method's plan to its end."""

    def plan(context: Context) -> Steps[Answer]:
        return method.plan(Run(context))

    if loop.checkpoint:
        return run_with_checkpoint(loop, loop.checkpoint, method, plan)
    if uncalibrated(loop.context.statistic):
        return run_with_thresholds(loop, plan)
    return loop.drive(plan(loop.context))


def _interrupted(
    loop: Loop | None, statistic: Statistic, method: Method, warnings: list[str]
) -> Result | Results | None:
    """The best estimate so far. Ctrl-C can land anywhere, and no other error may replace it."""
    try:
        answer = loop.so_far() if loop else None
        if not (loop and answer):
            return None
        with collected():
            return conclude(loop, statistic, method, loop.qualified(answer), warnings)
    except Exception:
        log.debug("No estimate can be made of the batches so far.", exc_info=True)
        return None
