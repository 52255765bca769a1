"""Choosing a few of many models, from runs of them all that get no weight."""

import numpy as np

from ..arrays import Array
from .blocks import Groups
from .blue import MOST_MODELS, residual_weights
from .evidence import Evidence

_GAIN = 0.95  # a further model must leave at most this share of the work


def best_models(seen: Evidence, candidates: Groups, costs: Array) -> Groups:
    """The target and the cheap models that lower the predicted work most, added one by one."""
    runs, covariance = seen.cautious_covariance(candidates[np.newaxis])
    covariance = covariance[0, seen.components.flags("controlled")]
    chosen = np.arange(len(costs)) == len(costs) - 1
    least = _work(chosen, runs[0], covariance, costs)
    while chosen.sum() < MOST_MODELS and (others := np.flatnonzero(candidates & ~chosen)).size:
        trials = [chosen | (np.arange(len(costs)) == k) for k in others]
        works = [_work(trial, runs[0], covariance, costs) for trial in trials]
        if min(works) >= _GAIN * least:
            break
        chosen, least = trials[int(np.argmin(works))], min(works)
    return chosen


def _work(models: Groups, runs: float, covariance: Array, costs: Array) -> float:
    """The work for a relative variance of 1, if each model runs with all the cheaper ones.

    The cheapest j models then account for what they explain beyond the cheapest j − 1, so the work
    is (Σ √(explained × cost))², as in Peherstorfer, Willcox and Gunzburger (2016).
    """
    cheap = sorted(map(int, np.flatnonzero(models[:-1])), key=lambda k: costs[k])
    places = [*cheap, len(costs) - 1]
    covariance = covariance[:, places][:, :, places]
    total = np.where(covariance[:, -1, -1] > 0, covariance[:, -1, -1], 1.0)
    left = [np.ones(len(covariance))]
    for count in range(1, len(places)):
        group = np.isin(np.arange(len(places)), [*range(count), len(cheap)])
        weights = residual_weights(group, covariance)
        residual = np.einsum("ci,cij,cj->c", weights, covariance, weights)
        # A fit leaves too small a residual, and its coefficients add as much noise again.
        left.append(np.minimum(residual / total * (runs / (runs - count - 1)) ** 2, left[-1]))
    explained = -np.diff([*left, 0 * total], axis=0).mean(axis=1)
    return float(np.sqrt(explained.clip(0) * costs[places].cumsum()).sum() ** 2)
