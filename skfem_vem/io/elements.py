"""Collecting the labelled nodes, elements and sets of a finite element file."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._errors import MeshError
from ..geometry.polygons import Polygons
from .data import MeshData
from .text import as_columns

SOLID = "the mesh is 3D: it has volume elements. Only plane meshes can be used."


def outline(nodes: Sequence[Any], corners: int) -> list[Any]:
    """The nodes in order around an element that lists its corners, then each side's inner nodes.

    Nodes in the interior, which come last, are left out.
    """
    per_side = {(3, 10): 2, (4, 16): 2, (3, 15): 3, (4, 25): 3}.get(
        (corners, len(nodes)), len(nodes) // corners - 1
    )
    ring = []
    for side in range(corners):
        start = corners + side * per_side
        ring += [nodes[side], *nodes[start : start + per_side]]
    return ring


class Collector:
    """Nodes and elements by their labels, in the order of the file."""

    def __init__(self) -> None:
        self.points: list[list[float]] = []
        self.index: dict[Any, int] = {}
        self.cells: list[list[int]] = []
        self.cell_lines: list[int] = []
        self.boundaries: dict[str, list[tuple[int, int]]] = {}
        self.subdomains: dict[str, list[int]] = {}
        self.node_sets: dict[str, list[int]] = {}

    def add_node(self, label: Any, point: list[float], line: int) -> None:
        if label in self.index:
            raise MeshError(f"line {line}: node {label} is defined twice. Give each its own label.")
        self.index[label] = len(self.points)
        self.points.append(point)

    def indices(self, labels: Sequence[Any], line: int) -> list[int]:
        try:
            return [self.index[label] for label in labels]
        except KeyError as error:
            raise MeshError(
                f"line {line}: the node index {error} is out of range: no node has that label."
            ) from None

    def add_cell(self, vertices: list[int], line: int) -> int:
        self.cells.append(vertices)
        self.cell_lines.append(line)
        return len(self.cells) - 1

    def add_chain(self, name: str, vertices: list[int]) -> None:
        self.boundaries.setdefault(name, []).extend(pairwise(vertices))

    def data(self) -> MeshData:
        return MeshData(
            as_columns(self.points),
            Polygons.of(self.cells),
            {
                name: np.array(edges, int).reshape(-1, 2).T
                for name, edges in self.boundaries.items()
            },
            {name: np.unique(cells).astype(int) for name, cells in self.subdomains.items()},
            node_sets={name: np.array(nodes, int) for name, nodes in self.node_sets.items()},
            cell_lines=self.cell_lines,
        )
