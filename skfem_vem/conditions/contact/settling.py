"""The safeguards of Newton's method while surfaces settle on each other."""

from collections.abc import Callable

import numpy as np

from ..._types import Floats
from ...linalg.tangent import TangentSolver
from ...linalg.vectors import dot, norm
from ...nonlinear.problem import Linearization, State, StepControl
from .barrier import LinearBarrier

_BOLD = 3  # iterations, in which many pairs may change at once, as when a load turns back
_SETTLED = 6  # iterations, after which the steps should shrink fast
_FAST = 1 / 3  # the ratio of two such steps
_LEAST = 0.1  # of the depth: the least radius of the trust region
_MOST_ROLLING = 40  # iterations that it may earn in one attempt


def linear_barrier(equations: Linearization[State]) -> LinearBarrier:
    return next(term for term in equations.terms if isinstance(term, LinearBarrier))


class Settling(StepControl[State]):
    """Stops a step where friction turns against it, and sends its rolling part downhill.

    A round body rolls almost freely, and its facets decide the sign of that stiffness. Plain steps
    then go round in circles. The rolling is the part of a step that a drag takes away.

    Args:
        damped: Gives a state with springs to where it is.
    """

    patience = 14

    def __init__(self, solver: TangentSolver, damped: Callable[[State, float], State]) -> None:
        self._solver, self._damped = solver, damped
        self._norms, self._radius, self._earned = list[float](), 1.0, 0  # the radius is in depths
        self._rolling: Floats | None = None
        self._goes_on = False

    def damped(self, state: State, damping: float) -> State:
        return self._damped(state, damping)

    def controlled(self, equations: Linearization[State], step: Floats, tolerance: float) -> Floats:
        self._norms.append(norm(step))
        last, self._rolling, self._goes_on = self._rolling, None, False
        contact = linear_barrier(equations)
        if len(self._norms) <= _BOLD or contact.unconverged or equations.dirichlet_increment.any():
            return step
        if not contact.is_symmetric:  # friction is a drag itself
            return step * _least_energy(dot(step, equations.rhs), *contact.reversals(step))
        if len(self._norms) <= _SETTLED or self._norms[-1] < _FAST * self._norms[-2]:
            return step
        if not contact.active_constraints:
            return step
        rest = self._solver.solve(equations.plus(contact.drag()), equations.rhs, tolerance)
        if rest is None:
            return step
        rolling = step - rest
        is_uphill = dot(rolling, equations.times(rolling)) < 0
        self._rolling = rolling = -rolling if is_uphill else rolling
        self._goes_on = last is not None and dot(last, rolling) > 0
        self._radius = 2 * self._radius if self._goes_on else max(self._radius / 4, _LEAST)
        wanted = contact.sliding(rolling)
        if wanted and (is_uphill or wanted > self._radius):
            rolling = rolling * (self._radius / wanted)
        return rest + rolling

    def has_progressed(self, equations: Linearization[State]) -> bool:
        self._earned += self._goes_on
        return self._goes_on and self._earned <= _MOST_ROLLING


def _least_energy(descent: float, shares: Floats, jumps: Floats) -> float:
    """The step length at which the energy is least, if its slope rises from ``-descent`` to 0.

    The slope also jumps at those ``shares`` of the step, where slips turn back.
    """
    if descent <= 0 or not len(shares):
        return 1.0
    order = shares.argsort()
    roots = 1 - np.cumsum(jumps[order]) / descent
    return float(np.maximum(roots, shares[order]).min())
