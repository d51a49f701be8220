"""The two solution procedures, load stepping and path following, with their warnings."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._progress import progress_bar
from .._types import Floats
from ..conditions.contact.stiffening import TOLERATED
from ..discretization.regions import Region
from ..linalg.direct.solver import UserSolver
from ..linalg.tangent import TangentSolver
from ..linalg.vectors import norm
from ..model.model import Model
from ..nonlinear.continuation.path import Continuation
from ..nonlinear.load_steps import LoadStepper
from ..nonlinear.newton import Newton
from ..nonlinear.snap_through import SnapThroughTest
from ..results.snapshot import Snapshot, is_stable
from . import diagnostics
from .time_steps import TimeStepper, needs_time_steps

DEFAULT_TOLERANCE = 1e-10  # Newton's method is quadratic, so the last digits cost one iteration
_LOAD_BAR = "load {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_CRITICAL_ACCURACY = 1e-3  # of a critical load: how well the manual says that it is located
_FEEBLE = 1e-4  # of the stiffness of cells: springs that outweigh the bumps of a faceted surface
_PATH_BAR = "path: {n} steps, {elapsed}{postfix}"


@dataclass
class LoadHistory:
    """The outcome of load stepping.

    Attributes:
        history: The converged states, from the start on.
        warnings: What the user should know of them.
        failure: Why the last one does not bear the full load, if it does not.
    """

    history: list[Snapshot]
    warnings: list[str] = field(default_factory=list)
    failure: str = ""


def solve_in_steps(
    model: Model,
    regions: list[Region],
    steps: int = 1,
    tolerance: float = DEFAULT_TOLERANCE,
    user_solver: UserSolver | None = None,
    progress: bool | None = False,
) -> LoadHistory:
    """Takes the model from load factor 0 to 1, by Newton's method in each load step."""
    solver = model.linear_solver(user_solver)
    newton = Newton(model, solver, tolerance)
    at_start = partial(model.linearize, model.initial, 0)
    solver.prepare(at_start)
    # Like the stability, jumps are judged with the built-in solver, if that can be used.
    judge = solver if user_solver is None else model.linear_solver()
    judges = judge is solver or judge.can_judge(at_start)
    jumps = SnapThroughTest(model, judge if judges else solver)
    history = [Snapshot(model, regions, model.initial, 0.0, 0)]
    in_time = needs_time_steps(model, regions)
    stepper = TimeStepper(newton, jumps, history[0]) if in_time else LoadStepper(newton, jumps)
    with progress_bar(progress, transient=True, total=1, bar_format=_LOAD_BAR, miniters=0) as bar:

        def show(iterations: int) -> None:
            bar.set_postfix_str(f"{iterations} Newton iterations", refresh=False)
            bar.update(history[-1].load_factor - bar.n)

        newton.on_iteration = show
        for reached, state in stepper.path(model.initial, steps):
            history.append(Snapshot(model, regions, state, reached, newton.iterations))

    last, result = history[-1], LoadHistory(history, model.supports.warnings)
    last.iterations = newton.iterations
    if stepper.doubt:
        result.warnings.append(diagnostics.lost_in_round_off(*stepper.doubt))
    if stepper.snaps:
        result.warnings.append(diagnostics.snapped(stepper.snaps))
    if last.load_factor < 1:
        result.failure = diagnostics.stopped(model, last.state, last.load_factor, stepper.failure)
        solver.close()
        return result
    model.supports.check_agreement(last.state.dofs, 1)
    result.warnings += diagnostics.solution_warnings(last)
    try:
        # Without an iteration, the last tangent still has the start's guess of the pressure.
        equations = stepper.last if newton.iterations else None
        last.stable = is_stable(judge, equations or model.linearize(last.state, 1))
    except MemoryError:
        last.stable = None
        result.warnings.append(diagnostics.STABILITY_UNKNOWN)
    if last.stable is False and _is_neutral(model, judge, last):
        last.stable = None
    if last.stable is False:
        result.warnings.append(diagnostics.UNSTABLE)
    solver.close()
    return result


