"""The small-strain stiffness of the modes that a first-order cell's projection cannot see."""

import numpy as np

from .._types import Array
from ..element.projection import LinearProjection


def principal_variances(cells: LinearProjection) -> tuple[Array, Array]:
    (xx, xy), (_, yy) = np.moveaxis(cells.covariance, 0, -1)
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    return major, (xx * yy - xy * xy) / major


def bending_stiffness(cells: LinearProjection, springs: Array, mu: float, bulk: float) -> tuple[Array, Array]:
    """The least energy of a quadratic field that is tied to the vertices by ``springs``.

    ``S(d) = min_q  ½ a(q, q) + ½ (d - q)ᵀ springs (d - q)``. Here ``a`` is the exact strain energy
    where ``q`` is in equilibrium, and takes no volume change where it is not.

    Args:
        springs: ``(m, n, n)``, blind to linear fields.
        bulk: The bulk modulus in the plane.

    Returns:
        The complex matrices ``H`` and ``B`` of ``S = ½ d̄ᵀ H d + ½ Re(dᵀ B d)``, each ``(m, n, n)``.
    """
    (xx, xy), (_, yy) = np.moveaxis(cells.covariance, 0, -1)
    axis = np.exp(0.5j * np.arctan2(2 * xy, xx - yy))
    major, minor = principal_variances(cells)
    local = (cells.corners[..., 0] + 1j * cells.corners[..., 1]) * axis.conj()[:, None]
    s, t = local.real / np.sqrt(major)[:, None], local.imag / np.sqrt(minor)[:, None]
    monomials = np.dstack([s * t, s * s / 2, t * t / 2])
    pulls = springs @ monomials

    # The unknowns are the coefficients of the monomials: three along the major axis, three across.
    m = len(axis)
    compliance, ties = np.zeros((m, 6, 6)), np.zeros((m, 6, 6))
    ties[:, :3, :3] = ties[:, 3:, 3:] = monomials.mT @ pulls
    for rows, along, across in [([0, 4, 5], major, minor), ([3, 2, 1], minor, major)]:
        block = _compliance(np.sqrt(along), np.sqrt(across), mu, bulk) / cells.areas[:, None, None]
        compliance[(slice(None), *np.ix_(rows, rows))] = block
    relief = np.linalg.solve(np.eye(6) + compliance @ ties, compliance)
    uu, uv, vu, vv = relief[:, :3, :3], relief[:, :3, 3:], relief[:, 3:, :3], relief[:, 3:, 3:]
    hermitian = springs - pulls @ ((uu + vv + 1j * (vu - uv)) / 2) @ pulls.mT
    mirrored = pulls @ ((vv - uu + 1j * (uv + vu)) / 2 * axis.conj()[:, None, None] ** 2) @ pulls.mT
    return hermitian, mirrored


def _compliance(a: Array, b: Array, mu: float, bulk: float) -> Array:
    """The inverse energy, per area, of ``u = c0 s t``, ``v = c1 s²/2 + c2 t²/2``, with ``x = a s``
    and ``y = b t`` along the principal axes, on which ``s`` and ``t`` have unit variance."""
    direct, coupled = (1 / bulk + 1 / mu) / 4, (1 / bulk - 1 / mu) / 4
    # Two stress fields of this symmetry are in equilibrium: σxx = y, and σyy = y with σxy = -x.
    # The second is shifted by a multiple of the first, to make them orthogonal in energy.
    lateral = direct - coupled**2 / direct
    fields = [
        ((direct * a * b, -direct * a * a, coupled * b * b), direct * b * b),
        ((0 * a, -a * a / mu, lateral * b * b), lateral * b * b + a * a / mu),
        # The bubble, which no such stress does work on, with the energy μ |∇v|².
        ((0 * a, 1 + 0 * a, 1 + 0 * a), mu * (1 / (a * a) + 1 / (b * b))),
    ]
    modes = np.array([np.array(mode) / np.sqrt(energy) for mode, energy in fields]).T
    return modes @ modes.mT
