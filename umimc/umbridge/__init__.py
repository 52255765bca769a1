"""A model that is served over UM-Bridge, version 1.0 of its HTTP protocol, as a `Problem`."""

import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index
from ..problem.inputs.function import InputsFunction
from ..problem.inputs.rows import side_by_side
from ..problem.problem import Problem, first_indices, inputs_of
from ..sampling.failures import Outage
from .client import BadReply, Server

__all__ = ["problem"]

_Configure = Callable[[Index], Mapping[str, Any]]

_PROTOCOL = 1.0


def problem(
    url: str,
    name: str,
    inputs: Sequence[Any] | Mapping[str, Any] | InputsFunction,
    *,
    ndim: int = 1,
    cost: Callable[[Index], float] | Literal["time"] | None = None,
    finest: int | Sequence[int | None] | None = None,
    config: Mapping[str, Any] | Callable[[Index], Mapping[str, Any]] | None = None,
    index_key: str | Sequence[str] | None = None,
    timeout: float = 3600.0,
    batch_size: int | None = None,
    coarsest: int | Sequence[int] | None = None,
) -> Problem:
    """The problem whose model runs on a UM-Bridge server. It needs the `umbridge` extra.

    Each evaluation is one request. A sample's inputs fill the model's input vectors in order,
    and its output vectors are joined into one, or into a number if they hold just one.

    In a run, a request that is too slow or gets a bad reply is a failed sample, which
    `on_failure="skip"` drops. A server that cannot be reached, or stays unavailable, always ends
    the run. A checkpoint recognises the name and the config, but not the address, so the server
    may move.

    With `ndim=2` the index is sent as `{"level": [1, 2]}`, or with `index_key=["space", "time"]` as
    `{"space": 1, "time": 2}`.

    If the server

    - has no such model, or takes another number of inputs: `ValueError` from `problem`.
    - has other numbers of inputs or outputs at another index: `ValueError` from `problem` for the
      first level up. Deeper, `ModelError`, even with `on_failure="skip"`.
    - cannot be reached, or has lost the model, or replies with the status 401, 403, 404, 405 or
      407: `ModelError`, even when skipping.
    - replies with the status 429, 502 or 503: the request is repeated for a minute, or ten times
      `timeout` if that is less. Then `ModelError`, even when skipping.
    - takes longer than `timeout`, by default an hour, over one evaluation: `ModelError`, or a
      skipped sample. The server may go on computing it.
    - answers nothing for ten times `timeout`, with several requests open: `ModelError`, even when
      skipping.
    - replies with another error, invalid JSON, `nan`, `inf` or outputs of other sizes:
      `ModelError`, or a skipped sample.
    - hangs up: the same, but a request that was one of several is first sent once more.
    - redirects: the request follows, with its body. A password in the address goes to that server
      alone, and is kept out of messages and logs.

    The protocol does not say when a solve starts, so a late request may only be waiting behind a
    stalled one. If the run may have other requests at the server, it sends a probe: one evaluation
    of typical inputs at the coarsest index, which is not counted in `cost`. Once the probe is
    answered, the late request has surely started, and gets one more `timeout`. A late answer is
    used. Requests of other programs at the same server cannot be seen, so allow for them in
    `timeout`.

    A checkpoint recognises the model's name, and its config at the coarsest index and one level up
    in each direction. It ignores the address and the time limit, so the server may move. Another
    `coarsest` changes which configs those are, and so needs a new file.

    Args:
        url: The server's address, such as `"http://localhost:4242"`.
        name: The model's name on that server.
        inputs: As for `Problem`. Arrays are flattened, and must have one size at every index. A
            function must draw an array with a row for each sample.
        ndim: As for `Problem`.
        cost: As for `Problem`.
        finest: As for `Problem`.
        config: Settings to send with every request, to which the index is added. Or a function
            `config(index)` that returns a request's whole config.
        index_key: The config's key for the index, by default `"level"`. Its value is an int if
            `ndim` is 1, and a list otherwise. A list of keys gives each direction its own.
        timeout: The most seconds that one evaluation may take. A request that may be waiting
            behind others of the run gets longer, up to ten times as long.
        batch_size: As for `Problem`.
        coarsest: As for `Problem`.

    Raises:
        ImportError: httpx is not installed.
        ModelError: The server is down or slow, or does not follow the protocol.
        ValueError: The server has no such model, the model takes another number of inputs, or
            its number of inputs or outputs changes with the index.
    """
    server = Server.checked(url, timeout)
    if not isinstance(name, str):
        raise TypeError(f"name must be the model's name on the server, not {name!r}.")
    # This checks the arguments before any request is made.
    served = Problem(
        None,
        inputs,
        ndim=ndim,
        cost=cost,
        finest=finest,
        vectorized=False,
        batch_size=batch_size,
        coarsest=coarsest,
    )
    configure = _configuration(config, index_key, served.ndim)
    configs = {index: _plain_config(configure, index) for index in first_indices(served)}
    try:
        _require_model(server, name)
        sizes = {
            index: _VectorLengths.asked(server, name, config) for index, config in configs.items()
        }
    except (Outage, BadReply, TimeoutError) as error:
        raise ModelError(str(error)) from error
    laws, typical = inputs_of(served), []
    for index, own in sizes.items():
        if change := _change_of_size(name, sizes, index, own):
            raise ValueError(change)
        if laws.is_listed and (given := laws.size(index)) != sum(own.inputs):
            raise ValueError(_other_sizes(name, own.inputs, given))
    if laws.is_listed and not laws.sources:
        medians = np.zeros((1, laws.dimension(served.coarsest)))
        typical.append(laws.from_scores(medians, served.coarsest)[0])
    served.model = _UMBridge(name, list(configs.values()), server, configure, sizes, typical)
    return served


