"""The normal stress that the loads prescribe at the vertices of free and loaded surfaces."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import range_projections, summed
from .._types import Floats, Indices, Mask
from ..discretization.quadrature import FacetQuadratureData, tangents_of
from .sides import Sides
from .snapshot import Snapshot

_NEGLIGIBLE = 1e-3  # a traction that is this share of the stress in its cell, or such a direction
# The least length of the mean of the normals at a vertex. A cube's corner has 0.58, and a crack's
# tip 0. Cells that fit their own bending stress keep it at an edge of 50 degrees or more.
_BLUNT, _SMOOTH = 0.5, 0.9


class NormalStresses(NamedTuple):
    """The normal Cauchy ``stresses`` at some ``sides``, with their ``normals`` at rest."""

    sides: Indices
    normals: Floats
    stresses: Floats


def normal_stresses(snapshot: Snapshot, sides: Sides) -> NormalStresses:
    """Each facet has ``σ a = T``, with its deformed vector area. So has their sum at a vertex."""
    space = snapshot.space
    samples = space.facet_samples(space.mesh.boundary_facets())
    tractions = list(snapshot.model.tractions(snapshot.state, snapshot.load_factor))
    known = _has_known_traction(snapshot, samples, tractions)

    summing = _to_vertices(snapshot, sides, samples, known)
    normals, areas = summing @ samples.normals.T, summing @ snapshot.vector_areas(samples).T
    forces = 0 * areas
    for loaded, traction in tractions:
        forces += _to_vertices(snapshot, sides, loaded, known) @ traction.T
    counts = summing @ np.ones(summing.shape[1])
    is_simplex = np.bincount(sides.corners[0])[sides.cells] == space.dim + 1
    least = np.where(is_simplex, _BLUNT, _SMOOTH)
    is_smooth = np.linalg.norm(normals, axis=1) > least * counts
    chosen = np.flatnonzero(is_smooth & ~_bonded(snapshot, sides)[sides.vertices])
    stresses = (forces * areas)[chosen].sum(axis=1) / (areas[chosen] ** 2).sum(axis=1)
    return NormalStresses(chosen, np.pad(normals[chosen], [(0, 0), (0, 3 - space.dim)]), stresses)


def _bonded(snapshot: Snapshot, sides: Sides) -> Mask:
    """The vertices on a clamp, or between two materials.

    Where those end, the stress is singular, and a free surface would hide its tension.
    """
    supported, projections = snapshot.model.supports.supported_facets
    clamped = supported[np.rint(np.trace(projections)) == snapshot.space.dim]
    is_bonded = np.bincount(sides.vertices) > 1
    is_bonded[snapshot.space.mesh.facets[:, clamped]] = True
    return is_bonded


def _has_known_traction(
    snapshot: Snapshot,
    boundary: FacetQuadratureData,
    tractions: list[tuple[FacetQuadratureData, Floats]],
) -> Mask:
    """The boundary's facets that bear no reaction, no contact, and no force at their nodes."""
    space, model = snapshot.space, snapshot.model
    supported, projections = model.supports.supported_facets
    others = snapshot.internal_forces - sum(samples.nodal(each) for samples, each in tractions)
    for factor, loads in model.load_term.scaled_loads(snapshot.load_factor):
        others = others - factor * sum(load.force(snapshot.u) for load in loads.in_volumes)
    # A reaction belongs to its supported facet. In a slab, every vertex is on such a facet.
    others, vertices = space.by_node(others).T.copy(), space.mesh.facets[:, supported]
    held, spans = np.unique(vertices), np.zeros((space.nnodes, space.dim, space.dim))
    np.add.at(spans, vertices, projections.T)
    reactions = range_projections(spans[held].T, _NEGLIGIBLE).T
    others[held] -= (reactions @ others[held, :, None])[..., 0]
    sizes = np.linalg.norm(others, axis=1)

    def on_facets(values: Floats) -> Floats:
        return summed(boundary.owners, values, space.mesh.nfacets)

    areas = on_facets(boundary.weights)
    forces = on_facets(boundary.weights * (boundary.values @ sizes))  # their mean, times the area
    stresses = np.linalg.norm(snapshot.response.cauchy, axis=(0, 1))[space.mesh.f2t[0]]
    known = forces < _NEGLIGIBLE * stresses * areas**2
    known[supported] = False
    return known


def _to_vertices(
    snapshot: Snapshot, sides: Sides, samples: FacetQuadratureData, known: Mask
) -> csr_matrix:
    """The matrix that fits a line or a plane on each ``known`` facet, and sums at the sides."""
    mesh, (facets, owners) = snapshot.space.mesh, np.unique(samples.owners, return_inverse=True)
    count, each = len(owners), np.arange(len(owners))
    by_facet = csr_matrix((np.ones(count), (owners, each)), (len(facets), count))
    centres = by_facet @ samples.x.T / np.bincount(owners)[:, None]
    normals = (by_facet @ samples.normals.T).T
    tangents = tangents_of(normals / np.linalg.norm(normals, axis=0))

    def monomials(x: Floats, of: Indices) -> Floats:
        along = np.einsum("kin,ni->nk", tangents[..., of], x.T - centres[of])
        return np.column_stack([np.ones(len(of)), along])

    def blocks(values: Floats, rows: Indices, of: Indices, height: int) -> csr_matrix:
        dim = values.shape[1]
        columns = (dim * of[:, None] + np.arange(dim)).ravel()
        return csr_matrix(
            (values.ravel(), (rows.repeat(dim), columns)), (height, dim * len(facets))
        )

    at_samples = monomials(samples.x, owners)
    products = (at_samples[:, None] * at_samples[..., None]).reshape(count, -1)
    inverses = np.linalg.inv((by_facet @ products).reshape(len(facets), *tangents.shape[1:2] * 2))

    table = np.sort(mesh.facets[:, facets], axis=0)  # which may repeat a vertex to fill a column
    places, of = np.nonzero((np.diff(table, axis=0, prepend=-1) > 0) & known[facets])
    vertices = table[places, of]
    weights = (inverses[of] @ monomials(mesh.p[:, vertices], of)[..., None])[..., 0]
    rows = sides.of(mesh.f2t[0, facets[of]], vertices)
    return blocks(weights, rows, of, len(sides)) @ blocks(at_samples, each, owners, count).T
