"""Ogden's material, without eigenvalues."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from .constants import Moduli, finite
from .deformation import Deformation
from .isotropic import Number, SplitMaterial

_PAPER_ALPHA, _PAPER_RATIOS = (1.3, 5.0, -2.0), (0.77, 0.1, -0.25)
# Below this the closed form's second derivative loses more digits than the series does.
_SERIES_LIMIT, _SERIES_DEGREE = 1e-3, 4


class Ogden(SplitMaterial):
    """``Ψ = Σ μ_i/α_i (λ̄1^α_i + λ̄2^α_i + λ̄3^α_i - 3) + κ/2 (J - 1)²``, with ``μ = Σ μ_i α_i / 2``.

    With ``E`` and ``nu``, ``α = 1.3, 5, -2`` and ``μ_i/μ = 0.77, 0.1, -0.25``. Or give the lists
    ``mu`` and ``alpha`` with ``kappa`` or ``nu``. This is Ogden's own convention. Abaqus writes
    ``2 μ_i/α_i²`` in front: multiply its ``μ_i`` by ``2/α_i``.

    >>> round(Ogden(mu=[0.63, 0.0012, -0.01], alpha=[1.3, 5, -2], kappa=1000).mu, 4)
    0.4225
    """

    def __init__(
        self,
        E: Number = None,
        nu: Number = None,
        *,
        mu: Sequence[float] | None = None,
        alpha: Sequence[float] | None = None,
        kappa: Number = None,
    ) -> None:
        if mu is None and alpha is None:
            self._moduli = Moduli.of(E, nu, None, kappa, "the lists mu and alpha")
            self._terms = [
                (r * self.mu, a) for r, a in zip(_PAPER_RATIOS, _PAPER_ALPHA, strict=True)
            ]
            return
        mus, alphas = np.array(mu, ndmin=1).tolist(), np.array(alpha, ndmin=1).tolist()
        if len(mus) != len(alphas) or 0 in alphas or None in mus + alphas:
            raise ValueError("Give mu and alpha as lists of one length, with no alpha of 0.")
        self._terms = [
            (finite("mu", m), finite("alpha", a)) for m, a in zip(mus, alphas, strict=True)
        ]
        self._moduli = Moduli.of(
            E, nu, sum(m * a for m, a in self._terms) / 2, kappa, "Σ mu alpha / 2"
        )

    def _distortional(self, state: Deformation) -> Any:
        # With x = cosh ln(λ1/λ2) - 1: λ1^α + λ2^α = 2 (λ1 λ2)^(α/2) cosh(α/2 arccosh(1 + x)).
        x = state.norm / state.area * 0.5 - 1
        spreads = _spreads(x, [(2 * mu / alpha, alpha / 2) for mu, alpha in self._terms])
        thinning = state.log_J  # -3 ln λ̄3
        if state.stretch is not None:
            thinning = thinning - 3 * anp.log(state.stretch)
        energy: Any = -3 * sum(mu / alpha for mu, alpha in self._terms)
        for (mu, alpha), spread in zip(self._terms, spreads, strict=True):
            in_plane = spread * anp.exp(alpha / 6 * thinning)
            energy = energy + in_plane + mu / alpha * anp.exp(-alpha / 3 * thinning)
        return energy

    def _volumetric(self, J: Any) -> Any:
        return self.kappa / 2 * anp.square(J - 1)


def _spreads(x: Any, terms: list[tuple[float, float]]) -> list[Any]:
    """``a cosh(c arccosh(1 + x))`` for each ``a, c``. It is analytic at 0; its parts are not."""
    small = getval(x) < _SERIES_LIMIT

    def series(a: float, c: float) -> Any:
        k = np.arange(_SERIES_DEGREE)
        coefficients = a * np.cumprod([1, *((c * c - k * k) / ((k + 1) * (2 * k + 1)))])
        return reduce(lambda higher, own: higher * x + own, coefficients[::-1].tolist())

    if small.all():
        return [series(a, c) for a, c in terms]
    # The closed form gets a harmless argument where it is unused, or autograd would leak its NaN.
    angle = anp.arccosh(x + (1.0 + small))
    closed = [a * anp.cosh(c * angle) for a, c in terms]
    if not small.any():
        return closed
    near, far = 1.0 * small, 1.0 - small
    return [near * series(*term) + far * value for term, value in zip(terms, closed, strict=True)]
