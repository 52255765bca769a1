"""Unbiased randomised multi-index Monte Carlo. These names are the whole public interface."""

from . import plot, umbridge
from .allocation import Allocation, allocate
from .campaign.campaign import Campaign
from .comparison import Comparison, compare
from .diagnosis.diagnosis import Diagnosis, diagnose
from .diagnosis.findings import Finding
from .diagnosis.terms import DiagnosedTerm
from .ensemble.mlblue import MLBLUE
from .errors import (
    AccuracyWarning,
    CampaignError,
    CheckpointError,
    ConvergenceError,
    CostWarning,
    FailureWarning,
    IndeterminateError,
    ModelError,
    RateWarning,
    UmimcError,
    UmimcWarning,
)
from .estimation import estimate
from .inference.rates import Rates
from .lattice.tails import GeometricTail, ProductTail, TableTail
from .lattice.theory import (
    coupled_second_moment,
    expected_cost,
    independent_second_moment,
    optimal_tail,
)
from .methods.base import Method, Run
from .methods.mc import MC
from .methods.mimc import MIMC
from .methods.mlmc import MLMC
from .methods.single_term import SingleTerm
from .methods.sums import CoupledSum, IndependentSum
from .methods.umimc import UMIMC
from .problem.inputs.brownian import BrownianMotion
from .problem.inputs.copula import GaussianCopula
from .problem.inputs.empirical import Empirical
from .problem.inputs.field import GaussianField
from .problem.inputs.inner import InnerSamples
from .problem.problem import Problem
from .replicates.average import average
from .replicates.estimator import Estimator
from .results.result import ConfidenceInterval, Estimate, Result, Term
from .results.several import Results
from .results.sobol import Effects, SobolResult
from .sobol import sobol_indices
from .statistics.base import DerivedStatistic, Statistic
from .statistics.central_moments import CentralMoment, Kurtosis, Skewness, StandardDeviation
from .statistics.covariance import Covariance, InputCovariance, PartialVariance, Variance
from .statistics.distribution.probability import CDF, Probability
from .statistics.distribution.quantile import CVaR, Quantile
from .statistics.mean import Mean, Ratio
from .store.kept_evaluations import Evaluations, evaluations

__version__ = "0.4.0"

__all__ = [
    "CDF",
    "MC",
    "MIMC",
    "MLBLUE",
    "MLMC",
    "UMIMC",
    "AccuracyWarning",
    "Allocation",
    "BrownianMotion",
    "CVaR",
    "Campaign",
    "CampaignError",
    "CentralMoment",
    "CheckpointError",
    "Comparison",
    "ConfidenceInterval",
    "ConvergenceError",
    "CostWarning",
    "CoupledSum",
    "Covariance",
    "DerivedStatistic",
    "DiagnosedTerm",
    "Diagnosis",
    "Effects",
    "Empirical",
    "Estimate",
    "Estimator",
    "Evaluations",
    "FailureWarning",
    "Finding",
    "GaussianCopula",
    "GaussianField",
    "GeometricTail",
    "IndependentSum",
    "IndeterminateError",
    "InnerSamples",
    "InputCovariance",
    "Kurtosis",
    "Mean",
    "Method",
    "ModelError",
    "PartialVariance",
    "Probability",
    "Problem",
    "ProductTail",
    "Quantile",
    "RateWarning",
    "Rates",
    "Ratio",
    "Result",
    "Results",
    "Run",
    "SingleTerm",
    "Skewness",
    "SobolResult",
    "StandardDeviation",
    "Statistic",
    "TableTail",
    "Term",
    "UmimcError",
    "UmimcWarning",
    "Variance",
    "allocate",
    "average",
    "compare",
    "coupled_second_moment",
    "diagnose",
    "estimate",
    "evaluations",
    "expected_cost",
    "independent_second_moment",
    "optimal_tail",
    "plot",
    "sobol_indices",
    "umbridge",
]
