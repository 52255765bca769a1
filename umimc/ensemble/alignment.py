"""Putting a cheap model's outputs on the target's scale, so that one threshold serves both.

Any fixed map of a cheap model is one more cheap model, so a poor one costs efficiency and no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_KNOTS = 9
_RUNS_FOR_A_KNOT = 4
# A map of more knots is taken only if it leaves at most this share of the squared residuals.
_CLEARLY_BETTER = 0.5


class Alignment(NamedTuple):
    """A piecewise linear map for each model and output, which goes on straight beyond its ends.

    Attributes:
        knots, values: Its points, with the axes (models, outputs, knots).
        likeness: For each model, 1 less the spread of its residuals over the target's; at least 0.
    """

    knots: Array
    values: Array
    likeness: Array

    @classmethod
    def fit(cls, outputs: Array, models: Sequence[int], count: int) -> Alignment:
        """That of `count` models, from the outputs of some, of which the first is the target.

        Args:
            outputs: Their axes are (samples, models, outputs).
            models: The positions of those models. The others stay as they are.
            count: The number of all the models.
        """
        knots = np.tile(np.arange(float(_KNOTS)), (count, outputs.shape[2], 1))
        values, likeness, target = knots.copy(), np.zeros(count), outputs[:, 0]
        for k, own in zip(models[1:], outputs.swapaxes(0, 1)[1:], strict=True):
            for i, (x, y) in enumerate(zip(own.T, target.T, strict=True)):
                knots[k, i], values[k, i] = _best_map(x, y)
            residual, spread = (_apply(knots[k], values[k], own) - target).std(0), target.std(0)
            if spread.any():
                likeness[k] = max(1 - np.mean(residual[spread > 0] / spread[spread > 0]), 0.0)
        likeness[-1] = 1.0
        return cls(knots, values, likeness)

    def __call__(self, y: Array, models: Sequence[int]) -> Array:
        """Outputs with the axes (samples, models, outputs), on the target's scale."""
        target = len(self.likeness) - 1
        mapped = [
            own if k == target else _apply(self.knots[k], self.values[k], own)
            for k, own in zip(models, y.swapaxes(0, 1), strict=True)
        ]
        return np.stack(mapped, axis=1)


def _apply(knots: Array, values: Array, x: Array) -> Array:
    """One model's maps, on outputs with the axes (samples, outputs)."""
    if np.array_equal(knots, values):
        return x  # exactly, so that an atom stays on its side of a threshold
    slopes = np.diff(values) / np.diff(knots)
    place = np.arange(len(knots)), (x[..., np.newaxis] > knots[:, 1:-1]).sum(axis=-1)
    return np.asarray(values[place] + slopes[place] * (x - knots[place]))


def _best_map(x: Array, y: Array) -> tuple[Array, Array]:
    """The identity, a line or a curve from x to y: the simplest that no other clearly beats."""
    identity = np.arange(float(_KNOTS))
    best, least = (identity, identity), np.sum((x - y) ** 2)
    most = min(len(np.unique(x)), len(np.unique(y))) // _RUNS_FOR_A_KNOT
    for pieces in (2, min(most, _KNOTS)) if most >= 2 else ():
        for sign in 1, -1:
            knots, values = _matched_quantiles(x, sign * y, pieces)
            if (np.diff(knots) > 0).all():
                found = _apply(knots[np.newaxis], sign * values[np.newaxis], x[:, np.newaxis])
                if (squares := np.sum((found[:, 0] - y) ** 2)) < _CLEARLY_BETTER * least:
                    best, least = (knots, sign * values), squares
    return best


def _matched_quantiles(x: Array, y: Array, pieces: int) -> tuple[Array, Array]:
    """The means of equal parts of sorted x and of sorted y, filled up to `_KNOTS` points."""
    places = np.sort(np.append(np.arange(pieces), np.linspace(0, 1, _KNOTS - pieces + 2)[1:-1]))
    means = ([part.mean() for part in np.array_split(np.sort(own), pieces)] for own in (x, y))
    knots, values = (np.interp(places, np.arange(pieces), own) for own in means)
    return knots, values
