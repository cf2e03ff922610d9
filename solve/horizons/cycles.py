"""Single cycles of a horizon, many at once: what each costs, and how long it is when it sits on a break or a limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.composed.vocabulary import STOCKED
from lotwise.formulations.horizon import Horizon
from lotwise.formulations.language.evaluation import TIE, Array
from lotwise.formulations.phased.description import Kind, Relation
from lotwise.formulations.phased.simulation import ROUGH, SKETCH, Care, Simulation, simulate
from lotwise.formulations.toolkit.formulation import Values

from ..search import sampling
from ..search.lines import stepped
from ..search.space import Aims, Policies, Space, State

# A cycle may span many seasons, and a single panel of high order resolves those with the fewest nodes.
RANKING = Care((ROUGH.ladder[0], (1, 24), (1, 56), *ROUGH.ladder[1:]), ROUGH.tolerance)
PENALTY = 2.0  # a cycle that passes a limit by a factor f is ranked as if it cost f to this power times as much
TOO_FAR = 0.6  # the relative violation at which a cycle is no arc of a grid
BRACKETS = 16  # lengths, between two of which a border is looked for
BESIDE = 100 * TIE  # a cycle that is longer or shorter by this share is clear of the border that it was on
STEEPEST = 10.0  # a cost that changes by more than this power of the length, across a border, jumps there
MOST_SECANTS = 30
SAMPLED_VALUES = 64  # of a decision, over its whole range
Decided = Mapping[str, Array]


@dataclass
class Schedule:
    """The m + 1 times that bound the cycles, and each cycle's time without stock."""

    decided: Decided
    times: np.ndarray
    short: np.ndarray


