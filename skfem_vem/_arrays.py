"""Array operations that NumPy lacks, or whose annotations it gets wrong."""

from collections.abc import Callable

import numpy as np
from autograd.extend import defvjp, primitive
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from ._types import Floats, Indices, Mask

LinearMap = Callable[[Floats], Floats]


@primitive
def mapped(values: Floats, function: LinearMap, transposed: LinearMap) -> Floats:
    """A linear function of the values, which autograd differentiates by its transpose."""
    return function(values)


defvjp(mapped, lambda _, __, ___, transposed: transposed)


def summed(groups: Indices, values: Floats, count: int = 0) -> Floats:
    """The sum of the ``values`` in each of at least ``count`` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def starts_of(counts: Indices | Mask) -> Indices:
    """Where runs of those lengths begin if they lie end to end, and then where the last ends."""
    starts = np.zeros(len(counts) + 1, int)
    np.add.accumulate(counts, dtype=int, out=starts[1:])
    return starts


def by_place(points: Floats) -> Indices:
    """An order of points ``(dim, n)`` in which each half, quarter and so on lies together."""
    return KDTree(points.T, compact_nodes=False).indices


def rows_of(columns: Indices, entries: Floats, width: int) -> csr_matrix:
    """The matrix whose row ``i`` has ``entries[i]`` in ``columns[i]``, zeros too."""
    columns, entries = np.broadcast_arrays(columns, entries)
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_matrix((entries.flatten(), columns.flatten(), starts), (len(columns), width), float)


def range_projections(matrices: Floats, least: float) -> Floats:
    """For symmetric ``(dim, dim, n)``, the projections on the eigenvectors above ``least``."""
    sizes, directions = np.linalg.eigh(matrices.T)
    return ((directions * (sizes > least)[:, None]) @ directions.mT).T
