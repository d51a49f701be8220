"""Repairs of the faults of polyhedra that have only one meaning."""

from dataclasses import replace

import numpy as np

from ..._errors import MeshError
from ..._types import Floats, Indices, Mask
from ...geometry.location import round_off
from ...geometry.polygons.arrays import Polygons
from ...geometry.polyhedra.arrays import UNMATED, Polyhedra
from ...io.polyhedral_data import PolyhedralData
from ..checks import ON_EDGE, check_sets
from ..edge_nodes import with_curved_edges
from ..interfaces import rounding_tolerance
from ..mending import INWARD, TINY_EDGE, coincident_ends, finished, identified, leaving_out, merged
from .checks import (
    check_arrays,
    check_closed,
    check_lists,
    check_overlaps,
    check_shapes,
    check_sides,
    is_flat,
)
from .seams import hanging_vertices, with_seams_matched


def mended(data: PolyhedralData, merge: bool = False, foreign: bool = False) -> PolyhedralData:
    """Valid, conforming cells with outward faces, in their first order, or a ``MeshError``.

    With ``merge``, vertices at one place become one. In a ``foreign`` mesh, one from another
    program, separate bodies that touch stay apart, and are reported.
    """
    check_lists(data.p, data.cells)
    data = with_curved_edges(_with_sets_checked(data))
    if foreign and not data.exact:
        p, cells, faces = data.p, data.cells, data.cells.faces
        pinched, owners = faces.edge_lengths(p) <= round_off(p), cells.owners[faces.owners]
        flat = np.bincount(owners[pinched], minlength=len(cells)) > 0
        if flat.any():
            flat[flat] = (
                np.abs(cells[flat].volumes(p)) <= round_off(p) * cells[flat].diameters(p) ** 2
            )
        if flat.any() and not flat.all():
            pairs = np.array([faces.vertices, faces.heads])[:, pinched & flat[owners]]
            with leaving_out(data, flat, cells.firsts) as rest:
                return _conforming(fused(rest, pairs), merge, foreign)
    return _conforming(data, merge, foreign)


def _conforming(data: PolyhedralData, merge: bool, foreign: bool) -> PolyhedralData:
    check_arrays(data.p, data.cells)
    if not data.exact:
        data = _without_repeats(data)
    if merge:
        pairs = coincident_vertices(data.p, data.cells, data.rounding)
        data = merged(data, pairs, fused, "coincident vertices")
    if not data.exact:
        data = merged(data, _tiny_edges(data), fused, "vertices across edges of almost no length")
        data = _with_cells_closed(_without_flat_faces(data))
    data = _outward(data)
    check_sides(data.p, data.cells)
    if merge or not data.exact:
        data = with_seams_matched(data, bodies_apart=foreign and not merge)
    return finished(data, check_overlaps)


def _with_sets_checked(data: PolyhedralData) -> PolyhedralData:
    on_faces = {name: faces.vertices for name, faces in data.boundaries.items()}
    check_sets(on_faces, data.p.shape[1], "vertex")
    check_sets(data.node_sets, data.p.shape[1], "vertex")
    check_sets(data.subdomains, len(data.cells), "cell")
    for name, faces in data.boundaries.items():
        if (faces.counts < 3).any():
            raise MeshError(f"the set {name!r} has a face of fewer than 3 vertices. Correct it.")
    return replace(data, node_sets={name: np.unique(v) for name, v in data.node_sets.items()})


def _without_repeats(data: PolyhedralData) -> PolyhedralData:
    faces = data.cells.faces
    count = (faces.vertices == faces.heads).sum()
    data = _collapsed(data)
    repair = f"dropped {count} vertices that a face repeats, as in a collapsed brick"
    return data.noting(repair) if count else data


def _collapsed(data: PolyhedralData) -> PolyhedralData:
    """The mesh without edges from a vertex to itself, and faces that are then no polygons."""
    named = {name: f.keeping(f.vertices != f.heads) for name, f in data.boundaries.items()}
    data = replace(data, boundaries={name: f[f.counts > 2] for name, f in named.items()})
    faces = data.cells.faces
    if (faces.vertices != faces.heads).all():
        return data
    faces = faces.keeping(faces.vertices != faces.heads)
    return _keeping_faces(data, faces, faces.counts > 2)


