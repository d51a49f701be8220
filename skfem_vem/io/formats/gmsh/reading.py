"""Reading the versions 1, 2 and 4.0 to 4.2 of Gmsh's format."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...._errors import MeshError
from ...._types import Floats, Indices
from ....geometry.polygons.arrays import Polygons
from ....geometry.polyhedra.arrays import Polyhedra
from ...contents import Contents, Labels
from ...data import MAX_CELLS, MAX_VERTICES, check_count
from ...shapes import CORNERS, GMSH, SOLID_CORNERS, Shape
from ...text import Lines, Place, Words
from .sections import BinaryNumbers, Numbers, Sections

RECORD_SECTION = "SkfemVem"


class _Type(NamedTuple):
    shape: Shape
    dimension: int
    nodes: int
    kept: int  # the nodes that are not in the interior of a face or a solid


def _element_types() -> dict[int, _Type]:
    """Gmsh's element types by number. The lists below run through the orders, from 1."""
    types = {15: _Type(Shape.POINTS, 0, 1, 1)}
    for order, kind in enumerate([1, 8, 26, 27, 28, 62, 63, 64, 65, 66], 1):
        types[kind] = _Type(Shape.LINE, 1, order + 1, order + 1)
    faces = {
        Shape.TRIANGLE: (
            [2, 9, 21, 23, 25, 42, 43, 44, 45, 46],
            [2, 9, 20, 22, 24, 52, 53, 54, 55, 56],
        ),
        Shape.QUADRILATERAL: (
            [3, 10, 36, 37, 38, 47, 48, 49, 50, 51],
            [3, 16, 39, 40, 41, 57, 58, 59, 60, 61],
        ),
    }
    for shape, kinds in faces.items():
        for order, (complete, hollow) in enumerate(zip(*kinds, strict=True), 1):
            kept = CORNERS[shape] * order
            count = (order + 1) * (order + 2) // 2 if shape == Shape.TRIANGLE else (order + 1) ** 2
            types[complete] = _Type(shape, 2, count, kept)
            types[hollow] = _Type(shape, 2, kept, kept)
    volumes = {  # for each order, the types and their numbers of nodes
        Shape.TETRAHEDRON: [
            {4: 4}, {11: 10}, {29: 20, 137: 16}, {30: 35, 32: 22}, {31: 56, 33: 28},
        ],
        Shape.PYRAMID: [{7: 5}, {14: 14, 19: 13}, {118: 30, 125: 21}, {119: 55, 126: 29}],
        Shape.WEDGE: [{6: 6}, {13: 18, 18: 15}, {90: 40, 111: 24}, {91: 75, 112: 33}],
        Shape.HEXAHEDRON: [{5: 8}, {12: 27, 17: 20}, {92: 64, 99: 32}, {93: 125, 100: 44}],
    }  # fmt: skip
    for shape, orders in volumes.items():
        for on_edge, counts in enumerate(orders):
            kept = SOLID_CORNERS[shape] + on_edge * len(GMSH.edges[shape])
            types |= {kind: _Type(shape, 3, count, kept) for kind, count in counts.items()}
    return types


# Words may follow a name's closing quote. If their own quotes are unpaired, they are part of it.
_BEFORE_WORDS = re.compile(r'([^"]*)"\s[^"]*(?:"[^"]*"[^"]*)*')
_TYPES = _element_types()
_Key = tuple[int, int]  # the dimension and the tag of an entity, or of a physical group


class _Block(NamedTuple):
    """Elements of one type in the same physical groups."""

    type: _Type
    groups: list[int]
    labels: Indices
    lines: list[int]


