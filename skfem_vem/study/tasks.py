"""What a worker does. It gets everything as arguments, and touches no file."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import cloudpickle

from .._types import Array
from ..geometry.location import as_points
from ..solid.lagrange_space import LagrangeSpace
from ..solid.solid import Solid
from .errors import Reference, closed_form_reference, discrete_reference, error_norms
from .problems import Q2, Problem, vector_basis

Task = tuple[Callable[..., Any], tuple[Any, ...]]
_MAX_QUEUED = 256  # each task holds a mesh and a reference


class Failure(str):
    """Why a task gave no result."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(f"{type(error).__name__}: {error}")


def solve_reference(problem: Problem, material: Any, level: int) -> Array:
    return problem.solve(Q2, level, material=material).u


def solve_case(
    problem: Problem,
    mesh: Any,
    order: int,
    material: Any,
    stabilization: Any,
    level: int | None,
    u: Array | None,
) -> dict[str, Any]:
    """The measurements of one case; ``u`` is the Q2 reference at ``level``, if there is one."""
    started = time.perf_counter()
    solid = Solid(vector_basis(mesh, order), material, stabilization, problem.kinematics)
    solution = solid.solve(*problem.conditions, progress=False)
    measured = {
        "seconds": time.perf_counter() - started,
        "unknowns": len(solution.u),
        "diameter": float(solid._space.outline.cells.diameters(solid._space.outline.p).mean()),
        "probe": problem.probed(solution),
        "iterations": solution.iterations,
        "stable": solution.stable,
    }
    reference: Reference | None = None
    if problem.exact is not None:
        reference = closed_form_reference(problem.exact, solid._space.size)
    elif u is not None and level is not None:
        space = LagrangeSpace(vector_basis(problem.mesh(Q2, level), 2), False)
        reference = discrete_reference(space, u)
    if reference is not None:
        probe = reference(as_points(problem.probe))[0][problem.component, 0]
        measured |= {"reference": float(probe), **error_norms(solution, reference)}
    return measured


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return Failure.of(error)


def _attempt_packed(packed: bytes) -> Any:
    return _attempt(*cloudpickle.loads(packed))


def outcomes(
    tasks: Iterator[tuple[Any, Task]], executor: Executor | None
) -> Iterator[tuple[Any, Any]]:
    """Each label with its task's result or ``Failure``, as they finish."""
    if executor is None:
        for label, task in tasks:
            yield label, _attempt(*task)
        return
    pending: dict[Future[Any], Any] = {}

    def finished(block: bool) -> Iterator[tuple[Any, Any]]:
        for future in wait(pending, None if block else 0, FIRST_COMPLETED).done:
            error = future.exception()  # a worker that died
            yield pending.pop(future), future.result() if error is None else Failure.of(error)

    try:
        for label, task in tasks:
            try:
                # The standard pickle cannot send the lambdas that problems are made of.
                pending[executor.submit(_attempt_packed, cloudpickle.dumps(task))] = label
            except Exception as error:
                yield label, Failure.of(error)
            yield from finished(block=len(pending) >= _MAX_QUEUED)
        while pending:
            yield from finished(block=True)
    finally:
        for future in pending:
            future.cancel()
