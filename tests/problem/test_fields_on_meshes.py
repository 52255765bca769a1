"""Fields at the points of a mesh, with anisotropy, a mean and measurements.

A field is affine in its normal scores, so its mean and covariance are found exactly.
"""

import pickle
import re

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import cdist

import umimc
from umimc import GaussianField
from umimc.problem.inputs import placed_field
from umimc.problem.inputs.circulant import Embedding
from umimc.problem.inputs.pca import Components
from umimc.problem.problem import inputs_of, numbers_per_sample
from umimc.store.identity import identify

ORIGIN, EXTENT = np.array([10.0, -3.0]), np.array([2.0, 1.0])
PLACES = ORIGIN + EXTENT * np.random.default_rng(1).random((9, 2))
WELLS, POINTS = PLACES[:4], PLACES[3:]
VALUES, NOISE = np.array([1.0, -0.5, 2.0, 0.3]), np.array([0.3, 0.0, 0.1, 0.0])


def rotation(angle, ratio):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.diag([1, ratio]) @ [[cos, sin], [-sin, cos]]


def exponential(r):
    return 2 * np.exp(-r / 0.3)


def matern(r):
    return 2 * (1 + 4 * r) * np.exp(-4 * r)


def trend(points):
    return 0.5 * points[:, 0] - points[:, 1] ** 2


def squares(index):
    return 4 * 2 ** index[0], 2 * 2 ** index[0]


def aquifer(**changes):
    settings = {
        "extent": EXTENT,
        "origin": ORIGIN,
        "at": lambda index: POINTS,
        "anisotropy": rotation(0.6, 2),
        "mean": trend,
        "observed": (WELLS, VALUES, NOISE),
    }
    return GaussianField(matern, squares, **settings | changes)


def problem_of(field, model=None, **options):
    return umimc.Problem(model, {"z": field}, **options)


def at_scores(field, scores, index, corner):
    inputs = inputs_of(problem_of(field))
    drawn = inputs.from_scores(scores(inputs.dimension(index)), index)
    return inputs.at_corners(drawn, index, [corner])[0]["z"]


def law(field, index=(0,), corner=None):
    """The exact mean and covariance of what the model gets."""
    found = at_scores(field, lambda size: np.eye(size + 1, size), index, corner or index)
    *responses, mean = found.reshape(len(found), -1)
    return mean, (responses - mean).T @ (responses - mean)


def kriged(points=POINTS):
    def between(first, second):
        return matern(cdist(first @ rotation(0.6, 2).T, second @ rotation(0.6, 2).T))

    weights = np.linalg.solve(between(WELLS, WELLS) + np.diag(NOISE**2), between(WELLS, points))
    mean = trend(points) + (VALUES - trend(WELLS)) @ weights
    return mean, between(points, points) - between(points, WELLS) @ weights


SHEAR = np.array([[3, 1, 0], [0, 4, -2], [1, 0, 5]])
ANISOTROPIC = {
    "dense": (exponential, (6, 5), rotation(0.5, 3), Components),
    "mirrored": (lambda r: np.exp(-r / 0.1), (20, 17), rotation(-1.0, 3), Embedding),
    "padded": (exponential, (20, 17), rotation(0.7, 2), Embedding),
    "low rank": (lambda r: np.exp(-r * r / 16), (40, 31), rotation(0.4, 2), Components),
    "along the axes": (exponential, (20, 17), np.diag([2.0, 5.0]), Embedding),
    "box": (exponential, (7, 6, 5), 2 * SHEAR, Embedding),
}


@pytest.mark.parametrize("name", ANISOTROPIC)
def test_an_anisotropic_field_has_its_covariance(name):
    covariance, cells, matrix, kind = ANISOTROPIC[name]
    field = GaussianField(covariance, cells, anisotropy=matrix)
    nodes = np.indices(np.add(cells, 1)).reshape(len(cells), -1).T / cells @ matrix.T
    assert abs(law(field)[1] - covariance(cdist(nodes, nodes))).max() < 4e-10
    assert isinstance(inputs_of(problem_of(field)).sources["z"]._sampler(cells), kind)


