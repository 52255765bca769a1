"""The answer of a run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..arrays import frozen_value
from ..checks import fraction
from ..lattice.indices import Index
from ..lattice.tails import Tail
from ..problem.outputs import Names, OutputSpec, labels, positions
from . import json_format, report, tables

Status = Literal[
    "tolerance",
    "missed",
    "budget",
    "max_index",
    "interrupted",
    "time_limit",
    "pending",
    "evaluations",
]


class _Record:
    """Compares by value, arrays and NaN included."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = [entry.name for entry in fields(self) if entry.compare]  # type: ignore[arg-type]
        return all(_same(getattr(self, name), getattr(other, name)) for name in names)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, float | np.ndarray) and isinstance(b, float | np.ndarray):
        return np.array_equal(a, b, equal_nan=True)
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[name], b[name]) for name in a)
    return type(a) is type(b) and bool(a == b)


class ConfidenceInterval(NamedTuple):
    """The two ends of an interval, each of the value's shape."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False)
class Term(_Record):
    """What a run saw of one difference, over all its stages.

    Attributes:
        samples: The number of samples, the pilot's included.
        mean: The estimate of the difference.
        variance: The variance of one sample.
        cost: The cost of one sample.
    """

    samples: int
    mean: Any
    variance: Any
    cost: float


@dataclass(frozen=True, eq=False)
class ModelUse(_Record):
    """What a run on an ensemble saw of one model.

    Attributes:
        correlation: That with the target, in the value's shape; NaN if the model did not run. For
            a variance it is that of the squared deviations, and for a probability of the events.
        runs: The number of its evaluations in the estimate.
        cost: What they cost in all.
    """

    correlation: Any
    runs: int
    cost: float


@dataclass(frozen=True, eq=False)
class Region(_Record):
    """A region of failure that `sampling="importance"` found.

    Attributes:
        inputs: Its most likely point, as the model gets one sample. A path or a field is on the
            grid of the finest index at which the search looked for regions.
        share: Its estimated share of the probability; for a CVaR, of the mean excess.
        importance: For each input by name, its share of the point's squared distance.
        distance: That of the point from the median inputs, in standard normal scores. It is the
            reliability index that FORM would give for this region alone.
    """

    inputs: Any
    share: float
    importance: Mapping[str, float]
    distance: float

    def __post_init__(self) -> None:
        x = self.inputs
        frozen = {k: frozen_value(x[k]) for k in x} if isinstance(x, dict) else frozen_value(x)
        object.__setattr__(self, "inputs", frozen)


class Terms(Mapping[Index, Term]):
    """Terms by index, read-only."""

    def __init__(self, terms: Mapping[Index, Term]) -> None:
        self._terms = dict(terms)

    def __getitem__(self, index: Index) -> Term:
        return self._terms[index]

    def __iter__(self) -> Any:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return repr(self._terms)

    def __str__(self) -> str:
        return report.terms_table(self._terms)


@dataclass(frozen=True, eq=False)
class Estimate(_Record):
    """A value with its error. Each field is a float, or an array of the value's shape.

    Attributes:
        value: The estimate.
        standard_error: Its sampling error.
        bias: The estimated size of its bias from indices left out, from smoothing and from a grid.
        degrees_of_freedom: Those of the standard error. They are finite where it comes from a
            few scrambled nets, or is itself unsure by over a tenth.
    """

    value: Any
    standard_error: Any
    bias: Any
    degrees_of_freedom: Any

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The interval value ± (t · standard_error + bias), with t from Student's law.

        That of a `Probability` or a `CDF` is cut off at 0 and at 1.
        """
        level = fraction(confidence_level, "confidence_level")
        numbers = self.value, self.standard_error, self.bias, self.degrees_of_freedom
        return ConfidenceInterval(*map(frozen_value, self._ends(*numbers, level)))

    @property
    def _is_probability(self) -> bool:
        return False

    def _ends(self, value: Any, error: Any, bias: Any, freedom: Any, level: float) -> Any:
        half_width = stdtrit(np.minimum(freedom, 1e15), (1 + level) / 2) * error + bias
        low, high = value - half_width, value + half_width
        if not self._is_probability:
            return low, high
        # An unbiased value may itself lie outside, and stays within its interval.
        return np.maximum(low, np.minimum(value, 0)), np.minimum(high, np.maximum(value, 1))

    def __str__(self) -> str:
        return report.with_error(self.value, self.standard_error)


class _Probabilities(Estimate):
    _is_probability = True


