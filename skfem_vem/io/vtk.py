"""Reading VTK files, XML and legacy, through pyvista."""

import re
import tempfile
from pathlib import Path

from .._errors import MeshError
from .data import MAX_CELLS, MAX_VERTICES, MeshData, check_count
from .memory import from_pyvista
from .text import FORTRAN_EXPONENT, decode

_LEGACY_COUNT = re.compile(
    rb"^\s*(POINTS|CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS|CELL_TYPES|POINT_DATA|CELL_DATA)"
    rb"[ \t]+(-?\d{1,30})(?:[ \t]+(-?\d{1,30}))?",
    re.MULTILINE | re.IGNORECASE,
)
_XML_COUNT = re.compile(rb"NumberOf(Points|Cells|Polys)\s*=\s*[\"']\s*(-?\d{1,30})")


def read_legacy(path: Path) -> MeshData:
    content = path.read_bytes()
    if not re.search(rb"^BINARY", content[:1000], re.MULTILINE | re.IGNORECASE):
        text = decode(content).lstrip()
        # Keep every digit that the text has, whichever precision it declares.
        text = re.sub(r"(?im)^(\s*POINTS\s+\d+\s+)float", r"\1double", text)
        content = (FORTRAN_EXPONENT.sub("e", text) + "\n").encode()
    for keyword, *counts in _LEGACY_COUNT.findall(content):
        name = keyword.decode().lower()
        check_count(int(counts[0]), name, MAX_VERTICES if "point" in name else MAX_CELLS + 1)
        if not all(0 <= int(count or 0) <= len(content) for count in counts):
            raise MeshError(f"more {name} are promised than the file holds. Is it truncated?")
    return _read(content, ".vtk")


def read_xml(path: Path) -> MeshData:
    content = path.read_bytes()
    if b"<AppendedData" not in content:
        content = re.sub(r"^<\?xml.*?\?>", "", decode(content).lstrip()).encode()
    for keyword, count in _XML_COUNT.findall(content):
        name = keyword.decode().lower()
        check_count(int(count), name, MAX_VERTICES if name == "points" else MAX_CELLS)
    if b"</VTKFile>" not in content[-1000:]:
        raise MeshError("the closing </VTKFile> is missing. Is it a VTK file, or truncated?")
    return _read(content, ".vtp" if b"<PolyData" in content[:2000] else ".vtu")


def _read(content: bytes, suffix: str) -> MeshData:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    # VTK reports a bad file by printing, and hands back whatever it had read until then.
    messages, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "mesh" + suffix)
            copy.write_bytes(content)
            reader = pyvista.get_reader(copy).reader
            reader.Update()
            output = reader.GetOutputDataObject(0)
        complaint = messages.GetOutput()
    except (OSError, ValueError, RuntimeError) as error:
        output, complaint = None, messages.GetOutput() or str(error)
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    if complaint or output is None:
        if isinstance(complaint, bytes):
            complaint = complaint.decode("latin-1")
        cause = re.sub(r"^.*?\n(.*?\): )?", "", complaint, count=1).replace(str(copy), "the file")
        raise MeshError(f"the file is truncated or damaged. VTK says: {cause.strip()[:160].splitlines()[:1]}")
    return from_pyvista(pyvista.wrap(output))
