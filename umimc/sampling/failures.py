"""A failed evaluation: which sample is to blame, and what the user is told."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index, join
from ..problem.models import at, named
from ..problem.problem import Problem, first_indices, gives_pairs, inputs_of

# A model that raises one of these has more often misread its arguments than met a hard sample.
_MISREADINGS = (TypeError, IndexError, KeyError, ValueError)
_MOST_VALUES_SHOWN = 8


class Outage(Exception):
    """Raised by a model that cannot run at all. No sample is to blame, so none is skipped."""


@dataclass(frozen=True)
class Failure:
    """What the model did at an index, and on which inputs if they are known."""

    index: Index
    inputs: Any
    what: str
    cause: BaseException | None = None

    def message(self, problem: Problem) -> str:
        """The failure in a sentence."""
        where = at(named(problem.models, self.index))
        if problem.names and self.inputs is not None:
            values = self.inputs.values() if isinstance(self.inputs, dict) else self.inputs
            pairs = zip(problem.names, values, strict=True)
            where += f", with {', '.join(f'{name}={_shown(x)}' for name, x in pairs)},"
        return f"{where} the model {self.what}."

    def error(self, problem: Problem) -> ModelError:
        """The error that ends the run, with the remedies."""
        sentences = [self.message(problem)]
        if type(self.cause) in _MISREADINGS:
            sentences.append(_how_it_is_called(problem))
        elif problem.ndim > 1 and self.index != problem.coarsest:
            sentences.append(
                "If the scheme is stable only while its knobs move together, as under a CFL "
                "condition, make them one direction."
            )
        effect = "drop such samples"
        if is_dispensable(problem, self.index):
            effect = "take it to be 0 on such samples, which adds no bias"
        sentences.append(f'Fix the model, or pass on_failure="skip" to {effect}.')
        finer = [] if problem.models else first_indices(problem)[1:]
        if self.index == problem.coarsest and finer:
            sentences.append(
                "If only the coarsest level fails, start above it instead, with "
                f"Problem(…, coarsest={join(finer)})."
            )
        return ModelError(" ".join(sentences), self.index, self.inputs)


def is_dispensable(problem: Problem, index: Index) -> bool:
    """Whether the model at an index is a cheap one of an ensemble, whose mean cancels.

    Such a model may be any function of the inputs, and so may be taken to be 0 where it fails.
    """
    return index[0] < len(problem.models) - 1 and problem.models[index[0]] not in problem.means


def _shown(value: Any) -> str:
    if np.size(value) > _MOST_VALUES_SHOWN:
        return f"an array of shape {value.shape}"
    return repr(np.asarray(value, dtype=float).tolist())


def not_finite(outputs: Array) -> str:
    """What a model did that returned these outputs for a sample."""
    shown = " ".join(np.array2string(np.asarray(outputs), threshold=8).split())
    hidden = " (a masked or missing value counts as nan)" if np.isnan(outputs).any() else ""
    return f"returned {shown}, which is not finite{hidden}"


def _how_it_is_called(problem: Problem) -> str:
    if gives_pairs(problem):
        return "In function(level, n, rng), level and n are ints and rng is a NumPy Generator."
    x, floats = "what the inputs function returned", ""
    if inputs_of(problem).sources:
        axis = "with" if problem.vectorized else "without"
        x = f"a dict of {list(problem.names or ())}, each {axis} a first axis of samples"
    elif problem.names:
        p = len(problem.names)
        x = f"an array of shape {f'(n, {p})' if problem.vectorized else (p,)}"
        floats = (
            f" Its columns are {', '.join(problem.names)!s:.200}, by position and not by name. It "
            "holds floats, so convert a seed or a count with int() or astype(int)."
        )
    if problem.models:
        return f"In model(x), x is {x}; check the problem's vectorized.{floats}"
    return (
        f"In model(index, x), index is a tuple and x is {x}; "
        f"check the problem's ndim, finest and vectorized.{floats}"
    )


def lacks_memory(error: BaseException | None) -> bool:
    """Whether an error is for lack of memory, or was raised because of one that is."""
    causes: list[BaseException] = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    return any(map(_is_out_of_memory, causes))


def _is_out_of_memory(error: BaseException) -> bool:
    """PyTorch and CuPy have a class of their own for that, and JAX has a status code."""
    kind = type(error).__name__
    is_from_jax = kind in ("JaxRuntimeError", "XlaRuntimeError")
    says_so = is_from_jax and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))
    return isinstance(error, MemoryError) or kind == "OutOfMemoryError" or says_so
