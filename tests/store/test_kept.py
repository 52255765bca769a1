"""Checkpoints that keep the evaluations themselves, and the runs that use them again."""

import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from format_fixtures import DATA
from long_run_tools import CHECK, INPUTS, Inline, Metered, decay, decay_problem
from scipy import stats

import umimc

pytestmark = pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")


def fixed_plan(problem, **options):
    options = {"budget": 400, "rng": 1, "sampling": "random", **options}
    return umimc.estimate(problem, method=umimc.MC(0), **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


class Logged(Metered):
    """A model that counts how often it has met each sample at each index."""

    def __init__(self, model=decay):
        super().__init__(model)
        self.met = Counter()

    def __call__(self, index, x):
        y = super().__call__(index, x)
        self.met.update((index, *row) for row in np.atleast_2d(x).tolist())
        return y


LATER = {
    "variance": (umimc.Variance(), {"tol": 0.4, "unbiased": True}),
    "far tighter": (umimc.Variance(), {"tol": 0.01}),
    "quantile": (umimc.Quantile(0.5), {"budget": 1500}),
    "several": ({"m": umimc.Mean(), "p": umimc.Probability(above=4)}, {"budget": 1000}),
    "designs": (umimc.PartialVariance("rate"), {"budget": 1500}),
    "method": (umimc.Mean(), {"tol": 0.1, "method": umimc.IndependentSum()}),
}


@pytest.mark.parametrize(
    ("name", "vectorized"),
    [*zip(LATER, [False, True, True, False, True, False], strict=True), ("variance", True)],
)
def test_another_run_solves_nothing_twice_and_has_the_bits_of_a_fresh_one(name, vectorized, path):
    model, (statistic, options) = Logged(), LATER[name]
    problem = decay_problem(model, vectorized=vectorized)
    umimc.estimate(problem, tol=0.1, rng=1, checkpoint=path, keep_outputs=vectorized or None)
    model.reset()
    later = umimc.estimate(problem, statistic, checkpoint=path, **options)
    assert model.cost - CHECK < later.cost
    repeated = [sample for sample, count in model.met.items() if count > 1]
    # A few at the root look for the model's own noise.
    assert all(sample[0] == (0,) for sample in repeated)
    assert name == "designs" or len(repeated) == CHECK
    assert len(repeated) <= len(model.met) / 8
    model.reset()
    assert umimc.estimate(problem, statistic, checkpoint=path, **options) == later
    assert model.calls == CHECK
    assert umimc.estimate(problem, statistic, rng=1, **options) == later


@pytest.fixture(scope="module")
def mean_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("kept") / "mean.db"
    problem = decay_problem(vectorized=False)
    return path, umimc.estimate(problem, tol=0.005, rng=1, checkpoint=path)


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [(umimc.Variance(), 1.54255), (umimc.Quantile(0.5), 3.63396), (umimc.CDF(3.63396), 0.5)],
    ids=repr,
)
def test_a_statistic_that_the_kept_samples_suffice_for_costs_next_to_nothing(
    statistic, truth, mean_run, path
):
    model, first = Metered(), mean_run[1]
    shutil.copyfile(mean_run[0], path)
    problem = decay_problem(model, vectorized=False)
    later = umimc.estimate(problem, statistic, tol=0.15, checkpoint=path)
    assert model.cost < 0.1 * first.cost
    assert (later.status, later.unbiased) == ("tolerance", False)
    assert abs(later.value - truth) < 4 * later.standard_error + later.bias < 0.6
    assert first.cost / 2 < later.cost <= first.cost + model.cost
    assert later.terms[0,].samples >= first.terms[0,].samples


@pytest.mark.slow
def test_a_pooled_run_adds_only_new_samples_and_resumes_to_the_same_bits(path):
    model, kept_path = Logged(), path.with_name("mean.db")
    problem = decay_problem(model, vectorized=False)
    umimc.estimate(problem, tol=0.03, sampling="random", rng=1, checkpoint=kept_path)

    def run(tol):
        return umimc.estimate(problem, umimc.Variance(), tol=tol, checkpoint=path)

    shutil.copyfile(kept_path, path)
    loose = run(1.0)
    tol = 0.8 * np.hypot(loose.standard_error, loose.bias)
    shutil.copyfile(kept_path, path)
    model.reset()
    unbroken, calls = run(tol), model.calls
    assert "pooled" in unbroken.notes[0]
    kept = umimc.evaluations(path)
    assert all(len(np.unique(own.inputs, axis=0)) == len(own) for own in kept.values())
    assert unbroken.cost <= sum(len(own) * 2 ** index[0] for index, own in kept.items())
    shutil.copyfile(kept_path, path)
    model.reset(interrupt_at=calls - 1)
    with pytest.raises(KeyboardInterrupt):
        run(tol)
    model.reset()
    assert (run(tol), model.calls) == (unbroken, 2 + CHECK)


