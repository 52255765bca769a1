"""The answer of `sobol_indices`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import frozen_value
from ..problem.outputs import OutputSpec, labels, positions
from . import report, tables
from .result import Estimate, Outputs, Result, Status

_AGGREGATED = ("AggregatedSobolStatistic", "AggregatedSeparateSobolStatistic")
_MOST_OUTPUTS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of the inputs on the output. Each value ends in the outputs' shape.

    Attributes:
        first_order: What each input explains alone, shape `(p,)`.
        total_order: What each input has a part in, shape `(p,)`.
        interactions: By the sorted positions of some inputs, what only all of them explain.
        groups: By a group's name, what its inputs explain together: its closed effect.
        group_totals: By a group's name, what any of its inputs has a part in.
    """

    first_order: Estimate
    total_order: Estimate
    interactions: Mapping[tuple[int, ...], Estimate]
    groups: Mapping[str, Estimate]
    group_totals: Mapping[str, Estimate]


@dataclass(frozen=True, eq=False, repr=False)
class SobolResult(Effects):
    """Sobol' indices: `Effects` as shares of the variance. It prints as a table.

    An index is a ratio, so it is free of discretisation bias but not exactly unbiased. One that
    comes out slightly negative is reported as it is.

    Attributes:
        partial_variances: The same `Effects` before they are divided by the variance.
        variance: The variance of the output. For aggregated indices, the sum over the outputs.
        names: The inputs' names.
        cost, status, unbiased, failures: As in `Result`.
        result: The run itself, with its terms and with all these values in one array.
    """

    partial_variances: Effects
    variance: Estimate
    names: tuple[str, ...]
    cost: float
    status: Status
    unbiased: bool
    failures: int
    result: Result

    @property
    def warnings(self) -> tuple[str, ...]:
        """The run's warnings, as text."""
        return self.result.warnings

    @property
    def outputs(self) -> Mapping[str, SobolResult]:
        """If the model returns its outputs by name, the indices of each."""
        return {name: self._of_output(name) for name in self.result.outputs}

    def _of_output(self, name: str) -> SobolResult:
        def own(item: Any) -> Any:
            if isinstance(item, Estimate):
                return Outputs(item, self.result.outputs.names, (-1,))[name]
            return {key: own(effect) for key, effect in item.items()}

        def effects(source: Effects) -> dict[str, Any]:
            return {entry.name: own(getattr(source, entry.name)) for entry in fields(Effects)}

        def rows(values: Any) -> Any:
            return frozen_value(values[positions(self.result.outputs.names)[name]])

        terms = {
            index: replace(term, mean=rows(term.mean), variance=rows(term.variance))
            for index, term in self.result.terms.items()
        }
        run = replace(
            self.result, **vars(self.result.outputs[name]), terms=terms, outputs=Outputs()
        )
        return replace(
            self,
            **effects(self),
            partial_variances=Effects(**effects(self.partial_variances)),
            variance=own(self.variance),
            result=run,
        )

    def __str__(self) -> str:
        outputs = list(np.ndindex(np.shape(self.variance.value)))
        kind = "Aggregated " * (self.result._kind in _AGGREGATED)
        lines = [f"{kind}Sobol' indices by {self.result.method}, ± standard error"]
        for output, label in zip(outputs[:_MOST_OUTPUTS_SHOWN], output_labels(self), strict=False):
            lines.append(f"  {self._heading(output, label)}")
            lines.append(report.table(self._rows(output), "    "))
        if len(outputs) > _MOST_OUTPUTS_SHOWN:
            lines.append(f"  … and {len(outputs) - _MOST_OUTPUTS_SHOWN} more outputs")
        lines.append(report.listing(self._facts()))
        return "\n".join([*lines, *report.remarks(self.result)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        outputs = list(zip(tables.places(self.variance), output_labels(self), strict=True))
        shown = [
            tables.html(self._rows(output), self._heading(output, label))
            for output, label in outputs[:_MOST_OUTPUTS_SHOWN]
        ]
        more = len(outputs) - len(shown)
        facts = [("more", f"{more} further outputs, which to_frame() has")] if more else []
        facts += [*self._facts().items(), *report.labelled_remarks(self.result)]
        return "".join([*shown, tables.html_list(facts)])

    def to_frame(self) -> Any:
        """A pandas table of every index with its error and its 95% interval.

        It is indexed by `effect`, which is the name of the attribute, and by `input`. With several
        outputs, `output` comes first.
        """
        effects: list[tuple[str, str, Estimate, tables.Place]] = [
            (kind, name, getattr(self, kind), (i,))
            for kind in ("first_order", "total_order")
            for i, name in enumerate(self.names)
        ]
        effects += [("interactions", self._joint(s), x, ()) for s, x in self.interactions.items()]
        for kind in ("groups", "group_totals"):
            effects += [(kind, name, x, ()) for name, x in getattr(self, kind).items()]
        rows = [
            {"output": label, "effect": kind, "input": name} | tables.numbers(x, (*row, *output))
            for output, label in zip(tables.places(self.variance), output_labels(self), strict=True)
            for kind, name, x, row in effects
        ]
        frame = tables.frame(rows, ["output", "effect", "input"])
        return frame if np.ndim(self.variance.value) else frame.droplevel("output")

    def _facts(self) -> dict[str, str]:
        """Those of the run, with the bias of the indices and not that of the variances."""
        bias = self.result.bias
        return report.run_facts(replace(self.result, bias=bias[..., : bias.shape[-1] // 2]))

    def _heading(self, output: tuple[int, ...], label: str) -> str:
        return f"{f'output {label}, ' if label else ''}variance {_cell(self.variance, output)}"

    def _joint(self, subset: tuple[int, ...]) -> str:
        return " × ".join(self.names[i] for i in subset)

    def _rows(self, output: tuple[int, ...]) -> list[tuple[str, str, str]]:
        rows = [("input", "first order", "total")]
        for i, name in enumerate(self.names):
            place = (i, *output)
            rows.append((name, _cell(self.first_order, place), _cell(self.total_order, place)))
        for subset, effect in self.interactions.items():
            rows.append((self._joint(subset), _cell(effect, output), ""))
        for name, effect in self.groups.items():
            total = _cell(self.group_totals[name], output)
            rows.append((f"group {name}", _cell(effect, output), total))
        return rows


def output_labels(indices: SobolResult) -> list[str]:
    """What to call each output: its name, its position, or nothing if it is the only one."""
    shape, names = np.shape(indices.variance.value), indices.result.outputs.names
    if len(shape) == 1 and not names:
        return [str(i) for i in range(shape[0])]
    return labels(OutputSpec(shape, names))


def _cell(effect: Estimate, place: tuple[int, ...]) -> str:
    return report.with_error(
        np.asarray(effect.value)[place], np.asarray(effect.standard_error)[place]
    )
