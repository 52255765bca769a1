"""Quantiles and the means beyond them, as the user states them, and their grids."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, power_of_two
from ...checks import plain_numbers
from ..base import Statistic
from ..linearisation import Projection, Readings
from .cvar import LeastShortfall
from .grid import Placing
from .inversion import Inversion
from .moving_atoms import MovingAtom, pinned
from .pilot_law import Outline
from .sparse import SparseSamples
from .thresholds import AtThresholds, Indicators, Uncalibrated, over_corners

_FEWEST_SAMPLES, _MOST_SAMPLES = 128, 2**16
_IN_THE_TAIL = 12  # first samples beyond the quantile, which place it to a third of a scale
# A run holds about 2 MB for each output of a full grid, and 0.3 MB for a lean one.
_MOST_FULL_GRIDS = 400


@dataclass(frozen=True)
class OfProbability(Uncalibrated):
    """A statistic that is read from each output's law at the quantile of a probability."""

    probability: ArrayLike

    def __post_init__(self) -> None:
        given = plain_numbers(self.probability, "probability", flat=True)
        if not ((np.array(given) > 0) & (np.array(given) < 1)).all():
            raise ValueError(
                f"probability must lie strictly between 0 and 1, not {self.probability!r:.80}. "
                "The 95th percentile has the probability 0.95."
            )
        object.__setattr__(self, "probability", given)

    @property
    def output_axes(self) -> tuple[int, ...]:  # type: ignore[override]
        """The outputs' axis, which follows that of the probabilities if there are several."""
        return (np.ndim(self.probability),)

    def _coordinates(self) -> dict[str, Any]:
        return {"probabilities": self.probability}

    def _first_samples(self, has_levels: bool) -> int:
        p = np.array(self.probability)
        wanted = power_of_two(min(2 * _IN_THE_TAIL / np.minimum(p, 1 - p).min(), _MOST_SAMPLES))
        return max(wanted, _FEWEST_SAMPLES)

    def _places(self, sample: Array) -> Array:
        return np.array(self.probability, dtype=float).reshape(-1, 1)

    def _calibrated(
        self, sample: Array, has_levels: bool, moving: tuple[MovingAtom, ...] = ()
    ) -> Statistic:
        outlines = tuple(map(Outline, pinned(sample.reshape(len(sample), -1), moving).T))
        probabilities = np.array(self.probability, dtype=float).ravel()
        centres = np.array([outline.quantiles(probabilities) for outline in outlines])
        scales = np.array([o.scale(own) for o, own in zip(outlines, centres, strict=True)])
        shape = (*np.shape(self.probability), *sample.shape[1:])
        return self._on(Placing(shape, probabilities, outlines, centres, scales, moving))

    @staticmethod
    @abstractmethod
    def _on(placing: Placing) -> Statistic:
        """The statistic on the grids of a placing."""


@dataclass(frozen=True)
class Quantile(OfProbability):
    """The least y with P(Y ≤ y) ≥ p, for each output. Several p come on the first axis.

    It inverts the distribution function, which is smoothed as in `Probability`, on a grid that
    the run finds. The errors of both are part of `bias`. A quantile that falls on an atom, such
    as a count, is that value exactly, and a note says so. An atom that moves with the level is
    followed to within the tolerance.

    An atom may move with the level, as a digital payoff does if its discount factor depends on the
    time step. A quantile on such an atom has no sampling error, but it does have that level's
    discretisation error. So the run finds the atom's value at finer and finer levels, from about a
    dozen samples each, until the movement still to come is within the tolerance. That movement
    counts as `bias`. With several directions, the run then starts at the last of those levels,
    which can be expensive. An atom that has the same value at the first two levels is taken to be
    fixed.

    - A quantile in a gap between two ranges of values, or between two atoms as a die's median is,
      gets a warning that names both ends, and an interval that holds both. A gap that is only a few
      standard errors wide gets a wider interval, which can still miss more often than 1 time in 20.
    - Fewer than 10 samples beyond it when the budget ends get a warning that says how many it
      takes.
    - A moving atom that a limit on cost or indices keeps the run from following leaves its
      remaining movement as `bias`, and a warning if that is above the tolerance.

    It holds about 2 MB for each output, with one probability. Beyond 400 outputs it uses grids with
    fewer thresholds, which are replaced more often under a tight tolerance. They take about 0.3 MB
    for each output, so a field of 50 × 50 fits in 1 GB.

    Args:
        probability: p, strictly between 0 and 1: a number, or a flat sequence of them.

    Examples:
        >>> import umimc
        >>> from umimc_problems import ivp
        >>> result = umimc.estimate(ivp.problem(), Quantile(0.95), tol=0.05, rng=1)
        >>> abs(result.value - 6.0678) < 0.2
        True
    """

    @staticmethod
    def _on(placing: Placing) -> Statistic:
        lean = len(placing.outlines) > _MOST_FULL_GRIDS
        placing = replace(placing, lean=lean)
        nodes, atoms = placing.grids(both_sides=True)
        widths = [o.widths(*own) for o, *own in zip(placing.outlines, nodes, atoms, strict=True)]
        return (_LeanQuantiles if lean else _Quantiles)(
            placing.shape, nodes, np.array(widths), None, atoms, placing
        )


