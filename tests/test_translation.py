"""What the solver is given is what the Pyomo model says."""

import numpy as np
import pyomo.environ as pyo
import pytest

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
