"""The equations of one constraint."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from ..._types import Floats, Indices


class Derivatives(NamedTuple):
    """A function of ``k`` parameters for each of ``n`` equations, with its derivatives.

    Attributes:
        first_derivatives: ``(n, k)``.
        second_derivatives: The derivatives of those along the last axis, ``(n, k, k)``.
    """

    values: Floats
    first_derivatives: Floats
    second_derivatives: Floats


class Rotation(Protocol):
    """The nonlinear part of some equations. It depends on their last parameters alone."""

    @property
    def count(self) -> int:
        """The number of those parameters."""

    @property
    def axes(self) -> int:
        """How many of them are angles. Those come last."""

    @property
    def radius(self) -> float:
        """The change of such a parameter in a rotation by one radian."""

    def __call__(self, parameters: Floats) -> Derivatives: ...


def _no_indices() -> Indices:
    return np.empty(0, dtype=int)


def _no_values() -> Floats:
    return np.empty(0)


@dataclass
class ConstraintEquations:
    """The equations ``z[dofs] = values`` and ``matrix @ z + rotation = 0``, at the full load.

    ``z`` is the displacement and then the constraint's own parameters, which are lengths too.

    Attributes:
        name: The name of the condition, for messages.
        nodes: The node that each row of the matrix is about.
        parameters: Their values at the start.
        forces: The forces on the parameters, at the full load.
        angular_tolerance: The sine of the angle by which each row's direction may be off.
        rigid_body_rows: Rows that are used only against a rigid motion which nothing else stops.
        warnings: What the user should know.
    """

    name: str
    dofs: Indices = field(default_factory=_no_indices)
    values: Floats = field(default_factory=_no_values)
    matrix: csr_matrix | None = None
    nodes: Indices = field(default_factory=_no_indices)
    rotation: Rotation | None = None
    parameters: Floats = field(default_factory=_no_values)
    forces: Floats = field(default_factory=_no_values)
    angular_tolerance: float = 0.0
    rigid_body_rows: csr_matrix | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class InitialState:
    """What a constraint may need to know of the solve that it is a part of.

    Attributes:
        u: The displacement at the start.
        rotations: The rotations of the solve that led there, each with its last parameter.
        constraints: All the constraints of the solve.
        loaded: The facets that bear a load.
        must_agree: Whether conditions that overlap are checked. If not, only one of them counts.
    """

    u: Floats
    rotations: Sequence[tuple[Rotation, float]] = ()
    constraints: Sequence[object] = ()
    loaded: Indices = field(default_factory=_no_indices)
    must_agree: bool = True
