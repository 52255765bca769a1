"""Constants, laws whose sampler is wrong, and the advice on inputs that are refused."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.problem.inputs.scalars import Distributions


def first_column(index, x):
    return x[:, 0]


@pytest.mark.parametrize(
    "law",
    [
        stats.vonmises(4, loc=90, scale=180 / np.pi),
        stats.vonmises(1, 3),
        stats.vonmises_line(kappa=2, scale=3),
        stats.wrapcauchy(0.3, loc=-2),
        stats.poisson(3, loc=0.5),
        stats.randint(0, 4, -1.25),
        stats.rv_discrete(values=([0.5, 2], [0.25, 0.75]))(loc=0.25),
    ],
    ids=lambda law: law.dist.name,
)
def test_random_samples_follow_the_quantiles(law):
    points = law.ppf([0.1, 0.5, 0.9])
    points = np.concatenate([points - 0.01, points + 0.01])
    problem = umimc.Problem(lambda index, x: x <= points, [law], finest=0)
    # Some points lie outside the law, and their events are rightly never seen.
    toys.assert_agrees(toys.repeat(1, problem, budget=4000)[0], law.cdf(points))


@pytest.mark.parametrize(
    "law",
    [stats.vonmises(4), stats.poisson(3, loc=2), stats.beta(1e-3, 1e-3), stats.lognorm(1, 2, 3)],
    ids=lambda law: law.dist.name,
)
def test_a_sound_law_keeps_scipys_numbers(law):
    drawn = Distributions([law]).draw(np.random.default_rng(1), 20)
    assert drawn[:, 0].tolist() == law.rvs(20, random_state=np.random.default_rng(1)).tolist()


class Triangle:
    def ppf(self, p):
        return np.sqrt(p)


class Careless(Triangle):
    def rvs(self, size, random_state):
        return random_state.random(size)


def test_a_law_with_quantiles_alone_is_inverted():
    problem = umimc.Problem(first_column, [Triangle()], finest=0)
    toys.assert_agrees(umimc.estimate(problem, tol=0.005, rng=0), 2 / 3)


@pytest.mark.parametrize("law", [Careless(), stats.geom(1e-20)], ids=["own", "beyond int64"])
def test_a_law_that_contradicts_itself_is_refused(law):
    with pytest.raises(ValueError, match="Input k draws another law than its quantiles"):
        umimc.Problem(first_column, {"k": law})


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.parametrize(
    "fixed", [3, np.float32(3), np.array(3.0), stats.uniform(3, 0), stats.gamma(2, 3, scale=0)]
)
def test_a_constant_is_a_column_that_changes_nothing_else(fixed, sampling):
    given = umimc.Problem(lambda i, x: x[:, 0] * x[:, 1], [fixed, stats.norm()], finest=0)
    built_in = umimc.Problem(lambda i, x: 3 * x[:, 0], [stats.norm()], finest=0)
    options = {"budget": 1000, "sampling": sampling, "rng": 0}
    assert umimc.estimate(given, **options) == umimc.estimate(built_in, **options)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_a_constant_has_no_effect_and_takes_no_evaluations(sampling):
    inputs = {"a": stats.norm(), "g": 2, "b": stats.norm()}
    problem = umimc.Problem(lambda i, x: x[:, 0] + x[:, 1] * x[:, 2], inputs, finest=0)
    found = umimc.sobol_indices(problem, order=3, tol=0.02, sampling=sampling, rng=0)
    np.testing.assert_allclose(found.total_order.value, [0.2, 0, 0.8], atol=0.09)
    assert found.first_order.value[1] == found.total_order.value[1] == 0
    assert found.interactions[0, 1].value == found.interactions[0, 1, 2].value == 0
    assert found.result.terms[(0,)].cost == pytest.approx(4, abs=0.5)


DATA = np.random.default_rng(0).gamma(3, size=20)
KDE = stats.gaussian_kde(DATA)
PAIRS = stats.gaussian_kde([DATA, DATA[::-1]])
JOINT = stats.dirichlet([1, 2])


@pytest.mark.parametrize("in_a_list", [True, False])
@pytest.mark.parametrize(
    ("given", "start", "end", "mean"),
    [
        (KDE, "density, give ", " in a dict", [DATA.mean()]),
        (PAIRS, "density, give ", " in a dict", [DATA.mean()] * 2),
        (JOINT, "inputs=", None, [1 / 3, 2 / 3]),
        (DATA, "data, give ", " in a dict", [DATA.mean()]),
    ],
    ids=["kde", "kde of pairs", "multivariate", "data"],
)
def test_the_advice_on_a_refused_input_works_as_written(given, start, end, mean, in_a_list):
    with pytest.raises(TypeError) as caught:
        umimc.Problem(first_column, [given] if in_a_list else given)
    code = str(caught.value).split(start)[1].removesuffix(".").split(end or "\n")[0]
    names = {"kde": given, "law": given, "data": given, "umimc": umimc}
    advised = eval(code.replace("10**6", "10**5"), names)

    def model(index, x):
        return x["z"] if isinstance(x, dict) else x

    inputs = advised if start == "inputs=" else {"z": advised}
    problem = umimc.Problem(model, inputs, finest=0, batch_size=15)  # some batches have one sample
    toys.assert_agrees(umimc.estimate(problem, budget=100, rng=0), mean)
