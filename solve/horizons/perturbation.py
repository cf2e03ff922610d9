"""The schedules around an optimum, simulated: its times moved towards their neighbours, and its decisions changed."""

import math
from dataclasses import replace

import numpy as np

from lotwise.formulations.phased.described import Runaway

from ..search.lines import ACROSS, END, FAR, NEAR
from ..search.space import FARTHEST
from ..search.tolerances import LEVEL, beats
from .cycles import Cycles, Decided, Schedule

MOVES = np.array([ACROSS, 1e-2, 0.1, 0.4, 1.0])  # shares of the way from a time to the next one
COLOURS = 4  # times this far apart in their order share no cycle, and so can be moved at once
DECISION_STEPS = np.r_[ACROSS, 1e-2, 0.1, NEAR, FAR, END]


@np.errstate(all="ignore")
def better_schedule(
    cycles: Cycles, here: Schedule, first_guess: Decided, times_fixed: bool
) -> tuple[Schedule | None, Runaway | None]:
    """The best schedule that moving the times, or a decision, gives, if it wins."""
    own = cycles.of(here)
    merit, size = own.cost.sum(), own.size.sum()
    trials = [
        *([] if times_fixed else _moved_times(cycles, here, own.cost)),
        *_moved_decisions(cycles, here, first_guess),
    ]
    total, schedule, runaway = min(trials, key=lambda trial: trial[0], default=(math.inf, None, None))
    return (schedule, runaway) if beats(total, merit, size) else (None, None)


def _moved_times(cycles: Cycles, here: Schedule, own: np.ndarray) -> list[tuple[float, Schedule, None]]:
    """Each time moved towards its neighbours, as far as pays best: all at once, and those of each colour."""
    count, first = len(here.short), cycles.pattern == "first"
    # Knots alternate between the bounds of cycles and the times within them at which stock starts or ends.
    knots = np.empty(2 * count + 1)
    knots[::2], knots[1::2] = here.times, here.times[:-1] + here.short if first else here.times[1:] - here.short
    index, shut = np.arange(len(knots)), np.append(here.short == 0, False)
    inner = (index % 2 == 1) & (cycles.pattern != "none") & ((index < 2 * count - 1) | first)
    bounds = (index % 2 == 0) & (index < 2 * count) & ((index > 0) | (cycles.launch > 0)) & (not cycles.horizon.equal)
    if not (inner | bounds).any():
        return []

    def schedule(shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A shortage of no length moves with its cycle's bound."""
        moved = knots + shift
        moved[..., 0] = moved[..., 0].clip(0, cycles.launch)
        times = moved[..., ::2]
        short = moved[..., 1::2] - times[..., :-1] if first else times[..., 1:] - moved[..., 1::2]
        return times, np.where(shut[:-1] & (shift[..., 1::2] == 0), 0, short.clip(0, np.diff(times)))

    # A bound may go as far as the next bound, and a time within a cycle as far as that cycle's.
    reach = np.where(index % 2, 1, 2)
    ahead, behind = knots[np.minimum(index + reach, 2 * count)] - knots, knots[np.maximum(index - reach, 0)] - knots
    behind[0] = -knots[0]
    shifts = np.array([share * way for share in MOVES for way in (ahead, behind)])
    shifts = np.concatenate([shifts * ((inner | bounds) & (index % COLOURS == colour)) for colour in range(COLOURS)])
    shifts = shifts[shifts.any(1)]
    times, short = schedule(shifts)
    scored = cycles.of(Schedule(here.decided, times, short))
    change = np.pad(np.nan_to_num(scored.merit.reshape(short.shape) - own, nan=np.inf, posinf=np.inf), ((0, 0), (1, 1)))
    # A knot changes two cycles at most: those that it parts, or its own and the one that fills its backlog.
    gains = np.where(shifts != 0, change[:, (index + 1) // 2] + change[:, (index + 3) // 2], 0)
    best = np.where(gains.min(0) < -0.1 * LEVEL * np.abs(own).mean(), shifts[gains.argmin(0), index], 0)
    choices = [best, *(best * (index % COLOURS == colour) for colour in range(COLOURS))]
    found = [Schedule(here.decided, *schedule(shift)) for shift in choices if shift.any()]
    return [(float(cycles.of(x).merit.sum()), x, None) for x in found if (np.diff(x.times) >= 0).all()]


def _moved_decisions(
    cycles: Cycles, here: Schedule, first_guess: Decided
) -> list[tuple[float, Schedule, Runaway | None]]:
    """Each decision stretched and shrunk, and at its ends. It has run off if the last that can be tried is best."""
    space, trials = cycles.space, []
    for name in cycles.decisions:
        row, values = cycles.rows[name], cycles.other_values(name, here.decided[name], DECISION_STEPS, widely=True)
        scored = cycles.of(replace(here, decided={**here.decided, name: values[:, None]}))
        totals = scored.merit.reshape(len(values), -1).sum(1)
        value = float(values[totals.argmin()])
        far = not space.bounded[row] and abs(value) > FARTHEST**0.5 * max(abs(first_guess[name]), 1) ** 0.5
        moved = replace(here, decided={**here.decided, name: value})
        trials.append((float(totals.min()), moved, Runaway(growing=(name,)) if far else None))
    return trials
