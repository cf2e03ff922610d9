"""The tables of a composed problem, read and checked."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

from lotwise.errors import InputError, located, unknown

from ..language.reader import DEEPEST, SMOOTH, Reader, Spellings, name_of, spelling
from ..language.tree import Node, Trees, walk
from ..phased.forms import LONGEST_CHAIN
from ..phased.statement import (
    Formula,
    check_name,
    read_constraint,
    read_decision,
    read_parameters,
    table_of,
    within_limit,
)
from ..toolkit.places import TOP, misplaced
from .keys import (
    END_OF,
    KEYS,
    LIMITS,
    QUANTITIES,
    RUNNING,
    SHORTAGE_WORDS,
    SHORTAGES,
    SYNONYMS,
    TIMES,
    VARIABLE_WORDS,
    VARIABLES,
    about,
    ranged,
)

MOST_SWITCHES = 12
MOST_DECISIONS = 20
READ = "(reading)"  # stands among a tree's names for an integral, a peak, or the stock at a time
SUMMED = "(sum)"
# What the built model and its results are made of, and so what a decision or a definition cannot be called.
COMPONENTS = (
    *(*LIMITS, *TIMES, "duration", "node_stock", "boundary_stock", "stock_equation", "stock_balance", "switch"),
    *("case", "limit", "cycles", "cycles_follow", "horizon_covered", "terms", "objective", "fixed"),
    *("scaling_factor", "status"),
)
_TAKEN = (*VARIABLES, *SMOOTH, "abs", "min", "max", "where")


class _Checker(Reader):
    """Reads a formula with every name as a plain one, and with the definitions written out."""

    functions = (*Reader.functions, "integral", "peak", "sum")
    synonyms = VARIABLE_WORDS

    def __init__(self, names: list[str], definitions: Mapping[str, Formula]) -> None:
        super().__init__(names, Trees())
        self.definitions = {spelling(name): formula for name, formula in definitions.items()}
        self.allowed: list[str] = names  # in the formula that is being read
        self.inside = set[str]()  # the names met within integrals and the like
        formulas = (node for formula in definitions.values() for node in ast.walk(formula.syntax))
        self._indices, self._open, self._read = set[str](), list[str](), dict[str, Node]()
        self.note_indices(formulas)

    def note_indices(self, nodes: Any) -> None:
        sums = (x for x in nodes if isinstance(x, ast.Call) and getattr(x.func, "id", "") == "sum" and x.args[1:])
        self._indices |= {name_of(x.args[1]) for x in sums if isinstance(x.args[1], ast.Name)}

    def known_names(self) -> list[str]:
        return [*self.spellings.values(), *self.definitions]

    def offered(self) -> list[str]:
        return [*self.allowed, *self.definitions]

    def name(self, name: str) -> Node:
        if name not in self.definitions:
            return self.trees.name(SUMMED) if name in self._indices - self.spellings.keys() else super().name(name)
        if name in self._open or len(self._open) >= LONGEST_CHAIN:
            fault = "it refers to itself" if name in self._open else f"definitions are over {LONGEST_CHAIN} deep"
            raise InputError(f"{fault} ({' -> '.join([*self._open, name][-5:])}). Make it a decision, or merge some.")
        if name not in self._read:
            self._open.append(name)
            self._read[name] = self.term(self.definitions[name].syntax)
            self._open.pop()
        return self._read[name]

    def call(self, function: str, args: list[ast.expr]) -> Node:
        if function not in ("integral", "peak", "I", "sum"):
            return super().call(function, args)
        terms = [self.term(arg) for arg in args]
        if function == "I" and terms == [self.trees.name("t")]:
            return self.name("I")
        if function == "sum":
            return self.trees.node("sum", (self.trees.name(SUMMED), *terms))
        self.inside.update(*(term.names for term in terms))
        return self.trees.name(READ)


class Assumptions:
    """A key that is given as a plain number becomes a parameter of the key's name, such as `costs.setup`.

    `formulas` has the other keys, and `nodes` has all of them as trees in which every variable is a plain name.
    """

    def __init__(self, document: Mapping[str, Any], model: str) -> None:
        self.model, self.horizon = model, model == "horizon"
        self.parameters, self.numbers = read_parameters(document.get("parameters", {}))
        self.named = list(self.numbers)
        tables = {table: document.get(table, {}) for table in ("decisions", "definitions", "constraints")}
        self._check_names(tables)
        self.spellings = names = Spellings([*self.named, *tables["decisions"], *tables["definitions"]])
        self.decisions = {name: read_decision(name, given, names) for name, given in tables["decisions"].items()}
        self.definitions = {
            name: Formula.read(f"definitions.{name}", x, names) for name, x in tables["definitions"].items()
        }
        self.constraints = {
            str(n): read_constraint(f"constraints.{n}", x, names) for n, x in tables["constraints"].items()
        }
        system = dict(document.get("system", {}))
        self.shortages = system.pop("shortages", "none")
        if self.shortages not in SHORTAGES:
            raise unknown("system.shortages", self.shortages, SHORTAGES, SHORTAGE_WORDS)
        self.produces = "production" in system
        self.pattern = "last" if self.shortages == "both" and not self.produces else self.shortages
        self.end_of = self._ends()
        self.quantities = [x for x in dict.fromkeys([*QUANTITIES, *self.end_of.values()]) if x not in self.named]
        self.checker = _Checker([*self.named, *self.decisions, *VARIABLES, *self.quantities], self.definitions)
        self.formulas: dict[str, Formula] = {}
        self.nodes: dict[str, Node] = {}
        costs = dict(document.get("costs", {}))
        other = table_of("costs.other", costs.pop("other", {}), None, '{ abatement = "G*T" }')
        within_limit("costs", len(other))
        entries = {"system": system, "costs": costs, "costs.other": other, "credit": document.get("credit", {})}
        for table, items in entries.items():
            for name, given in items.items():
                self._entry(table, name, given)
        self.limits = {name: self._limit(name, given) for name, given in document.get("limits", {}).items()}
        self.defined = {name: self.tree(formula, VARIABLES, costly=True) for name, formula in self.definitions.items()}
        self.sides = [self.tree(x, VARIABLES, True) for c in self.constraints.values() for x in (c.left, c.right)]
        self.ranges = [
            self.tree(end, None) for x in self.decisions.values() for end in (x.low, x.high, x.start) if end is not None
        ]
        self.ranges += [self.tree(end, None) for ends in self.limits.values() for end in ends.values()]
        self._check_together()

    def _check_names(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        if len(tables["decisions"]) > MOST_DECISIONS:
            raise InputError(
                f"decisions: there are {len(tables['decisions'])}, and the limit is {MOST_DECISIONS}. Fix some."
            )
        for table in ("definitions", "constraints"):
            within_limit(table, len(tables[table]))
        taken = list(_TAKEN)
        for table, names in (("parameters", self.named), *((x, tables[x]) for x in ("decisions", "definitions"))):
            for name in names:
                check_name(f"{table}.{name}", name, taken)
            taken += [*names, *COMPONENTS]

    def _ends(self) -> dict[str, str]:
        """The phases in the order of time, each with the name of its end."""
        stock = ["production", "depletion"] if self.produces else ["depletion"]
        short = [] if self.pattern == "none" else ["shortage", "clearing"] if self.produces else ["shortage"]
        order = {"last": stock + short, "both": short[1:] + stock + short[:1]}.get(self.pattern, short + stock)
        return {kind: END_OF[kind] for kind in order} | {order[-1]: "cycle_end" if self.horizon else "cycle_length"}

    def tree(self, formula: Formula, variables: Any, costly: bool = False) -> Node:
        """With `variables` None it may name parameters only. If `costly`, it may name a cycle's quantities too."""
        allowed = [] if variables is None else [*self.decisions, *variables, *(self.quantities if costly else ())]
        self.checker.allowed = [*self.named, *allowed]
        with located(formula.key):
            self.checker.note_indices(ast.walk(formula.syntax))
            try:
                node = self.checker.term(formula.syntax)
            except RecursionError:
                node = None
            if node is None or node.depth > 2 * DEEPEST:
                raise InputError(f"the formula is nested more than {DEEPEST} levels deep. Simplify it.")
            for name in sorted(node.names - {*self.named, *allowed, SUMMED, *([READ] if costly else [])}):
                what = "an integral, a peak or I at a time" if name == READ else name
                raise InputError(f"{what} has no meaning here. Use {', '.join(['parameters', *allowed])}.")
        return node

    def _entry(self, table: str, name: str, given: Any) -> None:
        key = f"{table}.{name}"
        if key not in KEYS and table != "costs.other":
            further = " A further cost of each cycle goes under [costs.other]." if table == "costs" else ""
            raise self._misplaced(table, name, f"A number of your own belongs under [parameters].{further}")
        spec = about(key)
        if spec.only not in ("", self.model):
            where = "over a horizon" if spec.only == "horizon" else "in a repeating cycle"
            raise InputError(f'{key} has a meaning {where} only. Remove it, or set model = "{spec.only}".')
        formula = Formula.read(key, given, self.spellings)
        variables = None if spec.variables is None else spec.variables.split()
        node = self.nodes[key] = self.tree(formula, variables, costly=table != "system" and variables is not None)
        if node.op != "number":
            self.formulas[key] = formula
            return
        # costs.deterioration shares its last word with system.deterioration
        taken = (*self.named, *self.decisions, *self.definitions, *(x.symbol for x in self.parameters))
        self.parameters.append(ranged(key, "" if name in taken or key == "costs.deterioration" else name))
        self.numbers[key], self.nodes[key] = node.value, self.checker.trees.name(key)

    def _misplaced(self, table: str, name: str, otherwise: str) -> InputError:
        foreign = [key for key, spec in KEYS.items() if spec.only not in ("", self.model)]
        foreign += [] if self.horizon else ["limits.m"]
        options = dict.fromkeys(["options.schedule"] if self.horizon else ["options.accept", "options.discounting"], "")
        keys = {key: others for key, others in SYNONYMS.items() if key not in foreign}
        return misplaced(table, name, keys | options | TOP, otherwise)

    def _limit(self, name: str, given: Any) -> dict[str, Formula]:
        if name not in LIMITS:
            raise self._misplaced("limits", name, "Any other limit goes under [constraints].")
        if name == "m" and not self.horizon:
            raise InputError('limits.m has a meaning over a horizon only. Remove it, or set model = "horizon".')
        if name == "max_backlog" and self.shortages == "none":
            raise InputError("limits.max_backlog has no meaning without shortages. Remove it, or set system.shortages.")
        ends = table_of(f"limits.{name}", given, ("min", "max"), "{ min = 1, max = 9 }; either may be left out")
        return {end: Formula.read(f"limits.{name}.{end}", value, self.spellings) for end, value in ends.items()}

    def _check_together(self) -> None:
        nodes = self.nodes
        if self.shortages == "both" and self.horizon:
            raise InputError('system.shortages = "both" is for a cycle only. Use "first" or "last".')
        credit = [key for key in nodes if key.startswith("credit.")]
        needed = ["system.demand", "costs.setup", *(["system.horizon_length"] if self.horizon else [])]
        for key in needed + (["credit.period"] if credit else []):
            if key not in nodes:
                table, _, name = key.partition(".")
                raise InputError(f"{key} ({KEYS[key].meaning}) is missing. Add `{name} = ...` under [{table}].")
        if credit == ["credit.period"]:
            raise InputError("credit.period changes nothing by itself. Add `charged` or `earned` under [credit].")
        if "system.ending_stock" in nodes and self.shortages != "none":
            raise InputError(
                "system.ending_stock does not go with shortages: a cycle that ends with stock never runs short. "
                "Remove it, or system.shortages."
            )
        for key, node in nodes.items():
            if "production" in node.names and not self.produces:
                raise InputError(f"{key}: production has no meaning with instant delivery. Give system.production.")
        if self.shortages != "none" and "age" in nodes["system.demand"].names:
            shortage = nodes.get("system.shortage_demand")
            if shortage is None or "demand" in shortage.names:
                raise InputError(
                    "system.demand: age has no meaning in a shortage. Give system.shortage_demand a formula of its own."
                )
        for name in self.decisions.keys() - self.used:
            raise InputError(f"decisions.{name}: no formula uses it. Use it, or remove it.")
        switches = {node.args for node in walk(nodes.values()) if node.op == "guard" and self.varies(node)}
        if len(switches) > MOST_SWITCHES:
            keys = [key for key, root in nodes.items() if any(node.args in switches for node in walk([root]))]
            raise InputError(
                f"{', '.join(keys)}: {len(switches)} switches (min, max, abs, where, steps) make too many cases. "
                f"The limit is {MOST_SWITCHES} switches; merge some."
            )

    def stated(self) -> Iterator[Formula]:
        """All the formulas but the definitions."""
        yield from self.formulas.values()
        yield from (side for x in self.constraints.values() for side in (x.left, x.right))
        yield from (end for x in self.decisions.values() for end in (x.low, x.high, x.start) if end is not None)
        yield from (end for ends in self.limits.values() for end in ends.values())

    @property
    def used(self) -> frozenset[str]:
        """The names on which the objective or feasibility depends."""
        return frozenset(self.checker.inside).union(
            *(x.names for x in (*self.nodes.values(), *self.sides, *self.ranges))
        )

    def varies(self, node: Node) -> bool:
        """Whether the node depends on more than the parameters."""
        return bool(node.names - self.numbers.keys())

    def runs(self, formula: ast.expr) -> frozenset[str]:
        """The names in a formula that change within a cycle, outside any integral."""
        return self.checker.term(formula).names & frozenset(RUNNING)

    @property
    def may_pause(self) -> bool:
        """Whether demand has a switch on the time, by which it may be 0 for a while."""
        return any(node.op == "guard" and "t" in node.names for node in walk([self.nodes["system.demand"]]))
