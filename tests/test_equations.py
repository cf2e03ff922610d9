"""`equations` problems through every command and method, against closed forms and the benchmarks' own judges."""

import io
import json
import math
import pickle
import re
import subprocess
import tomllib
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import yaml
from families import FAMILIES
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from support import CASES, EXPECTED, ROOT, STATED, depletion, equations, shared

import lotwise
from lotwise import figures
from lotwise.solve.solvers.executable import Pounce

JUDGES = {"vendor-buyer": "vendor-buyer-decay", "price-breaks": "all-units"}  # where the family has another name
TWO_STORES = EXPECTED["equations.two-warehouses"]
HAND_WRITTEN = ROOT / "examples" / "two_warehouses.py"
SHORTAGE = {"until": "T", "rates": {"I": "-D"}, "sign": {"I": "negative"}}


def near(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=0)


def solved(*phases, **keys):
    return lotwise.load(equations(*phases, **keys)).solve()


@cache
def optimum(name):
    return shared(name).solve()


def judged(name, **changes):
    return FAMILIES[JUDGES.get(name, name)].truth(shared(name).parameters | changes)


def contents(name):
    return tomllib.loads((ROOT / "data" / "problems" / f"{name}.toml").read_text(encoding="utf-8"))


def least(cost, low, high):
    return minimize_scalar(cost, bounds=(low, high), method="bounded", options={"xatol": 1e-10})


@pytest.mark.parametrize("name", STATED)
def test_a_bundled_example_agrees_with_its_judge(name):
    result, truth = optimum(name), judged(name)
    assert truth.exists
    assert result.objective == near(truth.objective)
    assert FAMILIES[JUDGES.get(name, name)].assess(result.parameters, result.values) == (near(truth.objective), [])
    assert (result.check.passed, result.warnings, result.witness) == (True, [], None)


def test_the_example_of_the_model_is_two_warehouses(cli):
    assert tomllib.loads(cli("example", "equations").stdout) == contents("two-warehouses")


@pytest.mark.parametrize("powers", [(4, -5, 6), (-4, 7, -5)], ids=str)
@pytest.mark.parametrize("name", [name for name in STATED if name not in ("two-level-credit", "carbon-cap")])
@pytest.mark.slow
def test_units_change_nothing_but_the_units(name, powers):
    factors = {unit: 10.0**power for unit, power in zip(("time", "quantity", "money"), powers)} | {"1": 1}

    def converted(value, unit="1", **_):
        above, *below = unit.split("/")
        return value * factors[above] / math.prod(factors[x] for x in below)

    changes = {key: converted(**about) for key, about in contents(name)["parameters"].items()}
    result = shared(name).replace(**changes).solve()
    assert result.objective == near(converted(optimum(name).objective, "money/time"))
    assert result.values["T"] == near(converted(optimum(name).values["T"], "time"), 1e-4)


@pytest.mark.parametrize(("change", "start", "end"), [({"W": 1000}, None, "t1"), ({"b": 0, "lost": 1e4}, "t2", "T")])
def test_a_phase_may_shrink_to_almost_or_exactly_nothing(change, start, end):
    result = shared("two-warehouses").replace(**change).solve()
    assert result.objective == near(judged("two-warehouses", **change).objective)
    assert 0 <= result.values[end] - result.values.get(start, 0) < 1e-3


def test_a_shortage_that_does_not_pay_vanishes():
    costs = {"setup": "A", "holding": "h*integral(I, 0, t1)", "shortage": "-2*I(T) - integral(I, t1, T)"}
    result = solved(depletion(until="t1"), SHORTAGE, costs=costs)
    assert (result.objective, result.values["t1"], result.values["T"]) == near((1200, 1 / 6, 1 / 6))


def test_an_optimum_on_a_break_has_the_lower_price_and_the_other_cases_are_listed():
    result, judge = optimum("price-breaks"), FAMILIES["all-units"]
    assert (result.values["Q"], result.values["c"]) == (near(300), 9.7)
    assert [x.values["c"] for x in result.optima] == [9.7, 10, 9.5]
    assert len({x.case for x in result.optima}) == 3
    assert [x.objective for x in result.optima] == near(
        [judge.assess(result.parameters, x.values)[0] for x in result.optima]
    )


