"""A preconditioner for the mixed system: sweeps on all nodes, and factors on the vertices.

The coarse level has the displacements of the vertices, the parameters, and every pressure. Such a
pair of spaces is unstable by itself. But the edges' own motions, which it leaves out, make each
pressure yield by about ``B D⁻¹ Bᵀ``, where ``D`` is their diagonal. That is added to ``C``, as when
the bubbles of the MINI element are condensed.

Since the coarse level is solved exactly, with its pressures, ``A`` need only be positive definite
locally. Under a pressure of several μ it is no more than that.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import block_diag, bmat, csr_matrix, diags, identity, kron, vstack

from ..._arrays import by_place
from ..._types import Floats, Indices, Mask
from ..amg import block_kernels as kernels
from ..amg import blocks
from ..amg.smoother import Smoother
from ..direct.factors import Inverse
from ..direct.ldl import Ldl
from ..growing_pattern import GrowingPattern
from ..krylov import conjugate_gradients
from ..vectors import norm
from .system import DIM, MixedSystem

_VOLUME_TOLERANCE = 1e-9  # of a change of volumes, whose error κ / μ magnifies
_MAX_ITERATIONS = 30  # for that, with the factors of a tangent nearby; they take 5 to 15


class _Factorizer(GrowingPattern):
    """Factorizes symmetric matrices, and keeps its analysis for as long as their pattern stays.

    Args:
        single: Whether to use single precision, until that proves too little.
    """

    def __init__(self, expected: csr_matrix | None = None, single: bool = False) -> None:
        super().__init__(expected)
        self._is_single = single

    def inverse(self, matrix: csr_matrix) -> Inverse:
        matrix, is_new = self.padded(matrix)
        if is_new:
            self._ldl = Ldl((matrix.indptr, matrix.indices), np.ones(matrix.shape[0], bool), DIM)
        if self._is_single and (found := self._in_single_precision(matrix)):
            return found
        self._is_single = False
        return self._ldl.inverse(matrix)

    def _in_single_precision(self, matrix: csr_matrix) -> Inverse | None:
        """None if round-off spoils the softest modes."""
        with suppress(RuntimeError):
            inverse = self._ldl.inverse(matrix, single=True)
            if inverse.is_near(matrix.dot, matrix.shape[0]):
                return inverse
        return None


def _ones(matrix: csr_matrix) -> csr_matrix:
    return csr_matrix(
        (np.ones(matrix.nnz, np.float32), matrix.indices, matrix.indptr), matrix.shape
    )


class FirstOrder:
    """The first-order displacements on a mesh whose ``edges`` are ``(2, count)`` vertices.

    Args:
        nodal: The count of the nodes' DOFs, which the parameters follow.

    Attributes:
        kept: Its DOFs, which are the ``free`` ones that are not ``on_edges``.
    """

    def __init__(self, edges: Indices, free: Mask, nodal: int) -> None:
        count = edges.shape[1]
        vertices, others = nodal // DIM - count, len(free) - nodal
        halves = np.full(2 * count, 1 / 2), (np.tile(np.arange(count), 2), edges.ravel())
        by_node = vstack([identity(vertices), csr_matrix(halves, (count, vertices))])
        by_dof = block_diag([kron(by_node, identity(DIM), "csr"), identity(others)])
        self._means = csr_matrix(diags(1.0 * free) @ by_dof)
        self.on_edges = np.zeros(len(free), bool)
        self.on_edges[DIM * vertices : nodal] = True
        self.free, self.kept = free, free & ~self.on_edges

    def prolongator(self, basis: csr_matrix | None) -> csr_matrix:
        """Gives each free DOF on an edge the mean of its ends, which constraints may decide."""
        basis = identity(len(self.free), format="csr") if basis is None else basis
        return csr_matrix(self._means @ basis[~self.on_edges][:, self.kept])


class CoarseSpace(FirstOrder):
    """It keeps the analyses of the matrices that a cycle factorizes."""

    def __init__(self, edges: Indices, system: MixedSystem, positions: Floats) -> None:
        super().__init__(edges, system.free, system.nodal)
        self.order = by_place(positions)
        # At rest, some entries of the products cancel.
        A, B, P = map(_ones, (system.A, system.B, self.prolongator(system.basis)))
        rows = B @ P
        expected = csr_matrix(bmat([[P.T.tocsr() @ (A @ P), rows.T], [rows, None]]))
        self.coarse = _Factorizer(expected, single=True)
        self.pressures = _Factorizer()


class Cycle:
    """A symmetric preconditioner, with no more negative eigenvalues than its coarse matrix.

    Attributes:
        weights: The factors that bring the equations to one scale, that of a root of an energy.
        is_stable: Whether the coarse matrix has no more negative eigenvalues than pressures.

    Raises:
        RuntimeError: If a node's own block is not positive definite, or the coarse matrix singular.
    """

    def __init__(self, system: MixedSystem, space: CoarseSpace) -> None:
        A, B, n = system.A, system.B, system.nodal
        compliances = np.divide(
            1, system.diagonal, out=np.zeros(len(system.free)), where=system.diagonal > 0
        )
        yielding = csr_matrix(system.C + B @ diags(compliances * space.on_edges) @ B.T)
        # A uniform pressure in a periodic cell acts on the parameters alone, so they count too.
        self._compliances = np.append((compliances * space.on_edges)[:n], compliances[n:])
        self.weights = np.sqrt(np.append(compliances, 1 / yielding.diagonal()))
        if not self.weights[: len(system.free)][system.free].all():
            raise RuntimeError("A DOF has no stiffness.")

        P, count = space.prolongator(system.basis), B.shape[0]
        soft, rows = P.T.tocsr() @ (A @ P), B @ P
        coarse = csr_matrix(bmat([[(soft + soft.T) / 2, rows.T], [rows, -yielding]]))
        scales = diags(1 / np.sqrt(np.abs(coarse.diagonal())))  # for any units
        self._coarse = space.coarse.inverse(csr_matrix(scales @ coarse @ scales))
        self._pressures = space.pressures.inverse(yielding) if count else None
        self.is_stable = self._coarse.negatives == count
        self._up = csr_matrix(block_diag([P, identity(count)]) @ scales)
        self._border = csr_matrix(vstack([A[n:, :n], B[:, :n]]))

        matrix = system.nodal_blocks()
        self._scale = 1 / system.diagonal[:n].max()  # single precision has a narrow range
        diagonal = self._scale * blocks.diagonal_blocks(matrix)
        inverses = (diagonal + diagonal.mT) / 2
        if not kernels.invert(inverses, system.free[:n], (0,) * DIM):
            raise RuntimeError("A node's stiffness is not positive definite.")
        self._smoother = Smoother(
            matrix, self._scale, inverses.astype(np.float32).ravel(), space.order
        )

    def __call__(self, rhs: Floats) -> Floats:
        n = self._border.shape[1]
        u, scaled_residual = self._smoother.forward(rhs[:n])
        residual = np.append(scaled_residual / self._scale, rhs[n:] - self._border @ u)
        x = self._up @ self._coarse.times(self._up.T @ residual)
        x[:n] += u
        self._smoother.backward(rhs[:n] - self._border.T @ x[n:], x[:n])
        return x

    def balancing_pressures(self, system: MixedSystem, forces: Floats) -> Floats:
        """The pressures that best balance the forces on the edges and the parameters."""
        return self._pressures_for(system, system.B @ (self._compliances * forces))

    def with_exact_volumes(self, system: MixedSystem, x: Floats) -> Floats:
        """The displacement of ``x``, with those moved so that its pressures hardly change."""
        u, p = np.split(x, [len(system.free)])
        change = self._pressures_for(system, system.B @ u - system.C @ p)
        return u - self._compliances * (system.B.T @ change)

    def _pressures_for(self, system: MixedSystem, volumes: Floats) -> Floats:
        """``(C + B D⁻¹ Bᵀ)⁻¹ volumes``, for a system that need not be the cycle's own."""
        if self._pressures is None:
            return volumes

        def times(p: Floats) -> Floats:
            return system.C @ p + system.B @ (self._compliances * (system.B.T @ p))

        def is_done(r: Floats, _: float) -> bool:
            return norm(r) <= _VOLUME_TOLERANCE * norm(volumes)

        inverse = self._pressures.times
        return conjugate_gradients(times, inverse, volumes, is_done, _MAX_ITERATIONS).x
