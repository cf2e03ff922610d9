"""A cycle or a horizon in the literature's symbols. A horizon is printed as its cycle i, and a sum over the cycles."""

import ast
from collections.abc import Mapping
from dataclasses import replace

from ..language.reader import mentioned, spelling
from ..phased.statement import Formula
from ..phased.typesetting import Line, Page, own_symbols
from ..toolkit.symbols import USUAL, is_word, maths_name, unused, with_index
from .costs import SLIGHT
from .keys import KEYS
from .translation import Translation

# By the key of the file, or by the translation's name for a quantity.
SYMBOLS = USUAL | {
    "system.demand": "D",
    "system.shortage_demand": "D_{s}",
    "system.deterioration": r"\theta",
    "system.production": "P",
    "system.backlog": r"\beta",
    "system.ending_stock": "q",
    "system.horizon_length": "H",
    "costs.setup": "A",
    "costs.holding": "h",
    "costs.shortage": "c_{b}",
    "costs.deterioration": "c_{d}",
    "costs.lost_sale": "c_{l}",
    "costs.unit": "c",
    "costs.running": "c_{r}",
    "costs.price": "p",
    "costs.discount_rate": "r",
    "credit.period": "M",
    "credit.charged": "I_{c}",
    "credit.earned": "I_{e}",
    "production_end": "t_{p}",
    "stockout_time": "t_{s}",
    "replenishment_time": "t_{r}",
    "backlog_cleared": "t_{c}",
    "cycle_end": "T",
    "age": r"\tau",
    "wait": "w",
    "run_start": "t_{u}",
    "filled": "F",
    "I": "I",
    "m": "m",
}
NOT_FIRST, NOT_LAST = "(not first)", "(not last)"  # no user's name has brackets


def _usual(key: str) -> str:
    if key.startswith("costs.other."):
        return maths_name(f"c_{key.removeprefix('costs.other.')}")
    return SYMBOLS.get(key, "f")


def _aliases(translation: Translation) -> dict[str, Formula]:
    """The translation's definitions that are a bare name or number, and so need no line of their own."""
    return {
        name: formula
        for name, formula in translation.statement.definitions.items()
        if isinstance(formula.syntax, ast.Name | ast.Constant) and not formula.key.startswith("definitions.")
    }


def notation(translation: Translation) -> dict[str, str]:
    """A symbol for each name of the statement, without a cycle's index. The user's own symbols come first."""
    given, statement = translation.given, translation.statement
    own = {
        *map(spelling, (*given.decisions, *given.definitions)),
        *(spelling(translation.called[x]) for x in given.named),
    }
    symbols = {name: symbol for name, symbol in own_symbols(statement).items() if name in own}
    chosen = {
        spelling(x.name) for x in (*statement.parameters, *(x.about for x in given.decisions.values())) if x.symbol
    }

    def give(name: str, symbol: str) -> None:
        symbols[name] = unused(symbol, symbols.values())

    for key, formula in given.formulas.items():  # as in holding = "holding_cost"
        if formula.text in symbols and formula.text not in chosen and is_word(symbols[formula.text]):
            give(formula.text, _usual(key))
    for name in ("I", *statement.times, "objective", *(["m"] if given.horizon else [])):
        give(name if name not in own else f"({name})", SYMBOLS[name])
    for key in (key for key in given.numbers if key not in given.named):
        give(translation.called[key], _usual(key))
    for stock in (stock for stock in statement.stocks if stock != "I"):
        give(stock, "B" if stock == translation.backlog["shortage"] else "B_{0}")
    aliases = _aliases(translation)
    for name, formula in statement.definitions.items():
        if spelling(name) in symbols or (name in aliases and name not in USUAL):
            continue
        if formula.key.startswith("definitions."):  # the user's definition, as it is in one phase
            give(spelling(name), maths_name(formula.key.removeprefix("definitions.")))
        elif name == "cycle_length":
            give(name, "L")
        else:
            give(name, "t_{M}" if formula.key == "credit.period" and name.startswith("due") else _usual(formula.key))
    return symbols | (
        {"first_start": with_index(symbols["cycle_end"], 0)} if given.horizon and "first_start" not in own else {}
    )


def _tidied(node: ast.expr, complements: Mapping[str, str]) -> ast.expr:
    """Without the branch that only guards against rounding, and with 1 - x as one symbol where x is 0 or 1."""
    match node:
        case ast.Call(ast.Name("where"), [ast.Compare(ast.Call(ast.Name("abs")), _, [ast.Constant(limit)]), exact, _]):
            return exact if limit == SLIGHT else node
        case ast.BinOp(ast.Constant(1), ast.Sub(), ast.Name(name)) if name in complements:
            return ast.Name(complements[name])
    return node


