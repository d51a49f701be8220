"""Bodies that overlap where supports hold both, as in a press fit that is clamped at one wall.

No force could part them there. So they keep that overlap, and less of it up to the next free nodes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import summed
from ..._types import Floats, Indices
from .pairs import Gaps, Pairs
from .surfaces import Surfaces

_ROUND_OFF = 1e-9  # of a share of 1
_STEEP = 0.03  # the square of the sine of 10°: a node on a flatter roller cannot part surfaces
_SURPLUS = 1.1  # times that overlap, which grows a little as the surfaces tilt


class HeldOverlap:
    """Gives the pairs a slack for the overlap that they keep.

    Args:
        mobility: Gives the projections ``(dim, dim, n)`` on the directions in which nodes move.
    """

    def __init__(self, surfaces: Surfaces, mobility: Callable[[Indices], Floats]) -> None:
        self._surfaces, self._rest = surfaces, surfaces.prescribed(0)
        nodes = np.unique(surfaces.skin.weights.indices)
        self._weights, self._mobility = surfaces.skin.weights[:, nodes], mobility(nodes).T

    def allowed(self, pairs: Pairs) -> Pairs:
        surfaces, ends = self._surfaces, pairs.ends
        joins_bodies = (surfaces.owners[ends] < 0).all(axis=0) & np.not_equal(*surfaces.parts[ends])
        rows = np.flatnonzero(joins_bodies)
        held = 1 - self._freedom(pairs[rows])
        rows, held = rows[held > _ROUND_OFF], held[held > _ROUND_OFF]
        if not len(rows):
            return pairs

        at_rest, slacks = Gaps(pairs[rows], self._rest), pairs.slacks.copy()
        met = np.linalg.norm(at_rest.between(self._rest), axis=1) < pairs.depths[rows]
        slacks[rows] += _SURPLUS * held * met * np.maximum(-at_rest.values, 0)
        return replace(pairs, slacks=slacks)

    def _freedom(self, pairs: Pairs) -> Floats:
        """The share of the nodes that can move along the normal, in the freer part of each pair."""
        weights = self._weights[pairs.points.ravel()].tocoo()
        n = pairs.directions[weights.row // pairs.points.shape[1]]
        can_move = np.einsum("ni,nij,nj->n", n, self._mobility[weights.col], n) > _STEEP
        of_points = summed(weights.row, weights.data * can_move, pairs.points.size)
        shares = pairs.coefficients * of_points.reshape(pairs.points.shape)
        first, second = ((shares * part).sum(axis=1) for part in (pairs.is_first, ~pairs.is_first))
        return np.maximum(first, -second)