@pytest.mark.parametrize("M", [0.05, 0.5])
def test_a_limit_of_an_integral_may_lie_on_either_side_of_the_phases_end(M):
    truth = least(lambda T: (100 + 3600 * T**2 + 2400 * max(T - M, 0) ** 2) / T, 0.01, 1)
    result = solved(costs={"setup": "A", "holding": f"h*integral(I) + 4*integral(I, {M}, T)"})
    assert result.objective == near(truth.fun)


def test_a_rate_may_jump_at_a_level_of_the_stock():
    """Demand doubles while more than 50 units are on show."""
    truth = least(lambda Q: (100 + 6 * (50**2 / 2400 + (Q**2 - 50**2) / 4800)) / (50 / 1200 + (Q - 50) / 2400), 50, 900)
    assert solved(depletion("-where(I > 50, 2*D, D)")).objective == near(truth.fun)


@pytest.mark.parametrize(
    ("rate", "area", "power"),
    [
        ("-D*t^(-0.5)", 1200 / 1.5, 1.5),
        ("-D*(t/T)^(-0.9)", 1200 / 1.1, 2),
        ("-D/sqrt(T - t)", 1200 * 4 / 3, 1.5),
        ("-D/sqrt((T - t)/T)", 1200 * 4 / 3, 2),
        ("-D/sqrt(1 - t/T)", 1200 * 4 / 3, 2),
        ("-D*I^0.5", 600**2 / 3, 3),
    ],
)
def test_rates_that_are_singular_at_an_end(rate, area, power):
    """The area under the stock is area*T^power."""
    T = (100 / (6 * area * (power - 1))) ** (1 / power)
    assert solved(depletion(rate)).objective == near((100 + 6 * area * T**power) / T)


def test_a_constraint_on_a_stock_holds_throughout():
    result = solved(constraints={"room": "I <= 120"})
    assert result.objective == near(100 * 1200 / 120 + 3 * 120)
    assert result.shadow_prices["room"] == near(3 - 100 * 1200 / 120**2, 1e-5)


def test_peaks_of_a_stock_and_of_its_backlog():
    definitions = {"top": "peak(I)", "owed": "peak(-I)"}
    costs = {"setup": "A", "holding": "h*integral(I, 0, t1)", "shortage": "-2*integral(I, t1, T)"}
    values = solved(depletion(until="t1"), SHORTAGE, definitions=definitions, costs=costs).values
    assert (values["top"], values["owed"]) == near((100, 300))


def test_a_starting_level_that_is_chosen_is_warned_of():
    result = solved({"until": "T", "rates": {"I": "-D"}})
    assert (result.objective, result.values["I_start"]) == near((1200, 200))
    assert "I_start" in result.warnings[0]


def test_a_users_name_wins_over_ours():
    parameters = {"D": 1200, "sum": 100, "peak": 6}
    assert solved(parameters=parameters, costs={"setup": "sum", "held": "peak*integral(I)"}).objective == near(1200)


def dying_demand(T):
    return (100 + 6 * 1200 * 4 * (-math.expm1(-T / 2) - T / 2 * math.exp(-T / 2))) / T


def test_no_optimum_comes_with_a_witness_that_evaluate_confirms(cli, write):
    path = write("dying.json", json.dumps(equations(depletion("-D*exp(-t/2)"))))
    result = cli("solve", path, "--json", code=1).json
    witness, (local,) = result["witness"], result["optima"]
    assert (result["status"], result["objective"]) == ("unbounded", None)
    assert local["objective"] == near(least(dying_demand, 0.01, 1).fun)
    assert witness["objective"] == near(dying_demand(witness["values"]["T"]))
    assert witness["objective"] < local["objective"]
    again = cli("evaluate", path, *(f"--at={name}={x!r}" for name, x in witness["values"].items()), "--json").json
    assert (again["feasible"], again["objective"]) == (True, near(witness["objective"]))


def test_the_interior_optimum_is_returned_on_request():
    result = solved(depletion("-D*exp(-t/2)"), options={"accept": "interior"})
    assert (result.status, result.objective) == ("local_optimum", near(least(dying_demand, 0.01, 1).fun))
    assert "no global one" in result.warnings[0]


