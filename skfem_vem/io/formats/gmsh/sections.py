"""The sections of a Gmsh file, and their numbers, from text and binary alike."""

import re
import struct

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...._errors import MeshError
from ...._types import Floats, Indices
from ...contents import whole_numbers
from ...data import MAX_CELLS, check_count
from ...text import Lines, Words, decode

_BINARY = re.compile(rb"\$MeshFormat\s+[\d.]+[ \t]+1[ \t]+(\d)[ \t\r]*\n(....)", re.DOTALL)
_OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)


class Sections:
    """A file cut at its ``$`` lines, so that its sections may come in any order."""

    def __init__(self, content: bytes) -> None:
        binary = _BINARY.search(content)
        self.binary = binary is not None
        self._types = _binary_types(int(binary[1]), binary[2]) if binary else {}
        content = content if binary else (decode(content) + "\n").encode()
        self._bodies: dict[str, list[tuple[bytes, int]]] = {}
        position, line = 0, 1
        while opening := _OPENING.search(content, position):
            name = opening[1].decode()
            closing = re.compile(rb"\$End" + opening[1] + rb"\b", re.IGNORECASE)
            end = closing.search(content, opening.end())
            if end is None:
                raise MeshError(f"the section ${name} has no $End{name}. Is the file truncated?")
            line += content.count(b"\n", position, opening.end())
            body = content[opening.end() : end.start()]
            self._bodies.setdefault(name, []).append((body, line))
            position, line = end.end(), line + body.count(b"\n")

    def __contains__(self, name: str) -> bool:
        return name in self._bodies

    def raw(self, name: str) -> list[bytes]:
        return [body for body, _ in self._bodies.get(name, [])]

    def lines(self, *names: str) -> list[Lines]:
        bodies = (part for name in names for part in self._bodies.get(name, []))
        return [Lines(decode(body), first=line) for body, line in bodies]

    def numbers(self, name: str) -> list["Numbers"]:
        if self.binary:
            return [self.binary_numbers(body) for body in self.raw(name)]
        return [TextNumbers(lines) for lines in self.lines(name)]

    def binary_numbers(self, body: bytes) -> "BinaryNumbers":
        return BinaryNumbers(body, self._types)


def _binary_types(size: int, one: bytes) -> dict[str, str]:
    order = {struct.pack(f"{order}i", 1): order for order in "<>"}.get(one)
    if order is None or size not in (4, 8):
        raise MeshError("the binary $MeshFormat is damaged. Was the file copied as text?")
    return {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"}


class TextNumbers(Words):
    """The numbers of a section in text."""

    def sizes(self, count: int) -> list[int]:
        return self.integers(count)

    def labelled_points(self, rows: int, width: int) -> tuple[Indices, Floats]:
        """The labels and the points in rows of a label and ``width`` reals."""
        table = self.points(rows, 1 + width)
        return whole_numbers(table[:, 0], "the nodes' labels"), table[:, 1:]

    def points(self, rows: int, width: int) -> Floats:
        return np.array(self.reals(rows * width)).reshape(rows, width)


class BinaryNumbers:
    """The numbers of a binary section, with the methods of ``TextNumbers``. It has no lines."""

    def __init__(self, body: bytes, types: dict[str, str]) -> None:
        self.body, self.types, self.position = body, types, 0

    def _take(self, count: int, dtype: DTypeLike) -> NDArray[np.generic]:
        start, self.position = self.position, self.position + count * np.dtype(dtype).itemsize
        if not start <= self.position <= len(self.body):
            raise MeshError(f"{count:,} values are promised, but fewer follow. Is it truncated?")
        return np.frombuffer(self.body, dtype, count, start)

    def integers(self, count: int) -> list[int]:
        return self._take(count, self.types["int"]).tolist()

    def sizes(self, count: int) -> list[int]:
        return self._take(count, self.types["size"]).tolist()

    def count(self, what: str, limit: int = MAX_CELLS) -> int:
        [count] = self.sizes(1)
        check_count(count, what, limit)
        return count

    def reals(self, count: int) -> list[float]:
        return self._take(count, self.types["real"]).tolist()

    def table(self, rows: int, width: int, kind: str = "size") -> tuple[Indices, list[int]]:
        values = self._take(rows * width, self.types[kind])
        return values.astype(np.int64).reshape(rows, width), [0] * rows

    def labelled_points(self, rows: int, width: int) -> tuple[Indices, Floats]:
        row = np.dtype([("label", self.types["int"]), ("x", self.types["real"], width)])
        table = self._take(rows, row).view(np.recarray)
        return table.label.astype(np.int64), table.x.astype(float)

    def points(self, rows: int, width: int) -> Floats:
        return self._take(rows * width, self.types["real"]).astype(float).reshape(rows, width)

    def expect_end(self) -> None:
        if self.body[self.position :].strip():
            raise MeshError("more follows than a section's header promised. The file is damaged.")


Numbers = TextNumbers | BinaryNumbers
