"""The one place that chooses the back end and the linear solver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .._runtime.communicator import SERIAL, Communicator
from .._runtime.memory import memory_limit
from .._types import Indices, Mask, Pattern
from .amg.multigrid import is_available
from .amg.solver import MultigridSolver
from .direct.band import MAX_BANDWIDTH
from .direct.reused_factors import Factorization, ReusedFactors, SaddleFactors
from .direct.solver import DirectSolver, UserSolver
from .saddle_point import SaddlePointSolver
from .tangent import PatternSolver, TangentSolver
from .two_level.solver import TwoLevelSolver

BackendName = Literal["plain", "compiled"]
SolverName = Literal["direct", "reused factors", "multigrid", "two levels", "petsc"]

# By dimension, the DOFs up to which NumPy's few milliseconds for a tangent weigh less than numba's
# hundreds to load, and its many seconds to compile.
_PLAIN_UP_TO = {2: 2_500, 3: 1_200}
_REUSED_FROM = 4_000  # DOFs; below, a factorization costs less than the iterations that save it
_MULTIGRID_FROM = {2: 100_000, 3: 10_000}  # DOFs from which it is faster than reused factors
_LATER_IF_STIFF = 2.5  # with nearly incompressible cells or contact, which take more iterations
# DOFs of the second order in 3D. Below, factors are as fast. Above, a compressible body is left to
# multigrid, whose cost grows more slowly than that of the coarse level's factors.
_TWO_LEVELS_FROM, _TWO_LEVELS_UP_TO = 20_000, 200_000
_ON_EDGES = 0.8  # of the DOFs, as on tetrahedra. With fewer, multigrid wins at any size


@dataclass(frozen=True)
class Options:
    """Overrides the choice, so that a test or a benchmark can run any method on any mesh.

    Attributes:
        coarsest: The DOFs from which multigrid makes no coarser level. Their factors cost little
            beside a sweep on the finest level.
        max_iterations_per_digit: Above that rate, multigrid gives way to factors. By default it
            depends on the size of the problem.
        max_bandwidth: The most entries below the diagonal for a banded factorization; -1 for none.
        memory: The bytes within which factors are planned. By default, all that the process has.
    """

    backend: BackendName | None = None
    solver: SolverName | None = None
    coarsest: int = 3_000
    max_iterations_per_digit: float | None = None
    max_bandwidth: float = MAX_BANDWIDTH
    memory: float | None = None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """A block in which solids are made and solved with these options."""
        token = _OPTIONS.set(self)
        try:
            yield
        finally:
            _OPTIONS.reset(token)


_OPTIONS = ContextVar("the options in use", default=Options())  # noqa: B039  (it is frozen)


class Traits(NamedTuple):
    """What the choice depends on. The back end depends on the first four alone.

    Attributes:
        degree: The polynomial degree of the element.
        high_contrast: Whether stiffnesses differ so much that factors need double precision.
        volume_contrast: The largest ``κ / μ`` of a nearly incompressible material, or else 1.
        is_mixed: Whether a continuous pressure makes the system a saddle-point one.
        has_penalty: Whether a penalty may hold some DOFs, as in contact.
        for_continuation: Whether a path needs the inertia of every tangent, and exact solves.
        backend: The one that the body's terms have been built for, once they have.
        edges: The vertices ``(2, count)`` of the mesh's edges, for ``ElementVEM2`` in 3D.
    """

    dofs: int
    dim: int
    degree: int
    comm: Communicator
    high_contrast: bool = False
    volume_contrast: float = 1.0
    is_mixed: bool = False
    has_penalty: bool = False
    for_continuation: bool = False
    user_solver: UserSolver | None = None
    backend: BackendName | None = None
    edges: Indices | None = None

    @property
    def is_stiff(self) -> bool:
        return self.high_contrast or self.has_penalty


class Methods(NamedTuple):
    """The chosen methods. ``factorization`` is for reused factors, multigrid's fallback too."""

    backend: BackendName
    solver: SolverName
    factorization: Factorization


