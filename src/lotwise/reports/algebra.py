"""Pyomo's expressions as LaTeX: for a model that declares no equations, and for the edits of any model."""

from collections.abc import Iterator, Mapping

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.component import ComponentData

from lotwise.formulations.language.typesetting import ATOM, POWER, PRODUCT, SUM, numeral, quotient
from lotwise.formulations.phased.components import Expression
from lotwise.formulations.phased.typesetting import Line
from lotwise.formulations.toolkit.algebra import Removable, component_name
from lotwise.formulations.toolkit.symbols import maths_name, unused, with_index
from lotwise.solve.changes import Changes


def _is_number(item: Expression, number: float) -> bool:
    return isinstance(item, int | float) and item == number


def _vanishes(item: Expression) -> bool:
    return any(map(_vanishes, item.args)) if isinstance(item, nodes.ProductExpression) else _is_number(item, 0)


class Algebra:
    """`symbols` are the formulation's. A named expression is printed as its name if `named` has its id."""

    def __init__(self, model: pyo.ConcreteModel, symbols: Mapping[str, str], named: set[int]) -> None:
        self.model, self.named, self.objective = model, named, symbols["objective"]
        self.symbols = {
            component_name(name): symbol for name, symbol in symbols.items() if name not in model.lotwise_params
        }
        self.symbols |= {attribute: symbols[name] for name, attribute in model.lotwise_params.items()}
        self.symbols["terms"] = self.objective

    def symbol(self, item: ComponentData) -> str:
        name, index = item.parent_component().local_name, item.index()
        stem, parts = self.symbols.get(name) or maths_name(name), index if isinstance(index, tuple) else (index,)
        words = (str(x) if isinstance(x, int) else maths_name(str(x)) for x in parts)
        return stem if index is None else with_index(stem, ",".join(words))

    def __call__(self, item: Expression, binding: int = 0) -> str:
        text, level = self._unbracketed(item)
        return rf"\left( {text} \right)" if level < binding else text

    def _unbracketed(self, item: Expression) -> tuple[str, int]:
        if not hasattr(item, "is_expression_type"):
            return numeral(item)
        if not item.is_expression_type() or id(item) in self.named:
            return (self.symbol(item), ATOM) if isinstance(item, ComponentData) else numeral(pyo.value(item))
        args = list(item.args)
        if item.is_named_expression_type():
            return self._unbracketed(args[0])
        if isinstance(item, Removable) and item.rates:
            return self._convolution(item), PRODUCT
        if isinstance(item, nodes.SumExpression | nodes.NPV_SumExpression):
            return self._sum(args)
        if isinstance(item, nodes.NegationExpression):
            return "-" + self(args[0], PRODUCT), SUM
        if isinstance(item, nodes.ProductExpression):
            return self._product(*args)
        if isinstance(item, nodes.DivisionExpression):
            return quotient(self(args[0]), self(args[1]))
        if isinstance(item, nodes.PowExpression):
            return f"{{{self(args[0], ATOM)}}}^{{{self(args[1])}}}", POWER
        if isinstance(item, nodes.RelationalExpression):
            return self.relation(item), 0
        if isinstance(item, nodes.Expr_ifExpression):
            condition, then, otherwise = map(self, args)
            rows = rf"{then} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}", SUM
        name, inner = item.getname(), ", ".join(map(self, args))
        special = {"exp": (f"e^{{{inner}}}", POWER), "sqrt": (rf"\sqrt{{{inner}}}", ATOM), "abs": (f"|{inner}|", ATOM)}
        special |= {x: (rf"\left\l{x} {inner} \right\r{x}", ATOM) for x in ("ceil", "floor")}
        return special.get(name, (rf"{maths_name(name)} \left( {inner} \right)", ATOM))

    def _sum(self, args: list[Expression]) -> tuple[str, int]:
        own, texts = {id(term) for term in self.model.terms.values()} & self.named, []
        if own and own <= set(map(id, args)):  # the objective as it was built
            texts, args = [self.objective], [arg for arg in args if id(arg) not in own]
        args = [arg for arg in args if not _vanishes(arg)]
        if len(args) == 1 and not texts:
            return self._unbracketed(args[0])
        texts += map(self, args)
        signed = (f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts[1:])
        return "".join([*texts[:1], *signed]) or "0", SUM

    def _product(self, a: Expression, b: Expression) -> tuple[str, int]:
        if _is_number(a, 1) or _is_number(b, 1):
            return self._unbracketed(b if _is_number(a, 1) else a)
        if _is_number(a, -1):
            return "-" + self(b, PRODUCT), SUM
        negative, right = isinstance(a, int | float) and a < 0, self(b, PRODUCT)
        joint = r" \cdot " if right.lstrip("{")[0].isdigit() or right.startswith(r"\frac") else r" \, "
        return self(a, SUM if negative else PRODUCT) + joint + right, SUM if negative else PRODUCT

    def _convolution(self, item: Removable) -> str:
        """What `exp_integral` stands for. The order of its rates makes no difference, so those of 0 go last."""
        rates = sorted(item.rates, key=lambda rate: _is_number(rate, 0))
        u, v = (unused(letter, self.symbols.values()) for letter in "uv")
        inner, length = [v, u][3 - len(rates) :], self(item.length)
        ends = [*inner, length]
        spans = [ends[0], *(rf"\left( {later} - {earlier} \right)" for earlier, later in zip(ends, ends[1:]))]
        powers = [rf"{self(rate, PRODUCT)} \, {span}" for rate, span in zip(rates, spans) if not _is_number(rate, 0)]
        signs = " ".join(rf"\int_{{0}}^{{{end}}}" for end in reversed(ends[1:]))
        return " ".join([signs, f"e^{{{' + '.join(powers)}}}" if powers else "1", *(rf"\, d{x}" for x in inner)])

    def relation(self, relation: Expression) -> str:
        return (" = " if isinstance(relation, nodes.EqualityExpression) else r" \leq ").join(map(self, relation.args))

    def bounds(self, variable: ComponentData) -> str:
        low, high = (None if end is None else self(end) for end in (variable.lower, variable.upper))
        return r" \leq ".join(filter(None, (low, self.symbol(variable), high)))


