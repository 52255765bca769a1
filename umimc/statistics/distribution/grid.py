"""Where the quantiles are thought to lie, and how a run moves its grids if they do not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...constants import CLEAR
from ..linearisation import Readings, Selection
from .pilot_law import Outline

_IN_THE_TAIL = 10  # samples beyond a quantile, short of which their spread says little


@dataclass(frozen=True, eq=False)
class Placing:
    """A guess at each quantile and at the scale round it, by output and probability."""

    shape: tuple[int, ...]
    probabilities: Array
    outlines: tuple[Outline, ...]
    centres: Array
    scales: Array

    def grids(self, both_sides: bool) -> tuple[Array, Array]:
        """The nodes of each output, and their atoms. Shorter grids go on upward in equal steps."""
        each = zip(self.outlines, self.centres, self.scales, strict=True)
        grids = [outline.grid(centres, scales, both_sides) for outline, centres, scales in each]
        nodes, atoms = np.full((2, len(grids), max(len(grid.nodes) for grid in grids)), np.nan)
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
        location, width: Where its quantile seems to be, and the width of the cell there.
        coarseness: The error that the grid may add.
    """

    location: Array
    width: Array
    coarseness: Array

    def __init__(
        self,
        placing: Placing,
        nodes: Array,
        atoms: Array,
        readings: Readings,
        rebuild: Callable[[Placing], Any],
    ) -> None:
        self.placing, self._rebuild, self.samples = placing, rebuild, readings.samples[0]
        self.outputs = np.tile(np.arange(len(nodes)), len(placing.probabilities))
        self.p = np.repeat(placing.probabilities, len(nodes))
        self.nodes, self.atoms = nodes[self.outputs], atoms[self.outputs]
        self.tail = np.minimum(self.p, 1 - self.p)
        self.scarce = self.samples * self.tail < _IN_THE_TAIL
        self.controlled = np.ones(len(self.p), dtype=bool)

    def adapt(self, tolerance: Array | None) -> None:
        steering = True if tolerance is None else np.isfinite(tolerance)
        self.unsettled = bool((self.scarce & steering).any())

    def select(self, cells: Any, shares: Array, rungs: Any = 0, ladder: int = 1) -> None:
        """Blend the two nodes of each component's cell."""
        first = (self.outputs * self.nodes.shape[1] + cells) * ladder + rungs
        self.places = first[:, np.newaxis] + [0, ladder]
        self.weights = np.stack([1 - shares, shares], axis=1)

    def outside(self, widths: Array) -> Array:
        """The widths of cells too far from the expected quantile to show any shape; else 0."""
        return np.asarray(widths * (widths > self.placing.scales.T.ravel()))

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
        return value.reshape(self.placing.shape), bias

    def refined(self, error: Array, allowed: Array) -> Any:
        coarse = (self.coarseness > allowed) & (self.width > 2 * error) & ~self.scarce
        if not coarse.any():
            return None
        # A quantile beyond the grid has a coarseness far above the last cell's width.
        scales = np.maximum(self.width, self.coarseness)
        old, shape = self.placing, self.placing.centres.T.shape
        centres = np.where(coarse, self.location, old.centres.T.ravel()).reshape(shape).T
        scales = np.where(coarse, scales, old.scales.T.ravel()).reshape(shape).T
        return self._rebuild(replace(old, centres=centres, scales=scales))

    def name(self, component: int) -> str:
        """What a message calls a component's quantile."""
        of = f" of output {self.outputs[component]}" if self.outputs.any() else ""
        return f"{self.p[component]:g} quantile{of}"

    def scarcity(self) -> tuple[str, ...]:
        """A warning, if too few samples lie beyond a quantile."""
        if not self.scarce.any():
            return ()
        first = int(np.argmax(self.scarce))
        return (
            f"Of {self.samples:,.0f} samples too few lie beyond the {self.name(first)} to show "
            "its error, which may be far larger than is reported. It takes "
            f"{_IN_THE_TAIL / self.tail[first]:,.0f}: allow more cost, or give it a tolerance.",
        )
