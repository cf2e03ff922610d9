"""The rules of the verdict: no policy beats an optimum, and a witness is what it claims to be."""

import math
import tomllib

import equations_robustness
import numpy as np
import pytest
import robustness
from reference import Reference
from support import CASES, EXPECTED, GALLERY, PAPERS, composed, equations, shared, solved

import lotwise
from lotwise.solve.attempts import OutOfTime
from lotwise.solve.search import sampling

CYCLE_FILES = [
    str(CASES / f"{name}.toml")
    for name, expected in EXPECTED.items()
    if tomllib.loads((CASES / f"{name}.toml").read_text()).keys() & {"model", "items"} == {"model"}
    and 'model = "cycle"' in (CASES / f"{name}.toml").read_text()
]
CYCLE_EXAMPLES = [name for name in (*GALLERY, *(f"{x}-composed" for x in PAPERS)) if shared(name).model == "cycle"]


def outcome(problem):
    try:
        return problem.solve()
    except lotwise.SolveError as error:
        return error.result


@pytest.mark.parametrize("name", [*CYCLE_FILES, *CYCLE_EXAMPLES], ids=lambda name: name.rpartition("/")[2])
def test_an_expanded_cycle_has_the_same_optimum(name):
    short = shared(name)
    expected = EXPECTED.get(name.rpartition("/")[2].removesuffix(".toml")) or {"objective": solved(name).objective}
    document = tomllib.loads(short.expand())
    assert document["model"] == "equations"
    result = outcome(lotwise.load(document))
    assert result.status == expected.get("status", "local_optimum"), result.message
    if "objective" in expected:
        assert result.objective == pytest.approx(expected["objective"], rel=1e-6)


def test_the_command_prints_the_expansion(cli, write):
    path = write("eoq.toml", cli("expand", "eoq").stdout)
    assert cli("solve", path, "--json").json["objective"] == pytest.approx(math.sqrt(2 * 8 * 1300 * 0.225))
    assert "cycle" in cli("expand", "two-warehouses", code=2).stderr


def backlogging(rng):
    """A lost sale costs about as much as a unit, so that never ordering is often best."""
    unit, wait = rng.uniform(2, 20), 10 ** rng.uniform(-1, 1)
    costs = {"setup": 10 ** rng.uniform(1, 3), "holding": rng.uniform(0.5, 4), "shortage": rng.uniform(1, 9)}
    costs |= {"unit": unit, "lost_sale": unit * rng.uniform(0.3, 1.5)}
    return composed(demand=10 ** rng.uniform(1, 3), shortages="last", backlog=f"exp(-{wait}*wait)", costs=costs)


def backlogging_cost(problem, stocked, short):
    """In closed form."""
    p, rate = problem.parameters, float(tomllib.loads(problem.to_toml())["system"]["backlog"][5:-6])
    share = -np.expm1(-rate * short) / rate
    waited = (share - short * np.exp(-rate * short)) / rate
    per_unit = p["costs.holding"] * stocked**2 / 2 + p["costs.unit"] * (stocked + share)
    per_unit += p["costs.shortage"] * waited + p["costs.lost_sale"] * (short - share)
    return (p["costs.setup"] + p["system.demand"] * per_unit) / (stocked + short)


@pytest.mark.slow
def test_no_random_policy_beats_an_optimum_and_evaluate_confirms_each_witness():
    rng, statuses = np.random.default_rng(12), []
    for _ in range(6):
        problem = backlogging(rng)
        result = outcome(problem)
        statuses.append(result.status)
        lengths = 10 ** rng.uniform(-4, 6, (2, 100_000))
        costs = backlogging_cost(problem, *lengths)
        if result.status == "local_optimum":
            assert costs.min() >= result.objective * (1 - 1e-9)
            continue
        assert costs[lengths.sum(0) < result.witness.values["cycle_length"]].min() >= result.witness.objective * (
            1 - 1e-7
        )
        confirmed = problem.evaluate(result.witness.values)
        assert confirmed.feasible
        assert confirmed.objective == pytest.approx(result.witness.objective, rel=1e-8)
        assert all(optimum.objective > confirmed.objective for optimum in result.optima)
    assert set(statuses) == {"local_optimum", "unbounded"}


