"""Mid-edge nodes that give way to curved slivers, so that those can be split.

A cell must be valid with straight edges too. If a thin tetrahedron lies on a curved surface, the
chords of its children can cross although their curved edges do not. So its mid-edge nodes move
first: freely inside the body, and along the surface on it.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_matrix, vstack

from ...._arrays import rows_of
from ...._types import Floats, Indices, Mask
from ....geometry.curves import Curves, lengths_of
from ....geometry.polyhedra.faces import find_faces
from ....geometry.quadratic import node_pairs, quadratic_jets
from ....io.polyhedral_data import PolyhedralData
from ...tables import Edges
from .patterns import EIGHTHS, turned_to_diagonal

# Both are ratios of the volume of a child, or of det J, to that in a straight parent.
_THIN, _WANTED = 0.05, 0.25
# Leaving the surface by a thousandth of an edge's length is as bad as a ratio that lacks 0.1.
_SURFACE_WEIGHT = 100
_MAX_EVALUATIONS = 100  # where there is room, a few dozen find it
_LATTICE = 3  # intervals along an edge at which det J is kept positive, which is its degree
_EDGES = node_pairs(3)[:, 4:]


def with_room_for_children(data: PolyhedralData) -> PolyhedralData:
    """The mesh with the mid-edge nodes of its curved slivers moved as far as they need."""
    if data.curves is None:
        return data
    edges, corners = Edges(data.cells.faces), _tetrahedra(data)
    table, offsets = edges.between(corners[_EDGES]).T, data.curves.offsets_of(edges.ends).T
    arms = (data.p[:, corners[1:]] - data.p[:, corners[:1]]).T
    curved = offsets[table].any(axis=(1, 2))
    thin = _volume_ratios(arms[curved], offsets[table[curved]])[0].min(axis=1) < _THIN
    of_others = (data.cells.vertices.counts > 4)[data.cells.owners][data.cells.faces.owners]
    free = np.setdiff1d(table[curved][thin], edges.of_half_edges[of_others])
    if not len(free):
        return data

    around = np.isin(table, free).any(axis=1)
    arms, table = arms[around], table[around]
    # This takes the unknowns, which are relative to the edges' lengths, to all offsets' changes.
    rows, lengths = _components(free).ravel(), lengths_of(data.p, edges.ends[:, free]).repeat(3)
    moving = csr_matrix((lengths, (rows, np.arange(len(rows)))), (offsets.size, len(rows)))
    leaving = _SURFACE_WEIGHT * _normals(data, edges, offsets, free)[:, rows]

    def moved(x: Floats) -> Floats:
        return offsets + (moving @ x).reshape(-1, 3)

    def residuals(x: Floats) -> Floats:
        ratios = _volume_ratios(arms, moved(x)[table])[0]
        return np.append(np.minimum(ratios - _WANTED, 0), leaving @ x)

    def jacobian(x: Floats) -> csr_matrix:
        ratios, derivatives = _volume_ratios(arms, moved(x)[table])
        derivatives[ratios >= _WANTED] = 0
        columns = _components(table).reshape(len(table), -1).repeat(ratios.shape[1], axis=0)
        by_offset = rows_of(columns, derivatives.reshape(columns.shape), offsets.size)
        return vstack([by_offset @ moving, leaving], "csr")

    best = least_squares(residuals, 0 * lengths, jacobian, max_nfev=_MAX_EVALUATIONS)
    return replace(data, curves=Curves.of(edges.ends, moved(best.x).T))


def _components(edges: Indices) -> Indices:
    return 3 * edges[..., None] + np.arange(3)


def _tetrahedra(data: PolyhedralData) -> Indices:
    """The corners ``(4, m)`` of all tetrahedra, in the order in which they are split."""
    vertices = data.cells.vertices
    corners = vertices[vertices.counts == 4].vertices.reshape(-1, 4).T
    turned = np.take_along_axis(corners, turned_to_diagonal(data.p, corners), axis=0)
    return np.vstack([turned, corners[3]])


def _on_surfaces(data: PolyhedralData) -> Mask:
    """The faces on the boundary, on an interface, or with a name."""
    cells = data.cells
    found = cells.twins < 0
    for members in data.subdomains.values():
        inside = np.isin(cells.owners, members)
        found |= inside != inside[cells.twins]
    for named in data.boundaries.values():
        faces = find_faces(cells.faces, named)[0]
        found[faces[faces >= 0]] = True
    return found


def _normals(data: PolyhedralData, edges: Edges, offsets: Floats, free: Indices) -> csr_matrix:
    """A row for each surface's triangle at a ``free`` node, with its unit normal there."""
    faces, edge_of = data.cells.faces, edges.of_half_edges
    first = np.flatnonzero(_on_surfaces(data)[faces.owners] & np.isin(edge_of, free))
    sides = np.array([first, faces.following[first], faces.following[faces.following[first]]])
    (a, b, c), (ab, bc, ca) = data.p.T[faces.vertices[sides]], offsets[edge_of[sides]]
    normals = np.cross(b - a, c - (a + b) / 2 + 2 * (bc + ca - ab))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return rows_of(_components(edge_of[first]), normals, offsets.size)


def _volume_ratios(arms: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """The ratios ``(m, k)`` that must be positive, and their derivatives by the ``offsets``.

    The ``arms`` ``(m, 3, 3)`` run from the first corner to the others. Offsets are ``(m, 6, 3)``.
    """
    by_arm, by_edge = _differences()
    vectors = by_arm @ arms[:, None] + by_edge @ offsets[:, None]
    scales = np.linalg.det(by_arm) * np.linalg.det(arms)[:, None]
    cofactors = np.cross(vectors[:, :, [1, 2, 0]], vectors[:, :, [2, 0, 1]])
    return np.linalg.det(vectors) / scales, by_edge.mT @ cofactors / scales[..., None, None]


@cache
def _differences() -> tuple[Floats, Floats]:
    """The matrices from the arms and the offsets to the children's arms, and to ``Jᵀ``."""
    lattice = np.indices((_LATTICE + 1,) * 3).reshape(3, -1).T
    jacobians = quadratic_jets(lattice[lattice.sum(axis=1) <= _LATTICE] / _LATTICE)[:, 1:]
    children = np.eye(10)[EIGHTHS]
    of_nodes = np.concatenate([children[:, 1:] - children[:, :1], jacobians])
    return of_nodes @ np.eye(4, 3, -1)[node_pairs(3)].mean(axis=0), of_nodes[..., 4:]