class Outputs(Mapping[str, Estimate]):
    """The part of an estimate that belongs to each named output, read-only.

    Attributes:
        names: Each output's name and shape.
        axes: The axes of the estimate that run over the flattened outputs.
    """

    def __init__(
        self, whole: Estimate | None = None, names: Names = (), axes: tuple[int, ...] = ()
    ) -> None:
        self.names, self.axes = (names, axes) if names and axes else ((), ())
        self._arrays: list[Any] = [getattr(whole, entry.name, None) for entry in fields(Estimate)]
        self._positions = positions(self.names)
        self._kind = _Probabilities if whole and whole._is_probability else Estimate

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._positions:
            hint = "The model must return a dict or a DataFrame, and the statistic be per output."
            raise KeyError(
                f"No output {name!r}. " + (f"Use one of {list(self)}." if self else hint)
            )
        arrays = self._arrays
        for axis in sorted(self.axes, reverse=True):
            arrays = [np.take(array, self._positions[name], axis) for array in arrays]
        return self._kind(*map(frozen_value, arrays))

    def __iter__(self) -> Any:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: {part}" for name, part in self.items()) + "}"

    @cached_property
    def labels(self) -> list[str]:
        """What a report calls each of the flattened outputs."""
        return labels(OutputSpec((), self.names))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    """The answer of `estimate`: an `Estimate`, and how it came about. It prints as a report.

    Attributes:
        unbiased: True only if the expectation of `value` is exactly the target.
        cost: The sum of `cost(index)` over every model evaluation, the pilot's included.
        status: Why the run ended: `"tolerance"`, `"budget"` (or `max_cost`), `"max_index"`,
            `"interrupted"` or `"time_limit"`; `"missed"`, if its error is clearly above its
            tolerance; `"pending"`, if it is a campaign's and has not ended; or `"evaluations"`, if
            it had those and no goal.
        failures: The number of samples dropped.
        terms: The `Term` of each index that was sampled.
        statistic: A description of what was estimated.
        method: A description of how.
        tail: The tail of the last stage of a `CoupledSum` or `IndependentSum`.
        weights: Each level's weight in `MLMC(weights="optimal")`.
        warnings: The run's warnings, as text. Some depend on the clock, so `==` ignores them.
        notes: Sentences on what the run chose.
        outputs: If the model returns its outputs by name, the `Estimate` of each.
        points: Those of a `CDF`.
        probabilities: Those of a `Quantile` or a `CVaR`.
        models: With `MLBLUE`, each model's `correlation` with the target, `runs` and `cost`.
        saving: With `MLBLUE`, how many times more it would cost to reach the same variance with
            random samples of the target alone.
        orders: For each direction, the order of convergence that was used to extrapolate or was
            observed, in base 2; or None.
        regions: With `sampling="importance"`, the regions of failure that were found, the likeliest
            first. Each has its most likely `inputs`, a `share`, an `importance` and a `distance`.
    """

    unbiased: bool
    cost: float
    status: Status
    failures: int
    terms: Mapping[Index, Term]
    statistic: str
    method: str
    tail: Tail | None = None
    weights: Any = None
    warnings: tuple[str, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = ()
    outputs: Outputs = field(default_factory=Outputs)
    points: Any = None
    probabilities: Any = None
    models: Mapping[str, ModelUse] = field(default_factory=dict, kw_only=True)
    saving: float | None = field(default=None, kw_only=True)
    orders: tuple[float | None, ...] = field(default=(), kw_only=True)
    regions: tuple[Region, ...] = field(default=(), kw_only=True)
    # What identifies the run's random streams, or empty if that is not known.
    _seed: str = field(default="", compare=False, kw_only=True)
    # The name of the library's class that the statistic is, or derives from.
    _kind: str = field(default="", compare=False, kw_only=True)
    # Descriptions, by name, of what sets the problem's answer apart from that of another.
    _target: tuple[tuple[str, str], ...] = field(default=(), compare=False, kw_only=True)
    # The means that the value is a function of, on a last axis, if that function is known.
    _parts: Any = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", Terms(self.terms))

    @property
    def _is_probability(self) -> bool:
        return self._kind in report.PROBABILITIES

    @property
    def reliability_index(self) -> Any:
        """−Φ⁻¹(p) for the value p of a `Probability`, and None for any other statistic."""
        if self._kind != "Probability":
            return None
        return frozen_value(-ndtri(np.clip(self.value, 0, 1)))

    def __str__(self) -> str:
        return report.describe(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return report.in_html(self)

    def to_frame(self) -> Any:
        """A pandas table of the value, its error and its 95% interval, a row for each component.

        Its index has a level for each axis of the value: the points, the probabilities, the
        outputs' names, or else positions. That of one number is the statistic.
        """
        rows = [
            (report.axes(self, place) or {"statistic": self.statistic}, tables.numbers(self, place))
            for place in tables.places(self)
        ]
        return tables.frame([labels | numbers for labels, numbers in rows], list(rows[0][0]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as versioned JSON. An existing file is replaced atomically."""
        json_format.write(path, vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read a result that this or an earlier release saved.

        Raises:
            ValueError: The file is no saved result, is damaged, or has a newer format.
        """
        return from_fields(cls, json_format.read(path, frozen_value))


def from_fields(kind: type[Result], stored: dict[str, Any]) -> Result:
    """The result whose fields were read from a file."""
    terms = {index: Term(**term) for index, term in stored.pop("terms").items()}
    names, axes = stored.pop("outputs")
    models = {name: ModelUse(**model) for name, model in stored.pop("models").items()}
    regions = tuple(Region(**region) for region in stored.pop("regions"))
    result = kind(terms=terms, models=models, regions=regions, **stored)
    return replace(result, outputs=Outputs(result, names, axes))
