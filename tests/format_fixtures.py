"""How the files in tests/data were made: `python tests/format_fixtures.py FOLDER`.

It writes the checkpoints of the present format. Once a release has them, every later one must open
them, and they are never made again. A new format gets new files.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import umimc
from umimc.results import json_format
from umimc.results.result import Outputs

DATA = Path(__file__).with_name("data")
NUMBERS = ("value", "standard_error", "bias", "degrees_of_freedom")
STATISTICS = {"mean": umimc.Mean(), "covariance": umimc.Covariance()}


def growth(index, x):
    steps = 2 ** index[0]
    return np.column_stack([x[:, 0] * (1 + x[:, 1] / steps) ** steps, x[:, 1]])


def fixed_run(name, checkpoint, model=growth, rng=None, budget=400):
    """A run whose plan no tuning can change: 100 samples at the finest index."""
    problem = umimc.Problem(model, {"start": stats.norm(1, 0.1), "rate": stats.uniform()}, finest=2)
    options = {"method": umimc.MC(index=2), "budget": budget, "rng": rng, "checkpoint": checkpoint}
    return umimc.estimate(problem, STATISTICS[name], **options)


def fixed_campaign(path):
    """A campaign whose plan no tuning can change, with a path among its inputs."""
    inputs = {"start": stats.norm(1, 0.1), "W": umimc.BrownianMotion(4)}
    problem = umimc.Problem(None, inputs, finest=0, vectorized=False)
    options = {"method": umimc.MC(0), "budget": 24, "sampling": "random", "on_failure": "skip"}
    return umimc.Campaign(path, problem, rng=2024, **options)


def ends(x):
    return {"end": x["start"] + x["W"].sum(), "first": x["W"][:2]}


def write_campaign(path):
    """All is told but the last solve. The first failed, and the second failed and was fixed."""
    campaign, told = fixed_campaign(path), 0
    while told < 23:
        for solve in campaign.ask()[: 23 - told]:
            if told < 2:
                campaign.tell(solve.id, None)
            if told > 0:
                campaign.tell(solve.id, ends(solve.x))
            told += 1


def kept_run(checkpoint, model=growth, tol=0.2):
    """A run with fitted thresholds, which keeps its evaluations."""
    problem = umimc.Problem(model, {"start": stats.norm(1, 0.1), "rate": stats.uniform()}, finest=2)
    options = {"method": umimc.MIMC(), "rng": 2024, "checkpoint": checkpoint, "keep_outputs": True}
    return umimc.estimate(problem, umimc.Quantile(0.5), tol=tol, **options)


def open_campaign(path):
    """A campaign of the default method."""
    problem = umimc.Problem(None, {"start": stats.norm(1, 0.1), "rate": stats.uniform()})
    return umimc.Campaign(path, problem, tol=0.005, rng=2024)


def told(solves):
    return {solve.id: growth(solve.index, solve.x[np.newaxis])[0, 0] for solve in solves}


def write_round_out(path):
    """The first round is told, and half of the second. The ids of the rest go beside the file."""
    campaign = open_campaign(path)
    campaign.tell_many(told(campaign.ask()))
    second = campaign.ask()
    campaign.tell_many(told(second[::2]))
    path.with_suffix(".txt").write_text("".join(f"{solve.id}\n" for solve in second[1::2]), "utf-8")


def ensemble_run(checkpoint, statistic, budget=60, wrap=lambda model: model):
    """A run of MLBLUE on two models."""
    models = {"cube": wrap(lambda x: x[:, 0] ** 3), "square": wrap(lambda x: x[:, 0] ** 2)}
    costs = {"cube": 1, "square": 0.05}
    problem = umimc.Problem.from_models(models, [stats.uniform()], costs=costs, target="cube")
    return umimc.estimate(problem, statistic, budget=budget, rng=2024, checkpoint=checkpoint)


ENSEMBLE_STATISTICS = {"variance": umimc.Variance(), "probability": umimc.Probability(above=0.216)}


def full_result():
    """A result that uses every field, and the numbers that JSON lacks."""
    term = umimc.Term(12, np.array([0.1, np.nan]), np.array([1 / 3, 0.0]), 3.0)
    return umimc.Result(
        value=np.array([np.pi, np.nan]),
        standard_error=np.array([1e-3, np.nan]),
        bias=np.array([0.0, 5e-324]),
        degrees_of_freedom=np.array([15.0, np.inf]),
        unbiased=False,
        cost=72.0,
        status="max_index",
        failures=2,
        terms={(0, 0): term, (0, 1): term},
        statistic="Mean()",
        method="CoupledSum(diagonal=False)",
        tail=umimc.ProductTail([umimc.GeometricTail(1.5), umimc.TableTail([1, 0.25], 1.25)]),
        weights=np.array([0.9, 1.0]),
    )


def named_result():
    """The same with the fields of format 2: warnings, notes, outputs by name and probabilities."""
    old = full_result()
    numbers = {name: np.array([getattr(old, name)] * 3) for name in NUMBERS}
    term = umimc.Term(12, numbers["value"] / 3, numbers["standard_error"], 3.0)
    result = replace(
        old,
        **numbers,
        terms={(0, 0): term},
        status="missed",
        statistic="Quantile(probability=(0.1, 0.5, 0.9))",
        warnings=("Δ grows.",),
        notes=("It started at index (2, 0).",),
        probabilities=np.array([0.1, 0.5, 0.9]),
    )
    return replace(result, outputs=Outputs(result, (("lift", ()), ("drag", (1,))), (1,)))


def several_results():
    """Those of a dict of statistics, whose names are not in alphabetical order."""
    law = replace(full_result(), statistic="CDF()", points=np.array([-1.0, 2.5]))
    return umimc.Results({"quantiles": named_result(), "law": law, "mean": full_result()})


def normal_run(checkpoint, budget=1600, wrap=lambda model: model, **options):
    """A run on scipy's new normal, of mean 10, in batches of 16 samples."""
    problem = umimc.Problem(wrap(first), [stats.Normal(mu=10, sigma=2)], finest=0, batch_size=16)
    options = {"method": umimc.MC(0), "rng": 2024, "checkpoint": checkpoint, **options}
    return umimc.estimate(problem, budget=budget, sampling="random", **options)


