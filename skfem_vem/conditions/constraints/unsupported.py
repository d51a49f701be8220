"""The constraint of a body that has no condition at all."""

import numpy as np

from ..._arrays import rows_of
from ..._types import Floats, Indices
from ...discretization.space import Space
from ..protocols import placed
from .equations import ConstraintEquations, InitialState
from .restraint import cell_parts


class Unsupported:
    """Stands in for no conditions. A free body at rest has an equilibrium, and natural modes."""


class _Pins:
    """Offers to hold one facet of each part, by as few DOFs as stop its rigid motions."""

    def __init__(self, condition: Unsupported, space: Space) -> None:
        self._space = space
        self.facets: Indices = np.empty(0, dtype=int)

    def reaction_projections(self) -> Floats:
        return np.eye(self._space.dim)[..., None]

    def equations(self, initial: InitialState) -> ConstraintEquations:
        space = self._space
        facets = np.unique(cell_parts(space)[space.mesh.f2t[0]], return_index=True)[1]
        nodes = np.unique(space.mesh.facets[:, facets])
        rows = rows_of(space.dofs(nodes).T.reshape(-1, 1), np.ones(1), space.nodes.size)
        return ConstraintEquations("The free body", nodes=nodes, rigid_body_rows=rows)


placed.register(Unsupported, _Pins)
