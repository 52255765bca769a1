"""`evaluations=`: what a table gives by itself, what is added to it, and what is said of it."""

import re
from collections import Counter

import numpy as np
import pytest
from earlier_runs import SOLVERS, Solver, by_hand, read, simulate
from scipy import stats

import umimc
from umimc import AccuracyWarning, Problem, estimate

SOLVER = SOLVERS["decay"]
LAWS = dict(zip("ab", SOLVER.laws, strict=True))
MEAN = 10 * np.exp(-1 + 0.25**2 / 2)
ELSEWHERE = Problem(None, LAWS)


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows(table, chosen):
    return {name: column[chosen] for name, column in table.items()}


def at_inputs(x, counts=(200, 75, 25), solver=SOLVER):
    return joined(
        *(
            {"level": np.full(n, k), "a": x[:n, 0], "b": x[:n, 1], "y": solver.model((k,), x[:n])}
            for k, n in enumerate(counts)
        )
    )


def counting(**options):
    solves = Counter()

    def model(index, x):
        solves[index] += len(x)
        return SOLVER.model(index, x)

    return Problem(model, LAWS, **options), solves


def test_a_table_alone_gives_the_telescoping_sum():
    table = simulate(SOLVER, 1)
    result = estimate(Problem(None, LAWS, finest=2), evaluations=read(table))
    assert result.value == pytest.approx(by_hand(table), rel=1e-12)
    assert (result.bias, result.cost, result.unbiased, result.status) == (
        0,
        0,
        False,
        "evaluations",
    )
    assert [term.samples for term in result.terms.values()] == [200, 75, 25]
    assert result.orders == pytest.approx((1,), abs=0.2)


def test_a_result_can_be_saved_but_not_averaged_with_its_like(tmp_path):
    first, second = (estimate(ELSEWHERE, evaluations=read(simulate(SOLVER, 1))) for _ in "12")
    first.save(tmp_path / "result.json")
    assert umimc.Result.load(tmp_path / "result.json") == first == second
    with pytest.raises(ValueError, match="same evaluations"):
        umimc.average([first, second])


@pytest.mark.parametrize("factor", [0.6, 1.6])
@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.Variance()], ids=repr)
def test_the_error_bar_allows_for_samples_that_terms_share(factor, statistic):
    """The coarse output is a multiple of the fine one, so the two terms have the correlation ±1."""
    solver = Solver(lambda h, a, b: a * (factor if h == 1 else 1), [stats.norm()] * 2, 1)
    made = read(simulate(solver, 2, (8000, 4000)))
    result = estimate(Problem(None, solver.laws, finest=1), statistic, evaluations=made)
    root, kernel = factor**statistic.order, statistic.order
    exact = kernel * (root**2 / 8000 + (1 - root) ** 2 / 4000 + 2 * root * (1 - root) / 8000)
    assert result.standard_error == pytest.approx(np.sqrt(exact), rel=0.12)


def test_every_kind_of_statistic_comes_from_one_table():
    rng = np.random.default_rng(0)
    a, b = (law.rvs(10**6, random_state=rng) for law in SOLVER.laws)
    y = a * np.exp(b)
    truths = {
        umimc.Mean(): MEAN,
        umimc.StandardDeviation(): y.std(),
        umimc.Skewness(): stats.skew(y),
        umimc.Probability(above=5): np.mean(y > 5),
        umimc.Quantile(0.9): np.quantile(y, 0.9),
        umimc.CVaR(0.8): y[y > np.quantile(y, 0.8)].mean(),
        umimc.InputCovariance(): np.cov([a, b, y])[2, :2],
    }
    made = read(simulate(SOLVER, 3, (1000, 300, 100)))
    results = estimate(ELSEWHERE, {repr(own): own for own in truths}, evaluations=made)
    for result, truth in zip(results.values(), truths.values(), strict=True):
        allowed = 4 * result.standard_error + result.bias
        assert np.all((abs(result.value - truth) < allowed) & (allowed < abs(truth)))


def test_the_order_of_the_rows_and_of_the_named_columns_is_no_matter():
    table = simulate(SOLVER, 4)
    shuffled = umimc.read_evaluations(
        rows(table, np.argsort(table["y"])), index="level", inputs=["b", "a"], outputs="y"
    )
    first, second = (
        estimate(ELSEWHERE, umimc.InputCovariance(), evaluations=own)
        for own in (read(table), shuffled)
    )
    assert first.value == pytest.approx(second.value, rel=0.01)


