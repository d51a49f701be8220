"""Legacy VTK files, text and binary. VTK's own reader can abort the process on a damaged one."""

import re
from pathlib import Path

import numpy as np

from .._errors import MeshError
from .._types import Array
from ..geometry.polygons import Polygons
from .data import MAX_CELLS, MAX_VERTICES, MeshData, check_count
from .memory import plane_cells
from .text import FORTRAN_EXPONENT, decode

_SECTION = re.compile(
    rb"^[ \t]*(DATASET|POINTS|CELLS|POLYGONS|TRIANGLE_STRIPS|CELL_TYPES|POINT_DATA|CELL_DATA)"
    rb"[ \t]+(.*)\n",
    re.MULTILINE | re.IGNORECASE,
)
_ARRAY_HEAD = re.compile(rb"\s*(OFFSETS|CONNECTIVITY)[ \t]+(\w+)[ \t\r]*\n", re.IGNORECASE)
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "vtktypeint32": "i4", "vtkidtype": "i4"}
_TYPES |= {"long": "i8", "vtktypeint64": "i8"}
_POLYGON, _STRIP = 7, 6


def read(path: Path) -> MeshData:
    content = path.read_bytes()
    binary = bool(re.search(rb"^BINARY", content[:1000], re.MULTILINE | re.IGNORECASE))
    stream = _Stream(content if binary else (decode(content).lstrip() + "\n").encode(), binary)
    points, parts, types = None, [], []
    while section := stream.next_section():
        keyword, words = section
        if keyword == "DATASET" and words[0] not in ("polydata", "unstructured_grid"):
            raise stream.error(
                f"a {words[0]} dataset is not read. Use MeshPolygon.from_mesh(pyvista.read(path))."
            )
        if keyword == "POINTS":
            count = stream.count(words[0], "points", MAX_VERTICES)
            points = stream.array(3 * count, words[-1]).reshape(-1, 3).T.astype(float)
        elif keyword == "CELL_TYPES":
            types.append(stream.integers(stream.count(words[0], "cells")))
        elif keyword in ("CELLS", "POLYGONS", "TRIANGLE_STRIPS"):
            parts.append(stream.cells(stream.count(words[0], "cells"), words[-1]))
            if keyword != "CELLS":
                types.append(np.full(len(parts[-1]), _POLYGON if keyword == "POLYGONS" else _STRIP))
        elif keyword.endswith("_DATA"):
            break
    if points is None or not parts or sum(map(len, types)) != sum(map(len, parts)):
        raise MeshError("the points, the cells or their types are missing. Is the file truncated?")
    cells = plane_cells(np.concatenate(types), Polygons.concatenate(parts))
    return MeshData(points, cells, index_bases=(0, 1))


class _Stream:
    def __init__(self, content: bytes, binary: bool) -> None:
        self.content, self.binary = content, binary
        # The second line is a title, which may hold any word.
        self.position = self.head = sum(len(line) + 1 for line in content[:1000].split(b"\n")[:2])

    def error(self, cause: str) -> MeshError:
        line = self.content.count(b"\n", 0, self.head) + 1
        return MeshError(cause if self.binary else f"line {line}: {cause}")

    def next_section(self) -> tuple[str, list[str]] | None:
        match = _SECTION.search(self.content, self.position)
        if match is None:
            return None
        self.head, self.position = match.span()
        return match[1].decode().upper(), match[2].decode("latin-1").lower().split() or [""]

    def count(self, word: str, what: str, limit: int = MAX_CELLS) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 30):
            raise self.error(f"expected the number of {what}, found {word[:30]!r}.")
        check_count(int(word), what, limit)
        return int(word)

    def array(self, count: int, kind: str) -> Array:
        if kind not in _TYPES:
            raise self.error(f"the number type {kind[:30]!r} is not read.")
        truncated = self.error(
            f"{count:,} numbers are promised, but fewer follow. Is it truncated?"
        )
        if self.binary:
            dtype = np.dtype(">" + _TYPES[kind])
            start, self.position = self.position, self.position + count * dtype.itemsize
            if self.position > len(self.content):
                raise truncated
            return np.frombuffer(self.content, dtype, count, start)
        words = self.content[self.position :].split(maxsplit=count)
        rest = words.pop() if len(words) > count else b""
        if len(words) < count:
            raise truncated
        if re.match(rb"[-+.\d]", rest):
            raise self.error("more numbers follow than this line promises. Correct its counts.")
        self.position = len(self.content) - len(rest) - 1
        try:
            return np.array(
                FORTRAN_EXPONENT.sub("e", b" ".join(words).decode()).split(" ")[:count], float
            )
        except ValueError as error:
            raise self.error(f"expected {count:,} numbers: {str(error)[:80]}.") from None

    def integers(self, count: int, kind: str = "int") -> Array:
        values = self.array(count, kind)
        if not ((values == np.round(values)) & (np.abs(values) < 2**53)).all():
            raise self.error("expected whole numbers below this line.")
        return values.astype(np.int64)

    def _named_integers(self, count: int) -> Array | None:
        match = _ARRAY_HEAD.match(self.content, self.position)
        if match is None:
            return None
        self.position = match.end()
        return self.integers(count, match[2].decode().lower())

    def cells(self, count: int, size_word: str) -> Polygons:
        size = self.count(size_word, "cell entries", 10 * MAX_VERTICES)
        mismatch = self.error("the cells' sizes do not add up to this line's counts. Correct them.")
        offsets = self._named_integers(count)
        if offsets is not None:  # version 5
            vertices, counts = self._named_integers(size), np.diff(offsets)
            if vertices is None or (counts < 0).any() or counts.sum() != size:
                raise mismatch
            return Polygons(vertices, counts)
        entries, heads, position = self.integers(size), [], 0
        listed = entries.tolist()
        while position < size and listed[position] >= 0:
            heads.append(position)
            position += listed[position] + 1
        if position != size or len(heads) != count:
            raise mismatch
        return Polygons(np.delete(entries, heads), entries[heads])
