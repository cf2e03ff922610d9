"""The formula reader, and bad input to the composed models."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import composed

import lotwise
from lotwise.formulations.language.evaluation import Numeric
from lotwise.formulations.language.reader import read_formula
from lotwise.formulations.language.tree import Trees

NAMES = {"a": 1.7, "b": -0.4, "lambda": 3.0}
leaves = st.sampled_from([*NAMES.items(), ("pi", math.pi), ("2", 2.0), ("0", 0.0), ("1", 1.0), ("0.25", 0.25)])
ONE = {"-": lambda x: -x, "abs": abs, "sin": math.sin, "cos": math.cos, "tanh": math.tanh}
TWO = {
    "({} + {})": lambda x, y: x + y,
    "({} - {})": lambda x, y: x - y,
    "{} * {}": lambda x, y: x * y,
    "({}/(1 + ({})^2))": lambda x, y: x / (1 + y**2),
    "min({}, {})": min,
    "max({}, {})": max,
    "where({} < {}, 5, 7)": lambda x, y: 5 if x < y else 7,
    "where(0 <= {} or {} > 1, 5, 7)": lambda x, y: 5 if x >= 0 or y > 1 else 7,
    "where(-1 < {} <= {}, 5, 7)": lambda x, y: 5 if -1 < x <= y else 7,
}


def grow(inner):
    one = st.tuples(st.sampled_from(list(ONE)), inner).map(lambda x: (f"{x[0]}({x[1][0]})", ONE[x[0]](x[1][1])))
    two = st.tuples(st.sampled_from(list(TWO)), inner, inner)
    return one | two.map(lambda x: (x[0].format(x[1][0], x[2][0]), TWO[x[0]](x[1][1], x[2][1])))


@settings(max_examples=300)
@given(st.recursive(leaves, grow, max_leaves=8))
def test_a_formula_has_the_value_that_python_computes(pair):
    text, value = pair
    assume("sin(pi" not in text)  # rounding of 0 decides a comparison differently
    names = {name: np.float64(x) for name, x in NAMES.items()}
    assert Numeric(names)(read_formula(text, NAMES, Trees())) == pytest.approx(value, abs=1e-12)


@settings(max_examples=500)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from([*"ab()+-*/^,<.[]'_ 19", "min", "where", "if", "1e999", "lambda"])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    try:
        node = read_formula(text, NAMES, Trees())
    except lotwise.InputError as error:
        assert str(error).endswith(".")
    else:
        assert node.names <= NAMES.keys()


def test_powers_bind_as_in_mathematics():
    assert Numeric({})(read_formula("-2^2 + 2^3^2 + 2*3^2", [], Trees())) == -4 + 512 + 18


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"demand": "100 + tt"}, "system.demand: unknown name 'tt'"),
        ({"demand": "expp(t)"}, "system.demand: unknown function 'expp'"),
        ({"demand": "100 +"}, "system.demand: cannot read"),
        ({"demand": "__import__('os').getcwd()"}, "system.demand: .* not allowed"),
        ({"demand": "t.real"}, "not allowed"),
        ({"demand": "where(t, 1, 2)"}, "comparison"),
        ({"demand": "100 + wait"}, "system.demand: wait has no meaning"),
        ({"demand": "100 + demand"}, "demand has no meaning"),
        ({"demand": "100 - age", "shortages": "last"}, "age has no meaning in a shortage"),
        ({"demand": 100, "costs": {"setup": "I"}}, "costs.setup: I has no meaning"),
        ({"demand": 100, "costs": {"setup": 1, "unit": "production"}}, "costs.unit: production has no meaning"),
        ({"demand": 100, "costs": {"holding": 1}}, "costs.setup .* is missing"),
        ({"demand": 100, "costs": {"setup": 1, "holdng": 1}}, "Did you mean 'holding'"),
        ({"demand": 100, "costs": {"setup": 1, "holding": "1 - 2"}}, "costs.holding .*at least 0"),
        ({"demand": 100, "horizon_length": 1}, "system.horizon_length .*horizon only"),
        ({"demand": -5}, "system.demand .*above 0"),
        ({"demand": "9^9^9^9"}, "system.demand is inf"),
        ({"demand": "-5 - t"}, "system.demand is negative"),
        ({"demand": "log(-1 - t)"}, "system.demand is not a number"),
        ({"demand": "100 - 60*t", "model": "horizon", "horizon_length": 2}, "system.demand is negative at t"),
        ({"demand": 100, "production": 100}, "system.production never exceeds demand"),
        ({"demand": "100 + t", "production": "0.9*demand"}, "system.production never exceeds demand"),
        ({"demand": 100, "shortages": "last", "backlog": 1.5}, "system.backlog .*at most 1"),
        ({"demand": 100, "shortages": "last", "backlog": "1 + wait"}, "system.backlog is above 1"),
        ({"demand": 100, "shortages": "lats"}, "Did you mean 'last'"),
        ({"demand": 100, "shortages": "both", "model": "horizon", "horizon_length": 1}, "cycle only"),
        ({"demand": 100, "parameters": {"T": 1}}, "parameters.T: .*already has a meaning"),
        ({"demand": "p", "decisions": {"p": {"min": 2, "max": 1}}}, "decisions.p has min 2"),
        ({"demand": 100, "decisions": {"p": {"min": 2}}}, "decisions.p: no formula uses it"),
        ({"demand": 100, "limits": {"lot": {"max": 1}}}, "lot_size"),
        ({"demand": "1" + " + t" * 400}, "limit is 1000"),
        ({"demand": "-" * 200 + "1"}, "more than 60 levels"),
        ({"demand": "(" * 400 + "1" + ")" * 400}, "more than 60 levels"),
        ({"demand": " + ".join(f"min(t, {k})" for k in range(1, 15))}, "14 switches .*too many cases"),
        ({"demand": f"min(t, {', '.join(map(str, range(200)))})"}, "more than 60 levels"),
        ({"demand": lambda t: math.exp(t)}, "system.demand: the callable raised"),
    ],
)
def test_bad_assumptions_name_the_key(system, words):
    with pytest.raises(lotwise.InputError, match=words):
        composed(**system).solve()


def test_a_callable_is_the_same_as_its_text():
    text = composed(parameters={"a": 90}, demand="a*exp(0.2*t) + 0.1*I", deterioration="where(age <= 0.3, 0, 0.4)")
    called = composed(
        parameters={"a": 90},
        demand=lambda t, a, I: a * pyo.exp(0.2 * t) + 0.1 * I,  # noqa: E741
        deterioration=lambda age: pyo.Expr_if(age <= 0.3, 0, 0.4),
    )
    assert called.solve().objective == pytest.approx(text.solve().objective, rel=1e-10)
    assert "where(age <= 0.3, 0.0, 0.4)" in called.to_toml()


@pytest.mark.parametrize("name", ["m", "max_stock", "limit", "name", "costs_setup", "lambda", "θ"])
@pytest.mark.parametrize("model", ["cycle", "horizon"])
def test_a_parameter_may_share_its_name_with_a_part_of_the_model(name, model):
    length = {"horizon_length": 2} if model == "horizon" else {}
    problem = composed(model, parameters={name: 50}, demand=f"2*{name}", **length)
    assert problem.solve().objective == pytest.approx(400 if length else 200)
    assert problem.replace(**{name: 200}).solve().objective == pytest.approx(800 if length else 400)
