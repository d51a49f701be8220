"""Reading VTK's XML files through pyvista, which takes every encoding and compression."""

import re
import tempfile
from pathlib import Path

from .._errors import MeshError
from .data import MAX_CELLS, MAX_VERTICES, MeshData, check_count
from .memory import from_pyvista
from .text import FORTRAN_EXPONENT, decode

_TEXT_ARRAY = re.compile(r"ascii[\"'][^<>]*>[^<]*")
_XML_COUNT = re.compile(rb"NumberOf(Points|Cells|Polys)\s*=\s*[\"']\s*(-?\d{1,30})")


def read(path: Path) -> MeshData:
    content = path.read_bytes()
    if b"<AppendedData" not in content:
        text = re.sub(r"^<\?xml.*?\?>", "", decode(content).lstrip())
        content = _TEXT_ARRAY.sub(lambda array: FORTRAN_EXPONENT.sub("e", array[0]), text).encode()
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
        cause = re.sub(r"^.*?\n(.*?\): )?", "", complaint, count=1).strip().split("\n")[0]
        raise MeshError(f"the file is truncated or damaged. VTK says: {cause[:160]}")
    return from_pyvista(pyvista.wrap(output))
