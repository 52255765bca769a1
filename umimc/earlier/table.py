"""The rows of some earlier evaluations that a problem can use, each sample once at each index."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil, within
from ..problem.inputs.rows import select, side_by_side
from ..problem.outputs import OutputSpec, is_fill_value
from ..problem.problem import Problem
from ..store.kept_evaluations import Evaluations
from .inputs import inputs_by_name

# Repeats of one solve that differ by this share of the output's size are not just printed apart.
_CONFLICT = 5e-3


class Rows(NamedTuple):
    """The sound evaluations at one index, in ascending order of their sample."""

    samples: Any
    inputs: Any
    outputs: Array

    def places(self, samples: Any) -> Any:
        """The rows of some samples, all of which it has."""
        return np.searchsorted(self.samples, samples)


class Table:
    """What a problem can use of some evaluations.

    The samples are numbered in an order that is shuffled, but always in the same way. A user's
    table is often sorted, and then neither its first rows nor its neighbours are a random choice.

    Attributes:
        rows: Those of each index that has any.
        form: What one sample's outputs look like.
        size: The number of all the rows that were given.
        failed: For each index, the samples that ran there and have no sound outputs.
        repeated, outside: How many rows were left out at each index, because a later row has the
            same sample, or because the index is none of the problem's.
        conflicts: For each index, how many of the repeated rows have other outputs.
        seconds: The mean time of a solve at each index, or 0 if that is not known.
    """

    def __init__(self, given: Any, problem: Problem, lattice: Hierarchy) -> None:
        _require_fit(given, problem)
        self.problem, self.size = problem, sum(map(len, given.values()))
        self.form = _form(next(iter(given.values())))
        self.rows: dict[Index, Rows] = {}
        self.failed: dict[Index, Any] = {}
        self.repeated: Counter[Index] = Counter()
        self.outside: Counter[Index] = Counter()
        self.conflicts: Counter[Index] = Counter()
        self.seconds: dict[Index, float] = {}
        self._shared: dict[frozenset[Index], Any] = {}
        numbers = _shuffled_numbers([given[index].sample for index in sorted(given)])
        self.samples = 1 + max(own.max(initial=0) for own in numbers)
        for (index, own), samples in zip(sorted(given.items()), numbers, strict=True):
            if not (within(lattice.coarsest, index) and within(index, lattice.caps)):
                self.outside[index] = len(own)
            elif len(own):
                self._enter(index, own, samples)

    @cached_property
    def digest(self) -> str:
        """What tells it from any other table, whatever the order of the rows."""
        found = hashlib.blake2b(digest_size=8)
        for index, rows in self.rows.items():
            found.update(repr(index).encode())
            found.update(np.sort(rows.outputs, axis=0).astype("<f8").tobytes())
        return found.hexdigest()

    def count(self, index: Index) -> int:
        """The number of sound evaluations at an index."""
        return len(self.rows[index].samples) if index in self.rows else 0

    def shared(self, *stencils: Stencil) -> Any:
        """The samples that are sound at every corner of some stencils, in ascending order."""
        corners = frozenset(corner for stencil in stencils for corner, _ in stencil)
        if not corners <= self.rows.keys():
            return np.zeros(0, dtype=int)
        if corners not in self._shared:
            each = sorted((self.rows[corner].samples for corner in corners), key=len)
            self._shared[corners] = reduce(lambda a, b: a[np.isin(a, b, kind="table")], each)
        return self._shared[corners]

    def outputs(self, index: Index, samples: Any) -> Array:
        """Those of some samples at one index."""
        return self.rows[index].outputs[self.rows[index].places(samples)]

    def some_outputs(self, stencil: Stencil, samples: Any, most: int = 16) -> Array:
        """A signed sum of the outputs, with a column for each of a few that are evenly spread."""
        width = int(np.prod(self.form.shape))
        columns = np.unique(np.linspace(0, width - 1, most).round().astype(int))
        total = np.zeros((len(samples), len(columns)))
        for corner, sign in stencil:
            rows = self.rows[corner]
            total += sign * rows.outputs.reshape(-1, width)[np.ix_(rows.places(samples), columns)]
        return total

    def _enter(self, index: Index, given: Evaluations, samples: Any) -> None:
        """Keep the last sound row of each sample, as a solve is run again to put it right."""
        if (form := _form(given)) != self.form:
            raise ValueError(
                f"The evaluations at index {index} have outputs with {form}, but others have "
                f"{self.form}. Give the same outputs at every index."
            )
        n = len(given)
        flat = side_by_side(given.outputs, n)
        sound = np.flatnonzero((np.isfinite(flat) & ~is_fill_value(flat)).all(axis=1))[::-1]
        kept, first, copies = np.unique(samples[sound], return_index=True, return_inverse=True)
        rows = sound[first]
        self.failed[index] = np.unique(samples[~np.isin(samples, kept, kind="table")])
        self.repeated[index] = n - len(kept) - len(self.failed[index])
        if not len(kept):
            return
        if len(sound) > len(kept):
            apart = abs(flat[sound] - flat[rows[copies]]) > _CONFLICT * abs(flat[rows]).mean(axis=0)
            self.conflicts[index] = int(apart.any(axis=1).sum())
        self.seconds[index] = float(np.mean(given.seconds[rows]))
        inputs = inputs_by_name(given, self.problem)
        outputs = flat[rows].reshape(len(rows), *form.shape)
        self.rows[index] = Rows(kept, None if inputs is None else select(inputs, n, rows), outputs)


def _shuffled_numbers(labels: list[Any]) -> list[Any]:
    """For some arrays of labels, numbers from 0 that are equal where the labels are."""
    distinct, numbers = np.unique(np.concatenate(labels), return_inverse=True)
    shuffled = np.random.default_rng(0).permutation(len(distinct))[numbers]
    return np.split(shuffled, np.cumsum(list(map(len, labels)))[:-1])


def _form(evaluations: Evaluations) -> OutputSpec:
    outputs = evaluations.outputs
    if not isinstance(outputs, Mapping):
        return OutputSpec(np.shape(outputs)[1:])
    names = tuple((name, np.shape(values)[1:]) for name, values in outputs.items())
    return OutputSpec((sum(int(np.prod(shape)) for _, shape in names),), names)


def _require_fit(given: Any, problem: Problem) -> None:
    is_dict = isinstance(given, Mapping) and len(given) > 0
    if not (is_dict and all(isinstance(own, Evaluations) for own in given.values())):
        raise TypeError(
            "evaluations must be what umimc.read_evaluations or umimc.evaluations returns, not "
            f"{given!r:.80}."
        )
    if problem.models:
        raise ValueError(
            "evaluations are pooled level by level, and the models of an ensemble are no levels. "
            "Number the models from the cheapest to the target as the index, and give "
            "Problem(model, inputs, finest=…) in place of Problem.from_models."
        )
    for index in given:
        if not (isinstance(index, tuple) and len(index) == problem.ndim):
            raise ValueError(
                f"The evaluations have the index {index!r}, but the problem has ndim="
                f"{problem.ndim}. Give read_evaluations an index with a level for each direction."
            )
