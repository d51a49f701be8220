"""A hyperelastic material from its energy."""

import warnings
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from .._types import Array
from .constants import Moduli
from .deformation import Deformation
from .derivatives import differentiate

PLANE = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2))  # the entries of F that plane problems use
_IDENTITY = np.array([1.0, 0, 0, 1, 1])


class Material:
    """Any hyperelastic material: ``Ψ(F) = psi(F) + volumetric(det F)``.

    Args:
        psi: The energy per reference volume, written in ``autograd.numpy``. It takes ``F`` of
            shape ``(3, 3, n)``, returns ``(n,)``, and must be free of stress at ``F = I``.
        volumetric: The part that depends on ``J`` alone, ``(n,)`` to ``(n,)``, if ``psi`` leaves it
            out. Near ``ν = 0.5`` the solver carries its pressure; without it, the solver takes
            the response of ``psi`` to a dilation, at the cost of more evaluations.

    Attributes:
        E, nu, mu, kappa, lam: The moduli of the linearization at ``F = I``. For an anisotropic
            energy, ``mu`` is that of the softest shear in the plane.

    >>> import autograd.numpy as np
    >>> def psi(F):
    ...     J = F[2, 2] * (F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0])
    ...     return 40 * (np.sum(F**2, axis=(0, 1)) - 3 - 2 * np.log(J))
    >>> material = Material(psi, volumetric=lambda J: 60 * (J - 1) ** 2)
    >>> round(material.E, 6), round(material.nu, 6)
    (208.0, 0.3)
    """

    _isotropic = False  # whether the energy does without the components of F
    _hides_fibres = False  # whether it has stiff directions that cannot be told from the rest

    def __init__(
        self, psi: Callable[[Any], Any], volumetric: Callable[[Any], Any] | None = None
    ) -> None:
        self._psi, self._declared = psi, volumetric
        self._moduli = self._linearized()
        self._hides_fibres = self._is_directional()

    E = property(lambda self: self._moduli.E)
    nu = property(lambda self: self._moduli.nu)
    mu = property(lambda self: self._moduli.mu)
    kappa = property(lambda self: self._moduli.kappa)
    lam = property(lambda self: self._moduli.kappa - 2 * self._moduli.mu / 3)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with E={self.E:.6g}, nu={self.nu:.6g}>"

    def _energy(self, state: Deformation) -> Any:
        energy = self._psi(state.F)
        return energy if self._declared is None else energy + self._declared(state.J)

    def _volumetric(self, J: Any) -> Any:
        """A function of ``J`` that holds the stiff part of the energy."""
        if self._declared is not None:
            return self._declared(J)
        side, zero = anp.sqrt(J), np.zeros(np.shape(getval(J)))
        return self._psi(Deformation.of(side, zero, zero, side).F)

    def _data_at(self, x: Array | None) -> dict[str, Array]:
        return {}

    def psi(self, F: Any, x: Array | None = None) -> Any:
        """The energy ``(n,)`` of plane deformations ``(3, 3, n)``, at the positions ``(2, n)``."""
        return self._energy(Deformation.of(*_plane_entries(F), **self._data_at(x)))

    def stress(self, F: Array, x: Array | None = None) -> Array:
        """The first Piola-Kirchhoff stress ``P = ∂Ψ/∂F``, ``(3, 3, n)``, of plane deformations."""
        return self._stress(_plane_entries(np.asarray(F, dtype=float)), self._data_at(x))

    def _stress(self, entries: list[Array], data: dict[str, Array]) -> Array:
        slopes = differentiate(lambda *F: self._energy(Deformation.of(*F, **data)), entries, 1)[1]
        stress = np.zeros((3, 3, len(entries[0])))
        stress[tuple(np.transpose(PLANE))] = slopes
        return stress

    def _is_directional(self) -> bool:
        angles = np.arange(12) * np.pi / 12
        c, s = np.cos(angles), np.sin(angles)
        for stretch in (1.05, 1.5):  # some fibres engage late
            entries = stretch * c, stretch * s, -s / stretch, c / stretch
            rest = self._energy(Deformation.of(*_IDENTITY[:4, None]))
            energies = (
                differentiate(lambda *F: self._energy(Deformation.of(*F)), entries, 0)[0] - rest
            )
            if energies.max() > 2 * energies.min():
                return True
        return False

    def _linearized(self) -> Moduli:
        def energy(*entries: Any) -> Any:
            return self._energy(Deformation.of(*entries))

        # The identity, then a small step each way along one generic direction.
        direction = 1e-4 * np.array([0.9, 0.5, -0.2, 0.3, 0.4])
        points = list(_IDENTITY[:, None] + direction[:, None] * [0, 1, -1, 2])
        values = energy(*points)
        if np.shape(values) != (4,):
            raise ValueError(
                f"psi returned shape {np.shape(values)} for F of shape (3, 3, 4). It must return "
                "one energy for each point: sum over the first two axes only."
            )
        plain_numpy = (
            "autograd cannot differentiate this energy ({}). Does it use plain NumPy? "
            "Write it with `import autograd.numpy as np`, and assign to no array."
        )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Output seems independent")
                _, slopes, hessians = differentiate(energy, points)
        except Exception as error:
            raise ValueError(plain_numpy.format(error)) from error
        stress, tangent = slopes[:, 0], hessians[..., 0]
        if not (np.isfinite(stress).all() and np.isfinite(tangent).all()):
            raise ValueError(
                "The energy has no finite stress or tangent at F = I. Eigenvalues and square roots "
                "have none there: write it in invariants, or use skfem_vem.Ogden."
            )
        rise = direction @ (slopes[:, 0] + 4 * slopes[:, 1] + slopes[:, 3]) / 3
        if abs(values[3] - values[0] - rise) > 1e-3 * abs(rise) + 1e-13 * np.abs(tangent).max():
            raise ValueError(plain_numpy.format("its derivative does not match its values"))

        # Strains of unit norm: two shears and a dilation, all in the plane.
        strains = np.array([[1, 0, 0, -1, 0], [0, 1, 1, 0, 0], [1, 0, 0, 1, 0]]) / np.sqrt(2)
        stiffness = strains @ tangent @ strains.T
        softest = np.linalg.eigvalsh(stiffness[:2, :2])[0]
        if np.abs(stress[:4]).max() > 1e-7 * abs(softest) + 1e-14 * np.abs(tangent).max():
            raise ValueError(
                f"The energy is not stress-free at F = I: P11 = {stress[0]:g}, P12 = "
                f"{stress[1]:g}, "
                f"P22 = {stress[3]:g}. Is a term such as -mu ln J missing?"
            )
        stable = np.linalg.eigvalsh(stiffness)[0] > 1e-13 * np.abs(stiffness).max()
        kappa = 1 / np.linalg.inv(stiffness)[2, 2] / 2 - softest / 6 if stable else 0
        if kappa <= 0:
            raise ValueError(
                "The energy's linearization has no positive shear and bulk moduli, so E ≤ 0 or nu "
                "is outside (-1, 0.5). Check its signs, and that it has a volumetric part."
            )
        return Moduli.of(None, None, float(softest / 2), float(kappa))


def _plane_entries(F: Any) -> list[Any]:
    plain = np.asarray(getval(F))
    if plain.ndim != 3 or plain.shape[:2] != (3, 3) or plain[:2, 2].any() or plain[2, :2].any():
        raise ValueError("F must have shape (3, 3, n), with F13 = F23 = F31 = F32 = 0.")
    return [F[i, j] for i, j in PLANE]
