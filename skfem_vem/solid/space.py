"""What the solid needs of a discretization, and the part that all of them share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._types import Array, Sparse
from ..io.data import MeshData
from ..mesh.mending import counter_clockwise, without_unused_vertices
from ..mesh.polygon import MeshPolygon
from .batch import Block


@dataclass
class Samples:
    """Integration points, and matrices from nodal values to a field there.

    Attributes:
        x: The points, ``(2, n)``.
        weights: Their lengths or areas, times ``2πr`` in axisymmetry.
        values: To the field.
        derivatives: In cells, to its two derivatives. On edges, to the one along the edge.
        owners: The cell, or the facet, of each point.
    """

    x: Array
    weights: Array
    values: Sparse
    derivatives: list[Sparse]
    owners: Array

    @staticmethod
    def of(block: Block, values: Array, nnodes: int) -> "Samples":
        functions = values, block.gradients[..., 0], block.gradients[..., 1]
        value, *derivatives = (sampling_matrix(f, block.nodes, nnodes) for f in functions)
        owners = block.cells.repeat(block.weights.shape[1])
        return Samples(
            block.points.reshape(-1, 2).T, block.weights.ravel(), value, derivatives, owners
        )


@dataclass
class EdgeSamples(Samples):
    normals: Array


def sampling_matrix(values: Array, nodes: Array, nnodes: int) -> Sparse:
    """From ``values`` ``(m, q, n)`` of the functions of ``nodes`` ``(m, n)``."""
    m, q, n = values.shape
    columns = np.broadcast_to(nodes[:, None], values.shape).ravel()
    return csr_matrix((values.ravel(), columns, np.arange(m * q + 1) * n), (m * q, nnodes))


class Space:
    """Nodal unknowns on a plane mesh. Node ``a`` has the unknowns ``2a`` and ``2a + 1``."""

    degree: int

    def __init__(self, scalar: Any, axisymmetric: bool) -> None:
        self.scalar, self.mesh, self.axisymmetric = scalar, scalar.mesh, axisymmetric
        self.nnodes = int(scalar.N)
        self.size = float(np.ptp(self.mesh.p, axis=1).max())
        if axisymmetric and self.mesh.p[0].min() < -1e-9 * self.size:
            raise ValueError(
                "In axisymmetry x is the radius, but the mesh reaches x = "
                f"{self.mesh.p[0].min():g}. "
                "Keep only the half with x ≥ 0."
            )

    @property
    def nodes(self) -> Array:
        """The position of each node, ``(2, nnodes)``."""
        return self.scalar.doflocs

    def circumference(self, radii: Array) -> Array | float:
        return 2 * np.pi * radii if self.axisymmetric else 1.0

    def connectivity(self) -> list[Array]:
        """The nodes ``(m, n)`` of each kind of cell."""
        raise NotImplementedError

    def cell_samples(self, chosen: Array) -> Iterator[Samples]:
        """A fine rule over the ``chosen`` cells, in portions. Virtual functions are projected."""
        raise NotImplementedError

    def vertex_samples(self) -> Iterator[Samples]:
        """The corners of every cell, each with an equal share of the cell's area."""
        raise NotImplementedError

    def at(self, points: Array) -> Sparse:
        """The matrix from nodal values to the values at ``points``."""
        raise NotImplementedError

    def interpolated(self, function: Callable[[Array], Array]) -> Array:
        """The nodal values ``(2, nnodes)`` of a vector function of position."""
        return function(self.nodes)

    def on_outline(self, values: Array) -> Array:
        """Values at the mesh's vertices or the nodes, carried to the vertices of ``outline``."""
        count, dofs = self.outline.nvertices, self.scalar.facet_dofs
        if values.shape in [(count,), (self.nnodes,)]:
            return values[:count]
        if values.shape != (self.mesh.nvertices,):
            raise ValueError(
                f"The field has shape {values.shape}. Give one value for each of the "
                f"{self.mesh.nelements} cells, or of the {self.mesh.nvertices} vertices."
            )
        return np.concatenate([values, values[self.mesh.facets].mean(axis=0).repeat(len(dofs))])

    def _corner_mesh(self) -> MeshData:
        raise NotImplementedError

    def edge_rule(self, facets: Array) -> tuple[Array, Array, Array]:
        """Points and normals ``(2, facets, q)``, and weights, on the facets."""
        raise NotImplementedError

    def edge_samples(self, facets: Array) -> EdgeSamples:
        """The same rule, with the functions. The boundary runs with the body on its left."""
        raise NotImplementedError

    def _edge_samples(
        self,
        facets: Array,
        x: Array,
        normals: Array,
        weights: Array,
        nodes: Array,
        values: Array,
        slopes: Array,
    ) -> EdgeSamples:
        value, along = (sampling_matrix(f, nodes, self.nnodes) for f in (values, slopes))
        owners = np.repeat(facets, weights.shape[1])
        return EdgeSamples(
            x.reshape(2, -1), weights.ravel(), value, [along], owners, normals.reshape(2, -1)
        )

    def nodes_on(self, facets: Array) -> Array:
        return self.scalar.dofs.get_facet_dofs(facets).flatten()

    def tributary_lengths(self, facets: Array) -> Array:
        """The length of the ``facets`` that each node stands for, shared equally on each facet."""
        facets, dofs = np.unique(facets), self.scalar.dofs
        ends = self.mesh.facets[:, facets]
        nodes = np.vstack([ends, dofs.facet_dofs[:, facets]]) if dofs.facet_dofs.size else ends
        lengths = np.hypot(*(self.mesh.p[:, ends[1]] - self.mesh.p[:, ends[0]])) / len(nodes)
        return np.bincount(nodes.ravel(), np.tile(lengths, len(nodes)), self.nnodes)

    @cached_property
    def outline(self) -> MeshPolygon:
        """The cells as polygons through all the nodes on their edges, for files and pictures.

        Its vertices are the first nodes, in order.
        """
        if isinstance(self.mesh, MeshPolygon) and not self.scalar.elem.facet_dofs:
            return self.mesh
        data, on_edges = replace(self._corner_mesh(), p=self.nodes), self.scalar.facet_dofs
        if on_edges.size:
            data = data.with_vertices_on_edges(
                np.tile(self.mesh.facets, len(on_edges)), on_edges.ravel()
            )
        return MeshPolygon._of(
            replace(without_unused_vertices(counter_clockwise(data)), repairs=())
        )
