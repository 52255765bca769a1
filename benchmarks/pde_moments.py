"""The PDE's moments by quadrature, and from them the exact efficiency of a chosen tail."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

import umimc
from umimc_problems import pde

Array = NDArray[np.float64]

_SOLVED, _LEVELS, _NODES = 5, 12, 7


@cache
def _differences() -> tuple[Array, Array]:
    """ΔS at each index and quadrature node, and the nodes' weights.

    Beyond the levels that are solved, each level is a quarter of the one before.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    y = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    levels = range(_SOLVED + 1)
    values = np.array([[pde.problem().model((a, b), y) for b in levels] for a in levels])
    solved = np.diff(np.diff(values, axis=0, prepend=0), axis=1, prepend=0)
    nearest = np.minimum(np.arange(_LEVELS), _SOLVED)
    shrink = 0.25 ** (np.arange(_LEVELS) - nearest)
    deltas = solved[np.ix_(nearest, nearest)] * np.outer(shrink, shrink)[..., np.newaxis]
    return deltas, np.outer(weights, weights).ravel() / 4


def _exact(result: umimc.Result) -> float:
    """Work times variance of one replicate with the result's tail."""
    deltas, weights = _differences()
    means, sizes = deltas @ weights, 2.0 ** np.arange(_LEVELS)
    if result.method.startswith("Coupled"):
        cross = np.einsum("abn,cdn,n->abcd", deltas, deltas, weights)
        second = umimc.coupled_second_moment(cross, result.tail)
        costs: np.ndarray = sizes**2
    else:
        variances = deltas**2 @ weights - means**2
        second = umimc.independent_second_moment(means, variances, result.tail)
        with_corners = np.where(sizes > 1, 1.5 * sizes, 1)
        costs = np.outer(with_corners, with_corners)
    return float((second - means.sum() ** 2) * umimc.expected_cost(costs, result.tail))


def efficiency(results: list[umimc.Result], bound: float) -> str:
    """Work × variance ÷ B: of whole runs as they report it, and of their tails exactly."""
    reported = np.mean([r.cost for r in results]) * np.mean([r.standard_error**2 for r in results])
    text = f"work × variance ÷ B is {reported / bound:.2f} as reported, pilot included"
    if results[0].tail is None:
        return text
    exact = np.array([_exact(result) for result in results]) / bound
    return (
        f"{text}; from exact moments, {exact.mean():.2f} on average and {exact.max():.2f} at most"
    )
