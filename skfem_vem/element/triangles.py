"""A polygon basis seen as a stock basis on the cells' triangles, where nothing is padded."""

from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_matrix
from skfem.element import DiscreteField

from .._types import Array, Sparse
from ..geometry.polygons import ranges
from .layout import leaf_unknowns, leaves, rebuilt


def map_field(field: Any, change: Any) -> Any:
    """``change`` applied to the values and derivatives of a field, or of each in a tuple."""
    if isinstance(field, tuple):
        return tuple(map_field(part, change) for part in field)
    if isinstance(field, DiscreteField):
        return DiscreteField(*(None if part is None else change(part) for part in field.astuple))
    return change(field) if isinstance(field, np.ndarray) and field.ndim > 1 else field


class TriangleView:
    """Attributes:
    basis: The stock basis of all the triangles' polynomials.
    spread: The matrix from the polygon basis's unknowns to that basis's.
    """

    def __init__(self, polygons: Any) -> None:
        mesh, mapping = polygons.mesh, polygons.mapping
        self.counts = mapping.counts[polygons._cells]
        triangles = ranges(mapping.first[polygons._cells], self.counts)
        self.rows = np.repeat(np.arange(len(self.counts)), self.counts)
        self.slots = ranges(0 * self.counts, self.counts)
        self.shape = len(self.counts), len(polygons.W)
        self.basis = skfem.CellBasis(
            skfem.MeshTri(
                mesh.p, np.ascontiguousarray(mesh._triangles[:, triangles]), sort_t=False
            ),
            rebuilt(polygons.elem, lambda leaf: leaf._pieces),
            quadrature=polygons.quadrature,
            disable_doflocs=True,
        )
        self.h = DiscreteField(
            np.broadcast_to(polygons._sizes[self.rows, None], self.basis.dx.shape)
        )
        entries, element = [], polygons.elem
        numbers = _piece_numbers(element, self.basis.interior_dofs)
        for leaf, unknowns, pieces in zip(
            leaves(element), leaf_unknowns(element, polygons.dofs), numbers, strict=True
        ):
            wanted = (triangles[:, None] * len(pieces) + np.arange(len(pieces))).ravel()
            block = leaf._table(mesh)[1][wanted].tocoo()
            entries.append((block.data, pieces.T.ravel()[block.row], unknowns[block.col]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self.spread: Sparse = coo_matrix(
            (data, (rows, columns)), (self.basis.N, polygons.N)
        ).tocsr()

    def interpolate(self, values: Array) -> Any:
        if values.shape[0] != self.spread.shape[1]:
            raise ValueError(
                f"The array has {values.shape[0]} values, but the basis has "
                f"{self.spread.shape[1]} unknowns. Interpolate it with the basis that it belongs "
                "to."
            )
        return self.basis.interpolate(self.spread @ values)

    def unpadded(self, values: Array) -> Array:
        """From ``(..., cells, points of the largest cell)`` to ``(..., triangles, points)``."""
        values = np.broadcast_to(values, values.shape[:-2] + self.shape)
        points = self.slots[:, None] * len(self.basis.W) + np.arange(len(self.basis.W))
        return values[..., self.rows[:, None], points]

    def padded(self, values: Array) -> Array:
        slots = np.minimum(np.arange(self.shape[1] // len(self.basis.W)), self.counts[:, None] - 1)
        triangles = (np.cumsum(self.counts) - self.counts)[:, None] + slots
        return values[..., triangles, :].reshape(values.shape[:-2] + self.shape)


def _piece_numbers(element: Any, numbers: Array) -> list[Array]:
    """The rows of a triangle basis's ``interior_dofs`` that belong to each scalar element."""
    if isinstance(element, skfem.ElementVector):
        parts = [(element.elem, numbers[k :: element.dim]) for k in range(element.dim)]
    elif isinstance(element, skfem.ElementComposite):
        sizes = [sum(leaf._pieces.interior_dofs for leaf in leaves(e)) for e in element.elems]
        parts = list(zip(element.elems, np.split(numbers, np.cumsum(sizes)[:-1]), strict=True))
    else:
        return [numbers]
    return [rows for child, own in parts for rows in _piece_numbers(child, own)]