@pytest.mark.parametrize("cells", [(7,), (5, 3), (2, 3, 4)])
def test_the_points_get_the_grids_field_interpolated(cells):
    ndim, rng = len(cells), np.random.default_rng(2)
    points = np.vstack([rng.uniform(-1, 1, (20, ndim)), -np.ones(ndim), np.ones(ndim)])

    def drawn(**more):
        field = GaussianField(exponential, cells, extent=2, origin=-1, **more)
        return at_scores(field, lambda size: np.sin(np.arange(size))[np.newaxis], (0,), (0,))[0]

    axes = [np.linspace(-1, 1, count + 1) for count in cells]
    expected = RegularGridInterpolator(axes, drawn())(points)
    np.testing.assert_allclose(drawn(at=points), expected, atol=1e-12)


def test_on_its_own_nodes_a_conditioned_field_has_the_kriging_law_exactly():
    wells = ORIGIN + np.array([[0.5, 0.5], [1, 0], [2, 1], [1.5, 0.5]])
    field = GaussianField(
        matern, (4, 2), extent=EXTENT, origin=ORIGIN, mean=1.5, observed=(wells, VALUES, NOISE)
    )
    nodes = ORIGIN + np.indices((5, 3)).reshape(2, -1).T / 2
    across = matern(cdist(wells, nodes))
    weights = np.linalg.solve(matern(cdist(wells, wells)) + np.diag(NOISE**2), across)
    mean, covariance = law(field)
    np.testing.assert_allclose(mean, 1.5 + (VALUES - 1.5) @ weights, atol=1e-9)
    expected = matern(cdist(nodes, nodes)) - across.T @ weights
    np.testing.assert_allclose(covariance, expected, atol=1e-9)
    assert at_scores(field, lambda size: np.zeros((2, size)), (0,), (0,)).shape == (2, 5, 3)


def test_a_rotated_conditioned_field_tends_to_the_kriging_law():
    mean, covariance = kriged()
    errors = []
    for level in range(4):
        found = law(aquifer(), (level,))
        np.testing.assert_allclose(found[0], mean, atol=1e-9)
        assert abs(found[1][0]).max() < 1e-9  # an exact measurement holds in every sample
        errors.append(abs(found[1] - covariance).max())
    # The first cells are longer than the correlation. From there on the order tends to 2.
    assert errors == sorted(errors, reverse=True)
    assert errors[3] < errors[2] / 2


def test_a_corner_has_one_law_whatever_index_it_was_drawn_for():
    field = aquifer(at=lambda index: PLACES[: 3 + 2 * index[0]])
    for own, coarsened in zip(law(field, (1,)), law(field, (2,), (1,)), strict=True):
        np.testing.assert_allclose(own, coarsened, atol=1e-9)


def test_covariances_that_are_too_many_to_keep_give_the_same_field(monkeypatch):
    expected = law(aquifer())
    monkeypatch.setattr(placed_field, "_CACHE_BYTES", 16)
    monkeypatch.setattr(placed_field, "_NUMBERS_AT_ONCE", 16)
    np.testing.assert_allclose(law(aquifer())[1], expected[1], atol=1e-12)


def third_point(index, x):
    assert x["z"].shape[-1] == len(POINTS) + index[0]
    return x["z"][..., 2]


def growing(index):
    return np.vstack([POINTS, np.tile(ORIGIN, (index[0], 1))])


@pytest.mark.parametrize("sampling", ["random", "qmc"])
@pytest.mark.filterwarnings("ignore::umimc.RateWarning")
def test_an_estimate_finds_the_kriging_mean_and_variance(sampling):
    problem = problem_of(aquifer(at=growing), third_point, cost=lambda index: 4 ** index[0])
    wanted = {"mean": umimc.Mean(), "variance": umimc.Variance()}
    results = umimc.estimate(problem, wanted, tol=0.05, sampling=sampling, max_index=5, rng=1)
    mean, covariance = kriged()
    for result, truth in zip(results.values(), (mean[2], covariance[2, 2]), strict=True):
        assert abs(result.value - truth) < 4 * result.standard_error + result.bias


def test_sobol_indices_call_the_model_with_the_points_only():
    def model(index, x):
        return third_point(index, x) + x["a"]

    problem = umimc.Problem(model, {"z": aquifer(at=growing), "a": stats.norm()}, finest=1)
    indices = umimc.sobol_indices(problem, tol=0.03, rng=1)
    variance = law(aquifer(), (1,))[1][2, 2]
    assert indices.first_order.value[0] == pytest.approx(variance / (1 + variance), abs=0.12)


