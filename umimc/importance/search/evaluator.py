"""The search's view of the model: outputs at points of the score space, within a budget."""

import math

import numpy as np

from ...arrays import Array
from ...lattice.indices import Index
from ...problem.problem import Problem, declared_cost
from ..scores import ScoreSpace
from ..solves import Solver
from .ladder import Ladder
from .rays import Margin

_NUMBERS_AT_ONCE = 2**22
_ORDINARY_SCORES = (0.0, 0.1, -0.1, 0.2, -0.2, 0.3, -0.3)


class OutOfBudget(Exception):
    """The search would cost more than it may."""


class Evaluator:
    """Gives sign × Y, or NaN where the model fails, and keeps account.

    Args:
        allowance: The most that the search may cost.

    Attributes:
        cost, solves: The totals so far.
        highest: The highest of the signed outputs.
        deepest: The finest index that was evaluated.
        failed: The points at which the model failed, by index.
    """

    def __init__(
        self,
        problem: Problem,
        space: ScoreSpace,
        ladder: Ladder,
        sign: float,
        solver: Solver,
        allowance: float,
    ) -> None:
        self._problem, self._sign, self._solver, self._allowance = problem, sign, solver, allowance
        self.space, self.ladder = space, ladder
        self.cost, self.solves, self.deepest = 0.0, 0, problem.coarsest
        self.highest = -math.inf
        self._working: set[Index] = set()
        self.failed: dict[Index, list[Array]] = {}

    def require_model(self, index: Index) -> None:
        """Raise the model's error if it fails on several ordinary inputs, as no tail explains."""
        u = np.outer(_ORDINARY_SCORES, np.ones(self.space.dimension))
        x = self.space.without_noise(u, index)
        self._charge(index, len(u))
        self._working.add(index)
        if len((solved := self._solver(index, x)).failures) == len(u):
            error = solved.error(self._problem, index, x, 0)
            error.add_note(
                "It failed on ordinary inputs, so skipping cannot help. If that index is too fine "
                "to run, pass max_index."
            )
            raise error

    def margin(self, depth: int, threshold: float) -> Margin:
        """The margin at a depth, for samples without noise."""
        return self.margin_at(self.ladder.index(depth), threshold)

    def margin_at(self, index: Index, threshold: float) -> Margin:
        """The same at an index."""
        no_noise = np.zeros(self.space.noise_size(index))
        return lambda u: (
            self.outputs(index, u, np.broadcast_to(no_noise, (len(u), no_noise.size)), index)
            - threshold
        )

    def noise(self, rng: np.random.Generator, n: int, finest: Index) -> Array:
        """That of `n` samples, for the indices up to `finest`."""
        return rng.standard_normal((n, self.space.noise_size(finest)))

    def outputs(self, index: Index, u: Array, noise: Array, finest: Index) -> Array:
        """Those of points with noise that was drawn for `finest`."""
        self._charge(index, len(u))
        rows = max(_NUMBERS_AT_ONCE // max(noise.shape[1], u.shape[1]), 1)
        y = np.empty(len(u))
        for own in (slice(start, start + rows) for start in range(0, len(u), rows)):
            solved = self._solver(index, self.space.inputs(u[own], noise[own], finest, index))
            y[own] = self._sign * solved.outputs
            self.cost += solved.seconds if self._problem.cost == "time" else 0.0
        self.highest = float(np.fmax.reduce(y, initial=self.highest))
        if not np.isnan(y).all():
            self._working.add(index)
        elif index not in self._working:
            self.require_model(index)
        if np.isnan(y).any():
            self.failed.setdefault(index, []).append(u[np.isnan(y)])
        return y

    def _charge(self, index: Index, n: int) -> None:
        cost = 0.0 if self._problem.cost == "time" else n * declared_cost(self._problem, index)
        if self.cost + cost > self._allowance:
            raise OutOfBudget
        self.cost += cost
        self.solves += n
        self.deepest = max(self.deepest, index)
