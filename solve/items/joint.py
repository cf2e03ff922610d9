"""Solving the one model of all the items: to finish a plan, or because the user built it and may have edited it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from lotwise.formulations.items.joint import Index, build_joint
from lotwise.formulations.toolkit.algebra import component_name
from lotwise.formulations.toolkit.formulation import Shape, Start

from ..attempts import DRIFT, NEWTON, WEAKLY_NEAR, Settings
from ..nlp.newton import NEAR, STRONG, Stationary, newton
from ..nlp.program import Instances, Program
from ..search.solving import MOST_REMESHES
from ..solvers.contract import Outcome, Task
from .market import ACCURATE, Market, Offer, Plan
from .options import Option, row_of

Ranges = Mapping[str, tuple[float, float]]  # of the shared decisions


@dataclass
class Solution:
    """`plan` is there if the point meets the optimality conditions. `binding` has the shadow prices by constraint."""

    outcome: Outcome
    plan: Plan | None = None
    objective: float = np.nan  # the model's own
    binding: Mapping[str, float] = field(default_factory=dict)


class Joint:
    """A model from `build_joint`, compiled."""

    def __init__(self, market: Market, model: pyo.ConcreteModel) -> None:
        self.market, self.model, options = market, model, market.options
        self.index: Index = model.lotwise_items
        blocks, shared = list(model.item.values()), {x: model.component(y) for x, y in self.index.shared.items()}
        reported = {
            "values": [
                shared[name] if name in shared else block.component(component_name(name))
                for block in blocks
                for name in options.names
            ],
            "terms": [block.terms[name] for block in blocks for name in options.terms],
            "decided": list(shared.values()),
        }
        with PauseGC():
            self.program = Program(model, reported)

    def solve(self, settings: Settings, like: Sequence[Option] = ()) -> Solution:
        """From the values in the model, where the optimum is then stored. The new options respond as `like` do."""
        program, factors = self.program, self.model.component("scaling_factor") or {}
        x = program.current_point()
        scale = np.array([1 / factors[v] if v in factors else abs(v.value or 1.0) for v in program.variables])
        numbers = program.instances(program.current_numbers()[None], x[None], scale[None])
        outcome, found = _optimum(program, numbers, settings)
        if found is None:
            return Solution(outcome)
        program.load(found.z[0] * numbers.x_scale[0])
        objective, groups = program.report(found.z, numbers)
        duals = np.where(np.abs(found.multipliers) > STRONG, program.prices(found.multipliers, numbers), 0)[0]
        binding = {row.name: float(dual) for row, dual in zip(program.constraints, duals) if dual}
        places = [self.index.limits.get(limit.name, ("", 0.0)) for limit in self.market.several.shared.limits]
        prices = np.array([sign * binding.get(name, 0.0) for name, sign in places])
        values, terms = (groups[key].reshape(len(self.model.item), -1) for key in ("values", "terms"))
        chosen = [Option(i, values[i], terms[i], like[i].compiled if like else None) for i in self.market.items]
        offer = Offer(dict(zip(self.index.shared, groups["decided"][0].tolist())), prices + 0.0)
        plan = self.market.plan(offer, chosen)
        plan.outcome = outcome
        return Solution(outcome, plan, float(objective[0]), binding)


def _optimum(program: Program, numbers: Instances, settings: Settings) -> tuple[Outcome, Stationary | None]:
    """Newton's method alone if the user named no solver. Else the solver's answer, once Newton's confirms it."""
    if not (settings.explicit or program.integer.any()):
        found = newton(program, numbers, numbers.start)
        if found.optimal[0]:
            return NEWTON, found
    outcome = settings.choice.solver.solve(Task(program, numbers, settings.choice.options, settings.seconds_left))
    if settings.log:
        settings.log(outcome.log)
    if outcome.verdict != "solved" or outcome.z is None:
        return outcome, None
    point = np.reshape(outcome.z, (1, -1))
    for near in (NEAR, WEAKLY_NEAR):
        found = newton(program, numbers, point, near)
        if found.optimal[0] and (np.abs(found.z - point) <= DRIFT * np.maximum(np.abs(point), 1)).all():
            return outcome, found
    return outcome, None


def model_of(market: Market, plan: Plan, ranges: Ranges, starts: Iterable[Start]) -> Joint:
    return model_at(market, plan.offer.decided, ranges, starts)


def model_at(market: Market, decided: Mapping[str, float], ranges: Ranges, starts: Iterable[Start]) -> Joint:
    with PauseGC():
        model = build_joint(market.several, market.p, decided, starts)
    for name, (low, high) in ranges.items():
        if low == high:
            model.component(model.lotwise_items.shared[name]).fix(low)
    return Joint(market, model)


def in_time(starts: Iterable[Start], settings: Settings) -> Iterator[Start]:
    """The starts, with a look at the clock before each item's block is built."""
    for start in starts:
        settings.keep_time()
        yield start


def fitted(market: Market, option: Option, roomy: bool = False) -> Start:
    """A start on meshes that are chosen for the option's policy."""
    p = row_of(market.unpriced, option.item)
    start = market.item.start_at(p, Shape(), market.options.named(option))
    return market.item.roomy(p, start) if roomy else start


def polished(market: Market, plan: Plan, ranges: Ranges, settings: Settings) -> Solution:
    """The nearest optimum of the joint model, with each item's case and whole numbers as they are in the plan."""
    starts = [market.options.start(option) for option in plan.chosen]
    for _ in range(MOST_REMESHES):
        solution = model_of(market, plan, ranges, in_time(starts, settings)).solve(settings, plan.chosen)
        market.settings.keep_time()
        if solution.plan is None:
            return solution
        plan = solution.plan
        checks = market.options.checks(plan.chosen, market.numbers(plan.offer))
        stale = [option for option, check in zip(plan.chosen, checks) if not check.relative_error < ACCURATE]
        if not stale:
            return solution
        for option in stale:
            starts[option.item] = fitted(market, option)
    return solution if all(check.passed for check in checks) else Solution(solution.outcome)
