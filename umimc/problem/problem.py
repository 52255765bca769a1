"""What the user gave: a model, its inputs and its cost."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from scipy.stats import gaussian_kde

from ..checks import whole_number
from ..errors import in_words
from ..lattice.indices import MAX_DIRECTIONS, Bound, Index, as_bound, as_index, step, within
from .inputs.base import Inputs
from .inputs.function import FunctionInputs, InputsFunction
from .inputs.kinds import is_array_input
from .inputs.laws import instead_of
from .inputs.named import MixedInputs
from .inputs.normal_pickling import fix_pickling
from .inputs.scalars import Distributions
from .levels import LevelFunction, PairCost, no_inputs
from .models import cost_by_index, evaluate, in_order, known_means

# The draw, a second one for Sobol' indices, the coarser corners, and the model's copy.
_COPIES_OF_A_SAMPLE = 4


def default_cost(index: Index) -> float:
    """Each level in each direction doubles the work."""
    return float(2 ** sum(index))


class Problem:
    """A simulator with random inputs and one or more resolution knobs.

    An input has the law that its quantile function describes. SciPy's `rvs` departs from that in
    two cases: it wraps a shifted or scaled circular law such as `vonmises`, and it rounds a
    discrete law with a fractional `loc`. The library does neither. It refuses any other law whose
    draws contradict its quantiles, in a trial of 2,048.

    By default the inputs are the quantiles of Sobol' points. A run takes random numbers instead if
    there are more than 21,201 inputs, or if a discrete law's tail is too heavy for SciPy to invert,
    as that of `zipf(1.5)` is.

    `result.value` has named outputs in the order of the model's first call. With workers, always
    return them in one order: each process has a first call of its own, and a run in which they
    disagree is refused.

    If the first call returns a square array, its shape does not show which axis holds the samples.
    The model is then called once more, on another number of samples.

    Args:
        model: `model(index, x)` runs the simulator at one resolution. `index` is a tuple of
            `ndim` ints, 0 the coarsest. It returns shape `(n,)` or `(n, *shape)`, or such arrays
            by name in a dict or a DataFrame. All its randomness must come from `x`, which it
            may overwrite. It may be None for a `Campaign`, whose solver runs elsewhere.
        inputs: A list, or a dict by name, of independent scipy distributions and of numbers;
            `x` then holds floats, in shape `(n, p)`. A dict may also hold a `BrownianMotion`, a
            `GaussianField`, a `GaussianCopula`, a multivariate normal, an `Empirical` table or
            `InnerSamples`; `x` is then a dict of arrays by the same names. Or a function
            `inputs(rng, n, index)` that draws the noise of `n` samples for the finest index of a
            group, which the model coarsens.
        ndim: The number of resolution knobs, at most 12.
        cost: `cost(index)` is the cost of one evaluation, in any unit; by default
            `2 ** sum(index)`. `"time"` measures seconds, and gives up repeatability.
        finest: The index at which the hierarchy ends; the model there is the target. An entry
            of None leaves that direction without an end. By default the target is the limit.
        vectorized: If False, the model takes one sample and returns the outputs of that one.
        batch_size: The most samples in one call of the model. Otherwise a call has up to 32,768
            at the coarsest index, and fewer as `cost` or a path or field grows.
        coarsest: The index at which the hierarchy starts, by default 0 in every direction. The
            model and `cost` still get the same numbering.
        compiled: Whether the model is compiled for each shape of its inputs, as under `jax.jit`.
            Each index is then called with at most two numbers of samples, the same in every run,
            and the first call of a shape is not timed. Spare rows repeat a sample. Their outputs
            are dropped, and they do not count in a declared cost.

    Examples:
        >>> from scipy import stats
        >>> def compound(index, x):
        ...     steps = 2 ** index[0]
        ...     return (1 + x[:, 0] / steps) ** steps
        >>> Problem(compound, {"rate": stats.uniform(0, 1)}).names
        ('rate',)
    """

    models: tuple[str, ...] = ()
    """The names of the models that were given to `from_models`, with the target last."""

    means: Mapping[str, Any] = MappingProxyType({})
    """The known means of some of those, by name."""

    def __init__(
        self,
        model: Callable[[Index, Any], Any] | None,
        inputs: Sequence[Any] | Mapping[str, Any] | InputsFunction,
        *,
        ndim: int = 1,
        cost: Callable[[Index], float] | Literal["time"] | None = None,
        finest: int | Sequence[int | None] | None = None,
        vectorized: bool = True,
        batch_size: int | None = None,
        coarsest: int | Sequence[int] | None = None,
        compiled: bool = False,
    ) -> None:
        if not (model is None or callable(model)):
            raise TypeError(f"model must be a function model(index, x), not {model!r}.")
        self.ndim = whole_number(ndim, "ndim")
        if self.ndim > MAX_DIRECTIONS:
            raise ValueError(
                f"ndim is {ndim}, but the limit is {MAX_DIRECTIONS} directions, as one difference "
                "takes 2 ** ndim evaluations. Refine several knobs together in one direction."
            )
        if not (cost is None or callable(cost) or cost == "time"):
            kind = ValueError if isinstance(cost, str) else TypeError
            raise kind(f'cost must be a function cost(index), "time" or None, not {cost!r}.')
        self.model: Any = model
        self.inputs = inputs
        self.cost: Any = default_cost if cost is None else cost
        self.finest: tuple[int | None, ...] | None = None
        if finest is not None:
            bound = as_bound(finest, ndim, "finest")
            self.finest = tuple(None if level == math.inf else int(level) for level in bound)
        self.coarsest = as_index(0 if coarsest is None else coarsest, ndim, "coarsest")
        if not within(self.coarsest, as_bound(finest, ndim, "finest")):
            raise ValueError(
                f"coarsest is {coarsest!r}, which is beyond finest={finest!r}. Lower it."
            )
        self.vectorized, self.compiled = bool(vectorized), bool(compiled)
        self.batch_size = None if batch_size is None else whole_number(batch_size, "batch_size")
        self._inputs = _read_inputs(inputs, self.coarsest, as_bound(finest, ndim, "finest"))

    @classmethod
    def from_levels(
        cls,
        function: Callable[[int, int, np.random.Generator], Any],
        *,
        cost: Callable[[int], float] | Literal["time"] | None = None,
        finest: int | None = None,
    ) -> Problem:
        """A problem from a function that simulates a level together with its coarser partner.

        It serves every method but `CoupledSum`, which needs all levels from one draw.

        Args:
            function: `function(level, n, rng)` returns `(fine, coarse)`: the outputs of `n`
                samples at that level and at the one below, on shared noise from `rng`. At level
                0, `coarse` is None.
            cost: `cost(level)` is the cost of one pair; by default `2 ** level`. Or `"time"`.
            finest: The level at which the hierarchy ends. By default the target is the limit.

        Examples:
            >>> def compound(level, n, rng):
            ...     rate = rng.random(n)
            ...     fine, coarse = ((1 + rate / 2**k) ** 2**k for k in (level, level - 1))
            ...     return fine, coarse if level else None
            >>> Problem.from_levels(compound, cost=lambda level: 1.5 * 2**level)
            Problem.from_levels(compound, finest=None)
        """
        if not callable(function):
            raise TypeError(f"function must be a function(level, n, rng), not {function!r}.")
        by_index = PairCost(cost) if callable(cost) else cost
        return cls(LevelFunction(function), no_inputs, cost=by_index, finest=finest)

    @classmethod
    def from_models(
        cls,
        models: Mapping[str, Callable[[Any], Any] | None],
        inputs: Sequence[Any] | Mapping[str, Any] | InputsFunction,
        *,
        costs: Mapping[str, float] | Literal["time"],
        target: str,
        vectorized: bool = True,
        compiled: bool = False,
        means: Mapping[str, Any] | None = None,
    ) -> Problem:
        """A problem from one trusted model and some cheaper ones that no knob connects.

        Its method is `MLBLUE()`, the default, or `MC()` for the target alone.

        Args:
            models: Functions `model(x)` by name, in any order, whose outputs have one shape. For
                a `Campaign`, all may be None.
            inputs: As for `Problem`. Every model gets the same `x`, so an inputs function must
                ignore its `index`.
            costs: The cost of one run of each model by name, in any unit; or `"time"`.
            target: The name of the model whose statistic is wanted.
            vectorized: If False, each model takes one sample.
            compiled: As for `Problem`.
            means: The exact means of some cheap models by name, each in the form of one sample's
                outputs. For a `Mean()`, such a model is a control variate that needs no runs of
                its own. A wrong mean biases the result.

        Examples:
            >>> from scipy import stats
            >>> models = {"exact": lambda x: np.exp(x[:, 0]), "linear": lambda x: x[:, 0]}
            >>> costs = {"exact": 100, "linear": 1}
            >>> Problem.from_models(models, [stats.uniform()], costs=costs, target="exact")
            Problem.from_models(['linear', 'exact'], target='exact')
        """
        models = in_order(models, target)
        problem = cls(
            None if models[target] is None else partial(evaluate, list(models.values())),
            inputs,
            cost=cost_by_index(costs, models),
            finest=len(models) - 1,
            vectorized=vectorized,
            compiled=compiled,
        )
        problem.models = tuple(models)
        if means is not None:
            problem.means = known_means(means, problem.models)
        for name, source in problem._inputs.sources.items():
            if len({source.grid((k,)) for k in range(len(models))}) > 1:
                raise ValueError(
                    f"The grid of the input {name!r} changes with the index, but the models of "
                    "an ensemble all get the same x. Give it one grid, as in lambda index: 64."
                )
        return problem

    @property
    def names(self) -> tuple[str, ...] | None:
        """The inputs' names (`x0`, `x1`, … for a list), or None for an `inputs` function."""
        return self._inputs.names

    def __getstate__(self) -> dict[str, Any]:
        fix_pickling()  # a problem is pickled to be sent to workers, ours or the user's own
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_inputs" not in state:  # it was pickled by an earlier release
            vars(self).pop("_distributions", None)
            finest = as_bound(self.finest, self.ndim, "finest")
            self._inputs = _read_inputs(self.inputs, self.coarsest, finest)

    def __repr__(self) -> str:
        if self.models:
            return f"Problem.from_models({list(self.models)}, target={self.models[-1]!r})"
        function = self.model.function if isinstance(self.model, LevelFunction) else self.model
        model = (
            getattr(function, "__name__", type(function).__name__) if function is not None else None
        )
        if gives_pairs(self):
            return f"Problem.from_levels({model}, finest={self.finest})"
        inputs = list(self.names) if self.names else "function"
        return f"Problem({model}, inputs={inputs}, ndim={self.ndim}, finest={self.finest})"


