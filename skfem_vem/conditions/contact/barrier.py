"""The term of contact between surfaces, with friction.

The barrier bounds the overlap of an accepted state. An iterate may go deeper, but not as far as the
core under each surface: continuous collision detection shortens a step on which cores would meet.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_matrix, diags
from scipy.spatial import KDTree

from ..._arrays import rows_of, summed
from ..._types import Floats, Indices, Mask, Sparse
from ...geometry.polygons.arrays import format_point
from ...nonlinear.terms import Diagonal, Failure, LinearTerm, Term
from .held import HeldOverlap
from .law import Estimates, Forces, LinearForces, Memory
from .overlap import drawn_back, pairs_at
from .pairs import Gaps, Pairs, nearest_pairs
from .surfaces import Normals, Surfaces, dot
from .toolkit import Candidates

_TOUCHING = 1e-5  # of the depth: a gap that counts as none at the start of a load step
_CLEAR = 1e3  # times the round-off of a gap
_DEEPER = 1e-6  # of the tolerance: more than round-off
_SAME = 1e-3  # of the depth: two solves' pairs that are nearer than this are one
_LOOSE = (
    1e-9  # of the body's stiffness: enough to solve with, and too little to slow Newton's method
)
_MAX_TURN = np.pi / 16  # of a tool in one load step, whose chord is then within 0.5% of the arc
_ROUGH_STRIDE = 1 / 4  # of the load: friction depends on the path, which one step would not see
_ROAMING = 3  # iterations, in which points change their pieces for good reasons
_SHORT, _MOST_SHORT_STEPS = (
    0.05,
    6,
)  # a step length; after more such, a smaller load step is quicker
_BLOCKED = Failure("surfaces or cells block every step")
_NONE = np.empty(0, int)
_UNSETTLED = Failure("the contact did not settle")


class Choices(NamedTuple):
    """Which points have changed their pieces in a load step, by the ``numbers`` of the pairs.

    A point at a kink may go to and fro for ever. So a pair that comes back stays, beside the other.
    """

    iterations: int = 0
    left: Indices = _NONE
    staying: Indices = _NONE

    def after(self, before: Indices, now: Indices) -> "Choices":
        if self.iterations < _ROAMING:
            return Choices(self.iterations + 1)
        staying = np.union1d(self.staying, np.intersect1d(self.left, now))
        return Choices(self.iterations, np.union1d(self.left, np.setdiff1d(before, now)), staying)


@dataclass(frozen=True)
class ContactVariables:
    """What contact keeps from one Newton iteration to the next.

    Attributes:
        core: The points of the cores, which have come here without a collision.
        reached: The load factor that the tools have reached. It lags in a shortened step.
        pairs: Those that touch, or nearly do.
        memory: Its points are without the drawing back of an overlap, which is no slip.
        stiffening: As for ``Forces``.
        damping: The stiffness of springs from the skin to those points, as a share of the body's.
        farthest: How many depths a pair has moved in the last Newton step.
        short_steps: How many Newton steps of this load step have been cut to little.
        is_accepted: Whether the ``memory`` is that of this very state.
        has_pressed: Whether any pair pressed at either end of the last load step.
    """

    core: Floats
    reached: float
    pairs: Pairs
    expected: Estimates
    memory: Memory
    stiffening: float
    choices: Choices = Choices()  # noqa: RUF009  (it is a tuple)
    damping: float = 0.0
    farthest: float = 0.0
    short_steps: int = 0
    is_accepted: bool = False
    has_pressed: bool = False


class Pressed(NamedTuple):
    """The places, normals and shears of the pairs that press at the end of a solve.

    Attributes:
        stiffening: As for ``Forces``.
        deepest: The largest of their overlaps, as a share of its tolerance.
    """

    places: Floats
    normals: Floats
    shears: Floats
    stiffening: float
    deepest: float


class BarrierContact(Term[ContactVariables]):
    """Keeps the surfaces apart, from the displacement ``start``, where some may be ``pressed``.

    Attributes:
        loose: The points of bodies that contact alone may have to hold.
    """

    def __init__(
        self,
        surfaces: Surfaces,
        mobility: Callable[[Indices], Floats],
        start: Floats,
        pressed: Pressed | None,
    ) -> None:
        self.surfaces, self._pressed = surfaces, pressed
        self.loose: Mask = np.zeros(surfaces.count, bool)
        known, x = np.zeros(surfaces.count, bool), surfaces.prescribed(0) + surfaces.moved(start)
        self.held_overlap = HeldOverlap(surfaces, mobility)
        if pressed is not None:
            gaps = self._gaps_at(x)
            known[gaps.pairs.points[self._earlier(gaps, x) >= 0]] = True
            # A pair that is new may be deeper, and would start with a force without bounds.
            known[gaps.pairs.points[gaps.shares > pressed.deepest + _DEEPER]] = False
        self._drawn_back = drawn_back(surfaces, start, known)

    def _gaps_at(self, x: Floats) -> Gaps:
        return Gaps(self.held_overlap.allowed(pairs_at(self.surfaces, x)), x)

    def _earlier(self, gaps: Gaps, x: Floats) -> Indices:
        """Which of the earlier solve's pairs each one is, or -1."""
        pressed, pairs = self._pressed, gaps.pairs
        if pressed is None or not (len(pressed.places) and len(pairs)):
            return np.full(len(pairs), -1)
        distances, near = KDTree(pressed.places).query(_places(gaps, x), 2 * x.shape[1])
        near = near.clip(max=len(pressed.places) - 1)
        cosines = dot(pressed.normals[near], gaps.normals[:, None])
        cosines *= distances < _SAME * pairs.depths[:, None]
        return np.where(
            cosines.max(axis=1) > 0, near[np.arange(len(near)), cosines.argmax(axis=1)], -1
        )

    def positions(self, u: Floats, t: float) -> Floats:
        return self.surfaces.prescribed(t) + ((1 - t) * self._drawn_back + self.surfaces.moved(u))

    def velocities(self, gaps: Gaps, t: float) -> Floats:
        """How each pair's points move with the load factor if the body stays, ``(n, q dim, 1)``."""
        points, normals = gaps.pairs.points, gaps.normals[:, None]
        returning = dot(self._drawn_back[points], normals)[..., None] * normals
        velocities = self.surfaces.velocities(t)[points] - returning
        return velocities.reshape(len(points), points.shape[1] * self.surfaces.dim, 1)

    @property
    def moves(self) -> bool:
        return bool(self._drawn_back.any() or self.surfaces.velocities(0).any())

    @property
    def has_friction(self) -> bool:
        return any(p.friction for p in self.surfaces.pairings) or any(
            t.friction for t in self.surfaces.tools
        )

    @property
    def stride(self) -> float:
        """The longest load step."""
        turn = max((abs(tool.angle(1) - tool.angle(0)) for tool in self.surfaces.tools), default=0)
        return min(
            _MAX_TURN / turn if turn else np.inf, _ROUGH_STRIDE if self.has_friction else np.inf
        )

    def forces(self, u: Floats, variables: ContactVariables) -> Forces:
        t, memory = variables.reached, variables.memory
        memory = memory._replace(x=memory.x + (1 - t) * self._drawn_back)
        return Forces(variables.pairs, self.positions(u, t), memory, variables.stiffening)

    def on_dofs(self, matrix: Sparse) -> Sparse:
        """The stiffness that a matrix over the points' coordinates has for the displacement."""
        return self.surfaces.S.T @ (matrix @ self.surfaces.S)

    def springs(self, shares: Floats | float) -> Sparse:
        """The stiffness of springs at the skin's points, with those shares of the body's there."""
        surfaces = self.surfaces
        compliances = np.where(surfaces.owners < 0, surfaces.compliances, np.inf)
        return diags(
            (shares * surfaces.areas * surfaces.measures / compliances).repeat(surfaces.dim)
        )

    def scattered(self, gaps: Gaps, vectors: Floats, c: Floats | None = None) -> Floats:
        """``Σ cⱼ vector`` at the points of the surfaces, ``(points, k)``."""
        c, points = gaps.c if c is None else c, gaps.pairs.points.ravel()
        parts = [
            summed(points, (c * part[:, None]).ravel(), self.surfaces.count) for part in vectors.T
        ]
        return np.array(parts).T

    def initial_variables(self, u: Floats, unbalanced: Floats) -> ContactVariables:
        surfaces, x = self.surfaces, self.positions(u, 0)
        gaps = self._gaps_at(x)
        pairs, earlier = replace(gaps.pairs, xi=gaps.xi), self._earlier(gaps, x)
        known = earlier >= 0
        shears = self._pressed.shears[earlier[known]] if self._pressed else gaps.normals[known]
        memory = Memory(x - self._drawn_back, pairs.keys[known], gaps.normals[known], shears)
        every = np.ones(len(pairs), bool)
        expected = Estimates(every, every, 0 * gaps.values, 0 * gaps.normals)
        core = surfaces.core(x, surfaces.normals(x))
        stiffening = self._pressed.stiffening if self._pressed else 1.0
        return self.accepted(u, ContactVariables(core, 0.0, pairs, expected, memory, stiffening), 0)

    def force(self, u: Floats, variables: ContactVariables | None, t: float) -> Floats:
        if variables is None:
            return np.zeros(len(u))
        forces = self.forces(u, variables)
        return self.surfaces.S.T @ self.scattered(forces.gaps, forces.vectors).ravel()

    def linearize(
        self, u: Floats, variables: ContactVariables, t: float, dt: float, diagonal: Diagonal
    ) -> tuple["LinearBarrier", Sparse]:
        is_at_rest = variables.is_accepted and not (dt or variables.damping)
        if is_at_rest:  # the least motion back makes a slipping pair stick
            expected = variables.expected
            shears = self.forces(u, variables).shears
            expected = replace(expected, sticks=expected.active, trials=shears)
            variables = replace(variables, expected=expected)
        linear = LinearBarrier(self, u, variables)
        tangent = linear.tangent()
        if is_at_rest:
            tangent, linear.is_symmetric = (tangent + tangent.T) / 2, True
        if self.loose.any() or variables.damping:
            tangent = tangent + self.on_dofs(self.springs(_LOOSE * self.loose + variables.damping))
        return linear.towards(t), tangent

    def accepted(self, u: Floats, variables: ContactVariables, dt: float) -> ContactVariables:
        forces = self.forces(u, variables)
        pairs, gaps, presses = forces.pairs, forces.gaps, forces.normal > 0
        x = self.surfaces.prescribed(variables.reached) + self.surfaces.moved(u)
        memory = Memory(x, pairs.keys[presses], gaps.normals[presses], forces.shears[presses])
        touches = gaps.values <= _TOUCHING * pairs.depths + gaps.noise
        sticks = variables.expected.sticks | ~presses
        expected = Estimates(touches, sticks, forces.normal, forces.trials * presses[:, None])
        has_pressed = bool(len(memory.keys) or len(variables.memory.keys))
        kept = variables.core, variables.reached, pairs, expected, memory, variables.stiffening
        return ContactVariables(*kept, is_accepted=True, has_pressed=has_pressed)

    def restraints(
        self, u: Floats, variables: ContactVariables | None, t: float
    ) -> csr_matrix | None:
        """The pairs that press. Before the solve, a loose body counts as held."""
        surfaces = self.surfaces
        if variables is None:
            return (
                csr_matrix(surfaces.S[self.loose.repeat(surfaces.dim)])
                if self.loose.any()
                else None
            )
        forces = self.forces(u, variables)
        gaps, rough = forces.gaps, (forces.normal > 0) & (forces.pairs.friction > 0)
        along = [
            (gaps.normals, forces.normal > 0),
            *((T, rough) for T in gaps.tangents.swapaxes(0, 1)),
        ]
        dofs = _dofs(forces.pairs, surfaces.dim)
        columns = np.vstack([dofs[chosen] for _, chosen in along])
        values = np.vstack(
            [(gaps.c[..., None] * v[:, None]).reshape(dofs.shape)[chosen] for v, chosen in along]
        )
        return (
            csr_matrix(rows_of(columns, values, surfaces.S.shape[0]) @ surfaces.S)
            if len(values)
            else None
        )

    def slack(self, before: Floats, after: Floats, variables: ContactVariables) -> float:
        """Surfaces that meet or slip change the path too abruptly for the signs of a snap."""
        return np.inf if variables.has_pressed or self.loose.any() else 0.0

    def pressed(self, u: Floats, variables: ContactVariables) -> Pressed:
        forces = self.forces(u, variables)
        gaps, presses = forces.gaps, forces.normal > 0
        places = _places(gaps, self.positions(u, variables.reached))
        rows = places[presses], gaps.normals[presses], forces.shears[presses]
        return Pressed(*rows, variables.stiffening, gaps.shares.max(initial=0))

    def restiffened(self, variables: ContactVariables, other: Self | None) -> ContactVariables:
        """The variables of an ``other`` contact between the same surfaces, for these moduli."""
        assert other is not None
        pairs = variables.pairs
        means = _corner_means(pairs, self.surfaces)
        ratios = (means @ other.surfaces.compliances) / (means @ self.surfaces.compliances)
        return replace(variables, pairs=replace(pairs, stiffnesses=pairs.stiffnesses * ratios))

    def work_by_modulus(self, u: Floats, variables: ContactVariables, motion: Floats) -> Floats:
        """The gradient of ``motion · force`` by the logarithm of each cell's modulus."""
        forces, surfaces = self.forces(u, variables), self.surfaces
        moved = surfaces.moved(motion)[forces.pairs.points]
        works = dot((forces.gaps.c[:, None] @ moved)[:, 0], forces.vectors)
        means = _corner_means(forces.pairs, surfaces)
        return surfaces.by_modulus(-means.T @ (works / (means @ surfaces.compliances)))

    def at_cores(self, u: Floats, variables: ContactVariables) -> Floats:
        """The displacement that would take the nodes of the skin to its core."""
        return u + self.surfaces.at_nodes(
            variables.core - self.surfaces.prescribed(0) - self.surfaces.moved(u)
        )

    def tightest(self, u: Floats, variables: ContactVariables) -> str:
        """In words, the surfaces that are pressed hardest or are nearest, if any are near."""
        gaps = self.forces(u, variables).gaps
        if not len(gaps.pairs):
            return ""
        k = (gaps.values / gaps.pairs.depths).argmin()
        first, second = gaps.pairs.ends[:, k]
        place = format_point(_places(gaps, self.positions(u, variables.reached))[k])
        parts = " and ".join(map(self.surfaces.described, (first, second)))
        return f"{self.surfaces.name(first, second)} is tightest at {place}, between {parts}."


