"""The pairs of contact, a point with a piece or two edges, and the signed gap of each.

The vector between a pair's closest points is ``r = Σ cⱼ(ξ) xⱼ``, with quadratic ``cⱼ``. Each piece
counts as extended beyond its sides, so a gap is smooth for as long as its pair lasts.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from ..._types import Floats, Indices, Mask
from ...discretization.quadrature import normal_of
from ..values import unit
from .skin import SHAPES, monomials, sides_of
from .surface import closest_weights
from .surfaces import Normals, Surfaces, dot
from .toolkit import Candidates

# A pair is so many times as stiff as the cells under it. The pressure between meshes that do not
# match is then uneven by well under 1%, and the active set still settles in a few iterations.
STIFFNESS = 600
IN_FRONT = 0.65  # the cosine of 50°: the cones of two pieces cover a right angle between them
_NEAR = 3  # depths between two surfaces, beyond which there is no pair
_CONE = np.tan(np.arccos(IN_FRONT))  # how far beside a piece its cone reaches, over the height
_SQUARELY = 0.995  # the cosine of 6°
_DISTINCT = 0.98  # the cosine of 11°: two pieces that differ by more can each hold the same point
_ALIKE = 0.7  # the cosine of 45°, within which a pair goes on from an earlier one
_HYSTERESIS = 0.05  # depths, by which a point may leave its piece and keep it, or it would chatter
_LEEWAY = 0.25  # likewise, for a piece that it has come back to
_PARALLEL = 0.01  # the square of the sine between two edges whose ends hold them apart
# The barrier is infinite at an overlap of this share of the depth. With half of that, a crease can
# take five times the iterations.
_TOLERANCE = 0.02
_OVERHANG = 0.1  # of an edge, by which a crossing may leave it before its pair ends
_STAYING = 0.4  # the cosine of 66°, within which edges that have crossed stay a pair
_PROJECTIONS = 5  # Newton steps to the closest points, from those of the flat pieces
_SETTLED = 1e-13  # the last such step, in the coordinates of a piece
_FARTHEST = 20  # in those coordinates: twice the depth beyond the narrowest piece
_NOISE = 4 * np.finfo(float).eps  # of a gap, as a share of the coordinates


def _tables(dim: int) -> Floats:
    """The coefficients of the ``cⱼ``, for a point with a piece and for two edges."""
    tables = np.zeros((2, len(SHAPES[dim]), len(SHAPES[dim]) + 1))
    tables[0, 0, 0], tables[0, :, 1:] = 1, -SHAPES[dim]
    if dim == 3:
        tables[1, [0, 1, 3], :3], tables[1, [0, 2, 5], 3:6] = SHAPES[2], -SHAPES[2]
    return tables


_TABLES = {dim: _tables(dim) for dim in (2, 3)}
# The second derivatives of the quadratic monomials.
_HESSIANS = {2: np.array([[[2]]]), 3: np.array([[[2, 0, 0], [0, 1, 0]], [[0, 1, 0], [0, 0, 2]]])}


class Rows:
    """A dataclass of arrays with a row for each pair."""

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    def put(self, chosen: Mask, rows: Self) -> None:
        for ours, theirs in zip(vars(self).values(), vars(rows).values(), strict=True):
            ours[chosen] = theirs


@dataclass(frozen=True)
class Pairs(Rows):
    """Some pairs, in the order of their keys.

    Attributes:
        keys: The number of the point, or one for the two edges. A point in a corner has several.
        pieces: The piece of each point, and -1 for edges.
        points: Those of the ``xⱼ``: the point and its piece, or both edges and a spare one.
        xi: About where the closest points are.
        directions: About the normal, which points from the second part to the first.
        stiffnesses: The force for each unit of overlap.
        depths: The overlap at which the cores meet.
        slacks: The overlap at which the barrier starts.
        friction: Coulomb's coefficient.
    """

    keys: Indices
    pieces: Indices
    points: Indices
    xi: Floats
    directions: Floats
    stiffnesses: Floats
    depths: Floats
    slacks: Floats
    friction: Floats

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def tolerances(self) -> Floats:
        """The further overlap at which the barrier is infinite."""
        return _TOLERANCE * self.depths

    @property
    def numbers(self) -> Indices:
        """One for each pair, which is negative for edges."""
        return np.where(self.pieces < 0, -self.keys, _numbers(self.keys, self.pieces))

    @property
    def ends(self) -> Indices:
        """A point of each part, ``(2, n)``. Of a piece or an edge, it is a middle."""
        return np.where(self.pieces < 0, self.points[:, [2, -2]].T, self.points[:, [0, -1]].T)

    @property
    def coefficients(self) -> Floats:
        """About the ``cⱼ``."""
        tables = _TABLES[self.directions.shape[1]][1 * (self.pieces < 0)]
        return (monomials(self.xi)[:, None] @ tables)[:, 0]

    @property
    def is_first(self) -> Mask:
        """Which of the ``points`` belong to the first part."""
        columns = np.arange(self.points.shape[1])
        return np.where(self.pieces[:, None] < 0, columns % 6 < 3, columns == 0)

    def among(self, keys: Indices, directions: Floats) -> Indices:
        """The earlier pair that each goes on from, or -1. Their ``keys`` must be in order."""
        if not (len(keys) and len(self)):
            return np.full(len(self), -1)
        places = np.searchsorted(keys, self.keys)[:, None] + np.arange(2 * directions.shape[1])
        places = places.clip(max=len(keys) - 1)
        cosines = dot(directions[places], self.directions[:, None]) * (
            keys[places] == self.keys[:, None]
        )
        found, best = places[np.arange(len(self)), cosines.argmax(axis=1)], cosines.max(axis=1)
        chosen = least_of_each(found, -best)
        result = np.full(len(self), -1)
        result[chosen] = np.where(best[chosen] > _ALIKE, found[chosen], -1)
        return result


class Gaps:
    """The closest points of some pairs, when the surfaces' points are at ``x``.

    Attributes:
        c: The coefficients ``cⱼ``, ``(n, q)``.
        dc: Their derivatives, ``(n, dim - 1, q)``.
        tangents: The derivatives of ``r``, ``(n, dim - 1, dim)``.
        values: The signed gaps.
        noise: The round-off in those.
    """

    def __init__(self, pairs: Pairs, x: Floats) -> None:
        self.pairs, dim, xi = pairs, x.shape[1], pairs.xi
        tables, corners = _TABLES[dim][1 * (pairs.pieces < 0)], x[pairs.points]
        self.noise = _NOISE * np.abs(corners).max(axis=(1, 2), initial=0)
        r = tables.reshape(-1, *tables.shape[1:]) @ (corners - corners[:, :1])
        bends = np.einsum("klm,nmi->nkli", _HESSIANS[dim], r[:, dim:])
        for left in range(_PROJECTIONS, -1, -1):
            between = (monomials(xi)[:, None] @ r)[:, 0]
            self.tangents = T = r[:, 1:dim] + np.einsum("nkli,nl->nki", bends, xi)
            normals = unit(normal_of(T.transpose(1, 2, 0))).T
            self.normals = normals * np.sign(dot(normals, pairs.directions))[:, None]
            self._heights = dot(between, self.normals)
            self._curvatures = dot(bends, self.normals[:, None, None])
            # A far point may be beyond the centre of curvature, and need not be found exactly.
            near = np.clip(self._heights, -pairs.depths, pairs.depths)
            self._metric = T @ T.mT
            self._inverse = _inverted(self._metric + near[:, None, None] * self._curvatures)
            step = (self._inverse @ (T @ between[..., None]))[..., 0]
            if not left or np.abs(step).max(initial=0) < _SETTLED:
                break
            xi = np.clip(xi - step, -_FARTHEST, _FARTHEST)
        self.xi, self.c = xi, (monomials(xi)[:, None] @ tables)[:, 0]
        self._tables = tables
        self.values = self._heights + pairs.slacks

    @property
    def shares(self) -> Floats:
        """The overlaps as shares of the tolerances."""
        return -self.values / self.pairs.tolerances

    def between(self, x: Floats) -> Floats:
        """The vector ``r`` for the same material points, if the surfaces' points were at ``x``."""
        corners = x[self.pairs.points]
        return (self.c[:, None] @ (corners - corners[:, :1]))[:, 0]

    def farthest(self, motion: Floats, chosen: Mask) -> float:
        """How many depths the parts of a chosen pair move apart or along, in ``(n, q dim, 1)``."""
        relative = self.c[:, None] @ motion.reshape(*self.c.shape, self.normals.shape[1])
        return float(
            (np.linalg.norm(relative[:, 0], axis=1) / self.pairs.depths)[chosen].max(initial=0)
        )

    @cached_property
    def dc(self) -> Floats:
        dim = self.normals.shape[1]
        slopes = np.einsum("klm,nl->nkm", _HESSIANS[dim], self.xi)
        return self._tables[:, 1:dim] + slopes @ self._tables[:, dim:]

    # The derivatives with respect to the coordinates of a pair's points, which is the last axis.

    @cached_property
    def gradient(self) -> Floats:
        """That of the gap, ``(n, 1, q dim)``."""
        return spread(self.c[:, None], self.normals[:, None])

    @cached_property
    def sliding(self) -> Floats:
        """That of ``ξ``, ``(n, dim - 1, q dim)``."""
        tilts = self._heights[:, None, None] * spread(self.dc, self.normals[:, None])
        return -self._inverse @ (spread(self.c[:, None], self.tangents) + tilts)

    @cached_property
    def turning(self) -> Floats:
        """That of the normal, ``(n, dim, q dim)``."""
        tilts = spread(self.dc, self.normals[:, None]) + self._curvatures @ self.sliding
        return -self.tangents.mT @ _inverted(self._metric) @ tilts


