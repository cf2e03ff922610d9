"""Helpers for writing a formulation's Pyomo model."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression, NPV_MaxExpression, NPV_MinExpression, ProductExpression
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable

SERIES_BELOW = 0.02  # of (largest rate - smallest rate) * length
SERIES_TERMS = 7  # the first term left out is below 1e-16 of the sum


class Removable(Expr_ifExpression):
    """`series if spread * length <= SERIES_BELOW else closed form`: two ways to compute one analytic function.

    Unlike a user's Expr_if this is no kink, so a writer that has no `if` may keep either branch.
    """

    __slots__ = ("rates",)

    def __init__(self, args: tuple[Any, ...]) -> None:
        super().__init__(args)
        self.rates: tuple[Any, ...] = ()  # as they were given, for printing

    def _to_string(self, values: list[str], verbose: bool, names: Any) -> str:
        if not self.rates:
            return super()._to_string(values, verbose, names)
        return f"exp_integral({', '.join(map(str, self.rates))})({self.length})"

    @property
    def spread(self) -> Any:
        return self.arg(0).arg(0).arg(0)

    @property
    def length(self) -> Any:
        return self.arg(0).arg(0).arg(1)


def component_name(name: str) -> str:
    """The attribute under which a value stands on the model."""
    return f"{name}_" if hasattr(pyo.ConcreteModel, name) or name == "doc" else name


def param_of(model: pyo.ConcreteModel, name: str) -> Any:
    """The Param that `new_model` made for a parameter."""
    return model.component(model.lotwise_params[name])


def new_model(name: str, p: Any, taken: Collection[str] = ()) -> pyo.ConcreteModel:
    """An empty model called `name`, with a mutable Param for each of the parameters `p`.

    A parameter whose name is among `taken` gets a trailing _.
    """
    model = pyo.ConcreteModel(name)
    model.lotwise_params = {}
    for parameter, value in vars(p).items():
        attribute = component_name(parameter.replace(".", "_") + "_" * (parameter in taken))
        while model.component(attribute) is not None:
            attribute += "_"
        model.add_component(attribute, pyo.Param(initialize=value, mutable=True, within=pyo.Reals))
        model.lotwise_params[parameter] = attribute
    return model


def set_objective(model: pyo.ConcreteModel, costs: Mapping[str, Any], revenue: Any = None, per: Any = 1) -> None:
    """Give `model` its objective: to minimise the named `costs`, or maximise `revenue` less them, divided by `per`.

    `revenue` may be a dict of terms too. The signed terms stand in `model.terms`, and add up to `model.objective`.
    """
    revenues = dict(revenue) if isinstance(revenue, Mapping) else {"revenue": revenue}
    terms = dict(costs) if revenue is None else revenues | {name: -cost for name, cost in costs.items()}
    model.terms = pyo.Expression(list(terms), initialize={name: term / per for name, term in terms.items()})
    sense = pyo.minimize if revenue is None else pyo.maximize
    model.objective = pyo.Objective(expr=sum(model.terms.values()), sense=sense)


def exp_integral(*rates: Any) -> Callable[[Any], Any]:
    """The convolution of exp(rate * t) over two or three `rates`, as a function of a length L >= 0.

    With rates a, b it is the integral of exp(a*u + b*(L - u)) for u from 0 to L. A further rate of 0
    integrates once more. It is exact to rounding for any rates, zero and equal ones included, and
    the rates may be mutable Params.

    >>> round(exp_integral(0, 1)(1), 12)  # e - 1
    1.718281828459
    >>> exp_integral(0, 0, 0)(3)  # 3**2 / 2
    4.5
    """
    if len(rates) not in (2, 3):
        raise ValueError("exp_integral takes two or three rates")
    ordered = [_extreme(min, *rates), _extreme(max, *rates)]
    if len(rates) == 3:
        a, b, c = rates
        ordered.insert(1, _extreme(max, _extreme(min, a, b), _extreme(min, _extreme(max, a, b), c)))
    value = _divided_difference(ordered)

    def labelled(length: Any) -> Any:
        result = value(length)
        if isinstance(result, Removable):
            result.rates = rates
        return result

    return labelled


def _extreme(which: Callable[..., Any], *rates: Any) -> Any:
    """min or max. Pyomo's writers evaluate it, since it holds no variable."""
    if all(map(is_constant, rates)):
        return which(map(pyo.value, rates))
    if any(map(is_potentially_variable, rates)):
        raise ValueError("the rates of exp_integral must be numbers or Params, not variables")
    return (NPV_MinExpression if which is min else NPV_MaxExpression)(rates)


def _divided_difference(rates: list[Any]) -> Callable[[Any], Any]:
    """The divided difference of rate -> exp(rate * L) at ascending `rates`."""
    if len(rates) == 1:
        return lambda length: pyo.exp(rates[0] * length)
    upper, lower = _divided_difference(rates[1:]), _divided_difference(rates[:-1])
    spread = rates[-1] - rates[0]
    divisor = _extreme(max, spread, 1e-100)  # the branch that is not taken is evaluated too
    order = len(rates) - 1
    sums: list[Any] = [1] + [0] * (SERIES_TERMS - 1)  # complete homogeneous polynomials of the gaps
    for rate in rates[1:]:
        gap = rate - rates[0]
        for k in range(1, SERIES_TERMS):
            sums[k] = sums[k] + gap * sums[k - 1]
    coefficients = [term / math.factorial(k + order) for k, term in enumerate(sums)]

    def value(length: Any) -> Any:
        series = 0
        for coefficient in reversed(coefficients):
            series = series * length + coefficient
        series = series * length**order * pyo.exp(rates[0] * length)
        closed = (upper(length) - lower(length)) / divisor
        if is_constant(spread) and (spread == 0 or is_constant(length)):
            return series if spread == 0 or spread * length <= SERIES_BELOW else closed
        return Removable((ProductExpression((spread, length)) <= SERIES_BELOW, series, closed))

    return value
