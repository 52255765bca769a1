"""The inputs of a batch for each of a statistic's designs, random or from a net."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError, in_words
from ..problem.inputs.named import MixedInputs
from ..problem.inputs.scalars import Distributions, select
from ..problem.problem import Problem, distributions
from .nets import net_points
from .request import Batch, Request, is_net
from .streams import generator


class Draw(NamedTuple):
    """The inputs of `n` samples. A design takes some of its columns from a second draw.

    Attributes:
        offset: The row of the first, if they are part of a larger draw.
        versions: At a corner, the draws of the request's antithetic versions.
    """

    n: int
    first: Any
    second: Any = None
    offset: int = 0
    versions: Sequence["Draw"] = ()

    def design(self, redrawn: Sequence[int]) -> Any:
        """One design's inputs, made when they are needed, as there may be thousands of designs.

        A last entry that is negative picks a version, as in `Request.calls`. Before a draw is
        taken to the corners, it stands for all its versions.
        """
        if not redrawn:
            return self.first
        if redrawn[-1] < 0:
            return (self.versions[redrawn[-1]] if self.versions else self).design(redrawn[:-1])
        if isinstance(self.first, dict):
            names = list(self.first)
            return self.first | {names[i]: self.second[names[i]] for i in redrawn}
        x, columns = self.first.copy(), list(redrawn)
        x[:, columns] = self.second[:, columns]
        return x

    def rows(self, start: int, stop: int) -> "Draw":
        """Some of the samples.

        Raises:
            LookupError: It is not clear which axis of the draw runs over the samples.
        """
        rows = slice(start, stop)
        second = None if self.second is None else select(self.second, self.n, rows)
        return Draw(stop - start, select(self.first, self.n, rows), second, self.offset + start)

    def at_corners(
        self, laws: Distributions | MixedInputs | None, request: Request
    ) -> list["Draw"]:
        """The draw as each corner gets it, with paths and fields on that corner's own grid."""
        if not isinstance(laws, MixedInputs) or request.corners == (request.finest,):
            return [self] * len(request.corners)
        draws = [self.first] if self.second is None else [self.first, self.second]
        coarsened = [laws.at_corners(x, request.finest, request.corners) for x in draws]
        plain = dict(zip(request.corners, zip(*coarsened, strict=True), strict=True))
        versions = []
        for version in request.versions[len(plain) :]:
            both = zip(plain[version.corner], draws, strict=True)
            versions.append(Draw(self.n, *(own | laws.changed(x, version) for own, x in both)))
        return [Draw(self.n, *own)._replace(versions=versions) for own in plain.values()]


class BatchInputs:
    """The source of one batch's inputs.

    Attributes:
        rng: The batch's random stream.
    """

    def __init__(
        self, problem: Problem, designs: Sequence[tuple[int, ...]], key: str, batch: Batch
    ) -> None:
        self.problem, self.designs, self.key, self.batch = problem, designs, key, batch

    def begin(self) -> None:
        """Start the stream from its beginning."""
        self.rng = generator(self.key, self.batch.place)

    def draw(self, n: int) -> Draw:
        """The next `n` samples of an inputs function, or the whole batch from distributions."""
        laws = distributions(self.problem)
        if laws is not None:
            return draw_designs(laws, self.designs, self.key, self.batch, self.rng)
        index = self.batch.request.finest
        try:
            return Draw(n, self.problem.inputs(self.rng, n, index))  # type: ignore[operator]
        except Exception as error:
            message = f"inputs(rng, {n}, {index}) raised {in_words(error)}."
            raise ModelError(message, index) from error

    def draw_nets(self, nets: Sequence[Batch]) -> Draw:
        """Whole nets of the batch's request as one draw, each with the inputs that it has alone."""
        laws = distributions(self.problem)
        assert laws is not None
        draws = [
            draw_designs(laws, self.designs, self.key, net, generator(self.key, net.place))
            for net in nets
        ]
        second = join_rows([draw.second for draw in draws]) if any(self.designs) else None
        return Draw(sum(draw.n for draw in draws), join_rows([x.first for x in draws]), second)


def join_rows(draws: Sequence[Any]) -> Any:
    """The samples of several arrays, or of several dicts of arrays, one after another."""
    if isinstance(draws[0], dict):
        return {name: np.concatenate([x[name] for x in draws]) for name in draws[0]}
    return np.concatenate(draws)


def draw_designs(
    laws: Distributions | MixedInputs,
    designs: Sequence[tuple[int, ...]],
    key: str,
    batch: Batch,
    rng: np.random.Generator,
) -> Draw:
    """One draw of the inputs, and a second if a design needs it."""
    if isinstance(laws, MixedInputs):
        return _draw_mixed(laws, designs, key, batch, rng)
    n = batch.size
    if not is_net(batch.stream):
        return Draw(n, laws.draw(rng, n), laws.draw(rng, n) if any(designs) else None)
    # Nets are better in few dimensions, so an input gets only those that it needs.
    varying = [column for column in range(len(laws.names)) if column not in laws.constants]
    drawn_twice = sorted({column for design in designs for column in design}.intersection(varying))
    net = net_points(key, batch.stream, max(len(varying) + len(drawn_twice), 1), batch.start, n)
    points: Array = net[:, : len(varying)]
    if laws.constants:
        points = np.full((n, len(laws.names)), 0.5)
        points[:, varying] = net[:, : len(varying)]
    first = second = laws.quantiles(points)
    if drawn_twice:
        points[:, drawn_twice] = net[:, len(varying) :]
        second = laws.quantiles(points)
    return Draw(n, first, second)


def _draw_mixed(
    laws: MixedInputs,
    designs: Sequence[tuple[int, ...]],
    key: str,
    batch: Batch,
    rng: np.random.Generator,
) -> Draw:
    n, index = batch.size, batch.request.finest
    redrawn = frozenset(i for design in designs for i in design)
    if not is_net(batch.stream):
        return Draw(n, laws.draw(rng, n, index), laws.draw(rng, n, index) if redrawn else None)

    def net(dimension: int) -> Array:
        return net_points(key, batch.stream, dimension, batch.start, n)

    first, second = laws.from_net(net, rng, batch.request.corners, redrawn)
    return Draw(n, first, second if redrawn else None)
