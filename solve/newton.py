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

    def times(self, jacobian: np.ndarray, step: np.ndarray, transposed: bool = False) -> np.ndarray:
        into, source, size = (self.columns, self.rows, self.n) if transposed else (self.rows, self.columns, self.k)
        targets = into + size * np.arange(len(step))[:, None]
        sums = np.bincount(targets.ravel(), (jacobian * step[:, source]).ravel(), size * len(step))
        return sums.reshape(len(step), size)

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


@np.errstate(all="ignore")
def newton(program: Program, instances: Instances, start: np.ndarray) -> Stationary:
    """Iterate from `start`. Integer variables keep their starting values."""
    if _System not in program.cache:
        program.cache[_System] = _System(program)
    system: _System = program.cache[_System]
    count, n, total = len(program.constraints), system.n, len(start)
    z = np.where(program.integer, np.round(start), start)
    least = np.where(program.integer, z, instances.lower[:, count:])
    most = np.where(program.integer, z, instances.upper[:, count:])
    z = np.clip(z, least, most)
    lower = _beside(instances.lower[:, :count], least)[:, system.kept]
    upper = _beside(instances.upper[:, :count], most)[:, system.kept]
    side = np.zeros((total, system.k), int)  # -1 at the lower bound, 1 at the upper, 0 inactive
    multipliers = np.zeros((total, system.k))
    optimal, used = np.zeros(total, bool), np.zeros(total, int)
    live, before, releasing = np.arange(total), np.zeros(total), np.zeros(total, bool)

    for iteration in range(MOST_ITERATIONS):
        point, inputs, low, high, old = z[live], instances.inputs[live], lower[live], upper[live], multipliers[live]
        _, gradient, g, jacobian = program.first_order(point, inputs)
        g = _beside(g, point[:, program.bounded])
        jacobian = _beside(jacobian, np.ones((len(live), len(program.bounded))))
        # A constraint that is violated becomes active, unless it was just released and no step has followed.
        margin = NEAR if iteration == 0 else np.where(releasing[live], -np.inf, -1e-10)[:, None]
        equal = low == high
        at = np.where(side[live] != 0, side[live], np.where(equal | (g < low + margin), -1, 1 * (g > high - margin)))
        active = at != 0
        residual = np.where(active, g - np.where(at < 0, low, high), 0.0)
        normals = jacobian * active[:, system.rows]
        slope = gradient + system.times(normals, old, transposed=True)
        size = np.maximum(np.abs(point), 1)
        diagonal = _beside(TINY / size**2, np.where(active, -TINY, -1.0))
        if iteration == 0:  # least-squares multipliers first, since the Hessian depends on them
            diagonal[:, :n] = 1
            solution = system.solve(
                np.zeros((len(live), len(system.hessian_at[0]))), normals, diagonal, -_beside(slope, 0 * residual)
            )
            side[live], multipliers[live] = at, np.where(np.isfinite(solution), solution, 0)[:, n:]
            continue
        (hessian,) = program.hessian(point, inputs, np.ones((len(live), 1)), old[:, :count])
        solution = system.solve(hessian, normals, diagonal, -_beside(slope, residual))
        step, new = solution[:, :n], (old + solution[:, n:]) * active
        length = np.abs(step / size).max(1, initial=0)

        # Release the constraint that pulls most in the wrong direction, instead of stepping.
        pull = np.where(equal, 0.0, new * at)
        released = (pull < -STRONG) & (pull <= 0.3 * pull.min(1, initial=0)[:, None])
        holding = released.any(1)
        change = system.times(jacobian, step)
        # A step may pass a bound by rounding's worth, or a redundant constraint would block and be released for ever.
        room = np.where(active | (change == 0), np.inf, (np.where(change < 0, low - 1e-11, high + 1e-11) - g) / change)
        fraction = np.minimum(np.minimum(1, 0.6 / length), np.maximum(room.min(1, initial=np.inf), 0))
        fraction = np.where(holding, 0.0, fraction)
        blocked = (room <= fraction[:, None]) & ~holding[:, None]
        side[live] = np.where(released, 0, np.where(blocked, np.where(change < 0, -1, 1), at))
        multipliers[live] = np.where(released, 0.0, old + fraction[:, None] * (new - old))

        stationary = np.abs(slope * size).max(1, initial=0) < 1e-12
        violation = np.abs(residual).max(1, initial=0)
        # Once steps shrink quadratically, the error after a step of 3e-6 is about 1e-11.
        settled = ((length < 1e-7) & (violation < 1e-8)) | (
            (length < np.minimum(3e-6, 0.01 * before[live])) & (violation < 1e-5)
        )
        done = settled | (stationary & (violation < 1e-8))
        done &= ~holding & (stationary | ~blocked.any(1)) & np.isfinite(length)
        fraction = np.where(done & ~settled, 0.0, fraction)
        moved, reached = fraction[:, None] * step, g + fraction[:, None] * change
        done &= (active | ((reached > low - 1e-9) & (reached < high + 1e-9))).all(1)
        z[live] = (point + np.where(np.isfinite(moved), moved, 0)).clip(least[live], most[live])
        used[live], before[live], releasing[live] = iteration, fraction * length, holding
        if done.any():
            binding = (equal | (np.abs(new) > STRONG))[done]
            optimal[live[done]] = system.curves_upwards(hessian[done], jacobian[done] * binding[:, system.rows])
        # A long step along which the objective curves down leads uphill, perhaps to a worse optimum.
        curvature = (residual * solution[:, n:]).sum(1) - (slope * step).sum(1)
        uphill = (curvature < 0) & (length > 1e-3) & (violation < 1e-3) & ~holding
        live = live[~done & ~uphill & np.isfinite(length)]
        if not len(live):
            break

    at_bound = side[:, count:]
    exact = np.where(at_bound < 0, lower[:, count:], np.where(at_bound > 0, upper[:, count:], z[:, program.bounded]))
    z[:, program.bounded] = np.where(optimal[:, None], exact, z[:, program.bounded])
    every = np.zeros((total, count + n))
    every[:, system.kept] = multipliers
    return Stationary(z, every, optimal, used)
