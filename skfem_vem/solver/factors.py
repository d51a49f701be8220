"""Sparse factorizations: by rslab, and by SciPy's SuperLU where rslab is not installed.

Each raises ``RuntimeError`` at a zero pivot.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_matrix, tril
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._types import Floats, Indices, Sparse
from . import pools

try:
    import rslab
except ImportError:
    rslab = None  # type: ignore[assignment]

_SUPERNODE = 32  # columns; smaller blocks are merged, since dense kernels are slow on them
_ENTRY_BYTES = 12  # a value and its index


class Inverse(NamedTuple):
    """Of a symmetric matrix's free block. Vectors have all unknowns, and the result is 0 off it."""

    times: Callable[[Floats], Floats]
    is_definite: bool
    negatives: int  # among the eigenvalues


class Method(Protocol):
    """A way to factorize the free block of symmetric matrices with one pattern."""

    def peak_bytes(self) -> float: ...

    def inverse(self, matrix: Sparse) -> Inverse:
        """Raises ``RuntimeError`` if it cannot."""


class Factors(Protocol):
    """``L D Lᵀ`` of a symmetric matrix."""

    @property
    def inertia(self) -> tuple[int, int, int]:
        """The counts of positive, negative and zero eigenvalues."""

    def solve(self, b: Floats) -> Floats: ...


class Analysis(Protocol):
    """What symmetric matrices of one pattern have in common."""

    def factor(self, values: Floats) -> Factors:
        """From the entries of the lower triangle by columns, in their own precision."""

    def estimate_memory(self, dtype: str) -> Mapping[str, float]:
        """Has ``transient_peak_bytes``, the most that a factorization needs."""


def analyse(lower: csc_matrix, dim: int) -> Analysis:
    """Of the pattern of a lower triangle in CSC format, from a mesh in ``dim`` dimensions."""
    if rslab is None:
        return SuperLUAnalysis(lower, dim)
    # rslab finds that a node's unknowns go together, and orders the graph of the nodes. Nested
    # dissection takes longer to find than minimum degree, and pays for that only in space.
    ordering = "amd" if dim == 2 else "metis"
    return rslab.analyze(
        lower, path="ldlt", ordering=ordering, nemin=_SUPERNODE, threads=pools.threads()
    )


def superlu_bytes(size: int, entries: int, dim: int) -> float:
    """A rough measure of SuperLU's factors, which it cannot foretell.

    They fill in by the logarithm of the size in the plane, and by its cube root in space.
    """
    return _ENTRY_BYTES * entries * float(np.log2(size + 1) if dim == 2 else np.cbrt(size))


def factor_unsymmetric(matrix: Sparse) -> Callable[[Floats], Floats]:
    """The function that solves with it."""
    if rslab is None or pools.is_forked():
        return splu(matrix.tocsc()).solve
    return partial(rslab.lu(matrix, threads=pools.threads()).solve, refine=1)


def has_negative_determinant(matrix: Sparse) -> bool:
    factors = splu(matrix.tocsc())
    swaps = _swaps(factors.perm_r) + _swaps(factors.perm_c)
    return bool(((factors.U.diagonal() < 0).sum() + swaps) % 2)


def _swaps(permutation: Indices) -> int:
    """How many it is made of: one fewer than the length of each cycle."""
    size = len(permutation)
    graph = csc_matrix((np.ones(size), permutation, np.arange(size + 1)))
    return size - connected_components(graph, return_labels=False)


def solve_with_pivoting(matrix: Sparse, b: Floats) -> Floats:
    """The slow and sure way."""
    return splu(matrix.tocsc()).solve(b)


class SuperLUAnalysis:
    """An ``Analysis`` in name only, since SuperLU orders each matrix anew."""

    def __init__(self, lower: csc_matrix, dim: int) -> None:
        self._pattern, self._dim = lower, dim

    def estimate_memory(self, dtype: str) -> Mapping[str, float]:
        size, entries = self._pattern.shape[0], 2 * self._pattern.nnz
        return {"transient_peak_bytes": superlu_bytes(size, entries, self._dim)}

    def factor(self, values: Floats) -> Factors:
        pattern = self._pattern
        lower = csc_matrix((values, pattern.indices, pattern.indptr), pattern.shape)
        return _SuperLUFactors(csc_matrix(lower + tril(lower, -1).T))


class _SuperLUFactors:
    """With pivots from the diagonal alone, ``U = D Lᵀ``. That is stable for a definite matrix, and
    by Sylvester's law ``D`` has the signs of the eigenvalues."""

    def __init__(self, matrix: Sparse) -> None:
        options = {"SymmetricMode": True}
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        if not np.array_equal(self._lu.perm_r, self._lu.perm_c):
            raise RuntimeError("A pivot on the diagonal is zero.")

    @cached_property
    def inertia(self) -> tuple[int, int, int]:
        pivots = self._lu.U.diagonal()
        return int((pivots > 0).sum()), int((pivots < 0).sum()), 0

    def solve(self, b: Floats) -> Floats:
        return self._lu.solve(b)
