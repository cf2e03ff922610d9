"""The errors that reach users, and the wording they share. Every layer imports this; it imports none."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

SHORTEST_WORD = 2  # letters; a symbol as short as h stands for a key only when it is the whole name


class LotwiseError(Exception):
    """Base of every error that lotwise raises on purpose."""


class InputError(LotwiseError, ValueError):
    """The input is wrong. The message names the field and the mend."""


class InputWarning(UserWarning):
    """The input was read, but something in it was assumed or left out. The command line prints it as a note."""


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


def unknown(kind: str, name: object, known: Iterable[str], synonyms: Mapping[str, str] | None = None) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest in meaning or else in spelling."""
    names = list(dict.fromkeys(known))
    lowered = {other.lower(): other for other in names}
    spelled = get_close_matches(str(name).lower(), lowered, n=1)
    meant = meaning_of(name, {other: "" for other in names if synonyms} | dict(synonyms or {}))
    nearest = meant if meant in names else lowered[spelled[0]] if spelled and not meant else None
    hint = f" Did you mean '{nearest}'?" if nearest else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none to choose from."
    return InputError(f"unknown {kind} '{name}'.{hint}{choices}")


def meaning_of(name: object, synonyms: Mapping[str, str]) -> str | None:
    """Which of the keys of `synonyms` a name stands for. Each has its other names, with spaces between them.

    A name of several words, such as ordering_cost, stands for the longest of those names that it holds.
    """
    words = "_" + "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", str(name)).lower())) + "_"
    found = [
        (other.count("_"), -words.index(f"_{other}_"), key)
        for key, others in synonyms.items()
        for other in (key.rpartition(".")[2], *others.split())
        if (f"_{other}_" in words if len(other) > SHORTEST_WORD else words == f"_{other}_")
    ]
    return max(found, key=lambda match: match[:2])[2] if found else None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise InputError(f"{place}: {error}") from None
