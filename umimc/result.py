"""Where pickles that earlier releases made of a `Result` look for its classes."""

from .results.result import Estimate, Outputs, Result, Term, Terms

__all__ = ["Estimate", "Outputs", "Result", "Term", "Terms"]
