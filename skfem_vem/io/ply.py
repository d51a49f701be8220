"""Stanford PLY files, text and binary. VTK's reader would round vertices to single precision."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import MeshError
from ..geometry.polygons import Polygons
from .data import MAX_CELLS, MAX_VERTICES, MeshData, check_count
from .text import Lines, as_columns, decode

_NAMES = ["char int8", "uchar uint8", "short int16", "ushort uint16", "int int32", "uint uint32"]
_CODES = {
    name: code
    for names, code in zip([*_NAMES, "float float32", "double float64"], "bBhHiIfd", strict=True)
    for name in names.split()
}
Take = Callable[[str, int], list[Any]]


@dataclass
class _Table:
    name: str
    count: int
    columns: dict[str, list[str]] = field(default_factory=dict)  # a type, or a list's two types

    def row(self, take: Take) -> dict[str, Any]:
        return {
            name: take(codes[-1], int(take(codes[0], 1)[0]) if len(codes) > 1 else 1)
            for name, codes in self.columns.items()
        }


def read(path: Path) -> MeshData:
    content = path.read_bytes()
    binary = re.search(rb"format\s+binary_(little|big)_endian", content[:1000])
    end = re.search(rb"end_header\r?\n", content)
    lines = Lines(decode(content[: end.end()] if binary and end else content))
    tables = _header(lines)
    take_binary = None
    if binary and end:
        take_binary = _binary_reader(content[end.end() :], "<" if binary[1] == b"little" else ">")
    points, cells, numbers = [], [], []
    for table in tables:
        for _ in range(table.count if table.columns else 0):
            row = table.row(take_binary or _line_reader(lines, table.name))
            if table.name == "vertex":
                points.append([row["x"][0], row["y"][0], row.get("z", [0.0])[0]])
            elif table.name == "face":
                cells.append(row.get("vertex_indices", row.get("vertex_index", [])))
                numbers.append(lines.number)
    lines.expect_end()
    return MeshData(
        as_columns(points),
        Polygons.of(cells),
        index_bases=(0, 1),
        cell_lines=None if binary else numbers,
    )


def _header(lines: Lines) -> list[_Table]:
    if lines.next("the header").lower() != "ply":
        raise lines.error("expected the word ply. Is this a PLY file?")
    tables: list[_Table] = []
    while (words := lines.next("end_header").split())[0] != "end_header":
        if words[0] == "element":
            count = lines.integers(lines.at_least(3, words, "an element")[2:3])[0]
            check_count(
                count, f"{words[1]} rows", MAX_CELLS if words[1] == "face" else MAX_VERTICES
            )
            tables.append(_Table(words[1], count))
        elif words[0] == "property":
            codes = [_CODES.get(word, "") for word in words[1:-1] if word != "list"]
            if not tables or len(codes) != 1 + ("list" in words[:2]) or not all(codes):
                raise lines.error("this is no PLY property. Expected a type and a name.")
            whole = codes[:-1] + (codes if words[-1].startswith("vertex_ind") else [])
            if set(whole) & set("fd") or (words[-1] in "xyz" and len(codes) > 1):
                raise lines.error(f"the property {words[-1]} cannot have this type.")
            tables[-1].columns[words[-1]] = codes
    if any(table.name == "vertex" and not {"x", "y"} <= set(table.columns) for table in tables):
        raise lines.error("the vertices need the properties x and y.")
    return tables


def _line_reader(lines: Lines, name: str) -> Take:
    words = lines.next(f"a {name}").split()

    def take(code: str, count: int) -> list[Any]:
        taken = lines.at_least(count, words, f"the {name}")[:count]
        del words[:count]
        return lines.reals(taken) if code in "fd" else lines.integers(taken)

    return take


def _binary_reader(body: bytes, order: str) -> Take:
    position = 0

    def take(code: str, count: int) -> list[Any]:
        nonlocal position
        start, position = position, position + count * struct.calcsize(order + code)
        if not start <= position <= len(body):
            raise MeshError("the data end before the header says they do. Is the file truncated?")
        return list(struct.unpack_from(f"{order}{count}{code}", body, start))

    return take
