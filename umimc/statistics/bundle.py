"""Several statistics of the same evaluations, as one statistic that one planner can serve."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import require_instance
from ..problem.outputs import OutputSpec
from ..problem.problem import Problem
from .base import Statistic
from .linearisation import Projection, Readings
from .summaries.packing import Packing, sections
from .summaries.summary import Features, Members, Summary

Designs = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, repr=False)
class Bundle(Statistic):
    """Statistics by name. Its features are theirs one after another, and its parts are packed.

    Attributes:
        shared: Every design that some member needs.
        uses: For each member, the positions of its own among those.
        settings: The `repr` of each member that is no dataclass, for a checkpoint to recognise.
    """

    names: tuple[str, ...]
    members: tuple[Statistic, ...]
    shared: Designs = field(compare=False)
    uses: Designs = field(compare=False)
    settings: tuple[str, ...] = ()

    @classmethod
    def of(cls, statistics: Mapping[str, Statistic], problem: Problem) -> Bundle:
        """Check a user's dict."""
        if not statistics:
            raise ValueError('The dict of statistics is empty. Give one, as {"mean": Mean()}.')
        for name, member in statistics.items():
            if not isinstance(name, str):
                raise TypeError(f"The statistics' names must be strings, not {name!r}.")
            require_instance(member, Statistic, f"statistic[{name!r}]", "umimc.Mean()")
        members = tuple(statistics.values())
        own = [member.designs(problem) for member in members]
        shared = tuple(dict.fromkeys(design for designs in own for design in designs))
        uses = tuple(tuple(map(shared.index, designs)) for designs in own)
        settings = tuple(repr(member) for member in members if not dataclasses.is_dataclass(member))
        return cls(tuple(statistics), members, shared, uses, settings)

    @property
    def order(self) -> int:  # type: ignore[override]
        """The largest of its members'."""
        return max(member.order for member in self.members)

    @property
    def _freezes_inputs(self) -> bool:  # type: ignore[override]
        return any(member._freezes_inputs for member in self.members)

    @property
    def _members(self) -> tuple[Statistic, ...]:
        return self.members

    @property
    def _is_bundle(self) -> bool:
        return True

    def _with_members(self, members: Sequence[Statistic]) -> Bundle:
        return replace(self, members=tuple(members))

    def _designs_of(self, member: int) -> tuple[int, ...]:
        return self.uses[member]

    def designs(self, problem: Problem) -> Designs:
        return self.shared

    def features(self, x: Any, *outputs: Array) -> Array:
        raise TypeError("Each member of a bundle has features of its own.")

    def split(self, features: Features) -> list[Features]:
        """Each member's features."""
        counts = [1 if member._of_outputs else member.order for member in self.members]
        return [features[own] for own in sections(counts)]

    def _for_outputs(self, form: OutputSpec) -> Bundle:
        return self._with_members([member._for_outputs(form) for member in self.members])

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        each = zip(self.members, self.split(features), strict=True)
        summaries = tuple(member._summarise(own, signs, self.order) for member, own in each)
        return Summary.of_members(Members(summaries, self.order))

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        count, values = len(features[0]) // self.order, []
        for member, own in zip(self.members, self.split(features), strict=True):
            found = member._replicates(own, signs, self.order)
            if member.order == 1:
                found = found[: count * self.order].reshape(count, -1, *found.shape[1:]).mean(1)
            values.append(found)
        return Packing([found.shape[1:] for found in values]).pack(values, leading=1)

    def _numbers(self, summary: Summary) -> int:
        each = zip(self.members, _members(summary).summaries, strict=True)
        return sum(member._numbers(own) for member, own in each)

    def _denominators(self, parts: Array, root: Summary) -> Any:
        packing, roots = _members(root).packing, _members(root).summaries
        each = zip(self.members, packing.unpack(parts), roots, strict=True)
        masks = [np.broadcast_to(m._denominators(own, r), own.shape) for m, own, r in each]
        return packing.pack(masks) > 0

    def _smoothed_parts(self, root: Summary) -> Any:
        each = zip(self.members, _members(root).summaries, strict=True)
        masks = [np.broadcast_to(m._smoothed_parts(own), own.magnitude.shape) for m, own in each]
        return _members(root).packing.pack(masks) > 0

    def _project(self, readings: Readings) -> Joint:
        packing, roots = _members(readings.root).packing, _members(readings.root).summaries
        arrays = map(packing.unpack, (readings.total, readings.parts, readings.errors))
        members = [
            member._project(Readings(total, parts, errors, readings.samples, root))
            for member, total, parts, errors, root in zip(self.members, *arrays, roots, strict=True)
        ]
        return Joint(self, members, packing)

    def __repr__(self) -> str:
        return repr(dict(zip(self.names, self.members, strict=True)))


def _members(summary: Summary) -> Members:
    assert isinstance(summary.products, Members)
    return summary.products


class Joint(Projection):
    """The members' projections, with their components side by side."""

    def __init__(self, bundle: Bundle, members: Sequence[Projection], packing: Packing) -> None:
        self._bundle, self.members, self.packing = bundle, members, packing
        self._gather()

    @property
    def sections(self) -> list[slice]:
        return sections([member.value.size for member in self.members])

    def called(self, component: int, if_alone: str) -> str:
        each = zip(self._bundle.names, self.members, self.sections, strict=True)
        name, member, own = next(entry for entry in each if component < entry[2].stop)
        return f"{member.called(component - own.start, if_alone)} of {name!r}"

    def _gather(self) -> None:
        masks = "controlled", "events", "chances", "asked", "smoothed", "at_threshold"
        for name in (*masks, "bias", "safety_factor"):
            each = (np.broadcast_to(getattr(own, name), own.value.size) for own in self.members)
            setattr(self, name, np.concatenate(list(each)))
        self.value = np.concatenate([member.value for member in self.members], axis=None)
        self.unsettled = any(member.unsettled for member in self.members)

    def adapt(self, tolerance: Array | None) -> None:
        for member, own in zip(self.members, self.sections, strict=True):
            member.adapt(None if tolerance is None else tolerance[own])
        self._gather()

    def refined(self, error: Array, allowed: Array) -> Bundle | None:
        each = zip(self.members, self.sections, strict=True)
        found = [member.refined(error[own], allowed[own]) for member, own in each]
        if not any(found):
            return None
        both = zip(found, self._bundle.members, strict=True)
        return self._bundle._with_members([new or old for new, old in both])

    def _each(self, method: str, packed: Array, last: int = 1) -> Array:
        """What that method of each member gives for its own parts, side by side."""
        both = zip(self.members, self.packing.unpack(packed, last), strict=True)
        return np.concatenate([getattr(member, method)(own) for member, own in both], axis=None)

    def at(self, parts: Array) -> Array:
        return self._each("at", parts)

    def mean(self, parts: Array) -> Array:
        return self._each("mean", parts)

    def alone(self, parts: Array) -> Array:
        return self._each("alone", parts)

    def magnitude(self, parts: Array) -> Array:
        return self._each("magnitude", parts)

    def largest(self, parts: Array) -> Array:
        return self._each("largest", parts)

    def variance(self, covariance: Array) -> Array:
        return self._each("variance", covariance, last=2)
