"""Quantiles from a distribution function on a grid, with their errors.

An error δ in the function moves a quantile by δ over the density. As in Woodruff's interval, that
slope is read from the quantiles at p ± δ. On an atom there is no slope: the quantile is exact,
once the function is known well enough to tell p from both ends of the jump. In a gap of the law
the function stays at p, so no number of samples can tell the gap's two ends apart, and the
distance between them counts as bias.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ...constants import CLEAR, PATIENCE
from ..linearisation import Conclusion, Readings
from .grid import OnGrid
from .interpolation import Curves, at_ends, increasing, pick, with_neighbours
from .smoothing import EXACT, RUNGS, Errors, steady_sum

_SURE = 1 + CLEAR
_AIM = 5.0  # standard errors between p and a jump's end, so that the run ends sure of it
_WINDOW = 8.0  # standard errors on either side, over which a slope has little noise
_CUBIC = 2 / 3  # the share of a chord's averaging of independent errors that a cubic keeps
_SCORES = 0.25  # and normal scores, over which it has little bias
_UNEVEN = 1.5  # a ratio of two slopes that noise seldom gives
_LEAST_WIDENING = 1.5  # two windows that differ less than this cannot show a gap


class _Place(NamedTuple):
    """Where each quantile lies: its cell of the grid, and the share of the way through that."""

    cell: Any
    share: Array
    value: Array
    on_atom: Any


class _Gap(NamedTuple):
    """The ends of a stretch that may hold no values, and whether each is an atom."""

    lowest: Array
    highest: Array
    atom_below: Any
    atom_above: Any


class _Function(Curves):
    """Distribution functions, a row for each component, made monotone."""

    def __init__(self, nodes: Array, values: Array, atoms: Array) -> None:
        super().__init__(nodes, increasing(values), atoms)
        self.atoms, self.jumps = atoms, atoms[:, 1:] == atoms[:, :-1]

    def invert(self, p: Array) -> _Place:
        """The quantiles at p: those of the chords, corrected for each cubic by iteration."""
        cell = np.clip((self.values < p[:, np.newaxis]).sum(axis=1) - 1, 0, self.nodes.shape[1] - 2)
        low, high = at_ends(self.values, cell)
        mass = np.where(high > low, high - low, 1e-100)
        x = linear = np.clip((p - low) / mass, 0, 1)
        a, b = self.sag(cell)
        for _ in range(4):
            x = linear + x * (1 - x) * np.clip((a + b * x) / mass, -0.5, 0.5)
        value = pick(self.nodes, cell) + x * pick(self.widths, cell)
        on_atom = pick(self.jumps, cell)
        return _Place(cell, x, np.where(on_atom, pick(self.atoms, cell), value), on_atom)

    def around(self, p: Array, delta: Array) -> tuple[_Place, _Place]:
        """The quantiles at p ± δ, short of the ends, where they run off."""
        low, high = np.maximum(p - delta, p / 8), np.minimum(p + delta, 1 - (1 - p) / 8)
        return self.invert(low), self.invert(high)

    def span(self, p: Array, delta: Array) -> Array:
        """The distance between the quantiles at p ± δ."""
        low, high = self.around(p, delta)
        return high.value - low.value

    def reach(self, p: Array, delta: Array) -> Array:
        """How far the quantile at p is from the further of those at p ± δ."""
        (low, high), middle = self.around(p, delta), self.invert(p)
        return np.maximum(high.value - middle.value, middle.value - low.value)

    def has_gap(self, p: Array, noise: Array) -> Any:
        """Whether values on both sides of a stretch without any may be the quantile.

        Under a density, a window of probabilities that is k times as wide has about k times the
        span of quantiles. Across a gap it has much the same span. The test lies between, at √k.
        """
        window = _SURE * noise
        low, high = self.around(p, window)
        span = high.value - low.value
        wider = np.minimum(_WINDOW * window, np.minimum(p, 1 - p))
        growth = np.minimum(np.sqrt(wider / window), 2.0)
        flat = (growth * span > self.span(p, wider)) & (wider > _LEAST_WIDENING * window)
        return (span > 0) & (flat | (low.on_atom & high.on_atom))


class Inversion(OnGrid):
    """Each quantile, from its own rung of smoothing."""

    def __init__(self, statistic: Any, readings: Readings, rebuild: Any) -> None:
        super().__init__(statistic, readings, rebuild)
        self._readings = readings
        self._total, variance = steady_sum(readings)
        self._noises = np.sqrt(variance + 0.25 / self.samples**2)
        self._step = np.array([outline.step for outline in self.placing.outlines])[self.outputs]
        self._use(np.ones(len(self.p), dtype=int))

    def adapt(self, tolerance: Array | None) -> None:
        super().adapt(tolerance)
        given = np.full(len(self.p), np.inf) if tolerance is None else tolerance
        steered = np.isfinite(given)
        allowed = np.where(steered, given / np.where(self.slope, -self.slope, 1), self._noise)
        parts, errors = map(self._at_every_rung, (self._readings.parts, self._readings.errors))
        smoothing = Errors.of(parts, errors, self._readings.samples[1:])
        if ((rungs := smoothing.choose(allowed)) > 1).any():
            self._use(rungs)
        self._estimated, clear = (pick(x, rungs) for x in smoothing)
        self.bias = self.coarseness + self.movement - self.slope * clear
        self.smoothed = (rungs < EXACT) & ~self._place.on_atom
        self.slope = np.where(steered, -self._steering(np.where(steered, given, 0)), self.slope)

    def at(self, parts: Array) -> Array:
        return self._function(parts).invert(self.p).value.reshape(self.placing.shape)

    def alone(self, parts: Array) -> Array:
        return self.location + self.slope * (self.blend(parts) - self.blend(self._total))

    def variance(self, covariance: Array) -> Array:
        if len(covariance) == len(self.placing.outlines):
            return super().variance(covariance)  # the cells' masses were not kept
        # A blend of two nodes has s(1 − s) times the variance of their difference less than they.
        cells = covariance.ravel()[self.places[:, 0] + covariance.size // 2]
        saved = _CUBIC * self.weights.prod(axis=1) * cells
        return self.slope**2 * np.maximum(self.blend(covariance) - saved, 0.0)

    def conclude(self, parts: Array, error: Array, bias: Array, smoothed: bool) -> Conclusion:
        function = self._function(parts)
        place = function.invert(self.p)
        error, bias = self._of_function(error, bias)
        noise = np.maximum(error, 0.5 / self.samples) + bias / _SURE
        slope, in_gap = self._slope_for_interval(function, noise), function.has_gap(self.p, noise)
        window = _SURE * noise

        on_atom_error = function.reach(self.p, window) / _SURE
        error = np.where(in_gap, 0.0, np.where(place.on_atom, on_atom_error, slope * error))
        has_density = ~(in_gap | place.on_atom)
        bias = has_density * slope * bias + self._coarseness(function, place, noise)
        value, bias = self.checked(place.value, error, bias)

        gap = self._gap(function, window)
        bias = bias + in_gap * np.maximum(gap.highest - value.ravel(), value.ravel() - gap.lowest)
        # All the samples together describe an atom, as the last round may hold a single one.
        is_atom = self._place.on_atom & (self.location == value.ravel())
        notes = self._note_on_atoms(np.flatnonzero(is_atom & ~in_gap))
        warnings = (*self.warnings(), *self._warning_of_gaps(np.flatnonzero(in_gap), gap, window))
        return Conclusion(value, error, bias, False, notes, warnings)

    def _of_function(self, error: Array, bias: Array) -> tuple[Array, Array]:
        """The planner's errors of the quantiles, as errors of the distribution function."""
        has_slope = self.slope < 0
        scale = np.where(has_slope, -self.slope, 1)
        return np.where(has_slope, error / scale, self._noise), bias / scale + self._estimated

    def _slope_for_interval(self, function: _Function, noise: Array) -> Array:
        """The slope, raised where an end of the 95% interval must get across a narrow gap.

        The usual slope averages over such a gap. The differences' noise makes flat stretches too,
        but only a gap shows in the root alone.
        """
        slope, half_width = self._slope(function, noise), CLEAR * noise
        to_the_end = function.reach(self.p, half_width) / half_width
        root = self._function(self._readings.parts[0])
        of_root = self._slope(root, noise)
        is_uneven = root.reach(self.p, half_width) > _UNEVEN * half_width * of_root
        # Where the interval takes in most of the tail, a steep stretch may be one sample's jump.
        slope = np.where(half_width > self.tail / 2, np.maximum(slope, of_root), slope)
        return np.where(is_uneven, np.maximum(to_the_end, slope), slope)

    def _gap(self, function: _Function, window: Array) -> _Gap:
        """The ends of any gap around each quantile. Within a cell, no interpolation finds one."""
        low, high = function.around(self.p, window)
        lowest = np.where(low.on_atom, low.value, pick(self.nodes, low.cell))
        highest = np.where(high.on_atom, high.value, pick(self.nodes, high.cell + 1))
        return _Gap(lowest, highest, low.on_atom, high.on_atom)

    def _note_on_atoms(self, components: Any) -> tuple[str, ...]:
        if not components.size:
            return ()
        i, others = components[0], len(components) - 1
        more = f" So are {others} more." if others else ""
        mass = pick(np.diff(self._curve.values), self._place.cell)[i]
        how = "close to" if self.movement[i] else "exactly"
        return (
            f"The {self.name(i)} is an atom: the output is {how} {self.location[i]:.12g} with "
            f"a probability of about {min(mass, 1):.2g}.{more}",
        )

    def _warning_of_gaps(self, components: Any, gap: _Gap, window: Array) -> tuple[str, ...]:
        if not components.size:
            return ()
        i, others = components[0], len(components) - 1
        more = f" So may {others} more." if others else ""
        low, high = (
            f"the atom at {end[i]:.12g}" if is_atom[i] else f"near {end[i]:.6g}"
            for end, is_atom in ((gap.lowest, gap.atom_below), (gap.highest, gap.atom_above))
        )
        return (
            f"The {self.name(i)} may be {low} or {high}, as the distribution function "
            f"is within {window[i]:.1g} of {self.p[i]:g} between them.{more} That "
            "distance counts as bias. Ask for a slightly different probability, or for CVaR, "
            "which has no such jumps.",
        )

    def _at_every_rung(self, terms: Array) -> Any:
        """Each component's blend of the differences' parts, by term, component and rung."""
        ladders = terms.reshape(len(terms), -1, len(RUNGS))[1:, self.places // len(RUNGS)]
        return np.einsum("tcnr,cn->tcr", ladders, self.weights)

    def _function(self, parts: Array) -> _Function:
        ladders = parts.reshape(-1, self.nodes.shape[1], len(RUNGS))
        return _Function(self.nodes, ladders[self.outputs, :, self._rungs], self.atoms)

    def _use(self, rungs: Any) -> None:
        """Locate each quantile, on the distribution function at its rung of smoothing."""
        self._rungs = rungs
        self._curve = function = self._function(self._total)
        self._place = place = function.invert(self.p)
        noises = self._noises[self.outputs, :, rungs]
        to_ends = abs(at_ends(function.values, place.cell) - self.p)
        low, high = at_ends(noises, place.cell)
        # On an atom, what matters is the end of the jump that is least sure.
        upper = to_ends[1] * low < to_ends[0] * high
        self._edge = np.choose(upper, to_ends)
        shares = np.where(place.on_atom, upper, place.share)
        self._noise = low + shares * (high - low)
        self.select(place.cell, shares, rungs, len(RUNGS))
        self.slope = -np.where(place.on_atom, self.scale, self._slope(function, self._noise))
        self.value, self.location = place.value.reshape(self.placing.shape), place.value
        self.width = pick(function.widths, place.cell)
        self.coarseness = self._coarseness(function, place, self._noise)

    def _slope(self, function: _Function, noise: Array) -> Array:
        """One over the density, from a window that keeps clear of jumps if it can."""
        masses = np.diff(function.values)
        ends = abs(function.values - self.p[:, np.newaxis])
        apart = np.where(function.jumps & (masses > 0), np.minimum(ends[:, 1:], ends[:, :-1]), 1)
        widest = _SCORES * np.exp(-(ndtri(self.p) ** 2) / 2) / np.sqrt(2 * np.pi)
        delta = np.maximum(CLEAR * noise, np.min([_WINDOW * noise, widest, apart.min(axis=1)], 0))
        delta = np.minimum(delta, self.tail / 2)
        return function.span(self.p, delta) / (2 * delta)

    def _steering(self, tolerance: Array) -> Array:
        """The slopes to plan with: the tolerance over the error allowed in the function."""
        function, noise, on_atom = self._curve, self._noise, self._place.on_atom
        # Where p is the very end of a jump, no number of samples would tell.
        least = np.sqrt(self.p * (1 - self.p) / PATIENCE)
        if not (on_atom | (noise < CLEAR * least)).any():
            return -self.slope
        step = np.maximum(CLEAR * noise, least)
        outside = function.span(self.p, self._edge + step) / step
        allowed = np.maximum(np.maximum(self._edge, noise) / _AIM, least)
        slope = np.minimum(tolerance / allowed, np.where(outside > 0, outside, np.inf))
        # A relative tolerance is 0 on an atom at 0, which is met once the atom is sure.
        slope = np.where((tolerance > 0) | (self._edge > _AIM * noise), slope, self.scale)
        hopeless = function.has_gap(self.p, noise) & (tolerance > 0)
        plain = np.where(hopeless, np.minimum(-self.slope, tolerance / least), -self.slope)
        return np.where(on_atom, slope, plain)

    def _coarseness(self, function: _Function, place: _Place, noise: Array) -> Array:
        """The error of interpolation, by how far the density is from linear round the cell."""
        _, width, _ = with_neighbours(function.widths, place.cell)
        rough = self._roughness(function, place.cell, noise)
        # A cubic's error is of second order in that, and at worst half the cell.
        error = width * np.minimum(rough**2, rough.clip(max=2) / 4)
        error = np.maximum(np.maximum(error, self._step / 2), self.outside(width) / 2)
        off_the_grid = (function.values[:, 0] >= self.p) | (function.values[:, -1] < self.p)
        return np.where(off_the_grid, 8 * width, ~place.on_atom * error)

    def _roughness(self, function: _Function, cell: Any, noise: Array) -> Array:
        """By what share a cell's density is off the line through its neighbours', beyond noise."""
        atom_below, atom_above = ~np.isnan(at_ends(self.atoms, cell))
        before, width, after = with_neighbours(function.widths, cell)
        left, own, right = with_neighbours(function.slopes, cell)
        share = (before + width) / (before + 2 * width + after)
        rough = 2 * abs(left + share * (right - left) - own)
        # Beside an atom only the other side can tell, and between two atoms neither.
        rough = np.where(atom_above, abs(left - own) / 2, rough)
        rough = np.where(atom_below, abs(right - own) / 2, rough)
        rough = np.where(atom_below & atom_above, 2 * own, rough)
        return np.maximum(rough - 2 * _SURE * noise / width, 0.0) / np.where(own > 0, own, np.inf)
