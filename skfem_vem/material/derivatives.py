"""First and second derivatives of a pointwise energy, by autograd, for a batch of points."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.builtins import tuple as traced_tuple
from autograd.tracer import getval

from .._types import Array

# autograd keeps one stack of traces for the whole process.
_TRACING = threading.RLock()


def differentiate(
    energy: Callable[..., Any], variables: Sequence[Array], order: int = 2
) -> tuple[Array, Array, Array]:
    """``energy(*variables)`` ``(n,)``, its gradient ``(k, n)`` and its Hessian ``(k, k, n)``.

    Points do not interact, so one backward pass gives the gradient at all of them, and one more
    for each of the ``k`` variables gives the Hessian. Derivatives past ``order`` are left empty.
    """
    count, size = len(variables), len(variables[0])
    ones, hessian, values = np.ones(size), np.empty((count, count, size * (order > 1))), []

    def gradient(point: Any) -> Any:
        backward, value = make_vjp(lambda inner: energy(*inner))(point)
        values.append(getval(value))
        return traced_tuple(backward(ones))

    with _TRACING, np.errstate(all="ignore"):  # the callers check for NaN
        if order == 0:
            return energy(*variables), np.empty((count, 0)), hessian
        if order == 1:
            first = np.array(gradient(tuple(variables)))
            return values[0], first, hessian
        backward, first = make_vjp(gradient)(tuple(variables))
        zeros = anp.zeros(size)
        for row in range(count):
            hessian[row] = backward(tuple(ones if k == row else zeros for k in range(count)))
    return values[0], np.array(first), hessian
