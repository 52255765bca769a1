"""The result of a finished call, which its checkpoint gives again without any planning."""

import json
from collections.abc import Mapping

from .. import errors
from ..arrays import frozen_value
from . import json_format
from .result import Result, from_fields
from .several import Results

Warnings = Mapping[str, type[errors.UmimcWarning]]


def encode_result(result: Result | Results, warnings: Warnings) -> str:
    """A result as JSON, with the class of each warning that came with it."""
    several = result if isinstance(result, Results) else {None: result}
    results = [(name, json_format._document(vars(own))) for name, own in several.items()]
    classes = {text: category.__name__ for text, category in warnings.items()}
    return json.dumps({"version": json_format.FORMAT, "results": results, "warnings": classes})


def restore_result(text: str, doubts: tuple[str, ...]) -> Result | Results:
    """The stored result, whose warnings are given again. Any `doubts` void its `unbiased`."""
    stored, results = json.loads(text), {}
    for message, name in stored["warnings"].items():
        errors.warn(message, getattr(errors, name, errors.UmimcWarning))
    for name, document in stored["results"]:
        fields = json_format._fields(document | {"version": stored["version"]}, frozen_value)
        fields["warnings"] = tuple(dict.fromkeys([*doubts, *fields["warnings"]]))
        fields["unbiased"] &= not doubts
        results[name] = from_fields(Result, fields)
    return results[None] if None in results else Results(results)
