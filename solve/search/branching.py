"""Branch and bound over the whole numbers of one case, with the relaxations of many nodes solved at once."""

import heapq
from dataclasses import dataclass, field
from itertools import count
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.toolkit.formulation import Start

from ..attempts import Settings
from ..models import instances, start_at
from ..nlp.newton import newton
from ..nlp.program import Instances, Program
from ..solvers.contract import Task
from .tolerances import LARGEST, beats

WHOLE = 1e-6  # a value this near to a whole number is one
MET = 1e-7  # the violation that a solution may have
AT_ONCE = 64  # nodes
MOST_NODES = 20_000
MOST_SOLVES = 400  # of the nodes that Newton's method leaves to the solver


@dataclass
class Tree:
    """`starts` are the best leaf, or where nodes stay open the nearest whole numbers to the most promising."""

    starts: list[Start] = field(default_factory=list)
    open_bound: float = np.inf  # the least merit that the nodes which were not settled might have
    leaf: float = np.inf  # the merit of the best leaf, by which the other nodes were ruled out
    root: float = np.nan  # the merit of the relaxation
    infeasible: bool = False  # the solver found every node so


class BranchAndBound:
    """`program` is the case's, with the whole numbers `names` as real ones. Its solves are local, as all are here."""

    def __init__(self, program: Program, p: SimpleNamespace, names: list[str], settings: Settings) -> None:
        self.program, self.p, self.settings, self.solves = program, p, settings, 0
        self.columns = np.array([program.slots[name][0][0] for name in names if name in program.slots], int)

    def run(self, start: Start, cutoff: float, size: float, known_roots: list[float]) -> Tree:
        """Look for a merit below `cutoff`, unless the relaxation leads to one that has been branched on."""
        tree, program, columns = Tree(), self.program, self.columns
        numbers = instances(program, self.p, [start])
        boxes = np.outer([-LARGEST, LARGEST], np.ones(len(columns)))[None]  # [node, low or high, whole number]
        x, merit, settled = self._relax(numbers[[0]], boxes[:, 0], boxes[:, 1])
        tree.root, tree.infeasible = merit[0], bool(settled[0] and np.isinf(merit[0]))
        if tree.infeasible or np.isclose(known_roots, tree.root, rtol=1e-9, atol=0).any():
            return tree
        scales = self._scales(x, numbers.x_scale)
        numbers = program.instances(numbers.inputs[:, : len(program.parameters)], x, scales)
        heap: list[tuple[float, int, np.ndarray, np.ndarray]] = []  # merit, a tie-breaker, solution, box
        parents, order, leaves, others = merit, count(), [], []
        tree.infeasible = True
        while len(boxes):
            for here, bound, parent, box, sure in zip(x, merit, parents, boxes, settled):
                if not sure:
                    tree.open_bound, tree.infeasible = min(tree.open_bound, np.nan_to_num(parent, nan=-np.inf)), False
                    others.append(here)
                elif not beats(bound, cutoff, size):
                    tree.infeasible &= bool(np.isinf(bound))
                elif (np.abs(here[columns] - here[columns].round()) <= WHOLE).all():
                    cutoff, size, leaves, tree.infeasible = bound, size or abs(bound), [here], False
                    tree.leaf = bound
                else:
                    heapq.heappush(heap, (bound, next(order), here, box))
            heap = heap if not heap or beats(heap[0][0], cutoff, size) else []
            if heap and (next(order) > MOST_NODES or self.solves > MOST_SOLVES):
                tree.open_bound, tree.infeasible = min(tree.open_bound, heap[0][0]), False
                others += [node[2] for node in heapq.nsmallest(4, heap)]
                break
            wave = [heapq.heappop(heap) for _ in range(min(len(heap), AT_ONCE // 2))]
            children = [(*node, box) for node in wave if beats(node[0], cutoff, size) for box in self._split(*node[2:])]
            parents, boxes = np.array([x[0] for x in children]), np.array([x[-1] for x in children])
            if children:
                rows = numbers[np.zeros(len(children), int)]
                rows.start = np.array([x[2] for x in children]) / rows.x_scale
                x, merit, settled = self._relax(rows, boxes[:, 0], boxes[:, 1])
        for point in [*leaves, *others[-4:]]:
            point[columns] = point[columns].round()
            tree.starts += [start_at(program, start.shape, point, scales[0])] if np.isfinite(point).all() else []
        return tree

    def _scales(self, x: np.ndarray, given: np.ndarray) -> np.ndarray:
        """For the nodes, from the relaxation's solution: the start may have been of quite another size."""
        ratios = np.delete(np.abs(x) / given, self.columns)
        ratios = ratios[ratios > 1e-8]
        scales = np.fmax(np.abs(x), given * (min(np.median(ratios), 1) if len(ratios) else 1))
        scales[:, self.columns] = np.fmax(np.abs(x[:, self.columns]), 1)
        return np.asarray(scales)

    def _split(self, x: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the value that is furthest from a whole number for its size."""
        values, below, above = x[self.columns], box.copy(), box.copy()
        off = np.abs(values - values.round())
        which = np.argmax(np.where(off > WHOLE, off / np.maximum(np.abs(values), 1), 0))
        below[1, which], above[0, which] = np.floor(values[which]), np.ceil(values[which])
        return below, above

    @np.errstate(all="ignore")
    def _relax(self, rows: Instances, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's solution; its merit, which is infinite if it is infeasible; and whether either is established."""
        program, at, scale = self.program, len(self.program.constraints) + self.columns, rows.x_scale[:, self.columns]
        rows.lower[:, at] = np.maximum(rows.lower[:, at], low / scale)
        rows.upper[:, at] = np.minimum(rows.upper[:, at], high / scale)
        rows.start[:, self.columns] = np.clip(rows.start[:, self.columns], rows.lower[:, at], rows.upper[:, at])
        self.settings.keep_time()
        found, infeasible = newton(program, rows, rows.start), np.asarray((rows.lower > rows.upper).any(1))
        z, settled = found.z, found.optimal | infeasible
        for row in np.flatnonzero(~settled):
            self.settings.keep_time()
            self.solves += 1
            choice = self.settings.choice
            outcome = choice.solver.solve(Task(program, rows[[row]], choice.options, self.settings.seconds_left))
            z[row] = rows.start[row] if outcome.z is None else outcome.z
            settled[row], infeasible[row] = outcome.verdict in ("solved", "infeasible"), outcome.verdict == "infeasible"
        # With as many equations as unknowns, Ipopt calls a point that nearly meets them a solution.
        levels, count = program.first_order(z, rows.inputs)[2], len(program.constraints)
        infeasible |= settled & (np.maximum(rows.lower[:, :count] - levels, levels - rows.upper[:, :count]) > MET).any(
            1
        )
        x = z * rows.x_scale
        x[:, self.columns] = np.clip(x[:, self.columns], low, high)
        return x, np.where(infeasible, np.inf, program.sign * program.report(z, rows)[0]), settled
