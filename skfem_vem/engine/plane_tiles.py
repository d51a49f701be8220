"""A block of plane cells, laid out for ``plane_kernels``."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial

from .._types import Floats, Indices
from . import plane_kernels as kernels
from .block import Block
from .tiled_cells import Codes, TiledCells
from .tiles import Numbers, tiled
from .variables import (
    AREA,
    NORM,
    PLANE_ENTRIES,
    SPIN,
    TRACE,
    Form,
    Linear,
    Mirror,
    MirrorImaginary,
    Ring,
    Variable,
)

# In the order of the kernels' first kinds.
_OF_GRADIENT = (NORM, AREA, *PLANE_ENTRIES, TRACE, SPIN)


class PlaneTiles(TiledCells[kernels.Rings]):
    measure_kernel = staticmethod(kernels.measure)
    integrate_kernel = staticmethod(kernels.integrate)

    def __init__(self, block: Block, variables: Sequence[Variable]) -> None:
        codes: Codes = {variable: (kind, 0) for kind, variable in enumerate(_OF_GRADIENT)}
        vectors, forms = list[Numbers](), list[Numbers]()
        rings = np.empty((*block.weights.shape, 0))
        edges: tuple[Indices, Floats] = np.empty((0, 3), dtype=int), np.empty(0)
        for variable in variables:
            if isinstance(variable, Linear):
                codes[variable] = kernels.LINEAR, len(vectors)
                vectors.append(block.coefficients[variable])
            elif isinstance(variable, Ring):
                codes[variable] = kernels.RING, 0
                rings = np.asarray(block.coefficients[variable], float)
                edges = _ring_terms(block.nodes.shape[1], variable.degree)
            elif isinstance(variable, Form):
                codes[variable] = kernels.FORM, len(forms)
                forms.append(block.coefficients[variable])
            elif isinstance(variable, Mirror):
                codes[variable] = kernels.MIRROR_RE, len(forms)
                forms += [block.coefficients[variable].real, block.coefficients[variable].imag]
            elif isinstance(variable, MirrorImaginary):
                codes[variable] = kernels.MIRROR_IM, codes[variable.real][1]
        super().__init__(block, variables, codes, vectors, forms, (tiled(rings), *edges))

    def measure(self, u: Floats, variables: Sequence[Variable]) -> Floats:
        values = super().measure(u, variables)
        for variable, row in zip(variables, values, strict=True):
            if isinstance(variable, Linear):
                row += variable.at_rest
        return values

    def safe_share(self, u: Floats, step: Floats) -> float:
        return 1 / kernels.step_excess(u, step, self.tiles.nodes, self.tiles.gradients)


@cache
def _ring_terms(nnodes: int, degree: int) -> tuple[Indices, Floats]:
    """``∮ r²/2 dy = Σ factor r_a r_b y_c``, as the nodes ``(a, b, c)`` and the factors.

    A cell's nodes are its vertices, and for the second degree its edges' midpoints and its mean.
    """
    n = nnodes // degree
    vertices, places = np.arange(n), [0, 1, 0.5][: degree + 1]
    edges = np.array([vertices, np.roll(vertices, -1), n + vertices])
    shapes = [Polynomial.fit(places, unit, degree).convert() for unit in np.eye(degree + 1)]
    triples = list(product(range(degree + 1), repeat=3))
    factors = [(shapes[a] * shapes[b] * shapes[c].deriv()).integ()(1) / 2 for a, b, c in triples]
    nodes = edges[np.array(triples)].mT.reshape(-1, 3)
    return np.ascontiguousarray(nodes), np.repeat(factors, n)
