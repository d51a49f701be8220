"""MATLAB files up to version 7, as PolyMesher, mVEM, iFEM and Sutton's code save them."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import MeshError
from .._types import Array
from ..geometry.polygons import Polygons
from . import record
from .data import MeshData
from .vemlab import polymesher_sets

_VARIABLES = [
    ("node", "elem"),
    ("node", "element"),
    ("nodes", "elements"),
    ("vertices", "elements"),
]


def read(path: Path) -> MeshData:
    from scipy.io import loadmat

    content = path.read_bytes()
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise MeshError("MATLAB v7.3 (HDF5) files are not read. Save it with save(..., '-v7').")
    try:
        variables = loadmat(BytesIO(content))
    except Exception as error:  # SciPy raises many kinds
        raise MeshError(f"this is no MATLAB file, or it is truncated ({error!r}).") from None
    found = {name.lower(): value for name, value in variables.items() if name[:2] != "__"}
    for value in list(found.values()):
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found = {name.lower(): value[name].item() for name in value.dtype.names} | found
    for nodes, elements in _VARIABLES:
        if nodes in found and elements in found:
            try:
                return _mesh(found[nodes], found[elements], found)
            except MeshError:
                raise
            except (ValueError, TypeError, IndexError, AttributeError) as error:
                raise MeshError(f"{nodes} and {elements} hold no mesh: {error}.") from None
    raise MeshError(
        f"the file holds {', '.join(found) or 'nothing'}, but no mesh. Name the arrays "
        "node and elem, Node and Element, or vertices and elements."
    )


def _mesh(nodes: Array, elements: Array, others: dict[str, Any]) -> MeshData:
    if nodes.ndim != 2 or nodes.dtype.kind not in "fiu":
        raise ValueError("the vertices must be a matrix of real numbers")
    in_columns = nodes.shape[1] > 3 or nodes.shape[0] == 2
    if elements.dtype == object:
        cells = Polygons.of([np.ravel(cell).tolist() for cell in elements.ravel(order="F")])
    else:
        cells = _matrix_cells(
            elements.T if in_columns and len(elements) in (3, 4) else elements, nodes
        )
    tables = {
        name: others[key].astype(float)
        for key, name in [("supp", "supports"), ("load", "loads")]
        if _is_numeric(others.get(key)) and others[key].shape[1:] == (3,)
    }
    data = MeshData(
        (nodes if in_columns else nodes.T).astype(float),
        cells,
        node_sets=polymesher_sets(tables),
        index_bases=(1, 0),
    )
    if _is_numeric(others.get("boundary")):
        data.node_sets["boundary"] = others["boundary"].astype(np.int64).ravel()
    return record.applied(str(others[record.KEY].item()), data) if record.KEY in others else data


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _matrix_cells(matrix: Array, nodes: Array) -> Polygons:
    """Rows of indices, where short ones end in NaN, in -1 or, if they count from 1, in 0."""
    matrix = matrix.astype(float)
    padding = np.isnan(matrix) | (matrix == -1)
    if (matrix == max(nodes.shape)).any():
        padding |= matrix == 0
    padding[:, :3] = False
    listed = ~np.logical_and.accumulate(padding[:, ::-1], axis=1)[:, ::-1]
    return Polygons(Polygons.of(matrix[listed][None]).vertices, listed.sum(axis=1))


def encode(data: MeshData) -> bytes:
    from scipy.io import savemat

    elem = np.empty((len(data.cells), 1), dtype=object)
    for k, cell in enumerate(data.cells):
        elem[k, 0] = cell + 1.0
    buffer = BytesIO()
    variables = {"node": data.p.T, "elem": elem, record.KEY: record.encode(data)}
    savemat(buffer, variables, do_compression=True)  # which adds a checksum
    return buffer.getvalue()
