"""A part that moves as a rigid whole."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import rows_of
from ..._runtime.tracing import checked_plain
from ..._types import Floats
from ...discretization.space import Space
from ...geometry.location import round_off
from ...material.constants import finite, positive
from ..protocols import placed
from ..selectors import Nodes, described, nodes_of
from ..values import as_vector, point_in, unit
from .equations import ConstraintEquations, InitialState
from .rotations import Arc, FreeRotation

_PARALLEL = 1e-9  # the sine of the angle between two directions that were meant to be one


@dataclass(frozen=True)
class Rigid:
    """``where`` moves as one rigid part: ``u = (x, y, z) + (R(angle) - I) (X - center)``.

    What is given is prescribed, and a given angle is followed along its arc. The rest is free, and
    bears ``force`` and ``moment``. In axisymmetry the part can only move along y.

    Args:
        where: As for ``Displacement``.
        center: The point that it turns about; by default the centroid of ``where``.
        x, y, z: The displacement of the centre.
        angle: In radians, counter-clockwise, and as many turns as you like.
        axis: In 3D it turns about this direction only, and without one not at all. With
            ``"free"`` it turns about any, by less than a full turn in one solve.
        force: A dead force on the centre, with zeros where the displacement is given.
        moment: About the centre, and in 3D about the axis: a number, or a vector along it.
            With a free axis it is any vector, and keeps its direction in space.

    Raises:
        ValueError: If a motion and the load along it are both given, or an angle in 3D has no axis.

    >>> import skfem
    >>> import skfem_vem as vem
    >>> basis = vem.Basis(vem.unit_square("VRN", 2), skfem.ElementVector(vem.ElementVEM1()))
    >>> solid = vem.Solid(basis, vem.NeoHookean(E=200, nu=0.3))
    >>> clamp = vem.Displacement("bottom", x=0, y=0)
    >>> plate = vem.Rigid("top", x=0, angle=0, force=(0, -50))
    >>> float(solid.solve(clamp, plate).reaction("bottom")[1].round(6))
    50.0
    """

    where: object
    center: ArrayLike | None = None
    _: KW_ONLY
    x: float | None = None
    y: float | None = None
    z: float | None = None
    angle: float | None = None
    axis: ArrayLike | None = None
    force: ArrayLike | None = None
    moment: ArrayLike | None = None

    @checked_plain
    def __post_init__(self) -> None:
        for name in ("x", "y", "z", "angle"):
            if (value := getattr(self, name)) is not None and (callable(value) or np.ndim(value)):
                raise ValueError(
                    f"Rigid's {name} is {value!r}. Give one number for the whole part."
                )
            finite(f"Rigid's {name}", 0 if value is None else value)
        for name in ("center", "force"):
            if getattr(self, name) is not None:
                as_vector(getattr(self, name), f"Rigid's {name}")
        if isinstance(self.axis, str):
            if self.axis != "free":
                raise ValueError(f"Rigid's axis is {self.axis!r}. Give a direction, or 'free'.")
            if self.angle is not None:
                raise ValueError("Rigid has an angle, but a free axis. Give the axis's direction.")
        elif self.axis is not None:
            axis = as_vector(self.axis, "Rigid's axis")
            positive("The length of the axis", float(np.linalg.norm(axis)))
        if self.angle is not None and self.moment is not None and np.any(self.moment):
            raise ValueError("Rigid has an angle and a moment. Give one, and the other follows.")


class RigidPart:
    """The constraint. Its parameters are the centre's displacement, and then its rotation's.

    Attributes:
        name: That of the condition, for messages.
        nodes: Those that it moves.
    """

    def __init__(self, condition: Rigid, space: Space) -> None:
        self._space, self.name = space, described(condition, condition.where)
        self.nodes, self.facets = selected = nodes_of(space, condition.where, "Rigid")
        self._shift, self._force = _translation(condition, space)
        self._angle, points, center = condition.angle, space.nodes[:, self.nodes], condition.center
        if center is None:
            center = centroid(space, selected, np.zeros(space.nodes.size))
        self._rotation, self._moment = _rotation(
            condition, space, points, point_in(space.dim, center, "center")
        )
        if self._rotation is not None and self._rotation.radius <= round_off(points):
            if self._moment:
                raise ValueError(f"{self.name} has no node off its centre, to bear the moment.")
            self._rotation = None

    def reaction_projections(self) -> Floats:
        return np.eye(self._space.dim)[..., None]

    def equations(self, initial: InitialState) -> ConstraintEquations:
        dofs, rotation, first = self._space.dofs(self.nodes), self._rotation, len(initial.u)
        u, targets, forces = initial.u[dofs], list(self._shift), list(self._force)
        columns = np.column_stack([dofs.T.ravel(), first + dofs.T.ravel() % len(dofs)])
        nodes, entries = self.nodes.repeat(len(dofs)), np.tile([1.0, -1.0], (dofs.size, 1))
        turned: Floats = np.empty(0)
        if rotation is not None:
            turned = rotation.radius * _angles_at(initial, rotation, u)
            u = u + self._space.by_node(rotation(turned).values[: dofs.size])
            angle = np.nan if self._angle is None else self._angle
            targets += [rotation.radius * angle] * rotation.count
            forces += [self._moment / rotation.radius] + [0] * (rotation.count - 1)
        if isinstance(rotation, FreeRotation):  # its last equation has no linear part
            columns, entries = np.vstack([columns, columns[0]]), np.vstack([entries, [0, 0]])
            nodes = np.append(nodes, nodes[0])
        given = np.flatnonzero(~np.isnan(targets))
        return ConstraintEquations(
            self.name,
            dofs=first + given,
            values=np.array(targets)[given],
            matrix=rows_of(columns, entries, first + len(targets)),
            nodes=nodes,
            rotation=rotation,
            parameters=np.append(u.mean(axis=1), turned),
            forces=np.array(forces),
        )


def centroid(space: Space, selected: Nodes, u: Floats) -> Floats:
    """Where ``u`` takes the centroid of the facets, or that of the nodes if some are on none."""
    (nodes, facets), moved = selected, space.by_node(u)
    if len(facets) and np.isin(nodes, space.nodes_on(facets)).all():
        samples = space.facet_samples(facets)
        if samples.weights.sum():
            return np.average(samples.x + moved @ samples.values.T, 1, samples.weights)
    return (space.nodes + moved)[:, nodes].mean(axis=1)


def _rotation(
    condition: Rigid, space: Space, points: Floats, center: Floats
) -> tuple[Arc | FreeRotation | None, float]:
    """The way in which the part can turn, and the moment on the first parameter of that."""
    if space.dim == 3 and isinstance(condition.axis, str):
        given = (0, 0, 0) if not np.any(condition.moment) else condition.moment
        moment = point_in(3, np.asarray(given), "With a free axis, Rigid's moment")
        return FreeRotation(points, center, unit(moment)[:, 0]), float(np.linalg.norm(moment))
    axis = _axis(condition, space)
    turns = (axis is not None or space.dim == 2) and _can_turn(space)
    return Arc(points, center, axis) if turns else None, _moment(condition, axis)


def _angles_at(initial: InitialState, rotation: Arc | FreeRotation, u: Floats) -> Floats:
    """The rotation's parameters at the start, in radians."""
    if isinstance(rotation, FreeRotation):
        return np.append(0, rotation.fitted(u))
    return np.array([_angle_at(initial, rotation, u)])


