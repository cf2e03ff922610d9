"""Finds and edits the formulas of a problem's document, with Python's parser and nothing of lotwise."""

import ast
import copy
import re
from collections.abc import Callable, Iterator, Mapping

from families import Document

Formula = str | float
Path = tuple[str | int, ...]  # the keys that lead to a formula
CallEdit = Callable[[str, list[str]], str]  # a function's name and its arguments' text, to the call's new text

TABLES = ("definitions", "phases", "system", "costs", "revenues", "credit", "per", "constraints", "limits", "shared")


def call(function: str, arguments: list[str]) -> str:
    return f"{function}({', '.join(arguments)})"


def _parsed(formula: Formula) -> ast.expr:
    return ast.parse(re.sub(r"\blambda\b", "lambda_", str(formula).replace("^", "**").strip()), mode="eval").body


def _text(node: ast.expr) -> str:
    return re.sub(r"\blambda_\b", "lambda", ast.unparse(node)).replace(" ** ", "^").replace(" * ", "*")


def edited(formula: Formula, names: Mapping[str, str], calls: CallEdit = call) -> Formula:
    """The formula with other text for some names, and then for its calls. A function's name is not such a name."""

    class Editor(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return _parsed(names[node.id]) if node.id in names else node

        def visit_Call(self, node: ast.Call) -> ast.expr:
            return _parsed(calls(ast.unparse(node.func), [_text(self.visit(argument)) for argument in node.args]))

    if not isinstance(formula, str):
        return formula
    text = _text(Editor().visit(_parsed(formula)))
    return formula if text == _text(_parsed(formula)) else text


def _is_formula(path: Path) -> bool:
    if path[0] == "phases":
        return path[2] not in ("name", "sign")
    return path != ("system", "shortages") and path[:2] != ("shared", "decisions")


def mapped(document: Document, edit: Callable[[Path, Formula], Formula]) -> Document:
    """A copy with every formula edited, except for the ranges of decisions."""

    def visit(path: Path, entry: object) -> object:
        if isinstance(entry, dict):
            return {key: visit((*path, key), inner) for key, inner in entry.items()}
        if isinstance(entry, list):
            return [visit((*path, index), inner) for index, inner in enumerate(entry)]
        return edit(path, entry) if _is_formula(path) else entry

    return {key: visit((key,), entry) if key in TABLES else copy.deepcopy(entry) for key, entry in document.items()}


def declared(document: Document) -> set[str]:
    tables = (document.get(key, {}) for key in ("parameters", "decisions", "definitions", "columns", "items"))
    return {name for table in tables if isinstance(table, dict) for name in table}


def stocks(document: Document) -> list[str]:
    if document["model"] != "equations":
        return ["I"]
    return list(dict.fromkeys(name for phase in document.get("phases", []) for name in phase["rates"]))


def chosen_times(document: Document) -> list[str]:
    """The new names that end the phases of an `equations` problem."""
    ends = (str(phase["until"]) for phase in document.get("phases", []))
    return list(dict.fromkeys(end for end in ends if end.isidentifier() and end not in declared(document)))


def continuous_decisions(document: Document) -> Iterator[str]:
    return (name for name, keys in document.get("decisions", {}).items() if not keys.get("integer"))
