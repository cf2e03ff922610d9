"""Newton's method on the optimality conditions, with an active set, for many rows at once.

It confirms and sharpens every solver's answer, and from a good start it is a solver in its own right.
A point is accepted only if it is feasible and stationary, its multipliers have the right signs, and
the Hessian curves upwards along the active constraints.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .kernel import beside
from .kkt import System
from .program import Instances, Program

MOST_ITERATIONS = 40
NEAR = 1e-7  # a constraint this close to a bound starts as active
TINY = 1e-12  # regularises flat directions and redundant constraints
STRONG = 1e-9  # the least multiplier that counts as binding


@dataclass
class Stationary:
    z: np.ndarray
    multipliers: np.ndarray  # of g, then of the bounds on z
    optimal: np.ndarray
    iterations: np.ndarray

    def __getitem__(self, rows: Any) -> "Stationary":
        return Stationary(*[table[rows] for table in vars(self).values()])


class _Rows:
    """The rows that are still iterating. Every attribute is an array with one row for each."""

    def __init__(self, program: Program, system: System, instances: Instances, start: np.ndarray, near: float) -> None:
        count, total = len(program.constraints), len(start)
        self.index, self.inputs, self.weight = np.arange(total), instances.inputs, np.ones((total, 1))
        lower, upper = instances.lower, instances.upper
        if program.integer.any():
            lower, upper = (
                beside(end[:, :count], np.where(program.integer, start.round(), end[:, count:]))
                for end in (lower, upper)
            )
        self.least, self.most = lower[:, count:], upper[:, count:]
        self.low, self.high = lower.take(system.kept, 1), upper.take(system.kept, 1)
        self.equal = self.low == self.high
        self.move_to(start)
        self.multipliers = np.zeros((total, system.k))
        self.before = np.zeros(total)  # the length of the last step

        # Least-squares multipliers come first, since the Hessian depends on them.
        hessian, slope, g, jacobian = program.second_order(self.z, self.inputs, self.weight, self.multipliers)
        self.take_sides(system, np.where(self.equal | (g < self.low + near), -1, g > self.high - near))
        diagonal, right = beside(np.ones(slope.shape), self.corner), beside(-slope, self.multipliers)
        solution = system.solve(np.zeros(hessian.shape), jacobian * self.entries, diagonal, right)[:, system.n :]
        self.multipliers = np.where(np.isfinite(solution), solution, 0)

    def move_to(self, z: np.ndarray) -> None:
        self.z = np.minimum(np.maximum(z, self.least), self.most)

    def take_sides(self, system: System, side: np.ndarray) -> None:
        """Set the active set: -1 at the lower bound, 1 at the upper, 0 inactive."""
        self.side, self.active = side, side != 0
        self.target = np.where(side < 0, self.low, self.high)
        self.outward = np.where(self.equal, 0.0, side)  # the sign that a multiplier must have
        self.entries = self.active.take(system.rows, 1)  # of the Jacobian that are in the system
        self.corner = np.where(self.active, -TINY, -1.0)  # the system's diagonal under the multipliers

    def keep(self, rows: np.ndarray) -> None:
        vars(self).update({name: array[rows] for name, array in vars(self).items()})

    def next_sides(
        self, g: np.ndarray, change: np.ndarray, pull: np.ndarray, fraction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The active set after a step that changes g by `change`, and the fraction of the step to take."""
        # Release the constraints that pull most in the wrong direction, instead of stepping.
        released = (pull < -STRONG) & (pull <= 0.3 * pull.min(1, initial=0)[:, None])
        holding = released.any(1)[:, None]
        # A step may pass a bound by rounding's worth, or a redundant constraint would block and be released for ever.
        room = (np.where(change < 0, self.low - 1e-11, self.high + 1e-11) - g) / change
        room = np.where(self.active | (change == 0), np.inf, room)
        fraction = np.where(holding, 0.0, np.minimum(fraction, np.maximum(room.min(1, initial=np.inf), 0)[:, None]))
        reached = g + fraction * change
        blocked = np.where(room <= fraction, np.where(change < 0, -1, 1), 0)
        violated = np.where(reached < self.low - 1e-10, -1, 1 * (reached > self.high + 1e-10))
        entering = np.where(holding, 0, np.where(blocked != 0, blocked, violated))
        return np.where(released, 0, np.where(self.active, self.side, entering)), fraction


