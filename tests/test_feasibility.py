"""A constraint holds relative to its two sides, and terms that cancel excuse their rounding error only."""

import numpy as np
import pytest
from support import equations

import lotwise
from lotwise.formulations.phased.simulation import simulate

ANNUITY = "w*(exp(0.1*T) - 1)/(0.1*T)"
SPELLINGS = [
    f"{ANNUITY} == 50",
    f"{ANNUITY} - 50 == 0",
    f"{ANNUITY} == z",
    "w*exp(0.1*T)/(0.1*T) - w/(0.1*T) - z == 0",
]


def problem_with(constraint):
    costs = {"setup": "A", "holding": "h*integral(I)", "other": "(w - z)^2*T"}
    decisions = {"w": {"min": 0}, "z": {"min": 0, "max": 50}}
    return lotwise.load(equations(decisions=decisions, costs=costs, constraints={"tied": constraint}))


@np.errstate(all="ignore")
def judged(constraint, **policy):
    """Whether the policy is feasible, and whether it is unknown."""
    problem = problem_with(constraint)
    formulation = problem._formulation
    names = {name: np.array([value], float) for name, value in policy.items()}
    run = simulate(formulation.outline, {x: np.float64(y) for x, y in problem.parameters.items()} | names)
    return bool(run.worst(run.conditions).max() <= 1e-9), bool(run.unknown[0])


def test_evaluate_sees_through_terms_that_cancel():
    problem = problem_with(SPELLINGS[0])
    assert not problem.evaluate({"w": 50.5, "z": 50, "T": 0.01}).feasible
    assert problem.evaluate({"w": 49.975, "z": 50, "T": 0.01}).feasible
    assert "rounding" in problem.evaluate({"w": 70, "z": 50, "T": 1e-18}).violations[0].name


@pytest.mark.parametrize("constraint", SPELLINGS)
@pytest.mark.parametrize("length", [1, 1e-2, 1e-6])
def test_only_the_true_solution_is_feasible(constraint, length):
    exact = 50 * 0.1 * length / np.expm1(0.1 * length)
    assert judged(constraint, w=exact, z=50, T=length) == (True, False)
    assert judged(constraint, w=exact * (1 + 1e-6), z=50, T=length) == (False, False)


@pytest.mark.parametrize("constraint", [*SPELLINGS, f"{ANNUITY} <= 50", "w*(exp(T) - 1)^2/T^2 <= 50"])
def test_a_swamped_constraint_is_unknown_and_not_feasible(constraint):
    assert judged(constraint, w=70, z=50, T=1e-18) == (False, True)


@pytest.mark.parametrize(
    ("constraint", "policy"),
    [
        ("3*(w - T) <= z", {"w": 0.1 + 0.2, "T": 0.3, "z": 0}),
        ("(w - T)*D == 0", {"w": 0.3 * (1 + 1e-11), "T": 0.3, "z": 0}),
        ("z <= 1 - exp(-w)", {"w": 0, "T": 1, "z": 0}),
        ("w - T >= 1e-12", {"w": 1 + 1e-12, "T": 1, "z": 0}),
        (f"{ANNUITY} <= 5000", {"w": 50, "T": 1e-12, "z": 0}),
    ],
)
def test_sides_that_vanish_or_have_room_are_feasible(constraint, policy):
    assert judged(constraint, **policy) == (True, False)


def test_a_limit_is_not_lost_beside_large_terms():
    assert judged("w - T >= 1", w=1e10, T=1e10, z=0) == (False, False)
    assert judged("I + w - 1e12 <= 1200", w=1e12 + 1, z=0, T=1)[0] is False
