"""Descriptions by which a checkpoint recognises its run, stable from one process to the next."""

import ast
import copy
import dataclasses
import enum
import functools
import hashlib
import inspect
import json
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..errors import CheckpointError
from ..lattice.indices import as_index
from ..problem.problem import Problem, declared_cost, first_indices, inputs_of
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle
from .database import Database
from .names import STORED_NAMES
from .record_format import INPUTS

_FREE = ("cost", "coarsest", "finest")
"""The settings of a problem that change its plan, but no solve."""

_GOES_WITH_ANY = {"sampling": "'auto'", "model": "None"}  # a campaign need not know its solver

_HOW_TO_SHARE = " A file that is begun with keep_outputs=True serves any statistic and method."


class OtherStatistic(CheckpointError):
    """The file holds only summaries, and those of another statistic."""


class Identity(NamedTuple):
    """What a stored run must share with this one.

    Attributes:
        settings: For the problem, the statistic and the method, a description of each setting.
    """

    problem: Problem
    statistic: Statistic
    settings: dict[str, dict[str, str]]

    @property
    def editable(self) -> bool:
        """Whether the statistic has code of the user's, which may change unseen."""
        own = any(not type(x).__module__.startswith("umimc.") for x in self.statistic._members)
        return own and self.problem.names is not None


class Compatibility(NamedTuple):
    """How a run goes with a file.

    Attributes:
        key: That of the file's streams.
        sampling: The kind that "auto" stands for.
        summaries: Whether the file's summaries are of the run's statistic.
        is_own: Whether the file was begun with the run's statistic and method.
        problem: The run's, with the levels that the file was begun with.
    """

    key: str
    sampling: str
    summaries: bool
    is_own: bool
    problem: Problem


def fit(file: Database, identity: Identity, key: str, adopt_key: bool) -> Compatibility:
    """Refuse a file whose work is of no use to this run."""
    stored, described = json.loads(file.run), copy.deepcopy(identity.settings)
    begun, sampling = copy.copy(identity.problem), stored["method"]["sampling"].strip("'")
    # The inputs' description rests on the levels. Those of another ndim are refused anyway, and
    # the user's grids may no longer be defined at the stored ones.
    with suppress(Exception):
        levels = (stored["problem"].get(name, "0") for name in ("coarsest", "finest"))
        coarsest, finest = (ast.literal_eval(re.sub(r"np\.\w+", "", text)) for text in levels)
        begun.coarsest, begun.finest = as_index(coarsest, begun.ndim, "coarsest"), finest
        described["problem"]["inputs"] = _describe_inputs(begun)
    # The first release kept no evaluations, so most of such a file's work would be lost.
    serves_any, others = not file.released and file.starting_with(INPUTS, 1), set()
    for subject, settings in described.items():
        for name, ours in settings.items():
            # A setting that is not recorded cannot be held against the file.
            theirs = stored[subject].get(name, ours)
            if name in _FREE or theirs == ours or _GOES_WITH_ANY.get(name) in (theirs, ours):
                continue
            if subject == "problem" or not serves_any:
                error = file.refusal(
                    f"is from another {subject}: it has {name}={theirs:.200}, and this run "
                    f"has {name}={ours:.200}",
                    "Choose another path." + _HOW_TO_SHARE * (subject != "problem"),
                )
                raise OtherStatistic(*error.args) if subject == "statistic" else error
            others.add(subject)
    if stored["key"] != key and not adopt_key:
        raise file.refusal("is from another seed", "Pass the same rng, or rng=None.")
    if "method" in others and sampling == "qmc":  # this method may be unable to use nets
        sampling = "auto"
    return Compatibility(stored["key"], sampling, "statistic" not in others, not others, begun)


def identify(problem: Problem, statistic: Statistic, method: object, sampling: str) -> Identity:
    """The identity of a run."""
    settings = {
        "problem": _describe_problem(problem),
        "statistic": {
            "statistic": _describe_strategy(statistic),
            "designs": repr(statistic.designs(problem)),
        },
        "method": {"method": _describe_strategy(method), "sampling": repr(sampling)},
    }
    return Identity(problem, statistic, settings)


def _describe_strategy(strategy: object) -> str:
    """A statistic or method that is no frozen dataclass shows its settings in its `repr`."""
    if isinstance(strategy, Bundle):
        return describe(strategy) + "".join(repr(m) for m in strategy.members if not _is_frozen(m))
    return describe(strategy) if _is_frozen(strategy) else repr(strategy)


def _describe_problem(problem: Problem) -> dict[str, str]:
    """The problem's settings, the names of its functions, and probes of its inputs and cost."""
    probed = [(k,) for k in range(len(problem.models))] or first_indices(problem)
    costs = (f"{declared_cost(problem, index):.8g}" for index in probed)
    return {
        **({"models": describe(problem.models)} if problem.models else {}),
        "model": describe(problem.model),
        "inputs": _describe_inputs(problem),
        "cost": "time" if problem.cost == "time" else "/".join(costs),
        "coarsest": repr(problem.coarsest) if any(problem.coarsest) else "0",
        **{
            name: repr(getattr(problem, name))
            for name in ("ndim", "finest", "vectorized", "batch_size")
        },
    }


def _describe_inputs(problem: Problem) -> str:
    inputs = inputs_of(problem)
    if inputs.names is None:
        return describe(problem.inputs)
    arrays = {
        name: (source.settings(), [source.grid(index) for index in first_indices(problem)])
        for name, source in inputs.sources.items()
    }
    outline = (describe(arrays) if arrays else "") + inputs.outline()
    return f"{list(inputs.names)} with laws {_digest(outline.encode())}"


def describe(value: Any) -> str:
    """Plain data in full, frozen dataclasses and partials by their parts, the rest by name."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str | complex):
        return repr(value)
    if isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray) and value.dtype != object:
        data = value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes()
        return f"array({value.shape}, {_digest(data)})"
    if isinstance(value, set | frozenset):
        return f"({', '.join(sorted(map(describe, value)))})"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(describe, value))})"
    if isinstance(value, Mapping):
        return f"({', '.join(sorted(f'{key}={describe(item)}' for key, item in value.items()))})"
    if isinstance(value, functools.partial):
        return describe(value.func) + describe(value.args) + describe(value.keywords)
    named = value if inspect.isfunction(value) else type(value)
    name = STORED_NAMES.get(named) or getattr(value, "__name__", named.__name__)
    if inspect.ismethod(value) and _is_frozen(value.__self__):
        return f"{describe(value.__self__)}.{name}"
    if _is_frozen(value):
        # Leaving defaults out lets a later release add a setting without disowning old files.
        settings = {
            field.name: own
            for field in dataclasses.fields(value)
            if field.compare
            and describe(own := getattr(value, field.name)) != describe(field.default)
        }
        return name + describe(settings)
    return str(name)


def _is_frozen(value: Any) -> bool:
    return bool(getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False))


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=4).hexdigest()
