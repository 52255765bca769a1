"""`Campaign`: `estimate`, replayed over a file until it meets evaluations that nobody has told."""

import copy
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..checks import one_of, require_instance
from ..errors import AccuracyWarning, CampaignError, FailureWarning, ModelError, collected, warn
from ..estimation import estimate
from ..lattice.indices import Index
from ..problem.inputs.rows import duplicate
from ..problem.problem import Problem, declared_cost, gives_pairs
from ..run.pauses import ExternalSolves
from ..sampling.calls import one_sample
from ..sampling.failures import Failure, not_finite
from ..sampling.streams import root_key
from ..sobol import sobol_indices
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from ..store.cached_calls import Wanted
from ..store.checkpoint import LOCK_TIMEOUT
from ..store.database import Database
from .csv.columns import choose_names, is_of_a_request
from .csv.reading import TableReader
from .csv.rounding import warn_of_rounding
from .csv.table import read_tables
from .csv.writing import write_requests
from .requests import Solve, Solves, model_names
from .tell import ToldOutput, ToldOutputs, id_of

log = logging.getLogger("umimc")

File = str | os.PathLike[str]

_COLUMNS = "columns"
_MOST_SHOWN = 5
_NOT_FOR_A_CAMPAIGN = {
    "checkpoint": "its path is the checkpoint",
    "keep_outputs": "it always keeps them",
    "workers": "you run the solves",
    "time_limit": "it never waits for a solve",
}


