"""Benchmark problems with known answers.

Each of the modules `ivp`, `pde`, `spde`, `polynomial` and `ishigami` has a function `problem()`
that returns a `umimc.Problem`, and a function `reference()` that computes the true values without
sampling. Import the one you need, as in `from umimc_problems import ivp`.
"""

from ._reference import HierarchyReference, PosteriorReference, Reference

__all__ = ["HierarchyReference", "PosteriorReference", "Reference"]