def test_outputs_as_many_as_the_samples_are_checked_on_the_points():
    def model(index, x):
        return np.tile(third_point(index, x)[:, np.newaxis], 8)

    umimc.diagnose(problem_of(aquifer(at=growing), model), max_index=1, samples=8, rng=1)


def test_a_campaign_on_a_line_with_a_mean_gives_what_estimate_does(tmp_path):
    def model(index, x):
        return x["z"].mean()

    field = GaussianField(exponential, lambda index: 2 << index[0], mean=5.0)
    problem = problem_of(field, model, vectorized=False, finest=1)
    campaign = umimc.Campaign(tmp_path / "run.db", problem, tol=0.2, rng=1)
    while solves := campaign.ask():
        campaign.tell_many({solve.id: model(solve.index, solve.x) for solve in solves})
    assert campaign.result().value == umimc.estimate(problem, tol=0.2, rng=1).value


def test_a_checkpoint_tells_every_setting_apart():
    def described(**changes):
        problem = problem_of(aquifer(**changes))
        return identify(problem, umimc.Mean(), None, "auto").settings["problem"]["inputs"]

    others = [
        described(at=POINTS[::-1]),
        described(anisotropy=rotation(-0.6, 2)),
        described(mean=lambda points: trend(points) + 0.01),
        described(observed=(WELLS, VALUES[::-1], NOISE)),
        described(observed=(WELLS, VALUES)),
        described(origin=ORIGIN - [0.01, 0]),
    ]
    assert described() == described(at=POINTS)
    assert len({described(), *others}) == 7


def test_a_batch_counts_the_points_and_a_pickle_leaves_them_out():
    points = np.linspace(0, 1, 5000)
    field = GaussianField(np.ones_like, 4, at=points)
    source = inputs_of(problem_of(field)).sources["z"]
    assert numbers_per_sample(problem_of(field), (0,)) >= 5000
    assert numbers_per_sample(problem_of(GaussianField(np.ones_like, 5000, at=[0.5])), (0,)) > 5000
    assert not pickle.loads(pickle.dumps(source))._cache


def test_the_remedy_for_a_point_outside_works():
    points = np.vstack([POINTS, [9.5, -1.75]])
    with pytest.raises(ValueError, match=r"include \(9.5, -1.75\), which is outside") as caught:
        problem_of(aquifer(at=points))
    origin, extent = re.search(r"origin=\((.*)\) and extent=\((.*)\)", str(caught.value)).groups()
    sides = [np.array(text.split(","), dtype=float) for text in (origin, extent)]
    problem_of(aquifer(at=points, origin=sides[0], extent=sides[1]))


def test_measurements_at_one_place_must_agree_or_have_noise():
    twice = WELLS[[0, 1, 2, 1]]
    with pytest.raises(ValueError, match=r"contradict each other.*number 1 at.*number 3 at"):
        problem_of(aquifer(observed=(twice, VALUES)))
    noisy = law(aquifer(at=twice[1:2], observed=(twice, VALUES, 1e-3)))[0]
    assert noisy == pytest.approx([-0.1], abs=1e-3)
    assert law(aquifer(at=twice, observed=(twice, [1, 2, 3, 2])))[0] == pytest.approx([1, 2, 3, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": POINTS.T}, r"mesh\.p\.T"),
        ({"at": lambda index: [POINTS][index[0] + 1]}, r"at\(\(0,\)\) of input z raised"),
        ({"origin": (0, 0, 0)}, "one for each entry of cells"),
        ({"anisotropy": [1, 2]}, r"shape \(2, 2\)"),
        ({"anisotropy": np.ones((2, 2))}, "singular"),
        ({"mean": [1, 2]}, "function of the points"),
        ({"mean": lambda x, y: x}, "a row for each point"),
        ({"mean": lambda points: np.log(points[:, 1])}, "is nan at"),
        ({"observed": WELLS}, r"\(points, values\)"),
        ({"observed": (WELLS, VALUES[:3])}, "a value for each point"),
        ({"observed": (WELLS, VALUES, -1)}, "cannot be negative"),
        ({"observed": (WELLS + 5, VALUES)}, "observed points of input z include"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem_of(aquifer(**changes))
