"""Stresses from a displacement: at the integration points, by cell, and smoothed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._types import Array, Sparse
from .assembler import Assembler


def von_mises(stress: Array) -> Array:
    deviator = stress - np.eye(3)[..., None] * np.trace(stress) / 3
    return np.sqrt(1.5 * (deviator**2).sum(axis=(0, 1)))


@dataclass
class Response:
    """``F`` and ``P``, ``(3, 3, n)``, at all integration points ``x`` of all ``cells``."""

    cells: Array
    x: Array
    weights: Array
    F: Array
    P: Array

    @classmethod
    def of(cls, assembler: Assembler, u: Array) -> "Response":
        parts = [
            (batch.cells, batch.points, batch.weights, *term.response(batch, u))
            for term in assembler.material_terms
            for batch in term.batches
        ]
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @cached_property
    def volumes(self) -> Array:
        return np.bincount(self.cells, self.weights)

    @cached_property
    def _averaging(self) -> Sparse:
        shares = self.weights / self.volumes[self.cells]
        return csr_matrix((shares, (np.arange(len(shares)), self.cells)))

    def mean(self, values: Array) -> Array:
        """The mean over each cell's reference volume, along the last axis."""
        return (values.reshape(-1, len(self.cells)) @ self._averaging).reshape(
            *values.shape[:-1], -1
        )

    @cached_property
    def J(self) -> Array:
        F = self.F
        return self.mean(F[2, 2] * (F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]))

    @cached_property
    def cauchy(self) -> Array:
        """The mean over each cell's deformed volume."""
        return self.mean(np.einsum("ikn,jkn->ijn", self.P, self.F)) / self.J


def smoothed(values: Array, centres: Array, cells_at: Sparse, vertices: Array) -> Array:
    """Cell values ``(..., cells)`` at the vertices, by a linear fit to the cells around each.

    ``cells_at`` is the ``(vertices, cells)`` incidence. A vertex with fewer than four cells, as on
    the boundary, also takes their neighbours. A linear field is recovered exactly.
    """
    few = cells_at.getnnz(axis=1) < 4
    patches = (cells_at + cells_at.multiply(few[:, None]) @ (cells_at.T @ cells_at)).tocoo()
    row, cell, count = patches.row, patches.col, vertices.shape[1]

    def mean(entries: Array) -> Array:
        return np.bincount(row, entries, count) / np.bincount(row, minlength=count)

    offsets = centres[:, cell] - vertices[:, row]
    middle = np.array([mean(offset) for offset in offsets])
    offsets = offsets - middle[:, row]
    spread = np.array([[mean(a * b) for a in offsets] for b in offsets]).T
    lever = np.einsum("vij,jv->iv", np.linalg.pinv(spread, rcond=1e-6, hermitian=True), middle)
    weights = (1 - (lever[:, row] * offsets).sum(axis=0)) / np.bincount(row)[row]
    fit = csr_matrix((weights, (cell, row)), (values.shape[-1], count))
    return (values.reshape(-1, values.shape[-1]) @ fit).reshape(*values.shape[:-1], count)
