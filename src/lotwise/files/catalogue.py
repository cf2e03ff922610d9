"""The bundled parameter sets, and problem files written out with comments."""

import inspect
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

import lotwise.data
from lotwise.errors import InputError, unknown
from lotwise.formulations.toolkit.formulation import Formulation
from lotwise.formulations.toolkit.registry import Source, find, formulations, from_source

from .documents import read_document
from .text import read_text

DATA = Path(lotwise.data.__file__).parent
STAND_INS = {"cycle": "partial-backlog", "horizon": "linear-trend"}  # the examples of the composed models


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted((DATA / "problems").glob("*.toml"))}


def headline(path: Path) -> str:
    """The first line of a bundled file's opening comment."""
    first = read_text(path).partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def named_document(name: str, source: Source | None) -> dict[str, Any]:
    """The bundled set of this name, or else the example values that a model of this name declares."""
    path = bundled().get(STAND_INS.get(name, name))
    own = from_source(source).get(name) if source else None
    if path and not (own and any(parameter.example is not None for parameter in own.parameters)):
        return read_document(path)
    models = formulations(source)
    if name not in models:
        if Path(name).suffix or Path(name).name != name:
            raise InputError(f"{name}: there is no such file. Check the path; `lotwise models` lists the bundled problems.")
        raise InputError(f"{name} is not a file, and {unknown('problem', name, [*bundled(), *models])}")
    examples = {x.name: x.example for x in models[name].parameters if x.example is not None}
    return {"model": name, "parameters": examples}


def example_text(name: str, source: Source | None) -> str:
    """A commented problem file. A model's declarations supply the comments on its options and parameters."""
    document, path = named_document(name, source), bundled().get(STAND_INS.get(name, name))
    kind = find(document["model"], source)
    if path and kind.tables:
        return read_text(path)
    opening = read_text(path).partition("\nmodel")[0] if path else f"# {summary(kind)}"
    lines = [opening, _line("model", kind.name)]
    if kind.approximate:
        lines.append(_line("variant", document.get("variant", "exact"), 'or "published"'))
    lines += ["", "[options]"] * bool(kind.options)
    for option in kind.options:
        chosen = document.get("options", {}).get(option.name, option.choices[0])
        lines.append(_line(option.name, chosen, f"{option.meaning}: {', '.join(option.choices)}"))
    lines += ["", "[parameters]"]
    given = kind(document).given(document)
    for x in kind.parameters:
        about = ", ".join(part for part in (x.symbol, x.meaning, x.unit, x.range) if part and part != "any")
        value = given.get(x.name, x.default)
        lines.append(f"# {x.name} = ...  # {about}" if value is None else _line(x.name, value, about))
    return "\n".join(lines) + "\n"


def _line(name: str, value: Any, comment: str = "") -> str:
    text = toml_text({name: value}).strip()
    return f"{text:<30}# {comment}" if comment and len(text) < 30 else f"{text}  # {comment}" if comment else text


def toml_text(document: Mapping[str, Any]) -> str:
    return tomli_w.dumps(document)


def summary(kind: type[Formulation]) -> str:
    return (inspect.getdoc(kind) or "").partition("\n")[0]


def assumptions(kind: type[Formulation]) -> str:
    """The model's docstring after its first line, as one paragraph."""
    return " ".join(textwrap.dedent((inspect.getdoc(kind) or "").partition("\n")[2]).split())
