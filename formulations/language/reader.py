"""Reading a formula's text. It is parsed and matched against a whitelist, and never run."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from lotwise.errors import InputError, located, unknown

from ..toolkit.declarations import in_latin, number
from .evaluation import Numeric
from .mends import as_product, mend
from .tree import ROUNDINGS, Node, Trees

LONGEST = 1000  # characters
DEEPEST = 60  # levels of operators and calls
SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tanh")
FUNCTIONS = (*SMOOTH, "abs", "min", "max", "where", "steps", *ROUNDINGS)
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_OTHER_FUNCTIONS = {"where": "iff ifelse piecewise", "steps": "step tiers", "integral": "int integrate quad"}
_OTHER_FUNCTIONS |= {"peak": "highest", "max": "maximum", "min": "minimum", "sqrt": "root"}
_OTHER_FUNCTIONS |= {"ceil": "ceiling roundup", "floor": "rounddown trunc"}
_MISSING = {"round": "Write floor(x + 0.5), or add a decision with integer = true."}
_MISSING |= {"log10": "Write log(x)/log(10).", "pow": "Write x^y.", "tan": "Write sin(x)/cos(x)."}
_MISSING |= {"sinh": "Write (exp(x) - exp(-x))/2.", "cosh": "Write (exp(x) + exp(-x))/2."}
_PLAIN = (ast.BinOp, ast.UnaryOp, ast.Call, ast.Name, ast.Constant, ast.Compare, ast.BoolOp)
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
        root = _parsed(plain)
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        raise InputError(f"cannot read the formula {text!r:.80}. {mend(plain, _readable) or _ALLOWED}") from None
    level: list[ast.AST] = [root]
    for _ in range(DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    if level:
        raise too_deep
    if not _is_plain(root) and (cure := mend(plain, _readable)):
        raise InputError(f"cannot read the formula {text!r:.80}. {cure}")
    return root


def _parsed(text: str) -> ast.expr:
    text = re.sub(r"\bln(?=\s*\()", "log", re.sub(r"\blambda\b", _LAMBDA, text.replace("^", "**")))
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(text, mode="eval").body


def _is_plain(root: ast.expr) -> bool:
    """Whether it has only the kinds of part that a formula has. Python also parses 2(1 + t), and 0,5."""
    return all(
        isinstance(node, _PLAIN)
        and not (isinstance(node, ast.Call) and not isinstance(node.func, ast.Name))
        and not (isinstance(node, ast.BinOp) and type(node.op) not in _OPERATORS)
        for node in ast.walk(root)
        if isinstance(node, ast.expr)
    )


def _readable(text: str) -> bool:
    try:
        return _is_plain(_parsed(text))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False


class Spellings(ast.NodeTransformer):
    """Rewrites θ as theta or the reverse, whichever is `declared`, and e^x as exp(x) unless e is declared."""

    def __init__(self, declared: Iterable[object] = ()) -> None:
        self.declared = {spelling(name) for name in declared if isinstance(name, str)}
        self._by_latin = {"pi": "pi"} | {in_latin(name): name for name in sorted(self.declared, reverse=True)}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = name_of(node)
        if name in self.declared or name == "pi":
            return node
        own = self._by_latin.get(in_latin(name), name)
        return ast.Name(_LAMBDA if own == "lambda" else own, ast.Load())

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        match node:
            case ast.BinOp(ast.Name("e"), ast.Pow(), exponent) if "e" not in self.declared:
                return ast.Call(ast.Name("exp", ast.Load()), [self.visit(exponent)], [])
        return self.generic_visit(node)


def name_of(node: ast.Name) -> str:
    return "lambda" if node.id == _LAMBDA else node.id


def spelling(name: str) -> str:
    """A name as the parser hands it back, which is in Unicode's compatible form."""
    return unicodedata.normalize("NFKC", name)


def mentioned(root: ast.AST) -> set[str]:
    """The names in a formula, whether or not they are called."""
    return {name_of(node) for node in ast.walk(root) if isinstance(node, ast.Name)}