@pytest.mark.parametrize("diagonal", [False, True])
def test_two_directions_on_a_lattice_or_its_diagonal(diagonal):
    def model(index, x):
        return (
            np.exp(x[:, 0])
            * (1 + 0.2 / 4 ** index[0])
            * (1 + 0.2 / (4 if diagonal else 2) ** index[1])
        )

    x = np.random.default_rng(5).random((400, 1))
    indices = (
        [(k, k) for k in range(3)] if diagonal else [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    )
    tables = [
        {
            "i": np.full(len(own), i),
            "j": np.full(len(own), j),
            "u": own[:, 0],
            "y": model((i, j), own),
        }
        for i, j in indices
        for own in [x[: 400 >> (i + j)]]
    ]
    made = umimc.read_evaluations(tables, index=["i", "j"], inputs="u", outputs="y")
    problem = Problem(model, [stats.uniform()], ndim=2)
    alone = estimate(problem, evaluations=made)
    assert set(alone.terms) == set(indices)
    assert alone.orders == pytest.approx((2, 2 if diagonal else 1), abs=0.15)
    assert umimc.diagnose(problem, evaluations=made).orders == pytest.approx(alone.orders)
    for result in alone, estimate(problem, evaluations=made, tol=3e-3, rng=1):
        assert abs(result.value - (np.e - 1)) < 4 * result.standard_error + result.bias


def test_a_tolerance_that_the_table_meets_calls_no_model():
    problem, solves = counting()
    result = estimate(problem, evaluations=read(simulate(SOLVER, 1)), tol=0.3)
    assert (result.status, result.cost, solves) == ("tolerance", 0, {})


def test_the_solves_that_are_said_to_halve_the_error_are_those_that_a_run_adds():
    made = read(simulate(SOLVER, 6, (2000, 750, 250, 80, 30)))
    alone = estimate(ELSEWHERE, evaluations=made)
    said = re.findall(r"([\d,]+) at \((\d),\)", alone.notes[-1])
    problem, solves = counting()
    tol = np.hypot(alone.standard_error, alone.bias) / 2
    result = estimate(problem, evaluations=made, tol=tol, sampling="random", rng=1)
    assert result.cost == sum(n * 2 ** index[0] for index, n in solves.items())
    assert result.cost == pytest.approx(
        sum(int(n.replace(",", "")) << int(k) for n, k in said), rel=0.4
    )
    assert abs(result.value - MEAN) < 4 * tol
    assert not result.unbiased


@pytest.mark.parametrize("limit", ["budget", "max_cost"])
def test_a_budget_is_for_the_new_solves(limit):
    result = estimate(
        SOLVER.problem(), evaluations=read(simulate(SOLVER, 1)), rng=1, **{limit: 200}
    )
    assert 150 < result.cost <= 200


def test_a_model_that_is_not_the_tables_is_warned_of():
    problem = Problem(lambda index, x: 1.3 * SOLVER.model(index, x), LAWS)
    with pytest.warns(AccuracyWarning) as caught:
        estimate(problem, evaluations=read(simulate(SOLVER, 1)), tol=0.03, rng=1)
    assert any("differ from the earlier ones" in str(own.message) for own in caught)


def test_a_run_with_the_seed_of_its_table_draws_new_samples(tmp_path):
    seen = []

    def model(index, x):
        seen.extend(x[:, 0])
        return SOLVER.model(index, x)

    problem, options = Problem(model, LAWS), {"rng": 1, "sampling": "random"}
    estimate(problem, tol=0.1, checkpoint=tmp_path / "run.db", keep_outputs=True, **options)
    before, made = set(seen), umimc.evaluations(tmp_path / "run.db")
    seen.clear()
    estimate(problem, evaluations=made, tol=0.03, **options)
    assert seen
    assert before.isdisjoint(seen)


@pytest.mark.parametrize(
    "statistic", [umimc.Mean(), pytest.param(umimc.Quantile(0.8), marks=pytest.mark.slow)], ids=repr
)
def test_a_campaign_asks_for_what_estimate_adds(statistic, tmp_path):
    def model(index, x):
        return SOLVER.model(index, x[np.newaxis])[0]

    options = {"evaluations": read(simulate(SOLVER, 1)), "tol": 0.08, "rng": 1}
    problem = Problem(model, LAWS, vectorized=False)
    campaign = umimc.Campaign(tmp_path / "run.db", problem, statistic, **options)
    assert campaign.result().status == "pending"
    assert np.isfinite(campaign.result().value)
    while solves := campaign.ask():
        campaign.tell_many({solve.id: model(solve.index, solve.x) for solve in solves})
    assert campaign.result() == estimate(problem, statistic, **options)


def test_a_checkpoint_does_not_return_the_result_of_another_table(tmp_path):
    options = {"tol": 0.05, "rng": 1, "checkpoint": tmp_path / "run.db"}
    first, again, other = (
        estimate(SOLVER.problem(), evaluations=read(simulate(SOLVER, seed)), **options)
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_table_of_paths_merges_with_antithetic_samples():
    def model(index, x):
        return np.prod(1 + 0.3 * x["w"], axis=1)

    fine = np.random.default_rng(1).normal(0, 0.5, (300, 4))
    table = {
        "level": np.repeat([0, 1], 300),
        "case": np.tile(np.arange(300), 2),
        "y": np.concatenate([model(0, {"w": w}) for w in (fine[:, ::2] + fine[:, 1::2], fine)]),
    }
    made = umimc.read_evaluations(table, index="level", inputs=[], outputs="y", sample="case")
    paths = umimc.BrownianMotion(lambda index: 2 << index[0], antithetic=True)
    result = estimate(
        Problem(model, {"w": paths}, finest=3), umimc.Variance(), evaluations=made, tol=2e-3, rng=1
    )
    assert abs(result.value - ((1 + 0.09 / 16) ** 16 - 1)) < 8e-3
    assert "could not check that the table follows the law of w" in " ".join(result.notes)


def test_every_row_that_is_left_out_is_accounted_for():
    table = simulate(SOLVER, 1, (200, 75, 25, 5))
    table["y"][[199, 198, 0]] = np.nan, 1e30, np.nan
    rerun = rows(simulate(SOLVER, 1), [0, 1, 2])
    stray = rows(simulate(SOLVER, 2), [274])
    with pytest.warns(umimc.FailureWarning, match=r"2 at \(0,\)"):
        result = estimate(ELSEWHERE, evaluations=read(joined(table, rerun, stray)), max_index=2)
    assert result.failures == 2
    assert re.search(
        r"298 of the 309 .*failed: 2 at \(0,\).*repeat.*: 3 at \(0,\).*max_index: 5 at \(3,\)"
        r".*neighbouring.*: 1 at \(1,\)",
        result.notes[0],
    )


def test_an_unstable_coarsest_level_is_left_out():
    table = simulate(SOLVER, 1, (200, 150, 50, 20))
    table["y"][:200] **= 4
    assert min(estimate(ELSEWHERE, evaluations=read(table)).terms) == (1,)


def test_fine_rows_in_which_nothing_happened_do_not_replace_the_coarse_ones():
    payoff = Solver(lambda h, a, b: np.maximum(a * (1 + 0.01 * h) - 13, 0), SOLVER.laws, 1)
    tables = (simulate(payoff, seed, (200, 12, 12)) for seed in range(20))
    blank = next(own for own in tables if not own["y"][200:].any())
    assert estimate(ELSEWHERE, evaluations=read(blank)).terms[0,].samples == 200


def test_a_variance_from_a_dozen_samples_is_warned_of():
    made = read(simulate(SOLVER, 1, (12, 12, 12)))
    estimate(ELSEWHERE, evaluations=made)
    with pytest.warns(AccuracyWarning, match="It takes 20"):
        estimate(ELSEWHERE, umimc.Variance(), evaluations=made)


def test_levels_that_share_no_inputs_give_the_finest_and_a_warning():
    tables = [simulate(SOLVER, seed) for seed in range(3)]
    table = joined(*(rows(own, own["level"] == level) for level, own in enumerate(tables)))
    with pytest.warns(AccuracyWarning, match="No two neighbouring levels"):
        result = estimate(ELSEWHERE, evaluations=read(table))
    assert result.value == pytest.approx(table["y"][-25:].mean())
    assert result.bias >= abs(result.value - table["y"][200:275].mean()) * 0.999
    remedied = estimate(SOLVER.problem(), evaluations=read(table), tol=0.05, rng=1)
    assert abs(remedied.value - MEAN) < 0.2


def drawn(count=200):
    rng = np.random.default_rng(7)
    return np.column_stack([law.rvs(count, random_state=rng) for law in SOLVER.laws])


def on_a_grid():
    axes = [law.ppf((np.arange(15) + 0.5) / 15) for law in SOLVER.laws]
    return np.random.default_rng(0).permutation(np.stack(np.meshgrid(*axes), -1).reshape(-1, 2))


def one_at_a_time():
    return np.where(np.arange(200)[:, np.newaxis] % 2 == [0, 1], drawn(), [10, -1])


def dependent():
    x = drawn()
    x[:, 1] = -1 + 0.8 * (x[:, 1] + 1) + 0.6 * (x[:, 0] - 10) / 8
    return x


def extremes_first():
    x = drawn()
    return x[np.argsort(-abs(stats.zscore(stats.rankdata(SOLVER.model((0,), x)))))]


def with_conflict():
    table = simulate(SOLVER, 1)
    return joined(rows(table, [5]) | {"y": [0.0]}, table)


PRINTED = Solver(lambda h, a, b: (a * (1 + 0.002 * h)).round(1), SOLVER.laws, 1)
FAULTS = {
    "the worst": (lambda: simulate(SOLVER, 1, worst=True), "no fair sample"),
    "both extremes": (lambda: at_inputs(extremes_first()), "no fair sample"),
    "a shift": (lambda: at_inputs(drawn() + np.array([1.2, 0])), "a has the 10%, 50% and 90%"),
    "a grid": (lambda: at_inputs(on_a_grid()), "a has only 15 values"),
    "one at a time": (lambda: at_inputs(one_at_a_time()), "a has only 101 values"),
    "dependence": (lambda: at_inputs(dependent()), "a and b go together"),
    "a conflict": (with_conflict, "have other outputs"),
    "few digits": (lambda: simulate(PRINTED, 1), "few digits"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_table_that_is_no_random_sample_is_warned_of(name):
    table, message = FAULTS[name]
    made = read(table())
    with pytest.warns(AccuracyWarning) as caught:
        estimate(ELSEWHERE, evaluations=made)
    assert any(message in str(warning.message) for warning in caught)
    assert any(message in own for own in umimc.diagnose(ELSEWHERE, evaluations=made).findings)


def test_an_array_of_inputs_is_checked_in_the_problems_order():
    table = simulate(SOLVER, 1)
    table["x"] = np.column_stack([table["b"], table["a"]])
    made = umimc.read_evaluations(table, index="level", inputs="x", outputs="y")
    with pytest.warns(AccuracyWarning, match="the problem's laws"):
        estimate(ELSEWHERE, evaluations=made)


def test_rounded_discrete_and_constant_inputs_are_no_fault():
    rng = np.random.default_rng(8)
    u, k = stats.qmc.LatinHypercube(2, rng=rng).random(3000).T
    table = {"level": np.zeros(3000), "u": u.round(2), "k": stats.poisson(2).ppf(k)}
    table |= {"y": table["u"] + table["k"], "case": np.arange(3000)}
    made = umimc.read_evaluations(
        table, index="level", inputs=["u", "k"], outputs="y", sample="case"
    )
    problem = Problem(None, [stats.uniform(), 3.0, stats.poisson(2)], finest=0)
    assert estimate(problem, evaluations=made).value == pytest.approx(table["y"].mean())


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (ELSEWHERE, {"unbiased": True}, "unbiased=True cannot apply"),
        (ELSEWHERE, {"method": umimc.SingleTerm()}, "Leave method out"),
        (ELSEWHERE, {"statistic": umimc.PartialVariance("a")}, "Leave evaluations out"),
        (ELSEWHERE, {"tol": 0.1}, "model is None"),
        (ELSEWHERE, {"evaluations": "runs.csv"}, "read_evaluations"),
        (Problem(None, LAWS, ndim=2), {}, "a level for each direction"),
        (Problem(None, LAWS, coarsest=5), {}, "numbers the levels"),
        (Problem(None, {"c": stats.norm(), "a": stats.norm()}), {}, "neither named nor ordered"),
        (Problem(SOLVER.model, LAWS, cost="time"), {"tol": 0.1}, r"cost\(index\)"),
        (
            Problem(None, LAWS | {"c": stats.norm()}),
            {"statistic": umimc.InputCovariance()},
            "does not have them all",
        ),
    ],
)
def test_what_a_table_cannot_serve_is_refused(problem, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimate(problem, **{"evaluations": read(simulate(SOLVER, 1))} | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")
def test_intervals_hold_and_fair_tables_are_seldom_warned_of():
    """The bias is small here, so that it cannot hide too small a standard error."""
    solver = Solver(lambda h, a, b: (a + b**2) * (1 + 0.03 * h * h), [stats.uniform()] * 2, 2)
    wanted = {"mean": umimc.Mean(), "variance": umimc.Variance()}
    covered, warned = [], 0
    for seed in range(200):
        results = estimate(solver.problem(), wanted, evaluations=read(simulate(solver, seed)))
        ends = (result.confidence_interval() for result in results.values())
        covered.append([x.low < y < x.high for x, y in zip(ends, (5 / 6, 31 / 180), strict=True)])
        warned += bool(results["mean"].warnings)
    assert np.mean(covered, axis=0).min() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 200)
    assert warned <= 8