def test_a_pooled_run_does_not_hide_the_failures_of_the_first(path):
    problem = decay_problem(lambda i, x: None if x[0] > 14 else decay(i, x), vectorized=False)
    umimc.estimate(problem, tol=0.05, rng=1, checkpoint=path, on_failure="skip")
    with pytest.raises(umimc.ModelError, match="returned None"):
        umimc.estimate(problem, umimc.Variance(), tol=1, checkpoint=path)
    pooled = umimc.estimate(problem, umimc.Variance(), tol=1, checkpoint=path, on_failure="skip")
    assert pooled.failures > 0
    assert "pooled" in pooled.notes[0]


def test_a_solver_that_ctrl_c_ended_is_not_kept_as_a_failure(path, monkeypatch):
    def interrupted(index, x):
        if model.calls == 4:
            raise OSError("the solver got the signal first")
        return decay(index, x)

    monkeypatch.setattr("umimc.store.cache._SECONDS_BETWEEN_SAVES", -1)
    monkeypatch.setattr("umimc.sampling.batching.power_of_two", lambda size: 8)  # in each batch
    model = Metered(interrupted)
    problem = decay_problem(model, vectorized=False, finest=0)
    options = {"budget": 600, "rng": 1, "on_failure": "skip", "checkpoint": path}
    model.reset(interrupt_at=5)
    with pytest.raises(KeyboardInterrupt):
        umimc.estimate(problem, umimc.PartialVariance(0), **options)
    assert all(np.isfinite(own.outputs).all() for own in umimc.evaluations(path).values())


def test_an_edited_statistic_is_computed_again_from_the_evaluations(path):
    class Power(umimc.Statistic):
        def features(self, x, y):
            return y**power

    model = Metered()
    problem, values = decay_problem(model, vectorized=False, finest=0), []
    for power in (1, 2):
        values.append(fixed_plan(problem, statistic=Power(), budget=50, checkpoint=path).value)
        assert values[-1] == pytest.approx(np.mean(umimc.evaluations(path)[0,].outputs ** power))
    assert model.calls == 50 + CHECK


def test_evaluations_are_those_that_the_model_made(path):
    model = Logged()
    result = umimc.estimate(decay_problem(model, vectorized=False), tol=0.1, rng=1, checkpoint=path)
    kept = umimc.evaluations(path)
    assert {(i, *x) for i, own in kept.items() for x in own.inputs.tolist()} == set(model.met)
    assert sum(len(own) * 2 ** index[0] for index, own in kept.items()) == result.cost
    for index, own in kept.items():
        assert own.outputs.tolist() == [decay(index, x) for x in own.inputs]
        assert (own.seconds > 0).all()
    _, fine, coarse = np.intersect1d(kept[1,].sample, kept[0,].sample, return_indices=True)
    assert len(fine) == result.terms[1,].samples
    assert (kept[1,].inputs[fine] == kept[0,].inputs[coarse]).all()


def test_paths_and_named_outputs_come_back_by_name(path):
    def model(index, x):
        return {"end": x["W"].sum(), "both": [x["a"], len(x["W"])]}

    inputs = {"a": stats.norm(), "W": umimc.BrownianMotion(lambda index: 2 ** index[0])}
    problem = umimc.Problem(model, inputs, vectorized=False, finest=2)
    umimc.estimate(problem, budget=200, rng=1, checkpoint=path, method=umimc.MLMC())
    for (level,), own in umimc.evaluations(path).items():
        assert own.inputs["W"].shape == (len(own), 2**level)
        np.testing.assert_allclose(own.outputs["end"], own.inputs["W"].sum(axis=1))
        assert own.outputs["both"].tolist() == [[a, 2**level] for a in own.inputs["a"]]


class Counts(umimc.Method):
    """A plan that is the same for any statistic."""

    def plan(self, run):
        yield from run.sample({(level,): 256 >> level for level in range(6)})
        return run.finish("budget")


def noise(rng, n, index):
    return rng.normal([10, -1], [2, 0.25], (n, 2))


