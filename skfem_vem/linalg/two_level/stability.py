"""Whether a mixed system is stable, from the polynomial of GMRES under a random load.

Let ``K`` be the symmetric saddle-point matrix, and ``X`` a symmetric preconditioner. If ``K X`` has
no eigenvalue ``λ ≤ 0``, no matrix between ``K`` and ``X⁻¹`` is singular, and so both have as many
negative eigenvalues. With one for each pressure, the tangent is positive definite.

GMRES leaves the residual ``q(K X) b``, where ``q(0) = 1``. If all roots of ``q`` have positive real
parts, then ``|q(λ)| ≥ 1`` for ``λ ≤ 0``. So the residual keeps all of the load on such a mode.

The cycle works in single precision, so it is that symmetric ``X`` only up to round-off.
"""

import numpy as np
from scipy.linalg import eigvals

from ..._types import Floats

# A random load has a standard normal part in each mode, which is below this once in 1,250 times.
NO_MODE_LEFT = 1e-3


def spares_negative_modes(hessenberg: Floats) -> bool:
    """Whether the roots, which are the harmonic Ritz values, all have positive real parts."""
    orthogonal, triangle = np.linalg.qr(hessenberg)
    roots = eigvals(triangle, orthogonal[:-1].T)
    return bool((np.isfinite(roots) & (roots.real > 0)).all())
