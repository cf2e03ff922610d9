"""Random valid problems: parameter sets for the papers' models, and combinations of composed features."""

from typing import Any

import numpy as np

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


COMPOSED = {"composed": composed_problem, "harsh": harsh_problem}
