"""The state at the vertices, from which a continuous field follows in each material.

Each cell has a linear field, and a vertex takes the mean of its cells' values. Stress and strain
are turned back by the rotation first, so that a large rotation does not pass for a strain.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, hstack

from .._types import Floats, Indices, Sparse
from ..assembly.material_term import has_stiff_volume
from ..discretization.serendipity import SerendipitySpace
from ..material.deformation_3d import Deformation3D
from ..material.derivatives import differentiate
from ..material.law import Law
from .bending import bending_gradients
from .sides import Sides
from .snapshot import Snapshot
from .tractions import normal_stresses

# Neighbours that spread less than this in a direction tell less of the gradient along it. It is
# the ratio to the variance of the cell's vertices, and 1/2 for a square at the boundary.
_LEAST_SPREAD = 1 / 8
STRESS, STRAIN, ROTATION, GROWTH = range(4)
_NEWTON_STEPS = 3  # for a volume ratio that starts within a few percent


def polar(F: Floats) -> tuple[Floats, Floats, Floats]:
    """``R``, ``U`` and ``ln U`` in ``F = R U``, each ``(n, 3, 3)``."""
    squares, axes = np.linalg.eigh(F.mT @ F)
    inverse, U, logarithm = (
        axes * values[:, None] @ axes.mT
        for values in (squares**-0.5, squares**0.5, np.log(squares) / 2)
    )
    return F @ inverse, U, logarithm


def exponential(strain: Floats) -> Floats:
    """The stretch tensors ``(n, 3, 3)`` of logarithmic strains."""
    values, axes = np.linalg.eigh(strain)
    return axes * np.exp(values)[:, None] @ axes.mT


class NodalState:
    """The state at the ``sides`` of the vertices."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.sides = snapshot, Sides(snapshot)

    def interpolation(self, weights: Sparse, x: Floats) -> Sparse:
        """The matrix from the ``tensors`` to the points ``x``, where the sides have those weights.

        At second order, ``Σ weight (value + gradient · (x - vertex) / 2)`` is exact for quadratics.
        """
        if self.snapshot.space.degree == 1:
            return weights
        entries = weights.tocoo()
        arms = x[:, entries.row] - self.snapshot.space.mesh.p[:, self.sides.vertices[entries.col]]
        halves = [(entries.data * arm / 2, (entries.row, entries.col)) for arm in arms]
        return hstack([weights, *(csr_matrix(half, weights.shape) for half in halves)], "csr")

    @cached_property
    def tensors(self) -> list[Floats]:
        """``Rᵀ σ R``, ``ln U``, ``R``, and ``Fg`` if there is a growth, each ``(sides, 9)``.

        At second order, as many rows follow for the derivative along each axis.
        """
        space, (cells, sides) = self.snapshot.space, self.sides.corners
        means, gradients = self._of_first_order() if space.degree == 1 else self._of_second_order()
        if (growth := self.snapshot.assembler.material_fields.growth) is not None:
            means.append(growth.mean(axis=1))
        gradients += [np.zeros_like(gradients[0])] * (len(means) - len(gradients))

        centres, averaging = self.snapshot.response.centres, self.sides.averaging()
        arms = (space.mesh.p[:, self.sides.vertices[sides]] - centres[:, cells]).T
        at_corners, found = _along(cells, arms), []
        lacking = self._lacking_gradients(averaging, arms) if space.degree == 1 else None
        for mean, gradient in zip(means, gradients, strict=True):
            rows = np.moveaxis(gradient, -1, 1).reshape(-1, space.dim, 9)
            own = mean.reshape(-1, 9)[cells] + at_corners @ rows.reshape(-1, 9)
            if lacking is None:
                derivatives = (averaging @ along[cells] for along in rows.swapaxes(0, 1))
                found.append(np.vstack([averaging @ own, *derivatives]))
            else:
                own += at_corners @ (lacking @ (own - (averaging @ own)[sides]))
                found.append(averaging @ own)
        if space.degree == 1:
            self._impose_tractions(found[STRESS], found[STRAIN])
        return found

    def _impose_tractions(self, stress: Floats, strain: Floats) -> None:
        """Gives the ``stress`` at free and loaded surfaces its known normal component.

        First-order cells know the strains along a surface well, but the one across it poorly. So
        the stress changes as it would by that strain alone. In rubber, only the pressure does.
        """
        snapshot = self.snapshot
        sides, normals, wanted = normal_stresses(snapshot, self.sides)
        turned = exponential(-strain[sides].reshape(-1, 3, 3)) @ normals[..., None]
        across = (turned * turned.mT / (turned.mT @ turned)).reshape(-1, 9)
        ratios = np.array([law.moduli.nu for _, law in snapshot.regions])
        nu = ratios[self.sides.regions[self.sides.cells[sides]], None]
        if snapshot.space.kinematics.constrains_volume:
            along = nu / (1 - nu) * (np.eye(3).ravel() - across)
        else:
            along = nu * (np.diag([1, 1, 0]).ravel() - across)
        lacking = wanted - (stress[sides] * across).sum(axis=1)
        stress[sides] += lacking[:, None] * (across + along)

    @cached_property
    def strain(self) -> Floats:
        """``ln U`` as in the ``tensors``, with the volume that goes with a continuous pressure."""
        snapshot, strain = self.snapshot, self.tensors[STRAIN].copy()
        if isinstance(snapshot.space, SerendipitySpace):
            jets, identity = strain.reshape(-1, len(self.sides), 9), np.eye(3).ravel()
            for chosen, law in snapshot.regions:
                if has_stiff_volume(law):
                    sides = np.flatnonzero(chosen[self.sides.cells])
                    jets[0, sides] += self._lacking_dilation(sides, law) * identity
                    jets[1:, sides] -= jets[1:, sides] @ np.outer(identity, identity / 3)
        return strain

    @cached_property
    def stored_energy(self) -> Floats:
        """The mean energy density of the cells at each side. With a history, no ``F`` tells it."""
        snapshot, response = self.snapshot, self.snapshot.response
        volumes = np.bincount(response.cells, response.weights)
        densities = snapshot.cell_energies / volumes
        return self.sides.averaging() @ densities[self.sides.corners[0]]

    def _lacking_dilation(self, sides: Indices, law: Law) -> Floats:
        """The strain ``(n, 1)`` that gives the law the pressure. The points' ``J`` scatters."""
        cells, fields = self.sides.cells[sides], self.snapshot.assembler.material_fields
        stress, strain, _, *growth = (each[sides].reshape(-1, 3, 3) for each in self.tensors)
        F = exponential(strain) @ (np.linalg.inv(growth[0]) if growth else np.eye(3))
        J, wanted = np.linalg.det(F), np.einsum("nii->n", stress) / (3 * fields.cell_factors(cells))
        energy = law.at(self.snapshot.response.centres[:, cells], cells)
        isochoric, theta = np.moveaxis(F, 0, -1) / np.cbrt(J), J
        for _ in range(_NEWTON_STEPS):
            found = differentiate(
                lambda t: energy(Deformation3D(isochoric * t ** (1 / 3))), [theta]
            )
            theta = theta + (wanted - found.gradient[0]) / found.hessian[0, 0]
        return np.log(np.where(theta > 0, theta / J, 1))[:, None] / 3

    def _of_first_order(self) -> tuple[list[Floats], list[Floats]]:
        """The means ``(cells, 3, 3)``, and the first two's gradients ``(cells, 3, 3, dim)``."""
        response = self.snapshot.response
        R, U, strain = polar(np.moveaxis(response.mean(response.F), -1, 0))
        stress = R.mT @ np.moveaxis(response.cauchy, -1, 0) @ R
        return [stress, strain, R], list(bending_gradients(self.snapshot, R, U))

    def _of_second_order(self) -> tuple[list[Floats], list[Floats]]:
        """The same, of the linear fit to each cell's points."""
        response = self.snapshot.response
        F, P = np.moveaxis(response.F, -1, 0), np.moveaxis(response.P, -1, 0)
        R, U, strain = polar(F)
        stress = R.mT @ P @ U / np.linalg.det(F)[:, None, None]
        fields = np.moveaxis(np.array([stress, strain, R]), 1, -1)
        means, gradients = response.mean(fields), response.gradient(fields)
        return list(np.moveaxis(means, -1, 1)), list(np.moveaxis(gradients, -1, 1))

    def _lacking_gradients(self, averaging: csr_matrix, arms: Floats) -> csr_matrix:
        """The matrix from the corners' differences from their means, to the gradients that lack.

        A first-order cell sees bending, but no change of a stress along its own direction. If the
        cells at a vertex lack a gradient, each differs from their mean by that gradient times its
        offset from the mean of their centres. Across a single layer there is no such offset.
        Triangles and tetrahedra get no gradient, since it would magnify their scatter.
        """
        cells, sides = self.sides.corners
        offsets, dim = (averaging @ arms)[sides] - arms, arms.shape[1]
        by_cell = csr_matrix((np.ones(len(cells)), (cells, np.arange(len(cells)))))
        size, spread = (
            (by_cell @ (x[:, None] * x[..., None]).reshape(len(x), -1)).reshape(-1, dim, dim)
            for x in (arms, offsets)
        )
        whitening = np.linalg.inv(np.linalg.cholesky(size))
        ratios, axes = np.linalg.eigh(whitening @ spread @ whitening.mT)
        axes = whitening.mT @ axes
        inverse = axes / np.maximum(ratios, _LEAST_SPREAD)[:, None] @ axes.mT
        inverse[np.bincount(cells) == dim + 1] = 0
        return _along(cells, (inverse[cells] @ offsets[..., None])[..., 0]).T.tocsr()


def _along(cells: Indices, vectors: Floats) -> csr_matrix:
    """The matrix from a gradient in each cell to its products with vectors in those ``cells``."""
    count, dim = vectors.shape
    columns = dim * cells[:, None] + np.arange(dim)
    return csr_matrix((vectors.ravel(), columns.ravel(), dim * np.arange(count + 1)))
