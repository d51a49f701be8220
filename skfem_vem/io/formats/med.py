"""MED files. meshio fails on polygons, on several meshes, and on families without groups."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import MeshError
from ..._types import Floats, Indices
from ...geometry.polygons.arrays import Polygons
from ..containers import dataset_values, library, reporting_damage
from ..contents import Contents, grouped, whole_numbers
from ..shapes import Shape
from ..streams import from_shared_faces, split
from ..text import decode

if TYPE_CHECKING:
    import h5py

# Type: shape, nodes. A polygon's are given by an index.
_TYPES = {
    "PO1": (Shape.POINTS, 1),
    **{f"SE{n}": (Shape.LINE, n) for n in (2, 3, 4)},
    **{f"TR{n}": (Shape.TRIANGLE, n) for n in (3, 6, 7)},
    **{f"QU{n}": (Shape.QUADRILATERAL, n) for n in (4, 8, 9)},
    "POG": (Shape.POLYGON, 0),
    "PO2": (Shape.POLYGON, 0),  # its corners, then its mid-side nodes
    "TE4": (Shape.TETRAHEDRON, 4), "T10": (Shape.TETRAHEDRON, 10),
    "PY5": (Shape.PYRAMID, 5), "P13": (Shape.PYRAMID, 13),
    "PE6": (Shape.WEDGE, 6), "P15": (Shape.WEDGE, 15), "P18": (Shape.WEDGE, 18),
    "HE8": (Shape.HEXAHEDRON, 8), "H20": (Shape.HEXAHEDRON, 20), "H27": (Shape.HEXAHEDRON, 27),
    "POE": (Shape.POLYHEDRON, 0),
}  # fmt: skip
_NAME_LENGTH = 80


def read(path: Path) -> Contents:
    with reporting_damage("MED"), library("h5py").File(path, "r") as file:
        name, *others = file["ENS_MAA"]
        mesh = file["ENS_MAA"][name]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]  # from version 3 on, it has time steps
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
        contents = _contents(step, int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), _groups(families))
    if others:
        contents.notes.append(
            f"read the mesh {name!r}, and left out {', '.join(map(repr, others))}"
        )
    return contents


def _contents(step: h5py.Group, dimension: int, groups: dict[int, list[str]]) -> Contents:
    contents = Contents(_columns(step["NOE/COO"], dimension).astype(float))
    for family, nodes in _families(step["NOE"], contents.points.shape[1]).items():
        for name in groups.get(family, []):
            contents.name_nodes(name, nodes)
    if unknown := set(step["MAI"]) - set(_TYPES):
        raise MeshError(f"element type {min(unknown)!r} is not read.")
    for kind in (kind for kind in _TYPES if kind in step["MAI"]):  # in MED's own order
        block = step["MAI"][kind]
        listed = _nodes(block, kind)
        if kind == "POE":  # its nodes are those of its faces
            cells = split(np.arange(len(listed)), np.diff(_indices(block["IFN"])))
            elements = contents.add_polyhedra(from_shared_faces(listed, cells))
        else:
            elements = contents.add(_TYPES[kind][0], listed)
        if kind == "PO2":
            contents.corners |= zip(elements.tolist(), (listed.counts // 2).tolist(), strict=True)
        for family, rows in _families(block, len(elements)).items():
            for name in groups.get(family, []):
                contents.name_elements(name, elements[rows])
    for names in groups.values():
        for name in sorted(set(names) - contents.node_sets.keys()):
            contents.name_elements(name, [])  # so that an empty group is reported
    return contents


def _nodes(block: h5py.Group, kind: str) -> Polygons:
    nodes = block["NOD"]
    if count := _TYPES[kind][1]:
        return Polygons.of(whole_numbers(_columns(nodes, count).T, nodes.name) - 1)
    cells = split(_indices(nodes) - 1, np.diff(_indices(block["INN"])))
    return Polygons.of(cell.reshape(2, -1).T.ravel() for cell in cells) if kind == "PO2" else cells


def _columns(dataset: h5py.Dataset, rows: int) -> Floats | Indices:
    """A node or an element in each column. Only from version 6 on can they be stored one by one."""
    is_interlaced = dataset.attrs.get("ILC") == 0
    return dataset_values(dataset).reshape(rows, -1, order="F" if is_interlaced else "C")


def _indices(dataset: h5py.Dataset) -> Indices:
    return whole_numbers(dataset_values(dataset).ravel(), dataset.name)


def _families(block: h5py.Group, count: int) -> dict[int, Indices]:
    return grouped(_indices(block["FAM"]).reshape(count)) if "FAM" in block else {}


def _groups(families: h5py.Group) -> dict[int, list[str]]:
    """The names of the groups that each family is in."""
    groups = {}
    for kind in ("NOEUD", "ELEME"):
        for family in families.get(kind, {}).values():
            text = dataset_values(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
            names = (text[k : k + _NAME_LENGTH] for k in range(0, len(text), _NAME_LENGTH))
            stripped = (decode(name.partition(b"\0")[0]).strip() for name in names)
            groups[int(family.attrs["NUM"])] = list(filter(None, stripped))
    return groups
