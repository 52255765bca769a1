"""A campaign for Sobol' indices, which must give what `sobol_indices` gives."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import umimc

pytestmark = pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")


def model(index, x):
    return x[0] + x[1] * x[2] * (1 + 0.5 ** index[0])


def problem(model=None, count=3):
    return umimc.Problem(model, [stats.uniform()] * count, finest=1, vectorized=False)


def test_it_has_the_bits_of_a_direct_run(tmp_path):
    options = {"order": 2, "groups": {"both": [1, 2]}, "budget": 1500, "rng": 1}
    make = partial(umimc.Campaign.sobol, tmp_path / "run.db", problem(), **options)
    while solves := make().ask():
        make().tell_many({s.id: model(s.index, s.x) for s in solves[::2]})
        assert make().result().status == "pending" or len(solves) == 1
        make().tell_many({s.id: model(s.index, s.x) for s in solves[1::2]})
    found, direct = make().result(), umimc.sobol_indices(problem(model), **options)
    assert (found.result, str(found)) == (direct.result, str(direct))


@pytest.mark.parametrize("count", [3, 33])
def test_every_index_is_nan_before_any_output(count, tmp_path):
    campaign = umimc.Campaign.sobol(tmp_path / "run.db", problem(count=count), tol=0.1, rng=1)
    with pytest.warns(umimc.AccuracyWarning, match="Tell more"):
        nothing = campaign.result()
    assert np.isnan(nothing.total_order.value).tolist() == [True] * count
    assert "waiting" in str(nothing)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 4}, "only 3 inputs"),
        ({"workers": 2}, "no workers"),
        ({"statistic": 1}, "statistic"),
    ],
)
def test_a_wrong_option_is_refused_at_once(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        umimc.Campaign.sobol(tmp_path / "run.db", problem(), tol=0.1, **options)
