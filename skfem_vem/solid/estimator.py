"""A residual estimate of the error in each cell."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from .response import Response

if TYPE_CHECKING:
    from .solution import Solution

# The edge term's constant, from the energy of a quadratic bubble on an edge of a square.
_SCALE = 1 / 24


class _StressFit:
    """The linear stress that fits each cell's integration points; constant where it has one."""

    def __init__(self, response: Response) -> None:
        self.centres, self.mean = response.mean(response.x), response.mean(response.P)
        arms = response.x - self.centres[:, response.cells]
        several = np.bincount(response.cells) > 2
        spread = np.where(several, response.mean(arms[:, None] * arms), np.eye(2)[..., None])
        moments = response.mean(response.P[:, :, None] * arms) * several
        self.slopes = np.einsum("ijkn,nkl->ijln", moments, np.linalg.inv(spread.T))

    def at(self, x: Array, cells: Array) -> Array:
        arms = x - self.centres[:, cells]
        return self.mean[..., cells] + np.einsum("ijkn,kn->ijn", self.slopes[..., cells], arms)


def error_indicators(solution: Solution) -> Array:
    """``η² = (h² ‖Div P + f‖² + Σ_edges h ‖jump of P N‖²) / (24 k² μ) + 2 × stabilization energy``.

    ``k`` is the element's degree and ``h`` the square root of the cell's area. On the boundary the
    jump is to the applied traction; supported and touching edges have none.
    """
    solid, space, problem = solution.solid, solution._space, solution._problem
    mesh, load, stress = space.mesh, solution.load_fraction, _StressFit(solution._response)
    areas, squares = space.outline.areas, np.zeros(mesh.nelements)

    for samples in space.cell_samples(np.ones(mesh.nelements, dtype=bool)):
        cells = samples.owners
        unbalanced = np.einsum("ijjn->in", stress.slopes[:2, :2, :, cells])
        if space.axisymmetric:
            P = stress.at(samples.x, cells)
            unbalanced += np.array([P[0, 0] - P[2, 2], P[1, 0]]) / samples.x[0]
        for chosen, force in problem.loads.body_forces:
            unbalanced[:, chosen[cells]] += load * force._at(samples.x[:, chosen[cells]])
        squares += areas * np.bincount(
            cells, samples.weights * (unbalanced**2).sum(axis=0), len(areas)
        )

    x, normals, weights = space.edge_rule(np.arange(mesh.nfacets))
    facets = np.arange(mesh.nfacets).repeat(weights.shape[1])
    near, far = mesh.f2t[:, facets]
    x = x.reshape(2, -1)
    difference = stress.at(x, near) - (far >= 0) * stress.at(x, far)
    jumps = np.einsum("ijn,jn->in", difference[:2, :2], normals.reshape(2, -1)).reshape(
        normals.shape
    )
    followers = [
        (follower.edges, follower.traction(solution.u)) for follower in problem.loads.followers
    ]
    for edges, traction in problem.loads.tractions + followers:
        jumps[:, edges.owners[:: weights.shape[1]]] -= load * traction.reshape(
            2, -1, weights.shape[1]
        )
    for axis, held in enumerate(problem.supports.facets):
        jumps[axis, held] = 0
    for contact, multipliers in zip(problem.contacts, solution._state.multipliers, strict=True):
        pressed = contact.nodes[
            contact.force(solution.u, load, multipliers)[contact.dofs].any(axis=0)
        ]
        touching = np.isin(mesh.facets[:, contact.facets], pressed).all(axis=0)
        jumps[:, contact.facets[touching]] = 0
    by_facet = (weights * jumps**2).sum(axis=(0, 2)) / (mesh.f2t >= 0).sum(axis=0)
    for cells in mesh.f2t:
        squares += np.sqrt(areas) * np.bincount(cells[cells >= 0], by_facet[cells >= 0], len(areas))

    mu = sum(cells * material.mu for cells, material in solid._regions)
    stabilizing = solid._assembler.stabilization_energies(solution.u, mesh.nelements)
    return np.sqrt(_SCALE / space.degree**2 * squares / mu + 2 * np.maximum(stabilizing, 0))
