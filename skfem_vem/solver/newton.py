"""Newton's method, with load steps that it chooses and cuts itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._types import Array, Sparse
from .linear import LinearSolver
from .vectors import norm

_MAX_ITERATIONS = 25  # in one attempt at a load step
_SMALLEST_STEP = 1e-4
_SMALLEST_DAMPING = 1 / 100
_MAX_ATTEMPTS = 200  # that fail, in one solve
_MAX_AUGMENTATIONS = 40
_STALLED = 1e-10  # steps this much below the first, and no longer shrinking, are round-off


@dataclass
class Linearization:
    """Attributes:
    residual: The unbalanced force.
    tangent: Its derivative, always with the same sparsity pattern.
    scale: The size of the forces that are being balanced.
    noise: The round-off in each entry of the residual.
    """

    residual: Array
    tangent: Sparse
    scale: float
    noise: Array
    symmetric: bool = True


class Problem(Protocol):
    """Equations ``R(state, load) = 0`` for ``0 ≤ load ≤ 1``. States are never changed in place."""

    free: Array

    def linearize(self, state: Any, load: float) -> Linearization | None:
        """None if the state is inadmissible."""

    def lag(self, state: Any, load: float) -> Array:
        """What the prescribed unknowns still have to move; zero on the free ones."""

    def safe_share(self, state: Any, step: Array) -> float:
        """How much of the Newton ``step`` can be trusted, at most 1."""

    def advanced(self, state: Any, step: Array, share: float) -> Any:
        """The state after ``share`` of the Newton ``step``."""

    def augmented(self, state: Any, load: float) -> Any:
        """A converged state with better multipliers, or None if its constraints hold."""


class Newton:
    """Follows a problem from load 0 to load 1.

    Attributes:
        iterations: The linear solves so far, those of abandoned steps too.
        last: The linearization at the last converged state.
        obstacle: Why the last abandoned step failed.
    """

    def __init__(self, problem: Problem, solver: LinearSolver, tolerance: float) -> None:
        self.problem, self.solver, self.tolerance = problem, solver, tolerance
        self.iterations = 0
        self.last: Linearization | None = None
        self.obstacle = ""
        self.on_iteration: Callable[[int], None] = lambda count: None

    def path(self, state: Any, steps: int) -> Iterator[tuple[float, Any]]:
        """Converged states, among them those at ``k / steps``. Ends early if it is stuck."""
        load, increment, failures = 0.0, 1 / steps, 0
        for station in np.arange(1, steps + 1) / steps:
            while load < station:
                # Leave no stub of a step before the station.
                target = station if load + 1.25 * increment >= station else load + increment
                before = self.iterations
                reached = self._equilibrium(state, target)
                if reached is None:
                    increment, failures = (target - load) / 2, failures + 1
                    if increment < _SMALLEST_STEP / steps or failures > _MAX_ATTEMPTS:
                        return
                    continue
                increment = max(increment, target - load) * (
                    2 if self.iterations - before <= 6 else 1
                )
                load, state = float(target), reached
                yield load, state

    def _equilibrium(self, state: Any, load: float) -> Any:
        for _ in range(_MAX_AUGMENTATIONS):
            state = self._iterate(state, load)
            better = None if state is None else self.problem.augmented(state, load)
            if better is None:
                return state
            state = better
        return self._failed("the contact forces did not settle")

    def _failed(self, cause: str) -> Any:
        self.obstacle = cause
        return None

    def _iterate(self, state: Any, load: float) -> Any:
        problem, free = self.problem, self.problem.free
        self.last = None
        current, sizes = problem.linearize(state, load), list[float]()
        for iteration in range(_MAX_ITERATIONS + 1):
            if current is None:
                return self._failed("a cell would turn inside out, or the energy is not finite")
            lag = problem.lag(state, load)
            # Round-off excuses a residual only once a step has been taken: tiny loads count too.
            excess = np.maximum(np.abs(current.residual) - bool(iteration) * current.noise, 0)
            error = norm(excess[free])
            stalled = len(sizes) > 2 and sizes[-2] / 2 < sizes[-1] < _STALLED * sizes[0]
            if (stalled or error <= self.tolerance * current.scale) and not lag.any():
                self.last = current
                return state
            if iteration == _MAX_ITERATIONS or (len(sizes) > 3 and sizes[-1] > 2 * max(sizes[:3])):
                break
            rhs = -(current.residual + current.tangent @ lag) if lag.any() else -current.residual
            step = self.solver.solve(
                current.tangent, rhs, self._forcing(rhs, current), current.symmetric
            )
            self.iterations += 1
            self.on_iteration(self.iterations)
            if step is None:
                return self._failed("the tangent is singular")
            step += lag
            sizes.append(norm(step))
            share, current = 2 * problem.safe_share(state, step), None
            while current is None and share > _SMALLEST_DAMPING:
                share /= 2
                trial = problem.advanced(state, step, share)
                current = problem.linearize(trial, load)
            if current is not None:
                state = trial
        return self._failed("Newton's method did not converge")

    def _forcing(self, rhs: Array, current: Linearization) -> float:
        """How well to solve: as well as keeps the convergence quadratic, and no better."""
        relative = norm(rhs[self.problem.free]) / max(current.scale, 1e-300)
        return float(min(0.03, max(relative, 0.3 * self.tolerance / max(relative, 1e-300))))
