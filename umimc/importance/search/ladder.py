"""The indices that the search visits: the coarsest, and then every direction refined at once."""

import math

import numpy as np

from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Index
from ...problem.problem import Problem, declared_cost

# Costs are multiples of one solve at the coarsest index.
_CHEAP, EXPENSIVE = 16.0, 256.0
_MOST_LEVELS_AHEAD = 4


class Ladder:
    """Those indices by their *depth*, which is 0 for the coarsest.

    Attributes:
        last: The greatest depth that may be evaluated, or infinity.
        target: The depth at which the problem's hierarchy ends, or infinity.
    """

    def __init__(self, problem: Problem, lattice: Hierarchy) -> None:
        self._problem = problem
        self._bound = np.add(problem.coarsest, lattice.bound)
        self.last = max(lattice.bound)
        self.target = max(lattice.finest)

    def index(self, depth: int) -> Index:
        """That of a depth."""
        levels = np.minimum(np.add(self._problem.coarsest, depth), self._bound)
        return tuple(map(int, levels))

    def cost(self, depth: int) -> float:
        """That of a solve there; infinite beyond the last."""
        if depth > self.last:
            return math.inf
        here, coarsest = (declared_cost(self._problem, self.index(k)) for k in (depth, 0))
        return here / coarsest

    def deepest(self, least: int, most: int, cost: float) -> int:
        """The greatest depth up to `most` within a cost, but at least `least` if that exists."""
        depth = int(min(least, self.last))
        while depth < most and self.cost(depth + 1) <= cost:
            depth += 1
        return depth

    def review(self, base: int) -> int:
        """Where to look again: two levels on unless that is expensive, and more while cheap."""
        least = self.deepest(base + 1, base + 2, EXPENSIVE)
        return self.deepest(least, base + _MOST_LEVELS_AHEAD, _CHEAP)
