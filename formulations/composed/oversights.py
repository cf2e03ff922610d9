"""What a composed problem states to no effect, each with the line that would give it one."""

from collections.abc import Iterator

from lotwise.errors import meaning_of

from ..language.reader import in_use, spelling
from ..toolkit.declarations import in_latin
from .assumptions import Assumptions
from .keys import KEYS, SYNONYMS

_SHORT = ("system.backlog", "system.shortage_demand", "costs.shortage", "costs.lost_sale")


def ignored(given: Assumptions) -> list[str]:
    return [*_idle_keys(given), *_idle_names(given)]


def _idle_keys(given: Assumptions) -> Iterator[str]:
    nodes = given.nodes
    if given.shortages == "none" and (idle := [key for key in _SHORT if key in nodes]):
        yield f'There are no shortages, so {", ".join(idle)} changed nothing. Add shortages = "last" under [system].'
    elif "costs.lost_sale" in nodes and "system.backlog" not in nodes:
        yield "All demand waits, so costs.lost_sale changed nothing. Add backlog = ... under [system]."
    if "costs.deterioration" in nodes and "system.deterioration" not in nodes:
        yield "Nothing spoils, so costs.deterioration changed nothing. Add deterioration = ... under [system]."
    for name in (name for name, ends in given.limits.items() if not ends):
        yield f"limits.{name} limits nothing. Give it a min or a max."


def _idle_names(given: Assumptions) -> Iterator[str]:
    """A definition that is one number is reported, which is a use, unless it looks meant for a key."""
    used = in_use((formula.syntax for formula in (*given.stated(), *given.definitions.values())), {})
    for name, formula in given.definitions.items():
        varies = given.varies(given.defined[name])
        reported = given.defined[name].names <= {*given.numbers, *given.decisions} or not (
            given.horizon or given.runs(formula.syntax)
        )
        if spelling(name) not in used and (not reported or (not varies and _meant(given, name))):
            yield f"No formula uses definitions.{name}. {_mend(given, name)}"
    for name in (name for name in given.named if spelling(name) not in used):
        yield f"No formula uses parameters.{name}. {_mend(given, name)}"


def _meant(given: Assumptions, name: str) -> str | None:
    """The key that a name suggests, if the file leaves it out."""
    key = meaning_of(in_latin(name), SYNONYMS)
    allowed = key in KEYS and KEYS[key].only in ("", given.model)
    limit = key is not None and key.startswith("limits.") and key.partition(".")[2] not in given.limits
    return key if limit or (allowed and key not in given.nodes) else None


def _mend(given: Assumptions, name: str) -> str:
    table, _, word = (_meant(given, name) or "").partition(".")
    if not word:
        return "Use it, or remove it."
    if word == name and name in given.definitions:
        return f"Move it under [{table}], or remove it."
    value = f'{{ max = "{name}" }}' if table == "limits" else f'"{name}"'
    return f"Add {word} = {value} under [{table}], or remove it."
