"""The steps of mending that meshes of polygons and of polyhedra share, and their reports."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from .._errors import CellError
from .._types import Floats, Indices, Mask
from ..geometry.graphs import components
from ..geometry.location import round_off
from ..geometry.polygons.arrays import Polygons, edge_keys, format_point
from ..geometry.polyhedra.faces import find_faces
from ..geometry.spans import boundary_of
from ..io.contents import drop_empty_sets
from ..io.data import PolygonData
from ..io.polyhedral_data import PolyhedralData
from .checks import ON_EDGE
from .interfaces import check_each_body, rounding_tolerance
from .names import sets_among

Data = TypeVar("Data", PolygonData, PolyhedralData)
TINY_EDGE = 1e-6  # a shorter edge, relative to its cells' widths, is a vertex listed twice
CLOCKWISE, INWARD = "clockwise cells", "inward faces"  # the notes on reversals end with these
_UNJOINED = "could NOT join"


def identified(data: Data, pairs: Indices) -> Data:
    """The mesh with each ``(2, k)`` pair of vertices made one, which a cell may then repeat."""
    kept, new_index = np.unique(components(pairs, data.p.shape[1]), return_inverse=True)
    fused = data.renumbered(new_index, data.p[:, kept])
    if fused.curves:
        edges = np.array([data.outlines.vertices, data.outlines.heads])
        cure = "Give its two sides the same mid-edge node, or leave them apart."
        fused.curves.check_same(fused.p, new_index[edges], data.offsets_of(edges), cure)
    return fused


def merged(data: Data, pairs: Indices, fuse: Callable[[Data, Indices], Data], what: str) -> Data:
    """The mesh with any ``pairs`` of vertices fused, and a note on how many went."""
    if not pairs.size:
        return data
    fused = fuse(data, pairs)
    return fused.noting(f"merged {data.p.shape[1] - fused.p.shape[1]} {what}")


def finished(data: Data, check_overlaps: Callable[..., Floats | None]) -> Data:
    """The last steps of mending. The check gives a place where bodies overlap slightly, if any."""
    if data.exact:
        check_each_body(check_overlaps, data.p, data.cells, data.outlines)
    else:
        if (overlap := check_overlaps(data.p, data.cells)) is not None:
            data = data.noting(
                "left separate bodies apart that overlap slightly, as facets on a curve do, near "
                f"{format_point(overlap)}: no force passes between them there. To join them, mesh "
                "them with matching nodes"
            )
        data = with_facets_of_node_sets(data)
    return without_unused_vertices(_without_stray_facets(data))


def with_facets_of_node_sets(data: Data) -> Data:
    """The mesh with each node set that holds facets as a boundary too, unless one has its name."""
    unmatched = {name: v for name, v in data.node_sets.items() if name not in data.boundaries}
    if not unmatched:
        return data
    if isinstance(data, PolygonData):
        table, sides = data.cells.edges()
    else:
        faces, sides = data.cells.faces[data.cells.leading], data.cells.sides()
        table = faces.padded(faces.vertices)
    boundaries = dict(data.boundaries)
    for name, nodes in unmatched.items():
        if (held := boundary_of(table, sides, nodes)).any():
            boundaries[name] = table[:, held] if isinstance(data, PolygonData) else faces[held]
    return replace(data, boundaries=boundaries)


def _without_stray_facets(data: Data) -> Data:
    """The mesh without the named facets that no cell has."""
    if isinstance(data, PolygonData) and data.boundaries:
        keys = np.sort(data.cells.edge_keys())
    for name, facets in data.boundaries.items():
        if isinstance(data, PolygonData):
            named = edge_keys(*facets)
            real = np.searchsorted(keys, named) < np.searchsorted(keys, named, side="right")
            kept, kind = facets[:, real], "lines"
        else:
            real = find_faces(data.cells.faces, facets)[0] >= 0
            kept, kind = facets[real], "faces"
        if not real.all():
            data = replace(data, boundaries=data.boundaries | {name: kept})
            data = data.noting(f"left out {(~real).sum()} {kind} of {name!r} that no cell has")
    return data


@contextmanager
def leaving_out(data: Data, flat: Mask, vertices: Indices) -> Iterator[Data]:
    """Yields the mesh without its ``flat`` cells. ``vertices`` has one vertex of each cell.

    An error in the block still leads to the right line of the file.
    """
    kept, first = np.flatnonzero(~flat), flat.argmax()
    subdomains: dict[str, Indices] = sets_among(data.subdomains, kept)
    note = (
        f"left out {flat.sum()} cells without thickness, as cell {first} at "
        f"{format_point(data.p[:, vertices[first]])}, and joined the cells on their two sides"
    )
    repairs = (*data.repairs, note, *drop_empty_sets(subdomains))
    try:
        lines = data.cell_lines and [data.cell_lines[cell] for cell in kept]
        yield replace(
            data, cells=data.cells[kept], subdomains=subdomains, repairs=repairs, cell_lines=lines
        )
    except CellError as error:
        message = f"{error} Cells without thickness are not counted."
        raise CellError(message, kept[error.cell]) from None


def coincident_ends(p: Floats, edges: Indices, widths: Floats, rounding: float) -> Indices:
    """Pairs ``(2, k)`` of vertices at one place, among the ends of the ``edges``.

    ``widths`` are those of the edges' cells, and ``rounding`` is the reader's.
    """
    lengths = np.linalg.norm(p[:, edges[1]] - p[:, edges[0]], axis=0)
    reach = np.full(p.shape[1], np.inf)
    tol = rounding_tolerance(p, Polygons.of(edges.T), np.minimum(lengths, widths), rounding)
    np.minimum.at(reach, edges.ravel(), np.tile(ON_EDGE * lengths + tol, 2) + round_off(p))
    ends = np.unique(edges)
    tree = KDTree(p[:, ends].T)
    pairs = ends[tree.query_pairs(reach[ends].max(initial=0), output_type="ndarray")].T
    distances = np.linalg.norm(p[:, pairs[0]] - p[:, pairs[1]], axis=0)
    return pairs[:, distances <= reach[pairs].min(axis=0)]


def noting_gaps(data: Data, vertices: Indices) -> Data:
    """The mesh with a note on facets that nearly lie on others; ``vertices`` has one of each."""
    if not len(vertices):
        return data
    return data.noting(
        f"{_UNJOINED} {len(vertices)} {'edges' if len(data.p) == 2 else 'faces'} that nearly "
        f"lie on others, as at {format_point(data.p[:, vertices[0]])}: they are a crack in the "
        "body. If none is meant, write the coordinates with more digits, or make the nodes match"
    )


def warning_of_gaps(data: Data) -> Data:
    """The joined mesh with no note but that on gaps, which is also given as a warning."""
    gaps = tuple(note for note in data.repairs if note.startswith(_UNJOINED))
    for note in gaps:
        warnings.warn(f"joined {note}.", stacklevel=4)
    return replace(data, repairs=gaps)


def noting_contact(data: Data, bodies: Indices, vertices: Indices, touching: Mask) -> Data:
    """The mesh with a note on the ``bodies`` that are ``touching`` others at the ``vertices``."""
    if not touching.any():
        return data
    count = max(len(np.unique(bodies[touching])), 2)
    place = format_point(data.p[:, vertices[touching.argmax()]])
    parts = "edges" if len(data.p) == 2 else "faces"
    return data.noting(
        f"left {count} separate bodies apart that touch along {parts}, as at {place}: no force "
        "passes between them unless merge=True joins them"
    )


def without_unused_vertices(data: Data) -> Data:
    used = np.bincount(data.outlines.vertices, minlength=data.p.shape[1]) > 0
    if used.all():
        return data
    node_sets = {}
    for name, nodes in data.node_sets.items():
        kept = nodes[used[nodes]]
        if len(kept) < len(nodes):
            data = data.noting(
                f"left out {len(nodes) - len(kept)} nodes of {name!r} that no cell has"
            )
        if len(kept) or not len(nodes):
            node_sets[name] = kept
    curves = data.curves and data.curves.renumbered(np.where(used, np.arange(len(used)), -1))
    data = replace(data, node_sets=node_sets, curves=curves)
    data = data.renumbered(np.cumsum(used) - 1, data.p[:, used])
    return data.noting(f"dropped {(~used).sum()} unused vertices, and renumbered the rest")


def reported(
    data: Data,
    title: str = "The mesh was mended",
    harmless: tuple[str, ...] = (CLOCKWISE, INWARD),
    stacklevel: int = 3,
) -> Data:
    """The mended mesh, after a warning that lists its repairs, unless all are ``harmless``."""
    if not all(repair.endswith(harmless) for repair in data.repairs):
        warnings.warn(f"{title}: {'; '.join(data.repairs)}.", stacklevel=stacklevel)
    return data
