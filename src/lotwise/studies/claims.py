"""Claims files: what a manuscript prints, and the problem that it prints it for. docs/auditing.md has the format."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from lotwise.core.loaded import LoadedProblem
from lotwise.core.reading import GivenFormulation, read_problem
from lotwise.errors import InputError, located, unknown, warn
from lotwise.files.documents import check_keys, read_document, without_null_texts
from lotwise.files.table import Table, is_blank
from lotwise.files.table_reading import read_table
from lotwise.files.text import GUESSED
from lotwise.formulations.toolkit.declarations import Value, aliases, by_name, number

TOLERANCE = 5e-5
_COMMON = ("source", "variant", "tolerance", "absolute_tolerance", "note")
_CHANGING = ("parameter", "change_percent", "value")
_OBJECTIVES = (Value("objective", "", ""), Value("true_objective", "", ""))


@dataclass(frozen=True)
class Printed:
    """A number as it stands on the page. A trailing ? marks one that the scan or the copy has damaged."""

    text: str
    value: float
    last_digit: float
    damaged: bool

    @classmethod
    def read(cls, name: str, given: Any) -> "Printed":
        text = str(given).strip().replace("−", "-")
        if text.endswith("?"):
            return cls(text[:-1], float("nan"), 0.0, True)
        value = number(name, text)
        return cls(text, value, float(f"1e{Decimal(text).as_tuple().exponent}"), False)


@dataclass
class Entry:
    """What is printed for one parameter set."""

    source: str
    problem: LoadedProblem
    tolerance: float
    absolute_tolerance: float
    note: str
    unknown: list[str]
    changes: dict[str, float] = field(default_factory=dict)
    base_changes: dict[str, float] = field(default_factory=dict)  # of the case that a table compares with
    label: str = ""
    policy: dict[str, Printed] = field(default_factory=dict)
    figures: dict[str, Printed] = field(default_factory=dict)
    at: dict[str, float] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    percent: bool = False
    trends: dict[str, str] = field(default_factory=dict)


@dataclass
class ClaimsFile:
    title: str
    entries: list[Entry]


def read_claims(path: Path, formulation: GivenFormulation = None) -> ClaimsFile:
    document = read_document(path)
    with located(path):
        document = without_null_texts(document, "title")
        lists = {key: document.get(key, []) for key in ("claims", "tables")}
        scalars = ("title", "citation", "problem", "unknown", "tolerance", *lists)
        check_keys(document, scalars, ())
        for key, items in lists.items():
            if not isinstance(items, list) or not all(isinstance(item, Mapping) for item in items):
                raise InputError(f"{key} must be a list of tables. Start each with [[{key}]].")
        if not any(lists.values()):
            raise InputError("the file has no claims. Add a [[claims]] table with `figures` or a `policy`.")
        reader = _Reader(path, document, formulation)
        entries: list[Entry] = []
        for key, read in (("claims", reader.claim), ("tables", reader.table)):
            for position, item in enumerate(lists[key], 1):
                with located(f"[[{key}]] number {position}"):
                    entries += read(without_null_texts(item, "source", "note", "variant"))
    return ClaimsFile(str(document.get("title", path.stem)), entries)


def _names(item: Mapping[str, Any], key: str) -> list[str]:
    names = item.get(key, [])
    if not isinstance(names, list):
        raise InputError(f'{key} must be a list of names, like {key} = ["t1"].')
    return [str(name) for name in names]


class _Reader:
    def __init__(self, path: Path, document: Mapping[str, Any], formulation: GivenFormulation) -> None:
        self.folder, self.document, self.formulation = path.parent, document, formulation
        self._problems: dict[str, LoadedProblem] = {}

    def _entry(self, item: Mapping[str, Any]) -> Entry:
        stated = item.get("problem", self.document.get("problem"))
        if not isinstance(stated, str | Mapping):
            raise InputError('no problem is named. Add problem = "FILE.toml" at the top, or a [problem] table.')
        key = repr((stated, item.get("variant")))
        if key not in self._problems:
            beside = isinstance(stated, str) and (self.folder / stated).is_file()
            where = self.folder / stated if isinstance(stated, str) and beside else stated
            self._problems[key] = LoadedProblem(*read_problem(where, item.get("variant"), self.formulation))
        problem = self._problems[key]
        tolerance = number("tolerance", item.get("tolerance", self.document.get("tolerance", TOLERANCE)))
        absolute = number("absolute_tolerance", item.get("absolute_tolerance", 0))
        if min(tolerance, absolute) < 0:
            raise InputError("a tolerance is negative. Give 0 or more.")
        missing = list(self._parameters(problem, dict.fromkeys(_names(self.document, "unknown"))))
        entry = Entry(str(item.get("source", "")), problem, tolerance, absolute, str(item.get("note", "")), missing)
        entry.changes = {name: number(name, x) for name, x in self._parameters(problem, item.get("set", {})).items()}
        problem.replace(**entry.changes)
        return entry

    @staticmethod
    def _parameters(problem: LoadedProblem, given: Mapping[str, Any]) -> dict[str, Any]:
        return by_name(given, problem.formulation.parameters, "parameter")

    @staticmethod
    def _variables(problem: LoadedProblem, given: Mapping[str, Any], figures: bool = False) -> dict[str, Any]:
        formulation = problem.formulation
        named = by_name(given, (*formulation.values, *formulation.sequences, *_OBJECTIVES * figures), "variable")
        for sequence in formulation.sequences:
            if isinstance(named.get(sequence.name), list):
                named |= {f"{sequence.name}[{i}]": x for i, x in enumerate(named.pop(sequence.name), 1)}
            elif sequence.name in named:
                raise InputError(f"{sequence.name} has an entry for each cycle. Give a list, or an index such as [1].")
        return named

    def claim(self, item: Mapping[str, Any]) -> Iterator[Entry]:
        check_keys(item, (*_COMMON, "problem"), ("set", "policy", "figures", "at", "trends"))
        entry = self._entry(item)
        entry.policy, entry.figures = (
            {
                name: Printed.read(name, x)
                for name, x in self._variables(entry.problem, item.get(key, {}), key == "figures").items()
            }
            for key in ("policy", "figures")
        )
        entry.at = {name: number(name, x) for name, x in self._variables(entry.problem, item.get("at", {})).items()}
        entry.trends = self._parameters(entry.problem, item.get("trends", {}))
        for direction in entry.trends.values():
            if direction not in ("rises", "falls"):
                raise unknown("trend", direction, ("rises", "falls"))
        if not (entry.policy or entry.figures or entry.trends):
            raise InputError("it claims nothing. Give it `figures`, a `policy` or `trends`.")
        yield entry

    def table(self, item: Mapping[str, Any]) -> Iterator[Entry]:
        check_keys(item, (*_COMMON, "problem", "file", "cells", "policy", "at", "held"), ("set",))
        base, cells = self._entry(item), item.get("cells", "values")
        if cells not in ("values", "percent"):
            raise unknown("kind of cells", cells, ("values", "percent"))
        if "file" not in item:
            raise InputError('it names no file. Add file = "table1.csv".')
        problem, path = base.problem, self.folder / str(item["file"])
        policy, at, held = (
            list(self._variables(problem, dict.fromkeys(_names(item, k)))) for k in ("policy", "at", "held")
        )
        names = aliases((*problem.formulation.parameters, *problem.formulation.values))
        table, spelled = _claims_table(path, names), ""
        sets_values = "parameter" in table.columns and not ("value" in names and "change_percent" in table.columns)
        for position, row in enumerate(table.rows, 1):
            with located(f"{path}, row {position}"):
                if len(row) > len(table.columns):
                    raise InputError("it has more cells than the header. Quote a cell that holds the separator.")
                given = {name: cell for name, cell in zip(table.columns, row) if not is_blank(cell)}
                entry = replace(base, changes=dict(base.changes), held=held, percent=cells == "percent")
                labels = []
                value = given.pop("value", None) if sets_values else None
                if "parameter" in given or "change_percent" in given or value is not None:
                    spelled = str(given.pop("parameter", spelled)).strip()  # papers print it once for a group of rows
                    labels.append(self._change(entry, spelled, given.pop("change_percent", None), value))
                for name in [name for name in given if name in problem.parameters]:
                    entry.changes[name] = number(name, given.pop(name))
                    labels.append(f"{name} = {entry.changes[name]:g}")
                printed = {name: Printed.read(name, x) for name, x in self._variables(problem, given, True).items()}
                entry.policy = {name: x for name, x in printed.items() if name in policy}
                entry.at = {name: x.value for name, x in printed.items() if name in at}
                entry.figures = {name: x for name, x in printed.items() if name not in (*policy, *at)}
                if not (printed or {*table.columns} - {*_CHANGING, *problem.parameters}):
                    raise InputError("it claims nothing. Add a column of printed results, such as objective.")
                entry.label = ", ".join(labels or [f"{name} = {x:g}" for name, x in entry.at.items()])
                entry.base_changes = base.changes
                yield entry

    def _change(self, entry: Entry, spelled: str, percent: object, value: object) -> str:
        """Change a parameter by a percentage or to a value, and return a label that says so."""
        (name,) = self._parameters(entry.problem, {spelled: None})
        if percent is None and value is None:
            raise InputError(f"it does not say how {spelled} changes. Fill in a column value or change_percent.")
        if percent is None:
            entry.changes[name] = number("value", str(value).replace("−", "-"))
            return f"{spelled} = {entry.changes[name]:g}"
        change = number("change_percent", str(percent).replace("−", "-").rstrip("% "))
        entry.changes[name] = exact = (entry.problem.parameters | entry.changes)[name] * (1 + change / 100)
        printed = None if value is None else Printed.read("value", value)
        if printed and abs(printed.value - exact) > max(printed.last_digit, entry.tolerance * abs(exact)):
            raise InputError(f"{spelled} {change:+g}% is {exact:g}, but value is {printed.text}. Mend or empty one.")
        return f"{spelled} {change:+g}%"


def _claims_table(path: Path, names: Collection[str]) -> Table:
    """The table, with `Lot Size` spelled lot_size. `names` are those of the model."""

    def spelled(heading: str) -> str:
        plain = re.sub(r"[ .-]", "_", heading.strip().lower())
        known = plain in (*_CHANGING, "objective") or (plain in names and len(plain) > 3)  # T1 is not t1
        return plain if known and heading not in names else heading

    table = read_table(path, lambda heading: spelled(heading) in ("parameter", "objective"))
    if table.guessed_encoding:
        warn(f"{path}: {GUESSED}. If its letters look wrong, save it as UTF-8.")
    table.columns = list(map(spelled, table.columns))
    for heading in table.columns:
        if table.columns.count(heading) > 1:
            raise InputError(f"{path}: two columns are headed '{heading}'. Remove one.")
    return table
