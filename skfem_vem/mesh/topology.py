"""What scikit-fem asks of a mesh, answered for cells of mixed vertex counts."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import skfem
from scipy.sparse import csc_matrix
from skfem.generic_utils import OrientedBoundary

from .._errors import MeshError
from .._types import Array, Sparse
from ..geometry.location import Locator, as_points, round_off, triangle_depths
from ..geometry.polygons import Polygons, edge_keys
from ..geometry.triangulation import triangulate
from .checks import check_arrays, check_overlaps, check_shapes
from .mapping import ElementVertices, MappingPolygon
from .selection import select_cells, select_facets


def _only_in_3d(*_: Any) -> NoReturn:
    raise NotImplementedError(
        "scikit-fem has edges only in 3D. The edges of a plane mesh are its facets: "
        "use facets, nfacets, t2f, f2t, p2f or boundary_facets()."
    )


@dataclass(repr=False, eq=False)
class PolygonTopology(skfem.MeshQuad1):
    """The scikit-fem side of ``MeshPolygon``.

    ``t`` and ``t2f`` are as tall as the largest cell, and shorter cells repeat their first entry.
    The base is ``MeshQuad1`` because ``skfem.visuals`` picks its routine by type, and plots that
    type through ``to_meshtri``; registering a new type would import matplotlib.
    """

    elem: type[skfem.Element] = ElementVertices

    def __post_init__(self) -> None:
        self.doflocs: Array = np.ascontiguousarray(self.doflocs, dtype=float)
        table = np.asarray(self.t).T
        listed = np.logical_or.accumulate((table != table[:, :1])[:, ::-1], axis=1)[:, ::-1]
        cells = Polygons(table[listed], listed.sum(axis=1))
        if self.validate:
            check_arrays(self.doflocs, cells)
            cells = cells.reversed_where(check_shapes(self.doflocs, cells) < 0)
            check_overlaps(self.doflocs, cells)
            if not np.bincount(cells.vertices, minlength=self.nvertices).all():
                raise MeshError("a vertex belongs to no cell. from_cells drops such vertices.")
        self.validate: bool = True  # so that a morphed copy is checked
        self.t: Array = cells.padded(cells.vertices)
        self._cells = cells

    @property
    def cells(self) -> Polygons:
        """The vertex indices of each cell, counter-clockwise, as a sequence of arrays."""
        return self._cells

    @cached_property
    def areas(self) -> Array:
        """The area of each cell, ``(nelements,)``."""
        return self.cells.areas(self.p)

    @cached_property
    def centroids(self) -> Array:
        """The centre of area of each cell, ``(2, nelements)``."""
        return self.cells.centroids(self.p)

    @property
    def nvertices(self) -> int:
        return self.p.shape[1]

    @cached_property
    def _edge_table(self) -> tuple[Array, Array]:
        keys, half_edge_facets = np.unique(self.cells.edge_keys(), return_inverse=True)
        return keys, half_edge_facets.astype(np.int32)

    @cached_property
    def facets(self) -> Array:
        keys = self._edge_table[0]
        return np.array([keys >> 32, keys & 0xFFFFFFFF], dtype=np.int32)

    @cached_property
    def t2f(self) -> Array:
        return self.cells.padded(self._edge_table[1])

    @cached_property
    def f2t(self) -> Array:
        facets, owners = self._edge_table[1], self.cells.owners
        f2t = np.empty((2, self.nfacets), dtype=np.int32)
        f2t[0, facets[::-1]], f2t[1, facets] = owners[::-1], owners
        f2t[1, f2t[0] == f2t[1]] = -1
        return f2t

    @property
    def p2t(self) -> Sparse:
        ones = np.ones(len(self.cells.vertices), dtype=np.int32)
        return csc_matrix((ones, (self.cells.owners, self.cells.vertices)))

    edges = t2e = nedges = f2e = p2e = e2t = property(_only_in_3d)
    boundary_edges = _only_in_3d

    def _facets_between(self, pairs: Array) -> Array:
        return np.searchsorted(self._edge_table[0], edge_keys(*pairs)).astype(np.int32)

    @property
    def _facet_midpoints(self) -> Array:
        return self.p[:, self.facets].mean(axis=1)

    @cached_property
    def _left_cells(self) -> Array:
        """The cell on the left of each facet as it runs from its lower vertex, or -1."""
        rising = self.cells.vertices < self.cells.heads
        left = np.full(self.nfacets, -1)
        left[self._edge_table[1][rising]] = self.cells.owners[rising]
        return left

    @cached_property
    def _triangle_corners(self) -> Array:
        """The half-edges that leave the corners of every cell's triangles, ``(3, triangles)``."""
        return triangulate(self.p, self.cells).T

    @cached_property
    def _triangles(self) -> Array:
        return self.cells.vertices[self._triangle_corners].astype(np.int32, order="C")

    @property
    def _triangle_cells(self) -> Array:
        return np.repeat(np.arange(self.nelements), self.cells.counts - 2)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.p[:, self._triangles])

    def _find_triangles(self, points: Array) -> Array:
        return self._locator.find(
            points, lambda x, which: triangle_depths(self.p[:, self._triangles[:, which]], x)
        )

    @cached_property
    def _shape_tables(self) -> dict[Any, Sparse]:
        """The shape functions of each element that has been used on this mesh."""
        return {}

    def _mapping(self) -> MappingPolygon:
        return MappingPolygon(self)

    def element_finder(self, mapping: Any = None) -> Callable[[Array, Array], Array]:
        """A function of ``x, y`` that gives the cell of each point."""
        return lambda x, y: self._triangle_cells[self._find_triangles(as_points([x, y]))]

    def elements_satisfying(self, test: Callable[[Array], Array]) -> Array:
        """The cells whose centroids pass the test."""
        return np.flatnonzero(test(self.centroids)).astype(np.int32)

    def facets_around(self, elements: Any, flip: bool = False) -> OrientedBoundary:
        """The facets that enclose some cells, with normals outwards, or inwards with ``flip``."""
        inside = np.isin(self.f2t, self.normalize_elements(elements))
        facets = np.flatnonzero(inside[0] != inside[1]).astype(np.int32)
        return OrientedBoundary(facets, inside[1, facets] != flip)

    def normalize_facets(self, facets: Any) -> Array:
        return select_facets(self, facets)

    def normalize_elements(self, elements: Any) -> Array:
        return select_cells(self, elements)

    def with_boundaries(self, boundaries: dict[str, Any], boundaries_only: bool = True) -> Self:
        """A copy with more named boundaries, each a test of facet midpoints, or facets."""
        mesh = copy(self)
        mesh._boundaries = (self.boundaries or {}) | {
            name: self.facets_satisfying(where, boundaries_only)
            if callable(where)
            else self.normalize_facets(where)
            for name, where in boundaries.items()
        }
        return mesh

    def with_subdomains(self, subdomains: dict[str, Any]) -> Self:
        """A copy with more named subdomains, each a test of centroids, or cells."""
        mesh = copy(self)
        mesh._subdomains = (self.subdomains or {}) | {
            name: self.normalize_elements(where) for name, where in subdomains.items()
        }
        return mesh

    def with_defaults(self) -> Self:
        """A copy with the bounding box's sides named ``left``, ``right``, ``bottom``, ``top``."""
        rim = self.boundary_facets()
        ends = self.p[:, self.facets[:, rim]]
        slack = 1e-3 * np.hypot(*(ends[:, 1] - ends[:, 0])) + round_off(self.p)
        sides = {}
        for name, axis, extreme in [
            ("left", 0, np.min), ("right", 0, np.max), ("bottom", 1, np.min), ("top", 1, np.max)
        ]:  # fmt: skip
            sides[name] = rim[np.abs(ends[axis] - extreme(self.p[axis])).max(axis=0) <= slack]
        return self.with_boundaries({name: side for name, side in sides.items() if len(side)})

    def scaled(self, factors: Any) -> Self:
        """A copy scaled about the origin, by one factor or by one for each axis."""
        return super().scaled(np.broadcast_to(factors, 2))

    def is_valid(self, raise_: bool = False) -> bool:
        """Whether the cells are simple, counter-clockwise, and free of overlaps."""
        try:
            if (check_shapes(self.p, self.cells) < 0).any():
                raise MeshError("a cell runs clockwise. Move vertices with morphed, not in place.")
            check_overlaps(self.p, self.cells)
        except MeshError:
            if raise_:
                raise
            return False
        return True

    def to_meshtri(self, x: Array | None = None, style: str | None = None) -> Any:
        """The cells' triangles as a ``skfem.MeshTri``; with cell values ``x``, theirs as well."""
        if style is not None:
            raise ValueError("Polygons are split on their own vertices only. Leave out style.")
        mesh, parents = skfem.MeshTri(self.p, self._triangles), self._triangle_cells
        for name, facets in (self.boundaries or {}).items():
            same = np.searchsorted(edge_keys(*mesh.facets), self._edge_table[0][facets])
            if isinstance(facets, OrientedBoundary):
                chosen = self.f2t[facets.ori, facets]
                same = OrientedBoundary(same, parents[mesh.f2t[0, same]] != chosen)
            mesh = mesh.with_boundaries({name: same})
        for name, cells in (self.subdomains or {}).items():
            mesh = mesh.with_subdomains({name: np.flatnonzero(np.isin(parents, cells))})
        return mesh if x is None else (mesh, np.asarray(x)[parents])

    @classmethod
    def init_tensor(cls, x: Array, y: Array) -> Self:
        """The rectangles between the grid lines ``x`` and ``y``."""
        return cls(*skfem.MeshQuad1.init_tensor(x, y))

    @classmethod
    def init_refdom(cls) -> NoReturn:
        raise NotImplementedError("Polygons have no reference cell. Use MeshPolygon.from_cells.")

    def __matmul__(self, other: Any) -> NoReturn:
        raise NotImplementedError(
            "One polygon mesh holds cells of any kind: use mesh.joined(other)."
        )

    def _splitref(self, nrefs: int = 1) -> Self:
        return self  # skfem.visuals.svg subdivides to follow curved edges; these are straight

    def _repr_svg_(self) -> str:
        from skfem.visuals.svg import draw

        return draw(self, **({"boundaries_only": True} if self.nelements > 5_000 else {})).svg
