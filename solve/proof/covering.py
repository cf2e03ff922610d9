"""Bounding a described model case by case, at every set of its whole numbers."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.description import Description, Kind
from lotwise.formulations.phased.layout import Layout
from lotwise.formulations.toolkit.algebra import component_name
from lotwise.formulations.toolkit.formulation import Shape, Start, Values

from ..attempts import Attempt, Settings
from ..changes import OF_ONE_CASE, Changes, split_maxima
from ..check import TOLERANCE
from ..edits import apply
from ..models import Models, instances
from ..nlp.program import Instances, Program
from ..progress import Meter, tick
from ..search.multistart import Multistart
from ..search.solving import all_pins
from ..solvers import Choice
from ..solvers.contract import Outcome
from .bounding import BOX, GAP, NOT_STARTED, Evidence, Run, bound
from .cases import MOST_CASES, Uncovered, layouts, limited
from .intervals import LINE, Interval, between, hull
from .meshes import meshes_across
from .ratio import Level
from .region import Region, ranges_of

MESH_SHARE = 0.1  # of the gap, for the error of the meshes
LEVEL = 0.8  # of the gap: no policy is to beat the best objective by more, which leaves room for that error
ENOUGH = 0.7  # of the gap: a solver stops at this bound. It clears the level by far more than the solver's tolerances.
CUTOFF = 2.0  # gaps above the best objective. If no case has a policy below that, the bounds are seen to be wrong.
NODE_ROOM = 0.02  # of a stock's range. The level at a node is less accurate than that at the end of a piece.
NUDGE = 1e-4  # takes a policy on the border of two cases into either


@dataclass
class Case:
    region: Region
    layout: Layout
    whole: dict[str, float]
    run: Run | None = None  # the one with the highest bound
    against: Attempt | None = None  # the best optimum when the last run began
    cut_short: bool = False  # that run used all its time


class Cover:
    """The cases of a problem that has the optimum `best`. Raises Uncovered if they cannot all be listed."""

    def __init__(self, models: Models, p: SimpleNamespace, shape: Shape, best: Attempt, deadline: float) -> None:
        assert isinstance(models.formulation, Described)
        self.models, self.formulation, self.p, self.shape = models, models.formulation, p, shape
        self.numbers = {name: float(value) for name, value in vars(p).items()}
        self.evidence, self.deadline = Evidence(best, mesh_error=0.0), deadline
        if models.edit and models.edit.changes.inner:
            raise Uncovered(f"the edit is to {models.edit.changes.inner[0]}, which belongs to one case")
        outline = self.formulation.outline
        if taken := {*outline.names, *outline.definitions, *outline.running, *self.numbers} & {*OF_ONE_CASE}:
            raise Uncovered(f"the name {min(taken)} is also that of a part of the built model")
        self.run = self.formulation.run_of(p, best.values, shape.pins)
        self.scales = {
            x.name: self.formulation.scale_of(p, x, best.values[x.name], self.run) or 1.0 for x in outline.variables
        }
        self.cases: list[Case] = []
        for whole in self._whole_numbers():
            self.cases += self._cases(whole)
            limited(case.layout for case in self.cases)
            tick()
            if time.monotonic() > deadline:
                raise Uncovered("the time limit was reached while the cases were being listed")

    def _description(self, whole: Mapping[str, float]) -> Description:
        return self.formulation.describe(self.p, whole, self.shape.pins)

    def _ranges(self, description: Description, whole: Mapping[str, float]) -> dict[str, Interval]:
        edit, known = self.models.edit, {}
        if edit is None or edit.changes.only_adds_constraints:
            for name, (low, high) in self.formulation.region(self.p, self.evidence.best.objective).items():
                known[name] = between(low, high)
        if edit:
            known |= (moved := _bounds(edit.changes))  # these take the place of the file's
            ranged = (x for x in description.relations if x.kind is Kind.RANGE)
            stale = [x for x in ranged if (x.left.names | x.right.names) & moved.keys()]
            description = replace(description, relations=[x for x in description.relations if x not in stale])
            description = description if edit.unfollowed else edit.extended(description)[0]
        known |= {name: hull([x]) for name, x in (*all_pins(self.models, self.shape), *whole.items())}
        return ranges_of(description, self.numbers, known)

    def _whole_numbers(self) -> Iterator[dict[str, float]]:
        """Every set of values, the optimum's first. A number that has no bounded range keeps the optimum's value."""
        own = {x.name: float(round(self.evidence.best.values[x.name])) for x in self.formulation.whole}
        description = self._description(own)
        if description.counted & own.keys():  # its sums hold for these values alone
            description = replace(description, relations=[x for x in description.relations if x.kind is Kind.RANGE])
        ranges, values = self._ranges(description, {}) if own else {}, []
        for name, value in own.items():
            low, high = ranges[name]
            if not high - low < MOST_CASES:
                why = f"it has more than {MOST_CASES} values" if ranges[name].finite else "it lacks a min or a max"
                self.evidence.doubts.append(f"it covers {name} = {value:.0f} only, since {why}")
                low = high = value
            values.append(sorted(map(float, range(int(low), int(high) + 1)), key=lambda x: abs(x - value)))
        if math.prod(map(len, values)) > MOST_CASES:
            raise Uncovered(f"the whole numbers have more than {MOST_CASES} sets of values")
        return (dict(zip(own, chosen)) for chosen in product(*values))

    def _cases(self, whole: dict[str, float]) -> list[Case]:
        evidence = self.evidence
        try:
            description = self._description(whole)
        except InputError as error:
            raise Uncovered(str(error).rstrip(".")) from None
        for node in description.roundings.values():
            raise Uncovered(f"the values of {node.op}({description.trees.text(node.args[0])}) are not listed")
        ranges, box = self._ranges(description, whole), {}
        for name in ranges:
            if not ranges[name].finite:
                value, size = evidence.best.values[name], self.scales[name]
                near = Interval(value / BOX if value > size / 2 else value - BOX * size, value + BOX * size)
                box[name] = near.within(ranges[name])
        if box:
            evidence.boxed += box
            ranges |= box
        for name, span in ranges.items():
            evidence.region[name] = list(hull([*span, *evidence.region.get(name, ())]))
        region = Region(description, self.numbers, ranges)
        # Where terms cancel in the objective, their errors do not.
        share = min(1.0, abs(evidence.merit) / (sum(map(abs, evidence.best.terms.values())) or 1.0))
        meshes, worst = meshes_across(region, MESH_SHARE * GAP * share)
        evidence.mesh_error = max(evidence.mesh_error or 0.0, worst)
        return [Case(region, x, whole) for x in limited(layouts(region, meshes, self.models.edit is not None))]

    def prove(self, choices: Sequence[Choice], settings: Settings, meter: Meter) -> Evidence:
        """Each case gets an equal share of the time that is left. Those that stay open then share the rest."""
        while (waiting := [case for case in self.cases if self._is_open(case)]) and time.monotonic() < self.deadline:
            for done, case in enumerate(waiting):
                now = time.monotonic()
                if now < self.deadline and self._is_open(case):
                    meter.describe(f"{sum(map(self._is_open, self.cases))} of {len(self.cases)} cases open")
                    case.against, until = self.evidence.best, now + (self.deadline - now) / (len(waiting) - done)
                    run = self._bound(case, choices, settings, until)
                    case.cut_short = time.monotonic() >= until
                    case.run = run if case.run is None or run.bound >= case.run.bound else case.run
                    meter.advance()
        unstarted = Run(choices[0], Outcome("limit", NOT_STARTED), -math.inf)
        self.evidence.runs = [case.run or unstarted for case in self.cases]
        return self.evidence

    def _is_open(self, case: Case) -> bool:
        """Whether the case may hold a better policy, and another run may tell."""
        if case.run is None:
            return True
        return case.run.bound < self.evidence.below(GAP) and (case.cut_short or case.against is not self.evidence.best)

    def _bound(self, case: Case, choices: Sequence[Choice], settings: Settings, deadline: float) -> Run:
        evidence, per = self.evidence, case.region.description.per
        enough, cutoff = evidence.below(ENOUGH * GAP), evidence.below(-CUTOFF * GAP)
        run_of_best = self.formulation.run_of(self.p, evidence.best.values, self.shape.pins)
        usual = float(np.ravel(run_of_best(run_of_best.description.per))[0])
        level = Level(evidence.below(LEVEL * GAP), usual, case.region(per))
        try:
            model, own_objective = self._model(case)
            restated = own_objective and level.restate(model)
            program, instance = self._instance(case, model)
        except (ArithmeticError, ValueError, TypeError, Uncovered) as error:  # such as a division by a length of 0
            failure = f"the model of a case cannot be built ({error})"
            return Run(choices[0], Outcome("failed", failure), -math.inf, failures=[failure])
        if _is_empty(program, instance):
            run = Run(choices[0], Outcome("infeasible", "infeasible"), cutoff)
        elif program.variables:
            run = bound(program, instance, choices, settings, deadline, enough, cutoff)
        else:
            run = Run(choices[0], Outcome("solved", "there is nothing to choose"), _merit(program, instance, {}))
        run.admits_best = run.bound <= evidence.below(-GAP)
        if (run.point or not program.variables) and _merit(program, instance, run.point) < enough:
            self._follow(case, run.point)
            run.unconfirmed = evidence.best is case.against
        return replace(run, bound=level.bound(run.bound)) if restated else run

    def _model(self, case: Case) -> tuple[pyo.ConcreteModel, bool]:
        """The case's model after any edit, and whether it still has its own objective."""
        model = Models(self.formulation).for_user(self.p, Start(replace(self.shape, layout=case.layout), {}, {}))
        if (edit := self.models.edit) is None:
            return model, True
        changes = apply(edit.function, model, edit.whole)
        if changes.inner or _bounds(changes) != _bounds(edit.changes):
            raise Uncovered("the edit differs from case to case")
        split_maxima(model, changes.constraints)
        return model, changes.objective is None

    def _instance(self, case: Case, model: pyo.ConcreteModel) -> tuple[Program, Instances]:
        """The case's model within the region, scaled by the sizes that things have at the optimum."""
        region, best, program = case.region, self.evidence.best, Program(model)
        spans = {name: [span] for name, span in region.ranges.items()}
        values: Values = {name: np.clip(best.values[name], *span) for name, span in region.ranges.items()}
        scales: Values = dict(self.scales)
        for name, members in self._members(case).items():
            spans[name], scales[name] = [span for span, _ in members], np.array([size for _, size in members])
            values[name] = np.array([np.clip(size / 2, *span) for span, size in members])
        instance = instances(program, self.p, [Start(self.shape, values, scales)])
        f_scale = np.full((1, 1), abs(best.objective) or 1.0)
        instance = program.rescaled(instance, instance.g_scale, f_scale)
        span_of = {
            id(variable): span
            for name, own in spans.items()
            for variable, span in zip(program.model.component(component_name(name)).values(), own, strict=True)
        }
        ends = np.array([span_of.get(id(x), LINE) for x in program.variables]).reshape(-1, 2).T / instance.x_scale[0]
        count = len(program.constraints)
        instance.lower[0, count:] = np.maximum(instance.lower[0, count:], ends[0])
        instance.upper[0, count:] = np.minimum(instance.upper[0, count:], ends[1])
        return program, instance

    def _members(self, case: Case) -> dict[str, list[tuple[Interval, float]]]:
        """The range and the size of each variable that the builder adds, in its order."""
        found: dict[str, list[tuple[Interval, float]]] = {name: [] for name in OF_ONE_CASE}
        for place, (phase, pieces) in enumerate(zip(case.layout.description.phases, case.layout.pieces)):
            levels = {}
            for stock, (low, high) in case.region.during(place).stocks.items():
                size = float(self.run.peaks[stock][0] or self.run.floors[stock][0]) or 1.0
                room = NODE_ROOM * (high - low) + TOLERANCE * size
                levels[stock] = Interval(low - room, high + room), size
            found["boundary_stock"] += [levels[stock] for stock in phase.rates if stock not in phase.first]
            for index, piece in enumerate(pieces, 1):
                length = Interval(0.0, case.region.length(place).high)
                found["duration"].append((length, float(self.run.horizon[0]) or length.high or 1.0))
                for stock in phase.rates:
                    found["node_stock"] += [levels[stock]] * (piece.mesh.panels * (piece.mesh.nodes + 1) - 1)
                    if not (index == len(pieces) and phase.gives_end(stock)):
                        found["boundary_stock"].append(levels[stock])
        return {name: members for name, members in found.items() if members}

    def _follow(self, case: Case, point: Mapping[str, float]) -> None:
        """Solve locally from a better point. It may lie on the border of its case, so try either side too."""
        ranges = case.region.ranges
        policy = {x: point.get(component_name(x), np.clip(self.evidence.best.values[x], *ranges[x])) for x in ranges}
        moves = [
            (name, way * NUDGE * self.scales[name]) for name in policy if name not in case.whole for way in (1, -1)
        ]
        search = Multistart(self.models, self.p, self.shape, case.whole, Settings(newton_first=True))
        for values in [policy, *(policy | {name: policy[name] + step} for name, step in moves)]:
            self.evidence.offer(search.solve_from(values, self.shape))
            if self.evidence.best is not case.against:
                return


def _bounds(changes: Changes) -> dict[str, Interval]:
    """The ranges that an edit gives to variables."""
    moved = {x.name: between(*x.bounds) for x in changes.bounded} | {x.name: hull([x.value]) for x in changes.fixed}
    return {name.removesuffix("_"): span for name, span in moved.items()}


def _is_empty(program: Program, instance: Instances) -> bool:
    """Whether the bounds cross, or a constraint that has no variable is broken. Solvers are not given those."""
    count, levels = len(program.constraints), program.first_order(instance.start, instance.inputs)[2][0]
    constant = ~np.isin(np.arange(count), program.jacobian_at[0])
    broken = (levels < instance.lower[0, :count] - 1e-9) | (levels > instance.upper[0, :count] + 1e-9)
    return bool((constant & broken).any() or (instance.lower > instance.upper + TOLERANCE).any())


def _merit(program: Program, instance: Instances, point: Mapping[str, float]) -> float:
    z = np.array([[point[variable.name] for variable in program.variables]]) / instance.x_scale
    return program.sign * float(program.report(z, instance)[0][0])
