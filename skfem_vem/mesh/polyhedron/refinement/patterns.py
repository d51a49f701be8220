"""The children of cells that have no hanging nodes.

Edges are halved. A face is cut into a quadrilateral at each corner, or a triangle into four.
Tetrahedra, wedges and pyramids then have their usual children. Any other cell has a child at each
corner and on each middle triangle, which all meet at its centre. That cuts a brick into eight.
"""

from collections.abc import Iterator

import numpy as np

from ...._types import Floats, Indices, Mask
from ....geometry.polygons.arrays import Polygons
from ....geometry.polyhedra.arrays import Polyhedra
from ....geometry.polyhedra.faces import measures, spokes
from .hierarchy import preceding

# The faces of a cell whose first vertices are its base, counter-clockwise from outside.
TETRAHEDRON = [[0, 1, 2], [1, 0, 3], [2, 1, 3], [0, 2, 3]]
_PYRAMID = [[0, 1, 2, 3], [1, 0, 4], [2, 1, 4], [3, 2, 4], [0, 3, 4]]
_WEDGE = [[0, 1, 2], [1, 0, 3, 4], [2, 1, 4, 5], [0, 2, 5, 3], [5, 4, 3]]
# A tetrahedron's children on its ten nodes: one at each corner, and four about a diagonal.
EIGHTHS = np.array([
    [0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3],
    [4, 7, 5, 9], [4, 5, 6, 9], [4, 6, 8, 9], [4, 8, 7, 9],
])  # fmt: skip
# Lengths are measured in this slightly skew frame, so that round-off never breaks a tie.
_SKEW = np.eye(3) + 1e-4 * np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])
_LEAST_CLEARANCE = 0.01  # of a child's width; at less, a face all but hides from its centroid
Family = tuple[Polyhedra, Indices]  # children, and the parent of each


def misshapen(p: Floats, cells: Polyhedra) -> Mask:
    """Whether each cell fails to be star-shaped about its centroid."""
    return ~(cells.clearances(p, cells.moments(p)[1]) > _LEAST_CLEARANCE * cells.widths(p))


def turned_to_diagonal(p: Floats, corners: Indices) -> Indices:
    """The order ``(3, m)`` of each base that gives ``EIGHTHS`` the shortest diagonal."""
    a, d = p[:, corners[:3]], p[:, corners[3:]]
    diagonals = np.tensordot(_SKEW, (a - d) + (a[:, [1, 2, 0]] - a[:, [2, 0, 1]]), 1)
    return (np.linalg.norm(diagonals, axis=0).argmin(axis=0) + np.arange(3)[:, None]) % 3


def usual_kinds(cells: Polyhedra, triangles: Mask) -> Mask:
    """Masks of the tetrahedra, the wedges and the pyramids, if those faces count as triangles."""
    three, four = (np.bincount(cells.owners, m) for m in (triangles, cells.faces.counts == 4))
    regular = np.bincount(cells.vertices.owners, np.bincount(cells.corners()) < 3) == 0
    regular &= three + four == cells.counts
    return np.array([regular & (three == t) & (four == q) for t, q in [(4, 0), (2, 3), (4, 1)]])


