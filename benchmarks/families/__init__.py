"""Families of random `equations` problems, each with a judge that is derived by hand and uses NumPy and SciPy only.

family = FAMILIES["rework"]
document = family.document(np.random.default_rng(1))
truth = family.truth(document["parameters"])
objective, faults = family.assess(document["parameters"], truth.values)
"""

from . import chains, payments, production, stores
from .family import TOLERANCE, Family, Truth

__all__ = ["FAMILIES", "TOLERANCE", "Family", "Truth"]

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
