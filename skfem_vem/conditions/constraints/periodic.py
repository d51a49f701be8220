"""Periodic boundary conditions: multipoint constraints between opposite sides of a cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations
from numbers import Real

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, vstack

from ..._arrays import rows_of
from ..._errors import MeshError
from ..._runtime.tracing import checked_plain
from ..._types import Floats, Indices, Mask
from ...discretization.space import Space
from ...geometry.graphs import components
from ...geometry.lattice import Lattice, as_vectors, rank_of
from ...geometry.polygons.arrays import Polygons, format_point
from ...geometry.tiling import Tiling
from ..protocols import placed
from .equations import ConstraintEquations, InitialState


@dataclass(frozen=True)
class Periodic:
    """``u(X + L) = u(X) + (F - I) L``, where ``L`` is any integer combination of the ``vectors``.

    Args:
        F: The mean deformation gradient, ``(dim, dim)``. Where an entry is None, it is free, and
            that entry of ``solution.mean_stress`` is zero.
        vectors: A list of lattice vectors; by default, the edges of the mesh's bounding box. Fewer
            than ``dim`` leave the other directions free, and then only ``F L`` matters.

    The cell may have any shape that tiles under the vectors, and needs no other support. Opposite
    sides need matching nodes, which ``mesh.made_periodic(vectors)`` adds.

    Raises:
        ValueError: If ``det F`` is not positive, or the vectors are dependent. From ``solve``, if
            the vectors do not fit the mesh, or a vertex on a side has no partner.

    >>> import skfem
    >>> import skfem_vem as vem
    >>> mesh = vem.unit_square("VRN", 2).made_periodic()
    >>> basis = vem.Basis(mesh, skfem.ElementVector(vem.ElementVEM1()))
    >>> cell = vem.Solid(basis, vem.NeoHookean(mu=1, nu=0.3))
    >>> float(cell.solve(vem.Periodic([[1, 0.4], [0, 1]])).mean_stress[0, 1].round(6))
    0.4
    >>> strip = cell.solve(vem.Periodic([[1.2, None], [0, None]], vectors=[(1, 0)]))
    >>> strip.at((1, 1)).round(3)
    array([ 0.2  , -0.079])
    """

    F: object
    vectors: ArrayLike | None = None

    @checked_plain
    def __post_init__(self) -> None:
        F = _entries(self.F)
        rows = np.eye(len(F)) if self.vectors is None else as_vectors(self.vectors)
        if not np.isnan(F).any():
            _check_volume(F, rows)
        for name in "F", "vectors":  # the user may go on to change their arrays
            object.__setattr__(self, name, deepcopy(getattr(self, name)))


def kept_periodic(mesh: skfem.Mesh, conditions: Sequence[object]) -> skfem.Mesh:
    """A refined mesh, with the vertices that a ``Periodic`` among the conditions needs."""
    for condition in conditions:
        if isinstance(condition, Periodic):
            return mesh.made_periodic(condition.vectors)
    return mesh


def _check_volume(F: Floats, vectors: Floats) -> None:
    count, dim = vectors.shape
    if count == dim and np.linalg.det(F) <= 0:
        fault = f"has the determinant {np.linalg.det(F):g}, so the cell would be flat or inside out"
    elif count < dim <= len(F) and np.linalg.matrix_rank(F[:dim, :dim] @ vectors.T) < count:
        fault = "collapses the vectors, so the cell would be flat"
    else:
        return
    raise ValueError(f"Periodic's F {fault}. Give the deformation gradient, which is I at rest.")


def _entries(F: object) -> Floats:
    """The table ``F`` as an array, with NaN for None."""
    table = np.array(F, dtype=object)
    valid = all(k is None or (isinstance(k, Real) and np.isfinite(float(k))) for k in table.flat)
    if table.shape not in [(2, 2), (3, 3)] or not valid:
        raise ValueError(f"Periodic's F is {F!r}. Give a 2 × 2 or 3 × 3 table of numbers or None.")
    return table.astype(float)


def _for_the_mesh(F: Floats, space: Space) -> Floats:
    """``F`` in the mesh's dimension. In 2D a third row and column must match the kinematics."""
    dim = space.dim
    if len(F) > dim:
        shears = np.nan_to_num([F[2, :2], F[:2, 2]])
        if not shears.any() and space.kinematics.allows_F33(F[2, 2]):
            return F[:2, :2]
    if len(F) != dim:
        raise ValueError(
            f"Periodic's F is {len(F)} × {len(F)}, but the kinematics is "
            f"{space.kinematics.name!r}. Give {dim} × {dim} entries."
        )
    return F


