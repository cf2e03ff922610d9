"""Where in a problem file a key belongs, for the message about one that stands elsewhere."""

from collections.abc import Mapping
from difflib import get_close_matches

from lotwise.errors import InputError, meaning_of, unknown

ALIKE = 0.8  # the share of its letters that a key keeps through one slip of the hand
TOP = dict.fromkeys(("model", "variant", "title", "format_version"), "")


def move(key: str, name: object) -> str:
    """How to move what the user calls `name` to the place of `key`, which is like costs.setup or title."""
    table, _, word = key.rpartition(".")
    heading = "[[phases]]" if table == "phases" else f"[{table}]"
    place = f"under {heading}" if table else "to the top of the file, above the first [table]"
    return f"Move it {place}" + ("." if word == name else f", and call it {word}.")


def misplaced(table: str, name: object, keys: Mapping[str, str], otherwise: str = "") -> InputError:
    """The error for a key that `table` does not have. `keys` has every key of the file, with its synonyms.

    `otherwise` is the advice for a name that is like none of them.
    """
    own = {key.rpartition(".")[2]: others for key, others in keys.items() if key.rpartition(".")[0] == table}
    kind = f"key under [{table}]" if table else "key"
    exact = next((key for key in keys if key.rpartition(".")[2] == name), None)
    meant = exact or meaning_of(name, {f"{table}.{word}".lstrip("."): x for word, x in own.items()} | dict(keys))
    if meant and meant.rpartition(".")[0] != table:
        return InputError(f"unknown {kind} '{name}'. {move(meant, name)}")
    misspelled = get_close_matches(str(name), own, cutoff=ALIKE)
    return InputError(f"{unknown(kind, name, own, own)} {'' if meant or misspelled else otherwise}".strip())
