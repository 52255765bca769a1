"""The rough law of one output, from a small sample: its atoms, its local scale, and a grid.

Nothing here enters an estimate. It only says where to look, and how widely to smooth.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Array

REPEATS = 3  # two equal values may be an accident of rounding
_FEWEST_FOR_SCALE = 8
_CELLS_PER_SCALE = 8
_REACH = 6.0  # in scales from a centre; beyond it three cells grow eightfold each
_LEAN_REACH = 1.5  # over four times the error with which a first sample places a quantile
_SHOULDER = 1.5
_SPAN, _POINTS = 3.2, 65  # in normal scores, so from the probability 0.001 to 0.999
_LATTICE_REACH = 96
_FINEST_LATTICE = 64  # steps in a scale


class Outline:
    """What a sample shows of one output.

    Attributes:
        atoms: The values that have a probability of their own.
        step: The spacing of a lattice on which all values lie, as counts do; or 0.
    """

    def __init__(self, sample: Array) -> None:
        self._sample = sample = np.sort(sample)
        values, counts = np.unique(sample, return_counts=True)
        self._discrete = bool(2 * counts[counts > 1].sum() > len(sample) * 1.5)
        self.atoms = values[counts >= REPEATS]
        self.step = _lattice_step(values, self._discrete)
        if self.step and self._discrete:
            self.atoms = values
        rest = sample[~np.isin(sample, self.atoms)]
        self._continuous = len(rest) >= _FEWEST_FOR_SCALE and np.ptp(rest) > 0
        self._knots, self._scales = _local_scales(rest if self._continuous else sample)

    def quantiles(self, probabilities: Array) -> Array:
        """The sample's quantiles at those probabilities."""
        return np.quantile(self._sample, probabilities, method="inverted_cdf")

    def scale(self, places: Array) -> Array:
        """The local scale at some values: the standard deviation of a normal law as dense there.

        In the tails it is reduced, as the density changes faster there.
        """
        return np.interp(places, self._knots, self._scales)

    def span(self) -> Array:
        """Round numbers from end to end of the law, a tenth of a scale apart, and its atoms."""
        points = self._rounded(self._smooth_quantiles(np.linspace(-_SPAN, _SPAN, _POINTS)))
        atoms = self.atoms[:: 1 + len(self.atoms) // _POINTS]
        apart = _distances(points, atoms) > self._blur(points)
        # A point just below an atom shows its jump as one.
        below = atoms - (self.step or self.scale(atoms) / 1000)
        return np.unique(np.concatenate([points[apart], atoms, below[: 1 if self.step else None]]))

    def _smooth_quantiles(self, scores: Array) -> Array:
        """Those at some normal scores, from a broken line that goes on beyond the sample.

        The sample's own quantiles would be spaced too unevenly, and end too soon.
        """
        last = _last_score(self._sample)
        known = np.linspace(-last, last, 7)
        knots = np.quantile(self._sample, ndtr(known))
        end_slopes = np.diff(knots)[[0, -1]] / (known[1] - known[0])
        beyond = scores - scores.clip(-last, last)
        return np.interp(scores, known, knots) + beyond * np.where(beyond < 0, *end_slopes)

    def _rounded(self, points: Array) -> Array:
        """The nearest round numbers, to a twentieth of the local scale, on any lattice."""
        units = 10.0 ** np.floor(np.log10(self.scale(points) / 20))
        points = np.rint(points / units) / (1 / units)
        if not self.step:
            return points
        first = self._sample[0]
        return np.asarray(first + self.step * np.rint((points - first) / self.step))

    def widths(self, places: Array, unseen: Any = ()) -> Array:
        """The widest smoothing at those thresholds. It reaches no atom, which it would halve."""
        atoms = np.union1d(self.atoms, unseen)
        places = np.where(finite := np.isfinite(places), places, self._sample[0])
        widths = np.minimum(self.scale(places), _distances(places, atoms))
        return widths * (finite & self._continuous & (widths > 4 * self._blur(places)))

    def grid(
        self, centres: Array, scales: Array, both_sides: bool, lean: bool
    ) -> tuple[Array, Array]:
        """Nodes that are densest at the expected quantiles, and that mark every atom near those.

        Args:
            centres, scales: The expected quantiles, and the law's local scale at each.
            both_sides: Whether an atom has a node just to either side of it, or one on it.
            lean: Whether to save memory, with a shorter reach and only every other node.

        Returns:
            The increasing nodes, and the atom that each lies at or beside, or NaN.
        """
        scales = np.maximum(scales, 4 * _CELLS_PER_SCALE * self._blur(centres))
        nodes = _graded_nodes(centres, scales, _LEAN_REACH if lean else _REACH)[:: 1 + lean]
        atoms = self._atoms_near(centres, scales)
        atoms = atoms[(nodes[1] < atoms) & (atoms < nodes[-2])]
        spacing = np.minimum(np.diff(nodes, prepend=-np.inf), np.diff(nodes, append=np.inf))
        nodes = nodes[_distances(nodes, atoms) > spacing / 3]
        sides = np.multiply.outer([-1, 1] if both_sides else [0], self._blur(atoms)) + atoms
        labels = np.concatenate([np.full(len(nodes), np.nan), np.tile(atoms, len(sides))])
        order = np.argsort(nodes := np.concatenate([nodes, sides.ravel()]))
        return nodes[order], labels[order]

    def _atoms_near(self, centres: Array, scales: Array) -> Array:
        """The atoms that were seen, and the points of their lattice that may not have been."""
        atoms = self.atoms
        if self.step:
            near = centres[scales < _FINEST_LATTICE * self.step, np.newaxis]
            reach = min(math.ceil(_REACH * scales.max() / self.step), _LATTICE_REACH)
            first = self._sample[0]
            rungs = np.unique(np.rint((near - first) / self.step) + np.arange(-reach, reach + 1))
            unseen = rungs[~np.isin(rungs, np.rint((atoms - first) / self.step))]
            atoms = np.sort(np.concatenate([atoms, first + self.step * unseen]))
        return atoms[np.diff(atoms, prepend=-np.inf) > 4 * self._blur(atoms)]

    def _blur(self, places: Array) -> Array:
        """How far rounding may move a value that is meant to be the same."""
        return 4 * np.spacing(abs(places)) + 1e-11 * self._scales.min()


def _distances(places: Array, atoms: Array) -> Any:
    """From each place to the nearest atom that is not NaN."""
    return np.fmin.reduce(abs(np.subtract.outer(places, atoms)), axis=-1, initial=np.inf)


def _last_score(sample: Array) -> Any:
    """The normal score beyond which a sample has only four values, and at least 1."""
    return max(-ndtri(min(4 / len(sample), 0.5)), 1.0)


def _local_scales(sample: Array) -> tuple[Array, Array]:
    """Quantiles half a normal score apart, and the slope of the quantile function at each."""
    last = _last_score(sample)
    scores, spacing = np.linspace(-last, last, 2 * math.ceil(2 * last) + 1, retstep=True)
    knots = np.quantile(sample, ndtr(scores))
    scales = (knots[2:] - knots[:-2]) / (2 * spacing)
    # Atoms leave flat stretches, and a constant has no scale but its size.
    fallback = (sample - sample[0]).std() or abs(sample[0]) / 1024 or 1.0
    # At the score z a density changes z times as fast as the score does.
    steepness = np.maximum(abs(scores[1:-1]) / _SHOULDER, 1.0)
    return knots[1:-1], np.where(scales > 0, scales, fallback) / steepness


def _lattice_step(values: Array, discrete: bool) -> float:
    """The step of whole numbers, or of values that repeat and are multiples of their least gap."""
    blur = 8 * np.spacing(abs(values).max())
    whole = len(values) > 1 and bool((values == np.rint(values)).all()) and blur < 1e-2
    gaps = np.diff(values)
    if discrete and (gaps := gaps[gaps > blur]).size:
        span = values[-1] - values[0]
        step = span / round(span / gaps.min())
        rungs = (values - values[0]) / step
        if (abs(rungs - np.rint(rungs)) < 1e-6 + blur / step).all() and step > 64 * blur:
            return float(step)
    return float(whole)


def _graded_nodes(centres: Array, scales: Array, reach: float) -> Array:
    """Nodes up to `reach` scales from the centres, further apart the further they are from any.

    Three more on each side, each eight times as far out, catch a quantile that was misjudged.
    """
    walk = [float((centres - reach * scales).min())]
    while walk[-1] < (centres + reach * scales).max():
        walk.append(walk[-1] + np.hypot(scales, walk[-1] - centres).min() / _CELLS_PER_SCALE)
    beyond = (walk[-1] - walk[0]) / 2 * 8.0 ** np.arange(3)
    return np.concatenate([walk[0] - beyond[::-1], walk, walk[-1] + beyond])
