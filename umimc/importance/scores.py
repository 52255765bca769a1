"""The space in which the proposal lives: standard normal scores that mean the same at all levels.

A scalar input has one score, and a vector has one for each of its components. A path or a field has
ever more as its grid is refined. The proposal steers only its leading scores on one *reference*
grid, and all the others are *noise*, which keeps its own law.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, join
from ..problem.inputs.pca import _one_blas_thread
from ..problem.inputs.source import NET_COORDINATES, Grid
from ..problem.problem import Problem, inputs_of

_MOST_OF_A_GRID = 128
_MOST_SCORES = 2000  # a gradient takes as many solves, and a matrix of that size
_LARGEST_SCORE = 35.0  # beyond about 38 a tail probability underflows
_NUMBERS_AT_ONCE = 2**22
_TIE_BREAK = 1e-6


def refined_inputs(problem: Problem) -> list[str]:
    """The names of the paths and fields."""
    names = inputs_of(problem).sources
    given: Any = problem.inputs
    return [name for name in names if getattr(given[name], "_is_refined", False)]


class ScoreSpace:
    """Maps steered scores and noise to the model's inputs.

    If both are standard normal, the inputs have exactly their own law at every index.

    Attributes:
        reference: The index whose grids define the steered scores.
        refined: The names of the paths and fields.
        columns: The steered scores of each input, by name.
        dimension: The number of all the steered scores.
    """

    def __init__(self, problem: Problem, reference: Index) -> None:
        self._inputs, self.reference = inputs_of(problem), reference
        self.refined = refined_inputs(problem)
        self._alignments: dict[tuple[str, Grid], Array] = {}
        counts = self._counts(reference)
        counts |= {name: min(counts[name], _MOST_OF_A_GRID) for name in self.refined}
        self.columns, self.dimension = _slices(counts), sum(counts.values())
        if self.dimension > _MOST_SCORES:
            raise ValueError(
                f'sampling="importance" steers at most {_MOST_SCORES:,} numbers, and these inputs '
                f"have {self.dimension:,}. Give a long series as a BrownianMotion or a "
                "GaussianField, of which it steers the leading components."
            )

    def noise_size(self, finest: Index) -> int:
        """The numbers of noise in a sample that serves the indices up to `finest`."""
        return self._inputs.dimension(join([finest, self.reference])) if self.refined else 0

    def inputs(self, scores: Array, noise: Array, finest: Index, index: Index) -> Any:
        """The draw at an index, of samples whose noise was drawn for `finest`."""
        scores = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        if not self.refined:
            return self._inputs.from_scores(scores, index)
        finest = join([finest, self.reference])
        whole = noise.copy()
        for name, own in _slices(self._counts(finest)).items():
            steered = scores[:, self.columns[name]]
            if name in self.refined:
                _steer(whole[:, own], steered, self._alignment(name, finest))
            else:
                whole[:, own] = steered
        return self._draw(whole, finest, index)

    def without_noise(self, scores: Array, index: Index) -> Any:
        """The likeliest draw that has those scores."""
        return self.inputs(scores, np.zeros((len(scores), self.noise_size(index))), index, index)

    def _draw(self, whole: Array, finest: Index, index: Index) -> Any:
        return self._inputs.at_corners(self._inputs.from_scores(whole, finest), finest, [index])[0]

    def _counts(self, index: Index) -> dict[str, int]:
        """All the scores that each input takes."""
        inputs = self._inputs
        counts = {name: int(i not in inputs.constants) for i, name in enumerate(inputs.names or ())}
        return counts | {name: x.dimension(x.grid(index)) for name, x in inputs.sources.items()}

    def _alignment(self, name: str, finest: Index) -> Array:
        """Orthonormal combinations of a grid's leading scores that best match the steered ones.

        Let the rows of A be what the steered scores add to the input on the reference grid, and
        those of B what the finer grid's scores add there. The Q that brings QB nearest to A is the
        orthogonal factor of ABᵀ (Procrustes' problem). A poor match costs variance, never bias.
        """
        source, columns = self._inputs.sources[name], self.columns[name]
        grid, count = source.grid(finest), columns.stop - columns.start
        if grid == source.grid(self.reference):
            return np.eye(count)
        if (name, grid) not in self._alignments:
            steered = self._responses(name, self.reference, count)
            leading = self._responses(name, finest, min(source.dimension(grid), NET_COORDINATES))
            with _one_blas_thread():
                overlap = steered @ leading.T
                # Rounding must not choose the partners of scores that have no effect.
                overlap += _TIE_BREAK * abs(overlap).max() * np.eye(*overlap.shape)
                left, _, right = np.linalg.svd(overlap, full_matrices=False)
                self._alignments[name, grid] = left @ right
        return self._alignments[name, grid]

    def _responses(self, name: str, finest: Index, count: int) -> Array:
        """What each of an input's first scores adds to it on the reference grid, a row each."""
        size, first = self._inputs.dimension(finest), _slices(self._counts(finest))[name].start
        rows = max(_NUMBERS_AT_ONCE // size, 1)
        centre = self._draw(np.zeros((1, size)), finest, self.reference)[name]
        responses = []
        for start in range(0, count, rows):
            units = np.eye(min(rows, count - start), size, first + start)
            responses.append(self._draw(units, finest, self.reference)[name] - centre)
        return np.concatenate(responses).reshape(count, -1)


def _steer(noise: Array, steered: Array, alignment: Array) -> None:
    """Replace the noise's components along the alignment's rows by the steered scores."""
    leading = noise[:, : alignment.shape[1]]
    with _one_blas_thread():
        leading += (steered - leading @ alignment.T) @ alignment


def _slices(counts: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum([0, *counts.values()]).tolist()
    return {name: slice(*ends[i : i + 2]) for i, name in enumerate(counts)}
