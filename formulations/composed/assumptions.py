"""The tables of a composed problem, read and checked."""

import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lotwise.errors import InputError, located, unknown

from ..language.tracing import trace
from ..toolkit.declarations import Parameter, number
from .reader import FUNCTIONS, read_formula
from .tree import Node, Trees, walk

MOST_SWITCHES = 12
MOST_DECISIONS = 6
VARIABLES = ("t", "T", "age", "I", "wait", "demand", "production")
SHORTAGES = ("none", "last", "first", "both")
LIMITS = ("cycle_length", "lot_size", "max_stock", "max_backlog", "m")
TIMES = ("production_end", "stockout_time", "replenishment_time", "backlog_cleared", "cycle_end")
# What the built model and its results are made of, and so what a decision cannot be called.
COMPONENTS = (
    *LIMITS,
    *TIMES,
    *("duration", "node_stock", "boundary_stock", "stock_equation", "stock_balance", "switch", "case", "limit"),
    *("cycles", "cycles_follow", "horizon_covered", "terms", "objective", "fixed", "scaling_factor", "status"),
)


@dataclass(frozen=True)
class Key:
    meaning: str
    unit: str
    variables: str | None  # that its formula may use; None allows parameters only
    positive: bool = False
    at_most: float | None = None
    default: str = "0"


_ANY = " ".join(VARIABLES)
KEYS = {
    "system.demand": Key("demand rate", "quantity/time", "t T age I", positive=True, default="required"),
    "system.shortage_demand": Key(
        "demand rate in a shortage", "quantity/time", "t T wait demand", default="demand at I = 0"
    ),
    "system.deterioration": Key("share of stock lost per unit time", "1/time", "t T age I demand production"),
    "system.production": Key(
        "rate while producing", "quantity/time", "t T age I demand", positive=True, default="instant delivery"
    ),
    "system.backlog": Key("share of demand that waits", "", "t T wait demand", at_most=1, default="1"),
    "system.horizon_length": Key("length of the horizon", "time", None, positive=True, default="required"),
    "costs.setup": Key("cost of a replenishment", "money", "t T demand production", default="required"),
    "costs.holding": Key("cost of stock", "money/quantity/time", "t T age I demand production"),
    "costs.shortage": Key("cost of backlog", "money/quantity/time", "t T wait demand production"),
    "costs.deterioration": Key("cost of a spoiled unit", "money/quantity", "t T age I demand production"),
    "costs.lost_sale": Key("cost of a lost sale", "money/quantity", "t T wait demand"),
    "costs.unit": Key("cost of a unit bought or made", "money/quantity", "t T demand production"),
    "costs.running": Key("cost per unit time", "money/time", "t T age I demand production"),
    "costs.price": Key("revenue of a unit sold", "money/quantity", _ANY, default="none: cost is minimised"),
    "costs.discount_rate": Key("continuous discount rate, net of inflation", "1/time", None),
}
_HORIZON_ONLY = ("system.horizon_length", "costs.discount_rate")
Range = tuple[Node | None, Node | None]


def manual(horizon: bool) -> list[tuple[str, str, str, str]]:
    """Every key, with its meaning, the variables that its formula may use, and its default."""
    rows = [
        ("parameters.NAME", "any named number", "", ""),
        ("decisions.NAME", "a variable: { min = , max = }", "", ""),
    ]
    rows.append(("system.shortages", ", ".join(SHORTAGES[: 4 - horizon]), "", "none"))
    rows += [
        (name, key.meaning, ", ".join((key.variables or "").split()), key.default)
        for name, key in KEYS.items()
        if horizon or name not in _HORIZON_ONLY
    ]
    return [*rows, ("limits.NAME", f"{{ min = , max = }} on {', '.join(LIMITS[: 4 + horizon])}", "", "")]


