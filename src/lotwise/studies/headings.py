"""Which parameter a heading spells, or nearly spells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from lotwise.formulations.toolkit.declarations import Parameter, aliases

NEAR = 0.8  # of difflib's similarity
LONGEST = 80  # characters; longer text is a title or a remark


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def plain(text: str) -> str:
    return "".join(words(text))


class Headings:
    """Case, spaces and punctuation do not matter, except for a symbol of one letter.

    `fixed` are the keys that a problem file can set and a row cannot.
    """

    def __init__(self, parameters: Sequence[Parameter], fixed: Iterable[str] = ()) -> None:
        self.exact = aliases(parameters)
        self.loose: dict[str, set[str]] = {}
        for spelling, name in self.exact.items():
            self.loose.setdefault(plain(spelling), set()).add(name)
        self.fixed = list(fixed)

    def parameter(self, heading: str) -> str | None:
        if heading.strip() in self.exact:
            return self.exact[heading.strip()]
        names = self.loose.get(plain(heading), ())
        single = len(plain(heading)) == 1 and plain(heading).isascii() and plain(heading) not in map(plain, names)
        return next(iter(names)) if len(names) == 1 and not single else None

    def fixed_key(self, heading: str) -> str | None:
        return next((key for key in self.fixed if plain(heading) in (plain(key), plain(key.split(".")[-1]))), None)

    def near_miss(self, heading: str) -> str | None:
        typed = words(re.sub(r"[(\[].*", "", heading))
        joined = "".join(typed)
        if joined in self.loose:
            return min(self.loose[joined])
        best, nearest = NEAR, None
        for spelling, name in self.exact.items():
            own = [word.removesuffix("s") for word in words(spelling)]
            reordered = sorted(own) == sorted(word.removesuffix("s") for word in typed)
            shortened = own[:-1] == typed and "." not in spelling  # "Cost" is not short for costs.setup
            if len(own) > 1 and (reordered or shortened):
                return name
            similarity = SequenceMatcher(None, joined, plain(spelling)).ratio()
            if len(joined) > 3 and similarity >= best:
                best, nearest = similarity, name
        return nearest

    def recognise(self, heading: str) -> bool:
        """Whether a cell with this text marks its line as the header."""
        return (
            len(heading) < LONGEST
            and any(map(str.isalpha, heading))
            and bool(self.parameter(heading) or self.near_miss(heading))
        )
