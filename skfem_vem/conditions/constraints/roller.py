"""A support that lets the body slide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags, triu

from ..._arrays import rows_of, summed
from ..._runtime.tracing import checked_plain
from ..._types import Floats, Indices
from ...discretization.space import Space
from ...geometry.graphs import components
from ...geometry.polygons.arrays import format_point
from ..protocols import placed
from ..selectors import described, facets_of, nodes_of
from ..values import as_vector, point_in, unit
from .equations import ConstraintEquations, InitialState

# The sharpest kink that can be a piece of a curve: that of a circle of eight edges, and a little.
_CURVE = np.radians(46)
# Two curves that were one before meshing meet at the mean of their kinks, which vary along each.
_UNEVEN = 1.5
_FLAT = 1e-6  # radians: the kink that coordinates in single precision leave in a straight side
_CLEAR = 1 / 4  # of a node's area; a smaller force has cancelled too far to give a direction
_NO_AREA = 1e-6  # a share of a facet's area that is round-off


@dataclass(frozen=True)
class Roller:
    """``u · normal = 0`` on ``where``, which slides without friction and cannot lift off.

    Args:
        where: A part of the boundary. With a ``normal``, whatever ``Displacement`` takes.
        normal: A direction, or a function from positions ``(dim, n)`` to directions ``(dim, n)``.
            By default it is the undeformed boundary's own. A kink of up to 45° is then a piece of
            a curve, with one mean normal. At a sharper one the normals of both sides hold.

    Raises:
        ValueError: If the normal is zero or not finite. From ``solve``, if ``where`` matches
            nothing.

    >>> import skfem
    >>> import skfem_vem as vem
    >>> basis = vem.Basis(vem.unit_square("VRN", 2), skfem.ElementVector(vem.ElementVEM1()))
    >>> solid = vem.Solid(basis, vem.NeoHookean(E=200, nu=0.3))
    >>> walls = vem.Roller(["left", "bottom", "right"])
    >>> float(abs(solid.solve(walls, vem.Pressure("top", 30)).at((0.3, 0.7))[0]).round(9))
    0.0
    """

    where: object
    normal: ArrayLike | Callable[[Floats], Iterable[Floats | float]] | None = None

    @checked_plain
    def __post_init__(self) -> None:
        if not (self.normal is None or callable(self.normal)):
            as_vector(self.normal, "Roller's normal")


def _sliding(
    space: Space, name: str, nodes: Indices, normals: Floats, sine: float = 0.0
) -> ConstraintEquations:
    matrix = rows_of(space.dofs(nodes).T, normals.T, space.nodes.size)
    return ConstraintEquations(name, matrix=matrix, nodes=nodes, angular_tolerance=sine)


def _projections(samples_normals: Floats, owners: Indices) -> Floats:
    """The projection on each facet's mean normal, in the order of their numbers."""
    facets = np.unique(owners, return_inverse=True)[1]
    normals = unit(np.array([summed(facets, row) for row in samples_normals]))
    return normals[:, None] * normals


class _AlongGivenNormal:
    def __init__(self, condition: Roller, space: Space) -> None:
        self._space, self._name = space, described(condition, condition.where)
        self._nodes, facets = nodes_of(space, condition.where, "Roller")
        self._normal, self.facets = condition.normal, np.unique(facets)

    def _normals(self, x: Floats) -> Floats:
        if callable(self._normal):
            normals = np.array([row + 0 * x[0] for row in self._normal(x.copy())])
        else:
            normals = point_in(len(x), np.asarray(self._normal), "Roller's normal") + 0 * x
        if normals.shape != x.shape:
            raise ValueError(f"Roller's normal has shape {normals.shape}. Return {x.shape}.")
        lengths = np.linalg.norm(normals, axis=0)
        for k in np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))[:1]:
            raise ValueError(
                f"Roller's normal is zero or not finite at {format_point(x[:, k])}. Give a "
                "direction everywhere."
            )
        return normals / lengths

    def reaction_projections(self) -> Floats:
        if not len(self.facets):
            return np.zeros((self._space.dim, self._space.dim, 0))
        samples = self._space.facet_samples(self.facets)
        return _projections(self._normals(samples.x), samples.owners)

    def equations(self, initial: InitialState) -> ConstraintEquations:
        normals = self._normals(self._space.nodes[:, self._nodes])
        return _sliding(self._space, self._name, self._nodes, normals)


