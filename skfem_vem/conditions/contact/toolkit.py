"""All that is used of ``ipctk``: its barrier, its collision search and its collision detection.

Its minor releases change their interface, and its objects do not pickle, so they stay in here.
"""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import compress
from operator import attrgetter
from types import ModuleType

import numpy as np

from ..._types import Floats, Indices, Mask

# The kinds of candidates by dimension, with the attributes that number their two parts.
_KINDS = {
    2: [("ev_candidates", "vertex_id", "edge_id")],
    3: [("fv_candidates", "vertex_id", "face_id"), ("ee_candidates", "edge0_id", "edge1_id")],
}
_MAX_ADVANCES = 10_000  # of the detection for one pair, which then gives the safe step so far


@cache
def ipctk() -> ModuleType:
    try:
        import ipctk as module
    except ImportError as error:
        raise ModuleNotFoundError(
            "Contact, Obstacle and friction need the package ipctk, which has no wheel for some "
            "platforms. Build it with: pip install ipctk==1.6.0. Without friction, "
            "PlaneContact, CircleContact and SphereContact do not need it.",
            name="ipctk",
        ) from error
    module.set_num_threads(1)  # so that results repeat to the last bit
    module.set_logger_level(module.LoggerLevel.error)
    return module


def barrier_derivatives(distances: Floats) -> tuple[Floats, Floats]:
    """The first two derivatives of a barrier that is quadratic from 1 to 1/2, and then a logarithm.

    At 1 and beyond, they are those from below.
    """
    barrier, inside = ipctk().TwoStageBarrier(), np.minimum(distances, np.nextafter(1, 0)).tolist()
    first = np.array([barrier.first_derivative(d, 1.0) for d in inside])
    return first * (distances < 1), np.array([barrier.second_derivative(d, 1.0) for d in inside])


def barrier_overlaps(forces: Floats) -> Floats:
    """How far below 1 the first derivative of that barrier is ``-forces``."""
    return np.where(forces < 1 / 2, forces, 1 - 1 / (4 * np.maximum(forces, 1 / 2)))


class CollisionMesh:
    """Segments or triangles ``(k, dim)`` of some ``points`` ``(n, dim)``, with their ``edges``."""

    def __init__(self, points: Floats, simplices: Indices, edges: Indices, size: float) -> None:
        self.vertices = np.unique(simplices)
        self._points, self._simplices, self._edges = points, simplices, edges
        self._origin, self._size = points[0], size

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "native"}

    def scaled(self, points: Floats) -> Floats:
        """The vertices in units of the body's size, since the search is in single precision."""
        return np.asfortranarray((points[self.vertices] - self._origin) / self._size)

    @cached_property
    def native(self) -> object:
        tables = [self._edges, self._simplices][: self._points.shape[1] - 1]
        numbered = (np.searchsorted(self.vertices, table).astype(np.int32) for table in tables)
        return ipctk().CollisionMesh(self.scaled(self._points), *numbered)


class Candidates:
    """The pairs whose boxes meet, but for those whose points are all of one of the ``groups``.

    Args:
        low, high: The corners of a box around each point.

    Attributes:
        faces: Each a point and a simplex, ``(2, k)``.
        edges: Each two edges, ``(2, k)``. There are none in 2D.
    """

    def __init__(self, mesh: CollisionMesh, low: Floats, high: Floats, groups: Indices) -> None:
        native, found, self._mesh = mesh.native, ipctk().Candidates(), mesh
        can_collide = ipctk().make_vertex_patches_filter(groups[mesh.vertices].astype(np.int32))
        setattr(native, "can_collide", can_collide)  # noqa: B010  (its type is unknown to mypy)
        found.build(native, mesh.scaled(low), mesh.scaled(high), 0.0, ipctk().LBVH())
        self._kinds = _KINDS[low.shape[1]]
        self._found = found  # which owns the objects in the lists
        self._lists = [getattr(found, kind[0]) for kind in self._kinds]
        tables = [
            np.array([np.fromiter(map(attrgetter(part), objects), int) for part in kind[1:]])
            for kind, objects in zip(self._kinds, self._lists, strict=True)
        ]
        self.faces, self.edges = [*tables, np.empty((2, 0), int)][:2]
        self.faces[0] = mesh.vertices[self.faces[0]]

    def keep(self, faces: Mask, edges: Mask) -> None:
        self.faces, self.edges = self.faces[:, faces], self.edges[:, edges]
        masks = faces.tolist(), edges.tolist()
        self._lists = [list(compress(*pair)) for pair in zip(self._lists, masks, strict=False)]

    def safe_length(self, start: Floats, end: Floats, faces: Mask, edges: Mask) -> float:
        """The share of the straight way between those points on which no chosen pair collides."""
        chosen, mesh = ipctk().Candidates(), self._mesh
        for kind, objects, mask in zip(self._kinds, self._lists, (faces, edges), strict=False):
            setattr(chosen, kind[0], list(compress(objects, mask.tolist())))
        detect: Callable[..., float] = chosen.compute_collision_free_stepsize
        method = ipctk().AdditiveCCD(_MAX_ADVANCES)
        return detect(mesh.native, mesh.scaled(start), mesh.scaled(end), 0.0, method)
