"""Gmsh files, versions 2.2 and 4.1. meshio reads the binary ones."""

import re
from pathlib import Path

import numpy as np

from .._errors import MeshError
from ..geometry.polygons import Polygons
from ..geometry.triangulation import triangulate
from . import record
from .data import MAX_VERTICES, MeshData
from .elements import SOLID, Collector, outline
from .memory import from_meshio
from .text import Lines, decode

# Element type: corners, nodes.
_TYPES = {
    15: (1, 1),
    1: (2, 2), 8: (2, 3), 26: (2, 4), 27: (2, 5),
    2: (3, 3), 9: (3, 6), 20: (3, 9), 21: (3, 10), 22: (3, 12), 23: (3, 15),
    3: (4, 4), 16: (4, 8), 10: (4, 9), 39: (4, 12), 36: (4, 16), 37: (4, 25),
}  # fmt: skip
_VOLUME_TYPES = {4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93}
_RECORD_SECTION = "SkfemVem"
_UNQUOTABLE = re.compile(r"[^ !#-~]")


def read(path: Path) -> MeshData:
    content = path.read_bytes()
    if re.search(rb"\$MeshFormat\s+[\d.]+\s+1\s", content[:1000]):
        return _read_binary(path)
    return _Parser(Lines(decode(content))).parse()


def _read_binary(path: Path) -> MeshData:
    from meshio.gmsh import read as read_gmsh  # meshio.read would call sys.exit on a failure

    try:
        mesh = read_gmsh(path)
    except Exception as error:
        raise MeshError(f"the binary Gmsh file is truncated or damaged ({error!r}).") from None
    return from_meshio(mesh)


class _Parser:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.mesh = Collector()
        self.names: dict[tuple[int, int], str] = {}
        self.entity_groups: dict[tuple[int, int], list[int]] = {}
        self.in_blocks: bool | None = None
        self.listed: dict[tuple[int, ...], tuple[int, list[int]]] = {}

    def parse(self) -> MeshData:
        readers = {
            "MeshFormat": self.read_format,
            "PhysicalNames": self.read_names,
            "Entities": self.read_entities,
            "Nodes": self.read_nodes,
            "Elements": self.read_elements,
        }
        lines, stored = self.lines, None
        for line in lines:
            if not line.startswith("$"):
                continue
            section, end = line[1:], f"$End{line[1:]}"
            if section in readers:
                if self.in_blocks is None and section != "MeshFormat":
                    raise lines.error("$MeshFormat must come first. Is this a Gmsh file?")
                readers[section]()
                if lines.next(end) != end:
                    raise lines.error(f"expected {end}. Are the section's counts right?")
                continue
            while (line := lines.next(end)) != end:
                stored = line if section == _RECORD_SECTION else stored
        if self.in_blocks is None:
            raise MeshError("there is no $MeshFormat section. Is this a Gmsh file?")
        return record.applied(stored, self.mesh.data()) if stored else self.mesh.data()

    def read_format(self) -> None:
        version = self.lines.next("the version").split()[0]
        if version != "4.1" and not version.startswith("2"):
            raise self.lines.error(f"Gmsh version {version} is not read. Save as 2.2 or 4.1.")
        self.in_blocks = version == "4.1"

    def read_names(self) -> None:
        lines = self.lines
        for _ in range(lines.next_count("names")):
            *key, name = lines.at_least(3, lines.next("a name").split(maxsplit=2), "a name")
            dimension, tag = lines.integers(key)
            self.names[dimension, tag] = name.strip('"')

    def read_entities(self) -> None:
        lines = self.lines
        for dimension, count in enumerate(lines.next_integers(4, "the entity counts")):
            start = 7 if dimension else 4  # after the tag and the bounding box, or the point
            for _ in range(lines.checked_count(count, "entities")):
                words = lines.at_least(start + 1, lines.next("an entity").split(), "an entity")
                tag, groups, *rest = lines.integers([words[0], *words[start:]])
                self.entity_groups[dimension, tag] = [abs(group) for group in rest[:groups]]

    def read_nodes(self) -> None:
        lines = self.lines
        if not self.in_blocks:
            for _ in range(lines.next_count("nodes", MAX_VERTICES)):
                words = lines.next("a node").split()
                self.mesh.add_node(
                    lines.integers(words[:1])[0], lines.point(words[1:]), lines.number
                )
            return
        blocks, total, *_ = lines.next_integers(4, "the node counts")
        lines.checked_count(total, "nodes", MAX_VERTICES)
        for _ in range(lines.checked_count(blocks, "blocks")):
            count = lines.checked_count(lines.next_integers(4, "a block")[3], "nodes", MAX_VERTICES)
            for label in [lines.next_integers(1, "a node label")[0] for _ in range(count)]:
                self.mesh.add_node(label, lines.point(lines.next("a node").split()), lines.number)

    def read_elements(self) -> None:
        lines = self.lines
        if not self.in_blocks:
            for _ in range(lines.next_count("elements")):
                _, kind, tags, *rest = lines.next_integers(4, "an element")
                self.add(kind, rest[tags:], [rest[0]] if tags and rest[0] else [])
            return
        blocks, total, *_ = lines.next_integers(4, "the element counts")
        lines.checked_count(total, "elements")
        for _ in range(lines.checked_count(blocks, "blocks")):
            dimension, entity, kind, count, *_ = lines.next_integers(4, "a block")
            groups = self.entity_groups.get((dimension, entity), [])
            for _ in range(lines.checked_count(count, "elements")):
                self.add(kind, lines.next_integers(2, "an element")[1:], groups)

    def add(self, kind: int, labels: list[int], groups: list[int]) -> None:
        lines, mesh = self.lines, self.mesh
        if kind not in _TYPES:
            raise lines.error(
                SOLID if kind in _VOLUME_TYPES else f"element type {kind} is not read."
            )
        corners, count = _TYPES[kind]
        if len(labels) != count:
            raise lines.error(f"the element has {len(labels)} nodes, but its type has {count}.")
        nodes = mesh.indices(labels, lines.number)
        names = [self.names.get((min(corners - 1, 2), group), str(group)) for group in groups]
        if corners < 3:
            for name in names if corners == 2 else []:
                mesh.add_chain(name, [nodes[0], *nodes[2:], nodes[1]])
            return
        # Version 2.2 lists an element once for each group that it is in.
        cell, known = self.listed.get(tuple(nodes), (-1, groups))
        if self.in_blocks or set(groups) <= set(known):
            cell, known = mesh.add_cell(outline(nodes, corners), lines.number), []
        if not self.in_blocks:
            self.listed[tuple(nodes)] = cell, known + groups
        for name in names:
            mesh.subdomains.setdefault(name, []).append(cell)


