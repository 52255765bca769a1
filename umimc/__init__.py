"""Unbiased randomised multi-index Monte Carlo."""

from .errors import CostWarning, UmimcWarning
from .problem import Problem

__all__ = ["CostWarning", "Problem", "UmimcWarning"]
