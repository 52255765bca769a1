"""Paths and fields are linear in their normals, so their laws are checked exactly."""

import pickle
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr

import umimc
from umimc import BrownianMotion, GaussianField
from umimc.problem.inputs import circulant, field
from umimc.problem.inputs.base import Nets
from umimc.problem.inputs.circulant import Embedding
from umimc.problem.inputs.pca import Components
from umimc.problem.problem import inputs_of


class UnitVectors:
    """Stands in for a generator. Sample i has a 1 as its i-th normal, and 0 as the others."""

    def __init__(self):
        self.drawn = 0

    def standard_normal(self, shape):
        self.width = int(np.prod(shape[1:]))
        self.drawn += shape[0]
        return np.eye(shape[0], self.width, self.drawn - shape[0]).reshape(shape)


def named_z(given, ndim=1, **options):
    return inputs_of(umimc.Problem(lambda index, x: 0, {"z": given}, ndim=ndim, **options))


def linear_map(inputs, index, net, corners=()):
    """What each normal adds to a sample: the draw's covariance is this matrix's Gram matrix."""
    source, probe = inputs.sources["z"], UnitVectors()
    grid = source.grid(index)
    source = source.shared_by([grid, *map(source.grid, corners)])
    source.draw(probe, grid, np.empty((1, 0)))
    leading = len(source.shares(grid)) if net else 0
    # The first rows have their 1 in the net. The others have it wherever the net leaves room.
    points = ndtr(np.eye(leading + probe.width, leading))
    rng = UnitVectors()
    rng.drawn = -leading
    return source.draw(rng, grid, points)


def covariances(inputs, index, corners, net):
    for x in inputs.at_corners({"z": linear_map(inputs, index, net, corners)}, index, corners):
        rows = x["z"].reshape(len(x["z"]), -1)
        yield x["z"].shape[1:], rows.T @ rows


@pytest.mark.parametrize("net", [False, True])
@pytest.mark.parametrize("dimension", [None, 2])
@pytest.mark.parametrize(
    "others", [[], [(3, 1, 0)], [(2, 1, 1), (3, 0, 1), (2, 0, 1)], [(0, 0, 0)]]
)
def test_a_coarsened_path_has_the_law_of_one_drawn_coarse(others, dimension, net):
    def steps(index):
        return 3 ** index[0] * 5 ** index[1] * 2 ** index[2]

    inputs = named_z(BrownianMotion(steps, dimension=dimension, horizon=2.5), ndim=3)
    corners = [(3, 1, 1), *others]
    for corner, (shape, found) in zip(
        corners, covariances(inputs, corners[0], corners, net), strict=True
    ):
        assert shape == (steps(corner), *([dimension] if dimension else []))
        np.testing.assert_allclose(found, np.eye(len(found)) * 2.5 / steps(corner), atol=1e-12)


def test_corners_share_one_path_whose_first_coordinates_are_its_trend_and_its_details():
    inputs = named_z(BrownianMotion(lambda index: 3 ** index[0], dimension=2))
    basis = linear_map(inputs, (2,), net=True, corners=[(1,)])
    fine, coarse = (x["z"] for x in inputs.at_corners({"z": basis}, (2,), [(2,), (1,)]))
    np.testing.assert_allclose(coarse.cumsum(axis=1), fine.cumsum(axis=1)[:, 2::3], atol=1e-14)
    assert (fine[:2].sum(axis=1) ** 2).sum() > 0.8 * 2
    assert abs(coarse[2:4]).max() < 1e-14 < abs(fine[2:4]).max()


def exponential(r):
    return 2 * np.exp(-r / 0.3)


def gaussian(length):
    return lambda r: 0.5 * np.exp(-((r / length) ** 2))


def matern(r):
    return (1 + r / 0.15) * np.exp(-r / 0.15)


