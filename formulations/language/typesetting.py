"""A formula as LaTeX."""

import ast
from collections.abc import Callable, Collection, Mapping

from ..toolkit.declarations import latex_name
from .reader import name_of

_RELATIONS = {ast.Lt: "<", ast.LtE: r"\leq", ast.Gt: ">", ast.GtE: r"\geq"}
_SUM, _PRODUCT, _POWER, _ATOM = 1, 2, 3, 4


class Typesetter:
    """`symbols` has the symbol of each name that has one. `running` are the names to print as functions of t.

    `span` gives the limits of an integral that states none, from the names in it.
    """

    def __init__(
        self,
        symbols: Mapping[str, str],
        running: Collection[str] = (),
        span: Callable[[ast.expr], tuple[ast.expr, ast.expr]] | None = None,
    ) -> None:
        self.symbols, self.running, self.span = symbols, running, span

    def symbol(self, name: str) -> str:
        return latex_name(self.symbols.get(name) or name)

    def __call__(self, node: ast.expr, binding: int = 0) -> str:
        text, level = self._unbracketed(node)
        return rf"\left( {text} \right)" if level < binding else text

    def _unbracketed(self, node: ast.expr) -> tuple[str, int]:
        """The LaTeX of a formula that the reader accepted, and how tightly it binds."""
        match node:
            case ast.Name():
                return self.symbol(name_of(node)) + ("(t)" if name_of(node) in self.running else ""), _ATOM
            case ast.UnaryOp(op=op, operand=operand):
                return ("-" if isinstance(op, ast.USub) else "") + self(operand, _PRODUCT), _SUM
            case ast.BinOp():
                return self._operation(node)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                return self(left) + "".join(f" {_RELATIONS[type(op)]} {self(x)}" for op, x in zip(ops, rights)), _SUM
            case ast.BoolOp(op=op, values=parts):
                return (r" \land " if isinstance(op, ast.And) else r" \lor ").join(self(x, _SUM) for x in parts), 0
            case ast.Call(func=ast.Name() as function, args=args):
                return self._call(name_of(function), args)
        mantissa, _, exponent = f"{ast.literal_eval(node):.12g}".partition("e")
        return (rf"{mantissa} \cdot 10^{{{int(exponent)}}}", _PRODUCT) if exponent else (mantissa, _ATOM)

    def _operation(self, node: ast.BinOp) -> tuple[str, int]:
        a, b = node.left, node.right
        if isinstance(node.op, ast.Div):
            return rf"\frac{{{self(a)}}}{{{self(b)}}}", _POWER
        if isinstance(node.op, ast.Pow):
            return f"{{{self(a, _ATOM)}}}^{{{self(b)}}}", _POWER
        if isinstance(node.op, ast.Mult):
            first = a
            while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Mult):
                first = first.left
            signed, right = isinstance(first, ast.UnaryOp), self(b, _PRODUCT)
            joint = r" \cdot " if right.lstrip("{")[0].isdigit() or right.startswith(r"\frac") else r" \, "
            return self(a, _SUM if signed else _PRODUCT) + joint + right, _SUM if signed else _PRODUCT
        right = self(b, _SUM if isinstance(node.op, ast.Add) else _PRODUCT)
        right = rf"\left( {right} \right)" if right.startswith("-") else right
        return f"{self(a)} {'+' if isinstance(node.op, ast.Add) else '-'} {right}", _SUM

    def _call(self, function: str, args: list[ast.expr]) -> tuple[str, int]:
        if function in self.running:
            return f"{self.symbol(function)}({self(args[0])})", _ATOM
        if function == "where":
            return _cases([(self(args[1]), rf"\text{{if }} {self(args[0])}"), (self(args[2]), r"\text{otherwise}")])
        if function == "steps":
            x, breaks = self(args[0]), [self(limit) for limit in args[2::2]]
            ranges = [f"{x} < {breaks[0]}", *(rf"{a} \leq {x} < {b}" for a, b in zip(breaks, breaks[1:]))]
            ranges.append(rf"{x} \geq {breaks[-1]}")
            return _cases([(self(value), rf"\text{{if }} {within}") for value, within in zip(args[1::2], ranges)])
        if function == "integral":
            low, high = args[1:] if args[1:] or self.span is None else self.span(args[0])
            return rf"\int_{{{self(low)}}}^{{{self(high)}}} {self(args[0], _PRODUCT)} \, dt", _PRODUCT
        if function == "sum":
            return rf"\sum_{{{self(args[1])} = {self(args[2])}}}^{{{self(args[3])}}} {self(args[0], _PRODUCT)}", _SUM
        if function == "peak":
            return rf"\max_t {self(args[0], _ATOM)}", _PRODUCT
        inner = ", ".join(map(self, args))
        if function == "exp" and r"\frac" not in inner:
            return f"e^{{{inner}}}", _POWER
        special = {"sqrt": rf"\sqrt{{{inner}}}", "abs": rf"\left| {inner} \right|"}
        return special.get(function, rf"\{function} \left( {inner} \right)"), _ATOM


def _cases(rows: list[tuple[str, str]]) -> tuple[str, int]:
    lines = r" \\ ".join(f"{value} & {condition}" for value, condition in rows)
    return rf"\begin{{cases}} {lines} \end{{cases}}", _SUM