class Subdivision:
    """The points at which closed cells are cut, and the children that they make.

    Args:
        quartered: The faces that are cut into four triangles.

    Attributes:
        points: The vertices, then the middles of the edges, the facets' centres and the cells'.
        starts: Where each of the last three kinds starts.
        ends: The vertices of each edge, ``(2, edges)``.
        middles: The point on each half-edge.
        centres: The point in the face of each half-edge. In a quartered one it is the middle.
    """

    def __init__(self, p: Floats, cells: Polyhedra, quartered: Mask) -> None:
        faces, facets = cells.faces, cells.faces[cells.leading]
        self._cells, self._mates, self._quartered = cells, cells.mates(), quartered
        self._following, self._preceding = faces.following, preceding(faces)
        keys, edges = np.unique(faces.edge_keys(), return_inverse=True)
        self.ends = np.array([keys >> 32, keys & 0xFFFFFFFF])
        # The mean of the corners keeps the children of a brick on its trilinear map.
        in_facets = np.where(facets.counts == 4, spokes(p, facets)[0], measures(p, facets).centres)
        means = p[:, cells.vertices.firsts] + spokes(p, cells.vertices)[0]
        in_cells = np.where(
            (cells.counts == 6) & (cells.vertices.counts == 8), means, cells.centroids(p)
        )
        blocks = [p, p[:, self.ends].mean(axis=1), p[:, facets.firsts] + in_facets, in_cells]
        self.points, self.starts = np.hstack(blocks), np.cumsum([b.shape[1] for b in blocks[:3]])
        self.middles = self.starts[0] + edges
        centres = self.starts[1] + cells.facet_numbers[faces.owners]
        self.centres = np.where(quartered[faces.owners], self.middles, centres)

    def pieces(self, chosen: Indices) -> Polyhedra:
        """The parts of each of some faces, of which a middle triangle is the last."""
        faces, quartered = self._cells.faces, np.flatnonzero(self._quartered[chosen])
        corners = [faces.vertices, self.middles, self.centres, self.middles[self._preceding]]
        inner = self.middles[faces.half_edges(chosen[quartered])].reshape(-1, 3)
        parts = [_polygons(corners, faces.half_edges(chosen)), Polygons.of(inner)]
        owners = np.append(np.arange(len(chosen)).repeat(faces.counts[chosen]), quartered)
        return Polyhedra.gathering(Polygons.concatenate(parts), owners)

    def children(self) -> Family:
        kinds = usual_kinds(self._cells, self._quartered)
        families = [
            *self._of_tetrahedra(np.flatnonzero(kinds[0])),
            *self._of_wedges(np.flatnonzero(kinds[1])),
            *self._of_pyramids(np.flatnonzero(kinds[2])),
            self._at_corners(np.flatnonzero(~np.any(kinds, axis=0))),
        ]
        children, parents = zip(*families, strict=True)
        return Polyhedra.concatenate(children), np.concatenate(parents)

    def _base(self, chosen: Indices, size: int) -> Indices:
        """The half-edges ``(size, m)`` of the first face of that size in each of some cells."""
        candidates = np.flatnonzero(self._cells.faces.counts == size)
        bases = candidates[np.searchsorted(candidates, self._cells.offsets[chosen])]
        return self._cells.faces.offsets[bases] + np.arange(size)[:, None]

    def _tips(self, base: Indices) -> tuple[Indices, Indices, Indices, Indices]:
        """A base's corners and middles, and the middles and ends of the edges that rise from it."""
        faces, rising = self._cells.faces, self._following[self._mates[base]]
        return faces.vertices[base], self.middles[base], self.middles[rising], faces.heads[rising]

    def _of_tetrahedra(self, chosen: Indices) -> Iterator[Family]:
        base = self._base(chosen, 3)
        corners, _, _, apexes = self._tips(base)
        turns = turned_to_diagonal(self.points, np.vstack([corners, apexes[0]]))
        (a, b, c), (ab, bc, ca), (ad, bd, cd), (d, *_) = self._tips(base[0] + turns)
        for child in np.array([a, b, c, d, ab, ca, ad, bc, bd, cd])[EIGHTHS]:
            yield Polyhedra.like(TETRAHEDRON, child.T), chosen

    def _of_wedges(self, chosen: Indices) -> Iterator[Family]:
        base = self._base(chosen, 3)
        bottom, low, half, top = self._tips(base)
        high = self.middles[self._following[self._following[self._mates[base]]]]
        levels = np.array(
            [[*bottom, *low], [*half, *self.centres[self._mates[base]]], [*top, *high]]
        )
        for triangle in [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]:
            for layer in levels[:2], levels[1:]:
                yield Polyhedra.like(_WEDGE, layer[:, triangle].reshape(6, -1).T), chosen

    def _of_pyramids(self, chosen: Indices) -> Iterator[Family]:
        base = self._base(chosen, 4)
        (corners, low, high, (apex, *_)), centre = self._tips(base), self.centres[base[0]]
        pyramids = [(corners[k], low[k], centre, low[k - 1], high[k]) for k in range(4)]
        for child in [*pyramids, (*high, apex), (*high[::-1], centre)]:
            yield Polyhedra.like(_PYRAMID, np.array(child).T), chosen
        for k in range(4):
            child = (low[k - 1], high[k - 1], high[k], centre)
            yield Polyhedra.like(TETRAHEDRON, np.array(child).T), chosen

    def _at_corners(self, chosen: Indices) -> Family:
        cells, faces = self._cells, self._cells.faces
        outer = cells.face_indices(chosen)
        sides, triangles = faces.half_edges(outer), outer[self._quartered[outer]]
        hubs, corners = self.starts[2] + cells.owners[faces.owners], cells.corners()
        across = _polygons([self.middles, self.centres[self._mates], hubs, self.centres], sides)
        slanted, on_triangles = (
            faces.half_edges(triangles),
            len(cells.vertices.vertices) + triangles,
        )
        walls = np.array([self.middles[self._preceding], self.middles, hubs]).T[slanted]
        after_corners = faces.counts[outer].cumsum()[self._quartered[outer]]
        parts = [
            (self.pieces(outer).faces, np.insert(corners[sides], after_corners, on_triangles)),
            (across[across.counts > 2], corners[sides][across.counts > 2]),
            (Polygons.of(walls), corners[slanted]),
            (Polygons.of(walls[:, ::-1]), on_triangles.repeat(3)),
        ]
        polygons, labels = zip(*parts, strict=True)
        distinct, owners = np.unique(np.concatenate(labels), return_inverse=True)
        parents = np.append(cells.vertices.owners, cells.owners)[distinct]
        return Polyhedra.gathering(Polygons.concatenate(polygons), owners), parents


def _polygons(corners: list[Indices], chosen: Indices) -> Polygons:
    """The ``chosen`` polygons with those corners, of which one that repeats the next is dropped."""
    polygons = Polygons.of(np.array([corner[chosen] for corner in corners]).T)
    return polygons.keeping(polygons.vertices != polygons.heads)
