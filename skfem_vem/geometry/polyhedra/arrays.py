"""Ragged connectivity in 3D, and the measures of the polyhedra that it describes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import overload

import numpy as np

from ..._arrays import starts_of
from ..._errors import MeshError
from ..._runtime.compiled import compiled
from ..._types import Floats, Indices, Mask
from ..polygons.arrays import Polygons, Row, ranges
from .faces import first_alike, measures
from .vectors import ZERO, column, cross, dot, mean_from, minus, norm, plus, store, times

UNMATED, CROWDED = -1, -2  # in `mates`: an edge of one face only, or of more than two
_Connectivity = tuple[Indices, Indices, Indices]  # vertices, offsets of faces, offsets of cells


class Polyhedra(Sequence[Polygons]):
    """A sequence of cells, each a sequence of faces, stored end to end.

    In a mesh, every face runs counter-clockwise as seen from outside its cell, so one that two
    cells share is listed twice. The measures take each face as the fan about the mean of its
    vertices: ask them of the cells' patches, whose fans do not fold.

    Attributes:
        faces: The faces of all cells.
        counts: The number of faces of each cell.
        offsets: Where each cell's faces start, and where the last one's end.
    """

    def __init__(self, faces: Polygons, counts: Indices) -> None:
        self.faces = faces
        self.counts = np.asarray(counts, dtype=np.int64)
        self.offsets = starts_of(self.counts)
        if self.offsets[-1] != len(faces) or faces.offsets[-1] != len(faces.vertices):
            raise MeshError("the counts of faces and of their vertices do not add up.")

    @classmethod
    def of(cls, cells: Iterable[Iterable[Row]]) -> Polyhedra:
        """The polyhedra in an array ``(cells, faces, vertices)``, or in lists of their faces."""
        if isinstance(cells, Polyhedra):
            return cells
        if isinstance(cells, np.ndarray) and cells.ndim == 3 and cells.size:
            faces = Polygons.of(cells.reshape(-1, cells.shape[2]))
            return cls(faces, np.full(len(cells), cells.shape[1]))
        listed = [list(cell) for cell in cells]
        faces = Polygons.of(face for cell in listed for face in cell)
        return cls(faces, np.array([len(cell) for cell in listed]))

    @classmethod
    def like(cls, faces: Iterable[Row], table: Indices) -> Polyhedra:
        """Cells of one kind: ``faces`` lists positions in each row of vertices of the ``table``."""
        pattern = Polygons.of(faces)
        every = Polygons(table[:, pattern.vertices].ravel(), np.tile(pattern.counts, len(table)))
        return cls(every, np.full(len(table), len(pattern)))

    @classmethod
    def gathering(cls, faces: Polygons, owners: Indices) -> Polyhedra:
        """The polyhedra that have these ``faces``, given in any order with the cell of each."""
        return cls(faces[np.argsort(owners, kind="stable")], np.bincount(owners))

    @classmethod
    def concatenate(cls, parts: Sequence[Polyhedra]) -> Polyhedra:
        faces = Polygons.concatenate([part.faces for part in parts])
        return cls(faces, np.concatenate([part.counts for part in parts]))

    def __len__(self) -> int:
        return len(self.counts)

    @overload
    def __getitem__(self, index: int | np.integer) -> Polygons: ...

    @overload
    def __getitem__(self, index: slice | Indices | Mask) -> Polyhedra: ...

    def __getitem__(self, index: int | np.integer | slice | Indices | Mask) -> Polygons | Polyhedra:
        if not isinstance(index, int | np.integer):
            chosen = np.arange(len(self))[index]
            return Polyhedra(self.faces[self.face_indices(chosen)], self.counts[chosen])
        cell = range(len(self))[index]
        start, end = self.offsets[cell : cell + 2]
        vertices = self.faces.vertices[self.faces.offsets[start] : self.faces.offsets[end]]
        return Polygons(vertices.copy(), self.faces.counts[start:end].copy())

    def __repr__(self) -> str:
        return f"<{len(self)} polyhedra>"

    def face_indices(self, cells: Indices) -> Indices:
        return ranges(self.offsets[cells], self.counts[cells])

    @cached_property
    def owners(self) -> Indices:
        """The cell of each face."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.counts)

    @property
    def firsts(self) -> Indices:
        """The first vertex of each cell's first face, to which its positions are relative."""
        return self.faces.vertices[self.faces.offsets[self.offsets[:-1]]]

    @cached_property
    def vertices(self) -> Polygons:
        """The distinct vertices of each cell, in ascending order."""
        listed = self.faces.vertices
        distinct, counts = np.empty_like(listed), np.empty_like(self.counts)
        marks = np.full(listed.max(initial=0) + 1, -1)
        _distinct(listed, self.faces.offsets[self.offsets], marks, distinct, counts)
        return Polygons(distinct[: counts.sum()].copy(), counts)

    def corners(self) -> Indices:
        """The position in ``vertices.vertices`` of each entry of ``faces.vertices``."""
        distinct = self.vertices.owners.astype(np.int64) << 32 | self.vertices.vertices
        owners = np.repeat(self.owners.astype(np.int64), self.faces.counts)
        return np.searchsorted(distinct, owners << 32 | self.faces.vertices)

    def groups(self, chosen: Mask | None = None) -> Iterator[tuple[Indices, Indices]]:
        """The cells ``(m,)`` of one vertex count ``n``, and their places ``(m, n)`` in vertices.

        ``chosen`` masks the cells. A large group comes in batches whose matrices fit the cache.
        """
        return self.vertices.groups(chosen)

    @cached_property
    def twins(self) -> Indices:
        """For each face, the same face of another cell, or -1 on the boundary."""
        alike = first_alike(self.faces)
        second = np.flatnonzero(alike != np.arange(len(alike)))
        twins = np.full(len(alike), -1, dtype=np.int32)
        twins[second], twins[alike[second]] = alike[second], second
        return twins

    @property
    def leading(self) -> Mask:
        """Whether each face is listed for the first time. Those faces are a mesh's facets."""
        return (self.twins < 0) | (self.twins > np.arange(len(self.twins)))

    @cached_property
    def facet_numbers(self) -> Indices:
        """The facet of each face."""
        leading = self.leading
        numbers = np.cumsum(leading, dtype=np.int32) - 1
        return np.where(leading, numbers, numbers[self.twins])

    def sides(self) -> Indices:
        """The two cells ``(2, facets)`` of each facet, or its cell and -1."""
        leading = self.leading
        across = self.twins[leading]
        return np.array([self.owners[leading], np.where(across < 0, -1, self.owners[across])])

    def mates(self) -> Indices:
        """For each half-edge, the other one on its edge in its cell, ``UNMATED`` or ``CROWDED``."""
        tails, bounds = self.faces.vertices, self.faces.offsets[self.offsets]
        mates, latest = np.full(len(tails), UNMATED), np.full(tails.max(initial=0) + 1, -1)
        earlier = np.empty(np.diff(bounds).max(initial=0), dtype=np.int64)
        _mate(tails, tails[self.faces.following], bounds, latest, earlier, mates)
        return mates

    def with_faces(self, faces: Polygons, parents: Indices | None = None) -> Polyhedra:
        """The cells with new faces: one for each old face, or each in its parent face's cell."""
        if parents is None:
            return Polyhedra(faces, self.counts)
        return Polyhedra(faces, np.bincount(self.owners[parents], minlength=len(self)))

    def compact(self) -> tuple[Indices, Polyhedra]:
        """The vertices that the cells use, and the cells with only those numbered."""
        used, numbers = np.unique(self.faces.vertices, return_inverse=True)
        return used, self.with_faces(Polygons(numbers, self.faces.counts))

    def reversed_where(self, flipped: Mask) -> Polyhedra:
        """The cells with the marked faces run the other way round."""
        return self.with_faces(self.faces.reversed_where(flipped)) if flipped.any() else self

    def renumbered(self, new_index: Indices) -> Polyhedra:
        return self.with_faces(self.faces.renumbered(new_index))

    def moments(self, p: Floats) -> tuple[Floats, Floats]:
        """Signed volumes, and centroids ``(3, n)`` relative to the cells' ``firsts``."""
        volumes, centroids = np.empty(len(self)), np.empty((3, len(self)))
        cells = self.faces.vertices, self.faces.offsets, self.offsets
        _moments(np.ascontiguousarray(p), cells, volumes, centroids)
        return volumes, centroids

    def volumes(self, p: Floats) -> Floats:
        """Signed volumes, positive for cells whose faces look outwards."""
        return self.moments(p)[0]

    def centroids(self, p: Floats) -> Floats:
        return p[:, self.firsts] + self.moments(p)[1]

    def widths(self, p: Floats) -> Floats:
        """Six times the volume over the surface: a cube's side, or thrice a plate's thickness."""
        areas = np.add.reduceat(measures(p, self.faces).areas, self.offsets[:-1])
        return 6 * np.abs(self.volumes(p)) / areas

    def clearances(self, p: Floats, points: Floats) -> Floats:
        """The least depth of a point under the planes of its cell's triangles.

        The ``points`` ``(3, n)`` are relative to the ``firsts``. A cell is star-shaped about a
        point with a positive clearance.
        """
        found, cells = np.empty(len(self)), (self.faces.vertices, self.faces.offsets, self.offsets)
        _clearances(np.ascontiguousarray(p), cells, np.ascontiguousarray(points), found)
        return found

    def diameters(self, p: Floats) -> Floats:
        """The greatest distance between two vertices of each cell."""
        found = np.empty(len(self))
        _diameters(np.ascontiguousarray(p), self.vertices.vertices, self.vertices.offsets, found)
        return found


