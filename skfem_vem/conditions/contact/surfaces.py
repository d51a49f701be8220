"""All the surfaces that may touch in one solve: the body's skin, and then the tools.

Points are rows here, ``(n, dim)``, as ``ipctk`` has them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, identity, kron

from ..._arrays import starts_of, summed
from ..._types import Floats, Indices, Mask
from ...discretization.quadrature import normal_of
from ...discretization.space import Space
from ...geometry.graphs import components
from ...geometry.location import round_off
from ...geometry.polygons.arrays import format_point
from ...geometry.quadratic import quadratic_jets
from ..values import unit
from .sides import FacetPairing, Tool
from .skin import sides_of, skin_of
from .toolkit import Candidates, CollisionMesh

# The cores' depth, in spacings of the nodes. It is far less than any cell is thick, and more
# than a Newton step's second-order error as a rule.
_DEPTH = 0.1
_SHARPEST = 1 / 2  # the cosine of 60°: a sharper corner's core is no deeper than twice the depth
_FACING = (
    -0.1
)  # the cosine between two normals, below which their surfaces are turned to each other
_MANY = 12  # pieces of a facet in 3D
_STRETCH, _MOST_STRETCHES = 2, 16  # in spacings of the nodes
_SLIVER = 0.1  # of the depth: a narrower piece has no sure normal, and its neighbours cover it


def dot(a: Floats, b: Floats) -> Floats:
    """The scalar product of each row with the other's."""
    return np.einsum("...i,...i->...", a, b)


class Normals(NamedTuple):
    """The outward unit normals of the pieces, and the mean ones at their corners and middles.

    Attributes:
        flatness: At the middle of an edge, the cosine between its normal and its pieces'.
    """

    pieces: Floats
    points: Floats
    flatness: Floats


