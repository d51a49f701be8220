"""Solves with large matrices of one sparsity pattern, whose factors serve for more than one."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Literal, NamedTuple
from weakref import ref

import numpy as np
from scipy.sparse import csr_matrix

from ..._runtime.memory import has_room
from ..._runtime.threads import in_background
from ..._types import Floats, Indices, Mask, Pattern, Sparse
from ..krylov import conjugate_gradients, gmres
from ..residuals import FINEST, SLACK
from ..vectors import dot, norm
from . import rslab_calls
from .cholesky import Cholesky
from .factors import Inverse, Method
from .ldl import Ldl, SingleLdl
from .solver import DirectSolver, UserSolver
from .superlu import superlu_bytes

# The factors that are tried first: our own in 2D or a library's, both stored in single precision,
# or a library's in double precision.
Factorization = Literal["cholesky", "single", "double"]

_MAX_ITERATIONS = 8  # a factorization costs about as much
_MAX_GMRES = 20  # iterations, which cost less than the analysis and the factors of an LU
_RATE_PER_DRIFT = 30  # an iteration leaves about this many times the diagonal's relative change
_SAME_MATRIX = 1e-3  # a change of the diagonal small enough for old factors to tell stability
_AGREEMENT = 0.02  # of a soft mode's energy; factors that miss it by less have its sign
_WARM_UP = 2  # iterations of conjugate gradients, which are the fewest that tell a rate
_RECURRENCE_SLACK = 2  # the true residual may exceed the one that conjugate gradients track
# Stiff parts fill the residual and hide the rest, so new factors go as far as exact ones would.
_AS_IF_EXACT = 1e-8
# Of saddle-point matrices. The bulk modulus magnifies an error of volume, so in a thin part even
# 1e-10 can double the count of Newton's steps. Old factors serve only once those are short.
_BY_NEW_FACTORS, _BY_OLD_FACTORS = 1e-12, 1e-8
_FACTORS_FRACTION = 3 / 4  # of the memory; the terms and two tangents need the rest


class _Factored(NamedTuple):
    inverse: Inverse
    matrix: Callable[[], Sparse | None]  # a weak reference
    diagonal: Floats
    is_single: bool


class ReusedFactors(DirectSolver):
    """Factors precondition conjugate gradients for as long as that is cheaper than new ones.

    They are in single precision until that proves too little. Factors that would not fit in memory
    raise ``MemoryError`` before they are begun.

    Args:
        pattern: The ``(indptr, indices)`` of every matrix, which are analysed once.
        is_stiff: Whether some parts of the matrices are far stiffer than the rest.
        memory: The bytes that the process may use. Each factorization also checks what is free.
    """

    def __init__(
        self,
        free: Mask,
        dim: int,
        user_solver: UserSolver | None,
        bordered: bool,
        pattern: Pattern,
        factorization: Factorization,
        is_stiff: bool,
        memory: float,
    ) -> None:
        super().__init__(free, dim, user_solver, bordered)
        self._pattern, self._is_stiff = pattern, is_stiff
        self._is_single = factorization != "double"
        self._memory, self._budget = memory, _FACTORS_FRACTION * memory
        self._factored: _Factored | None = None
        self._of_triangle: _Factored | None = None  # for an unsymmetric matrix
        self._is_nearly_symmetric = not bordered  # a continuation solves with each many times

        # Each method's analysis waits for its first use, but that of the likely one begins now.
        # It has one thread, so it runs beside the first assembly.
        begun = cache if user_solver else in_background
        self._single: Callable[[], Method]
        if factorization == "cholesky":
            self._ldl: Callable[[], Ldl] = cache(partial(Ldl, pattern, free, dim))
            self._single = begun(partial(Cholesky, pattern, free))
        else:
            rslab_calls.load()
            ldl = self._ldl = begun(partial(Ldl, pattern, free, dim))
            self._single = lambda: SingleLdl(ldl())

    @property
    def can_factorize(self) -> bool:
        try:
            needed = self._ldl().peak_bytes()
        except MemoryError:  # even for the analysis
            return False
        # New factors take the place of those that are held.
        return needed <= self._budget and (
            bool(self._factored or self._of_triangle) or has_room(needed)
        )

    def is_definite(self, matrix: Sparse) -> bool:
        is_close = self._factored and np.abs(self._drift(matrix)).max() <= _SAME_MATRIX
        if self._factored and is_close and self._proves_definite(self._factored.inverse, matrix):
            return True
        with suppress(RuntimeError):
            if self._tries_single and len(self.free):
                inverse = self.inverse(matrix, single=True)
                if self._proves_definite(inverse, matrix):
                    return True
        return super().is_definite(matrix)

    @property
    def _tries_single(self) -> bool:
        """Whether to try single precision: not after an indefinite matrix, as more may follow."""
        return self._is_single and (self._factored is None or self._factored.inverse.is_definite)

    def _proves_definite(self, inverse: Inverse, matrix: Sparse) -> bool:
        """Whether factors in single precision, or a step old, prove the matrix definite.

        They must agree with it on its softest modes, which could have changed their sign.
        """
        if not inverse.is_definite:
            return False
        b = inverse.times(self.expanded(np.random.default_rng(0).normal(size=len(self.free))))
        x = inverse.times(b)
        return abs(dot(x, self.times(matrix, x) - b)) < _AGREEMENT * dot(x, b)

    def _drift(self, matrix: Sparse) -> Floats:
        """The relative change of the diagonal since the factorization."""
        assert self._factored is not None
        return matrix.data.take(self._on_diagonal) / self._factored.diagonal - 1

    @cached_property
    def _on_diagonal(self) -> Indices:
        """Where the free DOFs' diagonal entries are in a matrix's data."""
        starts, columns = self._pattern
        places = np.arange(len(columns), dtype=starts.dtype)
        return csr_matrix((places, columns, starts), (len(starts) - 1,) * 2).diagonal()[self.free]

    def by_iteration(self, matrix: Sparse, b: Floats, tolerance: float) -> Floats | None:
        x = None
        if self._factored is not None:
            drift = norm(self._drift(matrix)) / len(self.free) ** 0.5
            if min(_RATE_PER_DRIFT * drift, 1) ** _MAX_ITERATIONS <= tolerance:
                x = self._preconditioned(self._factored.inverse, matrix, b, tolerance, tolerance)
        if x is None and self._tries_single:
            aim = min(tolerance, _AS_IF_EXACT) if self._is_stiff else tolerance
            with suppress(RuntimeError):
                inverse = self.inverse(matrix, single=True)
                x = self._preconditioned(inverse, matrix, b, tolerance, aim)
                self._is_single = x is not None
        return x

    def by_gmres(self, matrix: Sparse, b: Floats, tolerance: float) -> Floats | None:
        """A follower load leaves a tangent nearly symmetric, so its upper triangle will do."""
        if not self._is_nearly_symmetric:
            return None
        with suppress(RuntimeError):
            if self._of_triangle is None or self._of_triangle.matrix() is not matrix:
                self.inverse(matrix)
                self._of_triangle, self._factored = self._factored, None  # it tells no inertia
            assert self._of_triangle is not None
            inverse = self._of_triangle.inverse.times
            x = gmres(partial(self.times, matrix), b, FINEST, _MAX_GMRES, inverse).x
            if self.is_good(matrix, x, b, SLACK * FINEST):
                return x
        self._is_nearly_symmetric = False
        return None

    def by_pivoting(self, matrix: Sparse, b: Floats) -> Iterator[Floats]:
        if superlu_bytes(len(self.free), matrix.nnz, self.dim) <= self._budget:
            yield from super().by_pivoting(matrix, b)

    def forget(self) -> None:
        super().forget()
        self._factored = self._of_triangle = None

    def inverse(self, matrix: Sparse, single: bool = False) -> Inverse:
        known = self._factored
        if known and known.matrix() is matrix and (single or not known.is_single):
            return known.inverse
        del known  # so that two sets of factors never take memory at once
        self.forget()
        method = self._single() if single else self._ldl()
        self._require_memory(method.peak_bytes())
        inverse = method.inverse(matrix)
        diagonal = matrix.data.take(self._on_diagonal)
        diagonal[diagonal == 0] = np.inf
        self._factored = _Factored(inverse, ref(matrix), diagonal, single)
        return inverse

    def _require_memory(self, needed: float) -> None:
        if needed > self._budget:
            raise MemoryError(
                f"Factorizing the tangent of {len(self.free):,} DOFs would take "
                f"{needed / 1e9:.2g} GB, and this process may use {self._memory / 1e9:.2g} GB in "
                "all. Use a coarser mesh or a symmetry, or give an iterative linear_solver."
            )

    def _preconditioned(
        self, inverse: Inverse, matrix: Sparse, b: Floats, tolerance: float, aim: float
    ) -> Floats | None:
        """Conjugate gradients towards ``aim``, given up once they promise to take too long."""
        reached, size = list[float](), norm(b)

        def is_over(r: Floats, _: float) -> bool:
            reached.append(norm(r) / size)
            if reached[-1] <= aim or len(reached) <= _WARM_UP:
                return reached[-1] <= aim
            rate = min(reached[-1] / reached[-1 - _WARM_UP], 1) ** (1 / _WARM_UP)
            return reached[-1] * rate ** (_MAX_ITERATIONS - len(reached)) > aim

        times = partial(self.times, matrix)
        x = conjugate_gradients(times, inverse.times, b, is_over, _MAX_ITERATIONS).x
        return x if self.is_good(matrix, x, b, _RECURRENCE_SLACK * tolerance) else None


class SaddleFactors(ReusedFactors):
    """For saddle-point matrices, the factors precondition GMRES, and tell the inertia."""

    @property
    def _tries_single(self) -> bool:
        return self._is_single

    def by_iteration(self, matrix: Sparse, b: Floats, tolerance: float) -> Floats | None:
        return super().by_iteration(matrix, b, min(tolerance, _BY_OLD_FACTORS))

    def negatives(self, matrix: Sparse) -> int:
        times = partial(self.times, matrix)
        if self._factored and self._factored.inverse.is_near(times, matrix.shape[0]):
            return self._factored.inverse.negatives
        with suppress(RuntimeError):
            if self._is_single:
                inverse = self.inverse(matrix, single=True)
                if inverse.is_near(times, matrix.shape[0]):
                    return inverse.negatives
        return super().negatives(matrix)

    def _preconditioned(
        self, inverse: Inverse, matrix: Sparse, b: Floats, tolerance: float, aim: float
    ) -> Floats | None:
        if self._factored and self._factored.matrix() is matrix:
            aim = _BY_NEW_FACTORS
        found = gmres(partial(self.times, matrix), b, aim, _MAX_ITERATIONS, inverse.times)
        return found.x if self.is_good(matrix, found.x, b, SLACK * tolerance) else None
