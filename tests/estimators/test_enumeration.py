"""The randomised tunings, checked exactly on a small lattice with inputs of two values."""

import dataclasses
import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import umimc
from umimc.estimators.head_and_tail import Forecasts
from umimc.estimators.sums import RandomisedSum
from umimc.inference.posterior import Posterior
from umimc.lattice.hierarchy import Line
from umimc.lattice.indices import box, mixed_difference
from umimc.lattice.theory import remainders
from umimc.planning.goal import Goal
from umimc.planning.randomised import sums
from umimc.planning.randomised.head_and_tail import HeadAndTailTuning
from umimc.planning.randomised.shares import SumKind
from umimc.planning.randomised.single_term import SingleTermTuning
from umimc.planning.randomised.tuning import Aim
from umimc.planning.samples import Count, SampleSet
from umimc.run.loop import open_loop
from umimc.run.options import Options

TOP, SHAPE = (2, 1), (3, 2)
TERMS = box(TOP)
TABLE = np.random.default_rng(3).normal(size=(*SHAPE, 2))
TARGET = TABLE[TOP].mean()
DELTAS = np.array([sum(sign * TABLE[c] for c, sign in mixed_difference(t)) for t in TERMS])
MEANS, VARIANCES = DELTAS.mean(axis=1).reshape(SHAPE), DELTAS.var(axis=1).reshape(SHAPE)
CROSS = (DELTAS @ DELTAS.T / 2).reshape(SHAPE * 2)
LEVELS = umimc.TableTail([1, 0.6, 0.25])
PRODUCT = umimc.ProductTail([LEVELS, umimc.GeometricTail(1.5)])
# The variance of each sum of the remaining terms, as a share of the most that it could be.
COUPLING = (
    remainders(DELTAS.reshape(*SHAPE, 2), 2).var(axis=-1) / remainders(np.sqrt(VARIANCES), 2) ** 2
)[..., np.newaxis]


@pytest.fixture
def bench():
    """A run whose inputs can be dictated, index by index, once every term has been sampled."""
    script = {}

    def inputs(rng, n, index):
        return np.full(n, script[index]) if script else rng.integers(2, size=n)

    problem = umimc.Problem(lambda index, x: TABLE[index][x], inputs, ndim=2, finest=TOP)
    options = {"max_index": None, "rng": 0, "workers": 1, "progress": False}
    with open_loop(problem, umimc.Mean(), Goal.checked(1, None, None), Options(**options)) as loop:

        def sample_set(on_line=False):
            lattice = loop.context.lattice
            made = SampleSet(loop.context, Line.of(lattice) if on_line else lattice)
            loop.drive(made.sample(dict.fromkeys(box(made.hierarchy.bound), Count(64))))
            return made

        def values(tuning, sample_set, indices, rng=None):
            """The tuning's estimate for every way that the inputs of these indices can fall."""
            sample_set.context = dataclasses.replace(sample_set.context, rng=rng)
            found = []
            for choice in itertools.product(range(2), repeat=len(indices)):
                script.update(zip(indices, choice, strict=True))
                drawn, requests = tuning.draw(sample_set)
                fresh, _ = loop.drive(sample_set.run(requests))
                means = {t: tuning.mean(fresh[sample_set.hierarchy.stencil(t)]) for t in drawn}
                found.append(tuning.estimator.combine(drawn, means).item())
            return np.array(found)

        yield SimpleNamespace(
            sample_set=sample_set,
            values=values,
            tracker=loop.context.tracker,
            cost_at=loop.context.cost_at,
        )


@pytest.fixture
def known(monkeypatch):
    """Put the true moments in place of the inferred ones, and forecast half of each mean."""
    inferred = Posterior.table

    def table(self, terms, tailed=False):
        found = inferred(self, terms, tailed)
        means, variances = (np.array([x[t] for t in terms])[:, None] for x in (MEANS, VARIANCES))
        means = means * found.levels.any(axis=1, keepdims=True)
        found.variance, found.square = variances, means**2
        found.forecast, found.residual = means / 2, means**2 / 4
        found.forecasts = Forecasts(means / 2, np.ones((1, 1)))
        return found

    monkeypatch.setattr(Posterior, "table", table)


def chances(tail, last):
    return -np.diff([*tail.probability(range(last + 1)), 0])


