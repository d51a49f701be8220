"""The tangent's fixed pattern: a 2×2 block for each pair of nodes that share a cell."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from .._compiled import compiled
from .._errors import MeshError
from .._types import Array, Sparse


class Sparsity:
    """From the nodes ``(m, n)`` of each kind of cell."""

    def __init__(self, tables: Sequence[Array], nnodes: int) -> None:
        nodes = np.concatenate([table.ravel() for table in tables])
        ends = np.cumsum(np.concatenate([[0], *(np.full(len(t), t.shape[1]) for t in tables)]))
        cells = csr_matrix((np.ones(len(nodes), bool), nodes, ends), (len(ends) - 1, nnodes))
        graph = cells.T.tocsr() @ cells
        graph.sort_indices()
        self.size = 4 * graph.nnz
        if self.size >= 2**31:
            raise MeshError(
                f"the tangent would have {self.size:,} entries, past the limit of 2³¹. Use fewer "
                "cells."
            )
        self.starts, self._neighbours = (
            graph.indptr.astype(np.int32),
            graph.indices.astype(np.int32),
        )
        self._rows = np.concatenate([[0], np.cumsum(2 * np.diff(self.starts).repeat(2))]).astype(
            np.int32
        )
        self._columns = np.empty(self.size, dtype=np.int32)
        _fill_columns(self.starts, self._neighbours, self._columns)

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._rows, self._columns

    def slots(self, nodes: Array) -> Array:
        """For tiles of nodes ``(tiles, n, lanes)``, where the block of each pair starts."""
        slots = np.empty((len(nodes), nodes.shape[1], *nodes.shape[1:]), dtype=np.int32)
        _find_slots(nodes, self.starts, self._neighbours, slots)
        return slots

    def matrix(self, data: Array) -> Sparse:
        return csr_matrix((data, self._columns, self._rows), (len(self._rows) - 1,) * 2)


@compiled
def _fill_columns(starts: Array, neighbours: Array, columns: Array) -> None:
    for node in range(len(starts) - 1):
        for k in range(starts[node], starts[node + 1]):
            upper, lower = 2 * (starts[node] + k), 2 * (starts[node + 1] + k)
            columns[upper] = columns[lower] = 2 * neighbours[k]
            columns[upper + 1] = columns[lower + 1] = 2 * neighbours[k] + 1


@compiled
def _find_slots(nodes: Array, starts: Array, neighbours: Array, slots: Array) -> None:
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
                    slots[tile, a, b, c] = 2 * (start + low)


@compiled
def force_sensitivity(
    rows: Array, columns: Array, data: Array, X: Array, u: Array, out: Array
) -> None:
    """``Σ_j |K_ij| (|u_j| + |X_j - X_i|)``: times ε, the round-off in a force."""
    for row in range(len(out)):
        total, x, y = 0.0, X[0, row // 2], X[1, row // 2]
        for k in range(rows[row], rows[row + 1], 2):
            j = columns[k]
            reach = abs(u[j]) + abs(u[j + 1]) + abs(X[0, j // 2] - x) + abs(X[1, j // 2] - y)
            total += (abs(data[k]) + abs(data[k + 1])) * reach
        out[row] = total