@compiled
def _distinct(
    listed: Indices, bounds: Indices, marks: Indices, distinct: Indices, counts: Indices
) -> None:
    end = 0
    for cell in range(len(counts)):
        start = end
        for k in range(bounds[cell], bounds[cell + 1]):
            if marks[listed[k]] != cell:
                marks[listed[k]], place = cell, end
                while place > start and distinct[place - 1] > listed[k]:
                    distinct[place], place = distinct[place - 1], place - 1
                distinct[place], end = listed[k], end + 1
        counts[cell] = end - start


@compiled
def _mate(
    tails: Indices,
    heads: Indices,
    bounds: Indices,
    latest: Indices,
    earlier: Indices,
    mates: Indices,
) -> None:
    # The half-edges with one lower end form a list, from `latest` back through `earlier`.
    for cell in range(len(bounds) - 1):
        start = bounds[cell]
        for k in range(start, bounds[cell + 1]):
            low, high = min(tails[k], heads[k]), max(tails[k], heads[k])
            other = latest[low]
            while other >= start and max(tails[other], heads[other]) != high:
                other = earlier[other - start]
            if other < start:
                earlier[k - start], latest[low] = latest[low], k
            elif mates[other] == UNMATED:
                mates[k], mates[other] = other, k
            else:
                mates[k] = CROWDED


