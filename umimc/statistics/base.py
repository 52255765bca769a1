"""The two kinds of statistic, which every method can estimate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..lattice.indices import Stencil
from ..problem.outputs import Names, OutputSpec
from ..problem.problem import Problem
from .linearisation import DeltaMethod, Projection, Readings
from .summaries.summary import Features, Summary, replicate_values


class Statistic(ABC):
    """The mean of some function of a sample, or the covariance of two such functions.

    A subclass defines `features`. Make it a frozen dataclass, or give it a `repr` that shows
    its settings: that is how reports name it and checkpoints recognise it.

    Attributes:
        order: 1 for a mean, 2 for a covariance. It is also the fewest samples that give an
            unbiased estimate.
        output_axes: The axes of the value that run over the outputs. With them, a result
            knows its outputs by name.
    """

    order: ClassVar[int] = 1
    output_axes: ClassVar[tuple[int, ...]] = ()
    _freezes_inputs: ClassVar[bool] = False
    # Whether its features are the outputs as they are, of which it makes its own summary.
    _of_outputs: ClassVar[bool] = False
    # Whether its features have a last axis of parts already.
    _has_parts: ClassVar[bool] = False
    # Whether its summaries have a part for each corner, and so differ in size.
    _parts_are_corners: ClassVar[bool] = False

    @abstractmethod
    def features(self, x: Any, *outputs: Array) -> Array | tuple[Array, Array]:
        """The values to average, or the pair of values whose covariance is wanted.

        Args:
            x: The inputs of a batch, as the model got them at this resolution.
            *outputs: The model's outputs at one resolution, one array for each design. Outputs
                by name come flattened, side by side.

        Returns:
            Arrays with the samples on their first axis. The two of a pair have the same number
            of axes, and broadcast against each other.
        """

    def designs(self, problem: Problem) -> tuple[tuple[int, ...], ...]:
        """For each evaluation that a sample needs, the inputs taken from a second draw.

        It is called before the model is, so this is the place to refuse a problem.
        """
        return ((),)

    @property
    def _members(self) -> tuple[Statistic, ...]:
        """The statistics that it is made of: several for a bundle, and otherwise itself."""
        return (self,)

    @property
    def _is_bundle(self) -> bool:
        """Whether its summaries hold those of its members, packed."""
        return False

    @property
    def _fitted(self) -> tuple[Any, ...]:
        """What calibration found beside the members' thresholds, as arrays for a checkpoint."""
        return ()

    def _with_fitted(self, fitted: tuple[Any, ...]) -> Statistic:
        """The statistic with other such findings."""
        return self

    def _for_stencil(self, stencil: Stencil) -> Statistic:
        """The statistic that summarises features of those corners."""
        return self

    def _with_members(self, members: Sequence[Statistic]) -> Statistic:
        """The statistic with others in the place of its `_members`."""
        return members[0]

    def _designs_of(self, member: int) -> tuple[int, ...] | None:
        """The positions of one member's designs among all, or None if it has them all."""
        return None

    def _for_outputs(self, form: OutputSpec) -> Statistic:
        """The statistic with any names of outputs replaced by their positions."""
        return self

    def _named_axes(self, names: Names) -> tuple[Names, tuple[int, ...]]:
        """Given the names of the model's outputs, those in the value, and the axes they lie on."""
        return names, self.output_axes

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        """The summary of a signed sum over corners, with `group` or `order` to a replicate."""
        return Summary.of(features, signs, group or self.order)

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        """Those replicates one by one. A mean's are always single samples."""
        return replicate_values(features, signs, group or self.order)

    def _numbers(self, summary: Summary) -> int:
        """How many numbers a sample's features hold at one corner, beyond its outputs."""
        return 0 if self._of_outputs else summary.magnitude.size

    def _project(self, readings: Readings) -> Projection:
        """The values as a linear function of the parts, near what the samples show."""
        return Projection(readings.total, events=True)

    def _denominators(self, parts: Array, root: Summary) -> Any:
        """A mask of the parts that must be told from zero."""
        return False

    def _smoothed_parts(self, root: Summary) -> Any:
        """A mask of the parts that are smoothed in a difference, but not in a level alone."""
        return False

    def _coordinates(self) -> dict[str, Any]:
        """What the first axis of the value runs over, as a field of `Result`."""
        return {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class DerivedStatistic(Statistic):
    """A smooth function of several means or covariances, its *parts*.

    The parts lie along the last axis of the features. They are estimated together, and the
    standard error comes from the delta method. The result is consistent, but not unbiased.
    """

    _has_parts = True

    @abstractmethod
    def value(self, parts: Array) -> Array:
        """The statistic. Its shape starts with all axes of `parts` but the last."""

    @abstractmethod
    def gradient(self, parts: Array) -> Array:
        """The derivative of each value by each of its parts, on a new last axis."""

    def denominators(self, parts: Array) -> Any:
        """A mask of the parts that must be told from zero before the value means anything."""
        return np.zeros(parts.shape, dtype=bool)

    def controlled(self, parts: Array) -> Any:
        """A mask of the values to which a tolerance applies; by default all."""
        return True

    def _project(self, readings: Readings) -> Projection:
        return DeltaMethod(self, readings.total)

    def _denominators(self, parts: Array, root: Summary) -> Any:
        return self.denominators(parts)

    def _warnings(self, parts: Array) -> tuple[str, ...]:
        """What the user must be told of the value at these parts."""
        return ()


def input_names(problem: Problem, needed_by: str) -> tuple[str, ...]:
    """The names of the problem's inputs, which must be a list of distributions."""
    if problem.names is None:
        raise ValueError(
            f"{needed_by} needs the inputs one by one, but this problem has an inputs function. "
            "Give inputs as a list or dict of distributions."
        )
    return problem.names


def input_positions(given: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    """The sorted positions of one or several inputs, given by position or by name."""
    wanted = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not wanted:
        raise ValueError(f"No input was chosen. Name at least one of {list(names)}.")
    positions = set()
    for item in wanted:
        if isinstance(item, str) and item in names:
            positions.add(names.index(item))
        elif isinstance(item, int | np.integer) and -len(names) <= item < len(names):
            positions.add(int(item) % len(names))
        else:
            raise ValueError(
                f"Unknown input {item!r}. Use a name from {list(names)}, "
                f"or a position from 0 to {len(names) - 1}."
            )
    return tuple(sorted(positions))
