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
from ..results.files import replacing
from ..statistics.central_moments import CentralMoment
from ..statistics.covariance import Covariance, InputCovariance, PartialVariance, Variance
from ..statistics.mean import Mean
from ..store.identity import identify
from .plan import FrozenEstimator
from .validity import require_valid

# Version 2 adds the orders of a hierarchy.
_FORMAT, _EARLIER = "umimc estimator, version 2", "umimc estimator, version 1"
_MOST_BYTES, _DEEPEST_NESTING = 2**26, 16
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError
# Their names and fields are part of the format. A file can make nothing else.
_RECORDS: tuple[Any, ...] = (
    FrozenEstimator, Hierarchy, Line, OutputSpec,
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
    if len(text) > _MOST_BYTES:
        raise ValueError(
            "The plan has more than 64 MB, which a file may not. Pickle this estimator."
        )
    # JSON has no word for an endless bound, but this number is read as one.
    with replacing(path) as file:
        file.write(re.sub("Infinity(?=[],}])", "1e999", text))


def read(path: str | os.PathLike[str], problem: Problem) -> FrozenEstimator:
    """Read a plan, and check that it was made for this problem and is whole."""
    with Path(path).open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path} is not a saved estimator, as it has more than 64 MB.")
    try:
        document = json.loads(data)
        theirs, plan = _from_json(document[_FORMAT if _FORMAT in document else _EARLIER])
    except _DAMAGE as error:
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
    try:
        with np.errstate(all="ignore"):
            require_valid(plan, problem)
    except _DAMAGE as error:
        reason = (
            str(error).rstrip(".") if type(error) is ValueError else "a field has the wrong type"
        )
        raise ValueError(
            f"{path} is damaged: {reason}. Write it again with Estimator.save."
        ) from error
    return plan


def _described(problem: Problem) -> str:
    return str(identify(problem, Mean(), None, "").outline)


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": {"object": value.tolist()}}
    if type(value) in _RECORDS:
        fields = {name: _to_json(getattr(value, name)) for name in value.__match_args__}
        return {_NAMES[type(value)]: fields}
    return list(map(_to_json, value)) if isinstance(value, tuple | frozenset) else value


def _from_json(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST_NESTING:
        raise ValueError("the records are nested too deeply")
    if isinstance(value, list):
        return tuple(_from_json(item, depth + 1) for item in value)
    if not isinstance(value, dict):
        return value
    ((kind, fields),) = value.items()
    if kind == "array":
        (numbers,) = fields.values()
        if (array := np.array(numbers)).dtype.kind not in "if":
            raise TypeError("an array holds something other than numbers")
        return array
    record = {name: own for own, name in _NAMES.items()}[kind]
    return record(**{name: _from_json(field, depth + 1) for name, field in fields.items()})
