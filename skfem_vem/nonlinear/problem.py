"""What the nonlinear solvers ask of a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from .._types import Floats, Sparse
from ..linalg.system import LinearSystem
from ..linalg.tangent import TangentSolver
from .terms import Failure, LinearTerm


class HasDofs(Protocol):
    @property
    def dofs(self) -> Floats: ...


State = TypeVar("State", bound=HasDofs)


@dataclass
class Linearization(LinearSystem, Generic[State]):
    """The sum of the ``terms`` near one state, for a load factor that it may not have reached yet.

    Attributes:
        residual: The sum of their forces, which the tangent is the derivative of.
        condensed_residual: The residual after the static condensation of their internal DOFs.
        scale: The size of the forces that are being balanced.
        dirichlet_increment: What the constrained DOFs still have to move.
        max_step_length: For a Newton step, the length up to which it can be trusted, at most 1.
        along: For a Newton step, the state as a function of the step length. It holds no tangent.
        times_accurately: A slower ``times``, with far less round-off for a smooth step.
        towards: The equations for another load factor, to first order, with this very tangent.
    """

    terms: Sequence[LinearTerm[object]]
    residual: Floats
    condensed_residual: Floats
    scale: float
    dirichlet_increment: Floats
    max_step_length: Callable[[Floats], float]
    along: Callable[[Floats], Callable[[float], State]]
    times_accurately: Callable[[Floats], Floats]
    towards: Callable[[float], "Linearization[State]"]

    @property
    def rhs(self) -> Floats:
        """The right-hand side for the Newton step, less its Dirichlet increment."""
        rhs = -self.condensed_residual
        return rhs - self.times(self.dirichlet_increment) if self.dirichlet_increment.any() else rhs

    @property
    def tangent_rate(self) -> Sparse | None:
        """The derivative of the tangent with respect to the load factor, unless that is zero."""
        rates = [term.tangent_rate for term in self.terms if term.tangent_rate is not None]
        return sum(rates[1:], rates[0]) if rates else None

    @property
    def active_constraints(self) -> int:
        return sum(term.active_constraints for term in self.terms)

    @property
    def unconverged(self) -> Failure | None:
        """The failure of the last term whose internal equations do not hold yet."""
        return next(filter(None, (term.unconverged for term in reversed(self.terms))), None)


class StepControl(Generic[State]):
    """A safeguard of the Newton steps in one attempt, such as a trust region.

    Attributes:
        patience: The iterations that it needs beyond a smooth problem's. The steps may then grow.
    """

    patience = 0

    def controlled(self, equations: Linearization[State], step: Floats, tolerance: float) -> Floats:
        """The step to take in place of the one that solves the equations to that tolerance."""
        return step

    def has_progressed(self, equations: Linearization[State]) -> bool:
        """Whether that step, which led to these equations, has earned one more iteration."""
        return False

    def renewed(
        self, state: State, equations: Linearization[State], load_factor: float
    ) -> State | Failure | None:
        """The converged state with new values of what it took as given; None if those stand."""
        return None

    def damped(self, state: State, damping: float) -> State | None:
        """The state with springs to where it is, of that share of the stiffness, if it can be."""
        return None


class Problem(Protocol[State]):
    """Equations ``R(state, load_factor) = 0``, which hold at 0. States never change in place."""

    @property
    def size(self) -> float:
        """The longest side of the body."""

    @property
    def stride(self) -> float:
        """The longest load step whose end tells by which way it was reached, as in a rotation."""

    def equations(self, state: State, load_factor: float) -> Linearization[State] | Failure:
        """The equations near ``state``, or why that state cannot be."""

    def accepted(self, state: State, load_factor: float) -> State:
        """A converged state, with the internal variables that the next load step starts from."""

    def step_controls(self, solver: TangentSolver) -> Sequence[StepControl[State]]:
        """New safeguards for one attempt."""

    def unbalanced(self, u: Floats, load_factor: float) -> Floats | None:
        """The part of the residual that ``u`` alone decides; None if ``u`` is inadmissible."""

    def dirichlet_increment(self, u: Floats, load_factor: float) -> Floats:
        """What the constrained DOFs of ``u`` have to move to reach that load factor."""

    def with_active_set(self, state: State, other: State, load_factor: float) -> State:
        """``state``, on its way to ``load_factor`` with the active constraints of ``other``."""

    def slack(self, before: State, after: State) -> float:
        """How much of a node's motion between two states may be due to the discretization.

        It is infinite if nothing else has changed. The way between them then means nothing.
        """

    def by_node(self, u: Floats) -> Floats:
        """A vector of DOFs as ``(dim, nodes)``."""
