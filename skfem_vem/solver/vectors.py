"""Inner products without BLAS, whose idle threads would spin and slow the factorization's."""

import math

import numpy as np

from .._types import Array


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))
