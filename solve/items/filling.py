"""The figures of a plan, checked by simulation and put into a result."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.items.joint import term_name

from ..answer import solver_report
from ..attempts import NEWTON, Settings
from .market import Market, Plan
from .result import ItemsResult


def fill(market: Market, plan: Plan, result: ItemsResult, settings: Settings) -> str:
    """Check the plan by simulation, and put its figures into the result. If the check fails, return why."""
    several, options, sign = market.several, market.options, market.options.sign
    checks = options.checks(plan.chosen, market.numbers(plan.offer))
    worst = max(market.items, key=lambda item: checks[item].relative_error)
    simulated = sum(check.objective for check in checks) + sign * float(plan.ledger.cost)
    result.check = replace(checks[worst], objective=simulated)
    outcome = plan.outcome or NEWTON
    result.solver = solver_report(outcome, outcome.iterations, settings)
    if outcome is not NEWTON:
        result.log = outcome.log
    if not result.check.passed:
        return f"The item in {several.labels[worst]} failed the simulation check: {checks[worst].note}."
    result.objective = sign * plan.merit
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
    return ""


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
