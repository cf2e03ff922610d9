"""From a problem with items to its result: an optimum only if every item passes its check and none can do better."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from lotwise import __version__
from lotwise.errors import InputError
from lotwise.formulations.items.joint import Index, term_name
from lotwise.formulations.items.several import FACTOR, Several
from lotwise.formulations.toolkit.algebra import param_of
from lotwise.formulations.toolkit.formulation import Shape

from ..answer import Answer
from ..attempts import NEWTON, OutOfTime, Settings
from ..check import CANCELLING, TOLERANCE
from ..engine import solve_rows
from ..models import Models
from ..native import LOCK
from ..result import SolverReport
from ..search.tolerances import beats
from ..verdict import TIME_IS_UP
from .joint import Joint
from .market import Market, Plan
from .options import row_of
from .prices import Balance
from .result import ItemsResult
from .search import Found, Search
from .seeds import Seeds, seeds

MOST_NAMED = 3  # items in one message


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
                _blame_item(market, start, result)
            else:
                answer.plan = found.plan or found.survey.best.first
                _conclude(market, found, result, settings)
    except OutOfTime:
        result.status, result.message = "limit", TIME_IS_UP
    if result.solver:
        result.solver.seconds = time.perf_counter() - began
    return answer


def _blame_item(market: Market, start: Seeds, result: ItemsResult) -> None:
    """Say what the search of the item that has no option says by itself."""
    label = market.several.labels[start.item]
    p = row_of(market.numbers(start.offer), start.item)
    (alone,) = solve_rows(market.models, [p], Shape(), market.settings)
    if alone.refusal:
        raise InputError(f"items, {label}: {alone.refusal}")
    if start.pool is not None or alone.best:
        result.message = (
            "No plan was found to start from. Check the shared costs, or give the shared decisions a start."
        )
    else:
        result.status = alone.result.status
        result.message = f"The item in {label} has no optimum{_at(start.offer.decided)}. {alone.result.message}"


def _at(decided: Mapping[str, float]) -> str:
    return f" at {', '.join(f'{name} = {x:.6g}' for name, x in decided.items())}" if decided else ""


def _named(several: Several, items: Sequence[int]) -> str:
    more = f" and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return ", ".join(several.labels[item] for item in items[:MOST_NAMED]) + more


def _conclude(market: Market, found: Found, result: ItemsResult, settings: Settings) -> None:
    several, plan, sign = market.several, found.plan, market.options.sign
    feasible = [x.feasible for x in found.survey.points if x.feasible]
    rival = min(feasible, key=lambda x: x.merit, default=None)
    if plan is None and rival is None and found.bound == np.inf:
        _infeasible(found.survey.best, result)
    elif plan and found.survey.runaway:
        result.status = "unbounded"
        result.message = (
            f"There is no optimum: {found.survey.runaway}. A plan that gives {sign * plan.merit:.8g}"
            f"{_at(plan.offer.decided)} still improves. Give the decision a min or a max."
        )
    elif plan and (option := plan.unsolved):
        p, policy = row_of(market.numbers(plan.offer), option.item), market.options.named(option)
        label = several.labels[option.item]
        if option.runaway and not _gap(found, plan):
            result.status = "unbounded"
            result.message = (
                f"There is no optimum: for the item in {label}, {market.item.reason(p, option.runaway, policy, None)}. "
                f"A plan that gives {sign * plan.merit:.8g} still improves. Add a limit, or leave the item out."
            )
        else:
            result.message = (
                f"No optimum is certain. The best plan met gives {sign * plan.merit:.8g}, but its policy for the item "
                f"in {label} is not an optimum. Add limits for each item, or leave that one out."
            )
    elif plan is None or (rival and beats(rival.merit + TOLERANCE * abs(rival.merit), plan.merit, plan.size)):
        met = (
            f" A feasible plan that gives {sign * rival.merit:.8g}{_at(rival.offer.decided)} was met." if rival else ""
        )
        result.message = (
            f"No checked optimum of the items together was found.{met} Fix a shared decision, or add limits."
        )
    elif found.beaten is not None:
        label = several.labels[found.beaten]
        result.message = f"No optimum is certain: every challenge found a better policy, last for the item in {label}."
    else:
        fill(market, plan, result, settings)
        _add_doubts(market, found, plan, result)


def _infeasible(nearest: Balance, result: ItemsResult) -> None:
    plan, parts = nearest.plan, []
    result.status = "infeasible"
    for limit, excess, gap in zip(plan.ledger.shared.limits, plan.excess, plan.gaps) if nearest.unmet else ():
        left, right = plan.ledger.sides(limit)
        result.limits[limit.name] = {"left": left, "right": right, "shadow_price": np.nan}
        if excess > TOLERANCE or excess == plan.excess.max():
            share = f" or {100 * abs(gap / right):.3g}%" if right else ""
            parts.append(f"{limit.name} by {abs(gap):.6g}{share} ({left:.8g} against {right:.8g})")
    if parts:
        missed = f"The nearest plan{_at(plan.offer.decided)} misses {' and '.join(parts)}."
    else:
        missed = "No choice of the items' cases and whole numbers fits them."
    result.message = f"The shared limits cannot be met. {missed} Loosen them, or the items' own limits."


def _gap(found: Found, plan: Plan) -> float:
    """By how much another plan may be better, or 0 if that is within the check's tolerance."""
    gap = plan.merit - found.bound
    return gap if gap > TOLERANCE * max(abs(plan.merit), CANCELLING * plan.size) else 0.0