class Surfaces:
    """The points ``x = X(t) + S u`` and the quadratic pieces of the skin and of the tools.

    Args:
        moduli: Young's modulus of each cell.

    Attributes:
        skin: That of the body. Its points and pieces come first.
        S: The matrix from the displacement to that of the points.
        edges: In 3D, the two ends and the middle of each side of a piece.
        owners: For each point, the number of its tool, or -1 in the body.
        parts: For each point, a number that all those of one connected surface share.
        depths: How far the core lies under each point. It is zero in a tool.
        compliances: The spacing of the nodes over the modulus at each point; zero in a tool.
        areas: The length or area of the mesh that each corner stands for.
        measures: The kinematics' measure at each corner; zero in a tool.
    """

    def __init__(
        self, space: Space, pairings: Sequence[FacetPairing], tools: Sequence[Tool], moduli: Floats
    ) -> None:
        self.space, self.dim, self.pairings, self.tools = space, space.dim, pairings, tools
        named = [part for each in pairings for part in (each.facets, each.against)]
        self.facets = _with_area(
            space, np.unique(np.concatenate([*named, *(t.facets for t in tools)]))
        )
        skin = skin_of(space, self.facets)
        if pairings and space.dim == 3 and len(skin.pieces) < _MANY * len(self.facets):
            skin = skin.refined()  # or meshes that do not match would feel each other's nodes
        self._spacings = np.zeros(space.mesh.nfacets)
        self._spacings[self.facets] = _thicknesses(space, self.facets) / space.degree
        self.skin = skin = skin.refined_by_sag(space.nodes, _DEPTH * self._spacings)
        self._rest = skin.weights @ space.nodes.T

        counts = [len(self._rest), *(len(tool.shape) for tool in tools)]
        self.count, self.owners = sum(counts), np.arange(-1, len(tools)).repeat(counts)
        tables = zip(
            [skin.pieces, *(t.pieces for t in tools)], starts_of(np.array(counts)), strict=False
        )
        self.pieces: Indices = np.vstack([pieces + first for pieces, first in tables])
        self.corners = self.pieces[:, : self.dim]
        self.S = csr_matrix(kron(skin.weights, identity(self.dim), "csr"))
        self.S.resize(self.dim * self.count, self.S.shape[1])

        sides = np.dstack([self.pieces[:, sides_of(self.dim)], self.pieces[:, self.dim :]])
        first = np.unique(sides[..., 2], return_index=True)[1]
        self.edges = sides.reshape(-1, 3)[first if self.dim == 3 else slice(None)]
        self.parts = components(np.hstack([self.edges.T[:2], self.edges.T[1:]]), self.count)
        X = self.prescribed(0)
        self._mesh = CollisionMesh(X, self.corners, self.edges[:, :2], space.size)
        self._measure(X, moduli)
        self._rules = self._rules_of_contact()

    def by_modulus(self, weights: Floats) -> Floats:
        """The gradient of ``weights · compliances`` by the logarithm of each cell's modulus."""
        cells, sizes, compliances = self._of_pieces
        totals = self._around(sizes)
        shares = np.divide(weights, totals, out=0 * weights, where=totals > 0)
        of_pieces = shares[self.pieces[: len(cells)]].sum(axis=1) * sizes * compliances
        return -summed(cells, of_pieces, self.space.mesh.nelements)

    def _measure(self, X: Floats, moduli: Floats) -> None:
        space, count = self.space, len(self.skin.pieces)
        cells = space.mesh.f2t[0, self.skin.facets]
        sizes = np.linalg.norm(self._vector_areas(X), axis=1) / (self.dim - 1)
        spacings = self._spacings[self.skin.facets]
        self.areas = self._around(sizes) / self.dim

        def mean(values: Floats | float) -> Floats:
            weights = self._around(sizes[:count])
            total = self._around(sizes[:count] * values)
            return np.divide(total, weights, out=0 * total, where=weights > 0)

        self._of_pieces = cells, sizes[:count], spacings / moduli[cells]
        self.compliances = mean(spacings / moduli[cells])
        self.measures = mean(space.kinematics.measure(X[self.corners[:count]].mean(axis=1).T))
        self.depths = _DEPTH * mean(spacings)
        longest = np.linalg.norm(X[self.corners] - X[np.roll(self.corners, 1, 1)], axis=2).max(
            axis=1
        )
        widths = sizes / longest ** (self.dim - 2)
        self.is_wide = widths > _SLIVER * self.depths[self.corners].max(axis=1)

    def _around(self, values: Floats) -> Floats:
        """The sum at each point of some values of the first pieces."""
        pieces = self.pieces[: len(values)]
        return summed(pieces.ravel(), values.repeat(pieces.shape[1]), self.count)

    def _rules_of_contact(self) -> list[tuple[Mask, Mask, float, str]]:
        """For each condition: the points on its two sides, its friction and its name."""

        def on(facets: Indices) -> Mask:
            return self._around(1.0 * np.isin(self.skin.facets, facets)) > 0

        rules = [(on(p.facets), on(p.against), p.friction, p.name) for p in self.pairings]
        tools = enumerate(self.tools)
        return rules + [(on(t.facets), self.owners == k, t.friction, t.name) for k, t in tools]

    def friction(self, first: Indices, second: Indices) -> Floats:
        """The coefficient between pairs of points, and -1 where no condition joins them."""
        found = np.full(len(first), -1.0)
        for one, other, friction, _ in self._rules:
            joins = (one[first] & other[second]) | (other[first] & one[second])
            found[joins] = np.maximum(found[joins], friction)
        return found

    def name(self, first: int, second: int) -> str:
        """The condition that joins two points."""
        pairs = (first, second), (second, first)
        return next(
            rule[3] for rule in self._rules if any(rule[0][a] and rule[1][b] for a, b in pairs)
        )

    def described(self, point: int) -> str:
        """A point's surface in words: its tool, or the names of its facets and its place."""
        if self.owners[point] >= 0:
            return "the obstacle"
        facets = self.skin.facets[(self.skin.pieces == point).any(axis=1)]
        named = (self.space.mesh.boundaries or {}).items()
        names = [repr(name) for name, members in named if np.isin(facets, members).any()]
        place = format_point(self._rest[point])
        return f"{', '.join(names) or 'the boundary'} (at {place} of the undeformed mesh)"

    def at_nodes(self, vectors: Floats) -> Floats:
        """Some vectors at the points as one over all DOFs, which is zero off the skin."""
        weights, nodal = self.skin.weights, np.zeros((self.space.nnodes, self.dim))
        on_nodes = np.flatnonzero(np.diff(weights.indptr) == 1)
        nodal[weights.indices[weights.indptr[on_nodes]]] = vectors[on_nodes]
        return nodal.ravel()

    def meet_others(self) -> Mask:
        """Which points may touch a tool, or another connected surface."""
        found = np.zeros(self.count, bool)
        for one, other, *_ in self._rules:
            if len(np.unique(self.parts[one | other])) > 1:
                found |= one | other
        return found

    # The motion.

    def prescribed(self, t: float) -> Floats:
        """The points ``X(t)``, with the body at rest."""
        return np.vstack([self._rest, *(tool.points(t) for tool in self.tools)])

    def velocities(self, t: float) -> Floats:
        return np.vstack([0 * self._rest, *(tool.velocities(t) for tool in self.tools)])

    def moved(self, u: Floats) -> Floats:
        """The displacement of each point."""
        return (self.S @ u).reshape(-1, self.dim)

    def _vector_areas(self, x: Floats) -> Floats:
        """At the middle of each piece. The corners of a slender curved one may face anywhere."""
        derivatives = quadratic_jets(np.full(self.dim - 1, 1 / self.dim))[1:]
        tangents = derivatives @ (x[self.pieces] - x[self.pieces[:, :1]])
        return normal_of(tangents.transpose(1, 2, 0)).T

    def normals(self, x: Floats) -> Normals:
        """At a corner in 3D, each piece counts by its angle there."""
        pieces, weights = unit(self._vector_areas(x).T).T, np.ones(self.pieces.shape)
        if self.dim == 3:
            sides = unit((x[np.roll(self.corners, -1, axis=1)] - x[self.corners]).T).T
            weights[:, :3] = np.arccos(np.clip(-dot(sides, np.roll(sides, 1, axis=1)), -1, 1))
        total = [summed(self.pieces.ravel(), (weights * n[:, None]).ravel()) for n in pieces.T]
        flatness = np.linalg.norm(total, axis=0) / np.bincount(self.pieces.ravel())
        return Normals(pieces, unit(np.array(total)).T, flatness)

    def core(self, x: Floats, normals: Normals) -> Floats:
        """The points that no step lets collide, about their depth under every piece."""
        cosines = np.ones(self.count)
        np.minimum.at(
            cosines, self.corners, dot(normals.points[self.corners], normals.pieces[:, None])
        )
        return x - normals.points * (self.depths / np.maximum(cosines, _SHARPEST))[:, None]

    # The search.

    def stretches(self, way: Floats) -> int:
        """In how many parts to search a motion. In 3D, long boxes would meet too many others."""
        farthest = np.linalg.norm(way[self.owners < 0], axis=1).max()
        count = np.ceil(farthest * _DEPTH / (_STRETCH * np.median(self.depths[self.owners < 0])))
        return 1 if self.dim == 2 else int(np.clip(count, 1, _MOST_STRETCHES))

    def candidates(
        self, places: Sequence[Floats], margins: Floats, normals: Sequence[Normals]
    ) -> Candidates:
        """The pairs that may touch, and that face each other with any of the ``normals``.

        Each point may be anywhere among its ``places``, or within its margin of those.
        """
        # Points that look the same way cannot touch, which spares the search most neighbours.
        groups = np.zeros(self.count, int)
        for each in normals:
            groups = 2 * self.dim * groups + np.hstack([each.points, -each.points]).argmax(axis=1)
        groups[self.owners >= 0] = -1
        low, high = np.min(places, axis=0), np.max(places, axis=0)
        found = Candidates(self._mesh, low - margins[:, None], high + margins[:, None], groups)

        (points, pieces), middles = found.faces, self.edges[found.edges, 2]
        faces = np.any([self.face(each, points, pieces) for each in normals], axis=0)
        edges = np.any([dot(*each.points[middles]) < _FACING for each in normals], axis=0)
        faces[faces] = self.friction_of(points[faces], pieces[faces]) >= 0
        edges[edges] = self.friction(*middles[:, edges]) >= 0
        found.keep(faces, edges)
        return found

    def face(self, normals: Normals, points: Indices, pieces: Indices) -> Mask:
        """Whether each point and its piece are turned to each other."""
        return dot(normals.points[points], normals.pieces[pieces]) < _FACING

    def friction_of(self, points: Indices, pieces: Indices) -> Floats:
        """As ``friction``, for a point and a piece, of which all the middles must take part."""
        return np.min(
            [self.friction(points, at) for at in self.pieces[pieces, self.dim :].T], axis=0
        )


def _with_area(space: Space, facets: Indices) -> Indices:
    """The facets without those on an axis of revolution."""
    p = space.mesh.p
    measures = space.kinematics.measure(p[:, space.mesh.facets[:2, facets]].mean(axis=1))
    least = space.kinematics.measure(np.full((space.dim, 1), round_off(p)))
    return facets[np.broadcast_to((measures > least) | (measures == 1), facets.shape)]


def _thicknesses(space: Space, facets: Indices) -> Floats:
    """The least extent of each facet's cell along the principal axes of its vertices."""
    unique, numbers = np.unique(space.mesh.f2t[0, facets], return_inverse=True)
    x = space.mesh.p.T[np.asarray(space.mesh.t)[:, unique].T]
    x = x - x.mean(axis=1, keepdims=True)
    return np.ptp(x @ np.linalg.eigh(x.mT @ x)[1], axis=1).min(axis=1)[numbers]
