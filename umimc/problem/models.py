"""An ensemble's named models as one function of an index: `(k,)` is the model at position k."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..checks import finite_array, positive_number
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


def known_means(means: Any, names: Sequence[str]) -> dict[str, Any]:
    """The checked `means` of some cheap models: for each, numbers or a dict of them by output."""
    if not isinstance(means, Mapping):
        raise TypeError(
            f'means must be a dict by name, as in {{"linear": 3.2}}, not {means!r:.80}.'
        )
    checked: dict[str, Any] = {}
    for name, mean in means.items():
        if name not in names[:-1]:
            raise ValueError(
                f"means has {name!r}, which is no cheap model. Use names from {list(names[:-1])}."
            )
        argument = f"means[{name!r}]"
        if isinstance(mean, Mapping):
            checked[name] = {str(key): finite_array(x, argument) for key, x in mean.items()}
        else:
            checked[name] = finite_array(mean, argument)
    return checked


class ModelIndex(tuple[int, ...]):
    """The index of one of an ensemble's models, which knows that model's name."""

    name: str


def named(models: Sequence[str], index: Index) -> Index:
    """The index as a message needs it, given the names of the problem's models, if it has any."""
    if not models:
        return index
    found = ModelIndex(index)
    found.name = models[index[0]]
    return found


def at(index: Index) -> str:
    """How a sentence begins that is about the calls at a `named` index."""
    return f"For {index.name!r}" if isinstance(index, ModelIndex) else f"At index {index}"
