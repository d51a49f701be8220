"""The elements on polygons."""

from collections.abc import Iterator
from copy import copy
from typing import Any, ClassVar, Literal, NoReturn, Self

import numpy as np
import skfem
from scipy.sparse import csc_matrix
from skfem.element import DiscreteField

from .._types import Array, Sparse
from ..mesh.mapping import CELL, EDGE, VERTEX, RefPolygon
from . import shapes
from .pieces import Pieces
from .projection import LinearProjection, QuadraticProjection

Part = Literal["whole", "projection", "remainder"]


class PolygonElement(skfem.Element):
    """A scalar element whose functions are polynomials on each triangle of a cell."""

    refdom = RefPolygon
    _projection: ClassVar[type[LinearProjection]] = LinearProjection
    _part: Part = "whole"

    @property
    def doflocs(self) -> Array:
        counts = [RefPolygon.nnodes * self.nodal_dofs, RefPolygon.nfacets * self.facet_dofs]
        kinds = np.repeat([VERTEX, EDGE, CELL], [*counts, self.interior_dofs])
        return np.column_stack([kinds, kinds])

    @property
    def _pieces(self) -> Pieces:
        raise NotImplementedError

    def _shapes(self, cells: Any, triangles: Array) -> Array:
        raise NotImplementedError

    def _projections(self, cells: Any, triangles: Array) -> Array:
        return self._shapes(cells, triangles)

    def _only(self, part: Part) -> Self:
        element = copy(self)
        element._part = part
        return element

    def _groups(self, mesh: Any, chosen: Array | None = None) -> Iterator[tuple[Array, Array, Any]]:
        """For cells of one vertex count: the cells, their unknowns ``(m, n)`` and projection."""
        for cells, half_edges in mesh.cells.groups(chosen):
            projection = self._projection(mesh.p.T[mesh.cells.vertices[half_edges]])
            yield cells, self._unknowns(mesh, cells, half_edges), projection

    def _unknowns(self, mesh: Any, cells: Array, half_edges: Array) -> Array:
        # scikit-fem numbers the vertices first, then the facets, then the cells.
        unknowns = [mesh.cells.vertices[half_edges]] * self.nodal_dofs
        offset = self.nodal_dofs * mesh.nvertices
        if self.facet_dofs:
            unknowns.append(offset + mesh._edge_table[1][half_edges])
            offset += mesh.nfacets
        return np.hstack(unknowns + [offset + cells[:, None]] * self.interior_dofs)

    def _table(self, mesh: Any) -> tuple[Sparse, Sparse]:
        """The weight of each piece of each triangle, by local function and by global unknown."""
        key = type(self), self._part
        if key in mesh._shape_tables:
            return mesh._shape_tables[key]
        width, size, entries = mesh.t.shape[0], self._pieces.interior_dofs, []
        for cells, unknowns, projection in self._groups(mesh):
            n = projection.corners.shape[1]
            rows, triangles = local_triangles(mesh, cells, n)
            weights = self._weights(projection, triangles)
            cell, triangle, piece, local = where = np.nonzero(weights)
            slot = local // n * width + local % n
            entries.append(
                (weights[where], rows[cell, triangle] * size + piece, slot, unknowns[cell, local])
            )
        weights, rows, slots, columns = map(np.concatenate, zip(*entries, strict=True))
        shared, height = self.nodal_dofs + self.facet_dofs, mesh._triangles.shape[1] * size
        total = self.nodal_dofs * mesh.nvertices + self.interior_dofs * mesh.nelements
        total += mesh.nfacets if self.facet_dofs else 0
        mesh._shape_tables[key] = (
            csc_matrix((weights, (rows, slots)), (height, shared * width + self.interior_dofs)),
            csc_matrix((weights, (rows, columns)), (height, total)).tocsr(),
        )
        return mesh._shape_tables[key]

    def _weights(self, cells: Any, triangles: Array) -> Array:
        if self._part == "whole":
            return self._shapes(cells, triangles)
        weights = self._projections(cells, triangles)
        if self._part == "remainder":
            whole, weights = self._shapes(cells, triangles), -weights
            weights[:, :, : whole.shape[2]] += whole
        return weights

    def gbasis(self, mapping: Any, X: Array, i: int, tind: Any = None) -> tuple[DiscreteField]:
        """The value and gradient of every cell's ``i``-th function; zero where it has fewer."""
        table, pieces = self._table(mapping.mesh)[0], self._pieces
        if i >= table.shape[1]:
            raise NotImplementedError(
                "scikit-fem's own bases cannot lay out this element on polygons. Use "
                "skfem_vem.Basis, and its boundary(facets, side=...) for facet integrals."
            )
        triangles, places = mapping.split(X, tind)
        weights = table[:, i].toarray().reshape(-1, pieces.interior_dofs).T[:, triangles]
        return (pieces.combine(list(enumerate(weights)), places, mapping.invDF(X, tind)),)

    def condensed(self) -> NoReturn:
        raise NotImplementedError(
            "Eliminate basis.interior_dofs from the assembled matrix instead."
        )


