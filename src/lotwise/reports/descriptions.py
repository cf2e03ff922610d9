"""A model described from its own declarations, for the command line, the manual and reports."""

import inspect
from typing import Any

import tomli_w

from lotwise.files.catalogue import example_path, named_document
from lotwise.files.table import Table
from lotwise.files.text import read_text
from lotwise.formulations.toolkit.formulation import Formulation
from lotwise.formulations.toolkit.registry import UserCode, find


def summary(kind: type[Formulation]) -> str:
    return inspect.cleandoc(kind.__doc__ or "").partition("\n")[0]


def assumptions(kind: type[Formulation]) -> str:
    """The model's docstring after its first line, as one paragraph."""
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n")[2].split())


def declaration_tables(kind: type[Formulation]) -> dict[str, Table]:
    parameters = [
        [x.name, x.symbol, x.meaning, x.unit, x.range + ("" if x.default is None else f"; default {x.default:g}")]
        for x in kind.parameters
    ]
    values = [[x.name, x.symbol, x.meaning, x.unit] for x in kind.values]
    values += [[f"{x.name}[i]", x.symbol, x.meaning, x.unit] for x in kind.sequences]
    tables = {
        "keys": Table(["key", "meaning", "its formula may use", "default"], [list(row) for row in kind.key_table()]),
        "options": Table(
            ["option", "meaning", "choices"], [[x.name, x.meaning, ", ".join(x.choices)] for x in kind.options]
        ),
        "parameters": Table(["parameter", "symbol", "meaning", "unit", "range"], parameters),
        "values": Table(["value", "symbol", "meaning", "unit"], values),
    }
    return {name: table for name, table in tables.items() if table.rows}


def example_text(name: str, source: UserCode | None) -> str:
    """A commented problem file. A model's declarations supply the comments on its options and parameters."""
    document, path = named_document(name, source), example_path(name)
    kind = find(document["model"], source)
    if path and kind.tables:
        return read_text(path)
    lines = [read_text(path).partition("\nmodel")[0] if path else f"# {summary(kind)}", _line("model", kind.name)]
    if kind.approximate:
        lines.append(_line("variant", document.get("variant", "exact"), 'or "published"'))
    lines += ["", "[options]"] * bool(kind.options)
    for option in kind.options:
        chosen = document.get("options", {}).get(option.name, option.choices[0])
        lines.append(_line(option.name, chosen, f"{option.meaning}: {', '.join(option.choices)}"))
    lines += ["", "[parameters]"]
    given = kind(document).given(document)
    for x in kind.parameters:
        about = "; ".join(part for part in (x.symbol, x.meaning, x.unit, x.range) if part and part != "any")
        value = given.get(x.name, x.default)
        lines.append(f"# {x.name} = ...  # {about}" if value is None else _line(x.name, value, about))
    return "\n".join(lines) + "\n"


def _line(name: str, value: Any, comment: str = "") -> str:
    text = tomli_w.dumps({name: value}).strip()
    return f"{text:<26}  # {comment}" if comment else text
