"""The small-strain stiffness of the modes that a first-order cell's projection cannot see."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..element.projection import LinearProjection


def principal_variances(cells: LinearProjection) -> tuple[Array, Array]:
    (xx, xy), (_, yy) = np.moveaxis(cells.covariance, 0, -1)
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    return major, (xx * yy - xy * xy) / major


def bending_forms(cells: LinearProjection, springs: Array, mu: float, bulk: float) -> dict[str, Array]:
    """The least energy of a quadratic field ``q`` that is tied to the vertices by ``springs``.

    ``S(d) = min_q  ½ a(q, q) + ½ (d - q)ᵀ springs (d - q)``, where ``a`` is the exact strain energy
    if ``q`` is in equilibrium.

    Args:
        springs: ``(m, n, n)``, blind to linear fields.
        bulk: The bulk modulus in the plane.

    Returns:
        The forms ``(m, n, n)`` of ``S = plain + mirror_re``. A rotation of ``d`` leaves ``plain``
        alone, and turns ``mirror_re + i mirror_im`` twice as fast.
    """
    # Each field in turn relieves the springs by a matrix of rank one (Sherman and Morrison).
    springs = np.ascontiguousarray(np.moveaxis(springs, 0, -1))
    reliefs: list[Array] = []
    for field in _unit_fields(cells, mu, bulk):
        pull = np.einsum("abm,ibm->iam", springs, field)
        for relief in reliefs:
            pull -= relief * np.einsum("iam,iam->m", relief, field)
        reliefs.append(pull / np.sqrt(1 + np.maximum(np.einsum("iam,iam->m", pull, field), 0)))
    x, y = np.moveaxis(reliefs, 1, 0) / np.sqrt(2)
    xx, yy, xy = (np.einsum("kam,kbm->abm", *pair) for pair in [(x, x), (y, y), (x, y)])
    yx = xy.swapaxes(0, 1)
    forms = {"plain": springs - xx - yy - xy + yx, "mirror_re": yy - xx, "mirror_im": xy + yx}
    return {name: np.moveaxis(form, -1, 0) for name, form in forms.items()}


def _unit_fields(cells: LinearProjection, mu: float, bulk: float) -> Iterator[Array]:
    """Six quadratic fields that are orthonormal in ``a``, at the vertices, each ``(2, n, m)``."""
    (xx, xy), (_, yy) = np.moveaxis(cells.covariance, 0, -1)
    angle, variances = np.arctan2(2 * xy, xx - yy) / 2, principal_variances(cells)
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    coordinates = np.einsum("ijm,jam->iam", axes, np.ascontiguousarray(cells.corners.T))
    direct, coupled = (1 / bulk + 1 / mu) / 4, (1 / bulk - 1 / mu) / 4  # the compliances
    lateral = direct - coupled**2 / direct
    for k in (0, 1):  # x runs along one principal axis, then along the other
        x, y, a2, b2 = coordinates[k], coordinates[1 - k], variances[k], variances[1 - k]
        along, across = axes[k, :, None], axes[1 - k, :, None]
        # Pure bending, σxx = y.
        bent = along * (direct * x * y) + across * ((coupled * y * y - direct * x * x) / 2)
        yield bent / np.sqrt(cells.areas * direct * b2)
        # σyy = y and σxy = -x, with as much bending as makes it orthogonal to that.
        yield across * ((lateral * y * y - x * x / mu) / (2 * np.sqrt(cells.areas * (lateral * b2 + a2 / mu))))
        # The bubble, on which no stress in equilibrium does work. Its energy is μ |∇q|², without
        # the volume change, which would lock.
        yield across * ((x * x / a2 + y * y / b2) / (2 * np.sqrt(cells.areas * mu * (1 / a2 + 1 / b2))))
