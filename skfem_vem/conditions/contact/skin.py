"""Part of the boundary as quadratic pieces, whose points are linear in the nodal values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack

from ..._arrays import starts_of
from ..._types import Floats, Indices, Mask, Sparse
from ...discretization.lagrange import LagrangeSpace, tabulated
from ...discretization.quadrature import sampling_matrix
from ...discretization.space import Space
from ...geometry.polygons.arrays import edge_keys, ranges
from ...geometry.quadratic import node_pairs
from ...mesh.polyhedron.topology import facet_patches_of, surface_of
from ..values import unit

_ROUND_OFF = 1e-12  # of a shape function that is zero on a facet
# By the dimension of the mesh: the quadratic shape functions of a piece, as the coefficients of
# 1, ξ, ξ² or of 1, ξ, η, ξ², ξη, η². The corners come first, and then the middles of the sides.
SHAPES = {
    2: np.array([[1, -3, 2], [0, -1, 2], [0, 4, -4]]).T,
    3: np.array(
        [
            [1, -3, -3, 2, 4, 2],
            [0, -1, 0, 2, 0, 0],
            [0, 0, -1, 0, 0, 2],
            [0, 4, 0, -4, -4, 0],
            [0, 0, 4, 0, -4, -4],
            [0, 0, 0, 0, 4, 0],
        ]
    ).T,
}
# The children of a piece. Bit k of their index tells whether side k is halved.
_CHILDREN = {
    2: [[[0, 1]], [[0, 2], [2, 1]]],
    3: [
        [[0, 1, 2]],
        [[0, 3, 2], [3, 1, 2]],
        [[0, 1, 4], [4, 1, 2]],
        [[0, 3, 4], [3, 1, 2], [3, 2, 4]],
        [[0, 1, 5], [0, 5, 2]],
        [[3, 1, 5], [0, 3, 5], [0, 5, 2]],
        [[4, 5, 2], [0, 1, 4], [4, 1, 5]],
        [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    ],
}
_MOST_HALVINGS = 3  # each leaves a quarter of a side's sag


def monomials(xi: Floats) -> Floats:
    """The monomials of ``SHAPES`` at points ``(n, dim - 1)``."""
    first, second = np.triu_indices(xi.shape[1])
    return np.hstack([np.ones((len(xi), 1)), xi, xi[:, first] * xi[:, second]])


def sides_of(dim: int) -> Indices:
    """The two corners of each side of a piece, ``(sides, 2)``, in the order of its middles."""
    return node_pairs(dim - 1).T[dim:]


@dataclass(frozen=True)
class Skin:
    """Quadratic segments or triangles, which face outward.

    Attributes:
        weights: The matrix from values at the nodes to those at the skin's points.
        pieces: The points of each piece, ``(k, 3)`` or ``(k, 6)``.
        facets: The facet that each piece lies in.
    """

    weights: csr_matrix
    pieces: Indices
    facets: Indices

    @staticmethod
    def through(
        weights: Sparse,
        simplices: Indices,
        facets: Indices,
        middles: Callable[[Indices, Indices], Sparse] | None = None,
    ) -> "Skin":
        """The skin with those corners ``(k, dim)``, and straight sides by default.

        ``middles(pieces, sides)`` gives the weights of the middles of curved ones.
        """
        weights, ends = csr_matrix(weights), simplices[:, sides_of(simplices.shape[1])]
        keys = edge_keys(*ends.reshape(-1, 2).T)
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        pieces, sides = np.divmod(first, ends.shape[1])
        tails, heads = ends[pieces, sides].T
        new = middles(pieces, sides) if middles else (weights[tails] + weights[heads]) / 2
        table = np.hstack([simplices, weights.shape[0] + numbers.reshape(len(simplices), -1)])
        return Skin(csr_matrix(vstack([weights, new])), table, facets).compact()

    def compact(self) -> "Skin":
        """The skin without the points that no piece has."""
        used, numbers = np.unique(self.pieces, return_inverse=True)
        weights = self.weights[used]
        weights.eliminate_zeros()
        return Skin(weights, numbers.reshape(self.pieces.shape), self.facets)

    @property
    def dim(self) -> int:
        return 2 if self.pieces.shape[1] == 3 else 3

    def _sags(self, nodes: Floats) -> Floats:
        """How far the middle of each side is from its chord, ``(pieces, sides)``."""
        x = self.weights @ nodes.T
        tails, heads = x[self.pieces[:, sides_of(self.dim).T]].swapaxes(0, 1)
        offsets = x[self.pieces[:, self.dim :]] - (tails + heads) / 2
        chords = unit((heads - tails).T).T
        along = (offsets * chords).sum(axis=2, keepdims=True)
        return np.linalg.norm(offsets - along * chords, axis=2)

    def refined_by_sag(self, nodes: Floats, limits: Floats) -> "Skin":
        """The same surface, in pieces whose sides sag by less than the ``limits`` of their facets.

        The search and the collision detection see flat pieces, which must stay near the true ones.
        """
        skin = self
        for _ in range(_MOST_HALVINGS):
            middles = skin.pieces[:, skin.dim :]
            sagging = middles[skin._sags(nodes) > limits[skin.facets, None]]
            if not len(sagging):
                break
            skin = skin.refined(np.isin(middles, sagging))
        return skin

    def refined(self, halved: Mask | bool = True) -> "Skin":
        """The same surface with the sides ``(pieces, sides)`` halved, or all of them."""
        dim, patterns = self.dim, _CHILDREN[self.dim]
        halved = np.broadcast_to(halved, self.pieces[:, dim:].shape)
        kinds = halved @ 2 ** np.arange(halved.shape[1])
        counts = np.array([len(pattern) for pattern in patterns])
        children = np.concatenate(patterns)[ranges(starts_of(counts)[kinds], counts[kinds])]
        parents = np.arange(len(kinds)).repeat(counts[kinds])
        places = np.eye(dim)[node_pairs(dim - 1), 1:].mean(axis=0)

        def middles(pieces: Indices, sides: Indices) -> Sparse:
            xi = places[children[pieces[:, None], sides_of(dim)[sides]]].mean(axis=1)
            values = (monomials(xi) @ SHAPES[dim])[:, None]
            count = self.weights.shape[0]
            return sampling_matrix(values, self.pieces[parents[pieces]], count) @ self.weights

        simplices = self.pieces[parents[:, None], children]
        return Skin.through(self.weights, simplices, self.facets[parents], middles)


def skin_of(space: Space, facets: Indices) -> Skin:
    """The facets as the element has them. The pieces' corners are the points of contact.

    Those are the nodes and the centres of fans. In 2D there is one more between any two nodes.
    """
    nodes = identity(space.nnodes, format="csr")
    if isinstance(space, LagrangeSpace):
        skin = _between_nodes(space, facets)
    elif space.dim == 2 and space.degree == 1:
        skin = Skin.through(nodes, space.boundary_simplices(facets).T, facets)
    elif space.dim == 2:
        (tails, middles), (_, heads) = space.boundary_simplices(facets).reshape(2, 2, -1)
        skin = Skin(nodes, np.column_stack([tails, heads, middles]), facets).refined()
    elif space.degree == 1:
        skin = _fans(space, facets)
    else:
        traces = surface_of(space.mesh).traces
        counts = np.diff(traces.starts)[facets]
        triangles = traces.triangles[ranges(traces.starts[facets], counts)]
        skin = Skin(traces.weights, triangles, facets.repeat(counts)).refined()
    return skin.refined() if space.dim == 2 else skin


def _between_nodes(space: LagrangeSpace, facets: Indices) -> Skin:
    simplices = space.boundary_simplices(facets).T
    count = len(simplices) // len(facets)
    owners = np.tile(facets, count) if space.dim == 2 else facets.repeat(count)

    def middles(pieces: Indices, sides: Indices) -> Sparse:
        nodes = space.scalar.element_dofs[:, space.mesh.f2t[0, owners[pieces]]].T
        ends = simplices[pieces[:, None], sides_of(space.dim)[sides]]
        local = (nodes[:, None] == ends[..., None]).argmax(axis=2)
        values = tabulated(space.element, space.element.doflocs[local].mean(axis=1).T)[0]
        values *= np.abs(values) > _ROUND_OFF
        matrix = sampling_matrix(values[:, None], nodes, space.nnodes).copy()
        matrix.eliminate_zeros()
        return matrix

    return Skin.through(identity(space.nnodes), simplices, owners, middles)


def _fans(space: Space, facets: Indices) -> Skin:
    """Each patch as a fan about the mean of its vertices."""
    chosen = facet_patches_of(space.mesh)[facets]
    patches, count = chosen.faces, space.nnodes
    shares = 1 / patches.counts[patches.owners]
    means = csr_matrix((shares, patches.vertices, patches.offsets), (len(patches), count))
    corners = np.column_stack([count + patches.owners, patches.vertices, patches.heads])
    owners = facets[chosen.owners[patches.owners]]
    return Skin.through(vstack([identity(count), means]), corners, owners)
