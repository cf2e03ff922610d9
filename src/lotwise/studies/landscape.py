"""The simulated objective around an optimum, for a curve, a contour or a surface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.describing import relation
from lotwise.formulations.phased.description import Kind
from lotwise.formulations.phased.simulation import ROUGH, Care, Simulation
from lotwise.formulations.toolkit.declarations import by_name
from lotwise.formulations.toolkit.dynamics import Accuracy
from lotwise.formulations.toolkit.formulation import Formulation, Values, one_row, sign_of
from lotwise.formulations.toolkit.mesh import Clustered, Mesh
from lotwise.formulations.toolkit.symbols import as_printed
from lotwise.solve.models import pinned_value
from lotwise.solve.result import Result, course_of
from lotwise.solve.search.balances import balanced
from lotwise.solve.search.space import Aims, Space, State

PLOTTING = Accuracy([Mesh(1, 10), Clustered(12, 10)], 1e-3)
STEERING = Accuracy([Mesh(2, 8)], np.inf)  # for Newton's steps; the policies they reach are judged as above
REACH = 0.4  # how far a variable moves at most, relatively, unless another case's optimum lies beyond
FARTHEST_CASE = 4  # a curve takes in the optimum of a case that is within this factor of the best
CURVE, GRID = 401, 41  # points along an axis
STEEPER = 2  # the objective may change this many times as much along one axis as along the other
ARRIVED = 1e-4  # a policy has the values wanted, and meets its conditions, to this share
JUMP = 5  # a step between two cases that is this many times those beside it is a discontinuity
VANISHING = 1e-7  # of a quantity's size: what stands for 0, since quantities are aimed at by their logarithms
PROBES = 12  # between two neighbours of the grid, to place the border of what is feasible


@dataclass
class Sample:
    """Policies with the values wanted. `extended` has the objective of infeasible ones too, where they have one."""

    extended: np.ndarray
    feasible: np.ndarray
    case: np.ndarray
    margins: dict[str, np.ndarray] = field(default_factory=dict)  # of each inequality; it is broken above 0

    @property
    def objective(self) -> np.ndarray:
        return np.where(self.feasible, self.extended, np.nan)


@dataclass
class Landscape(Sample):
    """Arrays have a dimension for each of the axes. Along a discontinuity the objective is left out."""

    axes: dict[str, np.ndarray] = field(default_factory=dict)


def continuous(formulation: Formulation) -> list[str]:
    return [name for name in formulation.independent if name not in formulation.whole_numbers]


def variables(result: Result, over: Sequence[str] | str | None) -> list[str]:
    """The one or two variables to draw the objective over. By default they are the first and last independent ones."""
    formulation, _, policy = course_of(result)
    if over is None:
        free = continuous(formulation)
        return list(dict.fromkeys(free[:1] + free[-1:]))
    given = [name for name in over.split(",") if name.strip()] if isinstance(over, str) else list(over)
    known = as_printed((*formulation.values, *formulation.sequences), formulation.latex_symbols())
    names = list(by_name(dict.fromkeys(given), known, "variable"))
    if not 1 <= len(names) == len(given) <= 2:
        raise InputError(f"over has {', '.join(given) or 'no name'}. Give one variable, or two different ones.")
    for name in names:
        stem, bracket, index = name.rstrip("]").partition("[")
        count = len(policy[stem]) if np.ndim(policy[stem]) else 0
        if count and not (index.isdigit() and 1 <= int(index) <= count):
            raise InputError(f"over has {name}. Give a cycle's time with an index from 1 to {count}, as in {stem}[1].")
        if bracket and not count:
            raise InputError(f"over has {name}, and {stem} takes no index. Leave out the brackets.")
    return names


def _held(formulation: Formulation, moved: Sequence[str]) -> list[str]:
    """The independent variables that stay at their optimal values. One gives way for each dependent one that moves."""
    free, stems = continuous(formulation), [name.partition("[")[0] for name in moved]
    others = [name for name in free if name not in moved]
    return others[: max(len(others) - sum(stem not in free for stem in stems), 0)]


@np.errstate(all="ignore")
def sample(formulation: Formulation, p: SimpleNamespace, best: Values, wanted: Mapping[str, np.ndarray]) -> Sample:
    """The policies near `best` that have the values `wanted`."""
    if isinstance(formulation, Described) and not formulation.horizon:
        return _described(formulation, p, best, wanted)
    return _by_balance(formulation, p, best, wanted)


def _described(formulation: Described, p: SimpleNamespace, best: Values, wanted: Mapping[str, np.ndarray]) -> Sample:
    space = Space(formulation, p, {name: best[name] for name in formulation.whole_numbers}, (), mend=False)
    description, count = space.description, len(next(iter(wanted.values())))
    aims = {name: np.full(count, best[name]) for name in _held(formulation, list(wanted))} | dict(wanted)
    x = np.repeat(space.opened(space.point(best)), count, 1)
    whole, held = x[space.times].sum(0), np.zeros(x.shape, bool)
    x[space.times] = np.maximum(x[space.times], 0.01 * whole)  # so that a phase which has vanished can open
    rows = {variable.name: row for row, variable in enumerate(space.variables) if variable.after is None}
    for name in aims.keys() & rows.keys():
        x[rows[name]], held[rows[name]] = aims[name], True
    trees, others = description.trees, [name for name in aims if name not in rows]
    nodes = {name: description.definitions.get(name) or trees.name(name) for name in aims}
    signs = {name: trees.number(-1 if best[name] < 0 else 1) for name in others}
    pins = [relation(trees, "", Kind.PIN, nodes[name], signs[name], equal=True) for name in others]
    least = {name: VANISHING * (np.abs(aims[name]).max() or whole) for name in others}
    ratios = [np.log(np.maximum(aims[name] * signs[name].value, least[name])) for name in others]
    scored = space.score(x, ROUGH, Aims(held, pins, np.reshape(ratios, (-1, count))))

    mesh, names = ROUGH.meshes(description)[min(1, len(ROUGH.meshes(description)) - 1)], space.names(scored.x)
    run = Simulation(description, names, count, mesh)
    sizes = {name: np.abs(values).max() or whole.max() for name, values in aims.items()}
    arrived = np.all([np.abs(run(nodes[x]) - aims[x]) <= ARRIVED * sizes[x] for x in aims], axis=0)
    arrived &= (run.worst([run.condition(x) for x in description.relations if x.equal]) <= ARRIVED).all(0)
    arrived &= scored.state <= State.INFEASIBLE
    # Times in the wrong order are no policy, but how far they are from one is known.
    asked = Simulation(description, names | {x: aims[x] for x in aims if x in names}, count, mesh)
    margins = {}
    for limit in (x for x in description.relations if not x.equal and x.kind is not Kind.SIGN):
        left, right = limit.left, limit.right
        known = not (left.reads or right.reads) and (left.names | right.names) & description.names <= aims.keys()
        gap = asked(left) - asked(right) if known else np.where(arrived, run(left) - run(right), np.nan)
        margins[limit.wording] = gap + run.zeros
    feasible = arrived & (scored.state == State.FEASIBLE)
    return Sample(np.where(arrived, space.sign * scored.cost, np.nan), feasible, scored.case, margins)


def _by_balance(formulation: Formulation, p: SimpleNamespace, best: Values, wanted: Mapping[str, np.ndarray]) -> Sample:
    """The variables that follow are found from the stock balances and the quantities wanted."""
    rows, declared = len(next(iter(wanted.values()))), (*formulation.values, *formulation.sequences)
    times = [value.name for value in declared if value.unit == "time" and value.name in formulation.policy]
    x = {name: np.repeat(np.asarray(best[name], float)[..., None], rows, -1) for name in formulation.policy}
    kept, last = [*_held(formulation, list(wanted)), *formulation.whole_numbers], list(wanted)[-1]
    if last in times and best[last] > 0:  # the times that follow start out in proportion
        x |= {name: x[name] * wanted[last] / best[last] for name in times if name not in kept}
    entries = {
        name + "".join(f"[{i + 1}]" for i in index): (name, index)
        for name in x
        for index in np.ndindex(x[name].shape[:-1])
    }
    for label in wanted.keys() & entries.keys():
        x[entries[label][0]][entries[label][1]] = wanted[label]
    follow = [entry for label, entry in entries.items() if label not in wanted and entry[0] not in kept]
    fine, coarse = (ROUGH, ROUGH) if isinstance(formulation, Described) else (PLOTTING, STEERING)

    optimum = one_row({name: best[name] for name in formulation.policy})
    stock_size = np.nanmedian(formulation.simulate(p, optimum).stock_size)

    def simulate(care: Care | Accuracy, points: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective of the feasible policies, and the gaps of all."""
        policy = SimpleNamespace(**{name: table[..., columns] for name, table in x.items()})
        for (name, index), row in zip(follow, points):
            getattr(policy, name)[index] = row
        run = formulation.simulate(p, policy, len(columns), care)  # type: ignore[arg-type]
        measured = formulation.measured(run) if wanted.keys() - entries.keys() else {}
        for name in wanted.keys() - entries.keys() - measured.keys():
            raise InputError(
                f"the objective cannot be drawn over {name}. Choose from: {', '.join(formulation.policy)}."
            )
        aims = {name: values for name, values in wanted.items() if name not in entries}
        missed = [(measured[name] - values[columns]) / np.abs(values).max() for name, values in aims.items()]
        balances = [(c.excess + np.zeros(run.lanes)) / stock_size for c in run.balances]
        meets = (run.worst(formulation.conditions(p, policy, run)) < 10 * ARRIVED).all(0)
        meets &= np.all([np.abs(miss) < ARRIVED for miss in missed], axis=0)
        objective = np.where(meets, sum(formulation.terms(run).values()), np.nan)
        return objective, np.vstack([np.zeros((1, len(columns))), *balances, *missed])

    def settled(care: Care | Accuracy, columns: np.ndarray) -> np.ndarray:
        return balanced(lambda x, own: simulate(care, x, columns[own])[1], points[:, columns], scale, ARRIVED)

    points, every = np.reshape([x[name][index] for name, index in follow], (-1, rows)), np.arange(rows)
    scale = np.array([[max(np.max(best[name]) for name in times or formulation.policy)]])
    points = settled(coarse, every)
    objective, gaps = simulate(fine, points, every)
    if follow and len(off := np.flatnonzero((np.abs(gaps) > ARRIVED).any(0) & (np.abs(gaps) < 0.1).all(0))):
        objective[off] = simulate(fine, settled(fine, off), off)[0]  # without the coarse mesh's error
    return Sample(objective, np.isfinite(objective), np.zeros(rows, int))