@pytest.mark.parametrize("name", ["weibull-decay", "partial-backlog", "permissible-delay"])
def test_no_policy_that_another_implementation_simulates_beats_an_optimum(name):
    result, rng = solved(name), np.random.default_rng(3)
    reference, sign = Reference(tomllib.loads(shared(name).to_toml()), exact=True), 1 if result.sense == "min" else -1
    costs = []
    for spread in np.geomspace(1e-3, 12, 60):
        length, share = result.values["cycle_length"] * np.exp(spread * rng.uniform(-1, 1)), rng.uniform()
        values = {"cycle_length": length} | ({"stockout_time": share * length} if len(result.values) > 3 else {})
        costs.append(reference.of_cycles(reference.cycle_of_times(values)))
    assert np.isfinite(costs).sum() > 40
    assert np.nanmin(costs) >= sign * result.objective - 1e-7 * abs(result.objective)


@pytest.mark.parametrize(
    "system",
    [
        {"demand": 100, "costs": {"setup": 100}},
        {"demand": 100, "costs": {"setup": 0, "holding": 1}},
        {"demand": 100, "production": 101, "deterioration": 0.5},
        {
            "decisions": {"p": {"min": 0}},
            "demand": "300 - 30*p",
            "costs": {"setup": 2500, "holding": 0.5, "unit": 2, "price": "p"},
        },
    ],
)
@pytest.mark.slow
def test_evaluate_confirms_every_kind_of_witness(system):
    problem = composed(**system)
    result = outcome(problem)
    assert result.status == "unbounded"
    confirmed = problem.evaluate(result.witness.values)
    assert confirmed.feasible
    assert confirmed.objective == pytest.approx(result.witness.objective, rel=1e-6)


def test_rounding_at_a_limit_is_not_magnified_into_a_profit():
    # Were x a hair above 10, the last term would fall without limit as y grows.
    decisions, costs = {"x": {"min": 0}, "y": {"min": 0}}, {"all": "(x - 4)^2 + 1/y + 5 + y*(10 - x)"}
    document = {"model": "equations", "decisions": decisions, "costs": costs, "constraints": {"cap": "3*x <= 30"}}
    x = np.linspace(0, 10, 1_000_001)
    assert lotwise.load(document).solve().objective == pytest.approx(((x - 4) ** 2 + 5 + 2 * np.sqrt(10 - x)).min())


def test_an_optimum_on_a_price_break_is_followed_from_one_whole_number_to_the_next():
    def cost(lot, n):
        spoiled = 0.8 / n * lot**2 / 200
        return (100 + 20 * n + lot**2 / 100 + 9 * spoiled) * 100 / lot + 100 * np.where(lot < 320, 7, 5)

    costs = {"setup": "100 + 20*n", "holding": "2 + 9*0.8/n", "unit": "steps(lot_size, 7, 320, 5)"}
    problem = composed(demand=100, decisions={"n": {"integer": True, "min": 1, "max": 12}}, costs=costs)
    table = cost(np.arange(1, 6000)[:, None] / 10, np.arange(1, 13))
    assert problem.solve().objective == pytest.approx(table.min(), rel=1e-6)


def test_the_search_reaches_the_end_of_a_whole_numbers_range():
    decisions = {"x": {"min": 0}, "n": {"integer": True, "min": 1, "max": 12}}
    cost = "(n - 3)^2 + 1/x + x - 500*(n/12)^20*exp(-(x - 30)^2/20)"
    x, n = np.linspace(0.1, 40, 400_000)[:, None], np.arange(1, 13)
    least = ((n - 3) ** 2 + 1 / x + x - 500 * (n / 12) ** 20 * np.exp(-((x - 30) ** 2) / 20)).min()
    result = lotwise.load({"model": "equations", "decisions": decisions, "costs": {"all": cost}}).solve()
    assert (result.objective, result.values["n"]) == (pytest.approx(least), 12)


def test_a_fixed_charge_is_saved_at_a_bound():
    unit = {"min": 0, "max": 1}
    costs = {"all": "10 + (x - 0.5)^2 + (y - 0.4)^2 + where(y > 0, 1, 0)"}
    document = {"model": "equations", "decisions": {"x": unit, "y": unit}, "costs": costs}
    result = lotwise.load(document | {"constraints": {"both": "x + y >= 0.9"}}).solve()
    assert (result.objective, result.values["y"]) == (pytest.approx(10.32), 0)


