"""Independent scalar distributions, as inputs."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ...arrays import Array, power_of_two
from ...lattice.indices import Index
from . import laws
from .base import Inputs, Nets
from .empirical import Empirical

# scipy's checks outlast a small batch, so the commonest laws go straight to the name of NumPy's
# sampler, and to their standard form's functions of a probability and of a normal score.
_STANDARD_LAWS = {
    "norm_gen": ("standard_normal", ndtri, np.array),
    "uniform_gen": ("random", np.array, ndtr),
}
_NUMBERS_AT_ONCE = 2**14
_PROBES = np.array([[0.03], [0.27], [0.61], [0.94]])
_MOST_TERMS = 2**20
_NEGLIGIBLE_PROBABILITY = 1e-8


class _Family:
    """Inputs that are one standard law, each shifted and scaled, and are drawn together."""

    def __init__(self, kind: str, members: Mapping[int, Any]) -> None:
        self._sampler, self._quantile, self._at_score = _STANDARD_LAWS[kind]
        self.columns = list(members)
        locations, scales = np.array(
            [laws.parameters(law)[1:] for law in members.values()], float
        ).T
        self._rows = power_of_two(_NUMBERS_AT_ONCE / len(members))
        self._locations, self._scales = np.tile(locations, self._rows), np.tile(scales, self._rows)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self._placed(getattr(rng, self._sampler)((n, len(self.columns))))

    def quantiles(self, points: Array) -> Array:
        return self._placed(self._quantile(points[:, self.columns]))

    def at_scores(self, scores: Array) -> Array:
        return self._placed(self._at_score(scores[:, self.columns]))

    def _placed(self, standard: Array) -> Array:
        # NumPy is slow along rows of a few numbers, so many rows are treated as one.
        width = len(self.columns) * math.gcd(len(standard), self._rows)
        values = standard.reshape(-1, width)
        values *= self._scales[:width]
        values += self._locations[:width]
        return values.reshape(standard.shape)


class Distributions(Inputs):
    """Independent scalar distributions, frozen or new style, continuous or discrete.

    Attributes:
        heavy_tailed: The names of the inputs whose far quantiles SciPy cannot compute.
    """

    names: tuple[str, ...]

    def __init__(self, given: Sequence[Any] | Mapping[str, Any]) -> None:
        if isinstance(given, Mapping):
            self.names = tuple(str(name) for name in given)
            self.laws = tuple(given.values())
        else:
            self.names = tuple(f"x{i}" for i in range(len(given)))
            self.laws = tuple(given)
        if not self.laws:
            raise ValueError("inputs is empty. Give at least one distribution.")
        self.constants: dict[int, float] = {}
        self._slow: dict[int, laws.LawSampler] = {}
        kinds = {}
        for i, (name, law) in enumerate(zip(self.names, self.laws, strict=True)):
            if (value := laws.constant(name, law)) is not None:
                self.constants[i] = value
                continue
            laws.check(name, law)
            kinds[i] = type(getattr(law, "dist", None)).__name__
            if kinds[i] not in _STANDARD_LAWS:
                self._slow[i] = laws.sampler(name, law)
        self.heavy_tailed = [self.names[i] for i in self._slow if _sums_too_far(self.laws[i])]
        self._families = [
            _Family(kind, {i: self.laws[i] for i in kinds if kinds[i] == kind})
            for kind in _STANDARD_LAWS
            if kind in kinds.values()
        ]

    @property
    def obstacle_to_nets(self) -> str:
        if self.heavy_tailed:
            return f"the tail of input {self.heavy_tailed[0]} is too heavy for SciPy to invert"
        if (varying := len(self._varying)) > qmc.Sobol.MAXDIM:
            return f"there are {varying:,} inputs, and Sobol' points end at {qmc.Sobol.MAXDIM:,}"
        return ""

    @property
    def _varying(self) -> list[int]:
        return [column for column in range(len(self.names)) if column not in self.constants]

    def size(self, index: Index) -> int:
        return len(self.names)

    def draw(self, rng: np.random.Generator, n: int, index: Index = ()) -> Array:
        if not (self._slow or self.constants) and len(self._families) == 1:
            return self._families[0].draw(rng, n)
        x = self._blank(n)
        for family in self._families:
            x[:, family.columns] = family.draw(rng, n)
        for i, sampler in self._slow.items():
            x[:, i] = sampler(self.laws[i], rng, n)
        return x

    def from_nets(
        self, nets: Nets, corners: tuple[Index, ...], redrawn: frozenset[int]
    ) -> tuple[Array, Array]:
        """Nets are better in few dimensions, so an input gets only those that it needs."""
        varying = self._varying
        drawn_twice = sorted(redrawn.intersection(varying))
        net = nets.points(len(varying) + len(drawn_twice))
        points = np.full((len(net), len(self.names)), 0.5, order="F")
        points[:, varying] = net[:, : len(varying)]
        first = second = self.quantiles(points)
        if drawn_twice:
            points[:, drawn_twice] = net[:, len(varying) :]
            second = self.quantiles(points)
        return first, second

    def dimension(self, index: Index) -> int:
        return len(self._varying)

    def from_scores(self, scores: Array, index: Index) -> Array:
        with_constants = np.zeros((len(scores), len(self.names)))
        with_constants[:, self._varying] = scores
        return self.at_scores(with_constants)

    def at_scores(self, scores: Array) -> Array:
        """Map standard normal scores to inputs, with a column for each, even for a constant."""
        x = self._blank(len(scores))
        for family in self._families:
            x[:, family.columns] = family.at_scores(scores)
        for i in self._slow:
            x[:, i] = laws.at_scores(self.laws[i], scores[:, i])
        return x

    def quantiles(self, points: Array) -> Array:
        """Map points of the open unit cube to inputs."""
        x = self._blank(len(points))
        for family in self._families:
            x[:, family.columns] = family.quantiles(points)
        for i in self._slow:
            x[:, i] = laws.quantile(self.laws[i], points[:, i])
        return x

    def outline(self) -> str:
        """Text that differs where the laws do, as far as a few quantiles and any data show."""
        # Quantiles describe any kind of distribution; rounding allows for another scipy.
        quantiles = self.quantiles(np.repeat(_PROBES, len(self.names), axis=1))
        data = [law.data.astype("<f8") for law in self.laws if isinstance(law, Empirical)]
        checksums = (str(zlib.crc32(values.tobytes())) for values in data)
        return " ".join([*(f"{x:.8g}" for x in quantiles.flat), *checksums])

    def _blank(self, n: int) -> Array:
        x = np.empty((n, len(self.laws)))
        for i, value in self.constants.items():
            x[:, i] = value
        return x


def _sums_too_far(law: Any) -> bool:
    """Whether SciPy finds a discrete law's quantiles by adding up more terms than it can hold.

    Under a power law, such as Zipf's, the probability beyond k is of the order of k·pmf(k).
    """
    if getattr(type(getattr(law, "dist", law)), "_cdf", None) is not stats.rv_discrete._cdf:
        return False
    return bool(_MOST_TERMS * law.pmf(law.median() + _MOST_TERMS) > _NEGLIGIBLE_PROBABILITY)
