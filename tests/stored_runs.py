"""Runs with the default method, one of every kind that a checkpoint can hold.

`python tests/stored_runs.py FOLDER` writes their files and results. Each release keeps one such
folder in tests/data, which every later release must open. The files are never written again.
"""

import json
import lzma
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import umimc

INPUTS = {"start": stats.norm(1, 0.2), "rate": stats.uniform()}
SEED = 2024
calls = []  # the index and the size of every call of a model


def growth(index, x):
    calls.append((index, len(x)))
    steps = 4 * 2 ** index[0]
    return x[:, 0] * (1 + x[:, 1] / steps) ** steps


def growth_of_one(index, x):
    return growth(index, x[np.newaxis])[0]


def growth_by_level(level, n, rng):
    x = np.column_stack([rng.normal(1, 0.2, n), rng.random(n)])
    return growth((level,), x), growth((level - 1,), x) if level else None


def milstein(index, x):
    calls.append((index, len(x["W"])))
    noise, step = x["W"], 1 / x["W"].shape[1]
    return np.prod(1 + 0.05 * step + 0.2 * noise + 0.02 * (noise**2 - step), axis=1)


def plane(index, x):
    return growth(index[:1], x) * (1 + 0.1 * 4.0 ** -index[1])


def _estimate(statistic, problem=None, **goal):
    problem = problem or umimc.Problem(growth, INPUTS)
    return lambda **options: umimc.estimate(problem, statistic, **goal | options)


def _sobol(**options):
    return umimc.sobol_indices(umimc.Problem(growth, INPUTS), **{"tol": 0.05} | options).result


PATHS = umimc.Problem(milstein, {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])})
SEVERAL = {
    "mean": umimc.Mean(),
    "spread": umimc.StandardDeviation(),
    "risk": umimc.Probability(above=2),
}
RUNS = {
    "mean": _estimate(umimc.Mean(), tol=2e-3),
    "random": _estimate(umimc.Variance(), tol=0.01, sampling="random"),
    "budget": _estimate(umimc.Mean(), budget=3000),
    "two-directions": _estimate(umimc.Mean(), umimc.Problem(plane, INPUTS, ndim=2), tol=0.01),
    "several": _estimate(SEVERAL, tol=0.05),
    "quantiles": _estimate(umimc.Quantile([0.25, 0.75]), tol=0.05),
    "cvar": _estimate(umimc.CVaR(0.9), tol=0.05),
    "cdf": _estimate(umimc.CDF([1.2, 1.6, 2.0]), tol=0.02),
    "sobol": _sobol,
    "from-levels": _estimate(umimc.Mean(), umimc.Problem.from_levels(growth_by_level), tol=0.01),
    "paths": _estimate(umimc.Mean(), PATHS, tol=2e-3),
    "kept": _estimate(umimc.Mean(), tol=0.01, keep_outputs=True),
    "one-by-one": _estimate(
        umimc.Mean(), umimc.Problem(growth_of_one, INPUTS, vectorized=False), tol=0.02
    ),
}
CAMPAIGNS = {
    "campaign": {"vectorized": False, "tol": 0.005, "sampling": "random"},
    "campaign-of-nets": {"vectorized": True, "tol": 1e-3, "sampling": "auto"},
}


def campaign(name, path):
    options = dict(CAMPAIGNS[name])
    problem = umimc.Problem(None, INPUTS, vectorized=options.pop("vectorized"))
    return umimc.Campaign(path, problem, rng=SEED, **options)


def tell(campaign, solves):
    campaign.tell_many({solve.id: growth_of_one(solve.index, solve.x) for solve in solves})


def values(result):
    results = result.values() if isinstance(result, umimc.Results) else [result]
    return [np.ravel(own.value).tolist() for own in results]


def write(folder):
    """Each run to its end, and each campaign up to the middle of its second round."""
    record = {}
    for name, run in RUNS.items():
        calls.clear()
        result = run(checkpoint=folder / f"{name}.sqlite", rng=SEED)
        record[name] = {"values": values(result), "work": work()}
    for name in CAMPAIGNS:
        calls.clear()
        begun = campaign(name, folder / f"{name}.sqlite")
        tell(begun, begun.ask())
        second = begun.ask()
        tell(begun, second[::2])
        out = [[solve.id, solve.index, solve.x.tolist()] for solve in second[1::2]]
        record[name] = {"out": out, "work": work()}
    (folder / "runs.json").write_text(json.dumps(record) + "\n", "utf-8")
    for path in folder.glob("*.sqlite"):
        path.with_suffix(".xz").write_bytes(lzma.compress(path.read_bytes()))
        path.unlink()


def unpack(release, name, folder):
    """A copy of a release's file, and what that release recorded of the run."""
    stored, path = Path(__file__).with_name("data") / f"runs-{release}", folder / f"{name}.sqlite"
    path.write_bytes(lzma.decompress((stored / f"{name}.xz").read_bytes()))
    calls.clear()
    return path, json.loads((stored / "runs.json").read_text("utf-8"))[name]


def work():
    """The cost of the calls so far."""
    return sum(size * 2 ** sum(index) for index, size in calls)


if __name__ == "__main__":
    warnings.simplefilter("ignore", umimc.UmimcWarning)
    write(Path(sys.argv[1]))
