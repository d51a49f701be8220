"""Sparse factorizations: by rslab, and by SciPy's SuperLU wherever rslab is missing or fails.

Each raises ``RuntimeError`` at a zero pivot, and ``MemoryError`` if the factors do not fit.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from operator import attrgetter
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.sparse import csc_matrix

from ..._types import Floats, Sparse
from ..vectors import norm
from . import rslab_calls
from .rslab_calls import Numeric, RslabFailure, guarded
from .superlu import SuperLU, SuperLUAnalysis, SymmetricSuperLU

Result = TypeVar("Result")
Substitute = TypeVar("Substitute", bound=SuperLU)
_CONTRACTION = 0.1  # of the error in a round of iterative refinement; from 1 on it would diverge


class Inverse(NamedTuple):
    """The inverse of a symmetric matrix's free block. Vectors have all DOFs; the others get 0."""

    times: Callable[[Floats], Floats]
    is_definite: bool
    negatives: int  # among the eigenvalues

    def is_near(self, times: Callable[[Floats], Floats], size: int) -> bool:
        """Whether iterative refinement converges fast for the matrix of that product.

        It then has the inertia of the factors. A random force brings out the softest modes, and
        one that had changed its sign would grow in each round.
        """
        error = self.times(np.random.default_rng(0).normal(size=size))
        for _ in range(2):
            before, error = norm(error), error - self.times(times(error))
            if not norm(error) <= _CONTRACTION * before:
                return False
        return True


class Method(Protocol):
    """A way to factorize the free block of symmetric matrices with one pattern."""

    def peak_bytes(self) -> float: ...

    def inverse(self, matrix: Sparse) -> Inverse:
        """The matrix's inverse. Raises ``RuntimeError`` if this method cannot factorize it."""


class Factors(Protocol):
    """The factors ``L D Lᵀ`` of a symmetric matrix."""

    @property
    def inertia(self) -> tuple[int, int, int]:
        """The counts of positive, negative and zero eigenvalues."""

    def solve(self, b: Floats) -> Floats: ...


class Analysis(Protocol):
    """What symmetric matrices of one pattern have in common."""

    def factor(self, values: Floats) -> Factors:
        """The factors for the lower triangle's entries by columns, in the precision of those."""

    def peak_bytes(self, dtype: str) -> float:
        """The most memory that a factorization in that precision needs."""


def analyse(lower: csc_matrix, dim: int) -> Analysis:
    """The symbolic analysis of a sorted lower triangle, from a mesh in ``dim`` dimensions."""
    try:
        return _RslabAnalysis(lower, dim)
    except RslabFailure:
        return SuperLUAnalysis(lower, dim)


class _RslabAnalysis:
    def __init__(self, lower: csc_matrix, dim: int) -> None:
        # rslab finds that a node's DOFs go together, and orders the graph of the nodes. Nested
        # dissection takes longer to find than minimum degree, and pays for that only in 3D.
        ordering = "amd" if dim == 2 else "metis"
        self._symbolic = rslab_calls.analysed(lower, path="ldlt", ordering=ordering)
        self._superlu = SuperLUAnalysis(lower, dim)

    def peak_bytes(self, dtype: str) -> float:
        try:
            return rslab_calls.peak_bytes(self._symbolic, dtype)
        except RslabFailure:
            return self._superlu.peak_bytes(dtype)

    def factor(self, values: Floats) -> Factors:
        by_rslab = partial(rslab_calls.factored, self._symbolic, values, self._superlu.size)
        return _Ldlt(by_rslab, partial(self._superlu.factor, values))


class _WithFallback(Generic[Substitute]):
    """rslab's factors until they fail, and from then on SuperLU's of the same matrix."""

    def __init__(self, first: Callable[[], Numeric], second: Callable[[], Substitute]) -> None:
        self._rslab: Numeric | None = None
        self._superlu = cache(second)
        with suppress(RslabFailure):
            self._rslab = first()
        if self._rslab is None:
            self._superlu()  # a zero pivot shows now

    def ask(
        self, of_rslab: Callable[[Numeric], Result], of_superlu: Callable[[Substitute], Result]
    ) -> Result:
        if self._rslab is not None:
            with suppress(RslabFailure), guarded():
                return of_rslab(self._rslab)
            self._rslab = None
        return of_superlu(self._superlu())


class _Ldlt(_WithFallback[SymmetricSuperLU]):
    @property
    def inertia(self) -> tuple[int, int, int]:
        return self.ask(attrgetter("inertia"), attrgetter("inertia"))

    def solve(self, b: Floats) -> Floats:
        return self.ask(lambda factors: factors.solve(b), lambda factors: factors.solve(b))


class Lu(_WithFallback[SuperLU]):
    """The factors ``L U`` of any matrix from a mesh in ``dim`` dimensions."""

    def __init__(self, matrix: Sparse, dim: int) -> None:
        columns = csc_matrix(matrix)
        columns.sum_duplicates()  # which sorts them, as the analysis does

        def by_rslab() -> Numeric:
            symbolic = rslab_calls.analysed(columns, path="lu")
            return rslab_calls.factored(symbolic, columns.data, columns.shape[0])

        super().__init__(by_rslab, partial(SuperLU, columns, dim))

    def solve(self, b: Floats) -> Floats:
        return self.ask(
            lambda factors: factors.solve(b, refine=1), lambda factors: factors.solve(b)
        )

    def has_negative_determinant(self) -> bool:
        return self.ask(
            lambda factors: bool(factors.log_det()[0] < 0), SuperLU.has_negative_determinant
        )
