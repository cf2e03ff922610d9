"""A mistake in an `equations` file exits 2, with one message that names the file and the key or the phase."""

import json

import pytest
from support import depletion, equations

import lotwise

OTHER = {"until": "t2", "start": {"J": 0}, "rates": {"J": 1}}


def costing(formula, *phases, **keys):
    """The EOQ with a further cost."""
    return equations(*phases, costs={"setup": "A", "holding": "h*integral(I)", "extra": formula}, **keys)


def numbered(count, value, prefix="x"):
    return {f"{prefix}{i}": value for i in range(count)}


def chain(count, formula):
    """Definitions x0, x1 and so on, each a formula of the one before."""
    return {"x0": "T"} | {f"x{i}": formula.replace("x", f"x{i - 1}") for i in range(1, count)}


MISTAKES = {
    "an unknown name": (equations(depletion("-demand")), "phase 1, rates.I", "'demand'"),
    "a named phase": (equations(depletion("-demand", name="sale")), "phase 1 (sale)", "'demand'"),
    "an unknown stock in an integral": (costing("integral(J)"), "costs.extra", "'J'"),
    "an unknown stock at a time": (costing("J(0)"), "costs.extra", "'J'"),
    "an unknown stock at the end": (equations(depletion(end={"J": 0})), "phase 1, end", "stock 'J'"),
    "an unknown stock at the start": (equations(depletion(start={"J": 0})), "phase 1, start", "stock 'J'"),
    "an unknown sign": (equations(depletion(sign={"I": "minus"})), "phase 1, sign.I", "negative"),
    "an unknown key": (equations(phase=[]), "'phase'", "'phases'"),
    "an unknown key of a phase": (equations(depletion(ends={"I": 0})), "phase 1", "'ends'", "'end'"),
    "an unknown key of a decision": (costing("x", decisions={"x": {"low": 0}}), "decisions.x", "'low'"),
    "an unknown option": (equations(options={"accept": "any"}), "accept", "interior"),
    "a stock with no time": (costing("h*I"), "costs.extra", "integral(I)"),
    "a stock with no time in a definition": (costing("x", definitions={"x": "h*I"}), "costs.extra", "integral(I)"),
    "t outside an integral": (costing("t"), "costs.extra", "outside any integral"),
    "an integral with no limits": (costing("integral(t)"), "costs.extra", "limits"),
    "an integral in a rate": (equations(depletion("-integral(I)")), "phase 1, rates.I", "decision"),
    "a definition of itself": (costing("x", definitions={"x": "x + 1"}), "definitions.x", "itself"),
    "a circle of definitions": (equations(definitions={"x": "y", "y": "2*x"}), "definitions.x", "x -> y -> x"),
    "a gap in a stock": (equations(depletion(until="t1"), OTHER, depletion()), "phase 3", "stock I", "follow"),
    "a stock of another phase": (
        equations(depletion("-J", until="t1"), OTHER, per="t2"),
        "phase 1, rates.I",
        "stock J",
    ),
    "two timelines in an integral": (
        costing("integral(I*J)", depletion(), OTHER | {"from": 0}),
        "costs.extra",
        "timelines",
    ),
    "a boundary condition too many": (
        equations(depletion(until=1, start={"I": 5}), per=1),
        "phase 1",
        "more equations than unknowns",
    ),
    "a constraint too many": (
        equations(constraints={"a": "T == 1", "b": "I(0) == 4"}),
        "constraints.a",
        "constraints.b",
        "more equations than unknowns",
    ),
    "an unused decision": (equations(decisions={"x": {"min": 0}}), "decisions.x", "nothing determines"),
    "a decision that cancels": (costing("x - x", decisions={"x": {"min": 0}}), "nothing determines x"),
    "a level with no condition": (equations(depletion(rates={"I": "-D", "J": -1})), "nothing determines J_start"),
    "a time with no condition": (
        equations({"until": "t1", "rates": {"I": "-D"}}, depletion()),
        "nothing determines t1",
    ),
    "no end": (equations({"rates": {"I": "-D"}}), "phase 1", "until"),
    "no rates": (equations({"until": "T"}), "phase 1", "rates"),
    "one end for two phases": (equations(depletion(), depletion()), "phase 2, until"),
    "no objective": (equations(costs={}), "[costs]"),
    "one name for two things": (equations(definitions={"D": 3}), "definitions.D", "parameters.D"),
    "a strict inequality": (equations(constraints={"short": "T < 1"}), "constraints.short", "<="),
    "a range that is empty": (costing("x", decisions={"x": {"min": 3, "max": 1}}), "decisions.x", "min"),
    "a sum up to a time": (costing("sum(i, i, 1, T)"), "costs.extra", "whole"),
    "breaks out of order": (costing("steps(T, 1, 5, 2, 3, 4)"), "costs.extra", "breaks"),
    "code": (costing("T.real"), "costs.extra", "not allowed"),
}
TOO_LARGE = {
    "phases": (equations(*(depletion(until=f"t{i}") for i in range(61))), "61 phases", "60"),
    "stocks": (equations(depletion(rates=numbered(20, -1) | {"I": "-D"})), "21 stocks", "20"),
    "decisions": (equations(decisions=numbered(41, {})), "41 decisions", "40"),
    "whole numbers": (equations(decisions=numbered(21, {"integer": True})), "21 whole-number decisions", "20"),
    "definitions": (equations(definitions=numbered(501, 1)), "501 definitions", "500"),
    "costs": (equations(costs=numbered(201, 1)), "201 costs", "200"),
    "revenues": (equations(revenues=numbered(201, 1)), "201 revenues", "200"),
    "constraints": (equations(constraints=numbered(201, "T <= 1")), "201 constraints", "200"),
    "terms of a sum": (costing("sum(T/i, i, 1, 1000000000)"), "costs.extra", "10,000"),
    "terms of nested sums": (costing("sum(sum(T/(i + j), i, 1, 5000), j, 1, 5000)"), "costs.extra", "10,000"),
    "integrals": (costing("sum(integral(I*t^i), i, 1, 500)"), "costs.extra", "400"),
    "a chain of definitions": (costing("x59", definitions=chain(60, "x + 1")), "definitions.", "40"),
    "that chain from its end": (
        costing("x59", definitions=dict(reversed(chain(60, "x + 1").items()))),
        "definitions.",
        "40",
    ),
    "definitions that double": (costing("x29", definitions=chain(30, "sin(x)*cos(x)")), "definitions.", "200,000"),
    "a formula's length": (costing("T" + " + 0.0000000000000000001" * 50), "costs.extra", "1000"),
}


