"""From a problem with items, or a model that was built from one, to its result."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError
from lotwise.formulations.items.joint import Index
from lotwise.formulations.items.several import FACTOR, Several
from lotwise.formulations.toolkit.algebra import param_of

from ..answer import Answer
from ..attempts import OutOfTime, Settings
from ..models import Models
from ..native import LOCK
from ..verdict import Evidence, give_verdict
from .evidence import of_search, out_of_time, without_start
from .filling import fill
from .joint import Joint
from .market import Market, Plan
from .result import ItemsResult
from .search import Search
from .seeds import seeds


@dataclass(slots=True)
class ItemsAnswer(Answer):
    """`plan` is the optimum's, or else the nearest thing to one that a model can be built around."""

    market: Market | None = None
    plan: Plan | None = None


def solve_items(
    several: Several, models: Models, p: SimpleNamespace, pins: Mapping[str, float], settings: Settings
) -> ItemsAnswer:
    """`models` are the item's. A solver that the user names solves the joint model, and the default one the items."""
    began, result = time.perf_counter(), ItemsResult(several, dict(vars(p)), "failed")
    market = Market(several, models, p, Settings(deadline=settings.deadline, newton_first=True, log=settings.log))
    answer = ItemsAnswer(p, result=result, market=market)
    ranges = {x.name: several.range_of(p, x) for x in several.shared.decisions}
    for name, value in pins.items():
        if not ranges[name][0] <= value <= ranges[name][1]:
            raise InputError(f"{name} is fixed at {value:g}, outside its min and max. Change one of them.")
        ranges[name] = value, value
    try:
        with LOCK:
            start = seeds(market, ranges)
            found = None if start.pool is None else Search(market, ranges, settings).run(start)
            if found is None:
                evidence = without_start(market, start, ranges)
            else:
                answer.plan = found.plan or found.survey.best.first
                evidence = of_search(market, found, result, settings)
    except OutOfTime:
        evidence = out_of_time(market, result)
    give_verdict(result, evidence)
    if result.solver:
        result.solver.seconds = time.perf_counter() - began
    return answer


def solve_built(several: Several, models: Models, model: pyo.ConcreteModel, settings: Settings) -> ItemsAnswer:
    """Solve a model with its own Params and constraints, and store the optimum in its variables."""
    index: Index | None = getattr(model, "lotwise_items", None)
    if index is None or len(model.item) != several.count or index.own.keys() != several.columns.keys():
        raise InputError("this model was not built by this problem with items. Make it with problem.build().")
    began, blocks = time.perf_counter(), list(model.item.values())
    edited = several.with_columns({x: [pyo.value(b.component(y)) for b in blocks] for x, y in index.own.items()})
    p = edited.read({x.name: pyo.value(param_of(model, x.name)) for x in several.common})
    market, result = Market(edited, models, p, settings), ItemsResult(edited, dict(vars(p)), "failed")
    with LOCK:
        joint = Joint(market, model)
        solution = joint.solve(settings)
    answer = ItemsAnswer(p, result=result, market=market, plan=solution.plan)
    if solution.plan is None:
        verdict, result.log = solution.outcome.verdict, solution.outcome.log
        ended = f"No optimum was confirmed: {settings.choice.solver.name} ended with {solution.outcome.own_status}."
        infeasibility = ended if verdict == "infeasible" else ""
        give_verdict(result, Evidence(infeasibility=infeasibility, failure=ended, solver_limit=verdict == "limit"))
        return answer
    failure = fill(market, solution.plan, result, settings)
    assert result.solver
    result.solver.seconds = time.perf_counter() - began
    advice = "If the policy moved far from the one the model was built for, build it again."
    give_verdict(result, Evidence(has_optimum=not failure, failure=f"{failure} {advice}"))
    if failure:
        return answer
    own = {name for name, _ in index.limits.values()}
    rows = (row for row in joint.program.constraints if not row.equality and row.name not in own)
    result.shadow_prices |= {x.name: solution.binding[x.name] for x in rows if x.name in solution.binding}
    if abs(solution.objective - result.objective) > 1e-9 * solution.plan.size:  # more than rounding
        result.costs["added"], result.objective = solution.objective - result.objective, solution.objective
        result.warnings.append(
            "The objective was edited. The check covers the stock paths and the built-in terms only."
        )
    if index.has_cases:
        result.warnings.append("A built model covers one case of each item's switches. No other case was searched.")
    whole = [*several.item.whole_numbers, *(x.name for x in several.shared.decisions if x.integer)]
    if whole and not joint.program.integer.any():
        result.warnings.append(
            f"A built model holds {', '.join(whole)} fixed. To free them, unfix them and use bonmin."
        )
    return answer


def elasticity(answer: ItemsAnswer, name: str, joint: Joint) -> float:
    """The percentage by which the objective rises when a parameter is scaled up by 1%, from two small changes."""
    column = name.removeprefix(FACTOR)
    if name.startswith(FACTOR):
        params = [block.component(joint.index.own[column]) for block in joint.model.item.values()]
    else:
        params = [param_of(joint.model, name)]
    bases, objectives, step = [param.value for param in params], [], 1e-5
    for factor in (1 + step, 1 - step, 1.0):
        for param, base in zip(params, bases):
            param.set_value(factor * base)
        objectives.append(joint.solve(Settings()).objective if factor != 1 else np.nan)
    return (objectives[0] - objectives[1]) / (2 * step * abs(answer.result.objective or np.nan))