def encode(data: MeshData) -> bytes:
    """Version 2.2. Gmsh has no polygons, so it gets their triangles, and the record the cells."""
    cells = data.cells
    native = (cells.counts <= 4) & (cells.sum(cells.turns(data.p) <= 0) == 0)
    parents = np.repeat(np.arange(len(cells)), cells.counts - 2)
    triangles = cells.vertices[triangulate(data.p, cells)][~native[parents]]
    parents = np.concatenate([np.flatnonzero(native), parents[~native[parents]]])
    order = np.argsort(parents, kind="stable")
    stored = Polygons.concatenate([cells[native], Polygons.of(triangles)])[order]

    names, elements, group_of = [], [], np.zeros(len(cells), dtype=int)
    for name, pairs in data.boundaries.items():
        names.append((1, name))
        elements += [(1, len(names), pair) for pair in pairs.T]
    for name, members in data.subdomains.items():
        names.append((2, name))
        group_of[members] = len(names)
    elements += [(len(c) - 1, g, c) for g, c in zip(group_of[parents[order]], stored, strict=True)]
    sections = {
        "PhysicalNames": [
            f'{dimension} {tag} "{_UNQUOTABLE.sub("_", str(name))[:120]}"'
            for tag, (dimension, name) in enumerate(names, 1)
        ],
        "Nodes": [f"{k} {x!r} {y!r} 0" for k, (x, y) in enumerate(data.p.T.tolist(), 1)],
        "Elements": [
            f"{k} {kind} 2 {group} {group + 1} {' '.join(map(str, nodes + 1))}"
            for k, (kind, group, nodes) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in sections.items():
        lines += [f"${section}", str(len(rows)), *rows, f"$End{section}"]
    lines += [f"${_RECORD_SECTION}", record.encode(data, stored), f"$End{_RECORD_SECTION}", ""]
    return "\n".join(lines).encode()
