"""A fluid, which wets the boundary from one point up to where contact seals it off."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_matrix, diags

from ..._types import Floats, Indices, Mask, Sparse
from ...discretization.areas import DeformedFacets
from ...discretization.quadrature import FacetQuadratureData
from ...discretization.space import Space
from ...geometry.graphs import components
from ...nonlinear.terms import Diagonal, LinearTerm, Term


class Flooded(NamedTuple):
    """A fluid at the end of a solve: its pressure at its quadrature points, and its wet facets."""

    facets: Indices
    p: Floats
    wet: Mask


class Fluid(Term[Mask]):
    """The pressure ``p`` at some ``samples``, on the wet facets, which are its variables."""

    def __init__(
        self, space: Space, samples: FacetQuadratureData, p: Floats, source: Floats
    ) -> None:
        self._space, self.samples, self._end = space, samples, p
        self.facets, self._owners = np.unique(samples.owners, return_inverse=True)
        self.source = self._owners[np.linalg.norm(samples.x - source, axis=0).argmin()]
        self._hats = csr_matrix(space.vertex_hats(self.facets) @ samples.values.T)
        vertices = np.asarray(space.mesh.facets)[:, self.facets]
        self._corners = np.array([vertices.ravel(), np.indices(vertices.shape)[1].ravel()])
        self._start, self._wet = 0 * p, np.zeros(len(self.facets), bool)

    def go_on_from(self, earlier: Sequence[Flooded]) -> None:
        """Starts as the same fluid of an earlier solve ended, if there is one."""
        for facets, p, wet in earlier:
            if np.array_equal(facets, self.facets) and wet[self.source]:
                self._start, self._wet = p, wet

    @property
    def changes(self) -> bool:
        return bool((self._start != self._end).any())

    def p(self, t: float) -> Floats:
        return (1 - t) * self._start + t * self._end

    def reach(self, u: Floats, wet: Mask, pushes: Floats, t: float) -> Mask:
        """The facets that it reaches, if contact ``pushes`` so hard on each vertex's hat function.

        A pressed vertex seals, but the fluid passes one at its front if it would lift its dry side.
        A wet facet just behind a seal stays wet if it lies in contact, or it would flip to and fro.
        """
        areas = np.linalg.norm(DeformedFacets(self._space, self.samples, u).vector_areas, axis=0)
        is_at_front = self._hats @ (1.0 * wet[self._owners]) > 0
        forces = np.maximum(self.p(t), 0) * areas * self.samples.weights
        lifts = is_at_front * (self._hats @ (forces * ~wet[self._owners]))
        (vertices, facets), count = self._corners, len(self.facets)
        is_open = (pushes <= np.maximum(lifts, 0))[vertices]
        links = np.array([facets, count + vertices])[:, is_open]
        groups = components(links, count + len(pushes))[:count]
        reached = groups == groups[self.source]

        is_beside = np.bincount(facets, np.isin(vertices, vertices[reached[facets]])) > 0
        is_pressed = np.bincount(facets, pushes[vertices] <= 0) == 0
        return reached | (wet & is_beside & is_pressed)

    def traction(self, u: Floats, wet: Mask, t: float) -> Floats:
        return (
            -self.p(t)
            * wet[self._owners]
            * DeformedFacets(self._space, self.samples, u).vector_areas
        )

    def initial_variables(self, u: Floats, unbalanced: Floats) -> Mask:
        return self._wet

    def force(self, u: Floats, variables: Mask | None, t: float) -> Floats:
        return (
            np.zeros(len(u))
            if variables is None
            else -self.samples.nodal(self.traction(u, variables, t))
        )

    def linearize(
        self, u: Floats, variables: Mask, t: float, dt: float, diagonal: Diagonal
    ) -> tuple[LinearTerm[Mask], Sparse]:
        tested = self.samples.values.T @ diags(
            self.p(t) * variables[self._owners] * self.samples.weights
        )
        tangent = DeformedFacets(self._space, self.samples, u).derivative(tested)
        return _LinearFluid(self, u, variables).towards(t), tangent


class _LinearFluid(LinearTerm[Mask]):
    is_symmetric = False

    def __init__(self, fluid: Fluid, u: Floats, wet: Mask) -> None:
        self._fluid, self._u, self._wet = fluid, u, wet

    def towards(self, t: float) -> Self:
        other = copy(self)
        other.force = self._fluid.force(self._u, self._wet, t)
        return other

    def advanced(self, step: Floats, length: float) -> Mask:
        return self._wet
