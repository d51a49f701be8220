"""The messages of a solve that fails, snaps through, locks or misses an obstacle."""

from collections.abc import Sequence

import numpy as np

from ..discretization.lagrange import LagrangeSpace
from ..discretization.regions import Region
from ..discretization.space import Space
from ..geometry.polygons.arrays import format_point
from ..linalg.vectors import norm
from ..model.model import Model
from ..model.state import State
from ..nonlinear.terms import Failure
from ..results.indicators import squared_norm
from ..results.penetration import penetration
from ..results.snapshot import Snapshot

_NO_FORCE = 1e-6  # of the forces on the body: more than a converged solve leaves unbalanced
_LOCKING_NU = 0.49  # κ is 50 μ, and triangles are then tens of percent too stiff
_LOCKED_SHARE = 0.1  # of the stiffness: more than one would put down to a coarse mesh
_AT_REST = 1e-10  # a change of volume that the solve's tolerance may leave in an unloaded body


def stopped(model: Model, state: State, load_factor: float, failure: Failure) -> str:
    """The message of a solve that got no further than ``state``."""
    tightest = model.barrier and model.barrier.tightest(state.u, model.barrier_variables(state))
    return (
        f"The solve stopped at {load_factor:.2%} of the load: {failure.reason}. "
        f"{f'{tightest} ' if tightest else ''}"
        f"{failure.remedy or _remedy(model, state, load_factor)} "
        "This error's .solution is the last converged state."
    )


def _remedy(model: Model, state: State, load_factor: float) -> str:
    may_slide = model.barrier and model.barrier.loose.any() and model.changes_forces
    if may_slide or model.has_rigid_motion(state, load_factor):
        return (
            "Only obstacles hold the body, or other bodies do, and it may be leaving them or "
            "sliding off. Check the direction of the loads, or add a support."
        )
    if model.internal_energy.changes and not model.changes_forces:
        return (
            "The growth may crush or fold the body more than its cells can follow, or make it "
            "buckle. Grow it less, refine the mesh, or use solid.follow."
        )
    if not model.changes_forces:
        return (
            "The motion may crush or fold the body more than its cells can follow, or make it "
            "buckle or snap back. Move the supports and obstacles less, change the mesh where "
            "that state is most distorted, or use solid.follow."
        )
    if model.changes_positions:
        return (
            "The body may bear no more force, or be crushed more than its cells can follow. Apply "
            "the forces and the motion in separate stages, with start=, to see which is too large."
        )
    return (
        "The body may bear no more than this, as at a limit point. Lower the load, prescribe "
        "displacements in its place, or use solid.follow, which passes limit points."
    )


UNSTABLE = (
    "The equilibrium is unstable: the body would buckle, or its cells hourglass. Use solid.follow, "
    "which finds the critical load and takes the buckled branch."
)
CHANGED_ENERGY = (
    "A Material's energy returns other values than when it was made, so it reads a variable that "
    "has changed. It is taken as it is now. To keep the old value, as in a loop, bind it with a "
    "default argument: def psi(F, mu=mu). To use the new one, make a new Material."
)
STABILITY_UNKNOWN = "The stability was not judged, since the factors would not fit in memory."


def snapped(loads: Sequence[float]) -> str:
    """The warning about limit points at these load factors."""
    places = " and ".join(f"{100 * load_factor:.3g}%" for load_factor in loads)
    return (
        f"The body snapped near {places} of the load: it passed a limit point, and jumped to "
        "another equilibrium. The states in between are not in the history, and a real body may "
        "come to rest in another. solid.follow traces the whole path."
    )


def lost_in_round_off(load_factor: float, share: float) -> str:
    """The warning about the last state that a further iteration would change by that ``share``."""
    return (
        f"Round-off leaves the state at {100 * load_factor:.3g}% of the load in doubt: one more "
        f"iteration would change it by {share:.0%}. It can also feign a snap or an instability. "
        "The body is too slender, or the load too light. Use a thicker body, a heavier load, or a "
        "Poisson's ratio farther from 0.5."
    )


def path_ended(load_factor: float, steps: int, failure: Failure | None) -> str:
    """The message of a path that got stuck for that ``failure``, or else ran out of steps."""
    remedy = "Check that it can on this path, or raise max_steps."
    if failure is not None:
        remedy = f"No step leads on: {failure.reason}. " + (
            failure.remedy or "Stop earlier, or change the mesh where that state is most distorted."
        )
    return (
        f"After {steps} steps, at {load_factor:.6g} times the load, until has not come true. "
        f"{remedy} This error's .solution is the last state, with the path in its history."
    )


def stayed(load_factor: float) -> str:
    """The warning about a bifurcation at which no buckled branch was found."""
    return (
        f"At {load_factor:.6g} times the load the path lost its stability, but no buckled branch "
        "was found, so it goes on along the unstable one. Add a small load in the shape of that "
        "critical point's mode."
    )


def too_soft(error: float) -> str:
    """The warning about a path on which the barrier adds that share to the body's compliance."""
    return (
        f"The body is so confined that the overlap of the surfaces in contact adds {error:.0%} to "
        "its compliance. Use solve, which stiffens the contact, or start the path from such a "
        "solution."
    )


