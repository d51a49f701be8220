"""An energy term: a weighted sum of densities at points, each with ``F = I + B u``."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .._types import Array
from ..material.derivatives import differentiate
from .batch import Batch, Block, Derivatives, batched


@dataclass
class Density:
    """A function of some variables, which it gets as attributes along with the block's constants.

    Attributes:
        variables: Kinds from ``kernels`` in lower case, or names of the block's forms.
        linear: The function is linear in so many of the last ones, which saves passes.
    """

    variables: tuple[str, ...]
    function: Callable[[Any], Any]
    linear: int = 0


class Term:
    """``Σ weight × density``. The density comes in parts, since autograd's cost is quadratic in
    the number of variables that one function has."""

    def __init__(self, blocks: Iterable[Block], *densities: Density) -> None:
        self.densities = densities
        self.variables = tuple(dict.fromkeys(name for part in densities for name in part.variables))
        self.row = {name: k for k, name in enumerate(self.variables)}
        self.batches = batched(blocks, self.variables)

    def batches_at(self, u: Array) -> list[Batch]:
        """The batches that contribute at ``u``."""
        return self.batches

    def admissible(self, values: Array) -> Array:
        return values[self.row["area"]] > 0

    def differentiate(
        self, batch: Batch, values: Array, order: int, pressure: Array | None
    ) -> Derivatives:
        result = Derivatives(*values.shape)
        for density in self.densities:
            rows = [self.row[name] for name in density.variables]
            result.add(
                rows, *self._derivatives_of(density, batch, [values[row] for row in rows], order)
            )
        return result

    def _derivatives_of(
        self, density: Density, batch: Batch, values: list[Array], order: int
    ) -> tuple[Array, Array, Array]:
        return differentiate(
            lambda *v: density.function(batch.named(density.variables, v)),
            values,
            order,
            density.linear,
        )
