"""`compare`: the errors of several methods against their cost."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, frozen_value
from .checks import finite_array, positive_array, require_instance, whole_number
from .errors import UmimcWarning, collected, warn
from .estimation import estimate
from .methods.base import Method
from .problem.problem import Problem
from .progress import Progress
from .results import report, tables
from .results.result import Estimate, Result
from .run.options import check_subject
from .sampling.streams import Seed, generator, root_key
from .statistics.base import Statistic
from .statistics.mean import Mean
from .workers.pool import choose_workers

_Task = tuple[str, int, int]
_OPTIONS = {"method", "max_index", "sampling", "on_failure", "tol", "rtol", "budget", "max_cost"}
_MEASURES = ("rmse", "rmse_error", "bias", "coverage")
_GOALS = {"budgets": "budget", "tolerances": "tol", "max_costs": "max_cost"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` measured. It prints as a report.

    Each mapping goes from a method's label to an array with one entry for each goal: each budget,
    tolerance or ceiling. If the statistic has several components, the entries of `rmse`,
    `rmse_error`, `bias` and `coverage` have its shape, and the report shows the component with the
    largest RMSE and the lowest coverage of any.

    Attributes:
        budgets, tolerances, max_costs: The goals. Two of the three are None.
        rmse: The root mean square error over the repeats.
        bias: The mean error.
        coverage: The share of the repeats whose 95% interval holds the reference.
        cost: The mean cost.
        results: Every run's `Result`, by label, goal and repeat.
    """

    budgets: Any
    rmse: Mapping[str, Array]
    bias: Mapping[str, Array]
    coverage: Mapping[str, Array]
    cost: Mapping[str, Array]
    results: Mapping[str, tuple[tuple[Result, ...], ...]]
    tolerances: Any = None
    max_costs: Any = None

    def __str__(self) -> str:
        return report.table(self._table())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return tables.html(self._table())

    @cached_property
    def rmse_error(self) -> Mapping[str, Array]:
        """The standard error of `rmse`, by the delta method; NaN from a single repeat."""
        found = {}
        for label, rows in self.results.items():
            values = np.array([[run.value for run in runs] for runs in rows]).swapaxes(0, 1)
            squares = (values - values.mean(axis=0) + self.bias[label]) ** 2
            with np.errstate(divide="ignore", invalid="ignore"):
                error = np.sqrt(squares.var(axis=0) / (len(values) - 1))
                found[label] = frozen_value(error / (2 * self.rmse[label]))
        return found

    @cached_property
    def samples(self) -> Mapping[str, Array]:
        """The mean samples of a run, the pilot's included: a row for each goal, from level 0 on.

        With several directions, an index counts at its total level, the sum of its levels.
        """
        every = (run for rows in self.results.values() for runs in rows for run in runs)
        levels = 1 + max(sum(index) for run in every for index in run.terms)

        def by_level(run: Result) -> Any:
            counts = [term.samples for term in run.terms.values()]
            return np.bincount(list(map(sum, run.terms)), counts, levels)

        return _average(self.results, by_level)

    def to_frame(self) -> Any:
        """A pandas table, indexed by method and goal, and by component if there are several."""
        option, goals = self._goals()
        rows = []
        for label, errors in self.rmse.items():
            for i, *place in np.ndindex(errors.shape):
                labels = {"method": label, option: goals[i]} | tables.positions("component", place)
                found = {name: getattr(self, name)[label][i, *place] for name in _MEASURES}
                rows.append(labels | {"cost": self.cost[label][i]} | found)
        return tables.frame(rows, list(labels))

    def _goals(self) -> tuple[str, Array]:
        """The option of `estimate` that was varied, and its values."""
        name = next(name for name in _GOALS if getattr(self, name) is not None)
        return _GOALS[name], getattr(self, name)

    def _worst(self, label: str, measure: Mapping[str, Array]) -> Array:
        """A method's measure at each goal, for the component whose RMSE is largest there."""
        errors, values = (x[label].reshape(len(x[label]), -1) for x in (self.rmse, measure))
        return values[range(len(values)), np.nan_to_num(errors).argmax(axis=1)]

    def _scaled_cost(self, label: str) -> Array:
        """A method's cost times the squared error that was asked for, or else met."""
        errors = self._worst(label, self.rmse) if self.tolerances is None else self.tolerances
        return errors**2 * self.cost[label]

    @property
    def _scaled_name(self) -> str:
        return "RMSE² × cost" if self.tolerances is None else "tol² × cost"

    def _table(self) -> list[tuple[str, ...]]:
        option, goals = self._goals()
        title = "largest RMSE" if next(iter(self.rmse.values())).ndim > 1 else "RMSE"
        rows: list[Any] = [
            ("method", option, "mean cost", self._scaled_name, title, "bias", "coverage")
        ]
        for label, costs in self.cost.items():
            errors = (self._worst(label, x) for x in (self.rmse, self.rmse_error, self.bias))
            columns = goals, costs, self._scaled_cost(label), *errors, self.coverage[label]
            for *numbers, rmse, error, bias, coverage in zip(*columns, strict=True):
                accuracy = f"{rmse:.3g} ± {error:.2g}", f"{bias:.3g}", f"{coverage.min():.0%}"
                rows.append((str(label), *(f"{x:.3g}" for x in numbers), *accuracy))
        return rows


