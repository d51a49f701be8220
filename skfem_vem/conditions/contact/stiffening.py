"""The stiffness of the barrier, which must be far above that of what it presses on.

A few hundred times Young's modulus is enough as a rule. But rubber that cannot bulge answers with
its bulk modulus, and would lose as much volume to the overlap as to its compression. A barrier that
stiff from the start would stall Newton's method, so it is stiffened only where a state needs it.
"""

from collections.abc import Callable

import numpy as np

from ...linalg.tangent import TangentSolver
from ...linalg.vectors import dot
from ...nonlinear.problem import Linearization, State, StepControl
from ...nonlinear.terms import Failure
from .settling import linear_barrier

TOLERATED = 0.01  # the error that the overlap may cause in the total force, or in the displacement
# The stiffening is a power of this. So it seldom changes, and results are smooth in between.
_RATIO = 4
_MOST = _RATIO**8  # enough for a bulk modulus of a million shear moduli, on a single cell
_SOLVE_TOLERANCE = 1e-5  # far below that error
_FORCED = Failure(
    "supports or obstacles force two surfaces through each other",
    "Move them less, or leave the held facets out of the contact.",
)


class Stiffening(StepControl[State]):
    """Gives a converged state the softest barrier whose overlap does not matter.

    Args:
        stiffened: Gives a state with another stiffening.
        energy: Gives the energy that the body stores in a state, at a load factor.
    """

    def __init__(
        self,
        solver: TangentSolver,
        stiffened: Callable[[State, float], State],
        energy: Callable[[State, float], float],
    ) -> None:
        self._solver, self._stiffened, self._energy = solver, stiffened, energy
        self._least = 1.0  # it rises, or two stiffnesses could alternate for ever

    def renewed(
        self, state: State, equations: Linearization[State], load_factor: float
    ) -> State | Failure | None:
        contact = linear_barrier(equations)
        if (contact.forces.gaps.shares >= 1).any():
            return _FORCED
        forces, error = contact.forces, self.error(state, equations, load_factor)

        def work_with(stiffening: float) -> float:
            return dot(forces.normal, forces.overlaps_with(stiffening))

        new, tolerated = self._least, TOLERATED * work_with(forces.stiffening)
        while new < _MOST and error * work_with(new) > tolerated:
            new *= _RATIO
        if new > forces.stiffening:
            self._least = new
        return None if new == forces.stiffening else self._stiffened(state, new)

    def error(self, state: State, equations: Linearization[State], load_factor: float) -> float:
        """The barrier's compliance over the body's, for the two act as springs in series.

        Under a given load their energies tell it. Under a given motion, it follows from the force
        that one iteration of an augmented Lagrangian would add.
        """
        contact = linear_barrier(equations)
        forces, overlaps = contact.forces.normal, contact.overlaps()
        if not overlaps.any():
            return 0.0
        stored = dot(forces, overlaps) / 2
        share = stored / (stored + abs(self._energy(state, load_factor)))

        force = contact.overlap_force()
        rhs = np.pad(force, (0, len(equations.residual) - len(force)))
        motion = self._solver.solve(equations, rhs, _SOLVE_TOLERANCE)
        if motion is not None:
            share = max(share, abs(contact.gains(motion).sum()) / forces.sum())
        return share / max(1 - share, TOLERATED)
