"""What scikit-fem asks of a mesh, answered for cells with any faces."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn, Self, TypeVar

import numpy as np
import skfem
from numpy.typing import ArrayLike
from skfem.generic_utils import OrientedBoundary
from skfem.mesh.mesh_3d import Mesh3D
from skfem.refdom import RefHex

from ..._errors import MeshError
from ..._runtime.tracing import refuse_traced
from ..._types import FilePath, Floats, Indices, Sparse
from ...geometry.boxes import bounds_of
from ...geometry.curved_simplices import CurvedSimplices
from ...geometry.location import as_points, round_off
from ...geometry.polygons.arrays import Polygons, are_whole
from ...geometry.polyhedra.arrays import Polyhedra
from ...geometry.polyhedra.faces import find_faces, measures
from ...geometry.tetrahedra.arrays import Tetrahedra
from ...io.polyhedral_data import PolyhedralData
from ..curved_mapping import CurvedMappingPolyhedron
from ..curving import curving, with_stored_curves
from ..mapping import ElementVertices3D, edge_offsets
from ..names import (
    ON_A_SIDE,
    NamedMesh,
    Sets,
    box_sides,
    curves_of,
    incidence,
    listed_sets,
    load_names,
    save_with_names,
    set_names,
    sets_among,
    stored_curves,
)
from ..padding import padded_table, warn_of_json
from ..quadratic_simplices import curved_tetrahedra
from ..selection import Test, checked_test
from ..tables import Surface
from .checks import check_arrays, validated
from .mapping import MappingPolyhedron

_KINDS = ("boundaries", "subdomains", "node_sets")
_ALONG = 0.9  # the cosine to an axis above which a facet looks along it


@dataclass(repr=False, eq=False)
class _Fields(Mesh3D, NamedMesh):
    """The constructor's arguments, whose defaults are the unit cube."""

    doflocs: Floats = field(default_factory=lambda: skfem.MeshHex1().p)
    t: Indices | Polyhedra = field(default_factory=lambda: _bricks(skfem.MeshHex1().t))
    elem: type[skfem.Element] = ElementVertices3D
    _cells: Polyhedra | None = None  # lets dataclasses.replace carry the faces, which t lacks


