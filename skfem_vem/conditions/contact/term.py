"""Nodal contact with a rigid obstacle, by a primal-dual active set.

Each Newton iteration holds the active nodes on the obstacle and finds their forces with the
displacement. Then it lets go of those that were pulled, and takes on those that went in.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from ..._arrays import rows_of
from ..._types import Floats, Indices, Mask, Sparse
from ...discretization.space import Space
from ...geometry.location import round_off
from ...nonlinear.terms import Diagonal, Failure, LinearTerm, Term
from ..protocols import Obstacle
from .approach import Body, Gaps
from .surface import Surface

# A penalty so many times as stiff as its node holds it, which keeps the tangent's pattern and its
# definiteness. The force is a multiplier, so each iteration divides the gap by this much.
_PENALTY = 1e4
_GAP_TOLERANCE = 1e-8  # of the nodes' spacing, or of the displacement if smaller
_TOUCHING = 1e-6  # of that spacing: a gap that counts as none at the start of a load step
_FACING = 1 / 2  # the cosine of 60°, within which a surface is turned to the obstacle
# A force f on a round body of diameter d takes up to 2 f / d from its stiffness against rolling.
_DAMPING = 4  # twice that
_PEAK = 2  # of the mean pressure around a node: the most that a parabola over its facets has there
_HELD = 1e-6  # a direction with no larger free part cannot move

_UNSETTLED = Failure("the contact did not settle")
_SLIPPED = Failure(
    "an obstacle slips between two nodes",
    "Contact holds at the nodes only. Refine the mesh there, until its edges are shorter than the "
    "radius.",
)
_HELD_INSIDE = Failure(
    "a support holds a node inside an obstacle",
    "Move the obstacle or the support, or leave the held nodes out of the contact.",
)


@dataclass(frozen=True)
class Multipliers:
    """The Lagrange multipliers and the active set of a contact.

    Attributes:
        forces: The normal force at each node. It pulls only where a pressure does.
        active: The nodes that the next iteration holds on the obstacle.
        active_for: The load factor that those were chosen for.
        obstacle_at: The load factor that the obstacle has reached, which lags in a shortened step.
    """

    forces: Floats
    active: Mask
    active_for: float = 0.0
    obstacle_at: float = 0.0


class NodalContact(Term[Multipliers]):
    """The nodes of an obstacle's facets, which must stay outside it.

    Args:
        mobility: Gives the projections ``(dim, dim, n)`` on the directions in which nodes move.
        start: The displacement at load factor 0.
        pressing: The obstacles that press on the body in that state.
    """

    def __init__(
        self,
        space: Space,
        obstacle: Obstacle,
        mobility: Callable[[Indices], Floats],
        start: Floats,
        pressing: Sequence[Obstacle],
    ) -> None:
        self.space, self.obstacle, self.facets = space, obstacle, obstacle.facets
        self.nodes = space.nodes_on(self.facets)
        self.dofs = space.dofs(self.nodes)
        self._pulls = space.pulls(self.facets)[self.nodes][:, self.nodes]
        self.X, self.mobility = space.nodes[:, self.nodes], mobility(self.nodes)

        x, surface = self.positions(start), Surface.of(space, self.facets)
        self.lengths = surface.spacings(space.nodes)[self.nodes]
        at_corners = self.mobility[..., np.searchsorted(self.nodes, surface.corners)]
        freedom = (at_corners * surface.normals(x)[:, None]).sum(axis=1)
        self.exposed = Surface(surface.corners[:, np.abs(freedom).max(axis=(0, 1)) > _HELD])
        boundary = Surface.of(space, space.mesh.boundary_facets())
        here = [other for other in pressing if np.isin(other.facets, self.facets).all()]
        self.approach = obstacle.approach(Body(x, x[:, self.nodes], self.exposed, boundary), here)
        self.noise = round_off(np.append(self.X, self.approach.anchor))

    def positions(self, u: Floats) -> Floats:
        """The deformed positions of all the nodes of the function space."""
        return self.space.nodes + self.space.by_node(u)

    def gaps(self, u: Floats, load_factor: float) -> Gaps:
        return self.approach.gaps(self.X, u[self.dofs], load_factor)

    def least_forces(self, forces: Floats) -> Floats:
        """The force below which each node lifts off. It is zero, unless a pressure pulls there."""
        return -_PEAK * (self._pulls @ np.maximum(forces, 0))

    def tolerance(self, u: Floats) -> Floats:
        return _GAP_TOLERANCE * np.minimum(self.lengths, np.abs(u).max()) + self.noise

    def touching(self, u: Floats, load_factor: float) -> tuple[Mask, Floats]:
        """Which nodes touch the obstacle, and the normals there."""
        gaps, normals, _ = self.gaps(u, load_factor)
        return gaps <= _TOUCHING * self.lengths + self.noise, normals

    def movable(self, normals: Floats) -> Mask:
        """Which nodes the obstacle can push."""
        return np.abs((self.mobility * normals).sum(axis=1)).max(axis=0) > _HELD

    def facing(self, u: Floats, normals: Floats) -> Mask:
        """Which nodes are on the side of the body that is turned to the obstacle."""
        outward = self.exposed.node_normals(self.positions(u))[:, self.nodes]
        return (outward * normals).sum(axis=0) < -_FACING

    def is_missed(self, u: Floats, multipliers: Multipliers, load_factor: float) -> bool:
        """Whether the obstacle overlaps the body, and yet presses on no node."""
        is_idle = not multipliers.forces.any()
        return is_idle and self.approach.cuts(self.exposed, self.positions(u), load_factor)

    def presses_in_place(self, multipliers: Multipliers, load_factor: float) -> bool:
        """Whether the obstacle has reached its final place, and presses on the body there."""
        return bool(multipliers.forces.any()) and (load_factor == 1 or not self.approach.moves)

    def initial_variables(self, u: Floats, unbalanced: Floats) -> Multipliers:
        """The nodes that touch bear as much of the unbalanced force as pushes them in."""
        touching, normals = self.touching(u, 0)
        forces = touching * (unbalanced[self.dofs] * normals).sum(axis=0)
        return Multipliers(np.maximum(forces, self.least_forces(forces)), touching)

    def force(self, u: Floats, variables: Multipliers | None, t: float) -> Floats:
        if variables is None:
            return np.zeros(len(u))
        return -self.scattered(variables.forces * self.gaps(u, t).normals)

    def linearize(
        self, u: Floats, variables: Multipliers, t: float, dt: float, diagonal: Diagonal
    ) -> tuple["LinearContact", Sparse]:
        assert diagonal is not None
        linear = LinearContact(self, u, variables, t, diagonal())
        return linear, linear.tangent

    def restraints(self, u: Floats, variables: Multipliers | None, t: float) -> csr_matrix | None:
        """A row for each node that touches, unless the obstacle is known not to press."""
        if variables is not None and not variables.forces.any():
            return None
        touching, normals = self.touching(u, t)
        return rows_of(self.dofs.T[touching], normals.T[touching], len(u))

    def with_active_set(self, variables: Multipliers, other: Multipliers, t: float) -> Multipliers:
        return replace(variables, active=other.active, active_for=t)

    def slack(self, before: Floats, after: Floats, variables: Multipliers) -> float:
        """Nodal contact is bumpy, so a pressed node may slide by up to two facets by itself."""
        slid = _across(self.gaps(after, variables.obstacle_at).normals, (after - before)[self.dofs])
        reach = 2 * self.space.degree * self.lengths
        return float(np.minimum(slid, reach)[variables.forces > 0].max(initial=0))

    def scattered(self, vectors: Floats) -> Floats:
        """Vectors at the contact's nodes as one over all DOFs."""
        full = np.zeros(self.space.nodes.size)
        full[self.dofs] = vectors
        return full


