"""All the multipoint constraints of a solve as one system, solved for its dependent DOFs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, vstack
from scipy.sparse.linalg import SuperLU, splu

from ..._arrays import rows_of
from ..._types import Floats, Indices, Mask
from ...linalg.constraint_map import ConstraintMap
from .elimination import choose_pivots, null_basis
from .equations import Rotation

_MET = 1e-13  # of the largest DOF: the round-off that a step leaves in an equation


@dataclass(frozen=True)
class Rows:
    """The equations ``matrix @ z + rotation(z[columns]) = values``, over all DOFs of a solve.

    Attributes:
        name, nodes, angular_tolerance: Those of the ``ConstraintEquations``.
        stops_rigid_motion: Whether that is all they are for, so that they should bear no force.
    """

    name: str
    matrix: csr_matrix
    nodes: Indices
    values: Floats | float = 0.0
    rotation: Rotation | None = None
    columns: slice = field(default_factory=lambda: slice(0, 0))
    angular_tolerance: float = 0.0
    stops_rigid_motion: bool = False

    @property
    def angles(self) -> Indices:
        """The columns of the rotation's angles."""
        end = self.columns.stop
        return np.arange(end - (self.rotation.axes if self.rotation else 0), end)

    def violation(self, z: Floats) -> Floats:
        linear = self.matrix @ z - self.values
        return linear if self.rotation is None else linear + self.rotation(z[self.columns]).values

    def jacobian(self, z: Floats) -> csr_matrix:
        if self.rotation is None:
            return self.matrix
        first_derivatives = self.rotation(z[self.columns]).first_derivatives
        return self.matrix + rows_of(np.r_[self.columns], first_derivatives, len(z))


class MultipointConstraints:
    """The equations ``violation(z) = (1 - t) violation(start)``. Earlier groups go first.

    Args:
        unprescribed: The DOFs that are not prescribed.

    Attributes:
        owners: The group of each row.
    """

    def __init__(self, groups: Sequence[Rows], unprescribed: Mask, start: Floats) -> None:
        self.groups, self.unprescribed = groups, unprescribed
        self.owners = np.arange(len(groups)).repeat([len(group.nodes) for group in groups])
        tolerances = np.array([group.angular_tolerance for group in groups])
        self.angular_tolerance = tolerances[self.owners]
        self.pivots = choose_pivots(self.jacobian(start), unprescribed, self.angular_tolerance)
        self.free = unprescribed.copy()
        self.free[self.pivots.dofs] = False
        self._first_violation, self._first_size = self._violation(start), np.abs(start).max()
        self._rotation_columns = np.concatenate([group.angles for group in groups])
        self._last = start[self._rotation_columns], LinearMultipoint(self, start)

    def _violation(self, z: Floats) -> Floats:
        return np.concatenate([group.violation(z) for group in self.groups])

    def violation(self, z: Floats, load_factor: float) -> Floats:
        """How far each equation is from holding. What can be round-off is zero."""
        violation = self._violation(z) - (1 - load_factor) * self._first_violation
        return violation * (np.abs(violation) > _MET * max(np.abs(z).max(), self._first_size))

    def jacobian(self, z: Floats) -> csr_matrix:
        return csr_matrix(vstack([group.jacobian(z) for group in self.groups]))

    def near(self, z: Floats) -> "LinearMultipoint":
        if not np.array_equal(z[self._rotation_columns], self._last[0]):
            self._last = z[self._rotation_columns], LinearMultipoint(self, z)
        return self._last[1]

    def geometric_stiffness(self, z: Floats, lagrange_multipliers: Floats) -> csr_matrix:
        """The stiffness that the forces on the rigid parts give to their rotations."""
        matrix = csr_matrix((len(z), len(z)))
        for number, group in enumerate(self.groups):
            if group.rotation is not None:
                multipliers = lagrange_multipliers[self.owners == number]
                second_derivatives = group.rotation(z[group.columns]).second_derivatives
                block = np.tensordot(multipliers, second_derivatives, axes=1)
                rows, columns = np.mgrid[group.columns, group.columns].reshape(2, -1)
                matrix += csr_matrix((block.ravel(), (rows, columns)), matrix.shape)
        return matrix


class LinearMultipoint:
    """The independent rows, to first order near ``z``."""

    def __init__(self, multipoint: MultipointConstraints, z: Floats) -> None:
        self._rows, self._dependent = multipoint.pivots.rows, multipoint.pivots.dofs
        self._unprescribed = multipoint.unprescribed
        self._free = multipoint.free
        self._count = len(multipoint.owners)
        self._jacobian = multipoint.jacobian(z)[self._rows]

    def __getstate__(self) -> dict[str, object]:
        """SuperLU's factors cannot be copied, and are made again."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def constraint_map(self) -> ConstraintMap:
        basis = null_basis(self._jacobian, self._unprescribed, self._dependent)
        return ConstraintMap(self._free, basis)

    def _solved(self, b: Floats, transposed: bool = False) -> Floats:
        return self._factors.solve(b, "T" if transposed else "N") if b.any() else b

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self._jacobian[:, self._dependent].tocsc())

    def correction(self, violation: Floats, prescribed: Floats) -> Floats:
        """The ``prescribed`` step, with what the dependent DOFs must do to meet the equations."""
        step = prescribed.copy()
        step[self._dependent] = -self._solved(violation[self._rows] + self._jacobian @ prescribed)
        return step

    def lagrange_multipliers(self, unbalanced: Floats) -> Floats:
        """The multiplier of each row that balances a force on the dependent DOFs."""
        multipliers = np.zeros(self._count)
        multipliers[self._rows] = -self._solved(unbalanced[self._dependent], transposed=True)
        return multipliers
