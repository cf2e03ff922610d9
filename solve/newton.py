"""Newton's method on the optimality conditions, with an active set, for many rows at once.

It confirms and sharpens every solver's answer, and from a good start it is a solver in its own right.
A point is accepted only if it is feasible and stationary, its multipliers have the right signs, and
the Hessian curves upwards along the active constraints.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .program import Instances, Program

DENSE_UP_TO = 110  # unknowns; beyond it, rows are solved one by one with sparse matrices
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


class _System:
    """The sparsity of the Newton system, with the variables' bounds as further constraints."""

    def __init__(self, program: Program) -> None:
        count = len(program.constraints)
        self.n = len(program.variables)
        self.kept = np.concatenate([np.arange(count), count + program.bounded])
        self.k = len(self.kept)
        self.rows = np.concatenate([program.jacobian_at[0], np.arange(count, self.k)])
        self.columns = np.concatenate([program.jacobian_at[1], program.bounded])
        self.hessian_at = program.hessian_at
        self.below = (
            np.concatenate([program.hessian_at[0], self.n + self.rows]),
            np.concatenate([program.hessian_at[1], self.columns]),
        )

    def times(self, jacobian: np.ndarray, step: np.ndarray) -> np.ndarray:
        targets = self.rows + self.k * np.arange(len(step))[:, None]
        sums = np.bincount(targets.ravel(), (jacobian * step[:, self.columns]).ravel(), self.k * len(step))
        return sums.reshape(len(step), self.k)

    def solve(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray, side: np.ndarray) -> np.ndarray:
        entries, (rows, columns), size = _beside(hessian, jacobian), self.below, self.n + self.k
        if size <= DENSE_UP_TO:
            matrices = np.zeros((len(side), size, size))
            matrices[:, rows, columns] = matrices[:, columns, rows] = entries
            matrices.reshape(len(side), -1)[:, :: size + 1] += diagonal
            try:
                return np.linalg.solve(matrices, side[..., None])[..., 0]
            except np.linalg.LinAlgError:
                pass  # one row is singular; the loop finds which
        from scipy.sparse.linalg import splu

        steps = np.full_like(side, np.nan)
        for row in range(len(side)):
            try:
                steps[row] = splu(_symmetric(entries[row], self.below, diagonal[row])).solve(side[row])
            except RuntimeError:
                continue
        return steps

    def curves_upwards(self, hessian: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Whether H is positive semidefinite where J·d = 0: then H + ρJ'J is definite for a large ρ."""
        size = np.maximum(np.abs(hessian).max(1, initial=0), 1e-3)
        hessian, rho, slack = hessian / size[:, None], 1e8, 1e-6
        if self.n + self.k <= DENSE_UP_TO:
            matrices, normals = np.zeros((len(size), self.n, self.n)), np.zeros((len(size), self.k, self.n))
            matrices[:, self.hessian_at[0], self.hessian_at[1]] = hessian
            normals[:, self.rows, self.columns] = jacobian
            return np.linalg.eigvalsh(matrices + rho * normals.transpose(0, 2, 1) @ normals).min(1, initial=0) > -slack
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        verdicts = np.zeros(len(size), bool)
        for row in range(len(size)):
            normal = csc_array((jacobian[row], (self.rows, self.columns)), shape=(self.k, self.n))
            matrix = _symmetric(hessian[row], self.hessian_at, np.full(self.n, slack)) + rho * normal.T @ normal
            try:  # without pivoting, the pivots have the signs of the eigenvalues
                factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            except RuntimeError:
                continue
            verdicts[row] = (factors.U.diagonal() > 0).all()
        return verdicts


def _beside(*tables: np.ndarray) -> np.ndarray:
    """As np.hstack, whose checks cost more than the work does here."""
    return np.concatenate(tables, 1)


def _symmetric(entries: np.ndarray, at: tuple[np.ndarray, ...], diagonal: np.ndarray) -> Any:
    from scipy.sparse import csc_array

    (rows, columns), every = at, np.arange(len(diagonal))
    off = rows != columns
    places = np.concatenate([rows, columns[off], every]), np.concatenate([columns, rows[off], every])
    return csc_array((np.concatenate([entries, entries[off], diagonal]), places), shape=(len(every),) * 2)


class _Rows:
    """The rows that are still iterating. Every attribute is an array with one row for each."""

    def __init__(self, program: Program, system: _System, instances: Instances, start: np.ndarray) -> None:
        count, total = len(program.constraints), len(start)
        self.index, self.inputs, self.weight = np.arange(total), instances.inputs, np.ones((total, 1))
        self.least, self.most = instances.lower[:, count:], instances.upper[:, count:]
        if program.integer.any():
            self.least, self.most = (np.where(program.integer, start.round(), end) for end in (self.least, self.most))
        self.z = start.clip(self.least, self.most)
        self.low = _beside(instances.lower[:, :count], self.least[:, program.bounded])
        self.high = _beside(instances.upper[:, :count], self.most[:, program.bounded])
        self.equal = self.low == self.high
        self.multipliers = np.zeros((total, system.k))
        self.before = np.zeros(total)  # the length of the last step

        # Least-squares multipliers come first, since the Hessian depends on them.
        hessian, slope, g, jacobian = program.second_order(self.z, self.inputs, self.weight, self.multipliers)
        # -1 at the lower bound, 1 at the upper, 0 inactive
        self.side = np.where(self.equal | (g < self.low + NEAR), -1, 1 * (g > self.high - NEAR))
        active = self.side != 0
        diagonal = _beside(np.ones_like(slope), np.where(active, -TINY, -1.0))
        normals, right = jacobian * active[:, system.rows], _beside(-slope, self.multipliers)
        solution = system.solve(np.zeros_like(hessian), normals, diagonal, right)[:, system.n :]
        self.multipliers = np.where(np.isfinite(solution), solution, 0)

    def keep(self, rows: np.ndarray) -> None:
        vars(self).update({name: array[rows] for name, array in vars(self).items()})

    def change_sides(self, g: np.ndarray, change: np.ndarray, new: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        """Update the active set for a step that changes g by `change`. Returns the fraction of it to take."""
        # Release the constraints that pull most in the wrong direction, instead of stepping.
        pull = np.where(self.equal, 0.0, new * self.side)
        released = (pull < -STRONG) & (pull <= 0.3 * pull.min(1, initial=0)[:, None])
        holding = released.any(1)[:, None]
        # A step may pass a bound by rounding's worth, or a redundant constraint would block and be released for ever.
        room = (np.where(change < 0, self.low - 1e-11, self.high + 1e-11) - g) / change
        room = np.where((self.side != 0) | (change == 0), np.inf, room)
        fraction = np.where(holding, 0.0, np.minimum(fraction, np.maximum(room.min(1, initial=np.inf), 0)[:, None]))
        reached = g + fraction * change
        blocked = np.where(room <= fraction, np.where(change < 0, -1, 1), 0)
        violated = np.where(reached < self.low - 1e-10, -1, 1 * (reached > self.high + 1e-10))
        entering = np.where(holding, 0, np.where(blocked != 0, blocked, violated))
        self.side = np.where(released, 0, np.where(self.side != 0, self.side, entering))
        return fraction


@np.errstate(all="ignore")
def newton(program: Program, instances: Instances, start: np.ndarray) -> Stationary:
    """Iterate from `start`. Integer variables keep their starting values."""
    if _System not in program.cache:
        program.cache[_System] = _System(program)
    system: _System = program.cache[_System]
    count, n, total = len(program.constraints), system.n, len(start)
    rows = _Rows(program, system, instances, start)
    found = Stationary(rows.z.copy(), np.zeros((total, count + n)), np.zeros(total, bool), np.zeros(total, int))

    for iteration in range(1, MOST_ITERATIONS + 1):
        hessian, slope, g, jacobian = program.second_order(rows.z, rows.inputs, rows.weight, rows.multipliers)
        side, active, size = rows.side, rows.side != 0, np.maximum(np.abs(rows.z), 1)
        residual = np.where(active, g - np.where(side < 0, rows.low, rows.high), 0.0)
        diagonal = _beside(TINY / size**2, np.where(active, -TINY, -1.0))
        solution = system.solve(hessian, jacobian * active[:, system.rows], diagonal, -_beside(slope, residual))
        step, shift = solution[:, :n], solution[:, n:]
        length, violation = np.abs(step / size).max(1, initial=0), np.abs(residual).max(1, initial=0)

        # Once steps shrink quadratically, the error after a step of 3e-6 is about 1e-11.
        settled = (length < np.minimum(3e-6, np.maximum(1e-7, 0.01 * rows.before))) & (violation < 1e-6)
        flat = (np.abs(slope * size).max(1, initial=0) < 1e-12) & (violation < 1e-8) & ~settled
        fraction = (~flat * np.minimum(1, 0.6 / length))[:, None]
        change, new = system.times(jacobian, step), rows.multipliers + shift
        reached, unchanged = g + fraction * change, True
        if np.where(active, ~rows.equal & (new * side < -STRONG), (reached < rows.low) | (reached > rows.high)).any():
            fraction = rows.change_sides(g, change, new, fraction)
            unchanged = (rows.side == side).all(1)
        rows.multipliers = (rows.multipliers + fraction * shift) * (rows.side != 0)
        rows.z, rows.before = (rows.z + fraction * step).clip(rows.least, rows.most), fraction[:, 0] * length

        # A step that settles by the regularisation alone leaves a constraint unmet.
        done = ((settled & (np.abs(residual + change * active).max(1, initial=0) < 1e-8)) | flat) & unchanged
        # A long step along which the objective curves down leads uphill, perhaps to a worse optimum.
        uphill = (length > 1e-3) & (violation < 1e-3) & unchanged & ((residual * shift).sum(1) < (slope * step).sum(1))
        ended = done | uphill | ~np.isfinite(length) | (iteration == MOST_ITERATIONS)
        if not ended.any():
            continue
        if done.any():
            binding = (rows.equal | (np.abs(new) > STRONG))[done]
            found.optimal[rows.index[done]] = system.curves_upwards(
                hessian[done], jacobian[done] * binding[:, system.rows]
            )
        at, z = rows.side[:, count:], rows.z.copy()
        z[:, program.bounded] = np.where(
            at == 0, z[:, program.bounded], np.where(at < 0, rows.low[:, count:], rows.high[:, count:])
        )
        index = rows.index[ended]
        found.z[index], found.iterations[index] = z[ended], iteration
        found.multipliers[index[:, None], system.kept] = rows.multipliers[ended]
        if ended.all():
            break
        rows.keep(~ended)
    return found