def spread(c: Floats, vectors: Floats) -> Floats:
    """The products ``(n, k, q dim)`` of coefficients ``(n, k, q)`` and vectors ``(n, k, dim)``."""
    products = c[..., None] * vectors[..., None, :]
    return products.reshape(*products.shape[:2], c.shape[-1] * vectors.shape[-1])


def _inverted(matrices: Floats) -> Floats:
    """The inverses of symmetric matrices of one or two rows, and zero where there is none."""
    if matrices.shape[1] == 1:
        adjugates, determinants = np.ones(matrices.shape), matrices
    else:
        adjugates = matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        determinants = dot(adjugates[:, 0], matrices[:, 0])[:, None, None]
    return np.divide(adjugates, determinants, out=0 * matrices, where=determinants > 0)


def _numbers(points: Indices, pieces: Indices) -> Indices:
    return points.astype(np.int64) << 32 | pieces


def least_of_each(groups: Indices, values: Floats) -> Indices:
    """Where each group has its least value."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def offsets_from(
    surfaces: Surfaces, x: Floats, points: Indices, pieces: Indices
) -> tuple[Floats, Floats]:
    """The vector to each point from the closest one of its flat piece, and the ``ξ`` of that."""
    arms = x[surfaces.corners[pieces]] - x[points, None]
    with np.errstate(divide="ignore", invalid="ignore"):  # a piece may have no size
        weights = np.nan_to_num(closest_weights(arms.T).T)
    return -(weights[:, None] @ arms)[:, 0], weights[:, 1:]


def with_pieces(
    surfaces: Surfaces, normals: Normals, points: Indices, pieces: Indices, xi: Floats
) -> Pairs:
    """The pairs of those points and pieces."""
    table = np.column_stack([points, surfaces.pieces[pieces]])
    constants = _constants(surfaces, points[:, None], surfaces.corners[pieces])
    slacks, friction = np.zeros(len(points)), surfaces.friction_of(points, pieces)
    return Pairs(points, pieces, table, xi, normals.pieces[pieces], *constants, slacks, friction)


def _constants(surfaces: Surfaces, first: Indices, second: Indices) -> tuple[Floats, Floats]:
    """The stiffnesses and depths of pairs whose parts have those corners."""

    def of_both(values: Floats) -> Floats:
        return np.array([values[first].mean(axis=1), values[second].mean(axis=1)])

    areas = of_both(surfaces.areas).min(axis=0) * of_both(surfaces.measures).max(axis=0)
    stiffnesses = STIFFNESS * areas / of_both(surfaces.compliances).sum(axis=0)
    return stiffnesses, of_both(surfaces.depths).sum(axis=0)


def nearest_pairs(
    surfaces: Surfaces,
    x: Floats,
    core: Floats,
    normals: Normals,
    candidates: Candidates,
    held: Indices,
    staying: Indices,
) -> Pairs:
    """Each point with the nearest piece that it is over, and the edges that cross nearby.

    Cores never pass through each other, so on them it is clear which side a point is on. The
    pairs with the numbers ``held`` are preferred, and those ``staying`` are taken besides.
    """
    points, pieces = candidates.faces[:, np.lexsort(candidates.faces[::-1])]
    chosen = surfaces.is_wide[pieces] & surfaces.face(normals, points, pieces)
    points, pieces = points[chosen], pieces[chosen]
    depths = surfaces.depths[points] + surfaces.depths[surfaces.pieces[pieces, -1]]
    is_held, stays = (np.isin(_numbers(points, pieces), each) for each in (held, staying))

    offsets, xi = offsets_from(surfaces, x, points, pieces)
    distances, directions = np.linalg.norm(offsets, axis=1), normals.pieces[pieces]
    heights = dot(offsets, directions)
    beside = np.linalg.norm(offsets - heights[:, None] * directions, axis=1)
    leeway = depths * np.select([stays, is_held], [_LEEWAY, _HYSTERESIS], _TOLERANCE)
    is_over = beside <= _CONE * np.abs(heights) + leeway
    # From afar, the closest point of a curved piece need not be near that of the flat one.
    sides = x[surfaces.corners[pieces][:, sides_of(surfaces.dim)]].mean(axis=2)
    bulges = np.linalg.norm(x[surfaces.pieces[pieces, surfaces.dim :]] - sides, axis=2).max(axis=1)
    near = is_over & (distances < _NEAR * depths + bulges)

    between_cores, cosines = offsets_from(surfaces, core, points[near], pieces[near])[0], 0 * depths
    cosines[near] = dot(unit(between_cores.T).T, directions[near])
    ranks = distances - _HYSTERESIS * depths * is_held
    left, taken = np.flatnonzero(cosines > 0), [np.flatnonzero(stays & (cosines > 0))]
    for _ in range(surfaces.dim):  # as many walls as meet in a corner
        taken.append(best := left[least_of_each(points[left], ranks[left])])
        rivals = best[np.searchsorted(points[best], points[left])]
        is_other = dot(directions[left], directions[rivals]) < _DISTINCT
        left = left[is_other & (cosines[left] > _SQUARELY)]
    best = np.unique(np.concatenate(taken))
    found = with_pieces(surfaces, normals, points[best], pieces[best], xi[best])
    if surfaces.dim == 2:
        return found
    crossing = _crossing_edges(
        surfaces, x, core, normals, candidates.edges, np.append(held, staying)
    )
    parts = ([getattr(each, field.name) for each in (found, crossing)] for field in fields(Pairs))
    return Pairs(*map(np.concatenate, parts))


def _crossing_edges(
    surfaces: Surfaces, x: Floats, core: Floats, normals: Normals, edges: Indices, held: Indices
) -> Pairs:
    """The cores only tell the side here, since a short edge's core may run anywhere near a rim."""
    edges = np.unique(np.sort(edges, axis=0).T @ [len(surfaces.edges), 1])
    keys = surfaces.count + edges
    first, second = surfaces.edges[np.array(np.divmod(edges, len(surfaces.edges)))]

    def chords(points: Floats) -> tuple[Floats, Floats]:
        (a, b), (c, d) = points[first[:, :2].T], points[second[:, :2].T]
        return a - c, np.stack([b - a, c - d], axis=1)

    (apart, T), (cores_apart, core_T) = chords(x), chords(core)
    metric = T @ T.mT
    xi = -(_inverted(metric) @ (T @ apart[..., None]))[..., 0]
    directions = unit(np.cross(T[:, 0], T[:, 1]).T).T
    directions *= np.sign(dot(directions, normals.points[second[:, 2]]))[:, None]
    heights = dot(cores_apart + (xi[:, None] @ core_T)[:, 0], directions)

    is_held = np.isin(-keys, held)
    in_front, parallel = np.where(is_held, _STAYING, IN_FRONT), _PARALLEL / (1 + is_held)
    chosen = np.abs(xi - 1 / 2).max(axis=1, initial=0) < 1 / 2 + _OVERHANG * is_held
    chosen &= metric[:, 0, 1] ** 2 < (1 - parallel) * metric[:, 0, 0] * metric[:, 1, 1]
    for middles, outward in (first[:, 2], -directions), (second[:, 2], directions):
        # A sharp edge can touch from further around it.
        chosen &= dot(outward, normals.points[middles]) > in_front * normals.flatness[middles]
    stiffnesses, depths = _constants(surfaces, first[:, :2], second[:, :2])
    chosen &= (heights > 0) & (heights < 2 * depths)
    # Edges touch only where points can go no deeper. Those of two smooth surfaces then stay out of
    # it, where they would be many constraints too many.
    constants = stiffnesses, depths, _TOLERANCE * depths
    table = np.hstack([first, second, first[:, :1]])
    friction = surfaces.friction(first[:, 2], second[:, 2])
    return Pairs(keys, np.full(len(keys), -1), table, xi, directions, *constants, friction)[chosen]
