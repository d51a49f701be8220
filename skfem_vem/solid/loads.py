"""Dead and follower loads as nodal forces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags, kron

from .._types import Array, Sparse
from ..mesh.selection import select_cells, select_facets
from .conditions import BodyForce, Condition, Pressure, Traction, evaluate
from .space import EdgeSamples, Samples, Space


def facets_of(space: Space, where: Any, what: str, outer: bool = False) -> Array:
    """The facets that ``where`` selects, each once; with ``outer``, all on the boundary."""
    facets = np.unique(np.asarray(select_facets(space.mesh, where)))
    if not len(facets):
        shown = repr(where) if isinstance(where, str) else "the selector"
        raise ValueError(
            f"{what}: {shown} matches no facet. A function is tested at facet midpoints: compare "
            "with np.isclose, and use mesh.with_vertices where a selection ends inside an edge."
        )
    if outer and (space.mesh.f2t[1, facets] >= 0).any():
        raise ValueError(
            f"{what} acts on the boundary, but the selector has interior facets. Leave them out."
        )
    return facets


def _nodal(samples: Samples, densities: Array) -> Array:
    return (samples.values.T @ (densities * samples.weights).T).ravel()


class FollowerPressure:
    def __init__(self, space: Space, condition: Pressure) -> None:
        self.edges = space.edge_samples(facets_of(space, condition.where, "Pressure", outer=True))
        self.p, self.axisymmetric = (
            evaluate(condition.p, self.edges.x, "Pressure's p"),
            space.axisymmetric,
        )

    def _shape(self, u: Array) -> tuple[Array, Array]:
        """The deformed normal times the edge's stretch, and the stretch around the axis."""
        edges, nodal = self.edges, u.reshape(-1, 2)
        slope = (edges.derivatives[0] @ nodal).T
        hoop = (
            1 + edges.values @ nodal[:, 0] / self._radii
            if self.axisymmetric
            else np.ones(len(self.p))
        )
        return edges.normals + np.array([slope[1], -slope[0]]), hoop

    @property
    def _radii(self) -> Array:
        return np.where(self.edges.x[0] > 0, self.edges.x[0], np.inf)

    def traction(self, u: Array) -> Array:
        normals, hoop = self._shape(u)
        return -self.p * hoop * normals

    def derivative(self, u: Array) -> Sparse:
        """Of the nodal forces, with respect to ``u``."""
        edges, (normals, hoop) = self.edges, self._shape(u)
        tested = edges.values.T @ diags(-self.p * edges.weights)
        matrix = kron(tested @ diags(hoop) @ edges.derivatives[0], [[0, 1], [-1, 0]])
        for axis in range(2 * self.axisymmetric):
            radial = tested @ diags(normals[axis] / self._radii) @ edges.values
            matrix = matrix + kron(radial, np.outer(np.eye(2)[axis], [1, 0]))
        return matrix


class Loads:
    """The tractions, body forces and pressures among some conditions, at their full size."""

    def __init__(self, space: Space, conditions: Sequence[Condition]) -> None:
        self.dead = np.zeros(2 * space.nnodes)
        self.tractions: list[tuple[EdgeSamples, Array]] = []
        self.body_forces: list[tuple[Array, BodyForce]] = []
        self.followers = [FollowerPressure(space, c) for c in conditions if isinstance(c, Pressure)]
        for condition in conditions:
            if isinstance(condition, Traction):
                edges = space.edge_samples(facets_of(space, condition.where, "Traction"))
                self.tractions.append((edges, condition._at(edges.x)))
                self.dead += _nodal(*self.tractions[-1])
            elif isinstance(condition, BodyForce):
                chosen = np.zeros(space.mesh.nelements, dtype=bool)
                chosen[
                    select_cells(
                        space.mesh, True if condition.subdomain is None else condition.subdomain
                    )
                ] = True
                if not chosen.any():
                    raise ValueError(
                        "BodyForce: the subdomain matches no cell. Check its selector."
                    )
                self.body_forces.append((chosen, condition))
                for samples in space.cell_samples(chosen):
                    self.dead += _nodal(samples, condition._at(samples.x))

    def force(self, u: Array) -> Array:
        return sum((_nodal(load.edges, load.traction(u)) for load in self.followers), self.dead)