def read(content: bytes) -> Contents:
    """Read a mesh. Nodes keep the file's order, or their labels' if this package wrote it."""
    sections = Sections(content)
    version = _version(sections)
    groups = _entity_groups(sections, version) if version >= 4 else {}
    if version < 4:
        nodes, blocks = [*_listed_nodes(sections)], _listed_elements(sections, version)
    else:
        nodes = [*_node_blocks(sections, version)]
        blocks = _element_blocks(sections, version, groups)
    labels = np.concatenate([np.empty(0, int), *(labels for labels, _ in nodes)])
    points = np.vstack([np.empty((0, 3)), *(points[:, :3] for _, points in nodes)])
    order = np.argsort(labels) if RECORD_SECTION in sections else np.arange(len(labels))
    contents, known = Contents(points[order].T, numbering=GMSH), Labels(labels[order])

    added: list[tuple[int, list[int], Indices]] = []
    for block in blocks:
        listed = known.resolved(Polygons.of(block.labels[:, : block.type.kept]), block.lines)
        elements = contents.add(block.type.shape, listed, block.lines)
        added.append((block.type.dimension, block.groups, elements))
    for entity, faces, counts in _polytope_blocks(sections, version):
        if entity[0] == 3:
            elements = contents.add_polyhedra(Polyhedra(known.resolved(faces), counts))
        else:
            elements = contents.add(Shape.POLYGON, known.resolved(faces))
        added.append((entity[0], groups.get(entity, []), elements))

    members: dict[_Key, list[Indices]] = {}
    for dimension, tags, elements in added:
        for tag in tags:  # a negative one reverses the entity
            members.setdefault((dimension, abs(tag)), []).append(elements)
    names = _physical_names(sections)
    for key, parts in members.items():
        contents.name_elements(names.get(key) or str(key[1]), np.concatenate(parts))
    if unused := [repr(name) for key, name in names.items() if key not in members]:
        contents.notes.append(
            f"left out the physical groups {', '.join(unused)}, which have no elements; "
            "version 2 loses them all if it is saved with Mesh.SaveAll"
        )
    _add_neper_names(contents, sections, known, members)
    links = sections.raw("Periodic") + sections.raw("Periodicity")
    if any(body[:8].strip(b"0\0 \r\n") for body in links):
        contents.notes.append("left out the $Periodic links, so the sides that they match are free")
    for body in sections.raw(RECORD_SECTION):
        # Gmsh breaks long lines when it saves. Only version 1 has blanks that matter.
        blanks = b"\r\n" if b'"version":1,' in body[:40] else b"\r\n\t "
        contents.record = body.translate(None, blanks)
    return contents


def _add_neper_names(
    contents: Contents, sections: Sections, known: Labels, members: dict[_Key, list[Indices]]
) -> None:
    """Name the sides of the domain and the phases of the grains, from Neper's extra sections."""
    for lines in sections.lines("NSets"):
        lines.next("the number of sets")  # which may count some that it then skips
        while lines:
            name = lines.next("a name")
            labels = Polygons.of([Words(lines).counted_integers("nodes")])
            contents.name_nodes(name, known.resolved(labels, lines.number).vertices)
    for lines in sections.lines("Groups"):
        if lines.peek() == "elset":
            words, (dimension, _) = Words(lines), max(members, default=(0, 0))
            words.take(1)
            for grain, group in words.table(words.count("grains"), 2)[0].tolist():
                for elements in members.get((dimension, grain), []):
                    contents.name_elements(f"group_{group}", elements)


def _version(sections: Sections) -> float:
    if "NOD" in sections:
        return 1
    if "MeshFormat" not in sections:
        raise MeshError("there is no $MeshFormat section. Is this a Gmsh file?")
    words = sections.raw("MeshFormat")[0].decode("latin-1").split() or [""]
    [version] = Place().reals(words[:1])
    if not (1 <= version < 3 or version in (4.1, 4.2) or (version == 4 and not sections.binary)):
        raise MeshError(f"Gmsh version {words[0]} is not read. Save it as version 4.1 or 2.2.")
    return version