def first(index, x):
    return x[:, 0]


def write_normals(folder):
    """Run with the first release, whose workers drew from N(0, 1). A call: budget, workers."""
    histories = {
        "sound": [(1600, 1)],
        "wrong": [(1600, 2)],
        "mixed": [(480, 1), (960, 2), (1600, 1)],
    }
    for name, calls in histories.items():
        for budget, workers in calls:
            normal_run(folder / f"checkpoint-1-normal-{name}.sqlite", budget, workers=workers)


def angle_run(checkpoint, model=first):
    """A run on an angle about 3. The first release, which wrapped it, made its checkpoint."""
    problem = umimc.Problem(model, [stats.vonmises(4, loc=3)], finest=0)
    options = {"method": umimc.MC(0), "sampling": "random", "rng": 2024, "checkpoint": checkpoint}
    return umimc.estimate(problem, budget=512, **options)


if __name__ == "__main__":
    from umimc.store.database import FORMAT

    folder = Path(sys.argv[1])
    if not (folder / f"result-{json_format.FORMAT}.json").exists():
        named_result().save(folder / f"result-{json_format.FORMAT}.json")
        several_results().save(folder / f"results-{json_format.FORMAT}.json")
    writers = {
        "mean": lambda path: fixed_run("mean", path, rng=2024),
        "kept": kept_run,
        "round-out": write_round_out,
    }
    for name, write in writers.items():
        (path := folder / f"checkpoint-{FORMAT}-{name}.sqlite").unlink(missing_ok=True)
        write(path)
