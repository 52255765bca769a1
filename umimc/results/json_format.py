"""The JSON format of a saved result.

It holds the fields of `Result`. NaN and infinity are the strings "nan", "inf" and "-inf".
"""

import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..lattice.tails import GeometricTail, ProductTail, TableTail, Tail
from .files import replacing
from .report import ENDINGS

FORMAT = 2
_KIND, _SEVERAL = "umimc result", "umimc results"
_CLASSES = {_KIND: "Result", _SEVERAL: "Results"}
_OPTIONAL = ("points", "probabilities", "saving")
_ARRAYS = ("value", "standard_error", "bias", "degrees_of_freedom")
_PLAIN = {"unbiased": bool, "failures": int, "status": str, "statistic": str, "method": str}
_TEXTS = ("warnings", "notes")


def write(path: str | os.PathLike[str], result: Mapping[str, Any]) -> None:
    """Write a result's fields."""
    _write(path, {"format": _KIND, "version": FORMAT, **_document(result)})


def write_several(path: str | os.PathLike[str], results: Mapping[str, Mapping[str, Any]]) -> None:
    """Write those of several results, in a list, whose order every JSON tool keeps."""
    listed = [{"name": name, **_document(result)} for name, result in results.items()]
    _write(path, {"format": _SEVERAL, "version": FORMAT, "results": listed})


def _document(result: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **{name: _numbers(result[name]) for name in _ARRAYS},
        **{name: result[name] for name in (*_PLAIN, *_TEXTS, "cost")},
        "outputs": [{"name": name, "shape": shape} for name, shape in result["outputs"].names],
        "kind": result["_kind"],
        "seed": result["_seed"],
        "target": dict(result["_target"]),
        "parts": None if result["_parts"] is None else _numbers(result["_parts"]),
        "orders": result["orders"],
        "output_axes": result["outputs"].axes,
        **{name: _numbers(result[name]) for name in _OPTIONAL if result[name] is not None},
        "models": [
            {"name": name, **vars(model), "correlation": _numbers(model.correlation)}
            for name, model in result["models"].items()
        ],
        "regions": [_region_to_json(region) for region in result["regions"]],
        "tail": _tail_to_json(result["tail"]),
        "weights": None if result["weights"] is None else _numbers(result["weights"]),
        "terms": [
            {"index": index, "samples": term.samples, "cost": term.cost}
            | {"mean": _numbers(term.mean), "variance": _numbers(term.variance)}
            for index, term in result["terms"].items()
        ],
    }


def _write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    with replacing(path) as file:
        file.write(text)


def read(path: str | os.PathLike[str], array: Callable[[Any], Any]) -> dict[str, Any]:
    """Read a result's fields, making each number or nested list with `array`."""
    return _read(path, _KIND, lambda document: _fields(document, array))


def read_several(path: str | os.PathLike[str], array: Callable[[Any], Any]) -> dict[str, Any]:
    """Read those of several results, by name."""

    def by_name(document: dict[str, Any]) -> dict[str, Any]:
        listed, version = _each(document, "results", dict), {"version": document["version"]}
        found = {_typed(own, "name", str): _fields(own | version, array) for own in listed}
        if not 0 < len(listed) == len(found):
            raise ValueError("its results are none, or two have one name")
        return found

    return _read(path, _SEVERAL, by_name)


def _read(
    path: str | os.PathLike[str], wanted: str, fields: Callable[[Any], dict[str, Any]]
) -> dict[str, Any]:
    name = os.fspath(path)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not a saved umimc result, or is damaged: {error}.") from error
    kind = document.get("format") if isinstance(document, dict) else None
    if kind != wanted and kind in (_KIND, _SEVERAL):
        held = "one result" if kind == _KIND else "the results of several statistics"
        raise ValueError(f"{name} holds {held}. Read it with umimc.{_CLASSES[kind]}.load.")
    if kind != wanted:
        raise ValueError(
            f'{name} is not a saved umimc result: its "format" is {kind!r:.40}, not {wanted!r}. '
            f"Write one with {_CLASSES[wanted]}.save."
        )
    version = document.get("version")
    if isinstance(version, int | float) and version > FORMAT:
        raise ValueError(
            f"{name} has the newer format {version}, and this release reads up to {FORMAT}. "
            "Upgrade umimc."
        )
    try:
        if isinstance(version, bool) or version not in range(1, FORMAT + 1):
            raise ValueError(f"its version is {version!r}")
        return fields(document)
    except KeyError as error:
        raise ValueError(f"{name} is damaged: it lacks the field {error}.") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} is damaged: {error}.") from error


