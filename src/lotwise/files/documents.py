"""Problem and claims files: TOML, JSON or YAML, read alike. None of them can run code."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lotwise.errors import InputError, unknown

from .text import read_text

FORMAT_VERSION = 1


def read_document(path: Path) -> dict[str, Any]:
    text, ending = read_text(path).replace("\u00a0", " "), path.suffix.lower()
    kind = "YAML" if ending in (".yaml", ".yml") else "JSON" if ending == ".json" else "TOML"
    try:
        document = {"YAML": _yaml, "JSON": _json, "TOML": tomllib.loads}[kind](text)  # type: ignore[operator]
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply. Flatten it.") from None
    except ValueError as error:
        said = " ".join(str(error).split()).replace("at end of document", f"at the end, line {text.count(chr(10)) + 1}")
        raise InputError(f"{path}: this is not valid {kind}: {said}. Mend the syntax there.") from None
    if not isinstance(document, dict):
        raise InputError(
            f"{path}: the file does not hold names and values. `lotwise example NAME` prints one that does."
        )
    return document


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    table: dict[Any, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key} is given twice")
        table[key] = value
    return table


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_unique)


def _yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.BaseLoader):
        """Keeps every scalar as text, since YAML would read 010 as 8 and 1:30 as 90."""

        def compose_node(self, parent: Any, index: Any) -> Any:
            if self.check_event(yaml.AliasEvent):
                raise ValueError(f"aliases are not read (line {self.line + 1}); write the value out")
            return super().compose_node(parent, index)

        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            return _unique(self.construct_pairs(node, deep))

    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, TypeError) as error:
        raise ValueError(str(error).replace('in "<unicode string>", ', "")) from None


def check_keys(document: Mapping[str, Any], scalars: Iterable[str], tables: Iterable[str]) -> None:
    """Refuse unknown keys, tables that are not tables, and a format from a later release."""
    tables = list(tables)
    known = [*scalars, *tables, "format_version"]
    for key, value in document.items():
        if key not in known:
            raise unknown("key", key, known)
        if key in tables and not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table of names and values. Write [{key}] on a line of its own.")
    if str(document.get("format_version", FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise InputError(
            f"format_version is {document['format_version']}, and this lotwise reads {FORMAT_VERSION}. Upgrade it."
        )