def _largest(table: np.ndarray) -> np.ndarray:
    return np.maximum.reduce(np.abs(table), 1, initial=0)


@np.errstate(all="ignore")
def newton(program: Program, instances: Instances, start: np.ndarray, near: float = NEAR) -> Stationary:
    """Iterate from `start`. Integer variables keep their starting values."""
    if System not in program.cache:
        program.cache[System] = System(program)
    system: System = program.cache[System]
    count, n, total = len(program.constraints), system.n, len(start)
    rows = _Rows(program, system, instances, start, near)
    found = Stationary(rows.z.copy(), np.zeros((total, count + n)), np.zeros(total, bool), np.zeros(total, int))

    for iteration in range(1, MOST_ITERATIONS + 1):
        hessian, slope, g, jacobian = program.second_order(rows.z, rows.inputs, rows.weight, rows.multipliers)
        side, active, size = rows.side, rows.active, np.maximum(np.abs(rows.z), 1.0)
        residual = np.where(active, g - rows.target, 0.0)
        diagonal, right = beside(TINY / (size * size), rows.corner), -beside(slope, residual)
        solution = system.solve(hessian, jacobian * rows.entries, diagonal, right)
        step, shift = solution[:, :n], solution[:, n:]
        change, new = system.times(jacobian, step), rows.multipliers + shift
        length, violation = _largest(step / size), _largest(residual)
        fraction = np.minimum(1.0, 0.6 / length)[:, None]

        done = violation < 1e-6
        if np.count_nonzero(done):
            # Once steps shrink quadratically, the error after a step of 3e-6 is about 1e-11.
            settled = done & (length < np.minimum(3e-6, np.maximum(1e-7, 0.01 * rows.before)))
            flat = (_largest(slope * size) < 1e-12) & (violation < 1e-8) & ~settled
            fraction[flat] = 0
            # A step that settles by the regularisation alone leaves a constraint unmet.
            done = (settled & (_largest(residual + change * active) < 1e-8)) | flat
        # A long step along which the objective curves down leads uphill, perhaps to a worse optimum.
        uphill = (length > 1e-3) & (violation < 1e-3)
        if np.count_nonzero(uphill):
            uphill &= (residual * shift).sum(1) < (slope * step).sum(1)

        reached, pull = g + fraction * change, new * rows.outward
        if np.count_nonzero(np.where(active, pull < -STRONG, (reached < rows.low) | (reached > rows.high))):
            sides, fraction = rows.next_sides(g, change, pull, fraction)
            rows.take_sides(system, sides)
            unchanged = (sides == side).all(1)
            done, uphill = done & unchanged, uphill & unchanged
        rows.multipliers = (rows.multipliers + fraction * shift) * rows.active
        rows.move_to(rows.z + fraction * step)
        rows.before = fraction[:, 0] * length

        ended = done | uphill | ~(length < (np.inf if iteration < MOST_ITERATIONS else 0))
        if not np.count_nonzero(ended):
            continue
        done &= np.isfinite(hessian).all(1) & np.isfinite(jacobian).all(1)
        if np.count_nonzero(done):
            normals = jacobian * (rows.equal | (np.abs(new) > STRONG)).take(system.rows, 1)
            found.optimal[rows.index[done]] = system.curves_upwards(hessian[done], normals[done])
        z, index = rows.z.copy(), rows.index[ended]
        z[:, program.bounded] = np.where(rows.active[:, count:], rows.target[:, count:], z.take(program.bounded, 1))
        for bound in (rows.least, rows.most):  # a constraint that says the same as a bound may be the active one
            z = np.where(np.abs(z - bound) < TINY, bound, z)
        found.z[index], found.iterations[index] = z[ended], iteration
        found.multipliers[index[:, None], system.kept] = rows.multipliers[ended]
        if len(index) == len(ended):
            break
        rows.keep(~ended)
    return found
