"""Integration points in blocks of like cells, and in batches for autograd and the kernels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._types import Array
from . import kernels
from .sparsity import Sparsity

# Enough to hide autograd's overhead, and few enough for its arrays to stay in the cache.
BATCH_POINTS = 16_384
_LANES = 128
_TILE_ENTRIES = 2**15  # of the cells' matrices
COMPONENTS = ("F11", "F12", "F21", "F22")
_KINDS = ("norm", "area", *COMPONENTS, "trace", "spin", "hoop", "mirror_re", "mirror_im")


@dataclass
class Block:
    """``m`` cells with ``n`` nodes and ``q`` points each.

    Attributes:
        cells: Their numbers in the mesh, ``(m,)``.
        nodes: ``(m, n)``.
        weights: The reference volume at each point, ``(m, q)``.
        gradients: Of the shape functions, ``(m, q, n, 2)``.
        points: ``(m, q, 2)``.
        hoop: Shape function over radius, ``(m, q, n)``, in axisymmetry.
        positions: Of the nodes, relative to the cell, ``(m, n, 2)``, for the forms.
        forms: Quadratic variables by name, each ``(m, q, n, n)``; see ``kernels``.
        constants: What the density needs besides, by name, each ``(m, q)``.
    """

    cells: Array
    nodes: Array
    weights: Array
    gradients: Array
    points: Array
    hoop: Array | None = None
    positions: Array | None = None
    forms: dict[str, Array] = field(default_factory=dict)
    constants: dict[str, Array] = field(default_factory=dict)

    def __getitem__(self, rows: slice | Array) -> Block:
        def cut(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: array[rows] for name, array in value.items()}
            return None if value is None else value[rows]

        return Block(*(cut(getattr(self, item.name)) for item in fields(self)))


class Derivatives:
    """A density's values and derivatives at the points of a batch, summed over its parts.

    Attributes:
        slopes: ``(variables, points)``.
        carried_slopes: What stands in for them in the initial-stress stiffness.
        curvatures: The second derivatives that are not zero, by pair of variables.
    """

    def __init__(self, variables: int, points: int) -> None:
        self.energy = np.zeros(points)
        self.slopes = self.carried_slopes = np.zeros((variables, points))
        self.curvatures: dict[tuple[int, int], Array] = {}

    def add(self, rows: list[int], energy: Array, slopes: Array, hessians: Array) -> None:
        self.energy += energy
        for i, row in enumerate(rows if slopes.size else []):
            self.slopes[row] += slopes[i]
            for j, column in enumerate(rows if hessians.size else []):
                if i == j == 0 or hessians[i, j].any():
                    self.add_curvature(row, column, hessians[i, j])

    def add_curvature(self, row: int, column: int, values: Array) -> None:
        known = self.curvatures.get((row, column))
        self.curvatures[row, column] = values if known is None else known + values

    def finite(self) -> Array:
        with np.errstate(all="ignore"):
            return np.isfinite(sum(self.curvatures.values(), self.energy + self.slopes.sum(axis=0)))


class _Tiles:
    """A block as the kernels take it. The last tile is filled up with copies of the last cell."""

    def __init__(self, block: Block, forms: list[str]) -> None:
        (m, n), q = block.nodes.shape, block.weights.shape[1]
        lanes = max(1, min(_LANES, m, _TILE_ENTRIES // n**2))
        tiles, whole = -(-m // lanes), m // lanes

        def fill(out: Array, array: Array) -> Array:
            by_cell = np.moveaxis(out, -1, 1)
            by_cell[:whole] = array[: whole * lanes].reshape(whole, lanes, *array.shape[1:])
            by_cell[whole:] = array[np.minimum(whole * lanes + np.arange(lanes), m - 1)]
            return out

        def tiled(array: Array, dtype: type = float) -> Array:
            return fill(np.empty((tiles, *array.shape[1:], lanes), dtype), array)

        stacked = np.empty((tiles, q, len(forms), n, n, lanes))
        for k, name in enumerate(forms):
            fill(stacked[:, :, k], block.forms[name])
        self.nodes, self.gradients = tiled(block.nodes, np.int32), tiled(block.gradients)
        hoop = np.empty((0,) * 4) if block.hoop is None else tiled(block.hoop)
        positions = (
            np.empty((0,) * 3) if block.positions is None else tiled(block.positions.reshape(m, -1))
        )
        self.arrays = self.nodes, self.gradients, hoop, stacked, positions
        self.weights = np.ascontiguousarray(block.weights)
        self.slots: Array | None = None


class Batch:
    """Blocks whose points autograd differentiates together. A cell's points are adjacent."""

    def __init__(self, blocks: list[Block], variables: Sequence[str]) -> None:
        forms = [name for name in variables if name not in _KINDS]
        self.kinds = np.array([(*_KINDS, *forms).index(name) for name in variables])
        self._tiles = [
            _Tiles(block, forms + [n for n in _KINDS[-2:] if n in variables]) for block in blocks
        ]
        self.weights = np.concatenate([block.weights.ravel() for block in blocks])
        self.cells = np.concatenate(
            [b.cells.repeat(b.weights.shape[1]) for b in blocks], dtype=np.int32
        )
        self.points = np.concatenate([block.points.reshape(-1, 2) for block in blocks]).T
        self.constants: dict[str, Any] = {
            name: np.concatenate([block.constants[name].ravel() for block in blocks])
            for name in blocks[0].constants
        }

    def connectivity(self) -> Iterator[Array]:
        """The nodes ``(m, n)`` of each block."""
        for tiles in self._tiles:
            yield tiles.nodes.mT.reshape(-1, tiles.nodes.shape[1])[: len(tiles.weights)]

    def measure(self, u: Array, kinds: Array | None = None) -> Array:
        """The batch's variables, or those of other ``kinds``, as ``(variables, points)``."""
        kinds, parts = self.kinds if kinds is None else kinds, []
        for tiles in self._tiles:
            parts.append(np.empty((len(kinds), tiles.weights.size)))
            kernels.measure(u, *tiles.arrays, kinds, parts[-1])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def integrate(
        self, u: Array, derivatives: Derivatives, sparsity: Sparsity, force: Array, data: Array
    ) -> None:
        """Adds to the nodal ``force`` and, unless it is empty, to the tangent's ``data``."""
        first, pairs = 0, sorted(derivatives.curvatures)
        curvatures = np.array([derivatives.curvatures[pair] for pair in pairs]).reshape(
            len(pairs), len(self.weights)
        )
        slopes = (
            derivatives.slopes,
            derivatives.carried_slopes,
            np.array(pairs, int).reshape(-1, 2),
            curvatures,
        )
        for tiles in self._tiles:
            if tiles.slots is None:
                tiles.slots = sparsity.slots(tiles.nodes)
            targets = tiles.slots, sparsity.starts, force, data
            kernels.integrate(u, *tiles.arrays, self.kinds, tiles.weights, first, *slopes, *targets)
            first += tiles.weights.size

    def safe_share(self, u: Array, step: Array) -> float:
        """How much of a Newton step changes no point more than its linearization can foresee."""
        return 1 / max(
            kernels.step_excess(u, step, tiles.nodes, tiles.gradients) for tiles in self._tiles
        )

    def cell_means(self, values: Array) -> Array:
        """At each point, the mean of the values over its cell."""
        cell = np.cumsum(np.diff(self.cells, prepend=self.cells[0]) != 0)
        return (np.bincount(cell, self.weights * values) / np.bincount(cell, self.weights))[cell]

    def named(self, names: Sequence[str], values: Sequence[Any]) -> Any:
        return SimpleNamespace(**dict(zip(names, values, strict=True)), **self.constants)


def batched(blocks: Iterable[Block], variables: Sequence[str]) -> list[Batch]:
    return [Batch(batch, variables) for batch in _packs(blocks)]


def _packs(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    batch: list[Block] = []
    room = BATCH_POINTS
    for block in blocks:
        m, q = block.weights.shape
        start = 0
        while start < m:
            stop = min(m, start + max(room // q, 1))
            batch.append(block[start:stop])
            room, start = room - (stop - start) * q, stop
            if room < q:
                yield batch
                batch, room = [], BATCH_POINTS
    if batch:
        yield batch
