"""The case that a policy falls into, with a mesh for each smooth piece: all that the builder needs to know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from ..toolkit.collocation import fit_meshes
from ..toolkit.dynamics import Track
from ..toolkit.formulation import Shape, Start, Values
from ..toolkit.mesh import Mesh
from ..toolkit.simulation import Run
from .policies import Cycles, blocks
from .rates import Rates, System
from .tree import Node


@dataclass(frozen=True)
class Piece:
    """A smooth part of a phase. Guards are counted in the order of `Rates.guards`, then the margins."""

    kind: str
    signs: tuple[int, ...]
    mesh: Mesh
    closed_by: int | None  # the guard that is 0 at its end, unless the phase ends there
    kept: tuple[tuple[int, bool], ...]  # guards and margins whose sign is kept at its start, or at its end if true
    power: float  # as a Phase's: the nodes hold this root of the stock


@dataclass(frozen=True)
class CycleLayout:
    pieces: tuple[Piece, ...]
    payments: tuple[tuple[int, ...], ...]  # the signs for each of `Cycles.payments`


def watched(rates: Rates) -> list[Node]:
    return [*rates.guards, *rates.margins.values()]


def _payment_signs(cycles: Cycles, lanes: tuple[int, ...]) -> Iterator[list[np.ndarray]]:
    for _, rates, time, _ in cycles.payments():
        signs = cycles.instant(time).read_signs(rates.nodes, rates.roots)
        yield [np.broadcast_to(signs[guard], lanes) for guard in rates.guards]


@np.errstate(all="ignore")
def case_codes(cycles: Cycles, run: Run) -> np.ndarray:
    """A number for each lane that is the same for lanes in the same case."""
    code = np.zeros(run.lanes, np.int64)
    for tracks in run.pieces:
        for track in tracks:
            phase: Any = track.phase
            for sign in (sign for guard, sign in phase.signs.items() if guard is not phase.trees.rising):
                code = np.where(phase.end > phase.start, code * 1_000_003 + sign + 2, code)
        code = code * 31 + 7
    for signs in _payment_signs(cycles, run.lanes):
        for sign in signs:
            code = code * 1_000_003 + sign + 2
    return code


class _Reading:
    """A track's meshes, signs and guard values, for every cycle of a single policy."""

    def __init__(self, run: Run, track: Track, meshes: Sequence[Mesh]) -> None:
        phase: Any = track.phase
        zeros = np.zeros(run.lanes)
        self.track, self.fits = track, fit_meshes(run, track, meshes)
        length = phase.end - phase.start + zeros
        self.length, self.power = length[:, 0], (zeros + (1 if phase.power is None else phase.power))[:, 0]
        self.signs = np.array([(phase.signs[g] + zeros)[:, 0] for g in phase.trees.guards], int).reshape(-1, len(zeros))
        ends = phase.at(zeros, track.first), phase.at(length, track.last)
        self.values = [[(value(node) + zeros)[:, 0] for node in watched(phase.trees)] for value in ends]
        sides = [np.abs(ends[1](g.args[0])) + np.abs(ends[1](g.args[1])) + zeros for g in phase.trees.guards]
        self.nearness = [np.abs(value) / (size[:, 0] + 1e-300) for value, size in zip(self.values[1], sides)]


def _pieces(system: System, rates: Rates, readings: list[_Reading], cycle: int) -> Iterator[tuple[Piece, _Reading]]:
    backward = readings[0].track.phase.delivered
    used = [reading for reading in readings if reading.length[cycle] > 0] or [readings[-1 if backward else 0]]
    signs = [tuple(reading.signs[:, cycle].tolist()) for reading in used]
    flips = [[i for i, (a, b) in enumerate(zip(*pair)) if a * b < 0] for pair in zip(signs, signs[1:])]
    for position, reading in enumerate(used):
        before = flips[position - 1] if position else None
        after = flips[position] if position < len(flips) else None
        kept = []
        for index, node in enumerate(watched(rates)):
            guard = index < len(rates.guards)
            if not system.assumptions.varies(node) or (guard and not signs[position][index]):
                continue
            # A switch at the other end implies the sign here, through the piece's duration.
            sides = [(False, before, after), (True, after, before)]
            if guard and node not in rates.moving:
                sides = [(False, None, None)] if all(earlier[index] == 0 for earlier in signs[:position]) else []
            for at_end, here, there in sides:
                value = reading.values[at_end][index][cycle]
                steady = guard and node not in rates.moving
                if here is None and index not in (there or ()) and np.isfinite(value) and (value != 0 or steady):
                    kept.append((index, at_end))
        closing = min(after, key=lambda index: reading.nearness[index][cycle]) if after else None
        yield (
            Piece(
                rates.kind, signs[position], reading.fits[cycle][0], closing, tuple(kept), reading.power[cycle].item()
            ),
            reading,
        )