@compiled
def _moments(p: Floats, cells: _Connectivity, volumes: Floats, centroids: Floats) -> None:
    vertices, face_offsets, offsets = cells
    for cell in range(len(volumes)):
        origin = column(p, vertices[face_offsets[offsets[cell]]])
        total, moment = 0.0, ZERO
        for face in range(offsets[cell], offsets[cell + 1]):
            start, end = face_offsets[face], face_offsets[face + 1]
            mean = mean_from(origin, p, vertices, start, end)
            tail = minus(column(p, vertices[end - 1]), origin)
            for k in range(start, end):
                head = minus(column(p, vertices[k]), origin)
                cone = dot(mean, cross(minus(tail, mean), minus(head, mean)))
                total += cone
                moment = plus(moment, times(cone, plus(mean, plus(tail, head))))
                tail = head
        volumes[cell] = total / 6
        store(centroids, cell, times(1 / (4 * total), moment))


@compiled
def _clearances(p: Floats, cells: _Connectivity, points: Floats, found: Floats) -> None:
    vertices, face_offsets, offsets = cells
    for cell in range(len(found)):
        origin = column(p, vertices[face_offsets[offsets[cell]]])
        found[cell] = np.inf
        for face in range(offsets[cell], offsets[cell + 1]):
            start, end = face_offsets[face], face_offsets[face + 1]
            mean = mean_from(origin, p, vertices, start, end)
            outwards = minus(mean, column(points, cell))
            tail = minus(minus(column(p, vertices[end - 1]), origin), mean)
            for k in range(start, end):
                head = minus(minus(column(p, vertices[k]), origin), mean)
                normal = cross(tail, minus(head, tail))
                found[cell] = min(found[cell], dot(normal, outwards) / norm(normal))
                tail = head


@compiled
def _diameters(p: Floats, vertices: Indices, offsets: Indices, found: Floats) -> None:
    for cell in range(len(found)):
        longest = 0.0
        for i in range(offsets[cell], offsets[cell + 1]):
            for j in range(offsets[cell], i):
                chord = minus(column(p, vertices[i]), column(p, vertices[j]))
                longest = max(longest, dot(chord, chord))
        found[cell] = np.sqrt(longest)
