"""What would make a problem's differences fall faster, as far as its inputs show."""

from .inputs.brownian import BrownianMotion
from .inputs.inner import InnerSamples
from .inputs.named import MixedInputs
from .problem import Problem, distributions


def coupling_advice(problem: Problem) -> str:
    """The remedy for differences whose variance falls no faster than their cost grows."""
    laws = distributions(problem)
    if laws is None:
        return (
            "A higher-order scheme would raise the rate, or an antithetic coupling: give the noise "
            "in a dict of inputs, as BrownianMotion(…, antithetic=True) for Milstein's scheme in "
            "several dimensions, or as InnerSamples for a nested expectation."
        )
    given = laws.given.values() if isinstance(laws, MixedInputs) else ()
    paths = [law for law in given if isinstance(law, BrownianMotion)]
    if sum(path.dimension or 1 for path in paths) > 1 and not all(p.antithetic for p in paths):
        return (
            "Pass antithetic=True to every BrownianMotion, and use Milstein's scheme without its "
            "Lévy areas: that raises the rate, if the output has no jump."
        )
    if paths:
        return "Milstein's scheme in place of Euler's raises the rate, if the output has no jump."
    if any(isinstance(law, InnerSamples) for law in given):
        return (
            "InnerSamples raises the rate only for a continuous function of a mean over all the "
            "draws, so smooth any threshold."
        )
    return "A higher-order scheme would raise the rate, as would smoothing any jump in the output."
