"""Surfaces that overlap at the start, as in a press fit.

The skin starts drawn back, so that it just touches. It returns to its place as the load grows.
"""

import numpy as np
from scipy.sparse import csr_matrix, diags
from scipy.sparse.linalg import spsolve

from ..._types import Floats, Indices, Mask
from ...geometry.location import round_off
from ...geometry.overlap import covers
from ...geometry.polygons.arrays import format_point
from .pairs import IN_FRONT, Gaps, Pairs, least_of_each, nearest_pairs, offsets_from, with_pieces
from .surfaces import Surfaces, dot

_DEEPEST = 1 / 4  # of the body's size: no press fit is tighter, so it is a mistake
_ROUNDS = 50  # of finding overlaps and drawing back; a few are the rule
_WIDER = 1.5  # times the deepest overlap, within which its rim is looked for
_SPREAD = 3  # times an overlap: how far along the skin its neighbours follow
_SURPLUS = 1.01  # times an overlap, so that none is left on a curved surface
_CLEAR = 1e3  # times the coordinates' round-off


def pairs_at(surfaces: Surfaces, x: Floats) -> Pairs:
    """The pairs within the cores' depth, where no cores have passed through each other."""
    normals = surfaces.normals(x)
    candidates = surfaces.candidates([x], surfaces.depths, [normals])
    none = np.empty(0, int)
    return nearest_pairs(surfaces, x, surfaces.core(x, normals), normals, candidates, none, none)


def drawn_back(surfaces: Surfaces, u: Floats, pressed: Mask) -> Floats:
    """A motion of the skin that ends all overlaps, but those at points that are ``pressed``."""
    start, size = surfaces.prescribed(0) + surfaces.moved(u), surfaces.space.size
    motion, noise = np.zeros(start.shape), _CLEAR * round_off(start[surfaces.owners < 0])
    for _ in range(_ROUNDS):
        x, inside = start + motion, _inside(surfaces, u, motion)
        pairs = _sunken(surfaces, x, inside[~pressed[inside]])
        pairs = pairs if len(pairs) else pairs_at(surfaces, x)
        overlap = (Gaps(pairs, x).values < -noise) & ~pressed[pairs.points].any(axis=1)
        if not overlap.any():
            return motion
        gaps = Gaps(pairs[overlap], x)
        motion = motion + _pushed_apart(surfaces, x, gaps)
        if -gaps.values.min() > _DEEPEST * size or np.abs(motion).max() > _DEEPEST * size:
            break
    first, second = gaps.pairs.ends[:, gaps.values.argmin()]
    is_tool = surfaces.owners[[first, second]].max() >= 0
    raise ValueError(
        f"{surfaces.name(first, second)}: {'the obstacle' if is_tool else 'one body'} starts far "
        f"inside {'the body' if is_tool else 'another'}, near {format_point(start[first])}. That "
        "is too deep for a press fit. Give its place before it presses, and then move it."
    )


def _inside(surfaces: Surfaces, u: Floats, motion: Floats) -> Indices:
    """The corners that are in another body or a tool, by more than half the cores' depth."""
    space, x = surfaces.space, surfaces.prescribed(0) + surfaces.moved(u) + motion
    nodes = space.nodes + space.by_node(u + surfaces.at_nodes(motion))
    corners, normals = np.unique(surfaces.corners), surfaces.normals(x)
    under = (x + surfaces.core(x, normals)) / 2 - _CLEAR * round_off(x) * normals.points
    points, owners = np.ascontiguousarray(under[corners].T), surfaces.owners[corners]
    inside = covers(*space.closed_boundary(nodes), points) > (owners < 0)
    for number, tool in enumerate(surfaces.tools):
        if tool.is_closed:
            simplices = surfaces.corners[surfaces.owners[surfaces.corners[:, 0]] == number]
            inside |= (covers(x.T, simplices.T, points) > 0) & (owners < 0)
    return corners[inside]


def _sunken(surfaces: Surfaces, x: Floats, inside: Indices) -> Pairs:
    """All the points that are behind another surface, about as far as those ``inside`` are.

    The search widens while it finds more of those. The rest are on the sides, and follow them.
    """
    reach, found = surfaces.depths.max(), _behind(surfaces, x, inside[:0], 0)
    while len(found) < len(inside) and reach < 2 * np.ptp(x, axis=0).max():
        more, reach = _behind(surfaces, x, inside, reach), 2 * reach
        if 0 < len(more) <= len(found):
            break
        found = more
    if not len(found):
        return found
    return _behind(surfaces, x, np.unique(surfaces.corners), -_WIDER * Gaps(found, x).values.min())


def _behind(surfaces: Surfaces, x: Floats, points: Indices, reach: float) -> Pairs:
    """Those points that are behind the nearest facing piece of another surface, within reach."""
    normals, margins, pairs = surfaces.normals(x), np.zeros(surfaces.count), np.empty((2, 0), int)
    if len(points):
        margins[points] = reach
        pairs = surfaces.candidates([x], margins, [normals]).faces
    pairs = pairs[:, np.isin(pairs[0], points) & surfaces.is_wide[pairs[1]]]
    pairs = pairs[:, surfaces.parts[pairs[0]] != surfaces.parts[surfaces.corners[pairs[1], 0]]]
    offsets, xi = offsets_from(surfaces, x, *pairs)
    distances = np.linalg.norm(offsets, axis=1)
    best = least_of_each(pairs[0], distances)
    depths = -dot(offsets[best], normals.pieces[pairs[1, best]])
    best = best[(distances[best] <= reach) & (depths > IN_FRONT * distances[best])]
    found = with_pieces(surfaces, normals, pairs[0, best], pairs[1, best], xi[best])
    return found[Gaps(found, x).values < 0]


def _pushed_apart(surfaces: Surfaces, x: Floats, gaps: Gaps) -> Floats:
    """Each point of the skin goes back for its deepest pair, and its neighbours follow."""
    pairs = gaps.pairs
    moving = (surfaces.owners[pairs.ends] < 0).sum(axis=0)
    lengths = np.broadcast_to((-_SURPLUS * gaps.values / moving)[:, None], pairs.points.shape)
    pushes = (
        np.where(pairs.is_first, lengths, -lengths)[..., None] * gaps.normals[:, None]
    ).reshape(-1, x.shape[1])
    best = least_of_each(pairs.points.ravel(), -lengths.ravel())
    motion, free = np.zeros(x.shape), surfaces.owners < 0
    motion[pairs.points.ravel()[best]] = pushes[best]
    motion[~free], free[pairs.points.ravel()] = 0, False

    # The others solve m = ℓ² Δm along the edges.
    ends = np.hstack([surfaces.edges.T[[0, 2]], surfaces.edges.T[[1, 2]]])
    ends, count = np.hstack([ends, ends[::-1]]), surfaces.count
    sides = np.maximum(np.linalg.norm(x[ends[0]] - x[ends[1]], axis=1), round_off(x))
    springs = csr_matrix((1 / sides, tuple(ends)), (count, count))
    diagonal = np.bincount(ends[0], 1 / sides + sides / (2 * (_SPREAD * lengths.max()) ** 2), count)
    if free.any():
        matrix = csr_matrix(diags(diagonal) - springs)[free][:, free]
        motion[free] = spsolve(matrix, (springs @ motion)[free]).reshape(-1, x.shape[1])
    return motion
