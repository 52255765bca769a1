"""`Estimator`: a plan that is made once, and drawn from many times."""

import copy
import os
from collections.abc import Callable
from contextlib import closing
from typing import Any, Literal, Self

from ..arrays import frozen_value
from ..checks import one_of, positive_number, whole_number
from ..constants import CLEAR, LEAST_MARGIN, PATIENCE
from ..errors import ModelError, RateWarning, warn
from ..estimators.sums import RandomisedSum
from ..inference.convergence import rays_in_need
from ..lattice.indices import Index
from ..methods.base import Method, Run
from ..methods.sums import CoupledSum, IndependentSum
from ..methods.umimc import UMIMC, reason_against_tail
from ..planning.goal import Goal
from ..planning.pilot.pilot import warn_of_doubts
from ..planning.randomised.tuning import Aim
from ..planning.samples import SampleSet
from ..problem.levels import LevelFunction
from ..problem.problem import Problem, declared_cost, gives_pairs
from ..run.loop import open_loop
from ..run.options import Options, check_subject
from ..sampling.streams import Seed, root_key
from ..statistics.base import DerivedStatistic, Statistic
from ..statistics.distribution.thresholds import Uncalibrated
from ..statistics.mean import Mean
from ..workers.pool import choose_workers
from . import file
from .plan import FrozenEstimator
from .sampling import Drawing
from .validity import require_drawable
from .watch import PlanWatch

# The differences are planned for as if they fell from this share of the root's variance, or more.
# Where they are in fact zero, that adds about a tenth to the error of an estimate.
_LEAST_SHARE = 2.0**-10


