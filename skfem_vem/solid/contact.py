"""Nodal contact with a rigid obstacle, by an augmented Lagrangian."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix

from .._types import Array, Sparse
from ..geometry.location import as_points, round_off
from .conditions import CircleContact, Contact
from .loads import facets_of
from .space import Space

_PENALTY = 0.5  # times the Young modulus; soft to begin with, so that the active set settles
_GAP_TOLERANCE = 1e-8  # of the length that a node stands for


@dataclass(frozen=True)
class Multipliers:
    """The normal force at each node, the penalty's factor, and the worst gap over its tolerance."""

    forces: Array
    stiffening: float = 1.0
    violation: float = np.inf


class NodalContact:
    """Each node is pushed out by ``max(0, λ - k g)``, where ``g`` is its gap.

    An obstacle that overlaps the body at the ``start`` is backed off until it just touches, and
    comes forward with the load.
    """

    def __init__(self, space: Space, condition: Contact, modulus: float, start: Array) -> None:
        self.condition = condition
        self.facets = facets_of(space, condition.where, type(condition).__name__, outer=True)
        self.nodes = space.nodes_on(self.facets)
        self.dofs = 2 * self.nodes + np.arange(2)[:, None]
        self.X, lengths = (
            space.nodes[:, self.nodes],
            space.tributary_lengths(self.facets)[self.nodes],
        )
        anchor = condition.center if isinstance(condition, CircleContact) else condition.point
        self.reach = np.hypot(*(self.X - as_points(anchor)))
        self.tolerance = _GAP_TOLERANCE * lengths + 100 * round_off(np.append(self.X, self.reach))
        radii = np.maximum(self.X[0], lengths)
        self.penalty = _PENALTY * modulus * space.circumference(radii)
        gaps, normals, _ = condition._gaps(self.X, start[self.dofs])
        self.retreat = max(0.0, -gaps.min()) * normals[:, [gaps.argmin()]]
        if isinstance(condition, CircleContact) and -gaps.min() > 0.9 * condition.radius:
            raise ValueError(
                "The circle's centre is at the body's boundary, so it is unclear where it comes "
                "from. Press it in by stages, with solve(..., start=solution)."
            )

    def _gaps(self, u: Array, load: float) -> tuple[Array, Array, Array]:
        return self.condition._gaps(self.X, u[self.dofs] + (1 - load) * self.retreat)

    def touching(self, u: Array, load: float) -> tuple[Array, Array]:
        """Which nodes touch the obstacle, and the normals there."""
        gaps, normals, _ = self._gaps(u, load)
        return gaps <= 100 * self.tolerance, normals

    def _trial(self, gaps: Array, multipliers: Multipliers) -> Array:
        return multipliers.forces - multipliers.stiffening * self.penalty * gaps

    def force(self, u: Array, load: float, multipliers: Multipliers) -> Array:
        gaps, normals, _ = self._gaps(u, load)
        force = np.zeros(len(u))
        force[self.dofs] = np.maximum(self._trial(gaps, multipliers), 0) * normals
        return force

    def sensitivity(self, multipliers: Multipliers) -> Array:
        """Times ε, the round-off in each node's force: gaps are differences of larger lengths."""
        return multipliers.stiffening * self.penalty * self.reach

    def derivative(self, u: Array, load: float, multipliers: Multipliers, needed: Array) -> Sparse:
        """``needed`` would balance the body; at equilibrium it is the contact force."""
        gaps, normals, curvatures = self._gaps(u, load)
        trial, stiffness = self._trial(gaps, multipliers), multipliers.stiffening * self.penalty
        # A node that just touches counts, or a body that rests on the obstacle would be free.
        active = (trial > 0) | (
            (multipliers.forces == 0) & (gaps <= 100 * self.tolerance) & ~u.any()
        )
        across = normals[:, None] * normals
        # A passing penetration gives a huge force, which would swamp the tangent if it turned.
        turning = np.minimum(trial, (needed[self.dofs] * normals).sum(axis=0))
        blocks = np.maximum(turning, 0) * curvatures * (np.eye(2)[..., None] - across)
        blocks -= active * stiffness * across
        rows, columns = np.broadcast_arrays(self.dofs[:, None], self.dofs)
        return coo_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), (len(u), len(u)))

    def augmented(self, u: Array, load: float, multipliers: Multipliers) -> Multipliers:
        """Uzawa's update. The penalty grows when the violation falls slowly."""
        gaps = self._gaps(u, load)[0]
        forces = np.maximum(self._trial(gaps, multipliers), 0)
        violation = float(np.abs(gaps / self.tolerance)[forces > 0].max(initial=0))
        slow = violation > max(1, multipliers.violation / 10)
        stiffening = min(multipliers.stiffening * (10 if slow else 1), 1e5)
        return Multipliers(forces, stiffening, violation)
