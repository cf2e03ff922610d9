"""Cycles of many seasons, against the closed form of a demand a + b*sin(w*t)."""

import numpy as np
import pytest
from support import depletion, equations

import lotwise
from lotwise.formulations.phased.simulation import ROUGH, SKETCH, simulate
from lotwise.formulations.toolkit.formulation import Shape
from lotwise.solve.attempts import Settings, attempt
from lotwise.solve.models import Models

W = 2 * np.pi / 7


def seasonal(demand="40 + 32*sin(2*pi*t/7)", holding=0.008):
    costs = {"order": 2500, "hold": f"{holding}*integral(I)"}
    return lotwise.load(equations(depletion(f"-({demand})"), parameters={}, costs=costs))


def cost(length, holding=0.008):
    held = 20 * length**2 + 32 * (np.sin(W * length) / W**2 - length * np.cos(W * length) / W)
    return (2500 + holding * held) / length


@pytest.mark.parametrize("seasons", [3.3, 18.1, 120.7, 700.2])
@np.errstate(all="ignore")
def test_hundreds_of_seasons_are_simulated(seasons):
    outline, names = seasonal()._formulation.outline, {"T": np.array([7 * seasons])}
    for run, error in ((simulate(outline, names), 1e-11), (simulate(outline, names, care=ROUGH), 1e-6)):
        assert not run.unknown[0]
        assert sum(run.terms().values()) == pytest.approx(cost(7 * seasons), rel=error)


@np.errstate(all="ignore")
def test_a_rate_that_is_also_infinite_at_the_start_is_simulated():
    run = simulate(seasonal("40 + 32*sin(2*pi*t/7) + 1/sqrt(t)")._formulation.outline, {"T": np.array([1000.0])})
    assert not run.unknown[0]
    assert sum(run.terms().values()) == pytest.approx(cost(1000) + 0.008 * 2 / 3 * 1000**0.5, rel=1e-10)


@pytest.mark.parametrize(("demand", "length"), [("40 + 32*sin(t)", 1e7), ("max(0, 40*sin(t))", 500)])
@pytest.mark.parametrize("care", [SKETCH, ROUGH])
@np.errstate(all="ignore")
def test_too_many_seasons_are_unknown(demand, length, care):
    run = simulate(seasonal(demand)._formulation.outline, {"T": np.array([1.0, length])}, 2, care)
    assert run.unknown.tolist() == [False, True]


def test_the_model_of_two_hundred_seasons_is_solved():
    problem, lengths = seasonal(holding=6e-5), np.linspace(1440, 1444, 400_001)
    formulation, p = problem._formulation, problem._p
    start = formulation.start_at(p, Shape(), {"T": lengths[cost(lengths, 6e-5).argmin()] + 0.01})
    program = Models(formulation).program(p, start.shape)
    (solved,) = attempt(formulation, program, [p], [start], Settings(newton_first=True))
    assert solved.status == "local_optimum"
    assert solved.objective == pytest.approx(cost(lengths, 6e-5).min(), rel=1e-8)
