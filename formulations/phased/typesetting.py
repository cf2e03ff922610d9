"""A statement as a journal prints it: equations on intervals, boundary conditions, and costs as integrals."""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence

from ..language.reader import spelling
from ..language.typesetting import ATOM, Typesetter
from ..toolkit.symbols import USUAL, maths_name, unused, with_index
from .description import Description
from .statement import Constraint, Statement

Line = tuple[str, str]  # a caption, which may be the user's text, and LaTeX
_RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "="}
_AND = r", \quad "


def intervals(statement: Statement) -> list[tuple[ast.expr, ast.expr]]:
    found: list[tuple[ast.expr, ast.expr]] = []
    for phase in statement.phases:
        start = phase.since.syntax if phase.since else found[-1][1] if found else ast.Constant(0)
        found.append((start, phase.until.syntax))
    return found


def own_symbols(statement: Statement) -> dict[str, str]:
    """For each name, the symbol that the file gives it, or else the name itself."""
    about = [*statement.parameters, *(decision.about for decision in statement.decisions.values())]
    symbols = {
        spelling(name): maths_name(name) for name in (*statement.definitions, *statement.stocks, *statement.times)
    }
    symbols |= {spelling(x.name): maths_name(x.symbol or x.name) for x in about}
    return {"objective": unused(USUAL["objective"], symbols.values())} | symbols