class Assumptions:
    """A key that is given as a plain number becomes a parameter of the key's name, such as `costs.setup`."""

    def __init__(self, document: Mapping[str, Any], horizon: bool) -> None:
        self.horizon, self.trees = horizon, Trees()
        self.numbers: dict[str, Any] = dict(document.get("parameters", {}))
        self.named = list(self.numbers)
        self.parameters = [Parameter(self._name("parameters", name), "", "") for name in self.named]
        decisions = document.get("decisions", {})
        self.texts: dict[str, str] = {}
        self.decisions: dict[str, Range] = {self._name("decisions", name): (None, None) for name in decisions}
        self.decisions = {name: self._range(f"decisions.{name}", given) for name, given in decisions.items()}
        if len(self.decisions) > MOST_DECISIONS:
            raise InputError(f"decisions: there are {len(decisions)}, and the limit is {MOST_DECISIONS}. Fix some.")
        system = dict(document.get("system", {}))
        self.shortages = system.pop("shortages", "none")
        self.formulas: dict[str, Node] = {}
        for table, entries in (("system", system), ("costs", document.get("costs", {}))):
            for name, given in entries.items():
                self._entry(f"{table}.{name}", given)
        self.limits = {name: self._limit(name, given) for name, given in document.get("limits", {}).items()}
        self._check_together()

    def _name(self, table: str, name: Any) -> str:
        if not (isinstance(name, str) and name.isidentifier()) or (keyword.iskeyword(name) and name != "lambda"):
            raise InputError(f"{table}.{name}: a formula cannot use this name. Use letters, digits and _ only.")
        taken = (*VARIABLES, *FUNCTIONS, *((*COMPONENTS, *self.named) if table == "decisions" else ()))
        if name in taken or name.startswith("_"):
            raise InputError(
                f"{table}.{name}: this name already has a meaning. Choose another, such as {name.strip('_')}_0."
            )
        return name

    def _formula(self, key: str, given: Any, variables: str | None) -> Node:
        with located(key):
            text = trace(given) if callable(given) else given if isinstance(given, str) else repr(number("it", given))
            decisions = [] if variables is None else list(self.decisions)
            node = read_formula(text, [*self.named, *self.decisions, *VARIABLES], self.trees)
            allowed = [*decisions, *(variables or "").split()]
            for name in sorted(node.names - {*self.named, *allowed}):
                raise InputError(f"{name} has no meaning here. Use {', '.join(['parameters', *allowed])}.")
        self.texts[key] = text
        return node

    def _entry(self, key: str, given: Any) -> None:
        if key not in KEYS:
            table, _, name = key.partition(".")
            known = [k.partition(".")[2] for k in (*KEYS, "system.shortages") if k.startswith(table)]
            raise unknown(f"key under [{table}]", name, known)
        if key in _HORIZON_ONLY and not self.horizon:
            raise InputError(f'{key} has a meaning over a horizon only. Remove it, or set model = "horizon".')
        node = self._formula(key, given, KEYS[key].variables)
        if node.op == "number":
            short = key.partition(".")[2]
            # costs.deterioration shares its last word with system.deterioration
            symbol = "" if short in (*self.named, *self.decisions) or key == "costs.deterioration" else short
            self.parameters.append(self.ranged(key, symbol))
            self.numbers[key], node = node.value, self.trees.name(key)
        self.formulas[key] = node

    @staticmethod
    def ranged(key: str, symbol: str = "") -> Parameter:
        """The range that a key's value must be in."""
        about = KEYS[key]
        low = None if key == "costs.discount_rate" else 0
        bounds = {"above" if about.positive else "at_least": low}
        return Parameter(key, symbol, about.meaning, about.unit, at_most=about.at_most, **bounds)

    def _range(self, key: str, given: Any) -> Range:
        if not isinstance(given, Mapping):
            raise InputError(f"{key} is {given!r}. Write it like {{ min = 1, max = 9 }}; either may be left out.")
        for name in given.keys() - {"min", "max"}:
            raise unknown(f"key of {key}", name, ("min", "max"))
        low, high = (
            self._formula(f"{key}.{end}", given[end], None) if end in given else None for end in ("min", "max")
        )
        return low, high

    def _limit(self, name: str, given: Any) -> Range:
        if name not in LIMITS:
            raise unknown("key under [limits]", name, LIMITS)
        if name == "m" and not self.horizon:
            raise InputError('limits.m has a meaning over a horizon only. Remove it, or set model = "horizon".')
        if name == "max_backlog" and self.shortages == "none":
            raise InputError("limits.max_backlog has no meaning without shortages. Remove it, or set system.shortages.")
        return self._range(f"limits.{name}", given)

    def _check_together(self) -> None:
        if self.shortages not in SHORTAGES:
            raise unknown("system.shortages", self.shortages, SHORTAGES)
        if self.shortages == "both" and self.horizon:
            raise InputError('system.shortages = "both" is for a cycle only. Use "first" or "last".')
        for key in ("system.demand", "costs.setup", *(["system.horizon_length"] * self.horizon)):
            if key not in self.formulas:
                table, _, name = key.partition(".")
                raise InputError(f"{key} ({KEYS[key].meaning}) is missing. Add `{name} = ...` under [{table}].")
        for key, node in self.formulas.items():
            if "production" in node.names and "system.production" not in self.formulas:
                raise InputError(f"{key}: production has no meaning with instant delivery. Give system.production.")
        if self.shortages != "none" and "age" in self.formulas["system.demand"].names:
            shortage = self.formulas.get("system.shortage_demand")
            if shortage is None or "demand" in shortage.names:
                raise InputError(
                    "system.demand: age has no meaning in a shortage. Give system.shortage_demand a formula of its own."
                )
        used = frozenset().union(*(node.names for node in self.formulas.values()))
        for name in self.decisions.keys() - used:
            raise InputError(f"decisions.{name}: no formula uses it. Use it, or remove it.")
        switches = {node.args for node in walk(self.formulas.values()) if node.op == "guard" and self.varies(node)}
        if len(switches) > MOST_SWITCHES:
            keys = [key for key, root in self.formulas.items() if any(n.args in switches for n in walk([root]))]
            raise InputError(
                f"{', '.join(keys)}: {len(switches)} switches (min, max, abs, where) make too many cases. "
                f"The limit is {MOST_SWITCHES} switches; merge some."
            )

    @property
    def sense(self) -> str:
        return "max" if "costs.price" in self.formulas else "min"

    def varies(self, node: Node) -> bool:
        """Whether the node depends on more than the parameters."""
        return bool(node.names - self.numbers.keys())
