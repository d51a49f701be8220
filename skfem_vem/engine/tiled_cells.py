"""A block of cells in tiles, for the compiled loops of either dimension."""

from collections.abc import Callable, Sequence
from typing import Generic

import numpy as np

from .._types import Floats, Indices
from .block import Block
from .derivatives import Packed
from .sparsity import Sparsity
from .tiles import Numbers, Others, Tiles, stacked, tiled, untiled
from .variables import Variable

Codes = dict[Variable, tuple[int, int]]


class TiledCells(Generic[Others]):
    """The methods are those of ``Kernels``.

    Args:
        codes: Each variable's kind, and where among the coefficients of that kind its own are.
        vectors, forms: Those coefficients, ``(m, q, n, dim)`` and ``(m, q, n, n)``.
        others: What only this dimension's kernels take.
    """

    measure_kernel: Callable[..., None]
    integrate_kernel: Callable[..., None]

    def __init__(
        self,
        block: Block,
        variables: Sequence[Variable],
        codes: Codes,
        vectors: Sequence[Numbers],
        forms: Sequence[Numbers],
        others: Others,
    ) -> None:
        m, q, n, dim = block.gradients.shape
        self._count, self.npoints, self._codes = m, m * q, codes
        self._all_codes = self.codes_of(variables)
        self._slots: Indices | None = None
        positions = np.empty((m, 0, dim)) if block.positions is None else block.positions
        self.tiles = Tiles(
            tiled(block.nodes),
            tiled(block.weights),
            tiled(block.gradients.mT),
            tiled(positions.mT),
            stacked([own.mT for own in vectors], (m, q, dim, n)),
            stacked(forms, (m, q, n, n)),
            others,
        )

    def codes_of(self, variables: Sequence[Variable]) -> Indices:
        return np.array([self._codes[variable] for variable in variables])

    @property
    def nodes(self) -> Indices:
        return untiled(self.tiles.nodes, self._count)

    def measure(self, u: Floats, variables: Sequence[Variable]) -> Floats:
        values = np.empty((len(variables), self._count, self.npoints // self._count))
        self.measure_kernel(u, self.tiles, self.codes_of(variables), values)
        return values.reshape(len(variables), -1)

    def integrate(
        self,
        u: Floats,
        derivatives: Packed,
        first: int,
        sparsity: Sparsity,
        force: Floats,
        data: Floats,
    ) -> None:
        if self._slots is None:
            self._slots = sparsity.slots(self.tiles.nodes)
        points, targets = (first, first + self.npoints), (self._slots, sparsity.starts, force, data)
        self.integrate_kernel(u, self.tiles, self._all_codes, points, *derivatives, *targets)
