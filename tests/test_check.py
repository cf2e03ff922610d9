"""The simulation is right, and it catches a formulation that is wrong."""

import numpy as np
import pytest
import robustness
from scipy.integrate import solve_ivp
from support import EXAMPLE, ROOT

import lotwise
from lotwise.formulations import Condition, Flow, Phase
from lotwise.formulations.toolkit.simulation import Run


@pytest.mark.parametrize(
    "net",
    [
        lambda t, stock: 50 * np.exp(0.3 * t) - 0.8 * stock,
        lambda t, stock: 20 + 15 * np.sin(9 * t) - 0.01 * stock**2,
        lambda t, stock: 100 - 400 * stock,
    ],
)
def test_the_integrator_agrees_with_scipy(net):
    run = Run([Phase("one", 0, 3.0, lambda t, stock: Flow(production=net(t, stock), costs={"area": stock}))])
    truth = solve_ivp(lambda t, y: [net(t, y[0]), y[0]], (0, 3), [0, 0], "LSODA", rtol=1e-12, atol=1e-13).y[:, -1]
    assert [run.tracks[0].last.item(), run.costs["area"].item()] == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("power", [-0.99, -0.75, -2 / 3, 0.5])
def test_rates_that_are_infinite_at_the_start_are_integrated(power):
    run = Run([Phase("one", 0, 2.0, lambda t, stock: Flow(costs={"cost": t**power}))])
    assert run.costs["cost"].item() == pytest.approx(2 ** (power + 1) / (power + 1), rel=1e-9)


def test_noise_in_a_vanishing_stock_is_not_taken_for_an_infinite_rate():
    problem, _ = robustness.drawn("ramp-weibull-backlog", 1, 411)  # a Weibull shape of 0.04
    assert problem.solve().objective == pytest.approx(35345.601)


def test_growth_beyond_the_mesh_is_not_called_accurate():
    run = Run([Phase("one", 0, 1.0, lambda t, stock: Flow(demand=1.0, spoilage=1e5 * stock), delivered=True)])
    assert not run.error.item() < 1e-6


def test_a_condition_counts_with_its_worst_part():
    run = Run([Phase("one", 0, 1.0, lambda t, stock: Flow(production=1.0))], rows=2)
    conditions = [Condition("parts", np.array([[0, 1], [-3, 0], [2, 0]]), 10), Condition("whole", 1, 4)]
    assert run.violations(conditions).tolist() == [[[0.3, 0.1]], [[0.25, 0.25]]]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('"setup": m.setup_cost', '"setup": 1.0001 * m.setup_cost'),
        ("falling(m.t3, m.t4))", "rising(m.t3, m.t4))"),
        ("m.max_stock == demanded(m.t3, m.t4)", "m.max_stock == 1.001 * demanded(m.t3, m.t4)"),
        ("m.production_ratio * demanded(m.t1, m.t3)", "demanded(m.t1, m.t3)"),
    ],
)
def test_a_planted_wrong_term_is_caught(right, wrong, write, cli):
    text = (ROOT / "formulations" / "exponential_backlog.py").read_text(encoding="utf-8")
    assert right in text
    path = write("planted.py", text.replace(right, wrong))
    with pytest.raises(lotwise.SolveError, match="from 5 starts: the solution failed the simulation check") as caught:
        lotwise.load("exponential-backlog", formulation=path).solve()
    assert "Number of Iterations" in caught.value.log
    result = cli("solve", "exponential-backlog", "--formulation", path, "--json", code=1).json
    assert (result["status"], result["objective"], result["check"]["passed"]) == ("failed", None, False)


def test_a_bad_first_start_is_tried_again_from_another(write):
    text = EXAMPLE.read_text().replace(
        '"setup": m.setup_cost,', '"setup": m.setup_cost + 0 * m.t1 + 1e-30 * pyo.log(m.cycle_length - 1),'
    )
    result = lotwise.load("imperfect-epq", formulation=write("late.py", text)).solve()
    assert result.objective == pytest.approx(lotwise.load("imperfect-epq", formulation=EXAMPLE).solve().objective)
