"""Plots of distributions, Sobol' indices, diagnoses, comparisons, samples, models and regions.

Each function draws on `ax`, or else on a new pyplot figure, and returns what it drew on. None of
them shows a figure, saves one, or changes matplotlib's settings. NaN leaves a gap, as does zero
on a logarithmic axis. Names are drawn as they are written, never as mathematics.
"""

from .distribution import cdf, density, spread
from .ensemble import models
from .indices import sobol
from .levels import convergence, diagnostics
from .rare import regions
from .runs import rmse, samples, tails

__all__ = [
    "cdf",
    "convergence",
    "density",
    "diagnostics",
    "models",
    "regions",
    "rmse",
    "samples",
    "sobol",
    "spread",
    "tails",
]
