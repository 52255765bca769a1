"""Descriptions by which a checkpoint recognises its run, stable from one process to the next."""

import dataclasses
import functools
import hashlib
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lattice import as_bound, step, within
from ..problem import Problem, declared_cost, distributions

_PROBES = np.array([[0.03], [0.27], [0.61], [0.94]])


def describe_problem(problem: Problem) -> str:
    """The problem's settings, the names of its functions, and probes of its inputs and cost."""
    laws = distributions(problem)
    inputs = describe(problem.inputs) if laws is None else list(laws.names)
    if laws is not None:
        # Quantiles describe any kind of distribution; rounding allows for another scipy.
        quantiles = laws.quantiles(np.repeat(_PROBES, len(laws.names), axis=1))
        inputs = f"{inputs} with laws {_digest(' '.join(f'{x:.8g}' for x in quantiles.flat))}"
    root = (0,) * problem.ndim
    finest = as_bound(problem.finest, problem.ndim, "finest")
    probes = [root, *(step(root, i) for i in range(problem.ndim))]
    costs = [f"{declared_cost(problem, index):.8g}" for index in probes if within(index, finest)]
    return (
        f"model={describe(problem.model)}, inputs={inputs}, ndim={problem.ndim}, "
        f"cost={'time' if problem.cost == 'time' else '/'.join(costs)}, finest={problem.finest}, "
        f"vectorized={problem.vectorized}, batch_size={problem.batch_size}"
    )


def describe(value: Any) -> str:
    """Plain data in full, frozen dataclasses and partials by their parts, the rest by name."""
    if value is None or isinstance(value, bool | str):
        return repr(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):.17g}"
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"array({_digest(repr(value.tolist()))})"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(describe, value))})"
    if isinstance(value, Mapping):
        return f"({', '.join(sorted(f'{key}={describe(item)}' for key, item in value.items()))})"
    if isinstance(value, functools.partial):
        return describe(value.func) + describe(value.args) + describe(value.keywords)
    name = getattr(value, "__name__", type(value).__name__)
    if dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        # Leaving defaults out lets a later release add a setting without disowning old files.
        settings = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.compare and getattr(value, field.name) is not field.default
            if describe(getattr(value, field.name)) != describe(field.default)
        }
        return name + describe(settings)
    return str(name)


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=4).hexdigest()
