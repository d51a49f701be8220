"""What a tangent's eigenvalues near zero say of an equilibrium."""

from contextlib import suppress
from typing import Generic

import numpy as np

from .._types import Floats
from .descent import shifted
from .problem import Linearization, State
from .tangent import TangentSolver
from .vectors import TINY

_ACCURACY = 1e-8  # of a linear solve; two nearly parallel solutions cancel near a limit point
_NEUTRAL = 1e-8  # of the softest stiffness at the start; it moves a critical load by as much
_ROUND_OFF = 4 * np.finfo(float).eps  # of the largest stiffness, in any eigenvalue
_ALMOST_NEUTRAL = 1e-3  # of the same, below which a step's own errors change a stiffness more
_CLEAR = 10  # a stiffness so many times another is clearly larger
_SWEEPS = 8  # of inverse iteration; beside a critical point each gains two digits or more


class Spectrum(Generic[State]):
    """Works with the tangent plus a very soft spring on every unknown.

    A round column can buckle in any direction, and wrinkles can slide along a film. Such a branch
    has a neutral mode all the way, whose sign and whose share of a step round-off would decide.

    Attributes:
        blur: The share of a critical load that round-off hides, in a very slender body.
    """

    def __init__(self, solver: TangentSolver, start: Linearization[State]) -> None:
        self._solver, self._spring = solver, _ROUND_OFF * np.abs(start.tangent.diagonal()).max()
        self._last: tuple[Linearization[State], Linearization[State]] | None = None
        softest = self.softest(start, self.guesses(start, 1), _SWEEPS)[1][0]
        self._spring, self._last = max(self._spring, _NEUTRAL * abs(softest)), None
        self._first_stiffness = abs(softest)
        self.blur = min(_CLEAR * self._spring / max(abs(softest), TINY), 1.0)

    def _sprung(self, equations: Linearization[State]) -> Linearization[State]:
        if self._last is None or self._last[0] is not equations:
            self._last = equations, shifted(equations, self._spring)
        return self._last[1]

    def solve(self, equations: Linearization[State], rhs: Floats) -> Floats | None:
        return self._solver.solve(self._sprung(equations), rhs, _ACCURACY)

    def index(self, equations: Linearization[State]) -> int | None:
        """The count of negative eigenvalues; None if one is zero.

        Of an unsymmetric tangent, it is 1 if that count is odd, and else 0.
        """
        solver, matrix = self._solver.reduced(self._sprung(equations))
        with suppress(RuntimeError):
            return solver.negatives(matrix) if equations.symmetric else solver.parity(matrix)
        return None

    def is_on_critical(self, equations: Linearization[State], last: Linearization[State]) -> bool:
        """Whether a step from the ``last`` equations has ended all but on a critical point."""
        own, before = (abs(self.softest(e, self.guesses(e, 1), 2)[1][0]) for e in (equations, last))
        return bool(own < max(before / _CLEAR, _CLEAR * self._spring) < before)

    def is_blurred(self, equations: Linearization[State]) -> bool:
        """Whether the softest mode's stiffness is mostly the spring's."""
        softest = self.softest(equations, self.guesses(equations, 1), 2)[1][0]
        return bool(abs(softest) < _CLEAR * self._spring)

    def neutral(self, equations: Linearization[State], guesses: list[Floats]) -> list[Floats]:
        """Those of the softest modes, as many as the ``guesses``, that cost almost no energy."""
        modes, stiffnesses = self.softest(equations, np.array(guesses), 2)
        return list(modes[np.abs(stiffnesses) < _ALMOST_NEUTRAL * self._first_stiffness])

    def guesses(self, equations: Linearization[State], count: int) -> Floats:
        return np.random.default_rng(0).normal(size=(count, len(equations.residual)))

    def softest(
        self, equations: Linearization[State], guesses: Floats, sweeps: int = _SWEEPS
    ) -> tuple[Floats, Floats]:
        """Orthonormal rows for the modes nearest zero stiffness, and those stiffnesses.

        The ``guesses`` are improved by inverse iteration. A singular tangent leaves them alone.
        """
        modes, compliance = np.linalg.qr(guesses.T)[0].T, np.zeros((len(guesses),) * 2)
        for _ in range(sweeps):
            solved = (self.solve(equations, mode) for mode in modes)
            images = np.array([image for image in solved if image is not None and image.any()])
            if len(images) < len(modes):
                return modes, np.zeros(len(modes))
            compliance = modes @ images.T
            basis, last = np.linalg.qr(images.T)[0].T, modes
            modes = basis * np.copysign(1, (basis * last).sum(axis=1))[:, None]
        values, combinations = np.linalg.eigh((compliance + compliance.T) / 2)
        return combinations.T @ modes, 1 / values
