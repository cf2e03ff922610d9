"""The policies of a description as points, which can be moved, completed to meet its equations, and simulated.

A point has a coordinate for each free variable. That of a time is the length of the phase that it ends. Steps are
logarithmic in the distance from a coordinate's bounds, so that units do not matter. Arrays have a column a policy.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property, partial
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.language.evaluation import Array, Numeric, numbers
from lotwise.formulations.phased.described import Described, Pins
from lotwise.formulations.phased.description import Kind, Relation
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH, Care, Simulation, simulate
from lotwise.formulations.toolkit.formulation import sign_of
from lotwise.formulations.toolkit.mesh import Mesh

from ..edits import Edit
from .completion import complete
from .equations import log_ratios, support

FEASIBLE = 1e-9  # the relative violation that a policy may have, far below what it takes to beat an optimum
SKETCHED = 1e-3  # and a sketched one, which only serves as a start
FARTHEST = 1e24  # no coordinate is simulated further from its bound than this, or nearer than its inverse
HUGE = 1e150  # an objective beyond this is about to overflow
VANISHED = 1e-9  # a phase of no length is given this share of the time, so that it can be stretched
BLURRED = 1e-3  # a phase is lost in the rounding of the times when that is this share of it
AT_ONCE = 2**17  # nodes of a mesh, in all the policies that are simulated together
HELD = 1e-7  # the weight of a held length or level, which moves if nothing else will do; a held decision stays


class State(IntEnum):
    FEASIBLE = 0
    INFEASIBLE = 1  # it breaks a condition
    UNDEFINED = 2  # a formula has no value
    UNKNOWN = 3  # it is beyond what can be simulated, and is evidence of nothing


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

    def __getitem__(self, columns: Array) -> "Policies":
        columns = np.zeros(0, int) if isinstance(columns, list) and not columns else columns
        return Policies(*[table[..., columns] for table in vars(self).values()])

    def __setitem__(self, columns: Array, other: "Policies") -> None:
        for field in fields(self):
            getattr(self, field.name)[..., columns] = getattr(other, field.name)

    @staticmethod
    def none(coordinates: int) -> "Policies":
        kinds = (float, float, float, int, int, float, float, bool)
        return Policies(np.zeros((coordinates, 0)), *(np.zeros(0, kind) for kind in kinds))

    @staticmethod
    def joined(parts: Sequence["Policies"]) -> "Policies":
        return Policies(*(np.concatenate([getattr(x, field.name) for x in parts], -1) for field in fields(Policies)))

    def best(self) -> "Policies":
        return self[[int(self.merit.argmin())]]


@dataclass
class Aims:
    """For each policy: the coordinates to hold, and for each `extra` relation the log of the ratio that its two sides
    are to have. Where that is not a number, the relation does not apply."""

    held: np.ndarray
    extra: Sequence[Relation]
    ratios: np.ndarray

    @classmethod
    def plain(cls, x: np.ndarray, held: np.ndarray | None = None) -> "Aims":
        return cls(np.zeros(x.shape, bool) if held is None else held, (), np.zeros((0, x.shape[1])))

    def __getitem__(self, columns: Array) -> "Aims":
        return replace(self, held=self.held[:, columns], ratios=self.ratios[:, columns])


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
        keep_time: Callable[[], None] = lambda: None,
    ) -> None:
        """With `mend`, completion also moves a point that breaks an inequality onto it.

        `keep_time` is called before each simulation, and may end the work by raising.
        """
        self.keep_time = keep_time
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
        self.integer = np.array([variable.integer for variable in self.variables], bool)
        self.bounded = np.isfinite(self.high - self.low)[:, 0]
        # Where a coordinate's distance is measured from. With no bound at all, that is 0.
        self.origin = np.where(
            np.isfinite(self.low),
            self.low - self.integer[:, None],
            np.where(np.isfinite(self.high), self.high + self.integer[:, None], 0),
        )
        self.relations = [x for x in description.relations if x.equal or (mend and self._can_mend(x))]
        # Equations are met by moving times and levels, and decisions only if that does not do.
        weights = [1.0 if x.after is not None or x.stock else 0.0 if x.integer else 1e-3 for x in self.variables]
        self.weights = np.array(weights)[:, None]

    def _can_mend(self, relation: Relation) -> bool:
        """Whether completion sees to it. What the coordinates ensure needs none, and a stock's sign is not forced."""
        times = {variable.name: variable for variable in self.variables if variable.after is not None}
        if relation.kind is Kind.ORDER:
            ended = times.get(relation.right.value) if relation.right.op == "name" else None
            return ended is None or ended.after is not relation.left
        if relation.kind is Kind.RANGE:
            return bool((relation.left.names | relation.right.names) & times.keys())
        return relation.kind not in (Kind.SIGN, Kind.THROUGHOUT)

    def involved(self, relation: Relation) -> np.ndarray:
        """Which coordinates a relation may depend on."""
        names = support(self.description, relation)
        return np.array([variable.name in names for variable in self.variables], bool)

    def named(self, rows: np.ndarray) -> tuple[str, ...]:
        return tuple(variable.name for variable, chosen in zip(self.variables, rows) if chosen)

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
        point = np.clip(np.array(x, float).reshape(-1, 1), self.low, self.high)
        return np.where(self.grain(point) > BLURRED, 0, point)  # a length that is only the rounding of two times

    def opened(self, x: np.ndarray) -> np.ndarray:
        return np.where(
            self.times[:, None] & (x <= 0), VANISHED * (x[self.times].sum(0) + (x[self.times].sum(0) <= 0)), x
        )

    @np.errstate(all="ignore")
    def moved(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A step of 1 takes a coordinate e times as far from its bound, or between two bounds, multiplies its odds."""
        away = (x - self.origin) * np.exp(steps)
        if self.bounded.any():
            top = self.high + self.integer[:, None]
            within = (top - self.origin) / (1 + (top - x) / away)
            away = np.where(self.bounded[:, None] & np.isfinite(within), within, away)
        found = np.where(steps == 0, x, np.clip(self.origin + away, self.low, self.high))
        return np.where(self.integer[:, None], np.round(found), found) if self.integer.any() else found

    @np.errstate(all="ignore")
    def logs(self, x: np.ndarray) -> np.ndarray:
        """Coordinates in which `moved` adds its steps. They are infinite at a bound."""
        below = np.where(self.bounded[:, None], self.high + self.integer[:, None] - x, 1)
        return np.log(np.abs(x - self.origin) / below)

    def grain(self, x: np.ndarray) -> np.ndarray:
        """The step that rounding amounts to. A phase is the difference of two times, which may be far larger."""
        grains = np.zeros(x.shape)
        grains[self.times] = np.finfo(float).eps * np.cumsum(x[self.times], axis=0) / (x[self.times] + 1e-300)
        return grains

    def blurred(self, x: np.ndarray) -> np.ndarray:
        """The points that have a phase which is lost in the rounding of the times."""
        return np.asarray(((self.grain(x) > BLURRED) & (x != 0)).any(0))

    def simulation(self, x: np.ndarray, mesh: Mesh) -> Simulation:
        self.keep_time()
        return Simulation(self.description, self.names(x), x.shape[1], mesh, keep_time=self.keep_time)

    def residuals(self, relations: Sequence[Relation], x: np.ndarray, mesh: Mesh) -> np.ndarray:
        """For points x[coordinate, k, policy], the table [relation, k, policy]."""
        with closing(self.simulation(x.reshape(len(x), -1), mesh)) as run:
            return log_ratios(run, relations, x.shape[1:])

    def _alone(self, relation: Relation, mesh: Mesh, x: np.ndarray, _: np.ndarray) -> np.ndarray:
        return self.residuals([relation], x, mesh)

    @cached_property
    def _settling(self) -> list[tuple[Relation, np.ndarray, np.ndarray]]:
        """Each equation with the coordinates that settle it best, and with the lengths that do where those are held.

        No earlier equation depends on them. The best are the levels that it reads, or open decisions that it names.
        """
        found, taken = [], self.integer.copy()
        levels = np.array([variable.stock is not None for variable in self.variables], bool)
        for relation in (relation for relation in self.relations if relation.equal):
            own, taken = self.involved(relation) & ~taken, taken | self.involved(relation)
            names = relation.left.names | relation.right.names
            named = np.array([variable.name in names for variable in self.variables], bool)
            direct = own & (levels if (own & levels).any() else named & ~self.bounded & ~self.times)
            found.append((relation, direct[:, None], (own & self.times)[:, None]))
        return found

    def completed(self, x: np.ndarray, mesh: Mesh, aims: Aims, close: float) -> np.ndarray:
        """Meet the equations one by one. What is unmet then, such as a limit, is met by moving all together."""
        relations, count = [*self.relations, *aims.extra], x.shape[1]
        together = np.full(count, bool(aims.extra))
        unchecked = [relation for relation in self.relations if not relation.equal]
        for relation, direct, lengths in self._settling:
            direct = direct & ~aims.held & (x != self.origin)
            moving, alone = np.where(direct.any(0), direct, lengths & ~aims.held), partial(self._alone, relation, mesh)
            x, met = complete(self, alone, x, 1.0 * moving, np.ones((1, count), bool), close, retreat=True)
            together |= ~met
        if unchecked and not together.all():
            together |= (self.residuals(unchecked, x[:, None], mesh)[:, 0] > 0).any(0)
        targets = np.vstack([np.zeros((len(self.relations), count)), aims.ratios])
        active = np.array([True if place >= len(self.relations) else x.equal for place, x in enumerate(relations)])
        weights = np.where(aims.held, HELD * (self.weights == 1), self.weights) * together
        weights *= np.any([self.involved(relation) for relation in relations], axis=0)[:, None]

        def joint(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
            wanted = targets[:, None, columns]
            return np.where(np.isnan(wanted), 0, self.residuals(relations, x, mesh) - wanted)

        return complete(self, joint, x, weights, active[:, None] & ~np.isnan(targets), close)[0]

    @np.errstate(all="ignore")
    def cases(self, x: np.ndarray) -> np.ndarray:
        if not (self.description.has_cases and x.shape[1]):
            return np.zeros(x.shape[1], int)
        return self._scored(x, simulate(self.description, self.names(x), x.shape[1], ROUGH), ROUGH, np.inf).case

    @np.errstate(all="ignore")
    def score(self, x: np.ndarray, care: Care, aims: Aims | None = None, goal: float = np.inf) -> Policies:
        """Complete each point and simulate it, on the first of the meshes that is accurate for it.

        A rough simulation will do for a policy that it shows to be far worse than the merit `goal`, or, unless
        there are `aims` to meet, far from feasible.
        """
        if not x.shape[1]:
            return Policies.none(len(x))
        aimed, aims, meshes = aims is not None, aims or Aims.plain(x), care.meshes(self.description)
        found, rough = self._score(x, meshes[0], care, aims, goal), np.arange(x.shape[1])
        for coarse, mesh in zip(meshes, meshes[1:]):
            # An error above 1 is the factor by which a panel was too long for a stock's growth.
            last, reach = found[rough], _spacing(coarse) / _spacing(meshes[-1]) + 1
            unresolved = (last.state == State.UNKNOWN) & (last.error > care.tolerance) & (last.error < reach)
            if np.count_nonzero(found.state == State.UNKNOWN) < len(found) / 2:  # else the mesh says too little
                doubt = np.sqrt(np.fmin(last.error, 0.5))
                unresolved &= (last.cost - doubt * last.size <= goal) & ((last.violation <= doubt) | aimed)
            rough = rough[unresolved]
            if len(rough):
                found[rough] = self._score(found.x[:, rough], mesh, care, aims[rough], goal)
        return found

    def _score(self, x: np.ndarray, mesh: Mesh, care: Care, aims: Aims, goal: float) -> Policies:
        probes = 1 + len(x) // 2 * bool(self.relations)  # for each policy, while it is completed
        if x.shape[1] > (most := max(AT_ONCE // (mesh.panels * mesh.nodes * probes), 1)):
            parts = [slice(first, first + most) for first in range(0, x.shape[1], most)]
            return Policies.joined([self._score(x[:, part], mesh, care, aims[part], goal) for part in parts])
        if self.relations or aims.extra:
            x = self.completed(x, mesh, aims, np.sqrt(SKETCHED) if care is SKETCH else 1e-6)
        with closing(self.simulation(x, mesh)) as run:
            return self._scored(x, run, care, goal)

    def _scored(self, x: np.ndarray, run: Simulation, care: Care, goal: float) -> Policies:
        allowed = SKETCHED if care is SKETCH else FEASIBLE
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
        beyond |= self.blurred(x) & bool(self._settling)  # no balance can be told then
        hopeless = (error < SKETCH.tolerance) & (
            (merit - np.fmin(np.sqrt(error), 10 * error) * size > goal) | (violation > np.sqrt(error))
        )
        unknown = (
            ((error > care.tolerance) & ~hopeless)
            | beyond
            | ((size > HUGE) & (np.isfinite(size) | (distance > 0).all(0)))
        )
        for condition in run.conditions:
            unknown |= condition.unknown
        state = np.select(
            [unknown, ~np.isfinite(merit + error), ~(violation <= allowed) | run.upside_down(10 * allowed + unsure)],
            [State.UNKNOWN, State.UNDEFINED, State.INFEASIBLE],
        )
        cost, merit = merit, np.where(state == State.FEASIBLE, merit, np.inf)
        return Policies(
            x.copy(), merit, cost, size, state, run.cases(), violation, error, np.full(len(merit), care is EXACT)
        )


def _spacing(mesh: Mesh) -> float:
    return float(mesh.points[1].max() / mesh.nodes)