def _aim(objective: ComponentData) -> str:
    return "minimise" if objective.sense == pyo.minimize else "maximise"


def model_lines(model: pyo.ConcreteModel, symbols: Mapping[str, str]) -> Iterator[Line]:
    """The named expressions, the objective, the constraints and the bounds."""
    named = [x for x in model.component_data_objects(pyo.Expression) if x.expr is not None]
    maths = Algebra(model, symbols, set(map(id, named)))
    for item in named:
        caption = str(item.index()) if item.parent_component() is model.terms else item.name
        yield caption.replace("_", " "), f"{maths.symbol(item)} = {maths(item.expr)}"
    for item in model.component_data_objects(pyo.Objective, active=True):
        total = " + ".join(map(maths, item.expr.args)) if maths(item.expr) == maths.objective else maths(item.expr)
        yield _aim(item), f"{maths.objective} = {total}"
    for item in model.component_data_objects(pyo.Constraint, active=True):
        yield item.parent_component().name.replace("_", " "), maths.relation(item.expr)
    for variable in model.component_data_objects(pyo.Var):
        if variable.has_lb() or variable.has_ub():
            yield "bounds", maths.bounds(variable)


def edit_lines(changes: Changes, symbols: Mapping[str, str]) -> Iterator[Line]:
    """What an edit added or changed."""
    model = changes.model
    maths = Algebra(model, symbols, changes.built)
    if changes.objective is not None:
        yield f"{_aim(changes.objective)} instead", maths(changes.objective.expr)
    for item in changes.constraints:
        yield item.name.replace("_", " "), maths.relation(item.expr)
    yield from (("fixed", f"{maths.symbol(x)} = {maths(x.value)}") for x in changes.fixed)
    yield from (("new bounds", maths.bounds(x)) for x in changes.bounded)
    for item, before in model.lotwise_built.statements:
        if not item.active or item.model() is not model:
            yield "left out", maths.relation(before) if item.ctype is pyo.Constraint else maths(before)
        elif item.expr is not before:
            now = (
                maths.relation(item.expr)
                if item.ctype is pyo.Constraint
                else f"{maths.symbol(item)} = {maths(item.expr)}"
            )
            yield f"{item.name.replace('_', ' ')}, changed", now
