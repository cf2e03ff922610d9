"""The keys of a composed problem, and the names that their formulas may use."""

from dataclasses import dataclass

from ..toolkit.declarations import Parameter

RUNNING = ("t", "age", "I", "wait", "demand", "production")  # these change within a cycle
VARIABLES = ("t", "T", "age", "I", "wait", "demand", "production")
SHORTAGES = ("none", "last", "first", "both")
QUANTITIES = ("cycle_length", "lot_size", "max_stock", "max_backlog")
LIMITS = (*QUANTITIES, "m")
END_OF = {
    "production": "production_end",
    "depletion": "stockout_time",
    "shortage": "replenishment_time",
    "clearing": "backlog_cleared",
}
TIMES = {
    "production_end": "production stops",
    "stockout_time": "stock runs out",
    "replenishment_time": "replenishment starts",
    "backlog_cleared": "the backlog is cleared",
    "cycle_length": "length of the cycle",
    "cycle_end": "a cycle ends",
}


@dataclass(frozen=True)
class Key:
    meaning: str
    unit: str
    variables: str | None  # that its formula may use; None allows parameters only
    least: str | None = "at_least"  # how its value compares with 0, as a keyword of Parameter
    at_most: float | None = None
    default: str = "0"
    only: str = ""  # the one model that has it


KEYS = {
    "system.demand": Key("demand rate", "quantity/time", "t T age I", "above", default="required"),
    "system.shortage_demand": Key(
        "demand rate in a shortage", "quantity/time", "t T wait demand", default="demand at I = 0"
    ),
    "system.deterioration": Key("share of stock lost per unit time", "1/time", "t T age I demand production"),
    "system.production": Key(
        "rate while producing", "quantity/time", "t T age I demand", "above", default="instant delivery"
    ),
    "system.backlog": Key("share of demand that waits", "", "t T wait demand", at_most=1, default="1"),
    "system.ending_stock": Key("stock that is kept when the next cycle starts", "quantity", "T", only="cycle"),
    "system.horizon_length": Key("length of the horizon", "time", None, "above", default="required", only="horizon"),
    "costs.setup": Key("cost of a replenishment", "money", "t T demand production", default="required"),
    "costs.holding": Key("cost of stock", "money/quantity/time", "t T age I demand production"),
    "costs.shortage": Key("cost of backlog", "money/quantity/time", "t T wait demand production"),
    "costs.deterioration": Key("cost of a spoiled unit", "money/quantity", "t T age I demand production", None),
    "costs.lost_sale": Key("cost of a lost sale", "money/quantity", "t T wait demand"),
    "costs.unit": Key("cost of a unit bought or made", "money/quantity", "t T demand production"),
    "costs.running": Key("cost per unit time", "money/time", "t T age I demand production", None),
    "costs.price": Key(
        "revenue of a unit sold", "money/quantity", " ".join(VARIABLES), default="none: cost is minimised"
    ),
    "costs.discount_rate": Key("continuous discount rate, net of inflation", "1/time", None, None),
    "credit.period": Key("time from the replenishment's start until the supplier is paid", "time", "T"),
    "credit.charged": Key("interest on a unit in stock after that", "money/quantity/time", "t T age I"),
    "credit.earned": Key("interest on a unit sold until then", "money/quantity/time", "T"),
}
OTHER = Key("a further cost of a cycle, of either sign", "money", "T", None)
# What else the field calls each key. They only word advice: nothing is ever read on the strength of one.
SYNONYMS = {
    "system.demand": "d demand_rate consumption usage",
    "system.shortage_demand": "",
    "system.deterioration": "theta decay spoil spoilage perishability deterioration_rate decay_rate",
    "system.production": "production_rate replenishment_rate manufacturing_rate",
    "system.shortages": "allow_shortages shortages_allowed backorders stockouts",
    "system.backlog": "backlogging backlog_rate backlogging_rate backorder_rate backlog_fraction",
    "system.ending_stock": "ending_inventory final_stock",
    "system.horizon_length": "horizon planning_horizon",
    "costs.setup": "k ordering order set_up fixed replenishment changeover",
    "costs.holding": "h carrying storage inventory",
    "costs.shortage": "backorder backordering stockout penalty backlog_cost backlogging_cost",
    "costs.deterioration": "disposal salvage waste deterioration_cost decay_cost spoilage_cost",
    "costs.lost_sale": "lost lost_sales opportunity goodwill",
    "costs.unit": "c purchase purchasing purchase_price procurement material item variable production_cost",
    "costs.running": "overhead operating rent",
    "costs.price": "selling revenue sales selling_price unit_price",
    "costs.discount_rate": "discount discounting inflation",
    "costs.other": "",
    "credit.period": "credit credit_period delay",
    "credit.charged": "ic ip interest_charged interest_paid interest_payable",
    "credit.earned": "ie interest_earned",
    "limits.cycle_length": "t cycle_time max_cycle shelf_life lifetime",
    "limits.lot_size": "q lot order_quantity quantity batch_size",
    "limits.max_stock": "capacity space warehouse max_inventory",
    "limits.max_backlog": "max_shortage",
    "limits.m": "n cycles orders replenishments",
}
SHORTAGE_WORDS = {"none": "no false", "last": "yes true allowed backlog backlogged backorder partial full complete ifs"}
SHORTAGE_WORDS["first"] = "sfi"
VARIABLE_WORDS = {"t": "time", "I": "stock inventory level", "demand": "d", "lot_size": "q quantity", "T": "cycle_time"}
VARIABLE_WORDS |= {"wait": "waiting", "stockout_time": "t1"}


def about(key: str) -> Key:
    return OTHER if key.startswith("costs.other.") else KEYS[key]


def ranged(key: str, symbol: str = "") -> Parameter:
    """The key as a parameter, with the range that its value must be in."""
    found = about(key)
    least = {found.least: 0.0} if found.least else {}
    return Parameter(key, symbol, found.meaning, found.unit, at_most=found.at_most, **least)


def manual(model: str) -> list[tuple[str, str, str, str]]:
    """Every key, with its meaning, the variables that its formula may use, and its default."""
    horizon = model == "horizon"
    rows = [
        ("parameters.NAME", "a number, or { value, symbol, meaning, unit }", "", ""),
        ("decisions.NAME", "a variable: { min, max, integer, start, symbol, meaning, unit }", "", ""),
        ("definitions.NAME", "a formula that stands for its text wherever it is named", "any", ""),
        ("system.shortages", ", ".join(SHORTAGES[:3] if horizon else SHORTAGES), "", "none"),
    ]
    for name, key in (KEYS | {"costs.other.NAME": OTHER}).items():
        if key.only in ("", model):
            rows.append((name, key.meaning, ", ".join((key.variables or "").split()), key.default))
    limits = ", ".join(LIMITS if horizon else QUANTITIES)
    rows.append(("constraints.NAME", "two formulas with <=, >= or == between them", "any", ""))
    return [*rows, ("limits.NAME", f"{{ min = , max = }} on {limits}", "", "")]