@np.errstate(all="ignore")
def start_from(cycles: Cycles, run: Run, shape: Shape, policy: Values, scales: Values, meshes: Sequence[Mesh]) -> Start:
    """The layout of a single policy, and a value and a scale for each variable of its model."""
    system = cycles.system
    readings = {phase.name: [_Reading(run, t, meshes) for t in tracks] for phase, tracks in zip(run.phases, run.pieces)}
    payments = list(_payment_signs(cycles, run.lanes))
    peaks = np.maximum(run.quantities["max_stock"], run.quantities["max_backlog"])[:, 0]
    peaks = np.maximum(peaks, 1e-3 * np.median(peaks))
    lengths = np.maximum(run.lengths[:, 0], 1e-2 * run.lengths.mean())
    short = (blocks(cycles)[1] + np.zeros(run.lanes))[:, 0]
    layout = []
    values: dict[str, list[Any]] = {"duration": [], "boundary_stock": [], "node_stock": []}
    sizes: dict[str, list[Any]] = {name: [] for name in values}
    for cycle in range(run.lanes[0]):
        pieces = []
        for kind, rates in system.rates.items():
            final = system.pattern == "last" and shape.m == cycle + 1
            if rates.shortage and (final or system.shortage_is_a_case and short[cycle] <= 1e-14 * lengths[cycle]):
                continue
            for piece, reading in _pieces(system, rates, readings[kind], cycle):
                track, stock = reading.track, reading.fits[cycle][1]
                pieces.append(piece)
                values["duration"].append(reading.length[cycle])
                # A root of the time since 0 is steep on the scale of that time, however short it is.
                steep = system.singular and not cycle and kind == system.in_time[0] == "clearing"
                sizes["duration"].append(max(reading.length[cycle], (1e-12 if steep else 0.02) * lengths[cycle]))
                values["boundary_stock"] += [track.first[cycle, 0], track.last[cycle, 0]]
                values["node_stock"] += list(np.abs(stock) ** (1 / piece.power) if piece.power != 1 else stock)
                size = max(abs(track.first[cycle, 0]), abs(track.last[cycle, 0]), 0.02 * peaks[cycle])
                sizes["boundary_stock"] += [size] * 2
                sizes["node_stock"] += [size ** (1 / piece.power)] * len(stock)
        layout.append(CycleLayout(tuple(pieces), tuple(tuple(int(s[cycle, 0]) for s in signs) for signs in payments)))
    return Start(
        replace(shape, layout=tuple(layout)),
        policy | {name: np.nan_to_num(items) for name, items in values.items()},
        scales | {"cycle_end": lengths} | {name: np.nan_to_num(items) for name, items in sizes.items()},
        tuple((tuple((piece.kind, piece.signs) for piece in cycle.pieces), cycle.payments) for cycle in layout),
    )


def omits_shortage(system: System, layout: Sequence[CycleLayout]) -> bool:
    kinds = min(len({piece.kind for piece in cycle.pieces}) for cycle in layout)
    return system.shortage_is_a_case and kinds < len(system.rates)


def describe(system: System, layout: Sequence[CycleLayout]) -> str | None:
    """The case in words."""

    def words(rates: Rates, signs: tuple[int, ...]) -> str:
        return " and ".join(
            dict.fromkeys(
                guard.wording(sign > 0).replace(">=", ">").replace("<=", "<")
                if guard in rates.moving
                else guard.wording(sign > 0)
                for guard, sign in zip(rates.guards, signs)
                if sign and system.assumptions.varies(guard) and guard is not rates.rising
            )
        )

    def cycle_words(cycle: CycleLayout) -> str:
        parts = []
        for kind, pieces in groupby(cycle.pieces, lambda piece: piece.kind):
            steps = [text for text, _ in groupby(words(system.rates[kind], piece.signs) for piece in pieces) if text]
            parts += [f"{kind} with {', then '.join(steps)}"] if steps else []
        parts += ["no shortage"] * omits_shortage(system, [cycle])
        times = dict.fromkeys(system.in_time, 0.0)
        for (_, rates, _, _), signs in zip(Cycles(system, {}, 0.0, times).payments(), cycle.payments):
            parts += [f"{rates.kind} with {text}" for text in [words(rates, signs)] if text]
        return "; ".join(dict.fromkeys(parts))

    texts = [cycle_words(cycle) for cycle in layout]
    if len(set(texts)) == 1:
        return texts[0] or None
    runs = [
        (text, [number for number, _ in group]) for text, group in groupby(enumerate(texts, 1), lambda pair: pair[1])
    ]
    return ". ".join(
        f"Cycles {n[0]} to {n[-1]}: {text}" if n[1:] else f"Cycle {n[0]}: {text}" for text, n in runs if text
    )
