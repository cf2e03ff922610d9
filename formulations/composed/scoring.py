"""Rough costs of many candidate cycles at once, for finding starts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from lotwise.errors import InputError

from ..toolkit.dynamics import EXACT, Accuracy, Array
from ..toolkit.mesh import Clustered, Mesh
from ..toolkit.simulation import Run
from .evaluation import numbers
from .layout import case_codes
from .policies import Cycles, balanced, bounds, limit_conditions, margins
from .rates import System
from .switching import Unsplit

AT_ONCE = 2000
_FINER = Accuracy([Clustered(12, 10)], np.inf)
Care = Literal["sketch", "rough", "fine", "exact"]
_TRUSTED = {"sketch": 0.3, "rough": 0.1, "fine": 0.03, "exact": 1e-5}  # the estimated error, which is cautious
_FAR = Accuracy([Mesh(1, 16), Clustered(12, 16), Clustered(40, 16)], EXACT.tolerance)  # gives up sooner than EXACT
_PRIMES = (2, 3, 5, 7, 11, 13)


@dataclass
class Scores:
    """`merit` is a cycle's cost with a penalty for passing limits: inf if it is not allowed, nan if not computable."""

    merit: np.ndarray
    size: np.ndarray  # the sum of the terms' sizes
    excess: np.ndarray  # beyond limits
    case: np.ndarray
    error: np.ndarray
    imbalance: np.ndarray  # of the stock. A little is let through, since a start need not be feasible.


