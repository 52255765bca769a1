"""The single-term estimator of Rhee and Glynn."""

from dataclasses import dataclass

from ..constants import LEAST_MARGIN
from ..errors import RateWarning, warn
from ..inference.convergence import NO_MARGIN, describe_rates, rays_in_need
from ..lattice.hierarchy import endless
from ..planning.context import Steps
from ..planning.pilot.pilot import Pilot
from ..planning.randomised.rounds import run_rounds
from ..planning.randomised.single_term import SingleTermTuning
from ..planning.randomised.tuning import Tuner
from ..planning.samples import SampleSet
from .base import Method, Plan, Run, context_of


@dataclass(frozen=True)
class SingleTerm(Method):
    """ΔS_N / P(N): one random index for each replicate, with P ∝ √((V + m²)/(C + a)).

    The constant a is the one that makes variance times cost least.
    """

    def _tuner(self, run: Run) -> Steps[tuple[Pilot, Tuner]]:
        """Run the pilot."""
        context = context_of(run)
        context.refuse_qmc("SingleTerm")
        pilot = Pilot(SampleSet(context, context.lattice), tailed=True)
        yield from pilot.run()
        posterior = pilot.sample_set.posterior()
        rays = rays_in_need(posterior) if endless(run.bound) else []
        for ray in [ray for ray in rays if ray.margin < LEAST_MARGIN][:1]:
            doubt = "The error bar cannot be trusted; try UMIMC()."
            remedy = context.advice.on_margin(ray.rate, bool(posterior.sizes.jump))
            warn(f"{describe_rates(ray)} {NO_MARGIN} {doubt} {remedy}", RateWarning)
        return pilot, SingleTermTuning

    def plan(self, run: Run) -> Plan:
        return (yield from run_rounds(*(yield from self._tuner(run))))
