"""Virtual elements, seen through their projections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import ElementLineP1, ElementLineP2
from skfem.quadrature import get_quadrature_line, get_quadrature_tri

from .._types import Array, Sparse
from ..element.basis import Basis
from ..element.elements import local_triangles
from ..element.projection import LinearProjection
from ..element.shapes import barycentric_gradients, triangle_corners
from ..geometry.polygons import cross
from ..io.data import MeshData
from .batch import Block
from .space import EdgeSamples, Samples, Space


@dataclass
class Group:
    """Cells of one vertex count, with their nodes ``(m, n)``."""

    cells: Array
    nodes: Array
    projection: LinearProjection


class VirtualSpace(Space):
    def __init__(self, basis: Any, axisymmetric: bool) -> None:
        super().__init__(Basis(basis.mesh, basis.elem.elem), axisymmetric)
        self.element = basis.elem.elem
        self.degree = self.element.facet_dofs + 1
        if not self.element.nodal_dofs or self.element._part != "whole":
            raise ValueError(
                "Solid needs the whole of ElementVEM1 or ElementVEM2. Use one of them."
            )

    def groups(self, chosen: Array) -> Iterator[Group]:
        """The ``chosen`` cells, a mask, by vertex count."""
        for group in self.element._groups(self.mesh, chosen):
            yield Group(*group)

    def connectivity(self) -> list[Array]:
        return [self.element._unknowns(self.mesh, *group) for group in self.mesh.cells.groups()]

    def volumes(self, group: Group) -> Array:
        return group.projection.areas * self.circumference(group.projection.centroids[:, 0])

    def block(self, group: Group) -> Block:
        """The points at which the material sees the projected gradient."""
        cells = group.projection
        local = self._points(cells)
        points, gradients, hoop = cells.centroids[:, None] + local, cells.gradients(local), None
        weights = cells.areas[:, None] / local.shape[1] * self.circumference(points[..., 0])
        if self.axisymmetric:
            if (points[..., 0] <= 0).any():
                cell = group.cells[points[..., 0].min(axis=1).argmin()]
                raise ValueError(
                    f"Cell {cell} is too concave for its place on the axis. Refine it."
                )
            hoop = cells.values(local) / points[..., :1]
            if self.degree == 1:
                gradients = gradients + _radial_moments(cells)[:, None]
        return Block(
            group.cells, group.nodes, weights * np.ones(local.shape[:2]), gradients, points, hoop
        )

    def _points(self, cells: LinearProjection) -> Array:
        """The centroid; or for second order four points of equal weight, exact to degree 2."""
        if self.degree == 1:
            return np.zeros((len(cells.areas), 1, 2))
        # The columns of root are conjugate axes of the cell's ellipse of inertia.
        root, turn = np.linalg.cholesky(cells.covariance), np.full(len(cells.areas), np.pi / 4)
        if not self.axisymmetric:  # where the fixed turn keeps the points off the axis
            # Match the fourth harmonic of the shape too, which gives Gauss's points on a square.
            a = (cells.corners @ np.linalg.inv(root).mT) @ np.array([1, 1j])
            b = np.roll(a, -1, axis=1)
            harmonic = ((a.conj() * b).imag * sum(a**k * b ** (4 - k) for k in range(5))).sum(
                axis=1
            )
            turn = np.angle(harmonic - 1e-3) / 4  # the offset decides for shapes that have none
        angles = turn[:, None] + np.arange(4) * np.pi / 2
        return np.sqrt(2) * np.dstack([np.cos(angles), np.sin(angles)]) @ root.mT

    def triangles(self, group: Group) -> tuple[Array, Array]:
        """Each cell's triangles by local vertex ``(m, n - 2, 3)``, and their corners."""
        triangles = local_triangles(self.mesh, group.cells, group.projection.corners.shape[1])[1]
        return triangles, triangle_corners(group.projection, triangles)

    def cell_samples(self, chosen: Array) -> Iterator[Samples]:
        X, W = get_quadrature_tri(2 * self.degree + 2)
        for group in self.groups(chosen):
            cells, corners = group.projection, self.triangles(group)[1]
            local = (np.column_stack([1 - X[0] - X[1], *X]) @ corners).reshape(len(corners), -1, 2)
            points = cells.centroids[:, None] + local
            areas = (2 * barycentric_gradients(corners)[0][..., None] * W).reshape(len(corners), -1)
            weights = areas * self.circumference(points[..., 0])
            block = Block(group.cells, group.nodes, weights, cells.gradients(local), points)
            yield Samples.of(block, cells.values(local), self.nnodes)

    def vertex_samples(self) -> Iterator[Samples]:
        for group in self.groups(np.ones(self.mesh.nelements, dtype=bool)):
            cells, (m, unknowns) = group.projection, group.nodes.shape
            n = cells.corners.shape[1]
            weights = np.repeat(self.volumes(group)[:, None] / n, n, axis=1)
            points = self.mesh.p.T[group.nodes[:, :n]]
            block = Block(group.cells, group.nodes, weights, cells.gradients(cells.corners), points)
            yield Samples.of(block, np.tile(np.eye(n, unknowns), (m, 1, 1)), self.nnodes)

    def at(self, points: Array) -> Sparse:
        return self.scalar.probes(points)

    def interpolated(self, function: Callable[[Array], Array]) -> Array:
        if self.degree == 1:
            return function(self.nodes)
        # A cell's unknown is its mean, and the midpoints of its triangles' sides give that.
        mesh = self.mesh
        corners = mesh.p[:, mesh._triangles]
        middles = (corners + np.roll(corners, 1, axis=1)) / 2
        weights = barycentric_gradients(corners.T)[0] / mesh.areas[mesh._triangle_cells]
        means = function(middles.reshape(2, -1)).reshape(middles.shape).mean(axis=1) * weights
        on_edges = function(self.nodes[:, : -mesh.nelements])
        return np.hstack([on_edges, [np.bincount(mesh._triangle_cells, part) for part in means]])

    def edge_rule(self, facets: Array) -> tuple[Array, Array, Array]:
        mapping, (X, W) = self.scalar.mapping, get_quadrature_line(2 * self.degree + 3)
        x, normals = (
            mapping.G(X, facets),
            mapping.normals(X, self.mesh.f2t[0, facets], facets, None),
        )
        return x, normals, mapping.detDG(X, facets) * W * self.circumference(x[0])

    def edge_samples(self, facets: Array) -> EdgeSamples:
        # On an edge a virtual function is a plain polynomial, whatever the size of its cell.
        x, normals, weights = self.edge_rule(facets)
        line = ElementLineP1() if self.degree == 1 else ElementLineP2()
        X, ends = get_quadrature_line(2 * self.degree + 3)[0], self.mesh.facets[:, facets]
        nodes = np.vstack([ends, self.mesh.nvertices + facets])[: self.degree + 1].T
        values, slopes = (
            np.dstack(f)
            for f in zip(*(line.lbasis(X, k) for k in range(self.degree + 1)), strict=True)
        )
        signed_lengths = cross(normals[..., 0], self.mesh.p[:, ends[1]] - self.mesh.p[:, ends[0]])
        slopes = slopes / signed_lengths[:, None, None]
        return self._edge_samples(
            facets, x, normals, weights, nodes, np.broadcast_to(values, slopes.shape), slopes
        )

    def _corner_mesh(self) -> MeshData:
        return self.mesh._data()


def _radial_moments(cells: LinearProjection) -> Array:
    """``∮ (r - r_c) (φ - Πφ) N ds / ∫ r dA``: what weighting by ``r`` adds to the mean gradient."""
    r = cells.corners[..., :1]
    leaving = (2 * r + np.roll(r, -1, axis=1)) * cells.normals
    arriving = (2 * r + np.roll(r, 1, axis=1)) * np.roll(cells.normals, 1, axis=1)
    moments = cells.remainder.mT @ (leaving + arriving) / 6
    return moments / (cells.areas * cells.centroids[:, 0])[:, None, None]
