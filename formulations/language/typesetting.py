"""A formula as LaTeX."""

import ast
import copy
from collections.abc import Callable, Collection, Mapping

from ..toolkit.symbols import maths_name
from .reader import name_of, spelling
from .tree import ROUNDINGS

_RELATIONS = {ast.Lt: "<", ast.LtE: r"\leq", ast.Gt: ">", ast.GtE: r"\geq"}
SUM, PRODUCT, POWER, ATOM = 1, 2, 3, 4  # how tightly a formula binds
LONGEST_NUMERATOR = 200  # characters of LaTeX, which is about a line; a fraction cannot be broken over two


class Typesetter:
    """`symbols` has the LaTeX of each name that has one. `running` are the names to print as functions of t.

    `span` gives the limits of an integral that states none, from the names in it. `tidy` may put another
    formula in the place of any part of one.
    """

    def __init__(
        self,
        symbols: Mapping[str, str],
        running: Collection[str] = (),
        span: Callable[[ast.expr], tuple[ast.expr, ast.expr]] | None = None,
        tidy: Callable[[ast.expr], ast.expr] | None = None,
    ) -> None:
        self.symbols, self.running, self.span, self.tidy = symbols, running, span, tidy
        self.now = "t"

    def at(self, time: str) -> "Typesetter":
        """For formulas that are taken at one instant."""
        other = copy.copy(self)
        other.now = time
        return other

    def symbol(self, name: str) -> str:
        return self.symbols.get(spelling(name)) or maths_name(name)

    def __call__(self, node: ast.expr, binding: int = 0) -> str:
        text, level = self._unbracketed(self.tidy(node) if self.tidy else node)
        return rf"\left( {text} \right)" if level < binding else text

    def _unbracketed(self, node: ast.expr) -> tuple[str, int]:
        """The LaTeX of a formula that the reader accepted, and how tightly it binds."""
        match node:
            case ast.Name("t") if self.now != "t":
                return self.now, SUM if " " in self.now else POWER
            case ast.Name():
                return self.symbol(name_of(node)) + (f"({self.now})" if name_of(node) in self.running else ""), ATOM
            case ast.UnaryOp(op=op, operand=operand):
                return ("-" if isinstance(op, ast.USub) else "") + self(operand, PRODUCT), SUM
            case ast.BinOp():
                return self._operation(node)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                return self(left) + "".join(f" {_RELATIONS[type(op)]} {self(x)}" for op, x in zip(ops, rights)), SUM
            case ast.BoolOp(op=op, values=parts):
                return (r" \land " if isinstance(op, ast.And) else r" \lor ").join(self(x, SUM) for x in parts), 0
            case ast.Call(func=ast.Name() as function, args=args):
                return self._call(name_of(function), args)
        return numeral(ast.literal_eval(node))

    def _operation(self, node: ast.BinOp) -> tuple[str, int]:
        a, b = node.left, node.right
        if isinstance(node.op, ast.Div):
            return quotient(self(a), self(b))
        if isinstance(node.op, ast.Pow):
            return f"{{{self(a, ATOM)}}}^{{{self(b)}}}", POWER
        if isinstance(node.op, ast.Mult):
            first = a
            while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Mult):
                first = first.left
            signed, right = isinstance(first, ast.UnaryOp), self(b, PRODUCT)
            joint = r" \cdot " if right.lstrip("{")[0].isdigit() or right.startswith(r"\frac") else r" \, "
            return self(a, SUM if signed else PRODUCT) + joint + right, SUM if signed else PRODUCT
        right = self(b, SUM if isinstance(node.op, ast.Add) else PRODUCT)
        right = rf"\left( {right} \right)" if right.startswith("-") else right
        return f"{self(a)} {'+' if isinstance(node.op, ast.Add) else '-'} {right}", SUM

    def _call(self, function: str, args: list[ast.expr]) -> tuple[str, int]:
        if function in self.running:
            return f"{self.symbol(function)}({self(args[0])})", ATOM
        if function == "where":  # a chain of them is one list, in which the first condition that holds decides
            rows, rest = [(self(args[1]), rf"\text{{if }} {self(args[0])}")], args[2]
            while isinstance(rest, ast.Call) and getattr(rest.func, "id", "") == "where":
                rows.append((self(rest.args[1]), rf"\text{{else if }} {self(rest.args[0])}"))
                rest = rest.args[2]
            return _cases([*rows, (self(rest), r"\text{otherwise}")])
        if function == "steps":
            x, breaks = self(args[0]), [self(limit) for limit in args[2::2]]
            ranges = [f"{x} < {breaks[0]}", *(rf"{a} \leq {x} < {b}" for a, b in zip(breaks, breaks[1:]))]
            ranges.append(rf"{x} \geq {breaks[-1]}")
            return _cases([(self(value), rf"\text{{if }} {within}") for value, within in zip(args[1::2], ranges)])
        if function == "integral":
            low, high = args[1:] if args[1:] or self.span is None else self.span(args[0])
            return rf"\int_{{{self(low)}}}^{{{self(high)}}} {self(args[0], PRODUCT)} \, dt", PRODUCT
        if function == "sum":
            return rf"\sum_{{{self(args[1])} = {self(args[2])}}}^{{{self(args[3])}}} {self(args[0], PRODUCT)}", SUM
        if function == "peak":
            return rf"\max_t {self(args[0], ATOM)}", PRODUCT
        inner = ", ".join(map(self, args))
        if function == "exp" and r"\frac" not in inner:
            return f"e^{{{inner}}}", POWER
        special = {"sqrt": rf"\sqrt{{{inner}}}", "abs": rf"\left| {inner} \right|"}
        special |= {name: rf"\left\l{name} {inner} \right\r{name}" for name in ROUNDINGS}
        return special.get(function, rf"\{function} \left( {inner} \right)"), ATOM


def quotient(above: str, below: str) -> tuple[str, int]:
    if len(above) > LONGEST_NUMERATOR:
        return rf"\frac{{1}}{{{below}}} \left( {above} \right)", PRODUCT
    return rf"\frac{{{above}}}{{{below}}}", POWER


def numeral(number: float) -> tuple[str, int]:
    mantissa, _, exponent = f"{number:.12g}".partition("e")
    text, level = (rf"{mantissa} \cdot 10^{{{int(exponent)}}}", PRODUCT) if exponent else (mantissa, ATOM)
    return text, SUM if number < 0 else level


def _cases(rows: list[tuple[str, str]]) -> tuple[str, int]:
    lines = r" \\ ".join(f"{value} & {condition}" for value, condition in rows)
    return rf"\begin{{cases}} {lines} \end{{cases}}", SUM
