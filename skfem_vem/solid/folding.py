"""A barrier against a cell folding over, which is zero until one of its triangles is half gone."""

from typing import Any

import numpy as np

from .._types import Array
from ..element.shapes import barycentric_gradients
from ..geometry.triangulation import triangulate
from . import kernels
from .terms import Batch, Block, Density, Term, batched
from .virtual_space import Group, VirtualSpace

_ONSET = 0.5
_AREA = np.array([kernels.AREA])


def shoelace(n: int) -> Array:
    """The form whose value is the area of a polygon of ``n`` vertices."""
    onward = np.roll(np.eye(n), 1, axis=1)
    return (onward - onward.T) / 2


class Triangles:
    """The triangles of some cells. Where the choice is a tie, both mirror images count by half.

    Attributes:
        rows: The cell of each, as a row of the group.
        corners: By local vertex, ``(triangles, 3)``.
        shares: Of the cell's area.
        hats: The gradients of the hat functions, ``(triangles, 3, 2)``.
    """

    def __init__(self, space: VirtualSpace, group: Group) -> None:
        cells, n = space.mesh.cells[group.cells], group.nodes.shape[1]
        first, second = (triangulate(space.mesh.p, cells, mirrored).reshape(-1, n - 2, 3) for mirrored in (False, True))
        tied = (first != second).any(axis=(1, 2))
        self.rows, self.corners = np.divmod(np.vstack([first, second[tied]]).reshape(-1, 3), n)
        self.rows = self.rows[:, 0]
        areas, self.hats = barycentric_gradients(group.projection.corners[self.rows[:, None], self.corners])
        self.shares = areas / (group.projection.areas * (1 + tied))[self.rows]

    def gradients(self, chosen: Array, n: int) -> Array:
        """The hat gradients of the ``chosen`` triangles by the cell's vertices, ``(chosen, n, 2)``."""
        gradients = np.zeros((len(chosen), n, 2))
        gradients[np.arange(len(chosen))[:, None], self.corners[chosen]] = self.hats[chosen]
        return gradients


class FoldBarrier(Term):
    """``μ Σ_T |T| (1 - r)³ / r`` over the triangles with ``r = 2 J_T / J_E < 1``.

    ``batches`` hold all triangles, to watch them. Only the few that count are differentiated.
    """

    def __init__(self, space: VirtualSpace, parts: list[tuple[Group, Triangles]], mu: float) -> None:
        def density(v: Any) -> Any:
            r = v.area / v.cell_area / _ONSET
            return mu * (1 - r) * (1 - r) * (1 - r) / r

        super().__init__([], Density(("area", "cell_area"), density))
        self.space, self.watched = space, []
        for group, triangles in parts:
            rows = triangles.rows
            weights = (triangles.shares * space.volumes(group)[rows])[:, None]
            nodes = group.nodes[rows[:, None], triangles.corners]
            block = Block(group.cells[rows], nodes, weights, triangles.hats[:, None], np.empty((0, 1, 2)))
            self.batches.append(Batch([block], ["area"]))
            self.watched.append((group.nodes, group.projection.corners, triangles))

    def batches_at(self, u: Array) -> list[Batch]:
        blocks = []
        for batch, (nodes, corners, triangles) in zip(self.batches, self.watched, strict=True):
            J = batch.measure(u, _AREA)[0]
            mean = np.bincount(triangles.rows, triangles.shares * J)[triangles.rows]
            crushed = np.flatnonzero(J < _ONSET * mean)
            if len(crushed):
                rows, n = triangles.rows[crushed], nodes.shape[1]
                cells = batch.cells[crushed]
                form = shoelace(n) / self.space.mesh.areas[cells, None, None, None]
                gradients, weights = triangles.gradients(crushed, n)[:, None], batch.weights[crushed, None]
                blocks.append(Block(cells, nodes[rows], weights, gradients, np.empty((0, 1, 2)), None, corners[rows], {"cell_area": form}))
        return batched(blocks, self.variables)