class Estimator:
    """An unbiased estimator that is planned once, and gives any number of independent estimates.

    `Estimator.fit` plans one from a pilot. The constructor takes a sum with a given tail, and does
    not call the model: each estimate is then one replicate Z of that sum. An estimator prints as
    the expected samples of each index in one estimate; a number far below 1 is the index's chance.

    - Statistics: `Mean`, `Variance`, `Covariance`, `InputCovariance`, `PartialVariance`,
      `CentralMoment`, and a `Statistic` of your own, which cannot be saved. For a ratio, estimate
      its two means; for a probability, the mean of its indicator.
    - Methods: `UMIMC`, `CoupledSum`, `IndependentSum` and `SingleTerm`.
    - Outputs by name: They come flattened, side by side, in the model's order.
    - Nets: `sampling="qmc"` gives each estimate of a mean by `UMIMC` its own scrambled nets. That
      pays where one estimate has thousands of samples. The default is random samples.
    - No margin: If the differences clearly fall no faster than the cost grows, `fit` raises, and if
      the pilot leaves that in doubt it warns. With `max_index` it gives an estimator whose
      `unbiased` is False.
    - Sizes: One estimate takes at most 10⁹ samples, and one call returns at most 2³¹ numbers.
    - Files: `save` replaces a file whole or not at all. `load` takes up to 64 MB and 16 levels of
      nesting, and refuses a plan that is not unbiased for the problem's limit.
    - Failures: A failed sample raises `ModelError`. None is ever dropped.

    Args:
        problem: The model and its inputs.
        statistic: A mean, a variance, a covariance or a central moment.
        method: A `CoupledSum` or an `IndependentSum` that has a `tail`.

    Attributes:
        cost: The expected cost of one estimate. For a given tail it is summed over the first
            30 / ndim levels of each direction, and `cost="time"` counts as the default cost.
        variance: A forecast of the variance of one estimate, or None if there was no pilot.
        unbiased: Whether the expectation of an estimate is exactly the target. It is False if
            `max_index`, or rounding that the pilot met, rules out the finest indices.

    Examples:
        >>> import umimc
        >>> from scipy import stats
        >>> def compound(index, x):
        ...     steps = 2 ** index[0]
        ...     return (1 + x[:, 0] / steps) ** steps
        >>> problem = umimc.Problem(compound, [stats.uniform()])
        >>> estimator = Estimator(problem, method=umimc.CoupledSum(umimc.GeometricTail(1.5)))
        >>> estimates = estimator.sample(100_000, rng=1)
        >>> bool(abs(estimates.mean() - 1.71828) < 0.01)
        True
    """

    def __init__(
        self,
        problem: Problem,
        statistic: Statistic = Mean(),
        *,
        method: CoupledSum | IndependentSum,
    ) -> None:
        _check(problem, statistic, method)
        if not getattr(method, "tail", None):
            raise ValueError(
                "The method has no tail. Give one, as in CoupledSum(GeometricTail(1.5)), or let "
                "a pilot find it with Estimator.fit."
            )
        with open_loop(problem, statistic, Goal(None, None, 0), Options()) as loop:
            context = loop.context
        hierarchy, coupled = method._hierarchy(context.lattice), isinstance(method, CoupledSum)
        tail: Any = method._checked_tail(Run(context))
        formula = RandomisedSum(tail, hierarchy.bound, 1, statistic.order)
        # On shared inputs, the coarser corners have been evaluated for the earlier terms.
        cost = sum(
            samples * context.cost_of(hierarchy.stencil(term)[: coupled or None])
            for term, samples in formula.expected_samples.items()
        )
        self._hold(problem, FrozenEstimator(statistic, hierarchy, formula, coupled, cost))

    @classmethod
    def fit(
        cls,
        problem: Problem,
        statistic: Statistic = Mean(),
        *,
        cost: float,
        method: Method = UMIMC(),
        max_index: int | Index | None = None,
        sampling: Literal["auto", "random", "qmc"] = "auto",
        rng: Seed = None,
    ) -> Self:
        """Run a pilot, and plan the estimator of least variance for a cost.

        The pilot costs about as much as 300 estimates, between 1,500 and 20,000 samples at the
        coarsest index, and more where convergence is in doubt. With `cost="time"` it takes about
        as long as 64 estimates.

        Args:
            problem: The model and its inputs.
            statistic: A mean, a variance, a covariance or a central moment.
            cost: The expected cost of one estimate. It is raised to the least that the plan needs.
            method: `UMIMC`, `CoupledSum`, `IndependentSum` or `SingleTerm`.
            max_index: Never evaluate beyond this index. The estimates then have the bias of what
                that leaves out, and `unbiased` is False.
            sampling: `"auto"` is `"random"`. With `"qmc"`, for a mean by `UMIMC`, every estimate
                scrambles its own nets, which pays where it has thousands of samples.
            rng: The seed of the pilot.

        Raises:
            ValueError: The differences clearly fall too slowly for an unbiased estimator, or one
                estimate would take more than 10⁹ samples.

        Warns:
            RateWarning: They may fall too slowly.
        """
        _check(problem, statistic, method)
        cost, sampling = positive_number(cost, "cost"), "random" if sampling == "auto" else sampling
        if statistic.order > 1:  # a net's points are dependent
            one_of(sampling, "For a variance or a moment, sampling", ("random",))
        root = cost / 256 if problem.cost == "time" else declared_cost(problem, problem.coarsest)
        goal = Goal(None, None, min(PATIENCE * root, 4096 * max(cost, 4 * root)))
        with open_loop(
            problem, statistic, goal, Options(max_index=max_index, sampling=sampling, rng=rng)
        ) as loop:
            pilot, tuner = loop.drive(method._tuner(Run(loop.context)))  # type: ignore[attr-defined]
            sample_set = pilot.sample_set
            # One large estimate gives each term as many samples as its variance deserves. A term
            # with only a few may look far smaller than it is, so the rate predicts it better.
            _, requests = tuner(sample_set, Aim(cost=goal.budget / 16)).draw(sample_set)
            loop.drive(sample_set.run([own for own in requests if own.samples > 3]))
        if max_index is None:
            _require_margin(sample_set)
        warn_of_doubts(sample_set)
        sample_set.allow_for_other_models(_LEAST_SHARE)
        posterior = sample_set.posterior()
        # The root's fewest samples must leave as much again for the other terms.
        tuning = tuner(
            sample_set, Aim(cost=max(cost, 2 * statistic.order * posterior.seen.costs[0]))
        )
        plan = FrozenEstimator(
            statistic,
            sample_set.hierarchy,
            tuning.estimator,
            isinstance(method, CoupledSum),
            tuning.cost,
            frozen_value(tuning.variance(posterior), posterior.projection.value.shape),
            loop.sampler.tracker.form,
        )
        require_drawable(plan.formula)
        return cls.__new__(cls)._hold(problem, plan)

    def sample(
        self,
        size: int | None = None,
        *,
        rng: Seed = None,
        model: Callable[..., Any] | None = None,
        workers: Any = 1,
    ) -> Any:
        """Draw independent estimates. Their samples of an index share a few calls of the model.

        Args:
            size: How many. They lie on a first axis; by default there is one, and no such axis.
            rng: An int, `SeedSequence`, `Generator` or None. One seed gives the same indices and
                inputs whatever the model, so estimates are as smooth in its parameters as it is.
            model: A function to run in place of the problem's. The estimates are unbiased for it.
            workers: As in `estimate`. One seed gives the same bits with any of them.

        Raises:
            ModelError: A sample failed, or the outputs are not of the shape that was planned for.
            ValueError: The estimates would have more than 2³¹ numbers.

        Warns:
            AccuracyWarning: The differences are far larger than the plan allows for.
        """
        problem = copy.copy(self._problem)
        if model:
            problem.model = LevelFunction(model) if gives_pairs(problem) else model
        count = 1 if size is None else whole_number(size, "size")
        key = f"{root_key(rng)} estimates"  # a pilot with the same seed has other inputs
        try:
            with closing(choose_workers(workers)) as pool:
                estimates, roots = self._drawing.estimates(problem, count, key, pool)
        except ModelError as error:
            error.add_note("An Estimator has no on_failure, as dropping samples would bias it.")
            raise
        self._watch.record(estimates, roots)
        return estimates if size else estimates[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as versioned JSON. It holds no code, and no samples."""
        file.write(path, self._plan, self._problem)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem) -> Self:
        """Read a plan that was saved for this problem.

        Raises:
            ValueError: The file is damaged, newer, over 64 MB, or for another problem.
        """
        return cls.__new__(cls)._hold(problem, file.read(path, problem))

    def __repr__(self) -> str:
        statistic, hierarchy, formula, *_ = self._plan
        return (
            f"Estimator of {statistic}: cost {self.cost:.4g}, unbiased={self.unbiased}\n"
            "  index        samples"
        ) + "".join(
            f"\n  {hierarchy.index(term)!s:12} {samples:.4g}"
            for term, samples in formula.expected_samples.items()
            if samples > 1e-3
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"_problem": self._problem, "_plan": self._plan}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._hold(state["_problem"], state["_plan"])

    def _hold(self, problem: Problem, plan: FrozenEstimator) -> Self:
        self._problem, self._plan = problem, plan
        self._drawing, self._watch = Drawing(plan), PlanWatch(plan.variance)
        self.cost, self.variance, self.unbiased = plan.cost, plan.variance, plan.hierarchy.complete
        return self


def _require_margin(sample_set: SampleSet) -> None:
    """Refuse differences that fall too slowly for a tail, and warn if they may.

    There is no truncated sum to fall back on, so a margin that is narrow or unsure is accepted.
    """
    posterior = sample_set.posterior()
    if not (reason := reason_against_tail(sample_set)):
        return
    hopeless = any(ray.margin + ray.error < LEAST_MARGIN for ray in rays_in_need(posterior))
    if hopeless or reason_against_tail(sample_set, CLEAR):
        raise ValueError(f"{reason} Or pass max_index, for an estimator that has a bias.")
    warn(reason, RateWarning)


def _check(problem: Problem, statistic: Statistic, method: Method) -> None:
    """Refuse what cannot be exactly unbiased."""
    check_subject(problem, statistic)
    if problem.models:
        raise ValueError("An Estimator needs levels. For Problem.from_models, use umimc.estimate.")
    if isinstance(statistic, DerivedStatistic | Uncalibrated):
        raise ValueError(
            f"{statistic} cannot be exactly unbiased. Use umimc.estimate for it, or the Mean() of "
            "its parts: a ratio's two outputs, an event's indicator, or a CVaR's hinge."
        )
    if not hasattr(method, "_tuner") or getattr(method, "normalize", "") == "count":
        raise ValueError(
            f"{method} is not an unbiased formula that can be drawn from. Use UMIMC(), "
            "CoupledSum(), IndependentSum() or SingleTerm()."
        )
