import itertools

import numpy as np
import pytest
from scipy import stats

from umimc.sampling import nets
from umimc.sampling.nets import MAX_NET_POINTS, net_points


def scramblings(count, dimension, start, size):
    return np.array([net_points("key", [f"net {i}"], dimension, start, size) for i in range(count)])


def shared_digits(a, b):
    """How many of their first 32 binary digits agree before one differs."""
    return 32 - np.frexp((a * 2**32).astype(np.int64) ^ (b * 2**32).astype(np.int64))[1]


@pytest.mark.parametrize("bits", [1, 6, 11, 17])
@pytest.mark.parametrize("earlier_nets", [0, 5])
def test_every_elementary_box_holds_one_point(bits, earlier_nets):
    n = 2**bits
    x, y = net_points("key", ["net"], 2, earlier_nets * n, n).T
    for columns in 2 ** np.arange(bits + 1):
        boxes = (x * columns).astype(int) + columns * (y * (n // columns)).astype(int)
        assert np.all(np.bincount(boxes, minlength=n) == 1)


@pytest.mark.parametrize(("dimension", "start"), [(300, 0), (40, 70_000), (1, 2**20 - 100)])
def test_it_is_a_nested_scrambling_of_scipys_sequence(dimension, start):
    engine = stats.qmc.Sobol(dimension, scramble=False)
    plain = (engine.fast_forward(start) if start else engine).random(512)
    points = net_points("key", ["net"], dimension, start, 512)
    for lag in (1, 2, 37, 256):
        expected = shared_digits(plain[lag:], plain[:-lag])
        assert np.array_equal(shared_digits(points[lag:], points[:-lag]), expected)


def test_pieces_make_up_the_net_in_any_order():
    cuts = [0, 1, 24, 255, 257, 300, 512, 1500, 1501, 4096]
    whole = net_points("key", ["net"], 20, 0, cuts[-1])
    nets._directions.cache_clear()
    nets._first_block.cache_clear()
    for start, stop in (
        np.random.default_rng(0).permutation(list(itertools.pairwise(cuts))).tolist()
    ):
        piece = net_points("key", ["net"], 20, start, stop - start)
        assert np.array_equal(piece, whole[start:stop])
        piece[:] = 0  # a caller may write into what it gets


def test_the_key_and_the_name_alone_decide_the_bits():
    points = net_points("key", ["net"], 3, 0, 300)
    assert np.array_equal(net_points("key", ["net"], 200, 0, 300)[:, :3], points)
    assert not np.any(net_points("other", ["net"], 3, 0, 300) == points)
    assert not np.any(net_points("key", ["other"], 3, 0, 300) == points)


@pytest.mark.parametrize("position", [0, 777])
def test_a_point_is_uniform_in_its_first_and_last_digits(position):
    x, y = scramblings(2000, 2, position, 1)[:, 0].T
    for digit in (0, 14, 30, 49):
        counts = np.histogram2d(x * 2**digit % 1, y * 2**digit % 1, 8, [(0, 1)] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-5


def test_the_extreme_digits_stay_inside_the_cube():
    words, out = np.array([[0], [2**32 - 1]], np.uint32), np.empty((2, 1))
    nets._to_fractions(words, words, out)
    assert out.ravel().tolist() == [2.0**-53, 1 - 2.0**-53]


@pytest.mark.parametrize("n", [4, 64, 1024])
def test_errors_have_owens_variance_and_light_tails(n):
    # Under Owen's scrambling a coordinate is a stratified sample, whose mean has this variance.
    errors = (scramblings(500, 4, 0, n).mean(axis=1) - 0.5).ravel() * np.sqrt(12 * n**3)
    assert abs(errors.mean()) < 4 / np.sqrt(errors.size)
    assert abs(errors.var() - 1) < 4 * np.sqrt(3 / errors.size)
    # A linear scrambling has the same variance, but nearly all of it comes from rare nets.
    assert np.median(abs(errors)) == pytest.approx(stats.norm.ppf(0.75), abs=0.15)


def test_the_variance_of_a_smooth_integral_falls_at_nearly_the_third_power():
    values = np.exp(scramblings(200, 2, 0, 4096).sum(axis=2)) - (np.e - 1) ** 2
    bits = np.arange(6, 13)
    squares = [np.mean(values[:, : 2**bit].mean(axis=1) ** 2) for bit in bits]
    # In two dimensions the theory gives log(n) / n³.
    assert np.polyfit(bits, np.log2(squares / bits), 1)[0] == pytest.approx(-3, abs=0.15)


def test_a_net_has_an_end():
    with pytest.raises(ValueError, match="at most"):
        net_points("key", ["net"], 1, MAX_NET_POINTS, 1)


def test_nets_that_are_made_together_have_the_points_that_they_have_alone():
    alone = [net_points("key", [name], 300, 64, 256) for name in "abc"]
    assert np.array_equal(net_points("key", list("abc"), 300, 64, 256), np.concatenate(alone))
