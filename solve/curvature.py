"""The objective's second derivatives in the independent variables, with the others following from the equations.

With equations c(y, x) = 0 that settle x, the Hessian in y is Z'HZ. H is that of the Lagrangian, and Z = d(y, x)/dy.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lotwise.errors import LotwiseError
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Values

from .course import NOISE
from .models import Models, instances
from .native import LOCK
from .nlp.program import Instances, Program

if TYPE_CHECKING:
    import pandas as pd

MOST_STEPS = 20  # of Newton's method, from the simulated stocks to those that meet the model's equations
SETTLED = 1e-10  # a step this small, in scaled variables, leaves an error at the level of rounding
SAME_OBJECTIVE = 1e-6  # the relative accuracy of an optimum's objective
TIED = 1e-9  # a variable with less than this share of its square in the equations' null space cannot move
FLAT = 1e-7  # an eigenvalue of the scaled Hessian below this share of the largest has no certain sign


@dataclass(eq=False)
class Hessian:
    """The derivatives of the objective at a policy, in the variables `names` and in their own units."""

    names: list[str]
    gradient: np.ndarray
    matrix: np.ndarray
    eigenvalues: np.ndarray  # in ascending order
    definiteness: str  # positive definite, negative definite, indefinite or singular

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.matrix, index=self.names, columns=self.names)


class NoHessian(LotwiseError):
    """The objective has no Hessian to give at this policy. The message says why."""


class _Equations:
    """The equality constraints of a program, in its scaled variables."""

    def __init__(self, program: Program, numbers: Instances) -> None:
        self.program, self.numbers, count = program, numbers, len(program.constraints)
        self.rows = np.flatnonzero(numbers.lower[0, :count] == numbers.upper[0, :count])

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
        """The objective's gradient, the residuals and their Jacobian."""
        program = self.program
        _, gradient, g, entries = program.first_order(z[None], self.numbers.inputs)
        jacobian = sparse.csr_array((entries[0], program.jacobian_at), (len(program.constraints), len(z)))
        return gradient[0], (g[0] - self.numbers.lower[0, : g.shape[1]])[self.rows], jacobian[self.rows].tocsc()

    def lagrangian(self, z: np.ndarray, multipliers: np.ndarray) -> sparse.csr_array:
        program = self.program
        weights = np.zeros((1, len(program.constraints) + len(program.bounded)))
        weights[0, self.rows] = multipliers
        entries = program.second_order(z[None], self.numbers.inputs, np.ones((1, 1)), weights)[0][0]
        lower = sparse.csr_array((entries, program.hessian_at), (len(z), len(z)))
        return lower + sparse.tril(lower, -1).T


def _candidates(formulation: Formulation, program: Program) -> dict[int, str]:
    """The columns of the policy's continuous variables, with their names. The independent ones come first."""
    found: dict[int, str] = {}
    for name in (*reversed(formulation.independent), *reversed(formulation.policy)):
        columns, positions = program.slots.get(name, (np.zeros(0, int), None))
        labels = [name] * len(columns) if positions is None else [f"{name}[{i + 1}]" for i in positions]
        found |= {column: label for column, label in zip(columns.tolist(), labels) if not program.integer[column]}
    return found


def _free(jacobian: sparse.csc_array, columns: list[int]) -> list[int]:
    """Those of the columns that the equations leave free to move, while the ones before them are held."""
    count, size = jacobian.shape
    system = sparse.block_array([[sparse.eye_array(size), jacobian.T], [jacobian, None]], format="csc")
    units = np.zeros((size + count, len(columns)))
    units[columns, np.arange(len(columns))] = 1
    projection, free = splu(system).solve(units)[columns], list[int]()
    for place, column in enumerate(columns):
        if len(free) < size - count and projection[place, place] > TIED:
            free.append(column)
            projection = projection - np.outer(projection[:, place], projection[place]) / projection[place, place]
    return free


def _definiteness(matrix: np.ndarray) -> str:
    """Judged with a diagonal of ones, so that the variables' units do not matter."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes = np.where(sizes > FLAT * sizes.max(), sizes, sizes.max() or 1)
    values = np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))
    up, down = (np.count_nonzero(sign * values > FLAT * np.abs(values).max()) for sign in (1, -1))
    if len(values) in (up, down):
        return "positive definite" if up else "negative definite"
    return "indefinite" if up and down else "singular"


def _program(formulation: Formulation, p: SimpleNamespace, policy: Values) -> tuple[Program, Instances]:
    """The model of the policy's case. A guess gives the variables that a result does not report."""
    shape = Shape(round(policy["m"]) if formulation.horizon else None)
    start = formulation.start_at(p, shape, next(iter(formulation.guesses(p, shape)), {}) | policy)
    program = Models(formulation).program(p, start.shape)
    return program, instances(program, p, [start])


@np.errstate(all="ignore")
def hessian_at(formulation: Formulation, p: SimpleNamespace, policy: Values, objective: float) -> Hessian:
    """`objective` is what the model must give at the policy, if it is the one that was solved."""
    with LOCK:
        program, numbers = _program(formulation, p, policy)
        equations, z = _Equations(program, numbers), numbers.start[0].copy()
        candidates = _candidates(formulation, program)
        try:
            free = _free(equations.at(z)[2], list(candidates))
            if not free:
                raise NoHessian("There is no Hessian, since no continuous variable is free.")
            order = [*formulation.independent, *formulation.policy]
            free.sort(key=lambda column: order.index(candidates[column].partition("[")[0]))
            following = np.setdiff1d(np.arange(len(z)), free)
            if len(following) != len(equations.rows):
                raise NoHessian("There is no Hessian, since the policy's variables do not settle all the others.")
            for _ in range(MOST_STEPS if len(following) else 0):
                _, residuals, jacobian = equations.at(z)
                step = splu(jacobian[:, following]).solve(residuals)
                z[following] -= step
                if np.abs(step).max() < SETTLED:
                    break
            gradient, _, jacobian = equations.at(z)
            tangents, multipliers = np.zeros((len(z), len(free))), np.zeros(0)
            tangents[free, np.arange(len(free))] = 1
            if len(following):
                factors = splu(jacobian[:, following])
                tangents[following] = -factors.solve(jacobian[:, free].toarray())
                multipliers = -factors.solve(gradient[following], "T")
        except RuntimeError:  # what splu raises for a singular matrix
            raise NoHessian("There is no Hessian, since the model's equations are singular at this policy.") from None
        if not math.isclose(program.report(z[None], numbers)[0][0], objective, rel_tol=SAME_OBJECTIVE):
            raise NoHessian("There is no Hessian, since the objective that was solved is not the problem's own.")
        scaled = tangents.T @ (equations.lagrangian(z, multipliers) @ tangents)
    if not np.isfinite(scaled).all():
        raise NoHessian("There is no Hessian, since the objective is infinitely steep at this policy.")
    scaled[np.abs(scaled) < NOISE * np.abs(scaled).max()] = 0
    factor, units = program.sign * numbers.f_scale[0, 0], numbers.x_scale[0, free]
    matrix = factor * (scaled + scaled.T) / 2 / np.outer(units, units)
    return Hessian(
        [candidates[column] for column in free],
        factor * (gradient @ tangents) / units,
        matrix,
        np.linalg.eigvalsh(matrix),
        _definiteness(factor * scaled),
    )