class LinearContact(LinearTerm[Multipliers]):
    """A contact in one Newton iteration from ``u`` towards ``load_factor``.

    Args:
        diagonal: The diagonal of the tangent of the body and its springs.

    Attributes:
        gaps: What the gaps would be at ``load_factor`` if the body stayed, to first order.
    """

    def __init__(
        self,
        contact: NodalContact,
        u: Floats,
        old: Multipliers,
        load_factor: float,
        diagonal: Floats,
    ) -> None:
        self.contact, self.u, self.old, self.load_factor = contact, u, old, load_factor
        self.advance = (load_factor - old.obstacle_at) * contact.approach.moves
        gaps, self.normals, self.curvatures = contact.gaps(u, old.obstacle_at)
        self.gaps = gaps - self.advance * contact.approach.closing(self.normals)
        self.stiffness = np.abs(diagonal[contact.dofs]).sum(axis=0)
        self.movable, active = contact.movable(self.normals), old.active
        if old.active_for != load_factor:  # a new load step
            overrun = (self.gaps < 0) & contact.facing(u, self.normals)
            active = contact.touching(u, old.obstacle_at)[0] | overrun
        self.active = active & self.movable
        self.penalties = _PENALTY * self.stiffness * self.active
        self.force = -contact.scattered(old.forces * self.normals)
        self.condensed_force = -self._force_change()

    def towards(self, t: float) -> Self:
        other, approach = copy(self), self.contact.approach
        other.load_factor, other.advance = t, (t - self.old.obstacle_at) * approach.moves
        other.gaps = self.gaps - (other.advance - self.advance) * approach.closing(self.normals)
        other.condensed_force = -other._force_change()
        return other

    @property
    def active_constraints(self) -> int:
        return int(self.active.sum())

    @property
    def unconverged(self) -> Failure | None:
        errors = np.where(self.old.forces != 0, np.abs(self.gaps), -self.gaps)
        holds = not self.advance and (errors <= self.contact.tolerance(self.u)).all()
        return None if holds else _UNSETTLED

    def failure(self, dirichlet_increment: Floats) -> Failure | None:
        contact = self.contact
        if contact.approach.slips(contact.exposed, contact.positions(self.u), self.old.obstacle_at):
            return _SLIPPED
        is_in_place = not (self.advance or dirichlet_increment.any())
        inside = self.gaps < -contact.tolerance(self.u)
        return _HELD_INSIDE if is_in_place and (inside & ~self.movable).any() else None

    @property
    def presses(self) -> bool:
        return bool(self.old.forces.any())

    @property
    def _tangential(self) -> Floats:
        """The projection on the obstacle's surface, ``(dim, dim, nodes)``."""
        return np.eye(len(self.normals))[..., None] - self.normals[:, None] * self.normals

    def _geometric_stiffness(self) -> Floats:
        """The derivative of the force as its normal turns."""
        return self.old.forces * self.curvatures * self._tangential

    @property
    def tangential_damping(self) -> Sparse:
        """A stiffness along the obstacle, to make up for what the force takes from rolling."""
        bending = self.curvatures + 1 / self.contact.space.size
        return self._matrix(_DAMPING * np.abs(self.old.forces) * bending * self._tangential)

    def sliding(self, step: Floats) -> float:
        contact = self.contact
        slid = _across(self.normals, step[contact.dofs])
        return float((slid / contact.lengths)[self.old.forces > 0].max(initial=0))

    def _force_change(self) -> Floats:
        """How the force changes by the end of the step if the body stays."""
        turned = (self._geometric_stiffness() * self.contact.approach.travel).sum(
            axis=1
        ) * self.advance
        change = np.where(self.active, -self.penalties * self.gaps, -self.old.forces)
        return self.contact.scattered(change * self.normals - turned)

    @property
    def tangent(self) -> Sparse:
        penalty = self.penalties * self.normals[:, None] * self.normals
        return self._matrix(penalty - self._geometric_stiffness())

    def _matrix(self, blocks: Floats) -> Sparse:
        rows, columns = np.broadcast_arrays(self.contact.dofs[:, None], self.contact.dofs)
        return coo_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), (len(self.u),) * 2)

    def max_step_length(self, step: Floats) -> float:
        contact = self.contact
        x, motion = contact.positions(self.u), contact.space.by_node(step)
        return contact.approach.max_step_length(
            contact.exposed, x, self.old.obstacle_at, motion, self.advance
        )

    def advanced(self, step: Floats, length: float) -> Multipliers:
        """The forces after that share of the step, and the active set that all of it suggests."""
        contact, motion = self.contact, step[self.contact.dofs]
        forces = self.old.forces - self.penalties * (
            self.gaps + (self.normals * motion).sum(axis=0)
        )
        least = contact.least_forces(self.active * forces)
        kept = self.active & (forces >= least - self.stiffness * contact.noise)

        u, rest = self.u + length * step, 1 - length
        obstacle_at = self.load_factor - rest * self.advance
        gaps, normals, _ = contact.gaps(u, obstacle_at)
        opening = (normals * motion).sum(axis=0) - self.advance * contact.approach.closing(normals)
        entering = ~self.active & (gaps + rest * opening < -contact.tolerance(u))
        # The far side of a part that overshoots would be pressed flat, so the near side goes first.
        facing = entering & contact.facing(u, normals)
        active = kept | (facing if facing.any() or rest else entering)

        forces = kept * np.maximum(rest * self.old.forces + length * forces, least)
        return Multipliers(forces, active, self.load_factor, obstacle_at)


def _across(normals: Floats, motions: Floats) -> Floats:
    """The length of each motion's part at right angles to its normal."""
    return np.linalg.norm(motions - normals * (normals * motions).sum(axis=0), axis=0)
