"""meshio and pyvista objects. Neither library is imported until one is asked for."""

import re
from typing import Any

import numpy as np

from .._errors import MeshError
from .._types import Array
from ..geometry.polygons import Polygons
from . import record
from .data import MeshData
from .elements import SOLID, Collector, outline

# VTK cell types.
_LINEAR, _PIXEL, _STRIP, _QUADRATIC_POLYGON = [5, 7, 9], 8, 6, 36
_CORNERS = {22: 3, 34: 3, 69: 3, 23: 4, 28: 4}
_POINTS_AND_LINES = [0, 1, 2, 3, 4, 21, 35, 68]
_VOLUMES = [*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42, *range(71, 75)]


def convert(mesh: Any) -> MeshData:
    if hasattr(mesh, "cast_to_unstructured_grid"):
        return from_pyvista(mesh)
    if hasattr(mesh, "cell_sets"):
        return from_meshio(mesh)
    raise MeshError(
        f"cannot make a mesh from a {type(mesh).__name__}. Give a scikit-fem, meshio or pyvista "
        "mesh; use from_cells for arrays, and load for files."
    )


def from_meshio(source: Any) -> MeshData:
    mesh, seen = Collector(), dict[tuple[int, ...], tuple[int, set[str]]]()
    for k, block in enumerate(source.cells):
        shape = re.sub(r"\d+$", "", block.type)
        if shape not in ("vertex", "line", "triangle", "quad", "polygon"):
            raise MeshError(SOLID if block.dim == 3 else f"{block.type} cells are not read.")
        for nodes, names in zip(block.data, _block_names(source, k), strict=True):
            nodes = [int(node) for node in nodes]
            if shape == "line":
                for name in names:
                    mesh.add_chain(name, [nodes[0], *nodes[2:], nodes[1]])
            elif shape != "vertex":
                # Gmsh 2.2 lists an element once for each group that it is in.
                cell, known = seen.get(tuple(nodes), (-1, names))
                if names <= known:
                    corners = {"triangle": 3, "quad": 4}.get(shape, max(len(nodes), 1))
                    cell = mesh.add_cell(outline(nodes, corners), 0)
                seen[tuple(nodes)] = cell, known | names
                for name in sorted(names):
                    mesh.subdomains.setdefault(name, []).append(cell)
    mesh.node_sets = {name: list(nodes) for name, nodes in source.point_sets.items()}
    data = mesh.data()
    data.p, data.cell_lines = np.array(source.points, dtype=float).T, None
    return _with_record(data, source.field_data)


def _block_names(source: Any, k: int) -> list[set[str]]:
    block = source.cells[k]
    names: list[set[str]] = [set() for _ in block.data]
    for name, members in source.cell_sets.items():
        if not name.startswith("gmsh:") and k < len(members) and members[k] is not None:
            for row in members[k]:
                names[row].add(name)
    if "gmsh:physical" in source.cell_data:
        known = {tuple(np.ravel(key)[:2]): name for name, key in source.field_data.items()}
        for row, tag in enumerate(source.cell_data["gmsh:physical"][k]):
            if tag:
                names[row].add(known.get((tag, block.dim), str(tag)))
    return names


def from_pyvista(source: Any) -> MeshData:
    grid = source if hasattr(source, "celltypes") else source.cast_to_unstructured_grid()
    if not grid.n_cells:
        raise MeshError("there are no cells. A mesh needs at least one polygon.")
    types, counts = np.array(grid.celltypes), np.diff(grid.GetCells().GetOffsetsArray())
    vertices = np.array(grid.cell_connectivity)
    if len(types) != len(counts) or counts.min() < 0 or counts.sum() != len(vertices):
        raise MeshError("the cells' types, offsets and vertices do not agree. Is it truncated?")
    cells = plane_cells(types, Polygons(vertices, counts))
    data = MeshData(np.array(grid.points, dtype=float).T, cells, index_bases=(0, 1))
    return _with_record(data, source.field_data)


def plane_cells(types: Array, cells: Polygons) -> Polygons:
    """The outlines of VTK cells, without the points and lines among them."""
    plane = ~np.isin(types, _POINTS_AND_LINES)
    cells, types = cells[plane], types[plane]
    if np.isin(types, _LINEAR).all():
        return cells
    outlines = (_outlines(kind, cell.tolist()) for kind, cell in zip(types, cells, strict=True))
    return Polygons.of([ring for rings in outlines for ring in rings])


def _outlines(kind: int, nodes: list[int]) -> list[list[int]]:
    if kind in _LINEAR or len(nodes) < 4:
        return [nodes]
    if kind == _PIXEL:
        return [[nodes[0], nodes[1], nodes[3], nodes[2]]]
    if kind == _STRIP:
        return [nodes[k : k + 3] for k in range(len(nodes) - 2)]
    if kind in _CORNERS or kind == _QUADRATIC_POLYGON:
        return [outline(nodes, _CORNERS.get(kind, len(nodes) // 2))]
    raise MeshError(SOLID if kind in _VOLUMES else f"VTK cell type {kind} is not read.")


def _with_record(data: MeshData, field_data: Any) -> MeshData:
    if record.KEY not in field_data:
        return data
    return record.applied(np.asarray(field_data[record.KEY]).tobytes(), data)


def in_space(vectors: Array) -> Array:
    """Plane vectors ``(2, n)`` as VTK's rows of three."""
    return np.column_stack([*vectors, np.zeros(vectors.shape[1])])


def to_pyvista(p: Array, triangles: Array, parents: Array, edges: Array) -> Any:
    import pyvista

    points = in_space(p)
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: triangles.T.astype(int)}, points)
    grid.cell_data["cell"] = parents
    lines = np.column_stack([np.full(edges.shape[1], 2), edges.T]).ravel()
    pyvista.set_new_attribute(grid, "cell_edges", pyvista.PolyData(points.copy(), lines=lines))
    return grid