def local_triangles(mesh: Any, cells: Array, n: int) -> tuple[Array, Array]:
    """For cells of ``n`` vertices: their triangles' numbers, and corners ``(m, n - 2, 3)``."""
    starts = mesh.cells.offsets[cells, None]
    rows = starts - 2 * cells[:, None] + np.arange(n - 2)
    return rows, mesh._triangle_corners.T[rows] - starts[..., None]


class ElementVEM1(PolygonElement):
    """The first-order virtual element, with an unknown at each vertex.

    Its projection has ``∇Πφ = ∮ φ N ds / |E|``. In forms, the remainder ``φ - Πφ`` is taken as
    linear on the cell's own triangles, so any form is stable without a term from the user.

    >>> import skfem_vem as vem
    >>> int(vem.Basis(vem.unit_square("SQ1", 1), vem.ElementVEM1()).N)
    9
    """

    nodal_dofs = 1
    maxdeg = 1
    dofnames: ClassVar = ["u"]
    _pieces = Pieces(skfem.ElementTriP1())

    def _shapes(self, cells: Any, triangles: Array) -> Array:
        return shapes.linear_shapes(cells, triangles)

    def _projections(self, cells: Any, triangles: Array) -> Array:
        return shapes.linear_projections(cells, triangles)


class ElementVEM2(PolygonElement):
    """The second-order virtual element: values at vertices and edge midpoints, and cell means.

    Its gradient is projected onto linear polynomials. In forms, each function solves
    ``Δφ = constant`` on the cell's own triangles, so quadratic fields are exact.

    >>> import skfem_vem as vem
    >>> int(vem.Basis(vem.unit_square("SQ1", 1), vem.ElementVEM2()).N)
    25
    """

    nodal_dofs = facet_dofs = interior_dofs = 1
    maxdeg = 3  # of the bubbles that carry the mean
    dofnames: ClassVar = ["u", "u", "u"]
    _projection = QuadraticProjection

    @property
    def _pieces(self) -> Pieces:
        return Pieces(skfem.ElementTriP2B(), loose_gradient=self._part != "whole")

    def _shapes(self, cells: Any, triangles: Array) -> Array:
        return shapes.quadratic_shapes(cells, triangles)

    def _projections(self, cells: Any, triangles: Array) -> Array:
        return shapes.quadratic_projections(cells, triangles)


class ElementPolyP0(PolygonElement):
    """A constant in each cell, for coefficients and pressures.

    >>> import skfem_vem as vem
    >>> vem.Basis(vem.unit_square("SQ1", 1), vem.ElementPolyP0()).project(lambda x: x[0])
    array([0.25, 0.75, 0.25, 0.75])
    """

    interior_dofs = 1
    maxdeg = 0
    dofnames: ClassVar = ["u"]
    _pieces = Pieces(skfem.ElementTriP0())

    def _shapes(self, cells: Any, triangles: Array) -> Array:
        return np.ones((*triangles.shape[:2], 1, 1))
