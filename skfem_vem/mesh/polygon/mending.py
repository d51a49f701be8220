"""Repairs of those faults of a polygon mesh that have only one meaning."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import MeshError
from ..._types import Floats, Indices, Mask
from ...geometry.location import points_on_segments, round_off
from ...geometry.polygons.arrays import Polygons, cross
from ...io.data import PolygonData
from ..checks import ON_EDGE, check_sets
from ..edge_nodes import with_curved_edges
from ..interfaces import NEARLY, bodies_of, on_seams_with, rounding_tolerance
from ..mending import (
    CLOCKWISE,
    TINY_EDGE,
    coincident_ends,
    finished,
    identified,
    leaving_out,
    merged,
    noting_contact,
    noting_gaps,
)
from ..mending import without_unused_vertices as without_unused_vertices
from .checks import boundary_facets, check_arrays, check_overlaps, check_shapes, widths_of

_PLANAR = 1e-9  # the spread of z that is round-off, over the mesh's size


def mended(data: PolygonData, merge: bool = False, foreign: bool = False) -> PolygonData:
    """Valid, counter-clockwise, conforming cells in their first order, or a ``MeshError``.

    In a ``foreign`` mesh, one from another program, separate bodies that touch are reported.
    """
    failures = []
    indices = data.cells.vertices
    in_range = [
        base
        for base in data.index_bases
        if len(indices) and base <= indices.min() and indices.max() < data.p.shape[-1] + base
    ]
    for base in in_range or data.index_bases[:1]:
        try:
            check_arrays(data.p[:2] if _is_3d(data.p) else data.p, data.cells, base)
            return _mended_from_zero(_flattened(_counted_from(data, base)), merge, foreign)
        except MeshError as failure:
            failures.append(failure)
    raise failures[0]


def _mended_from_zero(data: PolygonData, merge: bool, foreign: bool) -> PolygonData:
    data = with_curved_edges(data)
    if foreign and not data.exact:
        p, cells = data.p, data.cells
        pinched = cells.edge_lengths(p) <= round_off(p)
        flat = cells.sum(pinched) > 0
        flat[flat] = widths_of(p, cells[flat]) <= round_off(p)
        if flat.any() and not flat.all():
            pairs = np.array([cells.vertices, cells.heads])[:, pinched & flat[cells.owners]]
            with leaving_out(data, flat, cells.firsts) as rest:
                return _conforming(fused(rest, pairs), merge, foreign)
    return _conforming(data, merge, foreign)


def _conforming(data: PolygonData, merge: bool, foreign: bool) -> PolygonData:
    if not data.exact:
        data = _without_repeats(data)
        data = _without_tiny_edges(data)
    if merge:
        pairs = coincident_vertices(data.p, data.cells, data.rounding)
        data = merged(data, pairs, fused, "coincident vertices")
    data = counter_clockwise(data)
    if merge or not data.exact:
        data = with_hanging_nodes_listed(data, bodies_apart=foreign and not merge)
    return finished(data, check_overlaps)


def _is_3d(p: Floats) -> bool:
    return p.ndim == 2 and len(p) == 3


def _flattened(data: PolygonData) -> PolygonData:
    """The mesh without its constant z. Vertices that no cell has may lie anywhere."""
    if not _is_3d(data.p):
        return data
    used = np.flatnonzero(np.bincount(data.cells.vertices))
    p = data.p[:, used]
    if not np.isfinite(p[2]).all():
        vertex = used[np.isfinite(p[2]).argmin()]
        raise MeshError(f"vertex {vertex} has a NaN or infinite coordinate. Correct it.")
    low, high = p.min(axis=1), p.max(axis=1)
    tol = _PLANAR * (high[:2] - low[:2]).max() + round_off(p)
    if high[2] / 2 - low[2] / 2 > tol / 2:
        raise MeshError(
            f"the mesh is 3D or not planar: z runs from {low[2]:g} to {high[2]:g}. "
            "Give a mesh in a plane of constant z, or use MeshPolyhedron for solid cells."
        )
    data = replace(data, p=data.p[:2])
    return data.noting(f"dropped the constant z = {high[2]:g}") if abs(high[2]) > tol else data


def _counted_from(data: PolygonData, base: int) -> PolygonData:
    if base != data.index_bases[0]:
        data = data.noting(f"read the indices as {base}-based, the only valid reading")
    boundaries = {name: pairs - base for name, pairs in data.boundaries.items()}
    node_sets = {name: np.unique(nodes) - base for name, nodes in data.node_sets.items()}
    for sets in (boundaries, node_sets):
        check_sets(sets, data.p.shape[1], "vertex")
    cells = Polygons(data.cells.vertices - base, data.cells.counts) if base else data.cells
    data = replace(data, cells=cells, boundaries=boundaries, node_sets=node_sets)
    return data if data.edge_nodes is None else replace(data, edge_nodes=data.edge_nodes - base)


def _without_repeats(data: PolygonData) -> PolygonData:
    cells = data.cells
    repeats = cells.vertices == cells.heads
    if not repeats.any():
        return data
    check_arrays(data.p, cells.keeping(~repeats))
    return replace(data, cells=cells.keeping(~repeats)).noting(
        f"dropped {repeats.sum()} vertices that a cell repeats, as when it closes on its first"
    )


def _without_tiny_edges(data: PolygonData) -> PolygonData:
    cells, lengths = data.cells, data.cells.edge_lengths(data.p)
    tiny = lengths <= TINY_EDGE * widths_of(data.p, cells)[cells.owners]
    if tiny.any():
        tiny &= tiny[cells.twins] | (cells.twins < 0)
    pairs = np.array([cells.vertices[tiny], cells.heads[tiny]])
    return merged(data, pairs, fused, "vertices across edges of almost no length")


def fused(data: PolygonData, pairs: Indices) -> PolygonData:
    """The mesh with each ``(2, k)`` pair of vertices made one, where the lower-numbered is."""
    data = identified(data, pairs)
    cells = data.cells.keeping(data.cells.vertices != data.cells.heads)
    check_arrays(data.p, cells)
    return replace(data, cells=cells)


def coincident_vertices(p: Floats, cells: Polygons, rounding: float = 0.0) -> Indices:
    """Pairs ``(2, k)`` of boundary vertices at one place."""
    edges, _, widths = boundary_facets(p, cells)
    return coincident_ends(p, edges, widths, rounding)


def counter_clockwise(data: PolygonData) -> PolygonData:
    clockwise = check_shapes(data.p, data.cells) < 0
    if not clockwise.any():
        return data
    data = replace(data, cells=data.cells.reversed_where(clockwise))
    return data.noting(f"reversed {clockwise.sum()} {CLOCKWISE}")


class _Facing(NamedTuple):
    """The ends of boundary edges that lie on another edge, which runs the other way.

    Attributes:
        edges: The boundary edges ``(2, n)``.
        pairs: For each end, the edge that it lies on and the edge that it ends, ``(2, k)``.
        vertices: The vertex at each end.
        gaps: Its distance, along the edge that it lies on, from the nearer end of that.
        tol: The distance below which two points of the pair are at one place.
    """

    edges: Indices
    pairs: Indices
    vertices: Indices
    gaps: Floats
    tol: Floats

    @property
    def shared(self) -> Mask:
        return (self.vertices == self.edges[:, self.pairs[0]]).any(axis=0)

    def cracks(self, at_an_end: Mask) -> Mask:
        """The seams on which a vertex is at the end of an edge without being that end."""
        return on_seams_with(self.pairs, at_an_end & ~self.shared)


def _facing(data: PolygonData, nearly: bool = False) -> _Facing:
    p, (edges, owners, widths) = data.p, boundary_facets(data.p, data.cells)
    tails, heads = p[:, edges[0]], p[:, edges[1]]
    along, lengths = heads - tails, np.hypot(*(heads - tails))
    sizes = np.minimum(lengths, widths)
    rounding = rounding_tolerance(p, Polygons.of(edges.T), sizes, data.rounding)
    tol = ON_EDGE * lengths + round_off(p) + (NEARLY * sizes if nearly else rounding)
    end, host, distance = points_on_segments(np.hstack([tails, heads]), tails, heads, tol)
    guest, vertex = end % len(owners), edges.ravel()[end]
    far_end = p[:, edges[::-1].ravel()[end]] - tails[:, host]
    far_distance = (along[:, host] * far_end).sum(axis=0) / lengths[host]
    shared = np.minimum(np.maximum(distance, far_distance), lengths[host]) - np.maximum(
        np.minimum(distance, far_distance), 0
    )
    limit = np.minimum(tol[host], tol[guest])
    facing = (
        ((along[:, host] * along[:, guest]).sum(axis=0) < 0)
        & (np.abs(cross(along[:, host], far_end)) <= (tol[host] + tol[guest]) * lengths[host])
        & (shared > limit)
        & (owners[host] != owners[guest])
    )
    gaps = np.minimum(distance, lengths[host] - distance)
    pairs = np.array([host, guest])
    return _Facing(edges, pairs[:, facing], vertex[facing], gaps[facing], limit[facing])


def with_hanging_nodes_listed(data: PolygonData, bodies_apart: bool = False) -> PolygonData:
    """The mesh with each vertex inside a neighbour's edge listed by that neighbour too.

    Where the two sides have vertices of their own at one place, they are the faces of a crack,
    and stay apart for as far as they run together. With ``bodies_apart``, so do bodies that share
    no vertex, and a note says that they touch. Another note tells of edges that nearly meet.
    """
    p, found = data.p, _facing(data)
    edges, vertex = found.edges[:, found.pairs[0]], found.vertices
    inside = found.gaps > found.tol
    hanging = inside & ~found.cracks(~inside)
    if bodies_apart and len(vertex):
        bodies = bodies_of(data.cells, p.shape[1])
        touching = bodies[vertex] != bodies[edges[0]]
        data = noting_contact(data, bodies[vertex], vertex, touching)
        hanging &= ~touching
    if hanging.any():
        listed = np.unique(np.vstack([edges, vertex])[:, hanging], axis=1)
        data = data.with_vertices_on_edges(listed[:2], listed[2])
        check_arrays(p, data.cells)
        check_shapes(p, data.cells)
        count = listed.shape[1]
        data = data.noting(f"added {count} hanging nodes to the cells whose edges they lie on")
    near = _facing(data, nearly=True)
    # Where no edges meet at all, vertices that nearly match are those of a sharp notch.
    reach = near.tol * (ON_EDGE / NEARLY if len(vertex) else 1.0)
    missed = on_seams_with(near.pairs, near.shared) & ~near.cracks(np.abs(near.gaps) <= reach)
    return noting_gaps(data, near.edges[0, np.unique(near.pairs[:, missed])])
