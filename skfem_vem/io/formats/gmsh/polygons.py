"""Polygons in Gmsh's version 2.2, which has none: it gets triangles, and the record the cells."""

import re
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...._types import Floats, Indices
from ....geometry.polygons.arrays import Polygons
from ....geometry.polygons.triangulation import triangulate
from ... import record
from ...contents import NODES_SUFFIX
from ...data import PolygonData
from .reading import RECORD_SECTION

_UNQUOTABLE = re.compile(r"[^ !#-~]")
_LONGEST_NAME, _LONGEST_LINE = 120, 200  # Gmsh cuts names at 128 characters, and lines at 255
_POINT = 15


def encode(data: PolygonData) -> bytes:
    """A file of version 2.2, with every element in a physical group: Gmsh saves no others."""
    cells = data.cells
    native = (cells.counts <= 4) & (cells.sum(cells.turns(data.p) <= 0) == 0)
    parents = np.repeat(np.arange(len(cells)), cells.counts - 2)
    triangles = cells.vertices[triangulate(data.p, cells)][~native[parents]]
    parents = np.concatenate([np.flatnonzero(native), parents[~native[parents]]])
    order = np.argsort(parents, kind="stable")
    stored = Polygons.concatenate([cells[native], Polygons.of(triangles)])[order]

    names, elements = list[str](), list[tuple[int, int, Indices]]()
    group_of = np.full(len(cells), _unnamed_group(data))
    for dimension, sets in enumerate([data.node_sets, data.boundaries, data.subdomains]):
        for tag, (name, members) in enumerate(sets.items(), len(names) + 1):
            names.append(f'{dimension} {tag} "{_quotable(name)}"')
            if dimension == 0:
                elements += [(_POINT, tag, node) for node in members[:, None]]
            elif dimension == 1:
                elements += [(1, tag, pair) for pair in members.T]
            else:
                group_of[members] = tag
    elements += [(len(c) - 1, g, c) for g, c in zip(group_of[parents[order]], stored, strict=True)]
    sections = {
        "PhysicalNames": names,
        "Nodes": [f"{k} {x!r} {y!r} 0" for k, (x, y) in enumerate(data.p.T.tolist(), 1)],
        # A point entity holds one node, so each node gets its own.
        "Elements": [
            f"{k} {kind} 2 {group} {nodes[0] + 1 if kind == _POINT else group} "
            + " ".join(map(str, nodes + 1))
            for k, (kind, group, nodes) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in sections.items():
        lines += [f"${section}", str(len(rows)), *rows, f"$End{section}"]
    text = record.encode(data, stored, _landmarks(data.p, stored))
    text = text.replace(" ", r"\u0020").replace("$", r"\u0024")  # safe at the ends of a line
    rows = [text[k : k + _LONGEST_LINE] for k in range(0, len(text), _LONGEST_LINE)]
    return "\n".join([*lines, f"${RECORD_SECTION}", *rows, f"$End{RECORD_SECTION}", ""]).encode()


def restored(text: str | bytes, data: PolygonData) -> PolygonData:
    """The record's polygons and names, even if Gmsh has renumbered and reordered the file since.

    Groups that were added in Gmsh are kept too.
    """
    stored = record.parse(text)
    if stored.cells is None or (new_index := _matching(stored, data)) is None:
        return record.applied(text, data)
    p = np.empty_like(data.p)
    p[:, new_index] = data.p
    found = data.renumbered(new_index, p)
    mesh = record.named(stored, found)

    # A cell is in the subdomains of the element that has its first edge.
    first = stored.cells.offsets[:-1]
    parts = found.cells.owners[_positions(found.cells, stored.cells)[first]]
    found = found.with_cells(stored.cells, parts)
    ours = {*mesh.node_sets, *mesh.boundaries, *mesh.subdomains}
    taken = {*map(_quotable, ours), *(name + NODES_SUFFIX for name in ours)}
    taken |= {*(str(tag) for tag in range(1, _unnamed_group(mesh) + 1))}

    def added(sets: dict[str, Indices]) -> dict[str, Indices]:
        return {name: members for name, members in sets.items() if name not in taken}

    return replace(
        mesh,
        boundaries=mesh.boundaries | added(found.boundaries),
        subdomains=mesh.subdomains | added(found.subdomains),
        node_sets=mesh.node_sets | added(found.node_sets),
    )


def _matching(stored: record.Record, data: PolygonData) -> Indices | None:
    """The record's index of each of the file's nodes, if the elements still tile its cells."""
    cells, count = stored.cells, data.p.shape[1]
    if cells is None or (cells.counts - 2).sum() != (data.cells.counts - 2).sum():
        return None
    candidates = [np.arange(count)]
    if stored.landmarks is not None and stored.landmarks.shape == (2, count):
        landmarks = _landmarks(data.p[:2], data.cells)
        if np.isfinite(landmarks).all():
            candidates.append(KDTree(stored.landmarks.T).query(landmarks.T)[1])
    for new_index in candidates:
        one_to_one = np.array_equal(np.sort(new_index), np.arange(count))
        if one_to_one and (_positions(data.cells.renumbered(new_index), cells) >= 0).all():
            return new_index
    return None


def _positions(elements: Polygons, cells: Polygons) -> Indices:
    """For each half-edge of the cells, the same among the elements, or -1."""
    theirs, ours = (part.vertices << 32 | part.heads for part in (elements, cells))
    order = np.argsort(theirs)
    places = order[np.minimum(np.searchsorted(theirs[order], ours), len(order) - 1)]
    return np.where(theirs[places] == ours, places, -1)


def _landmarks(p: Floats, elements: Polygons) -> Floats:
    """Each node moved halfway to its elements' centres, which parts the two faces of a crack."""
    count = p.shape[1]
    centres = (elements.sum(p[:, elements.vertices]) / elements.counts)[:, elements.owners]
    sums = np.array([np.bincount(elements.vertices, axis, count) for axis in centres])
    return (p + sums / np.maximum(np.bincount(elements.vertices, minlength=count), 1)) / 2


def _quotable(name: object) -> str:
    return _UNQUOTABLE.sub("_", str(name))[:_LONGEST_NAME]


def _unnamed_group(data: PolygonData) -> int:
    """The tag of the cells that are in no subdomain."""
    return len(data.node_sets) + len(data.boundaries) + len(data.subdomains) + 1
