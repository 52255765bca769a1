"""All that the search hands to the estimate. It is frozen before any sample has weight."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .lines import Roots, root_calls
from .proposal import Component, Points, Proposal


@dataclass(frozen=True)
class Track:
    """A region's boundary on its central line, as the search followed it through the levels.

    Attributes:
        point: Its most likely point, in the limit as far as that can be told.
        distance: Where the line of the proposal meets it at the first index, less the shift.
        slope: That of the output along the line there; 0 if it jumps, or is flat on one side.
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
        probability: About that of exceeding the middle threshold.
        is_excess: Whether the mean excesses over the thresholds are wanted, for a CVaR.
        root_steps: The secant steps of a line at the first index and at the next; or none, if
            samples are weighted outputs without lines.
        undecided: About the probability that the model itself fails.
        cost: That of the search.
        doubts: The search's warnings.
    """

    reference: Index
    first: Index
    reviewed: Index
    proposal: Proposal
    tracks: tuple[Track, ...]
    thresholds: Array
    probability: float = np.nan
    is_excess: bool = False
    root_steps: tuple[int, ...] = ()
    undecided: float = 0.0
    cost: float = 0.0
    doubts: tuple[str, ...] = ()

    @property
    def uses_lines(self) -> bool:
        """Whether samples are audited lines."""
        return bool(self.root_steps)

    @property
    def thresholds_with_roots(self) -> Array:
        """Those at which a line needs a root. Excesses have no jump, and share the middle one's."""
        return np.median(self.thresholds, keepdims=True) if self.is_excess else self.thresholds

    def root_calls(self, index: Index) -> list[tuple[Index, int]]:
        """The solves that the root of a line takes, by index."""
        return root_calls(self.first, index, self.root_steps) if self.uses_lines else []

    def first_roots(self, points: Points, threshold: float) -> Roots:
        """Where each sample's line would pass a threshold if its region were a half-space."""
        distances, slopes = np.array([(x.distance, x.slope) for x in self.tracks])[points.regions].T
        slopes = np.where(slopes > 0, slopes, 1.0)
        return Roots(distances + (threshold - np.median(self.thresholds)) / slopes, slopes)

    def shifted(self, points: Points, index: Index, t: Array) -> Array:
        """The point at which an index is evaluated, for the position t on each sample's line."""
        return points.at(t + self.shifts(index)[points.regions])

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
        fields: Any = {k: tuple(x) if isinstance(x, list) else x for k, x in stored.items()}
        return cls(**fields)


def _array_to_json(array: Array) -> dict[str, Any]:
    return {"shape": array.shape, "numbers": array.ravel().tolist()}


def _array_from_json(stored: dict[str, Any]) -> Any:
    return np.reshape(stored["numbers"], stored["shape"]) if "numbers" in stored else stored
