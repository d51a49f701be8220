"""scikit-fem's rules, which it works out anew at each call."""

from functools import cache

from skfem.quadrature import get_quadrature
from skfem.refdom import Refdom

from .._types import Floats


@cache
def rule_on(shape: type[Refdom], order: int) -> tuple[Floats, Floats]:
    """Its points and weights. They are shared, so they cannot be written to."""
    X, W = get_quadrature(shape, order)
    X.flags.writeable = W.flags.writeable = False
    return X, W
