"""Families of random problems, each with a judge that is derived by hand and uses NumPy and SciPy only.

family = FAMILIES["rework"]
document = family.document(np.random.default_rng(1))
truth = family.truth(document["parameters"])
objective, faults = family.assess(document["parameters"], truth.values)

A family in FAMILIES is one `equations` model with random numbers. One in STRUCTURED also draws the model's form:

instance = STRUCTURED["long-chains"](np.random.default_rng(1))
document, truth = instance.document(), instance.truth()
"""

from collections.abc import Callable

import numpy as np

from . import capped_powers, chains, horizon_breaks, integers, long_chains, payments, production, seasons, stores
from .family import TOLERANCE, Document, Family, Instance, ParameterSet, Truth

__all__ = ["FAMILIES", "STRUCTURED", "TOLERANCE", "Document", "Family", "Instance", "ParameterSet", "Truth", "drawn"]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        stores.TwoWarehouses(),
        stores.TwoWarehouseProduction(),
        stores.StockLeft(),
        stores.Weibull(),
        stores.EqualCycles(),
        chains.VendorBuyer(),
        chains.VendorBuyerDecay(),
        chains.ThreeLevels(),
        production.Screening(),
        production.Rework(),
        production.CarbonCap(),
        production.GrowingItems(),
        payments.TwoLevelCredit(),
        payments.CreditByLot(),
        payments.AllUnits(),
        payments.Incremental(),
        payments.AdvancePayment(),
    )
}

STRUCTURED: dict[str, Callable[[np.random.Generator], Instance]] = {
    "coupled-integers": integers.draw,
    "horizon-breaks": horizon_breaks.draw,
    "many-seasons": seasons.draw,
    "long-chains": long_chains.draw,
    "capped-powers": capped_powers.draw,
}


def drawn(names: list[str], seed: int, index: int) -> tuple[str, Instance | ParameterSet]:
    """A family's name and its draw. Successive indices take the named families in turn."""
    name, rng = names[index % len(names)], np.random.default_rng([seed, index])
    return name, STRUCTURED[name](rng) if name in STRUCTURED else FAMILIES[name].instance(rng)
