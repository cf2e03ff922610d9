"""What a family of problems states, and how it judges."""

import tomllib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from .integrals import Number
from .search import LONGEST, Axis, minimum

TOLERANCE = 1e-6  # of objectives and constraints, as lotwise promises
IMPLIED_TOLERANCE = 1e-5  # of a value that follows from others, whose errors it can magnify
ROUNDING = 1e-12  # a policy must beat the endless ones by more than this to be an optimum

Parameters = SimpleNamespace
Values = Mapping[str, float]
Policy = tuple[float, ...]
Document = dict[str, Any]  # the contents of a problem file
Choice = TypeVar("Choice")


def around(rng: np.random.Generator, **centres: float) -> Parameters:
    """Each number drawn log-uniformly, from a tenth of its centre to ten times it."""
    return Parameters(**{name: centre * 10 ** rng.uniform(-1, 1) for name, centre in centres.items()})


def factor(rng: np.random.Generator, excess: float) -> float:
    """A number above 1, whose excess over 1 is drawn over two orders of magnitude."""
    return 1 + around(rng, excess=excess).excess


def share(rng: np.random.Generator, odds: float) -> float:
    """A number between 0 and 1, whose odds are drawn over two orders of magnitude."""
    return 1 - 1 / factor(rng, odds)


@dataclass
class Outcome:
    """What follows from a policy. A profit is a negative cost."""

    cost: Number
    times: dict[str, Number] = field(default_factory=dict)
    amounts: dict[str, Number] = field(default_factory=dict)
    violations: dict[str, Number] = field(default_factory=dict)  # relative, and positive where a limit is broken

    def faults(self, values: Values) -> list[str]:
        """The limits that are broken, and those of lotwise's values that differ from what the policy implies."""
        faults = [
            f"{name} is broken by {excess:.2g}" for name, excess in self.violations.items() if not excess <= TOLERANCE
        ]
        for name, implied in (self.times | self.amounts).items():
            size = max(self.times.values()) if name in self.times else abs(implied)
            if not (np.isfinite(implied) and abs(values[name] - implied) <= IMPLIED_TOLERANCE * size):
                faults.append(f"{name} is {values[name]:.9g}, but must be {implied:.9g}")
        return faults


@dataclass(frozen=True)
class Truth:
    """The optimum's objective, or the best that is approached if none `exists`. `values` is the best policy met."""

    objective: float
    exists: bool
    marginal: bool  # the optimum beats endless cycles by less than TOLERANCE, so either verdict is right
    values: dict[str, float]


class Family(ABC):
    """`text` states the model for lotwise. The methods state it again, in its independent variables: the policy."""

    name: str
    text: str
    sign = 1  # -1 where the objective is a profit

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Parameters: ...

    @abstractmethod
    def outcome(self, p: Parameters, *policy: Number) -> Outcome: ...

    @abstractmethod
    def search(self, p: Parameters) -> list[Policy]:
        """The best policy of each case."""

    @abstractmethod
    def policy(self, p: Parameters, values: Values) -> Policy:
        """The nearest policy to lotwise's values that has whole counts and no negative duration."""

    def endless(self, p: Parameters) -> float:
        """The least cost that ever longer cycles approach. Ever shorter ones pay a setup ever more often."""
        return np.inf

    def best(self, p: Parameters, *axes: Axis) -> Policy:
        return minimum(lambda *policy: self.outcome(p, *policy).cost, *axes)

    def document(self, rng: np.random.Generator) -> Document:
        return {"model": "equations", "parameters": vars(self.draw(rng)), **tomllib.loads(self.text)}

    def instance(self, rng: np.random.Generator) -> "ParameterSet":
        return ParameterSet(self, self.document(rng))

    @np.errstate(all="ignore")
    def truth(self, parameters: Values) -> Truth:
        p = Parameters(**parameters)
        best = min((self.outcome(p, *policy) for policy in self.search(p)), key=lambda outcome: outcome.cost)
        cost, endless = float(best.cost), float(self.endless(p))
        lead = (endless - cost) / abs(cost)
        values = {name: float(value) for name, value in (best.times | best.amounts).items()}
        if not np.isfinite(cost) or (lead > TOLERANCE and max(best.times.values(), default=0) > LONGEST / 2):
            raise RuntimeError(f"the search of {self.name} is too narrow for {parameters}: it ended at {values}")
        return Truth(self.sign * min(cost, endless), lead > ROUNDING, ROUNDING < lead <= TOLERANCE, values)

    @np.errstate(all="ignore")
    def assess(self, parameters: Values, values: Values) -> tuple[float, list[str]]:
        """The objective of lotwise's values, and what makes them infeasible, if anything does."""
        p = Parameters(**parameters)
        outcome = self.outcome(p, *map(np.float64, self.policy(p, values)))
        return self.sign * float(outcome.cost), outcome.faults(values)


@dataclass(frozen=True)
class ParameterSet:
    """One draw of a `Family`, which is judged as an `Instance` is."""

    family: Family
    contents: Document

    @property
    def sign(self) -> int:
        return self.family.sign

    def document(self) -> Document:
        return self.contents

    def truth(self) -> Truth:
        return self.family.truth(self.contents["parameters"])

    def assess(self, values: Values) -> tuple[float, list[str]]:
        return self.family.assess(self.contents["parameters"], values)


class Instance(ABC):
    """One problem of a family whose draws differ in their form as well as in their numbers. It has an optimum."""

    sign = 1  # -1 where the objective is a profit

    @abstractmethod
    def document(self) -> Document: ...

    @abstractmethod
    def outcome(self, *policy: Number) -> Outcome: ...

    @abstractmethod
    def search(self) -> Policy:
        """The best policy."""

    @abstractmethod
    def policy(self, values: Values) -> Policy:
        """The independent variables among lotwise's values."""

    @np.errstate(all="ignore")
    def truth(self) -> Truth:
        best = self.outcome(*self.search())
        values = {name: float(value) for name, value in (best.times | best.amounts).items()}
        if not np.isfinite(best.cost) or best.faults(values):
            raise RuntimeError(f"the judge found no feasible policy for {self}")
        return Truth(self.sign * float(best.cost), True, False, values)

    @np.errstate(all="ignore")
    def assess(self, values: Values) -> tuple[float, list[str]]:
        """The objective of lotwise's values, and what makes them infeasible, if anything does."""
        outcome = self.outcome(*map(np.float64, self.policy(values)))
        return self.sign * float(outcome.cost), outcome.faults(values)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Rounded to four digits, as a user's numbers are."""
    return float(f"{low * (high / low) ** rng.random():.4g}")


def several(rng: np.random.Generator, size: int, low: float, high: float) -> list[float]:
    return [log_uniform(rng, low, high) for _ in range(size)]


def pick(rng: np.random.Generator, *choices: Choice) -> Choice:
    return choices[rng.integers(len(choices))]


def gap(values: Values, earlier: str, later: str) -> float:
    return max(values[later] - values[earlier], 0)


def count(values: Values, name: str) -> int:
    return max(round(values[name]), 1)
