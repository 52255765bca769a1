"""Remedies for differences that fall too slowly, as far as a problem's inputs show the cause."""

from collections.abc import Mapping

from .inputs.brownian import BrownianMotion
from .inputs.inner import InnerSamples
from .problem import Problem

# The differences' mean square has the rate 1 under Euler's scheme, and 2 under Milstein's.
_BELOW_EULER, _ABOVE_EULER = 0.6, 1.4


class Advice:
    """Sentences for warnings and errors. It names a scheme only where the rate points to it."""

    def __init__(self, problem: Problem) -> None:
        given = list(problem.inputs.values()) if isinstance(problem.inputs, Mapping) else []
        self._paths = [law for law in given if isinstance(law, BrownianMotion)]
        self._is_nested = any(isinstance(law, InnerSamples) for law in given)

    def on_margin(self, rate: float, jumps: bool) -> str:
        """What would widen the margin of differences that fall at this rate."""
        if jumps:
            return (
                "The differences are rare and large, as at a jump in the output, which halves "
                "their rate. Smoothing the jump would raise it."
            )
        if rate > _ABOVE_EULER:
            return "A higher-order scheme would widen it, or a solver whose cost grows more slowly."
        if self._is_nested:
            return (
                "InnerSamples raises the rate only for a continuous function of a mean over all "
                "the draws, so smooth any threshold."
            )
        if self._paths:
            return self._on_paths(rate)
        return (
            "A higher-order scheme would raise the rate, or levels that share more of their noise."
        )

    @property
    def on_late_convergence(self) -> str:
        """What to do if the differences only begin to shrink beyond the levels that were tried."""
        if self._is_nested:
            return (
                "If the inner draws are too few to meet a rare event, give InnerSamples a larger "
                "count at every level."
            )
        return "If they converge further down, give Problem a finer coarsest."

    def _on_paths(self, rate: float) -> str:
        if rate < _BELOW_EULER or all(path.antithetic for path in self._paths):
            return (
                "A coefficient that is not smooth, such as a square root near 0, limits the rate "
                "of any scheme."
            )
        if sum(path.dimension or 1 for path in self._paths) > 1:
            return (
                "Pass antithetic=True to every BrownianMotion, and use Milstein's scheme without "
                "its Lévy areas: that raises the rate, if the output has no jump."
            )
        return (
            "That is the rate of Euler's scheme. If the model uses it, Milstein's would double it."
        )
