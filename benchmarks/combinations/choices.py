"""The options that a seed combines. One that is listed several times is drawn more often."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

THRESHOLDS = ("probability", "CDF", "quantile", "CVaR")
UNBIASED_STATISTICS = ("mean", "variance", "third moment", "covariance", "input covariance")
RANDOMISED_METHODS = ("UMIMC", "CoupledSum", "IndependentSum", "SingleTerm")
UNNAMED_INPUTS = ("function", "pairs")

OPTIONS: dict[str, tuple[Any, ...]] = {
    "entry": ("estimate",) * 14
    + ("sobol_indices", "Campaign", "Estimator", "average", "compare", "diagnose"),
    "statistic": ("mean",) * 5
    + THRESHOLDS
    + UNBIASED_STATISTICS[1:]
    + ("partial variance", "standard deviation", "skewness", "kurtosis", "ratio", "several", "own"),
    "method": ("UMIMC",) * 8
    + RANDOMISED_METHODS[1:]
    + ("MIMC", "MIMC", "total degree", "MLMC", "weighted MLMC", "MC", "by count"),
    "inputs": ("three",) * 2
    + ("twelve", "path", "Euler path", "antithetic path", "inner", "field", "copula")
    + ("multivariate normal", "empirical", *UNNAMED_INPUTS),
    "shape": ("linear", "lognormal", "payoff", "rare payoff", "rare regime", "capped", "logistic"),
    "goal": ("tol",) * 4
    + ("rtol", "rtol", "budget", "budget", "budget", "max_cost", "max_cost")
    + ("tol and budget", "tol and max_index", "tol and time_limit"),
    "cost": ("default", "default", "rate 1.5", "rate 2", "rate 3", "flat time", "loop time"),
    "sampling": ("auto", "auto", "auto", "random", "random", "qmc"),
    "vectorized": (True,) * 7 + (False,),
    "checkpoint": ("none",) * 10 + ("interrupted", "tightened"),
    "first_levels": ("regular",) * 6 + ("unstable", "equal"),
    "capped_knob": (False, False, False, True),
    "ndim": (1,) * 12 + (2,) * 4 + (3, 3, 4, 5, 6),
    "order": (1, 2, 2),
    "error": (-0.12, -0.04, 0.04, 0.12),
    "scale": (1.0, 1.0, 1.0, 1e-9, 1e9),
    "tail": (0.25, 0.03, 2e-3),
    "samples": (100, 1000),
    "rare": (False, True),
    "extrapolate": ("default",) * 6 + ("never", "auto", "right order", "wrong order"),
    "ensemble": ("no",) * 12 + ("plain", "other units", "failing"),
    "on_a_mesh": (False, True),
    "earlier": ("none",) * 10 + ("alone", "topped up"),
}


@dataclass(frozen=True)
class Combination:
    """One value of each of the `OPTIONS`.

    Attributes:
        shape: The output, as a function of a standard normal score.
        capped_knob: Whether the first direction limits what the second can resolve.
        order, error: The score is off by about error × 2^(−order × level) in each direction.
        scale: The output's unit.
        tail: The probability beyond a threshold.
        samples: The goal is the accuracy of at least this many random samples.
        rare: Whether the tail is one in a million, and the sampling is by importance.
        ensemble: Whether three levels are the models of an ensemble, and what the cheapest is like.
        on_a_mesh: Whether a field is rotated, conditioned and interpolated.
        earlier: Whether there is a table of earlier runs, and whether the goal adds to it.
    """

    seed: int
    entry: str
    statistic: str
    method: str
    inputs: str
    shape: str
    goal: str
    cost: str
    sampling: str
    vectorized: bool
    checkpoint: str
    first_levels: str
    capped_knob: bool
    ndim: int
    order: int
    error: float
    scale: float
    tail: float
    samples: int
    rare: bool
    extrapolate: str
    ensemble: str
    on_a_mesh: bool
    earlier: str

    @property
    def timed(self) -> bool:
        """Whether the problem has `cost="time"`."""
        return self.cost.endswith("time")


def choose(seed: int) -> Combination:
    """The combination of a seed. Each option has its own stream, so a new one changes no other."""
    chosen = {}
    for name, values in OPTIONS.items():
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        chosen[name] = values[rng.integers(len(values))]
    return _with_rare_event(_affordable(_allowed(Combination(seed, **chosen))))


def _with_rare_event(case: Combination) -> Combination:
    """The combination with importance sampling, if it drew that and can have it at little cost."""
    is_possible = (
        case.statistic in ("probability", "quantile", "CVaR")
        and case.entry in ("estimate", "average", "compare")
        and case.inputs not in (*UNNAMED_INPUTS, "inner")
        and case.ensemble == "no"
        and case.method != "weighted MLMC"
    )
    if not (case.rare and is_possible and case.ndim <= 2 and case.vectorized):
        return replace(case, rare=False)
    return replace(case, sampling="importance", tail=1e-6)


def _allowed(case: Combination) -> Combination:
    """The nearest combination that the manual does not rule out."""
    has_levels = case.entry in ("Estimator", "diagnose")
    if has_levels or case.inputs not in ("three", "twelve", "copula", "empirical", "function"):
        case = replace(case, ensemble="no")
    if case.ensemble != "no":
        goal = "tol" if case.goal == "tol and max_index" else case.goal
        case = replace(case, method="UMIMC", extrapolate="default", ndim=1, goal=goal)
    if case.entry == "sobol_indices":
        case = replace(case, statistic="Sobol' index")
    if case.entry == "Estimator":
        case = replace(
            case,
            statistic=_among(UNBIASED_STATISTICS, case.statistic),
            method=_among(RANDOMISED_METHODS, case.method),
            order=2,
            cost="default" if case.cost == "rate 3" else case.cost,
            inputs="path" if case.inputs == "Euler path" else case.inputs,
            sampling="auto",
        )
    if case.entry in ("average", "compare", "diagnose") and case.statistic == "several":
        case = replace(case, statistic="mean")
    if case.entry == "compare":
        case = replace(case, goal=_among(("tol", "budget", "max_cost"), case.goal))
    if case.entry == "Campaign":
        goal = "tol" if case.goal == "tol and time_limit" else case.goal
        case = replace(case, goal=goal, vectorized=False)
    if case.entry not in ("estimate", "sobol_indices"):
        case = replace(case, checkpoint="none")
    if case.method == "weighted MLMC" and case.statistic != "mean":
        case = replace(case, method="MLMC")
    needs_names = case.statistic in ("Sobol' index", "partial variance")
    if case.statistic == "input covariance" or (needs_names and case.inputs in UNNAMED_INPUTS):
        case = replace(case, inputs=_among(("three", "twelve", "copula"), case.inputs))
    if case.inputs == "pairs" and (case.method == "CoupledSum" or not case.vectorized):
        case = replace(case, inputs="function")
    if case.inputs == "pairs":
        case = replace(case, ndim=1)
    if case.method not in ("UMIMC", "MIMC", "total degree", "MLMC") or case.inputs == "pairs":
        case = replace(case, extrapolate="default")
    takes_nets = case.method not in (*RANDOMISED_METHODS[1:], "by count")
    if case.sampling == "qmc" and (case.inputs in UNNAMED_INPUTS or not takes_nets):
        case = replace(case, sampling="auto")
    if case.statistic in THRESHOLDS and case.shape in ("payoff", "rare payoff", "capped"):
        # Their quantiles lie on atoms, where there is no sampling error to set a goal by.
        case = replace(case, shape="rare regime" if "rare" in case.shape else "lognormal")
    has_order = case.extrapolate.endswith("order")
    takes_table = case.entry in ("estimate", "Campaign", "diagnose") and case.method == "UMIMC"
    if case.timed or case.ensemble != "no" or case.statistic == "partial variance":
        takes_table = False
    if not takes_table or (has_order and case.earlier == "alone"):
        case = replace(case, earlier="none")
    return case


def _affordable(case: Combination) -> Combination:
    """The nearest combination that a user would run, and that takes about a second at most."""
    if case.method not in ("UMIMC", "MIMC", "total degree") and case.ndim > 2:
        case = replace(case, ndim=2)  # these refine all directions at once, or list a whole box
    if case.entry == "diagnose" or case.extrapolate.endswith("order"):
        case = replace(case, ndim=min(case.ndim, 2))
    if not case.vectorized or case.statistic in ("third moment", "skewness", "kurtosis"):
        shape = _among(("linear", "capped", "logistic"), case.shape)
        case = replace(case, shape=shape, samples=100, tail=0.25)
    if not case.vectorized:
        case = replace(case, ndim=min(case.ndim, 2))
    return case


def _among(allowed: tuple[str, ...], wanted: str) -> str:
    """The wanted option, or else the allowed one that its name picks."""
    return wanted if wanted in allowed else allowed[zlib.crc32(wanted.encode()) % len(allowed)]