def in_use(roots: Iterable[ast.expr], definitions: Mapping[str, ast.expr]) -> set[str]:
    """The names that formulas use, directly or through definitions, as the parser spells them."""
    spelled = {spelling(name): root for name, root in definitions.items()}
    found, waiting = set[str](), list(roots)
    while waiting:
        new = mentioned(waiting.pop()) - found
        found |= new
        waiting += [spelled[name] for name in new if name in spelled]
    return found


def source(root: ast.AST) -> str:
    """A syntax tree as the text of a formula."""
    text = ast.unparse(root).replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")
    return re.sub(rf"\b{_LAMBDA}\b", "lambda", text)


class Reader:
    """Turns syntax into trees. A subclass may give a meaning to further names and functions."""

    functions: Sequence[str] = FUNCTIONS
    synonyms: Mapping[str, str] = {}  # what else users call its names

    def __init__(self, names: Iterable[str], trees: Trees) -> None:
        self.trees = trees
        self.spellings = {spelling(name): name for name in names}

    def term(self, node: ast.expr) -> Node:
        trees = self.trees
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise InputError("a number in the formula is too large. Use a finite one.")
                return trees.number(value)
            case ast.Name():
                return self.name(name_of(node))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.term(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return trees.negative(self.term(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return trees.apply(_OPERATORS[type(op)], self.term(left), self.term(right))
            case ast.Call(func=ast.Name() as function, args=args, keywords=[]):
                return self.call(name_of(function), args)
            case ast.Compare() | ast.BoolOp():
                raise InputError("a comparison is not a number. Put it in where(condition, a, b).")
        raise InputError(f"{ast.unparse(node)!r:.60} is not allowed in a formula. {_ALLOWED}")

    def name(self, name: str) -> Node:
        if name in self.spellings:
            return self.trees.name(self.spellings[name])
        if name == "pi":
            return self.trees.number(math.pi)
        known = self.offered()
        if name in self.functions:
            raise InputError(f"{name} is a function, so its argument goes in round brackets. Write {name}(...).")
        if name == "e":
            raise InputError("unknown name 'e'. For the exponential, write exp(x) or e^x. Or define it as a parameter.")
        if product := as_product(name, [*known, "e"]):
            raise InputError(f"unknown name '{name}'. For a product, write {product}. Or define it under [parameters].")
        raise InputError(f"{unknown('name', name, [*known, 'pi'], self.synonyms)} Or define it under [parameters].")

    def offered(self) -> list[str]:
        """The names that the formula which is being read may use."""
        return self.known_names()

    def unknown_function(self, function: str, args: list[ast.expr], stocks: Collection[str] = ()) -> InputError:
        inner = f"{', '.join(map(source, args)):.60}"
        if function in self.known_names():
            if all(isinstance(arg, ast.Name) for arg in args):
                return InputError(
                    f"{function} is not a function. Write {function} alone, with no ({inner}), "
                    f"or for a product {function}*{inner if len(args) == 1 else '(...)'}."
                )
            return InputError(f"{function} is not a function. For a product, write {function}*({inner}).")
        if function in _MISSING:
            return InputError(f"there is no function {function}. {_MISSING[function]}")
        if product := as_product(function, [*self.known_names(), *self.functions]):
            star = "" if product.rpartition("*")[2] in (*self.functions, *stocks) else "*"
            return InputError(f"unknown function '{function}'. For a product, write {product}{star}({inner}).")
        kind = "function or stock" if stocks and len(args) == 1 else "function"
        return unknown(kind, function, [*stocks, *self.functions], _OTHER_FUNCTIONS)

    def known_names(self) -> list[str]:
        return list(self.spellings.values())

    def is_built_in(self, function: str) -> bool:
        """A user's own ceil or floor wins."""
        return function in FUNCTIONS and not (function in ROUNDINGS and function in self.known_names())

    def call(self, function: str, args: list[ast.expr]) -> Node:
        trees = self.trees
        if not self.is_built_in(function):
            raise self.unknown_function(function, args)
        if function == "steps":
            return self._steps([self.term(arg) for arg in args])
        wanted = {"where": 3, "min": max(len(args), 2), "max": max(len(args), 2)}.get(function, 1)
        if len(args) != wanted:
            raise InputError(f"{function} is given {len(args)} arguments. Give it {wanted}.")
        if function == "where":
            return self._choose(args[0], self.term(args[1]), self.term(args[2]))
        terms = [self.term(arg) for arg in args]
        if function == "abs":
            return trees.switch(terms[0], trees.zero, True, terms[0], trees.negative(terms[0]))
        if function in ("min", "max"):
            return reduce(trees.largest if function == "max" else trees.smallest, terms)
        if function in ROUNDINGS and terms[0].moves:
            raise InputError(
                f"{function}({source(args[0]):.60}) moves with t or with a stock, and {function} takes a single "
                "number, such as I(0)/capacity. For a few steps in time or in a stock, use steps(...)."
            )
        return trees.apply(function, terms[0])

    def _steps(self, terms: list[Node]) -> Node:
        if len(terms) < 4 or len(terms) % 2:
            raise InputError(
                f"steps is given {len(terms)} arguments. Give the quantity, the first value, and then each break "
                "with the value from there on, as in steps(Q, 10, 300, 9.7)."
            )
        quantity, values, breaks = terms[0], terms[1::2], terms[2::2]
        self.ascending(breaks)
        result = values[-1]
        for value, limit in reversed(list(zip(values, breaks))):
            result = self.trees.switch(quantity, limit, True, result, value)
        return result

    def ascending(self, breaks: list[Node]) -> None:
        """Refuse the breaks of `steps` if they are out of order."""
        plain = [limit.value for limit in breaks if limit.op == "number"]
        if plain != sorted(plain):
            raise InputError("the breaks of steps do not rise. Write them from the lowest to the highest.")

    def _choose(self, condition: ast.expr, then: Node, otherwise: Node) -> Node:
        match condition:
            case ast.BoolOp(op=ast.And(), values=parts):
                return reduce(lambda inner, part: self._choose(part, inner, otherwise), reversed(parts), then)
            case ast.BoolOp(values=parts):
                return reduce(lambda inner, part: self._choose(part, then, inner), reversed(parts), otherwise)
            case ast.Compare(left=left, ops=ops, comparators=rights) if all(
                isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in ops
            ):
                sides = [self.term(side) for side in (left, *rights)]
                for op, a, b in reversed(list(zip(ops, sides, sides[1:]))):
                    larger, smaller = (a, b) if isinstance(op, ast.Gt | ast.GtE) else (b, a)
                    then = self.trees.switch(larger, smaller, isinstance(op, ast.LtE | ast.GtE), then, otherwise)
                return then
        raise InputError("the first argument of where must be a comparison with <, <=, > or >=, such as t < 2.")


@np.errstate(all="ignore")
def constant(name: str, given: object) -> float:
    """A number, or text that works out to one, such as "1/12"."""
    try:
        return number(name, given)
    except InputError as error:
        if not isinstance(given, str) or not re.search(r"[-+*/^(%,$]", given[1:]):
            raise
        refusal = error
    try:
        root = Spellings().visit(syntax(given))
    except InputError as error:
        raise InputError(f"{name} is not a number: {error}") from None
    if mentioned(root) - {*FUNCTIONS, "pi"}:
        raise InputError(f"{refusal} A formula of other names belongs under [definitions].")
    with located(name):
        node = Reader((), Trees()).term(root)
    return number(name, Numeric({})(node))


def read_formula(text: str, names: Collection[str], trees: Trees) -> Node:
    """The tree of a formula that may use `names`."""
    root = Reader(names, trees).term(Spellings(names).visit(syntax(text)))
    if root.depth > 2 * DEEPEST:  # each argument of min and max, and each comparison, is a level of two nodes
        raise InputError(f"the formula is nested more than {DEEPEST} levels deep. Simplify it.")
    return root
