"""Running a combination through its entry point, as a user would."""

import contextlib
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from fake_clock import FakeClock
from scipy import stats

import umimc

from .choices import THRESHOLDS, Combination
from .models import SECONDS_PER_CALL, SECONDS_PER_SAMPLE, Model, problem_of
from .tables import earlier_runs
from .targets import Target

_METHODS: dict[str, umimc.Method] = {
    "UMIMC": umimc.UMIMC(),
    "CoupledSum": umimc.CoupledSum(),
    "IndependentSum": umimc.IndependentSum(),
    "SingleTerm": umimc.SingleTerm(),
    "by count": umimc.IndependentSum(normalize="count"),
    "MIMC": umimc.MIMC(),
    "total degree": umimc.MIMC("total_degree"),
    "MLMC": umimc.MLMC(),
    "weighted MLMC": umimc.MLMC(weights="optimal"),
    "MC": umimc.MC(),
}
# A goal asks for enough samples to see this many beyond a threshold, or in a rare regime.
_EVENTS = 25
_CHANCE_OF_A_RARE_REGIME = 0.012
_WORK_PER_SAMPLE = 12
_WORK_OF_A_RARE_EVENT = 2e5
_LOOSEST_RTOL = 0.2
_ESTIMATES = 200


class Outcome(NamedTuple):
    """The judged number and its 95% interval, with the whole result behind them."""

    value: float
    low: float
    high: float
    result: Any


