"""Demand that rises as a power of the stock, up to a full shelf. The judge integrates over the level, not the time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import hyp2f1

from .family import Document, Instance, Outcome, Policy, Values, log_uniform, pick
from .integrals import Number, lasts, run_out
from .search import between, minimum, positive

SPELLINGS = (
    "min(I, W)^b",
    "min(W, I)^b",
    "min(I^b, W^b)",
    "W^b*min(I/W, 1)^b",
    "where(I < W, I, W)^b",
    "where(I >= W, W^b, I^b)",
    "(I - max(I - W, 0))^b",
    "steps(I, I^b, W, W^b)",
)


@dataclass
class CappedPower(Instance):
    """The policy is the stock that is left at the end, and the lot that tops it up."""

    scale: float
    shelf: float
    power: float
    setup: float
    holding: float
    unit_cost: float
    price: float
    decay: float = 0
    keeps_stock: bool = False
    spelling: str = SPELLINGS[0]
    model: str = "cycle"

    sign = -1

    def document(self) -> Document:
        demand = f"{self.scale}*{self.spelling}"
        shared: Document = {"model": self.model, "parameters": {"W": self.shelf, "b": self.power}}
        if self.keeps_stock:
            shared["decisions"] = {"left": {"min": 0}}
        if self.model == "cycle":
            system = {"demand": demand} | ({"deterioration": self.decay} if self.decay else {})
            return shared | {
                "system": system | ({"ending_stock": "left"} if self.keeps_stock else {}),
                "costs": {"setup": self.setup, "holding": self.holding, "unit": self.unit_cost, "price": self.price},
            }
        rate = f"-D - {self.decay}*I" if self.decay else "-D"
        return shared | {
            "per": "T",
            "definitions": {"D": demand, "lot_size": "I(0) - left" if self.keeps_stock else "I(0)"},
            "phases": [{"until": "T", "rates": {"I": rate}, "end": {"I": "left" if self.keeps_stock else 0}}],
            "revenues": {"sales": f"{self.price}*integral(D)"},
            "costs": {
                "setup": self.setup,
                "purchase": f"{self.unit_cost}*lot_size",
                "holding": f"{self.holding}*integral(I)",
            },
        }

    def run_down(self, level: Number) -> tuple[Number, Number]:
        """The time and the area that the stock takes from `level` to 0."""
        shown, spare, b = np.minimum(level, self.shelf), np.maximum(level - self.shelf, 0), self.power
        outflow = self.scale * self.shelf**b + self.decay * self.shelf
        above, below = spare / outflow, shown ** (1 - b) / (self.scale * (1 - b))
        area = shown ** (2 - b) / (self.scale * (2 - b))
        if self.decay:
            order = (2 - b) / (1 - b)
            area = area * hyp2f1(1, order, order + 1, -self.decay * (1 - b) * below)
            above, below = lasts(spare, outflow, self.decay), lasts(below, 1, self.decay * (1 - b))
        return above + below, area + self.shelf * above + run_out(outflow, self.decay, above)[1]

    def outcome(self, left: Number, lot: Number) -> Outcome:
        (first, whole), (last, unused) = self.run_down(left + lot), self.run_down(left)
        T, area = first - last, whole - unused
        cost = self.setup + self.unit_cost * lot + self.holding * area - self.price * (lot - self.decay * area)
        amounts = {"lot_size": lot} | ({"left": left} if self.keeps_stock and np.all(left > 0) else {})
        return Outcome(cost / T, {"cycle_length" if self.model == "cycle" else "T": T}, amounts)

    def search(self) -> Policy:
        lots = positive(1e-4 * self.shelf, 1e4 * self.shelf)
        if self.keeps_stock:  # more than a full shelf draws no more demand
            return minimum(lambda left, lot: self.outcome(left, lot).cost, between(0, self.shelf), lots)
        return 0.0, *minimum(lambda lot: self.outcome(0.0, lot).cost, lots)

    def policy(self, values: Values) -> Policy:
        return max(values.get("left", 0), 0), values["lot_size"]


def draw(rng: np.random.Generator) -> Instance:
    """The shelf ranges from a tenth of the economic lot to ten times it, so the best lot may or may not fill it."""
    demand, setup, holding = log_uniform(rng, 100, 1e4), log_uniform(rng, 30, 600), log_uniform(rng, 0.5, 6)
    lot, power = (2 * setup * demand / holding) ** 0.5, round(rng.uniform(0.1, 0.7), 2)
    shelf = round(lot * log_uniform(rng, 0.1, 10), 1)
    scale, unit_cost = float(f"{demand / min(lot, shelf) ** power:.4g}"), log_uniform(rng, 2, 20)
    price = round(unit_cost + holding * lot / demand * log_uniform(rng, 1.5, 10), 3)
    decay, keeps_stock = pick(rng, (0, False), (log_uniform(rng, 0.02, 0.5), False), (0, True))
    form = pick(rng, *SPELLINGS), pick(rng, "cycle", "equations")
    return CappedPower(scale, shelf, power, setup, holding, unit_cost, price, decay, keeps_stock, *form)
