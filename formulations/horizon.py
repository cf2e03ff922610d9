"""The composed model of m cycles over a finite horizon."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError

from .composed.base import Composed
from .composed.chain import Chain, build_chain, handed_on
from .composed.ranges import rates_at
from .composed.typesetting import typeset_horizon
from .composed.vocabulary import Use
from .language.evaluation import Array, Numeric, numbers
from .language.tree import Node, walk
from .phased.case_words import case_in_words
from .phased.described import Pins, Runaway, Simulated
from .phased.description import Description, Kind
from .phased.layout import Layout, Reading
from .phased.simulation import EXACT, Care, Simulation, simulate
from .toolkit.declarations import Option, Value
from .toolkit.formulation import Shape, Start, Values, one_row
from .toolkit.simulation import Condition


class Horizon(Composed):
    """Any finite horizon, composed from assumptions.

    Demand, deterioration, production, shortages and costs are numbers or formulas. The horizon is covered by
    m cycles of free or equal lengths, and starts and ends with neither stock nor backlog. The total cost is
    minimised, or with a price the total profit is maximised.
    """

    name = "horizon"
    horizon = True
    largest_m = 300
    rows_at_once = 2
    options = (Option("schedule", "whether the cycles may differ in length", ("free", "equal")),)

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        assumptions = self.assumptions
        self.equal = self.chosen["schedule"] == "equal"
        self.may_start_late = assumptions.may_pause and assumptions.pattern != "first" and not self.equal
        common = {*assumptions.numbers, *assumptions.decisions}
        defined = [Value(name, "", "") for name, node in assumptions.defined.items() if node.names <= common]
        late = [Value("first_start", "", "the first cycle starts", "time")] if self.may_start_late else []
        self.values = [Value("m", "", "number of replenishments"), *self.decisions, *self.peaks, *late, *defined]
        self.sequences = self.times
        self.policy = ["m", *self.policy, *(value.name for value in late)]
        self.independent = ["m", *(name for name in self.independent if not (self.equal and name == "cycle_end"))]
        # The lot that fills a backlog is the next cycle's. Where that can take it over a break or a limit, a cycle
        # cannot be simulated as if it were like its neighbours.
        self.hands_on, self.single_use = False, Use.ALONE
        if assumptions.pattern == "last" and self.borders(self.outline):
            chained = self.describe(SimpleNamespace(), dict.fromkeys(self.counted, 1.0), use=Use.CHAINED)
            carried = self.translation(Use.CHAINED).roles["carried"]
            if any(carried in side.names for border in self.borders(chained) for side in border):
                self.hands_on, self.single_use = True, Use.CHAINED

    def describe(
        self, p: SimpleNamespace, whole: Mapping[str, Array], pins: Pins = (), use: object = None
    ) -> Description:
        return super().describe(p, whole, pins, use or (Use.CHAINED if self.hands_on else None))

    def borders(self, description: Description) -> list[tuple[Node, ...]]:
        """The two sides of each break and each limit that a cycle may reach by being longer or shorter."""
        sides = [x.args for x in description.switching if x.op == "guard" and not x.moves]
        sides += [(x.left, x.right) for x in description.relations if x.kind in (Kind.CONSTRAINT, Kind.LIMIT)]
        times = {time.name for time in self.times}
        return [pair for pair in dict.fromkeys(sides) if any(side.reads or side.names & times for side in pair)]

    @property
    def whole_numbers(self) -> list[str]:
        return ["m", *super().whole_numbers]

    def m_range(self, p: SimpleNamespace) -> tuple[int, float]:
        (fewest, most), (shortest, longest) = self.limit(p, "m"), self.limit(p, "cycle_length")
        length = self.horizon_length(p)
        least = math.ceil(max(1, fewest, (length - self.launch(p)) / longest - 1e-9))
        most = np.floor(min(most, length / shortest + 1e-9 if shortest > 0 else np.inf))
        if most < least:
            raise InputError("limits: no whole number of cycles meets the limits on m and cycle_length. Widen them.")
        return least, float(most)

    @np.errstate(all="ignore")
    def demand_at(self, p: SimpleNamespace, times: np.ndarray) -> np.ndarray:
        """The largest demand that some stocks and decisions give at these times."""
        names, found = numbers(p) | {"t": times, "age": 0.0, "T": self.horizon_length(p)}, 0 * times
        for stock, share in ((0.0, 0.5), (1.0, 0.1), (1e6, 0.9)):
            for variable in (x for x in self.outline.variables if x.name in self.assumptions.decisions):
                low, high = self.range_of(p, variable)
                names[variable.name] = low + share * (high - low) if np.isfinite(high - low) else np.clip(1, low, high)
            found = np.fmax(found, rates_at(self.assumptions, names | {"I": stock}).get("system.demand", 1.0))
        return found

    def launch(self, p: SimpleNamespace) -> float:
        """The time until which there is no demand."""
        low, high = 0.0, self.horizon_length(p)
        for _ in range(5 if self.may_start_late else 0):  # each round is a thousand times finer
            times = np.linspace(low, high, 1001)
            selling = self.demand_at(p, times) > 0
            if not selling.any() or selling[0]:
                break
            low, high = times[selling.argmax() - 1], times[selling.argmax()]
        exact = [time for time in self.breaks(p) if abs(time - low) <= 1e-7 * time]
        return exact[0] if exact else float(low) if low > 1e-7 * self.horizon_length(p) else 0.0

    def breaks(self, p: SimpleNamespace) -> list[float]:
        """The times within the horizon at which a rate switches, as far as the parameters give them."""
        description, value = self.outline, Numeric(numbers(p))
        guards = (x for x in walk(description.deciding) if x.op == "guard" and x.args[0].op == "time")
        times = {float(value(guard.args[1])) for guard in guards if not description.varies(guard.args[1])}
        return sorted(time for time in times if 0 < time < self.horizon_length(p))

    def price_changes(self, p: SimpleNamespace) -> list[float]:
        """The times at which a cost jumps if a cycle starts, ends or is replenished then, as when a price rises."""
        description, value = self.outline, Numeric(numbers(p))
        clocks = {self.translation(Use.ALONE).roles["cycle_start"], *(time.name for time in self.times)}
        guards = [x.args for x in description.switching if x.op == "guard" and not x.moves]
        pairs = [
            (a, b) for a, b in (*guards, *(sides[::-1] for sides in guards)) if a.op == "name" and a.value in clocks
        ]
        times = {float(value(time)) for _, time in pairs if not description.varies(time)}
        return sorted(time for time in times if 0 < time < self.horizon_length(p))

    def guesses(self, p: SimpleNamespace, shape: Shape) -> list[Values]:
        """Equal cycles of equal phases, from which a policy that is given in part is completed."""
        count, names = shape.m or 1, [time.name for time in self.times]
        steps = np.arange(1, len(names) + 1)[:, None] / len(names) + np.arange(count)
        return [dict.fromkeys(self.policy, 1.0) | dict(zip(names, steps * self.horizon_length(p) / count))]

    def follow(self, p: SimpleNamespace, given: Values) -> Values:
        """The horizon settles the last times, and with equal cycles all their ends."""
        length, count = self.horizon_length(p), len(given["cycle_end"])
        final = ["cycle_end"]
        if self.assumptions.pattern == "last":
            final += [name for name in ("stockout_time", "replenishment_time") if name in self.policy]
        known = {name: np.append(given[name][:-1], np.nan_to_num(given[name][-1], nan=length)) for name in final}
        if self.equal:
            ends = length * np.arange(1, count + 1) / count
            known["cycle_end"] = np.where(np.isnan(given["cycle_end"]), ends, given["cycle_end"])
        return ({"first_start": 0.0} if self.may_start_late else {}) | given | known

    def _side_by_side(self, p: SimpleNamespace, x: SimpleNamespace, rows: int, care: Care, use: Use) -> Simulation:
        """A lane for each cycle of each policy."""
        translation, zeros = self.translation(use), np.zeros(rows)
        times = {time.name: getattr(x, time.name) + zeros for time in self.times}
        count = len(times["cycle_end"])
        roles = [handed_on(translation, getattr(x, "first_start", 0.0), times, cycle) for cycle in range(count)]
        names = {name: np.concatenate([cycle[name] + zeros for cycle in roles]) for name in roles[0]}
        names |= {name: np.tile(getattr(x, name) + zeros, count) for name in self.assumptions.decisions}
        names |= {name: value.ravel() for name, value in times.items()} | numbers(p)
        description = self.describe(p, names, use=use)
        run = simulate(description, names, count * rows, care)
        if "carried" not in translation.roles:
            return run
        filled = run(description.definitions[translation.roles["filled"]]) + run.zeros
        return simulate(
            description, names | {translation.roles["carried"]: np.append(zeros, filled[:-rows])}, count * rows, care
        )

    def simulate(self, p: SimpleNamespace, x: SimpleNamespace, rows: int = 1, care: Any = EXACT) -> Simulated:
        return Chain(self._side_by_side(p, x, rows, care, Use.CHAINED), rows)

    def run_of(
        self, p: SimpleNamespace, values: Values, pins: Pins = (), care: Care = EXACT, use: object = None
    ) -> Simulation:
        x = one_row({name: values[name] for name in self.policy})
        return self._side_by_side(p, x, 1, care, use if isinstance(use, Use) else Use.CHAINED)

    @np.errstate(all="ignore")
    def terms(self, run: Simulated) -> dict[str, Array]:
        return {name: run.shaped(term).sum(0) for name, term in run.simulation.terms().items()}

    @np.errstate(all="ignore")
    def conditions(self, p: SimpleNamespace, x: SimpleNamespace, run: Simulated) -> list[Condition]:
        length, count = self.horizon_length(p), run.lanes[0]
        found = [Condition("the last cycle ends with the horizon", x.cycle_end[-1] - length, length)]
        if self.assumptions.pattern == "last":
            found.append(Condition("stock lasts until the horizon's end", x.stockout_time[-1] - length, length))
        if self.equal:
            gaps = x.cycle_end - length * np.arange(1, count + 1)[:, None] / count
            found.append(Condition("the cycles are equal", gaps, length))
        if self.may_start_late:
            outside = x.first_start - np.clip(x.first_start, 0, self.launch(p))
            found.append(Condition("the first cycle starts before any demand", outside, length))
        for word, excess in (("least", self.limit(p, "m")[0] - count), ("most", count - self.limit(p, "m")[1])):
            found += [Condition(f"m is at {word} its limit", max(excess, 0), count)] if np.isfinite(excess) else []
        return found + super().conditions(p, x, run)

    @np.errstate(all="ignore")
    def measured(self, run: Simulated) -> dict[str, Array]:
        names = (value.name for value in self.values)
        return {name: run.defined(name).max(0) for name in names if name in run.simulation.description.definitions}

    def size_of(self, run: Simulated, name: str, claimed: Array) -> Array:
        return run.stock_size if name in ("max_stock", "max_backlog") else 0

    def starts(self, p: SimpleNamespace, shape: Shape, run: Simulation, roomy: bool = False) -> Iterable[Start]:
        reading, count, names = Reading(run, roomy), len(run.zeros), run.names
        starts = names[self.translation(Use.CHAINED).roles["cycle_start"]]
        lengths = np.maximum(names["cycle_end"] - starts, 1e-2 * self.horizon_length(p) / count)
        values: Values = {"m": count, "first_start": starts[0]} | {x.name: names[x.name] for x in self.times}
        scales: Values = {x.name: lengths for x in self.times} | {"first_start": lengths[0]}
        for variable in (x for x in run.description.variables if x.name in self.assumptions.decisions):
            values[variable.name] = float(names[variable.name][0])
            scales[variable.name] = self.scale_of(p, variable, values[variable.name], run)
        short = [
            place for place in run.description.stated if run.description.phases[place].name in ("shortage", "clearing")
        ]
        needed = [short if self.assumptions.pattern == "last" and cycle == count - 1 else [] for cycle in range(count)]
        brief = [sorted({*own, *reading.brief(cycle)}) for cycle, own in enumerate(needed)]
        for omitted in [brief] if run.description.singular or brief == needed else [needed, brief]:
            fits = [reading.fit(cycle, omit) for cycle, omit in enumerate(omitted)]
            kinds = dict.fromkeys(name for fit in fits for name in fit.values)
            layout = (self.launch(p) if self.may_start_late else None, *(fit.layout for fit in fits))
            yield Start(
                replace(shape, m=count, layout=layout),
                values | {name: np.concatenate([fit.values.get(name, []) for fit in fits]) for name in kinds},
                scales | {name: np.concatenate([fit.scales.get(name, []) for fit in fits]) for name in kinds},
            )

    def build(self, p: SimpleNamespace, shape: Shape) -> pyo.ConcreteModel:
        launch, *layouts = _layouts(shape)
        return build_chain(p, self.translation(Use.CHAINED), layouts, launch, self.equal)

    def _needless(self, cycle: int, layouts: Sequence[Layout]) -> bool:
        """Whether it is the final cycle of a horizon in which that has no shortage."""
        return self.assumptions.pattern == "last" and cycle == len(layouts) - 1

    def typeset(self, p: SimpleNamespace) -> Sequence[tuple[str, str]]:
        return typeset_horizon(
            self.translation(Use.CHAINED), f"total {self.objective_name()}", self.equal, self.launch(p)
        )

    def case(self, shape: Shape) -> str | None:
        layouts = _layouts(shape)[1:]
        texts = [case_in_words(layout, not self._needless(i, layouts), True) or "" for i, layout in enumerate(layouts)]
        if len(set(texts)) == 1:
            return texts[0] or None
        runs = [(text, [i for i, _ in group]) for text, group in groupby(enumerate(texts, 1), lambda pair: pair[1])]
        return ". ".join(
            f"Cycles {n[0]} to {n[-1]}: {text}" if n[1:] else f"Cycle {n[0]}: {text}" for text, n in runs if text
        )

    def covers_all(self, shape: Shape) -> bool:
        layouts = _layouts(shape)[1:]
        omits = any(layout.omits and not self._needless(i, layouts) for i, layout in enumerate(layouts))
        return not (omits or any(layout.has_cases for layout in layouts))

    def reason(self, p: SimpleNamespace, runaway: Runaway, witness: Values, best: Values | None) -> str:
        if runaway.growing == ("m",):
            return "a replenishment costs next to nothing, so more replenishments always pay"
        return super().reason(p, runaway, witness, best)


def _layouts(shape: Shape) -> tuple[Any, ...]:
    """The latest start of the first cycle, and then each cycle's layout."""
    assert isinstance(shape.layout, tuple)
    return shape.layout
