"""Wavefront OBJ files. Groups of faces are subdomains, and groups of lines are boundaries."""

import re
from pathlib import Path

from . import record
from .data import MeshData
from .elements import Collector
from .text import Lines, decode

_RECORD = f"# {record.KEY} "


def read(path: Path) -> MeshData:
    text = decode(path.read_bytes())
    lines, mesh, groups = Lines(text, comment="#"), Collector(), list[str]()
    for line in lines:
        while line.endswith("\\"):
            line = f"{line[:-1]} {lines.next('the rest of the line')}"
        keyword, *words = line.split()
        if keyword == "v":
            mesh.points.append(lines.point(words))
        elif keyword == "g":
            groups = words
        elif keyword in ("f", "l"):
            indices = lines.integers([word.split("/")[0] for word in words])
            vertices = [k + len(mesh.points) + 1 if k < 0 else k for k in indices]
            if keyword == "f":
                mesh.add_cell(vertices, lines.number)
            for name in groups:
                if keyword == "f":
                    mesh.subdomains.setdefault(name, []).append(len(mesh.cells) - 1)
                else:
                    mesh.add_chain(name, vertices)
    data = mesh.data()
    data.index_bases = (1, 0)
    stored = re.search(f"^{_RECORD}(.*)", text, re.MULTILINE)
    return record.applied(stored[1], data) if stored else data


def encode(data: MeshData) -> bytes:
    lines = [_RECORD + record.encode(data)]
    lines += [f"v {x!r} {y!r} 0" for x, y in data.p.T.tolist()]
    lines += ["f " + " ".join(map(str, cell + 1)) for cell in data.cells]
    return "\n".join([*lines, ""]).encode()