class _AlongBoundary:
    """A roller that takes its normals from the undeformed boundary.

    Attributes:
        nodes: Each node, once for each facet that it is on.
        unit_forces: At each of those, the force of a unit pressure on that facet, ``∫ φ N dA``.
        area_normals: There, ``∫ |φ| N dA``, which is not zero at a quadratic triangle's corners.
        bend: The sharpest of the kinks that are pieces of a curve.
    """

    def __init__(self, condition: Roller, space: Space) -> None:
        self._space, self._name = space, described(condition, condition.where)
        self.facets = facets_of(space, condition.where, "Roller", outer=True)
        self._samples = samples = space.facet_samples(self.facets)
        # On an axis of revolution a facet has no area, and a normal all the same.
        weights = samples.weights + np.finfo(float).tiny / np.finfo(float).eps
        facets = np.searchsorted(self.facets, samples.owners)
        integrals = csr_matrix((weights, (facets, np.arange(len(facets)))))
        areas = (integrals @ abs(samples.values)).tocoo()
        on = areas.data > _NO_AREA * summed(facets, weights)[areas.row]
        self.nodes, self.owners = areas.col[on], self.facets[areas.row[on]]
        self.unit_forces, self.area_normals = (
            np.array(
                [
                    np.ravel((integrals @ diags(row) @ values)[areas.row[on], self.nodes])
                    for row in samples.normals
                ]
            )
            for values in (samples.values, abs(samples.values))
        )
        kinks = _kinks(self.nodes, self.area_normals)[1]
        self.bend = float(kinks[kinks <= _CURVE].max(initial=0))

    def reaction_projections(self) -> Floats:
        return _projections(self._samples.normals, self._samples.owners)

    def equations(self, initial: InitialState) -> ConstraintEquations:
        rollers = [other for other in initial.constraints if isinstance(other, _AlongBoundary)]
        nodes, normals, owners = _shared_normals(rollers)
        is_ours = owners == rollers.index(self)
        sine = float(np.sin(_widest_kink(self.bend)))
        return _sliding(self._space, self._name, nodes[is_ours], normals[:, is_ours], sine)


def _widest_kink(bend: Floats | float) -> Floats:
    return np.minimum(_UNEVEN * bend + _FLAT, _CURVE)


def _kinks(nodes: Indices, normals: Floats) -> tuple[Indices, Floats]:
    """The pairs ``(2, k)`` of places that have the same node, and the angle between each two."""
    incidence = csr_matrix((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)))
    pairs, normals = np.array(triu(incidence @ incidence.T, 1).nonzero()), unit(normals)
    chords = np.linalg.norm(normals[:, pairs[0]] - normals[:, pairs[1]], axis=0)
    return pairs, 2 * np.arcsin(np.minimum(chords / 2, 1))


def _shared_normals(rollers: Sequence[_AlongBoundary]) -> tuple[Indices, Floats, Indices]:
    """A node and a normal for each smooth piece around it, and the first roller that has that.

    The normal is the direction of a uniform pressure's force on the node. So a fluid at rest stays
    so, and sliding loses no volume.
    """
    owners = np.arange(len(rollers)).repeat([len(roller.nodes) for roller in rollers])
    places = np.hstack([[roller.nodes, roller.owners] for roller in rollers])
    once = np.sort(np.unique(places, axis=1, return_index=True)[1])  # rollers may overlap
    unit_forces = np.hstack([roller.unit_forces for roller in rollers])[:, once]
    area_normals = np.hstack([roller.area_normals for roller in rollers])[:, once]
    nodes, owners = places[0, once], owners[once]

    pairs, kinks = _kinks(nodes, area_normals)
    bends = np.array([roller.bend for roller in rollers])[owners[pairs]].max(axis=0)
    pieces = components(pairs[:, kinks <= _widest_kink(bends)], len(nodes))
    firsts, pieces = np.unique(pieces, return_inverse=True)
    force, normal = (
        np.array([summed(pieces, row) for row in vectors])
        for vectors in (unit_forces, area_normals)
    )
    force, normal = (vectors / np.abs(normal).max(axis=0) for vectors in (force, normal))
    clear = np.abs((force * unit(normal)).sum(axis=0)) > _CLEAR  # a pressure may pull at a vertex
    return nodes[firsts], unit(np.where(clear, force, normal)), owners[firsts]


@placed.register
def _placed(condition: Roller, space: Space) -> _AlongBoundary | _AlongGivenNormal:
    return (_AlongBoundary if condition.normal is None else _AlongGivenNormal)(condition, space)
