"""A Pyomo model's components: which of them can be translated, and whether they have changed since."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from operator import attrgetter

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.kernel.block import IBlock

from lotwise.errors import InputError

# Kinds are told by name, since pyomo.kernel has its own classes for them: ISOS, IVariable and so on.
TRANSLATED = frozenset(
    {"Block", "Objective", "Constraint", "Var", "Param", "Expression"}
    | {"IBlock", "IObjective", "IConstraint", "IVariable", "IParameter", "IExpression"}
)
# These state nothing of their own: they matter only through an expression or a component that names them.
INERT = frozenset(
    {"Set", "RangeSet", "SetOf", "ContinuousSet", "Suffix", "ISuffix", "Port", "Connector", "BooleanVar"}
    | {"ExternalFunction", "BuildAction", "BuildCheck"}
)
_APPLY = 'Apply TransformationFactory("{}") to the model first'
_BY_BONMIN = ", and solve with bonmin."
_SOS = "Pyomo has no transformation for it. Restate it with binary variables" + _BY_BONMIN
MENDS = {
    "Disjunction": _APPLY.format("gdp.bigm") + _BY_BONMIN,
    "Disjunct": "Put it in a Disjunction. " + _APPLY.format("gdp.bigm") + _BY_BONMIN,
    "LogicalConstraint": _APPLY.format("contrib.logical_to_disjunctive")
    + ', then TransformationFactory("gdp.bigm")'
    + _BY_BONMIN,
    "PiecewiseLinearFunction": _APPLY.format("contrib.piecewise.multiple_choice") + _BY_BONMIN,
    "Complementarity": _APPLY.format("mpec.simple_nonlinear") + ".",
    "Arc": _APPLY.format("network.expand_arcs") + ".",
    "DerivativeVar": _APPLY.format("dae.collocation") + ".",
    "Integral": _APPLY.format("dae.finite_difference") + ".",
    "SOSConstraint": _SOS,
    "ISOS": _SOS,
}
MOST_NAMED = 5
_STATE: dict[type, Callable[[ComponentData], tuple[object, ...]]] = {
    pyo.Objective: attrgetter("expr", "active", "sense"),
    pyo.Constraint: attrgetter("expr", "active"),
}


def _untranslated(model: BlockData | IBlock) -> Iterator[tuple[str, str]]:
    """The kind and the name of each active component that would be left out."""
    if isinstance(model, IBlock):
        parts = [(item.ctype.__name__, item) for item in model.components(active=True)]
        yield from ((kind, item.name) for kind, item in parts if kind not in TRANSLATED and kind not in INERT)
        return
    for block in model.block_data_objects(active=True):
        for component in block.component_map(active=True).values():
            kind = component.ctype.__name__
            if kind == "Constraint":
                # mpec.nl and mpec.standard_form leave a condition as a mark on a constraint, which has no public name.
                if hasattr(component, "_complementarity") or hasattr(component, "_complementarity_type"):
                    yield "Complementarity", block.name
            elif kind not in TRANSLATED and kind not in INERT:
                members = component.values() if component.is_indexed() else [component]
                if any(getattr(member, "active", True) for member in members):
                    yield kind, component.name


def refuse_untranslated(model: BlockData | IBlock) -> None:
    """Raise InputError, naming the components and the mend, unless all that the model states will be solved."""
    found: dict[str, list[str]] = {}
    for kind, name in _untranslated(model):
        found.setdefault(kind, []).append(name)
    if "Disjunction" in found:
        found.pop("Disjunct", None)  # the same transformation takes them
    sentences = []
    for kind, names in found.items():
        listed = ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")
        mend = MENDS.get(kind, "Restate it as algebraic constraints, or deactivate it.")
        sentences.append(f"lotwise does not translate the {kind} {listed}. {mend}")
    if sentences:
        raise InputError(" ".join(sentences))


def structure(model: BlockData | IBlock) -> list[object]:
    """Objects that stay the same for as long as the model states the same, with `leaf_states` of its leaves."""
    if isinstance(model, IBlock):
        return [object()]  # a kernel model's matrices and functions can change in place, so it is always new
    parts: list[object] = [model]
    # The public iterators sort and check, and take five times as long.
    for component, _ in model._decl_order:
        if component is None or not component.active:
            continue
        kind = component.ctype
        parts += component, kind
        if kind is pyo.Param or kind.__name__ in INERT:
            continue
        data = getattr(component, "_data", None)
        members = data.values() if type(data) is dict else list(component.values() if data is not None else ())
        parts += members
        if kind in _STATE:
            parts += chain.from_iterable(map(_STATE[kind], members))
        elif kind is pyo.Block:
            parts += chain.from_iterable(structure(block) for block in members if block.active)
        elif kind is not pyo.Var and kind is not pyo.Expression:
            parts += [getattr(member, "active", True) for member in members]
    return parts


def leaf_states(leaves: Iterable[NumericValue]) -> list[object]:
    """What a program takes for granted of its Vars and named expressions, which may lie outside the solved block."""
    states: list[object] = []
    for leaf in leaves:
        if leaf.is_variable_type():
            states += leaf.fixed, getattr(leaf, "domain", None), leaf._lb, leaf._ub
        else:
            states.append(leaf.expr)
    return states
