"""A simulated policy as tables: a row a cycle, and the stock over time."""

from typing import Any

import numpy as np

from lotwise.formulations.toolkit.dynamics import integrate
from lotwise.formulations.toolkit.mesh import Mesh
from lotwise.formulations.toolkit.simulation import Run


def schedule_rows(run: Run, m: float | None) -> list[dict[str, float]]:
    """The first m cycles: when each of their phases ends, and their quantities."""
    zeros = np.zeros(run.lanes)
    starts = np.min([phase.start + zeros for phase in run.phases], axis=0)
    columns = {"start": starts}
    for phase in run.phases:
        columns[f"{phase.name.replace(' ', '_')}_end"] = phase.end + zeros
    columns |= {"end": starts + run.lengths, "length": run.lengths} | run.quantities
    columns["spoiled"] = sum((track.spoiled for track in run.tracks), zeros)
    cycles = range(round(m) if m else run.lanes[0])
    return [{"cycle": i + 1} | {name: float(column[i, 0]) + 0.0 for name, column in columns.items()} for i in cycles]


def trajectory_columns(run: Run, points: int) -> dict[str, Any]:
    """Time, stock, phase and cycle, in time order. Each phase has a row at both its ends."""
    mesh, zeros, pieces = Mesh(max(points // 8, 1), 8, lead=2), np.zeros(run.lanes), []
    for track in run.tracks:
        phase = track.phase
        fine = integrate(phase, track.last if phase.delivered else track.first, mesh)
        start, end = phase.start + zeros, phase.end + zeros
        times = np.concatenate([start[None], start + fine.elapsed, end[None]])
        stock = np.concatenate([track.first[None], fine.stock, track.last[None]])
        for cycle in np.flatnonzero((end - start > 1e-12 * run.lengths.max())[:, 0]):
            pieces.append((times[:, cycle, 0], stock[:, cycle, 0], phase.name, cycle + 1))
    pieces.sort(key=lambda piece: piece[0][0])
    return {
        "time": np.concatenate([piece[0] for piece in pieces]),
        "stock": np.concatenate([piece[1] for piece in pieces]),
        "phase": [name for times, _, name, _ in pieces for _ in times],
        "cycle": [cycle for times, _, _, cycle in pieces for _ in times],
    }
