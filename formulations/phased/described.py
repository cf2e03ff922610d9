"""A formulation that is made from a description, and so shares one simulation, one builder and one search."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError

from ..language.evaluation import Array, Numeric, numbers
from ..language.tree import Node
from ..language.typesetting import Typesetter
from ..toolkit.declarations import Option, Value
from ..toolkit.formulation import Formulation, Shape, Start, Values
from ..toolkit.simulation import Condition
from .builder import build_model
from .case_words import case_in_words
from .describing import describe, relation
from .description import Description, Kind, Variable
from .layout import Layout, Reading
from .simulation import EXACT, SKETCH, Care, Simulation, simulate
from .statement import Statement
from .stepping import finite
from .typesetting import Page, own_symbols

ACCEPT = Option(
    "accept", "the answer when ever longer cycles beat every optimum: none, or that one", ("best", "interior")
)
KEPT_DESCRIPTIONS = 200
Pins = tuple[tuple[str, float], ...]
Simulated = Any  # what `simulate` returns in place of a hand-written model's Run: a Simulation, or a horizon's Chain


@dataclass(frozen=True)
class Runaway:
    """How the objective keeps improving: the variables that grow, and those that near an end which they cannot take.

    For a time, it is the length of the phase that it ends.
    """

    growing: tuple[str, ...] = ()
    shrinking: tuple[str, ...] = ()
    pressed: tuple[str, ...] = ()  # variables that move up against the edge of what is feasible meanwhile


class Described(Formulation):
    """A subclass reads its file into a statement, and calls `state`."""

    rows_at_once = 10
    refuses_undetermined = False  # an unknown that changes nothing is a mistake, rather than a matter for a warning

    def state(
        self, statement: Statement, values: Mapping[str, float], renamed: Mapping[str, str] | None = None
    ) -> None:
        """`values` are the file's parameters. `renamed` has those whose name in the statement is not their own."""
        self.statement, self.renamed = statement, dict(renamed or {})
        if self.variant == "published":
            self.ignored = [f'Only a paper\'s model has a published variant, so "{self.name}" is solved exactly.']
        self._descriptions: dict[tuple[object, ...], Description] = {}
        trial = {name: 1.0 for name, decision in statement.decisions.items() if decision.integer}
        first = self.adjusted(describe(statement, {**values, **trial}, self.renamed), None)
        self.counted = sorted(first.counted)
        self._descriptions[None, (), *({**values, **trial}[name] for name in self.counted)] = self.outline = first
        self.sense = first.sense
        self.whole = [variable for variable in first.variables if variable.integer]
        self.policy = [variable.name for variable in first.variables]
        self.values = [x.about for x in first.variables] + [Value(name, "", "") for name in first.definitions]
        self.independent = _independent(first)

    @property
    def whole_numbers(self) -> list[str]:
        return [variable.name for variable in self.whole]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_descriptions": {}}

    def describe(
        self, p: SimpleNamespace, whole: Mapping[str, Array], pins: Pins = (), use: object = None
    ) -> Description:
        """The description for these whole numbers, with an equation for each value that is pinned."""
        counts = {name: float(np.ravel(whole[name] if name in whole else getattr(p, name))[0]) for name in self.counted}
        key = (use, pins, *counts.values())
        if key not in self._descriptions:
            if len(self._descriptions) > KEPT_DESCRIPTIONS:
                del self._descriptions[next(iter(self._descriptions))]
            if pins:
                self._descriptions[key] = _pinned(self.describe(p, whole), pins)
            else:
                self._descriptions[key] = self.adjusted(describe(self.statement_for(use), counts, self.renamed), use)
        return self._descriptions[key]

    def statement_for(self, use: object) -> Statement:
        """A subclass may have further statements of its model, for other uses than the search."""
        return self.statement

    def adjusted(self, description: Description, use: object) -> Description:
        """A new description, with what the model knows beyond its statement."""
        return description

    @np.errstate(all="ignore")
    def range_of(self, p: SimpleNamespace, variable: Variable) -> tuple[float, float]:
        value = Numeric(numbers(p))
        low = -np.inf if variable.low is None else float(value(variable.low))
        high = np.inf if variable.high is None else float(value(variable.high))
        return (float(np.ceil(low)), float(np.floor(high))) if variable.integer else (low, high)

    @np.errstate(all="ignore")
    def validate(self, p: SimpleNamespace) -> None:
        for variable in self.outline.variables:
            low, high = self.range_of(p, variable)
            if not low <= high:
                what = (
                    "no whole number between its min and max" if variable.integer else f"min {low:g} and max {high:g}"
                )
                mend = "Widen the range." if variable.integer else "Make min the smaller."
                raise InputError(f"decisions.{variable.name} has {what}. {mend}")
        value, description = Numeric(numbers(p)), self.describe(p, {x.name: 1.0 for x in self.whole})
        for key, breaks in description.breaks:
            known = [value(node) for node in breaks if not description.varies(node)]
            if known != sorted(known):
                raise InputError(f"{key}: the breaks of steps do not rise. Write them from the lowest to the highest.")

    def build(self, p: SimpleNamespace, shape: Shape) -> pyo.ConcreteModel:
        assert isinstance(shape.layout, Layout)
        return build_model(self.name, p, shape.layout)

    def guesses(self, p: SimpleNamespace, shape: Shape) -> Iterable[Values]:
        """None are needed: the search finds its own."""
        return ()

    def phases(self, p: SimpleNamespace, x: SimpleNamespace) -> list[Any]:
        raise TypeError("a described model is simulated from its description")

    def simulate(self, p: SimpleNamespace, x: SimpleNamespace, rows: int = 1, care: Any = EXACT) -> Simulated:
        policy = {name: getattr(x, name) for name in self.policy}
        return simulate(self.describe(p, policy), numbers(p) | policy, rows, care)

    @np.errstate(all="ignore")
    def terms(self, run: Simulated) -> dict[str, Array]:
        return run.terms()

    @np.errstate(all="ignore")
    def conditions(self, p: SimpleNamespace, x: SimpleNamespace, run: Simulated) -> list[Condition]:
        values = ((v.name, getattr(x, v.name)) for v in self.whole)
        return run.conditions + [Condition(f"{name} is a whole number", n - np.round(n), 1) for name, n in values]

    @np.errstate(all="ignore")
    def measured(self, run: Simulated) -> dict[str, Array]:
        definitions = run.description.definitions
        return {x.name: run(definitions[x.name]) + run.zeros for x in self.values if x.name in definitions}

    @np.errstate(all="ignore")
    def size_of(self, run: Simulated, name: str, claimed: Array) -> Array:
        """A definition may be 0, as in a phase of no length. It is then measured by what a longer phase makes of it."""
        description = run.description
        node = description.definitions[name]
        size = run(description.magnitude(node))
        if np.any(np.abs(claimed - run(node)) > 1e-7 * size):
            times = [variable.name for variable in description.variables if variable.after is not None]
            later = {time: run.names[time] + 1e-3 * count * run.horizon for count, time in enumerate(times, 1)}
            moved = simulate(description, {**run.names, **later}, len(run.zeros), SKETCH)
            size = size + np.nan_to_num(np.abs(moved(node) - run(node)), posinf=0)
        return size

    def totals(self, p: SimpleNamespace, x: SimpleNamespace, run: Simulated) -> dict[str, float]:
        """Rates as a paper states them do not say which part is demand."""
        return {}

    def schedule(self, p: SimpleNamespace, policy: Values) -> list[dict[str, float]]:
        """A row a cycle, with the times at which its phases end."""
        run = self.run_of(p, policy)
        spans = {run.description.phases[place].name: run.span(place) for place in run.description.stated}
        if not spans:
            return []
        start, end = np.min([x[0] for x in spans.values()], axis=0), np.max([x[1] for x in spans.values()], axis=0)
        columns = {"start": start} | {f"{name.replace(' ', '_')}_end": span[1] for name, span in spans.items()}
        columns |= {"end": end, "length": end - start} | self.quantities(p, policy)
        return [
            {"cycle": i + 1} | {x: float(column[i]) + 0.0 for x, column in columns.items()} for i in range(len(end))
        ]

    def quantities(self, p: SimpleNamespace, policy: Values) -> dict[str, np.ndarray]:
        """Further columns of the schedule."""
        return {}

    def shown(self, stocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The levels to draw and to tabulate, from those of the description's stocks."""
        return stocks

    def starts(self, p: SimpleNamespace, shape: Shape, run: Simulation, roomy: bool = False) -> Iterable[Start]:
        """The model to solve from a simulated policy; then, if phases have all but vanished, the one without them."""
        return self.starts_of(p, shape, Reading(run, roomy), 0)

    def starts_of(self, p: SimpleNamespace, shape: Shape, reading: Reading, column: int) -> Iterable[Start]:
        """As `starts`, for one of many policies."""
        run, description, brief = reading.simulation, reading.description, reading.brief(column)
        policy = {name: float((run.names[name] + run.zeros)[column]) for name in self.policy}
        scales = {x.name: self.scale_of(p, x, policy[x.name], run, column) for x in description.variables}
        with np.errstate(all="ignore"):
            policy |= {name: float(finite(run(x) + run.zeros)[column]) for name, x in description.roundings.items()}
        # A power of the time has no derivative where a phase has no length.
        for omit in [brief] if description.singular or not brief else [[], brief]:
            fit = reading.fit(column, omit)
            values = policy | {name: np.array(items) for name, items in fit.values.items()}
            sizes = scales | {name: np.array(items) for name, items in fit.scales.items()}
            yield Start(replace(shape, layout=fit.layout), values, sizes)

    def scale_of(self, p: SimpleNamespace, variable: Variable, value: float, run: Simulation, column: int = 0) -> float:
        if variable.after is not None:
            return max(abs(value), 0.02 * run.horizon[column])
        if variable.stock is not None:
            return max(abs(value), 0.02 * run.peaks[variable.stock][column])
        low, high = self.range_of(p, variable)
        narrow = np.isfinite(high - low) and not (low > 0 and high > 50 * low)
        return max(abs(value), 0.05 * (high - low) if narrow else 0)

    def run_of(
        self, p: SimpleNamespace, values: Values, pins: Pins = (), care: Care = EXACT, use: object = None
    ) -> Simulation:
        """The simulation of a single policy."""
        policy = {name: np.array([values[name]], float) for name in self.policy}
        return simulate(self.describe(p, policy, pins, use), numbers(p) | policy, 1, care)

    def start_at(self, p: SimpleNamespace, shape: Shape, values: Values) -> Start:
        return next(iter(self.starts(p, shape, self.run_of(p, values, shape.pins))))

    def roomy(self, p: SimpleNamespace, start: Start) -> Start:
        return next(iter(self.starts(p, start.shape, self.run_of(p, start.values, start.shape.pins), roomy=True)))

    def notation(self) -> dict[str, str]:
        """The LaTeX symbol of each name in the statement."""
        return own_symbols(self.statement)

    def latex_symbols(self) -> dict[str, str]:
        symbols, called = Typesetter(self.notation()), {name: own for own, name in self.renamed.items()}
        names = (x.name for x in (*self.parameters, *self.values, *self.sequences))
        return {name: symbols.symbol(called.get(name, name)) for name in (*symbols.symbols, *names)}

    def typeset(self, p: SimpleNamespace) -> Sequence[tuple[str, str]]:
        return Page(self.statement, self.notation()).lines(self.objective_name())

    def case(self, shape: Shape) -> str | None:
        return case_in_words(shape.layout) if isinstance(shape.layout, Layout) else None

    def covers_all(self, shape: Shape) -> bool:
        layout = shape.layout
        assert isinstance(layout, Layout)
        return not (layout.has_cases or layout.omits or layout.description.roundings)

    def accepts_interior(self, p: SimpleNamespace, witness: Values, best: Values) -> bool:
        """Whether the best local optimum is the answer, although the witness beats it."""
        return self.chosen.get("accept") == "interior"

    def reason(self, p: SimpleNamespace, runaway: Runaway, witness: Values, best: Values | None) -> str:
        """Why there is no optimum, in words."""
        about = {variable.name: variable for variable in self.outline.variables}
        ends = {phase.end.value: phase.name for phase in reversed(self.outline.phases) if phase.end.op == "name"}

        def called(names: Sequence[str]) -> str:
            timed = {name for name in names if about[name].after is not None and not about[name].after.is_number(0)}  # type: ignore[union-attr]
            return " and ".join(f"{ends[name]} (up to {name})" if name in timed else name for name in names)

        parts = []
        moving = [name for name in runaway.growing if name not in runaway.pressed]
        falling = [name for name in moving if about[name].after is None and witness[name] < 0]
        for names, verb in (([name for name in moving if name not in falling], "grow"), (falling, "fall")):
            parts += [f"{called(names)} {verb}{'s' * (len(names) == 1)}"] if names else []
        for name in runaway.shrinking:
            end = (
                0
                if about[name].after is not None
                else min(self.range_of(p, about[name]), key=lambda x: abs(x - witness[name]))
            )
            parts.append(f"{called([name])} nears {end if np.isfinite(end) else 0:g}")
        parts += [f"{name} nears {witness[name]:.6g}" for name in runaway.pressed]
        return f"the objective keeps improving as {', and '.join(parts)}"

    def examine(self, p: SimpleNamespace) -> None:
        """Before a search, raise InputError for rates that make no sense whatever the policy."""

    @np.errstate(all="ignore")
    def refuse_undefined(self, run: Simulation) -> None:
        """Raise InputError for a formula that has no value in any of the simulated policies."""
        description, mend = run.description, "Look for a division by 0, or a log or a root of less than 0."
        for strand in description.strands:
            for stock in strand.rates:
                ends = [x for stretch in run.course(strand) for x in (stretch.first[stock], stretch.last[stock])]
                if not np.isfinite(sum(ends)).any():
                    raise InputError(f"{self.rate_key(strand.phase, stock)} is not a number for any policy. {mend}")
        tables = {"definitions": description.definitions, "revenues": description.revenues, "costs": description.costs}
        for table, nodes in tables.items():
            for name, node in nodes.items():
                if not np.isfinite(run(node)).any():
                    raise InputError(f"{table}.{name} is not a number for any policy. {mend}")
        if not np.any(run(description.per) > 0):
            raise InputError("per is not above 0 for any policy. Make it a length of time, or another positive amount.")

    def rate_key(self, phase: int, stock: str) -> str:
        return self.statement.phases[phase].rates[stock].key


def _pinned(description: Description, pins: Pins) -> Description:
    trees = description.trees

    def node(name: str) -> Node:
        return description.definitions.get(name) or trees.name(name)

    equations = [
        relation(trees, f"{name} is the {value:g} given", Kind.PIN, node(name), trees.number(value), equal=True)
        for name, value in pins
    ]
    return replace(description, relations=[*description.relations, *equations])


def _independent(description: Description) -> list[str]:
    """Variables from which the others follow: each equation settles one, the last that it can."""
    names = [variable.name for variable in description.variables]
    levels = [variable.name for variable in description.variables if variable.stock]
    for equation in (x for x in description.relations if x.equal):
        own = []
        if equation.phase is not None:
            phase = description.phases[equation.phase]
            # The end of the last phase is what papers choose, so the time before it follows if it can.
            own = sorted(phase.end.names) + sorted(phase.start.names)
            own = own[::-1] if equation.phase == len(description.stated) - 1 else own
        stated = sorted(equation.left.names | equation.right.names)
        whole = {variable.name for variable in description.variables if variable.integer}
        choices = [name for name in (*levels, *own, *stated, *reversed(names)) if name in names and name not in whole]
        if choices:
            names.remove(choices[0])
    return names
