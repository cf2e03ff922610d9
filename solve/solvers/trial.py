"""Which solvers really work here: each is given a small problem whose optimum is known."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError

from ..nlp.program import Program
from . import SOLVERS, choose
from .contract import Task


def trials() -> Iterator[list[str]]:
    """For each solver: its name, whether it works, whether it takes integers, what it is, and its version or mend."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0.1, 9)), pyo.Var(bounds=(0.1, 9))
    model.area = pyo.Constraint(expr=model.x * model.y >= 4)
    model.objective = pyo.Objective(expr=model.x + model.y)
    program = Program(model)
    instance = program.instances(np.zeros((1, 0)), np.array([[3.0, 2.5]]), np.ones((1, 2)))
    for name, kind in SOLVERS.items():
        try:
            choice = choose(name)
            outcome = choice.solver.solve(Task(program, instance, {}, 20))
            works = outcome.verdict == "solved" and outcome.z is not None and np.allclose(outcome.z, 2, atol=0.05)
            detail = choice.note or choice.version if works else f"Installed, but it ended with {outcome.own_status}."
        except InputError:
            works, detail = False, kind.remedy
        yield [name, "yes" if works else "no", "yes" if kind.integers else "no", kind.summary, detail]
