"""An energy term: a weighted sum of densities at points."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from .._types import Floats, Mask
from .batch import Batch, packs
from .block import Block
from .derivatives import Density, Derivatives
from .kinematics import Kinematics
from .medium import Medium
from .variables import Values, Variable


class Watched(Protocol):
    """Points that limit a Newton step."""

    def safe_share(self, u: Floats, step: Floats) -> float: ...


class Term:
    """``Σ weight × Σ densities`` over the points of some blocks.

    The density comes in parts, since autograd's cost is quadratic in the number of variables that
    one function has. If it depends on the volume ratio, that must be positive.

    Args:
        also: Variables to measure besides those of the densities.
        medium: Gives the blocks its constants, and with them its factor.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        kinematics: Kinematics,
        *densities: Density,
        also: tuple[Variable, ...] = (),
        medium: Medium | None = None,
    ) -> None:
        self.medium = medium or Medium(kinematics)
        self.kinematics, self.densities = kinematics, densities
        self.variables = tuple(dict.fromkeys(sum((part.variables for part in densities), also)))
        self.batches = self.batched(blocks)

    def batched(self, blocks: Iterable[Block]) -> list[Batch]:
        blocks = map(self.medium.on, blocks)
        return [Batch(pack, self.variables, self.kinematics.layout) for pack in packs(blocks)]

    @property
    def watched(self) -> Sequence[Watched]:
        return self.batches

    def batches_at(self, u: Floats) -> list[Batch]:
        """The batches that contribute at ``u``."""
        return self.batches

    def admissible(self, values: Values) -> Mask | bool:
        return values.get(self.kinematics.determinant, 1.0) > 0

    def differentiate(
        self, batch: Batch, values: Values, order: int, pressure: Floats | None = None
    ) -> Derivatives:
        result = Derivatives(self.variables, len(batch.weights))
        for density in self.densities:
            result.add(density.variables, density.partials(values, order))
        return result