@pytest.mark.parametrize("kind", ["function", "one-sample function", "opaque", "levels"])
def test_problems_without_listed_inputs_share_their_evaluations(kind, path):
    model = Metered()

    def pair(level, n, rng):
        x = noise(rng, n, None)
        return model((level,), x), model((level - 1,), x) if level else None

    problem = {
        "function": umimc.Problem(model, noise),
        "one-sample function": umimc.Problem(model, noise, vectorized=False),
        "opaque": umimc.Problem(lambda i, x: model(i, x[0]), lambda *given: (noise(*given),)),
        "levels": umimc.Problem.from_levels(pair),
    }[kind]
    options = {"method": Counts(), "budget": 1e4, "rng": 1}
    umimc.estimate(problem, checkpoint=path, keep_outputs=True, **options)
    model.reset()
    later = umimc.estimate(problem, umimc.Variance(), checkpoint=path, **options)
    assert model.calls <= CHECK
    assert umimc.estimate(problem, umimc.Variance(), **options) == later
    pooled = umimc.estimate(problem, {"mean": umimc.Mean()}, tol=0.5, checkpoint=path)
    assert "pooled" in pooled["mean"].notes[0]
    assert (umimc.evaluations(path)[0,].inputs is None) == (kind in ("opaque", "levels"))


def test_equal_inputs_of_different_samples_do_not_share_an_evaluation(path):
    own = np.random.default_rng(0)
    problem = umimc.Problem(
        lambda i, x: own.normal(), [stats.bernoulli(0.5)], vectorized=False, finest=0
    )
    fixed_plan(problem, budget=50, checkpoint=path)
    assert len(set(umimc.evaluations(path)[0,].outputs)) == 50


def test_outputs_for_other_inputs_are_not_used(path):
    shift = 0

    def inputs(rng, n, index):
        return noise(rng, n, index) + shift

    problem = umimc.Problem(decay, inputs, vectorized=False)
    fixed_plan(problem, budget=50, checkpoint=path)
    shift = 1e-6
    options = {"statistic": umimc.Variance(), "budget": 50}
    assert fixed_plan(problem, checkpoint=path, **options) == fixed_plan(problem, **options)


@pytest.mark.parametrize("workers", [1, Inline(), "threads"], ids=["series", "remote", "threads"])
def test_an_error_loses_no_solve_of_its_batch(workers, path):
    def fragile(index, x):
        if model.calls >= 26:
            raise OSError("disk full")
        return decay(index, x)

    model = Logged(fragile)
    problem = decay_problem(model, vectorized=False, finest=0)
    options = {"statistic": umimc.PartialVariance("rate"), "budget": 100, "checkpoint": path}
    with ThreadPoolExecutor(1) as threads, pytest.raises(umimc.ModelError, match="disk full"):
        fixed_plan(problem, workers=threads if workers == "threads" else workers, **options)
    assert len(umimc.evaluations(path)[0,]) == 17  # and 8 repeats, which are not listed


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("how", ["raise", "nan", "short"])
def test_failures_are_kept_under_skip(how, vectorized, path):
    def fragile(index, x):
        y, bad = np.stack([decay(index, x)] * 2, -1), x[..., :1] > 13
        if how == "raise" and bad.any():
            raise OSError("diverged")
        return y[..., :1] if how == "short" and bad.any() else np.where(bad, np.nan, y)

    problem = decay_problem(fragile, vectorized=vectorized)
    options = {"budget": 200, "on_failure": "skip"}
    first = fixed_plan(problem, checkpoint=path, keep_outputs=True, **options)
    assert first == fixed_plan(problem, **options)
    later = fixed_plan(problem, statistic=umimc.Variance(), checkpoint=path, **options)
    fresh = fixed_plan(problem, statistic=umimc.Variance(), **options)
    assert (later.value.tolist(), later.failures) == (fresh.value.tolist(), fresh.failures)
    kept = umimc.evaluations(path)[0,]
    assert (np.isnan(kept.outputs[:, 0]) == (kept.inputs[:, 0] > 13)).all()
    assert later.failures > 0


def test_keep_outputs_false_reads_a_file_and_adds_no_evaluation(path):
    model = Metered()
    problem = decay_problem(model, vectorized=False, finest=0)
    fixed_plan(problem, budget=50, checkpoint=path)
    fixed_plan(problem, statistic=umimc.Variance(), budget=80, checkpoint=path, keep_outputs=False)
    assert (model.calls, len(umimc.evaluations(path)[0,])) == (80 + CHECK, 50)


def test_what_has_no_evaluations_says_so(path):
    with pytest.raises(umimc.CheckpointError, match="does not exist"):
        umimc.evaluations(path)
    assert not path.exists()
    fixed_plan(decay_problem(), checkpoint=path)
    for file in path, shutil.copy(DATA / "checkpoint-1-mean.sqlite", path.with_name("old.db")):
        with pytest.raises(umimc.CheckpointError, match=r"no evaluations.*keep_outputs=True"):
            umimc.evaluations(file)
    with pytest.raises(ValueError, match="Pass checkpoint="):
        fixed_plan(decay_problem(), keep_outputs=True)
    with pytest.raises(TypeError, match="keep_outputs"):
        fixed_plan(decay_problem(), keep_outputs="yes", checkpoint=path)
    with pytest.raises(TypeError, match="Campaign"):
        fixed_plan(umimc.Problem(None, INPUTS))