FIELDS = {
    "few nodes": (exponential, (4,), 1.0, Components),
    "few nodes in 3-D": (gaussian(1), (1, 2, 1), (1, 2, 0.5), Components),
    "white": (lambda r: 1.0 * (r == 0), (2, 2), 1.0, Components),
    "constant": (np.ones_like, (150,), 1.0, Embedding),
    "line": (exponential, (101,), 2.0, Embedding),
    "padded line": (gaussian(0.4), (101,), 1.0, Embedding),
    "padded plane": (matern, (6, 6), 1.0, Embedding),
    "stretched": (exponential, (1, 30), (0.5, 1), Embedding),
    "box": (lambda r: np.exp(-r / 0.1), (2, 2, 3), (1, 0.8, 1), Embedding),
    "low rank": (gaussian(2), (12, 11), 1.0, Components),
}


@pytest.mark.parametrize("net", [False, True])
@pytest.mark.parametrize("name", FIELDS)
def test_a_field_has_its_covariance_at_every_corner(name, net):
    covariance, coarsest, extent, kind = FIELDS[name]

    def cells(index):
        return tuple(count * 3**level for count, level in zip(coarsest, index, strict=True))

    ndim = len(coarsest)
    inputs = named_z(GaussianField(covariance, cells, extent=extent), ndim)
    index = (1,) * ndim
    corners = [index, (0, *index[1:]), (0,) * ndim]
    for corner, (shape, found) in zip(
        corners, covariances(inputs, index, corners, net), strict=True
    ):
        assert shape == tuple(count + 1 for count in cells(corner))
        nodes = np.indices(shape).reshape(ndim, -1).T * np.divide(extent, cells(corner))
        assert abs(found - covariance(cdist(nodes, nodes))).max() < 2e-10
    assert isinstance(inputs.sources["z"]._sampler(cells(index)), kind)


@pytest.mark.parametrize("cells", [16, 400])
def test_a_nets_first_coordinates_have_the_largest_variances(cells):
    inputs = named_z(GaussianField(exponential, cells))
    variances = (linear_map(inputs, (0,), net=True) ** 2).mean(axis=1) / 2
    shares = inputs.sources["z"].shares((cells,))
    np.testing.assert_allclose(variances[: len(shares)], shares, rtol=0.02)
    assert shares[:3].sum() > 0.6
    assert np.all(shares[1:] < 1.02 * shares[:-1])


def test_blending_is_positive_with_less_padding_than_mirroring(monkeypatch):
    def held():
        field = GaussianField(lambda r: np.exp(-r), (64, 64))
        return named_z(field).sources["z"]._sampler((64, 64)).nbytes

    blended = held()
    monkeypatch.setattr(circulant, "_blended", circulant._mirrored)
    assert held() > 4 * blended


@pytest.mark.parametrize(
    ("covariance", "cells"),
    [
        (exponential, (8, 8)),
        (gaussian(0.3), (64,)),
        (gaussian(2), (4, 4, 4)),
        (np.ones_like, (16,)),
        (gaussian(0.1), (1024,)),
        (gaussian(0.1), (48, 48)),
        (gaussian(2), (48, 48)),
    ],
)
def test_the_last_bits_of_a_covariance_do_not_show_in_the_field(covariance, cells):
    """They differ between processors. Signs, equal eigenvalues and zero ones must not follow."""

    def draws(error):
        given = GaussianField(lambda r: covariance(r) * (1 + error * np.sin(1e7 * r)), cells)
        inputs, rng = named_z(given, finest=0), np.random.default_rng(0)
        net = Nets(1, lambda dimension: rng.random((4, dimension)), [rng])
        from_net, _ = inputs.from_nets(net, ((0,),), frozenset())
        return from_net["z"], inputs.draw(rng, 4, (0,))["z"]

    np.testing.assert_allclose(draws(0), draws(4e-16), rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    ("covariance", "cells", "fits"),
    [
        (gaussian(0.5), (127, 127), True),
        (gaussian(0.45), (200, 200), True),
        (gaussian(0.3), (30, 30, 30), True),
        (gaussian(0.5), (32, 32, 32), False),
    ],
)
def test_a_field_keeps_to_the_bound_on_memory_or_is_refused(covariance, cells, fits, monkeypatch):
    monkeypatch.setattr(field, "_MOST_NUMBERS", 2**20)
    inputs = named_z(GaussianField(covariance, cells), finest=0)
    tracemalloc.start()
    try:
        with nullcontext() if fits else pytest.raises(MemoryError, match="finest or max_index"):
            inputs.draw(np.random.default_rng(0), 1, (0,))
        assert tracemalloc.get_traced_memory()[1] < 1.1 * 4 * 8 * 2**20
    finally:
        tracemalloc.stop()


