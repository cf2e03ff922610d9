"""A normal form for formulas, by which two spellings of one time are recognised."""

from collections.abc import Hashable
from fractions import Fraction
from typing import Protocol

Monomial = frozenset[tuple[Hashable, int]]  # each factor, with its power
Polynomial = frozenset[tuple[Monomial, Fraction]]  # each monomial, with its coefficient
LONGEST = 64  # terms; a product that would have more is not multiplied out
ONE: Monomial = frozenset()


class Formula(Protocol):
    @property
    def op(self) -> str: ...

    @property
    def args(self) -> tuple["Formula", ...]: ...

    @property
    def value(self) -> Hashable: ...


def normal_form(node: Formula, known: dict[Formula, Polynomial]) -> Polynomial:
    """The formula multiplied out, with exact coefficients. What is no sum, product or quotient is a single factor."""
    if node not in known:
        known[node] = _normal_form(node.op, [normal_form(arg, known) for arg in node.args], node.value)
    return known[node]


def _normal_form(op: str, args: list[Polynomial], value: Hashable) -> Polynomial:
    if op == "number" and repr(value) not in ("inf", "-inf", "nan"):
        return _collected([(ONE, Fraction(repr(value)))])  # as it was written, so that 0.1 + 0.2 is 0.3
    if op in ("+", "-"):
        return _collected([*args[0], *((term, factor if op == "+" else -factor) for term, factor in args[1])])
    if op in ("*", "/") and len(args[0]) * len(args[1]) <= LONGEST:
        second = args[1] if op == "*" else _inverse(args[1])
        return _collected([(_product(x, y), a * b) for x, a in args[0] for y, b in second])
    return _single((op, tuple(args), value), 1)


def _single(factor: Hashable, power: int) -> Polynomial:
    return frozenset([(frozenset([(factor, power)]), Fraction(1))])


def _inverse(polynomial: Polynomial) -> Polynomial:
    if len(polynomial) != 1:
        return _single(polynomial, -1)
    ((term, coefficient),) = polynomial
    return frozenset([(frozenset((factor, -power) for factor, power in term), 1 / coefficient)])


def _product(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for factor, power in b:
        powers[factor] = powers.get(factor, 0) + power
    return frozenset((factor, power) for factor, power in powers.items() if power)


def _collected(terms: list[tuple[Monomial, Fraction]]) -> Polynomial:
    totals: dict[Monomial, Fraction] = {}
    for term, coefficient in terms:
        totals[term] = totals.get(term, Fraction(0)) + coefficient
    return frozenset((term, total) for term, total in totals.items() if total)