def _physical_names(sections: Sections) -> dict[_Key, str]:
    names = {}
    for lines in sections.lines("PhysicalNames"):
        for _ in range(lines.next_count("names")):
            key, quote, name = lines.next("a name").partition('"')
            words = key.split(maxsplit=2)
            if not quote:
                *words, name = lines.at_least(3, words, "a name")
            elif closed := _BEFORE_WORDS.fullmatch(name) or re.match('(.*)"', name):
                name = closed[1]
            *dimensions, tag = lines.integers(lines.at_least(1, words, "a name"))
            for dimension in dimensions or range(4):  # version 2.0 gives none
                names[dimension, abs(tag)] = name
        lines.expect_end()
    return names


def _type(kind: int, place: Place) -> _Type:
    if kind not in _TYPES:
        raise place.error(f"element type {kind} is not read.")
    return _TYPES[kind]


def _counted(sections: Sections, body: bytes, what: str, limit: int) -> tuple[int, BinaryNumbers]:
    """The count, which is in text, and the numbers of a binary section of version 2."""
    head, _, rest = body.partition(b"\n")
    [count] = Place().integers([head[:40].decode("latin-1")])
    check_count(count, what, limit)
    return count, sections.binary_numbers(rest)


def _listed_nodes(sections: Sections) -> Iterator[tuple[Indices, Floats]]:
    if not sections.binary:
        for lines in sections.lines("Nodes", "ParametricNodes", "NOD"):
            labels, points = [], []
            for _ in range(lines.next_count("nodes", MAX_VERTICES)):
                words = lines.next("a node").split()
                labels += lines.integers(words[:1])
                points.append(lines.point(words[1:]))
            lines.expect_end()
            yield np.array(labels, dtype=np.int64), np.reshape(points, (-1, 3))
        return
    for body in sections.raw("Nodes"):
        count, numbers = _counted(sections, body, "nodes", MAX_VERTICES)
        yield numbers.labelled_points(count, 3)
        numbers.expect_end()
    for body in sections.raw("ParametricNodes"):
        count, numbers = _counted(sections, body, "nodes", MAX_VERTICES)
        for _ in range(count):
            yield numbers.labelled_points(1, 3)
            dimension, _ = numbers.integers(2)
            numbers.reals(dimension % 3)  # a volume has no parameters


def _listed_elements(sections: Sections, version: float) -> Iterator[_Block]:
    """Each run of elements with one type and one group as a block."""
    rows = _binary_rows(sections) if sections.binary else _text_rows(sections, version)
    for (kind, group), run in groupby(rows, key=lambda row: row[:2]):
        _, _, labels, lines = zip(*run, strict=True)
        yield _Block(kind, [group] if group else [], np.array(labels), list(lines))


_Row = tuple[_Type, int, list[int], int]  # the type, the group, the nodes and the line


def _text_rows(sections: Sections, version: float) -> Iterator[_Row]:
    for lines in sections.lines("Elements", "ELM"):
        for _ in range(lines.next_count("elements")):
            yield _text_row(lines, version)
        lines.expect_end()


def _text_row(lines: Lines, version: float) -> _Row:
    _, number, *rest = lines.next_integers(4, "an element")
    kind = _type(number, lines)
    if version < 2:
        tags, nodes = rest[:2], rest[3:]
    else:
        tags, nodes = rest[1:][: rest[0]], rest[1:][rest[0] :]
    if len(nodes) != kind.nodes:
        raise lines.error(f"the element has {len(nodes)} nodes, but its type has {kind.nodes}.")
    return kind, tags[0] if tags else 0, nodes, lines.number


def _binary_rows(sections: Sections) -> Iterator[_Row]:
    for body in sections.raw("Elements"):
        remaining, numbers = _counted(sections, body, "elements", MAX_CELLS)
        while remaining > 0:
            number, count, tags = numbers.integers(3)
            kind = _type(number, Place())
            check_count(count, "elements", remaining)
            check_count(tags, "tags")
            for row in numbers.table(count, 1 + tags + kind.nodes, "int")[0].tolist():
                yield kind, row[1] if tags else 0, row[1 + tags :], 0
            remaining -= count
        numbers.expect_end()


