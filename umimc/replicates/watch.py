"""Noticing that the estimates contradict their plan, as after a change of the model."""

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, warn

WINDOW = 256  # the fewest estimates that are judged together
# The differences may add this many times the expected variance. One estimate counts for at most
# the second multiple, so that the rare large weights of a sound plan cannot raise the alarm.
_TOO_LARGE, _CAP = 8.0, 100.0


class PlanWatch:
    """Warns, once, if the differences add far more variance than the plan and the root explain.

    A model in other units scales the root's variance too, and is as well served by the plan.

    Args:
        planned: The variance of one estimate, or None if there was no pilot to contradict.
    """

    def __init__(self, planned: Array | float | None) -> None:
        self._planned = planned
        self._recent: list[Array] = []

    def record(self, estimates: Array, roots: Array) -> None:
        """Take some estimates, with what the root added to each of the first."""
        if self._planned is None:
            return
        self._recent.append(np.stack([estimates[: len(roots)] - roots, roots], axis=1))
        if sum(map(len, self._recent)) < WINDOW:
            return
        window, self._recent = np.concatenate(self._recent), []
        # Successive differences do not see the drift of a model that changes from call to call.
        of_differences, of_root = np.moveaxis(np.diff(window, axis=0) ** 2 / 2, 1, 0)
        expected = np.maximum(of_root.mean(axis=0), self._planned)
        found = np.minimum(of_differences, _CAP * expected).mean(axis=0)
        if (found > _TOO_LARGE * expected).any():
            self._planned = None
            warn(
                "The differences between levels are far larger than in the model that this plan "
                "was fitted to. The estimates are unbiased, but the finer levels run too seldom, "
                "so an average may be further off than its spread shows. Fit again at the present "
                "parameters, with Estimator.fit(Problem(model, …), cost=…).",
                AccuracyWarning,
            )