class PolyhedronTopology(_Fields):
    """The scikit-fem side of ``MeshPolyhedron``.

    The second argument is the cells, as ``Polyhedra``. The tables ``t``, ``t2f``, ``t2e``,
    ``facets`` and ``f2e`` are made when asked for. They are as tall as their longest column, and
    shorter ones repeat their first entry.
    """

    def __post_init__(self) -> None:
        cells = self.__dict__.pop("t")
        if not isinstance(cells, Polyhedra):
            if self._cells is None or not np.array_equal(cells, self.t):
                raise MeshError(
                    "a table of vertices does not tell a polyhedron's faces. "
                    "Use MeshPolyhedron.from_cells, or from_mesh for a scikit-fem mesh."
                )
            cells = self._cells
        if not self.validate:
            check_arrays(self.doflocs, cells)  # compiled loops rely on the indices
        self._cells = validated(self.doflocs, cells) if self.validate else cells
        self.validate: bool = True  # so that a morphed copy is checked
        curving(self, curves_of(self))
        set_names(self, self.boundaries, self.subdomains, self.node_sets)

    @property
    def doflocs(self) -> Floats:
        return self.__dict__["doflocs"]

    @doflocs.setter
    def doflocs(self, p: Floats) -> None:
        # Compiled loops would read past the end of a smaller array.
        if np.shape(p) != np.shape(self.__dict__.get("doflocs", p)):
            raise MeshError(f"the vertices must keep the shape {self.p.shape}. Use mesh.morphed.")
        self.__dict__["doflocs"] = np.ascontiguousarray(p, dtype=float)

    @property
    def cells(self) -> Polyhedra:
        """The faces of each cell, counter-clockwise from outside, as sequences of arrays."""
        assert self._cells is not None
        return self._cells

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.p, self.cells)

    @cached_property
    def _curved(self) -> CurvedSimplices:
        return curved_tetrahedra(self._surface, edge_offsets(self))

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each cell, ``(nelements,)``."""
        if curves_of(self):
            return self._curved.moments[0]
        return self._surface.cell_patches.volumes(self.p)

    @cached_property
    def centroids(self) -> Floats:
        """The centre of volume of each cell, ``(3, nelements)``."""
        if curves_of(self):
            return self._curved.moments[1]
        return self._surface.cell_patches.centroids(self.p)

    @cached_property
    def _facet_centres(self) -> Floats:
        centres = self._surface.facet_centres
        if not curves_of(self):
            return centres
        mapping, cells = self.mapping(), self.f2t[0]
        return mapping.F(mapping.straight.invF(centres[..., None], cells), cells)[..., 0]

    @property
    def nelements(self) -> int:
        return len(self.cells)

    @property
    def nfacets(self) -> int:
        return self.f2t.shape[1]

    @property
    def nnodes(self) -> int:
        return int(self.cells.vertices.counts.max())

    @property
    def t(self) -> Indices:
        """The vertices of each cell in a column, in ascending order and padded with its first."""
        return padded_table(self, "t", self.cells.vertices)

    @t.setter
    def t(self, cells: Indices | Polyhedra) -> None:
        self.__dict__["t"] = cells

    @property
    def facets(self) -> Indices:
        """The vertices of each facet in a column, counter-clockwise from outside ``f2t[0]``."""
        return padded_table(self, "facets", self._surface.facets)

    @property
    def t2f(self) -> Indices:
        """The facets of each cell in a column, padded with its first. See ``facet_sums``."""
        return padded_table(self, "t2f", self._surface.cell_facets)

    @cached_property
    def f2t(self) -> Indices:
        return self.cells.sides()

    @property
    def edges(self) -> Indices:
        return self._surface.edges.ends

    @property
    def t2e(self) -> Indices:
        return padded_table(self, "t2e", self._surface.cell_edges)

    @property
    def f2e(self) -> Indices:
        return padded_table(self, "f2e", self._surface.edges.of_polygons)

    @property
    def p2t(self) -> Sparse:
        return incidence(self.cells.vertices)

    @property
    def p2f(self) -> Sparse:
        return incidence(self._surface.facets)

    @property
    def e2t(self) -> Sparse:
        return incidence(self._surface.cell_edges)

    def boundary_edges(self) -> Indices:
        return self._expand_facets(self.boundary_facets())[1]

    def _expand_facets(self, ix: Indices) -> tuple[Indices, Indices]:
        """The vertices and the edges of some facets. scikit-fem's own finds no edges here."""
        tables, ix = (self._surface.facets, self._surface.edges.of_polygons), np.ravel(ix)
        vertices, edges = (np.unique(table[ix].vertices).astype(np.int32) for table in tables)
        return vertices, edges

    def mapping(self) -> MappingPolyhedron:
        if curves_of(self):
            return quadratic_mapping(self)
        return MappingPolyhedron(self, tetrahedra_of)

    def element_finder(self, mapping: object = None) -> Callable[[Floats, Floats, Floats], Indices]:
        """A function of ``x, y, z`` that gives the cell of each point."""
        owners = self._surface.tetrahedra.owners
        return lambda x, y, z: owners[self.mapping().find(as_points([x, y, z], 3))]

    def facets_satisfying(
        self, test: Test, boundaries_only: bool = False, normal: ArrayLike | None = None
    ) -> Indices:
        """The facets whose centres of area pass the test; with ``normal``, oriented along it."""
        passed = checked_test(test)(self._facet_centres)
        facets = np.flatnonzero(passed & (self.f2t[1] < 0) if boundaries_only else passed)
        facets = facets.astype(np.int32)
        if normal is None:
            return facets
        outwards = measures(self.p, self._surface.facets[facets]).vector_areas
        return OrientedBoundary(facets, np.asarray(normal) @ outwards < 0)

    def with_defaults(self) -> Self:
        """A copy with the bounding box's sides named.

        They are ``left`` and ``right`` in x, ``bottom`` and ``top`` in y, ``front`` and ``back``
        in z.
        """
        boundary = np.flatnonzero(self.cells.twins < 0)
        faces, facets = self.cells.faces[boundary], self.cells.facet_numbers[boundary]
        low, high = bounds_of(self.p, self.cells.vertices[self.cells.owners[boundary]])
        tol = ON_A_SIDE * (high - low) + round_off(self.p)
        bounds, normals = np.array(bounds_of(self.p, faces)), measures(self.p, faces).normals
        sides = {}
        for name, (axis, extreme) in box_sides(self.p).items():
            near = np.abs(bounds[:, axis] - extreme).max(axis=0) <= tol[axis]
            sides[name] = facets[near & (np.abs(normals[axis]) > _ALONG)]
        return self.with_boundaries({name: side for name, side in sides.items() if len(side)})

    def restrict(
        self,
        elements: object,
        return_mapping: bool = False,
        skip_boundaries: bool = False,
        skip_subdomains: bool = False,
    ) -> Self | tuple[Self, Indices]:
        """The mesh of some cells, in the order given, with their part of each set."""
        chosen = self.normalize_elements(elements)
        chosen = chosen[np.sort(np.unique(chosen, return_index=True)[1])]
        if not len(chosen):
            raise MeshError("no cell is left. A mesh needs at least one polyhedron.")
        cells = self.cells[chosen]
        vertices, cells = cells.compact()
        mesh = type(self)(self.p[:, vertices], cells, validate=False)
        curves = curves_of(self)
        curving(mesh, curves and curves.of_vertices(vertices))
        new_facets = np.full(self.nfacets, -1, dtype=np.int32)
        new_facets[self.cells.facet_numbers[self.cells.face_indices(chosen)]] = cells.facet_numbers
        boundaries = Sets()
        for name, facets in ({} if skip_boundaries else self.boundaries or {}).items():
            kept = new_facets[facets] >= 0
            boundaries[name] = new = new_facets[facets][kept]
            if isinstance(facets, OrientedBoundary):
                side = self.f2t[facets.ori, facets][kept]
                boundaries[name] = OrientedBoundary(new, chosen[mesh.f2t[0, new]] != side)
        subdomains = None if skip_subdomains else sets_among(self.subdomains, chosen)
        set_names(mesh, boundaries, subdomains, sets_among(self.node_sets, vertices))
        return (mesh, vertices) if return_mapping else mesh

    def remove_unused_nodes(self) -> Self:
        return self.restrict(True, return_mapping=True)[0]

    def copy(self) -> Self:
        return copy(self)

    def __iter__(self) -> Iterator[Floats | Polyhedra]:
        return iter((self.p, self.cells))

    def to_dict(self) -> dict[str, object]:
        """The mesh as plain lists for JSON, with each cell's faces in ``cells`` and no ``t``."""
        warn_of_json(type(self))
        cells = [[face.tolist() for face in cell] for cell in self.cells]
        return {"p": self.p.T.tolist(), "cells": cells, **stored_curves(self)} | {
            kind: {name: members.tolist() for name, members in (getattr(self, kind) or {}).items()}
            for kind in _KINDS
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, object]) -> Self:
        """The mesh that ``to_dict`` describes."""
        cells = data.get("cells")
        if "p" not in data or not isinstance(cells, list):
            raise ValueError("The dictionary needs the keys 'p' and 'cells', as to_dict gives.")
        mesh = cls(np.array(data["p"]).T, Polyhedra.of(cells))
        set_names(mesh, *(listed_sets(data, kind) for kind in _KINDS))
        return with_stored_curves(mesh, data)

    def save_npz(self, filename: FilePath) -> None:
        faces = self.cells.faces
        cells = {"vertices": faces.vertices, "sizes": faces.counts, "faces": self.cells.counts}
        save_with_names(filename, self, **cells)

    @classmethod
    def load_npz(cls, filename: FilePath) -> Self:
        with np.load(filename) as arrays:
            if "faces" not in arrays:
                raise MeshError(
                    f"{filename} holds no polyhedra. Load it with the class that saved it, and "
                    "use MeshPolyhedron.from_mesh."
                )
            cells = _stored_cells(arrays["vertices"], arrays["sizes"], arrays["faces"])
            mesh = cls(arrays["doflocs"], cells)
            load_names(mesh, arrays)
            return with_stored_curves(mesh, arrays)

    def is_valid(self, raise_: bool = False) -> bool:
        """Whether the cells are closed, outward, and free of overlaps within a body."""
        try:
            if validated(self.p, self.cells) is not self.cells:
                raise MeshError("the faces look inwards. Move vertices with morphed, not in place.")
        except MeshError:
            if raise_:
                raise
            return False
        return True

    def plot(self, x: object, visuals: str = "", **options: object) -> NoReturn:
        raise NotImplementedError("scikit-fem plots only in 2D. Use mesh.to_pyvista().")

    @classmethod
    def init_tensor(cls, x: Floats, y: Floats, z: Floats) -> Self:
        """The bricks between the grid planes ``x``, ``y`` and ``z``."""
        refuse_traced((x, y, z), "the points of a mesh")
        p, t = skfem.MeshHex1.init_tensor(*(np.asarray(a, dtype=float) for a in (x, y, z)))
        return cls(p, _bricks(t))