class _VectorLengths(NamedTuple):
    """The sizes of a model's input and output vectors at one index."""

    inputs: list[int]
    outputs: list[int]

    @classmethod
    def asked(cls, server: Server, name: str, config: Mapping[str, Any]) -> _VectorLengths:
        found = []
        for route, key in (("InputSizes", "inputSizes"), ("OutputSizes", "outputSizes")):
            sizes = server.ask(route, key, {"name": name, "config": config})
            if not (isinstance(sizes, list) and all(type(n) is int and n >= 0 for n in sizes)):
                raise server.bad(route, f"{sizes!r:.200}, not a list of sizes")
            found.append(sizes)
        return cls(*found)


@dataclass(frozen=True)
class _UMBridge:
    """The served model. A checkpoint knows it by this class's name and its first two fields.

    Attributes:
        sizes: Those of each index met so far, the coarsest first.
        typical: Inputs on which the model is unlikely to stall, once some are known.
    """

    name: str
    configs: list[dict[str, Any]]
    server: Server = field(compare=False, repr=False)
    configure: _Configure = field(compare=False, repr=False)
    sizes: dict[Index, _VectorLengths] = field(compare=False)
    typical: list[Array] = field(compare=False, repr=False)

    def __call__(self, index: Index, x: Any) -> Array | float:
        values = side_by_side(x, 1)[0]
        config = _plain_config(self.configure, index)
        sizes = self.sizes.get(index) or self._meet(index, config)
        if len(values) != sum(sizes.inputs):
            raise Outage(_other_sizes(self.name, sizes.inputs, len(values)))
        coarsest = next(iter(self.sizes.values()))
        probe = self._question((self.typical or [values])[0], coarsest, self.configs[0])
        output = self.server.ask("Evaluate", "output", self._question(values, sizes, config), probe)
        if not self.typical:
            self.typical.append(values)
        try:
            if [len(vector) for vector in output] != sizes.outputs:
                raise ValueError
            # JSON has no NaN, so servers write null.
            y = np.array([math.nan if v is None else v + 0.0 for part in output for v in part])
        except TypeError, ValueError, OverflowError:
            what = f"{output!r:.200}, not vectors of numbers of the sizes {sizes.outputs}"
            raise self.server.bad("Evaluate", what) from None
        return float(y[0]) if len(y) == 1 else y

    def _question(
        self, values: Array, sizes: _VectorLengths, config: Mapping[str, Any]
    ) -> dict[str, Any]:
        vectors = [part.tolist() for part in np.split(values, np.cumsum(sizes.inputs)[:-1])]
        return {"name": self.name, "input": vectors, "config": config}

    def _meet(self, index: Index, config: Mapping[str, Any]) -> _VectorLengths:
        """The sizes at a new index. No sample is to blame for what goes wrong here."""
        try:
            sizes = _VectorLengths.asked(self.server.patient(), self.name, config)
        except TimeoutError as error:
            raise Outage(error) from error
        except BadReply as error:
            raise Outage(f"{error} If it has no such index, pass its last as finest.") from error
        if change := _change_of_size(self.name, self.sizes, index, sizes):
            raise Outage(change)
        self.sizes[index] = sizes
        return sizes


