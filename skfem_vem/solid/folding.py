"""A barrier against a cell folding over, which is zero until one of its triangles is half gone."""

from typing import Any

import numpy as np

from .._types import Array
from ..element.shapes import barycentric_gradients
from ..geometry.triangulation import triangulate
from .batch import Batch, Block, batched
from .terms import Density, Term
from .virtual_space import Group, VirtualSpace

_ONSET = 0.5
_NOWHERE = np.empty((0, 1, 2))  # the barrier needs no positions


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
        first, second = (
            triangulate(space.mesh.p, cells, mirrored).reshape(-1, n - 2, 3)
            for mirrored in (False, True)
        )
        tied = (first != second).any(axis=(1, 2))
        listed = np.column_stack([np.ones_like(tied), tied])
        self.rows = np.nonzero(listed)[0].repeat(n - 2)
        self.corners = (
            np.stack([first, second], axis=1)[listed].reshape(-1, 3) - n * self.rows[:, None]
        )
        areas, self.hats = barycentric_gradients(
            group.projection.corners[self.rows[:, None], self.corners]
        )
        self.shares = areas / (group.projection.areas * (1 + tied))[self.rows]


class FoldBarrier(Term):
    """``μ Σ_T |T| (1 - r)³ / r`` over the triangles with ``r = 2 J_T / J_E < 1``.

    ``batches`` hold all triangles, to watch them. Only the few that count are differentiated.
    """

    def __init__(self, space: VirtualSpace, mu: float) -> None:
        def density(v: Any) -> Any:
            r = v.area / v.cell_area / _ONSET
            return mu * (1 - r) * (1 - r) * (1 - r) / r

        super().__init__([], Density(("area", "cell_area"), density))
        self.space = space

    def watcher(self, group: Group, triangles: Triangles) -> Batch:
        rows = triangles.rows
        weights = (triangles.shares * self.space.volumes(group)[rows])[:, None]
        nodes = group.nodes[rows[:, None], triangles.corners]
        block = Block(group.cells[rows], nodes, weights, triangles.hats[:, None], _NOWHERE)
        return Batch([block], ["area"])

    def batches_at(self, u: Array) -> list[Batch]:
        blocks = []
        for batch in self.batches:
            J = batch.measure(u)[0]
            if J.min() < _ONSET * J.max():
                crushed = np.flatnonzero(_ONSET * batch.cell_means(J) > J)
                blocks += [self._block(batch, crushed)] if len(crushed) else []
        return batched(blocks, self.variables)

    def _block(self, batch: Batch, crushed: Array) -> Block:
        """The crushed triangles as points of their whole cells, whose areas they need."""
        mesh, cells = self.space.mesh, batch.cells[crushed]
        nodes = mesh.cells[cells].vertices.reshape(len(cells), -1)
        corners = next(batch.connectivity())[crushed]
        hats = barycentric_gradients(mesh.p.T[corners])[1]
        gradients = ((nodes[..., None] == corners[:, None]) @ hats)[:, None]
        form = shoelace(nodes.shape[1]) / mesh.areas[cells, None, None, None]
        positions = mesh.p.T[nodes] - mesh.p.T[nodes[:, :1]]
        weights = batch.weights[crushed, None]
        return Block(
            cells,
            nodes,
            weights,
            gradients,
            _NOWHERE,
            positions=positions,
            forms={"cell_area": form},
        )
