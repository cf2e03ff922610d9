"""The evidence for the verdict on a problem with items, and the warnings that go with an optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.items.several import Several
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Settings
from ..check import CANCELLING, TOLERANCE
from ..engine import solve_rows
from ..search.tolerances import beats
from ..verdict import Divergence, Evidence
from .filling import fill
from .joint import Ranges, fitted, in_time, model_at
from .market import Market, Plan
from .options import Option, row_of
from .prices import Balance
from .result import ItemsResult
from .search import Found
from .seeds import Seeds

MOST_NAMED = 3  # items in one message


def without_start(market: Market, start: Seeds, ranges: Ranges) -> Evidence:
    """What the search of the item that has no option says by itself."""
    label, movable = (
        market.several.labels[start.item],
        any(ranges[x][0] < ranges[x][1] for x in market.several.added.ranges),
    )
    (alone,) = solve_rows(market.models, [row_of(market.numbers(start.offer), start.item)], Shape(), market.settings)
    market.settings.keep_time()
    if alone.refusal:
        raise InputError(f"items, {label}: {alone.refusal}")
    if start.pool is not None or alone.best:
        return Evidence(
            failure="No plan was found to start from. Check the shared costs, or give the shared decisions a start."
        )
    message = f"The item in {label} has no optimum{_at(start.offer.decided)}. {alone.result.message}"
    shown = alone.result.status == "infeasible" and (not movable or _infeasible_throughout(market, start, ranges))
    return Evidence(infeasibility=message if shown else "", failure=message)


def _infeasible_throughout(market: Market, start: Seeds, ranges: Ranges) -> bool:
    """Whether a solver finds no shared decisions that suit the item by itself, or none that suit all the items."""
    numbers = market.numbers(start.offer, free=True)
    (alone,) = solve_rows(market.models, [row_of(numbers, start.item)], Shape(), market.settings)
    market.settings.keep_time()
    if alone.result.status == "infeasible":
        return True
    if market.item.whole or market.item.outline.has_cases or any(x.integer for x in market.several.shared.decisions):
        return False  # the joint model holds one choice of those
    found = [searched.options for searched in market.singles.search(market.items, numbers)]
    chosen = [options[0] for options in found if options]
    if len(chosen) < len(found):
        return False
    starts = in_time((fitted(market, option) for option in chosen), market.settings)
    joint = model_at(market, start.offer.decided, ranges, starts)
    return joint.solve(market.settings).outcome.verdict == "infeasible"


def _at(decided: Mapping[str, float]) -> str:
    return f" at {', '.join(f'{name} = {x:.6g}' for name, x in decided.items())}" if decided else ""


def _named(several: Several, items: Sequence[int]) -> str:
    more = f" and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return ", ".join(several.labels[item] for item in items[:MOST_NAMED]) + more


def of_search(market: Market, found: Found, result: ItemsResult, settings: Settings) -> Evidence:
    """There is an optimum only if every item passes its check and none can do better. It is put into the result."""
    plan, sign = found.plan, market.options.sign
    met = found.survey.feasible
    if plan is None and met is None and found.bound == np.inf and found.beaten is None:
        return Evidence(infeasibility=_least_violation(found.survey.best, result))
    if plan and found.survey.runaway:
        detail = f"A plan that gives {sign * plan.merit:.8g}{_at(plan.offer.decided)} still improves."
        return Evidence(divergence=Divergence(found.survey.runaway, f"{detail} Give the decision a min or a max."))
    if plan and plan.unsolved:
        return _of_unsolved(market, found, plan, plan.unsolved)
    if plan is None or (met and beats(met.merit + TOLERANCE * abs(met.merit), plan.merit, plan.size)):
        seen = f" A feasible plan that gives {sign * met.merit:.8g}{_at(met.offer.decided)} was met." if met else ""
        return Evidence(
            failure=f"No checked optimum of the items together was found.{seen} Fix a shared decision, or add limits."
        )
    if found.beaten is not None:
        label = market.several.labels[found.beaten]
        return Evidence(better_point=f"Every challenge found a better policy, last for the item in {label}.")
    failure = fill(market, plan, result, settings)
    if not failure:
        _add_doubts(market, found, plan, result)
    return Evidence(has_optimum=not failure, failure=failure)


def out_of_time(market: Market, result: ItemsResult) -> Evidence:
    """Put the best feasible plan that passes its check into the result. Its prices are no shadow prices."""
    for plan in market.incumbents:
        unpriced = replace(plan, offer=replace(plan.offer, prices=np.nan * plan.offer.prices), outcome=None)
        if not fill(market, unpriced, result, market.settings):
            result.shadow_prices.clear()
            return Evidence(out_of_time=True)
    result.check = result.solver = None
    return Evidence(out_of_time=True)


def _of_unsolved(market: Market, found: Found, plan: Plan, option: Option) -> Evidence:
    """The best plan has a policy for one item that is no optimum of that item."""
    label, objective = market.several.labels[option.item], market.options.sign * plan.merit
    if option.runaway and not _gap(found, plan):
        p, policy = row_of(market.numbers(plan.offer), option.item), market.options.named(option)
        reason = f"for the item in {label}, {market.item.reason(p, option.runaway, policy, None)}"
        detail = f"A plan that gives {objective:.8g} still improves. Add a limit, or leave the item out."
        return Evidence(divergence=Divergence(reason, detail))
    return Evidence(
        better_point=f"The best plan met gives {objective:.8g}, but its policy for the item in {label} is not an "
        "optimum. Add limits for each item, or leave that one out."
    )


def _least_violation(nearest: Balance, result: ItemsResult) -> str:
    """At prices that dwarf the objective, the items minimise the violation of the limits. That ended above 0."""
    plan, parts = nearest.plan, []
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
    return f"The shared limits cannot be met. {missed} Loosen them, or the items' own limits."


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