def _read_inputs(inputs: Any, coarsest: Index, finest: Bound) -> Inputs:
    if isinstance(inputs, Mapping) and any(map(is_array_input, inputs.values())):
        return MixedInputs(inputs, coarsest, finest)
    for given in filter(is_array_input, inputs if isinstance(inputs, Sequence) else [inputs]):
        raise TypeError(
            f"inputs holds a {type(given).__name__.removesuffix('_frozen')}, whose samples are "
            'arrays, so it must be a dict by name. Write inputs={"z": ...}, and read x["z"] in '
            "the model."
        )
    if isinstance(inputs, Mapping | Sequence) and not isinstance(inputs, str):
        return Distributions(inputs)
    if callable(inputs) and not (hasattr(inputs, "rvs") or isinstance(inputs, gaussian_kde)):
        return FunctionInputs(inputs)
    remedy = "Put a single distribution in a list."
    if not (hasattr(inputs, "ppf") or hasattr(inputs, "icdf") or isinstance(inputs, numbers.Real)):
        remedy = instead_of(inputs)
    raise TypeError(
        "inputs must be a list or dict of distributions, or a function inputs(rng, n, index), "
        f"not {inputs!r:.200}. {remedy}"
    )


def inputs_of(problem: Problem) -> Inputs:
    """What draws the problem's inputs."""
    return problem._inputs