@pytest.mark.parametrize("coupled", [True, False])
@pytest.mark.parametrize("diagonal", [True, False])
def test_the_sums_by_enumeration(bench, monkeypatch, coupled, diagonal):
    tail, sample_set = (
        LEVELS if diagonal else PRODUCT,
        bench.sample_set(on_line=coupled and diagonal),
    )
    form = SumKind(diagonal, COUPLING if coupled else None)
    tuner = sums.SumTuner(form, tail, not diagonal, bench.cost_at)
    tuning = sums.Replicates(tuner, RandomisedSum(tail, sample_set.hierarchy.bound, 1, 1), 1.0)
    law = {(k,): p for k, p in enumerate(chances(LEVELS, 2))}
    if not diagonal:
        second_level = list(enumerate(chances(tail.tails[1], 1)))
        law = {(*n, k): p * q for n, p in law.items() for k, q in second_level}
    mean = second = cost = 0.0
    for n, probability in law.items():
        monkeypatch.setattr("umimc.estimators.sums.draw_counts", lambda *_, n=n: {n: 1})
        top, before = (n[0], min(n[-1], 1)), bench.tracker.spent
        values = bench.values(tuning, sample_set, [top] if coupled else box(top))
        mean += probability * values.mean()
        second += probability * (values**2).mean()
        cost += probability * (bench.tracker.spent - before) / len(values)
    assert mean == pytest.approx(TARGET, abs=1e-12)
    if coupled:
        assert second == pytest.approx(umimc.coupled_second_moment(CROSS, tail))
        costs = [1, 4, 8] if diagonal else np.outer([1, 2, 4], [1, 2])
    else:
        assert second == pytest.approx(umimc.independent_second_moment(MEANS, VARIANCES, tail))
        costs = np.outer([1, 3, 6], [1, 3])
    assert cost == pytest.approx(umimc.expected_cost(costs, tail))


@pytest.mark.parametrize("diagonal", [True, False])
def test_the_planned_variance_of_an_independent_sum_is_the_formulas(bench, known, diagonal):
    tail = LEVELS if diagonal else PRODUCT
    tuner = sums.SumTuner(SumKind(diagonal), tail, not diagonal, bench.cost_at)
    expected = umimc.independent_second_moment(MEANS, VARIANCES, tail) - TARGET**2
    assert tuner.shares(bench.sample_set().posterior()).variance(tail)[0] == pytest.approx(expected)


def test_the_planned_variance_of_a_coupled_sum_is_the_formulas(bench, known):
    tuner = sums.SumTuner(SumKind(False, COUPLING), PRODUCT, True, bench.cost_at)
    expected = umimc.coupled_second_moment(CROSS, PRODUCT) - TARGET**2
    assert tuner.shares(bench.sample_set().posterior()).variance(PRODUCT)[0] == pytest.approx(
        expected
    )


def test_the_single_term_by_enumeration(bench, known):
    sample_set = bench.sample_set()
    sample_set.posterior().seen.parts[0] = MEANS[0, 0]
    tuning = SingleTermTuning(sample_set, Aim(cost=1))
    planned = tuning.variance(sample_set.posterior())[0]
    assert sorted(tuning._terms) == TERMS
    mean = second = 0.0
    for term, chance, hits in zip(tuning._terms, tuning._listed, np.eye(6, dtype=int), strict=True):
        rng = SimpleNamespace(multinomial=lambda *_, hits=hits: hits[::-1])
        values = bench.values(tuning, sample_set, [term], rng)
        mean += chance * values.mean()
        second += chance * (values**2).mean()
    assert mean == pytest.approx(TARGET, abs=1e-12)
    assert second - TARGET**2 == pytest.approx(planned)


def enumerate_default_tuning(bench):
    """The mean and the variance of one draw, and the variance that was planned."""
    sample_set = bench.sample_set()
    tuning = HeadAndTailTuning(sample_set, Aim(cost=8))
    planned = tuning.variance(sample_set.posterior())[0]
    assert (tuning.estimator.probabilities < 1).sum() >= 3
    assert (tuning.estimator.samples == 1).all()
    assert tuning._table.forecast[tuning.estimator.probabilities < 1].any()
    mean = second = 0.0
    for included in itertools.product([True, False], repeat=6):
        if chance := np.where(
            included, tuning.estimator.probabilities, 1 - tuning.estimator.probabilities
        ).prod():
            rng = SimpleNamespace(binomial=lambda *_, counts=included: np.array(counts, dtype=int))
            rng.choice = lambda *_, **__: np.zeros(1, dtype=int)
            rng.poisson = lambda means: np.zeros(len(means), dtype=int)
            terms = list(itertools.compress(tuning._table.terms, included))
            values = bench.values(tuning, sample_set, terms, rng)
            mean += chance * values.mean()
            second += chance * (values**2).mean()
    return mean, second - mean**2, planned


def test_the_default_tuning_is_unbiased_whatever_it_has_inferred(bench):
    assert enumerate_default_tuning(bench)[0] == pytest.approx(TARGET, abs=1e-12)


def test_the_default_tuning_has_the_variance_that_it_plans(bench, known):
    mean, variance, planned = enumerate_default_tuning(bench)
    assert mean == pytest.approx(TARGET, abs=1e-12)
    assert variance == pytest.approx(planned)
