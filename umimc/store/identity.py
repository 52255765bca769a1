"""Descriptions by which a checkpoint recognises its run, stable from one process to the next.

A file recognises

- the names of the model and of an `inputs` function, but no edited body, nor one lambda in place of
  another;
- numbers, strings, paths, laws, and the arrays of NumPy, JAX, pandas or `scipy.sparse` in a
  `functools.partial` or a frozen dataclass, but no globals, closure variables, attributes of other
  objects or data files;
- the inputs' names, and four quantiles of each;
- a path's or field's settings and first grids, seven values of a covariance, a correlation matrix,
  and the data of an `Empirical`;
- `ndim`, `vectorized` and `batch_size`.
"""

import ast
import copy
import json
import re
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ..errors import CheckpointError
from ..lattice.indices import as_bound, as_index
from ..problem.inputs.base import Inputs
from ..problem.problem import Problem, declared_cost, first_indices, inputs_of
from ..statistics.base import Statistic
from .database import Database
from .describing import data_in, describe, is_frozen, short_digest
from .record_format import INPUTS

_FREE = ("cost", "coarsest", "finest", "means")
"""The settings of a problem that change its plan, but no solve."""

_GOES_WITH_ANY = {"sampling": "'auto'", "model": "None"}  # a campaign need not know its solver

DATA = "model data"
"""The setting that describes the data in the problem's functions."""

_laws_described: WeakKeyDictionary[Inputs, str] = WeakKeyDictionary()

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
    def outline(self) -> dict[str, str]:
        """The settings of the problem that every release has recorded. Stored names rest on it."""
        return {name: text for name, text in self.settings["problem"].items() if name != DATA}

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
        "problem": _describe_problem(problem) | _describe_data(problem),
        "statistic": {
            "statistic": _describe_strategy(statistic),
            "designs": repr(statistic.designs(problem)),
        },
        "method": {"method": _describe_strategy(method), "sampling": repr(sampling)},
    }
    return Identity(problem, statistic, settings)


def _describe_strategy(strategy: object) -> str:
    """A statistic or method that is no frozen dataclass shows its settings in its `repr`."""
    if not is_frozen(strategy):
        return repr(strategy)
    members = strategy._members if isinstance(strategy, Statistic) else ()
    return describe(strategy) + "".join(repr(m) for m in members if not is_frozen(m))


def _describe_problem(problem: Problem) -> dict[str, str]:
    """The problem's settings, the names of its functions, and probes of its inputs and cost."""
    probed = [(k,) for k in range(len(problem.models))] or first_indices(problem)
    costs = (f"{declared_cost(problem, index):.8g}" for index in probed)
    return {
        **({"models": describe(problem.models)} if problem.models else {}),
        **({"means": describe(problem.means)} if problem.means else {}),
        "model": describe(problem.model),
        "inputs": _describe_inputs(problem),
        "cost": "time" if problem.cost == "time" else "/".join(costs),
        "coarsest": repr(problem.coarsest) if any(problem.coarsest) else "0",
        **{
            name: repr(getattr(problem, name))
            for name in ("ndim", "finest", "vectorized", "batch_size")
        },
    }


def _describe_data(problem: Problem) -> dict[str, str]:
    """The arrays, paths and laws in the problem's functions that `describe` knows only by type.

    They are a setting of their own, which a file that lacks it is not asked for.
    """
    functions = problem.model, problem.inputs if callable(problem.inputs) else None
    found = [text for function in functions for text in data_in(function)]
    return {DATA: ", ".join(found)} if found else {}


def describe_target(problem: Problem) -> tuple[tuple[str, str], ...]:
    """What can be told of the quantity that a problem stands for, whatever its model is called.

    It leaves out all that changes only the work: costs, the first levels, and cheaper models.
    """
    if problem.models:
        limit = f"the model {problem.models[-1]!r}"
    else:
        limit = str(as_bound(problem.finest, problem.ndim, "finest"))
    inputs = inputs_of(problem)
    if inputs.names is None:
        return (("finest levels", limit),)
    if inputs not in _laws_described:
        arrays = describe({name: source.settings() for name, source in inputs.sources.items()})
        _laws_described[inputs] = short_digest((arrays + inputs.outline()).encode())
    return ("finest levels", limit), (
        "inputs",
        f"{list(inputs.names)} with laws {_laws_described[inputs]}",
    )


def _describe_inputs(problem: Problem) -> str:
    inputs = inputs_of(problem)
    if inputs.names is None:
        return describe(problem.inputs)
    arrays = {
        name: (source.settings(), [source.grid(index) for index in first_indices(problem)])
        for name, source in inputs.sources.items()
    }
    outline = (describe(arrays) if arrays else "") + inputs.outline()
    return f"{list(inputs.names)} with laws {short_digest(outline.encode())}"
