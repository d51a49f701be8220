"""Prescribed displacements, and the check that they hold the body still."""

from collections.abc import Sequence

import numpy as np
from skfem.assembly import DofsView

from .._types import Array
from ..geometry.polygons import format_point
from ..mesh.mending import components
from .conditions import Condition, Displacement
from .loads import facets_of
from .space import Space

_MAX_HINGED_PARTS = 300


def nodes_of(space: Space, where: object, what: str) -> tuple[Array, Array]:
    """The nodes and the facets of a selector; a result of ``get_dofs`` has nodes alone."""
    if not isinstance(where, DofsView):
        facets = facets_of(space, where, what)
        return space.nodes_on(facets), facets
    if 2 * space.nnodes != where.obj.N or not len(where):
        raise ValueError(
            f"{what}: get_dofs matched nothing, or is not from this solid's basis. Check it."
        )
    return np.unique(where.flatten() // 2), np.empty(0, dtype=int)


class Supports:
    """Attributes:
    values: The prescribed displacement of each unknown, NaN where it is free.
    facets: For x and for y, the facets on which it is prescribed.
    """

    def __init__(self, space: Space, conditions: Sequence[Condition]) -> None:
        values = np.full((space.nnodes, 2), np.nan)
        self.facets = [np.empty(0, dtype=int)] * 2
        if space.axisymmetric:
            values[space.nodes[0] <= 1e-9 * space.size, 0] = 0
        for condition in conditions:
            if not isinstance(condition, Displacement):
                continue
            nodes, facets = nodes_of(space, condition.where, "Displacement")
            given = condition._at(space.nodes[:, nodes])
            for axis in np.flatnonzero([condition.x is not None, condition.y is not None]):
                slack = 1e-9 * np.abs(given[axis]).max() + 1e-13 * space.size
                clash = np.abs(values[nodes, axis] - given[axis]) > slack
                if clash.any():
                    node = nodes[clash.argmax()]
                    raise ValueError(
                        f"Two different values are prescribed for u_{'xy'[axis]} at "
                        f"{format_point(space.nodes[:, node])}: {values[node, axis]:g} and "
                        f"{given[axis, clash.argmax()]:g}. Make the conditions agree where they "
                        "meet."
                    )
                values[nodes, axis] = given[axis]
                self.facets[axis] = np.union1d(self.facets[axis], facets)
        self.values = values.ravel()
        self.free = np.isnan(self.values)


def check_restraint(space: Space, nodes: Array, directions: Array) -> None:
    """That holding ``nodes`` along ``directions`` ``(2, n)`` leaves no rigid motion free.

    Cells that share an edge move as one part. Parts that share only a vertex are hinged.
    """
    mesh = space.mesh
    cell_parts = components(mesh.f2t[:, mesh.f2t[1] >= 0], mesh.nelements)
    cell_parts = np.unique(cell_parts, return_inverse=True)[1]
    facet_parts = cell_parts[mesh.f2t[0]]
    node_parts = np.zeros(space.nnodes, dtype=int)
    node_parts[mesh.facets] = facet_parts
    for dofs, parts in [
        (space.scalar.facet_dofs, facet_parts),
        (space.scalar.interior_dofs, cell_parts),
    ]:
        if dofs.size:
            node_parts[dofs] = parts
    end, facet = np.nonzero(node_parts[mesh.facets] != facet_parts)
    hinges, hinged_parts = np.unique([mesh.facets[end, facet], facet_parts[facet]], axis=1)
    bodies = components(np.array([node_parts[hinges], hinged_parts]), cell_parts.max() + 1)

    for body in np.unique(bodies):
        parts = np.flatnonzero(bodies == body)
        own = space.nodes[:, bodies[node_parts] == body]
        centre, size = own.mean(axis=1), np.ptp(own, axis=1).max()
        arms = (space.nodes - centre[:, None]) / size
        if len(parts) > _MAX_HINGED_PARTS:  # too many to tell apart: take them as one
            parts = parts[:1]
        place = np.zeros(len(bodies), dtype=int)
        place[parts] = np.arange(len(parts))

        held = bodies[node_parts[nodes]] == body
        rows = [
            _motions(
                arms[:, nodes[held]],
                directions[:, held],
                place[node_parts[nodes[held]]],
                len(parts),
            )
        ]
        pins = bodies[hinged_parts] == body
        for axis in np.eye(2)[..., None]:
            sides = [place[node_parts[hinges[pins]]], place[hinged_parts[pins]]]
            first, second = (
                _motions(arms[:, hinges[pins]], axis, side, len(parts)) for side in sides
            )
            rows.append(first - second)
        matrix = np.vstack(rows)
        if space.axisymmetric:  # a ring can only slide along the axis
            matrix = np.vstack([matrix, np.diag(np.tile([1.0, 0, 1], len(parts)))])
        matrix = np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)])
        _, strengths, motions = np.linalg.svd(matrix, full_matrices=False)
        loose = motions[strengths <= 1e-8]
        if len(loose):
            whose = (
                "the body"
                if len(bodies) == 1
                else f"a part of the mesh near {format_point(centre)}"
            )
            raise ValueError(
                f"The supports leave a rigid motion free: {whose} can "
                f"{_described(loose, centre, size)}. "
                "Add a Displacement that prevents it; an obstacle counts only where it already "
                "touches."
            )


def _motions(arms: Array, directions: Array, parts: Array, count: int) -> Array:
    """How far each node moves along its direction, for each part's two shifts and its turn."""
    rows = np.zeros((len(parts), count, 3))
    along = np.broadcast_arrays(*directions, arms[0] * directions[1] - arms[1] * directions[0])
    rows[np.arange(len(parts)), parts] = np.transpose(along)
    return rows.reshape(len(parts), 3 * count)


def _described(loose: Array, centre: Array, size: float) -> str:
    if loose.shape[1] > 3:
        return "move, or turn about a vertex that joins two parts"
    names = ["translate in x", "translate in y"]
    named = [name for axis, name in enumerate(names) if np.linalg.norm(loose[:, axis]) > 1 - 1e-9]
    dx, dy, turn = loose[np.abs(loose[:, 2]).argmax()]
    if abs(turn) > 1e-9:
        pivot = format_point(np.round(centre / size + np.array([-dy, dx]) / turn, 9) * size)
        named.append("rotate" if named else f"rotate about {pivot}")
    return " and ".join(named) or f"translate along {format_point(np.array([dx, dy]))}"
