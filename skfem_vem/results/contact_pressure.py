"""The pressure of contact at the vertices, from their forces at the nodes."""

import numpy as np

from .._arrays import summed
from .._types import Floats
from ..conditions.contact.reactions import Reactions
from ..conditions.contact.term import NodalContact
from ..conditions.values import unit
from .snapshot import Snapshot

_EDGE_ON = 1e-6  # a surface that shows the obstacle less than this share of its area


def contact_pressure(snapshot: Snapshot) -> Floats:
    """``∫ φ p da / ∫ φ da`` with the linear hat function ``φ`` of each vertex.

    A quadratic function would not do: on the axis, its integral is zero.
    """
    forces, areas = np.zeros((2, snapshot.space.mesh.nvertices))
    for contact, multipliers in snapshot.model.contact_multipliers(snapshot.state):
        pushes = np.zeros(contact.space.nnodes)
        pushes[contact.nodes] = multipliers.forces
        force, area = _at_vertices(snapshot, contact, pushes)
        forces += force
        areas += area * (force > 0)
    if (reactions := snapshot.model.surface_reactions(snapshot.state)) is not None:
        force, area = _of_surfaces(snapshot, reactions)
        forces += force
        areas += area * (force > 0)
    return np.divide(forces, areas, out=0 * forces, where=areas > 0)


def _of_surfaces(snapshot: Snapshot, reactions: Reactions) -> tuple[Floats, Floats]:
    """As ``_at_vertices``, for the barrier. A facet that is free is seen along the force."""
    space, facets = snapshot.space, reactions.facets
    samples, hats = space.facet_samples(facets), space.vertex_hats(facets)
    vector_areas, directions = (
        snapshot.vector_areas(samples) * samples.weights,
        unit((hats @ reactions.normal_forces().T).T),
    )
    entries = (hats @ samples.values.T).tocoo()
    seen = np.maximum(-(vector_areas[:, entries.col] * directions[:, entries.row]).sum(axis=0), 0)
    sizes = np.linalg.norm(vector_areas, axis=0)
    # In a crease, both sides are pressed, and their forces have no common direction.
    is_pressed = np.isin(samples.owners, reactions.pressed_facets())[entries.col]
    seen = np.where(is_pressed, sizes[entries.col], seen)
    area, whole = summed(entries.row, entries.data * seen, hats.shape[0]), entries @ sizes
    return np.maximum(hats @ reactions.pushes(), 0), np.where(area > _EDGE_ON * whole, area, whole)


def _at_vertices(
    snapshot: Snapshot, contact: NodalContact, pushes: Floats
) -> tuple[Floats, Floats]:
    """The force on each vertex's hat function, and the deformed area that bears it."""
    space, u = snapshot.space, snapshot.u
    samples, hats = space.facet_samples(contact.facets), space.vertex_hats(contact.facets)
    vector_areas = snapshot.vector_areas(samples) * samples.weights
    normals = contact.approach.gaps(
        samples.x, space.by_node(u) @ samples.values.T, snapshot.load_factor
    ).normals
    # As the obstacle sees it, so that the side next to a pressed corner does not count.
    seen = np.maximum(-(vector_areas * normals).sum(axis=0), 0)
    at_points = hats @ samples.values.T
    area, whole = at_points @ seen, at_points @ np.linalg.norm(vector_areas, axis=0)

    # A vertex that bears nothing itself is in contact only if all the facets around it are.
    idle = np.bincount(samples.owners, abs(samples.values) @ pushes)[samples.owners] == 0
    outside = (pushes[: len(area)] == 0) & (at_points @ (idle * seen) > _EDGE_ON * whole)
    return ~outside * (hats @ pushes), np.where(area > _EDGE_ON * whole, area, whole)
