"""Problem and claims files: TOML, JSON or YAML, read alike. None of them can run code."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lotwise.errors import InputError, located, unknown

from .syntax_errors import explained
from .text import read_text

FORMAT_VERSION = 1
DEEPEST = 16  # levels of tables and lists; the formats need 6
MOST_KEY_DOTS = 100_000  # each makes a table, which takes tomllib about a kilobyte
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_TOML_TOKEN = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"*'
    r"|'''(?:[^']|'(?!''))*+'*"
    r"|#.*"
    rf"|(?P<dotted>{_KEY_PART}(?:[ \t]*+\.[ \t]*+{_KEY_PART})++)(?P<assigned>[ \t]*+=)?"
    rf"|{_KEY_PART}"
)
_AFTER_KEY = re.compile(r"[ \t]*+[=\]]")


def read_document(path: Path) -> dict[str, Any]:
    text, ending = read_text(path).replace("\u00a0", " "), path.suffix.lower()
    kind = "YAML" if ending in (".yaml", ".yml") else "JSON" if ending == ".json" else "TOML"
    try:
        with located(path):
            document = {"YAML": _yaml, "JSON": _json, "TOML": _toml}[kind](text)
            _check_contents(document)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"{path}: {explained(kind, text, ' '.join(str(error).split()))}") from None
    if not isinstance(document, dict):
        raise InputError(
            f"{path}: the file does not hold names and values. `lotwise example NAME` prints one that does."
        )
    return document


def _check_contents(item: object, depth: int = 0) -> None:
    """Refuse what a parser lets through, but could not be copied or written again."""
    if depth > DEEPEST:
        raise InputError(f"the file is nested deeper than the limit of {DEEPEST} levels. Flatten it.")
    if isinstance(item, str) and re.search("[\ud800-\udfff]", item):
        raise InputError(f"{item!a:.60} holds half of a character. Type the character itself.")
    if isinstance(item, dict | list):
        for inner in (*item, *item.values()) if isinstance(item, dict) else item:
            _check_contents(inner, depth + 1)


def _toml(text: str) -> dict[str, Any]:
    """Dotted keys are measured first, since tomllib's memory grows with the square of a key's length."""
    dots = 0
    for token in _TOML_TOKEN.finditer(text):
        if not token["dotted"]:
            continue
        parts = len(re.findall(_KEY_PART, token["dotted"]))
        if parts > DEEPEST:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"line {line}: a key has {parts:,} dotted parts, and the limit is {DEEPEST}. Shorten it.")
        if token["assigned"] or parts > 2:  # otherwise it may be a number
            dots += parts - 1
        if dots > MOST_KEY_DOTS:
            raise InputError(f"the keys have more than the limit of {MOST_KEY_DOTS:,} dots in all. Split the file.")
    return tomllib.loads(text if text.isascii() else _TOML_TOKEN.sub(_quoted_key, text))


def _quoted_key(token: re.Match[str]) -> str:
    """TOML wants a key such as θ in quotes, which nobody expects."""
    is_key = _AFTER_KEY.match(token.string, token.end()) or token["assigned"]
    if not is_key or token[0].startswith(("#", '"""', "'''")):
        return token[0]
    return re.sub(_KEY_PART, lambda x: x[0] if x[0].isascii() or x[0][0] in "\"'" else f'"{x[0]}"', token[0])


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
        if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
            raise ValueError(f"{error.problem} (at line {mark.line + 1}, column {mark.column + 1})") from None
        raise ValueError(str(error).replace('in "<unicode string>", ', "")) from None


def without_null_texts(document: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """`keys` hold optional text, for which JSON's null means that there is none."""
    for key in keys:
        if isinstance(document.get(key), Mapping | list):
            raise InputError(f'{key} must be text. Write it like {key} = "Example 1".')
    return {key: value for key, value in document.items() if value is not None or key not in keys}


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
