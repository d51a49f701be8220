"""All the Dirichlet conditions and multipoint constraints of a solve together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack

from ..._arrays import range_projections, rows_of
from ..._types import Floats, Indices, Mask
from ...discretization.space import Space
from ...geometry.polygons.arrays import format_point
from ...linalg.constraint_map import ConstraintMap
from ..protocols import Constraint
from .equations import InitialState, Rotation
from .multipoint import MultipointConstraints, Rows

# Two formulas for one displacement agree to this share of it, or to this share of the body's size.
_SAME_VALUE, _SAME_PLACE = 1e-9, 1e-13
_ROUND_OFF = 4 * np.finfo(float).eps
_NEGLIGIBLE = 1e-9  # a share of a quantity that can only be its round-off
_MAX_PROJECTIONS = 30  # iterations of Newton's method on the constraints alone
_TRIAL_ROTATION = 0.01  # radians, whose square is far above what two supports may disagree by
_AXIS = "the axis of revolution"


class Supports:
    """The constraints on the DOFs ``z``: the displacement, and then each one's parameters.

    From the start to the full load, each prescribed DOF goes linearly to its value, and the
    violation of each multipoint constraint goes linearly to zero.

    Attributes:
        start: The DOFs at load factor 0.
        values: What is prescribed for each of them, and NaN if nothing is.
        forces: The forces on the parameters, at the full load.
        multipoint: The multipoint constraints, if there are any.
        rigid_body_rows: The rows that may be added to stop a rigid motion.
    """

    def __init__(
        self, space: Space, constraints: Sequence[Constraint], initial: InitialState
    ) -> None:
        self._space, self.constraints = space, constraints
        initial, self._must_agree = replace(initial, constraints=constraints), initial.must_agree
        self.equations = every = [constraint.equations(initial) for constraint in constraints]
        self.start = np.concatenate([initial.u, *(each.parameters for each in every)])
        self.forces = np.concatenate([np.empty(0), *(each.forces for each in every)])
        self._firsts = len(initial.u) + np.cumsum([0, *(len(each.parameters) for each in every)])

        self.values = np.full(len(self.start), np.nan)
        self.values[np.flatnonzero(space.kinematics.held(space.nodes).T)] = 0
        self._prescribers = np.full(len(self.start), -1, dtype=np.int32)
        for number in range(len(self.equations)):
            self._prescribe(number)
        self.rigid_body_rows = [
            Rows(each.name, self._widened(row, number), each.nodes[:1], stops_rigid_motion=True)
            for number, each in enumerate(every)
            for row in ([] if each.rigid_body_rows is None else each.rigid_body_rows)
        ]
        self._groups, self._fixed = self._multipoint_rows()
        self._eliminate()
        self._fix_locked_rotations()

    def _placed(self, columns: Indices, number: int) -> Indices:
        """The numbers of one constraint's DOFs among those of the solve."""
        first = self._firsts[0]
        return np.where(columns < first, columns, columns - first + self._firsts[number])

    def _widened(self, matrix: csr_matrix, number: int) -> csr_matrix:
        arrays = matrix.data, self._placed(matrix.indices, number), matrix.indptr
        return csr_matrix(arrays, (matrix.shape[0], len(self.start)))

    def _name(self, number: int) -> str:
        return self.equations[number].name if number >= 0 else _AXIS

    def _prescribe(self, number: int) -> None:
        space, equations = self._space, self.equations[number]
        dofs, values = self._placed(equations.dofs, number), equations.values
        slack = _SAME_VALUE * np.abs(values).max(initial=0) + _SAME_PLACE * space.size
        differs = np.abs(self.values[dofs] - values) > slack
        for k in np.flatnonzero(differs & self._must_agree)[:1]:
            node, axis = divmod(dofs[k], space.dim)
            raise ValueError(
                f"Two different values are prescribed for u_{'xyz'[axis]} at "
                f"{format_point(space.nodes[:, node])}: {self.values[dofs[k]]:g} and {values[k]:g}"
                f", by {self._name(self._prescribers[dofs[k]])} and {equations.name}. Make the "
                "conditions agree where they meet."
            )
        self.values[dofs], self._prescribers[dofs] = values, number

    def _multipoint_rows(self) -> tuple[list[Rows], Mask]:
        """The multipoint constraints by priority, and the prescribed DOFs that are in none.

        A prescribed node of a rigid part ranks after that part, and so follows its arc.
        """
        groups, touched = list[Rows](), np.zeros(len(self.start), dtype=bool)
        for number, each in enumerate(self.equations):
            if each.matrix is not None:
                matrix, end = self._widened(each.matrix, number), self._firsts[number + 1]
                rotation, tolerance = each.rotation, each.angular_tolerance
                last = slice(end - (rotation.count if rotation else 0), end)
                groups.append(Rows(each.name, matrix, each.nodes, 0, rotation, last, tolerance))
                touched[each.matrix.indices[each.matrix.indices < self._firsts[0]]] = True
        prescribed = ~np.isnan(self.values)
        for number in np.unique(self._prescribers[prescribed & touched]):
            dofs = np.flatnonzero(prescribed & touched & (self._prescribers == number))
            name, nodes = self._name(number), dofs // self._space.dim
            groups.append(Rows(name, self._unit_rows(dofs), nodes, self.values[dofs]))
        groups.sort(key=lambda group: (group.angular_tolerance, group.rotation is None))
        return groups, prescribed & ~touched

    def _unit_rows(self, dofs: Indices) -> csr_matrix:
        return rows_of(dofs[:, None], np.ones(1), len(self.start))

    def _eliminate(self) -> None:
        self.multipoint = (
            MultipointConstraints(self._groups, ~self._fixed, self.start) if self._groups else None
        )
        self.free = ~self._fixed if self.multipoint is None else self.multipoint.free
        if self.multipoint is not None and self._must_agree:
            self.check_agreement(self._projected(self.start, 1), 1)

    def _projected(self, z: Floats, load_factor: float) -> Floats:
        """The DOFs that meet the independent constraints, with the free ones as in ``z``."""
        for _ in range(_MAX_PROJECTIONS):
            if not (dirichlet_increment := self.dirichlet_increment(z, load_factor)).any():
                break
            z = z + dirichlet_increment
        return z

    def _fix_locked_rotations(self) -> None:
        """Prescribes each angle that is free to first order only.

        A plate that ends on a plane of symmetry is such a part: any rotation pulls it off.
        """
        for group, column in [(each, k) for each in self._groups for k in each.angles]:
            if group.rotation is None or not self.free[column]:
                continue
            turned = self.start.copy()
            turned[column] += _TRIAL_ROTATION * group.rotation.radius
            try:
                self.check_agreement(self._projected(turned, 0), 0)
            except ValueError as error:
                if self.forces[column - self._firsts[0]]:
                    raise ValueError(
                        f"{group.name} has a moment, but another support keeps it from turning. "
                        f"If it turned, {error}"
                    ) from None
                self.values[column] = self.start[column]
                self._fixed[column] = True
                self._eliminate()

    def add_rigid_body_rows(self, chosen: Sequence[int]) -> None:
        if chosen:
            self._groups = [*self._groups, *(self.rigid_body_rows[k] for k in chosen)]
            self._eliminate()

    @property
    def rigid_motion_count(self) -> int:
        """How many rigid motions no real support stops."""
        return sum(group.stops_rigid_motion for group in self._groups)

    def check_agreement(self, z: Floats, load_factor: float) -> None:
        """Raises unless the equations hold that were left out as redundant."""
        if self.multipoint is None:
            return
        multipoint, violation = self.multipoint, np.abs(self.multipoint.violation(z, load_factor))
        nodes = np.concatenate([group.nodes for group in multipoint.groups])
        motions = np.linalg.norm(self._space.by_node(z[: self._firsts[0]])[:, nodes], axis=0)
        slack = _SAME_VALUE * np.abs(z).max() + _SAME_PLACE * self._space.size
        for row in np.flatnonzero(violation > slack + multipoint.angular_tolerance * motions)[:1]:
            owners = multipoint.owners[[*multipoint.pivots.sources[row], row]]
            names = [multipoint.groups[owner].name for owner in dict.fromkeys(owners)]
            raise ValueError(
                f"{' and '.join(names)} disagree by {violation[row]:.3g} on where the node at "
                f"{format_point(self._space.nodes[:, nodes[row]])} goes. Make the conditions agree "
                "where they meet, or leave that node out of one."
            )

    @property
    def warnings(self) -> list[str]:
        """What the constraints have to say to the user."""
        return [message for equations in self.equations for message in equations.warnings]

    def rows_at_rest(self) -> csr_matrix:
        """The Jacobian of all the equations in the undeformed body."""
        coupled = [group.jacobian(0 * self.start) for group in self._groups]
        return csr_matrix(vstack([self._unit_rows(np.flatnonzero(self._fixed)), *coupled]))

    def constraint_map(self, z: Floats) -> ConstraintMap:
        if self.multipoint is None:
            return ConstraintMap(self.free)
        return self.multipoint.near(z).constraint_map

    def small_motions(self, z: Floats, dofs: Indices, driven: Floats) -> tuple[csr_matrix, Floats]:
        """The motions from ``z`` if the ``dofs`` are driven, whatever has held them so far.

        Rows that only stop a rigid motion do not count, since they are no real supports.

        Args:
            driven: Some motions ``(k, len(z))``, which are zero off the ``dofs``.

        Returns:
            A basis of the motions that leave the ``dofs`` still, with a column for each, and the
            ``driven`` ones with what other DOFs must do to follow.
        """
        is_driven, groups = np.isin(np.arange(len(z)), dofs), list[Rows]()
        free = ~self._fixed & ~is_driven
        for group in self._groups:
            columns = group.matrix.indices
            is_nodal = columns < self._firsts[0]
            if group.stops_rigid_motion:
                continue
            if is_driven[columns[is_nodal]].all():  # its parameters then move nothing
                free[columns] = free[group.columns] = False
            else:
                groups.append(group)
        if not groups:
            return identity(len(z), format="csr")[:, free], driven
        linear = MultipointConstraints(groups, free, z).near(z)
        met, constraint_map = np.zeros(sum(len(g.nodes) for g in groups)), linear.constraint_map
        followed = np.reshape([linear.correction(met, step) for step in driven], driven.shape)
        assert constraint_map.basis is not None
        return constraint_map.basis[:, constraint_map.free], followed

    def dirichlet_increment(self, z: Floats, load_factor: float) -> Floats:
        """A step that meets the constraints to first order, and moves no free DOF."""
        dirichlet_increment, fixed = np.zeros(len(z)), np.flatnonzero(self._fixed)
        start, reached = self.start[fixed], z[fixed]
        rest = (1 - load_factor) * start + load_factor * self.values[fixed] - reached
        round_off = _ROUND_OFF * (np.abs(reached) + _NEGLIGIBLE * np.abs(start))
        dirichlet_increment[fixed] = rest * (np.abs(rest) > round_off)
        if self.multipoint is None:
            return dirichlet_increment
        return self.multipoint.near(z).correction(
            self.multipoint.violation(z, load_factor), dirichlet_increment
        )

    def by_values(self, constraint: object, z: Floats, weights: Floats) -> Floats:
        """The gradient of ``weights · dirichlet_increment`` by the values of one constraint."""
        if (multipoint := self.multipoint) is not None:
            multipliers = multipoint.near(z).lagrange_multipliers(weights)
            couples = np.array([not np.ndim(group.values) for group in multipoint.groups])
            weights = weights + multipoint.jacobian(z).T @ (
                multipliers * couples[multipoint.owners]
            )
        number = next(k for k, each in enumerate(self.constraints) if each is constraint)
        return weights * (self._prescribers == number)

    def rotations(self, z: Floats) -> Iterator[tuple[Rotation, float]]:
        """The rotation of each rigid part that has one axis, with its entry of ``z``."""
        for group in self._groups:
            if group.rotation is not None and group.rotation.axes == 1:
                yield group.rotation, float(z[group.angles[0]])

    def largest_rotation(self, step: Floats) -> float:
        """The largest angle by which the step rotates a rigid part, in radians."""
        parts = [(g.rotation.radius, step[g.angles]) for g in self._groups if g.rotation]
        angles = (float(np.linalg.norm(change)) / radius for radius, change in parts)
        return max(angles, default=0)

    def mobility(self, nodes: Indices) -> Floats:
        """The projections ``(dim, dim, n)`` on the directions in which nodes can move at first."""
        dofs, basis = self._space.dofs(nodes), self.constraint_map(self.start).basis
        if basis is None:
            return np.eye(len(dofs))[..., None] * self.free[dofs]
        rows = [basis[along_axis] for along_axis in dofs]
        products = [
            [np.ravel(first.multiply(other).sum(axis=1)) for other in rows] for first in rows
        ]
        return range_projections(np.array(products), _NEGLIGIBLE)

    @cached_property
    def supported_facets(self) -> tuple[Indices, Floats]:
        """The supported facets, and projections ``(dim, dim, facets)`` on their reactions."""
        facets = np.unique(np.concatenate([[], *(each.facets for each in self.constraints)]))
        total = np.zeros((self._space.dim, self._space.dim, len(facets)))
        for each in self.constraints:
            total[..., np.searchsorted(facets, each.facets)] += each.reaction_projections()
        return facets.astype(int), range_projections(total, _NEGLIGIBLE)
