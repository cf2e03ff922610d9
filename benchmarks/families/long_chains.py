"""Six to fourteen phases in a row, each ended by a boundary condition. The judge solves each phase in closed form."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .family import Document, Instance, Outcome, Policy, Values, log_uniform, pick, several
from .integrals import Number, lasts, run_on, run_out
from .search import DURATION, Axis, between, minimum, positive


def ends(lengths: list[Number]) -> dict[str, Number]:
    return {f"s{i}": end for i, end in enumerate(accumulate(lengths), 1)}


def chain(phases: list[Document], **tables: Document) -> Document:
    """An `equations` problem whose phases end at s1, s2 and so on."""
    named = [{"until": f"s{i}"} | phase for i, phase in enumerate(phases, 1)]
    return {"model": "equations", "per": named[-1]["until"], "phases": named} | tables


@dataclass
class Transfers(Instance):
    """A store sends k units to the shop whenever that runs out, and is empty after the last transfer."""

    transfers: int
    demand: float
    setup: float
    price: float
    shelf: float
    shop_holding: float
    store_holding: float
    shop_decay: float
    store_decay: float

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> "Transfers":
        demand, setup, price = log_uniform(rng, 300, 2e4), log_uniform(rng, 100, 2000), log_uniform(rng, 2, 20)
        holdings = log_uniform(rng, 2, 8), log_uniform(rng, 0.3, 2)
        shelf = round((2 * setup * demand / holdings[1]) ** 0.5 / size * log_uniform(rng, 0.3, 3))
        decays = log_uniform(rng, 0.05, 1), log_uniform(rng, 0.01, 0.2)
        return cls(size, demand, setup, price, shelf, *holdings, *decays)

    def document(self) -> Document:
        rates = {"store": f"-{self.store_decay}*store", "shop": f"-{self.demand} - {self.shop_decay}*shop"}
        phases = [
            {"start": {"store": f"{source} - k", "shop": "k"}, "rates": rates, "end": {"shop": 0}}
            for source in ["Q", *["store"] * (self.transfers - 1)]
        ]
        holding = f"{self.shop_holding}*integral(shop) + {self.store_holding}*integral(store)"
        return chain(
            phases,
            decisions={"k": {"min": 0, "max": self.shelf}, "Q": {"min": 0}},
            costs={"setup": self.setup, "purchase": f"{self.price}*Q", "holding": holding},
            constraints={"empty": f"store(s{self.transfers}) == 0"},
        )

    def outcome(self, k: Number) -> Outcome:
        length = lasts(k, self.demand, self.shop_decay)
        growth, unit_area = run_on(1, 0, -self.store_decay, length)  # of the store, backwards in time
        lot, stored = k, 0.0
        for _ in range(self.transfers - 1):
            lot, stored = lot * growth + k, stored + lot * unit_area
        shown = self.transfers * run_out(self.demand, self.shop_decay, length)[1]
        cost = self.setup + self.price * lot + self.shop_holding * shown + self.store_holding * stored
        times = ends([length] * self.transfers)
        return Outcome(cost / (self.transfers * length), times, {"k": k, "Q": lot}, {"shelf": k / self.shelf - 1})

    def search(self) -> Policy:
        return minimum(lambda k: self.outcome(k).cost, between(0, self.shelf))

    def policy(self, values: Values) -> Policy:
        return (values["k"],)


@dataclass
class Warehouses(Instance):
    """Each warehouse serves in turn while the later ones decay. All are filled but the first, which has no limit."""

    demand: float
    setup: float
    capacities: list[float]  # from the second on
    holdings: list[float]
    decays: list[float]

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> "Warehouses":
        demand, setup = log_uniform(rng, 300, 2e4), log_uniform(rng, 100, 2000)
        share = (setup * demand) ** 0.5 / size * log_uniform(rng, 0.3, 1.3)
        holdings, decays = sorted(several(rng, size, 1, 4), reverse=True), several(rng, size, 0.02, 0.5)
        return cls(demand, setup, several(rng, size - 1, share / 2, 2 * share), holdings, decays)

    def document(self) -> Document:
        names = [f"I{i + 1}" for i in range(len(self.decays))]
        phases: list[Document] = []
        for i, serving in enumerate(names):
            rates = {name: f"-{decay}*{name}" for name, decay in zip(names[i:], self.decays[i:])}
            phases.append({"rates": rates | {serving: f"{rates[serving]} - {self.demand}"}, "end": {serving: 0}})
        phases[0]["start"] = dict(zip(names[1:], self.capacities))
        holding = {f"holding_{name}": f"{h}*integral({name})" for name, h in zip(names, self.holdings)}
        return chain(phases, costs={"setup": self.setup} | holding)

    def outcome(self, first: Number) -> Outcome:
        cost, lengths = self.setup + self.holdings[0] * run_out(self.demand, self.decays[0], first)[1], [first]
        for capacity, holding, decay in zip(self.capacities, self.holdings[1:], self.decays[1:]):
            left, waiting = run_on(capacity, 0, decay, sum(lengths))
            lengths.append(lasts(left, self.demand, decay))
            cost = cost + holding * (waiting + run_out(self.demand, decay, lengths[-1])[1])
        return Outcome(cost / sum(lengths), ends(lengths))

    def search(self) -> Policy:
        return minimum(lambda first: self.outcome(first).cost, DURATION)

    def policy(self, values: Values) -> Policy:
        return (max(values["s1"], 0),)


@dataclass
class Shipments(Instance):
    """Shipments grow by a chosen factor g. Each arrives when the last is gone, and meets a demand of its own."""

    demands: list[float]
    setup: float
    holding: float
    decay: float

    GROWTH = (0.7, 1.4)

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> "Shipments":
        first, trend = log_uniform(rng, 300, 2e4), rng.uniform(0.85, 1.2)
        demands = [round(first * trend**i * rng.uniform(0.8, 1.25)) for i in range(size)]
        return cls(demands, log_uniform(rng, 100, 2000), log_uniform(rng, 0.5, 8), log_uniform(rng, 0.02, 1))

    def document(self) -> Document:
        phases = [
            {"start": {"I": f"q*g^{i}" if i else "q"}, "rates": {"I": f"-{demand} - {self.decay}*I"}, "end": {"I": 0}}
            for i, demand in enumerate(self.demands)
        ]
        decisions = {"q": {"min": 0}, "g": dict(zip(("min", "max"), self.GROWTH))}
        return chain(phases, decisions=decisions, costs={"setup": self.setup, "holding": f"{self.holding}*integral(I)"})

    def outcome(self, g: Number, q: Number) -> Outcome:
        demands = np.array(self.demands)
        lots = np.expand_dims(q, -1) * np.expand_dims(g, -1) ** np.arange(len(demands))
        lengths = lasts(lots, demands, self.decay)
        cost = (self.setup + self.holding * run_out(demands, self.decay, lengths)[1].sum(-1)) / lengths.sum(-1)
        violations = {"the range of g": np.maximum(self.GROWTH[0] - g, g - self.GROWTH[1])}
        return Outcome(cost, ends(list(np.moveaxis(lengths, -1, 0))), {"g": g, "q": q}, violations)

    def search(self) -> Policy:
        return minimum(lambda g, q: self.outcome(g, q).cost, Axis(np.linspace(*self.GROWTH, 30)), positive(1e-2, 1e6))

    def policy(self, values: Values) -> Policy:
        return values["g"], values["q"]


@dataclass
class Ladder(Instance):
    """The stock climbs to S and falls back by set shares of it, and its net rate changes at every rung."""

    rungs: list[float]  # each phase's last level, over S
    rates: list[float]
    highest: float
    setup: float
    holding: float
    decay: float

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> "Ladder":
        rising, demand = int(rng.integers(2, size - 1)), log_uniform(rng, 300, 2e4)
        up, down = (np.cumsum(rng.uniform(1, 3, count)) for count in (rising, size - rising))
        rungs = [round(float(x), 3) for x in (*up / up[-1], *(1 - down / down[-1]))]
        rates = [x if i < rising else -x for i, x in enumerate(several(rng, size, demand / 2, 2 * demand))]
        setup, holding, decay = log_uniform(rng, 100, 2000), log_uniform(rng, 0.5, 8), log_uniform(rng, 0.02, 0.6)
        return cls(rungs, rates, round(0.8 * min(rates[:rising]) / decay), setup, holding, decay)

    def document(self) -> Document:
        phases: list[Document] = [
            {"rates": {"I": f"{rate} - {self.decay}*I"}, "end": {"I": f"{rung}*S" if rung else 0}}
            for rate, rung in zip(self.rates, self.rungs)
        ]
        phases[0]["start"] = {"I": 0}
        costs = {"setup": self.setup, "holding": f"{self.holding}*integral(I)"}
        return chain(phases, decisions={"S": {"min": 0, "max": self.highest}}, costs=costs)

    def outcome(self, S: Number) -> Outcome:
        lengths, area = [], 0.0
        for rate, before, after in zip(self.rates, [0, *self.rungs], self.rungs):
            lengths.append(lasts((before - after) * S, self.decay * after * S - rate, self.decay))
            area = area + run_on(before * S, rate, self.decay, lengths[-1])[1]
        cost = (self.setup + self.holding * area) / sum(lengths)
        return Outcome(cost, ends(lengths), {"S": S}, {"the max of S": S / self.highest - 1})

    def search(self) -> Policy:
        return minimum(lambda S: self.outcome(S).cost, between(0, self.highest))

    def policy(self, values: Values) -> Policy:
        return (values["S"],)


def draw(rng: np.random.Generator) -> Instance:
    return pick(rng, Transfers, Warehouses, Shipments, Ladder).draw(rng, int(rng.integers(6, 15)))