def test_a_field_beyond_the_bound_is_refused_before_any_work_on_its_whole_grid():
    def covariance(r):
        assert r.size < 128**3 / 10
        return np.exp(-((r / 0.5) ** 2))

    inputs = named_z(GaussianField(covariance, (128, 128, 128)), finest=0)
    with pytest.raises(ValueError, match=r"on \(128, 128, 128\) cells within 2 GiB"):
        inputs.draw(np.random.default_rng(0), 1, (0,))


def test_the_cache_is_bounded_and_stays_in_its_process(monkeypatch):
    monkeypatch.setattr(field, "_CACHE_BYTES", 20_000)
    source = named_z(GaussianField(exponential, 4)).sources["z"]
    for cells in 400, 500, 400, 600:
        source.shares((cells,))
    assert list(source._samplers) == [(400,), (600,)]
    assert not pickle.loads(pickle.dumps(source))._samplers


def box(r):
    return 1.0 * (r < 0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BrownianMotion(lambda i: 2 + 2 * i[0]), r"z do not nest: it has 4 .* and 6"),
        (lambda: BrownianMotion(lambda i: 8 // 2 ** i[0]), "do not nest"),
        (lambda: BrownianMotion(lambda i: i[0]), r"steps is 0 at index \(0,\)"),
        (lambda: BrownianMotion(lambda i: 2**i), r"steps\(\(0,\)\) raised TypeError.*tuple"),
        (lambda: BrownianMotion(lambda i: 1.5), "whole number"),
        (lambda: BrownianMotion(4, horizon=0), "horizon must be positive"),
        (lambda: BrownianMotion(4, dimension=0), "dimension must be at least 1"),
        (lambda: GaussianField(exponential, lambda i: (2, 2 ** i[0] + 1)), "2 × 2 .* 2 × 3"),
        (lambda: GaussianField(exponential, (2, 2, 2, 2)), "up to 3"),
        (lambda: GaussianField(exponential, 4, extent=(1, 2)), "one for each entry of cells"),
        (lambda: GaussianField(box, 8), "not positive definite.*eigenvalue -"),
        (lambda: GaussianField(box, 4000), "not positive definite"),
        (lambda: GaussianField(lambda r: 1 - np.exp(-r), 8), "not positive.*variogram"),
        (lambda: GaussianField(lambda r: np.sin(r) / r, 8), "nan at distance 0"),
        (lambda: GaussianField(lambda r: max(1 - r, 0), 8), "np.vectorize"),
        (lambda: GaussianField(0.3, 8), "model.covariance"),
    ],
)
def test_a_bad_path_or_field_is_refused_before_any_work(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        named_z(make())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (BrownianMotion(lambda i: [1, 2, 4, 6][i[0]]), "do not nest"),
        (GaussianField(box, lambda i: 2 ** i[0]), "not positive definite"),
    ],
)
def test_a_fault_of_a_deeper_grid_is_no_failed_sample(given, message):
    problem = umimc.Problem(lambda index, x: x["z"][:, 0], {"z": given}, finest=3)
    with pytest.raises(ValueError, match=message):
        umimc.estimate(problem, budget=1e4, method=umimc.MLMC(), on_failure="skip", rng=0)


def test_an_embedding_that_stays_negative_is_not_clipped(monkeypatch):
    monkeypatch.setattr(field, "_MOST_NUMBERS", 0)
    monkeypatch.setattr(field, "_MOST_NUMBERS_PER_NODE", 16)
    inputs = named_z(GaussianField(lambda r: np.exp(-r / 10), (40, 40)))
    with pytest.raises(ValueError, match=r"cannot be drawn exactly on \(40, 40\) cells"):
        inputs.draw(np.random.default_rng(0), 1, (0,))
