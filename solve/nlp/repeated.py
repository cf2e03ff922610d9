"""A long formula that a model uses many times, differentiated once rather than at each use.

In a translated model, each use of F(x) is a mere symbol. To be differentiated, it becomes the parabola
F + F'·(x - a) + F''/2·(x - a)², with further symbols for a and the coefficients. At a = x this has the value and the
first two derivatives of F(x), and solvers need no more. To be evaluated, a becomes x, and the coefficients become one
call of the compiled formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi as ca


class Formula:
    """A function of its first argument. The others are constants, by which nothing is differentiated."""

    def __init__(self, value: ca.SX, arguments: Sequence[ca.SX]) -> None:
        curvature, slope = ca.hessian(value, arguments[0])
        coefficients = ca.vertcat(value, slope, curvature / 2)
        called = ca.Function("called", arguments, [coefficients], {"never_inline": True, "cse": True})
        # Called through this, it takes many points at once, and each stays a single node that is never differentiated.
        self.coefficients = ca.Function("coefficients", arguments, [called(*arguments)])
        self.value = ca.Function("value", arguments, [value])


@dataclass
class Uses:
    """The uses of a formula with one set of constants: at each point, a symbol stands for its value."""

    formula: Formula
    constants: list[ca.SX]
    points: list[ca.SX] = field(default_factory=list)
    symbols: list[ca.SX] = field(default_factory=list)


class Substitution:
    """Puts meanings in for symbols. A meaning may hold other symbols, as when one use is in the argument of another."""

    def __init__(self, symbols: Sequence[ca.SX], meanings: Sequence[ca.SX]) -> None:
        self.symbols, self.meanings = ca.vvcat(symbols), ca.vvcat(meanings)
        while symbols and ca.depends_on(self.meanings, self.symbols):
            self.meanings = ca.substitute(self.meanings, self.symbols, self.meanings)

    def __call__(self, *expressions: ca.SX) -> list[ca.SX]:
        if self.symbols.is_empty():
            return list(expressions)
        return list(ca.substitute(expressions, [self.symbols], [self.meanings]))


def as_parabolas(repeated: Sequence[Uses]) -> tuple[Substitution, Substitution]:
    """What to substitute before differentiating, and what before evaluating."""
    values, parabolas, symbols, meanings = [], [], [], []
    for uses in repeated:
        value, x = ca.hcat(uses.symbols), ca.hcat(uses.points)
        a, coefficients = ca.SX.sym("a", 1, x.numel()), ca.SX.sym("c", 3, x.numel())
        level, slope, bend = ca.vertsplit(coefficients)
        values.append(value)
        parabolas.append(level + (x - a) * (slope + (x - a) * bend))
        symbols += [value, a, coefficients]
        meanings += [level, x, uses.formula.coefficients(x, *uses.constants)]
    return Substitution(values, parabolas), Substitution(symbols, meanings)


def written_out(repeated: Sequence[Uses]) -> Substitution:
    """Each use in full, for those who take their own derivatives."""
    values = [uses.formula.value(ca.hcat(uses.points), *uses.constants) for uses in repeated]
    return Substitution([ca.hcat(uses.symbols) for uses in repeated], values)
