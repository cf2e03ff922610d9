"""What the solver is given is what the Pyomo model says."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from lotwise.formulations import exp_integral
from lotwise.solve.nlp.program import Program


def test_terms_that_cancel_do_not_mix_up_parameters():
    m = pyo.ConcreteModel()
    m.N, m.M = pyo.Param(initialize=1.1, mutable=True), pyo.Param(initialize=1.7, mutable=True)
    m.a, m.b = pyo.Var(initialize=2.3), pyo.Var(initialize=3.9)
    m.cost = pyo.Objective(
        expr=(m.a + m.b + m.N - m.M) * m.a + m.b * (m.a * m.b + m.b + m.N - (m.a * m.b + m.b)) + m.b * m.M
    )
    program = Program(m)
    numbers = program.instances(program.current_numbers()[None], program.current_point()[None], np.ones((1, 2)), False)
    assert program.first_order(numbers.start, numbers.inputs)[0].item() == pytest.approx(pyo.value(m.cost))


@pytest.mark.parametrize("rate", [0.7, 1e-9, -3.0])
def test_a_repeated_formula_has_the_derivatives_of_its_expression(rate):
    """Also where one use is in the argument of another, and in a bound. The truth is Pyomo's own evaluation."""
    m = pyo.ConcreteModel()
    m.rate, m.length = pyo.Param(initialize=0.1, mutable=True), pyo.Param(initialize=2.0, mutable=True)
    once, twice = exp_integral(0, m.rate), exp_integral(0, -m.rate, 0.3)
    m.x = pyo.Var([0, 1])
    m.limit = pyo.Constraint(expr=(0, m.x[0], 9 * once(m.length)))
    m.cost = pyo.Objective(expr=twice(m.x[0] + once(m.x[0] * m.x[1])) * once(once(m.x[1])) + twice(m.x[1]) ** 2)
    program, point, steps = Program(m), np.array([0.8, 0.5]), 1e-4 * np.eye(2)
    m.rate = rate

    def cost(x):
        program.load(x)
        return pyo.value(m.cost)

    def slope(x):
        return np.array([cost(x + step) - cost(x - step) for step in steps]) / 2e-4

    curvature = np.array([slope(point + step) - slope(point - step) for step in steps]) / 2e-4
    numbers = program.instances(program.current_numbers()[None], point[None], np.ones((1, 2)), False)
    f, gradient, _, _ = program.first_order(numbers.start, numbers.inputs)
    hessian = program.second_order(numbers.start, numbers.inputs, np.ones((1, 1)), np.zeros((1, 1)))[0]
    assert f.item() == pytest.approx(cost(point), rel=1e-13)
    assert gradient[0] == pytest.approx(slope(point), rel=1e-6)
    assert hessian[0] == pytest.approx(curvature[program.hessian_at], rel=1e-5)
    assert numbers.upper[0, 0] == pytest.approx(9 * np.expm1(2 * rate) / rate, rel=1e-13)
    own = program.symbolic()
    in_full = ca.Function("in_full", [own["x"], own["p"]], [ca.hessian(own["f"], own["x"])[0]])
    assert in_full(point, numbers.inputs[0]).full() == pytest.approx(curvature, rel=1e-5)