@dataclass(frozen=True)
class CVaR(OfProbability):
    """The mean of each output's largest share 1 − p. Several p come on the first axis.

    This conditional value at risk, or expected shortfall, is the least value over t of
    t + E[(Y − t)₊] / (1 − p), after Rockafellar and Uryasev. That holds with atoms too. For the
    lower tail, return −Y.

    If no output has shown a second value, as with a rare loss, a run without a budget searches at
    least 65,536 samples for one, and then warns. To look further, give a budget, no tolerance, and
    `method=umimc.MC(0)`. An output that varies starts no search, so a loss too rare for the run's
    samples is then missed, as it would be by a mean.

    Args:
        probability: p, strictly between 0 and 1: a number, or a flat sequence of them.
    """

    @staticmethod
    def _on(placing: Placing) -> Statistic:
        nodes, atoms = placing.grids(both_sides=False)
        return _Excesses(placing.shape, nodes, atoms, placing)


class _Pinning(AtThresholds):
    """A statistic on the grids of a placing, whose moving atoms it pins."""

    placing: Placing

    def features(self, x: Any, *outputs: Array) -> Array:
        return pinned(super().features(x, *outputs), self.placing.moving)


@dataclass(frozen=True, eq=False)
class _LeanQuantiles(Indicators, _Pinning):
    """Each output's distribution function at its nodes, from which its quantiles are read."""

    atoms: Array
    placing: Placing = field(compare=False, repr=False)

    def _project(self, readings: Readings) -> Projection:
        return Inversion(self, readings, Quantile._on)


@dataclass(frozen=True, eq=False)
class _Quantiles(_LeanQuantiles):
    """The distribution functions and then, as further outputs, the probability of each cell.

    Those probabilities' variance tells how much of the nodes' errors cancels between them.
    Without it, an error bar is a little too wide.
    """

    def _difference(self, y: Array, signs: Array) -> SparseSamples:
        return super()._difference(y, signs).with_rises()

    def _inside(self, y: Array) -> Any:
        return _with_cells(super()._inside(y))


@dataclass(frozen=True, eq=False)
class _Excesses(_Pinning):
    """E[(Y − node)₊]. Its kink keeps the differences' rate, so it has one rung and is exact."""

    atoms: Array
    placing: Placing = field(compare=False, repr=False)

    def _signed_sum(self, y: Array, signs: Array) -> Array:
        return over_corners(self._excesses, y, signs)

    def _excesses(self, y: Array) -> Array:
        excess = y[..., np.newaxis] - self.nodes
        return np.maximum(excess, 0.0, out=excess)[..., np.newaxis]

    def _magnitude(self, y: Array) -> Array:
        sizes = np.maximum(abs(y[:_IN_THE_TAIL, 0]).max(axis=0)[:, np.newaxis], abs(self.nodes))
        return sizes[..., np.newaxis, np.newaxis]

    def _project(self, readings: Readings) -> Projection:
        return LeastShortfall(self, readings, CVaR._on)


def _with_cells(values: Any) -> Array:
    """Values by sample, output and node, followed by their rise over the cell above each node."""
    rises = np.diff(values, axis=2, append=values[:, :, -1:])
    return np.concatenate([values, rises], axis=1)