def found_late(share: float) -> str:
    """The warning about critical loads that round-off raises by that ``share``."""
    return (
        f"Round-off blurs the body's least stiffness, so a critical load is found about "
        f"{share:.1%} too high, and the states before it pass for stable. The body is too slender. "
        "Use a thicker one, or a Poisson's ratio farther from 0.5."
    )


def solution_warnings(snapshot: Snapshot) -> list[str]:
    """The warnings about conditions that do not act as meant, and about the model's limits."""
    missed = [
        f"{contact.obstacle.name} reaches into the body between two nodes, and touches none, so it "
        "exerts no force. Refine the mesh there."
        for contact, multipliers in snapshot.model.contact_multipliers(snapshot.state)
        if contact.is_missed(snapshot.u, multipliers, snapshot.load_factor)
    ]
    strained = [
        f"{name} holds the body against a rigid motion that no support stops, and that takes a "
        "force. Balance the loads, add a support, or give one of two opposite shears in F."
        for name in _loaded_rigid_body_rows(snapshot)
    ]
    return [*missed, *strained, *_penetration(snapshot), *_measured_locking(snapshot)]


def _penetration(snapshot: Snapshot) -> list[str]:
    model, place = snapshot.model, penetration(snapshot.space, snapshot.u)
    if place is not None and model.barrier:  # whose surfaces overlap a little, but not their cores
        place = penetration(
            snapshot.space,
            model.barrier.at_cores(snapshot.u, model.barrier_variables(snapshot.state)),
        )
    if place is None:
        return []
    return [
        f"The boundary passes through itself or another body: the point {format_point(place)} of "
        "the undeformed mesh ends up inside other material. There is no contact between those "
        "surfaces, so the result is too soft. Add a Contact that has both."
    ]


def _loaded_rigid_body_rows(snapshot: Snapshot) -> set[str]:
    model, state, multipoint = snapshot.model, snapshot.state, snapshot.model.supports.multipoint
    if multipoint is None or not any(group.stops_rigid_motion for group in multipoint.groups):
        return set()
    equations = model.linearize(state, snapshot.load_factor)
    lagrange_multipliers = multipoint.near(state.dofs).lagrange_multipliers(equations.residual)
    strained = np.abs(lagrange_multipliers) > _NO_FORCE * equations.scale + norm(equations.noise)
    groups = (multipoint.groups[owner] for owner in np.unique(multipoint.owners[strained]))
    return {group.name for group in groups if group.stops_rigid_motion}


def expected_locking(space: Space, regions: list[Region]) -> list[str]:
    """The warning about an element that has too few DOFs for its constraints on the volume."""
    dim, name = space.dim, type(space.scalar.elem).__name__
    stiff = [cells for cells, law in regions if law.moduli.nu >= _LOCKING_NU]
    if not stiff or not space.kinematics.constrains_volume:
        return []
    simplices = np.broadcast_to(space.vertex_counts == dim + 1, space.mesh.nelements)
    on_simplices = any(2 * simplices[cells].sum() > cells.sum() for cells in stiff)
    if space.degree == 1 and on_simplices:
        cause = f"Most cells are {'triangles' if dim == 2 else 'tetrahedra'}, which lock"
    elif isinstance(space, LagrangeSpace) and (
        (space.degree == 1 and len(space.rule[1]) > 1)
        or (space.degree == 2 and dim == 3 and on_simplices)
    ):
        cause = f"{name} locks"
    else:
        return []
    return [f"{cause} in a nearly incompressible material. {_locking_remedy(space, on_simplices)}"]


def _measured_locking(snapshot: Snapshot) -> list[str]:
    """The warning about a stock element that locks only where the body is confined.

    It has to keep the volume at every point, where a mixed element keeps that of each cell. The
    energy of the difference is stiffness that the body does not have.
    """
    space, regions = snapshot.space, snapshot.regions
    is_stiff = any(law.moduli.nu >= _LOCKING_NU for _, law in regions)
    if not isinstance(space, LagrangeSpace) or not is_stiff or expected_locking(space, regions):
        return []
    spurious, work = 2 * snapshot.assembler.oscillation_energy(snapshot.u), squared_norm(snapshot)
    bulk_modulus = max(law.moduli.kappa for _, law in regions)
    at_rest = bulk_modulus * _AT_REST**2 * space.size**space.dim
    if spurious <= max(_LOCKED_SHARE * work, at_rest) or not work:
        return []
    return [
        f"{type(space.element).__name__} locks here: {min(spurious / work, 1):.0%} of the "
        "stiffness comes from changes of volume within cells. Refine the mesh, above all "
        f"across thin bonded layers. {_locking_remedy(space, space.vertex_counts == space.dim + 1)}"
    ]


def _locking_remedy(space: Space, on_simplices: bool | np.bool_) -> str:
    if space.dim == 3 and on_simplices:
        is_stock = isinstance(space, LagrangeSpace)
        mesh = "MeshPolyhedron.from_mesh(mesh, curved=True)" if is_stock else "this mesh"
        return f"ElementVEM2(dim=3) does not lock on {mesh}, nor ElementVEM1 on its .dual()."
    kind = "MeshPolygon" if space.dim == 2 else "MeshPolyhedron"
    mesh = f"{kind}.from_mesh(mesh){'.dual()' if on_simplices else ''}"
    return f"ElementVEM1 does not lock on {mesh}."
