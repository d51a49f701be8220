"""Bodies that overlap where supports hold both, as in a press fit that is clamped at one wall.

No force could part them there. So they keep that overlap, and less of it up to the next free nodes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types import Floats, Indices
from .pairs import Gaps, Pairs
from .surfaces import Surfaces

_ROUND_OFF = 1e-9  # of a free point's mobility
_SURPLUS = 1.1  # times that overlap, which grows a little as the surfaces tilt


class HeldOverlap:
    """Gives pairs the slack for that.

    Args:
        mobility: Gives the projections ``(dim, dim, n)`` on the directions in which nodes move.
    """

    def __init__(self, surfaces: Surfaces, mobility: Callable[[Indices], Floats]) -> None:
        weights, dim = surfaces.skin.weights, surfaces.dim
        nodes = np.unique(weights.indices)
        of_skin = weights[:, nodes] @ mobility(nodes).reshape(dim**2, -1).T
        self._mobility = np.zeros((surfaces.count, dim, dim))
        self._mobility[: len(of_skin)] = of_skin.reshape(-1, dim, dim)
        self._surfaces, self._rest = surfaces, surfaces.prescribed(0)

    def allowed(self, pairs: Pairs) -> Pairs:
        surfaces, n, ends = self._surfaces, pairs.directions, pairs.ends
        of_points = np.einsum("ni,nqij,nj->nq", n, self._mobility[pairs.points], n)
        shares = pairs.coefficients * of_points
        first, second = ((shares * part).sum(axis=1) for part in (pairs.is_first, ~pairs.is_first))
        held = 1 - np.maximum(first, -second)
        chosen = (held > _ROUND_OFF) & (surfaces.owners[ends] < 0).all(axis=0)
        chosen &= np.not_equal(*surfaces.parts[ends])
        if not chosen.any():
            return pairs

        at_rest, slacks = Gaps(pairs[chosen], self._rest), pairs.slacks.copy()
        met = np.linalg.norm(at_rest.between(self._rest), axis=1) < pairs.depths[chosen]
        slacks[chosen] += _SURPLUS * held[chosen] * met * np.maximum(-at_rest.values, 0)
        return replace(pairs, slacks=slacks)
