"""Where the quantiles are thought to lie, and how a run moves its grids if they do not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...constants import CLEAR
from ..linearisation import Readings, Selection
from .moving_atoms import MovingAtom
from .pilot_law import Outline

_IN_THE_TAIL = 10  # samples beyond a quantile, short of which their spread says little
_FORESIGHT = 8.0  # what a cubic's error grows by in cells that are twice as wide


@dataclass(frozen=True, eq=False)
class Placing:
    """A guess at each quantile and at the scale round it, from which the grids are made.

    Attributes:
        shape: The shape of the statistic's value.
        outlines: The rough law of each output.
        centres, scales: The guesses, by output and probability.
        moving: The atoms that are pinned, as they move with the level.
        lean: Whether the grids have few nodes, to save memory.
    """

    shape: tuple[int, ...]
    probabilities: Array
    outlines: tuple[Outline, ...]
    centres: Array
    scales: Array
    moving: tuple[MovingAtom, ...] = ()
    lean: bool = False

    def grids(self, both_sides: bool) -> tuple[Array, Array]:
        """The nodes of each output, and their atoms. Shorter grids go on upward in equal steps."""
        each = zip(self.outlines, self.centres, self.scales, strict=True)
        grids = [own.grid(centres, scales, both_sides, self.lean) for own, centres, scales in each]
        nodes, atoms = np.full((2, len(grids), max(len(own) for own, _ in grids)), np.nan)
        for row, (own, labels) in enumerate(grids):
            more = np.arange(1, nodes.shape[1] - len(own) + 1)
            nodes[row] = np.concatenate([own, own[-1] + (own[-1] - own[-2]) * more])
            atoms[row, : len(own)] = labels
        return nodes, atoms


class OnGrid(Selection):
    """Components that are read off their output's grid near a quantile.

    Attributes:
        outputs, p: Each component's output and probability.
        nodes, atoms: Its grid.
        scale: The law's local scale at its expected quantile.
        location, width: Where its quantile seems to be, and the width of the cell there.
        coarseness: The error that the grid may add.
    """

    # Whether the value depends on all of the law above the quantile, or on the quantile alone.
    _uses_upper_tail = False
    # The components that want more samples for a reason of the statistic's own.
    _doubtful: Any = False

    location: Array
    width: Array
    coarseness: Array

    def __init__(
        self, statistic: Any, readings: Readings, rebuild: Callable[[Placing], Any]
    ) -> None:
        """`statistic` has `placing`, `nodes` and `atoms`; `rebuild` makes it for a new placing."""
        self.placing = placing = statistic.placing
        self._rebuild, self.samples = rebuild, readings.samples[0]
        which, self.outputs = np.indices(placing.centres.T.shape).reshape(2, -1)
        self.p = placing.probabilities[which]
        self.nodes, self.atoms = statistic.nodes[self.outputs], statistic.atoms[self.outputs]
        self.scale = placing.scales.T.ravel()
        self.tail = np.minimum(self.p, 1 - self.p)
        self.scarce = self.samples * self.tail < _IN_THE_TAIL
        self.controlled = np.ones(len(self.p), dtype=bool)

    def adapt(self, tolerance: Array | None) -> None:
        steering = True if tolerance is None else np.isfinite(tolerance)
        self.unsettled = bool(((self.scarce | self._doubtful) & steering).any())
        self._moves_too_far = self.movement > (np.inf if tolerance is None else tolerance)

    def select(self, cells: Any, shares: Array, rungs: Any = 0, ladder: int = 1) -> None:
        """Blend the two nodes of each component's cell."""
        first = (self.outputs * self.nodes.shape[1] + cells) * ladder + rungs
        self.places = first[:, np.newaxis] + [0, ladder]
        self.weights = np.stack([1 - shares, shares], axis=1)

    def outside(self, widths: Array) -> Array:
        """The widths of cells too far from the expected quantile to show any shape; else 0."""
        return widths * (widths > self.scale)

    @property
    def movement(self) -> Array:
        """How far each component may be off because an atom was not followed to its limit."""
        movement = np.zeros(len(self.p))
        for output, values, radius in self.placing.moving:
            above = values[-1] - self.location
            matters = (above >= -radius) & ((above <= radius) | self._uses_upper_tail)
            movement = np.maximum(movement, radius * (matters & (self.outputs == output)))
        return movement

    def checked(self, value: Array, error: Array, bias: Array) -> tuple[Array, Array]:
        """The final value and its bias, unless all the samples together clearly contradict it.

        Plans see the terms at one cell only. If the law moves wholly past that from level to
        level, they leave out terms that matter.
        """
        pooled, value = self.value.ravel(), value.ravel()
        astray = abs(value - pooled) > (2 * CLEAR) ** 2 * error + bias + self.width
        # Where nothing varies, the last round may be a single sample, which shows no law.
        bias = bias + (astray & (error > 0)) * abs(value - pooled)
        value = np.where(astray | (error == 0), pooled, value)
        return value.reshape(self.placing.shape), bias + self.movement

    def refined(self, error: Array, allowed: Array) -> Any:
        located = (self.width > 2 * error) & ~self.scarce
        if not (located & (self.coarseness > allowed)).any():
            return None
        # The run begins again, so grids that may soon prove too coarse are replaced as well.
        coarse = located & (self.coarseness > allowed / _FORESIGHT)
        # A quantile beyond the grid has a coarseness far above the last cell's width.
        # A lean grid has a short reach, and so must not shrink as fast.
        scales = np.maximum(self.width * (1 + self.placing.lean), self.coarseness)
        old, shape = self.placing, self.placing.centres.T.shape
        centres = np.where(coarse, self.location, old.centres.T.ravel()).reshape(shape).T
        scales = np.where(coarse, scales, self.scale).reshape(shape).T
        return self._rebuild(replace(old, centres=centres, scales=scales))

    def name(self, component: int | np.integer) -> str:
        """What a message calls a component's quantile."""
        of = f" of output {self.outputs[component]}" if self.outputs.any() else ""
        return f"{self.p[component]:g} quantile{of}"

    def warnings(self) -> list[str]:
        """Warnings of too few samples beyond a quantile, a moving atom, or a grid that missed."""
        warnings = []
        for i in np.flatnonzero(self.scarce)[:1]:
            warnings.append(
                f"Of {self.samples:,.0f} samples too few lie beyond the {self.name(i)} to show "
                "its error, which may be far larger than is reported. It takes "
                f"{_IN_THE_TAIL / self.tail[i]:,.0f}: allow more cost, or give it a tolerance. "
                'For one far quantile or CVaR, pass sampling="importance".'
            )
        for i in np.flatnonzero(self._moves_too_far)[:1]:
            warnings.append(
                f"An atom at or above the {self.name(i)} moves with the level, and could not be "
                "followed to within the tolerance. The rest of its way counts as bias. Raise any "
                "budget or max_index, or else give Problem a finer coarsest."
            )
        is_off_the_grid = (self.location <= self.nodes[:, 0]) | (self.location >= self.nodes[:, -1])
        for i in np.flatnonzero(is_off_the_grid & ~self.scarce)[:1]:
            warnings.append(
                f"The {self.name(i)} lies beyond the range that the coarse levels suggested, so "
                "the error may be far larger than is reported. Allow more cost, or give Problem a "
                "finer coarsest."
            )
        return warnings
