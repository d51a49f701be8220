"""The small-strain stiffness of the modes that a first-order cell's projection cannot see."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..element.projection import LinearProjection

_FULL_SPRING = 10  # vertices
_SLENDER = 4  # the aspect ratio from which the springs grow with it


def _principal_frame(cells: LinearProjection) -> tuple[Array, Array, Array]:
    """The major and minor axis ``(2, 2, m)``, their variances, and the nodes ``(2, n, m)``."""
    (xx, xy), (_, yy) = np.moveaxis(cells.covariance, 0, -1)
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    nodes = np.einsum("ijm,jam->iam", axes, np.ascontiguousarray(cells.nodes.T))
    return axes, np.array([major, (xx * yy - xy * xy) / major]), nodes


def first_order_springs(cells: LinearProjection) -> Array:
    """In bending moduli. More vertices bring shorter waves, and a slender cell steeper ones."""
    variances, n = _principal_frame(cells)[1], cells.corners.shape[1]
    slenderness = np.maximum(np.sqrt(variances[0] / variances[1]) / _SLENDER, 1)
    return (
        min(n / _FULL_SPRING, 1) * slenderness[:, None, None] * cells.remainder.mT @ cells.remainder
    )


def second_order_springs(cells: LinearProjection) -> Array:
    """Unit springs for a second-order cell of aspect ratio ``r``, scaled as a gradient's energy is:
    up with ``r``, except for the fields that vary along the cell only, which go down with it."""
    _, variances, nodes = _principal_frame(cells)
    ratio, s = (
        np.sqrt(variances[0] / variances[1])[:, None, None],
        (nodes[0] / np.sqrt(3 * variances[0])).T,
    )
    excess = ratio - 1 / ratio
    springs = cells.remainder.mT @ cells.remainder * (1 / ratio + excess / 4)
    for power in (3, 4):
        field = s[..., None] ** power
        field[:, -1, 0] = _mean_power(s[:, : cells.corners.shape[1]], cells, power)
        pull = springs @ field
        springs = springs - excess * pull @ pull.mT / (1 + excess * field.mT @ pull)
    return springs


def _mean_power(s: Array, cells: LinearProjection, power: int) -> Array:
    """The mean over each cell of a power of the linear function with the corner values ``s``."""
    shares = (cells.corners * cells.normals).sum(axis=2) / (2 * cells.areas[:, None])
    products = sum(s**k * np.roll(s, -1, axis=1) ** (power - k) for k in range(power + 1))
    return (shares * products).sum(axis=1) * 2 / ((power + 1) * (power + 2))


def bending_forms(
    cells: LinearProjection, springs: Array, mu: float, bulk: float
) -> dict[str, Array]:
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
    x, y = np.stack(reliefs, axis=1) / np.sqrt(2)
    xx, yy, xy = (np.einsum("kam,kbm->abm", *pair) for pair in [(x, x), (y, y), (x, y)])
    yx = xy.swapaxes(0, 1)
    forms = {"plain": springs - xx - yy - xy + yx, "mirror_re": yy - xx, "mirror_im": xy + yx}
    return {name: np.moveaxis(form, -1, 0) for name, form in forms.items()}


def _unit_fields(cells: LinearProjection, mu: float, bulk: float) -> Iterator[Array]:
    """Six quadratic fields that are orthonormal in ``a``, at the vertices, each ``(2, n, m)``."""
    axes, variances, coordinates = _principal_frame(cells)
    direct, coupled = (1 / bulk + 1 / mu) / 4, (1 / bulk - 1 / mu) / 4  # the compliances
    lateral = direct - coupled**2 / direct
    for k in (0, 1):  # x runs along one principal axis, then along the other
        x, y, a2, b2 = coordinates[k], coordinates[1 - k], variances[k], variances[1 - k]
        along, across = axes[k, :, None], axes[1 - k, :, None]
        # Pure bending, σxx = y.
        bent = along * (direct * x * y) + across * ((coupled * y * y - direct * x * x) / 2)
        yield bent / np.sqrt(cells.areas * direct * b2)
        # σyy = y and σxy = -x, with as much bending as makes it orthogonal to that.
        yield across * (
            (lateral * y * y - x * x / mu) / (2 * np.sqrt(cells.areas * (lateral * b2 + a2 / mu)))
        )
        # The bubble, on which no stress in equilibrium does work. Its energy is μ |∇q|², without
        # the volume change, which would lock.
        yield across * (
            (x * x / a2 + y * y / b2) / (2 * np.sqrt(cells.areas * mu * (1 / a2 + 1 / b2)))
        )
