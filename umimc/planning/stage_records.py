"""What a checkpoint records of a stage's plan, so that a later run can give it the same weight.

The fields and their JSON are part of the checkpoint's format. A stage with no record, such as a
pilot's, has no weight of its own.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class RoundRecord:
    """A round with a weight. Its estimate is `constant` + Σ weight × mean over `terms`.

    Attributes:
        weight: Its share of the run.
        goal: For each argument of its goal, numbers proportional to the variance that it asks for.
        ends: A description of all that decides which limit it estimates.
        terms: The weight of each drawn term, by the `repr` of its stencil.
        constant, variance: Arrays, as nested lists. The variance is the one that was planned.
        fixed: Whether chance had no say in its counts.
    """

    weight: float
    goal: dict[str, list[float]]
    ends: str
    terms: dict[str, float]
    constant: list[Any]
    variance: list[float]
    fixed: bool


@dataclass(frozen=True)
class Pooled:
    """A stage whose counts follow the samples, so that a later run must pool them too."""


@dataclass(frozen=True)
class ModelCosts:
    """A stage of an ensemble, with each model's cost as it was known before the stage."""

    costs: list[float]


type StageRecord = RoundRecord | Pooled | ModelCosts


def as_json(record: StageRecord | None) -> Any:
    """The data that a checkpoint holds."""
    match record:
        case RoundRecord():
            return vars(record)
        case Pooled():
            return {"pooled": True}
        case ModelCosts(costs):
            return costs
    return None


def from_json(data: Any) -> StageRecord | None:
    """What `as_json` was given."""
    match data:
        case {"pooled": True}:
            return Pooled()
        case dict():
            return RoundRecord(**data)
        case list():
            return ModelCosts(data)
    return None
