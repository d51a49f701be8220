"""An energy term: a weighted sum of densities at points, each with ``F = I + B u``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._types import Array
from ..material.derivatives import differentiate
from . import kernels

# autograd's intermediate arrays for this many points stay in the processor's cache.
BATCH_POINTS = 32_768
COMPONENTS = ("F11", "F12", "F21", "F22")
_KINDS = ("norm", "area", *COMPONENTS, "trace", "spin", "hoop", "mirror_re", "mirror_im")
_MIRRORS = _KINDS[-2:]
# In one Newton step, no point's area halves or doubles, and |F|² at most triples.
_STEP_LIMITS = {"area": (0.5, 2.0), "norm": (3.0,)}


@dataclass
class Density:
    """A function of some variables, which it gets as attributes along with the constants."""

    variables: tuple[str, ...]
    function: Callable[[Any], Any]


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


class Batch:
    """Blocks whose points autograd differentiates together, packed for the kernels."""

    def __init__(self, blocks: list[Block], variables: Sequence[str]) -> None:
        named = [name for name in variables if name not in _KINDS]
        self.kinds = np.array([(*_KINDS, *named).index(name) for name in variables])
        self.variables = variables
        self.packed = [_packed(block, named + [n for n in _MIRRORS if n in variables]) for block in blocks]
        self.block_weights = [np.ascontiguousarray(block.weights) for block in blocks]
        self.weights = np.concatenate([block.weights.ravel() for block in blocks])
        self.cells = np.concatenate([b.cells.repeat(b.weights.shape[1]) for b in blocks], dtype=np.int32)
        self.points = np.concatenate([block.points.reshape(-1, 2) for block in blocks]).T
        self.constants: dict[str, Any] = {
            name: np.concatenate([block.constants[name].ravel() for block in blocks])
            for name in blocks[0].constants
        }

    def measure(self, u: Array, kinds: Array | None = None) -> Array:
        """The batch's variables, or those of other ``kinds``, as ``(variables, points)``."""
        kinds, parts = self.kinds if kinds is None else kinds, []
        for packed, weights in zip(self.packed, self.block_weights, strict=True):
            parts.append(np.empty((len(kinds), weights.size)))
            kernels.measure(u, *packed, kinds, parts[-1])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def integrate(self, u: Array, derivatives: Derivatives) -> list[tuple[Array, Array, Array]]:
        """For each block: its nodes, and its cells' forces and stiffness matrices."""
        shares, first, pairs = [], 0, sorted(derivatives.curvatures)
        curvatures = np.array([derivatives.curvatures[pair] for pair in pairs]).reshape(len(pairs), len(self.weights))
        slopes = derivatives.slopes, derivatives.carried_slopes, np.array(pairs, int).reshape(-1, 2), curvatures
        for packed, weights in zip(self.packed, self.block_weights, strict=True):
            m, n = packed[0].shape
            forces = np.zeros((m, 2 * n))
            stiffness = np.zeros((m if len(pairs) else 0, 2 * n, 2 * n))
            kernels.integrate(u, *packed, self.kinds, weights, first, *slopes, forces, stiffness)
            shares.append((packed[0], forces, stiffness))
            first += weights.size
        return shares

    def cell_means(self, values: Array) -> Array:
        """At each point, the mean of the values over its cell."""
        cell = np.cumsum(np.diff(self.cells, prepend=self.cells[0]) != 0)
        return (np.bincount(cell, self.weights * values) / np.bincount(cell, self.weights))[cell]

    def named(self, names: Sequence[str], values: Sequence[Any]) -> Any:
        return SimpleNamespace(**dict(zip(names, values, strict=True)), **self.constants)


def _packed(block: Block, forms: list[str]) -> tuple[Array, ...]:
    def dense(array: Array | None) -> Array:
        return np.empty((0, 0, 0)) if array is None else np.ascontiguousarray(array)

    stacked = np.stack([block.forms[name] for name in forms], axis=2) if forms else np.empty((0,) * 5)
    nodes = np.ascontiguousarray(block.nodes, dtype=np.int32)
    return nodes, dense(block.gradients), dense(block.hoop), dense(stacked), dense(block.positions)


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


class Term:
    """``Σ weight × density``. The density comes in parts, since autograd's cost is quadratic in
    the number of variables that one function has."""

    def __init__(self, blocks: Sequence[Block], *densities: Density) -> None:
        self.densities = densities
        self.variables = tuple(dict.fromkeys(name for part in densities for name in part.variables))
        self.row = {name: k for k, name in enumerate(self.variables)}
        self.batches = batched(blocks, self.variables)

    def batches_at(self, u: Array) -> list[Batch]:
        """The batches that contribute at ``u``."""
        return self.batches

    def admissible(self, values: Array) -> Array:
        return values[self.row["area"]] > 0

    def differentiate(self, batch: Batch, values: Array, order: int, pressure: Array | None) -> Derivatives:
        result = Derivatives(*values.shape)
        for density in self.densities:
            rows = [self.row[name] for name in density.variables]
            result.add(rows, *self._derivatives_of(density, batch, [values[row] for row in rows], order))
        return result

    def _derivatives_of(
        self, density: Density, batch: Batch, values: list[Array], order: int
    ) -> tuple[Array, Array, Array]:
        return differentiate(lambda *v: density.function(batch.named(density.variables, v)), values, order)

    def safe_share(self, u: Array, step: Array) -> float:
        """How much of a Newton step stays within the limits that keep its linearization fair."""
        share, kinds = 1.0, np.array([_KINDS.index(name) for name in _STEP_LIMITS])
        for batch in self.batches:
            now, ahead, behind = (batch.measure(u + sign * step, kinds) for sign in (0, 1, -1))
            slope, bend = (ahead - behind) / (2 * now), (ahead + behind) / (2 * now) - 1
            for b, a, limits in zip(slope, bend, _STEP_LIMITS.values(), strict=True):
                for limit in limits:
                    # The least positive s with 1 + b s + a s² = limit, by its reciprocal.
                    half, root = b / (2 * limit - 2), a / (limit - 1)
                    root = half * half + root
                    share = min(share, 1 / np.max((half + np.sqrt(np.abs(root))) * (root >= 0), initial=1))
        return float(share)


def batched(blocks: Sequence[Block], variables: Sequence[str]) -> list[Batch]:
    return [Batch(batch, variables) for batch in _packs(blocks)]


def _packs(blocks: Sequence[Block]) -> Iterator[list[Block]]:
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
