"""Polynomials on single triangles, of which every function on a polygon is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem
from skfem.element import DiscreteField
from skfem.refdom import RefTri

from .._types import Array


class Pieces(skfem.Element):
    """A triangle element with no unknown shared between triangles.

    With ``loose_gradient``, six more functions have no value and a linear gradient. They hold the
    part of a projected gradient that is the gradient of nothing.
    """

    refdom = RefTri

    def __init__(self, polynomials: Any, loose_gradient: bool = False) -> None:
        self.polynomials, self.maxdeg = polynomials, polynomials.maxdeg
        self.ntrue = len(polynomials.doflocs)
        self.interior_dofs = self.ntrue + 6 * loose_gradient
        self.dofnames = ["u"] * self.interior_dofs
        self.doflocs = np.zeros((self.interior_dofs, 2))

    def combine(self, weights: Sequence[tuple[int, Any]], X: Array, invDF: Array) -> DiscreteField:
        """The sum of ``weight × function k`` over the pairs, at the unit-triangle points ``X``."""
        value, slope, loose = np.zeros(X.shape[1:]), np.zeros(X.shape), np.zeros(X.shape)
        for k, weight in weights:
            if k < self.ntrue:
                phi, dphi = self.polynomials.lbasis(X, k)
                value += weight * phi
                slope += weight * dphi
            else:
                corner, axis = divmod(k - self.ntrue, 2)
                loose[axis] += weight * (1 - X[0] - X[1], X[0], X[1])[corner]
        grad = invDF[0] * slope[0] + invDF[1] * slope[1] + loose
        return DiscreteField(np.broadcast_to(value, grad.shape[1:]), grad)

    def gbasis(self, mapping: Any, X: Array, i: int, tind: Any = None) -> tuple[DiscreteField]:
        return (self.combine([(i, 1.0)], X[:, None], mapping.invDF(X, tind)),)