def _add_doubts(market: Market, found: Found, plan: Plan, result: ItemsResult) -> None:
    gap = _gap(found, plan)
    result.bound = market.options.sign * (plan.merit - gap)
    if gap:
        result.warnings.append(
            "This plan may not be the best, since items jump between cases or whole numbers as the limits are priced. "
            f"Another may be better by up to {gap:.3g}, which is {100 * gap / (abs(plan.merit) or 1):.2g}%."
        )
    if not found.survey.complete:
        result.warnings.append("The shared decisions have too many local optima to compare all. Narrow their ranges.")
    if len(market.several.shared.decisions) > 1:
        result.warnings.append("The shared decisions were searched one at a time, and solved together only locally.")
    result.warnings += [f"In {_named(market.several, items)}: {note}" for note, items in found.notes.items()]


def fill(market: Market, plan: Plan, result: ItemsResult, settings: Settings) -> None:
    """Check the plan by simulation, and put its figures into the result."""
    several, options, sign = market.several, market.options, market.options.sign
    checks = options.checks(plan.chosen, market.numbers(plan.offer))
    worst = max(market.items, key=lambda item: checks[item].relative_error)
    simulated = sum(check.objective for check in checks) + sign * float(plan.ledger.cost)
    result.check = replace(checks[worst], objective=simulated)
    outcome = plan.outcome or NEWTON
    if outcome is NEWTON:
        result.solver = SolverReport("newton", f"lotwise {__version__}", NEWTON.own_status, {}, None)
    else:
        choice, result.log = settings.choice, outcome.log
        result.solver = SolverReport(
            choice.solver.name, choice.version, outcome.own_status, choice.options, outcome.iterations
        )
    if not result.check.passed:
        result.message = f"The item in {several.labels[worst]} failed the simulation check: {checks[worst].note}."
        return
    result.status, result.objective = "local_optimum", sign * plan.merit
    whole = [x.name for x in several.shared.decisions if x.integer]
    result.values = {name: round(x) if name in whole else x for name, x in plan.offer.decided.items()}
    result.costs = costs_of(market, plan)
    for limit, price in zip(several.shared.limits, plan.offer.prices.tolist()):
        left, right = plan.ledger.sides(limit)
        shadow = (-sign if several.shared.loosens(limit) else sign) * price + 0.0
        result.limits[limit.name] = {"left": left, "right": right, "shadow_price": shadow}
        result.shadow_prices |= {limit.name: shadow} if shadow else {}
    result.item_columns, result.item_rows = rows_of(market, plan)
    result.warnings += several.caveats()


def costs_of(market: Market, plan: Plan) -> dict[str, float]:
    own = np.sum([option.terms for option in plan.chosen], axis=0).tolist()
    shared = {term_name(market.several, x): market.options.sign * float(y) for x, y in plan.ledger.costs.items()}
    return dict(zip(market.options.terms, own)) | shared


def rows_of(market: Market, plan: Plan) -> tuple[list[str], list[list[object]]]:
    """Each item's objective and values, and its share of each total under the formula's text."""
    several, whole = market.several, market.item.whole_numbers
    names = {x.name: x.name for x in several.own_values}
    names |= {x.formula.text: x.name for x in several.shared.totals if x.formula.text not in (*names, *several.columns)}
    rows: list[list[object]] = []
    for option in plan.chosen:
        values = market.options.named(option)
        figures = [round(values[name]) if name in whole else values[name] + 0.0 for name in names.values()]
        rows.append([float(option.terms.sum()), *figures])
    return ["objective", *names], rows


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
        result.status = verdict if verdict in ("infeasible", "limit") else "failed"
        result.message = (
            f"No optimum was confirmed: {settings.choice.solver.name} ended with {solution.outcome.own_status}."
        )
        return answer
    fill(market, solution.plan, result, settings)
    assert result.check and result.solver
    result.solver.seconds = time.perf_counter() - began
    if not result.check.passed:
        result.message += " If the policy moved far from the one the model was built for, build it again."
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
