"""A Pyomo model compiled once: minimise f(z) subject to bounds on z and g(z), in scaled variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import is_not
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError

from .components import leaf_states, refuse_untranslated, structure
from .kernel import Kernel, beside
from .repeated import as_parabolas, written_out
from .translate import Translator


@dataclass
class Instances:
    """Numbers for one program, with a row for each problem. Everything but the scales is scaled."""

    inputs: np.ndarray  # what the kernels take: parameters, then the scales of x, g and f
    start: np.ndarray
    lower: np.ndarray  # of g, then of z
    upper: np.ndarray
    x_scale: np.ndarray
    g_scale: np.ndarray
    f_scale: np.ndarray

    def __getitem__(self, rows: Any) -> "Instances":
        return Instances(*[table[rows] for table in vars(self).values()])


def _column(items: Sequence[ca.SX]) -> ca.SX:
    column = ca.vcat(items) if items else ca.SX(0, 1)
    return column if column.is_dense() else ca.densify(column)


class Program:
    """`reported` are further expressions to evaluate at solutions, in named groups.

    With `any_feasible`, a model without an objective asks for a feasible point.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        reported: Mapping[Any, Sequence[Any]] | None = None,
        any_feasible: bool = False,
    ) -> None:
        refuse_untranslated(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.has_objective = bool(objectives)
        if any_feasible and self.constraints and not objectives:
            objectives = [pyo.Objective(expr=0)]
            objectives[0].construct()
        if len(objectives) != 1:
            mend = "Deactivate all but one." if objectives else "Add or activate one."
            raise InputError(f"the model has {len(objectives)} active objectives. {mend}")
        self.model, self.objective = model, objectives[0]
        self.sign = 1.0 if self.objective.sense == pyo.minimize else -1.0
        translate = Translator()
        sides = [constraint.to_bounded_expression() for constraint in self.constraints]
        translated: list[ca.SX] = []
        for owner, body in zip([self.objective, *self.constraints], [self.objective.expr, *(x[1] for x in sides)]):
            try:
                translated.append(translate(body))
            except InputError as error:
                raise InputError(f"{owner.name}: {error}") from None
        objective, bodies = translated[0], _column(translated[1:])
        groups = {key: [translate(item) for item in items] for key, items in (reported or {}).items()}
        self.variables, self.parameters = translate.variables, translate.parameters
        ranges = [(low, high) for low, _, high in sides] + [(v.lower, v.upper) for v in self.variables]
        lower = _column([translate(-np.inf if low is None else low) for low, _ in ranges])
        upper = _column([translate(np.inf if high is None else high) for _, high in ranges])
        self.leaves = translate.editable
        self.integer = np.array([not variable.is_continuous() for variable in self.variables], bool)
        self.bounded = np.flatnonzero([low is not None or high is not None for low, high in ranges[len(sides) :]])

        self.z, numbers = _column(translate.scaled), _column(translate.inputs)
        g_scale, f_scale = ca.SX.sym("g", len(sides)), ca.SX.sym("f")
        self.inputs = ca.vertcat(numbers, _column(translate.scales), g_scale, f_scale)
        self._scaled = [ca.densify(self.sign * objective / f_scale), ca.densify(bodies / g_scale)]
        self._repeated = list(translate.repeated.values())
        differentiable, evaluable = as_parabolas(self._repeated)
        f, g = differentiable(*self._scaled)
        jacobian = ca.jacobian(g, self.z)
        self.jacobian_at = tuple(np.array(index, int) for index in jacobian.sparsity().get_triplet())
        gradient = ca.densify(ca.gradient(f, self.z))
        self.first_order = Kernel([self.z, self.inputs], evaluable(f, gradient, g, jacobian))
        self._bounds = Kernel([numbers], evaluable(lower, upper))
        figures = _column([objective, *(item for group in groups.values() for item in group)])
        self._report = Kernel([self.z, self.inputs], evaluable(figures))
        ends = np.cumsum([1, *map(len, groups.values())])
        self._groups = {key: slice(start, end) for key, start, end in zip(groups, ends, ends[1:])}
        # For Newton's method the variables' bounds are further constraints, with multipliers after those of g.
        rows = _column([g, *(translate.scaled[column] for column in self.bounded)])
        weight, multipliers = ca.SX.sym("w"), ca.SX.sym("l", rows.numel())
        hessian, slope = ca.hessian(weight * f + ca.dot(multipliers, rows), self.z)
        hessian, normals = ca.tril(hessian), _column([jacobian.nz[:].reshape((-1, 1)), ca.SX.ones(len(self.bounded))])
        self.hessian_at = tuple(np.array(index, int) for index in hessian.sparsity().get_triplet())
        self.second_order = Kernel(
            [self.z, self.inputs, weight, multipliers], evaluable(hessian, ca.densify(slope), rows, normals)
        )
        self.cache: dict[Any, Any] = {}  # what solvers keep between solves

    def symbolic(self) -> dict[str, ca.SX]:
        """The problem as CasADi's solvers take it."""
        f, g = written_out(self._repeated)(*self._scaled)
        return {"x": self.z, "p": self.inputs, "f": f, "g": g}

    @cached_property
    def slots(self) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
        """For each Var component by name: its columns in z, and if it is indexed their positions within it."""
        columns = {id(variable): column for column, variable in enumerate(self.variables)}
        slots = {}
        for component in self.model.component_objects(pyo.Var):
            pairs = [(columns[id(v)], position) for position, v in enumerate(component.values()) if id(v) in columns]
            if pairs:
                slots[component.name.removesuffix("_")] = (
                    np.array(pairs)[:, 0],
                    np.array(pairs)[:, 1] if component.is_indexed() else None,
                )
        return slots

    def current_numbers(self) -> np.ndarray:
        """The values that the model's parameters have now."""
        numbers = [parameter(exception=False) for parameter in self.parameters]
        if None in numbers:
            raise InputError(f"{self.parameters[numbers.index(None)].name} has no value. Give it one.")
        return np.array(numbers, float)

    def current_point(self) -> np.ndarray:
        return np.array([variable.value or 0.0 for variable in self.variables], float)

    @np.errstate(all="ignore")
    def instances(self, numbers: np.ndarray, x: np.ndarray, x_scale: np.ndarray, balance: bool = True) -> Instances:
        """With `balance`, scale each constraint and the objective by its size at x, so that units do not matter."""
        rows, count = len(x), len(self.constraints)
        x_scale = np.where(self.integer, 1.0, x_scale)
        lower, upper = self._bounds(numbers)
        z = np.minimum(np.maximum(x, lower[:, count:]), upper[:, count:]) / x_scale
        g_scale, f_scale = np.ones((rows, count)), np.ones((rows, 1))
        if balance:
            f, gradient, g, jacobian = self.first_order(z, beside(numbers, x_scale, g_scale, f_scale))
            steepest = np.zeros((count, rows))
            np.fmax.at(steepest, self.jacobian_at[0], np.abs(jacobian.T))
            g_scale = _usable(steepest.T, np.fmax(np.abs(g), 1))
            f_size = np.maximum(
                np.abs(f) / max(len(self.variables) / 4, 1), np.abs(gradient).max(1, initial=0)[:, None]
            )
            f_scale = _usable(f_size, f_scale)
        scale, inputs = beside(g_scale, x_scale), beside(numbers, x_scale, g_scale, f_scale)
        return Instances(inputs, z, lower / scale, upper / scale, x_scale, g_scale, f_scale)

    def rescaled(self, instances: Instances, g_scale: np.ndarray, f_scale: np.ndarray) -> Instances:
        """The same problems with other scales for the constraints and the objective."""
        old, x_scale = instances, instances.x_scale
        inputs = beside(old.inputs[:, : len(self.parameters)], x_scale, g_scale, f_scale)
        ratio = beside(old.g_scale / g_scale, np.ones(x_scale.shape))
        return Instances(inputs, old.start, old.lower * ratio, old.upper * ratio, x_scale, g_scale, f_scale)

    def report(self, z: np.ndarray, instances: Instances) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        """The objective and the reported groups, unscaled."""
        (table,) = self._report(z, instances.inputs)
        return table[:, 0], {key: table[:, columns] for key, columns in self._groups.items()}

    def prices(self, multipliers: np.ndarray, instances: Instances) -> np.ndarray:
        """Shadow prices: the change in the objective per unit by which a bound on g or x is raised."""
        return -self.sign * multipliers * instances.f_scale / beside(instances.g_scale, instances.x_scale)

    def load(self, x: np.ndarray) -> None:
        """Store a point in the Pyomo model."""
        for variable, value in zip(self.variables, x.tolist()):
            variable.set_value(value, skip_validation=True)


def _usable(scale: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(scale) & (scale > 0), scale, otherwise)


class Compiler:
    """Keeps the program of the last model that it saw, for as long as only that model's numbers change."""

    def __init__(self, any_feasible: bool = False) -> None:
        self.any_feasible = any_feasible
        self.kept: tuple[list[Any], Program] | None = None

    def __call__(
        self, model: pyo.ConcreteModel, reported: Callable[[Any], Mapping[Any, Sequence[Any]]] | None = None
    ) -> Program:
        parts = structure(model)
        if self.kept is not None:
            before, program = self.kept
            now = parts + leaf_states(program.leaves)
            if len(now) == len(before) and not any(map(is_not, now, before)):
                return program
        program = Program(model, reported(model) if reported else None, self.any_feasible)
        self.kept = parts + leaf_states(program.leaves), program
        return program
