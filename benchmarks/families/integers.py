"""Two to six whole numbers, coupled by costs, limits and equations.

The judge tries every combination in a box that provably holds the optimum. A continuous variable, where there is one,
has its best value in closed form.
"""

from abc import abstractmethod
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from .family import Document, Instance, Outcome, Policy, Values, log_uniform, pick, several
from .integrals import Number, lasts, run_out

LARGEST_BOX = 1_500_000  # combinations; a draw that needs more is drawn again
EXACT = 1e-12  # the violation that rounding can cause


def integer(low: int, high: int | None) -> Document:
    return {"min": low, "integer": True} | ({} if high is None else {"max": high})


def weighted(weights: list[float], names: list[str], operator: str = "*") -> str:
    return " + ".join(f"{weight}{operator}{name}" for weight, name in zip(weights, names))


def dot(weights: list[float], counts: tuple[Number, ...]) -> Number:
    return sum(weight * count for weight, count in zip(weights, counts))


@dataclass
class Enumerated(Instance):
    """The policy is the whole numbers, followed by the continuous variable if there is one."""

    most: int | None  # the max of every whole number, if they have one

    least = 1
    continuous = ""

    @abstractmethod
    def sufficient(self) -> dict[str, int]:
        """For each whole number, a value that some optimum does not exceed."""

    def completed(self, *counts: Number) -> tuple[Number, ...]:
        """The best policy with these whole numbers."""
        return counts

    def box(self) -> dict[str, range]:
        return {name: range(self.least, min(top, self.most or top) + 1) for name, top in self.sufficient().items()}

    def decisions(self) -> Document:
        continuous = {self.continuous: {"min": 0}} if self.continuous else {}
        return {name: integer(self.least, self.most) for name in self.sufficient()} | continuous

    def search(self) -> Policy:
        axes = [np.array(values, dtype=float) for values in self.box().values()]
        outcome = self.outcome(*self.completed(*np.ix_(*axes)))
        costs = np.where(np.isfinite(outcome.cost), outcome.cost, np.inf)
        for excess in outcome.violations.values():
            costs = np.where(excess <= EXACT, costs, np.inf)
        best = np.unravel_index(costs.argmin(), costs.shape)
        return tuple(map(float, self.completed(*(axis[i] for axis, i in zip(axes, best)))))

    def policy(self, values: Values) -> Policy:
        counts = [np.clip(round(values[name]), self.least, self.most) for name in self.sufficient()]
        return (*counts, values[self.continuous]) if self.continuous else tuple(counts)

    def named(self, *policy: Number) -> dict[str, Number]:
        return dict(zip(self.decisions(), policy))


