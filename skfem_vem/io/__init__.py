"""Files to and from plain arrays, one module for each format."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import MeshError
from .._types import FilePath
from . import abaqus, fvca, gmsh, matlab, obj, off, ply, vemlab, vtk_legacy, vtk_xml, vtu
from .atomic import write_atomically
from .data import MeshData
from .memory import convert, to_pyvista

__all__ = ["convert", "read", "to_pyvista", "write"]

_READERS: dict[str, Callable[[Path], MeshData]] = {
    ".inp": abaqus.read,
    ".mat": matlab.read,
    ".msh": gmsh.read,
    ".obj": obj.read,
    ".off": off.read,
    ".ply": ply.read,
    ".txt": vemlab.read,
    ".typ1": fvca.read,
    ".typ2": fvca.read,
    ".vtk": vtk_legacy.read,
    ".vtp": vtk_xml.read,
    ".vtu": vtk_xml.read,
}
_MESH_WRITERS = {".mat": matlab.encode, ".msh": gmsh.encode, ".obj": obj.encode}


def read(filename: FilePath) -> MeshData:
    """A file's arrays, as they stand in it. A missing file raises ``FileNotFoundError``."""
    path = Path(filename)
    if path.suffix.lower() not in _READERS:
        raise MeshError(
            f"the extension {path.suffix!r} is unknown. Use one of {', '.join(_READERS)}, "
            "or read the file with meshio or pyvista and call MeshPolygon.from_mesh."
        )
    if not path.stat().st_size:
        raise MeshError("the file is empty. Was it written completely?")
    with np.errstate(invalid="ignore", over="ignore"):  # NaN is refused later, by name
        return _READERS[path.suffix.lower()](path)


def write(
    filename: FilePath, data: MeshData, point_data: dict[str, Any], cell_data: dict[str, Any]
) -> None:
    suffix = Path(filename).suffix.lower()
    if suffix == ".vtu":
        content = vtu.encode(data, point_data, cell_data)
    elif point_data or cell_data:
        raise ValueError(f"{filename}: fields can only be written to VTU. End the name in .vtu.")
    elif suffix in _MESH_WRITERS:
        content = _MESH_WRITERS[suffix](data)
    else:
        raise MeshError(f"{filename}: cannot write {suffix!r}. Use .vtu, .msh, .obj or .mat.")
    write_atomically(filename, content)