def _require_model(server: Server, name: str) -> None:
    if (version := server.ask("Info", "protocolVersion")) != _PROTOCOL:
        raise server.bad("Info", f"protocol version {version!r}, but umimc speaks {_PROTOCOL}")
    models = server.ask("Info", "models")
    if not isinstance(models, list) or name not in models:
        raise ValueError(f"The server has no model {name!r}. Choose a name from {models}.")
    support = server.ask("ModelInfo", "support", {"name": name})
    if not (isinstance(support, dict) and support.get("Evaluate")):
        raise ValueError(f"The model {name!r} does not support Evaluate. Choose one that does.")


def _change_of_size(
    name: str, known: Mapping[Index, _VectorLengths], index: Index, sizes: _VectorLengths
) -> str:
    """What to say if the number of inputs or outputs is not that of the coarsest index."""
    coarsest, first = next(iter(known.items()))
    remedies = {
        "inputs": "take the finest index's inputs at every index, and use what each needs",
        "outputs": "return the same quantities at every index, such as values at fixed points",
    }
    for (what, remedy), before, now in zip(remedies.items(), first, sizes, strict=True):
        if sum(before) != sum(now):
            return (
                f"The model {name!r} has {what} of the sizes {before} at index {coarsest}, but "
                f"{now} at index {index}, so the two cannot be subtracted sample by sample. Have "
                f"the server {remedy}. Or pass a finest below that index."
            )
    return ""


def _other_sizes(name: str, sizes: list[int], given: int) -> str:
    return (
        f"The model {name!r} takes input vectors of the sizes {sizes}, which is {sum(sizes)} "
        f"numbers, but inputs gives {given}. Give one input for each number."
    )


def _configuration(config: Any, index_key: Any, ndim: int) -> _Configure:
    """The function from an index to its request's config."""
    if callable(config):
        if index_key is not None:
            raise ValueError("A config function places the index itself. Leave out index_key.")
        return config
    if not (config is None or isinstance(config, Mapping)):
        raise TypeError(f"config must be a dict or a function config(index), not {config!r}.")
    given = "level" if index_key is None else index_key
    keys = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(key, str) for key in keys):
        raise TypeError(f"index_key must be a string or a list of them, not {index_key!r}.")
    if not isinstance(given, str) and not len(keys) == len(set(keys)) == ndim:
        raise ValueError(f"index_key is {given!r}. Give {ndim} different keys, as ndim is {ndim}.")
    settings = dict(config or {})
    if taken := [key for key in keys if key in settings]:
        raise ValueError(
            f"config sets {taken[0]!r}, which is where the index goes. Leave it out, or choose "
            "another index_key."
        )
    return functools.partial(_with_index, settings, keys)


def _with_index(settings: dict[str, Any], keys: list[str], index: Index) -> dict[str, Any]:
    values = index if len(keys) == len(index) else [list(index)]
    return settings | dict(zip(keys, values, strict=True))


def _plain_config(configure: _Configure, index: Index) -> dict[str, Any]:
    """The config of an index as the server reads it, with NumPy's values made plain."""
    config = configure(index)
    try:
        text = json.dumps({**config}, allow_nan=False, default=lambda value: value.tolist())
    except (TypeError, ValueError, AttributeError) as error:
        raise TypeError(
            f"The config of index {index} is {config!r:.200}. It must be a dict that JSON can hold."
        ) from error
    return dict(json.loads(text))
