"""What lotwise does not translate is refused by name, and the transformation that it names makes it solvable."""

import math
import re

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.component import ActiveComponent
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from support import shared

import lotwise


def eoq():
    m = pyo.ConcreteModel()
    m.Q = pyo.Var(bounds=(1, 1000), initialize=100)
    m.cost = pyo.Objective(expr=50000 / m.Q + m.Q)
    return m


def complementarity(m):
    m.y = pyo.Var(initialize=1)
    m.mine = Complementarity(expr=complements(m.Q >= 300, m.y >= 0))
    return 300


def arc(m):
    m.y = pyo.Var(bounds=(0, 70))
    m.a, m.b = Port(initialize={"flow": m.Q}), Port(initialize={"flow": m.y})
    m.mine = Arc(source=m.a, destination=m.b)
    return 70


def derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.t)
    m.mine = DerivativeVar(m.stock)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.mine[t] == -m.stock[t])
    m.first, m.last = pyo.Constraint(expr=m.stock[0] == m.Q), pyo.Constraint(expr=m.stock[1] == 10)
    return 10 * math.e


def refusal(solve):
    with pytest.raises(lotwise.InputError, match="mine") as caught:
        solve()
    return str(caught.value)


def transform(model, message):
    for name in re.findall(r'TransformationFactory\("(.+?)"\)', message):
        pyo.TransformationFactory(name).apply_to(model)


@pytest.mark.parametrize("edit", [complementarity, arc, derivative])
def test_a_component_added_after_a_solve_is_refused_until_it_is_transformed(edit):
    m, solver = eoq(), pyo.SolverFactory("lotwise.ipopt")
    solver.solve(m)
    expected = edit(m)
    transform(m, refusal(lambda: solver.solve(m)))
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.Q.value == pytest.approx(expected, rel=1e-6)


def disjunction(m):
    m.mine = Disjunction(expr=[[m.t1 <= 0.3], [m.t1 >= 1.5]])


def logical(m):
    m.side = pyo.BooleanVar([0, 1])
    m.on = pyo.Var([0, 1], within=pyo.Binary)
    for k in (0, 1):
        m.side[k].associate_binary_var(m.on[k])
    m.short, m.long = pyo.Constraint(expr=m.t1 <= 10 - 9.7 * m.on[0]), pyo.Constraint(expr=m.t1 >= 1.5 * m.on[1])
    m.mine = pyo.LogicalConstraint(expr=m.side[0].lor(m.side[1]))


@pytest.mark.parametrize("edit", [disjunction, logical])
def test_bonmin_solves_a_built_model_with_a_choice_once_it_is_transformed(edit):
    problem = shared("power-demand")
    m = problem.build()
    m.t1.setlb(0)
    m.t1.setub(10)
    problem.solve(model=m)
    edit(m)
    transform(m, refusal(lambda: problem.solve(model=m)))
    result = problem.solve(model=m, solver="bonmin")
    assert result.objective == pytest.approx(min(problem.solve(fix={"t1": x}).objective for x in (0.3, 1.5)))
    assert result.objective == pytest.approx(33.672116)


def test_fixing_an_indicator_after_a_solve_is_seen():
    problem = shared("power-demand")
    m = problem.build()
    disjunction(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=10)
    problem.solve(model=m, solver="bonmin")
    for side, t1 in zip(m.mine.disjuncts, (0.3, 1.5)):
        side.indicator_var.fix(True)
        assert problem.solve(model=m, solver="bonmin").values["t1"] == pytest.approx(t1)
        side.indicator_var.unfix()


class Novel(ActiveComponent):
    def __init__(self):
        super().__init__(ctype=Novel)

    def construct(self, data=None):
        self._constructed = True


@pytest.mark.parametrize("kind", [Disjunct, Novel])
def test_any_other_kind_is_refused_in_any_block_while_it_is_active(kind):
    m, solver = eoq(), pyo.SolverFactory("lotwise.ipopt")
    m.part = pyo.Block([1, 2])
    m.part[2].mine = kind()
    assert f"{kind.__name__} part[2].mine" in refusal(lambda: solver.solve(m))
    m.part[2].mine.deactivate()
    pyo.assert_optimal_termination(solver.solve(m))
    m.part[2].mine.activate()
    refusal(lambda: solver.solve(m))


@pytest.mark.parametrize("half", ["mpec.nl", "mpec.standard_form"])
def test_a_complementarity_that_is_left_as_a_mark_is_refused(half):
    m = eoq()
    complementarity(m)
    pyo.TransformationFactory(half).apply_to(m)
    refusal(lambda: pyo.SolverFactory("lotwise.ipopt").solve(m))


def test_integrals_piecewise_functions_and_a_kernel_models_sos():
    solve, m = pyo.SolverFactory("lotwise.ipopt").solve, eoq()
    m.t = ContinuousSet(bounds=(0, 1))
    m.mine = Integral(m.t, wrt=m.t, rule=lambda m, t: m.Q * t**2)
    transform(m, refusal(lambda: solve(m)))
    pyo.assert_optimal_termination(solve(m))
    m = eoq()
    m.mine = PiecewiseLinearFunction(points=[1, 50, 1000], function=math.sqrt)
    m.cap = pyo.Constraint(expr=m.mine(m.Q) <= 9)
    transform(m, refusal(lambda: solve(m)))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    pyo.assert_optimal_termination(solve(m))
    block = pmo.block()
    block.x = pmo.variable_list(pmo.variable(lb=0) for _ in range(2))
    block.cost, block.mine = pmo.objective(sum(block.x)), pmo.sos1(block.x)
    assert "binary variables" in refusal(lambda: solve(block))
