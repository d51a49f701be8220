"""Pictures of a deformed mesh."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._types import Array, FilePath
from ..mesh.polygon import MeshPolygon


def new_axes(size: tuple[float, float], on_screen: bool) -> Any:
    """Axes for a file stay outside pyplot, so that no window or backend is involved."""
    if not on_screen:
        return Figure(figsize=size, layout="compressed").add_subplot()
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="compressed").add_subplot()


def draw(
    p: Array,
    mesh: MeshPolygon,
    triangles: Array,
    values: Array | None,
    by_cell: bool,
    path: FilePath | None,
    ax: Any,
    cmap: Any = "viridis",
    vmin: float | None = None,
    vmax: float | None = None,
    label: str | None = "",
    edges: bool = True,
) -> Any:
    """``mesh`` with its vertices at ``p``, over the grey outline of where they were."""
    if ax is None:
        width, height = np.ptp(np.hstack([p, mesh.p]), axis=1)
        ax = new_axes((6.4, float(np.clip(5.2 * height / width, 2.2, 6))), on_screen=path is None)
    rim = mesh.facets[:, mesh.boundary_facets()].T
    ax.add_collection(LineCollection(list(mesh.p.T[rim]), colors="0.7", linewidths=0.8, zorder=0))
    colours = {"cmap": cmap, "norm": Normalize(vmin, vmax)}
    if by_cell:
        outlines = np.split(p.T[mesh.cells.vertices], mesh.cells.offsets[1:-1])
        fill: Any = {"facecolors": "#dce6f0"} if values is None else {"array": values, **colours}
        shown = ax.add_collection(
            PolyCollection(outlines, edgecolors="face", linewidths=0.2, **fill)
        )
    else:
        shown = ax.tripcolor(*p, triangles.T, values, shading="gouraud", **colours)
    lines = mesh.facets.T if edges else rim
    width = float(np.clip(12 / np.sqrt(mesh.nelements), 0.1, 0.6)) if edges else 0.6
    ax.add_collection(LineCollection(list(p.T[lines]), colors="0.1", linewidths=width))
    ax.autoscale_view()
    ax.set_aspect("equal")
    if values is not None and label is not None:
        ax.figure.colorbar(shown, ax=ax, label=label)
    if path is not None:
        ax.figure.savefig(path, dpi=150, bbox_inches="tight")
    return ax
