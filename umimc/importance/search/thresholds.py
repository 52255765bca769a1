"""Where the thresholds of a quantile or a CVaR belong."""

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Array
from ..event import Event
from ..plan import Plan
from ..proposal import Points
from .descent import descend
from .evaluator import Evaluator
from .fit import trial_outputs
from .rays import run_all

# Reliability indices, less the one that is wanted. A quantile's thresholds each need a root, while
# those of a CVaR cost nothing.
_OFFSETS = {"Quantile": np.linspace(-0.3, 0.3, 4), "CVaR": np.linspace(-0.45, 0.45, 13)}
_WIDE_SAMPLES, _SHARE_ABOVE = 512, 0.04
_SAMPLES, _FINE_SAMPLES = 1024, 24


def first_threshold(evaluator: Evaluator, event: Event, rng: np.random.Generator) -> float:
    """A first guess: the output at the wanted distance, toward one region of high outputs."""
    distance = -float(ndtri(event.tail_probability))
    spread = max(distance / -ndtri(_SHARE_ABOVE), 1.0)
    u = spread * rng.standard_normal((_WIDE_SAMPLES, evaluator.space.dimension))
    y = np.nan_to_num(evaluator.margin(0, 0.0)(u), nan=-np.inf, neginf=-np.inf)
    guess = float(np.sort(y)[-int(_SHARE_ABOVE * _WIDE_SAMPLES)])
    (descent,) = run_all(evaluator.margin(0, guess), [descend(u[np.argmax(y)])])
    if descent.region is None:
        return guess
    # Toward a narrow band, the output has fallen again at that distance.
    ray = np.outer(np.linspace(0.5, 1, 16) * distance, descent.region.direction)
    on_ray = evaluator.margin(0, 0.0)(ray)
    return float(on_ray[-1]) if on_ray[-1] == on_ray.max() else guess


def place_thresholds(
    evaluator: Evaluator, plan: Plan, event: Event, rng: np.random.Generator
) -> Array:
    """Weighted quantiles of the first index, moved by the error that it has near them."""
    points, _, outputs = trial_outputs(evaluator, plan, _SAMPLES, rng)
    order = np.argsort(-outputs)[: np.isfinite(outputs).sum()]
    weights = plan.proposal.densities(points.at(points.t)).weight
    exceeded = np.cumsum(weights[order]) / _SAMPLES
    wanted = ndtr(ndtri(event.tail_probability) - _OFFSETS[event.kind])
    places = np.searchsorted(exceeded, wanted).clip(max=len(order) - 1)
    middle = max(int(np.median(places)) - _FINE_SAMPLES // 2, 0)
    near = Points(*(part[order[middle : middle + _FINE_SAMPLES]] for part in points))
    return outputs[order[places]] + _error_of_first(evaluator, plan, near, rng)


def _error_of_first(
    evaluator: Evaluator, plan: Plan, points: Points, rng: np.random.Generator
) -> float:
    """How much higher the outputs of some samples are at the reviewed index, on average."""
    if plan.reviewed == plan.first:
        return 0.0
    noise = evaluator.noise(rng, len(points.t), plan.reviewed)
    coarse, fine = (
        evaluator.outputs(index, plan.shifted(points, index, points.t), noise, plan.reviewed)
        for index in (plan.first, plan.reviewed)
    )
    errors = (fine - coarse)[np.isfinite(fine - coarse)]
    return float(errors.mean()) if errors.size else 0.0
