"""Periodic demand, with 10 to 150 seasons in the best cycle. The judge scans the cost's closed form in every season."""

from dataclasses import dataclass, replace

import numpy as np

from .family import Document, Instance, Outcome, Policy, Values, log_uniform, pick
from .integrals import Number, run_out
from .search import Axis, minimum

POINTS_A_SEASON = 96


@dataclass(frozen=True)
class Wave:
    amplitude: float
    harmonic: int = 1
    shift: float = 0


@dataclass
class Seasons(Instance):
    mean: float
    period: float
    waves: list[Wave]
    setup: float
    holding: float
    decay: float = 0
    unit_cost: float = 0
    longest: float | None = None
    model: str = "equations"

    @property
    def length_name(self) -> str:
        return "cycle_length" if self.model == "cycle" else "T"

    def document(self) -> Document:
        demand = str(self.mean)
        for wave in self.waves:
            shift = f" + {wave.shift}" if wave.shift else ""
            demand += f" + {wave.amplitude}*sin({2 * wave.harmonic}*pi*t/{self.period}{shift})"
        limit = {"constraints": {"longest": f"T <= {self.longest}"}} if self.longest else {}
        if self.model == "cycle":
            system = {"demand": demand} | ({"deterioration": self.decay} if self.decay else {})
            costs = {"setup": self.setup, "holding": self.holding, "unit": self.unit_cost}
            return {"model": "cycle", "system": system, "costs": costs} | limit
        rate = f"-({demand})" + (f" - {self.decay}*I" if self.decay else "")
        costs = {"setup": self.setup, "holding": f"{self.holding}*integral(I)"}
        return {
            "model": "equations",
            "per": "T",
            "phases": [{"until": "T", "rates": {"I": rate}, "end": {"I": 0}}],
            "costs": costs | ({"purchase": f"{self.unit_cost}*I(0)"} if self.unit_cost else {}),
        } | limit

    def outcome(self, T: Number) -> Outcome:
        lot, area = run_out(self.mean, self.decay, T)
        unit_lot = run_out(1, self.decay, T)[0]
        for wave in self.waves:
            # The lot is the integral of demand*exp(decay*t), and the area follows by parts.
            frequency, weight = 2j * np.pi * wave.harmonic / self.period, wave.amplitude * np.exp(1j * wave.shift)
            grown = np.expm1((self.decay + frequency) * T) / (self.decay + frequency)
            lot = lot + np.imag(weight * grown)
            area = area + np.imag(weight * (unit_lot * np.exp(frequency * T) - grown) / frequency)
        cost = (self.setup + self.unit_cost * lot + self.holding * area) / T
        return Outcome(cost, {self.length_name: T}, violations={"longest": T / (self.longest or np.inf) - 1})

    def search(self) -> Policy:
        # Far beyond the economic cycle of the mean demand, the waves cannot make up for the holding.
        economic = np.sqrt(2 * self.setup / (self.holding * self.mean))
        last = self.longest or 5 * economic
        points = np.linspace(0, last, int(POINTS_A_SEASON * last / self.period))[1:]
        return minimum(lambda T: self.outcome(T).cost, Axis(points))

    def policy(self, values: Values) -> Policy:
        return (values[self.length_name],)


def draw(rng: np.random.Generator) -> Instance:
    period = pick(rng, 7, 1, 0.25, log_uniform(rng, 0.005, 0.1))
    mean, length = log_uniform(rng, 10, 5000), period * log_uniform(rng, 11, 145)
    swing = mean * rng.uniform(0.3, 0.95)
    shares = pick(rng, {1: 1.0}, {1: 1.0}, {1: 0.65, 2: 0.35}, {1: 0.6, 3: 0.4})
    waves = [Wave(round(swing * x, 2), k, pick(rng, 0, round(rng.uniform(0, 6.28), 2))) for k, x in shares.items()]
    holding = log_uniform(rng, 0.2 / length, 5 / length)
    decay = pick(rng, 0, log_uniform(rng, 0.02 / length, 1 / length))
    unit_cost = pick(rng, 0, log_uniform(rng, 0.5, 5))
    lot, area = run_out(mean, decay, length)
    setup = float(f"{(holding + unit_cost * decay) * (length * lot - area):.4g}")  # makes `length` best without waves
    seasons = Seasons(mean, period, waves, setup, holding, decay, unit_cost, model=pick(rng, "equations", "cycle"))
    binding = max(length * rng.uniform(0.6, 1), 11 * period)
    return replace(seasons, longest=pick(rng, None, None, round(3 * length, 4), round(binding, 4)))