def numbers_per_sample(problem: Problem, index: Index) -> int:
    """The input numbers that one sample holds at its peak, when it is drawn for that index.

    Scalar inputs and an `inputs` function count as 1, as stored batches are cut by that.
    """
    inputs = inputs_of(problem)
    return _COPIES_OF_A_SAMPLE * inputs.size(index) if inputs.sources else 1


def first_indices(problem: Problem) -> list[Index]:
    """The coarsest index and the next in each direction, at which functions are probed."""
    root = problem.coarsest
    finest = as_bound(problem.finest, problem.ndim, "finest")
    indices = [root, *(step(root, i) for i in range(problem.ndim))]
    return [index for index in indices if within(index, finest)]


def shares_inputs(problem: Problem) -> bool:
    """Whether one draw surely serves indices that are far apart, just as it serves neighbours.

    An `inputs` function whose draw depends on the index may go with a coupling that is written for
    neighbours alone.
    """
    if not callable(problem.inputs) or gives_pairs(problem):
        return not gives_pairs(problem)
    try:
        first, *others = (
            problem.inputs(np.random.default_rng(0), 1, i) for i in first_indices(problem)
        )
        return all(np.array_equal(first, other) for other in others)
    except Exception:  # the first batch reports it
        return False


def gives_pairs(problem: Problem) -> bool:
    """Whether one call gives a level and the one below, at the cost of the finer's index."""
    return isinstance(problem.model, LevelFunction)


def declared_cost(problem: Problem, index: Index) -> float:
    """The checked cost of one evaluation; the default stands in where cost is measured."""
    try:
        value = default_cost(index) if problem.cost == "time" else problem.cost(index)
    except Exception as error:
        asked, kind = (index[0], "an int") if gives_pairs(problem) else (index, "a tuple of levels")
        raise ValueError(
            f"cost({asked}) raised {in_words(error)}. It gets {kind}, and must return "
            "a number for every index up to the problem's finest, if it has one."
        ) from error
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise ValueError(f"cost({index}) is {value!r}. It must be a positive, finite number.")
    return float(value)