def test_constraints_that_leave_no_policy_are_infeasible():
    with pytest.raises(lotwise.SolveError) as caught:
        solved(constraints={"long": "T >= 1", "room": "I <= 5"})
    assert caught.value.status == "infeasible"


def deliveries(n):
    """The least cost of the case equations.vendor-buyer with n deliveries."""
    return math.sqrt(2 * 1000 * (400 / n + 25) * (5 + 4 * (n * (1 - 1000 / 3200) - 1 + 2000 / 3200)))


def test_an_open_range_of_a_whole_number_is_bracketed():
    result = shared(CASES / "equations.vendor-buyer.toml").solve()
    report = result.enumeration
    assert (result.values["n"], type(result.values["n"])) == (min(range(1, 99), key=deliveries), int)
    assert (report.names, report.complete) == (("n",), False)
    assert report.objectives.keys() >= {3, 4, 5, 6, 7}
    assert report.objectives == near({n: deliveries(n) for n in report.objectives})
    assert "assumed" in report.stopped


def test_small_ranges_of_three_whole_numbers_are_all_solved(cli, write):
    def cost(a, b, c):
        return 2 * math.sqrt((9 + 8 / a + 30 / b + 2 / c) * (5 + a + b + 4 * c))

    decisions = {name: {"min": 1, "max": 3, "integer": True} for name in "abc"} | {"x": {"min": 0}}
    costs = {"orders": "(9 + 8/a + 30/b + 2/c)/x", "holding": "(5 + a + b + 4*c)*x"}
    path = write("three.json", json.dumps({"model": "equations", "decisions": decisions, "costs": costs}))
    result, truth = cli("solve", path, "--json").json, {x: cost(*x) for x in product((1, 2, 3), repeat=3)}
    report = result["enumeration"]
    assert tuple(result["values"][name] for name in "abc") == min(truth, key=truth.get)
    assert {(row["a"], row["b"], row["c"]): row["objective"] for row in report["objectives"]} == near(truth)
    assert (report["names"], report["complete"]) == (["a", "b", "c"], True)


def test_fix_pins_a_whole_number_a_time_or_a_definition(cli):
    def objective(problem, pin):
        return cli("solve", problem, "--fix", pin, "--json").json["objective"]

    assert objective(CASES / "equations.vendor-buyer.toml", "n=2") == near(deliveries(2))
    parameters, judge = shared("price-breaks").parameters, FAMILIES["all-units"]
    assert objective("price-breaks", "T=0.5") == near(judge.assess(parameters, {"T": 0.5, "Q": 0})[0])
    T = math.log1p(0.25 * 900 / 1200) / 0.25
    assert objective("price-breaks", "Q=900") == near(judge.assess(parameters, {"T": T, "Q": 900})[0])


def test_m_fixes_the_whole_number_of_that_name(cli, write):
    text = (CASES / "equations.vendor-buyer.toml").read_text()
    result = cli("solve", write("m.toml", re.sub(r"\bn\b", "m", text)), "--m", 3, "--json").json
    assert (result["values"]["m"], result["objective"]) == (3, near(deliveries(3)))


def test_the_built_model_has_the_files_names():
    model, document = shared("carbon-cap").build(), contents("carbon-cap")
    kinds = {"parameters": pyo.Param, "decisions": pyo.Var, "definitions": pyo.Expression, "costs": pyo.Expression}
    for table, kind in (kinds | {"constraints": pyo.Constraint}).items():
        assert {model.component(name).ctype for name in document[table]} == {kind}
    assert model.T.ctype is pyo.Var


def test_the_eoq_prints_on_two_screens_with_its_rate_once_a_node():
    model, stream = lotwise.load(equations()).build(), io.StringIO()
    model.pprint(ostream=stream)
    lines = stream.getvalue().splitlines()
    assert len(lines) <= 100
    assert max(map(len, lines)) <= 200
    rows = [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]
    assert sum(len(re.findall(r"\bD\b", row)) for row in rows) == len(model.node_stock)


