"""An `equations` problem as its file states it: every key checked, and every formula parsed."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise.errors import InputError, located, unknown

from ..language.reader import Spellings, constant, in_use, source, spelling, syntax
from ..language.tracing import trace
from ..toolkit.declarations import Parameter, Value, in_latin, number

MOST = {"phases": 60, "stocks": 20, "decisions": 40, "whole-number decisions": 20, "definitions": 500}
MOST |= {"costs": 200, "revenues": 200, "constraints": 200}
SIGNS = {"positive": 1, "negative": -1, "any": 0}
# What a built model and a result's table are made of, and so what no reported value can be called.
RESERVED = (
    *("duration", "node_stock", "boundary_stock", "stock_equation", "stock_balance", "stock_sign", "phase_length"),
    *("switch", "case", "limit", "terms", "objective", "fixed", "scaling_factor", "status", "message"),
)
# For the manual: each key, its meaning, what its formula may use, and its default.
_CHOSEN = "parameters, decisions, times"
_ALL = f"{_CHOSEN}, integrals, peaks, stocks at a time"
KEYS = (
    ("parameters.NAME", "a number, or { value, symbol, meaning, unit }", "", ""),
    ("decisions.NAME", "a variable: { min, max, integer, start, symbol, meaning, unit }", "parameters", ""),
    ("definitions.NAME", "a formula that stands for its text wherever it is named", "anything", ""),
    ("phases.until", "the phase's end; a new name is a time to choose", _CHOSEN, "required"),
    ("phases.from", "starts another timeline", _CHOSEN, "the end of the phase before, or 0"),
    ("phases.rates.STOCK", "the stock's derivative", f"{_CHOSEN}, t, the phase's stocks", "required"),
    ("phases.start.STOCK", "its level at the start", f"{_CHOSEN}, the levels just before", "it runs on"),
    ("phases.end.STOCK", "the level that it must end with", _CHOSEN, "any"),
    ("phases.sign.STOCK", "positive, negative or any", "", "positive"),
    ("phases.constraints.NAME", "an inequality that holds throughout the phase", "anything", ""),
    ("phases.name", "for output and figures", "", "phase 1, phase 2 and so on"),
    ("costs.NAME", "a cost, of either sign", _ALL, ""),
    ("revenues.NAME", "a revenue; it makes the objective a profit", _ALL, ""),
    ("per", "what the objective is divided by", _ALL, "1"),
    ("constraints.NAME", "two formulas with <=, >= or == between them", "anything", ""),
)
_ABOUT = ("symbol", "meaning", "unit")
_SYNONYMS = {  # of the keys of a parameter, a decision, a limit and a phase
    "min": "minimum lower lb low least",
    "max": "maximum upper ub high most",
    "start": "initial initialize init guess value",
    "integer": "int whole discrete type domain",
    "value": "default",
    "meaning": "description doc comment",
    "until": "to end_time stop duration length",
    "from": "since begin start_time",
    "rates": "rate ode equation equations derivative",
    "end": "final terminal",
}


@dataclass(frozen=True)
class Formula:
    key: str  # where it stands in the file
    syntax: ast.expr

    @classmethod
    def read(cls, key: str, given: object, spellings: Spellings | None = None) -> "Formula":
        with located(key):
            root = syntax(formula_text(given))
            return cls(key, spellings.visit(root) if spellings else root)

    @property
    def text(self) -> str:
        return source(self.syntax)


@dataclass(frozen=True)
class Constraint:
    left: Formula
    relation: str  # <=, >= or ==
    right: Formula


@dataclass(frozen=True)
class Decision:
    about: Value
    low: Formula | None = None
    high: Formula | None = None
    start: Formula | None = None
    integer: bool = False


@dataclass(frozen=True)
class StatedPhase:
    key: str
    name: str
    since: Formula | None  # its `from`
    until: Formula
    rates: dict[str, Formula]
    start: dict[str, Formula]
    end: dict[str, Formula]
    signs: dict[str, int]
    constraints: dict[str, Constraint]


@dataclass
class Statement:
    parameters: list[Parameter]
    numbers: dict[str, object]  # the parameters' values
    decisions: dict[str, Decision]
    definitions: dict[str, Formula]
    phases: list[StatedPhase]
    costs: dict[str, Formula]
    revenues: dict[str, Formula]
    per: Formula
    constraints: dict[str, Constraint]
    stocks: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)  # the names that end phases, and that nothing else defines

    def formulas(self) -> Iterator[Formula]:
        """All but the definitions."""
        constraints = list(self.constraints.values())
        for decision in self.decisions.values():
            yield from filter(None, (decision.low, decision.high, decision.start))
        for phase in self.phases:
            yield from filter(None, (phase.since, phase.until))
            yield from (formula for table in (phase.rates, phase.start, phase.end) for formula in table.values())
            constraints += phase.constraints.values()
        yield from (*self.costs.values(), *self.revenues.values(), self.per)
        yield from (side for constraint in constraints for side in (constraint.left, constraint.right))

    def used(self) -> set[str]:
        """The names that the model uses, directly or through definitions, as the parser spells them."""
        definitions = {name: formula.syntax for name, formula in self.definitions.items()}
        return in_use((formula.syntax for formula in self.formulas()), definitions)


def formula_text(given: object) -> str:
    """A formula is text, a number, or from Python a callable."""
    if callable(given):
        return trace(given)
    return given if isinstance(given, str) else repr(number("it", given)).removesuffix(".0")


def read_statement(document: Mapping[str, Any]) -> Statement:
    for table in ("decisions", "definitions", "costs", "revenues", "constraints"):
        within_limit(table, len(document.get(table, {})))
    parameters, numbers = read_parameters(document.get("parameters", {}))
    names = _spellings(document)
    statement = Statement(
        parameters,
        numbers,
        {name: read_decision(name, given, names) for name, given in document.get("decisions", {}).items()},
        _formulas("definitions", document.get("definitions", {}), names),
        _phases(document.get("phases", []), names),
        _formulas("costs", document.get("costs", {}), names),
        _formulas("revenues", document.get("revenues", {}), names),
        Formula.read("per", document.get("per", 1), names),
        _constraints("constraints", document.get("constraints", {}), names),
    )
    if not (statement.costs or statement.revenues):
        raise InputError('there is no objective. Add a table [costs], with a line such as setup = "100".')
    for name in statement.costs.keys() & statement.revenues.keys():
        raise InputError(f"revenues.{name}: there is a cost of this name too. Rename one of them.")
    statement.stocks = list(dict.fromkeys(stock for phase in statement.phases for stock in phase.rates))
    within_limit("stocks", len(statement.stocks))
    within_limit("whole-number decisions", sum(decision.integer for decision in statement.decisions.values()))
    statement.times = _times(statement)
    return statement


def _spellings(document: Mapping[str, Any]) -> Spellings:
    """The names that the file declares. The end of a phase declares one unless it spells another in Greek or Latin."""
    names = [name for table in ("parameters", "decisions", "definitions") for name in document.get(table, {})]
    phases = document.get("phases")
    for phase in phases[: MOST["phases"]] if isinstance(phases, list | tuple) else ():
        if isinstance(phase, Mapping):
            names += phase["rates"] if isinstance(phase.get("rates"), Mapping) else ()
            end = str(phase.get("until")).strip()
            names += [] if in_latin(end) in (in_latin(str(name)) for name in names) else [end]
    return Spellings(names)


def within_limit(what: str, count: int) -> None:
    if count > MOST[what]:
        raise InputError(f"there are {count} {what}, and the limit is {MOST[what]}. Merge or fix some.")


def _times(statement: Statement) -> list[str]:
    """Check that each name has one meaning, and find the times that are to be chosen."""
    tables: dict[str, Mapping[str, object]] = {
        "parameters": statement.numbers,
        "decisions": statement.decisions,
        "definitions": statement.definitions,
    }
    owners = {name: f"{phase.key}, rates" for phase in reversed(statement.phases) for name in phase.rates}
    keys = [(name, f"{table}.{name}") for table, names in tables.items() for name in names]
    seen: dict[str, str] = {}
    for name, key in keys + [(name, f"{owners[name]}.{name}") for name in statement.stocks]:
        check_name(key, name, ["t"] if name in statement.numbers or name in owners else ["t", *RESERVED])
        if spelling(name) in seen:
            raise InputError(f"{key}: this name is also that of {seen[spelling(name)]}. Rename one of them.")
        seen[spelling(name)] = key
    times: list[str] = []
    for phase in statement.phases:
        name = phase.until.text
        if isinstance(phase.until.syntax, ast.Name) and name not in (*seen, *times, "pi"):
            check_name(phase.until.key, name, ["t", *RESERVED])
            times.append(name)
    return times


def check_name(key: str, name: object, taken: list[str]) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or (keyword.iskeyword(name) and name != "lambda"):
        raise InputError(f"{key}: a formula cannot use this name. Use letters, digits and _ only, and no Python word.")
    if name in taken or name.startswith("_"):
        raise InputError(f"{key}: this name already has a meaning. Choose another, such as {name.strip('_')}_0.")


def table_of(key: str, given: object, allowed: tuple[str, ...] | None, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{key} is {given!r:.60}. Write it like {example}.")
    for name in given if allowed else ():
        if allowed and name not in allowed:
            raise unknown(f"key of {key}", name, allowed, {word: _SYNONYMS.get(word, "") for word in allowed})
    return given


def read_parameters(table: Mapping[str, Any]) -> tuple[list[Parameter], dict[str, object]]:
    """The declarations and the values. A parameter is a number, or a table with its value and what it means."""
    parameters, numbers = [], dict[str, object]()
    for name, given in table.items():
        about = given if isinstance(given, Mapping) else {"value": given}
        if "value" not in table_of(f"parameters.{name}", about, ("value", *_ABOUT), ""):
            raise InputError(f"parameters.{name} has no value. Add one, as in {{ value = 2.5 }}.")
        parameters.append(Parameter(name, *(str(about.get(key, "")) for key in _ABOUT)))
        numbers[name] = constant(name, about["value"])
    return parameters, numbers


def restated_document(document: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A file's contents with other values of its [parameters], and with callables as the text they are traced to."""

    def plain(item: object) -> object:
        if isinstance(item, Mapping):
            return {key: plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        return trace(item) if callable(item) else item.item() if isinstance(item, np.generic) else item

    contents = {key: plain(value) for key, value in document.items()}
    if "parameters" in document:
        contents["parameters"] = {
            name: {**given, "value": values[name]} if isinstance(given, Mapping) else values[name]
            for name, given in document["parameters"].items()
        }
    return contents


def read_decision(name: str, given: object, names: Spellings | None = None) -> Decision:
    key, keys = f"decisions.{name}", ("min", "max", "start", "integer", *_ABOUT)
    table = table_of(key, given, keys, "{ min = 1, max = 9 }; either may be left out")
    low, high, start = (Formula.read(f"{key}.{end}", table[end], names) if end in table else None for end in keys[:3])
    integer = str(table.get("integer", False)).lower()
    if integer not in ("true", "false"):
        raise InputError(f"{key}.integer is {table['integer']!r:.60}. Write true or false.")
    symbol, meaning, unit = (str(table.get(word, "")) for word in _ABOUT)
    return Decision(Value(name, symbol, meaning or "decision", unit), low, high, start, integer == "true")


def _formulas(key: str, table: Mapping[str, Any], names: Spellings) -> dict[str, Formula]:
    return {str(name): Formula.read(f"{key}.{name}", given, names) for name, given in table.items()}


def read_constraint(key: str, given: object, names: Spellings | None = None) -> Constraint:
    depth, found = 0, []
    for match in re.finditer(r"[()]|[<>=!]=?|[≤≥]", given if isinstance(given, str) else ""):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if not depth and match[0] != ")":
            found.append(match)
    relation = found[0][0].replace("≤", "<=").replace("≥", ">=") if len(found) == 1 else None
    if relation not in ("<=", ">=", "=="):
        mend = "Give each comparison a line of its own." if len(found) > 1 else 'An example is "Q <= 500".'
        if relation in ("<", ">", "="):
            mend = f"Write {relation}= in place of {relation}."
        raise InputError(f"{key}: a constraint is two formulas with one of <=, >= and == between them. {mend}")
    left, right = str(given)[: found[0].start()], str(given)[found[0].end() :]
    return Constraint(Formula.read(key, left, names), str(relation), Formula.read(key, right, names))


def _constraints(key: str, table: Mapping[str, Any], names: Spellings) -> dict[str, Constraint]:
    return {str(name): read_constraint(f"{key}.{name}", given, names) for name, given in table.items()}


def _phases(given: object, names: Spellings) -> list[StatedPhase]:
    if not isinstance(given, list | tuple) or not all(isinstance(item, Mapping) for item in given):
        raise InputError("phases must be a list of tables. Start each with [[phases]] on a line of its own.")
    within_limit("phases", len(given))
    phases: list[StatedPhase] = []
    for position, item in enumerate(given, 1):
        name = str(item.get("name") or f"phase {position}")
        key = f"phase {position}" + (f" ({name})" if item.get("name") else "")
        if name in (phase.name for phase in phases):
            name = f"{name} {position}"
        phases.append(_phase(key, name, item, names))
    return phases


def _phase(key: str, name: str, item: Mapping[str, Any], names: Spellings) -> StatedPhase:
    tables = {"rates": '{ I = "-D" }', "start": "{ I = 0 }", "end": "{ I = 0 }", "sign": '{ I = "negative" }'}
    tables["constraints"] = '{ room = "I <= 500" }'
    for word, time in (("start", "from"), ("end", "until")):
        if isinstance(item.get(word), str | int | float):
            raise InputError(f"{key}, {word} is a level, as in {word} = {tables[word]}. For a time, write {time} = ...")
    table_of(key, item, ("name", "from", "until", *tables), "")
    rates, start, end, signs, constraints = (
        table_of(f"{key}, {table}", item.get(table, {}), None, f"{table} = {example}")
        for table, example in tables.items()
    )
    if "until" not in item:
        raise InputError(f'{key} has no end. Add a line such as until = "T".')
    if "rates" not in item:
        raise InputError(f"{key} has no rates. Add a line such as rates = {tables['rates']}.")
    for table, entries in (("start", start), ("end", end), ("sign", signs)):
        for stock in entries:
            if stock not in rates:
                raise InputError(f"{key}, {table}: {unknown('stock', stock, rates)} A phase's stocks are its rates'.")
    for stock, word in signs.items():
        if not isinstance(word, str) or word not in SIGNS:
            raise InputError(f"{key}, sign.{stock}: {unknown('sign', word, SIGNS)}")
    return StatedPhase(
        key,
        name,
        Formula.read(f"{key}, from", item["from"], names) if "from" in item else None,
        Formula.read(f"{key}, until", item["until"], names),
        _formulas(f"{key}, rates", rates, names),
        _formulas(f"{key}, start", start, names),
        _formulas(f"{key}, end", end, names),
        {stock: SIGNS[signs.get(stock, "positive")] for stock in rates},
        _constraints(f"{key}, constraints", constraints, names),
    )
