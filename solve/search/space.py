"""The policies of a description as points, which can be moved, completed to meet its equations, and simulated.

A point has a coordinate for each free variable. That of a time is the length of the phase that it ends. Steps are
logarithmic in the distance from a coordinate's bounds, so that units do not matter. Arrays have a column a policy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.language.evaluation import Array, Numeric, numbers
from lotwise.formulations.phased.described import Described, Pins
from lotwise.formulations.phased.description import Kind, Relation
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH, Care, Simulation
from lotwise.formulations.toolkit.formulation import sign_of
from lotwise.formulations.toolkit.mesh import Mesh

from ..edits import Edit
from .completion import Aims, complete

FEASIBLE = 1e-9  # the relative violation that a policy may have, far below what it takes to beat an optimum
SKETCHED = 1e-3  # and a sketched one, which only serves as a start
FARTHEST = 1e24  # no coordinate is simulated further from its bound than this, or nearer than its inverse
HUGE = 1e150  # an objective beyond this is about to overflow
VANISHED = 1e-9  # a phase of no length is given this share of the time, so that it can be stretched
AT_ONCE = 1024  # lanes


class State(IntEnum):
    FEASIBLE = 0
    BARRED = 1  # it breaks a condition
    UNDEFINED = 2  # a formula has no value
    LOST = 3  # it is beyond what can be simulated


@dataclass
class Policies:
    """`merit` is the objective to minimise, and infinite unless the policy is feasible."""

    x: np.ndarray
    merit: np.ndarray
    cost: np.ndarray  # the merit, had it been feasible
    size: np.ndarray  # the sum of the terms' sizes
    state: np.ndarray
    case: np.ndarray
    violation: np.ndarray
    error: np.ndarray
    exact: np.ndarray

    def __len__(self) -> int:
        return len(self.merit)

    def __getitem__(self, lanes: Array) -> "Policies":
        return Policies(*[table[..., lanes] for table in vars(self).values()])

    def __setitem__(self, lanes: Array, other: "Policies") -> None:
        for field in fields(self):
            getattr(self, field.name)[..., lanes] = getattr(other, field.name)

    @staticmethod
    def joined(parts: Sequence["Policies"]) -> "Policies":
        return Policies(*(np.concatenate([getattr(x, field.name) for x in parts], -1) for field in fields(Policies)))

    def best(self) -> "Policies":
        return self[[int(self.merit.argmin())]]


class Space:
    """The variables in `fixed` keep their values. Any whole number that is not among them is a coordinate too."""

    def __init__(
        self,
        formulation: Described,
        p: SimpleNamespace,
        fixed: Mapping[str, float],
        pins: Pins,
        mend: bool = True,
        edit: Edit | None = None,
    ) -> None:
        """With `mend`, completion also moves a point that breaks an inequality onto it."""
        description, self.goal = formulation.describe(p, fixed, pins), None
        if edit and not edit.unfollowed:
            description, self.goal = edit.extended(description)
        self.description = description
        self.sign, given = sign_of(description.sense), dict(pins) | dict(fixed)
        self.constants, self.variables, ranges = numbers(p), [], []
        for variable in description.variables:
            low, high = (0, np.inf) if variable.after is not None else formulation.range_of(p, variable)
            if variable.after is None and (variable.name in given or low == high):
                self.constants[variable.name] = np.float64(given.get(variable.name, low))
            else:
                self.variables.append(variable)
                ranges.append((low, high))
        self.low, self.high = np.array(ranges, float).reshape(-1, 2).T[..., None]
        self.times = np.array([variable.after is not None for variable in self.variables], bool)
        self.whole = np.array([variable.integer for variable in self.variables], bool)
        self.bounded = np.isfinite(self.high - self.low)[:, 0]
        # Where a coordinate's distance is measured from. With no bound at all, that is 0.
        self.origin = np.where(
            np.isfinite(self.low),
            self.low - self.whole[:, None],
            np.where(np.isfinite(self.high), self.high + self.whole[:, None], 0),
        )
        self.relations = [x for x in description.relations if x.equal or (mend and self._can_mend(x))]
        # Equations are met by moving times and levels, and decisions only if that does not do.
        weights = [1.0 if x.after is not None or x.stock else 0.0 if x.integer else 1e-3 for x in self.variables]
        self.weights, self.involved = np.array(weights)[:, None], self._involved()[:, None]

    def _can_mend(self, relation: Relation) -> bool:
        """Whether completion sees to it. What the coordinates ensure needs none, and a stock's sign is not forced."""
        times = {variable.name: variable for variable in self.variables if variable.after is not None}
        if relation.kind is Kind.ORDER:
            ended = times.get(relation.right.value) if relation.right.op == "name" else None
            return ended is None or ended.after is not relation.left
        if relation.kind is Kind.RANGE:
            return bool((relation.left.names | relation.right.names) & times.keys())
        return relation.kind not in (Kind.SIGN, Kind.THROUGHOUT)

    def _involved(self) -> np.ndarray:
        """Which coordinates the relations may depend on."""
        phases, roots = self.description.phases, [side for x in self.relations for side in (x.left, x.right)]
        roots += [x for p in phases for x in (p.start, p.end, *p.rates.values(), *p.first.values(), *p.last.values())]
        names = frozenset[str]().union(*(root.names for root in roots))
        return np.array([variable.name in names for variable in self.variables], bool)

    def names(self, x: np.ndarray) -> dict[str, Array]:
        """The parameters and the variables at these points."""
        names = dict(self.constants)
        value = Numeric(names)
        for timed in (False, True):
            for variable, row in zip(self.variables, x):
                if (variable.after is not None) == timed:
                    names[variable.name] = row if variable.after is None else value(variable.after) + row
        return names

    def values(self, x: np.ndarray) -> dict[str, float]:
        """The variables at a single point."""
        names = self.names(x)
        return {variable.name: float(np.ravel(names[variable.name])[0]) for variable in self.description.variables}

    @np.errstate(all="ignore")
    def point(self, values: Mapping[str, float]) -> np.ndarray:
        """A phase of no length stays so, and `opened` gives it one that can be stretched."""
        value = Numeric({**values, **self.constants})
        x = [values[x.name] - (0 if x.after is None else value(x.after)) for x in self.variables]
        return np.clip(np.array(x, float).reshape(-1, 1), self.low, self.high)

    def opened(self, x: np.ndarray) -> np.ndarray:
        return np.where(
            self.times[:, None] & (x <= 0), VANISHED * (x[self.times].sum(0) + (x[self.times].sum(0) <= 0)), x
        )

    @np.errstate(all="ignore")
    def moved(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A step of 1 takes a coordinate e times as far from its bound, or between two bounds, multiplies its odds."""
        away = (x - self.origin) * np.exp(steps)
        if self.bounded.any():
            top = self.high + self.whole[:, None]
            within = (top - self.origin) / (1 + (top - x) / away)
            away = np.where(self.bounded[:, None] & np.isfinite(within), within, away)
        found = np.where(steps == 0, x, np.clip(self.origin + away, self.low, self.high))
        return np.where(self.whole[:, None], np.round(found), found) if self.whole.any() else found

    @np.errstate(all="ignore")
    def logs(self, x: np.ndarray) -> np.ndarray:
        """Coordinates in which `moved` adds its steps. They are infinite at a bound."""
        below = np.where(self.bounded[:, None], self.high + self.whole[:, None] - x, 1)
        return np.log(np.abs(x - self.origin) / below)

    def grain(self, x: np.ndarray) -> np.ndarray:
        """The step that rounding amounts to. A phase is the difference of two times, which may be far larger."""
        grains = np.zeros(x.shape)
        grains[self.times] = np.finfo(float).eps * np.cumsum(x[self.times], axis=0) / (x[self.times] + 1e-300)
        return grains

    def simulation(self, x: np.ndarray, mesh: Mesh) -> Simulation:
        return Simulation(self.description, self.names(x), x.shape[1], mesh)

    @np.errstate(all="ignore")
    def cases(self, x: np.ndarray) -> np.ndarray:
        run = self.simulation(x, SKETCH.meshes(self.description)[0])
        if self.description.has_cases:
            run.terms(), run.conditions  # noqa: B018  (the case is that of all that they read)
        return run.cases()

    @np.errstate(all="ignore")
    def score(self, x: np.ndarray, care: Care, aims: Aims | None = None, goal: float = np.inf) -> Policies:
        """Complete each point and simulate it, on the first of the meshes that is accurate for it.

        A rough simulation will do for a policy that it shows to be far worse than the merit `goal`.
        """
        aims, meshes = aims or Aims.plain(x), care.meshes(self.description)
        if x.shape[1] > AT_ONCE:
            parts = [slice(first, first + AT_ONCE) for first in range(0, x.shape[1], AT_ONCE)]
            return Policies.joined([self.score(x[:, part], care, aims[part], goal) for part in parts])
        found = self._score(x, meshes[0], care, aims, goal)
        lanes = np.arange(len(found))
        for coarse, mesh in zip(meshes, meshes[1:]):
            # An error above 1 is the factor by which a panel was too long for a stock's growth.
            error = found.error[lanes]
            lanes = lanes[
                (found.state[lanes] == State.LOST)
                & (error > care.tolerance)
                & (error < _spacing(coarse) / _spacing(meshes[-1]) + 1)
            ]
            if len(lanes):
                found[lanes] = self._score(x[:, lanes], mesh, care, aims[lanes], goal)
        return found

    def _score(self, x: np.ndarray, mesh: Mesh, care: Care, aims: Aims, goal: float) -> Policies:
        allowed = SKETCHED if care is SKETCH else FEASIBLE
        if self.relations or aims.extra:
            x = complete(self, x, mesh, aims, np.sqrt(allowed) if care is SKETCH else 1e-6)
        run = self.simulation(x, mesh)
        terms = np.array(list(run.terms().values()))
        merit, size = self.sign * terms.sum(0), np.abs(terms).sum(0)
        if self.goal is not None:  # the user's own objective
            merit = self.sign * run(self.goal) + run.zeros
            size = run(self.description.magnitude(self.goal)) + run.zeros
        excess, error = run.worst(run.conditions), run.error
        # A stock's path between its ends is known to within the error only, and so is its sign.
        signs = np.array([relation.kind is Kind.SIGN for relation in self.description.relations], bool)
        unsure = np.fmin(error, ROUGH.tolerance)
        excess[signs] = np.where(excess[signs] <= unsure, 0, excess[signs])
        violation = excess.max(0, initial=0)
        distance = np.abs(x - self.origin)
        beyond = ((distance > FARTHEST) | ((distance < 1 / FARTHEST) & (distance > 0))).any(0)
        hopeless = (error < SKETCH.tolerance) & (merit - np.sqrt(error) * size > goal)
        lost = ((error > care.tolerance) & ~hopeless) | beyond | ((size > HUGE) & (distance > 0).all(0))
        state = np.select(
            [lost, ~np.isfinite(merit + error), ~(violation <= allowed) | run.upside_down(10 * allowed + unsure)],
            [State.LOST, State.UNDEFINED, State.BARRED],
        )
        cost, merit = merit, np.where(state == State.FEASIBLE, merit, np.inf)
        return Policies(
            x.copy(), merit, cost, size, state, run.cases(), violation, error, np.full(len(merit), care is EXACT)
        )


def _spacing(mesh: Mesh) -> float:
    return float(mesh.points[1].max() / mesh.nodes)
