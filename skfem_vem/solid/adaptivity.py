"""Solve, mark, refine, and solve again."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ConvergenceError
from .._progress import progress_bar
from .._types import Array
from ..element.basis import Basis
from ..material.constants import positive
from ..mesh.polygon import MeshPolygon
from .conditions import Condition
from .solution import Solution

if TYPE_CHECKING:
    from .solid import Solid

_BULK = 0.8  # the share of the squared estimate that each round refines
_DEFAULT_BUDGET = 500_000
_MAX_ROUNDS = 40  # beyond which the smallest cells drown in round-off


def solve_adaptively(
    solid: Solid,
    conditions: Sequence[Condition],
    tolerance: float | None,
    max_unknowns: int | None,
    progress: bool | None,
) -> Solution:
    if not isinstance(solid.basis.mesh, MeshPolygon):
        raise ValueError(
            "Adaptive refinement needs polygons. Use MeshPolygon.from_mesh and a virtual element."
        )
    if tolerance is None and max_unknowns is None:
        raise ValueError("Give tolerance, max_unknowns or both, to say when to stop.")
    goal = 0 if tolerance is None else positive("tolerance", tolerance)
    budget = _DEFAULT_BUDGET if max_unknowns is None else positive("max_unknowns", max_unknowns)
    if budget < solid.basis.N:
        raise ValueError(
            f"The first mesh has {solid.basis.N} unknowns, over the budget. Start coarser."
        )
    for condition in conditions:
        _check_selector(getattr(condition, "where", getattr(condition, "subdomain", None)))

    solutions, full = [solid.solve(*conditions, progress=False)], False
    smallest = 0.0  # cells up to this area are left alone
    with progress_bar(progress, transient=True, total=budget, unit=" unknowns") as bar:
        while True:
            solution = solutions[-1]
            bar.update(len(solution.u) - bar.n)
            indicators = solution.error_indicators()
            work = abs(solution.solid.residual(solution.u) @ solution.u)
            estimate = np.linalg.norm(indicators) / np.sqrt(work) if solution.u.any() else 0
            if estimate <= max(goal, 1e-7) or full or len(solutions) > _MAX_ROUNDS:
                break
            areas = solution.solid.basis.mesh.areas
            mesh, full = _refined(solution.solid.basis, indicators * (areas > smallest), budget)
            if mesh is None:
                break
            try:
                solutions.append(_solved(solid._on(mesh), conditions, solution))
            except ConvergenceError:
                # The strain at a singular corner grows as its cells shrink, until no equilibrium
                # is left. Keep the finest cells as they are, and refine the rest.
                if smallest:
                    raise
                smallest, full = 8 * areas.min(), False
    if tolerance is not None and estimate > max(goal, 1e-7):
        warnings.warn(
            f"The estimated error is {estimate:.2g}, above the tolerance, at {len(solution.u)} "
            "unknowns "
            f"after {len(solutions) - 1} rounds. Raise max_unknowns, or the tolerance.",
            stacklevel=3,
        )
    solution.coarser = tuple(solutions[:-1])
    return solution


def _check_selector(where: Any) -> None:
    if isinstance(where, list | tuple | set):
        for part in where:
            _check_selector(part)
    elif not (where is None or isinstance(where, str) or callable(where)):
        raise ValueError(
            "Refinement changes all indices. Place the conditions by names or functions."
        )


def _refined(basis: Any, indicators: Array, budget: float) -> tuple[MeshPolygon | None, bool]:
    """The mesh with Dörfler's marking, or with as much of it as fits; and whether that is less."""
    if not indicators.any():
        return None, True
    worst = np.argsort(-indicators, kind="stable")
    total = np.cumsum(indicators[worst] ** 2)
    count = wanted = int(np.searchsorted(total, _BULK * total[-1])) + 1
    while count:
        mesh = basis.mesh.refined(worst[:count])
        unknowns = Basis(mesh, basis.elem).N
        if unknowns <= budget:
            return mesh, count < wanted
        count = int(0.95 * count * (budget - basis.N) / (unknowns - basis.N))
    return None, True


def _solved(solid: Solid, conditions: Sequence[Condition], coarser: Solution) -> Solution:
    try:
        return solid.solve(*conditions, start=coarser, progress=False)
    except ValueError:  # the coarse shape may fold a new cell
        return solid.solve(*conditions, progress=False)