class Scorer:
    """For one parameter set. Decisions are given as points in the unit cube."""

    def __init__(self, system: System, p: Any, pins: Mapping[str, float]) -> None:
        self.system, self.names = system, numbers(p)
        assumptions = system.assumptions
        self.decisions = {name: bounds(limits, self.names) for name, limits in assumptions.decisions.items()}
        self.decisions |= {name: (pins[name],) * 2 for name in self.decisions if name in pins}
        self.limits = {name: bounds(limits, self.names) for name, limits in assumptions.limits.items() if name != "m"}
        if not assumptions.horizon:
            self.limits |= {name: (value, value) for name, value in pins.items() if name not in self.decisions}
        panels = 12 if system.oscillates and not assumptions.horizon else 1
        self._rough = Accuracy([Mesh(panels, 12, lead=4) if system.singular else Mesh(panels, 7)], np.inf)
        self._broken: dict[str, bool] = {}  # margins that some cycle broke
        self._met: dict[str, bool] = {}  # and that some cycle met with room to spare
        self._defined: dict[str, bool] = {}  # and that had a value in some cycle
        self._outproduced = not system.produces

    @property
    def narrow(self) -> bool:
        """Whether every decision has both its bounds."""
        return all(np.isfinite(high - low) for low, high in self.decisions.values())

    def samples(self) -> np.ndarray:
        """The centre, and a Halton sequence that includes the faces. A row for each point."""
        free = [(low, high) for low, high in self.decisions.values() if low < high]
        count = sum(12 if np.isfinite(high - low) else 60 for low, high in free) * (len(free) + 1) // 2
        points = np.zeros((count, len(self.decisions)))
        for column in range(len(self.decisions)):
            index, digit = np.arange(1, count + 1), 1.0
            while index.any():
                digit /= _PRIMES[column]
                points[:, column] += digit * (index % _PRIMES[column])
                index //= _PRIMES[column]
        return np.vstack([np.full(len(self.decisions), 0.5), np.clip(1.2 * points - 0.1, 0, 1)])

    def decided(self, points: np.ndarray) -> dict[str, Any]:
        """An open end reaches from 1e-7 to 1e10 beyond the other, and a wide positive range is logarithmic."""
        values = {}
        for (name, (low, high)), u in zip(self.decisions.items(), np.moveaxis(points, -1, 0)):
            if np.isfinite(high - low):
                values[name] = low * (high / low) ** u if low > 0 and high > 50 * low else low + u * (high - low)
            elif np.isfinite(low) or np.isfinite(high):
                values[name] = low + 10 ** (17 * u - 7) if np.isfinite(low) else high - 10 ** (17 * u - 7)
            else:
                values[name] = 1e-6 * np.sinh(70 * (u - 0.5))
        return values

    def cycles(
        self, decided: Mapping[str, Any], start: Array, stocked: Array, short: Array, accuracy: Accuracy
    ) -> Cycles:
        roles = {}
        if self.system.assumptions.horizon:
            end = bounds((self.system.assumptions.formulas["system.horizon_length"], None), self.names)[0]
            roles = {
                "opening": np.asarray(start == 0),
                "closing": np.asarray(start + stocked + short >= end * (1 - 1e-12)),
            }
        return balanced(self.system, self.names | dict(decided), start, stocked, short, accuracy, **roles)

    def score(self, decided: Mapping[str, Any], start: Array, stocked: Array, short: Array, care: Care) -> Scores:
        """The arguments broadcast to any shape."""
        arrays = np.broadcast_arrays(start, stocked, short, *decided.values())
        flat = np.array([array.ravel() for array in arrays], float)
        accuracy = {"sketch": Unsplit(self._rough.meshes, np.inf), "exact": _FAR}.get(care, self._rough)
        scores = self._in_parts(list(decided), flat, accuracy)
        again = np.flatnonzero((scores.error > 3e-3) & (care == "fine"))
        if len(again):
            finer = self._in_parts(list(decided), flat[:, again], _FINER)
            for field in fields(Scores):
                getattr(scores, field.name)[again] = getattr(finer, field.name)
        scores.merit[~(scores.error <= _TRUSTED[care])] = np.nan
        return Scores(*(getattr(scores, field.name).reshape(arrays[0].shape) for field in fields(Scores)))

    def per_time(self, points: np.ndarray, stocked: Array, short: Array, care: Care) -> Scores:
        """The scores of repeating cycles, at decisions in the unit cube."""
        scores = self.score(self.decided(points), np.zeros(points.shape[:-1]), stocked, short, care)
        scores.merit, scores.size = scores.merit / (stocked + short), scores.size / (stocked + short)
        return scores

    def _in_parts(self, names: list[str], flat: np.ndarray, accuracy: Accuracy) -> Scores:
        parts = [self._score(names, flat[:, i : i + AT_ONCE], accuracy) for i in range(0, flat.shape[1], AT_ONCE)]
        return Scores(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Scores)))

    @np.errstate(all="ignore")
    def _score(self, names: list[str], flat: np.ndarray, accuracy: Accuracy) -> Scores:
        start, stocked, short, *decisions = flat
        cycles = self.cycles(dict(zip(names, decisions)), start, stocked, short, accuracy)
        run = Run(cycles.phases(), len(start), accuracy)
        cost, size = run.total[0], run.turnover[0]
        barred, error = np.zeros(len(start), bool), run.error[0]
        making = run.pieces[list(self.system.rates).index("production")] if self.system.produces else []
        violations = run.violations(run.conditions)[:, 0]
        for condition, off in zip(run.conditions, violations):
            if condition.name == "no backlog during production":
                # What a roughly timed clearing leaves of the backlog is no fault of the policy's.
                barred |= off > 1e-6 + np.abs(making[0].first[0]) / run.stock_size
            else:  # a policy that was balanced, and so a sign of the simulation's error
                error = np.maximum(error, np.where(off > 1e-2, np.inf, 0 if accuracy.exact else off))
        trusted = run.error[0] < 0.3
        barred &= trusted
        for name, (low, high) in margins(run).items():
            broken = (low[0] < -1e-9 * np.maximum(np.abs(high[0]), "backlog" in name)) & trusted
            broken &= (error < 0.3) | ("I" not in self.system.margin_names[name])
            self._broken[name] = self._broken.get(name, False) or broken.any()
            self._met[name] = (
                self._met.get(name, False) or (~broken & (low[0] >= 0) & (high[0] > 1e-9 * ("backlog" in name))).any()
            )
            self._defined[name] = self._defined.get(name, False) or np.isfinite(high).any()
            barred |= broken
        if self.system.produces:
            self._outproduced |= any(np.any(track.flow.production > track.flow.demand) for track in making)
        beyond = run.violations(limit_conditions(cycles, run, self.limits))[:, 0]
        excess = -np.log1p(-np.minimum(beyond, 0.95)).sum(0)
        barred |= excess > 2.5
        merit = np.where(barred, np.inf, np.where(np.isfinite(cost), cost + 3 * size * excess, np.nan))
        case = (
            case_codes(cycles, run)[0]
            if self.system.switches and not isinstance(accuracy, Unsplit)
            else np.zeros(len(start), np.int64)
        )
        return Scores(merit, size, excess, case, np.where(barred, 0, error), violations.max(0))

    def complain(self) -> None:
        """Raise InputError for a rate that was out of range in some cycles scored, and well inside it in none."""
        for name, broken in self._broken.items():
            if not self._defined[name] and name.startswith("system.demand"):
                raise InputError(
                    f"{name.split()[0]} is not a number in any cycle. Look for a log or a root of less than 0."
                )
            if broken and not self._met[name]:
                raise out_of_range(name)
        if not self._outproduced:
            raise InputError("system.production never exceeds demand. Raise it, or leave it out for instant delivery.")


def out_of_range(margin: str, where: str = "") -> InputError:
    key, _, rule = margin.partition(" is ")
    wrong = "is negative" if rule == "not negative" else "is above 1"
    mend = "a share from 0 to 1" if key == "system.backlog" else "0 or more"
    return InputError(f"{key} {wrong}{where}. Change it, or the ranges of the decisions, so that it is {mend}.")


def zoom(merit_of: Any, point: np.ndarray, samples: np.ndarray, rounds: int = 4) -> np.ndarray:
    """Improve a point of the unit cube by sampling ever smaller boxes around it."""
    for step in range(rounds if point.size else 0):
        points = np.clip(np.vstack([point, point + (samples - 0.5) * 0.4 / 3**step]), 0, 1)
        point = points[np.nan_to_num(merit_of(points), nan=np.inf, posinf=np.inf).argmin()]
    return point
