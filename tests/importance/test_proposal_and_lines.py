"""The weights and the lines have the right means, however poor the proposal or the roots are."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import umimc
from umimc.importance import inversion
from umimc.importance.contributions import contributions
from umimc.importance.lines import Roots, find_roots
from umimc.importance.plan import Plan, Track
from umimc.importance.proposal import Component, Proposal
from umimc.importance.scores import ScoreSpace

AXES = np.eye(3)
TILTED = np.array([0.6, 0.8, 0.0])
PROPOSAL = Proposal(
    (
        Component(AXES[0], 2.0, 2.3, 0.4, AXES[1:2], np.array([1.7]), 0.8),
        Component(-TILTED, 1.5, 1.0, 0.7, np.empty((0, 3)), np.empty(0), 1.2),
    ),
    np.array([0.7, 0.3]),
)
TRACKS = tuple(Track(2 * x.direction, 2.0, 1.0, np.zeros(1), 0.0) for x in PROPOSAL.components)
PLAN = Plan((0,), (0,), (0,), PROPOSAL, TRACKS, np.array([2.0]), 0.04)


def sample(n, seed=0):
    scores = np.random.default_rng(seed).standard_normal((n, 5))
    return PROPOSAL.draw(scores[:, 0], scores[:, 2:]), ndtr(scores[:, 1])


def assert_mean(values, truth):
    assert abs(values.mean() - truth) < 4 * stats.sem(values) < 0.1 * truth


def test_the_weights_are_those_of_the_law_that_is_drawn():
    points, _ = sample(100_000)
    u = points.at(points.t)
    weight = PROPOSAL.densities(u).weight
    assert_mean(weight * (u[:, 0] > 1) * u[:, 1] ** 2, ndtr(-1))
    assert_mean(weight * (u[:, 1] < -1) * u[:, 2] ** 2, ndtr(-1))


OUTPUTS = {
    "two sides": (lambda u: abs(u[:, 0]), 2 * ndtr(-2)),
    "a band": (lambda u: 2.25 - abs(u[:, 0] - 2.25), ndtr(-2) - ndtr(-2.5)),
    "a jump": (lambda u: 4.0 * (u[:, 1] < -1.5), ndtr(-1.5)),
    "a sphere": (lambda u: np.linalg.norm(u, axis=1) - 1, stats.chi2.sf(9, 3)),
}


@pytest.mark.parametrize("steps", [(), (1, 2), (4, 2)])
@pytest.mark.parametrize("name", OUTPUTS)
def test_lines_are_unbiased_whatever_their_roots(name, steps):
    output, truth = OUTPUTS[name]
    plan = replace(PLAN, root_steps=steps)
    found = contributions(plan, lambda index, u: output(u), (0,), *sample(100_000))
    assert abs(found.values.mean() - truth) < 4 * stats.sem(found.values[0]) < 0.2 * truth


@pytest.mark.parametrize("steps", [(), (1, 2), (4, 2)])
def test_excesses_are_unbiased(steps):
    thresholds = np.array([3.0, 4.0, 6.0])
    plan = replace(PLAN, root_steps=steps, thresholds=thresholds, is_excess=True)
    found = contributions(plan, lambda index, u: u[:, 0] ** 2, (0,), *sample(100_000))
    for b, values in zip(thresholds, found.values, strict=True):
        assert_mean(values, stats.chi2.sf(b, 3) - b * stats.chi2.sf(b, 1))


def test_a_root_is_followed_to_each_level_and_given_up_on_a_flat():
    def margin(index, t):
        return np.where([True, False], np.exp(t / 2) - 9 - 4.0 ** -index[0], -1e-3)

    start = Roots(np.array([4.0, 4.0]), np.ones(2))
    roots = find_roots(margin, [((0,), 6), ((1,), 3), ((2,), 3)], start).t
    assert roots[0] == pytest.approx(2 * np.log(9 + 1 / 16), abs=1e-6)
    assert ndtr(-roots[1]) < 1e-100


def test_a_plan_survives_its_checkpoint():
    again = Plan.decode(PLAN.encode())
    assert again.encode() == PLAN.encode()
    assert again.proposal.components[1].axes.shape == (0, 3)


def test_a_quantile_and_a_cvar_are_read_between_thresholds():
    law, tail = stats.lognorm(0.7), 1e-6
    truth = law.isf(tail)
    thresholds = truth * np.exp(0.7 * (np.linspace(-0.3, 0.3, 4) + 0.04))
    probabilities = law.sf(thresholds)
    found = inversion.quantile(thresholds, probabilities, tail)
    assert abs(found.value - truth) < found.bias < 1e-3 * truth
    change = 1e-5 * probabilities * [1, -2, 3, 1]
    moved = inversion.quantile(thresholds, probabilities + change, tail)
    assert moved.value - found.value == pytest.approx(found.gradient @ change, rel=1e-3)
    assert not inversion.quantile(thresholds, probabilities, 1e-9).is_bracketed

    thresholds = np.linspace(4.3, 5.2, 13)
    excesses = stats.norm.pdf(thresholds) - thresholds * ndtr(-thresholds)
    cvar = stats.norm.pdf(stats.norm.isf(tail)) / tail
    assert inversion.cvar(thresholds, excesses, tail).value == pytest.approx(cvar, rel=2e-4)
    assert not inversion.cvar(thresholds, excesses, 1e-9).is_bracketed


def cells(index):
    return 4 << index[0]


@pytest.mark.parametrize(
    "source", [umimc.BrownianMotion(cells), umimc.GaussianField(lambda r: np.exp(-r / 0.3), cells)]
)
@pytest.mark.parametrize("level", [3, 7])
def test_steering_keeps_the_law_of_a_path_or_a_field_and_the_meaning_of_its_scores(source, level):
    problem = umimc.Problem(None, {"z": source})
    space, finest = ScoreSpace(problem, (1,)), (level,)
    d, size = space.dimension, space.noise_size(finest)
    units = np.eye(d + size)
    responses = space.inputs(units[:, :d], units[:, d:], finest, (2,))["z"]
    plain = problem._inputs.from_scores(np.eye(problem._inputs.dimension((2,))), (2,))["z"]
    np.testing.assert_allclose(responses.T @ responses, plain.T @ plain, atol=1e-8)
    first = np.eye(1, d)
    fine = space.inputs(first, np.zeros((1, size)), finest, (1,))["z"]
    coarse = space.without_noise(first, (1,))["z"]
    assert np.linalg.norm(fine - coarse) < 0.05 * np.linalg.norm(coarse)


def test_a_discrete_law_has_a_value_at_any_score():
    inputs = umimc.Problem(None, [stats.poisson(3)])._inputs
    values = inputs.from_scores(np.array([[0.0], [8.0], [20.0]]), (0,))[:, 0]
    assert values[0] == 3 < values[1] <= values[2] < np.inf
