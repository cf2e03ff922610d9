"""Several items that share something, against closed forms and the benchmarks' own judges."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from item_families import FAMILIES, silver
from scipy.optimize import brentq
from support import CASES, EXPECTED, equations, shared

import lotwise
from lotwise.solve.items import combinations

K, D, H = np.array([[10, 5, 15], [2, 4, 4], [0.3, 0.1, 0.2]])
BUDGET = CASES / "items.budget.toml"


def in_a_store(limit="total(lot_size) <= W", **keys):
    return {
        "model": "cycle",
        "items": {"K": K, "D": D, "h": H},
        "parameters": {"W": 25},
        "system": {"demand": "D"},
        "costs": {"setup": "K", "holding": "h"},
        "shared": {"constraints": {"space": limit}},
    } | keys


def by_lagrange(space, setups=K, demands=D, holding=H):
    """The lots, their cost and the multiplier of a space that is used up."""

    def lots(price):
        return np.sqrt(2 * setups * demands / (holding + 2 * price))

    price = brentq(lambda x: lots(x).sum() - space, 1e-9 - holding.min() / 2, 100, xtol=1e-14)
    return lots(price), (setups * demands / lots(price) + holding * lots(price) / 2).sum(), price


@pytest.mark.parametrize(
    ("limit", "space"),
    [
        ("total(lot_size) <= W", 25),
        ("W >= total(lot_size)", 25),
        ("total(lot_size) >= W", 80),
        ("total(lot_size) == W", 80),
    ],
)
def test_lots_and_shadow_price_are_those_of_the_multiplier(limit, space):
    result = lotwise.load(in_a_store(limit, parameters={"W": space})).solve()
    lots, cost, price = by_lagrange(space)
    assert list(result.items["lot_size"]) == pytest.approx(lots, rel=1e-7)
    assert (result.objective, result.bound, result.items["objective"].sum()) == pytest.approx([cost] * 3, rel=1e-8)
    assert result.shadow_prices == pytest.approx({"space": -price}, rel=1e-6)
    assert result.check.passed and not result.warnings


@pytest.mark.parametrize(
    ("family", "seed", "count"),
    [
        ("decaying", 0, 12),
        ("two_limits", 1, 3),
        ("price_breaks", 1, 3),
        ("packs", 0, 3),
        ("joint_replenishment", 1, 8),
        ("joint_with_minimums", 2, 2),
        ("common_cycle", 0, 3),
        ("pricing", 0, 2),
    ],
)
def test_a_draw_has_the_optimum_of_its_own_judge(family, seed, count):
    problem, best = FAMILIES[family](np.random.default_rng(seed), count)
    result = lotwise.load(problem).solve()
    assert (result.objective, result.bound) == pytest.approx((best, best), rel=1e-6)


def test_a_duality_gap_that_is_not_closed_is_reported(monkeypatch):
    monkeypatch.setattr(combinations, "MOST_COMBINATIONS", 0)
    problem, best = FAMILIES["packs"](np.random.default_rng(0), 3)
    result = lotwise.load(problem).solve()
    assert result.bound < best <= result.objective * (1 + 1e-9)
    assert "may not be the best" in result.warnings[0]


def test_the_textbook_multiples_beat_silvers_heuristic():
    result = shared("joint-replenishment").solve()
    assert list(result.items["k"]) == [1, 1, 4, 3]
    assert result.objective == pytest.approx(EXPECTED["items.joint-replenishment"]["objective"], rel=1e-8)
    assert result.objective <= silver(result.items["D"].to_numpy(), np.full(4, 15), np.full(4, 0.24), 40) * (1 + 1e-12)


def test_equations_items_rent_a_whole_number_of_bays():
    sharing = {
        "decisions": {"n": {"min": 0, "integer": True}},
        "costs": {"rent": "2*n"},
        "constraints": {"space": "total(I(0)) <= 7*n"},
    }
    result = lotwise.load(equations(items={"A": K, "D": D, "h": H}, shared=sharing)).solve()
    cost, bays = min((by_lagrange(7 * n)[1] + 2 * n, n) for n in range(1, 9))
    assert (result.objective, result.values) == (pytest.approx(cost, rel=1e-8), {"n": bays})


def test_an_item_that_only_the_limit_restrains_has_an_optimum():
    free = np.array([0.3, 0, 0.2])
    problem = in_a_store(items={"K": K, "D": D, "h": free})
    assert lotwise.load(problem).solve().objective == pytest.approx(by_lagrange(25, holding=free)[1], rel=1e-8)
    with pytest.raises(lotwise.SolveError, match="no optimum: for the item in row 2"):
        lotwise.load(problem | {"shared": {"constraints": {"space": "total(h*lot_size) <= W"}}}).solve()


def test_a_built_model_has_a_block_an_item_and_takes_edits():
    problem = lotwise.load(in_a_store())
    model = problem.build()
    model.shelf = pyo.Constraint(expr=model.item[1].lot_size <= 4)
    model.item[2].D = 8
    result = problem.solve(model=model, solver="ipopt")
    lots, cost, price = by_lagrange(21, K[1:], np.array([8, 4]), H[1:])
    assert [pyo.value(block.lot_size) for block in model.item.values()] == pytest.approx([4, *lots], rel=1e-6)
    assert result.objective == pytest.approx(cost + 10 * 2 / 4 + 0.3 * 4 / 2, rel=1e-8)
    assert result.shadow_prices == pytest.approx({"space": -price, "shelf": -20 / 16 + 0.15 + price}, rel=1e-5)


def test_a_built_model_whose_stock_is_wrong_fails_the_check():
    problem = lotwise.load(in_a_store())
    model = problem.build()
    model.item[2].terms["holding"].set_value(0 * model.item[2].lot_size)
    with pytest.raises(lotwise.SolveError, match="row 2 failed the simulation check"):
        problem.solve(model=model)


def test_sensitivity_scales_a_column_and_evaluate_prices_a_plan():
    problem, (_, cost, price) = lotwise.load(in_a_store()), by_lagrange(25)
    table = problem.sensitivity(["D", "W"], [20])
    assert list(table["objective"]) == pytest.approx([by_lagrange(25, demands=1.2 * D)[1], by_lagrange(30)[1]])
    assert table.attrs["elasticities"]["W"] == pytest.approx(-price * 25 / cost, rel=1e-5)
    even = problem.evaluate(lot_size=8)
    assert (even.feasible, even.objective, even.optimum) == (
        True,
        *map(pytest.approx, ((K * D / 8 + 4 * H).sum(), cost)),
    )
    assert not problem.evaluate(lot_size=[8, 8, 10]).feasible


def test_a_planners_file_gives_rows_with_its_own_columns(cli, write):
    write(
        "stock.csv",
        "SKU;Sales;Order cost;Rate;Price\n007;2;10 EUR;10%;3\n008;4;5 EUR;10%;1\n009;4;15 EUR;10%;2\nTotal;10;;;\n",
    )
    write(
        "plan.toml",
        'model = "cycle"\nitems = "stock.csv"\ncolumns = { D = "Sales", K = "Order cost", h = "[Rate]*[Price]" }\n'
        'system = { demand = "D" }\ncosts = { setup = "K", holding = "h" }\n'
        'shared.constraints.space = "total(lot_size) <= 25"\n',
    )
    cli("solve", "plan.toml", "--out", "lots.csv")
    rows = pd.read_csv("lots.csv", dtype={"SKU": str})
    assert list(rows["SKU"]) == ["007", "008", "009"]
    assert list(rows["lot_size"]) == pytest.approx(by_lagrange(25)[0], rel=1e-7)
    assert "stock.csv" in cli("solve", "plan.toml", "--out", "stock.csv", code=2).output


@pytest.mark.parametrize("given", [lambda key: key, lambda key: 1], ids=["named", "overridden"])
def test_columns_may_have_the_names_of_the_keys(given):
    keys = {"system": {"demand": 1}, "costs": {x: given(x) for x in ("setup", "holding")}}
    result = lotwise.load(in_a_store(items={"demand": D, "setup": K, "holding": H}, **keys)).solve()
    assert result.objective == pytest.approx(by_lagrange(25)[1], rel=1e-8)


def test_a_limit_that_cannot_be_met_says_by_how_much(cli, write):
    write("plan.toml", lotwise.load(in_a_store(limits={"lot_size": {"min": 10}})).to_toml())
    result = cli("solve", "plan.toml", "--json", code=1).json
    assert result["status"] == "infeasible"
    assert "misses space by 5 or 20% (30 against 25)" in result["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"items": {"K": K, "D": [2, 0, 4], "h": H}}, "row 2, column 'D'"),
        ({"items": {"K": K, "D": D, "h": [1, 1, "n/a"]}}, "row 3: h is 'n/a'"),
        ({"items": {"K": [np.inf, 1, 1], "D": D, "h": H}}, "row 1: 'K' is inf"),
        ({"items": {"K": K, "D": D}}, "name h, which no column gives"),
        ({"items": {"K": K, "D": D, "h": [1]}}, "items.h has 1 entries"),
        ({"items": dict.fromkeys("KDh", [1] * 10_001)}, "10,001 items, and the limits are 1 and 10,000"),
        ({"limit": "lot_size <= W"}, r"shared.constraints.space: lot_size differs .* total"),
        ({"limit": "total(lot_size)**2 <= W"}, "a total may only be added"),
        ({"shared": {"decisions": {"B": {"min": 0}}}}, "shared.decisions.B: no formula uses it"),
        ({"model": "horizon"}, "can have items"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.load(in_a_store(**keys))


def test_a_problem_stands_without_its_table():
    problem = lotwise.load(BUDGET).replace(**{"items.D": 1.5})
    copies = lotwise.load(tomllib.loads(problem.to_toml())), pickle.loads(pickle.dumps(problem))
    assert [copy.to_toml() for copy in copies] == [problem.to_toml()] * 2
    assert list(copies[0].solve().items["D"]) == [1800, 450, 8100, 120]


def test_the_report_and_the_statement_show_the_items_and_keep_their_text(tmp_path):
    problem = lotwise.load(
        in_a_store(items={"name": ["<b>nut</b>", "50% & up", "c"], "K": K}, parameters={"W": 25, "D": 4, "h": 1})
    )
    problem.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;nut" in page and "<b>nut" not in page and "The shared limits" in page
    assert r"50\% \& up" in problem.tables(only=["items"])["items"].to_latex()
    statement = problem.export(tmp_path / "model.tex")[0].read_text(encoding="utf-8")
    assert r"\sum_{j = 1}^{3} Z_{j}" in statement and "charge" not in statement + page
    assert "item[3]" in problem.export(tmp_path / "model.nl")[2].read_text(encoding="utf-8")


def test_items_take_the_other_spellings_of_formulas():
    def objective(demand, decay):
        items = {"D": [400, 800], "theta": [0.1, 0.2]}
        system, costs = {"demand": demand, "deterioration": decay}, {"setup": 30, "holding": 2}
        return lotwise.load({"model": "cycle", "items": items, "system": system, "costs": costs}).solve().objective

    assert objective("D*e^(0.1*t)", "theta*ln(e^1)") == pytest.approx(objective("D*exp(0.1*t)", "theta"), rel=1e-9)
