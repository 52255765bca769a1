"""A problem that is a set of named models, with no knob that connects them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..checks import positive_number
from ..errors import ModelError
from ..lattice.indices import Index
from ..problem.problem import Problem, distributions


class Ensemble(Problem):
    """What `Problem.from_models` returns. The model at position k is evaluated as index `(k,)`.

    Attributes:
        models: The functions by name, the cheapest first and the target last.
        costs: Their declared costs in that order; all 1 if costs are measured.
    """

    def __init__(
        self,
        models: Mapping[str, Callable[[Any], Any] | None],
        inputs: Any,
        costs: Mapping[str, float] | str,
        target: str,
        vectorized: bool,
    ) -> None:
        _check_models(models, target)
        declared = _checked_costs(dict.fromkeys(models, 1) if costs == "time" else costs, models)
        names = sorted(models, key=lambda name: (name == target, declared[name], name))
        self.models = {name: models[name] for name in names}
        self.costs = [declared[name] for name in names]
        super().__init__(
            None if models[target] is None else partial(_evaluate, list(self.models.values())),
            inputs,
            cost="time" if costs == "time" else partial(_cost, self.costs),
            finest=len(names) - 1,
            vectorized=vectorized,
        )
        for name, source in getattr(distributions(self), "sources", {}).items():
            if len({source.grid((k,)) for k in range(len(names))}) > 1:
                raise ValueError(
                    f"The grid of the input {name!r} changes with the index, but the models of "
                    "an ensemble all get the same x. Give it one grid, as in lambda index: 64."
                )

    def __repr__(self) -> str:
        return f"Problem.from_models({list(self.models)}, target={list(self.models)[-1]!r})"


def _evaluate(models: list[Any], index: Index, x: Any) -> Any:
    return models[index[0]](x)


def _cost(costs: list[float], index: Index) -> float:
    return costs[index[0]]


def _check_models(models: Any, target: Any) -> None:
    if not (isinstance(models, Mapping) and all(isinstance(name, str) for name in models)):
        raise TypeError(
            f'models must be a dict of functions by name, as in {{"fine": f}}, not {models!r:.80}.'
        )
    if target not in list(models):
        raise ValueError(f"target is {target!r}, which is no model. Use one of {list(models)}.")
    for name, model in models.items():
        if not (model is None if models[target] is None else callable(model)):
            raise TypeError(
                f"The model {name!r} is {model!r:.80}. Give a function of x for every model or, "
                "in a Campaign, None for every one."
            )


def _checked_costs(costs: Any, models: Mapping[str, Any]) -> dict[str, float]:
    if not isinstance(costs, Mapping):
        raise TypeError(f'costs must be a dict by the models\' names, or "time", not {costs!r}.')
    if missing := [name for name in models if name not in costs]:
        raise ValueError(
            f'costs has no entry for {missing}. Give the cost of one run of each, or costs="time".'
        )
    return {name: positive_number(costs[name], f"costs[{name!r}]") for name in models}


@contextmanager
def naming_models(problem: Problem) -> Iterator[None]:
    """Make the errors of an ensemble speak of its models by name, and not by index."""
    try:
        yield
    except ModelError as error:
        for k, name in enumerate(getattr(problem, "models", ())):
            words = {
                f"At index {(k,)}": f"For {name!r}",
                f"at index {(k,)}": f"for {name!r}",
                "at every index": "from every model",
                "(index, x), index is a tuple and": "(x),",
            }
            for old, new in words.items():
                error.args = (str(error).replace(old, new),)
        raise
