"""The tangent's fixed pattern: a block for each pair of nodes that share a cell."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import bsr_matrix, csr_matrix

from .._arrays import starts_of, summed
from .._compiled import compiled
from .._errors import MeshError
from .._lanes import Size, read, total, zero
from .._threads import in_halves
from .._types import Floats, Indices, Sparse
from ..geometry.polygons import ranges

_COMPILED_FROM = 2**17  # entries; below, NumPy needs a millisecond or less, and numba is not loaded


class Sparsity:
    """From the nodes ``(m, n)`` of each kind of cell, with ``dim`` unknowns at each node.

    Attributes:
        starts: Where each node's neighbours begin, in the graph of the nodes.
        size: The number of the matrix's entries.
    """

    def __init__(self, tables: Sequence[Indices], nnodes: int, dim: int) -> None:
        nodes = np.concatenate([table.ravel() for table in tables])
        ends = starts_of(np.concatenate([np.full(len(t), t.shape[1]) for t in tables]))
        cells = csr_matrix((np.ones(len(nodes), bool), nodes, ends), (len(ends) - 1, nnodes))
        graph = cells.T.tocsr() @ cells
        graph.sort_indices()
        self._dim, self.size = dim, dim * dim * graph.nnz
        if self.size > np.iinfo(np.int32).max:
            raise MeshError(
                f"the tangent would have {self.size:,} entries, past the limit of 2³¹. Use fewer "
                "cells."
            )
        self.starts = graph.indptr.astype(np.int32, copy=False)
        self._neighbours = graph.indices.astype(np.int32, copy=False)
        blocks = np.ones((graph.nnz, dim, dim), dtype=bool)
        full = bsr_matrix((blocks, self._neighbours, self.starts), (dim * nnodes,) * 2).tocsr()
        self._rows, self._columns = full.indptr, full.indices

    @property
    def pattern(self) -> tuple[Indices, Indices]:
        return self._rows, self._columns

    @property
    def graph(self) -> tuple[Indices, Indices]:
        """The pattern of the blocks."""
        return self.starts, self._neighbours

    def slots(self, nodes: Indices) -> Indices:
        """For tiles of nodes ``(tiles, n, lanes)``, where the block of each pair starts."""
        slots = np.empty((len(nodes), nodes.shape[1], *nodes.shape[1:]), dtype=np.int32)
        _find_slots(nodes, self.starts, self._neighbours, self._dim, slots)
        return slots

    def entries(self, nodes: Indices) -> Indices:
        """For a few cells' nodes ``(m, n)``, the place of each entry, ``(m, n, dim, n, dim)``."""
        own, rows = np.unique(nodes, return_inverse=True)
        rows, dim, nnodes = rows.reshape(*nodes.shape, 1), self._dim, len(self.starts) - 1
        starts, counts = self.starts[own], self.starts[own + 1] - self.starts[own]
        # The neighbours of those nodes, end to end, as keys that rise.
        keys = (nnodes * np.arange(len(own))).repeat(counts)
        keys += self._neighbours[ranges(starts, counts)]
        ranks = keys.searchsorted(nnodes * rows + nodes[:, None]) - (counts.cumsum() - counts)[rows]
        row_starts = self._rows[dim * nodes[..., None] + np.arange(dim)]
        in_row = (dim * ranks[..., None] + np.arange(dim)).reshape(*nodes.shape, 1, -1)
        return (row_starts[..., None] + in_row).reshape(*nodes.shape, dim, -1, dim)

    def matrix(self, data: Floats) -> csr_matrix:
        return csr_matrix((data, self._columns, self._rows), (len(self._rows) - 1,) * 2)

    def force_sensitivity(self, matrix: Sparse, X: Floats, u: Floats) -> Floats:
        """``Σ_j |K_ij| (|u_j| + |X_j - X_i|)``: times ε, the round-off in each force."""
        dim = self._dim
        sizes = np.einsum("ni->n", np.abs(u).reshape(-1, dim))
        if self.size >= _COMPILED_FROM:
            out, places = np.empty(len(u)), X.T.ravel().astype(float, copy=False)
            arrays = *self.graph, matrix.data, (0,) * dim, places, sizes, out
            in_halves(lambda nodes: _sum_sensitivities(nodes, *arrays), len(sizes), self.size)
            return out
        others, lengths = self._columns[::dim] // dim, dim * np.diff(self.starts)
        reach = sizes.take(others) + sum(np.abs(x.take(others) - x.repeat(lengths)) for x in X)
        weights = sum(np.abs(matrix.data[axis::dim]) for axis in range(dim))
        return summed(np.arange(len(u)).repeat(np.diff(self._rows) // dim), weights * reach, len(u))


@compiled
def _find_slots(
    nodes: Indices, starts: Indices, neighbours: Indices, dim: int, slots: Indices
) -> None:
    tiles, n, lanes = nodes.shape
    for tile in range(tiles):
        for a in range(n):
            for b in range(n):
                for c in range(lanes):
                    start = starts[nodes[tile, a, c]]
                    low, span = start, starts[nodes[tile, a, c] + 1] - start
                    while span > 1:
                        half = span // 2
                        low += half * (neighbours[low + half] <= nodes[tile, b, c])
                        span -= half
                    slots[tile, a, b, c] = dim * (dim * start + low - start)


@compiled
def _sum_sensitivities(
    nodes: tuple[int, int],
    starts: Indices,
    neighbours: Indices,
    data: Floats,
    dim: Size,
    X: Floats,
    sizes: Floats,
    out: Floats,
) -> None:
    for node in range(*nodes):
        first, count = starts[node], starts[node + 1] - starts[node]
        for row in range(len(dim)):
            sums = zero(dim)
            for k in range(count):
                other = np.uint32(neighbours[np.uint32(first + k)])
                reach = sizes[other] + total(abs(read(X, other, dim) - read(X, node, dim)))
                sums += abs(read(data, len(dim) * first + row * count + k, dim)) * reach
            out[len(dim) * node + row] = total(sums)
