"""The chain rule of ``plane_kernels`` in NumPy, for blocks too small to repay compiling it.

It knows the variables that are linear, or quadratic in ``F`` or in the deformed nodes ``z``.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from .._types import Floats, Indices
from .block import Block
from .derivatives import Packed
from .plane_steps import FewPoints
from .sparsity import Sparsity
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
    Variable,
)

# Entries of the n × n matrices at a block's points. Below this NumPy takes about a millisecond for
# a tangent, while numba takes hundreds to load, and the kernels many seconds to compile.
_COMPILED_FROM = 2**14
_OfNodes = Form | Mirror | MirrorImaginary
_IDENTITY = np.eye(2).ravel()
# Each function of the entries f of F is fᵀ C f / 2 + b · f, with one of these as C or as b.
_CURVATURES: dict[Variable, Floats] = {NORM: 2 * np.eye(4), AREA: np.diag([1.0, -1, -1, 1])[::-1]}
_SLOPES: dict[Variable, Floats] = {
    **dict(zip(PLANE_ENTRIES, np.eye(4), strict=True)),
    TRACE: _IDENTITY,
    SPIN: np.array([0.0, -1, 1, 0]),
}


def is_small(block: Block) -> bool:
    return block.weights.size * block.nodes.shape[1] ** 2 < _COMPILED_FROM and not block.is_cut


def is_quadratic(variable: Variable) -> bool:
    return isinstance(variable, Linear | _OfNodes) or variable in _CURVATURES or variable in _SLOPES


class PlaneArrays:
    """Stacks of small matrices, one for each cell or point. The methods are ``Kernels``'."""

    def __init__(self, block: Block, variables: Sequence[Variable]) -> None:
        (m, n), q = block.nodes.shape, block.weights.shape[1]
        self._nodes, self.npoints = block.nodes, m * q
        self._variables, self._weights = tuple(variables), block.weights
        self._points = FewPoints(block)
        self._entries: Indices | None = None
        self._positions = 0.0 if block.positions is None else block.positions.reshape(m, 2 * n)
        # These two have the cells last, which makes a gradient several times faster.
        self._unknowns = np.ascontiguousarray(2 * block.nodes.T[:, None] + np.arange(2)[:, None])
        self._gradients = np.ascontiguousarray(block.gradients.transpose(2, 3, 1, 0))

        self._linear = [variable for variable in variables if isinstance(variable, Linear)]
        self._linear_rows = [self._variables.index(variable) for variable in self._linear]
        self._vectors = np.empty((m, q, len(self._linear), 2 * n))
        for k, linear in enumerate(self._linear):
            self._vectors[:, :, k] = block.coefficients[linear].reshape(m, q, 2 * n)

        self._of_nodes = [variable for variable in variables if isinstance(variable, _OfNodes)]
        self._rows_of_nodes = [self._variables.index(variable) for variable in self._of_nodes]
        matrices = np.empty((m, q, len(self._of_nodes), n, 2, n, 2))
        for k, variable in enumerate(self._of_nodes):
            _fill_matrix(block, variable, matrices[:, :, k])
        self._matrices = matrices.reshape(m, -1, 2 * n)  # each such variable is zᵀ A z / 2

    @cached_property
    def _strains(self) -> Floats:
        """``∂f/∂u``, ``(m, q, 4, 2 n)``."""
        n, _, q, m = self._gradients.shape
        strains = np.zeros((m, q, 2, 2, n, 2))
        strains[:, :, 0, :, :, 0] = strains[:, :, 1, :, :, 1] = self._gradients.T
        return strains.reshape(m, q, 4, 2 * n)

    def _relative(self, u: Floats) -> Floats:
        """To each cell's first node, so that a shift costs no digits: ``(n, 2, m)``."""
        d = u.take(self._unknowns)
        return d - d[0]

    def _gradient(self, d: Floats) -> Floats:
        """The entries of the displacement's gradient, ``(4, points)``."""
        return np.einsum("aim,ajqm->ijqm", d, self._gradients).mT.reshape(4, -1)

    def _deformed(self, d: Floats) -> Floats:
        """``z``, ``(m, 2 n)``."""
        return self._positions + np.ascontiguousarray(d.reshape(-1, d.shape[2]).T)

    def _nodal_slopes(self, z: Floats) -> Floats:
        """``A z``, ``(m, q, variables of the nodes, 2 n)``."""
        return (self._matrices @ z[..., None]).reshape(*self._weights.shape, -1, z.shape[1])

    def measure(self, u: Floats, variables: Sequence[Variable]) -> Floats:
        d, (C, b) = self._relative(u), _polynomials(tuple(variables))
        f = self._gradient(d) + _IDENTITY[:, None]
        values = ((C @ f / 2 + b[..., None]) * f).sum(axis=1)
        others = self._linear_values(u) | self._nodal_values(d)
        for row, variable in enumerate(variables):
            if variable in others:
                values[row] = others[variable].ravel()
        return values

    def _linear_values(self, u: Floats) -> dict[Variable, Floats]:
        if not self._linear:
            return {}
        d = u.take(self._unknowns).reshape(self._vectors.shape[3], -1)
        changes = np.einsum("mqvi,im->vmq", self._vectors, d)
        return {own: own.at_rest + row for own, row in zip(self._linear, changes, strict=True)}

    def _nodal_values(self, d: Floats) -> dict[Variable, Floats]:
        if not self._of_nodes:
            return {}
        z = self._deformed(d)
        values = np.einsum("mqvi,mi->vmq", self._nodal_slopes(z), z) / 2
        return dict(zip(self._of_nodes, values, strict=True))

    def integrate(
        self,
        u: Floats,
        derivatives: Packed,
        first: int,
        sparsity: Sparsity,
        force: Floats,
        data: Floats,
    ) -> None:
        (m, q), count, size = self._weights.shape, len(self._variables), 2 * len(self._unknowns)

        def weighted(rows: Floats) -> Floats:
            own = rows[:, first : first + self.npoints] * self._weights.ravel()
            return own.T.reshape(m, q, len(rows))

        d, (C, b) = self._relative(u), _polynomials(self._variables)
        f, B = self._gradient(d).T + _IDENTITY, self._strains
        by_f = (f @ C.reshape(-1, 4).T + b.ravel()).reshape(m, q, count, 4)
        D = by_f @ B  # ∂variables/∂u
        D[:, :, self._linear_rows] = self._vectors
        if self._of_nodes:
            D[:, :, self._rows_of_nodes] = self._nodal_slopes(self._deformed(d))
        # The stress comes first: its terms cancel, and then leave round-off that is in balance.
        slopes, others = weighted(derivatives.slopes), self._linear_rows + self._rows_of_nodes
        P = np.einsum("mqv,mqvk->mqk", slopes, by_f)
        forces = np.einsum("mqk,mqki->im", P, B)
        forces += np.einsum("mqv,mqvi->im", slopes[:, :, others], D[:, :, others])
        np.add.at(force, self._unknowns.ravel(), forces.ravel())
        if not data.size:
            return

        H, slopes = np.zeros((m, q, count, count)), weighted(derivatives.carried_slopes)
        i, j, rows = derivatives.pairs.T
        H[:, :, i, j] = weighted(derivatives.curvatures[rows])
        K = D.reshape(m, -1, size).mT @ (H @ D).reshape(m, -1, size)
        stresses = (slopes.reshape(-1, count) @ C.reshape(count, 16)).reshape(m, q, 4, 4)
        K += B.reshape(m, -1, size).mT @ (stresses @ B).reshape(m, -1, size)
        if self._of_nodes:
            own = slopes[..., self._rows_of_nodes].reshape(m, 1, -1)
            K += (own @ self._matrices.reshape(m, -1, size * size)).reshape(K.shape)
        if self._entries is None:
            self._entries = sparsity.entries(self._nodes).ravel()
        np.add.at(data, self._entries, K.ravel())

    def safe_share(self, u: Floats, step: Floats) -> float:
        return self._points.safe_share(u, step)


@cache
def _polynomials(variables: tuple[Variable, ...]) -> tuple[Floats, Floats]:
    """``C`` and ``b`` of each variable; zero unless it is a function of ``F``."""
    C = [_CURVATURES.get(variable, np.zeros((4, 4))) for variable in variables]
    return np.array(C), np.array([_SLOPES.get(variable, np.zeros(4)) for variable in variables])


def _fill_matrix(block: Block, variable: Variable, A: Floats) -> None:
    """That of a variable of the nodes, ``(m, q, n, 2, n, 2)``."""
    if isinstance(variable, Form):
        M = block.coefficients[variable]
        dot = (M + M.mT) / 2
        A[..., 0, :, 0], A[..., 0, :, 1] = dot, M - dot
        A[..., 1, :, 0], A[..., 1, :, 1] = dot - M, dot
        return
    if isinstance(variable, MirrorImaginary):
        B = -1j * block.coefficients[variable.real]
    else:
        B = block.coefficients[variable]
    A[..., 0, :, 0], A[..., 1, :, 1] = B.real, -B.real
    A[..., 0, :, 1] = A[..., 1, :, 0] = -B.imag
