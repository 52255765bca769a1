"""All that the search hands to the estimate. It is frozen before any sample has weight."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .proposal import Component, Proposal


@dataclass(frozen=True)
class Track:
    """A region's boundary on its central line, as the search followed it through the levels.

    Attributes:
        point: Its most likely point, in the limit as far as that can be told.
        distance: Where the line of the proposal meets it at the first index, less the shift.
        slope: That of the output along the line there.
        shifts, ratio: How much further along the line each level is evaluated, from the first.
            Later shifts fall by that ratio. They tend to 0, so they leave the limit as it is,
            and they take most of each level's error out of the differences.
    """

    point: Array
    distance: float
    slope: float
    shifts: Array
    ratio: float

    def shift(self, depth: int) -> float:
        """That of the level which lies so many above the first."""
        last = len(self.shifts) - 1
        return float(self.shifts[min(depth, last)] * self.ratio ** max(depth - last, 0))


@dataclass(frozen=True)
class Plan:
    """A proposal, and how to evaluate its samples.

    Attributes:
        reference: The index whose grids define the scores.
        first: The coarsest index that resembles the finer ones. The hierarchy starts there.
        reviewed: The finest index at which the search looked for more regions.
        tracks: One for each component of the proposal.
        thresholds: Those of sign × Y, ascending. A probability has one.
        uses_lines: Whether samples are audited lines, or else weighted outputs.
        probability: About that of exceeding the middle threshold.
        cost: That of the search.
        doubts: The search's warnings.
    """

    reference: Index
    first: Index
    reviewed: Index
    proposal: Proposal
    tracks: tuple[Track, ...]
    thresholds: Array
    uses_lines: bool
    probability: float
    cost: float = 0.0
    doubts: tuple[str, ...] = ()

    def shifts(self, index: Index) -> Array:
        """Each region's shift at an index."""
        depth = max(np.subtract(index, self.first))
        return np.array([track.shift(depth) for track in self.tracks])

    def encode(self) -> bytes:
        """The plan as a checkpoint keeps it, with every bit of its numbers."""
        return json.dumps(asdict(self), default=_array_to_json).encode()

    @classmethod
    def decode(cls, data: bytes) -> Plan:
        """The plan that was encoded."""
        stored = json.loads(data, object_hook=_array_from_json)
        components = tuple(Component(**own) for own in stored["proposal"]["components"])
        stored["proposal"] = Proposal(components, stored["proposal"]["shares"])
        stored["tracks"] = [Track(**own) for own in stored["tracks"]]
        return cls(**{k: tuple(x) if isinstance(x, list) else x for k, x in stored.items()})


def _array_to_json(array: Array) -> dict[str, Any]:
    return {"shape": array.shape, "numbers": array.ravel().tolist()}


def _array_from_json(stored: dict[str, Any]) -> Any:
    return np.reshape(stored["numbers"], stored["shape"]) if "numbers" in stored else stored
