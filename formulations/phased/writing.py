"""A statement as the commented text of an `equations` problem file."""

import json
import re
import textwrap
from collections.abc import Mapping

from .statement import Constraint, Formula, StatedPhase, Statement


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _inline(entries: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{_key(name)} = {value}" for name, value in entries.items()) + " }" if entries else "{}"


def _texts(formulas: Mapping[str, Formula]) -> dict[str, str]:
    return {name: _quoted(formula.text) for name, formula in formulas.items()}


def _relations(constraints: Mapping[str, Constraint]) -> dict[str, str]:
    return {name: _quoted(f"{x.left.text} {x.relation} {x.right.text}") for name, x in constraints.items()}


def _table(name: str, comment: str, entries: Mapping[str, str]) -> list[str]:
    return (
        ["", f"# {comment}", f"[{name}]", *(f"{_key(key)} = {value}" for key, value in entries.items())]
        if entries
        else []
    )


def _phase(phase: StatedPhase) -> list[str]:
    lines = ["", "[[phases]]", f"name = {_quoted(phase.name)}"]
    lines += [f"from = {_quoted(phase.since.text)}"] if phase.since else []
    lines.append(f"until = {_quoted(phase.until.text)}")
    for table, formulas in (("start", phase.start), ("rates", phase.rates), ("end", phase.end)):
        lines += [f"{table} = {_inline(_texts(formulas))}"] if formulas else []
    return lines + [f"constraints.{_key(name)} = {text}" for name, text in _relations(phase.constraints).items()]


def to_toml(statement: Statement, values: Mapping[str, float], options: Mapping[str, str], summary: str) -> str:
    lines = [*(f"# {line}" for line in textwrap.wrap(summary, 116)), 'model = "equations"']
    lines.append(f"per = {_quoted(statement.per.text)}  # the objective is divided by this")
    lines += _table("options", "The interior optimum is the answer.", {x: _quoted(y) for x, y in options.items()})
    parameters = {}
    for x in statement.parameters:
        about = {word: _quoted(getattr(x, word)) for word in ("meaning", "unit") if getattr(x, word)}
        parameters[x.name] = _inline({"value": repr(values[x.name])} | about) if about else repr(values[x.name])
    lines += _table("parameters", "Numbers that --set, sensitivity and batch can change.", parameters)
    decisions = {}
    for name, decision in statement.decisions.items():
        ends = {"min": decision.low, "max": decision.high, "start": decision.start}
        entries = _texts({end: formula for end, formula in ends.items() if formula})
        decisions[name] = _inline(entries | ({"integer": "true"} if decision.integer else {}))
    lines += _table("decisions", "Chosen besides the times that end the phases.", decisions)
    lines += _table("definitions", "Each stands for its text wherever it is named.", _texts(statement.definitions))
    lines += ["", "# Each phase starts where the one before ends. `rates` has the stocks' derivatives."]
    lines += [line for phase in statement.phases for line in _phase(phase)][1:]
    lines += _table("revenues", "In one cycle.", _texts(statement.revenues))
    lines += _table(
        "costs", "In one cycle. integral(f, a, b) is over t, and I(x) is the stock at x.", _texts(statement.costs)
    )
    lines += _table("constraints", "Further conditions on the policy.", _relations(statement.constraints))
    return "\n".join(lines) + "\n"
