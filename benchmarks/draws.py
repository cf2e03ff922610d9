"""Random valid problems: parameter sets for the papers' models, and combinations of composed features."""

from collections import defaultdict
from typing import Any

import numpy as np

Document = dict[str, Any]

PAPERS = (
    "exponential-backlog",
    "declining-horizon",
    "ramp-weibull",
    "ramp-weibull-backlog",
    "power-demand",
    "flexible-rate",
)


def paper_parameters(model: str, base: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
    """Each parameter from a tenth of the example's to ten times it, or over what its range allows."""

    def spread(centre: float) -> float:
        return centre * 10 ** rng.uniform(-1, 1)

    p = {name: spread(value) for name, value in base.items()}
    if "production_ratio" in p:
        p["production_ratio"] = 1 + spread(base["production_ratio"] - 1)
    if model == "exponential-backlog":
        p["demand_growth"] *= rng.choice([1, 1, -1])
    if model.startswith("ramp"):
        p["unit_cost_exponent"] = spread(0.199)
        p["setup_cost"] = spread(1e5) * rng.choice([0, 1])
    if model == "power-demand":
        p["demand_power"] = spread(0.3)
        p["production_rate"] = p["demand_scale"] * p["demand_base"] ** p["demand_power"] * (1 + spread(9))
    if model == "flexible-rate":
        p["production_growth"] = spread(0.05) * rng.choice([0, 1])
    return p


def composed_problem(rng: np.random.Generator) -> dict[str, Any]:
    """One in five is a horizon. Times are about 1, so that the switches fall on either side of the optimum."""

    def about(centre: float, factor: float = 2.5) -> str:
        return f"{centre * factor ** rng.uniform(-1, 1):.4g}"

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    horizon = rng.random() < 0.2
    shortages = pick("none", "last", "first", "none" if horizon else "both")
    level = float(about(200))
    shapes = [
        "1",
        f"(1 + {about(0.5)}*t)",
        f"exp({about(0.3)}*t)",
        f"min(0.2 + t/{about(0.6)}, 1.2)",
        f"(1 + {about(0.002)}*I)",
        f"(1 + {about(0.002)}*max(I, {about(60)}))",
    ]
    if horizon:
        shapes += [f"exp(-{about(0.3)}*t)", f"(1 + {rng.uniform(0.3, 0.95):.3f}*sin({about(4, 2)}*t))"]
    else:
        shapes += [f"(t/T)^{pick(-0.6667, -0.3, 0.5, 1)}"]
    shape = pick(*shapes)
    system: dict[str, Any] = {"demand": f"{level}*{shape}", "shortages": shortages}
    costs: dict[str, Any] = {"setup": about(120), "holding": pick(about(2), about(2), f"{about(1.5)} + {about(1)}*age")}
    problem: dict[str, Any] = {"model": "horizon" if horizon else "cycle", "system": system, "costs": costs}
    decisions = problem["decisions"] = {}
    decay = pick(
        None,
        about(0.1, 4),
        f"{about(0.1)}*age^{pick(-0.75, -0.5, 0.5, 1)}",
        f"where(age < {about(0.4)}, 0, {about(0.3)})",
        f"1/(1 + {about(4 if horizon else 2, 1.5)} - age)",
    )
    if decay:
        system["deterioration"], costs["deterioration"] = decay, about(5)
        if rng.random() < 0.2:
            decisions["spend"] = {"min": 0, "max": 300}
            system["deterioration"], costs["running"] = f"({decay})*exp(-{about(0.03)}*spend)", "spend"
    if rng.random() < 0.4:
        constant = shape == "1" or "I" in shape or "min" in shape
        system["production"] = about(4 * level, 2) if constant and rng.random() < 0.6 else f"{about(3, 2)}*demand"
    if shortages != "none":
        costs["shortage"] = about(5)
        share = pick(None, f"{rng.uniform(0.5, 1):.3f}", f"exp(-{about(0.7)}*wait)", f"1/(1 + {about(1.5)}*wait)")
        if share:
            system["backlog"], costs["lost_sale"] = share, about(8, 2)
    if rng.random() < 0.35:
        costs["unit"], costs["price"] = about(4, 1.5), about(14, 1.5)
        if rng.random() < 0.5:
            decisions["p"] = {"min": 4, "max": 24}
            system["demand"], costs["price"] = f"{system['demand']}*(2 - p/12.5)", "p"
    if rng.random() < 0.25:
        costs["holding"] += f" + where({'age' if horizon else 't'} > {about(0.5)}, {about(1)}, 0)"
    if rng.random() < 0.2:
        problem["limits"] = pick(
            {"max_stock": {"max": about(0.5 * level, 2)}}, {"cycle_length": {"max": about(0.9, 1.6)}}
        )
    if horizon:
        system["horizon_length"] = about(3, 1.5)
        if rng.random() < 0.4:
            costs["discount_rate"] = about(0.08)
    return problem


def harsh_problem(rng: np.random.Generator) -> dict[str, Any]:
    """A composed problem pushed towards the edges: long cycles, profit, and production that barely keeps up."""

    def between(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** rng.random():.3g}")

    problem = composed_problem(rng)
    system, costs, cycle = problem["system"], problem["costs"], problem["model"] == "cycle"
    level = float(system["demand"].partition("*")[0])
    costs["setup"] = float(costs["setup"]) * between(0.3, 30 if cycle else 3)
    if "price" not in costs and rng.random() < 0.6:
        costs["unit"], costs["price"] = between(2, 6), between(6, 25)
    if rng.random() < 0.5:
        constant = rng.random() < 0.6 and "T" not in system["demand"]
        system["production"] = level * between(1.3, 4) if constant else f"{between(1.05, 2)}*demand"
    elif rng.random() < 0.3 and "T" not in system["demand"]:  # a rate to choose, perhaps down to demand's
        problem["decisions"]["P"] = {"min": 1.1, "max": 8}
        system["production"] = f"P*{level}"
        costs["unit"] = f"{costs.get('unit', 1)} + {between(0.3, 3)}/P + {between(0.03, 0.3)}*P"
    if "lost_sale" in costs and rng.random() < 0.5:
        costs["lost_sale"] = between(0.3, 5)
    if rng.random() < 0.3:
        costs["holding"] = f"{between(0.1, 1)}*({costs['holding']})"
    return problem


class Dice:
    """Random numbers of four digits, and random choices."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def between(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self.rng.random():.4g}")

    def about(self, centre: float, factor: float = 2.5) -> float:
        return self.between(centre / factor, centre * factor)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def chance(self, share: float) -> bool:
        return self.rng.random() < share


def _long_shortages(dice: Dice) -> Document:
    """A lost sale costs about as much as a unit, so that a long shortage may beat the ordinary optimum."""
    unit, level = dice.about(20), dice.about(500)
    system = {
        "demand": level,
        "deterioration": dice.about(0.08),
        "backlog": f"exp(-{dice.about(0.8, 4)}*wait)",
        "shortages": dice.pick("last", "last", "first"),
    }
    if dice.chance(0.2):
        system |= {"production": f"{dice.about(3, 2)}*demand", "shortages": dice.pick("last", "first", "both")}
    costs = {"setup": dice.about(200), "holding": dice.about(3), "shortage": dice.about(7), "unit": unit}
    costs["lost_sale"] = round(unit * dice.rng.uniform(0.3, 1.5), 3)
    limits = {"limits": {"cycle_length": {"max": dice.between(2, 60)}}} if dice.chance(0.5) else {}
    return {"model": "cycle", "system": system, "costs": costs} | limits


def _varying_setup(dice: Dice) -> Document:
    fixed = dice.about(100)
    setup = dice.pick(f"{fixed}*T^{dice.between(0.1, 1.2)}", f"{fixed} + {dice.about(5, 5)}/T")
    system: Document = {"demand": dice.about(1000)}
    costs = {"setup": setup, "holding": dice.about(2)}
    if dice.chance(0.4):
        system["deterioration"], costs["deterioration"] = dice.about(0.1), dice.about(5)
    if dice.chance(0.3):
        system["shortages"], costs["shortage"] = dice.pick("last", "first"), dice.about(6)
    if dice.chance(0.3):
        system["production"] = f"{dice.about(3, 2)}*demand"
    return {"model": "cycle", "system": system, "costs": costs}


def _power_demand(dice: Dice) -> Document:
    system: Document = {"demand": f"{dice.about(10, 4)}*I^{dice.between(0.1, 0.7)}"}
    costs = {"setup": dice.about(100), "holding": f"{dice.about(1)}*age^{dice.pick(0.5, 1, 1.5, 2, 3, 4)}"}
    if dice.chance(0.3):
        system["deterioration"], costs["deterioration"] = dice.about(0.1), dice.about(5)
    if dice.chance(0.3):
        costs["unit"], costs["price"] = dice.about(4, 1.5), dice.about(10, 1.5)
    return {"model": "cycle", "system": system, "costs": costs}


def _expiry(dice: Dice) -> Document:
    """Demand falls to nothing at an expiry date, which a large setup makes worth reaching."""
    stock = dice.pick("", f"*I^{dice.between(0.1, 0.5)}", f"*(1 + {dice.about(0.003)}*I)")
    system: Document = {"demand": f"{dice.about(150)}{stock}*(1 - age/{dice.about(0.4, 3)})"}
    if dice.chance(0.3):
        system["deterioration"] = dice.about(0.1)
    costs = {"setup": dice.about(200, 4), "holding": dice.about(3), "unit": dice.about(18, 1.3)}
    return {"model": "cycle", "system": system, "costs": costs | {"price": dice.about(32, 1.3)}}


def _declining_demand(dice: Dice) -> Document:
    system = {"demand": f"{dice.about(500)}*exp(-{dice.about(0.3)}*t)", "deterioration": dice.about(0.06, 6)}
    costs = {"setup": dice.about(20, 5), "holding": dice.about(1)}
    if dice.chance(0.5):
        costs["deterioration"] = dice.about(5)
    if dice.chance(0.25):
        system["shortages"], costs["shortage"] = "last", dice.about(5)
    return {"model": "cycle", "system": system, "costs": costs}


def _stepped_horizon(dice: Dice) -> Document:
    """Demand is constant in each of a few periods. One may have none, and that may be the first."""
    count = dice.pick(2, 3, 3, 4, 5, 7)
    ends = np.cumsum([dice.pick(1, 2, dice.about(1.5, 2)) for _ in range(count)]).round(4).tolist()
    levels = [round(dice.about(100, 3)) for _ in range(count)]
    if dice.chance(0.65):
        levels[dice.pick(0, *range(count))] = 0
    demand = str(levels[-1])
    for end, level in zip(ends[-2::-1], levels[-2::-1]):
        demand = f"where(t < {end}, {level}, {demand})"
    system = {"demand": demand, "deterioration": dice.about(0.04, 3), "horizon_length": ends[-1]}
    costs = {"setup": dice.about(120), "holding": dice.about(1, 1.5), "deterioration": dice.about(5)}
    if dice.chance(0.25):
        system["shortages"], costs["shortage"] = dice.pick("first", "last") if levels[0] else "first", dice.about(5)
    return {"model": "horizon", "system": system, "costs": costs}


def hard_problem(rng: np.random.Generator) -> Document:
    """Ordinary models whose cost has an unusual shape: far optima, none at all, or one where a formula ends."""
    dice = Dice(rng)
    others = (_varying_setup, _power_demand, _expiry, _declining_demand, _stepped_horizon)
    return dice.pick(_long_shortages, _long_shortages, *others)(dice)


def _plain_problem(dice: Dice) -> Document:
    """A mild model with a cycle of about 1, which the functions below add to."""
    horizon, level = dice.chance(0.2), dice.about(200, 2)
    shape = dice.pick("", "", f"*(1 + {dice.about(0.3)}*t)", f"*(1 + {dice.about(0.0007, 2)}*I)")
    shortages = dice.pick("none", "none", "last", "first", "none" if horizon else "both")
    system: Document = {"demand": f"D{shape}", "shortages": shortages}
    costs: Document = {"setup": dice.about(150, 2), "holding": dice.about(2, 1.7), "unit": "c"}
    if dice.chance(0.5):
        system["deterioration"] = dice.pick(dice.about(0.1), f"where(age < {dice.about(0.3)}, 0, {dice.about(0.2)})")
    if shortages == "both" or dice.chance(0.3) and not (horizon and shortages == "last"):
        system["production"] = f"{dice.about(3, 1.7)}*demand"
    if shortages != "none":
        costs["shortage"] = dice.about(6)
        if dice.chance(0.35):
            system["backlog"], costs["lost_sale"] = f"1/(1 + {dice.about(1)}*wait)", dice.about(14, 1.5)
    if dice.chance(0.4):
        costs["price"] = dice.about(12, 1.3)
    if horizon:
        system["horizon_length"] = dice.about(3, 1.5)
    demand = {"value": level, "symbol": "D", "meaning": "base demand", "unit": "units a year"}
    parameters = {"D": dice.pick(level, demand)}
    tables = {"parameters": parameters, "definitions": {"c": str(dice.about(5, 1.5))}, "system": system, "costs": costs}
    return defaultdict(dict, {"model": "horizon" if horizon else "cycle"} | tables)


def _price_breaks(problem: Document, dice: Dice) -> None:
    price, lot = float(problem["definitions"]["c"]), dice.about(170, 1.8)
    breaks = [f"{lot}, {price * (1 - dice.about(0.03)):.4g}", f"{lot * dice.about(2, 1.4):.4g}, {price * 0.91:.4g}"]
    problem["definitions"]["c"] = f"steps(lot_size, {price}, {', '.join(breaks[: dice.pick(1, 2)])})"
    if dice.chance(0.5):
        problem["costs"]["holding"] = f"{dice.about(0.4, 1.5)}*c"


def _other_cost(problem: Document, dice: Dice) -> None:
    choices = {
        "freight": f"{dice.about(3)}*lot_size^{dice.between(0.5, 0.9)}",
        "space": f"{dice.about(0.5)}*max_stock*T",
        "rebate": f"-{dice.about(0.3)}*lot_size",
        "tax": f"{dice.about(0.5)}*integral(I)",
    }
    if problem["model"] == "cycle":
        choices["ageing"] = f"{dice.about(1.5)}*integral(I, {dice.about(0.4)}, T)"
    if problem["system"]["shortages"] != "none":
        choices["goodwill"] = f"{dice.about(0.01)}*max_backlog^2"
    name = dice.pick(*choices)
    problem["costs"].setdefault("other", {})[name] = choices[name]


def _constraint(problem: Document, dice: Dice) -> None:
    if dice.chance(0.5):
        problem["constraints"]["budget"] = f"{dice.about(5, 1.2)}*max_stock <= {dice.about(600, 1.8)}"
        return
    problem["definitions"]["emissions"] = f"({dice.about(4)} + {dice.about(3, 1.3)}*integral(I))/T"
    problem["constraints"]["cap"] = f"emissions <= {dice.about(200, 1.6)}"
    if dice.chance(0.5):
        problem["decisions"]["G"] = {"min": 0, "max": 100}
        problem["definitions"]["emissions"] += f" - {dice.about(2)}*(G - G^2/200)"
        problem["costs"].setdefault("other", {})["abatement"] = "G*T"


def _whole_number(problem: Document, dice: Dice) -> None:
    problem["decisions"]["n"] = {"min": 1, "max": dice.pick(4, 8, 40), "integer": True}
    if dice.chance(0.5):  # inspections, each of which slows decay
        problem["system"]["deterioration"], problem["costs"]["deterioration"] = f"{dice.about(0.5)}/n", dice.about(4)
        problem["costs"].setdefault("other", {})["inspections"] = f"{dice.about(12)}*n"
    else:  # a vendor who sets up once in n cycles, and holds the rest
        vendor = f"{dice.about(600)}/n + {dice.about(0.4)}*(n - 1)*lot_size*T/2"
        problem["costs"].setdefault("other", {})["vendor"] = vendor


def _credit(problem: Document, dice: Dice) -> None:
    credit = {"period": dice.about(0.4, 4), "charged": f"{dice.about(0.15, 1.5)}*c", "earned": dice.about(1, 2)}
    credit.pop(dice.pick("charged", "earned", None, None, None, None), None)
    problem["credit"] = credit


def _ending_stock(problem: Document, dice: Dice) -> None:
    if dice.chance(0.3):
        problem["system"]["ending_stock"] = dice.about(20)
        return
    problem["decisions"]["left"] = dice.pick({"min": 0}, {"min": 0, "max": dice.about(100)})
    problem["system"] |= {"ending_stock": "left", "demand": f"{dice.about(0.25, 1.5)}*D*I^{dice.between(0.15, 0.4)}"}
    problem["costs"].setdefault("price", dice.about(12, 1.3))


def _discounting(problem: Document, dice: Dice) -> None:
    problem["costs"]["discount_rate"] = dice.about(0.08, 2)
    if problem["model"] == "cycle" and dice.chance(0.4):
        problem["options"]["discounting"] = "one-cycle"


def _lot_limit(problem: Document, dice: Dice) -> None:
    problem["limits"]["lot_size"] = dice.pick({"max": dice.about(150, 1.6)}, {"min": dice.about(200, 1.4)})


def keys_problem(rng: np.random.Generator) -> Document:
    """A mild model with one to four of: price breaks, own costs and constraints, credit, discounting and the like."""
    dice = Dice(rng)
    problem = _plain_problem(dice)
    horizon, shortages = problem["model"] == "horizon", problem["system"]["shortages"]
    features = [_constraint, _credit, _discounting]
    if not (horizon and shortages == "last"):  # there a lot serves two cycles, which the reference cannot cost
        features += [_price_breaks, _other_cost, _whole_number, _lot_limit]
    if not horizon and shortages == "none":
        features += [_ending_stock]
    for index in rng.permutation(len(features))[: dice.pick(1, 2, 2, 3, 3, 4)]:
        features[index](problem, dice)
    if horizon and dice.chance(0.5):
        problem["options"]["schedule"] = "equal"
    if "vendor" in problem["costs"].get("other", {}) and not horizon:
        problem.pop("options", None)  # under one-cycle discounting, each n would have a far local optimum of its own
    return dict(problem)


COMPOSED = {"composed": composed_problem, "harsh": harsh_problem, "hard": hard_problem, "keys": keys_problem}