class Session:
    """One combination's calls of the library."""

    def __init__(self, case: Combination, target: Target) -> None:
        self._case, self._target = case, target
        self._clock = FakeClock(case.seed)
        self.model = Model(case, self._clock)

    def run(self) -> Outcome | None:
        """The outcome, unless the entry point gives no estimate."""
        entries: dict[str, Callable[[], Outcome | None]] = {
            "estimate": self._estimate,
            "sobol_indices": self._estimate,
            "Campaign": self._campaign,
            "Estimator": self._estimator,
            "average": self._average,
            "compare": self._compare,
            "diagnose": self._diagnose,
        }
        self._problem = problem_of(self._case, self.model)
        with self._clock, tempfile.TemporaryDirectory() as folder:
            self._file = Path(folder) / "run.db"
            return entries[self._case.entry]()

    def options(self, effort: float = 1.0) -> dict[str, Any]:
        """Those of `estimate`, for a share of the combination's samples."""
        case, target = self._case, self._target
        samples = effort * self._samples()
        tol = target.spread / np.sqrt(samples)
        work = _WORK_PER_SAMPLE * samples * case.ndim * self._evaluations_per_sample()
        if case.rare:
            work = effort * _WORK_OF_A_RARE_EVENT * case.ndim
        seconds = work * (SECONDS_PER_SAMPLE if case.vectorized else SECONDS_PER_CALL)
        seconds += (30_000 if case.rare else 1000) * case.ndim * SECONDS_PER_CALL
        budget = seconds if case.timed else work
        relative = tol / abs(target.truth) if self._suits_rtol() else None
        goals: dict[str, dict[str, Any]] = {
            "tol": {"tol": tol},
            "rtol": {"rtol": min(relative, _LOOSEST_RTOL)} if relative else {"tol": tol},
            "budget": {"budget": budget},
            "max_cost": {"max_cost": budget},
            "tol and budget": {"tol": tol, "budget": 300 * budget},
            "tol and max_index": {"tol": tol, "max_index": 10},
            "tol and time_limit": {"tol": tol, "time_limit": 3000 * seconds},
        }
        goal = goals[case.goal]
        if case.statistic == "several":
            goal |= {name: {"judged": goal[name]} for name in ("tol", "rtol") if name in goal}
        if case.earlier != "none":
            rows = self._samples() if case.earlier == "alone" else self._samples() / 4
            goal = {} if case.earlier == "alone" else goal
            goal["evaluations"] = earlier_runs(case, int(rows))
        if case.ensemble == "failing":
            goal = goal | {"on_failure": "skip"}
        return {"method": self._method(), "sampling": case.sampling, **goal}

    def _method(self) -> umimc.Method:
        case = self._case
        method: Any = _METHODS[case.method]
        settings = {"never": False, "auto": "auto", "right order": case.order, "wrong order": 1.5}
        if case.extrapolate == "default":
            return _METHODS[case.method]
        return replace(method, extrapolate=settings[case.extrapolate])

    def _samples(self) -> float:
        case = self._case
        rarest = case.tail if case.statistic in THRESHOLDS else 1.0
        if "rare" in case.shape:
            rarest = min(rarest, _CHANCE_OF_A_RARE_REGIME)
        return max(case.samples, _EVENTS / rarest)

    def _evaluations_per_sample(self) -> int:
        if self._case.entry == "sobol_indices":
            return 2 + len(self._problem.names or ())
        return 2 if self._case.statistic == "partial variance" else 1

    def _suits_rtol(self) -> bool:
        """Whether no component of the value is zero, or nearly so."""
        has_zeros = self._case.statistic in ("Sobol' index", "input covariance")
        return not has_zeros and abs(self._target.truth) > self._target.spread / 100

    def _call(self, rng: int, **options: Any) -> Any:
        options |= {"rng": rng, "progress": False}
        if self._case.entry == "sobol_indices":
            return umimc.sobol_indices(self._problem, **options)
        return umimc.estimate(self._problem, self._target.statistic, **options)

    def _estimate(self) -> Outcome:
        seed, checkpoint = self._case.seed, self._case.checkpoint
        file = None if checkpoint == "none" else self._file
        if checkpoint == "tightened":
            self._call(seed, checkpoint=file, **self.options(effort=0.5))
        if checkpoint == "interrupted":
            self.model.interrupt_at = 5 + seed % 60
            with contextlib.suppress(KeyboardInterrupt):
                self._call(seed, checkpoint=file, **self.options())
            self.model.interrupt_at = None
        return self._outcome(self._call(seed, checkpoint=file, **self.options()))

    def _campaign(self) -> Outcome:
        statistic, seed = self._target.statistic, self._case.seed
        campaign = umimc.Campaign(self._file, self._problem, statistic, rng=seed, **self.options())
        while solves := campaign.ask():
            outputs, seconds = {}, {}
            for solve in solves:
                start = self._clock.now
                outputs[solve.id] = self._solve(solve)
                seconds[solve.id] = self._clock.now - start
            campaign.tell_many(outputs, seconds)
        return self._outcome(campaign.result())

    def _solve(self, solve: Any) -> Any:
        if self._case.ensemble == "no":
            return self.model(solve.index, solve.x)
        return self.model.of_ensemble(int(solve.model.split()[1]), solve.x)

    def _estimator(self) -> Outcome:
        case = self._case
        cost = max(self._samples() * _WORK_PER_SAMPLE / _ESTIMATES, 20)
        estimator = umimc.Estimator.fit(
            self._problem,
            self._target.statistic,
            cost=50 * SECONDS_PER_CALL if case.timed else cost,
            method=self._method(),
            rng=case.seed,
        )
        values = estimator.sample(_ESTIMATES, rng=case.seed + 1)[:, *self._target.place]
        low, high = stats.t.interval(0.95, _ESTIMATES - 1, values.mean(), stats.sem(values))
        return Outcome(values.mean(), low, high, estimator)

    def _average(self) -> Outcome:
        seeds = range(3 * self._case.seed, 3 * self._case.seed + 3)
        return self._outcome(umimc.average(self._call(seed, **self.options()) for seed in seeds))

    def _compare(self) -> Outcome:
        case, options = self._case, self.options()
        goals = {"tol": "tolerances", "budget": "budgets", "max_cost": "max_costs"}
        goal = {goals[case.goal]: [options.pop(case.goal)]}
        comparison = umimc.compare(
            self._problem,
            {"judged": options},
            statistic=self._target.statistic,
            repeats=2,
            reference=self._target.truth,
            rng=case.seed,
            progress=False,
            **goal,
        )
        return self._outcome(comparison.results["judged"][0][0])

    def _diagnose(self) -> None:
        samples = int(self._samples())
        options: Any = {"max_index": 4, "samples": samples, "rng": self._case.seed}
        if self._case.earlier != "none":
            options["evaluations"] = earlier_runs(self._case, samples)
        diagnosis = umimc.diagnose(self._problem, self._target.statistic, **options)
        str(diagnosis)

    def _outcome(self, result: Any) -> Outcome:
        str(result)  # a report can crash too
        judged = result["judged"] if self._case.statistic == "several" else result
        if self._case.entry == "sobol_indices":
            judged = result.first_order
        numbers = judged.value, *judged.confidence_interval()
        value, low, high = (float(np.asarray(x)[self._target.place]) for x in numbers)
        return Outcome(value, low, high, result)