def _bricks(t: Indices) -> Polyhedra:
    return Polyhedra.like(RefHex.facets, t.T)


def _stored_cells(vertices: Indices, sizes: Indices, faces: Indices) -> Polyhedra:
    if not all(array.ndim == 1 and are_whole(array) for array in (vertices, sizes, faces)):
        raise MeshError("the file's faces are no lists of whole numbers. Is it damaged?")
    return Polyhedra(Polygons(vertices, sizes), faces)


Kind = TypeVar("Kind", bound=PolyhedronTopology)


def facets_of(mesh: PolyhedronTopology) -> Polygons:
    """The facets without padding, counter-clockwise from outside the cell ``f2t[0]``."""
    return mesh._surface.facets


def facet_patches_of(mesh: PolyhedronTopology) -> Polyhedra:
    """The patches of each facet, counter-clockwise from outside the cell ``f2t[0]``.

    ``.faces`` are all the patches, ``.owners`` their facets, and ``[facets]`` selects.
    """
    return mesh._surface.facet_patches


def patches_of(mesh: PolyhedronTopology) -> Polyhedra:
    """The cells with patches for faces. They have the same ``vertices`` as ``mesh.cells``.

    Their ``facet_numbers`` are positions in ``facet_patches_of(mesh).faces``.
    """
    return mesh._surface.cell_patches