def _is_neutral(model: Model, solver: TangentSolver, last: Snapshot) -> bool:
    """Whether the state is stable but for a body that slides or rolls freely on another."""
    if model.barrier is None or not model.barrier.loose.any():
        return False
    springs = model.barrier.springs(_FEEBLE * model.barrier.loose)
    equations = model.linearize(last.state, 1).symmetric_part()
    return solver.is_definite(equations.plus(model.barrier.on_dofs(springs)))


class PathFollowing:
    """The path of equilibria of a model, by arc-length control. Refuses a constant model."""

    def __init__(
        self,
        model: Model,
        regions: list[Region],
        tolerance: float,
        progress: bool | None,
        earlier: Snapshot | None = None,
    ) -> None:
        if model.fluids or (model.barrier and model.barrier.has_friction):
            raise NotImplementedError(
                f"Solid.follow does not work with {'wetted_from' if model.fluids else 'friction'}, "
                "since the state then depends on the path. Use solve, which passes a snap too."
            )
        released = model.load_term.initial_residual.any()
        if not (
            model.changes_forces
            or model.changes_positions
            or model.internal_energy.changes
            or released
        ):
            raise ValueError(
                "Nothing changes with the load, so there is no path. Add a load, or move a support."
            )
        self.model, self._regions, self._progress = model, regions, progress
        self._newton = Newton(model, model.linear_solver(for_continuation=True), tolerance)
        self.continuation = Continuation(self._newton)
        self.start = Snapshot(model, regions, model.initial, 0.0, 0)
        if earlier and earlier.space is model.space and _has_same_dofs(earlier.model, model):
            self.start.neutral_modes = earlier.neutral_modes
        self._critical: list[Snapshot] = []
        self._last = self.start

    def states(self) -> Generator[Snapshot, None, None]:
        """The states after the start, until no step leads on."""
        model, newton, last = self.model, self._newton, self.start
        with progress_bar(self._progress, transient=True, bar_format=_PATH_BAR, miniters=0) as bar:

            def show(iterations: int) -> None:
                words = f"load {last.load_factor:.4g}, {len(self._critical)} critical"
                bar.set_postfix_str(f"{words}, {iterations} Newton iterations", refresh=False)
                bar.update(0)

            newton.on_iteration = show
            for point, mode in self.continuation.path(model.initial, last.neutral_modes):
                state = model.accepted(point.state, point.load_factor)
                model.supports.check_agreement(state.dofs, point.load_factor)
                last = Snapshot(
                    model, self._regions, state, float(point.load_factor), newton.iterations
                )
                last.neutral_modes = self.continuation.neutral_modes
                if point.equations.symmetric:
                    last.stable = point.index == 0
                if mode is not None:
                    last.mode = _scaled(model, mode)
                    self._critical.append(last)
                bar.update(1)
                self._last = last
                yield last

    def warnings(self) -> list[str]:
        """What the user should know of the path so far."""
        late = self.continuation.bias * self._biased_share()
        found = [diagnostics.found_late(late)] if late > _CRITICAL_ACCURACY else []
        found += map(diagnostics.stayed, self.continuation.stayed)
        if self.model.barrier:  # which keeps its stiffness, or the path would jump
            state, load_factor = self._last.state, self._last.load_factor
            stiffening = self.model.stiffening(self._newton.solver)
            error = stiffening.error(state, self.model.linearize(state, load_factor), load_factor)
            found += [diagnostics.too_soft(error)] if error > TOLERATED else []
        return found

    def _biased_share(self) -> float:
        """How much of the first critical state this path has added, which is all that it can bias.

        A loaded start may be soft because it is nearly critical, or has a neutral mode.
        """
        start = self.start.u
        if not start.any():
            return 1.0
        critical = self._critical[0].u if self._critical else start
        return norm(critical - start) / max(norm(critical), norm(start))


def _has_same_dofs(first: Model, second: Model) -> bool:
    return np.array_equal(first.supports.free, second.supports.free)


def _scaled(model: Model, mode: Floats) -> Floats:
    """The nodal part of a mode, scaled so that the node that moves most moves by 1."""
    nodal = model.by_node(mode)
    return (nodal / np.linalg.norm(nodal, axis=0).max()).T.ravel()