def _angle_at(initial: InitialState, arc: Arc, u: Floats) -> float:
    """The angle at the start. Only the earlier solve knows its whole revolutions."""
    angle = arc.fitted(u)
    for earlier, reached in initial.rotations:
        if isinstance(earlier, Arc) and (share := arc.share_of(earlier)):
            revolutions = (share * reached / earlier.radius - angle) / (2 * np.pi)
            if abs(revolutions - round(revolutions)) < 1 / 8:  # or it is another part after all
                return angle + 2 * np.pi * round(revolutions)
    return angle


def _can_turn(space: Space) -> bool:
    return len(space.kinematics.rigid_motions(space.nodes[:, :1])) > space.dim


def _translation(condition: Rigid, space: Space) -> tuple[Floats, Floats]:
    """The centre's displacement, NaN where it is free, and the force on it."""
    dim = space.dim
    if dim == 2 and condition.z is not None:
        raise ValueError("Rigid has a z, but the mesh is 2D. Leave z out.")
    shift = np.array([condition.x, condition.y, condition.z][:dim], dtype=float)
    force = point_in(dim, [0] * dim if condition.force is None else condition.force, "force")[:, 0]
    for axis in np.flatnonzero(~np.isnan(shift) & (force != 0))[:1]:
        raise ValueError(
            f"Rigid has {'xyz'[axis]} and a force along it. Give one, and the other follows."
        )
    if not _can_turn(space):
        if condition.x or force[0] or condition.angle or np.any(condition.moment):
            raise ValueError(
                "In axisymmetry a Rigid part neither widens nor turns. Give only y, or a force "
                "along it."
            )
        shift[0] = 0
    return shift, force


def _axis(condition: Rigid, space: Space) -> Floats | None:
    if condition.axis is None:
        if space.dim == 3 and (condition.angle or np.any(condition.moment)):
            raise ValueError(
                "In 3D Rigid turns about an axis. Give axis=, such as (0, 0, 1), or axis='free'."
            )
        return None
    if space.dim == 2:
        raise ValueError("Rigid has an axis, but the mesh is 2D. Leave it out.")
    return unit(point_in(3, condition.axis, "Rigid's axis"))


def _moment(condition: Rigid, axis: Floats | None) -> float:
    """The component of the condition's moment about the axis."""
    moment = condition.moment
    if moment is None or not np.any(moment):
        return 0.0
    if not np.ndim(moment) or axis is None:
        return finite("Rigid's moment", moment)
    vector = point_in(3, moment, "Rigid's moment")
    if np.linalg.norm(np.cross(unit(vector), axis, axis=0)) > _PARALLEL:
        raise ValueError("Rigid's moment is not along its axis. Give a number, about the axis.")
    return float((vector * axis).sum())


placed.register(Rigid, RigidPart)
