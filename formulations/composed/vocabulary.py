"""The words in which a cycle's equations are written: a name for each of the user's formulas in each phase."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum

from lotwise.errors import InputError

from ..language.reader import name_of, source, spelling, syntax
from ..phased.statement import Decision, Formula
from ..toolkit.declarations import Value
from .assumptions import Assumptions
from .keys import QUANTITIES, RUNNING, TIMES

STOCKED = ("production", "depletion")
PRODUCING = ("production", "clearing")


class Use(Enum):
    """A horizon's cycles hand a backlog and a production run on to one another."""

    ALONE = "a cycle that repeats, or one of a horizon that is taken to be like its neighbours"
    CHAINED = "one of a horizon's cycles, with what the one before hands on as variables"
    LEDGER = "as the one or the other, with the units supplied, demanded and spoiled"


@dataclass
class Context:
    """What the names that change within a cycle stand for: in a phase, or at an instant."""

    name: str
    meanings: dict[str, Callable[[], str]] = field(default_factory=dict)
    known: dict[str, str] = field(default_factory=dict)  # the names given to keys and definitions here


class Vocabulary:
    """Every formula of the user's becomes a definition, so that the costs and rates stay short."""

    def __init__(self, assumptions: Assumptions, use: Use) -> None:
        self.given, self.nodes, self.horizon = assumptions, assumptions.nodes, assumptions.horizon
        self.chained, self.kinds = self.horizon and use is not Use.ALONE, list(assumptions.end_of)
        self.taken = {*map(spelling, (*assumptions.named, *assumptions.decisions, *assumptions.definitions))}
        self.taken |= {*RUNNING, "T", *QUANTITIES, *TIMES, "m"}
        # A parameter is called by another name if its own has a dot, or is that of one of the cycle's quantities.
        self.called = {x: x for x in assumptions.named if x not in (*QUANTITIES, *TIMES)}
        self.called |= {x: self.fresh(re.sub(r"\W", "_", x)) for x in assumptions.numbers if x not in self.called}
        self.definitions: dict[str, Formula] = {}
        self.roles: dict[str, str] = {}  # a horizon's further variables, and the ledger's definitions
        self._by_text: dict[str, str] = {}
        self._own = {spelling(name): name for name in assumptions.definitions}
        self.steady = Context("")
        self.decisions = {name: self._decision(decision) for name, decision in assumptions.decisions.items()}
        self.start = self.role("cycle_start") if self.horizon else "0"
        self.backlog = dict.fromkeys(("shortage", "clearing"), self.fresh("backlog"))
        if assumptions.pattern == "both":
            self.backlog["clearing"] = self.fresh("opening_backlog")
        self.within = {kind: self._phase_context(kind) for kind in self.kinds}

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_0" if name[-1] != "0" else "0"
        self.taken.add(name)
        return name

    def role(self, name: str) -> str:
        """A variable that the horizon sets for each cycle."""
        if name not in self.roles:
            self.roles[name] = self.fresh(name)
            self.decisions[self.roles[name]] = Decision(Value(self.roles[name], "", "set by the horizon"))
        return self.roles[name]

    def define(self, name: str, formula: Formula, context: str = "", own: bool = False) -> str:
        """A name for the formula. One that is as short as a name is left as it is. An `own` name is kept."""
        text = formula.text
        if not own and (isinstance(formula.syntax, ast.Name | ast.Constant) or text in self._by_text):
            return self._by_text.get(text, text)
        if not own:
            free = name not in self.definitions and (name in (*self._own, *RUNNING) or name not in self.taken)
            name = name if free else self.fresh(f"{name}_{context}" if context else name)
        self.taken.add(name)
        self.definitions[name] = formula
        if not isinstance(formula.syntax, ast.Name | ast.Constant):
            self._by_text.setdefault(text, name)
        return name

    def begin(self, kind: str) -> str:
        position = self.kinds.index(kind)
        return self.given.end_of[self.kinds[position - 1]] if position else self.start

    def end(self, kind: str) -> str:
        return self.given.end_of[kind]

    @property
    def born(self) -> str:
        """When the cycle's stock first appears."""
        return self.begin("production" if self.given.produces else "depletion")

    @property
    def arrival(self) -> str:
        """When the replenishment that starts within this cycle's stock does, or the cycle's start."""
        return self.end("shortage") if self.given.pattern == "first" else self.start

    def _phase_context(self, kind: str) -> Context:
        context = Context(f"in_{kind}")
        if kind in STOCKED:
            context.meanings = {
                "age": lambda: self.define("age", written("age", "t" if self.born == "0" else f"t - {self.born}")),
                "wait": lambda: "0",
                "demand": lambda: self.key("system.demand", context),
            }
        else:
            empty = Context("with_no_stock", dict.fromkeys(("I", "age", "wait"), lambda: "0"))
            waiting = written("wait", f"{self.end(kind)} - t" if kind == "shortage" else "0")
            empty.meanings["wait"] = lambda: self.define("wait", waiting)
            empty.meanings["demand"] = lambda: self.key("system.demand", empty)
            own = "system.shortage_demand" if "system.shortage_demand" in self.nodes else "system.demand"
            context.meanings = empty.meanings | {"demand": lambda: self.key(own, empty)}
        context.meanings["production"] = lambda: self.key("system.production", context) if kind in PRODUCING else "0"
        return context

    def at(self, time: str) -> Context:
        """The instant at which a replenishment starts."""
        context = Context("at_order", dict.fromkeys(("I", "age", "wait"), lambda: "0") | {"t": lambda: time})
        context.meanings["demand"] = lambda: self.key("system.demand", context)
        context.meanings["production"] = lambda: self.key("system.production", context)
        return context

    def key(self, key: str, context: Context, default: str = "0") -> str:
        """A name for the value of a key in a context."""
        if key not in self.given.formulas:
            return self.called.get(key, default) if key in self.nodes else default
        if key not in context.known:
            table, _, word = key.rpartition(".")
            word = {"backlog": "waiting_share", "deterioration": "decay" if table == "system" else "spoilage"}.get(
                word, word
            )
            name = re.sub(r"\W", "_", f"{word}_cost" if table != "system" and word not in _NO_COSTS else word)
            name = name if name.isidentifier() else f"cost_{name}"
            context.known[key] = self.define(name, self.rewritten(self.given.formulas[key], context), context.name)
        return context.known[key]

    def rewritten(self, formula: Formula, context: Context) -> Formula:
        return Formula(formula.key, self._rewritten(formula.syntax, context, formula.key))

    def _rewritten(self, node: ast.expr, context: Context, key: str) -> ast.expr:
        if isinstance(node, ast.Name):
            return syntax(self.name(name_of(node), context))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
            if node.func.id == "I" and source(node.args[0]) == "t":
                return syntax(self.name("I", context))
            if node.func.id == "integral":
                return self._integral(node, key)
            if node.func.id in ("peak", "I"):
                if self.given.runs(node.args[0]) - {"t", "I"}:
                    raise InputError(f"{key}: {source(node):.60} may name I and t, but no other rate. Restate it.")
                context = self.steady
        parts = dict(ast.iter_fields(node))
        for name, value in parts.items():
            if name != "func" and isinstance(value, ast.expr):
                parts[name] = self._rewritten(value, context, key)
            elif isinstance(value, list):
                parts[name] = [self._rewritten(x, context, key) if isinstance(x, ast.expr) else x for x in value]
        return type(node)(**parts)

    def name(self, name: str, context: Context) -> str:
        if name in context.meanings:
            return context.meanings[name]()
        if name == "T":
            return name if name in self.definitions else self.define(name, written(name, "cycle_length"), own=True)
        if name not in self._own:
            return next((called for own, called in self.called.items() if spelling(own) == name), name)
        formula = self.given.definitions[self._own[name]]
        steady = not self.given.runs(formula.syntax)
        context = self.steady if steady else context
        if name not in context.known:
            context.known[name] = self.define(self._own[name], self.rewritten(formula, context), context.name, steady)
        return context.known[name]

    def _integral(self, call: ast.Call, key: str) -> ast.expr:
        """An integrand that names a rate is taken phase by phase, since the rate differs between them."""
        runs, limits = self.given.runs(call.args[0]), [self._rewritten(x, self.steady, key) for x in call.args[1:]]
        if runs <= {"t", "I"} or len(limits) not in (0, 2):
            whole = limits or ([] if "I" in runs else [syntax(self.start), syntax(self.end(self.kinds[-1]))])
            return ast.Call(call.func, [self._rewritten(call.args[0], self.steady, key), *whole], [])

        def integrand(kind: str) -> str:
            inner = self.define("integrand", Formula(key, self._rewritten(call.args[0], self.within[kind], key)))
            if not limits:
                return inner if kind in STOCKED or "I" not in runs else "0"
            low, high = (self.define("limit_0", Formula(key, limit)) for limit in limits)
            return f"where({low} < t < {high}, {inner}, 0)"

        return syntax(self.over(integrand, discounted=False))

    def _decision(self, decision: Decision) -> Decision:
        low, high, start = (x and self.rewritten(x, self.steady) for x in (decision.low, decision.high, decision.start))
        return replace(decision, low=low, high=high, start=start)

    def discount(self, time: str) -> str:
        if "costs.discount_rate" not in self.nodes or time == "0":
            return "1"
        return f"exp(-{self.key('costs.discount_rate', self.steady)}*{time})"

    def over(self, integrand: Callable[[str], str], discounted: bool = True) -> str:
        """The integral over the cycle of what is given for each phase. Phases that agree share one integral."""
        spans: list[list[str]] = []
        for kind in self.kinds:
            inner = product(integrand(kind), self.discount("t") if discounted else "1")
            if spans and spans[-1][0] == inner:
                spans[-1][2] = self.end(kind)
            else:
                spans.append([inner, self.begin(kind), self.end(kind)])
        return total(*(f"integral({', '.join(span)})" for span in spans if span[0] != "0"))

    def value(self, name: str, kind: str) -> str:
        return self.name(name, self.within[kind])

    def served(self, kind: str) -> str:
        """The demand that is met or waits."""
        share = self.key("system.backlog", self.within[kind], "1") if kind == "shortage" else "1"
        return product(share, self.value("demand", kind))

    def spoiling(self, kind: str) -> str:
        return product(self.key("system.deterioration", self.within[kind]), "I") if kind in STOCKED else "0"

    def waited(self) -> str:
        """The backlog when the replenishment starts."""
        return f"{self.backlog['shortage']}({self.end('shortage')})" if "shortage" in self.kinds else "0"


_NO_COSTS = ("price", "discount_rate", "period", "charged", "earned")


def written(key: str, text: str) -> Formula:
    return Formula(key, syntax(text))


def product(*factors: str) -> str:
    return "0" if "0" in factors else "*".join(factor for factor in factors if factor != "1") or "1"


def total(*terms: str) -> str:
    return " + ".join(term for term in terms if term not in ("0", "-0")).replace("+ -", "- ") or "0"
