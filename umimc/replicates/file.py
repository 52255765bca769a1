"""A plan as versioned JSON, in which each record is the name of its type and its fields."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..estimators.cone_tail import ConeTail
from ..estimators.head_and_tail import Forecasts, HeadAndTail
from ..estimators.single_term import SingleTermSum
from ..estimators.sums import RandomisedSum
from ..lattice.hierarchy import Hierarchy, Line
from ..lattice.tails import GeometricTail, ProductTail, TableTail
from ..problem.outputs import OutputSpec
from ..problem.problem import Problem
from ..statistics.central_moments import CentralMoment
from ..statistics.covariance import Covariance, InputCovariance, PartialVariance, Variance
from ..statistics.mean import Mean
from ..store.identity import identify
from .plan import FrozenEstimator

_FORMAT = "umimc estimator, version 1"
# Their names and fields are part of the format. A file can make nothing else.
_RECORDS: tuple[Any, ...] = (
    FrozenEstimator, Hierarchy, Line, OutputSpec, np.array,
    HeadAndTail, Forecasts, ConeTail, SingleTermSum, RandomisedSum,
    GeometricTail, TableTail, ProductTail,
    Mean, Variance, Covariance, InputCovariance, PartialVariance, CentralMoment,
)  # fmt: skip
_NAMES = {record: record.__name__ for record in _RECORDS} | {FrozenEstimator: "Plan"}


def write(path: str | os.PathLike[str], plan: FrozenEstimator, problem: Problem) -> None:
    """Write a plan, after a description of its problem."""
    if type(plan.statistic) not in _RECORDS:
        raise TypeError(
            "A file cannot hold the code of your own statistic. Let the model return its features "
            "and make an estimator of Mean() or Covariance(), or else pickle this estimator."
        )
    text = json.dumps({_FORMAT: _to_json((_described(problem), plan))})
    # JSON has no word for an endless bound, but this number is read as one.
    Path(path).write_text(re.sub("Infinity(?=[],}])", "1e999", text))


def read(path: str | os.PathLike[str], problem: Problem) -> FrozenEstimator:
    """Read a plan, and check that it was made for this problem."""
    try:
        theirs, plan = _from_json(json.loads(Path(path).read_bytes())[_FORMAT])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is not a saved estimator, is damaged, or is from a newer release of umimc. "
            "Write it again with Estimator.save, or upgrade."
        ) from error
    if theirs != (ours := _described(problem)):
        raise ValueError(
            f"{path} is for another problem. It has\n{theirs}\nand this one has\n{ours}\nFit an "
            "estimator to this problem. Or, if only the model differs, load the file with its own "
            "problem, and pass model= to sample."
        )
    return plan


def _described(problem: Problem) -> str:
    return str(identify(problem, Mean(), None, "").settings["problem"])


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": {"object": value.tolist()}}
    if type(value) in _RECORDS:
        fields = {name: _to_json(getattr(value, name)) for name in value.__match_args__}
        return {_NAMES[type(value)]: fields}
    return list(map(_to_json, value)) if isinstance(value, tuple | frozenset) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        kind, fields = value.popitem()
        record = {name: own for own, name in _NAMES.items()}[kind]
        return record(**{name: _from_json(field) for name, field in fields.items()})
    return tuple(map(_from_json, value)) if isinstance(value, list) else value
