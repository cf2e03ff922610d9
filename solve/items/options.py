"""An item's options, each a local optimum in one case, and solving many of them again at once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.items.several import Several
from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.toolkit.algebra import component_name, param_of
from lotwise.formulations.toolkit.formulation import Shape, Start, sign_of

from ..attempts import Attempt
from ..check import check_rows
from ..nlp.newton import newton
from ..nlp.program import Program
from ..result import Check
from ..search.solving import FeasiblePoint
from .memory import released_after

Numbers = Mapping[str, np.ndarray]  # the item model's parameters, with an entry an item
VANISHING = 1e-4  # a variable that falls by this factor in one solve is on its way to 0, and keeps its scale
COLLAPSED = 1e-6  # a cycle that shrinks by this factor in one solve has fallen into the pole of the setup cost at 0
AT_ONCE = 1000  # options that are solved or checked together, which bounds the memory
MOST_LEGS = 8  # tries on the way from the numbers that an option was solved for to new ones


def row_of(numbers: Numbers, item: int) -> SimpleNamespace:
    return SimpleNamespace(**{name: float(column[item]) for name, column in numbers.items()})


@dataclass(eq=False, slots=True)
class Compiled:
    """An option's point in the compiled model of its case."""

    shape: Shape
    program: Program
    x: np.ndarray
    scale: np.ndarray
    numbers: np.ndarray  # the program's parameters that it was solved for

    def start(self, whole: Mapping[str, float]) -> Start:
        """The same point, by the names of the model's components."""
        values, scales = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for name, (columns, positions) in self.program.slots.items():
            component = self.program.variables[columns[0]].parent_component()
            for table, source in ((values, self.x), (scales, self.scale)):
                table[name] = np.zeros(len(component))
                table[name][0 if positions is None else positions] = source[columns][0 if positions is None else ...]
        return Start(self.shape, {**values, **whole}, dict(scales))


@dataclass(eq=False, slots=True)
class Option:
    """A policy for one item. Without `compiled` it is no optimum but a policy that was met, and it cannot respond."""

    item: int
    values: np.ndarray  # as the item's model reports them, with its shares
    terms: np.ndarray  # of its own objective, without the charge for its shares
    compiled: Compiled | None
    alive: bool = True  # whether it holds for the shared decisions and prices that were last asked for
    runaway: Runaway | None = None


