"""An energy term: a weighted sum of densities at points, each with ``F = I + B u``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._types import Array
from ..material.derivatives import differentiate
from . import kernels

# autograd's intermediate arrays for this many points stay in the processor's cache.
BATCH_POINTS = 32_768
COMPONENTS = ("F11", "F12", "F21", "F22")
_KINDS = ("norm", "area", *COMPONENTS, "hoop")
Density = Callable[[Any], Any]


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

    def __getitem__(self, rows: slice) -> Block:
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
        self.packed = [_packed(block, named) for block in blocks]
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
        shares, first = [], 0
        for packed, weights in zip(self.packed, self.block_weights, strict=True):
            m, n = packed[0].shape
            forces = np.zeros((m, 2 * n))
            stiffness = np.zeros((m if derivatives.hessians.size else 0, 2 * n, 2 * n))
            slopes = derivatives.slopes, derivatives.carried_slopes, derivatives.hessians
            kernels.integrate(u, *packed, self.kinds, weights, first, *slopes, forces, stiffness)
            shares.append((packed[0], forces, stiffness))
            first += weights.size
        return shares

    def named(self, values: Sequence[Any]) -> Any:
        return SimpleNamespace(**dict(zip(self.variables, values, strict=False)), **self.constants)


def _packed(block: Block, forms: list[str]) -> tuple[Array, ...]:
    def dense(array: Array | None) -> Array:
        return np.empty((0, 0, 0)) if array is None else np.ascontiguousarray(array)

    stacked = np.stack([block.forms[name] for name in forms], axis=2) if forms else np.empty((0,) * 5)
    nodes = np.ascontiguousarray(block.nodes, dtype=np.int32)
    return nodes, dense(block.gradients), dense(block.hoop), dense(stacked), dense(block.positions)


@dataclass
class Derivatives:
    energy: Array
    slopes: Array
    hessians: Array
    carried_slopes: Array


class Term:
    """``Σ weight × density(v)``, where ``v`` has the variables and constants as attributes."""

    def __init__(self, blocks: Sequence[Block], variables: Sequence[str], density: Density) -> None:
        self.variables, self.density = tuple(variables), density
        self.batches = [Batch(batch, self.variables) for batch in _batches(blocks)]

    @cached_property
    def row(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.variables)}

    def admissible(self, batch: Batch, values: Array) -> Array:
        return values[self.row["area"]] > 0 if "area" in self.row else np.ones(values.shape[1], bool)

    def differentiate(self, batch: Batch, values: Array, order: int, pressure: Array | None) -> Derivatives:
        energy, slopes, hessians = differentiate(lambda *v: self.density(batch.named(v)), list(values), order)
        return Derivatives(energy, slopes, hessians, slopes)


def _batches(blocks: Sequence[Block]) -> Iterator[list[Block]]:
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
