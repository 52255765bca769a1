"""An ensemble's named models as one function of an index: `(k,)` is the model at position k."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..checks import positive_number
from ..errors import ModelError
from ..lattice.indices import Index


def in_order(models: Any, target: Any) -> dict[str, Any]:
    """The checked models by name, and the target last.

    Costs have no say in the order, so that stored solves keep their index when one is corrected.
    """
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
    return {name: models[name] for name in sorted(models, key=lambda name: (name == target, name))}


def evaluate(models: Sequence[Any], index: Index, x: Any) -> Any:
    """The output of the model that an index stands for."""
    return models[index[0]](x)


def cost_by_index(costs: Any, names: Collection[str]) -> Any:
    """The `cost` of a problem, from the checked `costs` of its models."""
    if costs == "time":
        return costs
    if not isinstance(costs, Mapping):
        raise TypeError(f'costs must be a dict by the models\' names, or "time", not {costs!r}.')
    for name in names:
        if name not in costs:
            raise ValueError(
                f'costs has no entry for {name!r}. Give the cost of one run, or costs="time".'
            )
    by_index = {
        (k,): positive_number(costs[name], f"costs[{name!r}]") for k, name in enumerate(names)
    }
    return by_index.get


@contextmanager
def naming_models(names: Collection[str]) -> Iterator[None]:
    """Make the errors of an ensemble speak of its models by name, and not by index."""
    try:
        yield
    except ModelError as error:
        for k, name in enumerate(names):
            words = {
                f"At index ({k},)": f"For {name!r}",
                f"at index ({k},)": f"for {name!r}",
                "at every index": "from every model",
                "(index, x), index is a tuple and": "(x),",
            }
            for old, new in words.items():
                error.args = (str(error).replace(old, new),)
        raise
