"""How far a few points in the plane can go along a step, in NumPy.

In complex numbers ``F x = α x + β x̄``, so that ``det F = |α|² - |β|²`` and
``|F|² = 2 (|α|² + |β|²)``.
"""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .block import Block
from .plane_kernels import NORM_FACTOR, VOLUME_FACTOR

Complex = NDArray[np.complexfloating]
# From |α|² and |β|² to what is watched: the area, the area again, and half of the norm.
_WATCHED = np.array([[1.0, -1], [1, -1], [1, 1]])
_TRUSTED_CHANGES = np.array([[1 / VOLUME_FACTOR], [VOLUME_FACTOR], [NORM_FACTOR]]) - 1
# While a step's largest stretch is this share of the least one of F, it changes nothing by as much.
_SURELY_SAFE = 1 - max(VOLUME_FACTOR**-0.5, 2 - NORM_FACTOR**0.5)


class FewPoints:
    """Those of a small block."""

    def __init__(self, block: Block) -> None:
        _, q, n, _ = block.gradients.shape
        x, y = block.gradients.reshape(-1, n, 2).T / 2
        self._nodes = np.ascontiguousarray(block.nodes.T).repeat(q, axis=1)
        self._slopes = np.empty((2, *x.shape), complex)
        self._slopes.real, self._slopes[0].imag, self._slopes[1].imag = x, -y, y

    def _change(self, u: Floats) -> Complex:
        """Of ``α`` and ``β``, ``(2, points)``."""
        motion = np.ascontiguousarray(u, float).view(complex).take(self._nodes)
        return (self._slopes * motion).sum(axis=1)

    def _parts(self, u: Floats) -> Complex:
        parts = self._change(u)
        parts[0] += 1
        return parts

    def area_ratios(self, u: Floats) -> Floats:
        alpha, beta = np.abs(self._parts(u))
        return (alpha + beta) * (alpha - beta)

    def safe_share(self, u: Floats, step: Floats) -> float:
        """As in ``Kernels``."""
        F, H = self._parts(u), self._change(step)
        alpha, beta = np.abs(F)
        if (np.abs(H).sum(axis=0) < _SURELY_SAFE * (alpha - beta)).all():
            return 1.0
        # At a share s, each has changed by 2 slope s + bend s².
        value, slope, bend = (_WATCHED @ (a.conj() * b).real for a, b in [(F, F), (F, H), (H, H)])
        change = _TRUSTED_CHANGES * value
        with np.errstate(all="ignore"):  # NaN where the change is never reached
            half = slope / change
            rates = half + np.sqrt(half * half + bend / change)  # 1 / s
        return 1 / float(np.fmax.reduce(rates, axis=None, initial=1.0))