@pytest.mark.parametrize("name", MISTAKES | TOO_LARGE)
def test_a_refusal_names_the_place(name, cli, write):
    document, *words = (MISTAKES | TOO_LARGE)[name]
    outcome = cli("solve", write("wrong.json", json.dumps(document)), code=2)
    message = " ".join(outcome.stderr.split())
    assert [word for word in ("wrong.json", *words) if word not in message] == []
    assert outcome.stdout == ""


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["--fix", "n=2.5"], "whole number"),
        (["--fix", "z=1"], "'z'"),
        (["--m", "3"], "m has no meaning"),
        (["--set", "Z=1"], "'Z'"),
    ],
)
def test_arguments_that_do_not_fit_the_model(arguments, word, cli):
    assert word in cli("solve", "vendor-buyer", *arguments, code=2).stderr


def test_what_no_formula_uses_is_warned_of():
    document = equations(parameters={"D": 1200, "A": 100, "h": 6, "spare": 1}, definitions={"idle": "2*t"})
    (warning,) = lotwise.load(document).solve().warnings
    assert "parameters.spare, definitions.idle" in warning


def test_a_long_sum_within_the_limit_is_solved():
    result = lotwise.load(costing("sum(i*T/1000, i, 1, 1000)")).solve()
    assert result.objective == pytest.approx(1200 + 500.5, rel=1e-6)