def _along_the_axis(F: Floats, vectors: ArrayLike | None) -> Floats:
    """The ``F`` of an axisymmetric body, whose radius must be the same in every period."""
    rows = np.eye(2) if vectors is None else as_vectors(vectors)
    if rank_of(rows[:, :1] / np.abs(rows).max(axis=1, keepdims=True)):
        raise ValueError(
            "A body of revolution repeats only along its axis. Give vectors=[(0, length)]."
        )
    if np.nan_to_num(F[0, 1]):
        raise ValueError(
            f"Periodic's F[0][1] is {F[0, 1]:g}, so a body of revolution would widen from one "
            "period to the next. Give 0."
        )
    return np.array([[F[0, 0], 0], F[1]])


def _facet_nodes(space: Space, facets: Indices) -> tuple[Polygons, Polygons]:
    """The corners of each facet in order, and all its nodes."""
    mesh, dofs = space.mesh, space.scalar.dofs
    nodes = [mesh.facets[:, facets]]
    if dofs.edge_dofs.size:
        nodes += list(dofs.edge_dofs[:, mesh.f2e[:, facets]])
    if dofs.facet_dofs.size:
        nodes.append(dofs.facet_dofs[:, facets])
    return _unpadded(nodes[:1]), _unpadded(nodes)


def _unpadded(tables: Sequence[Indices]) -> Polygons:
    """The columns of some stacked tables, each of which may be padded with its first row."""
    padding = np.vstack(
        [(table == table[0]) & (np.arange(len(table)) > 0)[:, None] for table in tables]
    )
    return Polygons.of(np.vstack(tables).T).keeping(~padding.T.ravel())


def _effective_entries(F: Floats, lattice: Lattice) -> tuple[Mask, Mask]:
    """The free entries that become DOFs, and the given ones that have no effect on ``F L``.

    With fewer vectors than directions, ``F L`` has fewer components than ``F`` has entries.
    """
    effects = lattice.projection  # row j is what an entry of column j does to F L
    unknown, ignored = np.zeros((2, *F.shape), dtype=bool)
    strongest_first = np.argsort(-np.diag(effects), kind="stable")
    for i, free in enumerate(np.isnan(F)):
        for j in sorted(strongest_first, key=lambda j: not free[j]):
            is_new = rank_of(np.vstack([effects[unknown[i]], effects[j]])) > unknown[i].sum()
            unknown[i, j], ignored[i, j] = free[j] and is_new, not (free[j] or is_new)
    return unknown, ignored


