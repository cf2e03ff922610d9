"""A Pyomo model's suffixes as Ipopt's executable uses them, and its solution in Pyomo's own form."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution, SolutionStatus, SolverResults

from lotwise.errors import InputError

from .confirm import Point
from .kernel import beside
from .program import Instances, Program

Model: TypeAlias = BlockData | IBlock


def _given(model: Model, name: str, items: Sequence[ComponentData]) -> np.ndarray:
    """What the suffixes of this name, in any block, say of each item or of its component. NaN where they are silent."""
    entries: dict[int, float] = {}
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == name:  # outer blocks come first, and win
            entries = {id(key): value for key, value in suffix.items()} | entries
    if not entries:
        return np.full(len(items), np.nan)
    owners = [item.parent if isinstance(model, IBlock) else item.parent_component() for item in items]
    return np.array([entries.get(id(x), entries.get(id(owner), np.nan)) for x, owner in zip(items, owners)], float)


def scaled_instance(program: Program) -> Instances:
    """The model's present numbers. With any `scaling_factor`, what has none is scaled by its size at the start."""
    n, count = len(program.variables), len(program.constraints)
    items = [*program.variables, *program.constraints, *[program.objective] * program.has_objective]
    factors = np.append(_given(program.model, "scaling_factor", items), [] if program.has_objective else np.nan)
    if (wrong := np.flatnonzero((factors <= 0) | np.isinf(factors))).size:
        raise InputError(f"the scaling_factor of {items[wrong[0]].name} is {factors[wrong[0]]:g}. Give one above 0.")
    x_scale, g_scale, f_scale = np.split(1 / factors[None], [n, n + count], axis=1)
    numbers, x = program.current_numbers()[None], program.current_point()[None]
    own = program.instances(numbers, x, np.nan_to_num(x_scale, nan=1), balance=not np.isnan(factors).all())
    return program.rescaled(
        own, np.where(np.isnan(g_scale), own.g_scale, g_scale), np.where(np.isnan(f_scale), own.f_scale, f_scale)
    )


def starting_multipliers(program: Program, instance: Instances) -> np.ndarray:
    """Those of `dual`, `ipopt_zL_in` and `ipopt_zU_in`, scaled."""
    model = program.model
    lower, upper = (np.nan_to_num(_given(model, f"ipopt_z{side}_in", program.variables)) for side in "LU")
    prices = np.concatenate([np.nan_to_num(_given(model, "dual", program.constraints)), lower + upper])
    return -program.sign * prices * beside(instance.g_scale, instance.x_scale)[0] / instance.f_scale[0]


def attach_solution(results: SolverResults, program: Program, point: Point, optimal: bool) -> None:
    """Put the point in the results, so that Pyomo's `load_from`, or a kernel model's `load_solution`, takes it."""
    solution, symbols, count = Solution(), SymbolMap(), len(program.constraints)
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.other
    prices = (-program.sign * point.multipliers + 0.0).tolist()
    for row, constraint in enumerate(program.constraints):
        symbols.addSymbol(constraint, f"c{row}")
        solution.constraint[f"c{row}"] = {"Dual": prices[row]}
    for column, (variable, value) in enumerate(zip(program.variables, point.x.tolist())):
        price, at_upper = prices[count + column], point.multipliers[count + column] > 0
        entry = {"Value": value}
        if variable.has_lb():
            entry["ipopt_zL_out"] = 0.0 if at_upper else price
        if variable.has_ub():
            entry["ipopt_zU_out"] = price if at_upper else 0.0
        symbols.addSymbol(variable, f"v{column}")
        solution.variable[f"v{column}"] = entry
    results.solution.insert(solution)
    if isinstance(program.model, IBlock):
        solution.symbol_map, solution.default_variable_value = symbols, None
    else:
        results._smap = symbols  # where `load_from` looks for it
        if not hasattr(program.model, "solutions"):  # a block gets one when it is first solved
            program.model.solutions = ModelSolutions(program.model)


def load_solution(model: Model, results: SolverResults) -> None:
    if isinstance(model, IBlock):
        model.load_solution(results.solution(0))
    else:
        model.solutions.load_from(results)
        results.solution.clear()


def clear_imported(model: Model) -> None:
    """Forget the multipliers of an earlier solve."""
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=False):
        if suffix.local_name in ("dual", "ipopt_zL_out", "ipopt_zU_out") and suffix.import_enabled():
            suffix.clear()