def choose(traits: Traits) -> Methods:
    """The fastest methods for a problem. ``docs/linear-solvers.md`` has them as a table."""
    options, dim, dofs = _OPTIONS.get(), traits.dim, traits.dofs
    # In 2D, factors are so cheap that multigrid wins on easy problems only.
    suits_multigrid = not traits.is_stiff or (
        dim == 3 and (traits.degree == 1 or not traits.high_contrast)
    )
    pays_multigrid = dofs >= _MULTIGRID_FROM[dim] * (_LATER_IF_STIFF if traits.is_stiff else 1)
    may_iterate = not (traits.for_continuation or traits.user_solver or traits.is_mixed)

    solver: SolverName
    if traits.comm is not SERIAL:
        solver = "petsc"
    elif options.solver is not None and (may_iterate or options.solver != "multigrid"):
        solver = options.solver
    elif suits_multigrid and pays_multigrid and may_iterate and is_available():
        solver = "multigrid"
    else:
        solver = "reused factors" if dofs >= _REUSED_FROM else "direct"

    # The plain back end's tangents leave out their zeros, so only the direct solver takes them.
    is_small = dofs <= _PLAIN_UP_TO[dim] and solver == "direct"
    backend = traits.backend or options.backend or ("plain" if is_small else "compiled")
    if solver == "petsc":  # the direct solver would take one rank's part for the whole tangent
        backend = "compiled"
    elif backend == "plain":
        solver = "direct"

    factorization: Factorization = "double"
    if not traits.for_continuation and (dim == 2 or traits.is_mixed or not traits.is_stiff):
        factorization = "cholesky" if dim == 2 else "single"
    return Methods(backend, solver, factorization)


def tangent_solver(
    traits: Traits, free: Mask, pattern: Callable[[], Pattern] | None, graph: Callable[[], Pattern]
) -> TangentSolver:
    """The chosen solver for tangents with the ``free`` DOFs.

    Args:
        pattern: Gives the mesh's sparsity pattern; None if multipoint constraints change that.
        graph: Gives the pattern of the blocks, one for each pair of neighbouring nodes.
    """
    methods, options = choose(traits), _OPTIONS.get()

    def make(free: Mask, pattern: Pattern | None) -> TangentSolver:
        return _solver(traits, methods, options, free, pattern and (lambda: pattern), graph)

    if traits.is_mixed:
        solver: TangentSolver = SaddlePointSolver(make, traits.volume_contrast)
    else:
        solver = _solver(traits, methods, options, free, pattern, graph)
    edges, limit = traits.edges, options.max_iterations_per_digit
    if methods.solver == "petsc":
        from .petsc.solver import PetscSolver  # PETSc is an extra

        stiffness = traits.is_stiff, traits.volume_contrast
        return PetscSolver(traits.comm, solver, graph(), traits.dim, *stiffness, edges)
    if edges is None or not _suits_two_levels(traits, methods, options, edges.shape[1]):
        return solver
    return TwoLevelSolver(solver, graph(), edges, traits.volume_contrast, limit)


def _suits_two_levels(traits: Traits, methods: Methods, options: Options, edges: int) -> bool:
    """Whether to try them before the chosen solver."""
    if traits.for_continuation or traits.user_solver or methods.solver == "direct":
        return False
    if options.solver is not None:
        return options.solver == "two levels"
    is_cheap = traits.dofs <= _TWO_LEVELS_UP_TO and 3 * edges >= _ON_EDGES * traits.dofs
    return traits.dofs >= _TWO_LEVELS_FROM and (is_cheap or traits.is_mixed)


def _solver(
    traits: Traits,
    methods: Methods,
    options: Options,
    free: Mask,
    pattern: Callable[[], Pattern] | None,
    graph: Callable[[], Pattern],
) -> TangentSolver:
    dim, contrast = traits.dim, traits.volume_contrast
    common = free, dim, traits.user_solver, traits.for_continuation
    if methods.solver in ("direct", "petsc"):  # PETSc falls back on it
        return TangentSolver(DirectSolver(*common, options.max_bandwidth), contrast)

    memory = options.memory or memory_limit()

    def reused_factors(pattern: Pattern) -> ReusedFactors:
        kind = SaddleFactors if traits.is_mixed and not traits.for_continuation else ReusedFactors
        return kind(*common, pattern, methods.factorization, traits.is_stiff, memory)

    multigrid = None
    if methods.solver == "multigrid":
        limit = options.max_iterations_per_digit
        multigrid = MultigridSolver(graph(), dim, options.coarsest, limit, memory)
    return PatternSolver(reused_factors, pattern and pattern(), multigrid, contrast)
