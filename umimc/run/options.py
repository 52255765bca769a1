"""The options of a run, other than its goal, checked in one place for every entry point."""

import math
import os
from dataclasses import dataclass
from typing import Any

from ..checks import one_of, positive_number, require_instance
from ..lattice.hierarchy import Hierarchy, point
from ..lattice.indices import as_bound, within
from ..methods.base import Method
from ..methods.mc import MC
from ..methods.umimc import UMIMC
from ..planning.goal import Goal
from ..problem.problem import Problem, inputs_of
from ..sampling.streams import Seed
from ..statistics.base import Statistic
from ..statistics.distribution.quantile import OfProbability
from ..statistics.distribution.thresholds import Uncalibrated
from .pauses import ExternalSolves

MOST_INPUT_NUMBERS = 2**28
"""Those of one sample at the coarsest index. They take 2 GB, and a sample is copied a few times."""


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate` that have these names, and whether the run needs a model."""

    method: Method = UMIMC()
    time_limit: float | None = None
    max_index: Any = None
    unbiased: bool | str = "auto"
    sampling: str = "random"
    rng: Seed = None
    workers: Any = 1
    checkpoint: str | os.PathLike[str] | None = None
    keep_outputs: bool | None = None
    on_failure: str = "raise"
    progress: bool | None = None
    calls_model: bool = True

    def __post_init__(self) -> None:
        require_instance(self.method, Method, "method", "umimc.UMIMC()")
        if self.time_limit is not None:
            positive_number(self.time_limit, "time_limit")
        if self.unbiased is not True and self.unbiased != "auto":
            raise ValueError(
                f'unbiased must be "auto" or True, not {self.unbiased!r}. For a truncated '
                "estimate, pass method=umimc.MIMC()."
            )
        one_of(self.sampling, "sampling", ("auto", "random", "qmc", "importance"))
        one_of(self.on_failure, "on_failure", ("raise", "skip"))
        if not (self.checkpoint is None or isinstance(self.checkpoint, str | os.PathLike)):
            raise TypeError(f"checkpoint must be a path, not {self.checkpoint!r}.")
        if self.keep_outputs is not None:
            require_instance(self.keep_outputs, bool, "keep_outputs", "True")
        if self.keep_outputs and self.checkpoint is None:
            raise ValueError('keep_outputs needs a file to keep them in. Pass checkpoint="run.db".')

    @property
    def external(self) -> ExternalSolves | None:
        """The workers, if they are a campaign's."""
        return self.workers if isinstance(self.workers, ExternalSolves) else None

    def require_fit(self, problem: Problem) -> None:
        """Refuse a problem that cannot be run with these options."""
        if self.sampling == "importance":
            raise ValueError(
                'sampling="importance" is for one Probability, Quantile or CVaR, in estimate or a '
                "Campaign. Leave sampling out here."
            )
        if problem.model is None and self.calls_model and not self.external:
            raise TypeError(
                "The problem's model is None, so there is nothing to call. Give Problem a function "
                "model(index, x), or run the solver elsewhere through umimc.Campaign."
            )
        if (numbers := inputs_of(problem).size(problem.coarsest)) > MOST_INPUT_NUMBERS:
            raise ValueError(
                f"One sample of the inputs has {numbers:,} numbers at the coarsest index, and the "
                f"limit is {MOST_INPUT_NUMBERS:,}. Give the paths, fields or inner samples fewer "
                "steps, cells or draws there."
            )
        if self.sampling == "qmc" and (obstacle := inputs_of(problem).obstacle_to_nets):
            raise ValueError(
                'sampling="qmc" maps the points of a net through the inputs\' quantiles, '
                f'but {obstacle}. Pass sampling="random", or leave sampling out.'
            )

    def require_unbiased(
        self, problem: Problem, statistic: Statistic, lattice: Hierarchy, goal: Goal
    ) -> None:
        """Refuse a limit or a statistic that rules out `unbiased=True`, if that was asked for."""
        if self.unbiased is not True:
            return
        # A probability is smoothed only between levels, while a quantile is always an inverse.
        kind = Uncalibrated if any(lattice.finest) and not problem.models else OfProbability
        smoothed = [member for member in statistic._members if isinstance(member, kind)]
        if smoothed:
            raise ValueError(
                f"{smoothed[0]} is smoothed or inverted, so unbiased=True cannot apply. For an "
                "unbiased probability, let the model return the event's indicator, and estimate "
                "its Mean(). Otherwise leave unbiased out."
            )
        if not lattice.complete or goal.ceiling < math.inf:
            limit = "max_cost" if lattice.complete else "max_index"
            raise ValueError(
                f"{limit} rules out some of the estimator's draws, so unbiased=True cannot apply. "
                "Leave one of the two out. A budget limits the expected cost, and keeps the "
                "estimate unbiased."
            )

    def lattice(self, problem: Problem) -> Hierarchy:
        """The problem's mixed differences, as far as `max_index` allows them."""
        finest = as_bound(problem.finest, problem.ndim, "finest")
        if problem.models and isinstance(self.method, MC):
            return point((len(problem.models) - 1,))
        bound = tuple(
            map(min, finest, as_bound(self.max_index, problem.ndim, "max_index"), strict=True)
        )
        if not within(problem.coarsest, bound):
            raise ValueError(
                f"max_index={self.max_index!r} is below coarsest={problem.coarsest}. Raise it."
            )
        return Hierarchy(problem.coarsest, finest, bound)


def check_subject(problem: Problem, statistic: Statistic) -> None:
    """Check the types of a problem and a statistic."""
    require_instance(problem, Problem, "problem", "umimc.Problem(model, inputs)")
    require_instance(statistic, Statistic, "statistic", "umimc.Mean()")