class Page:
    """`tidy` may put another formula in the place of any part of one."""

    def __init__(
        self, statement: Statement, symbols: Mapping[str, str], tidy: Callable[[ast.expr], ast.expr] | None = None
    ) -> None:
        self.statement, self.intervals = statement, intervals(statement)
        self.definitions = {spelling(name): formula.syntax for name, formula in statement.definitions.items()}
        self.stocks = {spelling(stock) for stock in statement.stocks}
        self._free: dict[str, set[str]] = {}
        running = {name for name, syntax in self.definitions.items() if self.moving(syntax)}
        self.maths = Typesetter(symbols, self.stocks | running, self.span, tidy)

    def moving(self, node: ast.AST) -> set[str]:
        """The time and the stocks in a formula, outside any integral."""
        if isinstance(node, ast.Name):
            if node.id in self.definitions and node.id not in self._free:
                self._free[node.id] = self.moving(self.definitions[node.id])
            return self._free.get(node.id, {node.id} & {"t", *self.stocks})
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            inside = set[str]().union(*map(self.moving, node.args))
            if node.func.id in self.stocks:
                return {node.func.id} if inside else set()
            return set() if node.func.id in ("integral", "peak") else inside
        return set[str]().union(*map(self.moving, ast.iter_child_nodes(node)))

    def span(self, formula: ast.expr) -> tuple[ast.expr, ast.expr]:
        """From the first phase of the stocks in a formula to their last."""
        stocks = self.moving(formula)
        own = [x for x, phase in zip(self.intervals, self.statement.phases) if stocks & set(map(spelling, phase.rates))]
        return own[0][0], own[-1][1]

    def _during(self, start: ast.expr, end: ast.expr) -> str:
        return rf"{self.maths(start)} \leq t \leq {self.maths(end)}"

    def _boundaries(self, place: int, stock: str) -> Iterator[str]:
        maths, phases, (start, end) = self.maths, self.statement.phases, self.intervals[place]
        phase, symbol = phases[place], maths.symbol(stock)
        before, after = (f"{maths(start, ATOM)}^{{{side}}}" for side in "-+")
        follows = place > 0 and stock in phases[place - 1].rates
        if stock in phase.start:
            level = phase.start[stock].syntax
            jumps = follows or bool(self.moving(level) & self.stocks)
            yield f"{symbol}({after if jumps else maths(start)}) = {maths.at(before if jumps else maths(start))(level)}"
        elif follows:
            yield f"{symbol}({after}) = {symbol}({before})"
        following = phases[place + 1] if phases[place + 1 :] else None
        restarts = following is not None and stock in following.start
        if stock in phase.end:
            time = f"{maths(end, ATOM)}^{{-}}" if restarts else maths(end)
            yield f"{symbol}({time}) = {maths.at(time)(phase.end[stock].syntax)}"
        elif following and not restarts and phase.signs[stock] * following.signs.get(stock, 0) < 0:
            yield f"{symbol}({maths(end)}) = 0"

    def phases(self) -> Iterator[Line]:
        maths = self.maths
        for place, (phase, interval) in enumerate(zip(self.statement.phases, self.intervals)):
            for stock, rate in phase.rates.items():
                level = f"{maths.symbol(stock)}(t)"
                slope = rf"\frac{{d}}{{dt}} \, {level}" if level.startswith(r"\mathrm") else rf"\frac{{d{level}}}{{dt}}"
                parts = [f"{slope} = {maths(rate.syntax)}", self._during(*interval), *self._boundaries(place, stock)]
                if phase.signs[stock] < 0:
                    parts.append(rf"{level} \leq 0")
                yield phase.name, _AND.join(parts)

    def _relation(self, constraint: Constraint) -> str:
        left, right = (self.maths(side.syntax) for side in (constraint.left, constraint.right))
        return f"{left} {_RELATIONS[constraint.relation]} {right}"

    def constraints(self) -> Iterator[Line]:
        for name, constraint in self.statement.constraints.items():
            both = ast.Tuple([constraint.left.syntax, constraint.right.syntax])
            during = [self._during(*self.span(both))] if self.moving(both) & self.stocks else []
            yield name.replace("_", " "), _AND.join([self._relation(constraint), *during])
        spans: dict[tuple[str, str], list[list[str]]] = {}  # one that holds in phases in a row is printed once
        for phase, (start, end) in zip(self.statement.phases, self.intervals):
            for name, constraint in phase.constraints.items():
                known = spans.setdefault((name, self._relation(constraint)), [])
                if not known or known[-1][1] != self.maths(start):
                    known.append([self.maths(start), ""])
                known[-1][1] = self.maths(end)
        for (name, relation), known in spans.items():
            yield name.replace("_", " "), _AND.join([relation, *(rf"{a} \leq t \leq {b}" for a, b in known)])

    def orders(self) -> Iterator[Line]:
        timelines: list[list[str]] = []
        for start, end in self.intervals:
            if not timelines or timelines[-1][-1] != self.maths(start):
                timelines.append([self.maths(start)])
            timelines[-1].append(self.maths(end))
        if timelines:
            yield "the order of the times", _AND.join(r" \leq ".join(times) for times in timelines)

    def objective(self, aim: str, cycles: tuple[str, str] | None) -> Iterator[Line]:
        statement, maths, total = self.statement, self.maths, ""
        tables = (("R", statement.revenues, "+"), ("C", statement.costs, "-" if statement.revenues else "+"))
        for letter, table, sign in tables:
            for number, (name, formula) in enumerate(table.items(), 1):
                symbol = rf"\mathcal{{{letter}}}_{{{number}}}"
                symbol = with_index(symbol, cycles[0]) if cycles else symbol
                total += f" {sign} {symbol}" if total else symbol
                yield name.replace("_", " "), f"{symbol} = {maths(formula.syntax)}"
        if cycles:
            total = rf"\sum_{{{cycles[0]} = 1}}^{{{cycles[1]}}} \left( {total} \right)"
        elif maths(statement.per.syntax) != "1":
            total = rf"\frac{{{total}}}{{{maths(statement.per.syntax)}}}"
        yield f"{'maximise' if statement.revenues else 'minimise'} the {aim}", f"{maths.symbol('objective')} = {total}"

    def ranges(self) -> Iterator[Line]:
        for name, x in self.statement.decisions.items():
            symbol = self.maths.symbol(name)
            low, high = (self.maths(end.syntax) if end else None for end in (x.low, x.high))
            parts = [r" \leq ".join(filter(None, (low, symbol, high)))] if low or high else []
            parts += [rf"{symbol} \in \mathbb{{Z}}"] if x.integer else []
            if parts:
                yield name if x.about.meaning == "decision" else x.about.meaning, _AND.join(parts)

    def lines(self, aim: str, cycles: tuple[str, str] | None = None) -> list[Line]:
        """`aim` is the objective in words. With `cycles`, an index and its last value, it is a sum over them."""
        defined = [("where", f"{self.maths(ast.Name(name))} = {self.maths(x)}") for name, x in self.definitions.items()]
        return [
            *self.phases(),
            *defined,
            *self.objective(aim, cycles),
            *self.constraints(),
            *self.orders(),
            *self.ranges(),
        ]


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if items[1:] else items[0]


def in_words(statement: Statement, description: Description) -> str:
    sentences, stocks, phases = [], statement.stocks, statement.phases
    if stocks:
        sentences.append(f"The stocks are {_listed(stocks)}." if stocks[1:] else f"There is one stock, {stocks[0]}.")
    if phases[1:]:
        timelines = len({phase.timeline for phase in description.phases[: len(phases)]})
        sentences.append(f"There are {len(phases)} phases" + (f", on {timelines} timelines." if timelines > 1 else "."))
    if any(sign > 0 for phase in phases for sign in phase.signs.values()):
        free = [f"{x} in {phase.name}" for phase in phases for x, sign in phase.signs.items() if sign <= 0]
        sentences.append("No stock may be negative" + (f", except {_listed(free)}." if free else "."))
    if description.variables:
        names = [variable.name for variable in description.variables]
        sentences.append(f"The variables are {_listed(names)}." if names[1:] else f"The one variable is {names[0]}.")
    return " ".join(sentences)
