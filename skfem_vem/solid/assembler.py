"""The sum of all terms: energy, internal forces and tangent, on one fixed sparsity pattern."""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._types import Array, Sparse
from ..geometry.polygons import ranges
from . import kernels
from .material_term import MaterialTerm
from .terms import BATCH_POINTS, Batch, Term

Pressures = dict[Batch, Array]
_MAX_THREADS = 4  # more would wait for autograd, which runs in one


class Inadmissible(ValueError):
    """A displacement that the energy is not defined for."""

    def __init__(self, cell: int) -> None:
        super().__init__(
            f"This displacement turns cell {cell} inside out, or its energy there is not finite. "
            "Take a smaller step."
        )


@dataclass
class Assembly:
    energy: float
    force: Array
    tangent: Sparse


class Assembler:
    """Runs autograd on one batch while worker threads integrate the batches before it."""

    def __init__(self, terms: Sequence[Term], nnodes: int) -> None:
        self.terms, self.nnodes = terms, nnodes
        self.material_terms = [term for term in terms if isinstance(term, MaterialTerm)]

    @cached_property
    def graph(self) -> Sparse:
        """Which nodes share a cell."""
        tables = [packed[0] for term in self.material_terms for b in term.batches for packed in b.packed]
        nodes = np.concatenate([table.ravel() for table in tables])
        ends = np.cumsum(np.concatenate([[0], *(np.full(len(t), t.shape[1]) for t in tables)]))
        cells = csr_matrix((np.ones(len(nodes), bool), nodes, ends), (len(ends) - 1, self.nnodes))
        graph = cells.T.tocsr() @ cells
        graph.sort_indices()
        return graph

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        starts, neighbours = self.graph.indptr, self.graph.indices
        degrees = np.diff(starts).repeat(2)
        columns = 2 * neighbours[ranges(starts[:-1].repeat(2), degrees)]
        rows = np.concatenate([[0], np.cumsum(2 * degrees)]).astype(columns.dtype)
        return np.column_stack([columns, columns + 1]).ravel(), rows

    def assemble(self, u: Array, order: int, pressures: Pressures | None = None) -> Assembly:
        """The energy and its derivatives up to ``order``. Raises ``Inadmissible``."""
        energy, force = 0.0, np.zeros(len(u))
        data = np.zeros(4 * self.graph.nnz if order == 2 else 0)
        pending: deque[Future[list[tuple[Array, Array, Array]]]] = deque()

        def add(shares: list[tuple[Array, Array, Array]]) -> None:
            for share in shares:
                kernels.scatter(*share, self.graph.indptr, self.graph.indices, force, data)

        work = [(term, batch) for term in self.terms for batch in term.batches_at(u)]
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        large = sum(len(batch.weights) for _, batch in work) > BATCH_POINTS
        with ExitStack() as stack:
            pool = stack.enter_context(ThreadPoolExecutor(threads)) if large else None
            for term, batch in work:
                values = batch.measure(u)
                _require(term.admissible(values), batch)
                derivatives = term.differentiate(batch, values, order, (pressures or {}).get(batch))
                _require(derivatives.finite(), batch)
                energy += float((batch.weights * derivatives.energy).sum())
                if order and pool:
                    pending.append(pool.submit(batch.integrate, u, derivatives))
                elif order:
                    add(batch.integrate(u, derivatives))
                # One thread adds the shares, always in one order, so that results repeat exactly.
                while pending and (pending[0].done() or len(pending) > threads):
                    add(pending.popleft().result())
            while pending:
                add(pending.popleft().result())
        tangent = csr_matrix((data, *self._pattern), (len(u), len(u))) if order == 2 else None
        return Assembly(energy, force, tangent)

    def stabilization_energies(self, u: Array, ncells: int) -> Array:
        """Each cell's energy beyond that of its material."""
        energies = np.zeros(ncells)
        for term in self.terms:
            for batch in term.batches_at(u):
                values = batch.measure(u)
                for density in term.densities[isinstance(term, MaterialTerm) :]:
                    own = [values[term.row[name]] for name in density.variables]
                    energy = density.function(batch.named(density.variables, own))
                    energies += np.bincount(batch.cells, batch.weights * energy, ncells)
        return energies

    def pressures_after(self, u: Array, step: Array) -> Pressures:
        return {
            batch: term.pressure_after(batch, u, step)
            for term in self.material_terms
            if term.carries_pressure
            for batch in term.batches
        }


def _require(holds: Array, batch: Batch) -> None:
    if not holds.all():
        raise Inadmissible(batch.cells[holds.argmin()])
