"""Pattern search by simulation alone, from many policies at once. It needs no derivatives, and crosses cases."""

from dataclasses import dataclass

import numpy as np

from lotwise.formulations.phased.simulation import Care

from .lines import END, FAR, Lines, along, directions
from .space import Policies, Space, State
from .tolerances import LEVEL

FINE = 5  # steps of a line up to 0.1, from the finest that the last round calls for
STRIDES = np.array([0.35, 0.7, 1.4, 2.8])
LEAPS = np.r_[FAR, END]  # for a line that the strides have not ended
ONWARD = 2.0 ** np.arange(-2, len(LEAPS) - 2)  # multiples of a move that is carried on
PATIENCE = 20  # a policy is given up when so many times its latest gains would not reach the goal


@dataclass
class Descent:
    """Every array has an entry for each start."""

    ends: Policies
    settled: np.ndarray  # no step gains any more, or none can be simulated
    hopeless: np.ndarray  # it cannot reach the goal
    running_off: np.ndarray  # in the last round, a line towards an open end had no hill
    enclosed: np.ndarray  # in the last round, every line had a hill
    at_edge: np.ndarray  # it was still gaining where the simulation gave out


@np.errstate(all="ignore")
def descend(space: Space, starts: Policies, goal: float, rounds: int, care: Care) -> Descent:
    """In each round, move each policy to the best on its lines, but over no hill. `goal` is the merit to beat."""
    count, ways = len(starts), directions(space)
    found = Descent(starts[np.arange(count)], *np.zeros((5, count), bool))
    here, todo, finest, idle = found.ends, np.arange(count), np.full(count, 1e-3), np.zeros(count, int)
    earlier = [starts, starts]  # the policies one and two rounds ago
    for done in range(rounds):
        at = here[todo]
        steps = np.hstack([np.geomspace(finest[todo], 0.1, FINE).T, np.tile(STRIDES, (len(todo), 1))])
        owners = np.repeat(np.arange(len(todo)), ways.shape[1])
        near = along(space, at.x[:, owners], np.tile(ways, len(todo)), steps[owners], goal, care=care)
        taken, hilly = _best_steps(near, at[owners])
        onward, others = _onward(space, at, earlier[1][todo], near, owners, taken, hilly, goal, care)
        best = _nearest_best(at, [(near, owners), (onward, others)])
        gains = at.merit - best.merit > LEVEL * at.size
        earlier = [here[np.arange(count)], earlier[0]]
        here[todo[gains]], idle[todo] = best[gains], np.where(gains, 0, idle[todo] + 1)

        growing = (onward.directions >= 0).all(0) & ~onward.directions[space.bounded].any(0) & (onward.reach > 0)
        level = onward.before_hill(at.merit[others], LEVEL * at.size[others])[:, -1] & (onward.steps[:, 0] == FAR[0])
        unknown = (near.state == State.UNKNOWN).any(1) & (near.state != State.INFEASIBLE).all(1) & ~hilly & (taken > 0)
        found.running_off[todo] = np.isin(np.arange(len(todo)), np.r_[others[growing & level], owners[unknown]])
        found.enclosed[todo] = hilly.reshape(len(todo), -1).all(1)
        found.at_edge[todo] = np.isin(np.arange(len(todo)), owners[unknown & (taken < STRIDES[0])])
        # The next fine steps reach below the least that gained, and far below it where a wall or a dip is nearer.
        least = np.where(taken > 0, taken, np.inf).reshape(len(todo), -1).min(1)
        walled = (near.state[:, 0] == State.INFEASIBLE).reshape(len(todo), -1).any(1)
        finest[todo] = np.where(walled | ~gains, finest[todo] / np.where(gains, 30, 1e3), least / 30).clip(1e-16, 1e-3)
        found.settled[todo] = found.at_edge[todo] | (idle[todo] > 1 + walled)
        hope = here.merit - PATIENCE * (earlier[0 if done < 3 else 1].merit - here.merit)
        found.hopeless[todo] = (hope[todo] > goal) & (done > 0)
        todo = todo[~(found.settled | found.hopeless)[todo]]
        if not len(todo):
            break
    found.hopeless |= found.settled & (here.merit > goal)
    return found


def _best_steps(lines: Lines, centres: Policies) -> tuple[np.ndarray, np.ndarray]:
    """For each line: the shortest step that gains as much as any before a hill, or 0; and whether there is a hill."""
    before, noise = lines.before_hill(centres.merit, LEVEL * centres.size), 1e-2 * LEVEL * centres.size
    merit = np.where(before, lines.merit, np.inf)
    shortest = (merit <= (merit.min(1) + noise)[:, None]).argmax(1)
    steps = lines.steps[np.arange(len(lines)), shortest]
    return np.where(merit.min(1) < centres.merit - noise, steps, 0), ~before[:, -1]


def _onward(
    space: Space,
    at: Policies,
    earlier: Policies,
    near: Lines,
    owners: np.ndarray,
    taken: np.ndarray,
    hilly: np.ndarray,
    goal: float,
    care: Care,
) -> tuple[Lines, np.ndarray]:
    """The lines that had no hill, carried further; and two that follow a valley: the best steps of single coordinates
    taken at once, and the last two moves again. With them comes the policy that each line starts from."""
    unended = np.flatnonzero(~hilly & np.isfinite(near.merit[:, -1]) & near.arrived[:, -1])
    alone = near.directions * taken * (np.count_nonzero(near.directions, axis=0) == 1)
    together = alone.reshape(len(at.x), len(at), -1).sum(2)
    again = np.nan_to_num(space.logs(at.x) - space.logs(earlier.x), posinf=0, neginf=0)
    valleys = np.hstack([together, again]) * ~space.integer[:, None]
    used = np.flatnonzero(np.count_nonzero(valleys, axis=0) > 1)
    others = np.r_[owners[unended], used % len(at)]
    steps = np.vstack([np.tile(LEAPS, (len(unended), 1)), np.tile(ONWARD, (len(used), 1))])
    ways = np.hstack([near.directions[:, unended], valleys[:, used]])
    return along(space, at.x[:, others], ways, steps, goal, care=care), others


def _nearest_best(at: Policies, families: list[tuple[Lines, np.ndarray]]) -> Policies:
    """For each policy: of those on its lines that cannot be told from the best, the one that is the least step away."""
    policies = Policies.joined([at, *(lines.policies for lines, _ in families)])
    owner, step, merit = [np.arange(len(at))], [np.zeros(len(at))], [at.merit]
    for lines, owners in families:
        before = lines.before_hill(at.merit[owners], LEVEL * at.size[owners])
        owner.append(np.repeat(owners, lines.steps.shape[1]))
        step.append(lines.steps.ravel())
        merit.append(np.where(before, lines.merit, np.inf).ravel())
    owners, steps, merits = (np.concatenate(parts) for parts in (owner, step, merit))
    lowest = np.full(len(at), np.inf)
    np.minimum.at(lowest, owners, merits)
    clearly_worse = merits > lowest[owners] + 0.1 * LEVEL * np.fmin(policies.size, at.size[owners])
    order = np.lexsort((merits, steps, clearly_worse, owners))
    return policies[order[np.searchsorted(owners[order], np.arange(len(at)))]]
