"""Sobol' indices and partial variances as one statistic, on one shared design."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..constants import CLEAR, PATIENCE
from ..problem.problem import Problem
from .base import DerivedStatistic
from .linearisation import Projection, Readings
from .summaries.summary import Features, Products, Summary, replicate_values

Subset = tuple[int, ...]


@dataclass(frozen=True)
class SobolStatistic(DerivedStatistic):
    """The indices of some subsets of the inputs, then their partial variances, then Var(Y).

    With two draws A and B, let Aᵤ be A with the inputs u taken from B. Then

    - the closed variance of u is Cov(f(B), f(Aᵤ) − f(A)),
    - its total variance is Var(f(Aᵤ) − f(A)) / 2, and
    - its interaction is Cov(f(B), Σ ± f(Aᵥ)) over the subsets v of u.

    Each holds a difference that is small when the effect is, so small indices stay accurate.
    """

    inputs: int
    closed: tuple[Subset, ...]
    interactions: tuple[Subset, ...]
    constants: Subset = ()
    order = 2
    output_axes = (0,)
    _freezes_inputs = True

    @cached_property
    def _redrawn(self) -> dict[Subset, Subset]:
        """The design of each subset. To redraw a constant would repeat an evaluation."""
        lower = (subset for whole in self.interactions for subset in _subsets(whole))
        subsets = [(), tuple(range(self.inputs)), *self.closed, *lower]
        return {subset: tuple(i for i in subset if i not in self.constants) for subset in subsets}

    @cached_property
    def _designs(self) -> tuple[Subset, ...]:
        return tuple(dict.fromkeys(self._redrawn.values()))

    def designs(self, problem: Problem) -> tuple[Subset, ...]:
        return self._designs

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        a, b = outputs[0], outputs[min(1, len(outputs) - 1)]
        by_design = {design: y - a for design, y in zip(self._designs, outputs, strict=True)}
        change = {subset: by_design[design] for subset, design in self._redrawn.items()}
        pairs = [(b, change[subset]) for subset in self.closed]
        pairs += [(change[subset] / 2, change[subset]) for subset in self.closed]
        for whole in self.interactions:
            signed = [(-1) ** (len(whole) - len(part)) * change[part] for part in _subsets(whole)]
            # The terms cancel if a constant is among the inputs, but only up to rounding.
            varies = self._redrawn[whole] == whole
            pairs.append((b, np.sum(signed, axis=0) if varies else change[()]))
        first, second = zip(*pairs, (a, a), (b, b), strict=True)
        return np.stack(first, axis=-1), np.stack(second, axis=-1)

    def value(self, parts: Array) -> Array:
        partial, variance = _split(parts)
        indices = partial / np.where(variance == 0, np.nan, variance)
        return np.concatenate([indices, partial, variance], axis=-1)

    def gradient(self, parts: Array) -> Array:
        partial, variance = (values[..., np.newaxis] for values in _split(parts))
        identity = np.eye(parts.shape[-1])
        of_partial, of_variance = identity[:-2], identity[-2:].mean(axis=0, keepdims=True)
        of_indices = (of_partial - partial / variance * of_variance) / variance
        constant = np.vstack([of_partial, of_variance])
        rest = np.broadcast_to(constant, (*parts.shape[:-1], *constant.shape))
        return np.concatenate([of_indices, rest], axis=-2)

    def denominators(self, parts: Array) -> Any:
        # A variance is known not to be negative, so only such an estimate needs more samples.
        return (np.arange(parts.shape[-1]) >= parts.shape[-1] - 2) & (_split(parts)[1] < 0)

    def controlled(self, parts: Array) -> Any:
        indices = parts.shape[-1] - 2
        return np.arange(2 * indices + 1) < indices

    def _project(self, readings: Readings) -> Projection:
        # If a few rare values carry the variance, all parts move together and show too small an
        # error in their ratios: from a single one, none at all.
        variance, error = readings.parts[0, ..., -2:], np.sqrt(readings.errors[0, ..., -2:])
        projection = super()._project(readings)
        unclear = bool((variance.min(axis=-1) < CLEAR * error.max(axis=-1)).any())
        projection.unsettled = unclear and readings.samples[0] < PATIENCE
        return projection


@dataclass(frozen=True)
class SeparateSobolStatistic(SobolStatistic):
    """The same indices, each with its own copy of the two parts of Var(Y).

    An index depends on three parts only. Covariances are kept among the parts on the last axis,
    so with three there the memory grows with the number of indices, and not with its square.
    The value has a row of index, partial variance and Var(Y) for each; `joined` lines them up.
    """

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        first, second = (
            np.stack(np.broadcast_arrays(part[..., :-2], part[..., -2:-1], part[..., -1:]), axis=-1)
            for part in super().features(x, *outputs)
        )
        return first, second


@dataclass(frozen=True)
class AggregatedSobolStatistic(SobolStatistic):
    """One set of indices for all outputs: Σ partial variances over Σ variances.

    That weighs each output's index by its variance, after Gamboa, Janon, Klein and Lagnoux. The
    sums are taken within each sample, so the error bar knows how the outputs are correlated.
    """

    output_axes = ()  # type: ignore[assignment]

    def features(self, x: Any, *outputs: Array) -> tuple[Array, Array]:
        return super().features(x, *(y.reshape(len(y), -1) for y in outputs))

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        return Summary.of(features, signs, pooled=True)

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        return replicate_values(features, signs, pooled=True)

    def _numbers(self, summary: Summary) -> int:
        assert isinstance(summary.products, Products)
        return int(summary.products.first[0].size)


@dataclass(frozen=True)
class AggregatedSeparateSobolStatistic(AggregatedSobolStatistic, SeparateSobolStatistic):
    """The same for many indices."""


def joined(values: Array) -> Array:
    """Values of a `SeparateSobolStatistic` in the order of a `SobolStatistic`."""
    return np.concatenate([values[..., 0], values[..., 1], values[..., :1, 2]], axis=-1)


def _split(parts: Array) -> tuple[Array, Array]:
    return parts[..., :-2], parts[..., -2:].mean(axis=-1, keepdims=True)


def _subsets(whole: Subset) -> list[Subset]:
    return [part for size in range(len(whole) + 1) for part in itertools.combinations(whole, size)]