def _size(formulation: Formulation, best: Values, name: str) -> float:
    """What a variable's reach is a share of: its value, or for a time of a horizon the length of a cycle."""
    times = [x.name for x in (*formulation.values, *formulation.sequences) if x.unit == "time" and x.name in best]
    longest, value = max((np.max(np.abs(best[x])) for x in times), default=0), abs(pinned_value(best, name))
    if "[" in name and name.partition("[")[0] in times:
        return float(longest / best["m"])
    return float(value if value > 1e-9 * longest else (name in times and longest) or 1)


def _balanced(result: Result, reaches: dict[str, float]) -> dict[str, float]:
    """Shorter reaches for the axis that is far steeper than the other, or the contours would be thin slits."""
    formulation, p, best = course_of(result)
    shares = np.geomspace(0.01, 1, 25)
    steps, centre = np.concatenate([shares, -shares]), {name: pinned_value(best, name) for name in reaches}
    moved = {x: np.concatenate([centre[x] + reaches[x] * steps * (x == axis) for axis in reaches]) for x in reaches}
    changes = np.abs(sample(formulation, p, best, moved).extended - result.objective).reshape(2, 2, -1)
    changes = np.fmax.reduce(changes, 1)
    allowed = STEEPER * np.fmin.reduce(np.fmax.reduce(changes, 1))
    return {x: reaches[x] * shares[~(row > allowed)].max(initial=0.05) for x, row in zip(reaches, changes)}


