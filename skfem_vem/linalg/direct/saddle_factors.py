"""Reused factors for saddle-point matrices, which conjugate gradients cannot solve."""

from contextlib import suppress
from functools import partial

from ..._types import Floats, Sparse
from ..krylov import gmres
from ..residuals import SLACK
from .factors import Inverse
from .reused_factors import MAX_ITERATIONS, ReusedFactors

# The bulk modulus magnifies an error of volume. In a thin part that turns far, even a residual of
# 1e-10 can double the count of Newton's steps. Old factors serve only once those are short.
_BY_NEW_FACTORS, _BY_OLD_FACTORS = 1e-12, 1e-8


class SaddleFactors(ReusedFactors):
    """Factors that are old, or in single precision, precondition GMRES and tell the inertia."""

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
        found = gmres(partial(self.times, matrix), b, aim, MAX_ITERATIONS, inverse.times)
        return found.x if self.is_good(matrix, found.x, b, SLACK * tolerance) else None
