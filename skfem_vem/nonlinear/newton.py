"""Newton's method for the equilibrium ``R(u) = 0`` at one load factor.

Each iteration solves ``K Δu = -R``, and moves to ``u + α Δu``. A backtracking line search finds a
step length ``α ≤ 1`` that leaves the state admissible.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from .._types import Floats
from ..linalg.tangent import TangentSolver
from ..linalg.vectors import TINY, dot, norm
from .problem import Linearization, Problem, State, StepControl
from .shift import convexified
from .terms import DIVERGED, INADMISSIBLE, SINGULAR, Failure

_MAX_ITERATIONS = 25  # in one attempt; a smaller load step is the cheaper way from there on
_MAX_DESCENT_ITERATIONS = 100  # from a limit point, where no smaller load step is left to try
_MIN_STEP_LENGTH = 1 / 100  # at which the line search gives up
_STALLED = 1e-10  # steps this much below the first, and no longer shrinking, are round-off
_FIRST_STEPS = 3  # these set the norm that later steps must not double
_LOOSEST_TOLERANCE = 0.03  # the relative residual that an iterative linear solver may leave
# A Dirichlet increment strains one layer of nodes, so its force is the true one times the number of
# layers. With 3,000 layers, this fraction of it is as small as the loosest tolerance leaves.
_INCREMENT_TOLERANCE = 1e-5
EASY = 6  # iterations, after so few of which the next step is made bolder
# Springs, as shares of the stiffness of a cell: from those of a compact body's soft modes down to
# those of a slender one's, and at most as stiff as the cells.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING, _DAMPING_RATIO = 1e-3, 1e-7, 1.0, 8
_MAX_STAGES = 60  # a body that has not come to rest by then is sliding away
_MARGIN = 3  # the last linear solve aims this many times below Newton's tolerance


class Predictor(NamedTuple):
    """The first Newton step of a load step. Its tangent is not kept, to save memory.

    Attributes:
        stiffness: The stiffness along the step, ``Δuᵀ K Δu``.
        is_smooth: Whether no inequality constraint is active.
    """

    step: Floats
    stiffness: float
    is_smooth: bool


@dataclass(frozen=True)
class LoadStep(Generic[State]):
    """A converged load step.

    Attributes:
        load_factors: The load factors at its start and its end.
        states: The equilibria at its start and its end.
        equations: The linearization at its end.
        correction: The last Newton step, or zero if none was needed.
    """

    load_factors: tuple[float, float]
    states: tuple[State, State]
    predictor: Predictor
    equations: Linearization[State]
    correction: Floats


class Newton(Generic[State]):
    """Finds the equilibrium at one load factor from that at another.

    Attributes:
        iterations: The count of iterations so far, those of abandoned attempts too.
        patience: The iterations that the last attempt was allowed beyond a smooth problem's.
    """

    def __init__(self, problem: Problem[State], solver: TangentSolver, tolerance: float) -> None:
        self.problem, self.solver, self.tolerance = problem, solver, tolerance
        self.iterations = self.patience = 0
        self.on_iteration: Callable[[int], None] = lambda count: None

    def attempt(
        self, start: State, load_factor: float, target: float, descend: bool = False
    ) -> LoadStep[State] | Failure:
        """The load step from the equilibrium ``start`` at ``load_factor`` to that at ``target``.

        Args:
            descend: Whether to shift each tangent until it is positive definite, so that every
                step lowers the energy. That carries a snap-through on from a limit point. A problem
                that can be damped is relaxed in that way instead.
        """
        found = self._relaxed(start, load_factor, target) if descend else None
        found = found or self._iterated(start, load_factor, target, descend)
        if isinstance(found, Failure):
            return found
        return replace(found, states=(start, self.problem.accepted(found.states[1], target)))

    def _relaxed(
        self, start: State, load_factor: float, target: float
    ) -> LoadStep[State] | Failure | None:
        """The load step in stages, each with springs to the one before; None if it has no springs.

        That is a viscous motion, which comes to rest. The last stage has no springs.
        """
        controls, damping = self.problem.step_controls(self.solver), _FIRST_DAMPING
        first = start.dofs
        for _ in range(_MAX_STAGES):
            if np.abs(start.dofs - first).max() > self.problem.size:
                break
            damped = next(filter(None, (c.damped(start, damping) for c in controls)), None)
            if damped is None:
                return None
            before = self.iterations
            found = self._iterated(damped, load_factor, target, descend=False)
            if isinstance(found, Failure):
                if found.remedy or damping > _MOST_DAMPING:
                    return found
                damping = _DAMPING_RATIO * max(damping, _LEAST_DAMPING)
            elif not damping:
                return found
            else:
                start, is_easy = found.states[1], self.iterations - before <= EASY
                damping /= _DAMPING_RATIO if is_easy else 2
                damping *= damping > _LEAST_DAMPING
        return DIVERGED

    def _iterated(
        self, start: State, load_factor: float, target: float, descend: bool
    ) -> LoadStep[State] | Failure:
        state, equations = start, self.problem.equations(start, target)
        if isinstance(equations, Failure):
            return equations
        controls = self.problem.step_controls(self.solver)
        history = _History(equations, controls, descend)
        self.patience = sum(control.patience for control in controls)

        while True:
            if self.has_converged(equations, history.step_norms):
                renewals = (control.renewed(state, equations, target) for control in controls)
                renewed = next(filter(None, renewals), None)
                if renewed is None:
                    break
                if isinstance(renewed, Failure):
                    return renewed
                state, equations = renewed, self.problem.equations(renewed, target)
                if isinstance(equations, Failure):
                    return equations
                history.renew()
                continue
            if failure := history.failure(equations):
                return failure

            step = self._newton_step(equations, controls, descend)
            if step is None:
                return SINGULAR
            history.record(equations, step)

            state_at, max_length = equations.along(step), equations.max_step_length(step)
            del equations  # so that two tangents never take memory at once
            found = self._line_search(state_at, max_length, target)
            if isinstance(found, Failure):
                return found
            state, equations = found
            del found

        states = start, state
        return LoadStep((load_factor, target), states, history.predictor, equations, history.last)

    def has_converged(self, equations: Linearization[State], step_norms: list[float]) -> bool:
        """Whether the residual meets the tolerance, or the steps so far have sunk to round-off."""
        if equations.dirichlet_increment.any() or equations.unconverged:
            return False
        if len(step_norms) > 2 and step_norms[-2] / 2 < step_norms[-1] < _STALLED * step_norms[0]:
            return True
        residual = np.abs(equations.constraint_map.restrict(equations.residual))
        # Round-off excuses a residual only once a step has been taken: tiny loads count too.
        if step_norms:
            noise = equations.constraint_map.restrict_bounds(equations.noise)
            residual = np.maximum(residual - noise, 0)
        return norm(residual) <= self.tolerance * equations.scale

    def count_iteration(self) -> None:
        self.iterations += 1
        self.on_iteration(self.iterations)

    def _newton_step(
        self, equations: Linearization[State], controls: Sequence[StepControl[State]], descend: bool
    ) -> Floats | None:
        """The solution of ``K Δu = -R`` with its Dirichlet increment; None if ``K`` is singular."""
        if descend:
            equations = convexified(equations, self.solver)
        rhs = equations.rhs
        tolerance = self._forcing_term(equations, rhs)
        step = self.solver.solve(equations, rhs, tolerance)
        self.count_iteration()
        if step is None:
            return None
        for control in controls:
            step = control.controlled(equations, step, tolerance)
        return step + equations.dirichlet_increment

    def _forcing_term(self, equations: Linearization[State], rhs: Floats) -> float:
        """The loosest relative tolerance of a linear solve that keeps the convergence quadratic."""
        restrict = equations.constraint_map.restrict
        # A condensed penalty's force is no measure of the forces at stake. Nor is the force of a
        # Dirichlet increment: the step must spread that, or it crushes the first layer of nodes.
        residual = norm(restrict(equations.residual))
        increment = norm(restrict(equations.condensed_residual + rhs))
        relative = max(residual / max(equations.scale, TINY), TINY)
        to_finish = self.tolerance / _MARGIN / relative
        reduction = min(_LOOSEST_TOLERANCE, max(relative, to_finish))
        allowed = reduction * residual + _INCREMENT_TOLERANCE * increment
        return allowed / max(norm(restrict(rhs)), residual, increment, TINY)

    def _line_search(
        self, state_at: Callable[[float], State], length: float, load_factor: float
    ) -> tuple[State, Linearization[State]] | Failure:
        """Halves the step length until the state is admissible, and linearizes there."""
        while True:
            state = state_at(length)
            equations = self.problem.equations(state, load_factor)
            if not isinstance(equations, Failure):
                return state, equations
            length /= 2
            if equations is not INADMISSIBLE or length < _MIN_STEP_LENGTH:
                return equations


class _History(Generic[State]):
    """The Newton steps of one attempt, which tell when to give it up."""

    def __init__(
        self, first: Linearization[State], controls: Sequence[StepControl[State]], descends: bool
    ) -> None:
        self.step_norms = list[float]()
        self.last: Floats = np.zeros(len(first.residual))
        self.predictor = Predictor(self.last, 0, not first.active_constraints)
        patience = sum(control.patience for control in controls)
        self._controls, self._may_grow = controls, descends or patience > 0
        self._allowed = patience + (_MAX_DESCENT_ITERATIONS if descends else _MAX_ITERATIONS)
        self._limit = self._allowed

    def renew(self) -> None:
        """Allows as many iterations again, since the equations have changed."""
        self._limit, self._may_grow = len(self.step_norms) + self._allowed, True

    def record(self, equations: Linearization[State], step: Floats) -> None:
        if not self.step_norms:
            stiffness = dot(step, equations.times(step))
            self.predictor = self.predictor._replace(step=step, stiffness=stiffness)
        self.step_norms.append(norm(step))
        self.last = step

    def failure(self, equations: Linearization[State]) -> Failure | None:
        """Why to stop at these unconverged equations, if so. Progress earns one more iteration."""
        norms = self.step_norms
        if len(norms) > _FIRST_STEPS:
            if not self._may_grow and norms[-1] > 2 * max(norms[:_FIRST_STEPS]):
                return DIVERGED
            if norms[-1] < norms[-2]:
                self._limit += any(control.has_progressed(equations) for control in self._controls)
        return (equations.unconverged or DIVERGED) if len(norms) == self._limit else None