def _page(translation: Translation, symbols: dict[str, str], complements: Mapping[str, str]) -> Page:
    statement, aliases = translation.statement, _aliases(translation)
    shown = replace(
        statement,
        decisions={name: x for name, x in statement.decisions.items() if name in translation.given.decisions},
        definitions={name: formula for name, formula in statement.definitions.items() if name not in aliases},
    )

    def tidy(node: ast.expr) -> ast.expr:
        while isinstance(node, ast.Name) and node.id in aliases:
            node = aliases[node.id].syntax
        return _tidied(node, complements)

    return Page(shown, symbols, tidy)


def _worded(lines: list[Line]) -> list[Line]:
    """Captions with the meanings of keys in place of the keys."""
    ends = {".min": ", lower limit", ".max": ", upper limit"}

    def words(caption: str) -> str:
        key, _, rest = caption.replace("shortage demand", "shortage_demand").partition(" ")
        return f"the {KEYS[key].meaning} {rest}" if key in KEYS else caption[:-4] + ends.get(caption[-4:], caption[-4:])

    return [(words(caption), latex) for caption, latex in lines]


def typeset_cycle(translation: Translation, aim: str) -> list[Line]:
    return _worded(_page(translation, notation(translation), {}).lines(aim))


def _of_one_cycle(translation: Translation) -> set[str]:
    """The names whose meaning differs from cycle to cycle."""
    statement = translation.statement
    found = {*statement.times, *statement.stocks, *(statement.decisions.keys() - translation.given.decisions.keys())}
    uses = {spelling(name): mentioned(formula.syntax) for name, formula in statement.definitions.items()}
    while new := {name for name, names in uses.items() if names & found} - found:
        found |= new
    return found


def typeset_horizon(translation: Translation, aim: str, equal: bool, launch: float) -> list[Line]:
    """`translation` is the chained one. `launch` is the latest time at which the first cycle may start."""
    plain, roles, given = notation(translation), translation.roles, translation.given
    i = next((letter for letter in "ijkln" if letter not in plain.values()), r"\iota")
    m, varying = plain.get("(m)", plain["m"]), _of_one_cycle(translation)

    def at(name: str, index: object) -> str:
        return with_index(plain[name], index)

    symbols = {name: at(name, i) if name in varying else symbol for name, symbol in plain.items()}
    symbols |= {NOT_FIRST: rf"\mathbf{{1}}_{{{i} > 1}}", NOT_LAST: rf"\mathbf{{1}}_{{{i} < {m}}}"}
    handed = {
        "cycle_start": at("cycle_end", f"{i}-1"),
        "opens": rf"\mathbf{{1}}_{{{i} = 1}}",
        "closes": rf"\mathbf{{1}}_{{{i} = {m}}}",
    }
    first, firsts = at("cycle_end", 0), []
    if "carried" in roles:
        filled = roles["filled"]
        handed["carried"], firsts = at(filled, f"{i}-1"), [f"{at(filled, 0)} = 0"]
    if "run_start" in roles:
        handed["run_start"] = at("replenishment_time", f"{i}-1")
        firsts.append(f"{at('replenishment_time', 0)} = {first}")
    symbols |= {roles[role]: symbol for role, symbol in handed.items() if role in roles}
    complements = {roles[role]: name for role, name in (("opens", NOT_FIRST), ("closes", NOT_LAST)) if role in roles}
    page = _page(translation, symbols, complements)

    length, lines = page.maths(ast.Name(roles["horizon_length"])), page.lines(aim, (i, m))
    start = rf"0 \leq {first} \leq {launch:.10g}" if launch else f"{first} = 0"
    lines.append(("the cycles cover the horizon", rf"{start}, \quad {at('cycle_end', m)} = {length}"))
    if given.pattern == "last":
        lines.append(("the final cycle has no shortage", f"{at('stockout_time', m)} = {length}"))
    if firsts:
        lines.append(("nothing precedes the first cycle", r", \quad ".join(firsts)))
    if equal:
        lines.append(("the cycles are equal", rf"{symbols['cycle_end']} = \frac{{{i} \, {length}}}{{{m}}}"))
    ends = {
        end: page.maths(translation.rewritten(x, translation.steady).syntax)
        for end, x in given.limits.get("m", {}).items()
    }
    within = r" \leq ".join([ends.get("min", "1"), m, *([ends["max"]] if "max" in ends else [])])
    return _worded([*lines, ("the number of cycles", rf"{within}, \quad {m} \in \mathbb{{Z}}")])