class PeriodicCell:
    """The constraint. Its parameters are the entries of ``F - I``, times the body's size."""

    def __init__(self, condition: Periodic, space: Space) -> None:
        self._space, self._F = space, _for_the_mesh(_entries(condition.F), space)
        if len(space.kinematics.rigid_motions(space.nodes)) < space.dim:  # it has no radial shift
            self._F = _along_the_axis(self._F, condition.vectors)
        boundary = space.mesh.boundary_facets()
        corners, nodes = _facet_nodes(space, boundary)
        try:
            self.lattice = Lattice.of(condition.vectors, space.mesh.p, corners)
            tiling = Tiling(self.lattice, space.nodes, corners, nodes)
            tiling.check(
                f"Use mesh.made_periodic({'' if self.lattice.is_box else 'vectors'}) on polygons "
                "or polyhedra, or mesh opposite sides alike."
            )
        except MeshError as error:
            raise ValueError(f"Periodic: {error}") from None
        self.facets = boundary[tiling.matched | tiling.covered]
        self._unknown, self._ignored = _effective_entries(self._F, self.lattice)
        self._unlike, self._narrow = corners.firsts[tiling.covered], corners.firsts[tiling.narrow]
        # Each node is coupled to the first of its images, so that no equation repeats others.
        firsts = components(tiling.pairs, space.nnodes)
        others = np.flatnonzero(firsts != np.arange(space.nnodes))
        self._pairs = np.array([firsts[others], others])

    def reaction_projections(self) -> Floats:
        return np.eye(self._space.dim)[..., None]

    def equations(self, initial: InitialState) -> ConstraintEquations:
        cells = [other for other in initial.constraints if isinstance(other, PeriodicCell)]
        if any(not np.array_equal(other.lattice.vectors, self.lattice.vectors) for other in cells):
            raise ValueError("Two Periodic conditions differ in their vectors. Give one with all.")
        space, dim, first = self._space, self._space.dim, len(initial.u)
        low, high = self._pairs
        periods = self._along(space.nodes[:, high] - space.nodes[:, low])
        jumps = initial.u[space.dofs(high)] - initial.u[space.dofs(low)]
        given = np.flatnonzero(~self._unknown)
        return ConstraintEquations(
            "Periodic",
            dofs=first + given,
            values=space.size * np.nan_to_num(self._F - np.eye(dim)).ravel()[given],
            matrix=self._rows(periods, (high, 1), (low, -1)),
            nodes=np.tile(high, dim),
            parameters=np.linalg.lstsq(periods.T, jumps.T)[0].T.ravel(),
            forces=np.zeros(dim * dim),
            rigid_body_rows=csr_matrix(
                vstack([self._against_rotations(), self._against_translations_and_spin()])
            ),
            warnings=list(self._warnings(initial)),
        )

    def _along(self, arms: Floats) -> Floats:
        """The part of some vectors on which ``F`` acts, over the body's size."""
        return self.lattice.projection @ arms / self._space.size

    def _rows(self, periods: Floats, *terms: tuple[Indices, float]) -> csr_matrix:
        """The equations ``Σ sign × u[nodes] - parameters @ periods = 0``, axis by axis."""
        space, count = self._space, periods.shape[1]
        dim, first, blocks = space.dim, space.nodes.size, []
        for axis in range(dim):
            parameters = first + dim * axis + np.arange(dim)[:, None].repeat(count, axis=1)
            columns = np.vstack([*(dim * nodes + axis for nodes, _ in terms), parameters])
            entries = np.vstack([*(np.full(count, sign) for _, sign in terms), -periods])
            blocks.append(rows_of(columns.T, entries.T, first + dim * dim))
        return csr_matrix(vstack(blocks))

    def _against_rotations(self) -> csr_matrix:
        """Rows that keep the vectors from turning where free entries of ``F`` would let them.

        Of two opposite free shears, the one that would tilt a given stretch is zero. The other then
        leaves both shear stresses zero. Fewer vectors than ``dim`` also keep their line or plane.
        """
        dim, first, free = self._space.dim, self._space.nodes.size, self._unknown
        axes, frame, rotations = np.eye(dim), self.lattice.frame, []
        for i, j in combinations(range(dim), 2):
            if (
                free[i, j]
                and free[j, i]
                and rank_of(frame[len(self.lattice.vectors) :, [i, j]]) == 0
            ):
                shear = np.outer(axes[i], axes[j])
                rotations.append(shear if free[i, i] and not free[j, j] else shear.T)
        if not self.lattice.is_full:
            rotations += [
                free * np.outer(across, along) for along, across in combinations(frame, 2)
            ]
        entries = np.reshape(rotations, (-1, dim * dim))
        return rows_of(first + np.arange(dim * dim), entries, first + dim * dim)

    def _against_translations_and_spin(self) -> csr_matrix:
        """Rows by which one node follows ``F``, and in 3D none circles around a lone vector."""
        space = self._space
        arms = space.nodes - space.nodes.min(axis=1, keepdims=True)
        pin = np.linalg.norm(arms, axis=0).argmin(keepdims=True)
        shifts = self._rows(self._along(arms[:, pin]), (pin, 1))
        if self.lattice.vectors.shape != (1, 3):
            return shifts
        arms = arms - arms[:, pin]
        circling = np.cross(self.lattice.frame[0], arms.T)
        far = np.linalg.norm(circling, axis=1).argmax(keepdims=True)
        tangent = csr_matrix(circling[far] / np.linalg.norm(circling[far]))
        spin = tangent @ self._rows(self._along(arms[:, far]), (far, 1), (pin, -1))
        return csr_matrix(vstack([shifts, spin]))

    def _warnings(self, initial: InitialState) -> Iterator[str]:
        space = self._space
        for i, j in np.argwhere(self._ignored & ~np.isclose(self._F, np.eye(space.dim)))[:1]:
            yield (
                f"Periodic's F[{i}][{j}] = {self._F[i, j]:g} has no effect, since the vectors "
                "leave that direction free. Give None there, or another vector."
            )
        loaded = space.nodes_on(np.unique(initial.loaded))
        for node in np.intersect1d(loaded, self._pairs)[:1] if self.lattice.is_full else ():
            yield (
                f"A load reaches the periodic cell's side at {format_point(space.nodes[:, node])}. "
                "The mean stress leaves out what it passes on through a hole that the side cuts, "
                "and so depends on the window. Choose one in which the loaded holes are whole."
            )
        for node in self._unlike[:1]:
            yield (
                f"The periodic sides have matching vertices, but the faces around "
                f"{format_point(space.nodes[:, node])} differ from those opposite, so that even a "
                "uniform stress may be slightly disturbed. Use mesh.made_periodic on polyhedra, or "
                "mesh opposite sides alike."
            )
        for node in self._narrow[:1]:
            yield (
                f"Near {format_point(space.nodes[:, node])}, a narrow gap lies between the cell "
                "and its image, and Periodic leaves it open, as a hole. If none is meant, "
                "give opposite sides the same shape."
            )


placed.register(Periodic, PeriodicCell)
