"""Linear solves for a sequence of matrices with one sparsity pattern."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import rslab
from scipy.sparse import csc_matrix, csr_matrix

from .._types import Array, Sparse

UserSolver = Callable[[Sparse, Array], Array]

# Below this many unknowns a factorization costs less than the iterations that would save it.
_REUSE_FROM = 4_000
_MAX_REUSE_ITERATIONS = 12
_GOOD_RESIDUAL = 1e-6
_BACKWARD_ERROR = 1e-13


class LinearSolver:
    """Solves ``K x = b`` on the free unknowns, with ``x = 0`` on the rest, and checks the result.

    The pattern is analysed once. A factorization is kept as the preconditioner of conjugate
    gradients for as long as that is cheaper than a new one. A poor result falls back to SuperLU.
    """

    def __init__(self, free: Array, user_solver: UserSolver | None = None) -> None:
        self.free, self.user_solver = np.flatnonzero(free), user_solver
        self._is_free = free
        self._analysis: Any = None
        self._factor: Any = None

    def solve(self, matrix: Sparse, rhs: Array, tolerance: float, symmetric: bool = True) -> Array | None:
        """The solution, at least to the relative ``tolerance``; None if the matrix is singular."""
        b = rhs[self.free]
        if not b.any():
            return np.zeros(len(rhs))
        methods = [self._factored if symmetric else self._unsymmetric, self._superlu]
        if self.user_solver is not None:
            methods.insert(0, self._by_user)
        elif symmetric and self._factor is not None and len(b) >= _REUSE_FROM:
            x = self._preconditioned(matrix, b, tolerance)
            if x is not None:
                return self._spread(x)
        for method in methods:
            try:
                x = method(matrix, b)
            except RuntimeError:  # a zero pivot
                if method == self._by_user:
                    raise
                continue
            if self._is_good(matrix, x, b, 1e-3 if method == self._by_user else _GOOD_RESIDUAL):
                return self._spread(x)
            if method == self._by_user:
                warnings.warn("linear_solver left a large residual; the built-in one took over.", stacklevel=2)
        return None

    def negative_eigenvalues(self, matrix: Sparse) -> int | None:
        """The count from the inertia of a symmetric matrix's factors; None if it is singular."""
        if not len(self.free):
            return 0
        try:
            self._factorize(matrix)
        except RuntimeError:
            return None
        return self._factor.inertia[1]

    def _spread(self, x: Array) -> Array:
        full = np.zeros(len(self._is_free))
        full[self.free] = x
        return full

    def _times(self, matrix: Sparse, x: Array) -> Array:
        return (matrix @ self._spread(x))[self.free]

    def _is_good(self, matrix: Sparse, x: Array, b: Array, tolerance: float) -> bool:
        if not np.isfinite(x).all():
            return False
        residual = np.linalg.norm(b - self._times(matrix, x))
        if residual <= tolerance * np.linalg.norm(b):
            return True
        # An ill-conditioned matrix allows no better than a small backward error.
        allowed = _BACKWARD_ERROR * np.linalg.norm(matrix.diagonal()[self.free] * x)
        return bool(residual <= min(allowed, 0.1 * np.linalg.norm(b)))

    def _block(self, matrix: Sparse) -> Sparse:
        return csr_matrix(matrix[self.free][:, self.free])

    def _by_user(self, matrix: Sparse, b: Array) -> Array:
        assert self.user_solver is not None
        return np.asarray(self.user_solver(self._block(matrix), b.copy()), dtype=float).reshape(b.shape)

    def _superlu(self, matrix: Sparse, b: Array) -> Array:
        from scipy.sparse.linalg import splu

        return splu(self._block(matrix).tocsc()).solve(b)

    def _unsymmetric(self, matrix: Sparse, b: Array) -> Array:
        return rslab.lu(self._block(matrix)).solve(b, refine=1)

    def _factored(self, matrix: Sparse, b: Array) -> Array:
        self._factorize(matrix)
        x = self._factor.solve(b)
        if not self._is_good(matrix, x, b, _GOOD_RESIDUAL):
            x += self._factor.solve(b - self._times(matrix, x))
        return x

    def _factorize(self, matrix: Sparse) -> None:
        self._factor = None  # free it before the next one is made
        if self._analysis is None:
            self._analyse(matrix)
        self._factor = self._analysis.factor(matrix.data[self._triangle])

    def _analyse(self, matrix: Sparse) -> None:
        # The rows of the upper triangle are the columns of the lower one, which rslab wants.
        size = len(self.free)
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
        kept = (matrix.indices >= rows) & self._is_free[rows] & self._is_free[matrix.indices]
        self._triangle = np.flatnonzero(kept).astype(matrix.indptr.dtype)
        new_index = (np.cumsum(self._is_free) - 1).astype(np.int32)
        starts = np.searchsorted(self._triangle, matrix.indptr[self.free])
        lower = csc_matrix(
            (matrix.data[kept], new_index[matrix.indices[kept]], np.append(starts, kept.sum())), (size, size)
        )
        self._analysis = rslab.analyze(lower, path="ldlt", ordering="amd")

    def _preconditioned(self, matrix: Sparse, b: Array, tolerance: float) -> Array | None:
        """Conjugate gradients, given up as soon as they promise to take too long."""
        x, r, size = np.zeros(len(b)), b.copy(), np.linalg.norm(b)
        direction, previous = np.zeros(len(b)), 1.0
        for iteration in range(1, _MAX_REUSE_ITERATIONS + 1):
            z = self._factor.solve(r)
            product = r @ z
            direction = z + product / previous * direction
            image = self._times(matrix, direction)
            curvature = direction @ image
            if not (product > 0 and curvature > 0):
                return None
            x += product / curvature * direction
            r -= product / curvature * image
            previous, reached = product, np.linalg.norm(r) / size
            if reached <= tolerance:
                return x if self._is_good(matrix, x, b, 2 * tolerance) else None
            if iteration >= 3 and reached > tolerance ** ((iteration - 2) / _MAX_REUSE_ITERATIONS):
                return None
        return None
