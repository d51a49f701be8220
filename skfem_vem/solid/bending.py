"""The default stabilization: soft as bending at small strain, and stiff when crushed."""

from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._types import Array
from ..element.projection import LinearProjection
from ..material.material import Material
from .calibration import bending_stiffness, principal_variances
from .folding import FoldBarrier, Triangles, shoelace
from .material_term import MaterialTerm
from .terms import Block, Density, Term
from .virtual_space import VirtualSpace

# docs/stabilization.md gives the range over which each of these works.
_SPRING = 0.5  # in bending moduli
_GROWTH = 4.0
_THIN = 10.0  # a triangle this stiff is a sliver; half of a square has 2
_SLIVER_SPRING = 0.25  # in shear moduli


@dataclass(frozen=True)
class BendingStabilization:
    """``U_E = |E| Ψ(F̃) + S(Rᵀd) + 4 ln(|F|² / 2 det F) S̄(d) + barrier``, with nothing to tune.

    ``F`` is the projected gradient in the plane, ``R`` its rotation, ``F̃`` the same with the
    polygon's exact area, and ``d`` the remainder ``u - Πu`` at the nodes. ``S`` is the energy of
    the bending field that best explains ``d``, and ``S̄`` its mean over all rotations. The barrier
    is zero until a part of the cell has lost half of its share of the area.

    >>> BendingStabilization()
    BendingStabilization()
    """

    def _terms(self, space: VirtualSpace, chosen: Array, material: Material, kinematics: str) -> list[Term]:
        mu, nu = material.mu, material.nu
        bulk = mu * (1 + nu) / (1 - nu) if kinematics == "plane_stress" else material.lam + mu
        bending_modulus = 4 * mu * bulk / (mu + bulk)
        groups = list(space.groups(chosen))
        blocks, watched = [space.block(group) for group in groups], []
        # On three or four vertices, the projection already has the exact area.
        needs_gap = any(group.nodes.shape[1] > 4 for group in groups)
        for group, block in zip(groups, blocks, strict=True):
            cells = group.projection
            springs = bending_modulus * cells.remainder.mT @ cells.remainder
            if space.degree == 1:
                triangles = Triangles(space, group)
                watched.append((group, triangles))
                springs = _SPRING * springs + _SLIVER_SPRING * mu * _sliver_springs(cells, triangles)
                plain, mirrored = bending_stiffness(cells, springs, mu, bulk)
                forms = {"plain": plain.real - plain.imag, "mirror_re": mirrored.real, "mirror_im": mirrored.imag}
            else:  # bending is in the projection, and only a slender cell needs softening
                major, minor = principal_variances(cells)
                forms = {"plain": springs * np.sqrt(minor / major)[:, None, None]}
            shape = (*block.weights.shape, *springs.shape[1:])
            block.positions = cells.nodes
            block.forms = {
                name: np.broadcast_to((form / cells.areas[:, None, None])[:, None], shape) for name, form in forms.items()
            }
            if needs_gap:
                block.forms["area_gap"] = _area_gap(cells, block, space.degree)
        if space.degree == 2:
            return [MaterialTerm(blocks, material, kinematics, _GROWING)]
        return [MaterialTerm(blocks, material, kinematics, _GROWING, _COROTATED), FoldBarrier(space, watched, mu)]


def _growing(v: Any) -> Any:
    return v.plain * (1 + _GROWTH * anp.log(0.5 * v.norm / v.area))


def _corotated(v: Any) -> Any:
    """``Re(e^(-2iθ) mirror)``, where ``θ`` is the angle of the rotation in ``F``."""
    cosine, sine = anp.square(v.trace), anp.square(v.spin)
    return (v.mirror_re * (cosine - sine) + 2 * v.mirror_im * v.trace * v.spin) / (cosine + sine)


_GROWING = Density(("norm", "area", "plain"), _growing)
_COROTATED = Density(("trace", "spin", "mirror_re", "mirror_im"), _corotated)


def _sliver_springs(cells: LinearProjection, triangles: Triangles) -> Array:
    """``∫ |∇d|²`` over the slivers, measured as if the cell were round.

    Vertex springs alone would let a tiny edge or a thin arm flip under the slightest load.
    """
    hats, (m, n, _) = triangles.hats, cells.corners.shape
    local = 12 * triangles.shares[:, None, None] * hats @ cells.covariance[triangles.rows] @ hats.mT
    excess = 1 - _THIN / np.einsum("taa->t", local)
    thin, matrix = excess > 0, np.zeros((m, n, n))
    if not thin.any():
        return matrix
    corners = triangles.corners[thin]
    where = triangles.rows[thin, None, None], corners[:, :, None], corners[:, None]
    np.add.at(matrix, where, excess[thin, None, None] * local[thin])
    return cells.remainder.mT @ matrix @ cells.remainder


def _area_gap(cells: LinearProjection, block: Block, degree: int) -> Array:
    """The form that corrects ``det F`` at each point, so that its mean is the exact area ratio."""
    n, areas = cells.corners.shape[1], cells.areas[:, None, None]
    if degree == 1:
        return (cells.remainder.mT @ shoelace(n) @ cells.remainder / areas)[:, None]
    # A parabolic edge encloses 4/3 of the triangle between its chord and its midpoint.
    exact, ring = np.zeros((2 * n + 1,) * 2), np.arange(2 * n).reshape(2, n).T.ravel()
    exact[np.ix_(ring, ring)] = 4 / 3 * shoelace(2 * n)
    exact[:n, :n] -= shoelace(n) / 3
    determinants = block.gradients[..., :, None, 0] * block.gradients[..., None, :, 1]
    determinants = determinants - determinants.mT
    # Leave out what is not linear over the four points too: a fourth constraint would lock.
    signs = np.array([1.0, -1, 1, -1])[:, None, None]
    twist = signs * (signs * determinants).mean(axis=1, keepdims=True)
    return (exact / areas - determinants.mean(axis=1))[:, None] - twist
