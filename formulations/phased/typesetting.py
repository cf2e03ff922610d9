"""A statement as a journal prints it: equations on intervals, boundary conditions, and costs as integrals."""

import ast
from collections.abc import Iterator, Mapping

from ..language.reader import spelling
from ..language.typesetting import Typesetter
from .description import Description
from .statement import Constraint, Statement

_RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "="}


def _intervals(statement: Statement) -> list[tuple[ast.expr, ast.expr]]:
    intervals: list[tuple[ast.expr, ast.expr]] = []
    for phase in statement.phases:
        start = phase.since.syntax if phase.since else intervals[-1][1] if intervals else ast.Constant(0)
        intervals.append((start, phase.until.syntax))
    return intervals


class _Page:
    def __init__(self, statement: Statement, symbols: Mapping[str, str]) -> None:
        self.statement, self.intervals = statement, _intervals(statement)
        self.definitions = {spelling(name): formula.syntax for name, formula in statement.definitions.items()}
        self.stocks = {spelling(stock) for stock in statement.stocks}
        self._free: dict[str, set[str]] = {}
        about = [*statement.parameters, *(decision.about for decision in statement.decisions.values())]
        running = {name for name, syntax in self.definitions.items() if self.moving(syntax)}
        self.maths = Typesetter(
            {**symbols, **{spelling(x.name): x.symbol for x in about}}, self.stocks | running, self.span
        )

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

    def span(self, integrand: ast.expr) -> tuple[ast.expr, ast.expr]:
        stocks = self.moving(integrand)
        own = [x for x, phase in zip(self.intervals, self.statement.phases) if stocks & set(map(spelling, phase.rates))]
        return own[0][0], own[-1][1]

    def phases(self) -> Iterator[tuple[str, str]]:
        maths = self.maths
        for phase, (start, end) in zip(self.statement.phases, self.intervals):
            interval = rf"{maths(start)} \leq t \leq {maths(end)}"
            for stock, rate in phase.rates.items():
                symbol = maths.symbol(stock)
                parts = [rf"\frac{{d{symbol}}}{{dt}} = {maths(rate.syntax)}", interval]
                for time, given, side in ((start, phase.start, "^{-}"), (end, phase.end, "")):
                    if stock in given:
                        jumps = side and self.moving(given[stock].syntax) & self.stocks
                        level = maths(given[stock].syntax).replace(
                            "(t)", f"({maths(time, 4 if jumps else 0)}{side if jumps else ''})"
                        )
                        parts.append(f"{symbol}({maths(time, 4 if jumps else 0)}{'^{+}' if jumps else ''}) = {level}")
                if phase.signs[stock] < 0:
                    parts.append(rf"{symbol}(t) \leq 0")
                yield phase.name, r", \quad ".join(parts)
            for name, constraint in phase.constraints.items():
                yield name, rf"{self.relation(constraint)}, \quad {interval}"

    def relation(self, constraint: Constraint) -> str:
        left, right = (self.maths(side.syntax) for side in (constraint.left, constraint.right))
        return f"{left} {_RELATIONS[constraint.relation]} {right}"

    def objective(self) -> Iterator[tuple[str, str]]:
        statement, maths, total = self.statement, self.maths, ""
        for letter, table, sign in (
            ("R", statement.revenues, "+"),
            ("C", statement.costs, "-" if statement.revenues else "+"),
        ):
            for number, (name, formula) in enumerate(table.items(), 1):
                symbol = rf"\mathcal{{{letter}}}_{{{number}}}"
                total += f" {sign} {symbol}" if total else symbol
                yield name.replace("_", " "), f"{symbol} = {maths(formula.syntax)}"
        per = statement.per.syntax
        plain = isinstance(per, ast.Constant) and per.value == 1
        yield "Maximise" if statement.revenues else "Minimise", total if plain else rf"\frac{{{total}}}{{{maths(per)}}}"


def typeset(statement: Statement, symbols: Mapping[str, str]) -> list[tuple[str, str]]:
    """Pairs of a caption, which is the user's text, and LaTeX."""
    page = _Page(statement, symbols)
    maths, lines = page.maths, list(page.phases())
    for name, formula in statement.definitions.items():
        lines.append(("where", f"{maths(ast.Name(spelling(name)))} = {maths(formula.syntax)}"))
    lines += page.objective()
    lines += [(name.replace("_", " "), page.relation(x)) for name, x in statement.constraints.items()]
    for name, decision in statement.decisions.items():
        sides = [
            decision.low and maths(decision.low.syntax),
            maths.symbol(name),
            decision.high and maths(decision.high.syntax),
        ]
        text = r" \leq ".join(side for side in sides if side)
        lines.append(("decision", text + (r", \quad \text{a whole number}" if decision.integer else "")))
    return lines


def in_words(statement: Statement, description: Description) -> str:
    sentences = []
    if statement.phases:
        stocks, count = ", ".join(statement.stocks), len(statement.phases)
        sentences.append(f"The model follows {stocks} through {count} phase{'s' * (count > 1)}.")
        sentences.append("A stock runs on from one phase to the next unless a level is given.")
    if description.variables:
        sentences.append(f"It chooses {', '.join(variable.name for variable in description.variables)}.")
    return " ".join(sentences)
