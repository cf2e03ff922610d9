"""Proofs of described models. They must cover every case and every whole number, or say that they do not."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from support import composed, shared

import lotwise
from lotwise.solve import certificate
from lotwise.solve.proof.covering import Cover
from lotwise.solve.proof.intervals import Interval
from lotwise.solve.proof.ratio import Level
from lotwise.solve.solvers.contract import Outcome
from lotwise.solve.solvers.scip import Scip

LIMITS = {"cycle_length": {"min": 0.1, "max": 5}}


def cycle(holding=2, **system):
    return composed(demand=100, limits=LIMITS, costs={"setup": 100, "holding": holding}, **system)


def formula(cost, **decisions):
    return lotwise.load({"model": "equations", "decisions": decisions, "costs": {"cost": cost}})


def misled(monkeypatch, **pins):
    """Make the local search return the best policy with these values, as if it had missed all others."""
    solve_rows = certificate.solve_rows

    def pinned(models, rows, shape, settings):
        return solve_rows(models, rows, replace(shape, pins=tuple(pins.items())), settings)

    monkeypatch.setattr(certificate, "solve_rows", pinned)


def why_not(result):
    assert result.status == "local_optimum"
    (warning,) = (text for text in result.warnings if "did not prove" in text)
    return warning


def test_a_narrow_dip_that_the_local_search_misses_is_found():
    problem = formula("x + 1/x + 5 - 12*exp(-((x - 7.313)/0.002)^2)", x={"min": 0.1, "max": 10})
    assert problem.solve().objective == pytest.approx(7)
    model = problem.build()
    result = problem.solve(model=model, solver="scip")
    assert (result.status, result.objective) == ("global_optimum", pytest.approx(7.313 + 1 / 7.313 - 7, rel=1e-5))
    assert model.x.value == pytest.approx(7.313)
    assert "improved on the local optimum of 7" in result.warnings[0]


# The EOQ of 1 costs 200, and is a local optimum. From T = 3 on, holding is cheaper, and T = 3 costs 100/3 + 150.
DISCOUNTED, LEAST = "where(T >= 3, 1, 2)", 100 / 3 + 150


def test_a_local_optimum_is_not_confirmed_when_another_case_is_better(monkeypatch):
    misled(monkeypatch, cycle_length=1.0)
    result = cycle(DISCOUNTED).solve(certify=True)
    assert (result.status, result.objective) == ("global_optimum", pytest.approx(LEAST))
    assert result.solver.bound <= LEAST
    assert result.check.passed
    assert result.cases[0].objective == result.optima[0].objective == result.objective


def test_nor_is_it_confirmed_when_the_better_policy_cannot_be_reached(monkeypatch):
    misled(monkeypatch, cycle_length=1.0)
    monkeypatch.setattr(Cover, "_follow", lambda *_: None)
    result = cycle(DISCOUNTED).solve(certify=True)
    assert "met a better point" in why_not(result)
    assert result.objective == pytest.approx(200)
    assert result.solver.bound <= LEAST


@pytest.mark.parametrize(
    ("holding", "rate"),
    [
        ("steps(t, 1, 0.5, 2, 0.9, 4)", lambda t, length: 1 if t < 0.5 else 2 if t < 0.9 else 4),
        ("where(I > 80, 4, 1)", lambda t, length: 4 if length - t > 0.8 else 1),
    ],
)
def test_switches_within_a_phase_are_covered(holding, rate, monkeypatch):
    def cost(length):
        kinks = [t for t in (0.5, 0.9, length - 0.8) if 0 < t < length]
        return (100 + quad(lambda t: rate(t, length) * 100 * (length - t), 0, length, points=kinks or None)[0]) / length

    least = minimize_scalar(cost, bounds=(0.1, 5), options={"xatol": 1e-9}).fun
    misled(monkeypatch, cycle_length=0.3)  # in which nothing switches
    result = cycle(holding).solve(certify=True)
    assert (result.status, result.objective) == ("global_optimum", pytest.approx(least))
    assert least * (1 - 1e-4) <= result.solver.bound <= least


def test_a_switch_that_may_turn_back_is_no_proof():
    result = cycle("where((t - 0.5)^2 < 0.01, 1, 2)").solve(certify=True, time_limit=10)
    assert "may switch more than once" in why_not(result)


def test_every_whole_number_is_covered(monkeypatch):
    misled(monkeypatch, n=1.0)
    decisions = {"x": {"min": 0.1, "max": 10}, "n": {"min": 1, "max": 6, "integer": True}}
    result = formula("x + n/x - where(abs(n - 5) < 0.5, 3, 0)", **decisions).solve(solver="scip")
    assert (result.status, result.values["n"]) == ("global_optimum", 5)
    assert result.objective == pytest.approx(2 * 5**0.5 - 3)


def test_a_whole_number_with_no_max_is_no_proof():
    problem = formula("x + n/x", x={"min": 0.1, "max": 10}, n={"min": 1, "integer": True})
    assert "covers n = 1 only" in why_not(problem.solve(solver="scip"))


def test_a_time_with_no_max_is_no_proof():
    assert "nothing provable bounds cycle_length" in why_not(shared("eoq").solve(certify=True))


def test_a_solver_that_finds_every_case_empty_is_not_believed(monkeypatch):
    monkeypatch.setattr(Scip, "run", lambda self, task: Outcome("infeasible", "provenInfeasible"))
    assert "cannot be right" in why_not(cycle(DISCOUNTED).solve(solver="scip"))


def test_only_an_inexact_mesh_gets_a_warning():
    assert cycle().solve(certify=True).warnings == []
    decaying = cycle(deterioration=0.1).solve(certify=True)
    assert decaying.status == "global_optimum"
    assert "discretisation's" in decaying.warnings[0]


def cap(model):
    model.cap = pyo.Constraint(expr=model.max_stock <= 250)


def rent(model):
    model.objective.expr = model.objective.expr + 3 * model.max_stock


@pytest.mark.parametrize(("edit", "least"), [(cap, 200), (rent, 400)])
def test_an_edit_is_proved_in_every_case(edit, least):
    """Either edit takes the optimum from T = 3 to the other case."""
    problem = cycle(DISCOUNTED)
    model = problem.build()
    edit(model)
    for result in (problem.edited(edit).solve(certify=True), problem.solve(model=model, certify=True)):
        assert result.status == "global_optimum"
        assert least * (1 - 1e-4) <= result.solver.bound <= least
    assert pyo.value(model.objective) == pytest.approx(least)


def test_an_edit_that_widens_a_range_widens_the_proof():
    problem = formula("x + 1/x + 5 - 15*exp(-((x - 12.313)/0.002)^2)", x={"min": 0.1, "max": 10})
    result = problem.edited(lambda model: model.x.setub(20)).solve(solver="scip")
    assert result.solver.bound <= 12.313 + 1 / 12.313 - 10


def test_an_edit_of_one_case_is_no_proof():
    def edit(model):
        next(iter(model.duration.values())).setub(4)

    assert "belongs to one case" in why_not(cycle(DISCOUNTED).edited(edit).solve(certify=True))


def test_a_papers_model_keeps_its_region_under_an_added_constraint():
    def edit(model):
        model.cap = pyo.Constraint(expr=model.max_stock <= 9)

    assert shared("exponential-backlog").edited(edit).solve(certify=True).status == "global_optimum"


def test_a_named_global_solver_takes_the_users_integer_variables():
    problem = shared("power-demand")
    model = problem.build()
    model.either = Disjunction(expr=[[model.t1 <= 0.3], [model.t1 >= 1.5]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=10)
    least = min(problem.solve(fix={"t1": end}).objective for end in (0.3, 1.5))
    result = problem.solve(model=model, solver="scip")
    assert (result.status, result.objective) == ("global_optimum", pytest.approx(least))


def test_a_bound_without_the_division_bounds_the_ratio():
    rng = np.random.default_rng(0)
    for level in rng.normal(0, 3, 50):
        amount, per = rng.normal(0, 3, 4), rng.uniform(0.1, 5, 4)
        restated = min(level + (amount - level * per) / 2)
        assert Level(level, 2, Interval(per.min(), per.max())).bound(restated) <= min(amount / per)
    assert Level(1, 2, Interval(0, 5)).bound(1) == -math.inf  # a cycle of no length has any cost per unit time