def test_a_built_model_is_solved_as_it_was_edited():
    problem = lotwise.load(equations())
    model = problem.build()
    model.A = 400
    assert problem.solve(model=model).objective == near(2400)
    model.short = pyo.Constraint(expr=model.T <= 0.1)
    result = problem.solve(model=model)
    assert (result.objective, model.T.value) == near((400 / 0.1 + 3600 * 0.1, 0.1))
    assert result.shadow_prices["short"] == near(3600 - 400 / 0.1**2, 1e-5)


def test_an_edit_may_leave_the_built_case():
    problem = lotwise.load(equations(costs={"setup": "A", "holding": "h*integral(I) + 4*integral(I, 0.1, T)"}))
    model = problem.build()
    model.short = pyo.Constraint(expr=model.T <= 0.05)
    assert problem.solve(model=model).objective == pytest.approx(100 / 0.05 + 3600 * 0.05)


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi", "sqp", "bonmin", "pounce", "ipopt-exe", "maingo", "scip"])
def test_every_solver_takes_it(solver):
    """A global solver gets the EOQ, whose search for a proof ends at once."""
    proving = solver in ("maingo", "scip")
    problem = lotwise.load(equations()) if proving else shared("two-warehouses")
    options = {"executable": Pounce().locate()} if solver == "ipopt-exe" else {}
    result = problem.solve(solver=solver, solver_options=options, time_limit=20)
    assert (result.objective, result.solver.name) == (near(1200 if proving else TWO_STORES["objective"]), solver)


def test_evaluate_completes_a_policy_and_compares_it():
    given = shared("two-warehouses").evaluate(t1=0.3, T=0.9)
    objective, faults = FAMILIES["two-warehouses"].assess(given.parameters, given.values)
    assert (given.feasible, given.objective, faults) == (True, near(objective), [])
    assert given.excess_percent == near(100 * (objective / TWO_STORES["objective"] - 1), 1e-4)


def test_evaluate_names_a_broken_constraint(cli):
    (broken,) = cli("evaluate", "carbon-cap", "--at", "T=0.4", "G=0", "--json", code=1).json["violations"]
    assert (broken["name"], broken["amount"]) == ("the constraint cap", near(4 / 0.4 + 1000 + 750 * 0.4 - 1070))


def test_sensitivity_finds_each_rows_own_whole_number():
    table = shared("vendor-buyer").sensitivity(["A"], [-75, 200])
    truths = [judged("vendor-buyer", A=A) for A in (10, 120)]
    assert list(table["objective"]) == near([truth.objective for truth in truths])
    assert list(table["n"]) == [truth.values["n"] for truth in truths]


def test_elasticities_of_the_eoq():
    table = lotwise.load(equations()).sensitivity(changes=[44])
    assert list(table["objective"]) == near([1440] * 3)
    assert table.attrs["elasticities"] == near({"D": 0.5, "A": 0.5, "h": 0.5}, 1e-5)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_crosses_from_case_to_case(jobs):
    setups = [2, 60, 400, 3000]
    table = shared("price-breaks").batch(pd.DataFrame({"A": [*setups, "dear"]}), jobs=jobs)
    assert list(table["status"]) == ["local_optimum"] * 4 + ["invalid"]
    assert list(table["objective"][:4]) == near([judged("price-breaks", A=A).objective for A in setups])


def test_an_audit_judges_policies_and_figures(cli, write):
    claims = [
        {"source": "right", "policy": {"G": "51.997", "T": "0.31782"}, "figures": {"objective": "3605.01"}},
        {"source": "poor", "policy": {"G": "100.00", "T": "0.32000"}, "figures": {"objective": "3652.50"}},
        {"source": "over the cap", "policy": {"G": "10.000", "T": "0.32000"}},
    ]
    path = write("claims.json", json.dumps({"problem": "carbon-cap", "claims": claims}))
    verdicts = cli("audit", path, "--json").json["claims"]
    assert sorted((x["source"].removeprefix("claims, "), x["verdict"]) for x in verdicts) == [
        ("over the cap", "infeasible"),
        ("poor", "differs"),
        ("poor", "suboptimal"),
        ("right", "reproduced"),
        ("right", "reproduced"),
    ]