class Options:
    """Makes options, and knows what stands where in them."""

    def __init__(self, several: Several) -> None:
        self.several, self.item, self.sign = several, several.item, sign_of(several.sense)
        outline = self.item.outline
        self.names = [value.name for value in self.item.values]
        self.terms = [name for name in (*outline.revenues, *outline.costs) if name != several.added.charge]
        self.shares = [self.names.index(name) for name in several.added.prices]
        self.whole = {name: self.names.index(name) for name in self.item.whole_numbers}
        self.policy = [self.names.index(name) for name in self.item.policy]
        self.times = [self.names.index(x.name) for x in outline.variables if x.after is not None]
        self._cases: dict[Program, str | None] = {}

    def named(self, option: Option) -> dict[str, float]:
        return dict(zip(self.names, option.values.tolist()))

    def start(self, option: Option) -> Start:
        assert option.compiled
        return option.compiled.start({name: option.values[place] for name, place in self.whole.items()})

    def kind(self, option: Option) -> tuple[object, ...]:
        """An option's case and whole numbers, which stay as they are when it is solved again."""
        whole = [float(option.values[place]) for place in self.whole.values()]
        if option.compiled is None:
            return id(option.values), *whole
        if option.compiled.program not in self._cases:
            self._cases[option.compiled.program] = self.item.case(option.compiled.shape)
        return self._cases[option.compiled.program], *whole

    def distinct(self, options: Iterable[Option]) -> list[Option]:
        """The first of those that are of one kind and agree in five digits."""
        found: dict[tuple[object, ...], Option] = {}
        for option in options:
            found.setdefault((*self.kind(option), *(f"{x:.4e}" for x in option.values[self.policy])), option)
        return list(found.values())

    def merits(self, options: Sequence[Option], weights: np.ndarray) -> np.ndarray:
        """Each option's own objective, to minimise, with the charge for its shares."""
        if not options:
            return np.zeros(0)
        own = self.sign * np.array([option.terms for option in options]).sum(1)
        charge = np.array([option.values for option in options])[:, self.shares] @ weights
        return np.where([option.alive for option in options], own + charge, np.inf)

    def solved(self, item: int, p: SimpleNamespace, attempt: Attempt) -> Option:
        program, start = attempt.program, attempt.start
        assert program is not None
        scale = np.abs(attempt.x)
        for name, (columns, positions) in program.slots.items():
            given = np.atleast_1d(start.scales.get(name, 0.0))
            scale[columns] = np.maximum(scale[columns], given if positions is None else given[positions])
        values = np.array([attempt.values[x] for x in self.names], float)
        (numbers,) = self._table(program, vars(p), values[None])
        compiled = Compiled(start.shape, program, attempt.x, np.where(scale > 0, scale, 1.0), numbers)
        return Option(item, values, np.array([attempt.terms[x] for x in self.terms]), compiled)

    def _table(self, program: Program, numbers: Mapping[str, np.ndarray | float], values: np.ndarray) -> np.ndarray:
        """The program's parameters, which include the whole numbers, with a row for each row of `values`."""
        places = {id(parameter): column for column, parameter in enumerate(program.parameters)}
        table = program.current_numbers()[None].repeat(len(values), 0)
        given = [(param_of(program.model, name), column) for name, column in numbers.items()]
        given += [(program.model.component(component_name(x)), values[:, i]) for x, i in self.whole.items()]
        for component, column in given:
            if id(component) in places:
                table[:, places[id(component)]] = column
        return table

    @np.errstate(all="ignore")
    def met(self, item: int, p: SimpleNamespace, rival: FeasiblePoint) -> Option:
        run = self.item.run_of(p, rival.values)
        figures, terms = {**rival.values, **self.item.measured(run)}, run.terms()
        values = np.array([np.ravel(figures[name])[0] for name in self.names])
        return Option(item, values, np.array([terms[name][0] for name in self.terms]), None, runaway=rival.runaway)

    def with_whole(self, option: Option, name: str, value: float) -> Option:
        values = option.values.copy()
        values[self.whole[name]] = value
        return replace(option, values=values)

    def again(self, options: Sequence[Option], numbers: Numbers) -> list[Option]:
        """Each option at other parameters, by Newton's method from where it is. One that fails is not `alive`."""
        found = list(options)
        for program, places in _by_program(options).items():
            if program is not None:
                for part in _in_parts(places):
                    for place, option in zip(part, self._again(program, [options[i] for i in part], numbers)):
                        found[place] = option
        return found

    @np.errstate(all="ignore")
    def _again(self, program: Program, options: Sequence[Option], numbers: Numbers) -> list[Option]:
        points = [option.compiled for option in options if option.compiled]
        items, values = [option.item for option in options], np.array([option.values for option in options])
        goal = self._table(program, {name: column[items] for name, column in numbers.items()}, values)
        x, scale, at = (np.array([getattr(point, name) for point in points]) for name in ("x", "scale", "numbers"))
        found, lengths = dict[int, Option](), np.abs(values[:, self.times]).sum(1)
        alive = np.array([option.alive for option in options])
        rows, share = np.arange(len(options)), np.ones(len(options))  # of the way that is left, to go in the next leg
        for _ in range(MOST_LEGS):
            table = _between(at[rows], goal[rows], share[rows, None])
            instances = program.instances(table, x[rows], scale[rows])
            solved = newton(program, instances, instances.start)
            groups = program.report(solved.z, instances)[1]
            values = np.hstack([groups[name] for name in self.names])
            terms = np.hstack([groups["term", name] for name in self.terms])
            good = solved.optimal & np.isfinite(terms).all(1) & np.isfinite(values[:, self.shares]).all(1)
            length = np.abs(values[:, self.times]).sum(1)
            good &= length >= COLLAPSED * lengths[rows]
            moved, arrived = rows[good], good & (share[rows] == 1)
            lengths[moved] = length[good]
            x[moved], at[moved] = (solved.z * instances.x_scale)[good], table[good]
            scale[moved] = _rescaled(program, x[moved], scale[moved])
            for row, own, parts in zip(rows[arrived].tolist(), values[arrived], terms[arrived]):
                point = Compiled(points[row].shape, program, x[row], scale[row], goal[row])
                found[row] = Option(items[row], own, parts, point)
            share[rows] = np.where(good, np.minimum(3 * share[rows], 1), share[rows] / 3)
            rows = rows[~arrived & alive[rows]]  # one that was lost before gets a single try
            if not len(rows):
                break
        return [found.get(row) or replace(option, alive=False) for row, option in enumerate(options)]

    def checks(self, options: Sequence[Option], numbers: Numbers) -> list[Check]:
        """Each option against the simulation of its policy. Prices are left out, lest a large charge hide an error."""
        alike = defaultdict(list)
        for place, option in enumerate(options):
            figures = self.named(option) if self.item.counted else {}
            alike[tuple(figures[x] if x in figures else numbers[x][option.item] for x in self.item.counted)].append(
                place
            )
        found: dict[int, Check] = {}
        for places in chain.from_iterable(map(_in_parts, alike.values())):
            items = [options[place].item for place in places]
            p = {name: column[items] for name, column in numbers.items()}
            p |= dict.fromkeys(self.several.added.prices.values(), np.zeros(len(items)))
            values, terms = np.array([options[i].values for i in places]), np.array([options[i].terms for i in places])
            named = dict(zip(self.names, values.T)), dict(zip(self.terms, terms.T))
            with released_after():
                found |= zip(places, check_rows(self.item, SimpleNamespace(**p), *named, terms.sum(1)))
        return [found[place] for place in range(len(options))]


def _in_parts(places: list[int]) -> list[list[int]]:
    return [places[first : first + AT_ONCE] for first in range(0, len(places), AT_ONCE)]


def _between(start: np.ndarray, goal: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Numbers a share of the way on: by ratios, unless they differ in sign."""
    ratio = goal / start
    moved = np.where((ratio > 0) & np.isfinite(ratio), start * ratio**share, start + share * (goal - start))
    return np.where((share == 1) | ~np.isfinite(moved), goal, moved)


def _rescaled(program: Program, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The scales of each Var, in proportion to its new size."""
    for columns, _ in program.slots.values():
        size, largest = np.abs(x[:, columns]).max(1, keepdims=True), scale[:, columns].max(1, keepdims=True)
        scale[:, columns] *= np.where(size > VANISHING * largest, size / largest, 1)
    return scale


def _by_program(options: Sequence[Option]) -> dict[Program | None, list[int]]:
    groups = defaultdict(list)
    for place, option in enumerate(options):
        groups[option.compiled.program if option.compiled else None].append(place)
    return groups
