"""From assumptions to the rates and costs of each kind of phase, as formula trees."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

from .assumptions import Assumptions
from .tree import CLOCKS, MOVING, Node, has_root, walk

END_OF = {
    "production": "production_end",
    "depletion": "stockout_time",
    "shortage": "replenishment_time",
    "clearing": "backlog_cleared",
}


@dataclass
class Rates:
    """Trees that are evaluated together, and so share their switches."""

    kind: str
    flows: dict[str, Node] = field(default_factory=dict)  # production, demand, spoilage
    costs: dict[str, Node] = field(default_factory=dict)
    margins: dict[str, Node] = field(default_factory=dict)  # what must not be negative, by the condition's name
    rising: Node | None = None  # a guard on the stock's slope, so that every peak ends a piece

    @property
    def shortage(self) -> bool:
        return self.kind in ("shortage", "clearing")

    @cached_property
    def bare(self) -> "Rates":
        """The flows alone, which are all that stock balance needs."""
        return Rates(self.kind, self.flows)

    @cached_property
    def roots(self) -> list[Node]:
        return [*self.flows.values(), *self.costs.values(), *([self.rising] if self.rising else [])]

    @cached_property
    def nodes(self) -> list[Node]:
        return list(walk(self.roots))

    @cached_property
    def guards(self) -> list[Node]:
        return [node for node in self.nodes if node.op == "guard"]

    @cached_property
    def moving(self) -> list[Node]:
        """The guards that can switch within a phase."""
        return [guard for guard in self.guards if guard.names & MOVING and self.flows]


class System:
    """`rates` has the phases of a cycle in the order in which they are simulated, from no stock to no stock.

    `setup` and `purchase` are paid at an instant. `in_time` lists the phases by the clock.
    """

    def __init__(self, assumptions: Assumptions) -> None:
        self.assumptions, self.trees = assumptions, assumptions.trees
        self.produces = "system.production" in assumptions.formulas
        self.pattern = "last" if assumptions.shortages == "both" and not self.produces else assumptions.shortages
        stock = ["production", "depletion"] if self.produces else ["depletion"]
        short = [] if self.pattern == "none" else ["shortage", "clearing"] if self.produces else ["shortage"]
        order = stock + short if self.pattern == "last" else short + stock
        self.in_time = [*order[1:], order[0]] if self.pattern == "both" else order
        self.rates = {kind: self._rates(kind) for kind in order}
        closing = "cycle_end" if assumptions.horizon else "cycle_length"
        self.end_of = {kind: END_OF[kind] for kind in self.in_time} | {self.in_time[-1]: closing}
        at_start = self._meanings("production" if self.produces else "depletion", empty=True)
        self.setup = Rates("setup", costs={"setup": self._discounted(self._formula("costs.setup", at_start))})
        self.purchase = Rates("purchase")
        if "costs.unit" in assumptions.formulas and not self.produces:
            self.purchase.costs["unit"] = self._discounted(self._formula("costs.unit", at_start))

    def _formula(self, key: str, meanings: dict[str, Node], default: float = 0) -> Node:
        node = self.assumptions.formulas.get(key, self.trees.number(default))
        return self.trees.substitute(node, meanings)

    def _meanings(self, kind: str, empty: bool = False) -> dict[str, Node]:
        """What the names that stand for other formulas, or are 0 in this kind of phase, mean there."""
        zero, shortage = self.trees.number(0), kind in ("shortage", "clearing")
        meanings = dict.fromkeys(["I", "age"] * (shortage or empty) + ["wait"] * (kind != "shortage"), zero)
        meanings["demand"] = self._formula("system.demand", meanings)
        if shortage and "system.shortage_demand" in self.assumptions.formulas:
            meanings["demand"] = self._formula("system.shortage_demand", meanings)
        running = kind in ("production", "clearing")
        return meanings | {"production": self._formula("system.production", meanings) if running else zero}

    def _product(self, *factors: Node) -> Node:
        return reduce(lambda a, b: self.trees.apply("*", a, b), factors)

    def _discounted(self, cost: Node) -> Node:
        if "costs.discount_rate" not in self.assumptions.formulas:
            return cost
        exponent = self._product(self.trees.number(-1), self._formula("costs.discount_rate", {}), self.trees.name("t"))
        return self._product(cost, self.trees.apply("exp", exponent))

    def _rates(self, kind: str) -> Rates:
        trees, meanings, rates = self.trees, self._meanings(kind), Rates(kind)
        zero, one, stock = trees.number(0), trees.number(1), trees.name("I")
        demand, production = meanings["demand"], meanings["production"]
        share = self._formula("system.backlog", meanings, 1) if kind == "shortage" else one
        lost = zero if share is one else trees.apply("-", one, share)
        decay = zero if rates.shortage else self._formula("system.deterioration", meanings)
        served, spoilage = self._product(share, demand), self._product(decay, stock)
        rates.flows = {"production": production, "demand": served, "spoilage": spoilage}
        amounts = {
            "price": served,
            "holding": zero if rates.shortage else stock,
            "deterioration": spoilage,
            "shortage": self._product(trees.number(-1), stock) if rates.shortage else zero,
            "lost_sale": self._product(lost, demand),
            "unit": production,
            "running": one,
        }
        for name, amount in amounts.items():
            cost = self._discounted(self._product(self._formula(f"costs.{name}", meanings), amount))
            if not cost.is_number(0):
                rates.costs["revenue" if name == "price" else name] = cost
        own_demand = rates.shortage and "system.shortage_demand" in self.assumptions.formulas
        margins = {
            f"system.{'shortage_demand' if own_demand else 'demand'} is not negative": demand,
            "system.deterioration is not negative": decay,
            "system.production is not negative": production,
            "system.backlog is not negative": share,
            "system.backlog is at most 1": lost,
        }
        rates.margins = {name: node for name, node in margins.items() if self.assumptions.varies(node)}
        # Rates that do not depend on time move the stock one way only.
        if not production.is_number(0) and any(node.names & CLOCKS for node in rates.flows.values()):
            gross = self._product(trees.number(1 + 1e-7), production)  # a stock at rest counts as rising
            rates.rising = trees.guard(gross, trees.apply("+", served, spoilage))
        return rates

    @cached_property
    def margin_names(self) -> dict[str, frozenset[str]]:
        """The names that each margin depends on, in any phase."""
        names: dict[str, frozenset[str]] = {}
        for rates in self.rates.values():
            names |= {name: names.get(name, frozenset()) | node.names for name, node in rates.margins.items()}
        return names

    @cached_property
    def switches(self) -> bool:
        """Whether policies can fall into different cases."""
        every = (*self.rates.values(), self.setup, self.purchase)
        return any(self.assumptions.varies(guard) for rates in every for guard in rates.guards)

    @cached_property
    def roots_of_stock(self) -> bool:
        """Whether a rate has a fractional power of the stock, and so is steep where the stock runs out."""
        return any(
            has_root(node) and "I" in node.args[0].names for rates in self.rates.values() for node in rates.nodes
        )

    @cached_property
    def oscillates(self) -> bool:
        return any(node.op in ("sin", "cos") for rates in self.rates.values() for node in rates.nodes)

    @cached_property
    def singular(self) -> bool:
        """Whether a rate may have a fractional power, and so need nodes crowded at an end."""
        nodes = (node for rates in self.rates.values() for node in rates.nodes)
        return any((has_root(node) or node.op == "log") and node.args[0].names & MOVING for node in nodes)

    @cached_property
    def shortage_is_a_case(self) -> bool:
        """Whether "no shortage" needs a model of its own, since a shortage's length cannot just go to 0.

        A power of time has no derivative there, and production that demand has overtaken clears no backlog at all.
        """
        return self.singular or ("clearing" in self.rates and self.rates["clearing"].rising is not None)