def axis_ranges(result: Result, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    formulation, p, best = course_of(result)
    reaches = {name: REACH * _size(formulation, best, name) for name in names}
    reaches, ranges = _balanced(result, reaches) if names[1:] else reaches, {}
    for name, reach in reaches.items():
        centre = pinned_value(best, name)
        low, high = centre - reach, centre + reach
        for x in () if names[1:] or not centre > 0 else (case.values[name] for case in result.cases[1:]):
            if centre / FARTHEST_CASE < x < centre * FARTHEST_CASE:
                low, high = min(low, 0.8 * x), max(high, 1.15 * x)
        own = [x for x in formulation.outline.variables if x.name == name] if isinstance(formulation, Described) else []
        least, most = formulation.range_of(p, own[0]) if isinstance(formulation, Described) and own else (low, high)
        ranges[name] = (max(low, least), min(high, most)) if least < most else (low, high)
    return ranges


def _beside_jumps(objective: np.ndarray, case: np.ndarray, sign: int) -> np.ndarray:
    """The points on the worse side of a discontinuity."""
    found = np.zeros(objective.shape, bool)
    for axis in range(objective.ndim):
        values, cases, marked = (np.moveaxis(x, axis, 0) for x in (sign * objective, case, found))
        steps = np.diff(values, axis=0)
        padded = np.pad(np.abs(steps), [(1, 1)] + [(0, 0)] * (objective.ndim - 1), constant_values=np.nan)
        jumps = (cases[1:] != cases[:-1]) & (np.abs(steps) > JUMP * np.fmax(padded[:-2], padded[2:]))
        marked[1:] |= jumps & (steps > 0)
        marked[:-1] |= jumps & (steps < 0)
    return found


@np.errstate(all="ignore")
def landscape(
    result: Result, names: Sequence[str], whole: Mapping[str, int] | None = None, points: int = 0
) -> Landscape:
    """The objective over one or two continuous variables. `whole` has other values for whole numbers."""
    formulation, p, best = course_of(result)
    points = points or (GRID if names[1:] else CURVE)
    axes = {name: np.linspace(*ends, points) for name, ends in axis_ranges(result, names).items()}
    grid = dict(zip(names, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij"))))
    found, shape = sample(formulation, p, best | dict(whole or {}), grid), [points] * len(names)
    if not whole and np.count_nonzero(found.feasible) <= (points if names[1:] else 1):
        raise InputError(
            f"there are next to no feasible policies around the optimum with other values of {' and '.join(names)}. "
            f"Draw the objective over variables that can move apart, such as {', '.join(continuous(formulation))}."
        )
    extended, feasible, case = (x.reshape(shape) for x in (found.extended, found.feasible, found.case))
    extended = np.where(_beside_jumps(extended, case, sign_of(result.sense)), np.nan, extended)
    margins = {name: x.reshape(shape) for name, x in found.margins.items() if (x > 0).any() and (x < 0).any()}
    return Landscape(extended, feasible, case, margins, axes)


@np.errstate(all="ignore")
def onto_border(result: Result, found: Landscape, points: np.ndarray) -> np.ndarray:
    """Points on the grid's lines. Each one between a feasible and an infeasible neighbour is moved to the border."""
    first, step = np.array([[axis[0], axis[1] - axis[0]] for axis in found.axes.values()]).T
    halves = np.rint(2 * (points - first) / step).astype(int)
    low, between = halves // 2, (halves % 2).any(1)
    start, along = (first + step * low)[between], (step * (halves % 2))[between]
    probes = start + along * ((np.arange(PROBES) + 0.5) / PROBES)[:, None, None]
    feasible = sample(*course_of(result), dict(zip(found.axes, probes.reshape(-1, 2).T))).feasible.reshape(PROBES, -1)
    moved = points.copy()
    moved[between] = start + along * (feasible == found.feasible[tuple(low[between].T)]).mean(0)[:, None]
    return moved
