"""Facets and cells from names, tests and indices, on any scikit-fem mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np
import skfem

from .._types import Array


def select_facets(mesh: skfem.Mesh, where: Any) -> Array:
    """What ``get_dofs`` takes, as facet indices; ``None`` is the whole boundary."""
    if where is None:
        return mesh.boundary_facets()
    return _select(where, mesh.nfacets, mesh.facets_satisfying, mesh.boundaries, "boundary")


def select_cells(mesh: skfem.Mesh, where: Any) -> Array:
    if where is True:
        return np.arange(mesh.nelements)
    return _select(where, mesh.nelements, mesh.elements_satisfying, mesh.subdomains, "subdomain")


def _select(
    where: Any, count: int, satisfying: Callable[..., Array], named: Any, kind: str
) -> Array:
    if isinstance(where, str):
        if where not in (named or {}):
            method = {"boundary": "with_boundaries", "subdomain": "with_subdomains"}[kind]
            raise ValueError(
                f"The mesh has no {kind} named {where!r}. Its names are: "
                f"{', '.join(map(repr, named or {})) or 'none'}. Add one with mesh.{method}."
            )
        return named[where]
    if callable(where):
        return satisfying(where)
    if isinstance(where, list | tuple | set):
        parts = [_select(part, count, satisfying, named, kind) for part in where]
        return np.unique(np.concatenate([np.empty(0, dtype=int), *parts]))
    indices = np.atleast_1d(where)
    if indices.dtype == bool and indices.shape == (count,):
        return np.flatnonzero(indices)
    if not indices.size:
        return indices.astype(int)
    if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count:
        raise ValueError(
            f"Cannot select a {kind} by {where!r}. Give a name, a function of position, "
            f"or indices from 0 to {count - 1}."
        )
    return indices
