"""The linear algebra of the optimality conditions: dense for many small rows at once, sparse for large ones."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..native import captured
from .kernel import beside
from .program import Program

DENSE_UP_TO = 110  # unknowns; beyond it, rows are solved one by one with sparse matrices


class _Symmetric:
    """Symmetric matrices of one pattern, from the entries of a triangle and a diagonal to add, a row for each."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.size, self.below, self.above = size, rows * size + columns, columns * size + rows

    def dense(self, entries: np.ndarray, diagonal: Any) -> np.ndarray:
        matrices = np.zeros((len(entries), self.size**2))
        matrices[:, self.below] = matrices[:, self.above] = entries
        matrices[:, :: self.size + 1] += diagonal
        return matrices.reshape(len(entries), self.size, self.size)

    @cached_property
    def _compressed(self) -> tuple[np.ndarray, ...]:
        """Which entries are off the diagonal, where each number goes among the nonzeros, and their CSC indices."""
        off = np.flatnonzero(self.below != self.above)
        places = np.concatenate([self.below, self.above[off], np.arange(self.size) * (self.size + 1)])
        places, targets = np.unique(places, return_inverse=True)
        starts = np.searchsorted(places, np.arange(self.size + 1) * self.size)
        return off, targets, (places % self.size).astype(np.int32), starts.astype(np.int32)

    def sparse(self, entries: np.ndarray, diagonal: np.ndarray) -> Any:
        """A single matrix."""
        from scipy.sparse import csc_array

        off, targets, indices, starts = self._compressed
        nonzeros = np.bincount(targets, np.concatenate([entries, entries[off], diagonal]))
        return csc_array((nonzeros, indices, starts), shape=(self.size, self.size))


class System:
    """The Newton system of a program with n variables and k constraints, which include the variables' bounds."""

    def __init__(self, program: Program) -> None:
        count = len(program.constraints)
        self.kept = np.concatenate([np.arange(count), count + program.bounded])
        self.n, self.k = len(program.variables), len(self.kept)
        self.rows = np.concatenate([program.jacobian_at[0], np.arange(count, self.k)])
        self.columns = np.concatenate([program.jacobian_at[1], program.bounded])
        down, across = program.hessian_at
        self._hessian = _Symmetric(down, across, self.n)
        self._whole = _Symmetric(np.append(down, self.n + self.rows), np.append(across, self.columns), self.n + self.k)
        self._dense = self.n + self.k <= DENSE_UP_TO

    def times(self, jacobian: np.ndarray, step: np.ndarray) -> np.ndarray:
        total = len(step)
        targets = self.rows if total == 1 else (self.rows + self.k * np.arange(total)[:, None]).ravel()
        sums = np.bincount(targets, (jacobian * step.take(self.columns, 1)).ravel(), self.k * total)
        return sums.reshape(total, self.k)

    def solve(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray, side: np.ndarray) -> np.ndarray:
        """A singular row gives NaN."""
        entries = beside(hessian, jacobian)
        if self._dense:
            try:
                return np.linalg.solve(self._whole.dense(entries, diagonal), side[..., None])[..., 0]
            except np.linalg.LinAlgError:
                pass  # one row is singular; the loop finds which
        from scipy.sparse.linalg import splu

        steps = np.full_like(side, np.nan)
        for row in range(len(side)):
            with captured(), suppress(RuntimeError):  # on a singular matrix, SuperLU's BLAS may print too
                steps[row] = splu(self._whole.sparse(entries[row], diagonal[row])).solve(side[row])
        return steps

    def curves_upwards(self, hessian: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Whether H is positive semidefinite where J·d = 0: then H + ρJ'J is definite for a large ρ."""
        hessian, rho, slack = hessian / np.abs(hessian).max(1, initial=1e-3, keepdims=True), 1e8, 1e-6
        if self._dense:
            normals = np.zeros((len(hessian), self.k, self.n))
            normals[:, self.rows, self.columns] = jacobian
            matrices = self._hessian.dense(hessian, slack) + rho * normals.transpose(0, 2, 1) @ normals
            return np.linalg.eigvalsh(matrices).min(1, initial=np.inf) > 0
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        verdicts = np.zeros(len(hessian), bool)
        for row in range(len(hessian)):
            normal = csc_array((jacobian[row], (self.rows, self.columns)), shape=(self.k, self.n))
            matrix = self._hessian.sparse(hessian[row], np.full(self.n, slack)) + rho * normal.T @ normal
            try:  # without pivoting, the pivots have the signs of the eigenvalues
                factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            except RuntimeError:
                continue
            verdicts[row] = (factors.U.diagonal() > 0).all()
        return verdicts