def _keeping_faces(data: PolyhedralData, faces: Polygons, kept: Mask) -> PolyhedralData:
    cells = data.cells.with_faces(faces[kept], np.flatnonzero(kept))
    check_arrays(data.p, cells)
    return replace(data, cells=cells)


def _without_flat_faces(data: PolyhedralData) -> PolyhedralData:
    flat = is_flat(data.p, data.cells.faces)
    if not flat.any():
        return data
    data = _keeping_faces(data, data.cells.faces, ~flat)
    return data.noting(f"dropped {flat.sum()} faces without area")


def _tiny_edges(data: PolyhedralData) -> Indices:
    """The edges ``(2, k)`` that are tiny beside the thickness of every cell that has them."""
    p, cells, faces = data.p, data.cells, data.cells.faces
    lengths = faces.edge_lengths(p) - round_off(p)
    short = lengths <= TINY_EDGE * cells.diameters(p)[cells.owners][faces.owners]
    if not short.any():
        return np.empty((2, 0), dtype=int)
    keys = faces.edge_keys()
    doubtful = np.flatnonzero(np.isin(keys, keys[short]))
    owners, of_edges = np.unique(cells.owners[faces.owners[doubtful]], return_inverse=True)
    tiny = lengths[doubtful] <= TINY_EDGE * _thicknesses(p, cells.vertices[owners])[of_edges]
    chosen = doubtful[~np.isin(keys[doubtful], keys[doubtful[~tiny]])]
    return np.array([faces.vertices[chosen], faces.heads[chosen]])


def _thicknesses(p: Floats, clouds: Polygons) -> Floats:
    """Twice the least standard deviation of each set of vertices: a cube's side."""
    found = np.empty(len(clouds))
    for group, places in clouds.groups():
        points = p.T[clouds.vertices[places]]
        spreads = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)
        found[group] = 2 * spreads[:, 2] / np.sqrt(places.shape[1])
    return found


def coincident_vertices(p: Floats, cells: Polyhedra, rounding: float = 0.0) -> Indices:
    """Pairs ``(2, k)`` of boundary vertices at one place."""
    boundary = np.flatnonzero(cells.twins < 0)
    faces, (outer, of_faces) = (
        cells.faces[boundary],
        np.unique(cells.owners[boundary], return_inverse=True),
    )
    widths = _thicknesses(p, cells.vertices[outer])[of_faces]  # the faces may run either way
    edges = np.array([faces.vertices, faces.heads])
    return coincident_ends(p, edges, widths[faces.owners], rounding)


def fused(data: PolyhedralData, pairs: Indices) -> PolyhedralData:
    """The mesh with each ``(2, k)`` pair of vertices made one, where the lower-numbered is."""
    return _collapsed(identified(data, pairs))


def _with_cells_closed(data: PolyhedralData) -> PolyhedralData:
    """The mesh with each vertex inside an edge of its own cell listed on that edge too."""
    faces = data.cells.faces
    loose = np.flatnonzero(data.cells.mates() == UNMATED)
    if not len(loose):
        return data
    edges = np.array([faces.vertices[loose], faces.heads[loose]])
    lengths, owners = faces.edge_lengths(data.p)[loose], data.cells.owners[faces.owners[loose]]
    sizes = np.minimum(lengths, _thicknesses(data.p, data.cells.vertices[owners]))
    tol = rounding_tolerance(data.p, Polygons.of(edges.T), sizes, data.rounding)
    tol += ON_EDGE * lengths + round_off(data.p)
    edges, vertices = hanging_vertices(data.p, edges, tol, owners)
    if not len(vertices):
        return data
    data = data.with_vertices_on_edges(edges, vertices)
    check_arrays(data.p, data.cells)
    return data.noting(f"added {len(vertices)} hanging vertices to faces of their own cells")


def _outward(data: PolyhedralData) -> PolyhedralData:
    """The mesh with every face counter-clockwise from outside, once the cells are checked."""
    opposing = check_closed(data.p, data.cells)
    inside_out = check_shapes(data.p, data.cells.reversed_where(opposing))
    inward = opposing != inside_out[data.cells.owners]
    if not inward.any():
        return data
    data = replace(data, cells=data.cells.reversed_where(inward))
    return data.noting(f"reversed {inward.sum()} {INWARD}")
