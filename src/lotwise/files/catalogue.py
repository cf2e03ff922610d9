"""The bundled parameter sets."""

from pathlib import Path
from typing import Any

import lotwise.data
from lotwise.errors import InputError, unknown
from lotwise.formulations.toolkit.registry import UserCode, formulations, from_source

from .documents import read_document
from .text import read_text

DATA = Path(lotwise.data.__file__).parent
STAND_INS = {"cycle": "partial-backlog", "horizon": "linear-trend", "equations": "two-warehouses"}  # a model's example


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted((DATA / "problems").glob("*.toml"))}


def example_path(name: str) -> Path | None:
    return bundled().get(STAND_INS.get(name, name))


def headline(path: Path) -> str:
    """The first line of a bundled file's opening comment."""
    first = read_text(path).partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def named_document(name: str, source: UserCode | None) -> dict[str, Any]:
    """The bundled set of this name, or else the example values that a model of this name declares."""
    path = example_path(name)
    own = from_source(source).get(name) if source else None
    if path and not (own and any(parameter.example is not None for parameter in own.parameters)):
        return read_document(path)
    models = formulations(source)
    if name not in models:
        if Path(name).suffix or Path(name).name != name:
            raise InputError(
                f"{name}: there is no such file. Check the path; `lotwise models` lists the bundled problems."
            )
        raise InputError(f"{name} is not a file, and {unknown('problem', name, [*bundled(), *models])}")
    examples = {x.name: x.example for x in models[name].parameters if x.example is not None}
    return {"model": name, "parameters": examples}
