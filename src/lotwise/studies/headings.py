"""Which of a table's columns are parameters."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from lotwise.errors import InputError
from lotwise.formulations.toolkit.declarations import aliases
from lotwise.formulations.toolkit.formulation import Formulation

NEAR = 0.8  # of difflib's similarity


def _plain(text: str) -> str:
    return "".join(_words(text))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


class Headings:
    """Case, spaces and punctuation do not matter, except for a symbol of one letter."""

    def __init__(self, formulation: Formulation) -> None:
        self.exact = aliases(formulation.parameters)
        self.loose: dict[str, set[str]] = {}
        for spelling, name in self.exact.items():
            self.loose.setdefault(_plain(spelling), set()).add(name)
        self.fixed = formulation.structure_keys()
        self.recognise = lru_cache(maxsize=None)(self._recognise)

    def _parameter(self, heading: str) -> str | None:
        if heading.strip() in self.exact:
            return self.exact[heading.strip()]
        names = self.loose.get(_plain(heading), ())
        single = len(_plain(heading)) == 1 and _plain(heading).isascii() and _plain(heading) not in map(_plain, names)
        return next(iter(names)) if len(names) == 1 and not single else None

    def _near_miss(self, heading: str) -> str | None:
        words = _words(re.sub(r"[(\[].*", "", heading))
        plain = "".join(words)
        if plain in self.loose:
            return min(self.loose[plain])
        best, nearest = NEAR, None
        for spelling, name in self.exact.items():
            own = [word.removesuffix("s") for word in _words(spelling)]
            if len(own) > 1 and (sorted(own) == sorted(word.removesuffix("s") for word in words) or own[:-1] == words):
                return name
            similarity = SequenceMatcher(None, plain, _plain(spelling)).ratio()
            if len(plain) > 3 and similarity >= best:
                best, nearest = similarity, name
        return nearest

    def _recognise(self, heading: str) -> bool:
        return (
            len(heading) < 80
            and any(map(str.isalpha, heading))
            and bool(self._parameter(heading) or self._near_miss(heading))
        )

    def match(self, columns: Sequence[str], keep: Iterable[str]) -> dict[int, str]:
        """The parameter for each column that is one. Columns in `keep` pass through whatever they are called."""
        kept, found = set(keep), dict[int, str]()
        for index, heading in enumerate(columns):
            if heading in kept:
                continue
            name, mend = self._parameter(heading), f"or pass it through with --keep '{heading}'."
            if name in found.values():
                raise InputError(f"two columns give {name}; the second is '{heading}'. Remove one.")
            if name:
                found[index] = name
            elif key := next((k for k in self.fixed if _plain(heading) in (_plain(k), _plain(k.split(".")[-1]))), None):
                raise InputError(
                    f"the column '{heading}' names {key}, which is not a number in the problem, so a row cannot set "
                    f"it. Give it a number there, {mend}"
                )
            elif near := self._near_miss(heading):
                raise InputError(f"the column '{heading}' is close to the parameter {near}. Rename it to that, {mend}")
        return found
