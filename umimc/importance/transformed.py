"""The problem that is handed to `estimate`: its inputs are normal scores, its outputs are weighted.

Its mean at each index is a probability, or a mean excess, of the user's model there. So the methods
need no weights, and all that they promise of a mean holds for it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index
from ..problem.inputs.source import NET_COORDINATES, Grid, Source, _ArrayInput
from ..problem.problem import Problem, declared_cost
from ..run.pauses import Unfinished
from ..sampling.failures import Outage
from .contributions import Contributions, contributions, solves_per_sample
from .event import Event
from .plan import Plan
from .proposal import EXTRA_SCORES, WIDE, Points
from .scores import ScoreSpace
from .solves import Solver

_FAR_OUT = 1.0  # beyond a region's likeliest point, in standard deviations
_NEGLIGIBLE = 1e-60  # of the probability; smaller parts of the report would underflow when squared


class Refusal(Outage):
    """Carries an error of the user's model past the run, which would blame the scores for it."""


class Scores(_ArrayInput, Source):
    """The one input. A sample is the index that it is drawn for, then its scores, then its noise.

    Every corner of a difference gets the same sample, and makes its own paths and fields of it.
    """

    def __init__(self, space: ScoreSpace, ndim: int) -> None:
        self._space, self._ndim = space, ndim
        self._steered = EXTRA_SCORES + space.dimension

    def _source(self, name: str, coarsest: Index) -> Source:
        return self

    def grid(self, index: Index) -> Grid:
        return tuple(1 << level for level in index) if self._space.refined else ()

    def size(self, grid: Grid) -> int:
        return self._ndim + self.dimension(grid)

    def dimension(self, grid: Grid) -> int:
        return self._steered + self._space.noise_size(self._index(grid))

    def shares(self, grid: Grid) -> Array:
        return 0.5 / np.arange(1.0, min(self._steered, NET_COORDINATES) + 1) ** 2

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        rest = rng.standard_normal((len(points), self.dimension(grid) - points.shape[1]))
        return self.from_scores(np.hstack([ndtri(points), rest]), grid)

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return np.hstack([np.tile(self._index(grid), (len(scores), 1)), scores])

    def settings(self) -> dict[str, Any]:
        return {}

    def split(self, samples: Array) -> tuple[Index, Array, Array]:
        """The index, the scores and the noise of some samples of one draw."""
        index, scores, noise = np.split(samples, [self._ndim, self._ndim + self._steered], axis=1)
        return tuple(map(int, index[0])), scores, noise

    def _index(self, grid: Grid) -> Index:
        return tuple(count.bit_length() - 1 for count in grid) or (0,) * self._ndim


@dataclass(frozen=True)
class Sampling:
    """All that turns scores into weighted outputs.

    Attributes:
        skips: Whether the model may fail on any sample, and not only far out in the tails.
    """

    problem: Problem
    event: Event
    plan: Plan
    space: ScoreSpace
    solver: Solver
    skips: bool

    def parts(self, index: Index, samples: Array) -> Array:
        """A row for each sample: its value at each threshold, and then what the report needs.

        That is the value at the middle threshold by region, its stray part, and the undecided mass.
        """
        finest, scores, noise = Scores(self.space, len(index)).split(samples)
        points = self.plan.proposal.draw(scores[:, 0], scores[:, EXTRA_SCORES:])
        last: Any = None

        def outputs(rung: Index, u: Array) -> Array:
            nonlocal last
            x = self.space.inputs(u, noise, finest, rung)
            last = x, self.solver(rung, x)
            return self.event.sign * last[1].outputs

        found = contributions(self.plan, outputs, index, points, ndtr(scores[:, 1]))
        x, solved = last
        for row in () if self.skips else solved.failures:
            if not self._is_far_out(points, row):
                raise solved.error(self.problem, index, x, row)
        return self._side_by_side(found, points)

    def cost(self, index: Index) -> float:
        """That of all the solves of one sample."""
        calls = solves_per_sample(self.plan, index)
        return sum(count * declared_cost(self.problem, rung) for rung, count in calls)

    def _is_far_out(self, points: Points, row: int) -> bool:
        """Whether a sample is there for safety, or lies well behind the boundary of its region."""
        boundary = self.plan.tracks[points.regions[row]].distance
        return bool(points.laws[row] == WIDE or points.t[row] > boundary + _FAR_OUT)

    def _side_by_side(self, found: Contributions, points: Points) -> Array:
        middle = len(found.values) // 2
        is_own = points.regions == np.arange(len(self.plan.tracks))[:, np.newaxis]
        report = np.vstack([found.values[middle] * is_own, found.stray[middle], found.undecided])
        report[abs(report) < _NEGLIGIBLE * self.plan.probability] = 0.0
        return np.vstack([found.values, report]).T


@dataclass(frozen=True)
class ImportanceSampling:
    """The transformed model. A checkpoint knows it by its subject alone, and keeps the plan."""

    subject: str
    sampling: Any = field(default=None, compare=False)

    def __call__(self, index: Index, x: dict[str, Array]) -> Array:
        samples, plan = np.atleast_2d(x["scores"]), self.sampling.plan
        try:
            parts = self.sampling.parts(index, samples)
        except Unfinished:  # a campaign goes on to ask for the other corners, and drops these
            parts = np.zeros((len(samples), len(plan.thresholds) + len(plan.tracks) + 2))
        except ModelError as error:
            raise Refusal(str(error)) from error
        return parts if x["scores"].ndim > 1 else parts[0]


def transformed_problem(
    problem: Problem, model: ImportanceSampling, space: ScoreSpace, vectorized: bool
) -> Problem:
    """The problem of a model. Without its sampling, it serves only to open a checkpoint."""
    sampling: Sampling | None = model.sampling
    return Problem(
        model,
        {"scores": Scores(space, problem.ndim)},
        ndim=problem.ndim,
        cost=sampling.cost if sampling and problem.cost != "time" else problem.cost,
        finest=problem.finest,
        coarsest=sampling.plan.first if sampling else problem.coarsest,
        vectorized=vectorized,
        batch_size=problem.batch_size,
    )
