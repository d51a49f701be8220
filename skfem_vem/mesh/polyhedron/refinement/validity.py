"""Refinement that is repeated with more cells until none is inverted.

A thin cell on a curved surface may turn inside out when it gains a hanging node. Its children do
not, so it is split as well. A cell whose children turn inside out becomes its tetrahedra.
"""

from collections.abc import Callable

import numpy as np

from ...._errors import CellError
from ...._types import Indices, Mask
from ....geometry.curved_simplices import CurvedSimplices
from ....geometry.polygons.arrays import format_point
from ....io.polyhedral_data import PolyhedralData
from ...checks import check_not_inverted
from ...quadratic_simplices import curved_tetrahedra
from ...tables import Surface
from ..checks import check_shapes, validated
from ..conversion import data_of
from ..topology import Kind, PolyhedronTopology, mesh_of
from .hierarchy import Hierarchy
from .slivers import with_room_for_children
from .splitting import split

_PORTION = 256  # cells that are checked at once, and again after each fault among them


def refined(mesh: Kind, marked: Indices) -> Kind:
    """The mesh with the ``marked`` cells split, which are distinct and in ascending order."""
    data, hard, latest = with_room_for_children(data_of(mesh)), marked[:0], marked[:0]
    ancestors = np.arange(mesh.nelements)
    while True:
        result, parents = split(data, marked, hard)
        # A fault often moves on to the next cell, where it is found without a check of the whole.
        inverted = _inverted_near(result, np.isin(parents, latest))
        if not len(inverted):
            try:
                return _checked(type(mesh), result)
            except CellError as error:
                inverted = np.union1d(error.cell, _inverted(result, np.arange(len(parents))))
        if _are_tetrahedra_with_hanging_nodes(result, inverted):
            data, ancestors = result, ancestors[parents]
            marked, hard, latest = inverted, hard[:0], inverted
        elif len(latest := np.setdiff1d(parents[inverted], hard)):
            hard = np.union1d(hard, np.intersect1d(marked, latest))
            marked = np.union1d(marked, latest)
        else:
            raise _too_curved(mesh, int(ancestors[parents[inverted[0]]]))


def _are_tetrahedra_with_hanging_nodes(data: PolyhedralData, cells: Indices) -> bool:
    corners = Hierarchy(data, cells).cells.vertices.counts
    return bool(((corners == 4) & (data.cells.vertices.counts[cells] > 4)).all())


def _inverted_near(data: PolyhedralData, chosen: Mask) -> Indices:
    """The inverted cells that touch the ``chosen`` ones. A warped face needs both its cells."""
    vertices = data.cells.vertices
    near = vertices.sum(1 * np.isin(vertices.vertices, vertices[chosen].vertices)) > 0
    twins = data.cells.twins[near[data.cells.owners]]
    inverted = _inverted(data, np.union1d(near.nonzero(), data.cells.owners[twins[twins >= 0]]))
    return inverted[near[inverted]]


def _checked(kind: type[Kind], data: PolyhedralData) -> Kind:
    if data.curves:
        validated(data.p, data.cells)
    else:
        check_shapes(data.p, data.cells)
    return mesh_of(kind, data)


def _too_curved(mesh: PolyhedronTopology, cell: int) -> CellError:
    return CellError(
        f"cell {cell} near {format_point(mesh.centroids[:, cell])} cannot be refined: it is so "
        "curved or warped that its parts turn inside out. Use smaller cells there, without tiny "
        "edges or notches.",
        cell,
    )


def _inverted(data: PolyhedralData, chosen: Indices) -> Indices:
    """Those among the ``chosen`` that cross themselves, or else whose curved maps fold over."""
    used, cells = data.cells[chosen].compact()
    p = data.p[:, used]

    def straight(start: int, stop: int) -> None:
        try:
            check_shapes(p, cells[start:stop])
        except CellError as error:
            raise CellError(str(error), start + error.cell) from None

    def curved(start: int, stop: int) -> None:
        some = slice(*np.searchsorted(every.owners, [start, stop]))
        arrays = every.owners[some], every.origins[some], every.nodes[some], every.slack[some]
        check_not_inverted(CurvedSimplices(*arrays))

    if (found := _failing(straight, len(chosen))) or data.curves is None or not len(chosen):
        return chosen[found]
    surface = Surface(p, cells)
    try:
        every = curved_tetrahedra(surface, data.curves.offsets_of(used[surface.edges.ends]))
    except CellError as error:
        return chosen[[error.cell]]
    return chosen[_failing(curved, len(chosen))]


def _failing(check: Callable[[int, int], None], count: int) -> list[int]:
    """All the cells that fail a check of a range of cells, which itself names only one."""
    found = []
    ranges = [(start, min(start + _PORTION, count)) for start in range(0, count, _PORTION)]
    for start, stop in ranges:
        try:
            if start < stop:
                check(start, stop)
        except CellError as error:
            found.append(error.cell)
            ranges += [(start, error.cell), (error.cell + 1, stop)]
    return sorted(found)