def tetrahedra_of(mesh: PolyhedronTopology) -> Tetrahedra:
    """The split of the cells into tetrahedra, made at first use."""
    return mesh._surface.tetrahedra


def surface_of(mesh: PolyhedronTopology) -> Surface:
    return mesh._surface


def _curved_of(mesh: PolyhedronTopology) -> CurvedSimplices:
    return mesh._curved


def quadratic_mapping(mesh: PolyhedronTopology) -> CurvedMappingPolyhedron:
    """The map to the cells as the second-order element sees them: a warped face is smooth."""
    return CurvedMappingPolyhedron(MappingPolyhedron(mesh, tetrahedra_of), _curved_of)


def mesh_of(kind: type[Kind], data: PolyhedralData) -> Kind:
    """A mesh from arrays that are known to be valid, such as those that ``mended`` returns."""
    mesh = curving(kind(data.p, data.cells, validate=False), data.curves)
    mesh.repairs = data.repairs
    boundaries = {
        name: _named_facets(data.cells, faces, name in data.oriented)
        for name, faces in data.boundaries.items()
    }
    set_names(mesh, boundaries, data.subdomains, data.node_sets)
    return mesh


def _named_facets(cells: Polyhedra, named: Polygons, oriented: bool) -> Indices:
    faces, opposite = find_faces(cells.faces, named)
    first = np.sort(np.unique(faces, return_index=True)[1])
    facets = cells.facet_numbers[faces[first]]
    return OrientedBoundary(facets, opposite[first]) if oriented else facets