@dataclass
class Cartons(Enumerated):
    """A lot is n cartons, which must fit on the trucks. With decay it is a `cycle`, and otherwise a formula."""

    demand: float
    setup: float
    holding: float
    carton: int
    truck: float
    freight: float
    decay: float = 0
    spoilage: float = 0

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Cartons":
        demand, setup, holding = log_uniform(rng, 2000, 1e5), log_uniform(rng, 100, 3000), log_uniform(rng, 0.3, 6)
        lot = (2 * setup * demand / holding) ** 0.5
        truck = round(lot / log_uniform(rng, 0.7, 12))
        carton, freight = ceil(truck / log_uniform(rng, 3, 60)), round(setup * log_uniform(rng, 0.1, 2))
        decay = pick(rng, 0, log_uniform(rng, 0.01, 0.3))
        return cls(pick(rng, None, 400), demand, setup, holding, carton, truck, freight, decay, 5 * holding)

    def document(self) -> Document:
        setup, lot = f"{self.setup} + {self.freight}*trucks", f"{self.carton}*n"
        if self.decay:
            return {
                "model": "cycle",
                "decisions": self.decisions(),
                "system": {"demand": self.demand, "deterioration": self.decay},
                "costs": {"setup": setup, "holding": self.holding, "deterioration": self.spoilage},
                "constraints": {"cartons": f"lot_size == {lot}", "load": f"lot_size <= {self.truck}*trucks"},
            }
        return {
            "model": "equations",
            "decisions": self.decisions(),
            "definitions": {"lot_size": lot},
            "costs": {"order": f"({setup})*{self.demand}/lot_size", "holding": f"{self.holding}*lot_size/2"},
            "constraints": {"load": f"lot_size <= {self.truck}*trucks"},
        }

    def outcome(self, n: Number, trucks: Number) -> Outcome:
        lot = self.carton * n
        length = lasts(lot, self.demand, self.decay) if self.decay else lot / self.demand
        carrying = (self.holding + self.spoilage * self.decay) * run_out(self.demand, self.decay, length)[1]
        cost = (self.setup + self.freight * trucks + carrying) / length
        amounts = {"n": n, "trucks": trucks, "lot_size": lot}
        return Outcome(cost, amounts=amounts, violations={"load": lot / (self.truck * trucks) - 1})

    def sufficient(self) -> dict[str, int]:
        # A lot that lasts T has at least T*demand/2 in stock on average, so one full truck's cost bounds T.
        known = self.outcome(min(self.truck // self.carton, self.most or np.inf), 1).cost
        longest = 2 * (known - self.freight * self.demand / self.truck) / (self.holding * self.demand)
        lot = float(run_out(self.demand, self.decay, longest)[0])
        return {"n": ceil(lot / self.carton), "trucks": ceil(lot / self.truck) + 1}


@dataclass
class Multipliers(Enumerated):
    """Joint replenishment: item i is in every k_i-th order. The multipliers may have a limit on their sum."""

    major: float
    base_holding: float
    setups: list[float]
    holdings: list[float]
    total: int | None = None

    continuous = "T"

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Multipliers":
        size = int(rng.integers(2, 7))
        major, base, setups = log_uniform(rng, 20, 200), log_uniform(rng, 200, 2000), several(rng, size, 20, 1000)
        ideal = several(rng, size, 0.8, 60 / size**1.5)
        holdings = [float(f"{base * setup / (major * k**2):.4g}") for setup, k in zip(setups, ideal)]
        total = pick(rng, None, max(size + 1, round(sum(ideal) * rng.uniform(0.5, 0.9))))
        return cls(pick(rng, None, None, 8, 30), major, base, setups, holdings, total)

    def document(self) -> Document:
        names = list(self.sufficient())
        return {
            "model": "equations",
            "decisions": self.decisions(),
            "costs": {
                "order": f"({self.major} + {weighted(self.setups, names, '/')})/T",
                "holding": f"T*({self.base_holding} + {weighted(self.holdings, names)})",
            },
        } | ({"constraints": {"slots": f"{' + '.join(names)} <= {self.total}"}} if self.total else {})

    def rates(self, counts: tuple[Number, ...]) -> tuple[Number, Number]:
        """The cost is the first over T, plus the second times T."""
        ordering = self.major + dot(self.setups, tuple(1 / k for k in counts))
        return ordering, self.base_holding + dot(self.holdings, counts)

    def completed(self, *counts: Number) -> tuple[Number, ...]:
        return *counts, np.sqrt(np.divide(*self.rates(counts)))

    def outcome(self, *policy: Number) -> Outcome:
        counts, T = policy[:-1], policy[-1]
        ordering, holding = self.rates(counts)
        violations = {"slots": sum(counts) / self.total - 1} if self.total else {}
        return Outcome(ordering / T + holding * T, amounts=self.named(*policy), violations=violations)

    def sufficient(self) -> dict[str, int]:
        # The major cost over T cannot exceed what a known policy pays above the items' own least costs.
        intervals = np.sqrt(np.divide(self.setups, self.holdings))
        periods = np.geomspace(intervals.min() / 100, intervals.max(), 400)
        counts = np.clip(np.round(intervals[:, None] / periods), 1, self.most)
        counts = counts[:, counts.sum(axis=0) <= (self.total or np.inf)]
        known = 2 * np.sqrt(np.multiply(*self.rates(tuple(counts)))).min()
        spare = known - 2 * np.sqrt(np.multiply(self.setups, self.holdings)).sum()
        shortest = 2 * self.major / (spare + np.sqrt(max(spare**2 - 4 * self.major * self.base_holding, 0)))
        return {f"k{i}": ceil(interval / shortest) for i, interval in enumerate(intervals, 1)}


@dataclass
class Fleet(Enumerated):
    """A lot travels on trucks of several sizes. With a `pallet`, they leave full and carry whole pallets in all."""

    demand: float
    setup: float
    holding: float
    sizes: list[int]
    fares: list[float]
    pallet: int | None = None

    least = 0
    continuous = "Q"

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Fleet":
        pallet = pick(rng, None, int(rng.integers(5, 24)))
        size = int(rng.integers(2, 6 if pallet else 7))
        demand, setup, holding = log_uniform(rng, 2e4, 2e5), log_uniform(rng, 200, 2000), log_uniform(rng, 1, 10)
        largest = (2 * setup * demand / holding) ** 0.5 / log_uniform(rng, 1.2, 12 / size)
        sizes = sorted(ceil(largest * share) for share in several(rng, size, 0.25, 1))
        fare = setup * log_uniform(rng, 0.3, 3)
        fares = [round(fare * (x / largest) ** 0.93 * rng.uniform(0.98, 1.02), 1) for x in sizes]
        return cls(None if pallet else pick(rng, None, 3, 20), demand, setup, holding, sizes, fares, pallet)

    def document(self) -> Document:
        names, decisions = list(self.sufficient()), self.decisions()
        constraints = {"load": f"Q {'==' if self.pallet else '<='} {weighted(self.sizes, names)}"}
        if self.pallet:
            decisions["pallets"] = integer(1, None)
            constraints["whole_pallets"] = f"Q == {self.pallet}*pallets"
        order = f"({self.setup} + {weighted(self.fares, names)})*{self.demand}/Q"
        costs = {"order": order, "holding": f"{self.holding}*Q/2"}
        return {"model": "equations", "decisions": decisions, "costs": costs, "constraints": constraints}

    def completed(self, *counts: Number) -> tuple[Number, ...]:
        room = dot(self.sizes, counts)
        economic = np.sqrt(2 * (self.setup + dot(self.fares, counts)) * self.demand / self.holding)
        return *counts, room if self.pallet else np.minimum(room, economic)

    def cost(self, *policy: Number) -> Number:
        return (self.setup + dot(self.fares, policy[:-1])) * self.demand / policy[-1] + self.holding * policy[-1] / 2

    def outcome(self, *policy: Number) -> Outcome:
        room, lot = dot(self.sizes, policy[:-1]), policy[-1]
        amounts, violations = self.named(*policy), {"load": lot / room - 1}
        if self.pallet:
            amounts["pallets"] = room / self.pallet
            violations |= {"full": 1 - lot / room, "whole_pallets": room % self.pallet}
        return Outcome(self.cost(*policy), amounts=amounts, violations=violations)

    def sufficient(self) -> dict[str, int]:
        # No unit travels below the lowest fare, so the best fleet of one or two sizes bounds the lot.
        counts, known = np.arange(41.0)[:, None], np.inf
        for first, second in np.ndindex(len(self.sizes), len(self.sizes)):
            fleet = [counts * (i == first) + (counts.T + 1) * (i == second) for i in range(len(self.sizes))]
            allowed = dot(self.sizes, tuple(fleet)) % (self.pallet or 1) == 0
            allowed &= np.max(fleet, axis=0) <= (self.most or np.inf)
            known = self.cost(*self.completed(*fleet))[allowed].min(initial=known)
        spare = known - self.demand * min(np.divide(self.fares, self.sizes))
        lot = (spare + np.sqrt(max(spare**2 - 2 * self.setup * self.demand * self.holding, 0))) / self.holding
        return {f"x{i}": ceil(lot / size) for i, size in enumerate(self.sizes, 1)}


@dataclass
class NestedLots(Enumerated):
    """A serial chain. The last stage's lot is n1 packs, each lot upstream is a multiple, and the first has a window."""

    demand: float
    pack: int
    setups: list[float]
    holdings: list[float]
    window: tuple[int, int]  # in packs

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "NestedLots":
        size = int(rng.integers(2, 6))
        demand, pack, holdings = log_uniform(rng, 500, 2e4), int(rng.integers(5, 50)), several(rng, size, 0.5, 5)
        top = round(log_uniform(rng, 0.3, 1) * {2: 1000, 3: 110, 4: 34, 5: 17}[size])
        lots = pack * (top * log_uniform(rng, 0.6, 1.6)) ** np.sort(np.append(rng.random(size - 1), 1))
        setups = [float(f"{h * lot**2 / (2 * demand):.4g}") for h, lot in zip(holdings, lots)]
        return cls(pick(rng, None, top), demand, pack, setups, holdings, (pick(rng, top, top - 2, 1), top))

    def document(self) -> Document:
        stages = range(1, len(self.setups) + 1)
        lots, (low, high) = [f"Q{i}" for i in stages], (self.pack * end for end in self.window)
        window = {"least": f"{lots[-1]} >= {low}", "most": f"{lots[-1]} <= {high}"}
        return {
            "model": "equations",
            "decisions": self.decisions(),
            "definitions": {f"Q{i}": f"n{i}*{below}" for i, below in zip(stages, [self.pack, *lots])},
            "costs": {
                "setups": f"{self.demand}*({weighted(self.setups, lots, '/')})",
                "holding": f"({weighted(self.holdings, lots)})/2",
            },
            "constraints": {"batch": f"{lots[-1]} == {high}"} if low == high else window,
        }

    def outcome(self, *counts: Number) -> Outcome:
        cost, packs = 0.0, 1.0
        for count, setup, holding in zip(counts, self.setups, self.holdings):
            packs = packs * count
            cost = cost + setup * self.demand / (self.pack * packs) + holding * self.pack * packs / 2
        violations = {"least": 1 - packs / self.window[0], "most": packs / self.window[1] - 1}
        return Outcome(cost, amounts=self.named(*counts), violations=violations)

    def sufficient(self) -> dict[str, int]:
        return {f"n{i + 1}": self.window[1] for i in range(len(self.setups))}


def draw(rng: np.random.Generator) -> Instance:
    shape = pick(rng, Cartons, Multipliers, Fleet, NestedLots)
    while True:
        instance = shape.draw(rng)
        if prod(map(len, instance.box().values())) <= LARGEST_BOX:
            return instance
