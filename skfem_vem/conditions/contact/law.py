"""The forces of the pairs: the barrier across them, and Coulomb's friction along them.

A pair adds ``cⱼ (t - λ n)`` to the residual at each of its points. The trial shear is that of the
last accepted state, plus a stiffness times the slip since. It holds unless it exceeds ``f λ``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Indices, Mask
from ..values import unit
from .pairs import STIFFNESS, Gaps, Pairs, Rows, spread
from .surfaces import dot
from .toolkit import barrier_derivatives, barrier_overlaps

_SHEAR_STIFFNESS = 0.05  # of the normal one, which is still far stiffer than a cell is in shear
_LOOKAHEAD = 2  # depths, within which a pair is taken on that the rest of a step would close
_SOFTENING = (
    STIFFNESS / 30
)  # times the square of a step over the depth, which keeps the convergence quadratic
_SOFTEST = (
    STIFFNESS / 3
)  # times softer than the law: a pair is then a few times as stiff as its cells
# A force f on a round body of diameter d takes up to 2 f / d from its stiffness against rolling.
_DRAG = 4  # twice that
_DOUBT = 0.3  # of the last step: about how far the next one moves a pair
_LOOSEST = 1e-3  # of the stiffness in shear, for a pair that has no force yet
# Of the tolerance. From there on the barrier goes along its tangent, so an iterate may pass it.
_NEAREST = 1e-4


class Memory(NamedTuple):
    """The last accepted state: where all points were, and the shear of each pair that pressed."""

    x: Floats
    keys: Indices
    normals: Floats
    shears: Floats


@dataclass(frozen=True)
class Estimates(Rows):
    """What the last Newton step expects of each pair. It sets the next one's tangent.

    Attributes:
        forces: The normal forces ``λ``.
        trials: The trial shears.
    """

    active: Mask
    sticks: Mask
    forces: Floats
    trials: Floats


def barrier(
    pairs: Pairs, stiffening: float, gaps: Floats, near: Floats | None = None
) -> tuple[Floats, Floats]:
    """The normal forces and their stiffnesses, or those of the tangent at the forces ``near``."""
    k, tolerances = stiffening * pairs.stiffnesses, pairs.tolerances
    shares = -gaps / tolerances if near is None else barrier_overlaps(near / k / tolerances)
    distances = np.clip(1 - shares, _NEAREST, 1)
    first, second = barrier_derivatives(distances)
    rest = gaps - (distances - 1) * tolerances  # with the round-off of those distances
    return -k * (first * tolerances + second * rest), k * second


def capped(trials: Floats, limits: Floats) -> Floats:
    """The share of each trial shear that friction can bear."""
    sizes = np.linalg.norm(trials, axis=1)
    return np.divide(limits, sizes, out=np.ones(len(sizes)), where=sizes > limits)


class Forces:
    """The forces of some pairs when the surfaces' points are at ``x``.

    Attributes:
        stiffening: A factor on the pairs' stiffnesses, across them only.
        normal: ``λ``.
        trials: The trial shears, ``(n, dim)``.
        shears: ``t``.
    """

    def __init__(self, pairs: Pairs, x: Floats, memory: Memory, stiffening: float) -> None:
        self.pairs, self.gaps, self._memory = pairs, Gaps(pairs, x), memory
        self.stiffening = stiffening
        gaps, n = self.gaps.values, self.gaps.normals
        self.normal, touch = np.zeros(len(pairs)), gaps < 0
        self.normal[touch] = barrier(pairs[touch], stiffening, gaps[touch])[0]

        self._stiffnesses = _SHEAR_STIFFNESS * pairs.stiffnesses * (pairs.friction > 0)
        before = np.vstack([memory.shears, np.zeros(x.shape[1])])[
            pairs.among(memory.keys, memory.normals)
        ]
        shears = before - self._stiffnesses[:, None] * self.gaps.between(memory.x)
        self._across = dot(shears, n)
        self.trials = shears - self._across[:, None] * n
        self.shears = self.trials * capped(self.trials, pairs.friction * self.normal)[:, None]

    @property
    def vectors(self) -> Floats:
        """``t - λ n``, which is the force on the second part of each pair."""
        return self.shears - self.normal[:, None] * self.gaps.normals

    def overlaps_with(self, stiffening: float) -> Floats:
        """The overlaps that would give the same normal forces with another stiffening."""
        k, tolerances = stiffening * self.pairs.stiffnesses, self.pairs.tolerances
        return tolerances * barrier_overlaps(self.normal / k / tolerances)

    def expected_after(self, motion: Floats) -> Estimates:
        """What is expected of open pairs after a further motion ``(n, q dim, 1)``."""
        pairs, now = self.pairs, self.gaps.values
        gaps, trials = now + (self.gaps.gradient @ motion)[:, 0, 0], self.trials_after(motion)
        sticks = np.linalg.norm(trials, axis=1) <= -pairs.friction * pairs.stiffnesses * gaps
        closes = (gaps < 0) & (now < _LOOKAHEAD * pairs.depths)
        return Estimates(closes, sticks, 0 * gaps, trials)

    def trials_after(self, motion: Floats) -> Floats:
        if not self._stiffnesses.any():
            return self.trials.copy()
        return self.trials + (self.trial_derivative @ motion)[..., 0]

    @cached_property
    def trial_derivative(self) -> Floats:
        """That of the trial shear, but for a part along the normal, ``(n, dim, q dim)``."""
        gaps, corners = self.gaps, self._memory.x[self.pairs.points]
        tangents = gaps.dc @ (corners - corners[:, :1])
        tangents -= dot(tangents, gaps.normals[:, None])[..., None] * gaps.normals[:, None]
        slip = -self._stiffnesses[:, None, None] * tangents.mT @ gaps.sliding
        return slip - self._across[:, None, None] * gaps.turning


class LinearForces:
    """The forces near a state, if each pair stays open, sticks or slips as it is expected to.

    The gaps of an iterate are off by the square of the step, which is much for so stiff a law. So
    the tangent takes the expected forces in place of the state's own. After a long step, the law
    is also made softer about those forces, as in an augmented Lagrangian, and a drag along the
    surfaces takes the place of the geometric stiffness. None of that moves the root.

    Args:
        farthest: How many depths a pair has moved in the last step.
        size: That of the body.

    Attributes:
        vectors: As those of ``Forces``.
        by_normal: Their derivatives by the normal forces.
        drag: A stiffness against sliding, which makes up for what the force takes from rolling.
        tangents: The derivative of each pair's residual, ``(n, q dim, q dim)``.
    """

    def __init__(self, forces: Forces, expected: Estimates, farthest: float, size: float) -> None:
        self._forces, self._expected, gaps, pairs = forces, expected, forces.gaps, forces.pairs
        n, active = gaps.normals, expected.active
        firmness = 1 / min(1 + _SOFTENING * farthest**2, _SOFTEST)
        normal, stiffnesses = barrier(pairs, forces.stiffening, gaps.values, expected.forces)
        across = 1 / (1 + (1 / firmness - 1) * forces.stiffening)  # which is as soft as without it
        firm = np.where(gaps.values < -pairs.depths / 2, 1, across)  # or the cores would meet
        self._normal = (firm * normal + (1 - firm) * expected.forces) * active
        self.stiffnesses = firm * stiffnesses * active
        self.by_normal = -n
        self._dnormal = -self.stiffnesses[:, None, None] * gaps.gradient
        self.vectors, likely = -self._normal[:, None] * n, -expected.forces[:, None] * n
        self.drag = (_DRAG / size * expected.forces)[:, None, None] * (
            np.eye(n.shape[1]) - n[..., None] * n[:, None]
        )
        derivative = (
            spread(gaps.c[:, None], (1 - firmness) * self.drag) - n[..., None] * self._dnormal
        )
        derivative -= firmness * expected.forces[:, None, None] * gaps.turning

        self.has_friction = bool((pairs.friction * active).any())
        if self.has_friction:
            shears = self._linearize_friction(firmness, farthest)
            derivative += self._dshears - n[..., None] * (shears[:, None] @ gaps.turning)
            self.vectors, likely = self.vectors + self._shears, likely + shears

        shape = len(pairs), *derivative.shape[2:] * 2
        self.tangents = (gaps.c[..., None, None] * derivative[:, None]).reshape(shape)
        self.tangents += spread(gaps.dc, firmness * likely[:, None]).mT @ gaps.sliding

    def _linearize_friction(self, firmness: float, farthest: float) -> Floats:
        """Sets the shears and their derivatives, and returns the expected ones."""
        forces, expected = self._forces, self._expected
        n, f, sticks = forces.gaps.normals, forces.pairs.friction, expected.sticks[:, None]
        trials = expected.trials - dot(expected.trials, n)[:, None] * n
        shares = (capped(trials, f * expected.forces) * expected.active)[:, None]
        # A slip as short as the last step is in doubt, and so is its direction. A pair that sticks
        # may slip that far before its limit, and one that slips resists by its secant.
        pairs, limits = forces.pairs, (f * expected.forces)[:, None]
        doubts = (_SHEAR_STIFFNESS * pairs.stiffnesses * _DOUBT * farthest * pairs.depths)[:, None]
        yielding = np.divide(limits, doubts, out=np.ones(limits.shape), where=doubts > limits)
        firm = np.minimum(firmness, np.maximum(yielding, _LOOSEST))
        sizes = doubts + np.linalg.norm(trials, axis=1, keepdims=True)
        secants = np.divide(shares * doubts, sizes, out=0 * sizes, where=sizes > 0)

        slips = unit(trials.T).T * ~sticks
        along = slips[..., None] * slips[:, None]
        elastic = np.where(sticks, firm * expected.active[:, None], shares)[..., None] * (
            np.eye(n.shape[1]) - along
        )
        given = np.where(sticks, (1 - firm) * shares * trials, (f * self._normal)[:, None] * slips)
        self._shears = given + (elastic @ forces.trials[..., None])[..., 0]
        self._dshears = (elastic + secants[..., None] * along) @ forces.trial_derivative
        self._dshears += (f[:, None] * slips)[..., None] * self._dnormal
        self.by_normal += f[:, None] * slips
        return shares * trials

    def reversals(self, motion: Floats) -> tuple[Floats, Floats]:
        """The shares of a motion at which slips turn back, and the work that friction then adds.

        That is the jump in the derivative of the energy along the motion.
        """
        forces, expected = self._forces, self._expected
        slips, limits = unit(expected.trials.T).T, forces.pairs.friction * expected.forces
        now, then = dot(forces.trials, slips), dot(forces.trials_after(motion), slips)
        turns = expected.active & ~expected.sticks & (limits > 0) & (now > 0) & (then < 0)
        changes = (now - then)[turns]
        stiffnesses = _SHEAR_STIFFNESS * forces.pairs.stiffnesses[turns]
        return now[turns] / changes, 2 * limits[turns] * changes / stiffnesses

    def after(self, motion: Floats, length: float) -> Estimates:
        """What is expected of active pairs after that share of a motion ``(n, q dim, 1)``."""
        forces, before = self._forces, self._expected
        normal, trials = (
            self._normal + (self._dnormal @ motion)[:, 0, 0],
            forces.trials_after(motion),
        )
        if self.has_friction:
            trials[before.sticks] = (self._shears + (self._dshears @ motion)[..., 0])[before.sticks]
        # A slip that turns back sticks first. Otherwise it would swing from one side to the other.
        onward = dot(trials, unit(before.trials.T).T)
        sizes = np.where(before.sticks, np.linalg.norm(trials, axis=1), onward)
        sticks, active = (
            sizes <= forces.pairs.friction * normal,
            normal > -self.stiffnesses * forces.gaps.noise,
        )
        normal = np.maximum(length * normal + (1 - length) * before.forces, 0)
        return Estimates(active, sticks, normal * active, trials)