def _places(gaps: Gaps, x: Floats) -> Floats:
    """Where the first part of each pair touches."""
    return ((gaps.c * gaps.pairs.is_first)[:, None] @ x[gaps.pairs.points])[:, 0]


def _corner_means(pairs: Pairs, surfaces: Surfaces) -> csr_matrix:
    """The matrix from values at the points to the sum of the means at each pair's two parts."""
    dim, weights = surfaces.dim, np.zeros(pairs.points.shape)
    weights[pairs.pieces >= 0, : 1 + dim] = [1, *[1 / dim] * dim]
    weights[pairs.pieces < 0, : 3 * dim - 3] = [1 / 2, 1 / 2, 0] * (dim - 1)
    return rows_of(pairs.points, weights, surfaces.count)


def _dofs(pairs: Pairs, dim: int) -> Indices:
    return (dim * pairs.points[..., None] + np.arange(dim)).reshape(
        len(pairs), dim * pairs.points.shape[1]
    )


class _Sweep(NamedTuple):
    """The cores at the end of a step, and the ``length`` of it on which they do not collide.

    The ``candidates`` are those of its last stretch, which begins at the length ``start``.
    """

    step: Floats
    t: float
    core: Floats
    candidates: Candidates
    start: float
    length: float


class LinearBarrier(LinearTerm[ContactVariables]):
    """The contact in one Newton iteration from ``u``."""

    def __init__(self, contact: BarrierContact, u: Floats, old: ContactVariables) -> None:
        self._contact, self._u, self._old, self._t = contact, u, old, old.reached
        self.forces = forces = contact.forces(u, old)
        self._linear = linear = LinearForces(
            forces, old.expected, old.farthest, contact.surfaces.space.size
        )
        S, gaps = contact.surfaces.S, forces.gaps
        self._dofs = _dofs(old.pairs, contact.surfaces.dim)
        self.force = S.T @ contact.scattered(gaps, forces.vectors).ravel()
        self._change = S.T @ contact.scattered(gaps, linear.vectors - forces.vectors).ravel()
        self.condensed_force, self.is_symmetric = self._change, not linear.has_friction
        noise = np.outer(gaps.noise * linear.stiffnesses, np.ones(contact.surfaces.dim))
        self.noise = abs(S).T @ contact.scattered(gaps, noise, np.abs(gaps.c)).ravel()
        if old.damping:
            moved = contact.surfaces.prescribed(0) + contact.surfaces.moved(u) - old.memory.x
            self.force = self.force + S.T @ (contact.springs(old.damping) @ moved.ravel())
        self._sweep: _Sweep | None = None

    def _assembled(self, blocks: Floats) -> Sparse:
        S, active = self._contact.surfaces.S, self._old.expected.active
        rows, columns = np.broadcast_arrays(self._dofs[active, :, None], self._dofs[active, None])
        entries = blocks[active].ravel(), (rows.ravel(), columns.ravel())
        return self._contact.on_dofs(csr_matrix(entries, (S.shape[0],) * 2))

    def tangent(self) -> Sparse:
        return self._assembled(self._linear.tangents)

    def drag(self) -> Sparse:
        """A stiffness against the sliding of the pairs that press."""
        c = self.forces.gaps.c
        blocks = np.einsum("na,nb,nij->naibj", c, c, self._linear.drag)
        return self._assembled(blocks.reshape(self._linear.tangents.shape))

    def reversals(self, step: Floats) -> tuple[Floats, Floats]:
        moved = self._contact.surfaces.S @ step[: len(self._u)]
        return self._linear.reversals(moved[self._dofs, None])

    def sliding(self, step: Floats) -> float:
        """How many depths the active pairs slide in a step."""
        moved = self._contact.surfaces.S @ step[: len(self._u)]
        return self.forces.gaps.farthest(moved[self._dofs, None], self._old.expected.active)

    def overlaps(self) -> Floats:
        """That of each pair, and zero where it is open or lost in round-off."""
        gaps = self.forces.gaps
        return np.where(gaps.values < -_CLEAR * gaps.noise, -gaps.values, 0)

    def overlap_force(self) -> Floats:
        """The force that would push out all the overlaps, if only the pairs resisted it."""
        pushes = (self._linear.stiffnesses * self.overlaps())[:, None] * self._linear.by_normal
        at_points = self._contact.scattered(self.forces.gaps, pushes)
        return -self._contact.surfaces.S.T @ at_points.ravel()

    def gains(self, motion: Floats) -> Floats:
        """What each normal force gains by that force, if the body answers it with the motion."""
        moved = self._contact.surfaces.S @ motion[: len(self._u)]
        opening = (self.forces.gaps.gradient @ moved[self._dofs, None]).ravel()
        return self._linear.stiffnesses * (self.overlaps() - opening)

    def towards(self, t: float) -> Self:
        other, S = copy(self), self._contact.surfaces.S
        other._t = t
        if other._lags:
            pushes = self._linear.tangents @ other._lead(self.forces.gaps)
            other.condensed_force = self._change + S.T @ summed(
                self._dofs.ravel(), pushes.ravel(), S.shape[0]
            )
        else:
            other.condensed_force = self._change
        return other

    @property
    def _lags(self) -> bool:
        return self._t != self._old.reached and self._contact.moves

    def _lead(self, gaps: Gaps) -> Floats:
        """How far the points of those pairs are still to be moved."""
        return (self._t - self._old.reached) * self._contact.velocities(gaps, self._old.reached)

    @property
    def active_constraints(self) -> int:
        return int(self._old.expected.active.sum())

    @property
    def unconverged(self) -> Failure | None:
        return _UNSETTLED if self._lags else None

    def failure(self, dirichlet_increment: Floats) -> Failure | None:
        return _BLOCKED if self._old.short_steps > _MOST_SHORT_STEPS else None

    def _swept(self, step: Floats) -> _Sweep:
        if (known := self._sweep) and known.t == self._t and np.array_equal(known.step, step):
            return known
        contact, surfaces, old = self._contact, self._contact.surfaces, self._old
        x, end = contact.positions(self._u, old.reached), contact.positions(self._u + step, self._t)
        # A body that nothing holds yet has a step without bounds.
        farthest = np.abs(surfaces.moved(step)).max()
        limit = (
            surfaces.space.size / max(farthest, surfaces.space.size) if contact.loose.any() else 1
        )
        way = limit * (end - x)
        core_way = surfaces.core(x + way, surfaces.normals(x + way)) - old.core
        count = surfaces.stretches(way)
        for k in range(count):
            places = [x + (k + j) / count * way for j in (0, 1)]
            cores = [old.core + (k + j) / count * core_way for j in (0, 1)]
            normals = list(map(surfaces.normals, places))
            candidates = surfaces.candidates([*places, *cores], surfaces.depths / 2, normals)
            free = candidates.safe_length(
                cores[0], cores[1], *self._may_collide(candidates, cores[0], normals[0])
            )
            if free < 1:
                break
        lengths = limit * k / count, limit * (k + free) / count
        self._sweep = _Sweep(step, self._t, old.core + core_way / limit, candidates, *lengths)
        return self._sweep

    def _may_collide(
        self, candidates: Candidates, core: Floats, normals: Normals
    ) -> tuple[Mask, Mask]:
        """All candidates but those on the two sides of a thin wall or a sharp corner."""
        surfaces = self._contact.surfaces
        (points, pieces), (first, second) = candidates.faces, surfaces.edges[candidates.edges, 0]
        corners = surfaces.corners[pieces, 0]
        faces = dot(core[points] - core[corners], normals.pieces[pieces]) > 0
        middles = normals.points[surfaces.edges[candidates.edges, 2]]
        edges = dot(core[first] - core[second], middles[1] - middles[0]) > 0
        parts = surfaces.parts
        return faces | (parts[points] != parts[corners]), edges | (parts[first] != parts[second])

    def max_step_length(self, step: Floats) -> float:
        return self._swept(step).length

    def advanced(self, step: Floats, length: float) -> ContactVariables:
        """The pairs after that share of the step, and what all of it suggests for them."""
        contact, old, sweep = self._contact, self._old, self._swept(step)
        surfaces, u, held = (
            contact.surfaces,
            self._u + length * step,
            old.pairs[old.expected.active],
        )
        core = old.core + min(length, sweep.length) * (sweep.core - old.core)
        reached = self._t - (1 - length) * (self._t - old.reached)
        x, candidates = contact.positions(u, reached), sweep.candidates
        normals = surfaces.normals(x)
        if length < sweep.start:
            candidates = surfaces.candidates([x, core], surfaces.depths, [normals])
        pairs = nearest_pairs(
            surfaces, x, core, normals, candidates, held.numbers, old.choices.staying
        )
        pairs = contact.held_overlap.allowed(pairs)
        forces = contact.forces(u, replace(old, reached=reached, pairs=pairs))

        moved = surfaces.S @ step
        motion = moved[_dofs(pairs, surfaces.dim), None] + self._lead(forces.gaps)
        expected = forces.expected_after((1 - length) * motion)
        going_on = self._linear.after(
            moved[self._dofs, None] + self._lead(self.forces.gaps), length
        )
        earlier = pairs.among(held.keys, self.forces.gaps.normals[old.expected.active])
        expected.put(earlier >= 0, going_on[old.expected.active][earlier[earlier >= 0]])

        farthest = forces.gaps.farthest(motion, expected.active)
        choices = old.choices.after(held.numbers, pairs.numbers)
        near = expected.active | (forces.gaps.values < pairs.depths)
        pairs = replace(pairs, xi=forces.gaps.xi)[near]
        kept = core, reached, pairs, expected[near], old.memory, old.stiffening, choices
        return ContactVariables(*kept, old.damping, farthest, old.short_steps + (length < _SHORT))
