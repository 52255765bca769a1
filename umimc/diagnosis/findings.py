"""What `diagnose` can find wrong with a model, in plain words."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..constants import LEAST_MARGIN
from ..inference.rates import slope
from ..lattice.hierarchy import endless
from ..lattice.indices import Index
from ..planning.context import Context
from ..run.costs import CostTracker
from .columns import Columns
from .rays import Ray

_FLAT = 0.25
"""A mean square that falls at a lower rate is not even halved in four levels."""

_CLEARLY_LESS = 0.8
"""A rate has slowed, or a later start saves work, if it is at most this share of what it was."""

_FIRST_ORDER = 2.0
"""The rate of a first-order scheme. Rates that slow down to this are only losing higher orders."""

_LEAST_KURTOSIS = 6.0
"""What the coarsest index is taken to have at least, as a few samples cannot show so much."""

_LEVELS_TO_SEE_SLOWING = 6
_HIGH_KURTOSIS = 100.0
_TOLERABLE_DOUBT = 0.2
_CLOCK_RATE_GAP = 0.75
_SECONDS_TO_JUDGE = 0.02
_PRECISIONS = {2**-52: "float64", 2**-23: "float32", 2**-10: "float16", 2**-7: "bfloat16"}


class Finding(str):
    """A sentence or two on what is wrong with a model and what to do.

    Attributes:
        kind: `"no_convergence"`, `"no_unbiased_estimator"`, `"inconsistent_corners"`,
            `"high_kurtosis"`, `"coarsest_too_coarse"`, `"not_geometric"`, `"rounding"` or
            `"cost_disagrees"`.
    """

    kind: str

    def __new__(cls, text: str, kind: str = "") -> "Finding":
        finding = super().__new__(cls, text)
        finding.kind = kind
        return finding


def find(
    columns: Columns, rays: Sequence[Ray], context: Context, tracker: CostTracker
) -> tuple[Finding, ...]:
    """All findings. The rays are the axes in their order, and then the diagonals."""
    of_rates: list[Finding] = []
    unblamed, stalled = set(endless(context.lattice.finest)), []
    for ray in rays:
        if unblamed.issuperset(ray.directions) and (finding := _convergence(columns, ray)):
            of_rates.append(finding)
            unblamed.difference_update(ray.directions)
            stalled += [ray] * (finding.kind == "no_convergence")
    axes = rays[: context.lattice.ndim]
    # Dropping levels is no cure for differences that never shrink, or that do not telescope.
    sound = [axis for axis in axes if axis not in stalled and not columns.faults]
    return (
        *of_rates,
        *(Finding(fault, "inconsistent_corners") for fault in columns.faults[:1]),
        *_high_kurtosis(columns, context.statistic.order),
        *_coarsest_too_coarse(columns, sound, context.cost_at),
        *(() if context.timed else _cost_disagrees(columns, axes, tracker)),
    )


def _convergence(columns: Columns, ray: Ray) -> Finding | None:
    """What keeps the differences along a ray from shrinking fast enough, in its worst component."""
    is_axis = len(ray.directions) == 1
    where = f"In direction{'s' * (not is_axis)} {' and '.join(map(str, ray.directions))}"
    if is_axis and ray.rounded.any():
        worst = int(ray.rounded.argmax())
        last = ray.indices[np.nanargmin(ray.sizes[:, worst])]
        return Finding(
            f"Beyond index {last} the differences{columns.about(worst)} are the rounding of "
            f"{_PRECISIONS.get(columns.precision, 'the outputs')}. A run stops there, and reports "
            "its bias. Compute in a higher precision to go further.",
            "rounding",
        )
    worst = int(np.nan_to_num(ray.margin, nan=np.inf).argmin())
    subject = f"{where} the differences{columns.about(worst)}"
    no_margin = ray.margin[worst] < LEAST_MARGIN
    if is_axis and no_margin and ray.decay[worst] < _FLAT:
        return Finding(
            f"{subject} do not shrink. Either the corners do not share their noise (all randomness "
            "must come from x, and coarse noise must be built from the fine), or the scheme "
            "diverges as it is refined. If these levels are merely too coarse, raise max_index to "
            "see the later ones.",
            "no_convergence",
        )
    if is_axis and _slows(ray, worst, columns.cost[ray.rows]):
        return Finding(
            f"{subject} shrink ever more slowly, so the levels do not seem to be geometric, and "
            "the error may be larger than is reported. Let each level multiply the resolution by "
            "the same factor, or give Problem the true cost.",
            "not_geometric",
        )
    if no_margin:
        return Finding(
            f"{subject} have a mean square that falls at rate {ray.decay[worst]:.2f}, and a cost "
            f"that grows at rate {ray.cost_rate:.2f}. Without a margin of {LEAST_MARGIN} between "
            "these, no unbiased estimator has both a finite variance and a finite cost. UMIMC() "
            "will truncate, and report its bias. A higher-order scheme or an antithetic coupling "
            "would raise the rate.",
            "no_unbiased_estimator",
        )
    return None


def _slows(axis: Ray, component: int, costs: Array) -> bool:
    """Whether the mean square falls clearly more slowly on each of three stretches of an axis.

    It does where each level adds to the resolution instead of multiplying it. Then the rate of a
    true cost dwindles too; if it does not, the last rate must be a low one.
    """
    last = len(costs) - 1
    if last < _LEVELS_TO_SEE_SLOWING or np.isnan(axis.decay[component]):
        return False
    ends = [1, 2, last // 2 + 1, last]
    spans, noise = np.diff(ends), axis.noise[ends, component] / math.log(2)
    rates = -np.diff(np.log2(axis.sizes[ends, component])) / spans
    errors = np.hypot(noise[1:], noise[:-1]) / spans
    growth = np.diff(np.log2(costs[ends])) / spans
    suspect = rates[-1] < _FIRST_ORDER or growth[-1] < _CLEARLY_LESS**2 * growth[0]
    return bool(suspect and ((rates + errors)[1:] < _CLEARLY_LESS * rates[:-1]).all())


def _high_kurtosis(columns: Columns, order: int) -> Iterator[Finding]:
    kurtoses = np.nan_to_num(columns.kurtosis)
    row, component = divmod(int(kurtoses.argmax()), len(columns.labels))
    kurtosis, samples = kurtoses[row, component], columns.samples[row]
    # A covariance averages products, and the square of a normal variable has the kurtosis 15.
    high = _HIGH_KURTOSIS * (1 if order == 1 else 5)
    doubt = math.sqrt(max(kurtosis - 1, 0) / samples)
    # A sample of n cannot show a kurtosis above n, so with few samples half of that is as telling.
    if kurtosis > min(high, max(samples / 2, _HIGH_KURTOSIS / 4)) and doubt > _TOLERABLE_DOUBT:
        yield Finding(
            f"The kurtosis{columns.about(component)} at index {columns.indices[row]} is "
            f"{kurtosis:.0f}: a few samples carry its variance, which is uncertain by {doubt:.0%} "
            "or more, as are the rates fitted to it. Use more samples, or smooth the output if it "
            "has a threshold.",
            "high_kurtosis",
        )


def _coarsest_too_coarse(
    columns: Columns, axes: Sequence[Ray], cost_at: Callable[[Index], float]
) -> Iterator[Finding]:
    """The model at level k alone can replace the terms up to k. Work goes as (Σ √(V C))².

    So the sum of √(V C) over those terms is compared with that of level k alone. Each component
    counts in units of its own variance, and the first variance is doubted as its kurtosis demands.
    """
    total = columns.variance.sum(axis=0, where=columns.variance > columns.floor**2)
    weights = 1 / np.where(total > 0, total, np.inf)
    kurtosis = np.nanmax(columns.kurtosis[0], initial=_LEAST_KURTOSIS)
    caution = math.exp(math.sqrt(kurtosis / columns.samples[0])) / math.sqrt(_CLEARLY_LESS)
    for axis in axes:
        kept = np.sqrt(columns.variance[axis.rows] @ weights * columns.cost[axis.rows]).cumsum()
        alone = np.sqrt(columns.value_variance[axis.rows] @ weights * [*map(cost_at, axis.indices)])
        # A level whose samples were all alike has not shown its variance.
        savings = np.where((alone > 0) & (kept > caution * alone), kept - alone, 0.0)
        if level := savings.argmax():
            start = axis.indices[level]
            yield Finding(
                f"The coarsest level is too coarse to help in direction {axis.directions[0]}: the "
                f"levels before index {start} add more variance than they save work. A run finds "
                f"that out and starts there; Problem(…, coarsest={start}) spares it the search.",
                "coarsest_too_coarse",
            )


def _cost_disagrees(
    columns: Columns, axes: Sequence[Ray], tracker: CostTracker
) -> Iterator[Finding]:
    clock = tracker.clock

    def excess(seconds: Callable[[Index], float], i: int) -> float:
        """How much faster than cost the time grows over the last levels of a direction."""
        deep = [at for at in columns.indices if at[i] >= columns.indices[-1][i] - 2]
        return slope({at: seconds(at) / tracker.cost(at) for at in deep}, i)

    for i, axis in enumerate(axes):
        # Deep batches are small, which raises the time of a sample and lowers that of a call.
        # So each measure is believed only in the direction that this cannot explain.
        by_sample, by_call = excess(clock.least_seconds, i), excess(clock.quickest_call, i)
        gap = by_call if by_sample > 0 else by_sample
        seconds = clock.least_seconds(axis.indices[-1]) * columns.samples[axis.rows[-1]]
        if seconds > _SECONDS_TO_JUDGE and gap * np.sign(by_sample) > _CLOCK_RATE_GAP:
            yield Finding(
                f"cost disagrees with the clock in direction {i}: it grows at rate "
                f"{axis.cost_rate:.2f}, and the measured time at rate {axis.cost_rate + gap:.2f}. "
                "Samples are spread by cost, so give Problem a cost function that follows the "
                'time, or cost="time".',
                "cost_disagrees",
            )
