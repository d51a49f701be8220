"""The model of one solve: a sum of terms under constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.sparse import csr_matrix, vstack

from .._types import Floats, Mask
from ..assembly.cell_term import Inadmissible
from ..conditions.constraints.equations import InitialState, Rotation
from ..conditions.constraints.restraint import check_restraint, is_clamped
from ..conditions.constraints.supports import Supports
from ..conditions.contact.barrier import BarrierContact, ContactVariables, Pressed
from ..conditions.contact.reactions import Reactions
from ..conditions.contact.rough import tool_of
from ..conditions.contact.settling import Settling
from ..conditions.contact.sides import Tool
from ..conditions.contact.stiffening import Stiffening
from ..conditions.contact.surfaces import Surfaces
from ..conditions.contact.term import Multipliers, NodalContact
from ..conditions.contact.trust_region import TrustRegion
from ..conditions.loads.fluid import Flooded, Fluid
from ..conditions.loads.term import Loads, LoadTerm, ScaledLoads
from ..conditions.protocols import Obstacle, PlacedConditions
from ..discretization.quadrature import FacetQuadratureData
from ..discretization.space import Space
from ..linalg.choice import Traits, tangent_solver
from ..linalg.direct.solver import UserSolver
from ..linalg.tangent import TangentSolver
from ..nonlinear.problem import Linearization, StepControl
from ..nonlinear.terms import INADMISSIBLE, Failure, Term
from .internal_energy import InternalEnergy
from .linearized import MAX_ROTATION, Linearized, total
from .state import State


@dataclass(frozen=True)
class Start:
    """What a solve takes over from an earlier one.

    Attributes:
        u: The displacement at load factor 0.
        loads: The loads that act on the body there, each with its factor.
        contacts: The planes and balls that press on it. They go on from where they are.
        rotations: The rotation of each rigid part, which counts its whole revolutions.
        is_remeshed: Whether it is the solution under these very conditions, on another mesh.
        tools: Each ``Obstacle``, with the load factor that it has reached.
        pressed: The surfaces' pairs that press, with the shears that friction remembers.
        fluids: The fluids, with the facets that they wet.
        must_agree: As for ``InitialState``.
    """

    u: Floats
    loads: ScaledLoads = ()
    contacts: Sequence[Obstacle] = ()
    rotations: Sequence[tuple[Rotation, float]] = ()
    is_remeshed: bool = False
    tools: Sequence[tuple[Tool, float]] = ()
    pressed: Pressed | None = None
    fluids: Sequence[Flooded] = ()
    must_agree: bool = True


class Model:
    """The equations ``Σ term.force(u, t) = 0``, for all motions that the constraints allow.

    The body is at its start for the load factor ``t = 0``, and under the new conditions for
    ``t = 1``. This is the ``Problem`` that Newton's method solves: in each iteration it calls
    ``equations``, for which ``Linearized`` sums the terms' forces and tangents.

    Attributes:
        terms: The ``internal_energy``, the ``load_term``, the ``extra_terms`` such as springs, the
            ``fluids``, the ``barrier`` if there is one, and the nodal ``contacts``.
        placed: What each of the ``conditions`` has become.
        supports: The Dirichlet conditions and the multipoint constraints.
        initial: The state at the start.
    """

    def __init__(
        self,
        space: Space,
        internal_energy: InternalEnergy,
        placed: PlacedConditions,
        traits: Traits,
        start: Start,
    ) -> None:
        self.space, self.conditions, self.start = space, placed.conditions, start
        self.placed, self.loads = placed.items, Loads(space, placed.loads)
        initial = InitialState(start.u, start.rotations, (), self.loads.facets, start.must_agree)
        self.supports = Supports(space, placed.constraints, initial)

        self.internal_energy = internal_energy
        self.load_term = LoadTerm(self.loads, start.loads, self.supports.forces)
        self.extra_terms = placed.terms
        self.contacts = [
            NodalContact(space, obstacle, self.supports.mobility, start.u, start.contacts)
            for obstacle in placed.obstacles
            if not obstacle.friction
        ]
        self.fluids = placed.fluids
        for fluid in self.fluids:
            fluid.go_on_from(start.fluids)
        self._rough = [obstacle for obstacle in placed.obstacles if obstacle.friction]
        self.barrier = self._barrier(placed)
        terms = [internal_energy, self.load_term, *self.extra_terms, *self.fluids, self.barrier]
        self.terms = cast(list[Term[object]], [*filter(None, terms), *self.contacts])

        self._traits = traits._replace(has_penalty=bool(self.contacts or self.barrier))
        self._stop_rigid_motions()
        self.initial, self.load_term.initial_residual = self._initial_state()

    def _barrier(self, placed: PlacedConditions) -> BarrierContact | None:
        if not (placed.pairings or placed.tools or self._rough):
            return None
        space, start = self.space, self.start
        earlier = [(tool, 1.0) for tool in placed.tools] if start.is_remeshed else start.tools
        tools = [tool_of(obstacle, space, start.u, start.contacts) for obstacle in self._rough]
        tools += [tool.after(earlier) for tool in placed.tools]
        moduli, assembler = np.zeros(space.mesh.nelements), self.internal_energy.assembler
        for term in assembler.material_terms:
            for batch in term.batches:
                moduli[batch.cells] = term.law.moduli.E
        moduli *= assembler.material_fields.cell_factors(np.arange(len(moduli)))
        surfaces = Surfaces(space, placed.pairings, tools, moduli)
        return BarrierContact(surfaces, self.supports.mobility, start.u, start.pressed)

    def _stop_rigid_motions(self) -> None:
        """Refuses a free rigid motion, unless a constraint or contact can stop it."""
        supports, barrier = self.supports, self.barrier
        if not supports.multipoint and is_clamped(self.space, supports.free):
            return
        rows = self._restraints(self.start.u, [None] * len(self.terms), 0)
        optional = [group.matrix for group in supports.rigid_body_rows]
        try:
            supports.add_rigid_body_rows(check_restraint(self.space, rows, optional))
        except ValueError:
            if barrier is None or barrier.loose.any() or not (rows.nnz or barrier.surfaces.tools):
                raise
            barrier.loose = barrier.surfaces.meet_others() & (barrier.surfaces.owners < 0)
            if not barrier.loose.any():
                raise
            self._stop_rigid_motions()

    def _restraints(self, u: Floats, variables: Sequence[object], load_factor: float) -> csr_matrix:
        """The rows of the constraints and of the terms that resist a rigid motion."""
        rows = [self.supports.rows_at_rest()]
        for term, its_variables in zip(self.terms, variables, strict=True):
            if (found := term.restraints(u, its_variables, load_factor)) is not None:
                found.resize(found.shape[0], rows[0].shape[1])
                rows.append(found)
        return csr_matrix(vstack(rows))

    def _initial_state(self) -> tuple[State, Floats]:
        """The state at load factor 0, and the residual that the new conditions leave in it."""
        z, u = self.supports.start, self.start.u
        restrict = self.supports.constraint_map(z).restrict
        is_unstrained = not (z.any() or self.internal_energy.starts_grown)
        variables: list[object] = []
        residual: Floats = np.zeros(len(z))
        for term in self.terms:
            variables.append(term.initial_variables(u, restrict(residual)))
            if not (is_unstrained and term is self.terms[0]):  # which saves an assembly
                residual = total([residual, term.force(u, variables[-1], 0)], len(z))
        return State(z[: len(u)], z[len(u) :], tuple(variables)), restrict(residual)

    # The equations. ``Problem`` documents what the nonlinear solvers call.

    def linearize(self, state: State, load_factor: float) -> Linearization[State]:
        """The equations near a state. Raises ``Inadmissible``, which no converged state is."""
        parts = self.space, self.terms, self.extra_terms, self.supports
        return Linearized(*parts, state, load_factor).towards(load_factor)

    def equations(self, state: State, load_factor: float) -> Linearization[State] | Failure:
        try:
            equations = self.linearize(state, load_factor)
        except Inadmissible:
            return INADMISSIBLE
        if not np.isfinite(equations.scale):  # any residual would pass for small
            return INADMISSIBLE
        failures = (term.failure(equations.dirichlet_increment) for term in equations.terms)
        return next(filter(None, failures), equations)

    def accepted(self, state: State, load_factor: float) -> State:
        dt = load_factor - state.time
        new = [term.accepted(state.u, old, dt) for term, old in self._with_variables(state)]
        return replace(state, variables=tuple(new), time=load_factor)

    def unbalanced(self, u: Floats, load_factor: float) -> Floats | None:
        nodal = u[: len(self.start.u)]
        try:
            return total([term.force(nodal, None, load_factor) for term in self.terms], len(u))
        except Inadmissible:
            return None

    def dirichlet_increment(self, u: Floats, load_factor: float) -> Floats:
        return self.supports.dirichlet_increment(u, load_factor)

    def with_active_set(self, state: State, other: State, load_factor: float) -> State:
        triples = zip(self.terms, state.variables, other.variables, strict=True)
        new = [term.with_active_set(ours, theirs, load_factor) for term, ours, theirs in triples]
        return replace(state, variables=tuple(new))

    def slack(self, before: State, after: State) -> float:
        if self.start.is_remeshed:
            return np.inf
        pairs = self._with_variables(after)
        return max(term.slack(before.u, after.u, variables) for term, variables in pairs)

    def _with_variables(self, state: State) -> list[tuple[Term[object], object]]:
        return list(zip(self.terms, state.variables, strict=True))

    def by_node(self, u: Floats) -> Floats:
        return self.space.by_node(u[: len(self.start.u)])

    @property
    def size(self) -> float:
        return self.space.size

    @property
    def stride(self) -> float:
        angle = self.supports.largest_rotation(self.dirichlet_increment(self.supports.start, 1))
        stride = self.barrier.stride if self.barrier else np.inf
        return min(stride, MAX_ROTATION / angle) if angle else stride

    # The solvers.

    def linear_solver(
        self, user_solver: UserSolver | None = None, for_continuation: bool = False
    ) -> TangentSolver:
        traits = self._traits._replace(user_solver=user_solver, for_continuation=for_continuation)
        assembler = self.internal_energy.assembler
        pattern = None if self.supports.multipoint else lambda: assembler.sparsity.pattern
        return tangent_solver(traits, self.supports.free, pattern, lambda: assembler.sparsity.graph)

    def step_controls(self, solver: TangentSolver) -> list[StepControl[State]]:
        controls: list[StepControl[State]] = (
            [TrustRegion(solver, bool(self.fluids))] if self.contacts else []
        )
        if self.fluids:
            controls.append(_Wetting(self))
        if self.barrier:
            controls += [Settling(solver, self._damped), self.stiffening(solver)]
        return controls

    def stiffening(self, solver: TangentSolver) -> Stiffening[State]:
        return Stiffening(solver, self._stiffened, self._energy)

    def _damped(self, state: State, damping: float) -> State:
        assert self.barrier is not None
        settled = self.barrier.accepted(state.u, self.barrier_variables(state), 0)
        return self.with_barrier_variables(state, replace(settled, damping=damping))

    def _stiffened(self, state: State, stiffening: float) -> State:
        new = replace(self.barrier_variables(state), stiffening=stiffening, is_accepted=False)
        return self.with_barrier_variables(state, new)

    def _energy(self, state: State, load_factor: float) -> float:
        return self.internal_energy.at(load_factor).assemble(state.u, 0).energy

    # What the results and the messages ask.

    def external_forces(self, state: State, load_factor: float) -> Floats:
        """The forces of all terms but the internal energy on the body, on all DOFs."""
        others = self._with_variables(state)[1:]
        forces = [term.force(state.u, variables, load_factor) for term, variables in others]
        return -total(forces, len(state.dofs))

    def contact_multipliers(self, state: State) -> list[tuple[NodalContact, Multipliers]]:
        """Each contact with its Lagrange multipliers in that state."""
        last = self._with_variables(state)[len(self.terms) - len(self.contacts) :]
        return cast(list[tuple[NodalContact, Multipliers]], last)

    def barrier_variables(self, state: State) -> ContactVariables:
        assert self.barrier is not None
        return cast(ContactVariables, state.variables[-1 - len(self.contacts)])

    def with_barrier_variables(self, state: State, new: ContactVariables) -> State:
        variables = list(state.variables)
        variables[-1 - len(self.contacts)] = new
        return replace(state, variables=tuple(variables))

    def wetted(self, state: State) -> list[tuple[Fluid, Mask]]:
        """Each fluid with the facets that it wets in that state."""
        pairs = self._with_variables(state)
        return [(term, cast(Mask, wet)) for term, wet in pairs if isinstance(term, Fluid)]

    def tractions(self, state: State, t: float) -> Iterator[tuple[FacetQuadratureData, Floats]]:
        """The traction of each load and fluid on facets, for each unit of reference area."""
        yield from self.load_term.tractions(state.u, t)
        for fluid, wet in self.wetted(state):
            yield fluid.samples, fluid.traction(state.u, wet, t)

    def contact_pushes(self, state: State) -> Floats:
        """The normal force of all contact on each node."""
        pushes = np.zeros(self.space.nnodes)
        for contact, multipliers in self.contact_multipliers(state):
            pushes[contact.nodes] += multipliers.forces
        reactions = self.surface_reactions(state)
        return pushes if reactions is None else pushes + reactions.pushes()

    def surface_reactions(self, state: State) -> Reactions | None:
        """The forces of the barrier, if there is one."""
        if self.barrier is None:
            return None
        return Reactions(self.barrier, state.u, self.barrier_variables(state))

    def has_rigid_motion(self, state: State, load_factor: float) -> bool:
        """Whether the supports, and the obstacles that press, leave a rigid motion free."""
        try:
            check_restraint(self.space, self._restraints(state.u, state.variables, load_factor))
        except ValueError:
            return True
        return False

    def next_start(self, state: State, load_factor: float) -> Start:
        """That state as the start of another solve on this space."""
        pairs, barrier = self.contact_multipliers(state), self.barrier
        pressing = [c.obstacle for c, forces in pairs if c.presses_in_place(forces, load_factor)]
        start = Start(
            state.u.copy(),
            self.load_term.scaled_loads(load_factor),
            pressing,
            list(self.supports.rotations(state.dofs)),
            fluids=[Flooded(f.facets, f.p(load_factor), wet) for f, wet in self.wetted(state)],
        )
        if barrier is None:
            return start
        variables, surfaces = self.barrier_variables(state), barrier.surfaces
        forces = barrier.forces(state.u, variables)
        owners = surfaces.owners[forces.pairs.ends[:, forces.normal > 0]]
        for number, (obstacle, tool) in enumerate(zip(self._rough, surfaces.tools, strict=False)):
            if number in owners and (load_factor == 1 or not tool.travel.any()):
                pressing.append(obstacle)
        tools = [(tool, load_factor) for tool in surfaces.tools]
        return replace(start, tools=tools, pressed=barrier.pressed(state.u, variables))

    @property
    def changes_forces(self) -> bool:
        """Whether the loads differ from those at the start."""
        return self.load_term.changes(self.start.u) or any(fluid.changes for fluid in self.fluids)

    @property
    def changes_positions(self) -> bool:
        """Whether a support or an obstacle moves."""
        moves = any(contact.approach.moves for contact in self.contacts)
        moves |= bool(self.barrier and self.barrier.moves)
        return moves or bool(self.dirichlet_increment(self.supports.start, 1).any())


class _Wetting(StepControl[State]):
    """Lets the fluids spread or recede once a state has converged, until they stay.

    Once one has spread in a load step, it recedes no more, or the two could alternate for ever.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._renewals = model, 0

    def renewed(
        self, state: State, equations: Linearization[State], load_factor: float
    ) -> State | None:
        model, variables = self._model, list(state.variables)
        boundary = model.space.mesh.boundary_facets()
        pushes = model.space.vertex_hats(boundary) @ model.contact_pushes(state)
        changed = False
        for fluid, wet in model.wetted(state):
            reached = fluid.reach(state.u, wet, pushes, load_factor) | (wet & (self._renewals > 0))
            changed |= bool((reached != wet).any())
            variables[model.terms.index(cast(Term[object], fluid))] = reached
        self._renewals += 1
        return replace(state, variables=tuple(variables)) if changed else None