@dataclass(frozen=True)
class _Repeat:
    """One run with the warnings that it gave. `options` are by method and goal."""

    problem: Problem
    statistic: Statistic
    options: Mapping[Any, Any]
    key: str

    def __call__(self, task: _Task) -> tuple[Result, list[UmimcWarning]]:
        own = {"rng": generator(self.key, repr(task)), "progress": False, **self.options[task[:2]]}
        with collected() as caught:
            return estimate(self.problem, self.statistic, **own), caught


def compare(
    problem: Problem,
    methods: Mapping[str, Method | Mapping[str, Any]],
    *,
    statistic: Statistic = Mean(),
    budgets: ArrayLike | None = None,
    tolerances: ArrayLike | None = None,
    max_costs: ArrayLike | None = None,
    repeats: int,
    reference: ArrayLike | Estimate,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Comparison:
    """Run several methods at several goals, independently and repeatedly.

    The goals are `budgets`, `tolerances` or `max_costs`: give one of the three.

    Args:
        problem: The model and its inputs.
        methods: By label, a method; or a dict of options of `estimate`, from among `method`,
            `max_index`, `sampling`, `on_failure`, `tol`, `rtol`, `budget` and `max_cost`.
        statistic: What to estimate.
        budgets: The budgets to give each method.
        tolerances: The values of `tol`, to compare what the methods spend on one accuracy.
        max_costs: The values of `max_cost`, which no run passes, to compare them at equal cost.
        repeats: The runs of each method at each goal.
        reference: The true value, or the `Result` of a run far more accurate than these.
        rng: The seed, as in `estimate`.
        workers: Where to run, as in `estimate`. Each worker takes whole runs.
        progress: Whether to show a bar, as in `estimate`.

    Examples:
        >>> from umimc import MLMC, UMIMC
        >>> from umimc_problems import ivp
        >>> methods, truth = {"MLMC": MLMC(), "UMIMC": UMIMC()}, ivp.reference().mean
        >>> table = compare(ivp.problem(), methods, budgets=[1e5], repeats=5, reference=truth)
        >>> table.rmse["UMIMC"].shape
        (1,)
    """
    check_subject(problem, statistic)
    statistic.designs(problem)  # may refuse the problem, which is best done before workers start
    name, goals = _checked_goals(budgets=budgets, tolerances=tolerances, max_costs=max_costs)
    options = {
        (label, place): {**own, _GOALS[name]: goal}
        for label, own in _checked_methods(methods, name).items()
        for place, goal in enumerate(goals.tolist())
    }
    amounts = (goals.max() / goals) ** 2 if name == "tolerances" else goals
    truth = finite_array(
        reference.value if isinstance(reference, Estimate) else reference, "reference"
    )
    places, runs = range(len(amounts)), range(whole_number(repeats, "repeats"))
    # One run of everything comes first, so that a budget that is too small shows at once.
    tasks = [(label, place, run) for run in runs for place in places for label in methods]
    results: dict[_Task, Result] = {}
    notes: dict[tuple[str, type[UmimcWarning]], list[str]] = {}
    with closing(Progress(progress, "compare")) as bar, closing(choose_workers(workers)) as pool:

        def finish(_: None, task: _Task, reply: tuple[Result, list[UmimcWarning]]) -> None:
            results[task], caught = reply
            if truth.shape not in ((), np.shape(results[task].value)):
                raise ValueError(
                    f"reference has shape {truth.shape}, but the statistic has shape "
                    f"{np.shape(results[task].value)}."
                )
            for warning in caught:
                notes.setdefault((task[0], type(warning)), []).append(str(warning))
            bar.advance(amounts[task[1]])

        bar.plan(amounts.sum() * len(methods) * repeats)
        repeat = _Repeat(problem, statistic, options, root_key(rng))
        pool.run(repeat, ((None, task) for task in tasks), finish, lambda task: None)
    for (label, category), messages in notes.items():
        warn(f"{label} warned {len(messages)} times, such as: {messages[0]}", category)
    grouped = {
        label: tuple(tuple(results[label, place, run] for run in runs) for place in places)
        for label in methods
    }
    swept: dict[str, Any] = {"budgets": None, name: frozen_value(goals)}
    return Comparison(**_summarise(grouped, truth), results=grouped, **swept)


def _checked_goals(**arguments: Any) -> tuple[str, Array]:
    given = [name for name, values in arguments.items() if values is not None]
    if len(given) != 1:
        raise TypeError(
            "compare needs exactly one of budgets, tolerances and max_costs, but got "
            f"{' and '.join(given) or 'none'}. A limit that is the same at every goal goes among "
            'a method\'s options, as in {"method": umimc.MLMC(), "max_cost": 1e6}.'
        )
    return given[0], positive_array(arguments[given[0]], given[0]).ravel()


def _checked_methods(methods: Any, goals: str) -> dict[str, Mapping[str, Any]]:
    if not isinstance(methods, Mapping) or not methods:
        raise TypeError(
            f'methods must be a dict such as {{"MLMC": umimc.MLMC()}}, not {methods!r}.'
        )
    options = {
        label: m if isinstance(m, Mapping) else {"method": m} for label, m in methods.items()
    }
    for label, given in options.items():
        if unknown := set(given) - _OPTIONS:
            raise ValueError(
                f"methods[{label!r}] has {sorted(unknown)}. It may have {sorted(_OPTIONS)}."
            )
        if _GOALS[goals] in given:
            raise ValueError(
                f"methods[{label!r}] has {_GOALS[goals]!r}, which {goals} sets. Leave it out."
            )
        if "method" in given:
            require_instance(given["method"], Method, f"methods[{label!r}]", "umimc.UMIMC()")
    return options


def _summarise(results: Mapping[str, Any], truth: Array) -> dict[str, Any]:
    def covers(run: Result) -> Any:
        low, high = run.confidence_interval()
        return (low <= truth) & (truth <= high)

    squares = _average(results, lambda run: (run.value - truth) ** 2)
    return {
        "rmse": {label: frozen_value(np.sqrt(values)) for label, values in squares.items()},
        "bias": _average(results, lambda run: run.value - truth),
        "coverage": _average(results, covers),
        "cost": _average(results, lambda run: run.cost),
    }


def _average(results: Mapping[str, Any], measure: Callable[[Result], Any]) -> dict[str, Array]:
    """The mean of some measure of a run over the repeats, by label and goal."""
    return {
        label: frozen_value([np.mean(list(map(measure, runs)), axis=0) for runs in rows])
        for label, rows in results.items()
    }
