"""ceil and floor: read, simulated, typeset, and in a built model an integer variable that serves every value."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import composed, depletion, equations

import lotwise
from lotwise.formulations.language.reader import constant
from lotwise.formulations.toolkit.formulation import Shape
from lotwise.solve.attempts import Settings, attempt
from lotwise.solve.models import Models


def trucking(freight="95*ceil(I(0)/120)", **keys):
    return lotwise.load(equations(costs={"setup": "A", "holding": "h*integral(I)", "freight": freight}, **keys))


def cost(lot, trucks):
    return (100 + 95 * trucks) * 1200 / lot + 3 * lot


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("ceil(3 + 1e-12)", 3),
        ("ceil(3 + 1e-6)", 4),
        ("floor(3 - 1e-12)", 3),
        ("floor(-2.5)", -3),
        ("ceil(1e-20)", 1),
        ("ceil(max(0.1 + 0.2 - 0.3, 0))", 0),
        ("ceil(3e9)", 3e9),
    ],
)
def test_an_argument_that_ties_with_a_whole_number_is_that_number(text, value):
    assert constant("x", text) == value


@pytest.mark.parametrize(("lot", "trucks"), [(240, 2), (241, 3), (1e-6, 1)])
def test_a_policy_is_simulated_with_its_trucks(lot, trucks):
    problem = trucking()
    run = problem._formulation.run_of(problem._p, {"T": lot / 1200})
    assert sum(run.terms().values()) == pytest.approx(cost(lot, trucks), rel=1e-12)


@pytest.mark.parametrize("freight", ["95*ceil(I(0)/120)", "-95*floor(-I(0)/120)"])
def test_one_program_serves_every_whole_number(freight):
    problem = trucking(freight)
    formulation, p, programs = problem._formulation, problem._p, set()
    models = Models(formulation)
    for trucks in (1, 2, 3, 9):
        start = formulation.start_at(p, Shape(), {"T": (trucks - 0.5) / 10})
        programs.add(program := models.program(p, start.shape))
        (solved,) = attempt(formulation, program, [p], [start], Settings())
        lot = np.clip(math.sqrt((100 + 95 * trucks) * 400), 120 * (trucks - 1), 120 * trucks)
        assert solved.status == "local_optimum"
        assert solved.objective == pytest.approx(cost(lot, trucks), rel=1e-7)
    assert len(programs) == 1


def test_the_best_lot_fills_its_trucks():
    best = min(cost(120 * trucks, trucks) for trucks in range(1, 9))
    assert trucking().solve().objective == pytest.approx(best, rel=1e-9)
    costs = {"setup": "100 + 95*ceil(lot_size/120)", "holding": 6}
    assert composed(demand=1200, costs=costs).solve().objective == pytest.approx(best, rel=1e-9)


def test_the_built_model_has_a_fixed_integer():
    model = trucking().build()
    assert model.ceil_1.fixed and model.ceil_1.is_integer()
    assert model.ceil_1.value == math.ceil(pyo.value(model.T) * 10 - 1e-6)


def test_a_rounded_parameter_follows_its_value():
    problem = trucking("ceil(D/500)")
    for demand in (1200, 1000, 1600):
        setup = 100 + math.ceil(demand / 500)
        assert problem.replace(D=demand).solve().objective == pytest.approx(math.sqrt(12 * setup * demand))


def test_a_name_of_the_user_wins():
    parameters = {"D": 1200, "A": 100, "h": 6, "floor": 20, "ceil_1": 1}
    assert trucking("floor*ceil(ceil_1*T/9)", parameters=parameters).solve().objective == pytest.approx(1200 * 1.2**0.5)
    with pytest.raises(lotwise.InputError, match="floor is not a function"):
        trucking("floor(2*T)", parameters=parameters)
    phase = {"until": "T", "rates": {"floor": "-D"}, "end": {"floor": 0}}
    stocked = equations(phase, costs={"setup": "A", "holding": "h*T*floor(0)/2"})
    assert lotwise.load(stocked).solve().objective == pytest.approx(1200)


def test_what_cannot_be_rounded_is_refused():
    with pytest.raises(lotwise.InputError, match=r"rates.I: floor\(t\) moves with t"):
        lotwise.load(equations(depletion("-D*floor(t)")))
    with pytest.raises(lotwise.InputError, match=r"system.demand.*ceil\(t\) moves with t"):
        composed(demand="100*ceil(t)")
    with pytest.raises(lotwise.InputError, match="a horizon does not allow"):
        composed("horizon", demand=100, horizon_length=2, costs={"setup": "9*ceil(lot_size/12)", "holding": 1})


def test_it_is_typeset():
    problem = trucking()
    assert r"\left\lceil" in " ".join(latex for _, latex in problem._formulation.typeset(problem._p))


def test_a_proof_says_that_it_covers_one_whole_number():
    pytest.importorskip("pyscipopt")
    result = trucking(constraints={"short": "T >= 0.01", "long": "T <= 1"}).solve(certify=True)
    assert result.status == "local_optimum"
    assert any("ceil(" in warning for warning in result.warnings)
