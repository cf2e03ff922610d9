"""Reading a formula's text. It is parsed and matched against a whitelist, and never run."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Collection
from functools import reduce

from lotwise.errors import InputError, unknown

from .tree import Node, Trees

LONGEST = 1000  # characters
DEEPEST = 60  # levels of operators and calls
SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tanh")
FUNCTIONS = (*SMOOTH, "abs", "min", "max", "where")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_LAMBDA = "lambda__"  # stands in for the Greek letter's name, which Python reserves
_ALLOWED = f"Use numbers, names, + - * / ^, brackets and the functions {', '.join(FUNCTIONS)}."


def syntax(text: str) -> ast.expr:
    """The syntax tree of a formula that is within the limits."""
    if len(text) > LONGEST:
        raise InputError(f"the formula has {len(text)} characters, and the limit is {LONGEST}. Shorten it.")
    plain = " ".join(text.translate(str.maketrans("−–×·", "--**")).split())
    if "#" in plain:
        raise InputError(f"a formula cannot hold '#'. {_ALLOWED}")
    too_deep = InputError(f"the formula is nested more than {DEEPEST} levels deep. Simplify it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(re.sub(r"\blambda\b", _LAMBDA, plain.replace("^", "**")), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        said = getattr(error, "msg", error)
        raise InputError(
            f"cannot read the formula {text!r:.80}: {said}. Write every product with *. {_ALLOWED}"
        ) from None
    level: list[ast.AST] = [root]
    for _ in range(DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    if level:
        raise too_deep
    return root


def name_of(node: ast.Name) -> str:
    return "lambda" if node.id == _LAMBDA else node.id


def read_formula(text: str, names: Collection[str], trees: Trees) -> Node:
    """The tree of a formula that may use `names`."""
    spellings = {unicodedata.normalize("NFKC", name): name for name in names}

    def term(node: ast.expr) -> Node:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise InputError("a number in the formula is too large. Use a finite one.")
                return trees.number(value)
            case ast.Name() if name_of(node) in spellings:
                return trees.name(spellings[name_of(node)])
            case ast.Name(id="pi"):
                return trees.number(math.pi)
            case ast.Name():
                raise InputError(f"{unknown('name', name_of(node), [*names, 'pi'])} Or define it under [parameters].")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner = term(operand)
                if isinstance(sign, ast.UAdd):
                    return inner
                return trees.number(-inner.value) if inner.op == "number" else trees.apply("*", trees.number(-1), inner)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return trees.apply(_OPERATORS[type(op)], term(left), term(right))
            case ast.Call(func=ast.Name(id=function), args=args, keywords=[]):
                return call(function, args)
            case ast.Compare() | ast.BoolOp():
                raise InputError("a comparison is not a number. Put it in where(condition, a, b).")
        raise InputError(f"{ast.unparse(node)!r:.60} is not allowed in a formula. {_ALLOWED}")

    def call(function: str, args: list[ast.expr]) -> Node:
        if function not in FUNCTIONS:
            raise unknown("function", function, FUNCTIONS)
        wanted = {"where": 3, "min": max(len(args), 2), "max": max(len(args), 2)}.get(function, 1)
        if len(args) != wanted:
            raise InputError(f"{function} is given {len(args)} arguments. Give it {wanted}.")
        if function == "where":
            return choose(args[0], term(args[1]), term(args[2]))
        terms = [term(arg) for arg in args]
        if function == "abs":
            return trees.switch(terms[0], trees.number(0), True, terms[0], trees.apply("*", trees.number(-1), terms[0]))
        if function in ("min", "max"):
            return reduce(lambda a, b: trees.switch(a, b, True, *((a, b) if function == "max" else (b, a))), terms)
        return trees.apply(function, terms[0])

    def choose(condition: ast.expr, then: Node, otherwise: Node) -> Node:
        match condition:
            case ast.BoolOp(op=ast.And(), values=parts):
                return reduce(lambda inner, part: choose(part, inner, otherwise), reversed(parts), then)
            case ast.BoolOp(values=parts):
                return reduce(lambda inner, part: choose(part, then, inner), reversed(parts), otherwise)
            case ast.Compare(left=left, ops=ops, comparators=rights) if all(
                isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in ops
            ):
                sides = [term(side) for side in (left, *rights)]
                for op, a, b in reversed(list(zip(ops, sides, sides[1:]))):
                    larger, smaller = (a, b) if isinstance(op, ast.Gt | ast.GtE) else (b, a)
                    then = trees.switch(larger, smaller, isinstance(op, ast.LtE | ast.GtE), then, otherwise)
                return then
        raise InputError("the first argument of where must be a comparison with <, <=, > or >=, such as t < 2.")

    root = term(syntax(text))
    if root.depth > 2 * DEEPEST:  # each argument of min and max, and each comparison, is a level of two nodes
        raise InputError(f"the formula is nested more than {DEEPEST} levels deep. Simplify it.")
    return root
