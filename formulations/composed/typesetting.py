"""A composed model's formulas and equations as LaTeX."""

import ast
from typing import Any

from ..toolkit.declarations import latex_name
from .rates import System
from .reader import name_of, syntax

_RELATIONS = {ast.Lt: "<", ast.LtE: r"\leq", ast.Gt: ">", ast.GtE: r"\geq"}
_SUM, _PRODUCT, _ATOM = 1, 2, 3


def _latex(node: ast.expr, binding: int = 0) -> str:
    text, level = _unbracketed(node)
    return rf"\left( {text} \right)" if level < binding else text


def _unbracketed(node: ast.expr) -> tuple[str, int]:
    """The LaTeX of a formula that the reader accepted, and how tightly it binds."""
    match node:
        case ast.Name():
            return latex_name(name_of(node)), _ATOM
        case ast.UnaryOp(op=op, operand=operand):
            return ("-" if isinstance(op, ast.USub) else "") + _latex(operand, _PRODUCT), _SUM
        case ast.BinOp(left=a, op=ast.Div(), right=b):
            return rf"\frac{{{_latex(a)}}}{{{_latex(b)}}}", _PRODUCT
        case ast.BinOp(left=a, op=ast.Pow(), right=b):
            return f"{{{_latex(a, _ATOM)}}}^{{{_latex(b)}}}", _PRODUCT
        case ast.BinOp(left=a, op=ast.Mult(), right=b):
            return (
                rf"{_latex(a, _SUM if isinstance(a, ast.UnaryOp) else _PRODUCT)} \cdot {_latex(b, _PRODUCT)}",
                _PRODUCT,
            )
        case ast.BinOp(left=a, op=op, right=b):
            return f"{_latex(a)} + {_latex(b, _SUM)}" if isinstance(
                op, ast.Add
            ) else f"{_latex(a)} - {_latex(b, _PRODUCT)}", _SUM
        case ast.Compare(left=left, ops=ops, comparators=rights):
            return _latex(left) + "".join(f" {_RELATIONS[type(op)]} {_latex(x)}" for op, x in zip(ops, rights)), _SUM
        case ast.BoolOp(op=op, values=parts):
            return (r" \land " if isinstance(op, ast.And) else r" \lor ").join(_latex(x, _SUM) for x in parts), 0
        case ast.Call(func=ast.Name(id="where"), args=[condition, a, b]):
            rows = rf"{_latex(a)} & \text{{if }} {_latex(condition)} \\ {_latex(b)} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}", _SUM
        case ast.Call(func=ast.Name(id=function), args=args):
            inner = ", ".join(map(_latex, args))
            special = {"sqrt": rf"\sqrt{{{inner}}}", "abs": rf"\left| {inner} \right|"}
            return special.get(function, rf"\{function} \left( {inner} \right)"), _ATOM
    mantissa, _, exponent = f"{ast.literal_eval(node):.12g}".partition("e")
    return (rf"{mantissa} \cdot 10^{{{int(exponent)}}}", _PRODUCT) if exponent else (mantissa, _ATOM)


def equations(system: System, p: Any) -> list[tuple[str, str]]:
    """The formulas given, then the stock equation of each phase, the limits and the objective."""
    assumptions, formulas = system.assumptions, system.assumptions.formulas
    symbols = {
        "system.demand": "D",
        "system.shortage_demand": "D_s",
        "system.deterioration": r"\Theta",
        "system.production": "R",
        "system.backlog": "B",
        "system.horizon_length": "H",
        "costs.discount_rate": r"\rho",
    }
    symbols |= {key: rf"c_{{\text{{{key[6:].replace('_', ' ')}}}}}" for key in formulas if key not in symbols}
    lines = []
    for key in formulas:
        text = repr(getattr(p, key)) if key in assumptions.numbers else assumptions.texts[key]
        lines.append((key, f"{symbols[key]} = {_latex(syntax(text))}"))
    short = "D_s" if "system.shortage_demand" in formulas else "D"
    decay = r" - \Theta I" * ("system.deterioration" in formulas)
    share = "B " * ("system.backlog" in formulas)
    slopes = {
        "production": f"R - D{decay}",
        "depletion": f"-D{decay}",
        "shortage": f"-{share}{short}",
        "clearing": f"R - {short}",
    }
    lines += [(f"During {kind}", rf"\frac{{dI}}{{dt}} = {slopes[kind]}") for kind in system.in_time]
    for table, ranges in (("decisions", assumptions.decisions), ("limits", assumptions.limits)):
        for name in ranges:
            low, high = (assumptions.texts.get(f"{table}.{name}.{end}") for end in ("min", "max"))
            sides = [low and _latex(syntax(low)), latex_name(name), high and _latex(syntax(high))]
            lines.append((f"{table}.{name}", r" \leq ".join(side for side in sides if side)))
    amounts = {"holding": "I^{+}", "deterioration": r"\Theta I^{+}", "shortage": "I^{-}", "running": ""}
    amounts |= {"lost_sale": r"\text{lost}", "unit": r"\text{supplied}"}
    spent = (
        " + ".join(f"{symbols[f'costs.{n}']} \\, {x}" for n, x in amounts.items() if f"costs.{n}" in formulas) or "0"
    )
    profit, discounted = "costs.price" in formulas, "costs.discount_rate" in formulas
    rate = rf"{symbols['costs.price']} \, \text{{sold}} - ({spent})" if profit else spent
    setups = symbols["costs.setup"] + r" \, e^{-\rho t}" * discounted
    integral = (
        rf"\int_0^{{{'H' if assumptions.horizon else 'T'}}} \left( {rate} \right)"
        + r" e^{-\rho t}" * discounted
        + r" \, dt"
    )
    total = f"{integral} {'-' if profit else '+'} " + (
        rf"\sum_{{i=1}}^{{m}} {setups}" if assumptions.horizon else setups
    )
    return [
        *lines,
        (
            "Maximise" if profit else "Minimise",
            total if assumptions.horizon else rf"\frac{{1}}{{T}} \left[ {total} \right]",
        ),
    ]


def in_words(system: System) -> str:
    assumptions = system.assumptions
    formulas, decisions = assumptions.formulas, ", ".join(assumptions.decisions)
    waits = "A share B of demand waits and the rest is lost." if "system.backlog" in formulas else "All demand waits."
    shortages = {
        "none": "There are no shortages.",
        "last": f"A shortage follows the stock{', except in the final cycle' * assumptions.horizon}. {waits}",
        "first": f"Each cycle opens with a shortage. {waits}",
        "both": f"Production starts with a backlog, and the cycle ends with the same backlog. {waits}",
    }
    sentences = [
        "A horizon H is covered by m cycles, and t runs from its start."
        if assumptions.horizon
        else "One cycle of length T repeats for ever, and t runs from its start.",
        "Demand has the rate D, and the stock is I.",
        "Production runs at the rate R." if system.produces else "Delivery is instant.",
        "A share Θ of the stock spoils per unit time." * ("system.deterioration" in formulas),
        shortages[system.pattern],
        "All payments are discounted at the rate ρ." * ("costs.discount_rate" in formulas),
        f"Besides the times, the decisions are: {decisions}." * bool(decisions),
    ]
    return " ".join(filter(None, sentences))