def _block_heads(
    numbers: Numbers, version: float, what: str, limit: int
) -> Iterator[tuple[_Key, int, int]]:
    """The entity, the type or flag, and the size of each block of version 4."""
    blocks, total, *_ = numbers.sizes(4 if version > 4 else 2)
    check_count(total, what, limit)
    for _ in range(blocks):
        first, second, kind = numbers.integers(3)
        count = numbers.count(what, limit)
        yield (first, second) if version > 4 else (second, first), kind, count
    numbers.expect_end()


def _node_blocks(sections: Sections, version: float) -> Iterator[tuple[Indices, Floats]]:
    for numbers in sections.numbers("Nodes"):
        for entity, parametric, count in _block_heads(numbers, version, "nodes", MAX_VERTICES):
            check_count(entity[0], "dimensions", 3)
            width = 3 + (entity[0] if parametric else 0)
            if version > 4:
                yield numbers.table(count, 1)[0].ravel(), numbers.points(count, width)
            else:
                yield numbers.labelled_points(count, width)


def _element_blocks(
    sections: Sections, version: float, groups: dict[_Key, list[int]]
) -> Iterator[_Block]:
    for numbers in sections.numbers("Elements"):
        for entity, number, count in _block_heads(numbers, version, "elements", MAX_CELLS):
            kind = _type(number, Place())
            table, lines = numbers.table(count, 1 + kind.nodes)
            yield _Block(kind, groups.get(entity, []), table[:, 1:], lines)


def _polytope_blocks(
    sections: Sections, version: float
) -> Iterator[tuple[_Key, Polygons, Indices]]:
    """The entity of each block, the labels of its faces, and how many each element has."""
    for numbers in sections.numbers("Polytopes"):
        for entity, _, size in _block_heads(numbers, version, "elements", MAX_CELLS):
            numbers.sizes(size + 1)  # where each element starts
            dimension, faces, counts = entity[0], list[Indices](), list[int]()
            for _ in range(size):
                numbers.sizes(1)  # its label
                counts.append(numbers.count("faces") if dimension == 3 else 1)
                for _ in range(counts[-1]):
                    faces.extend(numbers.table(1, numbers.count("nodes"))[0])
                numbers.sizes((dimension + 1) * numbers.count("simplices"))  # which fill it
            yield entity, Polygons.of(faces), np.array(counts, int)


def _entity_groups(sections: Sections, version: float) -> dict[_Key, list[int]]:
    groups: dict[_Key, list[int]] = {}

    def counted(numbers: Numbers, each: int = 1) -> list[int]:
        return numbers.integers(each * numbers.sizes(1)[0])

    def read_entities(numbers: Numbers, partitioned: bool) -> None:
        for dimension, count in enumerate(numbers.sizes(4)):
            for _ in range(count):
                [tag] = numbers.integers(1)
                parent = (dimension, tag)
                if partitioned:
                    parent_dimension, parent_tag = numbers.integers(2)
                    parent = (parent_dimension, parent_tag)
                    counted(numbers)  # its partitions
                numbers.reals(3 if dimension == 0 and version > 4 else 6)  # where it lies
                physical = counted(numbers)
                if dimension:
                    counted(numbers)  # the entities that bound it
                if dimension and version > 4.1:
                    counted(numbers, each=2)  # those that are embedded in it
                # A cut between partitions is in none of the groups of what it cuts.
                if parent[0] == dimension:
                    groups[dimension, tag] = physical or groups.get(parent, [])

    for numbers in sections.numbers("Entities"):
        read_entities(numbers, partitioned=False)
    for numbers in sections.numbers("PartitionedEntities"):
        numbers.sizes(1)  # the number of partitions
        counted(numbers, each=2)  # ghosts
        read_entities(numbers, partitioned=True)
    return groups