@pytest.mark.parametrize("name", ["two-warehouses", "vendor-buyer", "price-breaks"])
def test_an_exported_model_has_the_same_optimum_for_pounce_alone(name, cli):
    cli("export", name, "--out", "model.nl")
    log = subprocess.run([Pounce().locate(), "model.nl"], capture_output=True, text=True).stdout
    assert float(re.search(r"^Objective\.+: +\S+ +(\S+)", log, re.MULTILINE)[1]) == near(optimum(name).objective)


@pytest.mark.parametrize("ending", ["gms", "bar", "tex"])
def test_text_exports_keep_the_files_names(ending, cli, tmp_path):
    cli("export", "carbon-cap", "--out", f"model.{ending}")
    text = (tmp_path / f"model.{ending}").read_text()
    assert re.search(r"\bG\b", text)
    assert "cap" in text


def test_a_report_has_the_equations_the_figures_and_users_text_as_text(cli, write, tmp_path):
    document = equations(depletion(name="<b>sale</b>"))
    document["parameters"] = {"D": {"value": 1200, "meaning": "<i>demand</i>"}, "A": 100, "h": 6}
    cli("report", write("p.json", json.dumps(document)), "--out", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("<math" in page, page.count("<img"), "0.166667" in page) == (True, 3, True)
    assert "&lt;i&gt;demand" in page
    assert not re.search("<b>sale|<i>demand", page)


def test_the_trajectory_has_a_column_a_stock():
    course, t1 = optimum("two-warehouses").trajectory(), TWO_STORES["values"]["t1"]
    first = course[course["time"].between(1e-9, 0.99 * t1)]
    assert list(first["own"]) == near(list(100 * np.exp(-0.02 * first["time"])))
    assert list(first["rented"]) == near(list(400 * np.expm1(0.05 * (t1 - first["time"])) / 0.05), 1e-4)
    assert course["backlog"].max() > 0


def test_the_plot_draws_each_stock(cli, tmp_path):
    axes = figures.plot_stock(optimum("two-warehouses"), Figure().subplots())
    tops = {line.get_label(): np.nanmax(line.get_ydata()) for line in axes.lines}
    assert tops["own"] + tops["rented"] + tops["backlog"] == near(TWO_STORES["values"]["Q"], 1e-5)
    cli("solve", "rework", "--plot", "stock.png")
    assert (tmp_path / "stock.png").read_bytes().startswith(b"\x89PNG")


def test_json_yaml_and_written_toml_are_the_same_problem(write):
    document = contents("screening")
    texts = {"json": json.dumps(document), "yaml": yaml.safe_dump(document), "toml": shared("screening").to_toml()}
    for ending, text in texts.items():
        assert lotwise.load(write(f"p.{ending}", text)).solve().objective == near(optimum("screening").objective)


def test_problems_and_results_can_be_pickled():
    problem, result = pickle.loads(pickle.dumps((shared("screening").replace(A=150), optimum("vendor-buyer"))))
    assert problem.solve().objective == near(judged("screening", A=150).objective)
    assert result.to_dict() == optimum("vendor-buyer").to_dict()
    assert result.trajectory().equals(optimum("vendor-buyer").trajectory())


def test_a_hand_written_model_may_have_two_stocks():
    parameters = shared("two-warehouses").parameters

    def cost(t1):
        return FAMILIES["two-warehouses"].assess(parameters, {"t1": t1, "t2": 0, "T": 0, "Q": 0})[0]

    result = lotwise.load("own-and-rented", formulation=HAND_WRITTEN).solve()
    assert (result.objective, result.check.passed) == (near(least(cost, 0.01, 2).fun), True)
    assert result.trajectory()["own"].max() == near(100)
    assert result.trajectory()["rented"].max() == near(result.values["lot_size"] - 100)


def test_a_slip_in_a_hand_written_term_is_named_with_both_figures(cli, write):
    text = HAND_WRITTEN.read_text(encoding="utf-8")
    slipped = write("slip.py", text.replace('"own": m.own_holding', '"own": 2 * m.own_holding'))
    message = cli("solve", "own-and-rented", "--formulation", slipped, "--json", code=1).json["message"]
    stated, simulated = re.search(r"the own term is (\S+) in the model and (\S+) by simulation", message).groups()
    assert float(stated) == near(2 * float(simulated))
