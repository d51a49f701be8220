"""GMRES for the tangents of one large solve. What it cannot do is left to factors."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..._types import Floats, Indices, Pattern
from ..krylov import Outcome, Result, gmres
from ..residuals import FINEST, SLACK
from ..system import LinearSystem
from ..tangent import TangentSolver
from ..vectors import norm
from .cycle import CoarseSpace, Cycle
from .stability import NO_MODE_LEFT, spares_negative_modes
from .system import MixedSystem

# A first factorization costs about one iteration for so many nodes in a cross-section.
_NODES_PER_ITERATION = 5
# Later ones cost half. They are left alone if cheaper than a new cycle and an easy solve.
_FEWEST = 80  # iterations
_BEST_RATE, _HOPELESS_RATE = 2, 100  # a rate is a count of iterations per digit
_WARM_UP = 1  # digits' worth of iterations before a residual drops
_STALE = 2  # times the rate of a new cycle, at which it pays to build another
_NEARBY = 0.03  # a relative change of the tangent, up to which the old cycle is worth a try
_LOOSEST = 1e-3  # of the residual in energy, in which no stiff part hides the soft ones
_MAX_ROUNDS = 4  # of GMRES, each on the true residual of those before; one or two are usual
_PATIENCE = 4  # times as many solves are left to factors after a failure; as many successes undo it
_MAX_FAILURES = 5  # where no factors fit; each has halved the load step


class TwoLevelSolver(TangentSolver):
    """Solves by GMRES with a ``Cycle``, which is reused for as long as it converges well.

    Args:
        factors: The solver that takes over. For a compressible body it may try multigrid first.
        graph: The pattern of the tangent's blocks.
        edges: The vertices ``(2, count)`` between which each of the later nodes lies.
        highest_rate: The iterations per digit at which it gives up. With None, it does so
            once a solve has cost as much as a factorization.
    """

    def __init__(
        self,
        factors: TangentSolver,
        graph: Pattern,
        edges: Indices,
        contrast: float,
        highest_rate: float | None,
    ) -> None:
        super().__init__(None, contrast)
        self._factors, self._graph, self._edges = factors, graph, edges
        self._highest_rate, self._rate = highest_rate, float(_HOPELESS_RATE)
        self._budget = _cross_section(graph) / _NODES_PER_ITERATION
        self._failures = 0.0
        self._pause = math.inf if highest_rate is None and self._budget < _FEWEST else 0  # solves
        self._space: CoarseSpace | None = None
        self._cycle: Cycle | None = None
        self._built_for: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def solve(self, system: LinearSystem, rhs: Floats, tolerance: float) -> Floats | None:
        if self._pause:
            self._pause -= 1
        elif (step := super().solve(system, rhs, tolerance)) is not None:
            self._failures = max(self._failures - 1 / _PATIENCE, 0)
            return step
        else:
            # One failure may be a stray iterate's. After more, it waits ever longer to try again.
            self._failures += 1
            self._pause = round(_PATIENCE ** (self._failures - 1)) - 1
            self._cycle = self._space = None  # which leaves their memory to the factors
        try:
            return self._factors.solve(system, rhs, tolerance)
        except MemoryError:
            if self._gives_up_later():
                return self.solve(system, rhs, tolerance)
            if self._failures >= _MAX_FAILURES:
                raise
            return None  # a smaller load step may have an easier tangent

    def solve_reduced(self, system: LinearSystem, b: Floats, tolerance: float) -> Floats | None:
        """The solution to the relative ``tolerance``, by the true residual; None if it fails."""
        if not b.any():
            return b
        mixed, u, residual = MixedSystem(system, self._graph), np.zeros(len(b)), b
        # A penalty's forces are large stiffnesses times tiny gaps.
        aim = norm(b) * (FINEST if system.layout.has_penalty else max(tolerance, FINEST))
        for cycle, is_new in self._cycles(system, mixed):
            for _ in range(_MAX_ROUNDS):
                change, outcome = self._correction(mixed, cycle, is_new, residual, aim)
                u += change
                residual = b - mixed.forces(u)
                if not np.isfinite(residual).all():
                    return None
                if outcome is not Outcome.CONVERGED:
                    break
                if norm(residual) <= max(SLACK * aim, mixed.round_off(u)):
                    return u
            del cycle
        return None

    def _correction(
        self, mixed: MixedSystem, cycle: Cycle, is_new: bool, forces: Floats, aim: float
    ) -> tuple[Floats, Outcome]:
        """The displacement under the forces, with a residual of about ``aim``.

        Forces of the size of κ come from pressures, and an error of volume makes such forces. So
        GMRES gets the forces without those pressures, and its volumes are put right afterwards.
        """
        start = np.append(0 * forces, cycle.balancing_pressures(mixed, forces))
        rest = cycle.weights * (np.pad(forces, (0, len(start) - len(forces))) - mixed.times(start))
        stiffness = mixed.diagonal.sum() / mixed.free.sum()  # over which GMRES spreads its residual
        tolerance = min(max(aim / math.sqrt(stiffness) / norm(rest), FINEST), _LOOSEST)
        found = self._iterated(mixed, cycle, is_new, rest, tolerance)
        return cycle.with_exact_volumes(mixed, start + found.x), found.outcome

    def _iterated(
        self, mixed: MixedSystem, cycle: Cycle, is_new: bool, b: Floats, tolerance: float
    ) -> Result:
        def times(x: Floats) -> Floats:
            return cycle.weights * mixed.times(x)

        def inverse(y: Floats) -> Floats:
            return cycle(np.divide(y, cycle.weights, out=0 * y, where=cycle.weights > 0))

        digits = _WARM_UP - math.log10(tolerance)
        rate = self._highest_rate
        limit = self._budget if rate is None else rate * digits
        if not is_new:
            limit = min(limit, _STALE * self._rate * digits)
        found = gmres(times, b, tolerance, math.ceil(limit), inverse)
        if is_new:
            self._rate = max(found.iterations / digits, _BEST_RATE)
        return found

    def _cycles(self, system: LinearSystem, mixed: MixedSystem) -> Iterator[tuple[Cycle, bool]]:
        """Yields the old cycle if it may serve, and then a new one, each with whether it is new."""
        if self._space is None or not np.array_equal(self._space.free, mixed.free):
            self._cycle = None
            self._space = CoarseSpace(self._edges, mixed, system.layout.positions())
        # The rows of B turn with the body, and the diagonal shows a penalty or a shift.
        marks = system.mixed.rows.data if system.mixed else np.empty(0), mixed.diagonal
        if self._cycle and all(
            norm(new - old) <= _NEARBY * norm(old)
            for new, old in zip(marks, self._built_for, strict=True)
        ):
            yield self._cycle, False
        self._cycle = None  # so that two never take memory at once
        with suppress(RuntimeError, MemoryError):
            self._cycle, self._built_for = Cycle(mixed, self._space), marks
        if self._cycle:
            yield self._cycle, True

    def can_judge(self, system: Callable[[], LinearSystem]) -> bool:
        return True

    def is_definite(self, system: LinearSystem) -> bool:
        """GMRES can only show that it is. Factors decide the rest."""
        if not self._pause and self._proves_definite(system):
            return True
        try:
            return self._factors.is_definite(system)
        except MemoryError:
            if self._gives_up_later() and self._proves_definite(system):
                return True
            raise

    def _gives_up_later(self) -> bool:
        """Whether it had more iterations to allow. Where no factors fit, a slow solve must do."""
        had_more, self._pause = self._highest_rate is None, 0
        if had_more:
            self._highest_rate, self._failures = _HOPELESS_RATE, 0
        return had_more

    def _proves_definite(self, system: LinearSystem) -> bool:
        mixed = MixedSystem(system, self._graph)
        for cycle, is_new in self._cycles(system, mixed):
            if cycle.is_stable:
                load = np.random.default_rng(0).normal(size=len(cycle.weights))
                load *= cycle.weights > 0
                found = self._iterated(mixed, cycle, is_new, load, NO_MODE_LEFT / norm(load))
                is_small = found.outcome is Outcome.CONVERGED
                if is_small and all(map(spares_negative_modes, found.hessenbergs)):
                    return True
            del cycle
        return False

    def index(self, system: LinearSystem) -> int | None:
        return self._factors.index(system)


def _cross_section(graph: Pattern) -> float:
    """The mean count of nodes in the layers of cells from one end of the body to the other."""
    starts, neighbours = graph
    matrix, end = csr_matrix((np.ones(len(neighbours)), neighbours, starts)), 0
    for _ in range(2):  # the node that is farthest from any other is at an end
        layers = np.nan_to_num(dijkstra(matrix, indices=end), posinf=0)
        end = int(layers.argmax())
    return float(len(layers) / (1 + layers[end]))