def test_the_time_limit_leaves_the_best_checked_policy(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(sampling, "around", out_of_time)
    result = outcome(shared("two-warehouses"))
    assert (result.status, result.check.passed) == ("limit", True)
    monkeypatch.undo()
    assert result.objective == pytest.approx(solved("two-warehouses").objective)


def test_a_time_at_its_bound_is_not_called_idle():
    result = shared("two-warehouses").replace(W=1000).solve()
    assert result.values["t1"] == 0
    assert not [warning for warning in result.warnings if "does not depend" in warning]


def test_a_decision_that_runs_off_below_0_is_said_to_fall():
    result = outcome(lotwise.load({"model": "equations", "decisions": {"R": {}}, "costs": {"all": "5 + exp(R)"}}))
    assert (result.status, "as R falls" in result.message) == ("unbounded", True)


def test_an_interior_optimum_has_no_slope_away_from_a_bound():
    # From x = 0 the cost falls with a slope of 0.1, and it never turns.
    document = {"model": "equations", "decisions": {"x": {"min": 0}}, "costs": {"all": "1e6 - 0.1*x"}}
    assert outcome(lotwise.load(document | {"options": {"accept": "interior"}})).status == "unbounded"


def test_a_cusp_at_a_wall_is_not_taken_for_a_missing_optimum():
    document = equations(decisions={"x": {}}, constraints={"wall": "x >= 3"})
    document["costs"]["cusp"] = "1000*T*sqrt(x - 3)"
    result = outcome(lotwise.load(document))
    assert result.status == "failed" or result.objective == pytest.approx(1200, rel=1e-6)


def test_evaluate_says_so_when_a_policy_beats_the_optimum():
    evaluation = composed(demand="100*exp(-0.3*t)").evaluate(cycle_length=500)
    assert "This policy beats the optimum" in evaluation.warnings[0]


@pytest.mark.parametrize("index", [123, 156], ids=["a neighbour's start leaves no shortage", "a very steep rate"])
def test_a_draw_that_needs_care_agrees_with_its_judge(index):
    trial = equations_robustness.trial(list(equations_robustness.FAMILIES), 101, index)
    assert trial.verdict is equations_robustness.Verdict.SOLVED, trial


@pytest.mark.slow
def test_a_case_is_left_along_a_limit_that_binds_on_its_border():
    problem, _ = robustness.drawn("harsh", 101, 46)
    reference, result = Reference(tomllib.loads(problem.to_toml()), exact=True), problem.solve()
    inside = {"stockout_time": 1.12, "cycle_length": 7.2359}  # past the border, and short of the limit
    assert result.objective < reference.of_cycles(reference.cycle_of_times(inside)) < 1420


@pytest.mark.parametrize(
    ("family", "index", "verdict"),
    [
        ("hard", 80, robustness.Verdict.LOCAL),  # a far dip from which the solver goes back over the hill
        ("keys", 81, robustness.Verdict.MATCHED),  # a horizon whose only shortage vanishes
    ],
)
@pytest.mark.slow
def test_a_composed_draw_that_needs_care_agrees_with_its_judge(family, index, verdict):
    found, details = robustness.judge(family, 202, index)
    assert found is verdict, details


@pytest.mark.slow
def test_an_endless_shortage_pays_once_demand_has_died_away():
    costs = {"setup": 13.7, "holding": 2, "deterioration": 5.5, "shortage": 5.2}
    result = composed(demand="459*exp(-0.25*t)", deterioration=0.276, shortages="last", costs=costs).solve()
    assert "no global one" in result.warnings[0]
    assert result.witness.objective < result.objective / 10


@pytest.mark.slow
def test_a_plateau_so_far_out_that_rounding_decides_what_is_feasible():
    assert outcome(robustness.drawn("composed", 202, 55)[0]).status == "unbounded"


@pytest.mark.slow
def test_a_shortage_that_vanishes_where_demand_is_infinite():
    result = robustness.drawn("composed", 202, 93)[0].solve()
    assert (result.values["max_backlog"], result.values["max_stock"]) == (0, pytest.approx(150.7))
