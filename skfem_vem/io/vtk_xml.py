"""Reading VTK's XML files through pyvista, which takes every encoding and compression."""

import base64
import re
import tempfile
from pathlib import Path

import numpy as np

from .._errors import MeshError
from .data import MAX_CELLS, MAX_VERTICES, MeshData, check_count
from .memory import from_pyvista
from .text import FORTRAN_EXPONENT, decode

_TEXT_ARRAY = re.compile(r"ascii[\"'][^<>]*>[^<]*")
_MAX_RATIO = 10_000  # that any compressor reaches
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
    _check_compressed_blocks(content)
    return _read(content, ".vtp" if b"<PolyData" in content[:2000] else ".vtu")


def _check_compressed_blocks(content: bytes) -> None:
    """VTK trusts the sizes before each compressed array, and a wrong one aborts the process."""
    markup, _, appended = content.partition(b"<AppendedData")
    root = re.search(rb"<VTKFile[^>]*compressor[^>]*>", markup)
    if root is None:
        return
    order = ">" if re.search(rb"\sbyte_order\s*=\s*.BigEndian", root[0]) else "<"
    word = np.dtype(order + ("u8" if re.search(rb"\sheader_type\s*=\s*.UInt64", root[0]) else "u4"))
    encoding, _, appended = appended.partition(b"_")

    def sizes(source: bytes, start: int, raw: bool, count: int) -> list[int]:
        length = count * word.itemsize
        chunk = source[start : start + (length if raw else -(-length // 3) * 4)]
        return np.frombuffer(chunk if raw else base64.b64decode(chunk), word, count).tolist()

    for array in re.finditer(rb"<DataArray([^>]*)>\s*", markup):
        if offset := re.search(rb"\soffset\s*=\s*[\"']\s*(\d{1,18})\s*[\"']", array[1]):
            place = appended, int(offset[1]), b"raw" in encoding
        elif re.search(rb"\sformat\s*=\s*.binary", array[1]):
            place = markup, array.end(), False
        elif re.search(rb"\sformat\s*=\s*.appended", array[1]):
            raise MeshError("an appended array has no offset. The file is damaged.")
        else:
            continue
        try:
            blocks = min(sizes(*place, 3)[0], len(content))
            _, size, last, *packed = sizes(*place, 3 + blocks)
            plausible = sum(packed) <= len(content) and last <= size <= _MAX_RATIO * len(content)
        except ValueError:
            plausible = False
        if not plausible or (blocks and not size):
            raise MeshError("the sizes of a compressed array are wrong. The file is damaged.")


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