class Cycles:
    """A cycle is given by its start, its end, its time without stock, and that time in the cycle `before` it.

    The last matters only if the horizon `hands_on` a backlog. These arguments broadcast to any shape.
    """

    def __init__(
        self, horizon: Horizon, p: SimpleNamespace, fixed: Mapping[str, float], keep_time: Callable[[], None]
    ) -> None:
        self.horizon, self.pattern, self.fixed = horizon, horizon.assumptions.pattern, dict(fixed)
        self.length, self.launch = horizon.horizon_length(p), horizon.launch(p)
        # Where the cost has a kink or a jump, a cycle may well end. Either side of a jump may be the cheaper.
        jumps = np.outer(horizon.price_changes(p), [1 - 3 * TIE, 1 + 3 * TIE])
        self.switches = np.r_[horizon.breaks(p), jumps.ravel()]
        self.space = space = Space(horizon, p, fixed, (), mend=False, keep_time=keep_time)
        space.relations = [relation for relation in space.relations if relation.kind is Kind.BALANCE]
        space.weights = space.weights * space.times[:, None]
        self.rows = {variable.name: row for row, variable in enumerate(space.variables)}
        self.decisions = [name for name in horizon.assumptions.decisions if name in self.rows]
        self.roles, self.borders = horizon.translation(horizon.single_use).roles, horizon.borders(space.description)
        trees, phases = space.description.trees, space.description.phases[: len(space.description.stated)]
        self.blocks = [[x for x in phases if (x.name in STOCKED) == stocked] for stocked in (True, False)]
        # With production, balance settles how each block is divided, while its length is to stay.
        self.lengths = []
        for block in self.blocks if horizon.assumptions.produces else ():
            length = trees.total([trees.apply("-", phase.end, phase.start) for phase in block])
            self.lengths.append(Relation("", Kind.PIN, length, trees.one, True, (length, trees.number(-1)), trees.one))

    @np.errstate(all="ignore")
    def _points(self, decided: Decided, *cycle: Array) -> tuple[np.ndarray, Aims]:
        start, end, short, before, *values = map(np.ravel, np.broadcast_arrays(*cycle, *decided.values()))
        stocked, named = end - start - short, dict(zip(decided, values))
        given = {"cycle_start": start, "opens": start <= self.launch, "closes": end >= self.length * (1 - 1e-12)}
        given |= {"carried": 0 * start, "run_start": start}
        if self.horizon.hands_on and (before := np.minimum(before, (start - self.launch).clip(0))).any():
            earlier = self._run(named, np.maximum(start - 4 * before, self.launch), start, before, 0.0)
            given["carried"] = earlier(earlier.description.definitions[self.roles["filled"]]) + earlier.zeros
            given["run_start"] = earlier.names.get("replenishment_time", start)
        named |= {self.roles[role]: x for role, x in given.items() if role in self.roles}
        for block, length in zip(self.blocks, (stocked, short)):
            named |= {phase.end.value: length / len(block) for phase in block}
        x = np.array([named[name] for name in self.rows], float)
        ratios = np.log(np.where([stocked > 0, short > 0], [stocked, short], np.nan))[: len(self.lengths)]
        return x, Aims(np.zeros(x.shape, bool), self.lengths, ratios)

    def score(
        self, decided: Decided, start: Array, end: Array, short: Array, before: Array, care: Care = RANKING
    ) -> Policies:
        """The lanes are in the order of the arguments' shape."""
        x, aims = self._points(decided, start, end, short, before)
        if self.lengths and self.space.description.singular:  # its meshes are large, so come near on the smallest
            x = self.space.score(x, SKETCH, aims).x
        return self.space.score(x, care, aims)

    def of(self, schedule: Schedule, care: Care = RANKING) -> Policies:
        """The cycles of a schedule, or of one in each row."""
        times, short = schedule.times, schedule.short
        return self.score(schedule.decided, times[..., :-1], times[..., 1:], short, np.roll(short, 1, -1), care)

    def other_values(self, name: str, value: float, steps: np.ndarray, widely: bool) -> np.ndarray:
        """A decision's values at these steps each way from `value`, and `widely` a sample of its range too."""
        row, steps = self.rows[name], np.r_[steps, -steps]
        moves = np.outer(np.arange(len(self.rows)) == row, steps)
        line = stepped(self.space, np.full(moves.shape, value), moves)[row]
        return np.unique(np.r_[line, sampling.wide(self.space)[row, : SAMPLED_VALUES * widely]])

    def _run(self, decided: Decided, *cycle: Array) -> Simulation:
        self.space.keep_time()
        x = self.score(decided, *cycle).x if self.lengths else self._points(decided, *cycle)[0]
        return simulate(self.space.description, self.space.names(x), x.shape[1], RANKING)

    @np.errstate(all="ignore")
    def ranked(
        self,
        decided: Decided,
        start: Array,
        end: Array,
        short: Array,
        before: Array,
        care: Care = RANKING,
        too_far: float = TOO_FAR,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The merits to rank cycles by, and their cases, in the arguments' shape. A start need not be feasible."""
        if self.pattern == "last":
            short = np.where(end >= self.length * (1 - 1e-12), 0, short)
        shape = np.broadcast_shapes(*map(np.shape, (start, end, short, before, *decided.values())))
        scored = self.score(decided, start, end, short, before, care)
        usable = (scored.state <= State.INFEASIBLE) & (scored.violation < too_far)
        factor = np.exp(2 * np.arctanh(scored.violation))  # a violation is relative to the sum of the two sides
        merits = np.where(usable, scored.cost + scored.size * (factor**PENALTY - 1), np.inf)
        return merits.reshape(shape), scored.case.reshape(shape)

    @np.errstate(all="ignore")
    def tight(self, decided: Decided, share: float, shortest: float, links: np.ndarray) -> np.ndarray:
        """The lengths at which cycles reach a border where the cost jumps, on its cheaper side, or else NaN.

        A column of `links` has a time, the shortage before it, a border's index, and 1 for the cycle that starts then
        or -1 for the one that ends then. Any other shortage is `share` of the length.
        """

        def cycle(links: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, ...]:
            time, short, _, way = links
            own = np.where((way < 0) & self.horizon.hands_on, short, share * length)
            start = np.where(way > 0, time, time - length)
            return start, start + length, np.minimum(own, length), np.where(way > 0, short, share * length)

        def gap(links: np.ndarray, length: np.ndarray) -> np.ndarray:
            run = self._run(decided, *cycle(links, length))
            gaps = np.reshape([run(left) - run(right) + run.zeros for left, right in self.borders], (-1, *length.shape))
            return np.take_along_axis(gaps, np.broadcast_to(links[2].astype(int), gaps[:1].shape), 0)[0]

        room = np.maximum(np.where(links[3] > 0, self.length - links[0], links[0] - self.launch), shortest)
        ladder, lengths = np.geomspace(shortest, room, BRACKETS), np.full(len(room), np.nan)
        gaps = gap(links, ladder)
        crossed = np.abs(np.diff(np.sign(gaps), axis=0)) > 0
        if not len(lanes := np.flatnonzero(crossed.any(0))):
            return lengths
        links, bracket = links[:, lanes], (crossed.argmax(0)[lanes] + np.array([[0], [1]]), lanes)
        (other, root), (other_gap, root_gap) = ladder[bracket], gaps[bracket]
        for _ in range(MOST_SECANTS):  # the Anderson-Bjorck method, which SciPy has for a single equation only
            step = np.nan_to_num(root_gap * (other - root) / (root_gap - other_gap))
            if (np.abs(step) < TIE / 100 * root).all():
                break
            new_gap = gap(links, root + step)
            flips, damping = new_gap * root_gap < 0, 1 - new_gap / root_gap
            other_gap = np.where(flips, root_gap, other_gap * np.where(damping > 0, damping, 0.5))
            other, root, root_gap = np.where(flips, root, other), root + step, new_gap
        sides = root * np.array([[1], [1 - BESIDE], [1 + BESIDE]])
        start, end, short, before = cycle(links, sides)
        scored = self.score(decided, start, end, short, before)
        on, shorter, longer = scored.merit.reshape(sides.shape)
        jump, least = STEEPEST * BESIDE * scored.size[: len(root)], np.minimum(shorter, longer)
        side = np.where(on < least + jump, 0, np.where(shorter < longer, 1, 2))
        lengths[lanes] = np.where(np.abs(shorter - longer) > jump, np.choose(side, sides), np.nan)
        return lengths

    def policy(self, schedule: Schedule) -> Values:
        times, short, names = schedule.times, schedule.short, self.space.names(self.of(schedule).x)
        ends = {time.name: np.minimum(names[time.name], times[1:]) for time in self.horizon.times}
        for phase in self.blocks[1] if self.pattern == "last" else ():  # where there is no shortage, none to rounding
            ends[phase.start.value] = np.where(short == 0, times[1:], ends[phase.start.value])
        whole = {"m": len(short), "first_start": times[0], **self.fixed, **schedule.decided}
        return whole | ends | {"cycle_end": times[1:]}

    def schedule(self, policy: Values) -> Schedule:
        times = np.append(policy.get("first_start", 0.0), policy["cycle_end"])
        times[-1], times[0] = self.length, min(times[0], self.launch)
        short = {"last": lambda: times[1:] - policy["stockout_time"], "none": lambda: 0 * times[1:]}.get(
            self.pattern, lambda: policy[self.blocks[1][-1].end.value] - times[:-1]
        )()
        short = np.where(short > 1e-12 * self.length, short, 0)
        return Schedule({name: float(policy[name]) for name in self.decisions}, times, short)
