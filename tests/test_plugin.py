"""`SolverFactory("lotwise.ipopt")` on problems from Hock and Schittkowski's collection, by their numbers."""

import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import lotwise
from lotwise.solve.nlp import program

FREE = (None, None)
PROBLEMS = {
    1: ([-2, 1], [FREE, (-1.5, None)], lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, lambda x: [], 0),
    5: (
        [0, 0],
        [(-1.5, 4), (-3, 3)],
        lambda x: pyo.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1,
        lambda x: [],
        -math.sqrt(3) / 2 - math.pi / 3,
    ),
    7: (
        [2, 2],
        [FREE] * 2,
        lambda x: pyo.log(1 + x[0] ** 2) - x[1],
        lambda x: [(1 + x[0] ** 2) ** 2 + x[1] ** 2 == 4],
        -math.sqrt(3),
    ),
    34: (
        [0, 1.05, 2.9],
        [(0, 100), (0, 100), (0, 10)],
        lambda x: -x[0],
        lambda x: [x[1] >= pyo.exp(x[0]), x[2] >= pyo.exp(x[1])],
        -math.log(math.log(10)),
    ),
    37: (
        [10] * 3,
        [(0, 42)] * 3,
        lambda x: -x[0] * x[1] * x[2],
        lambda x: [(0, x[0] + 2 * x[1] + 2 * x[2], 72)],
        -3456,
    ),
    71: (
        [1, 5, 5, 1],
        [(1, 5)] * 4,
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: [x[0] * x[1] * x[2] * x[3] >= 25, sum(x[i] ** 2 for i in range(4)) == 40],
        17.0140173,
    ),
}


def built(start, bounds, objective, constraints):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=lambda _, i: bounds[i])
    model.objective = pyo.Objective(expr=objective(model.x))
    model.c = pyo.ConstraintList()
    for constraint in constraints(model.x):
        model.c.add(constraint)
    return model


@pytest.mark.parametrize("number", PROBLEMS)
def test_known_optima(number):
    model = built(*PROBLEMS[number][:4])
    pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(model))
    assert pyo.value(model.objective) == pytest.approx(PROBLEMS[number][4], abs=1e-6)


def test_new_params_need_no_compiling_but_a_new_constraint_does(monkeypatch):
    compiled, original = [], program.Program
    monkeypatch.setattr(program, "Program", lambda *arguments: compiled.append(1) or original(*arguments))
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("lotwise.ipopt")
    model.a, model.x = pyo.Param(initialize=1, mutable=True), pyo.Var()
    model.objective = pyo.Objective(expr=-((model.x - model.a) ** 2), sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for value in (2, 5):
        model.a = value
        solver.solve(model)
        assert (model.x.value, len(compiled)) == (pytest.approx(value), 1)
    model.cap = pyo.Constraint(expr=model.x <= 3)
    solver.solve(model)
    assert (model.x.value, model.dual[model.cap], len(compiled)) == (pytest.approx(3), pytest.approx(4), 2)


def test_bounds_are_not_relaxed_out_of_a_powers_domain():
    model = built([1], [(0, None)], lambda x: x[0] ** 1.5 + x[0], lambda x: [])
    pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(model))
    assert 0 <= model.x[0].value < 1e-7


def test_a_failed_solve_is_not_loaded_and_integers_must_be_fixed():
    model, solver = built([7], [FREE], lambda x: x[0], lambda x: [x[0] ** 2 <= -1]), pyo.SolverFactory("lotwise.ipopt")
    assert not pyo.check_optimal_termination(solver.solve(model))
    assert model.x[0].value == 7
    model = built([1, 1], [(0, 9)] * 2, lambda x: (x[0] - x[1] - 0.5) ** 2, lambda x: [])
    model.x[1].domain = pyo.Integers
    with pytest.raises(lotwise.InputError, match="integer"):
        solver.solve(model)
    model.x[1].fix(3)
    solver.solve(model)
    assert model.x[0].value == pytest.approx(3.5)


@pytest.mark.parametrize("imports", ["lotwise, pyomo.environ as pyo", "pyomo.environ as pyo, lotwise"])
def test_it_is_registered_in_either_order_of_import(imports):
    script = f"import {imports}; print(type(pyo.SolverFactory('lotwise.ipopt')).__name__)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "IpoptPlugin\n"
