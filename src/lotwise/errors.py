"""The errors that reach users, and the wording they share. Every layer imports this; it imports none."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class LotwiseError(Exception):
    """Base of every error that lotwise raises on purpose."""


class InputError(LotwiseError, ValueError):
    """The input is wrong. The message names the field and the mend."""


class InputWarning(UserWarning):
    """The input was read, but something in it was assumed or left out. The command line prints it as a note."""


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    names = {other.lower(): other for other in known}
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    choices = f" Choose from: {', '.join(names.values())}." if names else " There are none to choose from."
    return InputError(f"unknown {kind} '{name}'.{hint}{choices}")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise InputError(f"{place}: {error}") from None