class Campaign:
    """A run whose solver you call yourself, wherever and whenever you like.

    Ask which solves are wanted, tell their outputs, and ask again until none is. The result has
    the bits that `estimate` gives with the same options. All state is in the file, so any later
    process can make the campaign again with the same arguments, and many can tell at once.

    Args:
        path: The file, which is created if it does not exist. It is a checkpoint that keeps its
            evaluations, so `estimate`, `evaluations` and other campaigns can use it too.
        problem: Its model is never called, and may be None.
        statistic: What to estimate, or a dict of several by name.
        **estimate_options: Those of `estimate`, such as `tol`, `method`, `rng` and `on_failure`.

    Raises:
        CheckpointError: The file belongs to another problem or seed, or cannot be used.

    Examples:
        >>> import tempfile
        >>> from scipy import stats
        >>> def compound(index, x):
        ...     payments = 12 * 2 ** index[0]
        ...     return (1 + x[0] / payments) ** payments
        >>> problem = Problem(None, [stats.uniform()], vectorized=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     campaign = Campaign(f"{folder}/run.db", problem, tol=0.02, rng=1)
        ...     while solves := campaign.ask():
        ...         campaign.tell_many({s.id: compound(s.index, s.x) for s in solves})
        ...     print(campaign.result().status)
        tolerance
    """

    def __init__(
        self,
        path: File,
        problem: Problem,
        statistic: Statistic | Mapping[str, Statistic] = Mean(),
        **estimate_options: Any,
    ) -> None:
        require_instance(problem, Problem, "problem", "umimc.Problem(None, inputs)")
        _require_fit(problem, estimate_options)
        self._path = _as_path(path).absolute()
        self._problem, self._statistic = problem, statistic
        self._options = {"progress": False, **estimate_options}
        if isinstance(rng := estimate_options.get("rng"), np.random.Generator):
            self._options["rng"] = copy.deepcopy(rng)
            root_key(rng)  # the user's generator moves on, as after `estimate`
        self._warned: set[str] = set()
        with collected():
            self._replay(ExternalSolves(check_only=True))

    @staticmethod
    def sobol(path: File, problem: Problem, **sobol_options: Any) -> Campaign:
        """A campaign whose `result()` is that of `sobol_indices`.

        Args:
            path: The file, which is created if it does not exist.
            problem: Its model is never called, and may be None.
            **sobol_options: Those of `sobol_indices`, such as `order`, `groups`, `tol` and `rng`.
        """
        return _SobolCampaign(path, problem, Mean(), **sobol_options)

    def ask(self) -> Solves:
        """Every solve that is wanted now and has not been told. The list is empty at the end.

        Each has an `id`, an `index`, the inputs `x` of one sample, and a `cost`. If the problem
        has several models, its `model` names the one to run. The list has their total cost as
        `.cost`, and what is planned after them as `.to_come`. Asking changes nothing, so solves
        that are still running are listed again.

        Raises:
            ModelError: A solve was told to have failed, and `on_failure` is `"raise"`.
        """
        external = ExternalSolves()
        with collected() as warnings:
            self._replay(external)
        for warning in warnings:
            # The others are about the estimate, and come with `result`.
            if not isinstance(warning, AccuracyWarning | FailureWarning):
                if str(warning) not in self._warned:
                    warn(str(warning), type(warning))
                self._warned.add(str(warning))
        solves = Solves(self._solves(external.wanted, external.cost), external.to_come)
        log.info("The campaign asks: %r", solves)
        return solves

    def tell(
        self, id: str, output: Any, seconds: float | None = None, *, replace: bool = False
    ) -> None:
        """Store one solve's output. It is on the disk when this returns.

        Telling the same again is harmless, and a solve that failed can be told once it is fixed.

        Args:
            id: That of the solve.
            output: A number, an array or a dict of them. None or NaN says that the run failed.
            seconds: The time that the solve took. A problem with `cost="time"` needs it.
            replace: Whether it may take the place of another output that was told before.

        Raises:
            CampaignError: The id is unknown, the output has another shape than those before it,
                the solve has another output already, or its time is missing. Nothing is changed.
        """
        self.tell_many({id: output}, {id: seconds}, replace=replace)

    def tell_many(
        self,
        outputs: Mapping[str, Any],
        seconds: Mapping[str, float | None] | None = None,
        *,
        replace: bool = False,
    ) -> None:
        """The same for dicts of outputs and seconds by id, in one write: all of them, or none."""
        times = {} if seconds is None else seconds
        for name, given in ("outputs", outputs), ("seconds", times):
            if not hasattr(given, "items"):
                raise TypeError(f"{name} must be a dict of {name} by id, not {given!r:.80}.")
        told = [ToldOutput(id, output, times.get(id)) for id, output in outputs.items()]
        with self._visit() as stored:
            stored.enter(told, stored.find(told), replace, {})

    def result(self) -> Any:
        """The `Result`; `Results` for a dict of statistics; or that of `sobol_indices`.

        Before the end it is the best so far, with the status `"pending"`, and is not unbiased.
        Its value is NaN until the first solves are told.
        """
        return self._replay(ExternalSolves())

    def failed(self) -> Solves:
        """The solves that were told to have failed, and have not been fixed."""
        with self._visit() as stored:
            wanted = [
                Wanted(record, row, one_sample(record.inputs, len(record.entries), row))
                for record in stored.all_records()
                for row in record.failed()
            ]
        return Solves(self._solves(wanted))

    def write_requests(self, path: File, solves: Iterable[Solve] | None = None) -> Solves:
        """Write solves as CSV, with the id, the levels or the model, and the inputs; return them.

        Args:
            path: The file to write.
            solves: By default those of `ask()`. Give some of them, or `failed()`, for a part.
        """
        path = _as_path(path)
        if path.resolve() == self._path.resolve():
            raise CampaignError(f"{path} is the campaign's own file. Choose another path.")
        chosen = self.ask() if solves is None else Solves(solves)
        for solve in chosen:
            require_instance(solve, Solve, "Each of solves", "those of campaign.ask()")
        self._spare_unread_outputs(path, chosen)
        write_requests(path, self._problem, chosen)
        return chosen

    def read_outputs(
        self,
        path: File | Iterable[File],
        *,
        columns: str | Sequence[str] | None = None,
        decimal: Literal[".", ","] | None = None,
        replace: bool = False,
    ) -> int:
        """Tell the outputs in a CSV file, or in several: all of them, or none.

        Rows are matched by their `id`, and may come in any order. `nan` marks a failed run.
        A column `seconds` gives the time that each solve took.

        Args:
            path: The file, or a list of files.
            columns: The name of the output's column, or a list of names for outputs by name. An
                array `y` has the columns `y[0]`, `y[1]`, …. By default it is that of earlier
                calls, or `output`, or the only column beside the request's and `seconds`.
            decimal: The decimal mark, where the file does not show what 1,234 means.
            replace: Whether these outputs may take the place of others that were told before.

        Returns:
            The number of rows that had an output.

        Raises:
            CampaignError: A row cannot be read or told. The message names it.
        """
        if decimal is not None:
            one_of(decimal, "decimal", (".", ","))
        if not (columns is None or isinstance(columns, str)):
            columns = list(columns) if np.iterable(columns) else []
            if not (columns and all(isinstance(name, str) for name in columns)):
                raise TypeError('columns must be a name, or a list such as ["lift", "drag"].')
        several = np.iterable(path) and not isinstance(path, str | bytes)
        paths: Any = path if several else [path]
        tables = [table for own in paths for table in read_tables(_as_path(own))]
        with self._visit() as stored:
            before = json.loads(stored.file.get(_COLUMNS) or "{}").get("columns")
            readings = []
            for table in tables:
                names = columns or choose_names(table, self._problem, stored.form, before)
                readings.append(TableReader(table, self._problem, names, decimal))
                before = names if readings[-1].told else before
            told = [one for reading in readings for one in reading.told]
            found = stored.find(told)
            in_turn = iter(found)
            for reading in readings:
                reading.check_requests(in_turn)
            note = json.dumps({"columns": before}).encode()
            steps = stored.enter(told, found, replace, {_COLUMNS: note})
            if rounded := {place: own for place, own in steps.items() if (own > 0).any()}:
                warn_of_rounding(stored.all_records(), rounded)
        for reading in readings:
            reading.warn_of_empty_rows()
        return len(told)

    def __repr__(self) -> str:
        return f"Campaign({str(self._path)!r}, {self._problem!r})"

    def _replay(self, external: ExternalSolves) -> Any:
        options: Any = self._options | {"rng": copy.deepcopy(self._options.get("rng"))}
        options |= {"workers": external, "checkpoint": self._path, "keep_outputs": True}
        try:
            result = self._estimate(options)
        except ModelError as error:
            error.add_note("campaign.failed() lists any failed solves, which can be told again.")
            raise
        if failed := [own for own in external.wanted if own.record.entries[own.row]]:
            raise self._failure(failed)
        return result

    def _estimate(self, options: dict[str, Any]) -> Any:
        return estimate(self._problem, self._statistic, **options)

    def _failure(self, failed: list[Wanted]) -> ModelError:
        record, row, x = failed[0]
        entry, index = record.entries[row], record.key.corner
        assert entry is not None
        what = entry.kind.failure or not_finite(entry.outputs)
        ids = ", ".join(id_of(own.record, own.row) for own in failed[:_MOST_SHOWN])
        more = f" and {len(failed) - _MOST_SHOWN:,} more" * (len(failed) > _MOST_SHOWN)
        return ModelError(
            f"Told to have failed: {ids}{more}. {Failure(index, x, what).message(self._problem)} "
            "Run campaign.failed() again and tell the outputs, or make the campaign with "
            'on_failure="skip" to drop such samples.',
            index,
            x,
        )

    def _solves(
        self, wanted: Iterable[Wanted], cost: Callable[[Index], float] | None = None
    ) -> Iterable[Solve]:
        cost = cache(cost or partial(declared_cost, self._problem))
        models = model_names(self._problem)
        for record, row, x in wanted:
            index = record.key.corner
            yield Solve(id_of(record, row), index, duplicate(x), cost(index), models.get(index))

    @contextmanager
    def _visit(self) -> Iterator[ToldOutputs]:
        with closing(Database(self._path, None, LOCK_TIMEOUT, whole=False)) as file:
            yield ToldOutputs(file, self._problem)

    def _spare_unread_outputs(self, path: Path, wanted: Solves) -> None:
        """Outputs are often typed into the file of requests, which the next round overwrites."""
        tables = []
        with suppress(CampaignError):
            tables = read_tables(path) if path.is_file() and self._problem.names else []
        ids = {solve.id for solve in wanted}
        for table in tables:
            added = [i for i, n in enumerate(table.header) if not is_of_a_request(n, self._problem)]
            for line, cells in table.rows:
                if ids.intersection(cells) and any(cells[i] for i in added if i < len(cells)):
                    raise CampaignError(
                        f"{table.where(line)}It seems to hold an output that the campaign has not "
                        "read. Call read_outputs on this file first, or choose another path."
                    )


class _SobolCampaign(Campaign):
    """What `Campaign.sobol` makes."""

    def _estimate(self, options: dict[str, Any]) -> Any:
        return sobol_indices(self._problem, **options)


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r:.80}.")
    return Path(path)


def _require_fit(problem: Problem, options: Mapping[str, Any]) -> None:
    for name, reason in _NOT_FOR_A_CAMPAIGN.items():
        if name in options:
            raise TypeError(f"A campaign takes no {name}, as {reason}. Leave it out.")
    if gives_pairs(problem):
        raise ValueError(
            "A problem made by from_levels draws its own noise, so a campaign has no inputs to "
            "hand out. Use Problem(None, inputs), with scipy.stats.randint(0, 2**31) as a seed."
        )
    if problem.names is None and problem.vectorized:
        raise ValueError(
            "A campaign hands out single samples, which it cannot cut from the draw of an inputs "
            "function. Pass vectorized=False to Problem, or give the inputs as distributions."
        )
