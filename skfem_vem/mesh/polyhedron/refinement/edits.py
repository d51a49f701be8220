"""The edits that put children in the place of their parents, with all names and curves."""

from dataclasses import replace

import numpy as np

from ...._types import Floats, Indices
from ....geometry.polygons.arrays import edge_keys
from ....geometry.polyhedra.arrays import Polyhedra
from ....geometry.spans import spanned
from ....io.polyhedral_data import PolyhedralData
from ...curved_mapping import CurvedMappingPolyhedron
from ...names import sets_among
from ...quadratic_simplices import curved_tetrahedra
from ...refinement import bent
from ..topology import PolyhedronTopology, surface_of
from .hierarchy import Hierarchy
from .patterns import Family


def with_points(
    data: PolyhedralData,
    hierarchy: Hierarchy,
    cells: Polyhedra,
    family: Family,
    points: Floats,
    numbers: Indices,
) -> PolyhedralData:
    """The mesh with the new vertices and curves of the children of some ``cells``.

    The children are given on ``points`` of the straight cells, with the vertex ``numbers``.
    """
    if data.curves is None:
        return replace(data, p=np.hstack([data.p, points[:, numbers >= data.p.shape[1]]]))
    used, cells = cells.compact()
    mesh, (children, parents) = PolyhedronTopology(data.p[:, used], cells, validate=False), family
    simplices = curved_tetrahedra(surface_of(mesh), hierarchy.offsets(used[mesh.edges]))
    mapping = CurvedMappingPolyhedron(mesh.mapping(), lambda _: simplices)
    owners = parents[children.owners]
    p, curves = bent(mapping, data.p, data.curves, points, numbers, children.faces, owners)
    return replace(data, p=p, curves=curves)


def with_nodes_named(
    data: PolyhedralData,
    in_faces: tuple[Indices, Indices],
    in_cells: tuple[Indices, Indices],
    on_edges: tuple[Indices, Indices],
) -> PolyhedralData:
    """The mesh with new vertices in the node sets that span their face, cell or edge.

    Each pair has the vertices, of which -1 is none, and where they lie.
    """
    if not data.node_sets:
        return data
    cells, node_sets = data.cells, {}
    facets, (middles, ends) = cells.faces[cells.leading], on_edges
    for name, nodes in data.node_sets.items():
        whole_facets, whole_cells = spanned(facets.padded(facets.vertices), cells.sides(), nodes)
        held = facets[whole_facets]
        # An edge between two spanned faces may cut across the body. One that is not is on a curve.
        on_curve = np.isin(ends, nodes).all(axis=0) & ~np.isin(ends, held.vertices).all(axis=0)
        new = [
            middles[on_curve | np.isin(edge_keys(*ends), held.edge_keys())],
            in_faces[0][whole_facets[cells.facet_numbers[in_faces[1]]]],
            in_cells[0][whole_cells[in_cells[1]]],
        ]
        node_sets[name] = np.setdiff1d(np.concatenate([nodes, *new]), [-1])
    return replace(data, node_sets=node_sets)


def with_facets_cut(data: PolyhedralData, pieces: Polyhedra, faces: Indices) -> PolyhedralData:
    """The mesh with the ``pieces`` of each of some ``faces`` in its place, on both sides."""
    twins = data.cells.twins[faces]
    other = (twins >= 0) & ~np.isin(twins, faces)
    mirrored = pieces.reversed_where(other[pieces.owners])[other]
    both = Polyhedra.concatenate([pieces, mirrored])
    return data.with_faces_cut(both.faces, np.append(faces, twins[other])[both.owners])


def replacing(
    data: PolyhedralData, children: Polyhedra, parents: Indices
) -> tuple[PolyhedralData, Indices]:
    """The mesh with children where their parents stood, and the parent of every cell."""
    kept = np.flatnonzero(np.bincount(parents, minlength=len(data.cells)) == 0)
    origins = np.append(kept, parents)
    order = np.argsort(origins, kind="stable")
    cells, origins = Polyhedra.concatenate([data.cells[kept], children])[order], origins[order]
    return replace(data, cells=cells, subdomains=sets_among(data.subdomains, origins)), origins