def _fields(document: dict[str, Any], array: Callable[[Any], Any]) -> dict[str, Any]:
    shape, document = np.shape(document["value"]), {"seed": "", "models": []} | document

    def like_value(source: dict[str, Any], name: str) -> Any:
        if np.shape(source[name]) != shape:
            raise ValueError(f"{name} does not have the shape of value")
        return array(_from_json(source[name]))

    fields = {name: like_value(document, name) for name in _ARRAYS}
    fields |= {name: _typed(document, name, kind) for name, kind in _PLAIN.items()}
    if fields["status"] not in ENDINGS:
        raise ValueError(f"its status is {fields['status']!r}")
    if document["version"] > 1:
        fields |= {name: _each(document, name, str) for name in _TEXTS}
    for name in _OPTIONAL:
        if name in document:
            if np.shape(document[name]) not in ((), shape[:1]):
                raise ValueError(f"its {name} do not fit the shape of value")
            fields[name] = array(_from_json(document[name]))
    # Earlier releases stored no kind, and named their own statistics at the start of the label.
    label = fields["statistic"].partition("(")[0]
    fields["_kind"] = _typed(document, "kind", str) if document.get("kind") else label
    weights = document["weights"]
    terms = {
        _each(term, "index", int): {
            "samples": _typed(term, "samples", int),
            "mean": like_value(term, "mean"),
            "variance": like_value(term, "variance"),
            "cost": _cost(term),
        }
        for term in _typed(document, "terms", list)
    }
    models = {
        _typed(model, "name", str): {
            "correlation": like_value(model, "correlation"),
            "runs": _typed(model, "runs", int),
            "cost": _cost(model),
        }
        for model in _each(document, "models", dict)
    }
    return fields | {
        "_seed": _typed(document, "seed", str),
        "_target": _target(document),
        "_parts": _parts(document, shape, array),
        "models": models,
        "orders": _orders(document),
        "regions": _regions(document),
        "cost": _cost(document),
        "tail": _tail_from_json(document["tail"]),
        "weights": None if weights is None else array(_from_json(weights)),
        "terms": terms,
        "outputs": _outputs(document, shape) if document["version"] > 1 else ((), ()),
    }


def _target(document: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    """What is known of the problem. Earlier releases stored nothing."""
    known = _typed({"target": {}} | document, "target", dict)
    return tuple((name, _typed(known, name, str)) for name in known)


def _orders(document: dict[str, Any]) -> tuple[float | None, ...]:
    """Each direction's order of convergence. Earlier releases stored none."""
    orders = _typed({"orders": []} | document, "orders", list)
    return tuple(None if order is None else float(_from_json(order)) for order in orders)


def _region_to_json(region: Any) -> dict[str, Any]:
    """Names go in lists, whose order every JSON tool keeps."""
    x = region.inputs
    is_named = isinstance(x, dict)
    return {
        "names": list(region.importance),
        "inputs": [_numbers(value) for value in (x.values() if is_named else x)],
        "is_named": is_named,
        "importance": _numbers(list(region.importance.values())),
        "share": region.share,
        "distance": region.distance,
    }


def _regions(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The fields of each region of failure. Earlier releases stored none."""

    def by_name(region: dict[str, Any], field: str) -> dict[str, Any]:
        values = _from_json(_typed(region, field, list))
        return dict(zip(_each(region, "names", str), values, strict=True))

    regions = []
    for region in _each({"regions": []} | document, "regions", dict):
        inputs = by_name(region, "inputs")
        regions.append(
            {name: float(_from_json(region[name])) for name in ("share", "distance")}
            | {"inputs": inputs if _typed(region, "is_named", bool) else list(inputs.values())}
            | {"importance": by_name(region, "importance")}
        )
    return regions


def _parts(document: dict[str, Any], shape: tuple[int, ...], array: Callable[[Any], Any]) -> Any:
    """The means that the value is a function of, if they were stored."""
    if (parts := document.get("parts")) is None:
        return None
    if not np.ndim(parts) or np.shape(parts)[:-1] != shape:
        raise ValueError("its parts do not fit the shape of value")
    return array(_from_json(parts))


def _outputs(document: dict[str, Any], shape: tuple[int, ...]) -> tuple[Any, tuple[int, ...]]:
    """The outputs' names with their shapes, and the axes of the value that run over them."""
    listed, axes = _each(document, "outputs", dict), _each(document, "output_axes", int)
    names = tuple((_typed(entry, "name", str), _each(entry, "shape", int)) for entry in listed)
    size = sum(math.prod(own) for _, own in names)
    fitting = {axis for axis in axes if 0 <= axis < len(shape) and shape[axis] == size}
    valid = {name for name, own in names if min(own, default=1) > 0}
    if len(fitting) < len(axes) or len(valid) < len(names) or bool(names) != bool(axes):
        raise ValueError("its outputs do not fit the shape of value")
    return names, axes


def _cost(source: dict[str, Any]) -> float:
    cost = float(_from_json(source["cost"]))
    if not 0 <= cost < math.inf:
        raise ValueError(f"a cost is {cost}")
    return cost


def _typed(source: dict[str, Any], name: str, kind: type) -> Any:
    if kind is int and type(source[name]) is float and source[name].is_integer():
        return int(source[name])  # some JSON tools write every number with a point
    if type(source[name]) is not kind:
        raise TypeError(f"{name} is {source[name]!r:.40}, not of type {kind.__name__}")
    return source[name]


def _each(source: dict[str, Any], name: str, kind: type) -> tuple[Any, ...]:
    return tuple(_typed({name: item}, name, kind) for item in _typed(source, name, list))


def _numbers(values: Any) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those are written as words."""
    if np.ndim(values):
        return [_numbers(item) for item in values]
    return float(values) if math.isfinite(values) else str(float(values))


def _from_json(values: Any) -> Any:
    if isinstance(values, list):
        return [_from_json(item) for item in values]
    if type(values) not in (int, float) and values not in ("nan", "inf", "-inf"):
        raise TypeError(f"{values!r:.40} is not a number")
    return float(values)


def _tail_to_json(tail: Tail | None) -> Any:
    if isinstance(tail, ProductTail):
        return [_tail_to_json(factor) for factor in tail.tails]
    return None if tail is None else vars(tail)


def _tail_from_json(stored: Any) -> Any:
    if isinstance(stored, list):
        return ProductTail([_tail_from_json(factor) for factor in stored])
    if stored is None:
        return None
    return TableTail(**stored) if "probabilities" in stored else GeometricTail(**stored)
