"""One converged state, with all that is needed to read results from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._runtime.communicator import SERIAL
from .._types import Floats, Indices, Sparse
from ..assembly.assembler import Assembler, CellVectors, Points
from ..assembly.history.variables import History
from ..discretization.areas import DeformedFacets
from ..discretization.quadrature import FacetQuadratureData
from ..discretization.regions import Region
from ..discretization.space import Space
from ..linalg.tangent import TangentSolver
from ..model.internal_energy import EnergyVariables
from ..model.model import Model
from ..model.relaxing import relaxing_tangents
from ..model.state import State
from ..nonlinear.continuation.spectrum import NeutralModes
from ..nonlinear.problem import Linearization
from .response import Response


@dataclass(eq=False)
class Snapshot:
    """A converged state of a model.

    Attributes:
        load_factor: The share of the problem's load that the state bears.
        iterations: All Newton iterations up to here.
        time: That of the start, and the load factor's share of the solve's.
        mode: The critical mode, if it is a critical point.
        neutral_modes: Those of its branch, if path following has found any.
    """

    model: Model
    regions: list[Region]
    state: State
    load_factor: float
    iterations: int
    mode: Floats | None = None
    neutral_modes: NeutralModes | None = None
    time: float = 0.0
    _points: Points | None = None

    @property
    def space(self) -> Space:
        return self.model.space

    @property
    def u(self) -> Floats:
        return self.state.u

    @property
    def history(self) -> History:
        """The internal variables of the materials."""
        return cast(EnergyVariables, self.state.variables[0]).history

    @property
    def assembler(self) -> Assembler:
        """That of the body as it is now, with its growth and its history."""
        return self.model.internal_energy.remembering(self.load_factor, self.history)

    def long_term_equations(self) -> Linearization[State]:
        """The equations near this state, with the tangent of an infinitely slow motion."""
        energy, *others = self.state.variables
        slow = cast(EnergyVariables, energy)._replace(duration=math.inf)
        state = replace(self.state, variables=(slow, *others))
        return self.model.linearize(state, self.load_factor)

    def relaxing_tangents(self) -> list[tuple[float, Sparse]]:
        """Each relaxation time ``τ``, with the tangent ``(N, N)`` that fades over that time.

        A small harmonic motion adds ``iωτ / (1 + iωτ)`` of each to the long-term tangent.
        """
        assembler = self.model.internal_energy.at(self.load_factor)
        return relaxing_tangents(assembler, self.u, self.history)

    def effective_displacements(self, cells: Indices, nodes: Indices) -> Floats:
        """``Assembler.effective_displacements`` of cells with those ``nodes`` ``(m, n)``."""
        nodal, (known, counts, values) = self.u.reshape(-1, self.space.dim)[nodes], self._effective
        fitting, starts = counts == nodes.shape[1], np.full(self.space.mesh.nelements, -1)
        starts[known[fitting]] = (counts.cumsum() - counts)[fitting]
        has = starts[cells] >= 0
        nodal[has] = values.T[starts[cells[has], None] + np.arange(nodes.shape[1])]
        return nodal

    @cached_property
    def _effective(self) -> CellVectors:
        return self.assembler.effective_displacements(self.u)

    @cached_property
    def cell_energies(self) -> Floats:
        return self.assembler.cell_energies(self.u, self.space.mesh.nelements)

    def at(self, points: Floats) -> Floats:
        """The displacement ``(dim, n)`` at reference points."""
        return self.space.by_node(self.u) @ self.space.at(points).T

    def vector_areas(self, samples: FacetQuadratureData) -> Floats:
        """The deformed area for each unit of reference area, times its normal, ``(dim, n)``."""
        space, response = self.space, self.response
        thickness = response.mean(space.kinematics.thickness(response.F))
        cells = space.mesh.f2t[0, samples.owners]
        return DeformedFacets(space, samples, self.u).vector_areas * thickness[cells]

    @cached_property
    def response(self) -> Response:
        return Response(self.space, self.regions, self.assembler.material_fields, self.points)

    @property
    def points(self) -> Points:
        return self._points or self.assembler.points(self.u)

    def gather(self, always: bool = False) -> None:
        """Fetches what the results need from all ranks, so that any rank can then ask alone.

        With ``always``, one process does so too, and then needs the material no more.
        """
        if (always or self.space.comm is not SERIAL) and self._points is None:
            self._points = self.assembler.points(self.u)
            self.internal_forces = self.assembler.assemble(self.u, 1).force
            if any(law.has_history for _, law in self.regions):
                _ = self._effective, self.cell_energies

    @cached_property
    def internal_forces(self) -> Floats:
        return self.assembler.assemble(self.u, 1).force

    @cached_property
    def stable(self) -> bool | None:
        """Whether the state is stable. A solve sets it for its last, whose factors it has."""
        with self.space.comm.together():
            solver = self.model.linear_solver()
            stable = is_stable(solver, self.model.linearize(self.state, self.load_factor))
            solver.close()
            return stable


def is_stable(solver: TangentSolver, equations: Linearization[State]) -> bool | None:
    """Whether the tangent is positive definite; None if it is unsymmetric, and that is open."""
    return solver.is_definite(equations.symmetric_part()) or (
        False if equations.symmetric else None
    )
