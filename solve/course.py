"""A simulated policy as tables: a row a cycle, and the stocks over time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.simulation import Simulation
from lotwise.formulations.phased.stepping import integrate as integrate_strand
from lotwise.formulations.toolkit.dynamics import integrate
from lotwise.formulations.toolkit.formulation import Formulation, Values, one_row
from lotwise.formulations.toolkit.mesh import Mesh
from lotwise.formulations.toolkit.simulation import Run

BRIEF = 1e-12  # of the whole time: a piece that is shorter is not drawn
NOISE = 1e-12  # of the largest figure of its kind: one that is smaller is 0 but for rounding


@dataclass
class Arc:
    """A smooth piece of the course of some stocks, with both its ends."""

    times: np.ndarray
    stocks: dict[str, np.ndarray]
    phase: str
    cycle: int = 1
    timeline: int = 0


def without_noise(figures: Mapping[str, float]) -> dict[str, float]:
    """Figures of one kind, with 0 for those that differ from it by rounding alone."""
    least = NOISE * max(map(abs, figures.values()), default=0)
    return {name: 0.0 if abs(x) <= least else x for name, x in figures.items()}


def schedule_rows(formulation: Formulation, p: SimpleNamespace, policy: Values) -> list[dict[str, float]]:
    """A row a cycle: when each of its phases ends, and its quantities."""
    rows = formulation.schedule(p, policy) if isinstance(formulation, Described) else _schedule(formulation, p, policy)
    for row in rows:
        times = {name for name in row if name in ("start", "end", "length") or name.endswith("_end")}
        for kind in (times, row.keys() - times - {"cycle"}):
            row.update(without_noise({name: row[name] for name in kind}))
    return rows


def _schedule(formulation: Formulation, p: SimpleNamespace, policy: Values) -> list[dict[str, float]]:
    run, m = formulation.simulate(p, one_row(policy)), policy.get("m")
    zeros = np.zeros(run.lanes)
    starts = np.min([phase.start + zeros for phase in run.phases], axis=0)
    columns = {"start": starts}
    for phase in run.phases:
        columns[f"{phase.name.replace(' ', '_')}_end"] = phase.end + zeros
    columns |= {"end": starts + run.lengths, "length": run.lengths} | run.quantities
    columns["spoiled"] = sum((track.spoiled for track in run.tracks), zeros)
    cycles = range(round(m) if m else run.lanes[0])
    return [{"cycle": i + 1} | {name: float(column[i, 0]) + 0.0 for name, column in columns.items()} for i in cycles]


def arcs(formulation: Formulation, p: SimpleNamespace, policy: Values, points: int) -> list[Arc]:
    """The course in the order of time, timeline by timeline, with about so many points an arc."""
    mesh = Mesh(max(points // 8, 1), 8, lead=2)
    with np.errstate(all="ignore"):
        if isinstance(formulation, Described):
            found = _described(formulation.run_of(p, policy), mesh)
            return [replace(arc, stocks=formulation.shown(arc.stocks)) for arc in found]
        run = formulation.simulate(p, one_row(policy))
        order = list(dict.fromkeys(phase.stock for phase in run.phases))
        return sorted(_hand_written(run, mesh), key=lambda arc: (order.index(min(arc.stocks)), arc.times[0]))


def _hand_written(run: Run, mesh: Mesh) -> Iterator[Arc]:
    zeros, timelines = np.zeros(run.lanes), list(dict.fromkeys(phase.stock for phase in run.phases))
    for track in run.tracks:
        phase = track.phase
        fine = integrate(phase, track.last if phase.delivered else track.first, mesh)
        start, end = phase.start + zeros, phase.end + zeros
        times = np.concatenate([start[None], start + fine.elapsed, end[None]])
        stock = np.concatenate([track.first[None], fine.stock, track.last[None]])
        for cycle in np.flatnonzero((end - start > BRIEF * run.lengths.max())[:, 0]):
            levels = {phase.stock: stock[:, cycle, 0]}
            yield Arc(times[:, cycle, 0], levels, phase.name, int(cycle) + 1, timelines.index(phase.stock))


def _described(run: Simulation, mesh: Mesh) -> Iterator[Arc]:
    """Each lane is a cycle."""
    description, pieces = run.description, []
    for place in description.stated:
        strand = description.merged[place]
        for stretch in run.course(strand):
            nodes, known = stretch.nodes, stretch.last if strand.backward else stretch.first
            fine = integrate_strand(strand, run, (nodes.start, nodes.end), known, nodes.signs, mesh).nodes
            times = np.vstack([nodes.start, nodes.start + fine.elapsed, nodes.end])
            stocks = {x: np.vstack([stretch.first[x], fine.names[x], stretch.last[x]]) for x in strand.rates}
            pieces.append((description.phases[place], times, stocks, stretch.length > BRIEF * run.horizon))
    for lane in range(len(run.zeros)):
        for phase, times, stocks, shown in pieces:
            if shown[lane]:
                levels = {stock: stocks[stock][:, lane] for stock in phase.rates}
                yield Arc(times[:, lane], levels, phase.name, lane + 1, phase.timeline or 0)


def trajectory_columns(course: list[Arc]) -> dict[str, Any]:
    """Time, a column for each stock, phase and cycle. A stock has no value in the rows of phases that lack it."""
    names = list(dict.fromkeys(stock for arc in course for stock in arc.stocks))
    columns: dict[str, Any] = {"time": np.concatenate([[], *(arc.times for arc in course)])}
    for name in names:
        heading = f"stock_{name}" if name in ("time", "phase", "cycle") else name
        columns[heading] = np.concatenate([arc.stocks.get(name, np.full(len(arc.times), np.nan)) for arc in course])
    return columns | {
        "phase": [arc.phase for arc in course for _ in arc.times],
        "cycle": [arc.cycle for arc in course for _ in arc.times],
    }
