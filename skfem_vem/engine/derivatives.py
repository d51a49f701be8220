"""The derivatives of densities with respect to their variables, at the points of a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from .._types import Floats, Indices, Mask, Traced
from ..material.derivatives import Expansion, differentiate_rows, expansion_of, listed
from ..material.recording import Recording, recorded
from .variables import Values, Variable

_ROWS = Variable("all the variables of a RowDensity")


@dataclass(frozen=True)
class Density:
    """An energy for each unit of weight.

    Attributes:
        function: From the values of variables and constants to ``(points,)``, in autograd's NumPy.
        curved: The variables that it depends on in any way.
        linear: Those that it is linear in, all together, which saves autograd a pass for each.
        is_fixed: Whether it depends on those values alone, so that autograd's work can be replayed.
    """

    function: Callable[[Values], Traced]
    curved: tuple[Variable, ...] = ()
    linear: tuple[Variable, ...] = ()
    is_fixed: bool = True
    _recordings: dict[object, Recording | None] = field(default_factory=dict, compare=False)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.curved + self.linear

    def curved_in(self, *variables: Variable) -> "Density":
        """The same function, with its derivatives by other variables."""
        return Density(self.function, variables, (), self.is_fixed, self._recordings)

    def expansion(self, values: Values, order: int) -> Expansion:
        """Its value and derivatives up to ``order``, in the order of its ``variables``."""
        order, names = order if self.curved else min(order, 1), tuple(values)
        size, key = len(values[self.variables[0]]), (self.variables, order, names)
        if self.is_fixed and key not in self._recordings:
            self._recordings[key] = recorded(
                lambda *own: self._listed(dict(zip(names, own, strict=True)), order, 1.0),
                len(names),
            )
        if (recording := self._recordings.get(key)) is None:
            rows = self._listed(values, order, np.ones(size))
        else:
            with np.errstate(all="ignore"):  # the callers check for NaN
                rows = recording(*values.values())
        return expansion_of(rows, len(self.variables), size)

    def _listed(self, values: Values, order: int, one: Traced) -> list[Traced]:
        def function(*traced: Traced) -> Traced:
            return self.function({**values, **dict(zip(self.variables, traced, strict=True))})

        own = [values[variable] for variable in self.variables]
        return listed(function, own, order, len(self.linear), one)


class RowDensity(Density):
    """One of very many variables. Its function gets them as one array, from ``rows``."""

    def rows(self, values: Values) -> Traced:
        if _ROWS in values:
            return values[_ROWS]
        return anp.stack([values[variable] for variable in self.variables])

    def expansion(self, values: Values, order: int) -> Expansion:
        def function(rows: Traced) -> Traced:
            return self.function({**values, _ROWS: rows})

        return differentiate_rows(function, self.rows(values), order)


class Packed(NamedTuple):
    """``Derivatives`` as the kernels take them: ``curvatures`` has a row for each of ``pairs``."""

    slopes: Floats
    carried_slopes: Floats
    pairs: Indices
    curvatures: Floats


class Derivatives:
    """The sum of several densities' expansions.

    Attributes:
        slopes: ``(variables, points)``.
        carried_slopes: What stands in for them in the initial-stress stiffness.
    """

    def __init__(self, variables: Sequence[Variable], points: int) -> None:
        self._rows = {variable: row for row, variable in enumerate(variables)}
        self.energy = np.zeros(points)
        self.slopes = self.carried_slopes = np.zeros((len(variables), points))
        self._curvatures: dict[tuple[int, int], Floats] = {}

    def add(self, variables: Sequence[Variable], expansion: Expansion) -> None:
        self.energy += expansion.value
        if expansion.slopes.size:
            for variable, slope in zip(variables, expansion.slopes, strict=True):
                self.slopes[self._rows[variable]] += slope
        self._add_curvatures(variables, expansion.hessians)

    def carry(self, variables: Sequence[Variable], expansion: Expansion, factor: Floats) -> None:
        """Adds ``factor`` times an expansion to the tangent alone. It comes after every ``add``."""
        self.carried_slopes = self.slopes.copy()
        for variable, slope in zip(variables, expansion.slopes, strict=True):
            self.carried_slopes[self._rows[variable]] += factor * slope
        if expansion.hessians.size:
            self._add_curvatures(variables, factor * expansion.hessians)

    def scale(self, factors: Floats) -> None:
        """Multiplies everything at each point. It comes last."""
        self.energy = factors * self.energy
        self.slopes, self.carried_slopes = factors * self.slopes, factors * self.carried_slopes
        self._curvatures = {pair: factors * own for pair, own in self._curvatures.items()}

    def _add_curvatures(self, variables: Sequence[Variable], hessians: Floats) -> None:
        # The kernels spend time on each pair, and most pairs are zero.
        rows = [self._rows[variable] for variable in variables]
        for i, j in np.argwhere(hessians.any(axis=-1)).tolist():
            pair = rows[i], rows[j]
            known = self._curvatures.get(pair)
            self._curvatures[pair] = hessians[i, j] if known is None else known + hessians[i, j]

    def finite(self) -> Mask:
        with np.errstate(all="ignore"):
            total = sum(self._curvatures.values(), self.energy + self.slopes.sum(axis=0))
        return np.isfinite(total)

    def packed(self) -> Packed:
        pairs = sorted(self._curvatures)
        curvatures = np.array([self._curvatures[pair] for pair in pairs])
        return Packed(
            self.slopes,
            self.carried_slopes,
            np.array(pairs, dtype=int).reshape(-1, 2),
            curvatures.reshape(len(pairs), len(self.energy)),
        )
